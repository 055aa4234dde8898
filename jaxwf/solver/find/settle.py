"""Solves the finder's model on a grid that is wide enough: one rule moves out each cut that the policy's mass feels."""

from collections.abc import Callable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxwf.runtime.resident import fetch, refer_to
from jaxwf.runtime.watch import report
from jaxwf.solver.find.goal import Goal
from jaxwf.solver.find.growth import widened
from jaxwf.solver.find.iteration import iterate
from jaxwf.solver.find.run import Run
from jaxwf.solver.find.statistics import Statistics
from jaxwf.solver.options import Options
from jaxwf.solver.problem.capacity import costs_infinitely
from jaxwf.solver.problem.columns import OPEN
from jaxwf.solver.problem.grid import Grid, TooLarge
from jaxwf.solver.problem.laws import numbered
from jaxwf.solver.problem.layout import check_size, lay_out, regridded, with_usual_shortfall
from jaxwf.solver.find.edges import floor_slopes
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.solution import Solution, objects, repeated
from jaxwf.solver.status import Status

MOST_NUMBERS = 4e6  # states times stages, of the scenarios that are laid out at once
FELT = 0.05  # of the tolerance: the harm from which a cut is moved out
CAUTION = 4  # times the harms, in an estimate of the error: they are only of the right size
UNSEEN = 0.5  # of the tolerance, in an estimate: for requests that were not listed, and near ties between pairs
# A plant that barely keeps up may owe thousands of periods' demand in the long run, which a discounted cost never sees.
DEEPEST_LONG_RUN = 4000  # steps: the floor goes no further for the statistics alone
DISTORTING = 1e-5  # a floor that then still does this harm leaves them unknown
NARROWING = 30  # about how many times a cycle narrows the bracket of a plant with a yearly season


class Attempt(NamedTuple):
    solution: Solution
    felt: dict[str, np.ndarray]  # by cut: the scenarios for which it must be moved out


Try = Callable[[np.ndarray, Grid, Solution], Attempt]
"""Solves the scenarios at some rows on one grid, from their last solution."""


def in_batches(problem: Problem, solution: Solution, among: np.ndarray) -> Iterator[tuple[np.ndarray, Grid]]:
    """The marked rows, in groups that share a grid and fit in memory."""
    stages = (problem.horizon or problem.periods) * problem.regimes
    for rows, grid in solution.by_grid(among):
        numbers = grid.size * (grid.staff + 1) * (problem.periods * problem.regimes + stages / 8)
        yield from (
            (part, grid) for part in np.array_split(rows, min(int(len(rows) * numbers / MOST_NUMBERS) + 1, len(rows)))
        )


def moved_to(solution: Solution, grid: Grid) -> Solution:
    """Scenarios on one grid, with their f carried to another."""
    value = solution.start_value
    if value is None or solution.grid[0].has_states_of(grid):
        return solution._replace(grid=repeated(grid, len(solution.grid)))
    return solution.solved_on(grid, refer_to(regridded(fetch(value), solution.grid[0], grid)))


def until_wide_enough(problem: Problem, solution: Solution, attempt: Try) -> Solution:
    """Tries each scenario on ever wider grids, until no cut is felt."""
    solution = solution.failed(solution.ok * np.where(costs_infinitely(problem), Status.INFINITE, 0))
    waiting = solution.ok
    while waiting.any():
        for rows, grid in list(in_batches(problem, solution, waiting)):
            report(f"{grid.size:,} stock levels")
            waiting[rows] = False
            try:
                part, felt = attempt(rows, grid, solution.take(rows))
            except TooLarge as error:
                part, felt = solution.take(rows).failed(error.status), {}
            by_scenario = np.array(list(felt.values()), bool).reshape(len(felt), len(rows)).T & part.ok[:, None]
            again = np.flatnonzero(by_scenario.any(1))
            patterns, place = numbered(tuple(compress(felt, own)) for own in by_scenario[again].tolist())
            for number, cuts in enumerate(patterns):
                own = again[place == number]
                try:
                    wider = widened(problem.take(rows[own]), grid, cuts)
                    check_size(problem, wider)
                    part = part.put(own, moved_to(part.take(own), wider))
                    waiting[rows[own]] = True
                except TooLarge as error:
                    part = part.put(own, part.take(own).failed(error.status))
            solution = solution.put(rows, part)
    return solution


class Outcome(NamedTuple):
    """What `Solution.statistics` holds for one scenario."""

    record: np.ndarray  # of `Statistics.records`
    statistics: Statistics | None  # like the next, only if it was solved alone
    run: Run | None


class Accuracy(NamedTuple):
    """As shares of the cost."""

    cuts: float  # what the grid's cuts may cost
    bracket: float  # its width, which is also how far the distribution may be from settled


def _best_run(problem: Problem, start: Solution, bracket: float, options: Options) -> tuple[Run, np.ndarray]:
    """Also gives a lower end for the cost. Iteration stops a cycle early, as the run takes one more."""
    grid = start.grid[0]
    model = with_usual_shortfall(lay_out(problem, grid, floor_slopes(problem)[1]), grid.size)
    found = iterate(problem, grid, start.start_value, Goal.of(problem, NARROWING * bracket), options, model)
    run = Run(problem, grid, fetch(found.value), found.cost, bracket)
    goal = Goal.of(problem, bracket)
    if problem.horizon or goal.is_met(found).all():
        return run, found.low[0]
    if goal.is_met(run.estimate).all():
        return run, run.estimate.low[0]
    found = iterate(problem, grid, refer_to(run.estimate.value), goal, options, model)
    return Run(problem, grid, fetch(found.value), found.cost, bracket), found.low[0]


def settle(
    problem: Problem, solution: Solution, accuracy: Accuracy, options: Options, seeds: Callable | None = None
) -> Solution:
    """At the solution's own pairs: the cost with an estimate of its error, and the statistics.

    seeds(run) is a mass on further states, at which f must be right too.
    """
    problem = problem.staffed(*solution.pair)

    def attempt(rows: np.ndarray, grid: Grid, start: Solution) -> Attempt:
        own = problem.take(rows)
        run, low = _best_run(own, start, accuracy.bracket, options.in_float64())
        harms = run.harms(run.flow)
        felt = {cut: harm.max(0) > FELT * accuracy.cuts for cut, harm in harms.items()}
        too_deep = (grid.below > DEEPEST_LONG_RUN) & (harms["floor"][0] <= FELT * accuracy.cuts)
        felt["floor"] &= ~too_deep
        if seeds and not np.any(list(felt.values())):
            felt = {cut: harm[0] > FELT * accuracy.cuts for cut, harm in run.harms_from(seeds(run)).items()}
        error = abs(run.cost - low) + abs(run.cost) * (
            CAUTION * sum(harm[0] for harm in harms.values()) + UNSEEN * accuracy.cuts
        )
        value = run.value if own.horizon else run.estimate.value
        part = start.solved_on(grid, refer_to(value))._replace(cost=run.cost, error=error)
        if not np.any(list(felt.values()), axis=0).all():
            statistics = Statistics.of(own, grid, run.policy, run.flow, run.floor_price, run.never_clears)
            statistics = statistics.without_long_run(too_deep & (harms["floor"][-1] > DISTORTING))
            records = statistics.records()
            whole = (statistics, run) if len(problem) == 1 else (None, None)
            outcomes = (Outcome(record, *whole) for record in records)
            part = part._replace(statistics=objects(outcomes, len(rows)), fill_rate=records["fill_rate"])
            if own.staffing:
                part = part._replace(permanent=np.where(own.permanent == OPEN, _best_start(run), own.permanent))
        return Attempt(part, felt)

    return until_wide_enough(problem, solution, attempt)


def _best_start(run: Run) -> np.ndarray:
    """In workers. Between crews, it is the lowest point of the parabola through the three nearest."""
    level = run.starting_staff
    costs = run.model.objective.by_staff(run.decisions.tables.kept[: run.problem.regimes])
    below, own, above = np.take_along_axis(costs, (level[:, None] + [-1, 0, 1]).clip(0, run.grid.staff), 1).T
    curvature = below + above - 2 * own
    offset = np.divide(below - above, 2 * curvature, out=np.zeros(len(level)), where=(curvature > 0) & (level > 0))
    return run.grid.crew * level + np.trunc(run.grid.crew * offset.clip(-0.5, 0.5)).astype(int)
