"""The step and the scan for one scenario, to use inside your own JAX program."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

from jaxwf.engine import backend, policy
from jaxwf.engine.arrays import Cuts, Future, Market, Plant, Relaxed, Terms, in_period
from jaxwf.engine.backend import Array
from jaxwf.engine.bellman import period_value
from jaxwf.engine.production import general
from jaxwf.engine.stock import stock_cost

if TYPE_CHECKING:
    from jaxtyping import Float, Int

EDGE = 8  # f goes on below the grid at the least of so many of its lowest slopes, so the edge frightens no policy away


class Step(NamedTuple):
    value: Float[Array, " stock"]  # f_t(x)
    decision_cost: Float[Array, "stock choice"]  # H_t(w|x): `plant.positions`, then the requests; inf if not allowed
    production: Int[Array, "stock capacity"]  # the units to make when so many workers are present


@contextmanager
def usual_promotion() -> Iterator[None]:
    """The engine broadcasts and mixes types as NumPy does, whatever the user has asked of JAX."""
    import jax

    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def step(market: Market, plant: Plant, value: Float[Array, " stock"], period: Int[Array, ""] | int = 0) -> Step:
    """From f_{t+1} to f_t(x) = U c_p + V c_r + min_w H_t(w|x). `period` is t − 1, an index into the cycle.

    >>> import jax, jaxwf
    >>> with jax.enable_x64(True):
    ...     market, plant = jaxwf.to_arrays(jaxwf.example("newsvendor"), low=-20, high=20)
    ...     last = jax.jit(step)(market, plant, jax.numpy.zeros_like(market.stock))
    ...     print(last.value[market.stock == 0])
    [3.57010695]
    """
    import jax.numpy as jnp

    with usual_promotion():
        value, zero = jnp.asarray(value)[:, None], jnp.zeros(1, market.stock.dtype)
        costs, limits = backend.map_arrays(lambda table: jnp.asarray(table)[:, None], (plant.costs, plant.limits))
        permanent, contracted, discount = (jnp.asarray(field)[None] for field in plant[:3])
        if limits.overtime is not None:  # `to_arrays` leaves it a share, so that it follows a user's own U
            limits = limits._replace(overtime=backend.whole_part(limits.overtime * permanent))
        plant = Plant(permanent, contracted, discount, costs, limits=limits)
        cuts = Cuts(Relaxed(*jnp.zeros((len(Relaxed._fields), 1), bool)), zero[None], zero, jnp.zeros((1, 1), int))
        market, plant, cuts = in_period(market, plant, cuts, period)
        slope = market.backlog * jnp.maximum((value[:EDGE] - value[1 : EDGE + 1]).min(0), 0)
        phi = general(stock_cost(market, plant, cuts, Future(value, slope, zero)), plant.costs.setup, zero)
        phi = policy.with_chosen_overtime(market, plant, phi, 0.0)
        table = policy.position_costs(market, plant, cuts.relaxed, phi)
        for band in market.bands[:1]:
            endless = jnp.concatenate([jnp.zeros(len(market.positions)), Terms(*band.terms.T).endless])
            table = jnp.where(endless[:, None, None] > 0, jnp.inf, table)
        made = policy.units_made(phi, max(policy.capacities(market), len(market.stock)), 0.0)
        value = period_value(market, plant, table.min(0))
        return Step(value[:, 0], (table - plant.costs.production * market.stock[:, None])[..., 0].T, made[..., 0].T)


def scan(market: Market, plant: Plant, terminal: Float[Array, " stock"], periods: int) -> Float[Array, "period stock"]:
    """f_1 ... f_T for T = `periods` (static under `jit`), working back from f_{T+1} = `terminal`."""
    import jax.numpy as jnp

    def back(value: Array, period: Array) -> tuple[Array, Array]:
        return (step(market, plant, value, period).value,) * 2

    terminal = jnp.asarray(terminal)
    return backend.scan(back, terminal, periods, terminal, reverse=True)[1]
