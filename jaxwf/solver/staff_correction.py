"""Takes out the slowest part of value iteration's error with staffing: the part that depends on the staff alone.

A plant forgets its stock in a cycle or two, but may keep its staff for ever. So the last cycle's change is averaged
over stock, and summed over all later cycles of the small chain of regimes and staffs (Bertsekas and Castañon 1989).
The averages follow a sketch of the policy. That affects only the speed, as any f gives a true bracket.
"""

from operator import itemgetter

import numpy as np

from jaxwf.engine.arrays import row_of
from jaxwf.engine.backend import counting, deposit
from jaxwf.engine.bellman import Unrolled
from jaxwf.engine.memory import best_staff
from jaxwf.engine.stock import through_demand
from jaxwf.runtime.chunks import scenarios_of
from jaxwf.solver.batch import Batch

LEAST_LEAK = 1e-3  # a staff that is kept for longer than this says is corrected in several goes
TRACE = 1e-9  # of a chance, which gives every state some weight


def _sketched_levels(batch: Batch, stage: int, cost: np.ndarray) -> np.ndarray:
    """[stock, staff]: the stock after production, if each kind of worker came as expected and stopped at its wage."""
    case, (size, levels) = batch.cases, cost.shape
    costs, (present, coming), staff = (
        scenarios_of(row_of(case.costs, stage), 0),
        case.turnout[:, stage],
        np.arange(levels),
    )
    sources = [(0, present * staff), (costs.utilization, coming * case.contracted)]
    sources += [(costs.temporary, min(case.first_laws.expected_temps[stage], size))]
    sources += [] if costs.overtime is None else [(costs.overtime, case.limit("overtime")[stage] * staff)]
    level, fall = counting(size), (cost[:-1] - cost[1:])[::-1]
    for wage, workers in sorted(sources, key=itemgetter(0)):
        worthwhile = (size - 1 - (steep := fall > wage).argmax(0)) * steep.any(0)
        level = np.maximum(level, np.minimum(level + np.rint(workers).astype(int), worthwhile))
    return np.where(np.take_along_axis(cost, level, 0) + costs.setup < cost, level, counting(size))


class StaffCorrection:
    """For one case. It keeps the distribution of stock from one cycle to the next."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.shape = batch, (batch.cases.regimes, batch.grid.size, batch.grid.staff + 1)
        self.stock = np.broadcast_to(1.0 * (batch.grid.stock == 0)[:, None], self.shape)  # chances, by state

    def _given_staff(self) -> np.ndarray:
        return self.stock / self.stock.sum(1, keepdims=True)

    def _period(self, period: int, tables: Unrolled) -> np.ndarray:
        """Moves the stock on by a period, and gives that period's matrix over regime and staff."""
        case, market, (regimes, size, levels) = self.batch.cases, self.batch.market, self.shape
        changes, ends, first = [], [], period * regimes
        for stage, chance, stock in zip(range(first, first + regimes), self.stock, self._given_staff(), strict=True):
            staff = best_staff(row_of(case.costs, stage), tables.kept[stage], 0.0)
            changes.append(deposit(stock, staff, levels).T)
            hired = deposit(chance.T, staff.T, levels).T + TRACE * stock
            made = deposit(hired, _sketched_levels(self.batch, stage, tables.cost[stage]), size)
            ends.append(through_demand(row_of(market.demand, stage), made))
        transition, retention = case.transition[..., 0], row_of(market.retention, period)
        self.stock = (
            np.tensordot(transition + TRACE, np.array(ends) @ retention, (0, 0)) + TRACE**2 * self._given_staff()
        )
        return (transition[:, None, :, None] * (np.array(changes) @ retention)[:, :, None]).reshape(
            regimes * levels, -1
        )

    def __call__(self, change: np.ndarray, tables: Unrolled) -> np.ndarray:
        """What to add to Tf, by state, from Tf − f."""
        (regimes, _, levels), kept = self.shape, 1 - max(self.batch.cases.leak[0], LEAST_LEAK)
        matrix = np.eye(regimes * levels)
        for period in range(self.batch.cases.periods):
            matrix = matrix @ self._period(period, tables)
        mean = (self._given_staff() * change.reshape(self.shape)).sum(1)
        mean -= mean.min(1, keepdims=True)  # a constant in each regime changes nothing
        later = np.linalg.solve(np.eye(len(matrix)) - kept * matrix, kept * matrix @ mean.ravel())
        later = later.reshape(regimes, 1, levels)
        return np.broadcast_to(later - later.min(2, keepdims=True), self.shape).ravel()
