"""Large sweeps are compiled and small ones run in NumPy; neither that, the step nor batching changes an answer."""

import jax
import numpy as np
import pytest
import xarray as xr

import jaxwf

ERRORS = ["error_bound", "error_estimate"]
AXES = {
    "costs.backorder": [4, 20],
    "costs.temporary": [2, 3, 3.5, 4],
    "permanent": range(2, 11),
    "contracted": range(9),
}
FEW = {"costs.backorder": [4, 20], "costs.temporary": [2, 4], "permanent": [2, 7, 10], "contracted": [0, 5]}


def assert_agree(one, other):
    one, other = xr.align(one, other)
    assert (one["status"] == "ok").all()
    assert (abs(one["cost"] - other["cost"]) <= one["error_bound"] + other["error_bound"]).all()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"supply": {"kind": "binomial", "p": [0.3, 0.35, 0.3, 0.4]}, "shortage": "lost", "costs.request": 3},
        {"supply": {"kind": "high-low", "pool": 12}},
        {"attendance": {"permanent": [0.9, 0.8, 0.9, 1], "contracted": 0.85}},
        {"supply": {"kind": "all-or-nothing", "p": [0.9, 0.7, 0.9, 1]}, "horizon": 7, "costs.production": [1, 3, 1, 1]},
    ],
)
def test_producing_toward_a_target_agrees_with_the_table(seasonal, changes, monkeypatch):
    scenario = seasonal.replace(changes)
    grid = jaxwf.sweep(scenario, AXES, progress=False)
    assert (grid["error_bound"] <= 1e-6 * grid["cost"]).all()
    monkeypatch.setattr("jaxwf.solver.effort.needs_table", lambda problem: np.ones(len(problem), bool))
    assert_agree(grid, jaxwf.sweep(scenario, FEW, progress=False))


def test_the_compiled_table_and_statistics_agree_with_numpy(seasonal, compiling):
    scenario = seasonal.replace({"costs.setup": 12, "attendance.permanent": 0.9, "demand.mean": [3, 5, 3, 2]})
    axes = {"costs.backorder": np.linspace(10, 30, 34), "permanent": range(3, 7), "contracted": range(3)}
    with compiling():
        grid = jaxwf.sweep(scenario, axes, statistics=True, progress=False)
    few = jaxwf.sweep(scenario, axes | {"costs.backorder": [10, 30]}, statistics=True, progress=False)
    assert_agree(grid, few)
    xr.testing.assert_allclose(*xr.align(grid.drop_vars(ERRORS), few.drop_vars(ERRORS)), atol=1e-6)


def test_batch_size_and_order(seasonal):
    scenario = seasonal.replace({"supply": {"kind": "deterministic"}, "permanent": 8})
    axes = {"costs.backorder": np.linspace(3, 60, 3277), "contracted": range(5)}  # 16,385 scenarios
    grid = jaxwf.sweep(scenario, axes, progress=False)
    shuffled = {
        "contracted": [3, 0, 4, 1, 2],
        "costs.backorder": np.random.default_rng(0).permutation(axes["costs.backorder"]),
    }
    assert_agree(grid, jaxwf.sweep(scenario, shuffled, batch_size=16_383, progress=False))
    assert_agree(
        grid, jaxwf.sweep(scenario, axes | {"costs.backorder": axes["costs.backorder"][::400]}, progress=False)
    )


def test_float32_keeps_a_true_bound(seasonal, compiling):
    axes = FEW | {"discount": [0.9, 0.9999, 1]}
    with compiling():
        rough = jaxwf.sweep(seasonal, axes, precision="float32", tolerance=1e-4, progress=False)
    assert (rough["error_bound"] <= 1e-4 * rough["cost"]).all()
    assert_agree(rough, jaxwf.sweep(seasonal, axes, progress=False))


def test_new_costs_and_capacities_compile_nothing(seasonal, caplog, compiling):
    with compiling():
        jaxwf.sweep(seasonal, AXES, progress=False)
    with jax.log_compiles(), compiling():
        jaxwf.sweep(seasonal.replace({"costs.holding": 1.03, "discount": 0.97}), AXES | {"contracted": range(0, 27, 3)})
        jaxwf.solve(seasonal.replace({"supply": {"kind": "binomial", "p": 0.8}, "demand.mean": [9, 12, 4]}))
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1)
        assert "Compiling" in caplog.text


def test_crews_are_close_and_claim_no_bound(seasonal):
    scenario = seasonal.replace({"demand.mean": [20, 30, 20, 10], "permanent": 16, "contracted": 4})
    rough, exact = jaxwf.solve(scenario, crew=2), jaxwf.solve(scenario)
    assert rough.approximate
    assert rough.to_dict()["error_bound"] is None
    assert rough.cost == pytest.approx(exact.cost, rel=0.01)
    assert rough.statistics["production"] == pytest.approx(20, rel=1e-6)


def test_a_very_large_plant_is_planned_in_crews(seasonal):
    plan = jaxwf.solve(
        seasonal.replace({"demand.mean": 100_000, "supply": {"kind": "none"}, "permanent": 104_000, "contracted": 0})
    )
    assert plan.approximate
    assert plan.cost == pytest.approx(2.5 * 104_000 * 100, rel=0.01)


LAW_AXES = [
    ({}, {"supply.cov": [0.05, 0.2, 0.4], "demand.mean": [[8, 12, 8, 4], 11]}),
    ({"supply": {"kind": "high-low", "pool": 9}}, {"supply.pool": [1, 5, 14, [8, 9, 10, 11]]}),
    (
        {"supply": {"kind": "decreasing", "pool": 9}, "permanent": 11},
        {"supply.pool": [1, 6, 30], "demand.mean": [7, 9]},
    ),
    ({"supply": {"kind": "all-or-nothing", "p": 1}, "horizon": 5}, {"supply.p": [0, 0.5, [1, 0.2, 0.4, 0.9]]}),
    ({"costs.setup": 9}, {"attendance.permanent": [0.7, 0.9, 1], "attendance.contracted": [0.6, 0.8, 1]}),
    ({"demand": {"kind": "gamma", "mean": 9, "cov": 0.3}, "shortage": "lost"}, {"demand.cov": [0, 0.2, 0.4]}),
    ({"contracted": None, "discount": 1}, {"supply.fill": [0.4, 0.8], "demand.mean": [0, 9, 13]}),
]


@pytest.mark.parametrize(("changes", "axes"), LAW_AXES)
def test_laws_that_share_a_batch_cost_what_they_cost_alone(staffed, changes, axes):
    scenario = staffed.replace(changes)
    grid = jaxwf.sweep(scenario, axes, progress=False)
    for places in np.ndindex(grid["cost"].shape):
        plan = jaxwf.solve(scenario.replace({path: axes[path][i] for path, i in zip(axes, places, strict=True)}))
        assert abs(grid["cost"][places] - plan.cost) <= grid["error_bound"][places] + plan.error_bound + 1e-9
        assert grid["contracted"][places] == plan.contracted


def test_a_compiled_stack_of_laws_agrees_with_numpy(staffed, compiling):
    scenario = staffed.replace({"demand.mean": 5, "permanent": 3, "contracted": 1})
    axes = {"supply.cov": [0.1, 0.15, 0.2], "demand.mean": np.linspace(4, 5, 11), "attendance.contracted": [0.7, 0.9]}
    with compiling() as launches:
        grid = jaxwf.sweep(scenario, axes | {"costs.backorder": [10, 20, 30, 40]}, progress=False)
    assert len(launches[0].parts) > 1
    assert_agree(grid, jaxwf.sweep(scenario, axes | {"costs.backorder": [20]}, progress=False))


def test_a_compiled_search_gives_what_exhaustive_search_gives(seasonal, compiling):
    scenario = seasonal.replace({"demand.mean": [3, 5], "supply": {"kind": "binomial", "p": 0.6}})
    axes = {"costs.backorder": np.linspace(0.5, 30, 8), "costs.temporary": np.linspace(2, 6, 7)}
    axes["costs.reservation"] = [0.1, 0.6]
    with compiling() as launches:
        best = jaxwf.sweep(scenario, axes, batch_size=128, progress=False)
    assert type(launches[0].method).__name__ == "PairSearch"
    every = jaxwf.sweep(scenario, axes | {"permanent": range(7), "contracted": range(9)}, progress=False)["cost"]
    least = every.argmin(["permanent", "contracted"])
    assert len(set(zip(*(least[name].values.ravel() for name in least), strict=True))) > 5
    for name, places in least.items():
        np.testing.assert_array_equal(best[name], places)
    np.testing.assert_allclose(best["cost"], every.min(["permanent", "contracted"]), rtol=2e-6)
