"""The labour half of a Bellman step when G falls to its minimum at ŷ and then rises, and nobody is absent.

Then every plant produces toward ŷ, and a request's worth depends only on the shortfall d = ŷ − (x + U + V):

    γ(N|d) = G(ŷ) + fee + c_tw E(m|N) + Σ_{m<d} P(m, N) (G(ŷ − d + m) − G(ŷ))

Shortfalls are cut into bands. Each band has its own supply table, only as large as it needs, and is skipped if no
scenario of the batch is that short. `choose` reports how far G is from that shape, which bounds this step's error.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxwf.engine.arrays import Band, Market, Plant, first_true, product, take, windows
from jaxwf.engine.general import barred, request_fee

BATCH = "scenario"  # the name of the vmapped axis


class Policy(NamedTuple):
    target: Int[Array, ""]  # ŷ
    level: Int[Array, " stock"]  # the stock after production without temps
    shortfall: Int[Array, " stock"]  # d where temps are requested, else 0
    row: Int[Array, " shortfall"]  # the best request for each d, deepest first, as a row of its band's table


def band_edges(size: int) -> list[int]:
    return [size * eighths // 8 for eighths in (0, 1, 2, 3, 4, 6, 8)]


def _lowest(cost: Float[Array, " stock"]) -> Int[Array, ""]:
    return first_true(cost == cost.min())


def highest(market: Market, cost: Float[Array, " stock"]) -> Int[Array, ""]:
    """ŷ."""
    return _lowest(cost[: len(market.core)])


def _misshape(cost: Float[Array, " stock"]) -> Float[Array, ""]:
    """How much the curve rises before its minimum and falls after it."""
    rises = jnp.diff(cost)
    return jnp.maximum(jnp.where(jnp.arange(len(rises), dtype=jnp.int32) < _lowest(cost), rises, -rises), 0).sum()


def _with_wage(market: Market, plant: Plant, cost: Float[Array, " stock"]) -> Float[Array, " stock"]:
    return cost + plant.costs.utilization * market.stock


def _without_temps(market: Market, plant: Plant, cost: Array, target: Array) -> tuple[Array, Array, Array]:
    """The best level with permanent and contracted workers alone, its cost, and the shortfall."""
    stock = jnp.arange(len(cost), dtype=jnp.int32)
    free, ensured = stock + plant.permanent, stock + plant.permanent + plant.contracted
    level = jnp.maximum(stock, jnp.minimum(target, jnp.clip(_lowest(_with_wage(market, plant, cost)), free, ensured)))
    wages = plant.costs.utilization * jnp.maximum(level - free, 0).astype(cost.dtype)
    return level, take(cost, level) + wages, target - ensured


def _by_band(market: Market, values: Array, target: Array, deepest: Array, work: Callable, idle: tuple) -> list[Array]:
    """Runs work(table, gaps, band) on each band in use.

    gaps[d, 1 + m] is values(ŷ − d + m) − values(ŷ) for m < d, else 0. Column 0 is spare, and the deepest d is first.
    """
    size = len(market.core)
    edges, deepest = band_edges(size), lax.pmax(deepest, BATCH)
    up_to_target = lax.dynamic_slice(jnp.pad(values, (size + 1, 0), mode="edge"), (target,), (size + 2,))
    gaps = jnp.pad(up_to_target - up_to_target[-1], (0, size))
    parts = []
    for table, low, high in zip(market.supply, edges[:-1], edges[1:], strict=True):

        def run(table: Band = table, low: int = low, high: int = high) -> tuple:
            width, band = len(table.matrix), slice(size - high, size - low)
            return work(table, windows(gaps[band.start : band.stop + width], high - low, width), band)

        def skip(count: int = high - low) -> tuple:
            return tuple(jnp.zeros(count, dtype) for dtype in idle)

        parts.append(lax.cond(deepest > low, run, skip))
    return [jnp.concatenate(part[::-1]) for part in zip(*parts, strict=True)]


def _hired(plant: Plant, lowest: Array, shortfall: Array, by_shortfall: Array) -> Float[Array, " stock"]:
    return jnp.where(shortfall > 0, lowest + request_fee(plant) + take(by_shortfall, len(by_shortfall) - shortfall), jnp.inf)


def _request_costs(plant: Plant, table: Band, gaps: Array) -> Float[Array, "shortfall request"]:
    """γ(N|d) − G(ŷ) − fee, at each row's least wage."""
    return product(_with_first(gaps, plant.costs.temporary), table.matrix)


def _with_first(gaps: Array, value: Array | float) -> Array:
    return jnp.where(lax.broadcasted_iota(jnp.int32, gaps.shape, 1) == 0, value, gaps)


def minimise(market: Market, plant: Plant, cost: Float[Array, " stock"]) -> Float[Array, " stock"]:
    target = highest(market, cost)
    _, own, shortfall = _without_temps(market, plant, cost, target)
    if not market.supply:
        return own

    def cheapest(table: Band, gaps: Array, _: slice) -> tuple:
        return (_request_costs(plant, table, gaps).min(1),)

    (hopeful,) = _by_band(market, cost, target, shortfall[0], cheapest, (cost.dtype,))
    return jnp.minimum(own, _hired(plant, take(cost, target), shortfall, hopeful))


def choose(market: Market, plant: Plant, cost: Float[Array, " stock"]) -> tuple[Array, Array, Array, Policy]:
    """The hopeful minimum, the policy's own value, the error from assuming the shape, and the policy."""
    target = highest(market, cost)
    level, own, shortfall = _without_temps(market, plant, cost, target)
    misshape = _misshape(cost) + jnp.where(plant.contracted > 0, _misshape(_with_wage(market, plant, cost)), 0)
    if not market.supply:
        return own, own, misshape, Policy(target, level, jnp.zeros_like(level), jnp.zeros_like(level))

    def cheapest(table: Band, gaps: Array, _: slice) -> tuple:
        hopeful = _request_costs(plant, table, gaps)
        paid = hopeful + (plant.costs.temporary * table.surcharge + barred(len(table.surcharge), cost.dtype))[None]
        best = paid.min(1)
        return hopeful.min(1), best, first_true(paid <= best[:, None])

    hopeful, best, row = _by_band(market, cost, target, shortfall[0], cheapest, (cost.dtype, cost.dtype, jnp.int32))
    hopeful, best = (_hired(plant, take(cost, target), shortfall, part) for part in (hopeful, best))
    policy = Policy(target, level, jnp.where(best < own, shortfall, 0), row)
    return jnp.minimum(own, hopeful), jnp.minimum(own, best), misshape, policy


def follow(market: Market, policy: Policy, values: Float[Array, " stock"]) -> Float[Array, " stock"]:
    """E values(y) by starting stock."""
    own = take(values, policy.level)
    if not market.supply:
        return own

    def expected(table: Band, gaps: Array, band: slice) -> tuple:
        return (jax.vmap(product)(_with_first(gaps, 0), take(table.matrix.T, policy.row[band])),)

    (gap,) = _by_band(market, values, policy.target, policy.shortfall.max(), expected, (values.dtype,))
    return jnp.where(policy.shortfall > 0, take(values, policy.target) + take(gap, len(gap) - policy.shortfall), own)
