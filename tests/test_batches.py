"""Large sweeps are compiled and small ones run in NumPy; neither that, the step nor batching changes an answer."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
import xarray as xr

import jaxwf
from jaxwf.runtime.launch_plan import launch_shape, plan_launches
from jaxwf.solver.anchors import choose_anchors
from jaxwf.solver.cases import Cases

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
def test_the_fast_step_agrees_with_the_general_one(seasonal, changes):
    scenario = seasonal.replace(changes)
    grid = jaxwf.sweep(scenario, AXES, progress=False)
    assert (grid["error_bound"] <= 1e-6 * grid["cost"]).all()
    # A setup cost that no sum can feel is enough to rule the fast step out.
    assert_agree(grid, jaxwf.sweep(scenario.replace({"costs.setup": 1e-300}), FEW, progress=False))


def test_the_compiled_general_step_and_statistics_agree_with_numpy(seasonal):
    scenario = seasonal.replace({"costs.setup": 12, "attendance.permanent": 0.9, "demand.mean": [3, 5, 3, 2]})
    axes = {"costs.backorder": np.linspace(10, 30, 34), "permanent": range(3, 7), "contracted": range(3)}
    grid = jaxwf.sweep(scenario, axes, statistics=True, progress=False)
    few = jaxwf.sweep(scenario, axes | {"costs.backorder": [10, 30]}, statistics=True, progress=False)
    assert_agree(grid, few)
    xr.testing.assert_allclose(*xr.align(grid.drop_vars("error_bound"), few.drop_vars("error_bound")), atol=1e-6)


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


def test_float32_keeps_a_true_bound(seasonal):
    axes = FEW | {"discount": [0.9, 0.9999, 1]}
    many = axes | {"permanent": range(2, 11), "contracted": [0, 2, 5]}  # enough to be compiled
    rough = jaxwf.sweep(seasonal, many, precision="float32", tolerance=1e-4, progress=False)
    assert (rough["error_bound"] <= 1e-4 * rough["cost"]).all()
    assert_agree(rough, jaxwf.sweep(seasonal, axes, progress=False))


def test_new_costs_and_capacities_compile_nothing(seasonal, caplog):
    jaxwf.sweep(seasonal, AXES, progress=False)
    with jax.log_compiles():
        jaxwf.sweep(seasonal.replace({"costs.holding": 1.03, "discount": 0.97}), AXES | {"contracted": range(1, 10)})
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


def test_chunks_are_sized_by_platform():
    def size(platform, footprint, count=10**6):
        device = SimpleNamespace(platform=platform, memory_stats=lambda: {"bytes_limit": 16e9})
        return launch_shape(footprint, count, device).scenarios

    assert size("tpu", 5e3) < size("cpu", 5e3) < size("gpu", 5e3)
    # Compiled for a v5e, a large grid in float64 takes 42 times the bytes of its numbers. Two launches must fit.
    assert all(2 * size("tpu", numbers) * 42 * 8 * numbers < 16e9 for numbers in (9e4, 7e5, 5e6))
    assert launch_shape(1e8, 10**6, SimpleNamespace(platform="cpu")).width == size("gpu", 1e9) == 1


@pytest.mark.parametrize("devices", [1, 2, 3, 8])
@pytest.mark.parametrize("laws", [1, 7, 300])
def test_launches_use_every_accelerator_with_little_padding(devices, laws):
    gpu = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 80e9})
    for count in 300, 513, 1025, 4097, 9000, 16_384:
        supply = np.arange(count) % laws
        shape = launch_shape(2e4, count / devices, gpu, alike=count / laws if laws > 1 else np.inf)
        plan = plan_launches(supply, shape, 2 * devices, in_turn=False)
        rows = np.concatenate(plan)
        assert set(rows) == set(range(count))
        assert max(map(len, plan)) <= shape.scenarios
        assert not np.ptp(supply[rows].reshape(-1, shape.width), axis=1).any()
        assert len(plan) >= 2 * devices  # so that the host gets one ready while another runs
        assert 1 - count / (len(plan) * shape.scenarios) < 0.25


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


def test_a_compiled_stack_of_laws_agrees_with_numpy(staffed):
    scenario = staffed.replace({"demand.mean": 5, "permanent": 3, "contracted": 1})
    axes = {"supply.cov": [0.1, 0.15, 0.2], "demand.mean": np.linspace(4, 5, 11), "attendance.contracted": [0.7, 0.9]}
    grid = jaxwf.sweep(scenario, axes | {"costs.backorder": [10, 20, 30, 40]}, progress=False)
    assert_agree(grid, jaxwf.sweep(scenario, axes | {"costs.backorder": [20]}, progress=False))


def test_a_search_among_neighbours_gives_what_exhaustive_search_gives(seasonal, monkeypatch):
    monkeypatch.setattr("jaxwf.runtime.launch.worth_compiling", lambda *_: False)
    scenario = seasonal.replace({"demand.mean": [3, 5], "supply": {"kind": "binomial", "p": 0.6}})
    axes = {"costs.backorder": np.linspace(0.5, 30, 8), "costs.temporary": np.linspace(2, 6, 7)}
    axes["costs.reservation"] = [0.1, 0.6]
    best = jaxwf.sweep(scenario, axes, progress=False)
    every = jaxwf.sweep(scenario, axes | {"permanent": range(7), "contracted": range(9)}, progress=False)["cost"]
    least = every.argmin(["permanent", "contracted"])
    assert len(set(zip(*(least[name].values.ravel() for name in least), strict=True))) > 5
    for name, places in least.items():
        np.testing.assert_array_equal(best[name], places)
    np.testing.assert_allclose(best["cost"], every.min(["permanent", "contracted"]), rtol=2e-6)


@pytest.mark.parametrize("seed", range(5))
def test_anchors_are_mixed_to_prices_no_higher_than_the_plants(seasonal, seed):
    random, names = np.random.default_rng(seed), ["backorder", "temporary", "setup", "holding", "request"][: seed + 1]
    columns = {f"costs.{name}": random.uniform(0, 10, 200) * (random.random(200) > 0.1) for name in names}
    plants = Cases.of(seasonal, 1, columns | {"discount": np.repeat([0.9, 0.95, 0.99], [100, 90, 10])})
    anchors, (anchor, share) = choose_anchors(plants)
    mixed = (share * plants.prices[..., anchors[anchor]]).sum(2)
    assert (share >= 0).all()
    assert (mixed[2:] <= plants.prices[2:] * (1 + 1e-14)).all()
    assert ((plants.discount[anchors[anchor]] == plants.discount) | (share == 0)).all()
    assert np.median(share.sum(0)) > (0.99 if seed < 2 else 0)
