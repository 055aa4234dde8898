"""Axes, statuses, checkpoints and clusters."""

import json
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import jaxwf
from jaxwf import cli
from jaxwf.analysis.axes import Axes
from jaxwf.analysis.job import Job, plan_job
from jaxwf.paper import printed
from jaxwf.runtime.checkpoint import Checkpoint
from jaxwf.runtime.files import replacing
from jaxwf.solver import Options

AXES = {"costs.holding": [1, 1.5, 2], "permanent": range(5, 11), "contracted": range(8)}


def sweep(*arguments, **options):
    return jaxwf.sweep(*arguments, progress=False, **options)


def test_any_field_is_an_axis(seasonal):
    laws = [{"kind": "deterministic"}, {"kind": "binomial", "p": 0.7}]
    axes = {"permanent": [7, 9], "supply": laws, "costs.holding": [1, [1, 2, 1, 2]], "discount": [0.9]}
    grid = sweep(seasonal, axes, statistics=True)
    assert grid["cost"].dims == tuple(axes)
    assert list(grid["supply"].values) == ["deterministic", "binomial(p=0.7)"]
    plan = jaxwf.solve(seasonal.replace({path: values[-1] for path, values in axes.items()}))
    last = grid.isel(dict.fromkeys(axes, -1))
    assert last["contracted"] == plan.contracted
    assert last["cost"] == pytest.approx(plan.cost, rel=2e-6)
    assert last["fill_rate"] == pytest.approx(plan.statistics["fill_rate"])
    assert last["cost_holding"] == pytest.approx(plan.cost_split["holding"])


def test_a_scenario_without_an_answer_spares_the_rest(seasonal):
    scenario = seasonal.replace({"discount": 1, "supply": {"kind": "none"}, "contracted": 0})
    grid = sweep(scenario, {"shortage": ["backorder", "lost"], "initial_inventory": [-1], "permanent": [5, 20]})
    assert grid["status"].values.ravel().tolist() == ["infinite cost per period", "ok", *["invalid scenario"] * 2]
    np.testing.assert_array_equal(np.isfinite(grid["cost"]), grid["status"] == "ok")


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        ({"costs.backordr": [1]}, "did you mean 'backorder'"),
        ({"costs.holding": [1, -1]}, "costs.holding: must be at least 0"),
        ({"costs.holding": [1, np.nan]}, "finite"),
        ({"permanent": [1, 1.5, 2]}, "whole"),
        ({"supply.cov": [0.1, -1]}, "supply.cov"),
        ({"permanent": []}, "at least one"),
        ({"permanent": 3}, "a list"),
        ({"permanent": {"from": 0, "too": 3}}, "permanent.to"),
        ({"permanent": range(10**20)}, "limit"),
        ({"permanent": range(10**4), "contracted": {"from": 0, "to": 10**4}}, "limit of 10,000,000"),
    ],
)
def test_bad_axes(seasonal, axes, words):
    with pytest.raises(jaxwf.ScenarioError, match=words):
        sweep(seasonal, axes)


def test_progress_goes_to_standard_error(staffed, capsys):
    jaxwf.sweep(staffed, {"costs": {"holding": {"from": 1, "to": 1.2, "step": 0.1}}}, progress=True)
    assert capsys.readouterr() == ("", "Solving: 3 of 3 (100%)\n")


def test_checkpoints(seasonal, tmp_path, monkeypatch):
    run, calls = Job.run, []

    def counted(job, index):
        calls.append(index)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return run(job, index)

    monkeypatch.setattr(Job, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        sweep(seasonal, AXES, checkpoint=tmp_path)
    first = sorted(tmp_path.iterdir())[0]
    first.write_bytes(first.read_bytes()[:-1] + b"\x01")
    resumed = sweep(seasonal, AXES, checkpoint=tmp_path)
    assert calls == [0, 1, 2, 0, 2]
    xr.testing.assert_allclose(resumed, sweep(seasonal, AXES), rtol=1e-12)
    other = sweep(seasonal.replace({"costs.permanent": 3}), AXES, checkpoint=tmp_path)
    assert (other["cost"] > resumed["cost"]).all()


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def write():
        with replacing(tmp_path / "result.csv") as scratch:
            scratch.write_text("half")
            raise OSError(28, "No space left on device")

    (tmp_path / "result.csv").write_text("whole")
    with pytest.raises(jaxwf.ScenarioError, match="No space"):
        write()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["whole"]


def test_a_replaced_file_keeps_its_mode(tmp_path):
    (file := tmp_path / "result.csv").touch(0o600)
    with replacing(file) as scratch:
        scratch.write_text("new")
    assert (file.read_text(), file.stat().st_mode & 0o777) == ("new", 0o600)


def test_pieces_are_sized_by_work(seasonal, staffed):
    axes = {"costs.backorder": range(1, 1001), "costs.temporary": range(1, 1001)}
    given, searched, large = (
        plan_job(Job(Axes.of(scenario, axes), Options()), saved=True).piece
        for scenario in (staffed, seasonal, staffed.replace({"demand.mean": 150}))
    )
    assert given > 10_000 > searched > 1000 > large > 100


@pytest.mark.parametrize(("side", "threads", "pieces"), [(500, 2, 400), (500, 400, 1600), (200, 100, 400)])
def test_a_cluster_gets_several_pieces_for_each_thread(staffed, side, threads, pieces):
    axes = Axes.of(staffed, {"costs.backorder": range(1, side + 1), "costs.temporary": range(1, side + 1)})
    assert pieces <= len(axes) / plan_job(Job(axes, Options()), threads=threads).piece < 2 * pieces


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_lost_scheduler_leaves_the_checkpoint_whole(seasonal, tmp_path, monkeypatch):
    from distributed import Client, Worker

    about, folder = tmp_path / "scheduler.json", tmp_path / "checkpoint"
    command = [
        "scheduler",
        "--host",
        "127.0.0.1",
        "--port",
        "0",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    scheduler = subprocess.Popen([sys.executable, "-m", "dask", *command, "--scheduler-file", about])
    write = Checkpoint.write

    def write_and_kill(*arguments):
        write(*arguments)
        scheduler.kill()

    async def start_worker():
        return await Worker(client.scheduler.address, nthreads=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")

    axes = AXES | {"costs.holding": np.linspace(1, 2, 24)}
    try:
        with Client(scheduler_file=about, timeout=60) as client, monkeypatch.context() as patch:
            worker = client.sync(start_worker)
            patch.setattr(Checkpoint, "write", write_and_kill)
            with pytest.raises(jaxwf.ScenarioError, match="scheduler was lost"):
                sweep(seasonal, axes, client=client, checkpoint=folder, time_limit=100)
            with pytest.raises(jaxwf.ScenarioError, match="scheduler was lost"):
                sweep(seasonal, axes, client=client)
            client.sync(worker.close, timeout=1, nanny=False)
    finally:
        scheduler.kill()
        scheduler.wait()
    kept = {file: file.stat().st_mtime_ns for file in folder.iterdir()}
    assert 0 < len(kept) < 16
    xr.testing.assert_allclose(sweep(seasonal, axes, checkpoint=folder), sweep(seasonal, axes), rtol=2e-6, atol=0.01)
    assert kept.items() < {file: file.stat().st_mtime_ns for file in folder.iterdir()}.items()


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cluster_that_cannot_work_says_so(staffed, monkeypatch):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50)
    with cluster, Client(cluster) as client:
        with pytest.raises(jaxwf.ScenarioError, match="no workers"):
            sweep(staffed, AXES, client=client)
        cluster.scale(1)
        client.wait_for_workers(1)
        client.run(exec, "import jaxwf; jaxwf.__version__ = '0.0.1'")
        with pytest.raises(jaxwf.ScenarioError, match=r"worker .* has jaxwf 0\.0\.1"):
            sweep(staffed, AXES, client=client)
        client.run(exec, "import sys; sys.modules.update({name: None for name in sys.modules if 'jaxwf' in name})")
        with pytest.raises(jaxwf.ScenarioError, match=r"worker .* lacks jaxwf"):
            sweep(staffed, AXES, client=client)
        monkeypatch.setattr(jaxwf, "__version__", "0.0.2")  # the scheduler runs in this process
        with pytest.raises(jaxwf.ScenarioError, match=r"the scheduler has jaxwf 0\.0\.2"):
            sweep(staffed, AXES, client=client)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cluster_that_loses_a_worker(seasonal, plan, tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    alone, killed = sweep(seasonal, AXES), []
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    )
    with cluster, Client(cluster) as client:
        pids = client.run(os.getpid)

        def kill_a_busy_worker():
            for _ in range(3000):
                busy = [
                    worker for worker, tasks in client.processing().items() if any("run" in str(task) for task in tasks)
                ]
                if busy:
                    os.kill(pids[busy[0]], signal.SIGKILL)
                    return killed.append(busy[0])
                time.sleep(0.02)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        spread = sweep(seasonal, AXES, client=client)
        killer.join()
        for options in {"keep": ["value", "decision_cost"]}, {"policy": plan}:
            holding = {"costs.holding": [1, 2]}
            xr.testing.assert_allclose(
                sweep(plan.staffed, holding, client=client, **options)[["cost", *options.get("keep", [])]],
                sweep(plan.staffed, holding, **options)[["cost", *options.get("keep", [])]],
                rtol=2e-6,
            )
        (tmp_path / "plant.json").write_text(
            json.dumps(seasonal.to_dict() | {"sweep": {"permanent": [8], "contracted": [1]}})
        )
        monkeypatch.delattr(Job, "run")  # in this process only, so a worker must have done it
        command = ["sweep", f"{tmp_path}/plant.json", "--out", f"{tmp_path}/result.nc", "--scheduler"]
        assert CliRunner().invoke(cli.app, [*command, cluster.scheduler_address]).exit_code == 0
    assert xr.load_dataset(tmp_path / "result.nc", engine="h5netcdf")["cost"].item() == pytest.approx(3779.2354)
    assert killed
    xr.testing.assert_allclose(spread, alone, rtol=1e-12)


def test_linked_axes_give_table_3_in_one_sweep(seasonal):
    contracts = [(fee, 3 - fee) for fee in (0.6, 1.2, 1.8, 2.4, 3)]
    axes = {"costs.backorder": [2.5, 5.5, 50], ("costs.reservation", "costs.utilization"): contracts}
    grid = sweep(seasonal.replace({"permanent": 6}), axes | {"supply": list(map(printed.supply, printed.LAWS))})
    assert grid["cost"].dims == ("costs.backorder", "costs.reservation", "supply")
    np.testing.assert_array_equal(grid["costs.utilization"], 3 - grid["costs.reservation"])
    as_printed = [cell.printed["contracted"] for cell in printed.table_3()]
    assert (grid["contracted"].values.ravel() == as_printed).sum() == 73  # the other two are near ties


def test_a_linked_axis_may_mix_laws_and_numbers(staffed, tmp_path):
    rows = [(7, {"kind": "none"}, 0.9), (5, {"kind": "uniform"}, 0.8), (7, {"kind": "uniform"}, 0.7)]
    paths = "permanent", "supply", "discount"
    grid = sweep(staffed, {"costs.holding": [1, 2], paths: rows}, checkpoint=tmp_path)
    for place, row in enumerate(rows):
        alone = jaxwf.solve(staffed.replace(dict(zip(paths, row, strict=True)) | {"costs.holding": 2}))
        assert grid["cost"][1, place] == pytest.approx(alone.cost, rel=2e-6)
    crossed = dict(zip(paths, zip(*rows, strict=True), strict=True))
    assert Axes.of(staffed, crossed).description() != Axes.of(staffed, {paths: rows}).description()


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({("permanent", "contracted"): [(1, 2), (3,)]}, "entry 2 must be a list of 2 values"),
        ({("permanent", "contracted"): [1, 2]}, "entry 1 must be a list"),
        ({("permanent", "contracted"): [(1, 2)], "contracted": [1]}, "contracted: is named twice"),
        ({("permanent", "costs.holdng"): [(1, 2)]}, "holding"),
        ({("permanent", "discount"): [(1, 2)]}, "discount: must be at most 1"),
    ],
)
def test_bad_linked_axes(staffed, axes, message):
    with pytest.raises(jaxwf.ScenarioError, match=message):
        sweep(staffed, axes)
