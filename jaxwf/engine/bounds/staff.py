"""The cut above the highest staff. For the upper bound, nobody is hired beyond it, which needs no code."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from jaxwf.engine.axes import Staff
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

    def least_cost(self, least: Array, cost: Curve, setup: Array) -> Array:
        xp = namespace(least)
        highest = Curve(cost.values[..., -1:, :], cost.fall)
        producing = highest.buying(self.further).cost.buying(self.own).cost.values
        relaxed = xp.minimum(highest.values, setup + producing) - self.sales
        return xp.concatenate([least[..., :-1, :], xp.minimum(least[..., -1:, :], relaxed)], axis=-2)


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
    free = 0 * per_stage(price[:1])
    return RelaxedStaff(
        own=Offer(free, limit=xp.full(free.shape, grid.staff, np.int32)),
        further=Offer(per_stage(price), limit=None),
        sales=per_stage(sales),
    )
