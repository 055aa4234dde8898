"""Follows a policy forward and keeps what it does and where it leads, in the grid's units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxwf.engine import forward, means
from jaxwf.engine.arrays import Market, row_of
from jaxwf.engine.bellman import Unrolled, unroll
from jaxwf.engine.means import Outcome
from jaxwf.solver import edges
from jaxwf.solver.aim import Aim
from jaxwf.solver.batch import UPPER, Batch
from jaxwf.solver.cases import Cases
from jaxwf.solver.evaluate import Bounds, evaluate
from jaxwf.solver.grid import Grid
from jaxwf.solver.options import Options
from jaxwf.solver.status import Status

TIE = 1e-9  # of the cost per period
CREW_TOLERANCE = 1e-4  # crews are coarser than this anyway
SKETCH, SKETCHED_CYCLES = 1e-2, 12  # the tolerance of a first look at the policy, and how much of a horizon it takes in
LEAKED = 1e-6  # the share of demand that may fall off the grid in the long run
LEAST_LEAK = 1e-12  # for the long run, as a discount that keeps the linear system regular
KEEPS_UP = 1e-9  # production above demand by less than this is rounding
MOST_ENTRIES = 1e7  # periods times stock levels


def leaks(cases: Cases, outcome: Outcome) -> np.ndarray:
    """Whether the grid is too shallow for the undiscounted statistics."""
    return outcome.means.overshoot[-1].mean(0) > LEAKED * cases.mean_demand.mean(0)


def falls_behind(cases: Cases, outcome: Outcome) -> np.ndarray:
    """Whether the policy makes no more than is demanded when deep in backlog, and so for ever."""
    behind = outcome.made_in_backlog <= cases.mean_demand.mean(0) + KEEPS_UP
    return behind & (cases.horizon == 0) & ~cases.by_law(lambda laws: laws.lost_sales)


def backlog_grows(batch: Batch, outcome: Outcome) -> np.ndarray:
    """Whether the best policy lets backlog grow for ever: capacity is short, or no batch would ever repay its cost."""
    cases = batch.cases
    if cases.horizon[0]:
        return np.zeros(len(cases), bool)
    saved = cases.costs.backorder + cases.discount * outcome.slope
    pays_deeper = (saved > edges.backlog_price(cases, batch.grid.size, with_labour=True)).any(
        0
    ) & edges.has_fixed_costs(cases)
    return leaks(cases, outcome) & falls_behind(cases, outcome) & ~pays_deeper


def solve_for_policy(
    cases: Cases, options: Options, stocks: tuple[int, int] | None = None, grid: Grid | None = None
) -> Bounds:
    tolerance = min(options.tolerance, Options.tolerance) if cases.first_laws.crew == 1 else CREW_TOLERANCE
    options = replace(options, precision="float64", tolerance=tolerance)
    return evaluate(cases, options, Aim(tolerance, policy=True, stocks=stocks, grid=grid))


def policy_batch(cases: Cases, grid: Grid, options: Options, solves: float = 1) -> Batch | None:
    horizon = int(cases.horizon[0])
    fits = horizon * grid.size <= MOST_ENTRIES
    return Batch.of(cases, grid, options, solves, policies=1 if horizon else cases.periods) if fits else None


def starting_guesses(grid: Grid, cases: Cases) -> np.ndarray:
    return np.repeat(1.0 * (grid.stock[:, None] == cases.start)[None], 3, axis=0)


def forward_inputs(batch: Batch, value: np.ndarray, cost: np.ndarray) -> tuple:
    """For `forward.follow_best`, from the upper bound's f."""
    cases = batch.cases
    tie = TIE * cost / cases.weights.sum(0)
    return *batch.inputs(UPPER, value), tie, cases.leak, starting_guesses(batch.grid, cases)


def settled_flow(market: Market, case: Cases, rule: forward.Rule, guesses: np.ndarray) -> forward.Flow:
    """One case's flow, by a linear solve if the chain mixes slowly."""
    if horizon := int(case.horizon[0]):
        return forward.over_horizon(market, rule, guesses[0], horizon)
    cycle = forward.whole_cycle(rule, case.periods, case.leak)
    flow = forward.for_ever(market, cycle, guesses[0], case.leak, guesses[1:])
    if flow.unsettled[0] <= forward.SETTLED:
        return flow
    from jaxwf.solver import chain  # SciPy's sparse solvers are slow to import

    demands, factors = chain.demand_matrices(case.first_laws, len(market.stock)), []
    for period in range(case.periods):
        factors += [
            chain.production_matrix(row_of(cycle[1], period), len(market.stock)),
            demands[period % len(demands)],
        ]
    matrix = chain.composed(factors).T
    weights = np.maximum([chain.accumulate(matrix, max(leak, LEAST_LEAK), guesses[0]) for leak in (case.leak[0], 0)], 0)
    return forward.for_ever(market, cycle, guesses[0], case.leak, weights / weights.sum(1, keepdims=True))


@dataclass(frozen=True)
class Trace:
    """One case under its best policy. Its tables are by period and stock."""

    batch: Batch
    terminal: np.ndarray  # f at the start of a cycle
    tie: float
    unrolled: Unrolled
    flow: forward.Flow

    @property
    def case(self) -> Cases:
        return self.batch.cases

    @property
    def periods(self) -> np.ndarray:
        return np.arange(len(self.unrolled.value))

    @cached_property
    def outcome(self) -> Outcome:
        return means.outcome(self.batch.market, self.case.plant, self.flow, self.unrolled.slope)

    @cached_property
    def grows(self) -> bool:
        return bool(backlog_grows(self.batch, self.outcome)[0])

    @cached_property
    def staffing(self) -> np.ndarray:
        """[part, period, stock]: permanent workers scheduled, contracted ones called, and temps requested."""
        own, request = self.flow.conduct.own[..., 0], self.flow.conduct.request[..., 0]
        scheduled = np.minimum(own, self.case.permanent[0])
        return np.stack([scheduled, own - scheduled, request])

    @cached_property
    def targets(self) -> np.ndarray:
        """By period: the least stock that minimises G."""
        cost = self.unrolled.cost[..., 0]
        return self.batch.grid.stock[(cost <= cost.min(1, keepdims=True) + self.tie).argmax(1)]

    def visited(self, chance: float, weighting: int | slice = slice(None)) -> np.ndarray:
        """[period, stock]: whether a period starts there with more than this chance."""
        before = self.flow.before[weighting, ..., 0]
        return before.reshape(-1, *before.shape[-2:]).max(0) > chance


def rough_target(case: Cases, options: Options) -> int:
    """About the highest stock that is produced up to, or 0 if that is hard to say."""
    for solved in evaluate(case, replace(options, tolerance=SKETCH), Aim(SKETCH, policy=True)).solved:
        batch, periods = solved.batch, min(int(case.horizon[0]) or case.periods, SKETCHED_CYCLES * case.periods)
        unrolled = batch.launch.in_numpy(unroll, batch.inputs(UPPER, solved.upper), (periods, batch.grid.fast))
        return int(batch.grid.stock[unrolled.cost.argmin(1).max()])
    return 0


def best_trace(case: Cases, options: Options, stocks: tuple[int, int], grid: Grid | None) -> Trace | Status:
    """On a grid that makes the tables right at these stocks."""
    bounds = solve_for_policy(case, options, stocks, grid)
    if bounds.status[0]:
        return Status(bounds.status[0])
    (solved,) = bounds.solved
    batch = policy_batch(case, solved.batch.grid, options)
    if batch is None:
        return Status.TOO_LARGE
    plant, cuts, future, tie, _, guesses = forward_inputs(batch, solved.upper, bounds.cost)
    unrolled = unroll(batch.market, plant, cuts, future, int(case.horizon[0]) or case.periods, fast=False)
    flow = settled_flow(batch.market, case, forward.best_rule(batch.market, plant, cuts, unrolled.cost, tie), guesses)
    return Trace(batch, solved.upper[:, 0], tie[0], unrolled, flow)
