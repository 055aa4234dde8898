"""The forward step: the exact distribution of the state under a policy, period by period.

A distribution is an array [..., regime, scenario, staff, stock], like f. In a period the staff changes, the plant
produces, and then demand, attrition and the next regime come.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from jaxwf.engine.backend import UNLIMITED, Array, between_steps, deposit, pick
from jaxwf.engine.bellman import Model, Tables, staff_blocks, unroll
from jaxwf.engine.policy import StagePolicy, best_policy
from jaxwf.engine.trees import in_stage, staffs_of

NEGLIGIBLE_MASS = 1e-15  # levels of staff with less than this in all are lost in rounding, so no policy is worked out
UNDERFLOWING = 1e-100  # a smaller chance is taken as 0: subnormal numbers would slow every product down
KEPT_NUMBERS = 4e7  # in the stage policies that are kept, about 300 MB; any further ones are worked out on each use
CURVE_ARRAYS = 16  # that a `CurvePolicy` holds, each as large as f


class Decisions(Protocol):
    """A policy, stage by stage."""

    def new_staff(self, stage: int) -> Array:
        """[scenario, staff, stock]: the staff to change to."""

    def at_staffs(self, stage: int, block: slice) -> StagePolicy:
        """What is done with these levels of staff, once they are employed."""


class BestDecisions:
    """Those that attain the Bellman step from this f. Costs within `tie` are equal."""

    def __init__(self, model: Model, value: Array, tie: Array) -> None:
        self.model = model
        self.tables: Tables = unroll(model, value)
        self.tie = tie.reshape(-1, 1, 1)

    def new_staff(self, stage: int) -> Array:
        return in_stage(self.model.stages.staff, stage).choose(self.tables.kept[stage], self.tie)

    def at_staffs(self, stage: int, block: slice) -> StagePolicy:
        inputs = staffs_of(in_stage(self.model.stages, stage), block)
        return best_policy(inputs, self.tables.cost[stage][:, block], self.tie)


class Flow(NamedTuple):
    """Distributions [..., stage, scenario, staff, stock]. Each includes the chance of its stage's regime."""

    opening: Array
    before: Array  # production, and after the staff has changed
    after: Array
    closing: Array  # by regime, at the start of the period after the last


class Policy:
    """Some decisions in a model. It keeps what it works out."""

    def __init__(self, model: Model, decisions: Decisions, shape: tuple[int, ...]) -> None:
        """`shape` is that of f."""
        self.model = model
        self.decisions = decisions
        self.regimes, _, self.levels, _ = shape
        self.blocks = staff_blocks(model.stages, np.broadcast_to(0.0, shape[1:]))
        self._staff: dict[int, Array] = {}
        self._kept: dict[tuple[int, int], StagePolicy] = {}
        self._room = KEPT_NUMBERS

    def new_staff(self, stage: int) -> Array:
        if stage not in self._staff:
            self._staff[stage] = self.decisions.new_staff(stage)
        return self._staff[stage]

    def at_staffs(self, stage: int, block: slice) -> StagePolicy:
        if (found := self._kept.get((stage, block.start))) is None:
            found = self.decisions.at_staffs(stage, block)
            self._room -= getattr(found, "matrix", np.empty(0)).size + CURVE_ARRAYS * found.orders.called.size
            if self._room > 0:
                self._kept[stage, block.start] = found
        return found

    def overshoot(self, stage: int) -> Array:
        """By stock after production: how far below the grid the stage is expected to end."""
        return in_stage(self.model.stages.stock.demand, stage).overshoot

    def block_of(self, staff: int) -> slice:
        return next(block for block in self.blocks if staff < block.stop)

    def employed(self, stage: int, mass: Array) -> Iterator[tuple[slice, StagePolicy]]:
        """The blocks of staff levels that hold some of this mass."""
        for block in self.blocks:
            if len(self.blocks) == 1 or abs(mass[..., block, :]).sum() > NEGLIGIBLE_MASS:
                yield block, self.at_staffs(stage, block)

    def _through_hiring(self, stage: int, mass: Array) -> Array:
        if self.levels == 1:
            return mass
        return deposit(mass.swapaxes(-1, -2), self.new_staff(stage).swapaxes(-1, -2), self.levels).swapaxes(-1, -2)

    def push(self, period: int, opening: Array) -> Flow:
        """One period."""
        between_steps.get()()
        before, after, closing = np.zeros((3, *opening.shape))
        for regime in range(self.regimes):
            stage = period * self.regimes + regime
            stock, staff = in_stage((self.model.stages.stock, self.model.stages.staff), stage)
            own = ..., regime, slice(None), slice(None), slice(None)
            before[own] = self._through_hiring(stage, opening[own])
            left = np.zeros(before[own].shape)
            for block, production in self.employed(stage, before[own]):
                after[own][..., block, :] = production.push(before[own][..., block, :])
                left[..., block, :] = stock.push(after[own][..., block, :])
            closing[own] = staff.push(left)
        closing = self.model.regimes.push(np.where(abs(closing) < UNDERFLOWING, 0, closing))
        return Flow(opening=opening, before=before, after=after, closing=closing)

    def push_cycle(self, mass: Array) -> Array:
        for period in range(self.model.periods):
            mass = self.push(period, mass).closing
        return mass

    def follow(self, opening: Array, entering: Array | float = 0) -> Flow:
        """A whole cycle or horizon. The mass `entering` is added at the start of every period."""
        periods = []
        for period in range(self.model.periods):
            periods.append(self.push(period, opening + entering))
            opening = periods[-1].closing
        *by_stage, _ = zip(*periods, strict=True)
        first, before, after = (np.concatenate(tables, axis=-4) for tables in by_stage)
        return Flow(opening=first, before=before, after=after, closing=opening)

    def pull_cycle(self, values: Array) -> Array:
        """The transpose of `push_cycle`: the mean of some values a cycle later."""
        for period in reversed(range(self.model.periods)):
            between_steps.get()()
            ahead = self.model.regimes.average(values)
            by_regime = np.moveaxis(ahead, -4, 0)
            stages = range(period * self.regimes, (period + 1) * self.regimes)
            values = np.stack(list(map(self._pull, stages, by_regime)), axis=-4)
        return values

    def _pull(self, stage: int, values: Array) -> Array:
        stock, staff = in_stage((self.model.stages.stock, self.model.stages.staff), stage)
        after = stock.average(staff.average(values))
        kept = np.concatenate([self.at_staffs(stage, own).pull(after[..., own, :]) for own in self.blocks], axis=-2)
        if self.levels == 1:
            return kept
        return pick(kept.swapaxes(-1, -2), self.new_staff(stage).swapaxes(-1, -2)).swapaxes(-1, -2)

    def reached(self, start: Array) -> Array:
        """Marks the states that the policy can come to at the start of a cycle, from those with some mass."""
        found = start > 0
        while True:
            further = found | (self.push_cycle(UNLIMITED * found) > 0)  # so that no chance is negligible
            if (further == found).all():
                return found
            found = further
