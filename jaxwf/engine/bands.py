"""The best request for each shortfall d, from the supply tables: min over N of c_tw E(m|N) + Σ_{m<d} P(m, N) g(d − m).

Here g(d) = G(ŷ − d) − G(ŷ). Shortfalls are cut into bands. Each band has its own table, only as large as it needs,
and is skipped if no scenario of the batch is that short. Every result lists the deepest shortfall first.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jaxtyping import Float, Int

from jaxwf.engine.arrays import Band, Market, first_true, product, take, windows
from jaxwf.engine.general import barred

BATCH = "scenario"  # the name of the vmapped axis


def band_edges(size: int) -> list[int]:
    return [size * eighths // 8 for eighths in (0, 1, 2, 3, 4, 5, 6, 8)]


def _by_band(
    market: Market, values: Array, target: Array, wage: Array | float, deepest: Array, work: Callable, idle: tuple
) -> list[Array]:
    """Runs work(table, gaps, band) on each band in use, and joins the results.

    `gaps` is the wage and then values(y) − values(ŷ) for y < ŷ, arranged to multiply the table's matrix.
    """
    size = len(market.core)
    edges, deepest = band_edges(size), lax.pmax(deepest, BATCH)
    up_to_target = lax.dynamic_slice(
        jnp.concatenate([jnp.zeros(size + 1, values.dtype), values]), (target,), (size + 2,)
    )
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


def _request_costs(table: Band, gaps: Array) -> tuple[Array, int]:
    """The cost of each row at its least wage, and which axis is the row."""
    matrix = table.rough if gaps.dtype == jnp.float32 else table.matrix
    return (product(matrix, gaps), 0) if matrix.ndim == 3 else (product(gaps, matrix.T), 1)


def _best_request(table: Band, gaps: Array, wage: Array) -> tuple[Array, Array, Array]:
    hopeful, axis = _request_costs(table, gaps)
    paid = hopeful
    if table.surcharge is not None:
        by_row = partial(lax.broadcast_in_dim, shape=paid.shape, broadcast_dimensions=(axis,))
        last = barred(len(table.surcharge), paid.dtype)
        paid += jnp.broadcast_to(wage, paid.shape) * by_row(table.surcharge) + by_row(last)
    best = paid.min(axis)
    return hopeful.min(axis), best, first_true(paid <= jnp.expand_dims(best, axis), axis)


_best_shifted_request = custom_vmap(_best_request)


@_best_shifted_request.def_vmap
def _batch_last(size: int, batched: list, table: Band, gaps: Array, wage: Array) -> tuple:
    """Left to itself, `vmap` would transpose the whole product to put the batch first."""
    return tuple(part.T for part in _best_request(table, gaps.T, wage)), (True,) * 3


def minimise(market: Market, cost: Array, target: Array, wage: Array, deepest: Array) -> Float[Array, " shortfall"]:
    """The hopeful minimum: each row is paid the least wage that it stands for."""

    def cheapest(table: Band, gaps: Array, _: slice) -> tuple:
        return (jnp.min(*_request_costs(table, gaps)),)

    return _by_band(market, cost, target, wage, deepest, cheapest, (cost.dtype,))[0]


def choose(market: Market, cost: Array, target: Array, wage: Array, deepest: Array) -> list[Array]:
    """The hopeful minimum, the least cost at true wages, and the row that has it."""

    def cheapest(table: Band, gaps: Array, _: slice) -> tuple:
        return (_best_shifted_request if table.matrix.ndim == 3 else _best_request)(table, gaps, wage)

    return _by_band(market, cost, target, wage, deepest, cheapest, (cost.dtype, cost.dtype, jnp.int32))


def follow(market: Market, row: Int[Array, " shortfall"], values: Array, target: Array, deepest: Array) -> Array:
    """E values(y) − values(ŷ) after these requests, in float32."""

    def expected(table: Band, gaps: Array, band: slice) -> tuple:
        rows = row[band]
        if table.matrix.ndim == 2:
            return (jax.vmap(product)(gaps, take(table.rough, rows)),)
        shifted = rows * len(rows) + jnp.arange(len(rows), dtype=jnp.int32)
        return (product(take(table.rough.reshape(-1, len(gaps)), shifted), gaps),)

    return _by_band(market, values, target, 0.0, deepest, expected, (values.dtype,))[0]
