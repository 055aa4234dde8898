"""The budget, and what the plan saves over the ways that plants really work."""

import pytest

import jaxwf
from jaxwf.analysis.effects import effects
from jaxwf.analysis.fill_rate_curve import fill_rate_curve
from jaxwf.analysis.flatness import allowance, nearly_best_staffs
from jaxwf.plan import budget
from jaxwf.plan.solve import solve_all
from jaxwf.views import findings, summary

LEVERS = {"limits": {"overtime": 0.25, "storage": 9}, "costs.overtime": 3.75, "costs.overflow": 2, "costs.setup": 3}
SHOP_FLOOR = {"attendance.permanent": 0.9, "shortage": "lost", "costs.backorder": 9, "costs.production": 0.5}
STAFFING = {"staffing.attrition": 0.1, "costs.hire": 2, "costs.dismiss": 3}
END = {"end": {"stock": 4, "short": 6, "salvage": 0.5}, "stock_cost": {"stock": [0, 5, 6], "cost": [5, 0, 0]}}


@pytest.mark.parametrize("changes", [{}, LEVERS, SHOP_FLOOR, STAFFING, END])
def test_the_budget_sums_to_an_undiscounted_cost(staffed, changes):
    plan = jaxwf.solve(staffed.replace({"horizon": 6, "discount": 1, "initial_inventory": 3} | changes))
    assert list(plan.budget.index) == [1, 2, 3, 4, 5, 6]
    assert plan.budget.to_numpy().sum() == pytest.approx(plan.cost, rel=1e-7)
    assert plan.budget.sum().to_dict() == pytest.approx({kind: plan.cost_split[kind] for kind in plan.budget}, abs=1e-6)


@pytest.mark.parametrize("subject", ["plan", "shop_floor", "small_boom"])
def test_the_budget_agrees_with_simulation(subject, request):
    plan = request.getfixturevalue(subject)
    costs = jaxwf.simulate(plan, paths=4000, periods=plan.scenario.periods).paths["cost"]
    distance = (costs.mean("path") - plan.budget.sum(axis=1).to_numpy()) / costs.std("path") * 4000**0.5
    assert abs(distance).max() < 4
    low, high = budget.likely_range(plan)
    totals = costs.sum("period")
    assert ((low <= totals) & (totals <= high)).mean() == pytest.approx(0.8, abs=0.05)


def test_the_headline_is_in_the_currency_and_without_a_targets_penalty(staffed):
    changes = {"costs.backorder": None, "service.fill_rate": 0.95, "currency": "EUR"}
    plan = jaxwf.solve(staffed.replace(changes), progress=False)
    paid = plan.budget.drop(columns="backorder").to_numpy().sum()
    assert plan.budget["backorder"].sum() > 1
    assert f"should cost about EUR\N{NO-BREAK SPACE}{paid:.3g}," in summary.recommendation(plan)[1]


@pytest.mark.parametrize("changes", [{}, LEVERS, SHOP_FLOOR, {"horizon": 4} | STAFFING])
def test_no_baseline_beats_the_plan(seasonal, changes):
    plan = jaxwf.solve(seasonal.replace(changes), prove=False, progress=False)
    table = jaxwf.compare(plan).loc[["a chase plan", "a level plan"]]
    assert (table["status"] == "ok").all()
    assert table["saving_share"].between(1e-4, 0.35).all()


def test_a_chase_plan_is_tuned(staffed):
    """With everyone present and flat demand the best plan makes up to one stock, as a chase plan does."""
    plan = jaxwf.solve(staffed.replace({"demand.mean": 6, "permanent": 20, "contracted": 0}))
    assert jaxwf.compare(plan).loc["a chase plan", "saving_share"] < 1e-4


def test_todays_staff(plan):
    table = jaxwf.compare(plan, permanent=11)
    assert list(table.index[:4]) == ["best plan", "no contract", "no temps", "as if the agency always delivered"]
    today = jaxwf.solve(plan.scenario.replace({"permanent": 11}))
    assert table.loc["today's staff", "cost"] == pytest.approx(today.cost, rel=1e-5)


def test_a_saving_within_the_error_is_none(seasonal):
    plan = jaxwf.solve(seasonal.replace({"costs.reservation": 9}), prove=False)
    table = jaxwf.compare(plan)
    assert (plan.contracted, table.loc["no contract", "saving"]) == (0, 0)
    assert "no contract" not in findings.other_ways(table, plan)


IN_HEADS = {"demand.mean.scale": 300, "productivity": {"count": "heads", "output": 100}, "costs.production": 0.05}


@pytest.mark.parametrize("changes", [{}, IN_HEADS | {"costs.holding": 0.01, "costs.backorder": 0.05}])
def test_the_staffs_within_half_a_percent(seasonal, changes):
    scenario = seasonal.replace({"demand.mean.scale": 3, "contracted": 2, "costs.production": 5} | changes)
    plan = jaxwf.solve(scenario)
    costs = jaxwf.sweep(scenario, {"permanent": range(plan.permanent - 9, plan.permanent + 9)})["cost"]
    near = costs["permanent"][budget.per_span(plan, costs - plan.cost) <= allowance(plan)]
    assert 2 < len(near) < 17
    assert allowance(plan) == pytest.approx(0.005 * plan.budget.drop(columns="production").to_numpy().sum())
    assert nearly_best_staffs(plan, allowance(plan)) == (near.min(), near.max())


def test_other_fill_rates_are_near_the_plans_when_sales_are_lost(seasonal):
    changes = {"shortage": "lost", "costs.production": 20, "costs.backorder": 40, "costs.holding": 0.4}
    rates = fill_rate_curve(jaxwf.solve(seasonal.replace(changes), prove=False))["fill_rate"]
    assert len(set(rates)) == 5
    assert rates.min() > 0.8


def test_a_trifling_effect_is_shown_as_none_without_a_proof(staffed):
    plan = jaxwf.solve(
        staffed.replace({"costs.production": 1e-6, "attendance.contracted": 0.9, "contracted": 0}), prove=False
    )
    found = effects(plan, plan, ["costs.production", "attendance.contracted", "costs.permanent"])
    assert [row[3] for row in findings.sensitivities(found, plan).rows] == ["+8.0", "0", "0"]


def test_an_alternative_in_large_steps_chooses_its_own_workers():
    """Such a plant searches only in its sketch, which a start from a like plan must not skip."""
    plan = jaxwf.solve(jaxwf.example("to-order"), progress=False)
    without = plan.priced.replace({"supply": {"kind": "none"}})
    (found,) = solve_all([without], plan.rough.options, plan.rough)
    assert found.cost == pytest.approx(jaxwf.solve(without, progress=False).cost, rel=0.02)
    assert found.permanent + found.contracted > plan.permanent + plan.contracted
