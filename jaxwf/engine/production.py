"""The best production with η workers present:  φ(η|x) = min(G(x), setup + min G(x ... x + η)), before overtime.

Making y − x units at c each is split into c·y, which is part of G, and −c·x, which the step adds at its end.

φ comes in two forms. Each holds a `curve` along which labour moves, and `settle` turns a cost along that curve back
into a cost by stock.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from jaxwf.engine.backend import Array, counting, first_least, namespace, pick, running_min, windows
from jaxwf.engine.curve import Curve, Offer, Purchase


def with_overtime(cost: Curve, overtime: Offer | None, tie: Array | float | None) -> Purchase:
    return Purchase(cost, None) if overtime is None else cost.buying(overtime, tie)


class TowardTarget(NamedTuple):
    """Everyone works until stock reaches the *target*, which minimises G. One curve over x + η then holds φ.

    That is exact if G falls to its minimum and then rises, and no setup hangs on who comes. Otherwise it is the cost of
    a policy that the plant could follow.
    """

    curve: Curve
    idle: Array  # G(x), the cost of making nothing
    extra: Array  # what producing costs beyond the curve: the setup, and any rise of G past its minimum
    target: Array
    overtime: Array | None  # by position, if the choices were asked for

    @classmethod
    def of(cls, cost: Curve, setup: Array, overtime: Offer | None, tie: Array | float | None = None) -> TowardTarget:
        xp = namespace(cost.values)
        target = first_least(cost.values, tie)
        least = pick(cost.values, target)
        below = counting(cost.size) < target
        curve, hours = with_overtime(Curve(xp.where(below, cost.values, least), cost.fall), overtime, tie)
        extra = setup + xp.where(below, 0, cost.values - least)
        return cls(curve=curve, idle=cost.values, extra=extra, target=target, overtime=hours)

    @property
    def starts(self) -> int:
        """How many positions of the curve the plant may start from."""
        return self.curve.size

    def settle(self, cost: Array) -> Array:
        return namespace(cost).minimum(self.idle, cost + self.extra)

    def regret(self, cost: Array) -> Array:
        """How much more it costs to produce, at this cost along the curve, than to stay idle."""
        return namespace(cost).maximum(cost + self.extra - self.idle, 0)

    def by_stock(self, choice: Array) -> Array:
        return choice

    def request_level(self, paid: Curve) -> Array:
        """The position at which temps stop paying, from a curve that includes their wages."""
        return first_least(paid.values)

    def made(self, stock: Array, present: Array, tie: Array | float) -> Array:
        """The steps to make at these stocks, with so many steps of workers present at each."""
        xp = namespace(self.idle)
        position = xp.minimum(stock + present, self.target)
        level = position if self.overtime is None else xp.minimum(position + pick(self.overtime, position), self.target)
        pays = pick(self.curve.values, position) + pick(self.extra, stock) < pick(self.idle, stock) - tie
        return xp.where(pays, xp.maximum(level - stock, 0), 0)


class Tabulated(NamedTuple):
    """Assumes nothing. Each stock has its own curve over η, along a new first axis."""

    curve: Curve
    idle: Array
    regular: Array  # φ without overtime
    overtime: Array | None  # the steps that are bought, if the choices were asked for
    line: Array | None

    @classmethod
    def of(
        cls,
        cost: Curve,
        setup: Array,
        overtime: Offer | None,
        width: int,
        tie: Array | float | None = None,
        line: Array | None = None,
        relaxed: Callable[[Curve], Curve] | None = None,
    ) -> Tabulated:
        """For η < width, which must leave room for the overtime. No more than `line` steps can be made."""
        xp = namespace(cost.values)
        producing = Curve(cost.values + setup, cost.fall)
        by_made = xp.moveaxis(windows(producing.extended(width - 1), width), -2, 0)
        fall = cost.fall
        if line is not None:
            by_made = xp.where(counting(width) <= line, by_made, pick(by_made, xp.minimum(line, width - 1.0)))
            fall = None if fall is None else fall * (line >= width)
        idle = xp.moveaxis(cost.values, -1, 0)[..., None]
        regular = Curve(running_min(xp.minimum(by_made, idle)), fall)
        if relaxed is not None:
            regular = relaxed(regular)
        curve, hours = with_overtime(regular, overtime, tie)
        return cls(curve=curve, idle=cost.values, regular=regular.values, overtime=hours, line=line)

    @property
    def starts(self) -> int:
        return 1

    def settle(self, cost: Array) -> Array:
        return self.by_stock(cost)

    def regret(self, cost: Array) -> float:
        """None: the table decides once it is known who came."""
        return 0.0

    def by_stock(self, choice: Array) -> Array:
        return namespace(choice).moveaxis(choice[..., 0], 0, -1)

    def request_level(self, paid: Curve) -> Array:
        """Every stock counts as one worker short, so one band lists the requests of all."""
        return namespace(paid.values).ones((1, 1), "int32")

    def made_table(self, tie: Array | float) -> Array:
        """[stock, staff, η]: the least production that attains φ."""
        xp = namespace(self.curve.values)
        phi = self.regular
        before = xp.concatenate([xp.moveaxis(self.idle, -1, 0)[..., None], phi[..., :-1]], axis=-1)
        made = -running_min(xp.where(before - phi > tie, -counting(self.curve.size), 0))
        if self.line is not None:
            made = xp.minimum(made, self.line)
        return made if self.overtime is None else pick(made, counting(self.curve.size) + self.overtime)


Production = TowardTarget | Tabulated
