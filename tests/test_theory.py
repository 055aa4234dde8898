"""Closed forms, the paper's theorems, and published answers."""

import numpy as np
import pytest
from scipy import stats

import jaxwf


@pytest.mark.parametrize(("mean", "holding", "backorder", "wage"), [(6, 1, 4, 0), (3.5, 2, 9, 1), (7, 0.3, 20, 4)])
def test_newsvendor_formula(mean, holding, backorder, wage):
    changes = {"demand.mean": mean, "costs.holding": holding, "costs.backorder": backorder, "costs.temporary": wage}
    plan = jaxwf.solve(jaxwf.example("newsvendor").replace(changes))
    level, z = stats.poisson.ppf((backorder - wage) / (backorder + holding), mean), np.arange(100)
    loss = stats.poisson.pmf(z, mean) @ np.maximum(holding * (level - z), backorder * (z - level))
    assert plan.cost == pytest.approx(wage * level + loss, abs=plan.error_bound + 1e-12)
    assert plan.rules.loc[1, ["shape", "order_up_to"]].tolist() == ["base-stock", level]


def second_differences(plan, period):
    return np.diff(plan.decision_cost(period).sel(position=slice(0, 45)), 2, axis=1)


def test_theorem_1(staffed):
    plan = jaxwf.solve(staffed.replace({"supply": {"kind": "all-or-nothing", "p": 0.8}}))
    for period, rule in plan.rules.iterrows():
        top, middle, bottom = rule[["permanent_level", "contracted_level", "temporary_level"]]
        assert rule["shape"] == "critical levels"
        assert top >= middle >= bottom
        x = plan.policy["stock"].values
        levels = np.select(
            [x < bottom - 11, x <= middle - 11, x <= middle - 8, x <= top - 8, x <= top],
            [bottom, x + 11, middle, x + 8, top],
            x,
        )
        np.testing.assert_array_equal(plan.policy["position"].sel(period=period), levels - x)
        assert second_differences(plan, period).min() > -1e-7


@pytest.mark.parametrize("contracted", [0, 3])
def test_theorem_2(staffed, contracted):
    changes = {"supply": {"kind": "uniform"}, "horizon": 4, "costs.utilization": 1.75, "contracted": contracted}
    assert second_differences(jaxwf.solve(staffed.replace(changes)), 4).min() > -1e-7


def test_theorem_2_needs_its_condition(staffed):
    plan = jaxwf.solve(staffed.replace({"supply": {"kind": "uniform"}, "horizon": 4, "costs.utilization": 3}))
    assert second_differences(plan, 4).min() < -1


@pytest.mark.parametrize(
    ("name", "policy", "cost"),
    [
        ("snyder-shen", [4, 10], 8.0341),
        ("zheng-federgruen-10", [6, 40], 35.022),
        ("zheng-federgruen-23", [17, 52], 52.757),
        ("zheng-federgruen-64", [55, 74], 78.402),
    ],
)
def test_published_s_s_policies(name, policy, cost):
    plan = jaxwf.solve(jaxwf.example(name))
    assert plan.cost == pytest.approx(cost, abs=5e-4)
    assert plan.rules.loc[1, ["shape", "reorder_point", "order_up_to"]].tolist() == ["(s, S)", *policy]


@pytest.mark.parametrize(("name", "cost"), [("wagner-whitin", 864), ("sailco", 78450)])
def test_published_deterministic_plans(name, cost):
    assert jaxwf.solve(jaxwf.example(name)).cost == pytest.approx(cost, rel=1e-12)


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({}, 3808.7592127179837),
        ({"discount": 1}, 37.75070781134059),
        ({"discount": 0.9999}, 377540.8859320775),
        ({"supply": {"kind": "high-low", "pool": 20}}, 3828.8063946181846),
        ({"supply": {"kind": "decreasing", "pool": 20}, "permanent": 2, "contracted": 0}, 1514781.7542260664),
        ({"costs.backorder": 0.02}, 2586.330505372263),
        ({"costs.request": 12, "supply": {"kind": "uniform"}}, 4051.5865016749303),
        ({"costs.production": [1, 4, 1, 1]}, 5597.476239148606),
    ],
)
def test_costs_from_an_independent_solver(staffed, changes, cost):
    plan = jaxwf.solve(staffed.replace(changes))
    assert abs(plan.cost - cost) <= plan.error_bound + 2e-8 * cost
    assert plan.error_bound <= 1e-6 * cost
