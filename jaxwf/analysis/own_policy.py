"""The exact cost of a policy that the user supplies, by the forward pass on ever wider grids."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxwf.engine import forward, means, policy
from jaxwf.engine.arrays import row_of
from jaxwf.model.errors import FieldError, ScenarioError
from jaxwf.model.scenario import Scenario, as_scenario
from jaxwf.model.table import MOST_WORKERS, is_list
from jaxwf.plan import labels, statistics, trace
from jaxwf.runtime.watch import watching
from jaxwf.solver import edges, requests
from jaxwf.solver.batch import layout_for
from jaxwf.solver.cases import Cases
from jaxwf.solver.crews import choose_crew
from jaxwf.solver.first_grid import first_grids
from jaxwf.solver.grid import Grid
from jaxwf.solver.laws import each_period
from jaxwf.solver.options import Options

MOST_ENTRIES = 1e8  # periods times stocks times capacities
ON_TOP = 1e-9  # the long-run chance of the highest stock, from which the ceiling shows in the statistics
ROUNDING = 1e-10  # of the cost
BLAMED = 0.1  # the share of the tolerance from which a side of the grid is moved out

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
    proved: bool = False  # `error_bound` is an estimate: nothing is known of the policy at stocks beyond the grid


def _made_by_first(first: np.ndarray, rest: np.ndarray, made: np.ndarray) -> np.ndarray:
    """`forward.made_by_first`, for any production."""
    made = np.pad(made, ((0, len(first)), (0, 0), (0, 0)), mode="edge")
    return (first * [(rest * np.minimum(made[a:][: len(rest)], a)).sum(0) for a in range(len(first))]).sum(0)


def _uncleared(case: Cases, periods: int) -> np.ndarray:
    """By period: what a unit of backlog at its end costs if it is never cleared. 0 for a cost per period."""
    slopes = [edges.never_cleared(case) * (case.horizon == 0) * ~case.average]
    for period in range(periods - 1, 0, -1):
        slopes.append(case.costs.backorder[period % case.periods] * ~case.average + case.discount * slopes[-1])
    return np.array(slopes[::-1])


def _follow(case: Cases, grid: Grid, rule: Rule) -> tuple[forward.Flow, means.Outcome]:
    periods, laws = int(case.horizon[0]) or case.periods, case.first_laws
    layout = layout_for(case, grid._replace(depth=1, margin=0), policy=True)._replace(whole=False)
    capacities = np.arange(layout.positions + grid.size)
    if layout.size() is None or periods * grid.size * len(capacities) > MOST_ENTRIES:
        raise ScenarioError(
            f"the policy: its cost has not settled on {grid.size:,} stock levels over {periods:,} periods, which is "
            "the limit. Check that it keeps stock in bounds, or shorten the horizon"
        )
    position, made = map(np.array, zip(*(rule(t, grid.stock, capacities) for t in range(periods)), strict=True))
    own = np.minimum(position, case.permanent[0] + case.contracted[0])
    listed = np.unique(np.append((position - own)[position > own], 1))
    row = np.where(position > own, np.searchsorted(listed, position - own), policy.NO_REQUEST)
    most = min(listed[-1], grid.size)
    listing = requests.Listing(range(grid.size, 0, -1), np.tile(listed, (len(each_period(laws.supply)), 1)), most)
    market = layout.market()._replace(bands=(requests.band(laws.supply, laws.crew, listing, ranges=False),))

    def conduct(period: int) -> tuple[forward.Conduct, forward.Moves]:
        now = market._replace(bands=row_of(market.bands, period), turnout=row_of(market.turnout, period))
        tables = own[period, :, None], row[period, :, None], made[period].T[: policy.capacities(now), :, None]
        return forward.conduct(now, case.plant, policy.listed_policy(now, case.plant, *tables), _made_by_first)

    flow = trace.settled_flow(market, case, conduct, trace.starting_guesses(grid, case))
    return flow, means.outcome(market, case.plant, flow, _uncleared(case, periods))


def evaluate_rule(case: Cases, rule: Rule, tolerance: float) -> Evaluation:
    """Widens the grid until what falls off its ends, or the change from the last grid, is within the tolerance."""
    first = first_grids(case.priced(temporary=0), tolerance).spanning(0, case.permanent + case.contracted)
    grid, previous, average = first.shared(), math.nan, case.average[0]
    while True:
        flow, outcome = _follow(case, grid, rule)
        on_top, overshoot = flow.after[:, :, -1, 0].max(1), outcome.means.overshoot[..., 0].max(1)
        surplus = flow.conduct.made[:, -1].mean() - case.mean_demand.mean()
        piles_up = not case.horizon[0] and on_top[-1] > 0 and surplus > trace.KEEPS_UP
        behind, leaks = trace.falls_behind(case, outcome)[0], trace.leaks(case, outcome)[0]
        split = statistics.single(statistics.cost_split(case, outcome.means))
        if average and behind and overshoot[-1] and case.costs.backorder.any():
            split["backorder"] = math.inf
        if average and piles_up and case.costs.holding.any():
            split["holding"] = math.inf
        cost, span = sum(split.values()), case.weights.sum() * (grid.size**2 if average else case.weights.sum())
        floor, ceiling = (
            overshoot[0] * case.costs.backorder.max() * span,
            on_top[0] * grid.size * case.prices.max() * span,
        )
        error = float(np.fmin(floor + ceiling, 2 * abs(cost - previous))) + ROUNDING * cost
        inexact = error > tolerance * cost
        deeper = (leaks and not behind) or (inexact and floor > BLAMED * tolerance * cost)
        higher = (on_top[-1] > ON_TOP and not piles_up) or (inexact and ceiling > BLAMED * tolerance * cost)
        if math.isinf(cost) or not (deeper or higher):
            break
        grid, previous = grid.spanning(2 * grid.below * deeper, 2 * grid.top * higher).shared(), cost
    grows, endless = bool(leaks and behind), {"on_hand": math.inf, "net_inventory": math.inf} if piles_up else {}
    by_period = [row | endless for row in statistics.rows(statistics.by_period(case, outcome.means, grows))]
    overall = statistics.single(statistics.overall(case, outcome.means, grows)) | endless
    bound = error if case.first_laws.crew == 1 and math.isfinite(cost) else math.nan
    return Evaluation(cost, bound, grows, overall, split, labels.frame(by_period))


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
    crew = choose_crew(case, Options())
    unit = crew * scenario.productivity.output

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

    with watching("Pricing the policy"):
        return evaluate_rule(Cases.of(scenario, crew), rule, Options.tolerance)
