"""The statistics and cost split of many cases at once, reduced on the device."""

import numpy as np

from jaxwf.engine import forward, means
from jaxwf.engine.arrays import Costs
from jaxwf.model.errors import ScenarioError
from jaxwf.plan import statistics, trace
from jaxwf.plan.tables import likely_tables
from jaxwf.solver.cases import Cases
from jaxwf.solver.evaluate import Solved
from jaxwf.solver.options import Options
from jaxwf.solver.status import Status

NAMES = (*statistics.NAMES, *(f"cost_{name}" for name in Costs._fields))
# The bound weighs late periods less than the statistics do. They are trusted if, at the stocks of the long run, the
# two bounds' f differ by at most this share of a cycle's cost; or if the horizon's last period still weighs this much.
LONG_RUN_GAP, LAST_WEIGHT = 1e-4, 0.01


def _together(solved: Solved, places: np.ndarray, cost: np.ndarray, solves: float) -> np.ndarray | float:
    """[name, case] for cases with one horizon. NaN for those that need a wider grid or a linear solve."""
    cases, upper = solved.batch.cases[places], solved.upper[:, places]
    batch = trace.policy_batch(cases, solved.batch.grid.for_cases(places), solved.batch.options, solves * len(cases))
    if batch is None:
        return np.nan
    horizon, gap = int(cases.horizon[0]), upper - solved.lower[:, places]
    found = batch.launch(means.best_outcome, trace.forward_inputs(batch, upper, cost), (horizon,))
    long_run_gap = (found.long_run * gap).sum(0) - gap[batch.start, np.arange(len(cases))]
    right = (
        cases.discount**horizon >= LAST_WEIGHT if horizon else long_run_gap <= LONG_RUN_GAP * cost / cases.cost_per_rate
    )
    grows = trace.backlog_grows(batch, found)
    trusted = (grows | (right & ~trace.leaks(cases, found))) & (found.unsettled <= forward.SETTLED)
    columns = (
        *statistics.overall(cases, found.means, grows).values(),
        *statistics.cost_split(cases, found.means).values(),
    )
    return np.where(trusted, columns, np.nan)


def batch_statistics(cases: Cases, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """[name, case], and each case's status."""
    bounds, table = trace.solve_for_policy(cases, options), np.full((len(NAMES), len(cases)), np.nan)
    costs = bounds.cost
    for solved in bounds.solved:
        for horizon in np.unique(solved.batch.cases.horizon):
            places = np.flatnonzero(solved.batch.cases.horizon == horizon)
            rows = solved.rows[places]
            table[:, rows] = _together(solved, places, costs[rows], max(options.solves / len(cases), 1))
    for row in np.flatnonzero(np.isnan(table[0]) & (bounds.status == Status.OK)):
        try:
            tables = likely_tables(cases[[row]], options, costs[row])
            table[:, row] = *tables.statistics.values(), *tables.cost_split.values()
        except ScenarioError:
            bounds.status[row] = Status.TOO_LARGE
    return table, bounds.status
