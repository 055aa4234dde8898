"""A researcher's own laws, costs and factors."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxwf

MINIMUM = {"stock": [0, 8, 9], "cost": [16, 0, 0]}
FINE = {"stock": [-2, -1, 0, 1], "cost": [30, 30, 0, 0]}


def cost(scenario, changes):
    return jaxwf.solve(scenario.replace(changes)).cost


@pytest.mark.parametrize(
    ("own", "built_in"),
    [
        ([stats.poisson(mean) for mean in (10, 15, 10, 5)], {"kind": "poisson", "mean": [10, 15, 10, 5]}),
        (stats.norm(10, 5), {"kind": "normal", "mean": 10, "cov": 0.5}),
        (stats.Normal(mu=10, sigma=5), {"kind": "normal", "mean": 10, "cov": 0.5}),
        (stats.gamma(4, scale=2.5), {"kind": "gamma", "mean": 10, "cov": 0.5}),
        (stats.rv_discrete(values=([1, 3], [0.5, 0.5])), {"kind": "pmf", "pmf": [0, 0.5, 0, 0.5]}),
    ],
)
def test_scipy_demand_gives_the_built_in_cost(staffed, own, built_in):
    law = json.loads(json.dumps(jaxwf.demand_law(own)))
    assert cost(staffed, {"demand": law}) == pytest.approx(cost(staffed, {"demand": built_in}), rel=2e-6)


@pytest.mark.parametrize("law", [lambda n: stats.binom(n, 0.7), lambda n: stats.binom.pmf(range(n + 1), n, 0.7)])
def test_scipy_supply_gives_the_built_in_cost(staffed, law):
    built_in = cost(staffed, {"supply": {"kind": "binomial", "p": 0.7}})
    assert cost(staffed, {"supply": jaxwf.supply_law(law, largest=70)}) == pytest.approx(built_in, rel=2e-6)


def test_a_table_that_ends_too_soon_is_pointed_out(staffed):
    with pytest.warns(jaxwf.ScenarioWarning, match="raise `largest`"):
        cost(staffed, {"supply": jaxwf.supply_law(lambda n: stats.binom(n, 0.7), largest=4)})


def test_laws_have_short_labels_on_an_axis(staffed):
    demands = [jaxwf.demand_law(stats.lognorm(0.4, scale=10)), jaxwf.demand_law(stats.poisson(9), label="mine")]
    supplies = [jaxwf.supply_law(lambda n, a=a: stats.betabinom(n, a, 2), largest=40) for a in (2, 4)]
    grid = jaxwf.sweep(staffed, {"demand": demands, "supply": supplies})
    assert grid["demand"].values.tolist() == ["lognorm(0.4, scale=10)", "mine"]
    assert grid["supply"].values.tolist() == ["betabinom", "betabinom (2)"]
    assert grid["proved"].all()


@pytest.mark.parametrize(
    ("make", "fault"),
    [
        (lambda: jaxwf.demand_law(stats.pareto(1.5)), "tail too heavy"),
        (lambda: jaxwf.demand_law(stats.cauchy(10)), "tail too heavy"),
        (lambda: jaxwf.demand_law([stats.poisson(3), stats.skellam(5, 2)]), "period 2 gives a number below 0"),
        (lambda: jaxwf.demand_law(stats.poisson(3, loc=0.5)), "sum to 1"),
        (lambda: jaxwf.demand_law(stats.poisson(-1)), "does not allow"),
        (lambda: jaxwf.demand_law(stats.poisson), "lacks its parameters"),
        (lambda: jaxwf.demand_law(stats.poisson([1, 2])), "one for each period"),
        (lambda: jaxwf.demand_law("poisson"), "must be a SciPy distribution"),
        (lambda: jaxwf.demand_law([1.2, -0.2]), "negative chance"),
        (lambda: jaxwf.supply_law(lambda n: [1.2, -0.2], 5), "request of 1 gives 1 a negative chance"),
        (lambda: jaxwf.supply_law(lambda n: [0.5] * (n + 1), 5), "request of 2 .* sum to 1.5"),
        (lambda: jaxwf.supply_law(lambda n: stats.poisson(n / 2), 5), "more arrive than were requested"),
        (lambda: jaxwf.supply_law(lambda n: [0] * (n + 1) + [1], 5), "more arrive than were requested"),
        (lambda: jaxwf.supply_law(stats.binom(5, 0.5), 5), "function of the request"),
        (lambda: jaxwf.supply_law(lambda n: [1], 10**6), "largest: must be at most"),
    ],
)
def test_bad_laws_are_refused_by_name(make, fault):
    with pytest.raises(jaxwf.ScenarioError, match=fault):
        make()


def test_a_scale_keeps_the_season(staffed):
    assert staffed.replace({"demand.mean.scale": 1.1}).demand.mean == pytest.approx((11, 16.5, 11, 5.5))
    assert staffed.replace({"costs.holding.scale": 2, "costs.holding": 3}).costs.holding == 6
    assert staffed.replace({"permanent": 10}).replace({"permanent.scale": 1.1}).permanent == 11
    boom = jaxwf.example("boom")
    path = "regimes.changes.boom.demand.mean"
    assert boom.replace({f"{path}.scale": 2}).get(path) == pytest.approx(2 * np.array(boom.get(path)))


def test_a_scale_on_an_axis_and_in_a_list(staffed):
    true = cost(staffed, {"demand.mean": [12, 18, 12, 6], "costs.holding": 3})
    axes = {"demand.mean.scale": [1, 1.2], "costs.holding": [1, 2], "costs.holding.scale": [1, 1.5]}
    assert jaxwf.sweep(staffed, axes)["cost"][1, 1, 1] == pytest.approx(true, rel=2e-6)
    assert jaxwf.sweep(staffed, pd.DataFrame(axes))["cost"][1] == pytest.approx(true, rel=2e-6)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"limits.storage.scale": 2}, "left out"),
        ({"supply.kind.scale": 2}, "cannot be multiplied"),
        ({"costs.scale": 2}, "cannot be multiplied"),
        ({"demand.maen.scale": 2}, "did you mean 'demand.mean'"),
        ({"demand.mean.scale": -1}, "demand.mean.scale: must be at least 0"),
        ({"stock_cost": {"stock": [0], "cost": [0]}}, "two points"),
        ({"stock_cost": {"stock": [0, 1], "cost": [0]}}, "one for each"),
        ({"stock_cost": {"stock": [1, 1], "cost": [0, 0]}}, "must rise"),
        ({"stock_cost": {"stock": [0, 1], "cost": [-1, -1]}}, "at least 0"),
        ({"stock_cost": {"stock": [0, 8], "cost": [16, 0]}}, "falling above a stock of 8"),
        ({"stock_cost": {"stock": [0, 8], "cost": [0, 16]}}, "falling below a stock of 0"),
    ],
)
def test_bad_factors_and_stock_costs(staffed, changes, fault):
    with pytest.raises(jaxwf.ScenarioError, match=fault):
        staffed.replace(changes)


def test_a_minimum_stock(staffed):
    true = 4019.5938876096025
    plan = jaxwf.solve(staffed.replace({"stock_cost": MINIMUM}))
    assert abs(plan.cost - true) <= plan.error_bound + 2e-8 * true
    runs = jaxwf.simulate(plan, paths=2000, periods=20)
    assert runs.mean == pytest.approx(plan.cost, abs=2 * np.ptp(runs.interval))


@pytest.mark.parametrize("output", [1, 2.5])
def test_a_stock_cost_can_stand_for_holding_backorder_and_overflow(staffed, output):
    scenario = staffed.replace({"productivity.output": output, "demand.mean.scale": output, "contracted": None})
    scenario = scenario.replace({"limits.storage": 9.5, "costs.overflow": 2})
    own = {"stock": [-1, 0, 9.5, 10.5], "cost": [50, 0, 9.5, 12.5]}
    nothing = {"costs.holding": 0, "costs.backorder": 0, "costs.overflow": 0}
    assert cost(scenario, nothing | {"stock_cost": own}) == pytest.approx(cost(scenario, {}), rel=2e-6)


def test_a_minimum_stock_far_above_demand_is_found_without_a_proof(staffed):
    far = staffed.replace({"stock_cost": {"stock": [0, 199, 200, 201], "cost": [900, 900, 0, 0]}})
    plan = jaxwf.solve(far, prove=False)
    assert plan.statistics["on_hand"] > 200
    assert plan.cost == pytest.approx(cost(far, {}), rel=2e-6)


def test_a_bound_that_cannot_be_proved_is_not_claimed(staffed):
    """The plant gives up, and pays the fine in every period."""
    changes = {"supply": {"kind": "none"}, "costs.backorder": 0, "discount": 1, "permanent": 0, "contracted": 0}
    scenario = staffed.replace(changes | {"stock_cost": FINE})
    plan = jaxwf.solve(scenario.replace({"contracted": 12, "costs.utilization": 20}), progress=False)
    assert not plan.proved
    assert plan.cost == pytest.approx(30 + 12 * 0.6)
    with pytest.raises(jaxwf.ScenarioError, match="tolerance not reached"):
        jaxwf.solve(plan.scenario, prove=True, progress=False)


def test_the_index_of_a_series_says_what_its_chances_are_of(staffed):
    shares = pd.Series([11, 12, 11, 9]).value_counts(normalize=True)
    chances = [0] * 9 + [0.25, 0, 0.5, 0.25]
    assert jaxwf.demand_law(shares)["pmf"] == jaxwf.demand_law(shares.to_xarray())["pmf"] == chances
    assert jaxwf.demand_law([shares, shares])["pmf"] == [chances] * 2
    assert jaxwf.supply_law(lambda n: pd.Series({n: 1.0}), 2)["table"] == [[1], [0, 1], [0, 0, 1]]
    scenario = staffed.replace({"demand": {"kind": "pmf", "pmf": shares}})
    assert list(scenario.demand.pmf) == chances
    regimes = {"names": ["a"], "transition": [[1]], "changes": {"a": {"demand": {"pmf": shares}}}}
    assert list(scenario.replace({"regimes": regimes}).by_regime[0].demand.pmf) == chances
    assert jaxwf.sweep(scenario, {"demand.pmf": [shares]})["cost"] == pytest.approx(jaxwf.solve(scenario).cost)
    for index in ["a", "b"], [0.5, 1], [-1, 0]:
        with pytest.raises(jaxwf.ScenarioError, match="has an index"):
            jaxwf.demand_law(pd.Series([0.5, 0.5], index))


def test_laws_that_scipy_derives_from_others():
    laws = {
        10: stats.truncate(stats.Normal(mu=10, sigma=3), lb=2, ub=18),
        np.exp(2.045): stats.exp(stats.Normal(mu=2, sigma=0.3)),
        1.6: stats.poisson_binom([0.2, 0.5, 0.9]),
    }
    for mean, law in laws.items():
        chances = jaxwf.demand_law(law)["pmf"]
        assert np.arange(len(chances)) @ chances == pytest.approx(mean, rel=1e-4)


def test_many_huge_laws_are_refused_before_they_are_listed():
    with pytest.raises(jaxwf.ScenarioError, match="past the limit of 20,000,000"):
        jaxwf.demand_law([stats.poisson(1e6)] * 1000)
    with pytest.raises(jaxwf.ScenarioError, match="past the limit of 20,000,000"):
        jaxwf.supply_law([lambda n: stats.binom(n, 0.5)] * 1000, 2000)
