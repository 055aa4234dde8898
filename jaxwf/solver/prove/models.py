"""The two finite models. With every cut in the plant's favour, the optimum is a lower bound on the true one. With every
cut against it, the best policy can be run in the real plant at no more cost, so the optimum is an upper bound.
"""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from jaxwf.engine.bellman import Model, Relaxations
from jaxwf.solver.problem.grid import CUTS, Grid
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


def lower_model(
    problem: Problem, grid: Grid, wages: EdgeWages, cuts: Container[str] = CUTS
) -> tuple[Model, np.ndarray]:
    """Also marks the scenarios for which it gives a bound, if all the cuts are relaxed."""
    assert grid.crew == 1
    backorders = not problem.kind.lost_sales
    cheapest, backlog_costs = floor.cheapest_backlog(problem, grid)
    slope, next_slope = floor.least_slopes(cheapest, wages.floor)
    wage = np.minimum(wages.ceiling, floor.endless_wage(problem))
    worth = problem.over_time(problem["costs.production"] + wage)
    top, fall = ceiling.relaxed_ceiling(problem, grid, np.minimum(worth, slope) if backorders else worth)
    fall = fall * ("ceiling" in cuts)
    relaxed = Relaxations(
        floor=floor.relaxed_floor(problem, grid, slope, fall) if "floor" in cuts and backorders else None,
        ceiling=top if "ceiling" in cuts else None,
        staff=relaxed_staff(problem, grid, fall) if "staff" in cuts and problem.staffing else None,
        shape=RelaxedShape() if "shape" in cuts else None,
        requests=relaxed_requests(problem, grid, fall, cuts),
    )
    model = lay_out(problem, grid, next_slope)
    holds = (
        ceiling.is_bounded(problem, fall)
        & (grid.tabulated | ~needs_table(problem))
        & (backlog_costs | ("floor" not in cuts))
    )
    # At a rare shortfall a perfect agency stands for all requests, so none needs to be priced.
    labour = model.stages.labour._replace(requests_when_rare="depth" not in cuts)
    return model._replace(stages=model.stages._replace(labour=labour, relaxed=relaxed)), holds


def upper_model(problem: Problem, grid: Grid) -> Model:
    assert grid.crew == 1
    return lay_out(problem, grid, floor.most_floor_price(problem, grid))
