"""Sensitivity, own policies, comparison, simulation and pictures."""

import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from oracle import Oracle
from scenarios import random_tree

import jaxwf


@pytest.fixture(params=["plan", "shop_floor"])
def either(request):
    return request.getfixturevalue(request.param)


def test_cost_derivatives_equal_discounted_usage(either):
    split = {name: part for name, part in either.cost_split.items() if part}
    table = jaxwf.sensitivity(either, [f"costs.{name}" for name in split])
    np.testing.assert_allclose(table["derivative"] * table["value"], list(split.values()), rtol=2e-3)
    assert table["elasticity"].sum() == pytest.approx(1, abs=1e-3)


def test_steps_at_limits_and_for_whole_numbers(staffed):
    scenario = staffed.replace({"contracted": 0, "supply": {"kind": "all-or-nothing", "p": 1}})
    table = jaxwf.sensitivity(
        scenario, ["supply.p", "costs.request", "contracted", "permanent", "demand.mean", "discount"]
    )
    assert table["method"].tolist() == ["backward", "forward", "forward", "central", "central", "central"]
    assert table.loc[["contracted", "permanent"], "step"].tolist() == [1, 1]
    gain = jaxwf.solve(scenario.replace({"contracted": 1})).cost - jaxwf.solve(scenario).cost
    assert table.loc["contracted", "derivative"] == pytest.approx(gain, abs=0.01)
    assert jaxwf.worker_values(scenario).loc["contracted", "net"] == pytest.approx(-gain, abs=0.01)


@pytest.mark.parametrize("field", ["costs.nothing", "demand.kind", "horizon"])
def test_fields_that_cannot_be_varied(seasonal, field):
    with pytest.raises(jaxwf.ScenarioError, match=field):
        jaxwf.sensitivity(seasonal, [field])


def test_the_fee_at_which_a_contract_stops_paying(seasonal):
    scenario = seasonal.replace({"permanent": 8})
    found = jaxwf.stable_ranges(scenario, ["costs.reservation"], progress=False).iloc[0]
    assert (found["below"], found["above"]) == ((8, 2), (8, 0))
    fees = jaxwf.worker_values(scenario.replace({"contracted": 0})), jaxwf.worker_values(scenario)
    assert [found["high"], found["low"]] == pytest.approx(
        [fee.loc["contracted", "break_even"] for fee in fees], abs=1e-3
    )


def test_evaluating_the_best_policy_gives_its_cost(shop_floor):
    def position(period, stock):
        return shop_floor.policy["position"].sel(period=period).sel(stock=stock, method="nearest").values

    def production(period, stock, workers):
        tables = shop_floor.tables
        return tables.made(period - 1, 0, np.minimum(stock, tables.high), workers)

    own = jaxwf.evaluate(shop_floor.staffed, position=position, production=production)
    assert own.cost == pytest.approx(shop_floor.cost, rel=2e-6)


def test_own_policies_with_closed_forms(staffed):
    idle = jaxwf.evaluate(staffed.replace({"demand.mean": [10] * 4}), position=0)
    assert idle.backlog_grows
    assert idle.cost == pytest.approx(21.8 / 0.01 + 50 * 10 / 0.01**2, abs=idle.error_bound)
    assert jaxwf.evaluate(staffed.replace({"discount": 1}), position=9).cost == math.inf
    assert jaxwf.evaluate(staffed.replace({"discount": 1}), position=11).statistics["on_hand"] == math.inf
    with pytest.raises(jaxwf.ScenarioError, match="position"):
        jaxwf.evaluate(staffed, position=-1)


def test_comparison():
    tree = random_tree(2) | {"horizon": 1, "initial_inventory": -4, "permanent": 1, "contracted": 1}
    tree["costs"] |= {"backorder": 12, "temporary": 1}
    table, sure = (
        jaxwf.compare(jaxwf.Scenario.from_dict(tree)),
        Oracle(tree | {"supply": {"kind": "deterministic"}}).h(0, -4),
    )
    real = Oracle(tree)
    trusting = real.value() + real.h(0, -4)[sure.argmin()] - real.h(0, -4).min()
    others = [Oracle(tree | change).value() for change in ({"contracted": 0}, {"supply": {"kind": "none"}})]
    np.testing.assert_allclose(table["cost"][:4], [real.value(), *others, trusting], rtol=1e-6)


def test_no_alternative_beats_the_plan(shop_floor):
    table = jaxwf.compare(shop_floor)
    assert (table["status"] == "ok").all()
    assert (table["saving"].iloc[2:] > 0).all()


def test_simulation_agrees_with_the_exact_pass(either):
    runs = jaxwf.simulate(either, paths=2000, periods=120, seed=1)
    assert abs(runs.mean - either.cost) < 2 * (runs.interval[1] - runs.mean) < 0.004 * either.cost
    late = runs.paths.isel(period=slice(20, None))
    assert late["arrived"].mean() == pytest.approx(either.statistics["temporary_received"], rel=0.03)
    assert (late["short"] > 0).mean() == pytest.approx(either.statistics["stockout_probability"], rel=0.06)
    present = late["production"].clip(max=8) if either.scenario.attendance.permanent == 1 else None
    assert present is None or present.mean() == pytest.approx(either.statistics["production_permanent"], rel=0.01)


def test_simulated_cost_per_period(staffed):
    plan = jaxwf.solve(staffed.replace({"discount": 1}))
    runs = jaxwf.simulate(plan, paths=3000, periods=42)
    assert abs(runs.mean - plan.cost) < 2 * (runs.interval[1] - runs.mean)
    np.testing.assert_array_equal(runs.costs, jaxwf.simulate(plan, paths=3000, periods=42).costs)


def test_replay(plan):
    paths = jaxwf.simulate(plan, paths=5, demand=[12, 30, 0]).paths
    np.testing.assert_array_equal(paths["stock"], (paths["production"] - [12, 30, 0]).cumsum("period"))
    assert paths["request"][0, 2] == plan.decide(3, paths["stock"][0, 1].item()).request


def test_pictures_draw_on_the_given_axes(either):
    grid = jaxwf.sweep(either.staffed, {"costs.holding": [1, 2], "costs.temporary": [3, 4]}, progress=False)
    agency = {"reservation": 0.3, "utilization": 2, "temporary": 3}
    subjects = {
        "capacity_map": grid,
        "contract_map": jaxwf.contracts(either.staffed, reservation=[0.5], utilization=[2, 3], agency=agency),
        "demand_fit": jaxwf.fit_demand(pd.Series([5, 7]), forecast=True),
        "supply_fit": jaxwf.fit_supply(
            pd.DataFrame({"requested": [4, 8] * 20, "received": [2, 4] * 20}), kind="uniform"
        ),
        "regret_map": jaxwf.regret(either.staffed, "costs.holding", [1, 2], progress=False),
        "stock_fan": jaxwf.simulate(either, periods=8),
        "tornado": jaxwf.sensitivity(either, ["costs.holding"]),
    }
    for name in set(jaxwf.plot.__all__) - {"backtest", "policy_by_regime", "staff_fan"}:
        ax = Figure().subplots()
        assert getattr(jaxwf.plot, name)(subjects.get(name, either), ax) is ax
        assert ax.has_data()
        assert len(ax.get_xlabel()) > 5


def test_names_stay_text_in_a_notebook(staffed):
    scenario = staffed.replace({"name": "<script>", "demand.names": ["<b>", "b", "c", "d"]})
    assert "&lt;script&gt;" in scenario._repr_html_()
    assert "&lt;b&gt;" in jaxwf.solve(scenario)._repr_html_()
