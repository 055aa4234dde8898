"""The commands, run as a user runs them."""

import gc
import json
import re
import subprocess
import sys
import time
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import typer
import xarray as xr

import jaxwf
from jaxwf import cli
from jaxwf.analysis.job import Job
from jaxwf.loading import example_path
from jaxwf.solver import Status

STORED = Path(__file__).parent / "stored"


@pytest.fixture
def run(monkeypatch, capfd, tmp_path):
    def command(line, code=0):
        monkeypatch.setattr(sys, "argv", ["jaxwf", *line.split()])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        out, err = capfd.readouterr()
        assert stop.value.code == code, err
        return err if code else out

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gc, "freeze", lambda: None)
    return command


def test_solve(run, plan):
    assert "Employ 8 permanent workers and reserve 1 contracted worker." in run("solve --example seasonal")
    Path("plant.toml").write_text(run("example seasonal"))
    assert json.loads(run("solve plant.toml --json")) == plan.to_dict()
    assert "wagner-whitin" in run("example")


def test_a_saved_plan_serves_the_other_commands(run):
    solved = run("solve --example sailco --save plan.nc --json")
    assert run("solve plan.nc --json") == solved
    assert run("decide plan.nc --period 2 --stock 3") == run("decide --example sailco --period 2 --stock 3")
    assert "runs of 4 periods" in run("simulate plan.nc --paths 10")
    assert "not solved again" in run("decide plan.nc --crew 2", code=2)
    assert "no scenario file" in run("sweep plan.nc", code=2)


def test_contracts(run):
    Path("plant.toml").write_text(run("example offers").replace("step = 0.05", "step = 0.5").replace("0.1 }", "1 }"))
    assert "The agency's best offer" in run("contracts plant.toml --out offers.xlsx --plot map.png")
    printed = json.loads(run("contracts plant.toml --json"))
    written = pd.read_excel("offers.xlsx")
    assert [offer["agency_profit"] for offer in printed["offers"]] == pytest.approx(written["agency_profit"])
    assert len(written) == 4
    assert Path("map.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve", "FILE or --example"),
        ("solve nowhere.toml", "nowhere.toml: cannot be read"),
        ("solve --example seasonl", "'seasonal'"),
        ("solve --example seasonal --precision half", "precision"),
        ("sweep --example seasonal --out result.pdf", "must end in"),
        ("sweep --example seasonal --out no/result.csv", "cannot be written"),
        ("sweep --example sailco", r"no \[sweep\]"),
        ("contracts --example sailco", r"no \[contracts\]"),
        ("solve --example sailco --save plan.pkl", "must end in .nc"),
        ("simulate --example seasonal --paths 0", "paths"),
        ("fit demand nowhere.csv", "cannot be read"),
    ],
)
def test_bad_input_exits_with_2(run, line, words):
    assert re.search(words, run(line, code=2))


def test_sweep_files(run):
    text = example_path("seasonal").read_text().split("[sweep]")[0]
    Path("plant.toml").write_text(f'permanent = 8\n{text}[sweep]\nname = ["=1+1"]\ncontracted = {{ from = 0, to = 2 }}')
    for suffix in "csv", "nc", "xlsx":
        run(f"sweep plant.toml --out result.{suffix}")
    grid, table = xr.load_dataset("result.nc", engine="h5netcdf"), pd.read_csv("result.csv")
    assert grid["cost"].values[0] == pytest.approx(table["cost"]) == pd.read_excel("result.xlsx")["cost"]
    assert grid["status"].values.tolist() == [["ok"] * 3]
    assert table["name"][0] == "'=1+1"
    assert openpyxl.load_workbook("result.xlsx").active["A2"].data_type == "s"
    assert not list(Path().glob("*.checkpoint"))


def test_a_killed_sweep_resumes(run, seasonal, monkeypatch):
    axes = {"costs.holding": [1, 1.2, 1.5, 2], "permanent": list(range(4, 12)), "contracted": list(range(8))}
    Path("plant.json").write_text(json.dumps(seasonal.to_dict() | {"sweep": axes}))
    Path("result.csv").write_text("an earlier result")

    def saved():
        return {int(piece.stem[-6:]) for piece in Path("result.csv.checkpoint").glob("[!.]*.piece")}

    with subprocess.Popen([sys.executable, "-m", "jaxwf", "sweep", "plant.json", "--out", "result.csv"]) as command:
        while not saved() and command.poll() is None:
            time.sleep(0.005)
        command.kill()
    kept, solved, solve = saved(), [], Job.run
    assert 0 < len(kept) < 4
    assert Path("result.csv").read_text() == "an earlier result"
    monkeypatch.setattr(Job, "run", lambda job, index: solved.append(index) or solve(job, index))
    run("sweep plant.json --out result.csv")
    assert solved == sorted(set(range(4)) - kept)
    whole = jaxwf.sweep(seasonal, axes, progress=False)["cost"].values.ravel()
    assert pd.read_csv("result.csv")["cost"].values == pytest.approx(whole, rel=1e-12)


def test_analysis_commands(run, plan):
    assert json.loads(run("sensitivity --example seasonal --field costs.permanent --json"))["sensitivity"][
        "costs.permanent"
    ]["derivative"] == pytest.approx(800, rel=1e-4)
    assert json.loads(run("simulate --example seasonal --periods 40 --json"))["mean"] == pytest.approx(
        plan.cost, rel=0.01
    )
    assert "On the given demand" in run("simulate --example seasonal --demand 12,18,9")


@pytest.mark.filterwarnings("default::jaxwf.ScenarioWarning")
def test_from_records_to_a_report(run):
    run("example planner --out plant")
    file = Path("plant/planner.toml")
    file.write_text(file.read_text().replace("Garden chairs", "<i>Chairs</i> $x^$"))
    assert json.loads(run("fit demand plant/planner-sales.csv --json"))["observations"] == 60
    assert 'kind = "binomial"' in run("fit supply plant/planner-agency.csv --plot agency.svg")
    assert "<svg" in Path("agency.svg").read_text()
    assert "must end in .png" in run("fit demand plant/planner-sales.csv --plot sales.txt", code=2)
    assert "Jan 2026" in run(f"solve {file} --out policy.xlsx")
    assert pd.read_excel("policy.xlsx")["name"][0] == "Jan 2026"
    run(f"report {file} --out page.html")
    page = Path("page.html").read_text()
    assert "&lt;i&gt;Chairs" in page
    assert page.count('src="data:image/png') == page.count("src=") == 7
    assert "As if the agency always delivered" in page
    assert "already there" in run("example planner --out plant", code=2)


def test_files_of_format_1_still_open():
    scenario = jaxwf.load(STORED / "format-1.json")
    assert scenario.to_dict() == json.loads((STORED / "format-1.json").read_text())


def test_a_sweep_with_an_unanswered_scenario_is_written(run, seasonal):
    tree = seasonal.replace({"contracted": 0}).to_dict() | {"format": "1"}
    Path("plant.json").write_text(
        json.dumps(tree | {"sweep": {"demand.mean": [5, [1, 2]], "costs.holding": [1, [1] * 3]}})
    )
    run("sweep plant.json --out result.xlsx")
    table = pd.read_excel("result.xlsx")
    assert table["status"].tolist() == ["ok", "ok", "ok", "invalid scenario"]
    assert table["permanent"].isna().tolist() == [False, False, False, True]


def test_next_month(run):
    plant = run("example seasonal")
    Path("plant.toml").write_text(plant)
    Path("next.toml").write_text(f'first_period = "3"\ninitial_inventory = 5\npermanent = 10\n{plant}')
    flags = "--period 3 --stock 5 --permanent 10"
    assert run(f"solve plant.toml {flags} --json") == run("solve next.toml --json")
    run(f"report plant.toml {flags} --no-prove --out next.html")
    page = Path("next.html").read_text("utf-8")
    assert "Period 3, with 5 units in stock" in page
    assert "The best staff is 8 permanent workers and 1 contracted worker, which would save" in page
    assert "It is not proved" in page


def test_the_workbook_holds_the_budget(run, plan):
    run("solve --example seasonal --out plan.xlsx")
    sheet = pd.read_excel("plan.xlsx", sheet_name="Budget", index_col="period")
    assert sheet.to_numpy() == pytest.approx(plan.budget.to_numpy())


def test_a_sweep_with_linked_axes_arrays_or_a_plan(run):
    linked = '[sweep]\n"costs.reservation, costs.utilization" = [[0.2, 2.8], [1.2, 1.8]]\n'
    Path("plant.toml").write_text(run("example seasonal").partition("[sweep]")[0] + linked)
    run("sweep plant.toml --keep value --keep decision_cost --stock -4:4:2 --position 0:9 --out kept.nc")
    kept = xr.load_dataset("kept.nc")
    assert kept["decision_cost"].shape == (2, 4, 5, 10)
    xr.testing.assert_allclose(kept["value"].sel(period=1, stock=0, drop=True), kept["cost"], rtol=2e-6)
    run("solve plant.toml --save plan.nc")
    run("sweep plant.toml --policy plan.nc --out followed.csv")
    followed = pd.read_csv("followed.csv")
    assert followed["costs.utilization"].tolist() == [2.8, 1.8]
    assert (followed["cost"] > kept["cost"]).all()
    assert "--out RESULT.nc" in run("sweep plant.toml --keep value", code=2)
    assert "--stock: must be FROM:TO" in run("sweep plant.toml --keep value --stock a --out kept.nc", code=2)


def test_a_replay_gives_the_cost_of_all_its_periods(run):
    Path("plant.toml").write_text(run("example seasonal").replace("discount = 0.99", "discount = 1"))
    command = "simulate plant.toml --demand 10,15,10,5 --paths 50"
    tree = json.loads(run(f"{command} --json"))
    assert tree["spent"] == pytest.approx(4 * tree["mean"])
    assert f"the 4 periods cost {tree['spent']:.0f}"[:-1] in run(command)


def test_next_month_keeps_the_contract(run):
    Path("plant.toml").write_text(run("example seasonal"))
    run("solve plant.toml --contracted 4 --save last.nc")
    run("report plant.toml --period 2 --stock 3 --since last.nc --permanent 7 --save now.nc")
    plan = jaxwf.load_plan("now.nc")
    assert (plan.permanent, plan.contracted) == (7, 4)
    assert "Since the last plan" in Path("report.html").read_text("utf-8")


def test_backtest(run):
    run("example planner --out .")
    text = run("backtest planner.toml --periods 2 --permanent 11 --plot test.png --out test.csv")
    assert "small sample" in text
    assert pd.read_csv("test.csv")[["name", "permanent"]].values.tolist() == [["Nov 2025", 11], ["Dec 2025", 11]]
    assert "needs a sales history" in run("backtest --example seasonal", code=2)


@pytest.mark.parametrize(
    "flags", ["solve --staff -1", "decide --stock 0.5", "solve --time-limit 0", "simulate --paths 0"]
)
def test_an_error_names_the_flag_that_was_given(run, flags):
    assert f"Error: {flags.split()[1]}: " in run(f"{flags} --example seasonal", code=2)


def test_every_command_that_solves_has_the_flags_that_a_failure_advises():
    advised = {flag for status in Status for flag in re.findall(r"--[a-z-]+", status.message)}
    commands = typer.main.get_command(cli.app).commands
    flags = {
        name: {flag for own in command.params for flag in own.opts + own.secondary_opts}
        for name, command in commands.items()
    }
    solving = [name for name in flags if "--prove" in flags[name]]
    assert len(solving) == 8
    assert not [name for name in solving if advised - flags[name]]
