"""The statistics and cost split of many cases at once, reduced on the device."""

from dataclasses import replace

import numpy as np

from jaxwf.engine import forward, means
from jaxwf.engine.arrays import Costs
from jaxwf.model.errors import ScenarioError
from jaxwf.plan import statistics, trace
from jaxwf.plan.tables import likely_tables
from jaxwf.runtime.chunks import groups
from jaxwf.solver.cases import Cases
from jaxwf.solver.evaluate import Bounds, Solved
from jaxwf.solver.options import SOLVES, Options
from jaxwf.solver.search import Best, optimise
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


def _statistics(cases: Cases, bounds: Bounds, options: Options) -> np.ndarray:
    """[name, case]. A case whose tables are past the limits gets that status in `bounds`."""
    table, costs = np.full((len(NAMES), len(cases)), np.nan), bounds.cost
    for solved in bounds.solved:
        for places in groups(solved.batch.cases.law, solved.batch.cases.horizon):
            rows = solved.rows[places]
            table[:, rows] = _together(solved, places, costs[rows], max(options.solves / len(cases), 1))
    for row in np.flatnonzero(np.isnan(table[0]) & (bounds.status == Status.OK)):
        try:
            tables = likely_tables(cases[[row]], options, costs[row])
            table[:, row] = *tables.statistics.values(), *tables.cost_split.values()
        except ScenarioError:
            bounds.status[row] = Status.TOO_LARGE
    return table


def with_statistics(cases: Cases, options: Options) -> tuple[Best, np.ndarray]:
    """As `optimise`, and [name, case]."""
    table, left_open = np.full((len(NAMES), len(cases)), np.nan), cases.left_open.max()
    if not left_open and cases.first_laws.crew == 1:  # the solve for the policy gives the cost too
        bounds = trace.solve_for_policy(cases, options)
        if not bounds.status.any():
            best = Best(cases.permanent, cases.contracted, bounds.cost, abs(bounds.upper - bounds.cost), bounds.status)
            return best, _statistics(cases, bounds, options)
    best = optimise(cases, options)
    if (solved := best.status == Status.OK).any():
        cases = cases.staffed(best.permanent, best.contracted)[solved]
        options = replace(options, solves=options.solves / SOLVES[left_open])
        bounds = trace.solve_for_policy(cases, options)
        table[:, solved] = _statistics(cases, bounds, options)
        best.status[solved] = bounds.status
    return best, table
