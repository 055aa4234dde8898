"""What the finite grid and finite precision may cost, charged to the states where it happens.

Carried through the policy like any other cost, the charges' total bounds the error: a fault at a stock that the
plant never reaches costs nothing. They travel in two channels, one for the floor of the grid and one for the rest.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxwf.engine.arrays import Market, Plant
from jaxwf.engine.general import call_wage
from jaxwf.engine.stock import Future, edge_slope, edge_slopes

FLOOR, OTHER = range(2)
ROUNDING_ULPS = 16


class Charges(NamedTuple):
    floor: Float[Array, ""]  # per unit of stock that ends below the grid
    ceiling: Float[Array, ""]  # per period in which permanent workers could reach the top of the core
    paid_ceiling: Float[Array, ""]  # likewise for all workers, net of their wage
    requests: Float[Array, " stock"]  # by starting stock: what an unlisted request might save
    rounding: Float[Array, " stock"]  # by stock after production


def _beyond(market: Market, cost: Array, lump: Array) -> Float[Array, ""]:
    """What a stock above the core might save: nothing once the curve has risen by more than the fixed costs."""
    top, upper = (market.stock >= market.core[-1] * share for share in (7 / 8, 1 / 2))
    risen = (jnp.where(top, cost, jnp.inf).min() > cost.min() + lump) & (cost[-1] >= cost[-2])
    return jnp.where(risen, 0, 8 * (jnp.where(upper, cost, -jnp.inf).max() - jnp.where(upper, cost, jnp.inf).min()))


def lump_cost(plant: Plant) -> Float[Array, ""]:
    """The most that one more batch can cost in fixed charges, in any period of the cycle."""
    costs = plant.costs
    dearer = jnp.maximum(costs.utilization - costs.temporary, 0) * plant.contracted.astype(costs.setup.dtype)
    return (costs.setup + costs.request + dearer).max()


def charges(market: Market, plant: Plant, future: Future, cost: Array, gap: Array, lump: Array) -> Charges:
    costs, slopes = plant.costs, edge_slopes(future.value)
    # The true slope is at most the cap, and is taken to be within a few times what the grid shows.
    least = jnp.clip(slopes.min(), 0, edge_slope(plant, future))
    guess = jnp.where(plant.sinking, jnp.inf, 2 * (jnp.abs(slopes).max() + costs.backorder))
    floor = market.backlog * jnp.minimum(future.cap - least, guess)
    wage = jnp.where(plant.contracted > 0, call_wage(plant), jnp.inf)
    wage = jnp.minimum(wage, costs.temporary) if market.supply or market.whole else wage
    paid = jnp.where(jnp.isinf(wage), 0, _beyond(market, cost + jnp.nan_to_num(wage, posinf=0) * market.stock, lump))
    size = jnp.abs(cost) + jnp.abs(costs.production * market.stock)
    rounding = ROUNDING_ULPS * jnp.finfo(cost.dtype).eps * size
    return Charges(plant.discount * floor, _beyond(market, cost, lump), paid, gap, rounding)


def after_production(market: Market, plant: Plant, due: Charges) -> Float[Array, "channel stock"]:
    """The charges by stock after production."""
    demand = market.demand
    headroom = market.core[-1] - market.stock - plant.permanent.astype(market.stock.dtype)
    paid = plant.contracted.astype(market.stock.dtype) + market.most_temps
    ceiling = jnp.where(headroom <= 0, due.ceiling, 0) + jnp.where(headroom <= paid, due.paid_ceiling, 0)
    # Landing on the lowest stock counts too: a policy that the edge distorts stops just there.
    floor = due.floor * jnp.concatenate([demand.overshoot[:1] + 1, demand.overshoot[:-1]])
    return jnp.stack([floor, ceiling + due.rounding])


def suspects(due: Charges) -> Bool[Array, " 2"]:
    """Whether anything was charged for the ceiling, and for unlisted requests."""
    return jnp.stack([(due.ceiling + due.paid_ceiling > 0).any(), (due.requests > 0).any()])
