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
    early_worth: Array  # κ of this period, for a demand that comes before production
    fall: Array  # the most that G falls for each unit above the grid
    rounding: float = 0.0  # allowed for at the highest stock, as a share of a unit's worth

    def stock_cost(self, stock: Stock, cost: Array, discounted: Array) -> Curve:
        later = self._from_the_top(stock, discounted, self.worth) if stock.early is None else discounted[..., -1:]
        return Curve(_with_top(cost, self.period_cost + later), self.fall)

    def before_demand(self, stock: Stock, mean: Array, values: Array) -> Array:
        """From some values by the stock after an early demand, and their mean over it."""
        return _with_top(mean, self._from_the_top(stock, values, self.early_worth))

    def _from_the_top(self, stock: Stock, values: Array, worth: Array) -> Array:
        """The mean of some values after demand, from the highest stock, if units may then be bought at their worth."""
        size = values.shape[-1]
        chances = stock.demand.band[..., None, :, -1]
        window = chances.shape[-1]
        closing = padded(values, max(window - size, 0), 0)[..., -window:]
        paid = worth * np.maximum(counting(window) - (window - 1), 1 - size)
        ahead = running_min(closing + paid, reverse=True) - paid
        return (chances * ahead).sum(-1, keepdims=True) - self.rounding * worth


def _with_top(values: Array, top: Array) -> Array:
    size = values.shape[-1]
    return namespace(values).where(counting(size) == size - 1, top, values)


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


def _last_worth(plant: Parameters, grid: Grid) -> Array:
    """The most that a unit above the grid is worth after the last stage."""
    xp = plant.xp
    room = grid.above - plant["end.stock"]
    is_short = room < 0
    if plant.kind.demand_is_delayed:  # the last demand is still to come: Cantelli's inequality bounds its tail
        margin = room - plant.demand.mean
        is_short = xp.where(margin > 0, 1 - margin**2 / (plant.demand.variance + margin**2).clip(1 / UNLIMITED), 1)
    salvaged = plant["end.salvage"]
    return (salvaged + is_short * xp.maximum(plant["end.short"] - salvaged, 0)).max(0)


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
        early_worth, worth = salvage.unit_worth(plant, holding, _last_worth(plant, grid), least_worth)
    else:
        early_worth = least_worth
        worth = plant["discount"] * least_worth
    fall = xp.maximum(worth - plant.over_time(holding + production), 0)
    relaxed = RelaxedCeiling(
        period_cost=per_stage(production * grid.above + height),
        worth=per_stage(worth),
        early_worth=per_stage(early_worth),
        fall=per_stage(fall),
    )
    return relaxed, fall


def is_bounded(plant: Parameters, fall: Array) -> Array:
    """Whether no labour that can be used without limit gains from that fall. Otherwise there is no lower bound."""
    endless = plant.over_time(plant.agency.most) >= UNLIMITED
    gains = endless & (salvage.gain(plant, plant.labour()["temporary"], fall) > 0)
    if plant.staffing:
        wage = plant.over_time(plant["costs.permanent"])
        gains = gains | (salvage.gain_by_worker(plant, fall)[0] > wage * (1 + salvage.ROUNDING))
    return ~(gains & (plant.over_time(plant.line) >= UNLIMITED)).any(0)
