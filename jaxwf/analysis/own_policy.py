"""The exact cost of a policy that the user supplies, by the forward pass on ever wider grids."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxwf.engine import forward, means, policy
from jaxwf.engine.memory import States, columns_of
from jaxwf.model.errors import FieldError, ScenarioError
from jaxwf.model.scenario import Scenario
from jaxwf.model.table import MOST_WORKERS, is_list
from jaxwf.plan import labels, statistics, trace
from jaxwf.plan.flow import Behaviour, flow_of
from jaxwf.runtime.watch import watching
from jaxwf.solver import edges, requests
from jaxwf.solver.batch import UPPER, Batch, layout_for
from jaxwf.solver.cases import UNLIMITED, Cases
from jaxwf.solver.crews import choose_crew
from jaxwf.solver.first_grid import first_grids
from jaxwf.solver.grid import Grid
from jaxwf.solver.laws import each_period
from jaxwf.solver.options import Options
from jaxwf.solver.to_arrays import given_case

MOST_ENTRIES = 1e8  # periods times stocks times capacities
ON_TOP = 1e-9  # the long-run chance of the highest stock, from which the ceiling shows in the statistics
ROUNDING = 1e-10  # of the cost
BLAMED = 0.1  # the share of the tolerance from which a side of the grid is moved out


class Rule(NamedTuple):
    """A policy in the grid's steps. Each function takes a stage, stocks and a staff, which is 0 without staffing."""

    position: Callable[[int, np.ndarray, int], np.ndarray]  # w by stock
    made: Callable[[int, np.ndarray, int, np.ndarray], np.ndarray]  # [stock, capacity], for these capacities
    staff: Callable[[int, np.ndarray], np.ndarray]  # [stock, staff]: what to change to, for each that it can have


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
    """By stage: what a unit of backlog at its end costs if it is never cleared. 0 for a cost per period."""
    backorder = case.costs.backorder.reshape(case.periods, case.regimes, 1) * ~case.average
    last = edges.cycle_slope(case, 0 * case.costs.backorder + UNLIMITED, relaxed=True) * ~case.average
    slopes = [case.transition[..., 0] @ last]
    for period in range(periods - 1, 0, -1):
        slopes.append(case.transition[..., 0] @ (backorder[period % case.periods] + case.discount * slopes[-1]))
    return np.concatenate(slopes[::-1])


def _follow(case: Cases, grid: Grid, rule: Rule) -> tuple[forward.Flow, means.Outcome]:
    periods, laws, stock = int(case.horizon[0]) or case.periods, case.first_laws, grid.stock
    stages = range(periods * case.regimes)
    staff = np.array([rule.staff(stage, stock) for stage in stages]) if case.staffing else None
    grid = grid._replace(depth=1, margin=0, staff=0 if staff is None else staff.shape[2] - 1)
    layout, levels = layout_for(case, grid, policy=True)._replace(whole=False), np.arange(grid.staff + 1)
    if layout.size() is None or len(stages) * grid.size * (layout.positions + grid.size + len(levels)) > MOST_ENTRIES:
        raise ScenarioError(
            f"the policy: its cost has not settled on {grid.size:,} stock levels over {periods:,} periods, which is "
            "the limit. Check that it keeps stock in bounds, or shorten the horizon"
        )
    position = np.zeros((len(stages), grid.size, len(levels)), int)
    for stage in stages:
        for level in [0] if staff is None else np.unique(staff[stage]).tolist():
            position[stage, :, level] = rule.position(stage, stock, level)
    own = np.minimum(position, (levels if case.staffing else case.permanent) + case.contracted)
    listed = np.unique(np.append((position - own)[position > own], 1))
    row = np.where(position > own, np.searchsorted(listed, position - own), policy.NO_REQUEST)
    most = min(listed[-1], grid.size)
    listing = requests.Listing(range(grid.size, 0, -1), np.tile(listed, (len(each_period(laws.supply)), 1)), most)
    market = layout.market()._replace(bands=(requests.band(laws.supply, laws.crew, listing, ranges=False),))
    batch = Batch.laid_out(case, grid, market)
    states = States(market, *batch.inputs(UPPER, np.zeros(1))[:2])

    def act(stage: int, columns: np.ndarray) -> tuple[forward.Conduct, forward.Moves]:
        now, plant, _ = states.stage(stage)
        plant, capacities = columns_of(plant, columns), np.arange(policy.capacities(now))
        made = np.array([rule.made(stage, stock, level, capacities) for level in columns.tolist()]).T
        chosen = policy.listed_policy(now, plant, own[stage][:, columns], row[stage][:, columns], made)
        return forward.conduct(now, plant, chosen, _made_by_first)

    flow = flow_of(states, case, Behaviour(act, staff), 1.0 * batch.first_states)
    return flow, means.outcome(market, states.plant, flow, _uncleared(case, periods))


def _surplus_on_top(case: Cases, flow: forward.Flow) -> float:
    """What is made beyond demand at the highest stock, per period and at the most that it may turn out to be."""
    made = np.take_along_axis(flow.conduct.made[:, -1], flow.before[-1].sum(1).argmax(1)[:, None], 1)
    return -case.in_the_long_run(case.mean_demand - made)[0]


def evaluate_rule(case: Cases, rule: Rule, tolerance: float) -> Evaluation:
    """Widens the grid until what falls off its ends, or the change from the last grid, is within the tolerance."""
    first = first_grids(case.priced(temporary=0), tolerance).spanning(0, case.permanent + case.contracted)
    grid, previous, average = first.shared(), math.nan, case.average[0]
    dearest_backlog = max(np.max(price) for price in (case.costs.backorder, case.costs.short) if price is not None)
    while True:
        flow, outcome = _follow(case, grid, rule)
        on_top, overshoot = flow.after[:, :, -1].sum(2).max(1), outcome.means.overshoot[..., 0].max(1)
        piles_up = not case.horizon[0] and on_top[-1] > 0 and _surplus_on_top(case, flow) > trace.KEEPS_UP
        behind, leaks = trace.falls_behind(case, outcome)[0], trace.leaks(case, outcome)[0]
        split = statistics.single(statistics.cost_split(case, outcome.means))
        if average and behind and overshoot[-1] and case.costs.backorder.any():
            split["backorder"] = math.inf
        if average and piles_up and case.costs.holding.any():
            split["holding"] = math.inf
        cost, span = sum(split.values()), case.weights.sum() * (grid.size**2 if average else case.weights.sum())
        floor, ceiling = (
            overshoot[0] * case.regimes * dearest_backlog * span,
            on_top[0] * grid.size * case.prices.max() * span,
        )
        error = float(np.fmin(floor + ceiling, 2 * abs(cost - previous))) + ROUNDING * abs(cost)
        inexact = error > tolerance * abs(cost)
        deeper = (leaks and not behind) or (inexact and floor > BLAMED * tolerance * abs(cost))
        higher = (on_top[-1] > ON_TOP and not piles_up) or (inexact and ceiling > BLAMED * tolerance * abs(cost))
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
    `production(period, stock, workers)`, the units to make, for arrays that broadcast together. Only that can
    ask for overtime. The policy is the same in all regimes, and with staffing it hires back up to `permanent`.

    >>> import jaxwf
    >>> round(jaxwf.evaluate(jaxwf.example("newsvendor"), produce_up_to=8).cost, 4)
    3.5701
    """
    case = given_case(scenario, "a policy")
    if position is None and produce_up_to is None:
        raise ScenarioError("position, produce_up_to: give at least one")
    if production is not None and produce_up_to is not None:
        raise ScenarioError("production, produce_up_to: give only one")
    for name, given in ("position", position), ("produce_up_to", produce_up_to):
        if is_list(given) and len(given) not in (scenario.periods, scenario.horizon):
            raise FieldError({name: f"has {len(given)} entries, but the scenario's cycle has {scenario.periods}"})
    crew = choose_crew(case, Options())
    case = Cases.of(scenario, crew)
    laws, permanent = case.first_laws, int(case.permanent[0])
    hours = case.overtime(permanent)[:, -1, 0] if case.staffing else case.overtime()[:, 0]

    def wanted(stage: int, stock: np.ndarray) -> np.ndarray:
        given = math.inf if produce_up_to is None else produce_up_to
        target = _answer("produce_up_to", given, stage // case.regimes, labels.units(stock, laws.unit))
        return np.maximum(np.rint(target / laws.unit) - stock, 0)

    def positions(stage: int, stock: np.ndarray, _: int) -> np.ndarray:
        period, most = (
            stage // case.regimes,
            scenario.limits.at(stage // case.regimes).request if scenario.limits else None,
        )
        most = MOST_WORKERS if most is None else most * scenario.productivity.temporary * (1 + 1e-12)
        most = min(int(crew * (permanent + case.contracted[0]) + most), MOST_WORKERS)
        if position is None:
            return np.minimum(wanted(stage, stock), most // crew).astype(int)
        workers = _answer("position", position, period, labels.units(stock, laws.unit))
        if ((workers < 0) | (workers > most) | (workers != np.floor(workers))).any():
            raise FieldError({"position": f"must be whole numbers from 0 to {most:,}, in period {period + 1}"})
        return np.rint(workers / crew).astype(int)

    def made(stage: int, stock: np.ndarray, _: int, capacities: np.ndarray) -> np.ndarray:
        if production is None:
            return np.minimum(wanted(stage, stock)[:, None], capacities).astype(np.int32)
        period, held = stage // case.regimes, labels.units(stock, laws.unit)
        table = np.rint(_answer("production", production, period, held[:, None], crew * capacities[None]) / laws.unit)
        if ((table < 0) | (table > capacities + hours[stage % len(hours)])).any():
            raise FieldError({"production": f"must be from 0 to what the workers can make, in period {period + 1}"})
        return table.astype(np.int32)

    rule = Rule(positions, made, lambda _, stock: np.full((len(stock), permanent + 1), permanent))
    with watching("Pricing the policy"):
        return evaluate_rule(case, rule, Options.tolerance)
