"""The report, read as a page: its numbers agree with each other, and with the plan."""

import re
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pytest

import jaxwf
from jaxwf.analysis.fill_rate_curve import fill_rate_curve
from jaxwf.plan.schedule import in_whole_units
from jaxwf.views import ahead, export


class Page(HTMLParser):
    """Its text, and by heading each table's rows. Those that are folded are kept apart."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tables, self.folded, self.inside = "", {}, {}, None
        self.feed(re.sub(r'src="[^"]*"', "", path.read_text("utf-8")))

    def handle_starttag(self, tag, attributes):
        if tag == "tr":
            self.row = []
            (self.folded if ("class", "part") in attributes else self.tables).setdefault(self.title, []).append(
                self.row
            )
        if tag in ("td", "th"):
            self.row.append("")
        if tag in ("td", "th", "h2"):
            self.inside = tag

    def handle_endtag(self, tag):
        if tag == self.inside:
            self.inside = None

    def handle_data(self, data):
        self.text += data
        if self.inside == "h2":
            self.title = data
        elif self.inside:
            self.row[-1] += data

    def rows(self, title):
        header, *rows = self.tables[title]
        return {row[0]: dict(zip(header[1:], map(figure, row[1:]), strict=True)) for row in rows}

    def said(self, pattern):
        return figure(re.search(pattern.replace("#", r"([\d,.]*\d)"), self.text)[1])


def figure(text):
    return float(text.replace(",", "").rstrip("%")) if re.fullmatch(r"[-+]?[\d,.]+%?", text) else text


def read(subject, folder, **options):
    jaxwf.report(subject, folder / "plan.html", progress=False, **options)
    return Page(folder / "plan.html")


PLANT = {
    "discount": 0.98,
    "initial_inventory": 130,
    "demand": {"kind": "gamma", "mean": [200, 340, 220, 120], "cov": 0.2},
    "supply": {"kind": "binomial", "p": 0.8},
    "productivity": {"count": "heads", "output": 40},
    "costs": {"permanent": 9000, "reservation": 900, "utilization": 9500, "temporary": 12_500},
}
PRICES = {"costs.holding": 22, "costs.production": 150, "costs.backorder": 300}
PLANTS = {
    "a target": {"costs.backorder": None, "service.fill_rate": 0.95},
    "lost sales": {"shortage": "lost", "costs.backorder": 700, "limits.overtime": 0.25, "costs.overtime": 12_000},
    "staffing": {"staffing.attrition": 0.05, "costs.hire": 4000, "costs.dismiss": 6000, "permanent": 4},
    "a backlog and a horizon": {"initial_inventory": -90, "horizon": 4, "end": {"stock": 50, "short": 600}},
}


def plant(**changes):
    costs = PLANT["costs"] | {path.removeprefix("costs."): price for path, price in PRICES.items()}
    return jaxwf.Scenario.from_dict(PLANT | {"costs": costs}).replace(changes)


@pytest.fixture(scope="module", params=PLANTS)
def reported(request, tmp_path_factory):
    plan = jaxwf.solve(plant(**PLANTS[request.param]), progress=False)
    return plan, read(plan, tmp_path_factory.mktemp("page"))


def test_the_schedule_adds_up_in_whole_units(reported):
    plan, page = reported
    *periods, total = page.rows("The schedule").values()
    assert [row["Opening stock"] for row in periods] == [
        plan.scenario.initial_inventory,
        *(row["Closing stock"] for row in periods[:-1]),
    ]
    for row in (*periods, total):
        assert row["Opening stock"] + row["Made"] - row["Demand"] + row.get("Sales lost", 0) == row["Closing stock"]
        assert row["Made"] % 1 == 0
    assert [row["Demand"] for row in periods] == PLANT["demand"]["mean"]
    assert [row["Made"] for row in periods] == plan.schedule["production"].tolist()
    assert total["Made"] == sum(row["Made"] for row in periods)
    assert f"{total['Fill rate']}%" in page.text.partition("Today:")[0]


def test_the_budget_adds_up_and_pays_for_the_schedule(reported):
    _, page = reported
    *periods, total = page.rows("The budget").values()
    for row in (*periods, total):
        assert sum(row.values()) == 2 * row["Total"]
    assert total == {kind: sum(row[kind] for row in periods) for kind in total}
    assert page.said("should cost about #") == float(f"{total['Total']:.3g}")
    for money, amounts in zip(periods, page.rows("The schedule").values(), strict=False):
        assert money["Material"] == pytest.approx(150 * amounts["Made"], abs=150)
        assert money.get("Temps", 0) == pytest.approx(12_500 * amounts.get("Temps who come", 0), abs=626)


def test_each_alternative_is_a_difference_from_that_one_cost(reported):
    plan, page = reported
    cost = page.rows("The budget")["Total"]["Total"]
    own, *others = page.rows("Against other ways of working").values()
    assert own["Permanent"] == plan.permanent
    assert len(others) > 1
    for row in others:
        assert row["Money spent"] + row["Worth of stock and service"] == row["Extra cost a year"] > 0
        assert row["Share"] == pytest.approx(100 * row["Extra cost a year"] / cost, abs=0.051)
    chase = page.rows("Against other ways of working")["A chase plan"]
    assert page.said("saves # a year over following demand") == chase["Extra cost a year"]
    assert "full cost" not in page.text


def test_a_price_moves_its_line_of_the_budget(reported):
    _, page = reported
    total = page.rows("The budget")["Total"]
    moves = page.rows("What moves the cost")
    for name, line in ("Permanent wage", "Permanent wages"), ("Cost of holding stock", "Holding stock"):
        assert moves[name]["Extra cost a year"] == float(f"{total[line] / 10:.2g}")
    for row in page.rows("One more worker").values():
        assert row["Saves a year"] - row["Costs"] == row["Net gain"]


def test_the_schedule_agrees_with_simulation(reported):
    plan, _ = reported
    paths = jaxwf.simulate(plan, paths=4000, periods=4).paths.mean("path")
    for column, name in ("production", "production"), ("closing", "stock"):
        np.testing.assert_allclose(plan.schedule[column], paths[name], atol=5)
    np.testing.assert_allclose(plan.schedule["requested"], paths["request"], atol=0.2)


def test_no_other_fill_rate_is_cheaper_once_service_is_counted(reported):
    curve = fill_rate_curve(reported[0])
    assert curve["fill_rate"].nunique() >= 4
    assert curve["fill_rate"].min() < curve.loc[curve["own"], "fill_rate"].item() < curve["fill_rate"].max()
    assert (curve["total"] >= -10).all()


def test_money_spent_is_the_difference_of_two_reports_budgets(tmp_path):
    scenario = plant(**PLANTS["a target"])
    best = read(scenario, tmp_path)
    staff = int(best.said("Employ #")) + 2
    today = read(scenario, tmp_path, permanent=staff)
    row = today.rows("Against other ways of working")["The best staff"]
    budgets = [page.rows("The budget")["Total"]["Total"] for page in (best, today)]
    assert row["Permanent"] == staff - 2
    assert row["Money spent"] == pytest.approx(budgets[0] - budgets[1], rel=0.05)
    assert today.said("which would save #") == -row["Extra cost a year"] > 0
    changeable = budgets[0] - best.rows("The budget")["Total"]["Material"]
    assert best.said("(?:at most|cost over) # a year more") == pytest.approx(changeable / 200, rel=0.05)


def test_a_report_since_the_last_plan_keeps_its_workers_and_says_what_changed(tmp_path):
    last = jaxwf.solve(plant(), progress=False)
    last.save(tmp_path / "last.nc")
    now = plant(first_period=2, initial_inventory=10, **{"demand.mean.scale": 1.5, "costs.holding": 30})
    rows = read(now, tmp_path, since=tmp_path / "last.nc").rows("Since the last plan")
    assert jaxwf.solve(now, progress=False).permanent != last.permanent == rows["Permanent workers"]["Now"]
    assert rows["Contracted workers"]["Change"] == 0
    assert rows["Stock today"]["Last plan"] == last.schedule["closing"][1]
    assert rows["Demand"] == {"Last plan": 680, "Now": 1020, "Change": 340}
    assert list(rows)[6:] == ["Cost of holding stock"]


@pytest.mark.parametrize("dated", [True, False])
def test_weeks_are_folded_under_months(staffed, dated):
    days = np.datetime64("2026-01-05") + 7 * np.arange(52)
    names = {"demand.names": [f"{day.item().day} {day.item():%b %Y}" for day in days]} if dated else {}
    plan = jaxwf.solve(staffed.replace({"demand.mean": [8, 11] * 26} | names), prove=False, progress=False)
    for section, column in (ahead.schedule(plan), 2), (ahead.budget_by_period(plan), -1):
        assert (len(section.rows), section.rows[1][0]) == (13, "Feb 2026" if dated else "5 to 8")
        assert sum(map(len, section.parts)) == 52
        for month, weeks in zip(section.rows, section.parts, strict=False):
            assert figure(month[column]) == pytest.approx(sum(figure(week[column]) for week in weeks))


def test_rounding_keeps_every_figure_within_a_unit_and_whole_ones_as_they_are():
    random = np.random.default_rng(0)
    flows = random.random((300, 3)) * [20, 22, 2] * (random.random((300, 3)) < 0.8)
    flows[::3] = flows[::3].round()
    whole = in_whole_units(7, flows)
    assert abs(whole - flows).max() < 1
    assert abs(np.cumsum((whole - flows) @ [1, -1, 1])).max() < 1


def test_the_workbook_opens_with_the_schedule(plan, tmp_path):
    export.write_policy(plan, tmp_path / "plan.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "plan.xlsx").worksheets[0].values
    assert header[:6] == ("period", "opening", "production", "demand", "lost", "closing")
    assert [row[5] for row in rows] == plan.schedule["closing"].tolist()


def test_the_chart_of_production_shows_the_schedule(staffed):
    plan = jaxwf.solve(staffed.replace({"initial_inventory": 30}))
    heights = np.reshape([bar.get_height() for bar in jaxwf.plot.production(plan).patches], (-1, 4)).sum(0)
    np.testing.assert_allclose(heights, plan.schedule["production"], atol=1)
    assert heights[0] < plan.by_period["production"][1] - 2
