"""Follows a policy forward and keeps what it does and where it leads, in the grid's units."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxwf.engine import forward
from jaxwf.engine.arrays import Market
from jaxwf.engine.stock import Future
from jaxwf.solver import batch, layout
from jaxwf.solver.cases import Cases, Problem
from jaxwf.solver.evaluate import Aim, evaluate
from jaxwf.solver.grid import Grid
from jaxwf.solver.options import Options
from jaxwf.solver.programs import jitted
from jaxwf.solver.status import Status

TIE = 1e-9  # of the cost per period
CREW_TOLERANCE = 1e-4  # crews are coarser than this anyway
LEAKED = 1e-6  # the share of demand that may fall off the grid in the long run
MOST_ENTRIES = 3e7  # periods times stock levels


@dataclass(frozen=True)
class Trace:
    problem: Problem
    case: Cases  # one row
    grid: Grid
    market: Market
    requests: np.ndarray  # [period, row] of the market's supply table
    positions: int
    rule: Any
    flow: forward.Flow

    @property
    def periods(self) -> np.ndarray:
        return np.arange(len(self.flow.conduct.choice))

    def by_period(self, table: Any) -> np.ndarray:
        """A table over the cycle, repeated for each period of the trace."""
        return np.asarray(table)[self.periods % len(table)]

    def of_request(self, table: Any) -> np.ndarray:
        """[period, stock]: the entry for the chosen request, or 0 where there is none."""
        row = np.asarray(self.flow.conduct.choice) - self.positions
        return np.where(row < 0, 0, np.asarray(table)[self.periods[:, None] % len(table), np.maximum(row, 0)])

    @cached_property
    def request(self) -> np.ndarray:
        return self.of_request(self.requests)

    @cached_property
    def position(self) -> np.ndarray:
        ensured = self.case.permanent[0] + self.case.contracted[0]
        return np.where(self.request > 0, ensured + self.request, self.flow.conduct.choice)

    @cached_property
    def called(self) -> np.ndarray:
        """The contracted workers among `position`."""
        return np.clip(self.position - self.case.permanent[0], 0, self.case.contracted[0])

    @cached_property
    def staffing(self) -> np.ndarray:
        """[part, period, stock]: `position` as permanent workers scheduled, contracted ones called and temps."""
        return np.stack([self.position - self.called - self.request, self.called, self.request])

    @cached_property
    def caps(self) -> np.ndarray:
        """By period: what one unit of backlog at its end costs from then on, if it is never cleared."""
        caps = [0.0 if self.case.horizon[0] else float(layout.backlog_cap(self.problem, self.case)[0])]
        for price in self.by_period(self.case.cost("backorder")[0])[:0:-1]:
            caps.append(price * float(self.market.backlog) + self.case.discount[0] * caps[-1])
        return np.array(caps[::-1])

    @property
    def overshoot(self) -> np.ndarray:
        """[weighting, period]: the expected units that fall below the grid."""
        return (self.flow.after * self.by_period(self.market.demand.overshoot)).sum(2) * float(self.market.backlog)

    @property
    def leaks(self) -> bool:
        """Whether the grid is too shallow for the undiscounted statistics."""
        return bool(self.overshoot[-1].mean() > LEAKED * self.problem.mean_demand.mean())

    @property
    def falls_behind(self) -> bool:
        """Whether the policy makes no more than is demanded when deep in backlog."""
        made = np.asarray(self.flow.conduct.made)[:, -1, self.grid.below // 8]
        return not self.problem.lost_sales and bool(made.mean() <= self.problem.mean_demand.mean() + 1e-9)

    @cached_property
    def grows(self) -> bool:
        """Whether backlog grows for ever: capacity is short, or clearing it is not worth its price."""
        if self.case.horizon[0] or not (self.leaks and self.falls_behind):
            return False
        if isinstance(self.rule, forward.Given):
            return True
        return bool(self.case.sinking(self.problem)[0] or self.flow.conduct.slope[-1] >= self.caps[-1] * (1 - 1e-3))


def follow(problem: Problem, cases: Cases, grid: Grid, market: Market, requests: np.ndarray, rule: Any) -> list[Trace]:
    """The traces of cases that share a horizon and a layout; `rule` has a leading axis over them."""
    positions, horizon = int(layout.position_counts(cases, grid).max()), int(cases.horizon[0])
    start = cases.start + grid.below
    guess = np.repeat((np.arange(grid.size) == start[:, None, None]).astype(float), 2, axis=1)

    def own(rows: Any) -> tuple:
        some = cases[rows]
        return layout.plants(problem, some, positions), batch.rows(rule, rows), start[rows], some.leak, guess[rows]

    def run() -> forward.Flow:
        footprint = layout.footprint(problem, grid, positions) + 8 * horizon * grid.size
        size = 1 if len(cases) == 1 else None
        return batch.run(forward.flow, market, own, len(cases), footprint, batch_size=size, horizon=horizon)

    flows = run()
    slow = np.flatnonzero(flows.unsettled > forward.SETTLED)
    for row in slow:
        guess[row] = _settled(problem, market, *batch.rows(own([row]), 0))
    flows = run() if len(slow) else flows
    shared = grid, market, requests, positions
    return [
        Trace(problem, cases[[row]], *shared, batch.rows(rule, row), batch.rows(flows, row))
        for row in range(len(cases))
    ]


def _settled(
    problem: Problem, market: Market, plant: Any, rule: Any, _: int, leak: float, first: np.ndarray
) -> np.ndarray:
    """Both weightings by a linear solve, for a chain that mixes slowly."""
    from jaxwf.solver.chain import Chain, accumulate  # SciPy's sparse solvers are slow to import

    with batch.double_precision():
        policy, _conduct = jax.tree.map(np.asarray, jitted(forward.cycle_policy)(*batch.cast((market, plant, rule))))
    matrix = Chain(problem.pmfs, market.demand).cycle(policy.law, policy.level)
    weights = np.maximum([accumulate(matrix.T, max(share, 1e-12), first[0]) for share in (leak, 0)], 0)
    return weights / weights.sum(1, keepdims=True)


def optimal(
    problem: Problem, cases: Cases, options: Options, watch: tuple[int, int] | None = None, grid: Grid | None = None
) -> list[Trace | Status]:
    """The best policy of each case, on a grid that is deep enough for its long run too."""
    tolerance = min(options.tolerance, Options.tolerance) if problem.crew == 1 else CREW_TOLERANCE
    options = replace(options, precision="float64", tolerance=tolerance)
    costs = evaluate(problem, cases, options, Aim(options.tolerance, policy=True, watch=watch, grid=grid))
    traces: list[Trace | Status] = [Status(status) for status in costs.status]
    groups, absences = defaultdict(list), cases.absences
    for row, (solved_on, _) in costs.solved.items():
        groups[solved_on, cases.horizon[row], absences[row], layout.position_counts(cases[[row]], solved_on)[0]].append(
            row
        )
    for (solved_on, horizon, _, positions), rows in groups.items():
        if np.isinf(layout.footprint(problem, solved_on, positions)) or horizon * solved_on.size > MOST_ENTRIES:
            for row in rows:
                traces[row] = Status.TOO_LARGE
            continue
        some, endless = cases[rows], float(not horizon)
        values = np.array([costs.solved[row][1] for row in rows])
        terminal = Future(endless * values, endless * layout.backlog_cap(problem, some))
        rule = forward.Optimal(terminal, TIE * costs.cost[rows] / some.weights.sum(1))
        requests = layout.requests(problem.supply, problem.crew, solved_on.core, solved_on.stretch)
        found = follow(problem, some, solved_on, layout.market(problem, solved_on, False), requests, rule)
        for row, trace in zip(rows, found, strict=True):
            traces[row] = trace
        shallow = [row for row, trace in zip(rows, found, strict=True) if trace.leaks and not trace.grows]
        if shallow:
            deeper = optimal(problem, cases[shallow], options, watch, solved_on.widened(floor=True))
            for row, deep in zip(shallow, deeper, strict=True):
                traces[row] = deep
    return traces
