"""Has a model iterated until each scenario's bracket is narrow enough, and finishes those that are too slow."""

import numpy as np

from jaxwf.engine.bellman import Model
from jaxwf.engine.bounds.bracket import Bracket
from jaxwf.engine.grid import Grid
from jaxwf.engine.methods.edges import first_guess, floor_slopes
from jaxwf.engine.methods.iteration import Goal, Iteration, Patience, Task
from jaxwf.engine.plant.capacity import stock_is_stuck
from jaxwf.runtime.batch import put_scenarios, scenarios_of
from jaxwf.solver.find import policy_iteration
from jaxwf.solver.options import Options
from jaxwf.solver.problem.layout import end_value, lay_out
from jaxwf.solver.problem.problem import Problem

NEGLIGIBLE = 1e-13  # of the largest price: a cost of 0 has no relative error, and this is 0 to its last digits
CANCELLING = 1e3  # times that, where a salvage can cancel the costs and leave their rounding
# Policy iteration takes about as long as this many more steps, or cycles if that is more.
WORTHWHILE_STEPS = 400
WORTHWHILE_CYCLES = 30
# Or so many times that in a large batch, whose scenarios share the fixed cost of a cycle but not that of a solve.
LARGE_BATCH = 64
BATCH_PATIENCE = 5


def negligible_cost(problem: Problem) -> np.ndarray:
    return NEGLIGIBLE * problem.prices.max((0, 1)) * np.where(problem.has_salvage, CANCELLING, 1)


def goal_of(
    problem: Problem, tolerance: float, cutoff: np.ndarray | float = np.inf, threshold: np.ndarray | float = np.nan
) -> Goal:
    zeros = np.zeros((1, len(problem)))
    return Goal(
        tolerance=zeros + tolerance,
        negligible=zeros + negligible_cost(problem),
        cutoff=zeros + cutoff,
        threshold=zeros + threshold,
    )


def passing_cycles(problem: Problem, grid: Grid) -> int:
    """About how many cycles demand takes to run the whole grid down. Until then, progress says little."""
    per_cycle = max(problem.demand.mean.mean(0).min() * problem.periods / grid.step, 1)
    return int(grid.size / per_cycle) + 2


def patience_of(problem: Problem, grid: Grid) -> Patience:
    """For as long as iterating is quicker than policy iteration."""
    worthwhile = max(WORTHWHILE_STEPS / problem.periods, WORTHWHILE_CYCLES)
    if len(problem) >= LARGE_BATCH:
        worthwhile *= BATCH_PATIENCE
    shape = 1, len(problem)
    return Patience(
        transient=np.full(shape, passing_cycles(problem, grid)), worthwhile=np.full(shape, float(worthwhile))
    )


def first_value(problem: Problem, grid: Grid, last: np.ndarray | None = None) -> np.ndarray:
    """The f to start from. The last one is of no use with a horizon."""
    if problem.horizon:
        return end_value(problem, grid)
    return first_guess(problem, grid) if last is None else last


def iterate(
    problem: Problem, grid: Grid, value: np.ndarray | None, goal: Goal, options: Options, model: Model | None = None
) -> Bracket:
    """By default the finder's model, from this f if there is one. Policy iteration finishes a scenario that is slow."""
    model = model or lay_out(problem, grid, floor_slopes(problem)[1])
    stuck = stock_is_stuck(problem)
    patience = Patience(*(cycles * ~stuck for cycles in patience_of(problem, grid)))
    task = Task(model=model, value=first_value(problem, grid, value), goal=goal, patience=patience)
    found = options.launcher(Iteration(), task)
    for row in np.argwhere(stuck | ~goal.is_met(found)[0]):
        one = scenarios_of(task._replace(value=found.value), row)
        put_scenarios(found, row, policy_iteration.finish(problem.take(row), grid, one))
    return found
