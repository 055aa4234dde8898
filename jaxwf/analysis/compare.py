"""What the best plan saves over simpler ways to run the plant."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from jaxwf.analysis.own_policy import Rule, evaluate_rule
from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import as_plan, solve_all
from jaxwf.plan.tables import Tables
from jaxwf.runtime.watch import watching
from jaxwf.solver.cases import Cases
from jaxwf.solver.status import Status

ALTERNATIVES: dict[str, dict] = {
    "no contract": {"contracted": 0},
    "no temps": {"supply": {"kind": "none"}},
    "as if the agency always delivered": {"supply": {"kind": "deterministic"}},
}


def _trusting(plan: Plan) -> Rule:
    """The rule of a plan that was made for an agency that always delivers."""
    own = plan.tables
    # Once temps are called, deeper backlog only adds to the request. A setup cost breaks that for short deliveries.
    shifts = own.staffing[2, :, 0].all() and not own.case.costs.setup.any()

    @lru_cache(maxsize=1)
    def tables(low: int, high: int) -> Tables:
        return own.covering(own.low if shifts else low, own.high if own.idle_above else high)

    def rule(period: int, stock: np.ndarray, capacities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        wide = tables(int(stock[0]), int(stock[-1]))
        row, deeper = np.clip(stock, wide.low, wide.high) - wide.low, np.maximum(wide.low - stock, 0)
        table = wide.made(period, capacities[-1])
        rest = np.clip(capacities - deeper[:, None], 0, table.shape[1] - 1)
        made = np.minimum(capacities, deeper[:, None]) + table[row[:, None], rest]
        active = stock <= wide.high
        return (wide.staffing[:, period, row].sum(0) + deeper) * active, made * active[:, None]

    return rule


def _row(plan: Plan | Status) -> dict:
    if isinstance(plan, Status):
        return {
            "cost": math.inf if plan == Status.INFINITE else math.nan,
            "proved": plan == Status.INFINITE,
            "status": plan.reason,
        }
    return {name: getattr(plan, name) for name in ("permanent", "contracted", "cost", "error_bound", "proved")} | {
        "status": "ok"
    }


def _with_the_real_agency(trusting: Plan, plan: Plan) -> dict:
    case = Cases.of(trusting.staffed.replace({"supply": plan.scenario.supply}), plan.crew)
    try:
        met = evaluate_rule(case, _trusting(trusting), plan.options.tolerance)
    except ScenarioError:
        return _row(Status.TOO_LARGE) | {"error_bound": math.nan}
    row = {"cost": met.cost, "error_bound": met.error_bound}
    return row | (_row(Status.INFINITE) if math.isinf(met.cost) else {}) | {"proved": met.proved}


def compare(plan: Plan | Scenario) -> pd.DataFrame:
    """The plan beside three alternatives, with the `saving` over each and that as a share of the alternative's cost.

    Each alternative chooses its own best capacities where the scenario leaves them out. The last one plans for an
    agency that always delivers, and then meets the real one; its `error_bound` is not `proved`.
    """
    with watching("Comparing"):
        plan = as_plan(plan)
        scenarios = [plan.scenario.replace(changes) for changes in ALTERNATIVES.values()]
        others = solve_all(scenarios, replace(plan.options, crew=plan.crew))
        rows = {"best plan": _row(plan)} | dict(zip(ALTERNATIVES, map(_row, others), strict=True))
        if isinstance(others[-1], Plan):
            rows[list(ALTERNATIVES)[-1]] |= _with_the_real_agency(others[-1], plan)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("alternative")
    table["saving"] = table["cost"] - plan.cost
    table.loc[table["saving"].abs() <= table["error_bound"] + plan.error_bound, "saving"] = 0.0
    table["saving_share"] = (
        (table["saving"] / table["cost"]).where(table["saving"] != 0, 0).mask(np.isinf(table["cost"]), 1)
    )
    return table[["permanent", "contracted", "cost", "error_bound", "saving", "saving_share", "status", "proved"]]
