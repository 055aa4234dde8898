"""The public step and scan, and the engine's own parts."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracle import Oracle
from scenarios import full_tree, random_tree, with_events, with_levers

import jaxwf
from jaxwf.engine import scan, step
from jaxwf.engine.backend import whole_part
from jaxwf.engine.curve import Curve, Offer
from jaxwf.engine.forward import BestDecisions, Policy
from jaxwf.engine.trees import in_stage
from jaxwf.solver import Problem
from jaxwf.solver.find.growth import first_grid
from jaxwf.solver.find.iteration import first_value
from jaxwf.solver.problem.layout import lay_out


def laid_out(scenario, count=1, **changes):
    problem = Problem.of(scenario, count=count)
    grid = first_grid(problem, step=1, tolerance=1e-6, fineness=0, tabulated=False)._replace(**changes)
    return problem, grid, lay_out(problem, grid, problem["costs.temporary"])


def test_scan_under_a_users_jit_vmap_and_grad(staffed):
    scenario = staffed.replace({"horizon": 6})
    with jax.enable_x64(True), jax.numpy_dtype_promotion("strict"):
        market, plant = jaxwf.to_arrays(scenario, low=-40, high=59)

        def cost(permanent, wage):
            own = plant._replace(permanent=permanent, costs=plant.costs._replace(permanent=jnp.full(4, wage)))
            later = scan(market, own, jnp.zeros_like(market.stock), 6)[1]
            return step(market, own, later, period=0).value[40]

        costs, slopes = jax.jit(jax.vmap(jax.value_and_grad(cost, 1), (0, None)))(jnp.array([6, 8], jnp.int32), 2.5)
    for permanent, ours, slope in zip([6, 8], costs.tolist(), slopes.tolist(), strict=True):
        assert ours == pytest.approx(jaxwf.solve(scenario.replace({"permanent": permanent})).cost, rel=1e-6)
        assert slope == pytest.approx(permanent * (1 - 0.99**6) / 0.01)


def test_the_solver_under_jit_and_vmap_with_mixed_laws(staffed):
    small = staffed.replace(
        {"demand.mean": [2, 4], "permanent": 2, "contracted": 1, "supply": {"kind": "binomial", "p": 0.8}}
    )
    scenarios = [
        small,
        small.replace({"supply": {"kind": "high-low", "pool": 6}, "discount": 1}),
        small.replace({"supply": {"kind": "all-or-nothing", "p": 0.95}, "demand.mean": 3, "attendance.permanent": 0.9}),
        small.replace({"supply": {"kind": "none"}, "demand.mean": [2.6, 3], "discount": 0.999}),
        small.replace({"supply": {"kind": "none"}, "permanent": 1, "discount": 1}),
    ]
    solved = jax.jit(jax.vmap(jaxwf.engine.solve))
    with jax.enable_x64(True):
        markets, plants = jaxwf.to_arrays(scenarios, low=-32, high=31)
        answer = jax.device_get(solved(markets, plants))
        dearer = plants.costs._replace(backorder=2 * plants.costs.backorder)
        changed = plants._replace(
            costs=dearer, discount=jnp.array([0.9, 0.8, 0.9, 1.1, 0.9]), contracted=plants.contracted + 1
        )
        other = jax.device_get(solved(markets, changed))
        stepped = jax.device_get(jax.vmap(step)(markets, plants, answer.value[:, 1]))
    for place, scenario in enumerate(scenarios[:3]):
        plan = jaxwf.solve(scenario, tolerance=1e-9)
        assert answer.low[place] * (1 - 1e-9) <= plan.cost <= answer.high[place] * (1 + 1e-9)
        assert answer.high[place] - answer.low[place] <= 1e-6 * plan.cost
        stocks = np.arange(-5, 12)
        np.testing.assert_allclose(
            answer.value[place, 0, stocks + 32], plan.value[0].sel(stock=stocks), rtol=1e-5, atol=1e-4
        )
        for found in answer.best_position[place, 0], stepped.best_position[place]:
            np.testing.assert_array_equal(found[stocks + 32], plan.policy["position"][0].sel(stock=stocks))
    barely_keeps_up = jaxwf.solve(scenarios[3]).cost
    assert answer.low[3] < barely_keeps_up < answer.high[3]
    assert answer.high[3] > 1.01 * answer.low[3]
    assert answer.cost[4] == np.inf
    true = jaxwf.solve(scenarios[1].replace({"costs.backorder": 100, "discount": 0.8, "contracted": 2})).cost
    assert other.cost[1] == pytest.approx(true, rel=2e-6)
    assert np.isnan(other.cost[3])


def test_the_solver_over_a_horizon_in_float32():
    """Outside `jax.enable_x64`, and with a table for φ."""
    tree = with_levers(random_tree(1, extensions=True, bounded=True), 1) | {"horizon": 3}
    tree["costs"]["setup"] = 4
    market, plant = jaxwf.to_arrays(jaxwf.Scenario.from_dict(tree), low=0 if "shortage" in tree else -20, high=23)
    solved = jax.jit(jaxwf.engine.solve)
    answer = jax.device_get(solved(market, plant._replace(permanent=np.float32(tree["permanent"]))))
    oracle = Oracle(tree)
    assert answer.low <= oracle.value() <= answer.high <= answer.low + 1e-3 * abs(answer.cost)
    at_zero = np.asarray(market.stock) == 0
    np.testing.assert_allclose(answer.value[:, at_zero][:, 0], [oracle.f(period, 0) for period in range(3)], rtol=1e-4)
    assert np.isnan(solved(market, plant._replace(permanent=np.float32(1.5))).cost)


def test_a_step_says_which_position_each_column_is(staffed):
    plan = jaxwf.solve(staffed.replace({"horizon": 1}))
    with jax.enable_x64(True):
        market, plant = jaxwf.to_arrays(staffed, low=-20, high=39)
        stepped = jax.jit(step)
        last = jax.device_get(stepped(market, plant, jnp.zeros(60)))
        assert np.isnan(stepped(market, plant._replace(permanent=8.9), jnp.zeros(60)).value).all()
        with pytest.raises(jaxwf.ScenarioError, match=r"whole numbers.*8\.9"):
            scan(market, plant._replace(permanent=8.9), jnp.zeros(60), 2)
    _, decision_cost, _ = last
    allowed = np.isfinite(decision_cost[20])
    np.testing.assert_allclose(decision_cost[20, allowed], plan.decision_cost(1, 0, last.position[allowed]))
    np.testing.assert_array_equal(last.best_position[10:50], plan.policy["position"][0].sel(stock=range(-10, 30)))


def test_markets_with_one_agency_can_be_stacked_by_hand(staffed):
    arrays = [jaxwf.to_arrays(staffed.replace({"demand.mean.scale": scale}), -20, 39) for scale in (1, 1.5)]
    markets, _ = jax.tree.map(lambda *own: np.stack(own), *arrays)
    assert markets.stock.shape == (2, 60)


@pytest.mark.parametrize(
    ("changes", "count", "message"),
    [
        ({"horizon": 3}, 1, "scenario 2 cannot be stacked"),
        ({"permanent": None}, 1, "needs both"),
        ({}, 0, "at least one"),
    ],
)
def test_what_cannot_be_stacked(staffed, changes, count, message):
    with pytest.raises(jaxwf.ScenarioError, match=message):
        jaxwf.to_arrays([staffed, staffed.replace(changes)] * count, -20, 39)


@pytest.mark.parametrize(("mean", "above"), [(2, 30), (40, 100), (2, 230), (10, 700), (90, 400), (400, 200)])
def test_the_banded_demand_matrix_is_the_whole_one(staffed, mean, above):
    problem, grid, model = laid_out(
        staffed.replace({"demand.mean": mean, "supply": {"kind": "none"}}), above=above, below=12
    )
    pmf, stocks = problem.laws.demands[0].pmf(1), np.arange(grid.size)
    whole, stock = np.zeros((len(stocks), len(stocks))), in_stage(model.stages.stock, 0)
    np.add.at(whole, (stocks[:, None], np.maximum(stocks[:, None] - np.arange(len(pmf)), 0)), pmf)
    np.testing.assert_allclose(stock.average(np.eye(len(stocks))[None])[0], whole.T, atol=1e-15)
    np.testing.assert_allclose(stock.push(np.eye(len(stocks))[None])[0], whole, atol=1e-15)


def test_buying_gives_the_least_of_a_window():
    random, limits = np.random.default_rng(0), np.arange(40)[:, None]
    curve = Curve(random.random((40, 20)), fall=random.random((40, 1)) / 20)
    paid = np.lib.stride_tricks.sliding_window_view(curve.extended(39), 40, axis=-1) + 0.01 * np.arange(40)
    paid = np.where(np.arange(40) <= limits[..., None], paid, np.inf)
    cost, amount = curve.buying(Offer(0.01, limits, most=63), tie=0.0)
    np.testing.assert_allclose(cost.values, paid.min(-1))
    np.testing.assert_array_equal(amount, paid.argmin(-1))


@pytest.mark.parametrize("tabulated", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_the_forward_step_is_the_transpose_of_the_mean(seed, tabulated):
    tree = full_tree(seed, horizon=None)
    scenario = jaxwf.Scenario.from_dict(tree if seed < 8 else with_events(tree, seed))
    problem, grid, model = laid_out(scenario, tabulated=tabulated or Problem.of(scenario).kind.is_tabulated)
    value = first_value(problem, grid)
    policy = Policy(model, BestDecisions(model, value, np.zeros(1)))
    mass, amounts = np.random.default_rng(seed).random((2, *value.shape))
    assert (policy.push_cycle(mass) * amounts).sum() == pytest.approx((mass * policy.pull_cycle(amounts)).sum())
    assert policy.push_cycle(mass).sum() == pytest.approx(mass.sum())


def test_a_share_of_the_staff_is_whole_in_float32():
    assert np.floor(np.float32(0.42) * np.float32(150)) == 62
    assert whole_part(jnp.float32(0.42) * 150) == 63
    assert whole_part(jnp.float32(0.42) * 149) == 62


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True, check=False
    )


def test_import_and_use_change_no_global_setting():
    code = """
import logging, os, warnings, jax, matplotlib, numpy, scipy.special, xarray, optax, threadpoolctl
state = lambda: (dict(jax.config.values), dict(os.environ), logging.root.level, list(logging.root.handlers),
                 numpy.geterr(), repr(matplotlib.rcParams), threadpoolctl.threadpool_info())
jax.devices()
before = state()
import jaxwf
[getattr(jaxwf, name) for name in jaxwf.__all__]
jaxwf.solve(jaxwf.example("seasonal").replace({"permanent": 8, "contracted": 1}))
assert state() == before
"""
    result = python(code, OPENBLAS_NUM_THREADS="2")
    assert result.returncode == 0, result.stderr


def test_a_first_answer_needs_no_jax():
    code = """
import sys, jaxwf
plan = jaxwf.solve(jaxwf.example("absenteeism"))
plan.to_dict(), plan.decide(1, 0)
assert "jax" not in sys.modules
"""
    result = python(code)
    assert result.returncode == 0, result.stderr
