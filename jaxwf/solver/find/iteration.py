"""Relative value iteration, until each scenario's bracket is narrow enough."""

from typing import NamedTuple, Self

import numpy as np

from jaxwf.engine.backend import Array, namespace
from jaxwf.engine.bellman import Model, cycle, least_in_regime, most_in_regime
from jaxwf.engine.trees import put_scenarios, scenarios_of
from jaxwf.runtime.resident import fetch, refer_to
from jaxwf.solver.find import policy_iteration
from jaxwf.solver.find.edges import floor_slopes
from jaxwf.solver.find.goal import Estimate, Goal, estimate
from jaxwf.solver.options import Options
from jaxwf.solver.problem.capacity import stock_is_stuck
from jaxwf.solver.problem.grid import Grid
from jaxwf.solver.problem.layout import end_value, lay_out, shape_of, with_usual_shortfall
from jaxwf.solver.problem.problem import Problem

# Policy iteration takes about as long as this many more steps, or cycles if that is more.
WORTHWHILE_STEPS = 400
WORTHWHILE_CYCLES = 30
# Or so many times that in a large batch, whose scenarios share the fixed cost of a cycle but not that of a solve.
LARGE_BATCH = 64
BATCH_PATIENCE = 5
ROUGH_CYCLES = 2


class Patience(NamedTuple):
    """In cycles."""

    transient: Array  # until which progress says little
    worthwhile: Array  # a scenario is given up if it would need more than these


class Progress(NamedTuple):
    found: Estimate
    cycles: Array
    going: Array

    @classmethod
    def starting(cls, value: Array, regimes: int) -> Self:
        cycles = np.zeros((1, value.shape[1]), int)
        return cls(found=Estimate.unknown(value, regimes), cycles=cycles, going=cycles == 0)


def converge(model: Model, given: tuple[Goal, Patience], state: Progress) -> Progress:
    """The kernel: one cycle, and whether to take another."""
    goal, patience = given
    before = state.found
    after = cycle(model, before.value)
    change = after - before.value
    found = estimate(model, after, least_in_regime(change), most_in_regime(change))
    shrinking = namespace(after).minimum(found.width / before.width, 1)
    cycles = state.cycles + 1
    is_slow = (cycles > patience.transient) & (found.width * shrinking**patience.worthwhile > goal.width(found))
    return Progress(found=found, cycles=cycles, going=(found.width > goal.width(found)) & ~is_slow)


def over_horizon(model: Model, _: None, state: Progress) -> Progress:
    """The kernel for a horizon, which is one scan."""
    cost = model.objective.at_start(cycle(model, state.found.value))[None]
    found = state.found._replace(low=cost, high=cost, width=0 * cost)
    return state._replace(found=found, going=namespace(cost).zeros_like(state.going))


def passing_cycles(problem: Problem, grid: Grid) -> int:
    """About how many cycles demand takes to run the whole grid down. Until then, progress says little."""
    per_cycle = max(problem.demand.mean.mean(0).min() * problem.periods / grid.crew, 1)
    return int(grid.size / per_cycle) + 2


def first_guess(problem: Problem, grid: Grid) -> np.ndarray:
    """Each unit short of a period's mean demand costs what one below the grid does."""
    slope = floor_slopes(problem)[0]
    short = np.maximum(problem.demand.mean[: problem.regimes, :, None, None] - grid.crew * grid.stock, 0)
    return np.broadcast_to(slope[: problem.regimes, :, None, None] * short, shape_of(problem, grid)).copy()


def _rough_value(problem: Problem, grid: Grid, model: Model, goal: Goal, options: Options) -> np.ndarray:
    """The first cycles are far from the answer anyway, so they try only a few requests."""
    start = Progress.starting(refer_to(first_guess(problem, grid)), problem.regimes)
    never = np.zeros((1, len(problem)), int)
    patience = Patience(transient=never + ROUGH_CYCLES - 1, worthwhile=1.0 * never)
    return options.launcher(converge, with_usual_shortfall(model, 0), (goal, patience), start).found.value


def iterate(
    problem: Problem, grid: Grid, value: np.ndarray | None, goal: Goal, options: Options, model: Model | None = None
) -> Estimate:
    """By default the finder's model, from this f if there is one. Policy iteration finishes a scenario that is slow."""
    model = model or lay_out(problem, grid, floor_slopes(problem)[1])
    if problem.horizon:
        start = Progress.starting(refer_to(end_value(problem, grid)), problem.regimes)
        return options.launcher(over_horizon, model, None, start).found

    if value is None:
        value = _rough_value(problem, grid, model, goal, options)
    start = Progress.starting(value, problem.regimes)
    slow = stock_is_stuck(problem)
    worthwhile = max(WORTHWHILE_STEPS / problem.periods, WORTHWHILE_CYCLES)
    if len(problem) >= LARGE_BATCH:
        worthwhile *= BATCH_PATIENCE
    patience = Patience(
        transient=np.where(slow, 0, passing_cycles(problem, grid))[None],
        worthwhile=np.where(slow, 0, worthwhile)[None],
    )
    found = options.launcher(converge, model, (goal, patience), start).found
    for row in np.argwhere(slow | ~goal.is_met(found)[0]):
        own_model, value, own_goal = scenarios_of((model, found.value, goal), row)
        finished = policy_iteration.finish(problem.take(row), grid, own_model, fetch(value), own_goal)
        put_scenarios(found, row, finished._replace(value=refer_to(finished.value)))
    return found
