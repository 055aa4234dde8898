"""A plan under laws and prices that it was not made for."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scenarios import full_tree, random_tree

import jaxwf


def solve(tree):
    return jaxwf.solve(jaxwf.Scenario.from_dict(tree), progress=False)


@pytest.mark.parametrize("seed", range(16))
def test_its_own_world_costs_its_cost_and_another_no_less_than_the_best(seed):
    tree = full_tree(seed, **({"horizon": None, "discount": 0.9} if seed % 3 else {}))
    plan = solve(tree)
    assert jaxwf.evaluate(plan.scenario, policy=plan).cost == pytest.approx(plan.cost, rel=2e-6)
    other = random_tree(seed + 50, bounded=True)
    limits = tree["limits"] | {"request": 3} | ({"overtime": 0.3} if "overtime" in tree["limits"] else {})
    truth = tree | {"supply": other["supply"], "costs": tree["costs"] | {"holding": 0.7}, "limits": limits}
    best = solve(truth)
    assert jaxwf.evaluate(best.scenario, policy=plan).cost >= best.cost - 2e-6 * abs(best.cost)


def test_it_does_what_decide_says_far_outside_its_tables(staffed):
    plan = jaxwf.solve(staffed.replace({"demand.mean": 3, "permanent": 2, "contracted": 1}))
    demand, supply = {"kind": "pmf", "pmf": [0.3] + [0] * 24 + [0.7]}, {"kind": "all-or-nothing", "p": 0.4}
    truth = plan.scenario.replace({"demand": demand, "supply": supply, "horizon": 4, "costs.temporary": 5})

    @cache
    def cost(period, stock):
        if period > 4:
            return 0
        decision = plan.decide(period, stock)
        total = 2 * 2.5 + 0.6 + 2.4 * decision.contracted
        for arrived, comes in (0, 0.6), (decision.request, 0.4):
            for sold, chance in (0, 0.3), (25, 0.7):
                left = stock + decision.production(arrived) - sold
                total += comes * chance * (5 * arrived + max(left, -50 * left) + 0.99 * cost(period + 1, left))
        return total

    assert plan.value["stock"].min() > -30
    assert jaxwf.evaluate(truth, policy=plan).cost == pytest.approx(cost(1, 0), rel=1e-9)


def test_a_target_crews_and_a_saved_plan(staffed, tmp_path):
    target = jaxwf.solve(staffed.replace({"costs.backorder": None, "service.fill_rate": 0.97}))
    target.save(tmp_path / "plan.nc")
    for plan in jaxwf.load_plan(tmp_path / "plan.nc"), jaxwf.solve(staffed.replace({"contracted": 2}), crew=2):
        followed = jaxwf.evaluate(plan.scenario, policy=plan)
        assert followed.cost == pytest.approx(plan.cost, rel=1e-5 if plan.crew == 1 else 1e-2)
        assert followed.statistics["fill_rate"] == pytest.approx(plan.statistics["fill_rate"], abs=2e-3)


def test_a_sweep_follows_the_plan_in_each_scenario(seasonal, plan, tmp_path):
    axes = {"supply": [{"kind": "uniform"}, {"kind": "none"}], "discount": [0.9, 1]}
    grid = jaxwf.sweep(seasonal, axes, policy=plan, statistics=True, checkpoint=tmp_path)
    alone = jaxwf.evaluate(seasonal.replace({"supply": {"kind": "uniform"}, "discount": 1}), policy=plan)
    assert grid["cost"][0, 1] == alone.cost
    assert grid["fill_rate"][0, 1] == alone.statistics["fill_rate"]
    assert grid["cost"][1, 1] == np.inf
    assert (grid["permanent"] == plan.permanent).all()
    assert not grid["proved"].any()
    cautious = jaxwf.solve(plan.staffed.replace({"costs.backorder": 500}))
    again = jaxwf.sweep(seasonal, axes, policy=cautious, statistics=True, checkpoint=tmp_path)
    assert again["fill_rate"][0, 1] > grid["fill_rate"][0, 1]


def test_a_world_without_seasons_or_with_more_features(seasonal, plan, small_boom):
    steady = seasonal.replace({"demand.mean": 10})
    listed = seasonal.replace({"demand.mean": [10] * 8})
    assert jaxwf.evaluate(steady, policy=plan).cost == pytest.approx(jaxwf.evaluate(listed, policy=plan).cost)
    simple = jaxwf.solve(
        small_boom.staffed.replace(dict.fromkeys(["regimes", "staffing", "costs.hire", "costs.dismiss"]))
    )
    assert small_boom.cost < jaxwf.evaluate(small_boom.scenario, policy=simple).cost < 2 * small_boom.cost


@pytest.mark.parametrize(
    ("made_for", "truth", "message"),
    [
        ({"horizon": 4}, {"horizon": 5}, "ends after period 4"),
        ({}, {"demand.mean": [1, 2, 3]}, "cycle of 4 periods"),
        ({}, {"productivity.output": 2}, "productivity.output"),
        ({}, {"first_period": 2}, "first_period"),
        ({"regimes": {"names": ["a", "b"], "transition": [[0, 1], [1, 0]]}}, {}, "needs a, b"),
    ],
)
def test_a_world_in_which_the_decisions_mean_nothing(staffed, made_for, truth, message):
    with pytest.raises(jaxwf.ScenarioError, match=message):
        jaxwf.evaluate(staffed.replace(truth), policy=jaxwf.solve(staffed.replace(made_for)))


def test_a_policy_leaves_nothing_else_to_choose(seasonal, plan):
    for axes, options, message in [
        ({"permanent": [1, 2]}, {}, "permanent: cannot be an axis"),
        ({}, {"keep": "value"}, "keep: cannot be given"),
        ({}, {"policy": seasonal}, "policy: must be a plan"),
    ]:
        with pytest.raises(jaxwf.ScenarioError, match=message):
            jaxwf.sweep(seasonal, axes, **{"policy": plan} | options)
    with pytest.raises(jaxwf.ScenarioError, match="leave out position"):
        jaxwf.evaluate(seasonal, policy=plan, position=3)


def test_regret(seasonal):
    laws = [{"kind": "deterministic"}, {"kind": "binomial", "p": 0.5}]
    table = jaxwf.regret(seasonal, "supply", laws)
    trusting = jaxwf.solve(seasonal.replace({"supply": laws[0]}))
    truth = seasonal.replace({"supply": laws[1]})
    expected = jaxwf.evaluate(truth, policy=trusting).cost / jaxwf.solve(truth).cost - 1
    assert table["regret"].sel(assumed="deterministic", true="binomial(p=0.5)") == pytest.approx(expected)
    assert ((table["regret"] == 0) == np.eye(2, dtype=bool)).all()
    ax = jaxwf.plot.regret_map(table, Figure().subplots())
    np.testing.assert_array_equal(ax.images[0].get_array(), table["regret"])
    with pytest.raises(jaxwf.ScenarioError, match=r"result of jaxwf\.regret"):
        jaxwf.plot.regret_map(xr.Dataset())
