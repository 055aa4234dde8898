"""The cut above the highest staff. For the upper bound, nobody is hired beyond it, which needs no code."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from jaxwf.engine.axes import Staff, Stock
from jaxwf.engine.backend import UNLIMITED, Array, matmul, namespace, running_min
from jaxwf.engine.curve import Curve, Offer
from jaxwf.engine.grid import Grid
from jaxwf.engine.layout import per_stage
from jaxwf.engine.plant import salvage
from jaxwf.engine.plant.parameters import Parameters


class RelaxedStaff(NamedTuple):
    """The highest level stands for all above it. Its own workers all come, and it can buy any further labour."""

    own: Offer
    further: Offer
    sales: Array  # what its other labour earns at that price, beyond the wages

    def average(self, staff: Staff, values: Array) -> Array:
        """After attrition, it may keep any number more than stayed."""
        or_more = running_min(values.swapaxes(-1, -2), reverse=True).swapaxes(-1, -2)
        highest = matmul(staff.retention[..., -1:, :], or_more)
        return namespace(values).concatenate([staff.average(values)[..., :-1, :], highest], axis=-2)

    def least_cost(self, cost: Curve, stock: Stock) -> Array:
        """From G at the highest level."""
        producing = cost.buying(self.further).cost.buying(self.own).cost.values
        return namespace(producing).minimum(cost.values, stock.setup + producing) - self.sales


def relaxed_staff(plant: Parameters, grid: Grid, fall: Array) -> RelaxedStaff:
    """Further labour costs the least of all wages, unless G falls faster than that above the grid."""
    others = plant.labour(grid.staff)
    del others["permanent"]
    overtime = others["overtime"]
    others["overtime"] = overtime._replace(expected=overtime.most + (plant["limits.overtime"] > 0))
    xp = plant.xp
    wages = [xp.where(source.expected > 0, source.wage, UNLIMITED) for source in others.values()]
    price = xp.maximum(plant.over_time(reduce(xp.minimum, wages, plant["costs.permanent"])), fall)
    sales = salvage.total_gain(plant, others.values(), price)
    own = xp.minimum(plant.line, grid.staff)
    further = None
    if plant.kind.has_line:
        room = plant.over_time(plant.line - own)  # for further labour, which is all that can be overpaid
        larger_staff_gains = (fall >= price) & (room < UNLIMITED / 2)
        sales = xp.where(larger_staff_gains, price * room, xp.minimum(sales, price * room))
        further = per_stage(xp.minimum(plant.line - own, grid.size)).astype(np.int32)  # no more would pay
    return RelaxedStaff(
        own=Offer(0 * per_stage(price[:1]), limit=per_stage(own).astype(np.int32)),
        further=Offer(per_stage(price), limit=further),
        sales=per_stage(sales),
    )
