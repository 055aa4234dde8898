"""Progress, time limits and Ctrl-C."""

import json
import re
import signal
import subprocess
import sys

import pytest

import jaxwf
from jaxwf.runtime import watch

# Minutes of work: batches of hundreds of erratic temps, over thousands of periods.
SLOW = {"supply": {"kind": "uniform"}, "costs.setup": 3000, "horizon": 10_000, "costs.holding": 0.2}
STOPPING = 15  # seconds: far past the three that are promised, so that only a hang fails


@pytest.fixture
def clock(monkeypatch):
    """Makes each look at the clock take a second."""
    ticks = iter(range(10**9))
    monkeypatch.setattr(watch, "monotonic", lambda: next(ticks))


@pytest.mark.parametrize(("given", "seconds"), [({"permanent": 8, "contracted": 1}, 26), ({}, 80)])
def test_a_time_limit_gives_true_bounds(seasonal, plan, clock, given, seconds):
    with pytest.raises(jaxwf.ScenarioError, match=f"time_limit: no answer in {seconds} s") as error:
        jaxwf.solve(seasonal.replace(given), time_limit=seconds, tolerance=1e-10)
    bounds = [
        float(number.replace(",", "")) for number in re.findall(r"at (?:least|most) ([\d,]+\.?\d*)", str(error.value))
    ]
    assert 0 < bounds[0] <= plan.cost + plan.error_bound
    assert given or plan.cost <= bounds[1]


def test_a_time_limit_keeps_a_sweeps_checkpoint(staffed, clock, tmp_path):
    axes = {"costs.backorder": range(5, 205)}
    with pytest.raises(jaxwf.ScenarioError, match=r"time_limit.* (50|100) of 200 .*were done"):
        jaxwf.sweep(staffed, axes, time_limit=60, checkpoint=tmp_path, progress=False)
    assert list(tmp_path.iterdir())


@pytest.mark.parametrize("limit", [0, -1, "soon", float("nan")])
def test_bad_time_limits(staffed, limit):
    with pytest.raises(jaxwf.ScenarioError, match="time_limit: must"):
        jaxwf.solve(staffed, time_limit=limit)


@pytest.mark.parametrize("progress", [None, False])
def test_long_work_says_what_it_is_doing(staffed, monkeypatch, capsys, progress):
    monkeypatch.setattr(watch, "PATIENCE", 0.2)
    with pytest.raises(jaxwf.ScenarioError, match="time_limit"):
        jaxwf.solve(staffed.replace(SLOW), time_limit=1, progress=progress)
    out, err = capsys.readouterr()
    assert not out
    assert bool(re.match(r"Solving: the cost is at least .*stock levels", err)) == (progress is None)


# A process that a script starts in the background ignores Ctrl-C, and so do its children.
AS_IN_A_TERMINAL = "import signal as s, jaxwf.cli; s.signal(s.SIGINT, s.default_int_handler); jaxwf.cli.main()"


def command(scenario, folder, *arguments):
    file = folder / "plant.json"
    file.write_text(json.dumps(scenario.to_dict() | {"sweep": {"costs.backorder": {"from": 5, "to": 2000}}}))
    line = [sys.executable, "-c", AS_IN_A_TERMINAL, arguments[0], file, *arguments[1:]]
    return subprocess.Popen(line, stderr=subprocess.PIPE, text=True)


@pytest.mark.parametrize("name", ["solve", "sweep"])
def test_ctrl_c_ends_a_command(staffed, tmp_path, name):
    with command(staffed.replace(SLOW), tmp_path, name) as running:
        try:
            assert running.stderr.readline().startswith("Solving")
            running.send_signal(signal.SIGINT)
            assert running.wait(STOPPING) == 130
        finally:
            running.kill()
        assert "Traceback" not in running.stderr.read()


def test_the_commands_time_limit(staffed, tmp_path):
    with command(staffed.replace(SLOW), tmp_path, "solve", "--time-limit", "0.5") as running:
        assert "Error: time_limit: no answer in 0.5 s; the cost is at least" in running.stderr.read()
        assert running.wait() == 2
