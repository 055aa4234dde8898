"""The public step and scan, and what the kernels ask of accelerators."""

import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import export
from scenarios import full_tree

import jaxwf
from jaxwf.engine import scan, step
from jaxwf.engine.curve import Curve, Offer
from jaxwf.engine.forward import BestDecisions, Policy
from jaxwf.engine.trees import in_stage
from jaxwf.runtime.compiled import Signature
from jaxwf.solver import Problem
from jaxwf.solver.find.edges import edge_wages
from jaxwf.solver.find.goal import Goal
from jaxwf.solver.find.growth import first_grid
from jaxwf.solver.find.iteration import converge, first_guess
from jaxwf.solver.problem.layout import lay_out
from jaxwf.solver.prove import bracket
from jaxwf.solver.prove.models import lower_model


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


@pytest.mark.parametrize(("mean", "above"), [(2, 30), (2, 230), (10, 700), (90, 400), (400, 200)])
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
    value = first_guess(problem, grid)
    policy = Policy(model, BestDecisions(model, value, np.zeros(1)))
    mass, amounts = np.random.default_rng(seed).random((2, *value.shape))
    assert (policy.push_cycle(mass) * amounts).sum() == pytest.approx((mass * policy.pull_cycle(amounts)).sum())
    assert policy.push_cycle(mass).sum() == pytest.approx(mass.sum())


@pytest.mark.parametrize(("tabulated", "precision"), [(False, "float32"), (True, "float64")])
def test_kernels_lower_for_accelerators(staffed, tabulated, precision):
    problem, grid, model = laid_out(staffed.replace({"attendance.permanent": 0.9}), count=4, tabulated=tabulated)
    value = first_guess(problem, grid)
    claim = bracket.Claim(np.zeros((1, 4)), np.zeros((1, 4)))
    kernels = {
        converge: (model, value, Goal.of(problem, 1e-6), np.int32(5)),
        bracket.for_ever: (lower_model(problem, grid, edge_wages(problem))[0], value, claim, np.int32(1), np.int32(5)),
    }
    for kernel, arguments in kernels.items():
        signature, arrays = Signature.of(arguments, precision)
        with jax.enable_x64(precision == "float64"):
            text = export.export(jax.jit(signature.program(kernel)), platforms=["cuda", "tpu"])(*arrays).mlir_module()
        products = re.findall(r"stablehlo\.dot_general.*", text)
        assert products
        assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)
        assert "callback" not in text
        assert "custom_call" not in text
        assert ("xf64>" in text) == (precision == "float64")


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


SPELLS = {"names": ["a", "b"], "transition": [[0.9, 0.1], [0.3, 0.7]], "changes": {"b": {"costs": {"backorder": 9}}}}
MEMORY = {"regimes": SPELLS, "staffing.attrition": 0.1, "costs.hire": 2, "costs.dismiss": 3, "demand.mean": [2, 3]}


@pytest.mark.parametrize(("changes", "count"), [(MEMORY, 2), ({"costs.setup": 1e-300}, 3)], ids=["memory", "general"])
def test_sweeps_spread_over_the_devices_unless_one_is_the_default(seasonal, changes, count):
    changes = changes | {"supply": {"kind": "deterministic"}, "horizon": 6}
    axes = {"costs.temporary": [2 + step / 8 for step in range(21)], "permanent": range(5, 10), "contracted": range(5)}
    code = f"""
import jax, jaxwf
from jaxwf.runtime import compiled
used, launch = set(), compiled._Program.__call__
compiled._Program.__call__ = lambda *given: used.update(jax.tree.leaves(done := launch(*given))[0].devices()) or done
scenario = jaxwf.example("seasonal").replace({changes})
with jax.default_device(jax.devices()[1]):
    jaxwf.sweep(scenario, {axes})
chosen = sorted(device.id for device in used)
costs = jaxwf.sweep(scenario, {axes})["cost"]
print((chosen, len(used), costs[::10].values.ravel().tolist()))
"""
    result = python(code, JAX_NUM_CPU_DEVICES=str(count))
    assert result.returncode == 0, result.stderr
    chosen, devices, costs = eval(result.stdout)
    assert (chosen, devices) == ([1], count)
    alone = jaxwf.sweep(seasonal.replace(changes), axes | {"costs.temporary": axes["costs.temporary"][::10]})
    assert costs == pytest.approx(alone["cost"].values.ravel(), rel=1e-6)
