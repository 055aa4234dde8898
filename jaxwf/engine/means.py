"""Reduces a forward pass to the means of each period."""

from typing import Any, NamedTuple

from jaxwf.engine.arrays import Market, Plant
from jaxwf.engine.backend import Array, counting, namespace
from jaxwf.engine.forward import Flow, follow_best


class Means(NamedTuple):
    """Expected amounts by weighting, period and scenario, in steps of the grid."""

    on_hand: Array
    short: Array
    served: Array  # from stock, at once
    stockout: Array  # the chance of ending short
    overshoot: Array  # below the grid
    by_permanent: Array
    by_own: Array
    made: Array
    starts: Array
    called: Array
    request: Array
    asks: Array  # the chance of any request
    received: Array
    below_grid: Array  # what that overshoot costs from the next period on


def means(market: Market, plant: Plant, flow: Flow, slope: Array) -> Means:
    """`slope` is by period what a unit that ends it below the grid costs from then on."""
    xp, done, demand = namespace(flow.before), flow.conduct, market.demand
    season = counting(len(done.own), 1) % len(demand.spill)

    def at_start(table: Array) -> Array:
        return (flow.before * table).sum(2)

    def at_end(table: Array) -> Array:
        return (flow.after * table[season]).sum(2)

    held, owed = xp.maximum(market.stock, 0), market.stock[:, None] < 0
    stockout = xp.where(owed, 1, demand.spill[:, held.astype(int)])
    ends = demand.on_hand, demand.short, held[:, None] - demand.on_hand, stockout, demand.overshoot * market.backlog
    called = xp.maximum(done.own - plant.permanent, 0)
    starts = done.by_permanent, done.by_own, done.made, done.starts, called, done.request, done.request > 0
    ended = list(map(at_end, ends))
    return Means._make([*ended, *map(at_start, starts), at_start(done.received), ended[-1] * slope])


class Outcome(NamedTuple):
    means: Means
    long_run: Array  # by stock: its chance at the start of a cycle
    made_in_backlog: Array  # per period, near the lowest stock
    slope: Array
    unsettled: Array


def outcome(market: Market, plant: Plant, flow: Flow, slope: Array) -> Outcome:
    deep = (-market.stock[0] // 8).astype(int)  # clear of what the floor itself does to a policy
    made = flow.conduct.made[:, deep].mean(0)
    return Outcome(means(market, plant, flow, slope), flow.before[-1, 0], made, slope, flow.unsettled)


def best_outcome(market: Market, plant: Plant, *arguments: Any) -> Outcome:
    """`forward.follow_best`, with little to bring back from a device."""
    return outcome(market, plant, *follow_best(market, plant, *arguments))
