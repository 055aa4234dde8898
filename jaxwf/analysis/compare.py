"""What the best plan saves over simpler ways to run the plant."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from jaxwf.analysis.alternative import alternative, extra_spent
from jaxwf.analysis.baselines import Priced, chase_plan, level_plan
from jaxwf.analysis.knobs import WORKERS
from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import as_plan, solve_all
from jaxwf.plan.tables import Tables
from jaxwf.runtime.watch import watching
from jaxwf.solver import Followed, Options, Problem, Rule, Status, TooLarge, follow_rule, holds_outputs, solve

TRUSTING = "as if the agency always delivered"
BEST = "best plan"
INDEPENDENT = "as if periods were independent"
FIXED_STAFF = "a fixed staff"
CHASE = "a chase plan"
LEVEL = "a level plan"
TODAY = "today's staff"
COLUMNS = ["permanent", "contracted", "cost", "error_bound", "saving", "saving_share", "status", "proved"]
COLUMNS += ["extra_spent", "fill_rate"]
UNPROVED_DIFFERENCE = 2e-4  # of the cost: the most that crews and few requests put into a difference of two costs


def _names(scenario: Scenario) -> tuple[str, ...]:
    return scenario.regimes.names if scenario.regimes else ()


def _with_agency(scenario: Scenario, kind: str) -> Scenario:
    """In every regime."""
    own = {f"regimes.changes.{name}.supply": None for name in _names(scenario)}
    return scenario.replace({"supply": {"kind": kind}} | own)


def _independent(plan: Plan) -> Scenario:
    """Each regime comes as often as it does, in the long run or else in the cost, whatever came before."""
    case = Problem.of(plan.staffed.replace({"timing.booked": None}))  # which would add a regime of its own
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
    is_plain = not (problem.kind.is_tabulated or problem.kind.uneven_output)
    shifts = delivers and is_convex and is_plain and own.usual_workers[2, :, 0].all()

    @lru_cache(maxsize=1)
    def tables(low: int, high: int) -> Tables:
        return own.covering(own.low if shifts else low, own.high if own.idle_above else high)

    widest = [0, 0]

    def places(stock: np.ndarray) -> tuple[Tables, np.ndarray, np.ndarray]:
        widest[:] = min(widest[0], int(stock[0])), max(widest[1], int(stock[-1]))
        wide = tables(*widest)
        return wide, wide.nearest_columns(stock), np.maximum(wide.low - stock, 0)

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

    def calls(stage: int, stock: np.ndarray, staff: int, present: np.ndarray) -> np.ndarray:
        wide, column, _ = places(stock)
        return wide.calls(stage, staff, column[:, None], present)

    return Rule(workers=workers, made=made, staff=staff, calls=calls)


def _options(plan: Plan) -> Options:
    return replace(plan.options_nearby(), statistics=True)


def _no_answer(status: Status) -> dict:
    is_infinite = status == Status.INFINITE
    return {"cost": math.inf if is_infinite else math.nan, "proved": is_infinite, "status": status.reason}


def _row(other: Plan | Status, plan: Plan) -> dict:
    if isinstance(other, Status):
        return _no_answer(other)
    row = {name: getattr(other, name) for name in ("permanent", "contracted", "cost", "error_bound", "proved")}
    if other is plan:
        return row | {"status": "ok", "extra_spent": 0.0, "fill_rate": plan.statistics["fill_rate"]}
    found = alternative(plan, other)
    return row | {"status": "ok", "extra_spent": found.spent, "fill_rate": found.fill_rate}


def _row_of_rule(followed: Followed, plan: Plan) -> dict:
    """For a rule that was followed in the plan's steps."""
    if math.isinf(followed.cost):
        return _no_answer(Status.INFINITE) | {"proved": False}
    return {
        "cost": followed.cost,
        "error_bound": followed.error,
        "proved": False,
        "status": "ok",
        "extra_spent": extra_spent(plan, followed.first_cycle()),
        "fill_rate": followed.statistics.overall["fill_rate"].item(),
    }


def _in_the_real_world(mistaken: Plan, plan: Plan) -> dict:
    workers = {name: getattr(mistaken, name) for name in WORKERS}
    problem = Problem.of(plan.priced.replace(workers))
    try:
        followed = follow_rule(problem, plan.step, _rule_of(mistaken), plan.options.proof_tolerance)
    except (ScenarioError, TooLarge):
        return workers | _no_answer(Status.TOO_LARGE)
    row = workers | _row_of_rule(followed, plan)
    return row if holds_outputs(problem, plan.step).all() else row | {"error_bound": math.nan}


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
    best = solve(problem.changed({"costs.permanent": problem["costs.permanent"] + replacing}), _options(plan))
    if best.status[0]:
        return _no_answer(Status(best.status[0]))
    last = scenario.horizon or free.periods
    shares = np.array([np.linalg.matrix_power(transition, period)[free.chain.first] for period in range(last)])
    replaced = best.permanent.item() * (shares * np.resize(replacing.reshape(free.periods, -1), shares.shape)).sum(1)
    if scenario.horizon:  # nobody is replaced after it
        best = best._replace(cost=best.cost - scenario.discount ** (last - 1) * replaced[-1])
    row = _row(Plan.of(fixed, best, plan.options), plan)
    return row | {"extra_spent": row["extra_spent"] + replaced[:-1].sum() / scenario.discount}


def _baseline(found: Priced | None, plan: Plan) -> dict:
    """It was priced in the steps of the rough plan."""
    if found is None:
        return _no_answer(Status.TOO_LARGE)
    row = {"permanent": found.permanent, "contracted": found.contracted} | _row_of_rule(found.followed, plan.rough)
    return row | {"cost": row["cost"] + plan.cost - plan.rough.cost}


def compare(plan: Plan | Scenario, permanent: int | None = None, contracted: int | None = None) -> pd.DataFrame:
    """The plan beside its alternatives, with the `saving` over each and that as a share of the alternative's cost.

    Each alternative chooses its own best capacities where the scenario leaves them out, and a fill-rate target is held
    at the plan's implied cost. One that is planned "as if" is priced by what really happens, and its `error_bound` is
    not `proved`; nor is that of the chase and the level plan. Regimes add "as if periods were independent", and
    staffing adds "a fixed staff". `permanent` and `contracted` add the best plan with today's staff.

    `extra_spent` is how much more an alternative's budget is than the plan's, and `fill_rate` is its own.
    """
    with watching("Comparing"):
        plan = as_plan(plan)
        today = {name: own for name, own in zip(WORKERS, (permanent, contracted), strict=True) if own is not None}
        return against(plan, plan.for_analysis, today)


def _alternatives(plan: Plan, today: dict[str, int]) -> dict[str, Scenario | None]:
    """None for one that takes nothing away that the plan uses."""
    scenario = plan.priced
    has_agency = scenario.costs.temporary is not None
    scenarios = {
        "no contract": scenario.replace({"contracted": 0}) if plan.contracted else None,
        "no temps": _with_agency(scenario.replace({"timing.booked": None}), "none")
        if plan.problem.agency.most.any()
        else None,
        TRUSTING: _with_agency(scenario, "deterministic") if has_agency else None,
    }
    if scenario.regimes:
        scenarios[INDEPENDENT] = _independent(plan)
    if today:
        scenarios[TODAY] = scenario.replace(today)
    return scenarios


def _rows(plan: Plan, today: dict[str, int]) -> dict[str, dict]:
    scenarios = _alternatives(plan, today)
    different = {name: own for name, own in scenarios.items() if own}
    others = dict(zip(different, solve_all(list(different.values()), _options(plan), plan), strict=True))
    rows = {BEST: _row(plan, plan)}
    for name in scenarios:
        other = others.get(name, plan)
        is_mistaken = name in (TRUSTING, INDEPENDENT) and other is not plan
        rows[name] = _in_the_real_world(other, plan) if is_mistaken and isinstance(other, Plan) else _row(other, plan)
    if plan.scenario.staffing:
        rows[FIXED_STAFF] = _with_fixed_staff(plan)
    rows[CHASE] = _baseline(chase_plan(plan.rough), plan)
    rows[LEVEL] = _baseline(level_plan(plan.rough), plan)
    if today:
        rows[TODAY] = rows.pop(TODAY)
    return rows


def against(shown: Plan, plan: Plan, today: dict[str, int]) -> pd.DataFrame:
    """The alternatives are solved as `plan` was, and their costs are shifted so that its own is that of `shown`."""
    with watching("Comparing"):
        table = pd.DataFrame.from_dict(_rows(plan, today), orient="index").rename_axis("alternative")
    saving = table["cost"] - plan.cost
    # Crews bias both costs alike, so only a part of their error is in the difference. No alternative is truly cheaper.
    unproved = min(plan.error_estimate, UNPROVED_DIFFERENCE * abs(plan.cost)) + shown.error_estimate
    error = table["error_bound"].fillna(0) + (plan.error_bound if plan.proved else unproved)
    is_unclear = saving.between(-error - plan.rough.error_estimate, error)
    table["saving"] = saving.mask(is_unclear, 0.0)
    table["cost"] = (table["cost"] + (shown.cost - plan.cost)).mask(is_unclear & ~table["proved"], shown.cost)
    share = table["saving"] / table["cost"].abs()
    table["saving_share"] = share.where(table["saving"] != 0, 0).mask(np.isinf(table["cost"]), 1)
    table.loc[BEST, "fill_rate"] = shown.statistics["fill_rate"]
    return table[COLUMNS]
