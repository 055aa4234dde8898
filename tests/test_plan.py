"""What a plan says about itself."""

import json
import math

import numpy as np
import pytest
from oracle import Oracle

import jaxwf


def test_the_seasonal_plant(plan):
    assert (plan.permanent, plan.contracted) == (8, 1)
    assert abs(plan.cost - 3779.2353656875275) <= plan.error_bound
    assert plan.value.sel(period=1, stock=0) == pytest.approx(plan.cost, rel=1e-6)
    assert plan.cost_surface().min() == pytest.approx(plan.cost, rel=2e-6)
    assert json.loads(json.dumps(plan.to_dict(), allow_nan=False))["statistics"] == plan.statistics


def test_value_and_decision_cost_fit_equation_1(plan):
    np.testing.assert_allclose(plan.decision_cost().min("position") + 8 * 2.5 + 0.6, plan.value, rtol=1e-12)
    np.testing.assert_array_equal(plan.decision_cost().idxmin("position"), plan.policy["position"])


def test_decisions(plan):
    decision, top = plan.decide(2, -3), plan.rules.loc[2, "produce_up_to"]
    assert (decision.permanent, decision.contracted, decision.request) == (8, 1, decision.position - 9)
    assert [decision.production(m) for m in (0, 5, 33)] == [9, 14, top + 3]
    assert decision.production(5, absent=2) == 12
    assert plan.production(2).sel(stock=-3, arrived=5) == 14
    assert plan.decide(6, -3) == decision
    assert plan.decide(1, 10**6).position == 0


def test_a_stock_outside_the_first_grid(plan):
    there = jaxwf.solve(plan.staffed.replace({"initial_inventory": -60}))
    assert plan.policy["stock"].min() > -60
    assert plan.decide(1, -60) == there.decide(1, -60)
    assert plan.decide(1, -60).request > 100


@pytest.mark.parametrize("arguments", [(0, 0), (1.5, 0), (1, 0.5), (1, math.nan)])
def test_bad_questions(plan, arguments):
    with pytest.raises(jaxwf.ScenarioError, match=r"period|stock"):
        plan.decide(*arguments)


def test_statistics_balance(plan, shop_floor):
    for each in plan, shop_floor:
        means = each.statistics
        assert sum(each.cost_split.values()) == pytest.approx(each.cost, abs=each.error_bound)
        assert means["production"] + means["lost_sales"] == pytest.approx(10)
        assert sum(means[f"production_{kind}"] for kind in ("permanent", "contracted", "temporary")) == pytest.approx(
            means["production"]
        )
        assert each.by_period["on_hand"].mean() == pytest.approx(means["on_hand"])
    assert shop_floor.statistics["fill_rate"] == pytest.approx(1 - shop_floor.statistics["lost_sales"] / 10)


def test_shapes(plan, shop_floor):
    assert set(plan.rules["shape"]) == {"regions"}
    assert set(shop_floor.rules["shape"]) == {"irregular"}


def test_product_units_only_rescale(staffed):
    in_workers = staffed.replace(
        {"demand": {"kind": "pmf", "pmf": [0] * 8 + [0.2, 0.3, 0, 0.4, 0.1]}, "initial_inventory": 2}
    )
    pmf = np.zeros(121)
    pmf[::10] = in_workers.demand.pmf
    changes = {"productivity.output": 10, "costs.holding": 0.1, "costs.backorder": 5, "initial_inventory": 20}
    small, large = jaxwf.solve(in_workers), jaxwf.solve(in_workers.replace(changes | {"demand.pmf": pmf}))
    assert large.cost == pytest.approx(small.cost, rel=2e-6)
    assert large.statistics["on_hand"] == pytest.approx(10 * small.statistics["on_hand"])
    assert large.decide(1, -50).production(3) == 10 * small.decide(1, -5).production(3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"productivity.output": 20}, "coarse"),
        ({"productivity.output": 2, "initial_inventory": 3}, "counted as 4"),
        ({"supply.largest_seen": 5}, "largest request in the log was 5"),
    ],
)
def test_warnings(staffed, changes, words):
    with pytest.warns(jaxwf.ScenarioWarning, match=words):
        jaxwf.solve(staffed.replace(changes))


def test_decision_cost_skips_no_position(seasonal):
    plan = jaxwf.solve(seasonal.replace({"supply": {"kind": "uniform"}, "permanent": 8, "contracted": 0}))
    usual = plan.decision_cost(1, 0)
    np.testing.assert_array_equal(usual["position"], np.arange(len(usual)))
    assert len(usual) > 1000
    assert np.diff(usual, 2).min() > -1e-8  # Corollary 2
    asked = plan.decision_cost(1, 0, position=[5000, 7])
    assert asked["position"].values.tolist() == [5000, 7]
    assert asked[0] > usual[-1] > asked[1] == usual[7]


def test_decision_cost_is_infinite_past_the_limit_on_requests(levers):
    assert np.isinf(jaxwf.solve(levers).decision_cost(1, 0, position=[17, 18])).values.tolist() == [False, True]


@pytest.mark.parametrize(("permanent", "holding"), [(2, 1), (3, 1), (2, 0.3), (5, 0.3)])
def test_a_level_beyond_the_tables_is_no_irregularity(seasonal, permanent, holding):
    changes = {"supply": {"kind": "all-or-nothing", "p": 0.9}, "contracted": 0, "costs.holding": holding}
    rules = jaxwf.solve(seasonal.replace(changes | {"permanent": permanent})).rules
    assert set(rules["shape"]) == {"critical levels"}
    assert rules["permanent_level"].isna().all() == (holding < 1)


def test_decision_cost_where_a_large_request_would_make_stock_far_above_the_tables(seasonal):
    tree = seasonal.to_dict() | {
        "demand": {"kind": "pmf", "pmf": [[0.2, 0.3, 0.5]] * 2},
        "supply": {"kind": "deterministic"},
    }
    tree |= {"permanent": 0, "contracted": 0, "horizon": 40, "costs": tree["costs"] | {"holding": 0.06}}
    plan = jaxwf.solve(jaxwf.Scenario.from_dict(tree))
    assert plan.tables.grid.above < 35
    true = Oracle(tree).h(0, 5)[:60]
    np.testing.assert_allclose(plan.decision_cost(1, 5, position=range(60)), true, rtol=1e-6)
