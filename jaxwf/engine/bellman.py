"""Equations (1) and (2) of Pac, Alp and Tan (2009) on a finite grid: one step, and one cycle of steps.

Let T be a cycle of P steps, β = αᴾ and Δ = Tf − f. For any f at all (MacQueen 1966, Odoni 1969)

    (1 − β) f*(x)  lies in  (1 − β) Tf(x) + β [min Δ, max Δ]

The left side, the *rate*, is the cost per cycle when β = 1, so one bracket serves both criteria. The maximum need
only cover stocks that the policy can reach.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from jaxwf.engine import production
from jaxwf.engine.arrays import Cuts, Future, Market, Plant, in_period
from jaxwf.engine.backend import Array, counting, map_arrays, namespace, pick, scan, stored, where_any
from jaxwf.engine.labour import choice_costs, hiring_level, least_cost, staff_of
from jaxwf.engine.stock import fall_above, slope_below, stock_cost

if TYPE_CHECKING:
    from jaxtyping import Float, Int

# Allowed for rounding in one step, in units of the last place of f. A step takes means and minima, which do not
# magnify an error, and its own few sums are of terms that seldom cancel.
ROUNDING = 4


class Bracket(NamedTuple):
    low: Float[Array, " scenario"]
    high: Float[Array, " scenario"]
    value: Float[Array, "stock scenario"]  # Tf, less its minimum


class Unrolled(NamedTuple):
    value: Float[Array, "period stock scenario"]  # f_t
    cost: Float[Array, "period stock scenario"]  # G_t
    slope: Float[Array, "period scenario"]  # σ_{t+1}


def floor_refund(plant: Plant, cuts: Cuts, slope: Array) -> Float[Array, " scenario"]:
    return namespace(slope).maximum(slope - plant.costs.production, 0) * cuts.relaxed.floor


def wages(plant: Plant) -> Float[Array, " scenario"]:
    return plant.permanent * plant.costs.permanent + plant.contracted * plant.costs.reservation


def period_value(market: Market, plant: Plant, least: Float[Array, "stock scenario"]) -> Array:
    """f(x) = U c_p + V c_r + min H(w|x), from that minimum in terms of G."""
    return wages(plant) + (least - plant.costs.production * market.stock[:, None])


def step(market: Market, plant: Plant, cuts: Cuts, future: Future, fast: bool) -> tuple[Future, Array, Array]:
    """From f_{t+1} to f_t, G_t and the hiring level, with the inputs of that period."""
    cost, slope = stock_cost(market, plant, cuts, future), slope_below(market, plant, cuts, future)
    xp, fall, setup = namespace(cost), fall_above(plant, cuts), plant.costs.setup
    phi, surplus = (
        production.unimodal(cost, fall, cuts.relaxed.shape) if fast else (production.general(cost, setup, fall), 0)
    )
    staff = staff_of(market, plant)
    level = hiring_level(plant, staff, cost)
    least = stored(least_cost(market, plant, staff, cuts, phi, level) + surplus)
    refund = floor_refund(plant, cuts, slope)

    def refunded() -> Array:
        floor = production.at_floor(cost, setup, fall, refund)
        return choice_costs(market, plant, staff, cuts.relaxed, floor, 1).min(0)

    least = xp.concatenate([where_any(refund > 0, refunded, least[:1]), least[1:]])
    return Future(period_value(market, plant, least), slope), cost, level


def unroll(market: Market, plant: Plant, cuts: Cuts, future: Future, periods: int, fast: bool) -> Unrolled:
    """Works back over so many periods, and keeps them all."""

    def back(future: Future, period: Array) -> tuple[Future, Unrolled]:
        earlier, cost, _ = step(*in_period(market, plant, cuts, period), future, fast)
        return earlier, Unrolled(earlier.value, cost, future.slope)

    return scan(back, future, periods, future.value, reverse=True)[1]


def last_fall(cost: Float[Array, "stock scenario"]) -> Int[Array, " scenario"]:
    """The stock from which G only rises, so that production never passes it."""
    return namespace(cost).where(cost[1:] < cost[:-1], counting(len(cost))[1:], 0).max(0)


def cycle(
    market: Market, plant: Plant, cuts: Cuts, future: Future, periods: Array, fast: bool
) -> tuple[Future, Int[Array, " scenario"]]:
    """Works back over the first `periods` of the cycle, which may differ by scenario. Also gives the hiring level."""
    xp = namespace(future.value)

    def back(future: Future, period: Array) -> tuple[Future, Array]:
        earlier, _, level = step(*in_period(market, plant, cuts, period), future, fast)
        kept = map_arrays(lambda new, old: xp.where(period < periods, new, old), earlier, future)
        return kept, level

    first, hiring = scan(back, future, len(plant.costs.holding), future.value, reverse=True)
    return first, hiring.max(0)


def rounding(market: Market, plant: Plant, value: Array) -> Float[Array, "stock scenario"]:
    """What is allowed for rounding in one step."""
    size = abs(value) + plant.costs.production.max(0) * abs(market.stock[:, None])
    return ROUNDING * namespace(value).finfo(value.dtype).eps * size


def rate_bounds(
    market: Market,
    plant: Plant,
    before: Array,
    after: Array,
    start: Array,
    leak: Array,
    possible: Array,
    reached: Array,
) -> Bracket:
    """The bracket. `possible` marks the stocks that some policy can reach, and `reached` those that this one can."""
    xp = namespace(after)
    slack = len(plant.costs.holding) * rounding(market, plant, xp.maximum(abs(after), abs(before)))
    change, first = after - before, (leak * pick(after, start[None]))[0]
    low, high = xp.where(possible, change - slack, xp.inf).min(0), xp.where(reached, change + slack, -xp.inf).max(0)
    own = leak * pick(slack, start[None])[0]
    return Bracket(first - own + (1 - leak) * low, first + own + (1 - leak) * high, after - after.min(0))


def bracket(
    market: Market, plant: Plant, cuts: Cuts, future: Future, start: Array, highest: Array, leak: Array, fast: bool
) -> tuple[Bracket, Int[Array, " scenario"]]:
    """One cycle of value iteration, and its highest hiring level, which says how much work it was.

    `start` is x₁ and `leak` is 1 − β. The bracket covers the stocks up to `highest` and all that they lead to.
    """

    def back(future: Future, period: Array) -> tuple[Future, tuple]:
        earlier, cost, level = step(*in_period(market, plant, cuts, period), future, fast)
        return earlier, (last_fall(cost), level)

    xp, periods = namespace(future.value), len(plant.costs.holding)
    after, (produced, hiring) = scan(back, future, periods, future.value, reverse=True)
    reached = counting(len(future.value)) <= xp.maximum(produced.max(0), highest)
    return rate_bounds(market, plant, future.value, after.value, start, leak, True, reached), hiring.max(0)
