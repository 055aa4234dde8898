"""Each stage's policy as a few levels, where it has such a shape."""

from typing import Any

import numpy as np

from jaxwf.model.scenario import Scenario
from jaxwf.plan import shape
from jaxwf.plan.labels import units
from jaxwf.plan.tables import Tables

STOCKS = (0.5, 0.05, 0.95)  # the quantiles that are called usual, short and full


def _production(tables: Tables, stage: int, staff: int) -> dict[str, Any]:
    """In steps of stock."""
    crew = tables.grid.crew
    workers = tables.workers(stage, staff)
    position = np.ceil(workers / crew).sum(0).astype(int)
    planned = tables.made(stage, staff, np.arange(len(position)), position).round().astype(int)
    orders = tables.orders(stage, staff)
    delivered = np.allclose(orders.received, orders.request, rtol=1e-12, atol=0)
    attendance = min(tables.problem[f"attendance.{kind}"].min() for kind in ("permanent", "contracted"))
    target = int(tables.targets[stage])
    found = shape.describe(
        stock=tables.stock,
        position=position,
        planned=planned,
        target=target if target < tables.high else None,
        workers=(-(-tables.permanent(staff) // crew), -(-int(tables.problem.contracted[0]) // crew)),
        certain=delivered and attendance == 1,
    )
    if (overtime := tables.production(stage, staff).overtime) is None:
        return found
    hours = overtime[0, 0, tables.columns]
    return found | {"overtime_up_to": int((tables.stock + hours)[hours > 0].max()) if hours.any() else None}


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
    openings = tables.usual_mass(tables.run.flow.before[:, :, 0].sum(2))
    crew = tables.grid.crew
    rows = []

    def scaled(row: dict[str, Any], unit: float) -> dict[str, Any]:
        return {name: units(entry, unit).item() if isinstance(entry, int) else entry for name, entry in row.items()}

    for stage, staff in enumerate(tables.usual_staff):
        period, regime = divmod(stage, tables.problem.regimes)
        row = {"period": period + 1} | ({"regime": scenario.regimes.names[regime]} if scenario.regimes else {})
        row |= scaled(_production(tables, stage, staff), crew * scenario.productivity.output)
        if scenario.staffing:
            row |= scaled({"staff": staff} | _staffing(tables, stage, openings[stage]), crew)
        rows.append(row)
    return rows
