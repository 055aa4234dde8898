"""The plan against last year, and the planner's own knowledge on top of a forecast."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxwf
from jaxwf.fitting.past import Past
from jaxwf.views import ahead
from jaxwf.views import backtest as shown

QUARTERS = [f"{year}-Q{quarter}" for year in range(2020, 2026) for quarter in range(1, 5)]
SALES = np.random.default_rng(1).poisson(np.resize([30, 48, 34, 20], len(QUARTERS)))
TREE = {
    "discount": 0.97,
    "initial_inventory": 6,
    "demand": {"file": "sales.csv"},
    "supply": {"kind": "binomial", "p": 0.8},
    "productivity": {"output": 4, "count": "heads"},
    "costs": {"permanent": 100, "reservation": 10, "utilization": 105, "temporary": 135, "holding": 4, "backorder": 50},
}
LEVERS = {
    "plain": {},
    "lost sales": {"shortage": "lost", "limits": {"overtime": 0.25, "production": 44}, "costs": {"overtime": 120}},
    "staffing": {
        "staffing": {"attrition": 0.1},
        "costs": {"hire": 30, "dismiss": 40},
        "attendance": {"permanent": 0.9},
    },
    "a lead time": {"timing": {"lead_time": 1, "booked": 2}},
    "to order": {"timing": {"demand_known": True, "lead_time": 1}},
}


@pytest.fixture
def written(tmp_path):
    def write(sales=SALES, **tables):
        pd.DataFrame({"quarter": QUARTERS, "units": sales}).to_csv(tmp_path / "sales.csv", index=False)
        tree = TREE | tables | {name: TREE[name] | tables.get(name, {}) for name in ("costs", "demand")}
        (tmp_path / "plant.json").write_text(json.dumps(tree))
        return tmp_path / "plant.json"

    return write


@pytest.mark.parametrize("lever", LEVERS)
def test_the_last_sales_change_no_earlier_decision(written, lever):
    table, other = (
        jaxwf.backtest(written(sales, **LEVERS[lever]), 3, progress=False) for sales in (SALES, [*SALES[:-1], 60])
    )
    pd.testing.assert_frame_equal(table[:-1], other[:-1], check_exact=True)
    assert table.attrs["workers"] == other.attrs["workers"]
    before_demand = ["opening", "forecast", "permanent", "requested"]
    before_demand += ["production", "chase_production", "level_production"] * (lever != "to order")
    assert table.loc[3, before_demand].tolist() == other.loc[3, before_demand].tolist()
    assert table.loc[3, "cost"] != other.loc[3, "cost"]
    assert table["demand"].tolist() == SALES[-3:].tolist()
    assert table["opening"].tolist() == [6, *table["closing"][:-1]]
    assert table.eval("opening + production - demand + lost == closing").all()


def test_a_period_is_what_a_planner_with_the_records_of_then_would_have_had(written):
    table = jaxwf.backtest(written(), 2, progress=False)
    plan = jaxwf.solve(jaxwf.load(written(demand={"until": "2025-06"})), progress=False)
    decision = plan.decide(1, 6)
    first = table.loc[1]
    assert (first["name"], first["permanent"], first["requested"]) == ("Q3 2025", plan.permanent, decision.request)
    assert decision.production(0) <= first["production"] <= decision.production(decision.request)
    wages = 100 * plan.permanent + 10 * plan.contracted + 105 * decision.contracted + 135 * 0.8 * decision.request
    assert first["cost"] == pytest.approx(wages + max(4 * first["closing"], -50 * first["closing"]))


def test_what_the_plant_made_is_priced_with_the_cheapest_workers(written):
    made = pd.DataFrame({"quarter": QUARTERS[-3:], "scrap": [1, 1, 1], "made": [9, 44, 20]})
    table = jaxwf.backtest(written(permanent=8, contracted=2), 2, actual=made, progress=False)
    closing = 6 + np.cumsum([44, 20] - SALES[-2:])
    assert table["actual_closing"].tolist() == closing.tolist()
    np.testing.assert_allclose(
        table["actual_cost"], np.maximum(4 * closing, -50 * closing) + 820 + np.array([210 + 135, 0])
    )
    totals = shown.totals(table)["actual"]
    assert totals["net_cost"] == pytest.approx(table["actual_cost"].sum() - 25 * (closing[-1] - 6))
    assert "small sample" in jaxwf.plot.backtest(table).get_title("left")
    with pytest.raises(jaxwf.ScenarioError, match="has no figure for Q1 2025"):
        jaxwf.backtest(written(), 4, actual=made)


def test_the_agencys_log_is_cut_and_todays_knowledge_is_left_out(written, tmp_path):
    weeks = pd.date_range("2024-01-01", periods=100, freq="7D")
    log = pd.DataFrame({"week": weeks, "requested": np.resize([4, 6, 8], 100)})
    log.assign(received=np.where(weeks < "2025-01-01", log["requested"], 1)).to_csv(tmp_path / "log.csv", index=False)
    costs = {"temporary": [131, 132, 133, 134], "holding": {"default": 4, "Q2 2025": 9, "Q2 2026": 7}}
    past = Past.of(written(supply={"file": "log.csv"}, demand={"override": {"Q1": 99}}, costs=costs))
    first, second = (past.scenario_at(period) for period in (20, 21))
    assert first.supply.kind == "deterministic" != second.supply.kind
    assert first.demand.mean[0] < 50
    assert (first.costs.temporary[0], second.costs.temporary[0]) == (131, 132)
    assert second.costs.holding == (9, 4, 4, 4)


def test_workers_who_fall_short_of_a_later_forecast_do_what_they_can(written):
    path = written([*SALES[:-5], *3 * SALES[-5:]], discount=1, supply={"kind": "none"}, contracted=0)
    with pytest.warns(jaxwf.ScenarioWarning, match="no plan for the long run"):
        table = jaxwf.backtest(path, 5, progress=False)
    assert table["production"].iloc[-1] == 4 * table["permanent"].iloc[0]


@pytest.mark.parametrize(("periods", "message"), [(24, "only 24"), (22, "before Q3 2020.*too short"), (0, "periods")])
def test_a_backtest_needs_records_to_fit(written, periods, message):
    with pytest.raises(jaxwf.ScenarioError, match=message):
        jaxwf.backtest(written(), periods)


def test_an_override_replaces_a_fitted_mean_and_is_marked(written):
    fitted = jaxwf.load(written(demand={"kind": "gamma"}))
    scenario = jaxwf.load(written(demand={"kind": "gamma", "override": {"Q3": 70}}))
    assert scenario.demand.mean == (*fitted.demand.mean[:2], 70, fitted.demand.mean[3])
    assert scenario.demand.cov == fitted.demand.cov
    assert jaxwf.Scenario.from_dict(scenario.to_dict()) == scenario
    rows = ahead.schedule(jaxwf.solve(scenario, progress=False)).rows
    assert [(row[0], row[3]) for row in rows if "*" in row[0]] == [("Q3 2026\N{NO-BREAK SPACE}*", "70")]
    with pytest.raises(jaxwf.ScenarioError, match=r"demand\.override: 'Mar' is no number"):
        jaxwf.load(written(demand={"override": {"Mar": 70}}))


def test_advice_on_a_named_file_is_in_the_scenarios_keys(written):
    with pytest.raises(jaxwf.ScenarioError, match=r'demand\.negatives = "zero"') as error:
        jaxwf.load(written([*SALES[:-1], -5]))
    assert "--" not in str(error.value).partition("sales.csv")[2]
