"""f, w* and H from a sweep, against the grid-free recursion and against single plans."""

import itertools
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracle import Oracle
from scenarios import full_tree, random_tree, with_stock_cost

import jaxwf
from jaxwf.solver import dense

ALL = ["value", "best_position", "decision_cost"]


def sweep(scenario, axes, keep=ALL, **options):
    return jaxwf.sweep(scenario, axes, keep=keep, progress=False, **options)


def assert_is_the_recursion(kept, tree, oracle, periods=(1,), rtol=1e-6):
    names = tree["regimes"]["names"] if "regimes" in tree else [None]
    staffs = kept["staff"].values.tolist() if "staffing" in tree else [None]
    tie = 1e-9 * abs(kept["cost"].item())
    for period, (regime, name), stock, staff in itertools.product(periods, enumerate(names), kept["stock"], staffs):
        stock = stock.item()
        state = {"period": period, "regime": name, "stock": stock, "staff": staff}
        ours = kept.sel({key: label for key, label in state.items() if label is not None})
        if stock < 0 and tree.get("shortage") == "lost":
            assert all(ours[array].isnull().all() for array in ALL)
            continue
        assert ours["value"].item() == pytest.approx(oracle.f(period - 1, stock, regime, staff), rel=rtol, abs=1e-5)
        true = np.pad(oracle.h(period - 1, stock, regime, staff), (0, 99), constant_values=np.inf)
        np.testing.assert_allclose(ours["decision_cost"], true[kept["position"]], rtol=rtol, atol=1e-5)
        if staff is not None:
            true = oracle.h(
                period - 1, stock, regime, int(np.argmin(oracle.by_new_staff(period - 1, stock, regime, staff)))
            )
        best = int(ours["best_position"])
        assert true[best] <= true.min() + tie
        assert (true[:best] > true.min() + tie / 100).all()


@pytest.mark.parametrize("seed", range(24))
def test_over_a_horizon_with_all_features(seed):
    tree = full_tree(seed, horizon=2)
    tree = with_stock_cost(tree, seed) if seed % 3 == 0 else tree
    staff = {"staff": [0, 3]} if "staffing" in tree else {}
    kept = sweep(jaxwf.Scenario.from_dict(tree), {}, stock=[-7, 0, 9], position=[0, 1, 3, 6, 7, 30], **staff)
    assert_is_the_recursion(kept, tree, Oracle(tree), periods=(1, 2))


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 9])
def test_for_ever(seed):
    tree = full_tree(seed, discount=0.3, horizon=None)
    kept = sweep(jaxwf.Scenario.from_dict(tree), {}, stock=[-6, 8], position=range(12))
    assert_is_the_recursion(kept, tree, Oracle(tree, horizon=16), periods=(1, 2), rtol=2e-6)


@pytest.mark.parametrize("backend", ["numpy", "jax"])
def test_mixed_laws_in_one_batch(backend, compiling):
    tree = random_tree(3, bounded=True) | {"horizon": 3, "permanent": 1, "attendance": {"permanent": 0.8}}
    laws = [{"kind": "binomial", "p": 0.8}, {"kind": "high-low", "pool": 6}, {"kind": "all-or-nothing", "p": 0.7}]
    with compiling() if backend == "jax" else nullcontext():
        axes = {"supply": laws, "contracted": [0, 2]}
        grid = sweep(jaxwf.Scenario.from_dict(tree), axes, stock=[-3, 4], position=range(9), backend=backend)
    for (place, law), reserved in itertools.product(enumerate(laws), (0, 2)):
        own = tree | {"supply": law, "contracted": reserved}
        assert_is_the_recursion(grid.isel(supply=place).sel(contracted=reserved), own, Oracle(own), periods=(1, 3))


@pytest.mark.parametrize(
    "changes",
    [
        {"supply": {"kind": "high-low", "pool": 20}, "discount": 1},
        {"costs.backorder": None, "service.fill_rate": 0.95, "productivity.output": 5, "demand.mean": [40, 60]},
        {"attendance.permanent": 0.9, "shortage": "lost", "supply": {"kind": "none"}},
    ],
    ids=["per period", "a target and other units", "absences"],
)
def test_a_search_keeps_the_arrays_of_its_best_plan(seasonal, changes):
    scenario = seasonal.replace(changes)
    plan = jaxwf.solve(scenario, progress=False)
    costs = plan.decision_cost(position=range(50))
    axes = {"costs.temporary": [3.5, 6]}
    grid = sweep(scenario, axes, stock=plan.value["stock"], position=range(50))
    xr.testing.assert_identical(grid["cost"], sweep(scenario, axes, keep=None)["cost"])
    kept = grid.isel({"costs.temporary": 0}, drop=True)
    xr.testing.assert_allclose(kept["value"], plan.value, atol=2e-6 * plan.cost)
    xr.testing.assert_allclose(kept["decision_cost"], costs, atol=2e-6 * plan.cost)
    xr.testing.assert_equal(kept["best_position"], plan.policy["position"])


def test_the_ends_of_the_range_are_as_right_as_its_middle(staffed):
    """This plant barely keeps up, so f at a deep backlog depends on far deeper ones."""
    scenario = staffed.replace({"limits.request": 2, "permanent": 7, "discount": 0.95})
    kept = sweep(scenario, {}, keep="value", stock=[-150, 0, 140])["value"].sel(period=1)
    started = jaxwf.sweep(scenario, {"initial_inventory": [-150, 0, 140]}, tolerance=1e-9)["cost"]
    np.testing.assert_allclose(kept, started, rtol=1e-6)


def test_a_plan_in_crews_keeps_arrays_in_single_workers(staffed):
    exact, coarse = (sweep(staffed, {}, stock=range(-3, 4), position=range(20), crew=crew) for crew in (1, 2))
    xr.testing.assert_allclose(coarse[ALL], exact[ALL], rtol=1e-6)


def test_scenarios_with_other_periods_or_no_answer(staffed):
    axes = {("horizon", "discount", "permanent"): [(None, 0.9, 8), (2, 0.9, 8), (6, 0.9, 8), (None, 1, 2)]}
    value = sweep(staffed.replace({"supply": {"kind": "none"}}), axes, keep="value", stock=[0])["value"].squeeze()
    assert value.notnull().sum("period").values.tolist() == [6, 2, 6, 0]
    assert value[0, 4] == value[0, 0] != value[0, 1]


def test_arrays_that_cannot_be_made_right_are_left_out_with_a_warning(staffed, monkeypatch):
    monkeypatch.setattr(dense, "MOST_TABULATED", 10)
    with pytest.warns(jaxwf.ScenarioWarning, match="1 scenarios have a cost, but their arrays are NaN"):
        grid = sweep(staffed, {"permanent": [8]})
    assert grid["cost"].notnull().all()
    assert grid["value"].isnull().all()


def test_through_a_checkpoint_and_a_file(staffed, tmp_path, monkeypatch):
    rows = pd.DataFrame({"costs.backorder": [5, 50], "stock": ["low", "high"]}).set_index("stock")
    options = {"stock": range(-2, 3), "position": range(15), "checkpoint": tmp_path}
    grid = sweep(staffed, rows, **options)
    assert grid["decision_cost"].dims == ("stock_label", "period", "stock", "position")
    other_stocks = sweep(staffed, rows, **options | {"stock": range(5)})
    xr.testing.assert_allclose(other_stocks.sel(stock=2), grid.sel(stock=2), rtol=1e-6)
    monkeypatch.delattr("jaxwf.analysis.job.Job.run")
    xr.testing.assert_identical(sweep(staffed, rows, **options), grid)
    grid.to_netcdf(tmp_path / "kept.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "kept.nc")[ALL], grid[ALL])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": ["values"]}, "keep: 'values'.*'value'"),
        ({"keep": None, "stock": [0]}, "stock: is for keep"),
        ({"keep": "value", "position": [0]}, "position: is for"),
        ({"staff": [0]}, r"staff: .*\[staffing\]"),
        ({"stock": [0.5]}, "stock: 0.5 is not a multiple"),
        ({"stock": [1, 1]}, "stock: has a value twice"),
        ({"stock": [10**7]}, "stock: must be within"),
        ({"position": [-1]}, "position: entry 1 must be at least 0"),
        (
            {"stock": range(5000), "position": range(5000)},
            r"would take 800,3\d\d.\d GB.*5,000 \(stock\).*1,000,000 scen",
        ),
    ],
)
def test_bad_requests_are_refused_before_any_work(staffed, options, message, monkeypatch):
    monkeypatch.delattr("jaxwf.analysis.job.Job.run")
    with pytest.raises(jaxwf.ScenarioError, match=message):
        sweep(staffed, {"costs.holding": range(1, 1001), "costs.backorder": range(1, 1001)}, **options)


def test_arrays_and_statistics_with_staffing(small_boom):
    options = {"keep": "value", "stock": [0], "staff": [2, 3], "statistics": True}
    grid = jaxwf.sweep(small_boom.scenario, {"costs.backorder": [12]}, **options)
    assert grid["staff"].values.tolist() == [2, 3]
    assert grid["mean_staff"].item() == pytest.approx(small_boom.statistics["staff"], rel=1e-4)
