"""How the cost moves with each field, and with one more worker."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxwf.analysis.differences import TARGET, costs_near, differences
from jaxwf.analysis.knobs import WORKERS, Knob, field_paths, knobs
from jaxwf.model.scenario import Scenario
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import as_plan
from jaxwf.solver import solve

PRICE_STEP = 1.3  # the fill rate moves in jumps as the backorder cost does, and a smaller factor might see none
COLUMNS = ["value", "derivative", "elasticity", "error_bound", "step", "method", "change", "effect"]


def _target_row(plan: Plan) -> tuple:
    """From the plans at a lower and a higher backorder cost."""
    problem = plan.problem.take([0, 0])
    problem = problem.changed({"costs.backorder": problem["costs.backorder"] * [1 / PRICE_STEP, PRICE_STEP]})
    best = solve(problem, replace(plan.options_nearby(), statistics=True), plan.solution)
    table = {name: best.statistic(name) for name in ("fill_rate", "cost_backorder")}
    knob, width = Knob(plan.scenario, TARGET), np.diff(table["fill_rate"])[0] or math.nan
    derivative = np.diff(best.cost - table["cost_backorder"])[0] / width
    elasticity = derivative * knob.value / (abs(plan.cost) or math.nan)
    found = knob.value, derivative, elasticity, best.error_bound.sum() / width, width / 2, "by price"
    return *found, knob.usual_change, derivative * knob.usual_change


def sensitivity(scenario: Scenario | Plan, fields: Iterable[str] | None = None) -> pd.DataFrame:
    """How the cost moves with each field: its `derivative`, and its `elasticity` (% of cost per % of the field).

    Capacities that the scenario leaves out are held at their best values. `error_bound` is the part of the
    derivative's error that comes from the solver, and NaN without a proof.
    `method` is central, or forward or backward at a limit.
    `change` is a step that suits the field, such as a point of a probability, and `effect` is its cost to first order.

    A fill-rate target is held at its implied backorder cost. The target's own row is of the cost without that penalty.

    >>> import jaxwf
    >>> table = jaxwf.sensitivity(jaxwf.example("seasonal"), ["costs.permanent"])
    >>> round(float(table.loc["costs.permanent", "derivative"]))  # 8 workers, for 1 / (1 - 0.99) periods
    800
    """
    if isinstance(scenario, Scenario):  # a misspelt field is refused before the search
        any_price = {"service": None, "costs.backorder": 1} if scenario.service else {}
        fields = None if fields is None else field_paths(fields)
        knobs(scenario.replace(dict.fromkeys(WORKERS, 0) | any_price), set(fields or ()) - {TARGET})
    plan = as_plan(scenario).for_analysis
    paths = [knob.path for knob in knobs(plan.scenario)] if fields is None else field_paths(fields)
    chosen = knobs(plan.staffed, [path for path in paths if path != TARGET or not plan.scenario.service])
    rows: dict[str, tuple] = {}
    for knob, found in zip(chosen, differences(plan, chosen), strict=True):
        elasticity = found.derivative * knob.value / (abs(plan.cost) or math.nan)
        rows[knob.path] = knob.value, found.derivative, elasticity, found.error_bound, found.step, found.method
        rows[knob.path] += knob.usual_change, found.derivative * knob.usual_change
    rows |= {TARGET: _target_row(plan)} if TARGET in paths else {}
    return pd.DataFrame([rows[path] for path in paths], paths, COLUMNS).rename_axis("parameter")


def worker_values(scenario: Scenario | Plan) -> pd.DataFrame:
    """What one more permanent or contracted worker is worth.

    `worth` is the operating cost saved, `wage` is what that worker costs whether used or not, and `net` is the
    difference, all in the cost's terms. `break_even` is the wage or reservation fee per period at which `net` is 0.
    With staffing, the permanent worker is one more today, who may be let go: `worth` is then net of wages.
    """
    plan = as_plan(scenario).for_analysis
    staffed = plan.staffed
    more = [Knob(staffed, name).at(getattr(plan, name) + plan.crew) for name in WORKERS]
    centre, *others = costs_near(plan, [staffed, *more])[:, 0]
    wage = plan.problem.wage_rates[:, 0]
    net = (centre - np.array(others)) / plan.crew
    break_even = (net + wage) / plan.problem.weights.sum() * [1, staffed.productivity.counts_as("contracted")]
    break_even[0] = np.nan if staffed.staffing else break_even[0]
    columns = {"worth": net + wage, "wage": wage, "net": net, "break_even": break_even}
    return pd.DataFrame(columns, pd.Index(WORKERS, name="worker"))
