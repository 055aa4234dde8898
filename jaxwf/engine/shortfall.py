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
    lucky: Int[Array, " stock"]  # the same, or the stock if a whole request is met
    shortfall: Int[Array, " stock"]  # d where a request from the tables is made, else 0
    row: Int[Array, " shortfall"]  # the best request for each d, deepest first, as a row of its band's table


def band_edges(size: int) -> list[int]:
    return [size * eighths // 8 for eighths in (0, 1, 2, 3, 4, 5, 6, 8)]


def _lowest(cost: Float[Array, " stock"]) -> Int[Array, ""]:
    return first_true(cost == cost.min())


def highest(market: Market, cost: Float[Array, " stock"]) -> Int[Array, ""]:
    """ŷ."""
    return _lowest(cost[: len(market.core)])


def _misshape(cost: Float[Array, " stock"]) -> Float[Array, ""]:
    """How much the curve rises before its minimum and falls after it."""
    rises = jnp.diff(cost)
    return jnp.maximum(jnp.where(jnp.arange(len(rises), dtype=jnp.int32) < _lowest(cost), rises, -rises), 0).sum()


def _with_calls(market: Market, plant: Plant, cost: Float[Array, " stock"]) -> Float[Array, " stock"]:
    return cost + plant.costs.utilization * market.stock


def _least_onward(values: Array) -> Array:
    """min(values[i:]) by doubling the reach, which on a CPU is several times faster than `lax.cummin`."""
    size = len(values)

    def double(power: Array, least: Array) -> Array:
        ahead = lax.dynamic_slice(least, (1 << power,), (size,))
        return jnp.concatenate([jnp.minimum(least[:size], ahead), least[size:]])

    padded = jnp.concatenate([values, jnp.full(size, values[-1])])
    return lax.fori_loop(0, (size - 1).bit_length(), double, padded)[:size]


def _whole_request(first: Array, wage: Array, cost: Array, target: Array, ensured: Array) -> tuple[Array, Array]:
    """The least G plus wages if at least `first` temps are requested and all come, and the stock that gives it."""
    stock = jnp.arange(len(cost), dtype=jnp.int32)
    paid = jnp.where(stock <= target, cost + wage * (stock - target).astype(cost.dtype), jnp.inf)
    onward = _least_onward(paid)
    where = _least_onward(jnp.where(paid == onward, jnp.minimum(stock, target), target))
    least = jnp.minimum(ensured + first, target)
    return take(onward, least) + wage * jnp.maximum(target - ensured, first).astype(cost.dtype), take(where, least)


def _without_tables(market: Market, plant: Plant, cost: Array, target: Array) -> tuple[Array, Array, Array, Array]:
    """The best that needs no supply table: its cost, `Policy.level` and `Policy.lucky`; and the shortfall."""
    stock, worth_calling = jnp.arange(len(cost), dtype=jnp.int32), _lowest(_with_calls(market, plant, cost))
    free, ensured = stock + plant.permanent, stock + plant.permanent + plant.contracted
    level = jnp.maximum(stock, jnp.minimum(target, jnp.clip(worth_calling, free, ensured)))
    own = take(cost, level) + plant.costs.utilization * jnp.maximum(level - free, 0).astype(cost.dtype)
    if not market.whole:
        return own, level, level, target - ensured
    first, chance = market.whole
    met, lucky = _whole_request(first, plant.costs.temporary, cost, target, ensured)
    hired = request_fee(plant) + chance * met + (1 - chance) * take(cost, ensured)
    better = (ensured < target) & (hired < own)
    levels = jnp.where(better, ensured, level), jnp.where(better, lucky, level)
    return jnp.where(better, hired, own), *levels, target - ensured


def _by_band(
    market: Market, values: Array, target: Array, wage: Array | float, deepest: Array, work: Callable, idle: tuple
) -> list[Array]:
    """Runs work(table, gaps, band) on each band in use, and joins the results, deepest shortfall first.

    `gaps` is the wage and then values(y) − values(ŷ) for y < ŷ, arranged to multiply the table's matrix.
    """
    size = len(market.core)
    edges, deepest = band_edges(size), lax.pmax(deepest, BATCH)
    up_to_target = lax.dynamic_slice(jnp.pad(values, (size + 1, 0), mode="edge"), (target,), (size + 2,))
    gaps = up_to_target - up_to_target[-1]
    parts = []
    for table, low, high in zip(market.supply, edges[:-1], edges[1:], strict=True):

        def run(table: Band = table, low: int = low, high: int = high) -> tuple:
            width, band = table.matrix.shape[-1], slice(size - high, size - low)
            own = gaps[band.start : -1]
            own = own[:width] if table.matrix.ndim == 3 else windows(jnp.pad(own, (0, width)), high - low, width)
            return work(table, jnp.where(lax.broadcasted_iota(jnp.int32, own.shape, own.ndim - 1), own, wage), band)

        def skip(count: int = high - low) -> tuple:
            return tuple(jnp.zeros(count, dtype) for dtype in idle)

        parts.append(lax.cond(deepest > low, run, skip))
    return [jnp.concatenate(part[::-1]) for part in zip(*parts, strict=True)]


def _hired(plant: Plant, lowest: Array, shortfall: Array, by_shortfall: Array) -> Float[Array, " stock"]:
    return jnp.where(
        shortfall > 0, lowest + request_fee(plant) + take(by_shortfall, len(by_shortfall) - shortfall), jnp.inf
    )


def _request_costs(table: Band, gaps: Array) -> tuple[Array, int]:
    """γ(N|d) − G(ŷ) − fee at each row's least wage, and which of its two axes is the request."""
    matrix = table.rough if gaps.dtype == jnp.float32 else table.matrix
    return (product(matrix, gaps), 0) if matrix.ndim == 3 else (product(gaps, matrix.T), 1)


def minimise(market: Market, plant: Plant, cost: Float[Array, " stock"]) -> Float[Array, " stock"]:
    target, wage = highest(market, cost), plant.costs.temporary
    own, _, _, shortfall = _without_tables(market, plant, cost, target)
    if not market.supply:
        return own

    def cheapest(table: Band, gaps: Array, _: slice) -> tuple:
        return (jnp.min(*_request_costs(table, gaps)),)

    (hopeful,) = _by_band(market, cost, target, wage, shortfall[0], cheapest, (cost.dtype,))
    return jnp.minimum(own, _hired(plant, take(cost, target), shortfall, hopeful))


def choose(market: Market, plant: Plant, cost: Float[Array, " stock"]) -> tuple[Array, Array, Array, Policy]:
    """The hopeful minimum, the policy's own value, the error from assuming the shape, and the policy."""
    target, wage = highest(market, cost), plant.costs.temporary
    own, level, lucky, shortfall = _without_tables(market, plant, cost, target)
    misshapes = jax.vmap(_misshape)(jnp.stack([cost, _with_calls(market, plant, cost)]))
    misshape = misshapes[0] + jnp.where(plant.contracted > 0, misshapes[1], 0)
    if not market.supply:
        return own, own, misshape, Policy(target, level, lucky, jnp.zeros_like(level), jnp.zeros_like(level))

    def cheapest(table: Band, gaps: Array, _: slice) -> tuple:
        hopeful, axis = _request_costs(table, gaps)
        paid = hopeful + jnp.expand_dims(wage * table.surcharge + barred(len(table.surcharge), cost.dtype), 1 - axis)
        best = paid.min(axis)
        return hopeful.min(axis), best, first_true(paid <= jnp.expand_dims(best, axis), axis)

    kinds = cost.dtype, cost.dtype, jnp.int32
    hopeful, best, row = _by_band(market, cost, target, wage, shortfall[0], cheapest, kinds)
    hopeful, best = (_hired(plant, take(cost, target), shortfall, part) for part in (hopeful, best))
    policy = Policy(target, level, lucky, jnp.where(best < own, shortfall, 0), row)
    return jnp.minimum(own, hopeful), jnp.minimum(own, best), misshape, policy


def follow(market: Market, policy: Policy, values: Float[Array, " stock"]) -> Float[Array, " stock"]:
    """E values(y) by starting stock, in float32."""
    own = take(values, policy.level)
    if market.whole:
        own = market.whole.chance * take(values, policy.lucky) + (1 - market.whole.chance) * own
    if not market.supply:
        return own

    def expected(table: Band, gaps: Array, band: slice) -> tuple:
        rows = policy.row[band]
        if table.matrix.ndim == 2:
            return (jax.vmap(product)(gaps, take(table.rough, rows)),)
        shifted = rows * len(rows) + jnp.arange(len(rows), dtype=jnp.int32)
        return (product(take(table.rough.reshape(-1, len(gaps)), shifted), gaps),)

    (gap,) = _by_band(market, values, policy.target, 0.0, policy.shortfall.max(), expected, (values.dtype,))
    return jnp.where(policy.shortfall > 0, take(values, policy.target) + take(gap, len(gap) - policy.shortfall), own)
