"""The statistics and cost split of many cases at once, reduced on the device."""

from collections import defaultdict
from collections.abc import Container
from dataclasses import replace

import numpy as np

from jaxwf.engine import forward, means
from jaxwf.model.errors import ScenarioError
from jaxwf.plan import statistics, trace
from jaxwf.plan.tables import likely_tables
from jaxwf.runtime.chunks import groups
from jaxwf.solver.batch import UPPER
from jaxwf.solver.cases import Cases
from jaxwf.solver.evaluate import Bounds, Solved
from jaxwf.solver.options import SOLVES, Options
from jaxwf.solver.search import Best, optimise
from jaxwf.solver.status import Status

# The bound weighs late periods less than the statistics do. They are trusted if, at the stocks of the long run, the
# two bounds' f differ by at most this share of a cycle's cost; or if the horizon's last period still weighs this much.
LONG_RUN_GAP, LAST_WEIGHT = 1e-4, 0.01


def names(paths: Container[str]) -> tuple[str, ...]:
    """Of the results, for scenarios that have the fields at these paths."""
    optional = [own for path, own in statistics.OPTIONAL.items() if path in paths]
    costs = *statistics.COSTS, *(name for _, own in optional for name in own)
    return *statistics.NAMES, *(name for own, _ in optional for name in own), *(f"cost_{name}" for name in costs)


def _joined(overall: statistics.Table, split: statistics.Table) -> statistics.Table:
    return overall | {f"cost_{name}": part for name, part in split.items()}


def _outcome(solved: Solved, places: np.ndarray, cost: np.ndarray, solves: float) -> means.Outcome | None:
    cases, grid, options = solved.batch.cases[places], solved.batch.grid.for_cases(places), solved.batch.options
    if cases.has_memory:
        found = trace.trace_from(cases, grid, options, solved.upper[:, places], cost)
        return None if isinstance(found, Status) else found.outcome
    if (batch := trace.policy_batch(cases, grid, options, solves * len(cases))) is None:
        return None
    guesses = np.repeat(1.0 * batch.first_states[None], 3, axis=0)
    inputs = *batch.inputs(UPPER, solved.upper[:, places]), trace.ties(cases, cost), cases.leak, guesses
    return batch.launch(means.best_outcome, inputs, (int(cases.horizon[0]),))


def _together(solved: Solved, places: np.ndarray, cost: np.ndarray, solves: float) -> statistics.Table:
    """For cases with one horizon. NaN for those that need a wider grid or a linear solve."""
    if (found := _outcome(solved, places, cost, solves)) is None:
        return {}
    batch, gap = solved.batch[places], (solved.upper - solved.lower)[:, places]
    cases, horizon = batch.cases, int(batch.cases.horizon[0])
    by_regime = gap.reshape(cases.regimes, -1, len(cases))
    at_start = (by_regime * batch.first_states.reshape(by_regime.shape).any(0)).sum(1, keepdims=True)
    long_run_gap = (found.long_run * (by_regime - at_start).reshape(gap.shape)).sum(0)
    right = (
        cases.discount**horizon >= LAST_WEIGHT if horizon else long_run_gap <= LONG_RUN_GAP * cost / cases.cost_per_rate
    )
    grows = trace.backlog_grows(batch, found)
    trusted = (grows | (right & ~trace.leaks(cases, found))) & (found.unsettled <= forward.SETTLED)
    table = _joined(statistics.overall(cases, found.means, grows), statistics.cost_split(cases, found.means))
    return {name: np.where(trusted, column, np.nan) for name, column in table.items()}


def _unknown(count: int) -> statistics.Table:
    return defaultdict(lambda: np.full(count, np.nan))


def _statistics(cases: Cases, bounds: Bounds, options: Options) -> statistics.Table:
    """A case whose tables are past the limits gets that status in `bounds`."""
    table, costs = _unknown(len(cases)), bounds.cost
    for solved in bounds.solved:
        own = solved.batch.cases
        for places in groups(own.law, own.horizon, np.arange(len(own)) * own.has_memory):
            rows = solved.rows[places]
            for name, column in _together(solved, places, costs[rows], max(options.solves / len(cases), 1)).items():
                table[name][rows] = column
    for row in np.flatnonzero(np.isnan(table["demand"]) & (bounds.status == Status.OK)):
        try:
            tables = likely_tables(cases[[row]], options, costs[row])
        except ScenarioError:
            bounds.status[row] = Status.TOO_LARGE
            continue
        for name, value in _joined(tables.statistics, tables.cost_split).items():  # type: ignore[arg-type]
            table[name][row] = value
    return table


def statistics_at(cases: Cases, best: Best, options: Options) -> statistics.Table:
    """At the capacities that were found. A case whose tables are past the limits gets that status in `best`."""
    table = _unknown(len(cases))
    if (solved := best.status == Status.OK).any():
        options = replace(options, solves=options.solves / SOLVES[cases.left_open.max()])
        cases = cases.staffed(best.permanent, best.contracted)[solved]
        bounds = trace.solve_for_policy(cases, options)
        for name, column in _statistics(cases, bounds, options).items():
            table[name][solved] = column
        best.status[solved] = bounds.status
    return table


def with_statistics(cases: Cases, options: Options) -> tuple[Best, statistics.Table]:
    """As `optimise`, and the statistics and cost split by name."""
    if not cases.left_open.any() and cases.first_laws.crew == 1:  # the solve for the policy gives the cost too
        bounds = trace.solve_for_policy(cases, options)
        if not bounds.status.any():
            best = Best(cases.permanent, cases.contracted, bounds.cost, abs(bounds.upper - bounds.cost), bounds.status)
            return best, _statistics(cases, bounds, options)
    best = optimise(cases, options)
    return best, statistics_at(cases, best, options)
