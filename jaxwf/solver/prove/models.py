"""The two finite models. With every cut in the plant's favour, the optimum is a lower bound on the true one. With every
cut against it, the best policy can be run in the real plant at no more cost, so the optimum is an upper bound.
"""

from typing import NamedTuple

import numpy as np

from jaxwf.engine.bellman import Model, Relaxations
from jaxwf.solver.problem.grid import Grid
from jaxwf.solver.problem.layout import lay_out
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.prove import ceiling, floor
from jaxwf.solver.prove.requests import relaxed_requests
from jaxwf.solver.prove.shape import RelaxedShape, needs_table
from jaxwf.solver.prove.staff import relaxed_staff


class EdgeWages(NamedTuple):
    """[stage, scenario]: guesses at what labour is worth past each end of the grid. Any from 0 up will do."""

    floor: np.ndarray
    ceiling: np.ndarray


def lower_model(problem: Problem, grid: Grid, wages: EdgeWages) -> tuple[Model, np.ndarray]:
    """Also marks the scenarios for which it gives a bound."""
    assert grid.crew == 1
    backorders = not problem.kind.lost_sales
    cheapest, backlog_costs = floor.cheapest_backlog(problem, grid)
    slope, next_slope = floor.least_slopes(cheapest, wages.floor)
    wage = np.minimum(wages.ceiling, floor.endless_wage(problem))
    worth = problem.over_time(problem["costs.production"] + wage)
    top, fall = ceiling.relaxed_ceiling(problem, grid, np.minimum(worth, slope) if backorders else worth)
    relaxed = Relaxations(
        floor=floor.relaxed_floor(problem, grid, slope, fall) if backorders else None,
        ceiling=top,
        staff=relaxed_staff(problem, grid, fall) if problem.staffing else None,
        shape=RelaxedShape(),
        requests=relaxed_requests(problem, grid, fall),
    )
    model = lay_out(problem, grid, next_slope)
    holds = ceiling.is_bounded(problem, fall) & (grid.tabulated | ~needs_table(problem)) & backlog_costs
    return model._replace(stages=model.stages._replace(relaxed=relaxed)), holds


def upper_model(problem: Problem, grid: Grid) -> Model:
    assert grid.crew == 1
    return lay_out(problem, grid, floor.most_floor_price(problem, grid))
