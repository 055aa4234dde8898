"""Solves one finite model for a batch, a cycle to a launch, dropping each case as soon as its bracket is narrow enough.

Any f gives a true bracket (see `engine.bellman`). So a compiled batch first approaches f in float32, and the cases
that are slow to converge can be finished by policy iteration.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxwf.engine import bellman
from jaxwf.engine.arrays import Relaxed
from jaxwf.runtime.chunks import scenarios_of
from jaxwf.solver import edges
from jaxwf.solver.batch import Batch

# Of value iteration: about what policy iteration would cost instead. That takes one case at a time.
STEPS_ALONE, MOST_STEPS, FEWEST_CYCLES = 80, 320, 12
TRANSIENT_STEPS = 24  # before this many, stock may still be running down, and progress says little about what is left
FLOAT32_NOISE = 8  # times the rounding of f: a bracket this narrow gets no narrower


class Solution(NamedTuple):
    """The last bracket of the finite model's cost."""

    low: np.ndarray
    high: np.ndarray
    value: np.ndarray  # f at the start of a cycle, up to a constant
    hiring: np.ndarray  # the highest hiring level
    slow: np.ndarray  # whether value iteration was too slow to finish

    @property
    def middle(self) -> np.ndarray:
        return (self.low + self.high) / 2


Wanted = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""From some cases of the batch and their `low` and `high` so far, to the width of bracket that is narrow enough."""


def over_horizon(batch: Batch, relaxed: Relaxed, precision: str) -> Solution:
    cases = batch.cases
    plant, cuts, future = batch.inputs(relaxed, np.zeros((batch.grid.size, len(batch))))
    hiring = np.zeros(len(batch), int)
    for first in reversed(range(0, cases.horizon.max(), cases.periods)):
        rows = np.flatnonzero(cases.horizon > first)
        inputs = scenarios_of((plant, cuts, future, cases.horizon - first), rows)
        (future.value[:, rows], future.slope[rows]), level = batch.launch(bellman.cycle, inputs, (batch.grid.fast,), precision)
        hiring[rows] = np.maximum(hiring[rows], level)
    at_start = batch.start, np.arange(len(batch))
    rounded = future.value.astype(precision if batch.launch.compiled else float)
    cost, slack = future.value[at_start], cases.horizon * bellman.rounding(batch.market, plant, rounded)[at_start]
    return Solution(np.maximum(cost - slack, 0), cost + slack, future.value, hiring, np.zeros(len(batch), bool))


class _Iteration:
    def __init__(self, batch: Batch, relaxed: Relaxed, value: np.ndarray, highest: np.ndarray, wanted: Wanted) -> None:
        self.batch, self.wanted, self.scale = batch, wanted, batch.cases.cost_per_rate
        plant, cuts, future = batch.inputs(relaxed, value)
        self.inputs = plant, cuts, future, batch.start, highest, batch.cases.leak
        hiring = -batch.cases.permanent - batch.cases.contracted
        self.solution = Solution(np.zeros(len(batch)), np.full(len(batch), np.inf), future.value, hiring, np.ones(len(batch), bool))
        self.width = np.full(len(batch), np.inf)
        self.most_cycles = max(min(STEPS_ALONE * len(batch), MOST_STEPS) // batch.cases.periods, FEWEST_CYCLES)
        self.can_be_capped = future.slope < edges.UNLIMITED

    def cycle(self, rows: np.ndarray, precision: str, eager: bool = False) -> tuple[np.ndarray, ...]:
        """One more cycle. Returns the cases in the order taken, their brackets, and how much those shrank."""
        batch, solution = self.batch, self.solution
        rows = rows[np.argsort(-solution.hiring[rows], kind="stable")]  # neighbours then skip the same bands
        arguments = bellman.bracket, scenarios_of(self.inputs, rows), (batch.grid.fast,)
        found, solution.hiring[rows] = batch.launch.in_numpy(*arguments) if eager else batch.launch(*arguments, precision)
        solution.value[:, rows] = found.value
        low, high = np.maximum(found.low, 0) * self.scale[rows], found.high * self.scale[rows]
        shrinking = np.divide(high - low, self.width[rows], out=np.zeros(len(rows)), where=self.width[rows] > 0)
        self.width[rows] = high - low
        return rows, low, high, shrinking

    def approach(self, rows: np.ndarray) -> None:
        """Iterates in float32 until one more cycle should be enough, or float32 gets no nearer."""
        for done in range(self.most_cycles):
            if not len(rows):
                break
            rows, low, high, shrinking = self.cycle(rows, "float32")
            rounding = bellman.ROUNDING * self.batch.cases.periods * np.finfo(np.float32).eps
            noise = rounding * (self.solution.value[:, rows].max(0) * self.scale[rows] + high)
            foreseen = (high - low) * np.where(shrinking > 0, np.minimum(2 * shrinking, 1), 1)
            if done * self.batch.cases.periods >= TRANSIENT_STEPS:
                noise = np.where(shrinking > 0.7, np.inf, noise)
            rows = rows[(foreseen > self.wanted(rows, low, high, False)) & (high - low > noise * np.where(shrinking > 0.7, FLOAT32_NOISE, 1))]

    def narrow(self, rows: np.ndarray, precision: str, eager: bool = False) -> np.ndarray:
        """Iterates until the brackets are narrow enough. Returns the cases for which that would take too long."""
        solution, slow = self.solution, [rows[:0]]
        for done in range(1, self.most_cycles + 1):
            if not len(rows):
                break
            rows, low, high, shrinking = self.cycle(rows, precision, eager)
            solution.low[rows], solution.high[rows] = low, high
            wanted = self.wanted(rows, low, high, True)
            going, foreseen = high - low > wanted, (high - low) * shrinking.clip(0, 1) ** (self.most_cycles - done)
            hopeless = (foreseen > wanted) & (done * self.batch.cases.periods >= TRANSIENT_STEPS) & (done > 3)
            slow.append(rows[going & hopeless])
            rows = rows[going & ~hopeless]
        return np.concatenate([*slow, rows])


def for_ever(
    batch: Batch, relaxed: Relaxed, near: Solution | None, highest: np.ndarray, wanted: Wanted, precision: str
) -> Solution:
    """Iterates from the solution of a model that is `near` this one, if there is any. What was slow there is left."""
    iteration = _Iteration(batch, relaxed, near.value if near else batch.first_guess(), highest, wanted)
    rows = tried = np.flatnonzero(iteration.can_be_capped & ~(near.slow if near else np.False_))
    if batch.launch.compiled and precision == "float64" and not near:
        iteration.approach(rows)
    rows = iteration.narrow(rows, precision)
    if batch.launch.compiled and precision == "float32":
        rows = iteration.narrow(rows, "float64", eager=True)
    iteration.solution.slow[np.setdiff1d(tried, rows)] = False
    return iteration.solution
