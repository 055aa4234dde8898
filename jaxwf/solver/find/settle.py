"""Solves the finder's model on a grid that is wide enough: one rule moves out each cut that the policy's mass feels."""

from collections.abc import Callable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxwf.engine.grid import Grid
from jaxwf.engine.plant.capacity import costs_infinitely
from jaxwf.engine.plant.parameters import OPEN, PRICED
from jaxwf.runtime.batch import put_scenarios, scenarios_of
from jaxwf.runtime.watch import report
from jaxwf.solver.find.growth import in_steps, widened
from jaxwf.solver.find.harms import Setup
from jaxwf.solver.find.iteration import goal_of, iterate
from jaxwf.solver.find.run import ForwardPass, Readings, Run, Task
from jaxwf.solver.find.statistics import Statistics
from jaxwf.solver.find.whole_run import WholeRun
from jaxwf.solver.options import Options
from jaxwf.solver.problem.laws import numbered
from jaxwf.solver.problem.layout import regridded
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.sizes import TooLarge, check_size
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
    return solution.solved_on(grid, regridded(value, solution.grid[0], grid))


def moved_within_limits(problem: Problem, solution: Solution, grid: Grid) -> Solution:
    """Scenarios with their f carried to this grid, or failed if it is past the limits."""
    try:
        check_size(problem, grid)
    except TooLarge as error:
        return solution.failed(error.status)
    return moved_to(solution, grid)


def on_grids(solution: Solution, step: float, fineness: int, tabulated: bool) -> Solution:
    """With each f carried to a grid of the same ranges in these steps."""
    for rows, grid in list(solution.by_grid(solution.ok)):
        finer = in_steps(grid, step)._replace(fineness=fineness, tabulated=tabulated)
        solution = solution.put(rows, moved_to(solution.take(rows), finer))
    return solution


def until_wide_enough(problem: Problem, solution: Solution, attempt: Try) -> Solution:
    """Tries each scenario on ever wider grids, until no cut is felt."""
    solution = solution.failed(solution.ok * np.where(costs_infinitely(problem), Status.INFINITE, 0))
    waiting = solution.ok
    while waiting.any():
        for rows, grid in list(in_batches(problem, solution, waiting)):
            report("pricing each amount of stock")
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

    names: tuple[str, ...]  # of `Statistics.records`
    numbers: np.ndarray
    quantities: np.ndarray  # [kind of `PRICED`, stage]
    alone: WholeRun | None

    @classmethod
    def column(cls, statistics: Statistics, alone: WholeRun | None) -> np.ndarray:
        records = statistics.records()
        names = tuple(records)
        numbers = np.column_stack(list(records.values()))
        unpaid = 0 * statistics.quantities["holding"]
        quantities = np.stack([statistics.quantities.get(kind, unpaid).T for kind in PRICED], axis=1)
        return objects((cls(names, *own, alone) for own in zip(numbers, quantities, strict=True)), len(numbers))


class Accuracy(NamedTuple):
    """As shares of the cost."""

    cuts: float  # what the grid's cuts may cost
    bracket: float  # its width, which is also how far the distribution may be from settled
    long_run: bool = True  # whether the cuts must be clear of the long run too, which the statistics are of


def _run_alone(setup: Setup, value: np.ndarray | None, bracket: float, options: Options) -> tuple[Run, np.ndarray]:
    """Also gives a lower end for the cost. Iteration stops a cycle early, as the run takes one more."""
    problem, grid, model = setup.problem, setup.grid, setup.model
    found = iterate(problem, grid, value, goal_of(problem, NARROWING * bracket), options, model)
    run = Run(model, setup.settings(found.cost, bracket), found.value)
    goal = goal_of(problem, bracket)
    if goal.is_met(found).all():
        return run, found.low[0]
    if goal.is_met(run.bracket).all():
        return run, run.bracket.low[0]
    found = iterate(problem, grid, run.bracket.value, goal, options, model)
    return Run(model, setup.settings(found.cost, bracket), found.value), found.low[0]


def _run_together(
    setup: Setup, value: np.ndarray | None, bracket: float, options: Options
) -> tuple[Readings, np.ndarray]:
    """The same for a batch, of which only the readings are kept.

    A table of φ, an early demand and a slow chain need the host.
    """
    found = iterate(setup.problem, setup.grid, value, goal_of(setup.problem, bracket), options, setup.model)
    task = Task(model=setup.model, value=found.value, settings=setup.settings(found.cost, bracket))
    on_host = options.launcher._replace(compiled=None)
    needs_host = setup.grid.tabulated or setup.problem.kind.demand_is_early
    readings = (on_host if needs_host else options.launcher)(ForwardPass(), task)
    if (slow := readings.unsettled[0]).any():
        put_scenarios(readings, slow, on_host(ForwardPass(), scenarios_of(task, slow)))
    return readings, found.low[0]


def settle(
    problem: Problem, solution: Solution, accuracy: Accuracy, options: Options, seeds: Callable | None = None
) -> Solution:
    """At the solution's own pairs: the cost with an estimate of its error, and the statistics.

    For one scenario, seeds(setup) is a mass on further states, at which f must be right too.
    """
    problem = problem.staffed(*solution.pair)

    def attempt(rows: np.ndarray, grid: Grid, start: Solution) -> Attempt:
        own = problem.take(rows)
        setup = Setup(own, grid)
        run = None
        if len(problem) == 1:
            run, low = _run_alone(setup, start.start_value, accuracy.bracket, options.in_float64())
            if seeds:  # first, as they take far less time than the long run
                harms = setup.harms_from(run, seeds(setup))
                felt = {cut: harm[0] > FELT * accuracy.cuts for cut, harm in harms.items()}
                if np.any(list(felt.values())):
                    return Attempt(start.solved_on(grid, run.bracket.value), felt)
            readings = run.readings
        else:
            readings, low = _run_together(setup, start.start_value, accuracy.bracket, options)
        harms = setup.harms(readings.at_cuts, readings.cost[0], readings.made_at_floor)
        weightings = slice(None if accuracy.long_run else 1)
        felt = {cut: harm[weightings].max(0) > FELT * accuracy.cuts for cut, harm in harms.items()}
        too_deep = (grid.below > DEEPEST_LONG_RUN) & (harms["floor"][0] <= FELT * accuracy.cuts)
        felt["floor"] &= ~too_deep
        cost = readings.cost[0]
        error = abs(cost - low) + abs(cost) * (
            CAUTION * sum(harm[0] for harm in harms.values()) + UNSEEN * accuracy.cuts
        )
        part = start.solved_on(grid, readings.found.value)._replace(cost=cost, error=error)
        if np.any(list(felt.values()), axis=0).all():
            return Attempt(part, felt)
        statistics = setup.statistics(readings).without_long_run(too_deep & (harms["floor"][-1] > DISTORTING))
        alone = WholeRun.of(setup, run, statistics) if run else None
        part = part._replace(statistics=Outcome.column(statistics, alone), fill_rate=statistics.overall["fill_rate"])
        if own.staffing:
            best_start = _in_workers(readings.starting_staff[0], grid.crew)
            part = part._replace(permanent=np.where(own.permanent == OPEN, best_start, own.permanent))
        return Attempt(part, felt)

    return until_wide_enough(problem, solution, attempt)


def _in_workers(level: np.ndarray, crew: int) -> np.ndarray:
    """Rounded toward the nearest level."""
    nearest = np.rint(level)
    return (crew * nearest + np.trunc(crew * (level - nearest))).astype(int)
