"""The half of a Bellman step that labour decides, with no assumption on the shape of G.

    φ(η|x) = min(G(x), setup + min G(x + 1 … x + η))       the best production with η workers present
    H(w|x) = wages(w) + Σ_η P(η | w) φ(η|x)

The choices are the positions w without temps, then the listed requests.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxwf.engine.arrays import Market, Plant, first_true, product, take, windows


class Policy(NamedTuple):
    row: Int[Array, " stock"]  # the choice
    law: Float[Array, "stock capacity"]  # P(η | choice)
    level: Int[Array, "stock capacity"]  # the stock index after production


def _running(values: Array, pairwise: Callable, cumulative: Callable) -> Array:
    """A running minimum or maximum down the rows: a loop on a CPU, one wide operation on an accelerator."""

    def loop(rows: Array) -> Array:
        return lax.scan(lambda best, row: (pairwise(best, row),) * 2, rows[0], rows)[1]

    return lax.platform_dependent(values, cpu=loop, default=cumulative)


def capacities(market: Market, plant: Plant) -> int:
    """How many values of η matter: more workers than the grid is wide are of no use."""
    arrivals = market.supply.arrivals.shape[-1] if market.supply else 0
    return max(len(plant.positions), min(len(market.core), len(plant.positions) + arrivals))


def production_cost(market: Market, plant: Plant, cost: Float[Array, " stock"]) -> Float[Array, "capacity stock"]:
    """φ(η|x)."""
    count = capacities(market, plant)
    ahead = windows(jnp.pad(cost, (0, count), mode="edge"), count, len(cost))
    return _running((ahead + plant.costs.setup).at[0].set(cost), jnp.minimum, lax.cummin)


def adding(law: Float[Array, " count"], rows: int, columns: int) -> Float[Array, "rows columns"]:
    """The matrix that adds a count with this law to another count; the last column takes all beyond it."""
    law = jnp.pad(law, (0, max(columns - len(law), 0)))
    shifted = windows(jnp.pad(law, (rows - 1, 0)), rows, columns)[::-1]
    tail = jnp.cumsum(law[::-1])[::-1]
    return shifted.at[:, -1].set(take(tail, columns - 1 - jnp.arange(rows, dtype=jnp.int32)))


def present(plant: Plant, count: int) -> Float[Array, "position capacity"]:
    """P(η | w) for the positions without temps."""
    size = len(plant.positions)
    if plant.attendance is None:
        return jnp.eye(size, count, dtype=plant.positions.dtype)
    permanent, contracted, _ = plant.attendance
    called = jnp.arange(size, dtype=jnp.int32) - plant.permanent
    both = product(take(contracted, called), adding(take(permanent, plant.permanent), size, count))
    return jnp.where(called[:, None] > 0, both, jnp.pad(permanent, ((0, 0), (0, count - size))))


def call_wage(plant: Plant) -> Float[Array, ""]:
    """What calling one contracted worker costs on average."""
    return plant.costs.utilization * (1 if plant.attendance is None else plant.attendance.rate)


def request_fee(plant: Plant) -> Float[Array, ""]:
    """What any request costs before a temp arrives."""
    return plant.costs.request + call_wage(plant) * plant.contracted.astype(plant.positions.dtype)


def barred(rows: int, dtype: jnp.dtype) -> Float[Array, " request"]:
    return jnp.zeros(rows, dtype).at[-1].set(jnp.inf)


def decision_cost(market: Market, plant: Plant, phi: Float[Array, "capacity stock"]) -> tuple[Array, Array]:
    """H[x, choice], and its minimum if every choice could be had at the least wage that it stands for."""
    ensured, size = plant.permanent + plant.contracted, len(plant.positions)
    called = jnp.maximum(plant.positions - plant.permanent.astype(phi.dtype), 0)
    wages = jnp.where(called <= plant.contracted.astype(phi.dtype), call_wage(plant) * called, jnp.inf)
    laws = present(plant, len(phi))
    own = wages[None] + (phi[:size].T if plant.attendance is None else product(phi.T, laws.T))
    if not market.supply:
        return own, own.min(1)
    arrivals, expected, least = market.supply
    rows, columns = arrivals.shape
    if plant.attendance is None:
        by_arrival = take(phi, ensured + jnp.arange(columns, dtype=jnp.int32)).T
    else:
        by_arrival = product(phi.T, adding(take(laws, ensured), columns, len(phi)).T)
    unpaid, fee, wage = product(by_arrival, arrivals.T), request_fee(plant), plant.costs.temporary
    hired = unpaid + (fee + wage * expected + barred(rows, phi.dtype))[None]
    hopeful = (unpaid + (fee + wage * least)[None]).min(1)
    return jnp.concatenate([own, hired], axis=1), jnp.minimum(own.min(1), hopeful)


def levels(phi: Float[Array, "capacity stock"], tie: Array | float) -> Int[Array, "stock capacity"]:
    """The lowest stock after production that attains φ(η|x)."""
    count, size = phi.shape
    gains = jnp.diff(phi, axis=0, prepend=phi[:1]) < -tie
    made = _running(jnp.where(gains, jnp.arange(count, dtype=jnp.int32)[:, None], 0), jnp.maximum, lax.cummax)
    return jnp.arange(size, dtype=jnp.int32)[:, None] + made.T


def capacity_law(market: Market, plant: Plant, row: Int[Array, " stock"]) -> Float[Array, "stock capacity"]:
    """P(η) under each stock's choice."""
    count, size = capacities(market, plant), len(plant.positions)
    laws = present(plant, count)
    if not market.supply:
        return take(laws, row)
    arrivals = take(market.supply.arrivals, row - size)
    ensured = take(laws, plant.permanent + plant.contracted)
    hired = product(arrivals, adding(ensured, arrivals.shape[1], count))
    return jnp.where(row[:, None] < size, take(laws, row), hired)


def minimise(market: Market, plant: Plant, cost: Float[Array, " stock"]) -> Float[Array, " stock"]:
    return decision_cost(market, plant, production_cost(market, plant, cost))[1]


def highest(market: Market, cost: Float[Array, " stock"]) -> Int[Array, ""]:
    """A stock index that production does not pass."""
    return jnp.int32(len(cost) - 1)


def choose(
    market: Market, plant: Plant, cost: Float[Array, " stock"], tie: Array | float = 0.0
) -> tuple[Array, Array, Array, Policy]:
    """The hopeful minimum, the policy's own value, the error from assuming a shape (none), and the policy."""
    phi = production_cost(market, plant, cost)
    table, hopeful = decision_cost(market, plant, phi)
    best = table.min(1)
    row = first_true(table <= best[:, None] + tie)
    return hopeful, best, jnp.zeros((), cost.dtype), Policy(row, capacity_law(market, plant, row), levels(phi, tie))


def follow(market: Market, policy: Policy, values: Float[Array, " stock"]) -> Float[Array, " stock"]:
    """E values(y) by starting stock."""
    return jax.vmap(product)(policy.law, take(values, policy.level))
