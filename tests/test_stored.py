"""What earlier releases saved still opens.

Format 1 is from commit 5cce937, `format-2/` from release 0.3.0, and `format-3/` and `plans-1/` from release 0.4.0.
`names.txt` is what `interface.py` prints for the latest release.
"""

import json
import shutil
from pathlib import Path

import interface
import numpy as np
import pytest
import xarray as xr

import jaxwf
from jaxwf.analysis.job import Job

STORED = Path(__file__).parent / "stored"
ASSURANCES = ["error_bound", "error_estimate", "proved"]
TWO_PAIRS = {"permanent": [8], "contracted": [1, 3]}


def resumed(name, folder, *arguments, **options):
    shutil.copytree(STORED / name, folder, dirs_exist_ok=True)
    return jaxwf.sweep(*arguments, checkpoint=folder, progress=False, **options)


def test_a_checkpoint_of_format_1_is_still_used(seasonal, monkeypatch):
    monkeypatch.delattr(Job, "run")
    grid = jaxwf.sweep(seasonal, TWO_PAIRS, checkpoint=STORED)
    assert grid["cost"].values[0] == pytest.approx([3779.2354, 3808.7592], rel=1e-6)
    assert grid.attrs["error_bounds"] == "estimated"
    assert not grid["proved"].any()


def test_a_checkpoint_of_format_1_resumes_in_its_own_pieces(seasonal, tmp_path):
    """It was saved in pieces of four scenarios, of which the first two are kept."""
    scenario, axes = seasonal.replace({"costs.request": 2, "permanent": 8}), {"costs.backorder": range(10, 21)}
    with pytest.warns(jaxwf.ScenarioWarning, match="format 1.*fixed cost"):
        grid = resumed("half-done", tmp_path, scenario, axes, statistics=True)
    fresh = jaxwf.sweep(scenario, axes, statistics=True, progress=False)
    assert len(list(tmp_path.iterdir())) == 3
    assert grid["proved"].values.tolist() == [False] * 8 + [True] * 3
    assert fresh.attrs["error_bounds"] == "proved"
    xr.testing.assert_allclose(grid.drop_vars(ASSURANCES), fresh.drop_vars(ASSURANCES), atol=1e-6)


def test_a_checkpoint_of_format_2_opens_whole(seasonal, tmp_path, monkeypatch):
    scenario, axes = seasonal.replace({"contracted": 1}), {"costs.backorder": range(10, 21)}
    fresh = jaxwf.sweep(scenario, axes, statistics=True, progress=False)
    monkeypatch.delattr(Job, "run")
    grid = resumed("format-2/searched", tmp_path, scenario, axes, statistics=True)
    assert grid["proved"].all()
    assert (grid["error_estimate"] == grid["error_bound"]).all()
    xr.testing.assert_allclose(grid.drop_vars(ASSURANCES), fresh.drop_vars(ASSURANCES), atol=1e-6)


def test_stored_answers_in_crews_get_an_estimate(seasonal, tmp_path, monkeypatch):
    scenario, axes = seasonal.replace({"permanent": 8, "contracted": 2}), {"costs.backorder": [10, 20]}
    true = jaxwf.sweep(scenario, axes)["cost"]
    monkeypatch.delattr(Job, "run")
    grid = resumed("format-2/crews", tmp_path, scenario, axes, crew=2)
    assert not grid["proved"].any()
    assert (abs(grid["cost"] - true) <= grid["error_estimate"]).all()


def test_a_stored_piece_that_may_be_wrong_is_solved_again(seasonal, tmp_path):
    scenario = seasonal.replace({"permanent": 2, "contracted": 0, "limits.request": 20, "horizon": 2})
    grid = resumed("format-2/request-limit", tmp_path, scenario, {"productivity.temporary": [0.5, 1]})
    assert [piece.read_bytes()[:18] for piece in tmp_path.iterdir()] == [b"jaxwf-checkpoint 3"]
    halved = {"temporary": 0.5, "count": "equivalents"}
    assert grid["cost"][0] == pytest.approx(jaxwf.solve(scenario.replace({"productivity": halved})).cost)


def test_a_stored_plan_holds_its_scenario_and_keeps_its_keys():
    stored = json.loads((STORED / "format-2" / "plan.json").read_text("utf-8"))
    ours = jaxwf.solve(jaxwf.Scenario.from_dict(stored["scenario"])).to_dict()
    assert stored.keys() <= ours.keys()
    assert ours["statistics"] == pytest.approx(stored["statistics"], abs=1e-6)
    assert ours["cost_split"] == pytest.approx(stored["cost_split"], abs=1e-5)
    assert [list(rule) for rule in ours["rules"]] == [list(rule) for rule in stored["rules"]]


def test_a_stored_sweep_has_no_variable_that_a_new_one_lacks(seasonal):
    with xr.open_dataset(STORED / "format-2" / "sweep.nc") as stored:
        ours = jaxwf.sweep(seasonal, TWO_PAIRS)
        assert set(stored.variables) <= set(ours.variables)
        np.testing.assert_allclose(ours["cost"], stored["cost"], rtol=2e-6)


def test_checkpoints_of_format_3_open_whole(seasonal, tmp_path, monkeypatch):
    """Of the first sweep's two pieces, only one was saved."""
    scenario, axes = seasonal.replace({"contracted": 1}), {"costs.backorder": range(10, 21)}
    fresh = jaxwf.sweep(scenario, axes, statistics=True, progress=False)
    solved, run = [], Job.run
    monkeypatch.setattr(Job, "run", lambda job, index: solved.append(index) or run(job, index))
    grid = resumed("format-3/searched", tmp_path, scenario, axes, statistics=True)
    assert grid["proved"].all()
    xr.testing.assert_allclose(grid.drop_vars(ASSURANCES), fresh.drop_vars(ASSURANCES), atol=1e-6)
    target = seasonal.replace({"permanent": 8, "contracted": 2, "costs.backorder": None, "service.fill_rate": 0.9})
    grid = resumed("format-3/target", tmp_path, target, {"service.fill_rate": [0.9, 0.97]}, prove=False)
    assert 0 < grid["implied_backorder"][0] < grid["implied_backorder"][1]
    assert solved == [1]


@pytest.mark.parametrize(
    ("version", "name"), [(1, "uniform"), (1, "crews"), (1, "table"), (1, "staffing"), (2, "table")]
)
def test_saved_plans_of_earlier_formats_decide_as_they_did(version, name):
    folder = STORED / f"plans-{version}"
    answers = json.loads((folder / "answers.json").read_text("utf-8"))[name]
    plan = jaxwf.load_plan(folder / f"{name}.nc")
    assert plan.cost == answers["cost"]
    assert [json.loads(json.dumps(plan.decide(1, stock).to_dict())) for stock in (0, 4)] == answers["decisions"]


def test_every_released_name_argument_and_flag_is_still_there():
    released = set((STORED / "names.txt").read_text().splitlines())
    assert released - interface.names() == set()
