"""The labour half of a Bellman step when G falls to its minimum at ŷ and then rises, and nobody is absent.

Then every plant produces toward ŷ, and a request's worth depends only on the shortfall d = ŷ − (x + U + V):

    γ(N|d) = G(ŷ) + fee + c_tw E(m|N) + Σ_{m<d} P(m, N) (G(ŷ − d + m) − G(ŷ))

`choose` reports how far G is from that shape, which bounds this step's error.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxwf.engine import bands
from jaxwf.engine.arrays import Market, Plant, first_true, take
from jaxwf.engine.general import request_fee


class Reach(NamedTuple):
    """What fixes production without temps."""

    target: Int[Array, ""]  # ŷ
    worth_calling: Int[Array, ""]  # the stock up to which contracted workers repay their wage
    permanent: Int[Array, ""]  # U
    ensured: Int[Array, ""]  # U + V


class Policy(NamedTuple):
    reach: Reach
    lucky: Int[Array, " stock"] | None  # where a whole request is made, the stock if it is met; elsewhere −1
    hires: Bool[Array, " stock"] | None  # whether a request from the tables is made
    row: Int[Array, " shortfall"] | None  # the best request for each d, as a row of its band's table


def _stocks(market: Market) -> Int[Array, " stock"]:
    return jnp.arange(len(market.stock), dtype=jnp.int32)


def _ahead(market: Market, values: Array, by: Array) -> Array:
    """values[x + by] for every stock x, and 0 past the end. A slice is several times faster than a gather."""
    size = len(market.stock)
    return lax.dynamic_slice(jnp.concatenate([values, jnp.zeros(size, values.dtype)]), (by,), (size,))


def _lowest(cost: Float[Array, " stock"]) -> Int[Array, ""]:
    return first_true(cost == cost.min())


def highest(market: Market, cost: Float[Array, " stock"]) -> Int[Array, ""]:
    """ŷ."""
    return _lowest(cost[: len(market.core)])


def _with_calls(market: Market, plant: Plant, cost: Float[Array, " stock"]) -> Float[Array, " stock"]:
    return cost + plant.costs.utilization * market.stock


def _misshape(cost: Float[Array, " stock"]) -> Float[Array, ""]:
    """How much the curve rises before its minimum and falls after it."""
    rises = jnp.diff(cost)
    return jnp.maximum(jnp.where(jnp.arange(len(rises), dtype=jnp.int32) < _lowest(cost), rises, -rises), 0).sum()


def _reach(market: Market, plant: Plant, cost: Float[Array, " stock"]) -> Reach:
    target, worth_calling = highest(market, cost), _lowest(_with_calls(market, plant, cost))
    return Reach(target, jnp.minimum(worth_calling, target), plant.permanent, plant.permanent + plant.contracted)


def _without_temps(market: Market, reach: Reach, values: Float[Array, " stock"]) -> Float[Array, " stock"]:
    """values(y) by starting stock: permanent workers produce up to ŷ, and contracted ones while they are worth it."""
    stock, (target, worth_calling, permanent, ensured) = _stocks(market), reach
    called = jnp.where(stock + ensured >= worth_calling, take(values, worth_calling), _ahead(market, values, ensured))
    short = jnp.where(stock + permanent >= worth_calling, _ahead(market, values, permanent), called)
    return jnp.where(stock >= target, values, jnp.where(stock + permanent >= target, take(values, target), short))


def _own_cost(market: Market, plant: Plant, reach: Reach, cost: Float[Array, " stock"]) -> Float[Array, " stock"]:
    calls = jnp.clip(reach.worth_calling - plant.permanent - _stocks(market), 0, plant.contracted)
    return _without_temps(market, reach, cost) + plant.costs.utilization * calls.astype(cost.dtype)


def _shortfall(market: Market, reach: Reach) -> Int[Array, " stock"]:
    return reach.target - reach.ensured - _stocks(market)


def _by_stock(market: Market, reach: Reach, values: Array, by_shortfall: Array) -> Float[Array, " stock"]:
    """values(ŷ) plus a result of `bands`, at each stock's shortfall."""
    return take(values, reach.target) + _ahead(market, by_shortfall, len(by_shortfall) - reach.target + reach.ensured)


def _hiring(market: Market, plant: Plant, reach: Reach, cost: Array) -> Float[Array, " stock"]:
    """Adds the fee, and bars the stocks that have no shortfall."""
    return jnp.where(_shortfall(market, reach) > 0, cost + request_fee(plant), jnp.inf)


def _least_onward(values: Array, span: Array) -> Array:
    """min(values[i : i + span]) or further, for values that end in 0. On a CPU, doubling beats `lax.cummin`."""
    size, span = len(values), lax.pmax(span, bands.BATCH)

    def double(loop: tuple) -> tuple:
        done, least = loop
        further = jnp.minimum(least[:size], lax.dynamic_slice(least, (done,), (size,)))
        return 2 * done, jnp.pad(further, (0, size))

    padded = jnp.concatenate([values, jnp.full(size, values[-1])])
    return lax.while_loop(lambda loop: loop[0] < span, double, (jnp.int32(1), padded))[1]


def _whole_request(market: Market, plant: Plant, reach: Reach, cost: Array) -> tuple[Array, Array]:
    """The best of the requests that are met in full or not at all: its cost, and the stock if it is met."""
    assert market.whole
    (first, chance), wage, lowest = market.whole, plant.costs.temporary, take(cost, reach.target)
    below = jnp.maximum(reach.target - _stocks(market), 0)
    stopping = jnp.where(below > 0, cost - lowest - wage * below.astype(cost.dtype), 0)  # against going on to ŷ
    least = reach.ensured + first
    onward = _least_onward(stopping, reach.target + 1 - least)
    stop = _least_onward(jnp.where(stopping == onward[: len(cost)], -below, 0), reach.target + 1 - least)
    onward, stop = (lax.dynamic_slice(part, (least,), cost.shape) for part in (onward, stop))
    met = lowest + onward + wage * jnp.maximum(_shortfall(market, reach), first).astype(cost.dtype)
    expected = chance * met + (1 - chance) * _ahead(market, cost, reach.ensured)
    return _hiring(market, plant, reach, expected), reach.target + stop


def minimise(market: Market, plant: Plant, cost: Float[Array, " stock"]) -> Float[Array, " stock"]:
    reach = _reach(market, plant, cost)
    best = _own_cost(market, plant, reach, cost)
    if market.whole:
        best = jnp.minimum(best, _whole_request(market, plant, reach, cost)[0])
    if market.supply:
        hired = bands.minimise(market, cost, reach.target, plant.costs.temporary, reach.target - reach.ensured)
        best = jnp.minimum(best, _hiring(market, plant, reach, _by_stock(market, reach, cost, hired)))
    return best


def choose(market: Market, plant: Plant, cost: Float[Array, " stock"]) -> tuple[Array, Array, Array, Policy]:
    """The hopeful minimum, the policy's own value, the error from assuming the shape, and the policy."""
    reach = _reach(market, plant, cost)
    misshape = _misshape(cost) + jnp.where(plant.contracted > 0, _misshape(_with_calls(market, plant, cost)), 0)
    own, lucky = _own_cost(market, plant, reach, cost), None
    if market.whole:
        whole, met = _whole_request(market, plant, reach, cost)
        own, lucky = jnp.minimum(own, whole), jnp.where(whole < own, met, -1)
    if not market.supply:
        return own, own, misshape, Policy(reach, lucky, None, None)
    *hired, row = bands.choose(market, cost, reach.target, plant.costs.temporary, reach.target - reach.ensured)
    hopeful, best = (_hiring(market, plant, reach, _by_stock(market, reach, cost, part)) for part in hired)
    return jnp.minimum(own, hopeful), jnp.minimum(own, best), misshape, Policy(reach, lucky, best < own, row)


def follow(market: Market, policy: Policy, values: Float[Array, " stock"]) -> Float[Array, " stock"]:
    """E values(y) by starting stock, in float32."""
    reach = policy.reach
    expected = _without_temps(market, reach, values)
    if market.whole and policy.lucky is not None:
        chance = market.whole.chance
        whole = chance * take(values, policy.lucky) + (1 - chance) * _ahead(market, values, reach.ensured)
        expected = jnp.where(policy.lucky >= 0, whole, expected)
    if policy.hires is None or policy.row is None:
        return expected
    deepest = jnp.where(policy.hires, _shortfall(market, reach), 0).max()
    hired = bands.follow(market, policy.row, values, reach.target, deepest)
    return jnp.where(policy.hires, _by_stock(market, reach, values, hired), expected)
