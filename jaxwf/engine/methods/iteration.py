"""Relative value iteration. In the upper model it finds the plan, and in the lower model it proves it."""

from typing import NamedTuple

from jaxwf.engine.backend import Array, namespace
from jaxwf.engine.bellman import Model
from jaxwf.engine.bounds.bracket import Bracket, after_a_cycle
from jaxwf.engine.methods.method import Method

RULING_OUT = 0.2  # a cost above its cutoff is found to this share of the excess, as its bound rules out others too


class Goal(NamedTuple):
    """When a bracket is good enough. Each array is [1]."""

    tolerance: Array  # of its width, as a share of the cost
    negligible: Array  # a width that is always enough
    cutoff: Array  # a cost above this is of little interest
    threshold: (
        Array  # it is enough to know that the cost is above this, or below both this and the cutoff; NaN for none
    )

    def width(self, found: Bracket) -> Array:
        """The widest that this bracket may be."""
        precise = self.tolerance * abs(found.low) + self.negligible
        return namespace(precise).maximum(precise, RULING_OUT * (found.low - self.cutoff))

    def is_met(self, found: Bracket) -> Array:
        falls_short = found.high < namespace(found.high).minimum(self.threshold, self.cutoff)
        is_decided = (found.low >= self.threshold) | falls_short
        return is_decided | (found.width <= self.width(found))


class Patience(NamedTuple):
    """When to give a slow scenario up, in cycles. Each array is [1]."""

    transient: Array  # until which progress says little
    worthwhile: Array  # the most that may still be needed

    def is_spent(self, cycles: Array, before: Array, width: Array, wanted: Array) -> Array:
        """Whether a bracket that has just narrowed from `before` to `width` is too slow to reach the width wanted."""
        xp = namespace(width)
        shrinking = xp.minimum(width / xp.maximum(before, xp.finfo(width.dtype).tiny), 1)
        return (cycles > self.transient) & (width * shrinking**self.worthwhile > wanted)


class Task(NamedTuple):
    model: Model
    value: Array
    goal: Goal
    patience: Patience
    possible: Array | None = None  # marks the states that the plant can be in, if not all

    @property
    def numbers(self) -> int:
        return self.model.numbers


class State(NamedTuple):
    found: Bracket
    cycles: Array
    going: Array


class Iteration(Method[Task, State]):
    def init(self, task: Task) -> State:
        xp = namespace(task.value)
        unknown = xp.full_like(task.goal.tolerance, xp.inf)
        found = Bracket(value=task.value, low=-unknown, high=unknown, width=unknown)
        return State(found=found, cycles=xp.zeros(unknown.shape, "int32"), going=unknown > 0)

    def step(self, task: Task, state: State) -> State:
        found = after_a_cycle(task.model, state.found.value, task.possible)
        cycles = state.cycles + 1
        is_slow = task.patience.is_spent(cycles, state.found.width, found.width, task.goal.width(found))
        is_a_number = namespace(cycles).isfinite(found.width)
        return State(found=found, cycles=cycles, going=is_a_number & ~task.goal.is_met(found) & ~is_slow)

    def result(self, state: State) -> Bracket:
        return state.found
