"""Relative value iteration, until each scenario's bracket is narrow enough."""

from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import Array, namespace, while_loop
from jaxwf.engine.bellman import Model, cycle, least_in_regime, most_in_regime
from jaxwf.engine.trees import scenarios_of
from jaxwf.solver.find import policy_iteration
from jaxwf.solver.find.edges import floor_slopes
from jaxwf.solver.find.goal import Estimate, Goal, estimate
from jaxwf.solver.options import Options
from jaxwf.solver.problem.capacity import stock_is_stuck
from jaxwf.solver.problem.grid import Grid
from jaxwf.solver.problem.layout import end_value, lay_out, shape_of
from jaxwf.solver.problem.problem import Problem

# Policy iteration takes about as long as this many more steps, or cycles if that is more.
WORTHWHILE_STEPS = 400
WORTHWHILE_CYCLES = 30


class _State(NamedTuple):
    cycles: Array
    found: Estimate


def converge(model: Model, value: Array, goal: Goal, cycles: int) -> Estimate:
    """Up to so many cycles. A compiled program runs this whole."""

    def again(state: _State) -> _State:
        before = state.found.value
        after = cycle(model, before)
        change = after - before
        return _State(state.cycles + 1, estimate(model, after, least_in_regime(change), most_in_regime(change)))

    def going(state: _State) -> Array:
        return (state.cycles < cycles) & ((state.cycles == 0) | ~goal.is_met(model, state.found).all())

    zeros = namespace(value).zeros(value.shape[:2], value.dtype)
    first = Estimate(value=value, low=zeros[:1], high=zeros[:1], least_change=zeros, most_change=zeros)
    return while_loop(going, again, _State(0, first), value).found


def over_horizon(model: Model, end: Array) -> Array:
    return model.objective.at_start(cycle(model, end))[None]


def passing_cycles(problem: Problem, grid: Grid) -> int:
    """About how many cycles demand takes to run the whole grid down. Until then, progress says little."""
    per_cycle = max(problem.demand.mean.mean(0).min() * problem.periods / grid.crew, 1)
    return int(grid.size / per_cycle) + 2


def first_guess(problem: Problem, grid: Grid) -> np.ndarray:
    """Each unit short of a period's mean demand costs what one below the grid does."""
    slope = floor_slopes(problem)[0]
    short = np.maximum(problem.demand.mean[: problem.regimes, :, None, None] - grid.crew * grid.stock, 0)
    return np.broadcast_to(slope[: problem.regimes, :, None, None] * short, shape_of(problem, grid)).copy()


def iterate(
    problem: Problem, grid: Grid, value: np.ndarray | None, goal: Goal, options: Options, model: Model | None = None
) -> Estimate:
    """By default the finder's model, from this f if there is one. Policy iteration finishes a scenario that is slow."""
    model = model or lay_out(problem, grid, floor_slopes(problem)[1])
    changes = np.zeros((problem.regimes, len(problem)))
    if problem.horizon:
        end = end_value(problem, grid)
        cost = options.launcher(over_horizon, model, (end,))
        return Estimate(value=end, low=cost, high=cost, least_change=changes, most_change=changes)

    value = first_guess(problem, grid) if value is None else value.copy()
    unknown = np.full((1, len(problem)), np.inf)
    found = Estimate(value=value, low=-unknown, high=unknown, least_change=changes, most_change=changes + np.inf)
    slow = stock_is_stuck(problem).copy()
    rows = np.flatnonzero(~slow)
    transient = passing_cycles(problem, grid)
    worthwhile = max(WORTHWHILE_STEPS / problem.periods, WORTHWHILE_CYCLES)
    launcher = options.launcher
    done = 0
    while len(rows):
        own_model, own_goal, before = scenarios_of((model, goal, found), rows)
        width_before = before.width(own_model)
        cycles = launcher.cycles(len(rows))
        latest = launcher(converge, own_model, (before.value, own_goal), cycles)
        for column, entries in zip(found, latest, strict=True):
            column[:, rows] = entries
        done += cycles
        width = latest.width(own_model)
        shrinking = np.divide(width, width_before, out=np.zeros(width.shape), where=width > 0).clip(0, 1)
        unmet = ~own_goal.is_met(own_model, latest)[0]
        is_slow = (width * shrinking ** (worthwhile / cycles) > own_goal.width(own_model, latest))[0]
        is_slow &= done > transient
        slow[rows[unmet & is_slow]] = True
        rows = rows[unmet & ~is_slow]
    for row in np.argwhere(slow):
        finished = policy_iteration.finish(problem.take(row), grid, *scenarios_of((model, found.value, goal), row))
        for column, entries in zip(found, finished, strict=True):
            column[:, row] = entries
    return found
