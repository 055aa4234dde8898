"""Reduces a forward pass to the means of each period."""

from typing import Any, NamedTuple

from jaxwf.engine.arrays import Market, Plant
from jaxwf.engine.backend import Array, counting, map_arrays, namespace
from jaxwf.engine.forward import Flow, follow_best
from jaxwf.engine.stock import left_above


class Means(NamedTuple):
    """Expected amounts by weighting, stage and scenario, in steps of the grid. Each includes its stage's chance."""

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
    overtime: Array = None
    overflow: Array = None  # stock above the storage limit
    surplus: Array = None  # and above the closing stock
    chance: Array = None  # of the stage, with regimes
    staff: Array = None
    hired: Array = None
    dismissed: Array = None


def means(market: Market, plant: Plant, flow: Flow, slope: Array) -> Means:
    """`slope` is by stage what a unit that ends it below the grid costs from then on."""
    xp, done, demand = namespace(flow.before), flow.conduct, market.demand
    stages, staff = (
        counting(len(done.own), 1),
        plant.permanent if flow.hiring is None else counting(done.own.shape[2], 1),
    )

    def in_stages(table: Array) -> Array:
        return xp.asarray(table)[stages % len(table)]

    def at_start(table: Array) -> Array:
        return None if table is None else (flow.before * table).sum(2)

    def at_end(table: Array) -> Array:
        return (flow.after * in_stages(table)).sum(2)

    def above(level: Array) -> Array:
        on_hand = in_stages(demand.on_hand).swapaxes(0, 1)
        return None if level is None else at_end(left_above(on_hand, in_stages(level)).swapaxes(0, 1))

    held, owed = xp.maximum(market.stock, 0), market.stock[:, None] < 0
    stockout = xp.where(owed, 1, demand.spill[:, held.astype(int)])
    ends = demand.on_hand, demand.short, held[:, None] - demand.on_hand, stockout, demand.overshoot * market.backlog
    called = xp.maximum(done.own - staff, 0)
    starts = done.by_permanent, done.by_own, done.made, done.starts, called, done.request, done.request > 0
    ended, levers = list(map(at_end, ends)), (at_start(done.overtime), *map(above, plant.limits[1:]))
    found = Means(*[*ended, *map(at_start, starts), at_start(done.received), ended[-1] * slope, *levers])
    found = found._replace(chance=at_start(1) if plant.regimes else None)
    if flow.hiring is None:
        return found
    change, opening = flow.hiring.staff - staff, flow.hiring.opening
    hired, dismissed = ((opening * xp.maximum(side * change, 0)).sum(2) for side in (1, -1))
    found = found._replace(staff=at_start(staff), hired=hired, dismissed=dismissed)
    return map_arrays(lambda mean: mean.sum(2, keepdims=True), found)


class Outcome(NamedTuple):
    means: Means
    long_run: Array  # by state: its chance at the start of a cycle
    made_in_backlog: Array  # by stage, near the lowest stock
    slope: Array
    unsettled: Array


def outcome(market: Market, plant: Plant, flow: Flow, slope: Array) -> Outcome:
    deep = (-market.stock[0] // 8).astype(int)  # clear of what the floor itself does to a policy
    made = flow.conduct.made[:, deep]
    if flow.hiring is not None:
        made, slope = namespace(made).take_along_axis(made, flow.before[-1].sum(1).argmax(1)[:, None], 1), slope[:, :1]
    opening = flow.before if flow.hiring is None else flow.hiring.opening
    long_run = opening[-1, : 1 if plant.regimes is None else len(plant.regimes.transition)].reshape(
        -1, len(plant.permanent)
    )
    return Outcome(means(market, plant, flow, slope), long_run, made, slope, flow.unsettled)


def best_outcome(market: Market, plant: Plant, *arguments: Any) -> Outcome:
    """`forward.follow_best`, with little to bring back from a device."""
    return outcome(market, plant, *follow_best(market, plant, *arguments))
