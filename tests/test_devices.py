"""Compiled sweeps: what stays on a device, what happens when one falls short, and the programs kept on disk."""

import os
import re
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import jaxwf
from jaxwf import cli
from jaxwf.analysis.axes import Axes
from jaxwf.analysis.job import Job, plan_job
from jaxwf.runtime import compiled, devices, program, program_cache, worth
from jaxwf.solver import Options

ERRORS = ["error_bound", "error_estimate"]
SMALL = {"demand.mean": [3, 5], "supply": {"kind": "binomial", "p": 0.7}, "permanent": 3, "contracted": 1}
QUICK = SMALL | {"supply": {"kind": "none"}, "horizon": 3}
PRICES = {"costs.backorder": np.linspace(8, 30, 6), "costs.utilization": [1.5, 2, 2.4]}
SPELLS = {"names": ["a", "b"], "transition": [[0.7, 0.3], [0.5, 0.5]], "changes": {"b": {"supply": {"p": 0.4}}}}
STAFFING = {"staffing.attrition": 0.2, "costs.hire": 2, "costs.dismiss": 3, "permanent": None}
EVERYTHING = SMALL | STAFFING | {"regimes": SPELLS, "attendance.contracted": 0.8, "costs.request": 1}
EVERYTHING |= {"limits": {"overtime": 0.3, "storage": 4}, "costs.overtime": 4, "costs.overflow": 1}


def sweep(*arguments, **options):
    return jaxwf.sweep(*arguments, progress=False, **options)


def python(code, **environment):
    run = [sys.executable, "-c", code]
    result = subprocess.run(run, env=os.environ | environment, capture_output=True, text=True, timeout=300, check=False)
    assert result.returncode == 0, result.stderr
    return result.stdout


def assert_same(one, other, tolerance=1e-6):
    assert (one["status"] == "ok").all()
    xr.testing.assert_allclose(one.drop_vars(ERRORS), other.drop_vars(ERRORS), rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(
    ("changes", "axes", "precision"),
    [
        (EVERYTHING, PRICES, "float64"),
        (
            SMALL | {"costs.backorder": None, "service.fill_rate": 0.9, "contracted": None},
            {"service.fill_rate": [0.9, 0.95, 0.98], "costs.utilization": [1.5, 2.4]},
            "float64",
        ),
        (SMALL | {"horizon": 5, "supply": {"kind": "all-or-nothing", "p": 0.8}, "costs.setup": 2}, PRICES, "float32"),
    ],
    ids=["regimes and staffing", "a search and a target", "a horizon in float32"],
)
def test_a_device_finds_proves_and_follows_a_plan_as_numpy_does(seasonal, changes, axes, precision, compiling):
    scenario = seasonal.replace(changes)
    with compiling() as launches:
        theirs = sweep(scenario, axes, statistics=True, precision=precision)
    signatures = {program.signature for launch in launches for program in launch.programs}
    assert {type(signature.method).__name__ for signature in signatures} >= {"Iteration", "ForwardPass"}
    assert {signature.precision for signature in signatures} == {precision}
    assert theirs["proved"].all()
    assert_same(theirs, sweep(scenario, axes, statistics=True), 1e-6 if precision == "float64" else 1e-3)
    for signature in signatures:
        assert_lowers_for_accelerators(signature)


def assert_lowers_for_accelerators(signature):
    with jax.enable_x64(signature.precision == "float64"):
        traced = program.traced(signature, tuple(jax.devices()[:1]))
        text = traced.lower(lowering_platforms=("cuda", "tpu")).as_text()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)
    assert "callback" not in text
    assert ("xf64>" in text) == (signature.precision == "float64")


def test_a_launch_is_halved_when_memory_runs_out(seasonal, compiling, monkeypatch):
    run, room, widths = compiled.Program.__call__, [4], []

    def cramped(self, *arguments):
        widths.append(self.signature.lanes)
        if self.signature.lanes > room[0]:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")
        return run(self, *arguments)

    monkeypatch.setattr(compiled.Program, "__call__", cramped)
    monkeypatch.setattr(compiled, "_most_lanes", {})
    scenario = seasonal.replace(QUICK)
    with compiling():
        theirs = sweep(scenario, PRICES, batch_size=16)
        assert list(dict.fromkeys(widths)) == [16, 8, 4] and widths == sorted(widths, reverse=True)  # noqa: PT018
        room[0] = 0
        with pytest.raises(jaxwf.ScenarioError, match="too little free memory for one scenario"):
            sweep(scenario, PRICES)
    assert_same(theirs, sweep(scenario, PRICES))


def test_a_long_launch_is_taken_in_parts(seasonal, compiling, monkeypatch):
    monkeypatch.setattr(compiled, "LAUNCH_SECONDS", 0)
    monkeypatch.setattr(compiled, "FIRST_TURNS", 1)
    compiled._program.cache_clear()
    looks = []
    monkeypatch.setattr(compiled, "check_time", lambda: looks.append(1))
    scenario = seasonal.replace(SMALL)
    with compiling() as launches:
        theirs = sweep(scenario, PRICES)
    assert len(looks) > len(launches)
    assert_same(theirs, sweep(scenario, PRICES), 1e-12)


def test_float64_goes_to_the_cpu_from_a_device_without_it(monkeypatch):
    tpu = SimpleNamespace(platform="tpu", device_kind="TPU v5 lite")
    monkeypatch.setattr(devices, "chosen_devices", lambda: (tpu,))
    assert devices.devices_for("float32") == (tpu,)
    with pytest.warns(jaxwf.ScenarioWarning, match="TPU v5 lite has no native float64, so this sweep runs on the CPU"):
        assert devices.devices_for("float64")[0].platform == "cpu"


@pytest.mark.parametrize("numbers", [80, 5000, 10**6])
@pytest.mark.parametrize("job", [130, 5000])
def test_the_lanes_fit_their_device_and_are_not_mostly_padding(numbers, job):
    gpu = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 16e9})
    lanes = devices.widths(gpu, numbers, job, most=np.inf, sharing=np.inf).lanes
    assert 2 * lanes * numbers * 8 * devices.LIVE_ARRAYS <= 16e9
    assert devices.widths(SimpleNamespace(platform="cpu"), numbers, job, np.inf, np.inf).lanes <= lanes < 2 * job
    assert devices.widths(gpu, numbers, job, most=3, sharing=np.inf).capacity <= 3


def test_a_job_is_compiled_if_it_is_large_or_comes_again(staffed, monkeypatch):
    monkeypatch.setattr(worth, "WORTH_COMPILING_AGAIN", 0.15)

    def is_compiled(count, holding=1, path="costs.backorder"):
        axes = Axes.of(
            staffed.replace({"costs.holding": holding, "demand.mean": 10.25}), {path: np.linspace(5, 50, count)}
        )
        return plan_job(Job(axes, Options())).options.compiled is not None

    assert [is_compiled(600), is_compiled(600, holding=1.1), is_compiled(20)] == [False, True, False]
    assert is_compiled(20_000, path="costs.temporary")
    assert not is_compiled(20_000, path="costs.permanent")


SCRIPT = f"""
import os, jax, jaxwf
from jaxwf.runtime import compiled, worth
worth.WORTH_COMPILING = worth.FEWEST_SCENARIOS = worth.FEWEST_NUMBERS = 0
made, compile_program = [], compiled.compile_program
compiled.compile_program = lambda what, on: made.append([own.id for own in on]) or compile_program(what, on)
def costs(changes={QUICK}):
    axes = {{"costs.backorder": range(5, 12), "permanent": range(2, 7)}}
    return jaxwf.sweep(jaxwf.example("seasonal").replace(changes), axes, progress=False)["cost"].values.ravel().tolist()
"""


def test_devices_share_one_program_and_a_forked_child_uses_numpy(tmp_path):
    code = f"""{SCRIPT}
spread = costs({SMALL})
with jax.default_device(jax.devices()[1]):
    alone = costs()
if not os.fork():
    print((made, spread, alone, costs({SMALL}), costs()), flush=True)
    os._exit(0)
os.wait()
"""
    made, spread, alone, *in_child = eval(python(code, JAX_NUM_CPU_DEVICES="3"))
    assert made == [[0, 1, 2]] * 2 + [[1]] * 2  # the two bounds
    assert spread == pytest.approx(in_child[0], rel=1e-12)
    assert alone == pytest.approx(in_child[1], rel=1e-12)


def test_programs_are_kept_between_processes_and_damage_costs_only_time(tmp_path):
    def run():
        return eval(python(f"{SCRIPT}\nprint((costs(), len(made)))", JAXWF_CACHE=str(tmp_path)))

    costs, made = run()
    assert made == 2
    assert (tmp_path / "programs").stat().st_mode & 0o777 == 0o700
    damaged = min((tmp_path / "programs").iterdir())
    damaged.write_bytes(damaged.read_bytes()[:-9] + b"\0" * 9)
    assert run() == (costs, 1)


def test_the_folder_of_programs_is_private_limited_and_optional(tmp_path, monkeypatch):
    assert program_cache.cache_folder() is None  # the tests turn it off
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXWF_CACHE", str(tmp_path / "file"))
    assert program_cache.cache_folder() is None
    monkeypatch.setenv("JAXWF_CACHE", str(tmp_path))
    folder, cpu = program_cache.cache_folder(), tuple(jax.devices()[:1])
    doubling = jax.jit(lambda x: 2 * x).lower(1.0).compile()
    old, new = (program_cache.Entry(name, cpu) for name in ("old", "new"))
    old.save(doubling)
    assert old.load()(3.0) == 6
    os.utime(old.path, (0, 0))
    monkeypatch.setattr(program_cache, "MOST_BYTES", 1.5 * old.path.stat().st_size)
    new.save(doubling)
    assert list(folder.iterdir()) == [new.path]
    new.path.rename(old.path)
    assert old.load() is None
    folder.chmod(0o777)
    assert program_cache.cache_folder() is None


def test_the_doctor_trusts_a_sound_device_and_no_other(monkeypatch):
    monkeypatch.setattr("jaxwf.analysis.doctor.ON_EACH_CPU", 128)
    result = CliRunner().invoke(cli.app, ["doctor"])
    assert result.exit_code == 0, result.output
    assert "Devices: 1 × cpu" in result.output
    assert "The devices agree with NumPy." in result.output

    run = compiled.Launches.run

    def faulty(self):
        (state,) = run(self)
        if "means" in state._fields:
            return [state._replace(means=state.means._replace(called=state.means.called * 1.01))]
        return [state]

    monkeypatch.setattr(compiled.Launches, "run", faulty)
    result = CliRunner().invoke(cli.app, ["doctor"])
    assert result.exit_code == 1
    assert "Do not trust" in result.output


def test_the_backend_can_be_chosen(staffed, monkeypatch):
    launched, run = [], compiled.Launches.run
    monkeypatch.setattr(compiled.Launches, "run", lambda self: launched.append(self) or run(self))
    monkeypatch.setattr(worth, "WORTH_COMPILING", 0)
    scenario, axes = staffed.replace(QUICK), {"costs.backorder": np.linspace(5, 50, 70)}
    ours = sweep(scenario, axes, backend="numpy")
    assert not launched
    assert_same(sweep(scenario, {"costs.backorder": [5]}, backend="jax"), ours.isel({"costs.backorder": [0]}))
    assert launched
    with pytest.raises(jaxwf.ScenarioError, match='backend: must be "numpy" or "jax"'):
        sweep(scenario, axes, backend="gpu")
