"""The half of a Bellman step that demand decides: G(y) = c·y + L(y) + α E f(y − Z).

Making y − x units costs c·y here, and −c·x when the step ends.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxwf.engine.arrays import Cuts, Demand, Future, Market, Plant
from jaxwf.engine.backend import (
    Array,
    correlate,
    counting,
    namespace,
    pick,
    product,
    running_min,
    total,
    where_any,
    windows,
)

if TYPE_CHECKING:
    from jaxtyping import Float


def _banded(band: Float[Array, "block window"], values: Float[Array, "stock scenario"]) -> Array:
    """The product with a lower triangular, banded Toeplitz matrix, a block of rows at a time."""
    block, window = band.shape
    if block == len(values):
        return product(band, values)
    xp = namespace(values)
    padded = xp.concatenate([xp.zeros((window - block, values.shape[1]), values.dtype), values])
    return product(band, windows(padded, window, stride=block)).swapaxes(0, 1).reshape(values.shape)


def after_demand(demand: Demand, values: Float[Array, "stock scenario"]) -> Float[Array, "stock scenario"]:
    """E values(y − Z), where a stock below the grid counts as the lowest one."""
    if demand.pmf is None:
        inside = _banded(demand.band, values)
    else:
        inside = correlate(demand.pmf[::-1], namespace(values).pad(values, ((len(demand.pmf) - 1, 0), (0, 0))))
    return inside + demand.spill * values[0]


def through_demand(demand: Demand, chances: Float[Array, "stock scenario"]) -> Float[Array, "stock scenario"]:
    """The law of y − Z from that of y: the transpose of `after_demand`."""
    inside = _banded(demand.band, chances[::-1])[::-1]
    return namespace(chances).concatenate([inside[:1] + (demand.spill * chances).sum(0), inside[1:]])


def left_above(on_hand: Array, level: Array) -> Array:
    """E(y − Z − level)⁺ by stock, from E(y − Z)⁺. A level between two stocks is interpolated, which is exact."""
    xp = namespace(on_hand, level)
    level = xp.minimum(level, len(on_hand))
    whole, on_hand = level.astype(counting(1).dtype), on_hand + 0 * level
    index, part = counting(len(on_hand), on_hand.ndim) - whole, level - whole
    return (1 - part) * pick(on_hand, index) + part * pick(on_hand, index - 1)


def with_free_purchase(market: Market, future: Future) -> Float[Array, "stock scenario"]:
    """f for a plant that may first buy any number of units at κ."""
    paid = future.worth * (market.stock - market.stock[-1])[:, None]
    return running_min(future.value + paid, reverse=True) - paid


def _holding_above(market: Market, plant: Plant) -> tuple[Array, Array]:
    """A line below the cost of holding stock: its height at the highest stock, and its slope."""
    costs, left = plant.costs, market.demand.on_hand[-1] - market.demand.short[-1]
    if plant.limits.storage is None:
        return costs.holding * left, costs.holding
    overflow = costs.overflow * (left >= plant.limits.storage)
    return costs.holding * left + overflow * (left - plant.limits.storage), costs.holding + overflow


def stock_cost(market: Market, plant: Plant, cuts: Cuts, future: Future) -> Float[Array, "stock scenario"]:
    """G(y). Under a relaxed ceiling the highest stock stands for all above it, so its plant may end at any of them."""
    xp, costs, demand = namespace(future.value, plant.discount), plant.costs, market.demand
    held = costs.production * market.stock[:, None] + costs.holding * demand.on_hand
    if plant.limits.storage is not None:
        held += costs.overflow * left_above(demand.on_hand, plant.limits.storage)
    ahead = after_demand(demand, future.value) + future.slope * demand.overshoot
    cost = held + costs.backorder * demand.short + plant.discount * ahead

    def relaxed_top() -> Array:
        ahead = total(demand.from_top * with_free_purchase(market, future))
        return costs.production * market.stock[-1] + _holding_above(market, plant)[0] + plant.discount * ahead

    return xp.concatenate([cost[:-1], where_any(cuts.relaxed.ceiling, relaxed_top, cost[-1:])])


def above_grid(market: Market, plant: Plant, cuts: Cuts, future: Future) -> tuple[Array, Array]:
    """How fast G may fall above the grid, and κ for this period."""
    worth = plant.discount * future.worth - _holding_above(market, plant)[1]
    xp = namespace(worth)
    return xp.maximum(worth - plant.costs.production, 0) * cuts.relaxed.ceiling, xp.maximum(worth, cuts.stock_price)


def slope_below(market: Market, plant: Plant, cuts: Cuts, future: Future) -> Float[Array, " scenario"]:
    """σ for this period: a unit of backlog is paid for and carried on, unless the cuts price it lower."""
    carried = market.backlog * plant.costs.backorder + plant.discount * future.slope
    return namespace(carried, cuts.backlog_price).minimum(carried, cuts.backlog_price)
