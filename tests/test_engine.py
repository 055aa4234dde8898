"""The public step and scan, and what the kernels ask of accelerators."""

import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import pytest
from jax import export

import jaxwf
from jaxwf.engine import iterate, scan, step
from jaxwf.solver import batch, evaluate, layout, programs
from jaxwf.solver.cases import Cases, Problem
from jaxwf.solver.grid import first_grid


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


@pytest.mark.parametrize(("fast", "precision"), [(True, "float32"), (False, "float64")])
def test_kernels_lower_for_accelerators(staffed, fast, precision):
    scenario = staffed if fast else staffed.replace({"attendance.permanent": 0.9})
    problem, cases = Problem.of(scenario), Cases.of(scenario)[[0, 0]]
    grid = first_grid(problem, 1e-6)
    own = layout.plants(problem, cases, 64), evaluate.goals(problem, cases, grid, evaluate.Aim(1e-6))
    inputs = batch.cast((layout.market(problem, grid, fast), own), precision)
    for finite in False, True:
        with jax.enable_x64(True):
            program = programs.batched(iterate.solve, (("fast", fast), ("finite", finite)))
            text = export.export(jax.jit(program), platforms=["cuda", "tpu"])(*inputs).mlir_module()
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


@pytest.mark.parametrize("wages", [[3.5], [2 + step / 8 for step in range(21)]], ids=["general", "fast"])
def test_sweeps_spread_over_several_devices(seasonal, wages):
    axes = {"costs.temporary": wages, "permanent": list(range(5, 10)), "contracted": list(range(5))}
    code = f"""
import jaxwf
from jaxwf.solver import batch
costs = jaxwf.sweep(jaxwf.example("seasonal"), {axes})["cost"]
print((max(len(key[2]) for key in batch._slots), costs.values.ravel().tolist()))
"""
    result = python(code, JAX_NUM_CPU_DEVICES="3")
    assert result.returncode == 0, result.stderr
    devices, costs = eval(result.stdout)
    assert devices == 3
    assert costs == pytest.approx(jaxwf.sweep(seasonal, axes, progress=False)["cost"].values.ravel(), rel=1e-6)
