"""Each stage's policy as a few levels, where it has such a shape."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxwf.engine.production import TowardTarget
from jaxwf.model.scenario import Scenario
from jaxwf.plan import shape
from jaxwf.plan.labels import stock_units
from jaxwf.plan.tables import Tables
from jaxwf.solver import in_amounts

STOCKS = (0.5, 0.05, 0.95)  # the quantiles that are called usual, short and full


def _target(tables: Tables, stage: int) -> int | None:
    target = int(tables.targets[stage])
    return target if target < tables.high else None


def _shape(tables: Tables, stage: int, staff: int) -> dict[str, Any]:
    problem = tables.problem

    def in_steps(workers: np.ndarray) -> np.ndarray:
        return np.ceil(in_amounts(problem, stage, workers) / tables.grid.step - 1e-9).astype(int)

    position = in_steps(tables.workers(stage, staff)).sum(0)
    orders = tables.orders(stage, staff)
    delivered = np.allclose(orders.received, orders.request, rtol=1e-12, atol=0)
    attendance = min(problem[f"attendance.{kind}"].min() for kind in ("permanent", "contracted"))
    permanent, contracted, _ = in_steps(np.array([tables.permanent(staff), problem.contracted[0], 0])).tolist()
    return shape.describe(
        stock=tables.stock,
        position=position,
        planned=tables.made(stage, staff, np.arange(len(position)), position).round().astype(int),
        target=_target(tables, stage),
        workers=(permanent, contracted),
        certain=delivered and attendance == 1,
    )


def _highest_reached(tables: Tables, stage: int, bought: np.ndarray) -> int | None:
    """The highest stock that some steps are bought to reach, from a table [stock of the grid, present]."""
    bought = bought[tables.columns]
    reached = tables.stock[:, None] + np.arange(bought.shape[1]) + bought
    if tables.problem.kind.uneven_output:  # the last worker may be left partly idle
        reached = np.minimum(reached, tables.targets[stage])
    return int(reached[bought > 0].max()) if bought.any() else None


def _booked_ahead(tables: Tables, stage: int, staff: int) -> dict[str, Any]:
    requesting = tables.stock[tables.workers(stage, staff)[2] > 0]
    return dict.fromkeys(shape.COLUMNS) | {
        "shape": "booked ahead",
        "produce_up_to": _target(tables, stage),
        "request_at": int(requesting[-1]) if len(requesting) else None,
        "contracted_level": _highest_reached(tables, stage, tables.calls_table(stage, staff)),
    }


def _production(tables: Tables, stage: int, staff: int) -> dict[str, Any]:
    """In steps of stock."""
    found = (_booked_ahead if tables.problem.kind.books_ahead else _shape)(tables, stage, staff)
    production = tables.production(stage, staff)
    if production.overtime is None:
        return found
    hours = production.overtime[0, 0, :, None] if isinstance(production, TowardTarget) else production.overtime[:, 0, 0]
    return found | {"overtime_up_to": _highest_reached(tables, stage, hours)}


def _staffing(tables: Tables, stage: int, opening: np.ndarray) -> dict[str, Any]:
    """In steps of staff. `opening` is the distribution of stock."""
    places = np.searchsorted(np.cumsum(opening), np.multiply(STOCKS, opening.sum()))
    columns = (places - tables.columns.start).clip(0, len(tables.stock) - 1)
    after = tables.new_staff(stage)[: tables.most_staff + 1, columns].T
    before = np.arange(after.shape[1])
    least = after[:, 0]
    most = after[:, -1]
    band = (after == before.clip(least[:, None], np.maximum(least, most)[:, None])).all()
    hire, dismiss = (
        [int(level) if band and shows else None for level, shows in zip(levels, matters, strict=True)]
        for levels, matters in ((least, least > 0), (most, most < before[-1]))
    )
    names = "hire_up_to", "hire_up_to_when_short", "dismiss_above", "dismiss_above_when_full"
    return {"staffing": "band" if band else "irregular"} | dict(zip(names, (*hire[:2], *dismiss[::2]), strict=True))


def rule_rows(tables: Tables, scenario: Scenario) -> list[dict[str, Any]]:
    """With staffing, the levels of stock are those for each stage's usual `staff`."""
    flow = tables.run.flow
    openings = tables.usual_mass((flow.opening if scenario.demand_known else flow.before)[:, :, 0].sum(2))
    rows = []

    def scaled(row: dict[str, Any], scale: Callable) -> dict[str, Any]:
        return {name: np.asarray(scale(own)).item() if isinstance(own, int) else own for name, own in row.items()}

    for place, stage in enumerate(tables.stages):
        staff = tables.usual_staff[stage]
        period, regime = divmod(place, len(scenario.by_regime))
        row = {"period": period + 1} | ({"regime": scenario.regimes.names[regime]} if scenario.regimes else {})
        row |= scaled(_production(tables, stage, staff), lambda steps: stock_units(steps, tables))
        if scenario.staffing:
            staffing = {"staff": staff} | _staffing(tables, stage, openings[stage])
            row |= scaled(staffing, lambda level: level * tables.grid.crew)
        rows.append(row)
    return rows
