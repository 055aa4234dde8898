"""The forward step: the exact distribution of the state under a policy, period by period.

A distribution is an array [..., regime, staff, stock], like f. In a period the staff changes, the plant
produces, and then demand, attrition and the next regime come. An early demand comes just before production.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from jaxwf.engine.backend import (
    UNLIMITED,
    Array,
    counting,
    deposit,
    map_arrays,
    may_hold_any,
    namespace,
    pick,
    row_of,
    scan,
)
from jaxwf.engine.bellman import Model, Tables, at_staffs, over_regimes, over_stages, staff_blocks, unroll
from jaxwf.engine.booking import BookingPolicy
from jaxwf.engine.choices import Choices, best_choices
from jaxwf.engine.curve import Curve
from jaxwf.engine.policy import CurvePolicy, TablePolicy, best_table
from jaxwf.engine.production import Tabulated
from jaxwf.engine.trees import in_stage
from jaxwf.model.clock import give_way

NEGLIGIBLE_MASS = 1e-15  # levels of staff with less than this in all are lost in rounding, so no policy is worked out
UNDERFLOWING = 1e-100  # a smaller chance is taken as 0: subnormal numbers would slow every product down
KEPT_NUMBERS = 4e7  # in the stage policies that are kept, about 300 MB; any further ones are worked out on each use
CURVE_ARRAYS = 16  # that a `CurvePolicy` holds, each as large as f

StagePolicy = CurvePolicy | TablePolicy | BookingPolicy


class Decisions(Protocol):
    """A policy, stage by stage."""

    def new_staff(self, stage: int) -> Array:
        """[staff, stock]: the staff to change to."""

    def at_staffs(self, stage: int, block: slice) -> StagePolicy:
        """What is done with these levels of staff, once they are employed."""


class BestDecisions:
    """Those that attain the Bellman step from this f. Costs within `tie` are equal.

    NumPy works them out for the stages and staffs that are asked for. A compiled program works them all out first.
    """

    def __init__(self, model: Model, value: Array, tie: Array) -> None:
        self.model = model
        self.tables: Tables = unroll(model, value)
        self.tie = tie[..., None, None]
        self._all = None
        if namespace(value) is not np:
            self._all = over_stages(
                model, lambda stage: (self.new_staff(stage), self._choices(stage, slice(None))), value
            )

    def new_staff(self, stage: int) -> Array:
        if self._all:
            return row_of(self._all[0], stage)
        return in_stage(self.model.stages.staff, stage).choose(self.tables.kept[stage], self.tie)

    def _choices(self, stage: int, block: slice) -> Choices:
        if self._all:
            return map_arrays(lambda table: row_of(table, stage), self._all[1])
        inputs, cost = at_staffs(in_stage(self.model.stages, stage), Curve(self.tables.cost[stage]), block)
        return best_choices(inputs, cost.values, self.tie)

    def at_staffs(self, stage: int, block: slice) -> StagePolicy:
        inputs = in_stage(self.model.stages, stage)
        labour = inputs.labour.at_staffs(block)
        choices = self._choices(stage, block)
        if inputs.books_ahead:
            return BookingPolicy.best(inputs._replace(labour=labour), choices, self.tie)
        if isinstance(choices.production, Tabulated):
            return best_table(labour, choices, self.tie)
        return CurvePolicy(labour, choices, self.tie, inputs.stock.whole)


class Flow(NamedTuple):
    """Distributions [..., stage, staff, stock]. Each includes the chance of its stage's regime."""

    opening: Array
    before: Array  # when workers are requested, which is after the staff has changed
    after: Array
    closing: Array  # by regime, at the start of the period after the last


class Policy:
    """Some decisions in a model. In NumPy it keeps what it works out."""

    def __init__(self, model: Model, decisions: Decisions) -> None:
        self.model = model
        self.decisions = decisions
        self.regimes = model.regimes.size
        self.levels = model.states[0]
        self.axis = model.regimes.axis
        self.is_early = model.stages.stock.early is not None
        self.demand_comes_first = self.is_early and not model.stages.books_ahead  # else the stage policy holds it
        scale = model.objective.scale
        self.blocks = staff_blocks(model.stages, (*scale.shape[1:], *model.states), like=scale)
        self._takes_all = len(self.blocks) == 1 and not model.has_opening  # else a stage or a staff may hold no mass
        self._staff: dict[int, Array] = {}
        self._kept: dict[tuple[int, int], StagePolicy] = {}
        self._room = KEPT_NUMBERS

    def new_staff(self, stage: int) -> Array:
        if namespace(stage) is not np:
            return self.decisions.new_staff(stage)
        if stage not in self._staff:
            self._staff[stage] = self.decisions.new_staff(stage)
        return self._staff[stage]

    def at_staffs(self, stage: int, block: slice) -> StagePolicy:
        if namespace(stage) is not np:
            return self.decisions.at_staffs(stage, block)
        if (found := self._kept.get((stage, block.start))) is None:
            found = self.decisions.at_staffs(stage, block)
            self._room -= getattr(found, "numbers", 0) + CURVE_ARRAYS * found.orders.called.size
            if self._room > 0:
                self._kept[stage, block.start] = found
        return found

    def fallen(self, stage: int, opening: Array, after: Array) -> Array:
        """How far the stage's demand is expected to take the stock below the grid, from two of its distributions."""
        overshoot = in_stage(self.model.stages.stock.demand, stage).overshoot
        return ((opening if self.is_early else after) * overshoot).sum((-2, -1))

    def still_owed(self, stage: int, opening: Array, below: int) -> Array:
        """In NumPy, with an early demand: the mean part of the opening backlog that production does not clear.

        The oldest orders are met first, so the rest of the closing backlog is of the stage's own demand.
        """
        stock = in_stage(self.model.stages.stock, stage)
        mass = self._through_hiring(stage, opening)
        size = mass.shape[-1]
        total = 0 * mass[..., 0, 0]
        for block, policy in self.employed(stage, mass[..., :below]):
            if isinstance(policy, BookingPolicy):
                total = total + policy.still_owed(mass[..., block, :], below)
                continue
            # A backlog is left if the stock ends below minus the demand. Those levels are the grid's first stocks.
            levels = counting(below + 1)[:, None, None, None]
            short = policy.pull(np.maximum(levels - counting(size), 0) + 0 * mass[0, ..., block, :])
            place = (counting(size) - levels[:-1] + below).clip(0, below)
            demand = stock.push(np.eye(below, size)[:, None, None])
            by_stock = (demand * np.take_along_axis(short, place, axis=0)).sum(-1)
            total = total + (mass[..., block, :below] * np.moveaxis(by_stock, 0, -1)).sum((-2, -1))
        return total

    def block_of(self, staff: int) -> slice:
        return next(block for block in self.blocks if staff < block.stop)

    def employed(self, stage: int, mass: Array) -> Iterator[tuple[slice, StagePolicy]]:
        """The blocks of staff levels that hold some of this mass."""
        for block in self.blocks:
            if self._takes_all or may_hold_any(mass[..., block, :], NEGLIGIBLE_MASS):
                yield block, self.at_staffs(stage, block)

    def _through_hiring(self, stage: int, mass: Array) -> Array:
        if self.levels == 1:
            return mass
        return deposit(mass.swapaxes(-1, -2), self.new_staff(stage).swapaxes(-1, -2), self.levels).swapaxes(-1, -2)

    def _through_stage(self, stage: int, opening: Array) -> tuple[Array, Array, Array]:
        """The distribution before and after production, and at the stage's end."""
        if self.model.has_opening and not may_hold_any(opening):
            return opening, opening, opening
        stock, staff = in_stage((self.model.stages.stock, self.model.stages.staff), stage)
        before = self._through_hiring(stage, opening)
        if self.demand_comes_first:
            before = stock.push(before)
        if len(self.blocks) == 1:
            after = self.at_staffs(stage, self.blocks[0]).push(before)
            return before, after, staff.push(stock.close(after))
        after, left = np.zeros((2, *before.shape))
        for block, production in self.employed(stage, before):
            after[..., block, :] = production.push(before[..., block, :])
            left[..., block, :] = stock.close(after[..., block, :])
        return before, after, staff.push(left)

    def push(self, period: int, opening: Array) -> Flow:
        """One period."""
        give_way()
        xp = namespace(opening)

        def in_regime(stage: int, regime: int) -> tuple[Array, Array, Array]:
            return self._through_stage(stage, xp.moveaxis(opening, self.axis, 0)[regime])

        before, after, closing = (
            xp.moveaxis(table, 0, self.axis) for table in over_regimes(self.model, period, in_regime, opening)
        )
        closing = self.model.regimes.push(xp.where(abs(closing) < UNDERFLOWING, 0, closing))
        return Flow(opening=opening, before=before, after=after, closing=closing)

    def push_cycle(self, mass: Array) -> Array:
        return scan(lambda mass, period: (self.push(period, mass).closing, None), mass, self.model.periods, mass)[0]

    def follow(self, opening: Array, entering: Array | float = 0) -> Flow:
        """A whole cycle or horizon. The mass `entering` is added at the start of every period."""

        def one_period(mass: Array, period: int) -> tuple[Array, tuple]:
            flow = self.push(period, mass + entering)
            return flow.closing, flow[:3]

        def by_stage(table: Array) -> Array:
            shape = *opening.shape[: self.axis], -1, *opening.shape[self.axis + 1 :]
            return namespace(table).moveaxis(table, 0, self.axis - 1).reshape(shape)

        closing, tables = scan(one_period, opening, self.model.periods, opening)
        first, before, after = map(by_stage, tables)
        return Flow(opening=first, before=before, after=after, closing=closing)

    def pull_cycle(self, values: Array) -> Array:
        """The transpose of `push_cycle`: the mean of some values a cycle later."""
        for period in reversed(range(self.model.periods)):
            give_way()
            ahead = self.model.regimes.average(values)
            by_regime = np.moveaxis(ahead, self.axis, 0)
            stages = range(period * self.regimes, (period + 1) * self.regimes)
            values = np.stack(list(map(self._pull, stages, by_regime)), axis=self.axis)
        return values

    def _pull(self, stage: int, values: Array) -> Array:
        stock, staff = in_stage((self.model.stages.stock, self.model.stages.staff), stage)
        after = stock.closing(staff.average(values))
        kept = np.concatenate([self.at_staffs(stage, own).pull(after[..., own, :]) for own in self.blocks], axis=-2)
        if self.demand_comes_first:
            kept = stock.average(kept)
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
