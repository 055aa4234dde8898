"""One scenario's best policy, on a grid that makes it right over a range of states."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxwf.engine.grid import Grid
from jaxwf.runtime.threads import one_blas_thread
from jaxwf.solver.effort import effort_of
from jaxwf.solver.find.growth import holding, widened
from jaxwf.solver.find.harms import Setup
from jaxwf.solver.find.iteration import first_value
from jaxwf.solver.find.run import Run
from jaxwf.solver.find.settle import FELT, Accuracy, Outcome, moved_to, settle
from jaxwf.solver.find.statistics import FirstCycle
from jaxwf.solver.find.whole_run import WholeRun
from jaxwf.solver.options import DEFAULT_TOLERANCE, Options
from jaxwf.solver.problem.layout import shape_of
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.sizes import TooLarge, check_size
from jaxwf.solver.solution import Solution


class States(NamedTuple):
    """In steps of the grid."""

    low: int
    high: int
    staff: int  # the highest level

    def seeds(self, setup: Setup) -> np.ndarray:
        """A plant from the corners meets the cuts most, and one from each stock between may meet a second valley."""
        mass = np.zeros(shape_of(setup.problem, setup.grid))
        stocks = slice(self.low + setup.grid.below, self.high + setup.grid.below + 1)
        mass[:, :, [0, self.staff], stocks] = 1 / (self.high - self.low + 1)
        return mass

    def grid_from(self, grid: Grid) -> Grid:
        inside = -grid.below <= self.low and self.high < grid.above and self.staff <= max(grid.staff - 1, 0)
        return grid if inside else holding(grid, *self)


def with_policy(problem: Problem, solution: Solution, options: Options, states: States | None = None) -> Solution:
    """With a `Run` in its statistics. The problem has no target, and these states count beside those it comes to."""
    tolerance = options.tolerance and min(options.tolerance, DEFAULT_TOLERANCE["float64"])
    options = replace(options, tolerance=tolerance, precision="float64", compiled=None)
    effort = effort_of(problem, options)
    seeds = states.seeds if states else None
    grid = states.grid_from(solution.grid[0]) if states else solution.grid[0]
    last = solution.statistics[0] and solution.statistics[0].alone
    with one_blas_thread():
        try:
            if last and last.grid == grid:
                felt = _felt_cuts(last, states, effort.tolerance) if states else []
                if not felt:
                    return solution
                grid = widened(problem, grid, felt)
            check_size(problem, grid)
        except TooLarge as error:
            return solution.failed(error.status)
        return settle(problem, moved_to(solution, grid), Accuracy(effort.tolerance, effort.bracket), options, seeds)


def first_cycle(problem: Problem, solution: Solution) -> FirstCycle:
    """Under the policy that one scenario's solution has, or else under the one that its f gives."""
    grid = solution.grid[0]
    if alone := solution.statistics[0] and solution.statistics[0].alone:
        run = alone.run
    else:
        setup = Setup(problem, grid)
        settings = setup.settings(solution.cost, DEFAULT_TOLERANCE["float64"])
        with one_blas_thread():
            run = Run(setup.model, settings, first_value(problem, grid, solution.start_value))
    return FirstCycle.of(problem, grid, run.policy, run.first)


def with_run(solution: Solution, run: WholeRun) -> Solution:
    """One scenario's solution as `with_policy` gave it, from the run that it had."""
    return solution.solved_on(run.grid, run.value)._replace(statistics=Outcome.column(run.statistics, run))


def _felt_cuts(last: WholeRun, states: States, tolerance: float) -> list[str]:
    harms = last.harms_from(states.seeds(last.setup))
    return [cut for cut, harm in harms.items() if harm.max() > FELT * tolerance]
