"""The public step and scan, and the engine's own parts."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scenarios import full_tree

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
    grid = first_grid(problem, crew=1, tolerance=1e-6, fineness=0, tabulated=False)._replace(**changes)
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
@pytest.mark.parametrize("seed", range(8))
def test_the_forward_step_is_the_transpose_of_the_mean(seed, tabulated):
    problem, grid, model = laid_out(jaxwf.Scenario.from_dict(full_tree(seed, horizon=None)), tabulated=tabulated)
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
