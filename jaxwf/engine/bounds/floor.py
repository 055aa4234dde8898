"""The cut below the lowest stock. Each unit further down costs σ, which is too little or too much."""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from jaxwf.engine.axes import Stock
from jaxwf.engine.backend import UNLIMITED, Array, counting, may_hold_any, namespace
from jaxwf.engine.bounds.catching_up import FlatOutRequest, catching_up_cost
from jaxwf.engine.curve import Curve, barred
from jaxwf.engine.grid import Grid
from jaxwf.engine.layout import employed, per_staff, per_stage
from jaxwf.engine.plant import salvage
from jaxwf.engine.plant.capacity import backlog_slopes
from jaxwf.engine.plant.parameters import Parameters
from jaxwf.engine.trees import at_staffs


class RelaxedFloor(NamedTuple):
    """The lowest stock stands for all below it. There the plant sells all its labour at a price, and buys at it."""

    price: Array
    sales: Array  # beyond the wages, on average
    best_sales: Array  # and if everyone comes
    most: Array  # that it can buy

    def at_staffs(self, levels: slice) -> "RelaxedFloor":
        return at_staffs(self, levels)

    def _producing(self, cost: Curve, stock: Stock) -> Array:
        """The least cost if it pays the setup, and buys all the labour that it uses."""
        made = counting(cost.size)
        return stock.setup + barred(made <= self.most, cost.values + self.price * made).min(-1, keepdims=True)

    def least_cost(self, least: Array, cost: Curve, stock: Stock) -> Array:
        """The greater of two bounds: it sells with no setup, or it pays the setup and everyone comes."""
        xp = namespace(least)
        idle = cost.values[..., :1]
        producing = self._producing(cost, stock)
        relaxed = xp.maximum(xp.minimum(idle, producing) - self.sales, xp.minimum(idle, producing - self.best_sales))
        return xp.where(counting(cost.size) == 0, relaxed, least)

    def in_table(self, cost: Curve, stock: Stock, table: Curve) -> Curve:
        """A table of φ needs no bound on the sales: its first row sells the labour that is present."""
        xp = namespace(table.values)
        sold = counting(table.size)
        fall = self.price
        if stock.line is not None:
            sold = xp.minimum(sold, stock.line)
            fall = fall * (stock.line >= table.size)
        lowest = xp.minimum(cost.values[..., :1], self._producing(cost, stock) - self.price * sold)
        is_lowest = (counting(cost.size) == 0).reshape(-1, *[1] * cost.values.ndim)
        return Curve(xp.where(is_lowest, lowest, table.values), xp.where(is_lowest, fall, table.fall))


def endless_wage(plant: Parameters) -> Array:
    """By stage: the least wage of labour that can be used without limit. Selling it for more would have no bound."""
    xp = plant.xp
    wages = [xp.where(source.most >= UNLIMITED / 2, source.wage, UNLIMITED) for source in plant.labour(0).values()]
    if plant.staffing:
        wages.append(plant["costs.permanent"] / plant.per_amount("permanent"))
        wages.append(xp.where(plant["limits.overtime"] > 0, plant["costs.overtime"], UNLIMITED))
    return xp.where(plant.line < UNLIMITED, UNLIMITED, reduce(xp.minimum, wages))


def _with_backlog_cost(plant: Parameters, more: float) -> Parameters:
    """With this much added to b, in place of the stock cost."""
    plain = replace(plant, kind=plant.kind._replace(stock_cost=None))
    return plain.changed({"costs.backorder": plant["costs.backorder"] + more})


def cheapest_backlog(plant: Parameters, grid: Grid) -> tuple[Parameters, Array]:
    """With b as the least that a unit more of backlog costs below the grid. Also marks where that is not below 0."""
    if (line := plant.kind.stock_cost) is None:
        return plant, plant.xp.ones_like(plant.discount, bool)
    below_grid = line.slopes[: 1 + np.count_nonzero(np.less(line.stock[1:-1], -grid.below))]
    cheapest = _with_backlog_cost(plant, -below_grid.max())
    backorder = cheapest["costs.backorder"]
    return cheapest.changed({"costs.backorder": plant.xp.maximum(backorder, 0)}), backorder.min(0) >= 0


def dearest_backlog(plant: Parameters) -> Parameters:
    """With b as the most that a unit less of stock costs anywhere."""
    line = plant.kind.stock_cost
    return plant if line is None else _with_backlog_cost(plant, -line.slopes.min())


def least_slopes(plant: Parameters, wage: Array) -> tuple[Array, Array]:
    """As `backlog_slopes`, if a unit costs at most this wage to make up. Any wage gives a lower bound."""
    cap = plant["costs.production"] + plant.xp.minimum(wage, endless_wage(plant))
    return backlog_slopes(plant, cap, last=plant["end.short"][0], least=True)


def relaxed_floor(plant: Parameters, grid: Grid, slope: Array, fall: Array) -> RelaxedFloor:
    """From σ and from G's fall above the grid, by stage."""
    price = plant.xp.maximum(slope - plant.over_time(plant["costs.production"]), fall)
    staff = employed(plant, grid)
    labour = plant.labour(staff)
    most = plant.most_made(staff)
    if plant.staffing:  # the highest level stands for larger staffs, whose overtime may round up
        highest = staff == grid.staff
        most = plant.xp.where(highest, UNLIMITED, most)
        labour["overtime"] = labour["overtime"]._replace(expected=labour["overtime"].most + highest)
    sales = salvage.total_gain(plant, labour.values(), price)
    everyone = (source._replace(expected=plant.xp.maximum(source.most, source.expected)) for source in labour.values())
    best_sales = salvage.total_gain(plant, everyone, price)
    if plant.kind.has_line:
        line = plant.over_time(plant.line)
        fills_it = plant.staffing & (staff == grid.staff) & (line < UNLIMITED)  # as some larger staff does
        sales, best_sales = (
            plant.xp.where(fills_it, price * line, plant.xp.minimum(own, price * line)) for own in (sales, best_sales)
        )
    return RelaxedFloor(
        price=per_stage(price), sales=per_staff(sales), best_sales=per_staff(best_sales), most=per_staff(most)
    )


def most_floor_price(plant: Parameters, catching_up: Array | float) -> Array:
    """For the upper bound: the plant leaves the backlog for ever, or works it off at this cost for each unit."""
    plant = dearest_backlog(plant)
    cap = catching_up + 0 * plant["discount"]
    last = plant.xp.maximum(plant["end.short"], plant["end.salvage"])[0]
    return backlog_slopes(plant, cap, last, least=False)[1]


def upper_floor_price(plant: Parameters, grid: Grid, request: FlatOutRequest) -> Array:
    """By stage: the price of a unit below the grid that makes the model the upper one."""
    catching_up = UNLIMITED
    dearest = dearest_backlog(plant)
    if not plant.horizon and may_hold_any(plant.average):
        catching_up = plant.xp.where(plant.average, catching_up_cost(dearest, grid, request), UNLIMITED)
    price = most_floor_price(plant, catching_up)
    if plant.kind.demand_is_early and not plant.kind.lost_sales:  # the model charges this stage only the furthest slope
        price = price + plant.over_time(dearest.charged_beyond(-1) - plant.charged_beyond(-1)) / plant.discount
    return price
