"""What the best plan saves over simpler ways to run the plant."""

import math
from functools import lru_cache

import numpy as np
import pandas as pd

from jaxwf.analysis.knobs import WORKERS
from jaxwf.analysis.own_policy import evaluate_rule
from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import as_plan, solve_all
from jaxwf.plan.tables import Tables
from jaxwf.runtime.watch import watching
from jaxwf.solver import Problem, Rule, Status, solve

TRUSTING = "as if the agency always delivered"
FIXED_STAFF, INDEPENDENT = "a fixed staff", "as if periods were independent"


def _names(scenario: Scenario) -> tuple[str, ...]:
    return scenario.regimes.names if scenario.regimes else ()


def _with_agency(scenario: Scenario, kind: str) -> Scenario:
    """In every regime."""
    own = {f"regimes.changes.{name}.supply": None for name in _names(scenario)}
    return scenario.replace({"supply": {"kind": kind}} | own)


def _independent(plan: Plan) -> Scenario:
    """Each regime comes as often as it does, in the long run or else in the cost, whatever came before."""
    case = plan.problem
    chain = case.chain
    shares = chain.long_run[chain.first].reshape(-1, case.regimes).sum(0)
    shares = shares if shares.all() else case.weights.reshape(-1, case.regimes).sum(0)
    return plan.priced.replace({"regimes.transition": [shares / shares.sum()] * case.regimes})


def _rule_of(plan: Plan) -> Rule:
    """To run a plan in another world than it was made for."""
    own = plan.tables
    problem = plan.problem
    # Once temps are called, deeper backlog only adds to a request that is sure to be met, if the costs are convex.
    delivers = all(agency.whole == (1, 1) and math.isinf(agency.most) for agency in problem.laws.agencies)
    is_convex = not (problem.staffing or problem["costs.setup"].any() or problem.kind.stock_cost)
    shifts = delivers and is_convex and own.usual_workers[2, :, 0].all()

    @lru_cache(maxsize=1)
    def tables(low: int, high: int) -> Tables:
        return own.covering(own.low if shifts else low, own.high if own.idle_above else high)

    widest = [0, 0]

    def places(stock: np.ndarray) -> tuple[Tables, np.ndarray, np.ndarray]:
        widest[:] = min(widest[0], int(stock[0])), max(widest[1], int(stock[-1]))
        wide = tables(*widest)
        return wide, np.clip(stock, wide.low, wide.high) - wide.low, np.maximum(wide.low - stock, 0)

    def workers(stage: int, stock: np.ndarray, staff: int) -> np.ndarray:
        wide, column, deeper = places(stock)
        return (wide.workers(stage, staff)[:, column] + np.outer([0, 0, plan.crew], deeper)) * (stock <= wide.high)

    def made(stage: int, stock: np.ndarray, staff: int, present: np.ndarray) -> np.ndarray:
        wide, column, deeper = places(stock)
        to_the_tables = np.minimum(present, deeper[:, None])
        further = wide.made(stage, staff, column[:, None], present - to_the_tables)
        return (to_the_tables + further) * (stock <= wide.high)[:, None]

    def staff(stage: int, stock: np.ndarray) -> np.ndarray:
        wide, column, _ = places(stock)
        return wide.new_staff(stage)[:, column]

    return Rule(workers, made, staff)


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


def _in_the_real_world(mistaken: Plan, plan: Plan) -> dict:
    problem = Problem.of(plan.priced.replace({name: getattr(mistaken, name) for name in WORKERS}))
    try:
        met = evaluate_rule(problem, plan.crew, _rule_of(mistaken), plan.options.proof_tolerance)
    except ScenarioError:
        return _row(Status.TOO_LARGE) | {"error_bound": math.nan}
    row = {"cost": met.cost, "error_bound": met.error_bound}
    return row | (_row(Status.INFINITE) if math.isinf(met.cost) else {}) | {"proved": met.proved}


def _with_fixed_staff(plan: Plan) -> dict:
    """Those who leave are replaced at once, which adds the expected cost of that to the wage."""
    scenario = plan.priced
    free = plan.problem
    transition = np.array(free.chain.transition)
    by_period = free.periods, free.regimes, 1
    next_hire = transition @ np.roll(free["costs.hire"].reshape(by_period), -1, axis=0)
    replacing = scenario.discount * free["staffing.attrition"] * next_hire.reshape(-1, 1)
    unpaid = {f"regimes.changes.{name}.costs.{cost}": None for name in _names(scenario) for cost in ("hire", "dismiss")}
    cycle = {"costs.permanent": np.resize(scenario.costs.permanent, free.periods)}  # these may be its only lists
    fixed = scenario.replace({"staffing": None, "costs.hire": None, "costs.dismiss": None} | unpaid | cycle)
    problem = Problem.of(fixed)
    best = solve(problem.changed({"costs.permanent": problem["costs.permanent"] + replacing}), plan.options_nearby())
    if best.status[0]:
        return _row(Status(best.status[0]))
    if last := scenario.horizon:  # nobody is replaced after it
        shares = np.linalg.matrix_power(transition, last - 1)[free.chain.first]
        unspent = shares @ replacing.reshape(free.periods, -1)[(last - 1) % free.periods]
        best = best._replace(cost=best.cost - scenario.discount ** (last - 1) * unspent * best.permanent)
    return _row(Plan.of(fixed, best, plan.options))


def compare(plan: Plan | Scenario) -> pd.DataFrame:
    """The plan beside its alternatives, with the `saving` over each and that as a share of the alternative's cost.

    Each alternative chooses its own best capacities where the scenario leaves them out, and a fill-rate target is held
    at the plan's implied cost. One that is planned "as if" then meets the real world, and its `error_bound` is not
    `proved`. Regimes add "as if periods were independent", and staffing adds "a fixed staff".
    """
    with watching("Comparing"):
        plan = as_plan(plan)
        return against(plan, plan.for_analysis)


def against(shown: Plan, plan: Plan) -> pd.DataFrame:
    """The alternatives are solved as `plan` was, and their costs are shifted so that its own is that of `shown`."""
    with watching("Comparing"):
        scenario = plan.priced
        scenarios = {"no contract": scenario.replace({"contracted": 0}), "no temps": _with_agency(scenario, "none")}
        scenarios |= {TRUSTING: _with_agency(scenario, "deterministic")}
        scenarios |= {INDEPENDENT: _independent(plan)} if scenario.regimes else {}
        others = dict(zip(scenarios, solve_all([*scenarios.values()], plan.options_nearby(), plan), strict=True))
        rows = {"best plan": _row(plan)} | {name: _row(other) for name, other in others.items()}
        for name in TRUSTING, INDEPENDENT:
            if isinstance(mistaken := others.get(name), Plan):
                rows[name] |= _in_the_real_world(mistaken, plan)
        rows |= {FIXED_STAFF: _with_fixed_staff(plan)} if scenario.staffing else {}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("alternative")
    table["saving"] = table["cost"] - plan.cost
    same_pair = (table["permanent"] == plan.permanent) & (table["contracted"] == plan.contracted)
    unclear = table["error_bound"].fillna(same_pair * plan.error_estimate) + np.nan_to_num(plan.error_bound)
    table.loc[table["saving"].abs() <= unclear, "saving"] = 0.0
    table["cost"] += shown.cost - plan.cost
    table["saving_share"] = (
        (table["saving"] / table["cost"].abs()).where(table["saving"] != 0, 0).mask(np.isinf(table["cost"]), 1)
    )
    return table[["permanent", "contracted", "cost", "error_bound", "saving", "saving_share", "status", "proved"]]
