"""The recipes in the manual do what they say."""

import re
import tomllib
from pathlib import Path

import pytest

import jaxwf

PAGE = (Path(__file__).parents[1] / "docs" / "recipes.md").read_text("utf-8")


def cooked(title):
    lines = tomllib.loads(re.search(rf"## {title}\n.*?```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    tree = jaxwf.example("cannery").to_dict()
    tree |= {key: tree.get(key, {}) | own if isinstance(own, dict) else own for key, own in lines.items()}
    return jaxwf.solve(jaxwf.Scenario.from_dict(tree), crew=10, progress=False)


def test_working_days_and_a_shutdown():
    months = cooked("Working days and a shutdown").by_period
    assert months.loc[8, "production"] == 0
    assert months.loc[7, "on_hand"] > months.loc[8, "demand"]


def test_a_lines_capacity():
    run = jaxwf.simulate(cooked("A line's capacity"), paths=20)
    assert run.paths["production"].max() == 930_000


def test_temps_who_are_booked_ahead():
    plan = cooked("Temps who are booked ahead")
    assert plan.decide("Jan", 0).booked == 10
    assert plan.budget.loc[1, "temporary"] == pytest.approx(10 * 0.75 * 4300)


def test_working_to_order():
    means = cooked("Working to order").statistics
    assert (means["on_hand"], round(means["fill_rate"], 1)) == (0, 1)


def test_a_minimum_stock():
    assert cooked("A minimum stock").by_period["on_hand"].min() > 200_000


def test_a_subcontractor():
    plan = cooked("A subcontractor")
    assert plan.cost_split["reservation"] == 0
    assert 100_000 < plan.by_period["production_contracted"].max() <= 150_000
