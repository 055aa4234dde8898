"""Sweeps over a table of scenarios, from a DataFrame or a file."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from openpyxl import load_workbook
from typer.testing import CliRunner

import jaxwf
from jaxwf import cli

PLANTS = pd.DataFrame(
    {
        "costs.backorder": [5, 50, None, 20.5],
        "Permanent": [None, 7, 9, None],
        "supply.kind": [None, "binomial", "uniform", None],
        "supply.p": [None, 0.8, None, None],
        "demand.mean": [[8, 9], 10, None, 12],
    },
    pd.Index(["Łódź", "=north", "007", "south"], name="plant"),
)
CHANGES = [
    {"costs.backorder": 5, "demand.mean": [8, 9]},
    {"permanent": 7, "supply": {"kind": "binomial", "p": 0.8}, "demand.mean": 10},
    {"permanent": 9, "supply": {"kind": "uniform"}},
    {"costs.backorder": 20.5, "demand.mean": 12},
]
SEMICOLONS = """Plants, second draft

plant;costs.backorder;Permanent;supply.kind;supply.p;demand.mean
Łódź;5;;;;[8, 9]
=north;50;7;binomial;0,8;10
007;;9;uniform;;
south;20,5;;;;12
Total;75,5;16;;;
"""


@pytest.fixture(scope="module")
def result(seasonal):
    return jaxwf.sweep(seasonal, PLANTS, progress=False)


def test_each_row_is_its_scenario(seasonal, result):
    assert result["cost"].dims == ("plant",)
    assert result["plant"].values.tolist() == PLANTS.index.tolist()
    assert result["costs.backorder"].values.tolist() == [5, 50, 50, 20.5]
    for label, changes in zip(PLANTS.index, CHANGES, strict=True):
        plan, row = jaxwf.solve(seasonal.replace(changes)), result.sel(plant=label)
        assert (row["permanent"], row["contracted"]) == (plan.permanent, plan.contracted)
        assert row["cost"] == pytest.approx(plan.cost, rel=2e-6)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_the_command_reads_and_writes_a_list(result, tmp_path, kind):
    file, out = tmp_path / f"plants.{kind}", tmp_path / "result.xlsx"
    if kind == "csv":
        file.write_text(SEMICOLONS, "utf-8-sig")
    else:
        PLANTS.rename({"=north": "north"}).map(lambda cell: str(cell) if isinstance(cell, list) else cell).to_excel(
            file
        )
    command = ["sweep", "--example", "seasonal", "--scenarios", str(file)]
    printed = pd.read_csv(io.StringIO(CliRunner().invoke(cli.app, command).stdout), dtype={"plant": str})
    assert printed["plant"].tolist() == ["Łódź", "'=north" if kind == "csv" else "north", "007", "south"]
    np.testing.assert_allclose(printed["cost"], result["cost"], rtol=1e-12)
    for path in out, out.with_suffix(".nc"):
        assert CliRunner().invoke(cli.app, [*command, "--out", str(path)]).exit_code == 0
    assert all(cell.data_type != "f" for row in load_workbook(out).active for cell in row)
    np.testing.assert_allclose(xr.load_dataset(path, engine="h5netcdf")["cost"], result["cost"], rtol=1e-12)


def test_a_list_resumes_and_another_order_does_not(staffed, tmp_path, monkeypatch):
    rows = pd.DataFrame({"supply.cov": [0.1, 0.3, 0.1]})
    first = jaxwf.sweep(staffed, rows, checkpoint=tmp_path)
    other = jaxwf.sweep(staffed, rows.iloc[[0, 2, 1]], checkpoint=tmp_path)
    np.testing.assert_allclose(other["cost"].sortby("scenario"), first["cost"], rtol=2e-6)
    monkeypatch.delattr("jaxwf.analysis.job.Job.run")
    xr.testing.assert_identical(jaxwf.sweep(staffed, rows, checkpoint=tmp_path), first)


def test_a_row_whose_values_clash_spares_the_rest(staffed):
    rows = pd.DataFrame({"shortage": ["lost", "backorder"], "initial_inventory": [-2, -2]}, ["a", "b"])
    with pytest.warns(jaxwf.ScenarioWarning, match="row a: initial_inventory"):
        assert jaxwf.sweep(staffed, rows)["status"].values.tolist() == ["invalid scenario", "ok"]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"costs.backordr": [1]}, "did you mean 'costs.backorder'"),
        ({"backorder": [1], "permanent": [1]}, "did you mean 'costs.backorder'"),
        ({"permanent": [1], "wage": [3]}, "wage: no such field"),
        ({"site": ["a"]}, "a column for each field"),
        ({"permanent": []}, "a row for each"),
        ({"permanent": [1], "Permanent": [2]}, "two columns"),
        ({"permanent": [1, -1]}, "row 1, permanent: must be at least 0"),
        ({"permanent": [1, 2.5, 3]}, "row 1, permanent: must be a whole"),
        ({"costs.holding": [1, np.inf]}, "row 1, costs.holding: must be a finite"),
        ({"costs.holding": [1, "two"]}, "row 1, costs.holding: must be a number"),
        ({"supply.cov": [0.1, -1]}, "row 1, supply.cov"),
        ({"supply.p": [0.5]}, "row 0, supply.p: unknown key"),
        ({"supply.kind": ["uniform", "unifrom"]}, "row 1, supply.kind: .*did you mean 'uniform'"),
    ],
)
def test_bad_lists(staffed, columns, words):
    with pytest.raises(jaxwf.ScenarioError, match=words):
        jaxwf.sweep(staffed, pd.DataFrame(columns))


def listed(tmp_path, content, *flags):
    (tmp_path / "list.csv").write_text(content, "utf-8")
    command = ["sweep", "--example", "newsvendor", "--scenarios", str(tmp_path / "list.csv"), *flags]
    return CliRunner().invoke(cli.app, command, catch_exceptions=False).stdout


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Backorder cost,costs.holding\n5,1\n50,1", "did you mean 'costs.backorder'"),
        ("plant,costs.holding,Temporary wage\nA,1,3\nB,1,4", "did you mean 'costs.temporary'"),
        ("plant,supply kind,costs.holding\nA,none,1", "did you mean 'supply.kind'"),
        ('plant,demand.mean\nA,"10,15"', r"Write a list as \[10,15\]"),
    ],
)
def test_a_column_that_would_be_misread_is_refused(tmp_path, content, words):
    with pytest.raises(jaxwf.ScenarioError, match=words):
        listed(tmp_path, content)


def test_numbers_that_only_label_get_a_caution(tmp_path):
    with pytest.warns(jaxwf.ScenarioWarning, match="'penalty' is no field"):
        listed(tmp_path, "penalty,costs.holding\n5,1\n50,1")


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("scenario,costs.holding\nLow,1\nHigh,3\nAverage,2", ["Low", "High", "Average"]),
        ("scenario,costs.holding\nLow,1\nHigh,3\nTotal,4", ["Low", "High"]),
        (",scenario,costs.holding\n0,Low,1\n1,High,3", ["Low", "High"]),
    ],
)
def test_every_scenario_is_kept(tmp_path, content, labels):
    assert pd.read_csv(io.StringIO(listed(tmp_path, content)))["scenario"].tolist() == labels


@pytest.mark.parametrize("kind", ["nc", "xlsx", "csv"])
def test_any_label_can_be_written(tmp_path, kind):
    rows = pd.DataFrame({"Plant/line": ["Łódź", 7, None], "backlog": list("abc"), "costs.holding": [1, 2, 3]})
    rows.to_excel(tmp_path / "list.xlsx", index=False)
    out = tmp_path / f"out.{kind}"
    for file in "list.xlsx", "odd.csv":
        rows.replace(7, "a\ufffeb").to_csv(tmp_path / "odd.csv", index=False)
        flags = ["--scenarios", str(tmp_path / file), "--statistics", "--out", str(out)]
        CliRunner().invoke(cli.app, ["sweep", "--example", "newsvendor", *flags], catch_exceptions=False)
        if kind == "nc":
            assert xr.load_dataset(out)["Plant_line"].values[0] == "Łódź"
        elif kind == "xlsx":
            assert "Łódź" in list(load_workbook(out).active.values)[1]
        else:
            assert out.read_bytes().startswith(b"\xef\xbb\xbf")
