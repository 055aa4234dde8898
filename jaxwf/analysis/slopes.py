"""The cost, and its slopes, at many values of some fields."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxwf.analysis.differences import TARGET, differences
from jaxwf.analysis.knobs import WORKERS, Knob
from jaxwf.model.errors import FieldError, ScenarioError, ScenarioWarning
from jaxwf.model.scenario import SCALE, Scenario, is_numeric, own_path
from jaxwf.model.table import is_list
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import solve_all
from jaxwf.solver import PRICED, Options, Problem, Status

UNPRICED = 1e-7  # of the cost: if a backlog below the grid costs more, the policy's quantities are not the whole of it


def _check_field(scenario: Scenario, path: str) -> None:
    value = scenario.get(path)
    if value is not None and not is_numeric(path, value):
        raise FieldError({path: "is not a numeric field; name one such as costs.backorder"})
    if is_list(value) and len(set(value)) > 1:
        flattened = f"{path}: differs from period to period, and one number now stands for all of them"
        warnings.warn(f"{flattened}. To keep its shape, use {path}{SCALE}", ScenarioWarning, stacklevel=4)


def _is_price(path: str) -> bool:
    return own_path(path.removesuffix(SCALE)).startswith("costs.")


def _quantities(plan: Plan) -> np.ndarray | None:
    """What the prices are paid on, as `Solution.quantities` gives it, unless that leaves part of the cost out."""
    quantities = plan.solution.quantities(plan.problem)
    backlog = PRICED.index("backorder")
    priced = (plan.problem.prices[backlog] * quantities[backlog]).sum()
    if abs(plan.solution.statistic("cost_backorder")[0] - priced) > UNPRICED * abs(plan.cost):
        return None
    return quantities


@dataclass(frozen=True)
class Slopes:
    scenario: Scenario
    paths: tuple[str, ...]
    options: Options

    @classmethod
    def of(cls, scenario: Scenario, fields: Iterable[str] | str, options: Options) -> Self:
        paths = tuple(str(path).strip().lower() for path in ([fields] if isinstance(fields, str) else fields))
        if not paths or len(set(paths)) < len(paths):
            raise ScenarioError("fields: name one field or more, such as costs.holding, and none twice")
        for path in paths:
            _check_field(scenario, path)
        return cls(scenario, paths, options)

    def at(self, values: np.ndarray) -> Scenario:
        return self.scenario.replace(dict(zip(self.paths, values.tolist(), strict=True)))

    def _plans(self, points: np.ndarray, statistics: bool) -> tuple[np.ndarray, dict[int, Plan]]:
        """The costs, and the plan of each point that has one."""
        costs = np.full(len(points), np.nan)
        faults = []
        valid = {}
        for row, values in enumerate(points):
            try:
                valid[row] = self.at(values)
            except ScenarioError as error:
                faults.append(str(error))
        plans = {}
        answers = solve_all(list(valid.values()), replace(self.options, statistics=statistics))
        for row, answer in zip(valid, answers, strict=True):
            if isinstance(answer, Plan):
                plans[row] = answer
                costs[row] = answer.cost
            elif answer == Status.INFINITE:
                costs[row] = np.inf
            else:
                faults.append(answer.message)
        if faults:
            message = f"the cost is NaN at {len(faults):,} of {len(points):,} points. At the first, {faults[0]}"
            warnings.warn(message, ScenarioWarning, stacklevel=2)
        return costs, plans

    def costs(self, points: np.ndarray) -> np.ndarray:
        """For points[point, field]."""
        return self._plans(points, statistics=False)[0]

    def _price_slope(self, plan: Plan, values: np.ndarray, field: int, quantities: np.ndarray) -> float:
        """Every price of the problem is linear in the field, so any step gives its slope."""
        moved = values.copy()
        moved[field] = values[field] / 2 or 1
        try:
            prices = Problem.of(self.at(moved)).prices - Problem.of(plan.scenario).prices
        except ScenarioError:  # this cost must be 0 here
            return np.nan
        return float((prices[: len(PRICED)] * quantities).sum() / (moved[field] - values[field]))

    def costs_and_slopes(self, points: np.ndarray) -> np.ndarray:
        """[point, the cost and then its slope in each field]."""
        costs, plans = self._plans(points, statistics=any(map(_is_price, self.paths)))
        slopes = np.full(points.shape, np.nan)
        knobs = {}
        for row, plan in plans.items():
            quantities = _quantities(plan) if plan.options.statistics else None
            for field, path in enumerate(self.paths):
                if quantities is not None and _is_price(path):
                    slopes[row, field] = self._price_slope(plan, points[row], field, quantities)
                elif path.removesuffix(SCALE) == TARGET:
                    knobs[row, field] = Knob(plan.scenario.replace({own: getattr(plan, own) for own in WORKERS}), path)
                else:
                    knobs[row, field] = Knob(plan.staffed, path)
        found = differences(next(iter(plans.values())), list(knobs.values())) if knobs else []
        for (row, field), difference in zip(knobs, found, strict=True):
            slopes[row, field] = difference.derivative / self._knob_unit(points[row], field)
        for path in np.array(self.paths)[np.isnan(slopes[list(plans)]).any(0)]:
            warnings.warn(f"{path}: cannot be varied at this value, so its slope is NaN", ScenarioWarning, stacklevel=2)
        return np.column_stack([costs, slopes])

    def _knob_unit(self, values: np.ndarray, field: int) -> float:
        """A knob turns the field as it is after any `.scale`. This is how far the point moves for one unit of that."""
        path = self.paths[field]
        if path.endswith(SCALE):
            return values[field] or np.nan
        if path + SCALE in self.paths:
            return 1 / (values[self.paths.index(path + SCALE)] or np.nan)
        return 1.0
