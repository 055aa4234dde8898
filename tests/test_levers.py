"""Overtime, storage, a request limit, the end of the horizon and a fill-rate target."""

import jax
import numpy as np
import pytest

import jaxwf
from jaxwf.engine import scan

TARGET = {"costs.backorder": None, "service.fill_rate": 0.98}


def assert_simulates(plan, **options):
    runs = jaxwf.simulate(plan, paths=3000, **options)
    assert abs(runs.mean - plan.cost) < 2 * (runs.interval[1] - runs.mean)
    return runs


@pytest.mark.parametrize(("name", "cost"), [("sailco-overtime", 78_450), ("storage", 16.25)])
def test_textbook_examples(name, cost):
    assert jaxwf.solve(jaxwf.example(name)).cost == pytest.approx(cost, rel=1e-9)


def test_sailco_works_the_textbooks_overtime():
    assert jaxwf.solve(jaxwf.example("sailco-overtime")).by_period["production_overtime"].tolist() == [0, 10, 35, 0]


def test_levers_that_do_not_bind_change_nothing(staffed):
    loose = {
        "limits": {"overtime": 0.1, "storage": 1e9, "request": 1_000_000},
        "costs.overtime": 0,
        "costs.overflow": 9,
    }
    plain = jaxwf.solve(staffed)
    assert jaxwf.solve(staffed.replace(loose)).cost == pytest.approx(plain.cost, rel=2e-6)
    assert "production_overtime" not in plain.statistics
    assert "limits" not in staffed.to_dict()


def test_statistics_split_and_simulation_agree(levers):
    plan = jaxwf.solve(levers.replace({"attendance.permanent": 0.9, "costs.setup": 3}))
    means, paths = plan.statistics, assert_simulates(plan, periods=40).paths.isel(period=slice(8, None))
    sources = ("permanent", "overtime", "contracted", "temporary")
    assert sum(means[f"production_{source}"] for source in sources) == pytest.approx(10)
    assert sum(plan.cost_split.values()) == pytest.approx(plan.cost, rel=2e-6)
    assert paths["overtime"].mean() == pytest.approx(means["production_overtime"], rel=0.03)
    assert np.maximum(paths["stock"] - 9, 0).mean() == pytest.approx(means["overflow"], rel=0.03)
    assert (paths["request"].max(), paths["overtime"].max()) == (6, 2)


def test_limits_are_in_heads_and_units(levers):
    pmf = np.zeros(141)
    pmf[[60, 100, 140]] = 0.3, 0.4, 0.3
    small = levers.replace({"demand": {"kind": "pmf", "pmf": pmf[::10]}, "horizon": 4})
    changes = {"productivity.output": 10, "costs.holding": 0.1, "costs.backorder": 5, "costs.overflow": 0.2}
    changes |= {"limits.storage": 35, "demand.pmf": pmf, "end": {"stock": 45, "short": 0.9, "salvage": 0.1}}
    changes |= {"productivity.temporary": 0.5, "costs.temporary": 1.75, "limits.request": 13}
    changes |= {"productivity.count": "equivalents"}
    same = small.replace({"limits.storage": 3.5, "end": {"stock": 4.5, "short": 9, "salvage": 1}})
    assert jaxwf.solve(small.replace(changes)).cost == pytest.approx(jaxwf.solve(same).cost, rel=2e-6)


def test_levers_in_crews(levers):
    large = levers.replace(
        {"demand.mean": 60, "permanent": 48, "contracted": 8, "limits.storage": 10, "limits.request": 16}
    )
    assert jaxwf.solve(large, crew=2).cost == pytest.approx(jaxwf.solve(large).cost, rel=0.01)


def test_a_negative_cost(staffed):
    plan = jaxwf.solve(staffed.replace({"horizon": 2, "initial_inventory": 120, "end.salvage": 3.4}))
    assert plan.cost == pytest.approx(-98.61774, abs=plan.error_bound + 1e-9)
    assert sum(plan.cost_split.values()) == pytest.approx(plan.cost, rel=1e-6)
    assert_simulates(plan)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "no optimum with this salvage"),
        ({"limits.request": 5, "permanent": None}, "no optimum with this salvage"),
        ({"limits.request": 5, "contracted": None}, "no optimum with this salvage"),
        ({"limits.request": 5, "staffing": {}, "costs.hire": 99, "costs.dismiss": 0}, "salvage above a wage"),
    ],
)
def test_a_salvage_without_end(staffed, changes, words):
    with pytest.raises(jaxwf.ScenarioError, match=f"{words}: end.salvage"):
        jaxwf.solve(staffed.replace({"horizon": 2, "end.salvage": 9} | changes))


def test_a_warehouse_ends_a_salvage(staffed):
    changes = {"horizon": 1, "end.salvage": 9, "limits.storage": 150, "costs.overflow": 20, "discount": 1}
    plan = jaxwf.solve(staffed.replace(changes | {"supply": {"kind": "deterministic"}, "demand.kind": "constant"}))
    assert plan.cost == pytest.approx(8 * 2.5 + 3 * 3 + 149 * 3.5 + 150 * (1 - 9))


def test_a_cost_without_its_limit_is_pointed_out(staffed):
    with pytest.warns(jaxwf.ScenarioWarning, match="costs.overtime: is never paid without limits.overtime"):
        jaxwf.solve(staffed.replace({"costs.overtime": 4}))


def test_sweeps_over_levers_match_single_solves(staffed):
    axes = {"limits.overtime": [None, 0.5], "costs.overtime": [1, 5], "limits.request": [2, None], "costs.holding": [2]}
    grid = jaxwf.sweep(staffed, axes, statistics=True, progress=False).squeeze()
    one = jaxwf.solve(staffed.replace({path: values[0] or values[1] for path, values in axes.items()}))
    assert grid["cost"][1, 0, 0] == pytest.approx(one.cost, rel=2e-6)
    assert grid["cost_overtime"][1, 0, 0] == pytest.approx(one.cost_split["overtime"], rel=1e-5)
    assert (grid["production_overtime"][0] == 0).all()
    assert grid["cost"][0, 0, 1] == pytest.approx(jaxwf.solve(staffed.replace({"costs.holding": 2})).cost, rel=2e-6)


def test_a_compiled_sweep_over_levers(levers, compiling):
    scenario = levers.replace({"horizon": 5, "end": {"stock": 4, "short": 9, "salvage": 2}})
    axes = {"limits.overtime": np.arange(8) / 8, "limits.storage": np.arange(8) * 1.5, "end.salvage": np.arange(7)}
    with compiling():
        grid = jaxwf.sweep(scenario, axes, progress=False)
    for place in (1, 1, 0), (7, 0, 6), (3, 7, 4):
        one = scenario.replace({path: axes[path][own] for path, own in zip(axes, place, strict=True)})
        assert grid["cost"][place] == pytest.approx(jaxwf.solve(one).cost, rel=2e-6)


def test_the_public_engine_follows_a_users_own_staff(levers):
    scenario = levers.replace({"horizon": 3})
    with jax.enable_x64(True):
        market, plant = jaxwf.to_arrays(scenario, low=-60, high=49)
        cost = scan(market, plant._replace(permanent=12), np.zeros(110), 3)[0, 60]
    assert float(cost) == pytest.approx(jaxwf.solve(scenario.replace({"permanent": 12})).cost, rel=1e-6)


def test_sensitivity_steps_suit_the_field(levers):
    table = jaxwf.sensitivity(levers.replace({"attendance.permanent": 0.995}))
    steps = {"attendance.permanent": -0.01, "limits.request": 1, "limits.overtime": 1 / 8, "costs.overtime": 0.375}
    assert table["change"][list(steps)].tolist() == pytest.approx(list(steps.values()))
    assert (table.loc[["limits.overtime", "limits.storage", "limits.request"], "derivative"] < 0).all()


@pytest.mark.parametrize("changes", [{}, {"permanent": 9, "contracted": 0, "shortage": "lost", "horizon": 6}])
def test_the_implied_cost_is_the_least_that_reaches_the_target(seasonal, changes):
    plan = jaxwf.solve(seasonal.replace(changes | TARGET), progress=False)
    tree = plan.to_dict()
    at, below = (
        jaxwf.solve(seasonal.replace(changes | {"costs.backorder": tree["implied_backorder"] * k})) for k in (1, 0.98)
    )
    assert at.statistics["fill_rate"] >= 0.98 > below.statistics["fill_rate"]
    assert (at.permanent, at.contracted, at.cost) == (
        plan.permanent,
        plan.contracted,
        pytest.approx(plan.cost, rel=2e-6),
    )
    assert tree["cost_without_penalty"] == pytest.approx(plan.cost - at.cost_split["backorder"])
    assert jaxwf.sensitivity(plan, ["service.fill_rate"])["derivative"].item() > 0


def test_a_target_that_needs_no_price(staffed):
    assert jaxwf.solve(staffed.replace(TARGET | {"horizon": 2, "initial_inventory": 60})).implied_backorder == 0


def test_a_target_out_of_reach_gives_the_best_rate(staffed):
    changes = {"supply": {"kind": "none"}, "demand": {"kind": "constant", "mean": 20}, "shortage": "lost"}
    with pytest.raises(jaxwf.ScenarioError, match=r"service\.fill_rate.*can be had is 0\.55"):
        jaxwf.solve(staffed.replace(TARGET | changes), progress=False)


def test_a_sweep_over_targets(staffed):
    grid = jaxwf.sweep(staffed.replace(TARGET), {"service.fill_rate": [0.9, 0.98]}, statistics=True, progress=False)
    assert (grid["fill_rate"] >= grid["service.fill_rate"]).all()
    assert grid["implied_backorder"][1] == jaxwf.solve(staffed.replace(TARGET), progress=False).implied_backorder
