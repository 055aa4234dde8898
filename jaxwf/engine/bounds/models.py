"""The two finite models. With every cut in the plant's favour, the optimum is a lower bound on the true one. With every
cut against it, the best policy can be run in the real plant at no more cost, so the optimum is an upper bound.
"""

from typing import NamedTuple

from jaxwf.engine.backend import UNLIMITED, Array, may_hold_any
from jaxwf.engine.bellman import Model, Relaxations
from jaxwf.engine.bounds import ceiling, floor
from jaxwf.engine.bounds.requests import relaxed_requests
from jaxwf.engine.bounds.shape import RelaxedShape, needs_table
from jaxwf.engine.bounds.staff import relaxed_staff
from jaxwf.engine.layout import Laws, model_of, per_stage
from jaxwf.engine.plant.parameters import Parameters
from jaxwf.engine.trees import Stack


class EdgeWages(NamedTuple):
    """By stage: guesses at what labour is worth past each end of the grid. Any from 0 up will do."""

    floor: Array
    ceiling: Array


class LowerTables(NamedTuple):
    """What the lower model needs of the laws, beyond their own tables."""

    gaps: Stack  # of `Gaps`, by menu
    lines: tuple[ceiling.ChargeLine, ...]  # by charge


def lower_model(laws: Laws, tables: LowerTables, plant: Parameters, wages: EdgeWages) -> tuple[Model, Array]:
    """The model with every cut in the plant's favour, and whether its cost is a lower bound."""
    xp = plant.xp
    grid = laws.grid
    assert grid.step == 1
    if plant.kind.has_line and laws.table_width is not None:  # one that the table does not reach is left out
        plant = plant.changed({"limits.production": xp.where(plant.line < laws.table_width, plant.line, UNLIMITED)})
    backorders = not plant.kind.lost_sales
    cheapest, backlog_costs = floor.cheapest_backlog(plant, grid)
    slope, next_slope = floor.least_slopes(cheapest, wages.floor)
    worth = plant.over_time(plant["costs.production"] + xp.minimum(wages.ceiling, floor.endless_wage(plant)))
    top, fall = ceiling.relaxed_ceiling(plant, grid, tables.lines, xp.minimum(worth, slope) if backorders else worth)
    has_menus = laws.menus.tables and may_hold_any(plant.agency.has_menus)
    relaxed = Relaxations(
        floor=floor.relaxed_floor(plant, grid, slope, fall) if backorders else None,
        ceiling=top,
        staff=relaxed_staff(plant, grid, fall) if plant.staffing else None,
        shape=RelaxedShape(),
        requests=relaxed_requests(plant, tables.gaps) if has_menus else None,
    )
    model = model_of(laws, plant, next_slope)
    stock = model.stages.stock
    if stock.early is not None:
        stock = stock._replace(early=stock.early._replace(owed=per_stage(slope)), floor_price=0 * stock.floor_price)
    holds = ceiling.is_bounded(plant, fall) & (grid.tabulated | ~needs_table(plant)) & backlog_costs
    return model._replace(stages=model.stages._replace(stock=stock, relaxed=relaxed)), holds
