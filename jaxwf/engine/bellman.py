"""The public Bellman step and the scan over periods: equations (1) and (2) of Pac, Alp and Tan (2009)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxwf.engine import general
from jaxwf.engine.arrays import Data, Market, Plant, in_period
from jaxwf.engine.stock import Future, finish, stock_cost

UNCAPPED = 1e30


class Step(NamedTuple):
    value: Float[Data, " stock"]  # f_t(x)
    decision_cost: Float[Data, "stock choice"]  # H_t(w|x): `plant.positions`, then the requests; inf if not allowed
    production: Int[Data, "stock capacity"]  # the units to make when so many workers are present


def step(market: Market, plant: Plant, value: Float[Array, " stock"], period: Int[Array, ""] | int = 0) -> Step:
    """From f_{t+1} to f_t(x) = U c_p + V c_r + min_w H_t(w|x). `period` is t − 1, an index into the cycle.

    >>> import jax, jaxwf
    >>> with jax.enable_x64(True):
    ...     market, plant = jaxwf.to_arrays(jaxwf.example("newsvendor"), low=-20, high=20)
    ...     last = jax.jit(step)(market, plant, jnp.zeros_like(market.stock))
    ...     print(last.value[market.stock == 0])
    [3.57010695]
    """
    return advance(market, plant, Future(value, market.backlog * UNCAPPED), period, 0.0)[1]


def scan(market: Market, plant: Plant, terminal: Float[Array, " stock"], periods: int) -> Float[Array, "period stock"]:
    """f_1 ... f_T for T = `periods` (static under `jit`), working back from f_{T+1} = `terminal`."""
    return values_before(market, plant, Future(terminal, market.backlog * UNCAPPED), periods).value


def advance(
    market: Market, plant: Plant, future: Future, period: Array | int, tie: Array | float
) -> tuple[Future, Step]:
    """One step. Productions whose costs differ by at most `tie` count as equal."""
    market, plant = in_period(market, plant, period)
    phi = general.production_cost(market, plant, stock_cost(market, plant, future))
    table, _ = general.decision_cost(market, plant, phi)
    future = finish(market, plant, future, table.min(1))
    made = general.levels(phi, tie) - jnp.arange(len(market.stock), dtype=jnp.int32)[:, None]
    return future, Step(future.value, table - plant.costs.production * market.stock[:, None], made)


def values_before(market: Market, plant: Plant, terminal: Future, periods: int) -> Future:
    def back(future: Future, period: Array) -> tuple[Future, Future]:
        future, _ = advance(market, plant, future, period, 0.0)
        return future, future

    return lax.scan(back, terminal, jnp.arange(periods, dtype=jnp.int32), reverse=True)[1]
