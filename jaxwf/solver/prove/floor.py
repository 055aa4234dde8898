"""The cut below the lowest stock. Each unit further down costs σ, which is too little or too much."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import UNLIMITED, Array, counting, namespace
from jaxwf.engine.curve import Curve, barred
from jaxwf.solver.problem import salvage
from jaxwf.solver.problem.capacity import backlog_slopes
from jaxwf.solver.problem.grid import Grid
from jaxwf.solver.problem.layout import employed, per_scenario, per_staff
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.prove.catching_up import catching_up_cost


class RelaxedFloor(NamedTuple):
    """The lowest stock stands for all below it. There the plant sells all its labour at a price, and buys at it."""

    price: Array
    sales: Array  # beyond the wages, on average
    best_sales: Array  # and if everyone comes
    most: Array  # that it can buy

    def least_cost(self, least: Array, cost: Curve, setup: Array) -> Array:
        """The greater of two bounds: it sells with no setup, or it pays the setup and everyone comes."""
        xp = namespace(least)
        made = counting(cost.size)
        idle = cost.values[..., :1]
        producing = setup + barred(made <= self.most, cost.values + self.price * made).min(-1, keepdims=True)
        relaxed = xp.maximum(xp.minimum(idle, producing) - self.sales, xp.minimum(idle, producing - self.best_sales))
        return xp.where(made == 0, relaxed, least)


def endless_wage(problem: Problem) -> np.ndarray:
    """By stage: the least wage of labour that can be had without limit. Selling it for more would have no bound."""
    wages = [np.where(source.most >= UNLIMITED / 2, source.wage, UNLIMITED) for source in problem.labour(0).values()]
    if problem.staffing:
        wages.append(problem["costs.permanent"])
        wages.append(np.where(problem["limits.overtime"] > 0, problem["costs.overtime"], UNLIMITED))
    return np.min(wages, axis=0)


def _with_backlog_cost(problem: Problem, more: float) -> Problem:
    """With this much added to b, in place of the stock cost."""
    plain = replace(problem, kind=problem.kind._replace(stock_cost=None))
    return plain.changed({"costs.backorder": problem["costs.backorder"] + more})


def cheapest_backlog(problem: Problem, grid: Grid) -> tuple[Problem, np.ndarray]:
    """With b as the least that a unit more of backlog costs below the grid. Also marks where that is not below 0."""
    if (line := problem.kind.stock_cost) is None:
        return problem, np.ones(len(problem), bool)
    below_grid = line.slopes[: 1 + np.count_nonzero(np.less(line.stock[1:-1], -grid.below))]
    cheapest = _with_backlog_cost(problem, -below_grid.max())
    backorder = cheapest["costs.backorder"]
    return cheapest.changed({"costs.backorder": np.maximum(backorder, 0)}), backorder.min(0) >= 0


def dearest_backlog(problem: Problem) -> Problem:
    """With b as the most that a unit less of stock costs anywhere."""
    line = problem.kind.stock_cost
    return problem if line is None else _with_backlog_cost(problem, -line.slopes.min())


def least_slopes(problem: Problem, wage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `backlog_slopes`, if a unit costs at most this wage to make up. Any wage gives a lower bound."""
    cap = problem["costs.production"] + np.minimum(wage, endless_wage(problem))
    return backlog_slopes(problem, cap, last=problem["end.short"][0], least=True)


def relaxed_floor(problem: Problem, grid: Grid, slope: np.ndarray, fall: np.ndarray) -> RelaxedFloor:
    """From σ and from G's fall above the grid, by stage."""
    price = np.maximum(slope - problem.over_time(problem["costs.production"]), fall)
    staff = employed(problem, grid)
    labour = problem.labour(staff)
    most = problem.most_workers(staff)
    if problem.staffing:  # the highest level stands for larger staffs, whose overtime may round up
        highest = staff == grid.staff
        most = np.where(highest, UNLIMITED, most)
        labour["overtime"] = labour["overtime"]._replace(expected=labour["overtime"].most + highest)
    sales = salvage.total_gain(problem, labour.values(), price)
    everyone = (source._replace(expected=np.maximum(source.most, source.expected)) for source in labour.values())
    best_sales = salvage.total_gain(problem, everyone, price)
    return RelaxedFloor(
        price=per_scenario(price), sales=per_staff(sales), best_sales=per_staff(best_sales), most=per_staff(most)
    )


def most_floor_price(problem: Problem, grid: Grid) -> np.ndarray:
    """For the upper bound: the plant leaves the backlog for ever or, with no discount, works it off."""
    problem = dearest_backlog(problem)
    cap = np.full(problem["discount"].shape, UNLIMITED)
    if problem.average.any():
        cap = np.where(problem.average, catching_up_cost(problem, grid), cap)
    last = np.maximum(problem["end.short"], problem["end.salvage"])[0]
    return backlog_slopes(problem, cap, last, least=False)[1]
