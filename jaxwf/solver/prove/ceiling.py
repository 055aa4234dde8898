"""The cut above the highest stock. For the upper bound, nothing is made above it, which needs no code."""

from typing import NamedTuple

import numpy as np

from jaxwf.engine.axes import Stock
from jaxwf.engine.backend import Array, counting, namespace, padded, running_min
from jaxwf.engine.curve import Curve
from jaxwf.solver.problem import salvage
from jaxwf.solver.problem.grid import Grid
from jaxwf.solver.problem.layout import per_scenario
from jaxwf.solver.problem.problem import Problem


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


def _line_below_charges(problem: Problem, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """A line below their sum, at all closing stocks from the highest up. Gives its mean from there, and its slope."""
    height = slope = 0 * problem.demand.mean
    for charge in problem.charges:
        line = charge.line
        usual = grid.above - problem.demand.mean - charge.level
        lowest = grid.above - problem.demand.largest - charge.level
        least_from_here = running_min(line.slopes, reverse=True)
        own_slope = np.maximum(least_from_here[np.searchsorted(line.stock[1:-1], usual, side="right")], 0)
        corners = np.maximum(np.array([-np.inf, *line.stock[1:-1]])[:, None, None], lowest)
        height = height + charge.price * (line.at(corners) + own_slope * (usual - corners)).min(0)
        slope = slope + charge.price * own_slope
    return height, slope


def relaxed_ceiling(problem: Problem, grid: Grid, least_worth: np.ndarray) -> tuple[RelaxedCeiling, np.ndarray]:
    """With κ at or above the least of `least_worth`, which may be anything from 0 up. Also gives the fall by stage."""
    height, holding = _line_below_charges(problem, grid)
    production = problem["costs.production"]
    least_worth = least_worth.min(0, keepdims=True)
    if problem.horizon:
        last = np.maximum(problem["end.salvage"], problem["end.short"] * (grid.above < problem["end.stock"]))[0]
        worth = salvage.unit_worth(problem, holding, last, least_worth)[1]
    else:
        worth = problem["discount"] * least_worth
    fall = np.maximum(worth - problem.over_time(holding + production), 0)
    period_cost = production * grid.above + height
    return RelaxedCeiling(per_scenario(period_cost), worth=per_scenario(worth), fall=per_scenario(fall)), fall


def is_bounded(problem: Problem, fall: np.ndarray) -> np.ndarray:
    """Whether no labour that can be had without limit gains from that fall. Otherwise there is no lower bound."""
    endless = np.isinf([agency.most for agency in problem.laws.agencies])[problem.over_time(problem.law("supply"))]
    gains = endless & (salvage.gain(problem, problem.labour()["temporary"], fall) > 0)
    if problem.staffing:
        wage = problem.over_time(problem["costs.permanent"])
        gains |= salvage.gain_by_worker(problem, fall)[0] > wage * (1 + salvage.ROUNDING)
    return ~gains.any(0)
