"""Value iteration for a batch: a cycle to a launch, dropping each case as soon as its bracket is narrow enough.

Any f gives a true bracket (see `engine.bellman`), so a compiled batch first approaches f in float32.
"""

from typing import NamedTuple

import numpy as np

from jaxwf.engine import bellman
from jaxwf.engine.arrays import Relaxed
from jaxwf.engine.memory import States
from jaxwf.runtime.chunks import scenarios_of
from jaxwf.solver import salvage
from jaxwf.solver.batch import Batch
from jaxwf.solver.cases import UNLIMITED
from jaxwf.solver.solution import Goal, Solution
from jaxwf.solver.staff_correction import StaffCorrection

# The steps that are worth taking: about what policy iteration would cost instead, which takes one case at a time.
STEPS_PER_CASE, MOST_STEPS, FEWEST_CYCLES = 80, 320, 12
# Until then stock may still be running down, and progress says little about how much is left.
TRANSIENT_STEPS, TRANSIENT_CYCLES = 24, 4
USUAL_SIZE, MOST_PATIENCE = 192, 3  # on a wider grid, both take up to so many times as many steps
STALLING = 0.7  # a bracket that shrinks less than to this share in a cycle is no longer worth a cycle in float32
BLURRED = 15  # the allowance for rounding is about this many times what it does to a bracket
GAINING = 0.5  # as the start is forgotten, a cycle shrinks the bracket to about this share of what the last did
STAFFING_CYCLES = 40  # a staff is slow to be forgotten, and policy iteration is slow over its many states
FURTHEST_LEAP = 5  # times the last cycle's move: the policy, and with it the rate of fading, changes on the way
PLAIN_CYCLES = 3  # most cases need no more, and until then the policy changes too much to extrapolate


def over_horizon(batch: Batch, relaxed: Relaxed, precision: str) -> Solution:
    cases, count = batch.cases, len(batch)
    plant, cuts, future = batch.inputs(relaxed)
    hiring = np.zeros(count, int)
    for first in reversed(range(0, cases.horizon.max(), cases.periods)):
        rows = np.flatnonzero(cases.horizon > first)
        inputs = scenarios_of((plant, cuts, future, cases.horizon - first), rows)
        earlier, level = batch.launch(bellman.cycle, inputs, (batch.grid.fast,), precision)
        for table, part in zip(future, earlier, strict=True):
            table[:, rows] = part
        hiring[rows] = np.maximum(hiring[rows], level)
    states = States(batch.market, plant, cuts)
    cost, size = states.at_start(future.value, batch.start), abs(future.value)
    size += 0 if plant.costs.salvage is None else plant.costs.salvage[0] * batch.grid.size  # which may cancel a cost
    slack = cases.horizon * states.at_start(bellman.rounding(states, size.astype(precision)), batch.start)
    low = np.maximum(cost - slack, cases.least_cost)
    if relaxed.ceiling and plant.costs.salvage is not None:
        low = np.where(salvage.ceiling_holds(cases, batch.grid), low, cases.least_cost)
    return Solution(low, cost + slack, future.value, hiring, np.zeros(count, bool))


class _Progress(NamedTuple):
    """Of the cases in one cycle."""

    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray
    shrinking: np.ndarray  # the bracket over the one before, or 0 if there was none


class _Extrapolation:
    """Anderson's (1965) mix of the last two cycles, which takes out the part of the error that fades most slowly."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.results, self.changes = np.full((2, *shape), np.nan)

    def __call__(self, rows: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        change = after - before
        change -= change.mean(0)
        moved, turn = after - self.results[:, rows], self.changes[:, rows] - change
        self.results[:, rows], self.changes[:, rows] = after, change
        square = (turn * turn).sum(0)
        weight = np.divide((turn * change).sum(0), square, out=np.zeros(len(rows)), where=square > 0)
        return np.where(weight > 0, after + np.minimum(weight, FURTHEST_LEAP) * moved, after)


class _Iteration:
    def __init__(self, batch: Batch, relaxed: Relaxed, value: np.ndarray, highest: np.ndarray, goal: Goal) -> None:
        cases, count = batch.cases, len(batch)
        plant, cuts, future = batch.inputs(relaxed, value)
        if plant.regimes and goal.everywhere:  # the cost may give a regime no weight, but its policy is needed
            plant.regimes.caution[:] = 1 / cases.regimes
        self.batch, self.goal, self.inputs = batch, goal, (plant, cuts, future, batch.start, highest, cases.leak)
        hiring = -cases.permanent - cases.contracted  # right up to a constant, which is enough to sort by
        self.solution = Solution(np.zeros(count), np.full(count, np.inf), future.value, hiring, np.ones(count, bool))
        self.width, self.has_cap = np.full(count, np.inf), future.slope.max(0) < UNLIMITED / 2
        self.first_listed, self.supply = cuts.first_listed.mean(0), cases.laws.parts[1][1][cases.law]
        patience = np.clip(batch.grid.size / USUAL_SIZE, 1, MOST_PATIENCE)
        self.most_cycles = int(max(min(STEPS_PER_CASE * count, MOST_STEPS) * patience // cases.periods, FEWEST_CYCLES))
        self.transient = int(max(TRANSIENT_STEPS * patience // cases.periods, TRANSIENT_CYCLES))
        if cases.staffing:
            self.most_cycles = self.transient = STAFFING_CYCLES
            self.corrections = [StaffCorrection(batch[[row]]) for row in range(count)]

    def cycle(self, rows: np.ndarray, precision: str, in_numpy: bool = False) -> _Progress:
        batch, solution = self.batch, self.solution
        # Neighbours then share a supply law and skip the same bands.
        rows = rows[np.lexsort([self.first_listed[rows] - solution.hiring[rows], self.supply[rows]])]
        arguments = bellman.bracket, scenarios_of(self.inputs, rows), (batch.grid.fast,)
        found, hiring = batch.launch.in_numpy(*arguments) if in_numpy else batch.launch(*arguments, precision)
        for place, row in enumerate(rows if found.tables else ()):
            change = found.value[:, place] - solution.value[:, row]
            found.value[:, place] += self.corrections[row](change, scenarios_of(found.tables, place))
        solution.value[:, rows], solution.hiring[rows] = found.value, hiring
        low, high = np.maximum([found.low, found.high], 0) * batch.cases.cost_per_rate[rows]
        shrinking = np.divide(high - low, self.width[rows], out=np.zeros(len(rows)), where=self.width[rows] > 0)
        self.width[rows] = high - low
        return _Progress(rows, low, high, shrinking.clip(0, 1))

    def approach(self, rows: np.ndarray) -> None:
        """Iterates in float32 until one more cycle should be enough, or float32 gets no nearer."""
        cases, done, value = self.batch.cases, 0, self.solution.value
        extrapolated = _Extrapolation(value.shape)
        rounding = bellman.ROUNDING * cases.periods * np.finfo(np.float32).eps
        while len(rows) and (done := done + 1) <= self.most_cycles:
            before = value.copy() if done > PLAIN_CYCLES else None
            rows, low, high, shrinking = self.cycle(rows, "float32")
            noise = rounding * (value.max(0)[rows] * cases.cost_per_rate[rows] + high)
            wanted, shrinking = self.goal.width(rows, low, high), np.where(shrinking > 0, shrinking, 1 / GAINING)
            # What float32 has blurred takes a cycle in float64 to fade, and that cycle might as well count.
            foreseen = (high - low) * (GAINING * shrinking) ** np.where(noise > BLURRED * wanted, 2, 1)
            stalled = (high - low <= noise) | ((shrinking > STALLING) & (done > self.transient))
            rows = rows[(foreseen > wanted) & ~stalled]
            if before is not None:
                value[:, rows] = extrapolated(rows, before[:, rows], value[:, rows])

    def narrow(self, rows: np.ndarray, precision: str, in_numpy: bool = False) -> np.ndarray:
        """Iterates until the brackets are narrow enough. Returns the cases for which that would take too long."""
        slow, done = [rows[:0]], 0
        while len(rows) and (done := done + 1) <= self.most_cycles:
            rows, low, high, shrinking = self.cycle(rows, precision, in_numpy)
            self.solution.low[rows], self.solution.high[rows] = low, high
            self.goal.record(rows, low, high)
            wanted = self.goal.width(rows, low, high)
            too_slow = ((high - low) * shrinking ** (self.most_cycles - done) > wanted) & (done >= self.transient)
            slow.append(rows[too_slow])
            rows = rows[(high - low > wanted) & ~too_slow]
        return np.concatenate([*slow, rows])


def for_ever(
    batch: Batch, relaxed: Relaxed, near: Solution | None, highest: np.ndarray, goal: Goal, precision: str, rough: bool
) -> Solution:
    """Iterates from the solution of a model that is `near` this one, if there is any. What was slow there is left.

    A `rough` solve takes so few cycles that it is not worth compiling them in float32 as well.
    """
    iteration = _Iteration(batch, relaxed, near.value if near else batch.first_guess(), highest, goal)
    tried = np.flatnonzero(iteration.has_cap & ~(near.slow if near else np.False_))
    if batch.launch.compiled and precision == "float64" and not near and not rough and not batch.cases.staffing:
        iteration.approach(tried)
    slow = iteration.narrow(tried, precision)
    if precision == "float32":
        slow = iteration.narrow(slow, "float64", in_numpy=True)
    iteration.solution.slow[np.setdiff1d(tried, slow)] = False
    return iteration.solution
