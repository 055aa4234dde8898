"""The cut above the highest staff. For the upper bound, nobody is hired beyond it, which needs no code."""

from typing import NamedTuple

import numpy as np

from jaxwf.engine.axes import Staff
from jaxwf.engine.backend import Array, matmul, namespace, running_min
from jaxwf.engine.curve import Curve, Offer
from jaxwf.solver.problem import salvage
from jaxwf.solver.problem.grid import Grid
from jaxwf.solver.problem.layout import per_scenario
from jaxwf.solver.problem.problem import Problem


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


def relaxed_staff(problem: Problem, grid: Grid, fall: np.ndarray) -> RelaxedStaff:
    """Further labour costs the least of all wages, unless G falls faster than that above the grid."""
    others = problem.labour(grid.staff)
    del others["permanent"]
    overtime = others["overtime"]
    others["overtime"] = overtime._replace(expected=overtime.most + (problem["limits.overtime"] > 0))
    wages = [np.where(source.expected > 0, source.wage, np.inf) for source in others.values()]
    price = np.maximum(problem.over_time(np.min([problem["costs.permanent"], *wages], axis=0)), fall)
    sales = salvage.total_gain(problem, others.values(), price)
    free = np.zeros((1, 1, 1, 1))
    return RelaxedStaff(
        own=Offer(free, limit=np.full(free.shape, grid.staff)),
        further=Offer(per_scenario(price), limit=None),
        sales=per_scenario(sales),
    )
