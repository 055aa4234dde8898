"""Scenarios, their files, their laws, and bad input."""

import json
import pickle

import numpy as np
import pytest
from oracle import demand_pmf, supply_table
from scenarios import random_tree

import jaxwf
from jaxwf.loading import example_path, examples
from jaxwf.model.demand import on_grid
from jaxwf.solver.problem.laws import Agency
from jaxwf.solver.problem.positions import temps_who_come

TWO = {"names": ["calm", "tight"], "transition": [[0.9, 0.1], [0.25, 0.75]]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"costs.backordr": 1}, "costs.backordr: unknown key; did you mean 'backorder'"),
        ({"discont": 0.9}, "discont.*'discount'"),
        ({"holding": 1}, "'costs.holding'"),
        ({"costs.holding": float("nan")}, "costs.holding: must be a finite number"),
        ({"costs.holding": [1, -2, 1, 1]}, "costs.holding: entry 2 must be at least 0"),
        ({"costs.holding": "1"}, "costs.holding: must be a number, without quotes"),
        ({"costs.holding": True}, "costs.holding: must be a number"),
        ({"costs.holding": [1, 2]}, "demand.mean has 4, costs.holding has 2"),
        ({"costs": {"holding": 1}}, "costs.permanent: is missing"),
        ({"costs": 3}, "costs: must be a table"),
        ({"demand": {"kind": "pmf", "pmf": [0.5, 0.4]}}, "demand.pmf: must sum to 1"),
        ({"demand.kind": "poison"}, "demand.kind.*'poisson'"),
        ({"demand": {"mean": 3}}, "demand.kind: is missing"),
        ({"demand.mean": []}, "demand.mean: a list needs"),
        ({"demand.mean": 1e9}, "demand.mean.*limit.*productivity.output"),
        ({"demand": {"kind": "constant", "mean": 2.5}}, "demand.mean.*whole"),
        ({"demand": {"kind": "negative-binomial", "mean": 4, "cov": 0.3}}, "demand.cov.*above 0.5"),
        ({"supply": {"kind": "binomial", "p": 70}}, "supply.p.*0.9 for 90%"),
        ({"supply": {"kind": "table", "table": [[0.5, 0.5]]}}, "supply.table.*more arrive"),
        ({"attendance.permanent": 90}, "attendance.permanent: must be at most 1"),
        ({"shortage": "lost", "initial_inventory": -1}, "initial_inventory.*lost"),
        ({"shortage": "gone"}, "shortage: must be"),
        ({"horizon": 10**9}, "horizon: must be at most 10,000"),
        ({"permanent": 2.5}, "permanent: must be a whole"),
        ({"discount": 0}, "discount: must be above 0"),
        ({"productivity.temporary": 0}, "productivity.temporary"),
        ({"limits.overtime": 25, "costs.overtime": 4}, "limits.overtime: must be at most 2.*0.25 for 25%"),
        ({"limits.overtime": 0.25}, "costs.overtime: is missing"),
        ({"limits.storage": 0}, "costs.overflow: is missing"),
        ({"limits.request": 2.5}, "limits.request: must be a whole"),
        ({"limits.request": [1, 2]}, "limits.request has 2"),
        ({"limits.temps": 2}, "limits.temps: unknown key"),
        ({"end.salvage": 1}, "end: needs a horizon"),
        ({"end.stock": [1, 2, 3, 4], "horizon": 4}, "end.stock: must be a number"),
        ({"service.fill_rate": 0.98}, "service.fill_rate: stands in place of costs.backorder"),
        ({"service.fill_rate": 98, "costs.backorder": None}, "service.fill_rate.*0.98 for 98%"),
        ({"costs.backorder": None}, "costs.backorder: is missing.*service.fill_rate"),
        ({"costs.hire": 6}, r"costs.hire: needs a \[staffing\]"),
        ({"staffing.attrition": 2}, "staffing.attrition: must be at most 1"),
        ({"regimes": TWO | {"transition": [[0.9, 0.2], [0, 1]]}}, "regimes.transition: row 1 must sum to 1"),
        ({"regimes": TWO | {"transition": [[1]]}}, "regimes.transition: needs 2 rows of 2"),
        ({"regimes": TWO | {"start": "clam"}}, "regimes.start: unknown regime 'clam'; did you mean 'calm'"),
        ({"regimes": TWO | {"names": ["a", "A"]}}, "regimes.names: has a name twice"),
        ({"regimes": TWO | {"names": list("abcdefghijklm")}}, "regimes.names: a list needs 1 to 12"),
        ({"regimes": TWO | {"changes": {"boom": {}}}}, "regimes.changes.boom: unknown regime"),
        ({"regimes": TWO | {"changes": {"tight": {"limits": {}}}}}, "changes.tight.limits: is the same in all"),
        ({"regimes": TWO, "regimes.changes.tight.supply.p": 0.3}, "regimes.changes.tight.supply.p: unknown key"),
        ({"regimes": TWO, "regimes.changes.tight.demand.mean": [1, 2]}, "regimes.changes.tight.demand.mean has 2"),
        ({"regimes": TWO, "regimes.changes.tight.costs.hire": 1}, "regimes.changes.tight.costs.hire: needs"),
        ({"regimes": TWO, "regimes.transition.calm.boom": 0.1}, "unknown regime 'boom'"),
    ],
)
def test_bad_input_names_the_field(seasonal, changes, words):
    with pytest.raises(jaxwf.ScenarioError, match=words) as caught:
        seasonal.replace(changes)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_files_as_windows_saves_them(seasonal, tmp_path, encoding):
    text = "# Coûts en €\n" + example_path("seasonal").read_text().upper()
    (tmp_path / "PLANT.TOML").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert jaxwf.load(tmp_path / "PLANT.TOML") == seasonal


@pytest.mark.parametrize("name", [name for name in examples() if name != "planner"])
def test_examples_round_trip_through_json(name, tmp_path):
    (tmp_path / "plant.json").write_text(json.dumps(jaxwf.example(name).to_dict()))
    assert jaxwf.load(tmp_path / "plant.json") == jaxwf.example(name)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("discount = 0,9", "line 1"),
        ('{"a": 1, "a": 2}', "twice"),
        ("format = 2", "upgrade"),
        ("a = 1\nA = 1", "letter case"),
    ],
)
def test_bad_files(tmp_path, content, words):
    (tmp_path / "plant.toml").write_text(content)
    with pytest.raises(jaxwf.ScenarioError, match=words):
        jaxwf.load(tmp_path / "plant.toml")


@pytest.mark.parametrize("seed", range(11))
def test_laws_match_scipy(seed):
    tree = random_tree(seed)
    scenario, true, requests = jaxwf.Scenario.from_dict(tree), demand_pmf(tree["demand"], 1), np.arange(60)
    np.testing.assert_allclose(on_grid(scenario.demand.at(1), 1)[: len(true)], true, atol=1e-13)
    table = supply_table(tree["supply"], 1, 60)
    np.testing.assert_allclose(temps_who_come(Agency(scenario.supply.at(1), 60), requests, 1, 60)[0], table, atol=1e-11)
    np.testing.assert_allclose(scenario.supply.at(1).mean(1.0 * requests), table @ requests, atol=1e-10)


@pytest.mark.parametrize("unit", [0.3, 7, 333.3])
@pytest.mark.parametrize(
    "law",
    [
        {"kind": "poisson"},
        {"kind": "constant"},
        {"kind": "gamma", "cov": 0.4},
        {"kind": "negative-binomial", "cov": 0.5},
    ],
)
def test_the_worker_grid_keeps_the_mean(seasonal, law, unit):
    pmf = on_grid(seasonal.replace({"demand": law | {"mean": 5000}}).demand, unit)
    assert pmf.min() >= 0
    assert pmf.sum() == pytest.approx(1, abs=1e-12)
    assert unit * pmf @ np.arange(len(pmf)) == pytest.approx(5000, rel=1e-7)


@pytest.mark.parametrize("path", ["", ".discount", "costs.", "costs.holding.x", "discount.x", "supply.mean", "periods"])
def test_a_path_that_is_no_field(seasonal, path):
    with pytest.raises(jaxwf.ScenarioError, match="no such field"):
        seasonal.get(path)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("deep.toml", ".".join("a" * 40_000) + " = 1", "more than 16 parts"),
        ("twice.json", "{" + "".join(f'"{n}": 1, ' for n in range(90_000)) + '"89999": 2}', "'89999' is given twice"),
    ],
    ids=["a deep key", "a repeated key"],
)
def test_a_small_file_stays_small(tmp_path, name, content, words):
    (tmp_path / name).write_text(content)
    with pytest.raises(jaxwf.ScenarioError, match=words):
        jaxwf.load(tmp_path / name)


def test_many_ranges_are_refused_before_they_are_laid_out(seasonal):
    with pytest.raises(jaxwf.ScenarioError, match=r"\(a0\) × [\d,]+ \(a1\) is"):
        jaxwf.sweep(seasonal, {f"a{n}": {"from": 0.5, "to": 1e6} for n in range(80)})
