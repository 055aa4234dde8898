"""The cut above the highest stock. For the upper bound, nothing is made above it, which needs no code."""

from typing import NamedTuple

import numpy as np

from jaxwf.engine.axes import Stock
from jaxwf.engine.backend import UNLIMITED, Array, counting, namespace, padded, running_min
from jaxwf.engine.curve import Curve
from jaxwf.engine.grid import Grid
from jaxwf.engine.layout import per_stage
from jaxwf.engine.plant import salvage
from jaxwf.engine.plant.charges import Charge
from jaxwf.engine.plant.parameters import DemandFacts, Parameters


class RelaxedCeiling(NamedTuple):
    """The highest stock stands for all above it. After demand, its plant may buy any number of units at their worth."""

    period_cost: Array  # c·y + a line below L(y), at the highest stock
    worth: Array  # α E κ of the next period
    fall: Array  # the most that G falls for each unit above the grid

    def stock_cost(self, stock: Stock, cost: Array, discounted: Array) -> Curve:
        size = cost.shape[-1]
        from_top = stock.demand.band[..., None, :, -1]
        window = from_top.shape[-1]
        closing = padded(discounted, max(window - size, 0), 0)[..., -window:]
        paid = self.worth * np.maximum(counting(window) - (window - 1), 1 - size)
        ahead = running_min(closing + paid, reverse=True) - paid
        top = self.period_cost + (from_top * ahead).sum(-1, keepdims=True)
        return Curve(namespace(cost).where(counting(size) == size - 1, top, cost), self.fall)


class ChargeLine(NamedTuple):
    """A line that does not fall, and lies below a charge's own at all closing stocks from the highest stock up."""

    mean: Array  # by stage, from the highest stock
    slope: Array


def line_below(charge: Charge, demand: DemandFacts, grid: Grid) -> ChargeLine:
    """For a batch in NumPy. It depends on no price and no capacity."""
    line = charge.line
    usual = grid.above - demand.mean - charge.level
    lowest = grid.above - demand.largest - charge.level
    least_from_here = running_min(line.slopes, reverse=True)
    slope = np.maximum(least_from_here[np.searchsorted(line.stock[1:-1], usual, side="right")], 0)
    corners = np.maximum(np.array([-np.inf, *line.stock[1:-1]])[:, None, None], lowest)
    return ChargeLine(mean=(line.at(corners) + slope * (usual - corners)).min(0), slope=slope)


def relaxed_ceiling(
    plant: Parameters, grid: Grid, lines: tuple[ChargeLine, ...], least_worth: Array
) -> tuple[RelaxedCeiling, Array]:
    """With κ at or above the least of `least_worth`, which may be anything from 0 up. Also gives the fall by stage."""
    xp = plant.xp
    priced = list(zip(plant.charges, lines, strict=True))
    height = sum(charge.price * line.mean for charge, line in priced)
    holding = sum(charge.price * line.slope for charge, line in priced)
    production = plant["costs.production"]
    least_worth = least_worth.min(0, keepdims=True)
    if plant.horizon:
        last = xp.maximum(plant["end.salvage"], plant["end.short"] * (grid.above < plant["end.stock"]))[0]
        worth = salvage.unit_worth(plant, holding, last, least_worth)[1]
    else:
        worth = plant["discount"] * least_worth
    fall = xp.maximum(worth - plant.over_time(holding + production), 0)
    period_cost = production * grid.above + height
    return RelaxedCeiling(per_stage(period_cost), worth=per_stage(worth), fall=per_stage(fall)), fall


def is_bounded(plant: Parameters, fall: Array) -> Array:
    """Whether no labour that can be had without limit gains from that fall. Otherwise there is no lower bound."""
    endless = plant.over_time(plant.agency.most) >= UNLIMITED
    gains = endless & (salvage.gain(plant, plant.labour()["temporary"], fall) > 0)
    if plant.staffing:
        wage = plant.over_time(plant["costs.permanent"])
        gains = gains | (salvage.gain_by_worker(plant, fall)[0] > wage * (1 + salvage.ROUNDING))
    return ~gains.any(0)
