"""Solves one finite model for a batch, by whichever method each case needs."""

import numpy as np

from jaxwf.engine.arrays import Relaxed
from jaxwf.runtime.chunks import scenarios_of
from jaxwf.solver import value_iteration
from jaxwf.solver.aim import Aim
from jaxwf.solver.batch import Batch
from jaxwf.solver.solution import Goal, Solution


def _over_horizon(batch: Batch, relaxed: Relaxed, goal: Goal, precision: str) -> Solution:
    solution, places = value_iteration.over_horizon(batch, relaxed, precision), np.arange(len(batch))
    if precision == "float32" and (solution.width > goal.width(places, solution.low, solution.high)).any():
        return _over_horizon(batch, relaxed, goal, "float64")
    goal.record(places, solution.low, solution.high)
    return solution


def _finish(batch: Batch, relaxed: Relaxed, solution: Solution, goal: Goal) -> None:
    """By policy iteration. A case that is too large for that keeps the bracket that it has."""
    from jaxwf.solver import policy_iteration  # SciPy's sparse solvers are slow to import

    for place in np.argwhere(solution.slow):
        if alone := Batch.of(
            batch.cases[place],
            batch.grid.for_cases(place),
            batch.options,
            policies=batch.cases.periods if batch.cases.staffing else 1,
        ):
            finished = policy_iteration.finish(alone, relaxed, scenarios_of(solution, place), goal, place)
            for column, entry in zip(solution, finished, strict=True):
                column[..., place] = entry


def solve_finite(batch: Batch, relaxed: Relaxed, aim: Aim, goal: Goal, near: Solution | None = None) -> Solution:
    """The model with these cuts relaxed. `near` is the solution of a like model on the same grid."""
    precision = batch.options.precision if batch.launch.compiled and not aim.policy else "float64"
    if batch.cases.horizon[0]:
        return _over_horizon(batch, relaxed, goal, precision)
    highest = batch.grid.below + (np.maximum(batch.cases.start, aim.stocks[1]) if aim.stocks else batch.cases.start)
    goal = goal._replace(everywhere=aim.policy)
    solution = value_iteration.for_ever(batch, relaxed, near, highest, goal, precision, aim.lower_only)
    if solution.slow.any():
        _finish(batch, relaxed, solution, goal)
    return solution
