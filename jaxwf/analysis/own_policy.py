"""The exact cost of a policy that the user supplies, by the forward pass on ever wider grids."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxwf.engine.forward import Given
from jaxwf.model.errors import FieldError, ScenarioError
from jaxwf.model.scenario import Scenario
from jaxwf.model.table import MOST_WORKERS, is_list
from jaxwf.solver import labels, layout, statistics, trace
from jaxwf.solver.cases import Cases, Problem, each_period
from jaxwf.solver.grid import Grid, first_grid
from jaxwf.solver.options import Options
from jaxwf.solver.solve import as_scenario, crew_for

Rule = Callable[[int, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""(period from 0, stocks, capacities) to w[stock] and units made[stock, capacity], all in the grid's steps."""


@dataclass(frozen=True)
class Evaluation:
    """The fields mean what they do on a `Plan`. `cost` is infinite if the cost per period is."""

    cost: float
    error_bound: float
    backlog_grows: bool
    statistics: dict[str, float] = field(repr=False)
    cost_split: dict[str, float] = field(repr=False)
    by_period: pd.DataFrame = field(repr=False)


def _follow(problem: Problem, case: Cases, grid: Grid, rule: Rule) -> trace.Trace:
    periods, positions = int(case.horizon[0]) or problem.periods, int(layout.position_counts(case, grid)[0])
    capacities = np.arange(max(positions, grid.core))
    if math.isinf(layout.footprint(problem, grid, positions)) or periods * grid.size * len(capacities) > 2e8:
        raise ScenarioError(
            f"the policy: its cost has not settled on {grid.size:,} stock levels over {periods:,} periods, which is "
            "the limit. Check that it keeps stock in bounds, or shorten the horizon"
        )
    position, made = map(np.array, zip(*(rule(t, grid.stock, capacities) for t in range(periods)), strict=True))
    asked = position - case.permanent[0] - case.contracted[0]
    listed = np.unique(np.append(asked[asked > 0], 1))
    choice = np.where(asked > 0, positions + np.searchsorted(listed, asked), position)
    listed = np.pad(listed, (0, -len(listed) % grid.size), mode="edge")
    requests = np.tile(listed, (len(each_period(problem.supply)), 1))
    market = layout.market(problem, grid, False)._replace(
        supply=layout.supply_table(problem.supply, problem.crew, requests, grid.core)
    )
    return trace.follow(problem, case, grid, market, requests, Given(choice[None], made[None]))[0]


def evaluate_rule(problem: Problem, case: Cases, rule: Rule, tolerance: float) -> Evaluation:
    grid, previous = first_grid(problem, tolerance).holding(int(case.start[0]), int(case.start[0])), math.nan
    while grid.core <= case.permanent[0] + case.contracted[0]:
        grid = grid.widened(ceiling=True)
    average, holding = bool(case.average[0]), case.cost("holding").max()
    while True:
        found = _follow(problem, case, grid, rule)
        on_top = np.asarray(found.flow.after)[:, :, -1].max(1)
        surplus = np.asarray(found.flow.conduct.made)[:, -1, -1].mean() - problem.mean_demand.mean()
        piles_up = not case.horizon[0] and on_top[-1] > 0 and surplus > 1e-9
        sinks = not case.horizon[0] and found.falls_behind and found.overshoot[-1].any()
        # Backlog below the grid is priced as if it were never cleared.
        split = statistics.cost_split(found, np.zeros(len(found.periods)) if average else found.caps)
        if average:
            split["backorder"] = math.inf if sinks and case.cost("backorder").any() else split["backorder"]
            split["holding"] = math.inf if piles_up and holding else split["holding"]
        cost, span = sum(split.values()), case.weights.sum() * (grid.size**2 if average else case.weights.sum())
        floor = found.overshoot[0].max() * case.cost("backorder").max() * span
        ceiling = on_top[0] * grid.size * case.costs.max() * span
        error = float(np.fmin(floor + ceiling, 2 * abs(cost - previous))) + 1e-10 * cost
        shallow, low = found.leaks and not found.grows, on_top[-1] > 1e-9 and not piles_up
        if math.isinf(cost) or (error <= tolerance * cost and not shallow and not low):
            break
        share = 0 if error <= tolerance * cost else 0.1 * tolerance * cost
        sides = (shallow or floor > share > 0), (low or ceiling > share > 0)
        grid, previous = grid.widened(*sides if any(sides) else (not problem.lost_sales, True)), cost
    endless = {"on_hand": math.inf, "net_inventory": math.inf} if piles_up else {}
    by_period = labels.frame([row | endless for row in statistics.rows(found)])
    bound = error if problem.crew == 1 and math.isfinite(cost) else math.nan
    return Evaluation(cost, bound, found.grows, statistics.overall(found) | endless, split, by_period)


def _answer(name: str, given: Any, period: int, *arguments: np.ndarray) -> np.ndarray:
    value = (
        given(period + 1, *arguments) if callable(given) else given[period % len(given)] if is_list(given) else given
    )
    try:
        table = np.broadcast_to(np.asarray(value, float), np.broadcast_shapes(*(a.shape for a in arguments)))
    except (TypeError, ValueError):
        raise FieldError(
            {name: "must be a number, a list by period, or a function that returns one per stock"}
        ) from None
    if np.isnan(table).any():
        raise FieldError({name: f"gives NaN in period {period + 1}"})
    return table


def evaluate(
    scenario: Scenario, *, position: Any = None, produce_up_to: Any = None, production: Any = None
) -> Evaluation:
    """The exact cost and statistics of your own policy, at the scenario's `permanent` and `contracted`.

    `position` is w, the workers to schedule, call and request in all; by default, just enough to reach
    `produce_up_to`. That is the stock at which production stops; by default everyone who comes works. Each is a
    number, a list by period, or a function of (period, array of stocks). For any other production rule, give
    `production(period, stock, workers)`, the units to make, for arrays that broadcast together.

    >>> import jaxwf
    >>> round(jaxwf.evaluate(jaxwf.example("newsvendor"), produce_up_to=8).cost, 4)
    3.5701
    """
    case = Cases.of(as_scenario(scenario))
    if case.left_open[0]:
        raise ScenarioError("permanent, contracted: a policy needs both; set them, or use solve(scenario).staffed")
    if position is None and produce_up_to is None:
        raise ScenarioError("position, produce_up_to: give at least one")
    if production is not None and produce_up_to is not None:
        raise ScenarioError("production, produce_up_to: give only one")
    for name, given in ("position", position), ("produce_up_to", produce_up_to):
        if is_list(given) and len(given) not in (scenario.periods, scenario.horizon):
            raise FieldError({name: f"has {len(given)} entries, but the scenario's cycle has {scenario.periods}"})
    problem = Problem.of(scenario, crew_for(scenario, case, Options()))
    unit, crew = problem.unit, problem.crew

    def rule(period: int, stock: np.ndarray, capacities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        held = labels.units(stock, unit)
        target = _answer("produce_up_to", math.inf if produce_up_to is None else produce_up_to, period, held)
        wanted = np.maximum(np.rint(target / unit) - stock, 0)
        workers = wanted * crew if position is None else _answer("position", position, period, held)
        if ((workers < 0) | (workers > MOST_WORKERS) | (workers != np.floor(workers))).any():
            raise FieldError({"position": f"must be whole numbers from 0 to {MOST_WORKERS:,}, in period {period + 1}"})
        made = np.minimum(wanted[:, None], capacities)
        if production is not None:
            made = np.rint(_answer("production", production, period, held[:, None], crew * capacities[None]) / unit)
            if ((made < 0) | (made > capacities)).any():
                raise FieldError({"production": f"must be from 0 to what the workers can make, in period {period + 1}"})
        return np.rint(workers / crew).astype(int), made.astype(np.int32)

    return evaluate_rule(problem, Cases.of(scenario, crew), rule, Options.tolerance)
