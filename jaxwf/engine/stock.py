"""The half of a Bellman step that demand decides: G(y) = c·y + L(y) + α E f(y − Z), and the grid's lower edge.

Below the grid f continues as a straight line. Its slope is the least of the grid's lowest slopes, so the edge
never frightens the policy away, and is capped by what a unit of backlog can cost if it is never cleared.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxwf.engine.arrays import Demand, Market, Plant, product

EDGE = 8


class Future(NamedTuple):
    """What one period hands to the period before it."""

    value: Float[Array, " stock"]  # f
    cap: Float[Array, ""]  # Σ αᵏ b: the most that one more unit of backlog can cost


def edge_slopes(value: Float[Array, " stock"]) -> Float[Array, " edge"]:
    return value[:EDGE] - value[1 : EDGE + 1]


def edge_slope(plant: Plant, future: Future) -> Float[Array, ""]:
    return jnp.where(plant.sinking, future.cap, jnp.clip(edge_slopes(future.value).min(), 0, future.cap))


def after_demand(demand: Demand, values: Float[Array, " stock"]) -> Float[Array, " stock"]:
    """E values(y − Z), where a stock below the grid counts as the lowest one."""
    lags, block, _ = demand.blocks.shape
    if block == len(values):
        inside = product(values, demand.blocks[0])
    else:
        rows = jnp.pad(values.reshape(-1, block), ((lags - 1, 0), (0, 0)))
        count = len(rows) - lags + 1
        lagged = jnp.concatenate([rows[lags - 1 - lag :][:count] for lag in range(lags)], axis=1)
        inside = product(lagged, demand.blocks.reshape(-1, block)).reshape(-1)
    return inside + demand.spill * values[0]


def stock_cost(market: Market, plant: Plant, future: Future) -> Float[Array, " stock"]:
    """G(y). Making y − x units costs c·y here and −c·x in `finish`."""
    costs, demand = plant.costs, market.demand
    ahead = after_demand(demand, future.value) + edge_slope(plant, future) * demand.overshoot
    loss = costs.holding * demand.on_hand + costs.backorder * demand.short
    return costs.production * market.stock + loss + plant.discount * ahead


def finish(market: Market, plant: Plant, future: Future, best: Float[Array, " stock"]) -> Future:
    """f(x) = U c_p + V c_r + min H(w|x), from the minimum in terms of G."""
    costs = plant.costs
    permanent, contracted = plant.permanent.astype(best.dtype), plant.contracted.astype(best.dtype)
    value = permanent * costs.permanent + contracted * costs.reservation + (best - costs.production * market.stock)
    return Future(value, market.backlog * costs.backorder + plant.discount * future.cap)
