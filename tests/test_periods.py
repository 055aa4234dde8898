"""Starting at any period, values by a period's name, and prices that a plant does not need."""

import numpy as np
import pytest

import jaxwf

NAMES = ["Spring", "Summer", "Autumn", "Winter"]
LISTS = {"costs.temporary": [3.5, 5, 4, 3], "attendance.permanent": [1, 0.8, 0.9, 1], "demand.names": NAMES}


def turned(scenario, first):
    lists = [path for path in scenario.paths() if isinstance(scenario.get(path), tuple)]
    lists = [path for path in lists if len(scenario.get(path)) == scenario.periods and path != "regimes.names"]
    return scenario.replace({path: np.roll(scenario.get(path), -first, axis=0).tolist() for path in lists})


@pytest.mark.parametrize("changes", [{}, {"horizon": 6, "end": {"stock": 3, "short": 4}}, {"discount": 1}])
def test_first_period_equals_the_turned_lists(staffed, changes):
    scenario = staffed.replace(LISTS | changes | {"initial_inventory": 4})
    started, expected = jaxwf.solve(scenario.replace({"first_period": "autumn"})), jaxwf.solve(turned(scenario, 2))
    assert started.cost == pytest.approx(expected.cost, rel=1e-9)
    assert started.decide("Winter", -2).request == expected.decide(2, -2).request
    assert started.budget.to_numpy() == pytest.approx(expected.budget.to_numpy())
    assert jaxwf.simulate(started, paths=20).costs == pytest.approx(jaxwf.simulate(expected, paths=20).costs)


def test_first_period_with_regimes_and_staffing(small_boom):
    scenario = small_boom.scenario.replace({"horizon": 3})
    lists = {"demand.mean": [5, 3], "regimes.changes.boom.demand.mean": [7, 5]}
    assert jaxwf.solve(scenario.replace({"first_period": 2})).cost == pytest.approx(
        jaxwf.solve(scenario.replace(lists)).cost, rel=1e-9
    )


def test_first_period_as_an_axis(staffed):
    grid = jaxwf.sweep(staffed, {"first_period": [1, 3], "costs.holding": [1, 2]})
    for first in 1, 3:
        expected = jaxwf.solve(turned(staffed, first - 1).replace({"costs.holding": 2})).cost
        assert grid["cost"].sel({"first_period": first, "costs.holding": 2}) == pytest.approx(expected, rel=2e-6)


def test_values_by_name(staffed):
    named = staffed.replace({"demand.names": NAMES})
    assert named.replace({"costs.temporary": {"default": 3.5, "summer": 6}}).costs.temporary == (3.5, 6, 3.5, 3.5)
    assert staffed.replace({"costs.temporary": {"default": 3.5, "4": 6}}).costs.temporary == (3.5, 3.5, 3.5, 6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"costs.temporary": {"Summer": 6}}, "names only some periods"),
        ({"costs.temporary": {"default": 1, "Sumer": 6}}, "did you mean 'Summer'"),
        ({"costs.temporary": {"default": 1, "Summer": 6, "2": 5}}, "two values for Summer"),
        ({"first_period": 5}, "first_period: must be a period from 1 to 4"),
        ({"currency": 5}, "currency: must be a short name"),
        ({"costs.reservation": None}, "set contracted = 0"),
        ({"costs.temporary": None}, r"leave \[supply\] out"),
    ],
)
def test_bad_values(staffed, changes, words):
    with pytest.raises(jaxwf.ScenarioError, match=words):
        staffed.replace({"demand.names": NAMES}).replace(changes)


def test_a_list_beside_a_history_says_where_it_starts(tmp_path):
    months = [f"{2021 + month // 12}-{month % 12 + 1:02},{50 + month % 12 + month % 5}" for month in range(42)]
    (tmp_path / "sales.csv").write_text("\n".join(["month,units", *months]))
    plant = '[demand]\nfile = "sales.csv"\n[costs]\nholding = 1\nbackorder = 9\npermanent = '

    def august(top, wages):
        (tmp_path / "plant.toml").write_text(f"contracted = 0\n{top}\n{plant}{wages}")
        scenario = jaxwf.load(tmp_path / "plant.toml")
        assert scenario.demand.names[:2] == ("Jul 2024", "Aug 2024")
        return scenario.costs.permanent[1]

    assert august('lists_start = "Jan"', list(range(1, 13))) == 8
    assert august("", "{ default = 1, August = 8 }") == 8
    with pytest.warns(jaxwf.ScenarioWarning, match="costs.permanent: a list is taken to start at Jul 2024"):
        assert august("", list(range(1, 13))) == 2


def test_prices_that_are_not_needed(staffed):
    alone = staffed.replace({"contracted": 0, "permanent": None, "supply": {"kind": "none"}})
    tree = alone.to_dict()
    del tree["supply"], tree["costs"]["reservation"], tree["costs"]["utilization"], tree["costs"]["temporary"]
    plan = jaxwf.solve(jaxwf.Scenario.from_dict(tree))
    assert plan.cost == pytest.approx(jaxwf.solve(alone).cost, rel=1e-9)
    assert jaxwf.compare(plan).loc[["no contract", "no temps"], "saving"].tolist() == [0, 0]


def temporary(seasonal, names, by_name):
    return seasonal.replace({"demand.names": names, "costs.temporary": {"default": 3} | by_name}).costs.temporary


def test_a_value_reaches_every_period_with_its_name(seasonal):
    assert temporary(seasonal, ["Jul", "Jul", "Aug", "Aug"], {"Aug": 6}) == (3, 3, 6, 6)
    assert seasonal.replace({"demand.names": ["Jul", "Jul", "Aug", "Aug"], "first_period": "Aug"}).first_entry == 2


def test_a_number_in_a_name_is_matched_whole(seasonal):
    assert temporary(seasonal, ["W10", "W11", "W01", "W02"], {"W1": 6}) == (3, 3, 6, 3)
    with pytest.raises(jaxwf.ScenarioError, match="no period's name"):
        temporary(seasonal, ["Week 7", "Week 8", "Week 9", "Week 10"], {"Week 1": 6})


@pytest.mark.parametrize(
    ("names", "passed"),
    [
        (["Nov 2026", "Dec 2026", "Jan 2027", "Feb 2027"], "Aug 2026"),
        (["Q4 2026", "Q1 2027", "Q2 2027", "Q3 2027"], "Q3 2026"),
        (["4 Jan 2027", "11 Jan 2027", "18 Jan 2027", "25 Jan 2027"], "28 Dec 2026"),
        (["4 Jan 2027", "11 Jan 2027", "18 Jan 2027", "25 Jan 2027"], "December 2027"),
    ],
)
def test_a_date_outside_the_plan_is_left_out(seasonal, names, passed):
    with pytest.warns(jaxwf.ScenarioWarning, match=f"{passed} is left out"):
        assert temporary(seasonal, names, {passed: 9, names[1]: 6}) == (3, 6, 3, 3)
