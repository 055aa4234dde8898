"""A cost as a function of *position*: the stock that the plant would have if every worker counted so far made a unit.

Labour acts on such a curve in only two ways. Workers who come by chance average it, and workers who can be bought at a
wage take a minimum along it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import (
    UNLIMITED,
    Array,
    correlate,
    counting,
    fold,
    largest,
    namespace,
    padded,
    running_min,
    shifted,
    span,
)


class Turnout(NamedTuple):
    """The law of how many workers come."""

    fewest: Array  # [staff, 1]
    chances: Array  # [staff, k] of that many and k more; None if the number is certain

    @classmethod
    def of(cls, law: np.ndarray, first: int = 0) -> Turnout:
        """From the chances of `first` workers and more, without their leading and trailing zeros."""
        fewest = (law > 0).argmax(-1, keepdims=True)
        most = law.shape[-1] - 1 - (law[..., ::-1] > 0).argmax(-1, keepdims=True)
        return cls(first + fewest, span(law, fewest, int((most - fewest).max()) + 1, zeros=True))

    @property
    def spread(self) -> int:
        return 0 if self.chances is None else self.chances.shape[-1] - 1

    def push(self, mass: Array) -> Array:
        """The distribution of the position once they have come. The last position stands for all beyond it."""
        size = mass.shape[-1]
        if self.chances is not None:
            mass = correlate(padded(mass, self.spread, self.spread, zeros=True), self.chances[..., ::-1])
        return shifted(mass, self.fewest, size)


class Offer(NamedTuple):
    """Any number of workers up to a limit, who all come. They are counted in the steps that they make."""

    wage: Array
    limit: Array | None  # None for no limit
    most: int | None = None  # no limit is higher; JAX can differentiate through the purchase only if it is given
    part: Array | None = None  # the share of one more step that the limit allows
    worker: Array | None = None  # the steps that are bought together, if one worker may make more than one

    @property
    def largest(self) -> int:
        """In NumPy: whole steps that hold any purchase, if there is a limit."""
        assert self.limit is not None
        return int(self.limit.max()) + (self.part is not None)


class Purchase(NamedTuple):
    cost: Curve
    amount: Array | None  # by position: the least that attains the cost, if that was asked for


class Curve(NamedTuple):
    values: Array  # [..., staff, position]
    fall: Array | None = None  # for each position beyond the last; None if the curve is flat there

    @property
    def size(self) -> int:
        return self.values.shape[-1]

    def span(self, start: Array, count: int) -> Array:
        """The values at `count` positions from `start` on."""
        if self.fall is None:
            return span(self.values, start, count)
        if namespace(self.values, start) is np:  # it can look how far the curve must go on, and work out only that
            return span(self.extended(max(int(start.max()) + count - self.size, 0)), start, count)
        beyond = namespace(self.values).maximum(start + counting(count) - (self.size - 1), 0)
        return span(self.values, start, count) - self.fall * beyond

    def extended(self, count: int) -> Array:
        """The values, and so many beyond the last position."""
        if self.fall is None or not count:
            return padded(self.values, 0, count)
        xp = namespace(self.values)
        beyond = self.values[..., -1:] - self.fall * (1 + counting(count))
        return xp.concatenate([xp.broadcast_to(self.values, (*beyond.shape[:-1], self.size)), beyond], axis=-1)

    def paying(self, wage: Array) -> Curve:
        """With this wage added for each position."""
        return Curve(self.values + wage * counting(self.size), -wage if self.fall is None else self.fall - wage)

    def after(self, turnout: Turnout) -> Curve:
        """p ↦ E curve(p + the workers who come)."""
        values = self.span(turnout.fewest, self.size + turnout.spread)
        return Curve(values if turnout.chances is None else correlate(values, turnout.chances), self.fall)

    def buying(self, offer: Offer, tie: Array | float | None = None) -> Purchase:
        """p ↦ the least of curve(p + k) + wage · k over the k on offer. Given a `tie`, it also says which k."""
        if offer.limit is None:
            return self._without_limit(offer.wage, tie)
        if offer.part is None:
            return self._up_to_limit(offer, tie)
        xp = namespace(self.values, offer.part)
        cost, amount = self._up_to_limit(offer, tie)
        ends = self.span(offer.limit, self.size + 1)
        everyone = offer.limit + offer.part
        with_everyone = ends[..., :-1] + offer.part * (ends[..., 1:] - ends[..., :-1]) + offer.wage * everyone
        if amount is not None:
            amount = xp.where(with_everyone < cost.values - tie, everyone, amount)
        return Purchase(Curve(xp.minimum(cost.values, with_everyone), self.fall), amount)

    def _without_limit(self, wage: Array, tie: Array | float | None) -> Purchase:
        """The wage must be at least the fall, or there is no least cost."""
        positions = counting(self.size)
        paid = self.values + wage * positions
        least = running_min(paid, reverse=True)
        cost = Curve(least - wage * positions, self.fall)
        if tie is None:
            return Purchase(cost, None)
        stops = namespace(paid).where(paid <= least + tie, positions, self.size)
        return Purchase(cost, running_min(stops, reverse=True) - positions)

    def _up_to_limit(self, offer: Offer, tie: Array | float | None) -> Purchase:
        """The limit is split into lots of 1, 2, 4, ... workers and a rest. Any number is a sum of some of the lots."""
        xp = namespace(self.values, offer.wage)

        def in_steps(workers: Array | int) -> Array | int:
            return workers if offer.worker is None else xp.rint(offer.worker * workers)

        def with_lot(power: Array | int, state: tuple) -> tuple:
            values, amount, left = state
            lot = xp.minimum(left, in_steps((2 << power) - 1) - in_steps((1 << power) - 1)).astype(left.dtype)
            bought = Curve(values, self.fall).span(lot, self.size) + offer.wage * lot
            if amount is not None:
                amount = xp.where(bought < values - tie, span(amount, lot, self.size) + lot, amount)
            return xp.minimum(values, bought), amount, left - lot

        values = self.values
        if xp is not np:  # a compiled loop keeps its shapes
            values = xp.broadcast_to(
                values, np.broadcast_shapes(values.shape, xp.shape(offer.wage), xp.shape(offer.limit))
            )
        workers = offer.limit if offer.worker is None else xp.ceil(offer.limit / offer.worker)
        lots = xp.frexp(1.0 * largest(workers))[1] if offer.most is None else offer.most.bit_length()
        none = None if tie is None else xp.zeros(values.shape, np.int32)
        values, amount, _ = fold(with_lot, (values, none, offer.limit), lots, like=values)
        return Purchase(Curve(values, self.fall), amount)


def barred(allowed: Array, cost: Array) -> Array:
    return namespace(allowed, cost).where(allowed, cost, UNLIMITED)
