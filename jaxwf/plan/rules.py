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
    trace, workers, done = tables.trace, tables.workers(stage, staff), tables.trace.conduct(stage, staff)
    delivered = np.allclose(done.received[tables.rows], workers[2], rtol=1e-12, atol=0)
    target, planned = int(trace.targets[stage]), done.planned[tables.rows]
    found = shape.describe(
        tables.stock,
        workers.sum(0),
        planned,
        target if target < tables.high else None,
        (trace.permanent(staff), int(tables.case.contracted[0])),
        certain=delivered and not tables.case.first_laws.absences,
    )
    if (overtime := tables.phi(stage, staff).overtime) is None:
        return found
    worked = np.flatnonzero(overtime[: len(planned), 0])
    return found | {"overtime_up_to": int((tables.stock[worked] + overtime[worked, 0]).max()) if len(worked) else None}


def _staffing(tables: Tables, stage: int, opening: np.ndarray) -> dict[str, Any]:
    """In steps of staff. `opening` is the distribution of stock."""
    places = np.searchsorted(np.cumsum(opening), np.multiply(STOCKS, opening.sum()))
    after = tables.staff_after[stage, (places - tables.rows.start).clip(0, len(tables.stock) - 1)]
    before, least, most = np.arange(after.shape[1]), after[:, 0], after[:, -1]
    band = (after == before.clip(least[:, None], np.maximum(least, most)[:, None])).all()
    hire, dismiss = (
        [int(level) if band and shows else None for level, shows in zip(levels, matters, strict=True)]
        for levels, matters in ((least, least > 0), (most, most < before[-1]))
    )
    names = "hire_up_to", "hire_up_to_when_short", "dismiss_above", "dismiss_above_when_full"
    return {"staffing": "band" if band else "irregular"} | dict(zip(names, (*hire[:2], *dismiss[::2]), strict=True))


def rule_rows(tables: Tables, scenario: Scenario) -> list[dict[str, Any]]:
    """With staffing, the levels of stock are those for each stage's usual `staff`."""
    trace, laws, rows = tables.trace, tables.case.first_laws, []
    openings = trace.usual(trace.flow.before.sum(3))

    def scaled(row: dict[str, Any], unit: float) -> dict[str, Any]:
        return {name: units(entry, unit).item() if isinstance(entry, int) else entry for name, entry in row.items()}

    for stage, staff in enumerate(trace.usual_staff.tolist()):
        period, regime = divmod(stage, tables.case.regimes)
        row = {"period": period + 1} | ({"regime": scenario.regimes.names[regime]} if scenario.regimes else {})
        row |= scaled(_production(tables, stage, staff), laws.unit)
        if scenario.staffing:
            row |= scaled({"staff": staff} | _staffing(tables, stage, openings[stage]), laws.crew)
        rows.append(row)
    return rows
