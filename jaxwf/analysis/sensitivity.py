"""Finite differences of the cost, at the plan's capacities, with the policy free to adapt."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxwf.analysis.knobs import WORKERS, Knob, field_paths, knobs
from jaxwf.model.scenario import Scenario
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import as_plan, solve_all
from jaxwf.runtime.watch import watching
from jaxwf.solver.cases import Cases
from jaxwf.solver.options import Options
from jaxwf.solver.status import Status

TOLERANCE = 1e-8
TARGET_STEP = (
    0.25  # of the demand that may go unmet: the implied cost moves in jumps, and a smaller step would see none
)
COLUMNS = ["value", "derivative", "elasticity", "error_bound", "step", "method", "change", "effect"]


def _costs(plan: Plan, scenarios: list[Scenario | None]) -> np.ndarray:
    """[scenario, cost or bound], solved together; NaN for None."""
    table, waiting = np.full((len(scenarios), 2), np.nan), [i for i, scenario in enumerate(scenarios) if scenario]
    for tolerance in TOLERANCE, Options.tolerance:
        options = replace(plan.options, tolerance=tolerance, precision="float64", crew=plan.crew)
        with watching("Solving nearby scenarios", show=options.progress):
            answers = dict(zip(waiting, solve_all([scenarios[place] for place in waiting], options), strict=True))  # type: ignore[misc]
        for place, answer in answers.items():
            if isinstance(answer, Plan):
                table[place] = answer.cost, answer.error_bound
            elif answer == Status.INFINITE:
                table[place] = math.inf, 0
        waiting = [place for place, answer in answers.items() if answer in (Status.IMPRECISE, Status.TOO_LARGE)]
    return table


def _step(knob: Knob, crew: int) -> float:
    """The cube root of the tolerance balances the solver's error against the curvature that a difference ignores."""
    if knob.grain:
        return knob.grain * (crew if knob.path in (*WORKERS, "initial_inventory", "limits.request") else 1)
    if knob.path == "service.fill_rate":
        return TARGET_STEP * knob.scale
    return knob.scale * TOLERANCE ** (1 / 3)


def plan_knobs(plan: Plan, fields: Iterable[str] | None) -> list[Knob]:
    """At the plan's capacities and its implied backorder cost, but for a target itself, which finds a new one."""
    targeted = plan.scenario.replace({name: getattr(plan, name) for name in WORKERS})
    paths = [knob.path for knob in knobs(targeted)] if fields is None else field_paths(fields)
    return [Knob(targeted if path == "service.fill_rate" else plan.staffed, path) for path in paths]


def sensitivity(scenario: Scenario | Plan, fields: Iterable[str] | None = None) -> pd.DataFrame:
    """How the cost moves with each field: its `derivative`, and its `elasticity` (% of cost per % of the field).

    Capacities that the scenario leaves out are held at their best values. `error_bound` is the part of the
    derivative's error that comes from the solver. `method` is central, or forward or backward at a limit.
    `change` is a step that suits the field, such as a point of a probability, and `effect` is its cost to first order.

    >>> import jaxwf
    >>> table = jaxwf.sensitivity(jaxwf.example("seasonal"), ["costs.permanent"])
    >>> round(float(table.loc["costs.permanent", "derivative"]))  # 8 workers, for 1 / (1 - 0.99) periods
    800
    """
    if isinstance(scenario, Scenario):  # a misspelt field is refused before the search
        any_price = {"service": None, "costs.backorder": 1} if scenario.service else {}
        fields = None if fields is None else field_paths(fields)
        knobs(scenario.replace(dict.fromkeys(WORKERS, 0) | any_price), set(fields or ()) - {"service.fill_rate"})
    plan = as_plan(scenario)
    chosen = plan_knobs(plan, fields)
    steps = [_step(knob, plan.crew) for knob in chosen]
    moved = [knob.at(knob.value + side * step) for knob, step in zip(chosen, steps, strict=True) for side in (-1, 1)]
    centre, *others = _costs(plan, [plan.staffed, *moved])
    rows: dict[str, tuple] = {}
    for knob, step, below, above in zip(chosen, steps, others[::2], others[1::2], strict=True):
        down, up = np.isfinite(below[0]), np.isfinite(above[0])
        low, high, width = below if down else centre, above if up else centre, step * (int(down) + int(up)) or math.nan
        derivative = (high[0] - low[0]) / width
        elasticity = derivative * knob.value / abs(centre[0]) if centre[0] else math.nan
        method = "central" if down and up else "forward" if up else "backward" if down else "cannot be varied"
        rows[knob.path] = knob.value, derivative, elasticity, (high[1] + low[1]) / width, step, method
        rows[knob.path] += (change := knob.usual_change), derivative * change
    return pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS).rename_axis("parameter")


def worker_values(scenario: Scenario | Plan) -> pd.DataFrame:
    """What one more permanent or contracted worker is worth.

    `worth` is the operating cost saved, `wage` is what that worker costs whether used or not, and `net` is the
    difference, all in the cost's terms. `break_even` is the wage or reservation fee per period at which `net` is 0.
    With staffing, the permanent worker is one more today, who may be let go: `worth` is then net of wages.
    """
    plan = as_plan(scenario)
    case, staffed = Cases.of(plan.staffed), plan.staffed
    more = [staffed.replace({name: getattr(plan, name) + plan.crew}) for name in WORKERS]
    centre, *others = _costs(plan, [staffed, *more])[:, 0]
    wage = case.wage_rates[:, 0]
    net = (centre - np.array(others)) / plan.crew
    break_even = (net + wage) / case.weights.sum() * [1, staffed.productivity.contracted]
    break_even[0] = np.nan if staffed.staffing else break_even[0]
    columns = {"worth": net + wage, "wage": wage, "net": net, "break_even": break_even}
    return pd.DataFrame(columns, pd.Index(WORKERS, name="worker"))
