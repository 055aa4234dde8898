"""A sweep over any numeric field of the schema gives what `solve` gives."""

import numpy as np
import pytest

import jaxwf
from jaxwf.model.demand import DEMAND_LAWS
from jaxwf.model.supply import SUPPLY_LAWS

EVERY_FIELD = {
    "discount": 0.9,
    "horizon": 2,
    "initial_inventory": 4,
    "permanent": 2,
    "contracted": 2,
    "demand": {"kind": "gamma", "mean": 14, "cov": 0.4},
    "supply": {"kind": "normal", "cov": 0.2, "fill": 0.8},
    "costs": {"permanent": 2, "reservation": 0.4, "utilization": 1.5, "temporary": 1.2, "holding": 0.3, "backorder": 6}
    | {"production": 0.2, "setup": 1, "request": 0.5, "overtime": 3, "overflow": 1, "hire": 9, "dismiss": 2},
    "attendance": {"permanent": 0.9, "contracted": 0.8},
    "productivity": {"contracted": 0.8, "temporary": 0.8, "output": 2},
    "limits": {"overtime": 0.6, "storage": 4, "request": 4},
    "end": {"stock": 4, "short": 2, "salvage": 0.4},
    "staffing": {"attrition": 0.2},
}
FULL = jaxwf.Scenario.from_dict(EVERY_FIELD)
STAFFING = ("staffing.attrition", "costs.hire", "costs.dismiss")
FIXED_STAFF = FULL.replace({"staffing": None, "costs.hire": None, "costs.dismiss": None})  # far quicker to solve
LAW_FIELDS = {"mean": 14, "cov": 0.8, "fill": 0.8, "p": 0.8, "pool": 6}
NOT_NUMBERS = {"kind", "names", "overridden", "pmf", "table", "largest_seen", "label"}


def fields():
    """Each with a scenario that has it."""
    for path in FULL.paths():
        if isinstance(FULL.get(path), int | float):
            yield pytest.param(FULL if path in STAFFING else FIXED_STAFF, path, id=path)
    target = FIXED_STAFF.replace({"costs.backorder": None, "service.fill_rate": 0.8, "permanent": 6})
    yield pytest.param(target, "service.fill_rate", id="service.fill_rate")
    for table, laws in ("demand", DEMAND_LAWS), ("supply", SUPPLY_LAWS):
        for kind, law in laws.items():
            names = sorted(law.model_fields.keys() - NOT_NUMBERS)
            for name in names:
                scenario = FIXED_STAFF.replace({table: {"kind": kind} | {own: LAW_FIELDS[own] for own in names}})
                yield pytest.param(scenario, f"{table}.{name}", id=f"{kind} {table}.{name}")


def test_the_scenario_here_leaves_no_numeric_field_out():
    with_a_target = FULL.replace({"costs.backorder": None, "service.fill_rate": 0.5})
    unset = {path for path in with_a_target.paths() if FULL.get(path) is None and with_a_target.get(path) is None}
    assert {path.rpartition(".")[2] for path in unset} <= NOT_NUMBERS | {
        *("production", "count", "timing", "demand_known", "lead_time", "booked"),  # see test_real_plants.py
        "name",
        "currency",
        "first_period",
        "stock",
        "cost",
        "stock_cost",
        "regimes",
        "start",
        "transition",
        "changes",
    }


@pytest.mark.filterwarnings("ignore::jaxwf.ScenarioWarning")
@pytest.mark.parametrize(("scenario", "path"), list(fields()))
def test_a_sweep_over_a_field_equals_solve(scenario, path):
    half = scenario.get(path) / 2
    grid = jaxwf.sweep(scenario, {path: [scenario.get(path), half]}, statistics=True, progress=False)
    plan = jaxwf.solve(scenario.replace({path: half}), progress=False)
    assert abs(grid["cost"][1] - plan.cost) <= grid["error_bound"][1] + plan.error_bound
    np.testing.assert_allclose([grid[name][1] for name in plan.statistics], list(plan.statistics.values()), atol=1e-6)
