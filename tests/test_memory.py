"""Regimes and staffing, in everything that follows a solve."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from test_levers import assert_simulates

import jaxwf
from jaxwf.views.export import write_policy
from jaxwf.views.summary import staffing_rule

SLUMP = {"demand": {"mean": [4, 6, 4, 2]}}


def regimes(transition, **changes):
    return {"regimes": {"names": ["a", "b", "c"][: len(transition)], "transition": transition, "changes": changes}}


def test_supply_disruptions():
    plan = jaxwf.solve(jaxwf.example("supply-disruptions"), progress=False)
    assert plan.cost == pytest.approx(2737.0689, abs=1e-4 + plan.error_bound)
    assert plan.rules.loc[(1, "up"), "order_up_to"] == 4


def test_shoeco():
    plan = jaxwf.solve(jaxwf.example("shoeco"), progress=False)
    assert plan.cost == pytest.approx(692_500, rel=1e-9)
    assert plan.by_period["staff"].tolist() == pytest.approx([75, 75, 40, 40])


def test_a_periodic_chain_is_a_season(staffed):
    chain = staffed.replace({"demand.mean": 6, "discount": 1} | regimes([[0, 1], [1, 0]], b={"demand": {"mean": 14}}))
    ours, theirs = jaxwf.solve(chain), jaxwf.solve(staffed.replace({"demand.mean": [6, 14], "discount": 1}))
    assert ours.cost == pytest.approx(theirs.cost, rel=2e-6)
    assert ours.statistics == pytest.approx(theirs.statistics, abs=1e-6)
    stocks = {"stock": slice(-5, 15)}
    np.testing.assert_allclose(ours.value.sel(stocks)[0], theirs.value.sel(stocks), atol=1e-3)


def test_the_cost_per_period_is_that_of_the_start(staffed):
    average = staffed.replace({"discount": 1})
    usual, slump = (jaxwf.solve(average.replace(own)).cost for own in ({}, {"demand.mean": SLUMP["demand"]["mean"]}))
    fork = average.replace(regimes([[0.6, 0.1, 0.3], [0, 1, 0], [0, 0, 1]], c=SLUMP))
    plan = jaxwf.solve(fork, progress=False)
    assert plan.cost == pytest.approx((usual + 3 * slump) / 4, rel=2e-6)
    assert sum(plan.cost_split.values()) == pytest.approx(plan.cost, rel=2e-6)
    assert jaxwf.solve(fork.replace({"regimes.start": "c"})).cost == pytest.approx(slump, rel=2e-6)


def test_a_regime_that_cannot_keep_up(staffed):
    dry = {"b": {"supply": {"kind": "none"}}}
    short = staffed.replace({"discount": 1, "permanent": 5})
    with pytest.raises(jaxwf.ScenarioError, match="infinite cost"):
        jaxwf.solve(short.replace(regimes([[0.9, 0.1], [0, 1]], **dry)))
    never = jaxwf.solve(short.replace(regimes([[1, 0], [0, 1]], **dry)), progress=False)
    assert never.cost == pytest.approx(jaxwf.solve(short).cost, rel=2e-6)


@pytest.mark.parametrize("discount", [0.99, 1])
def test_a_staff_that_is_too_dear_to_change(staffed, discount):
    """For a cost per period no price is too dear, so the plant moves to its best staff."""
    fixed = staffed.replace({"discount": discount})
    plan = jaxwf.solve(fixed.replace({"staffing": {}, "costs.hire": 3000, "costs.dismiss": 3000}), progress=False)
    same = jaxwf.solve(fixed.replace({"permanent": None} if discount == 1 else {}))
    assert plan.cost == pytest.approx(same.cost, rel=2e-6)


def test_statistics_split_and_simulation_agree(small_boom):
    means, paths = small_boom.statistics, assert_simulates(small_boom, periods=80).paths.isel(period=slice(40, None))
    assert sum(small_boom.cost_split.values()) == pytest.approx(small_boom.cost, rel=2e-6)
    assert means["hired"] == pytest.approx(means["dismissed"] + 0.05 * means["staff"])
    assert means["demand"] == pytest.approx((5 * 4 + 2 * 6) / 7)
    assert (paths["regime"] == "boom").mean() == pytest.approx(2 / 7, abs=0.01)
    for name, own in ("staff", "staff"), ("hired", "hired"), ("stock", "net_inventory"):
        assert paths[name].mean() == pytest.approx(means[own], rel=0.04)
    assert small_boom.value.sel(period=1, regime="calm", stock=0, staff=3) == pytest.approx(small_boom.cost, rel=2e-6)
    there = jaxwf.solve(small_boom.staffed.replace({"regimes.start": "boom", "permanent": 6}), progress=False)
    assert small_boom.value.sel(period=1, regime="boom", stock=0, staff=6) == pytest.approx(there.cost, rel=2e-6)


def test_tables_gain_only_the_dimensions_that_are_used(small_boom, plan):
    assert small_boom.policy["new_staff"].dims == ("period", "regime", "stock", "staff")
    assert plan.policy["position"].dims == ("period", "stock")
    made = small_boom.production(2).sel(regime="boom", stock=-6, staff=1, arrived=2)
    assert made == small_boom.decide(2, -6, "Boom", 1).production(2)


def test_the_staffing_rule_is_what_the_plan_does(small_boom):
    rule = next(row for row in small_boom.rule_rows if (row["period"], row["regime"]) == (2, "boom"))
    hired = small_boom.policy["new_staff"].sel(period=2, regime="boom", staff=0)
    assert rule["hire_up_to"] in hired.sel(stock=slice(0, 8))
    assert rule["hire_up_to"] <= rule["hire_up_to_when_short"] <= rule["dismiss_above"]
    levels = {"hire_up_to": 9, "hire_up_to_when_short": 9, "dismiss_above": 13, "dismiss_above_when_full": 12}
    assert staffing_rule(rule | levels) == "hire up to 9, let go above 13 (12 if stock is high)"
    assert small_boom.decide(1, 0, staff=30).dismiss > 15


def test_what_memory_is_worth(small_boom):
    table = jaxwf.compare(small_boom)
    assert (table.loc[["a fixed staff", "as if periods were independent"], "saving"] > 0).all()
    forgetful = jaxwf.solve(small_boom.staffed.replace({"regimes.transition": [[0.7, 0.3]] * 2}), progress=False)
    assert jaxwf.compare(forgetful).loc["as if periods were independent", "cost"] == pytest.approx(
        forgetful.cost, rel=3e-6
    )


@pytest.mark.parametrize("horizon", [None, 3])
def test_a_fixed_staff_replaces_its_leavers(staffed, horizon):
    """With no choice to make but the staff, that is the policy that `evaluate` runs."""
    changes = {"demand": {"kind": "constant", "mean": 4}, "supply": {"kind": "none"}, "permanent": 4, "contracted": 0}
    changes |= {"staffing.attrition": 0.1, "costs.hire": [2, 7], "costs.dismiss": 1, "horizon": horizon}
    scenario = staffed.replace(changes)
    fixed = jaxwf.compare(scenario).loc["a fixed staff", "cost"]
    assert fixed == pytest.approx(jaxwf.evaluate(scenario, produce_up_to=4).cost, rel=2e-6)


def test_sweeps_over_any_of_their_numbers(small_boom):
    axes = {"regimes.transition.calm.boom": [0.1, 0.3], "staffing.attrition": [0.05, 0], "costs.temporary": [3.5, 9]}
    axes |= {"regimes.changes.boom.costs.temporary": [5], "demand.mean": [[3, 5]]}
    grid = jaxwf.sweep(small_boom.staffed, axes, progress=False)["cost"].values.ravel()
    last = jaxwf.solve(small_boom.staffed.replace({path: values[-1] for path, values in axes.items()}), progress=False)
    assert (grid[0], grid[-1]) == pytest.approx((small_boom.cost, last.cost), rel=2e-6)
    assert last.scenario.regimes.transition[0] == pytest.approx((0.7, 0.3))
    listed = jaxwf.sweep(small_boom.staffed, pd.DataFrame({"costs.hire": [2]}), statistics=True, progress=False)
    assert listed["hired"].item() == pytest.approx(small_boom.statistics["hired"], rel=1e-5)


def test_sensitivity_to_their_numbers(small_boom):
    fields = ["regimes.transition.calm.boom", "regimes.changes.boom.demand.mean", "staffing.attrition", "costs.hire"]
    table = jaxwf.sensitivity(small_boom, fields)
    assert (table["derivative"].iloc[:2] > 0).all()
    more, less = (jaxwf.solve(small_boom.staffed.replace({fields[2]: own}), tolerance=1e-9) for own in (0.0505, 0.0495))
    assert table.loc[fields[2], "derivative"] == pytest.approx((more.cost - less.cost) / 0.001, rel=0.01)
    assert table.loc["costs.hire", "derivative"] == pytest.approx(small_boom.cost_split["hire"] / 2, rel=0.01)


def test_pictures_and_exports(small_boom, tmp_path):
    runs = jaxwf.simulate(small_boom, paths=50, periods=6)
    for draw, subject in (jaxwf.plot.staff_fan, runs), (jaxwf.plot.policy_by_regime, small_boom):
        assert draw(subject, Figure().subplots()).has_data()
    write_policy(small_boom, tmp_path / "policy.csv")
    row = pd.read_csv(tmp_path / "policy.csv").query("period == 1 and regime == 'boom' and stock == -3 and staff == 1")
    decision = small_boom.decide(1, -3, "boom", 1)
    assert row[["to_hire", "temps_to_request"]].values.tolist() == [[decision.hire, decision.request]]


def test_a_scenario_with_regimes_is_still_a_value(small_boom):
    scenario = small_boom.scenario
    assert {scenario, pickle.loads(pickle.dumps(scenario)), jaxwf.Scenario.from_dict(scenario.to_dict())} == {scenario}


def test_too_many_staff_are_refused_before_any_solve(small_boom, monkeypatch):
    monkeypatch.setattr("jaxwf.solver.find.iteration.lay_out", None)
    with pytest.raises(jaxwf.ScenarioError, match="too many levels of staff"):
        jaxwf.solve(small_boom.scenario.replace({"permanent": 5000}))


def test_a_large_staff_is_planned_in_crews(small_boom):
    large = small_boom.staffed.replace({"regimes": None, "demand.mean": [600, 1000], "permanent": 803, "horizon": 13})
    plan = jaxwf.solve(large.replace({"supply": {"kind": "none"}}), progress=False)
    decision = plan.decide(1, 0)
    assert (plan.approximate, decision.approximate) == (True, True)
    assert decision.staff == 803 + decision.hire - decision.dismiss
