"""Equations (1) and (2) of Pac, Alp and Tan (2009) on a finite grid: one step, and one cycle of steps.

Let T be a cycle of P steps, β = αᴾ and Δ = Tf − f. For any f at all (MacQueen 1966, Odoni 1969)

    (1 − β) f*(x)  lies in  (1 − β) Tf(x) + β [min Δ, max Δ]

The left side, the *rate*, is the cost per cycle when β = 1, so one bracket serves both criteria. The maximum need
only cover stocks that the policy can reach.

No policy moves the regime. So the minimum and the maximum can be taken within each regime, and averaged as the regimes
are visited. That bracket closes as fast for an absorbing or a periodic chain as for any other.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxwf.engine import production
from jaxwf.engine.arrays import Cuts, Future, Market, Plant
from jaxwf.engine.backend import Array, counting, map_arrays, namespace, scan, stored, where_any
from jaxwf.engine.labour import choice_costs, hiring_level, least_cost, staff_of, with_endless_staff
from jaxwf.engine.memory import States, in_blocks
from jaxwf.engine.stock import above_grid, slope_below, stock_cost

if TYPE_CHECKING:
    from jaxtyping import Float, Int

# Allowed for rounding in one step, in units of the last place of f. A step takes means and minima, which do not
# magnify an error, and its own few sums are of terms that seldom cancel.
ROUNDING = 4


class Unrolled(NamedTuple):
    """With staffing, each scenario has a column for every level of staff."""

    value: Float[Array, "stage stock column"]  # f_t
    kept: Float[Array, "stage stock column"]  # the same if the staff is kept as it is
    cost: Float[Array, "stage stock column"]  # G_t
    slope: Float[Array, "stage column"]  # σ_{t+1}


class Bracket(NamedTuple):
    low: Float[Array, " scenario"]
    high: Float[Array, " scenario"]
    value: Float[Array, "state scenario"]  # Tf, less its minimum in each regime
    tables: Unrolled | None = None  # with staffing: g and G as [stage, stock, staff, scenario]


def floor_refund(plant: Plant, cuts: Cuts, slope: Array) -> Float[Array, " scenario"]:
    return namespace(slope).maximum(slope - plant.costs.production, 0) * cuts.relaxed.floor


def wages(plant: Plant) -> Float[Array, " scenario"]:
    return plant.permanent * plant.costs.permanent + plant.contracted * plant.costs.reservation


def period_value(market: Market, plant: Plant, least: Float[Array, "stock scenario"]) -> Array:
    """f(x) = U c_p + V c_r + min H(w|x), from that minimum in terms of G."""
    return wages(plant) + (least - plant.costs.production * market.stock[:, None])


def step(market: Market, plant: Plant, cuts: Cuts, future: Future, fast: bool) -> tuple[Future, Array, Array]:
    """From f_{t+1} to f_t, G_t and the hiring level, with the inputs of one stage and a staff that stays."""
    cost, slope = stock_cost(market, plant, cuts, future), slope_below(market, plant, cuts, future)
    xp, (fall, worth), setup = namespace(cost), above_grid(market, plant, cuts, future), plant.costs.setup
    phi: Any
    phi, surplus = (
        production.unimodal(cost, fall, cuts.relaxed.shape) if fast else (production.general(cost, setup, fall), 0)
    )
    phi, staff = production.with_overtime(market, plant, phi), staff_of(market, plant)
    level = hiring_level(plant, staff, phi.ahead.values)
    least = stored(least_cost(market, plant, staff, cuts, phi, level) + surplus)
    refund = floor_refund(plant, cuts, slope)

    def refunded() -> Array:
        floor = production.with_overtime(market, plant, production.at_floor(cost, setup, fall, refund))
        return choice_costs(market, plant, staff, cuts.relaxed, floor, 1).min(0)

    least = xp.concatenate([where_any(refund > 0, refunded, least[:1]), least[1:]])
    if market.retention is not None:
        least = where_any(cuts.relaxed.staff, lambda: with_endless_staff(market, plant, cuts, cost, fall), least)
    return Future(period_value(market, plant, least), slope, worth), cost, level


def period_step(states: States, future: Future, period: Array, fast: bool) -> tuple[Future, Unrolled, Array]:
    """One period, in every regime and at every staff. Also gives its tables by regime, and its highest hiring level."""

    def in_regime(market: Market, plant: Plant, cuts: Cuts, ahead: Future) -> tuple:
        kept, cost, level = in_blocks(partial(step, fast=fast), market, plant, cuts, ahead)
        value = states.after_hiring(plant, kept.value)
        return Unrolled(value, kept.value, cost, ahead.slope), kept.slope, kept.worth, level

    tables, slope, worth, level = states.each_regime(in_regime, future, period)
    return states.gathered(Future(tables.value, slope, worth)), tables, states.largest(level)


def unroll(market: Market, plant: Plant, cuts: Cuts, future: Future, periods: int, fast: bool) -> Unrolled:
    """Works back over so many periods, and keeps them all."""
    states = States(market, plant, cuts)

    def back(future: Future, period: Array) -> tuple:
        return period_step(states, future, period, fast)[:2]

    tables = scan(back, future, periods, future.value, reverse=True)[1]
    return map_arrays(lambda table: table.reshape(-1, *table.shape[2:]), tables)


def last_fall(cost: Float[Array, "regime stock column"]) -> Int[Array, "regime column"]:
    """The stock from which G only rises, so that production never passes it."""
    return namespace(cost).where(cost[:, 1:] < cost[:, :-1], counting(cost.shape[1])[None, 1:], 0).max(1)


def cycle(
    market: Market, plant: Plant, cuts: Cuts, future: Future, periods: Array, fast: bool
) -> tuple[Future, Int[Array, " scenario"]]:
    """Works back over the first `periods` of the cycle, which may differ by scenario. Also gives the hiring level."""
    xp, states = namespace(future.value), States(market, plant, cuts)

    def back(future: Future, period: Array) -> tuple[Future, Array]:
        earlier, _, level = period_step(states, future, period, fast)
        kept = map_arrays(lambda new, old: xp.where(period < periods, new, old), earlier, future)
        return kept, level

    first, hiring = scan(back, future, states.periods, future.value, reverse=True)
    return first, hiring.max(0)


def rounding(states: States, value: Array) -> Float[Array, "state scenario"]:
    """What is allowed for rounding in one step."""
    size = abs(value) + states.plant.costs.production.max(0) * abs(states.by_state(states.market.stock[:, None]))
    return ROUNDING * namespace(value).finfo(value.dtype).eps * size


def rate_bounds(
    states: States, before: Array, after: Array, start: Array, leak: Array, possible: Array, reached: Array
) -> Bracket:
    """The bracket. `possible` marks the states that some policy can reach, and `reached` those that this one can."""
    xp, regimes = namespace(after), states.plant.regimes
    slack = states.periods * rounding(states, xp.maximum(abs(after), abs(before)))
    change, first = after - before, leak * states.at_start(after, start)
    low = states.by_regime(xp.where(possible, change - slack, xp.inf)).min(1)
    high = states.by_regime(xp.where(reached, change + slack, -xp.inf)).max(1)
    if regimes is not None:
        widest = regimes.caution * xp.maximum(high - low, 0).max(0)
        low, high = (regimes.weights * xp.where(regimes.weights > 0, end, 0) for end in (low - widest, high + widest))
    own, value = leak * states.at_start(slack, start), states.by_regime(after)
    value = (value - value.min(1, keepdims=True)).reshape(after.shape)
    return Bracket(first - own + (1 - leak) * low.sum(0), first + own + (1 - leak) * high.sum(0), value)


def bracket(
    market: Market, plant: Plant, cuts: Cuts, future: Future, start: Array, highest: Array, leak: Array, fast: bool
) -> tuple[Bracket, Int[Array, " scenario"]]:
    """One cycle of value iteration, and its highest hiring level, which says how much work it was.

    `start` is as for `States.at_start`, and `leak` is 1 − β. The bracket covers the stocks up to `highest` and all
    that they lead to.
    """
    xp, states = namespace(future.value), States(market, plant, cuts)

    def back(future: Future, period: Array) -> tuple[Future, tuple]:
        earlier, tables, level = period_step(states, future, period, fast)
        kept = None if market.retention is None else tables._replace(value=None, slope=None)
        return earlier, (states.largest(last_fall(tables.cost)), level, kept)

    after, (produced, hiring, tables) = scan(back, future, states.periods, future.value, reverse=True)
    reached = states.by_state(counting(len(market.stock))) <= xp.maximum(produced.max(0), highest)
    found = rate_bounds(states, future.value, after.value, start, leak, True, reached)
    tables = map_arrays(lambda table: table.reshape(-1, *states.shape[1:], states.count), tables)
    return found._replace(tables=tables), hiring.max(0)
