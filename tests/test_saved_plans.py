"""Plans in files, in pickles and in copies."""

import copy
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxwf
from jaxwf.loading import example_path, load_with_notes
from jaxwf.plan import saved
from jaxwf.solver.find import settle

STORED = Path(__file__).parent / "stored" / "plan-1.nc"


def answers(plan):
    decisions = [plan.decide(period, stock).to_dict() for period in (1, 2) for stock in (0, 4)]
    return plan.to_dict(), decisions, jaxwf.simulate(plan, paths=20, periods=3).mean


@pytest.fixture(scope="module")
def others(staffed):
    target = {"costs.backorder": None, "service.fill_rate": 0.95, "horizon": 6, "name": "Łódź"}
    return {"target": jaxwf.solve(staffed.replace(target)), "crews": jaxwf.solve(staffed, crew=2)}


@pytest.mark.parametrize("name", ["plan", "small_boom", "shop_floor", "target", "crews"])
def test_a_plan_comes_back_whole_without_solving(name, others, request, tmp_path, monkeypatch):
    plan = others.get(name) or request.getfixturevalue(name)
    before = answers(plan)
    plan.save(tmp_path / "plan.nc")
    monkeypatch.delattr(settle, "iterate")
    for again in jaxwf.load_plan(tmp_path / "plan.nc"), pickle.loads(pickle.dumps(plan)), copy.deepcopy(plan):
        assert answers(again) == before
        xr.testing.assert_equal(again.value, plan.value)
    with xr.open_dataset(tmp_path / "plan.nc") as file:
        np.testing.assert_array_equal(file["value"], plan.value)


def test_a_loaded_plan_decides_beyond_its_tables(plan, tmp_path):
    plan.save(tmp_path / "plan.nc")
    assert jaxwf.load_plan(tmp_path / "plan.nc").decide(2, -90) == plan.decide(2, -90)


def test_an_unused_plan_pickles(staffed):
    plan = jaxwf.solve(staffed)
    assert pickle.loads(pickle.dumps(plan)).to_dict() == plan.to_dict()


def test_the_fits_are_kept(plan, tmp_path):
    _, notes, fits = load_with_notes(example_path("planner"))
    plan.save(tmp_path / "plan.nc", notes=notes, fits=fits)
    jaxwf.load_plan(tmp_path / "plan.nc").save(tmp_path / "again.nc")
    records = jaxwf.load_plan(tmp_path / "again.nc").records
    assert records == (tuple(notes), tuple(fits))
    for kept, fit in zip(records.fits, fits, strict=True):
        np.testing.assert_equal(kept.picture._asdict(), fit.picture._asdict())


def test_a_plan_of_format_1_opens(plan):
    stored = jaxwf.load_plan(STORED)
    assert stored.cost == pytest.approx(plan.cost, rel=2e-6)
    assert stored.decide(2, -3) == plan.decide(2, -3)
    assert stored.statistics == pytest.approx(plan.statistics, abs=1e-6)


def test_newer_edited_and_foreign_files_are_refused(tmp_path):
    path = tmp_path / "plan.nc"
    path.write_bytes(STORED.read_bytes().replace(b"jaxwf-plan    1", b"jaxwf-plan    4"))
    with pytest.raises(jaxwf.ScenarioError, match=r"format 4.*upgrade"):
        jaxwf.load_plan(path)
    xr.load_dataset(STORED).assign_attrs(answer="{}").to_netcdf(path)
    for other, fault in (path, "edited"), (STORED.parent / "format-2/sweep.nc", "another kind"), ("none", "read"):
        with pytest.raises(jaxwf.ScenarioError, match=fault):
            jaxwf.load_plan(other)


def test_any_damage_is_refused(tmp_path):
    whole, path = STORED.read_bytes(), tmp_path / "plan.nc"
    for place in [0, len(whole) - 3, *np.random.default_rng(0).integers(0, len(whole), 30)]:
        for damaged in whole[:place], whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]:
            path.write_bytes(damaged)
            with pytest.raises(jaxwf.ScenarioError, match="damaged"):
                jaxwf.load_plan(path)


def test_the_json_in_a_plan_is_strict(seasonal, tmp_path):
    overloaded = jaxwf.solve(seasonal.replace({"permanent": 2, "contracted": 0, "supply": {"kind": "none"}}))
    overloaded.save(tmp_path / "plan.nc")
    texts = xr.load_dataset(tmp_path / "plan.nc").attrs
    trees = {name: json.loads(texts[name], parse_constant=pytest.fail) for name in (*saved.TEXTS, "not_finite")}
    assert trees["answer"]["price"] is None
    assert overloaded.statistics["backlog"] == np.inf
    np.testing.assert_equal(jaxwf.load_plan(tmp_path / "plan.nc").statistics, overloaded.statistics)
