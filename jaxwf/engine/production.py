"""The best production with η workers present:  φ(η|x) = min(G(x), setup + min G(x + 1 … x + η)).

It comes in two forms with the same methods. `General` assumes nothing. `Unimodal` is the fast step: if there is no
setup cost and G falls to its minimum at ŷ and then rises, φ(η|x) = G(min(x + η, ŷ)) below ŷ, so one curve holds it.

Overtime turns either form's curve of G(y) into the least of G(y + k) + c_o · k over k ≤ K, and changes nothing else.

Workers are given as a count for each scenario or, with absences, as the law of that count.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, TypeVar

from jaxwf.engine.arrays import Market, Plant
from jaxwf.engine.backend import Array, correlate, counting, namespace, pick, running_min, stored, windows

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int


class Curve(NamedTuple):
    """A function of stock, which goes on above the grid in a straight line."""

    values: Float[Array, "stock scenario"]
    fall: Float[Array, " scenario"]  # per unit above the grid

    def between(self, start: int, stop: int) -> Array:
        size = len(self.values)
        if stop <= size:
            return self.values[start:stop]
        beyond = self.values[-1] - self.fall * (counting(stop - size) + 1)
        return stored(namespace(beyond).concatenate([self.values[start:], beyond[max(start - size, 0) :]]))

    def after(self, workers: Array) -> Curve:
        """x ↦ E values(x + workers)."""
        size = len(self.values)
        if workers.ndim == 2:
            return Curve(correlate(workers, self.between(0, size + len(workers) - 1)), self.fall)
        return self.moved(workers, size)

    def moved(self, by: Array, size: int) -> Curve:
        """x ↦ values(x + by) for x < size."""
        index = counting(size) + by
        beyond = namespace(index).maximum(index - (len(self.values) - 1), 0)
        return Curve(pick(self.values, index) - self.fall * beyond, self.fall)

    def table(self, rows: slice, count: int) -> Float[Array, "count row scenario"]:
        """values(x + k) for k < count."""
        return windows(self.between(rows.start, rows.stop + count - 1), count)

    def within(self, count: Array, price: Array | int, most: int) -> Float[Array, "stock scenario"]:
        """The least of values(x + k) + price · k over k ≤ count, or over k < `most` if that is less.

        The window doubles while it fits, and then takes the binary digits of what is left.
        """
        widths = [1 << power for power in range(most.bit_length() - 1)]
        widths += widths[::-1][most == 2 * widths[-1] :] if widths else []
        xp, least = namespace(self.values, count), self.between(0, len(self.values) + sum(widths))
        left = xp.minimum(count, most - 1)
        for width in widths:
            fits = left >= width
            least = stored(xp.minimum(least[:-width], least[width:] + stored(xp.where(fits, price * width, xp.inf))))
            left = left - fits * width
        return least

    def onward(self, price: Array) -> Curve:
        """x ↦ the least of values(x + k) + price · k over k ≥ 0. The price is at least the fall."""
        paid = price * counting(len(self.values))
        return Curve(running_min(self.values + paid, reverse=True) - paid, self.fall)


class Unimodal(NamedTuple):
    ahead: Curve  # φ(η|x) = ahead(x + η), but for a term in x alone

    def after(self, workers: Array, most: int) -> Unimodal:
        """φ for further workers, once these have come."""
        return Unimodal(self.ahead.after(workers))

    def least(self, count: Array, wage: Array, most: int) -> Float[Array, "stock scenario"]:
        """min φ(η|x) + wage · η over η ≤ count."""
        return self.ahead.within(count, wage, most)

    @property
    def uncounted(self) -> int:
        return 0

    def moved(self, by: Array, size: int) -> Unimodal:
        """φ(η|x + by), wherever x + η < size."""
        return Unimodal(self.ahead.moved(by, size))

    def table(self, rows: slice, count: int) -> Float[Array, "capacity row scenario"]:
        return self.ahead.table(rows, count)


class General(NamedTuple):
    best: Float[Array, "stock scenario"]  # φ(0|x)
    ahead: Curve  # the cost of using every worker: setup + G
    turnout: Float[Array, "present scenario"] | None = None  # of workers who are not yet counted in the other two
    overtime: Int[Array, "stock scenario"] | None = None  # for a policy: the k that attains `ahead`

    def after(self, workers: Array, most: int) -> General:
        """φ for further workers, once these have come. Fewer than `most` of them are of use."""
        if workers.ndim == 2:
            return self._replace(turnout=workers)
        return General(self.least(workers, 0, most), self.ahead.after(workers))

    def least(self, count: Array, wage: Array | int, most: int) -> Float[Array, "stock scenario"]:
        """min φ(η|x) + wage · η over η ≤ count. It needs every worker to be counted already."""
        return namespace(self.best, count).minimum(self.best, self.ahead.within(count, wage, most)[: len(self.best)])

    @property
    def uncounted(self) -> int:
        """The most workers that `turnout` can add."""
        return 0 if self.turnout is None else len(self.turnout) - 1

    def moved(self, by: Array, size: int) -> General:
        """φ(η|x + by), wherever x + η < size."""
        return General(pick(self.best, counting(size) + by), self.ahead.moved(by, size + self.uncounted), self.turnout)

    def table(self, rows: slice, count: int) -> Float[Array, "capacity row scenario"]:
        options = self.ahead.table(rows, count + self.uncounted)
        phi = running_min(namespace(options).minimum(options, self.best[rows]))
        return phi if self.turnout is None else correlate(self.turnout, phi)


Production = Unimodal | General
Form = TypeVar("Form", Unimodal, General)


def with_overtime(market: Market, plant: Plant, phi: Form) -> Form:
    if market.overtime is None:
        return phi
    values = phi.ahead.within(plant.limits.overtime, plant.costs.overtime, len(market.overtime))
    return phi._replace(ahead=Curve(values, phi.ahead.fall))


def general(cost: Array, setup: Array, fall: Array) -> General:
    return General(cost, Curve(cost + setup, fall))


def unimodal(cost: Array, fall: Array, relaxed: Bool[Array, " scenario"]) -> tuple[Unimodal, Array]:
    """φ as a curve, and the term in x alone, which is G(x) − G(ŷ) above ŷ.

    If G has another shape, this is the cost of always producing toward ŷ. When relaxed, it is φ for the largest
    function below G that has the shape.
    """
    xp, falling, rising = namespace(cost), running_min(cost), running_min(cost, reverse=True)
    least = rising[0]
    below = falling > least
    curve = xp.where(relaxed | ~below, falling, cost)
    return Unimodal(Curve(curve, fall)), xp.where(relaxed | below, rising, cost) - least


def at_floor(cost: Array, setup: Array, fall: Array, refund: Array) -> General:
    """φ at the lowest stock, for a plant that is refunded for each worker whom it leaves idle.

    That plant could have used them to clear any backlog below the grid, where a unit is priced at the refund.
    """
    xp, paid = namespace(cost), refund * counting(len(cost))
    return General(cost[:1], Curve(setup + running_min(cost + paid) - paid, xp.maximum(fall, refund)))
