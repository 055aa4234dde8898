"""Today's decision at any stock, and the report that opens with it."""

import json
import re

import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxwf
from jaxwf.cli import app
from jaxwf.plan.between_steps import BetweenSteps
from jaxwf.views import export

NAMES = {"demand.names": ["Spring", "Summer", "Autumn", "Winter"]}


def decide(scenario, folder, *flags):
    (folder / "plant.json").write_text(json.dumps(scenario.to_dict()))
    return CliRunner().invoke(app, ["decide", str(folder / "plant.json"), *flags], catch_exceptions=False).stdout


def test_the_command_gives_the_plans_decision(levers, tmp_path):
    tree = json.loads(decide(levers.replace(NAMES), tmp_path, "--period", "summer", "--stock", "-3", "--json"))
    decision = jaxwf.solve(levers).decide(2, -3)
    assert [tree[name] for name in ("position", "permanent", "contracted", "request")] == [17, 8, 3, 6]
    assert tree["production"] == [decision.production(came) for came in range(7)] == list(range(13, 20))
    assert tree["overtime"] == [2] * 7


def test_the_command_speaks_in_heads(staffed, tmp_path):
    scenario = staffed.replace(
        {"productivity.temporary": 0.5, "supply": {"kind": "deterministic"}, "costs.temporary": 2}
    )
    request, text = (
        jaxwf.solve(scenario).decide(2, -3).request,
        decide(scenario, tmp_path, "--period", "2", "--stock", "-3"),
    )
    assert "Period 2, with 3 units owed" in text
    assert f"call 3 contracted workers and request {2 * request} temps" in text
    assert re.search(r"\n2 to 3 +12\n", text)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(("Sumer", 0), "did you mean 'Summer'"), ((1, 0, "calm"), "regime: is for"), ((1, 0, None, 9), "staff: is for")],
)
def test_bad_questions(staffed, arguments, words):
    with pytest.raises(jaxwf.ScenarioError, match=words):
        jaxwf.solve(staffed.replace(NAMES)).decide(*arguments)


@pytest.mark.parametrize("stock", [-5000, -(10**9)])
def test_any_backlog_with_an_agency_that_delivers(levers, stock):
    plan = jaxwf.solve(
        levers.replace({"supply": {"kind": "deterministic"}, "limits.request": None, "costs.overtime": 3})
    )
    near, far = plan.decide(2, -20), plan.decide(2, stock)
    assert far.request == near.request - 20 - stock
    assert far.production(far.request) == near.production(near.request) - 20 - stock
    assert (far.production(0), far.overtime(0)) == (13, 2)


def test_any_backlog_with_an_agency_that_may_not(plan):
    deep, deeper = plan.decide(1, -5000), plan.decide(1, -50_000)
    assert deep.approximate
    assert deeper.request == pytest.approx(10 * deep.request, rel=0.005)
    assert deep.production(10**6) == 5000 + plan.rules.loc[1, "produce_up_to"]


@pytest.mark.parametrize("changes", [{}, {"attendance.permanent": 0.8, "costs.setup": 30}, {"limits.request": 40}])
def test_the_estimate_is_near_the_exact_decision(staffed, changes):
    plan = jaxwf.solve(staffed.replace(changes), progress=False)
    exact, estimate = plan.decide(2, -130), BetweenSteps(plan.tables.covering(-50, 0), 1, -130, 8)
    assert not exact.approximate
    assert estimate.workers[2] == pytest.approx(exact.request, rel=0.005)
    assert [estimate.made(8 + 3 + m) for m in (0, 100, 200)] == [exact.production(m) for m in (0, 100, 200)]


def test_any_stock_with_memory(small_boom):
    near, far = small_boom.decide(1, -30, "boom"), small_boom.decide(1, -5000, "boom")
    assert (near.approximate, far.approximate) == (False, True)
    assert far.staff / 5000 == pytest.approx(near.staff / (30 + 5), rel=0.25)  # of backlog and demand
    assert (far.staff - far.hire, far.contracted) == (3, 2)
    assert small_boom.decide(1, 10**6, "boom", 3).position == 0


def test_the_report_opens_with_today_and_quotes_money(small_boom, tmp_path):
    hostile = {"names": ["calm", "<b>$x^"], "transition": [[0.9, 0.1], [0.25, 0.75]], "start": "<b>$x^"}
    hostile["changes"] = {"<b>$x^": {"demand": {"mean": [5, 7]}}}
    plan = jaxwf.solve(small_boom.staffed.replace({"regimes": hostile, "horizon": 4}), progress=False)
    jaxwf.report(plan, tmp_path / "plan.html", progress=False)
    page = re.sub(r'src="[^"]*"', "", (tmp_path / "plan.html").read_text("utf-8"))
    titles = [
        "Today: Period 1",
        f"Hire {plan.decide(1, 0).hire}",
        "The schedule",
        "A fixed staff",
        "What service costs",
    ]
    places = [page.index(title) for title in [*titles, "When to hire", "Assumptions", "proved to within"]]
    assert places == sorted(places)
    assert f"next 4 periods should cost about {plan.budget.to_numpy().sum():.3g}," in page
    assert "+1 point" in page
    assert "±" not in page
    assert "<b>" not in page


def test_the_command_takes_the_demand_and_the_booked_temps(staffed, tmp_path):
    scenario = staffed.replace({"timing": {"demand_known": True, "lead_time": 1}, "horizon": 3})
    plan = jaxwf.solve(scenario)
    assert f"Request {plan.decide(2, -4).request} temps now" in decide(
        scenario, tmp_path, "--period", "2", "--stock", "-4"
    )
    flags = "--period", "2", "--stock", "-4", "--demand", "13", "--booked", "14"
    tree, decision = json.loads(decide(scenario, tmp_path, *flags, "--json")), plan.decide(2, -4, demand=13, booked=14)
    assert (tree["stock"], tree["demand"], tree["booked"], tree["request"]) == (-4, 13, 14, 0)
    assert tree["calls"] == [decision.calls(arrived) for arrived in range(15)]
    assert (tree["calls"][0], tree["calls"][-1]) == (3, 0)
    text = decide(scenario, tmp_path, *flags)
    assert "for a demand of 13 units" in text
    assert f"make {decision.production(7)} units" in text
    with pytest.raises(jaxwf.ScenarioError, match=r"is missing.*--demand X"):
        decide(scenario.replace({"timing.lead_time": 0}), tmp_path)


def test_a_workbook_says_which_numbers_are_people(staffed, tmp_path):
    scenario = staffed.replace({"productivity": {"contracted": 0.7, "count": "equivalents"}, "contracted": 20})
    export.write_policy(jaxwf.solve(scenario), tmp_path / "plan.xlsx")
    sheets = pd.read_excel(tmp_path / "plan.xlsx", sheet_name=None)
    assert sheets["Plan"].loc[0, ["contracted", "contracted_people", "count"]].tolist() == [20, 29, "equivalents"]
    assert (sheets["Policy"]["count"] == "heads").all()
    assert sheets["Policy"]["contracted_to_call"].max() == 29
    assert (sheets["Statistics"]["count"] == "equivalents").all()
