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

import jaxwf
from jaxwf.engine import bellman, scan, step
from jaxwf.engine.arrays import row_of
from jaxwf.engine.production import Curve
from jaxwf.engine.stock import after_demand, through_demand
from jaxwf.runtime import compiled
from jaxwf.runtime.chunks import cast
from jaxwf.runtime.launch_plan import Shape
from jaxwf.solver.batch import LOWER, Batch
from jaxwf.solver.cases import Cases
from jaxwf.solver.first_grid import first_grids
from jaxwf.solver.options import Options


def batch_of(scenario, count=1, **changes):
    cases = Cases.of(scenario)[[0] * count]
    return Batch.of(cases, first_grids(cases, 1e-6).shared()._replace(**changes), Options())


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
    batch = batch_of(staffed.replace({"demand.mean": mean, "supply": {"kind": "none"}}), above=above, below=12)
    pmf, stocks = batch.cases.first_laws.summary.pmfs[0], np.arange(batch.grid.size)
    whole, demand = np.zeros((len(stocks), len(stocks))), row_of(batch.market.demand, 0)
    np.add.at(whole, (stocks[:, None], np.maximum(stocks[:, None] - np.arange(len(pmf)), 0)), pmf)
    np.testing.assert_allclose(after_demand(demand, np.eye(len(stocks))), whole, atol=1e-15)
    np.testing.assert_allclose(through_demand(demand, np.eye(len(stocks))), whole.T, atol=1e-15)


def test_the_sliding_minimum_is_the_least_of_its_window():
    random, counts = np.random.default_rng(0), np.arange(45)
    for most in range(1, 40):
        curve, price, steps = Curve(random.random((20, 45)), random.random(45)), 0.01, np.arange(most)[:, None, None]
        windows = np.where(steps <= counts, curve.table(slice(0, 20), most) + price * steps, np.inf)
        np.testing.assert_allclose(curve.within(counts, price, most), windows.min(0))


@pytest.mark.parametrize(("fast", "precision"), [(True, "float32"), (False, "float64")])
def test_kernels_lower_for_accelerators(staffed, fast, precision):
    batch = batch_of(staffed.replace({"attendance.permanent": 0.9}), count=4, fast=fast)
    inputs = batch.inputs(LOWER, batch.first_guess())
    kernels = {bellman.bracket: (batch.start, batch.start, batch.cases.leak), bellman.cycle: (batch.cases.horizon,)}
    for kernel, more in kernels.items():
        with jax.enable_x64(precision == "float64"):
            program = jax.jit(compiled.program(kernel, (fast,), Shape(2, 2), in_turn=False))
            arguments = cast((batch.market, (*inputs, *more), np.int32(4)), precision)
            text = export.export(program, platforms=["cuda", "tpu"])(*arguments).mlir_module()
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
import logging, os, warnings, jax, matplotlib, numpy, scipy.special, xarray, optax
state = lambda: (dict(jax.config.values), dict(os.environ), logging.root.level, list(logging.root.handlers),
                 numpy.geterr(), repr(matplotlib.rcParams))
jax.devices()
before = state()
import jaxwf
[getattr(jaxwf, name) for name in jaxwf.__all__]
jaxwf.solve(jaxwf.example("seasonal").replace({"permanent": 8, "contracted": 1}))
assert state() == before
"""
    result = python(code)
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
compiled._Program.__call__ = lambda *given: used.update(given[2].stock.devices()) or launch(*given)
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
