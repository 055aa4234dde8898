"""Progress, time limits and Ctrl-C."""

import importlib
import itertools
import json
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

import jaxwf
from jaxwf.runtime import watch
from jaxwf.solver import proving

# Minutes of work: batches of hundreds of erratic temps, over thousands of periods.
SLOW = {"supply": {"kind": "uniform"}, "costs.setup": 3000, "horizon": 10_000, "costs.holding": 0.2}
STOPPING = 15  # seconds: far past the three that are promised, so that only a hang fails


@pytest.fixture
def clock(monkeypatch):
    """Makes each look at the clock take a second."""
    ticks = iter(range(10**9))
    monkeypatch.setattr(watch, "monotonic", lambda: next(ticks))


def test_a_time_limit_gives_the_plan_and_true_bounds(seasonal, plan, clock):
    messages = []
    for seconds in itertools.count(10, 25):
        try:
            jaxwf.solve(seasonal, time_limit=seconds)
            break
        except jaxwf.ScenarioError as error:
            messages.append(str(error))
    assert all(re.match(r"time_limit: no answer in \d+ s.*--no-prove", message) for message in messages)
    assert "no plan was found yet" in messages[0]
    assert "found 8 permanent and 1 contracted workers, at a cost of about 3,779.2" in messages[-1]
    bounds = [float(low.replace(",", "")) for low in re.findall(r"at least ([\d,]+\.?\d*)", " ".join(messages))]
    assert 0 < bounds[0] <= bounds[-1] <= plan.cost + plan.error_bound


def progress_during_proof(scenario, monkeypatch):
    lines = []
    lower_model = proving.lower_model
    with watch.watching("Working", show=False) as outer:
        monkeypatch.setattr(proving, "lower_model", lambda *given: lines.append(outer.line()) or lower_model(*given))
        jaxwf.solve(scenario)
    return lines


def test_the_progress_line_shows_the_plan_during_its_proof(staffed, monkeypatch):
    lines = progress_during_proof(staffed, monkeypatch)
    assert lines == ["Solving: found 8 permanent and 3 contracted workers, at a cost of about 3,808.759; proving it"]


def test_the_progress_line_says_when_workers_are_not_people(staffed, monkeypatch):
    scenario = staffed.replace({"productivity.contracted": 0.8, "productivity.count": "equivalents"})
    assert "(workers are in equivalents); proving it" in progress_during_proof(scenario, monkeypatch)[0]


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
    assert bool(re.match(r"Solving: .*amount of stock", err)) == (progress is None)


@pytest.fixture
def terminal():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("more_to_do", [True, False])
def test_a_ctrl_c_that_a_library_drops_still_ends_the_work(terminal, staffed, more_to_do):
    plans = []

    def work():
        with watch.watching("Working", show=False):
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            if more_to_do:
                plans.append(jaxwf.solve(staffed))

    with pytest.raises(KeyboardInterrupt):
        work()
    assert not plans
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(("presses", "loaded"), [(1, True), (2, False)])
def test_a_first_ctrl_c_lets_an_import_finish(terminal, tmp_path, monkeypatch, presses, loaded):
    (tmp_path / "slow_library.py").write_text("import signal\n" + "signal.raise_signal(signal.SIGINT)\n" * presses)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(KeyboardInterrupt), watch.watching("Working", show=False):
        importlib.import_module("slow_library")
    assert bool(sys.modules.pop("slow_library", None)) == loaded


def test_a_programs_own_handler_keeps_ctrl_c(terminal):
    received = []
    signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    with watch.watching("Working", show=False):
        signal.raise_signal(signal.SIGINT)
    assert received == [signal.SIGINT]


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
        assert "Error: --time-limit: no answer in 0.5 s; no plan was found yet" in running.stderr.read()
        assert running.wait() == 2


@pytest.mark.parametrize(
    "work",
    [
        lambda plant: jaxwf.solve(
            plant.replace({"demand": {"kind": "gamma", "mean": list(range(9000, 10_000)), "cov": 3}}), time_limit=0.05
        ),
        lambda plant: jaxwf.sweep(plant, {"supply.cov": {"from": 0.01, "to": 0.2, "step": 1e-6}}, time_limit=0.05),
    ],
    ids=["long laws", "many laws"],
)
def test_the_time_limit_covers_setting_up(seasonal, monkeypatch, work):
    monkeypatch.delattr("jaxwf.solver.planning._solve_alike")
    with pytest.raises(jaxwf.ScenarioError, match="time_limit"):
        work(seasonal)
