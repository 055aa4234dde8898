"""Other orders of events, a line's capacity, working days and heads, against the grid-free recursion."""

import itertools
import re
from unittest import mock

import numpy as np
import pytest
from oracle import EventsOracle, Oracle
from scenarios import full_tree, random_tree, with_events, with_people, with_stock_cost

import jaxwf
from jaxwf.solver import Options, Problem, solve
from jaxwf.views import controls

KNOWN = {"timing.demand_known": True}
AHEAD = {"timing.lead_time": 1}
DAYS = {"productivity.output": [3, 2, 4, 0], "demand.mean.scale": 2, "costs.holding": 0.3}
HEADS = {"productivity": {"count": "heads", "contracted": 0.5, "temporary": 1.5}}
FEATURES = {
    "demand known": KNOWN,
    "lead time": AHEAD,
    "both": KNOWN | AHEAD,
    "booked": AHEAD | {"timing.booked": 9},
    "line": {"limits.production": [14, 14, 16, 8]},
    "days": DAYS,
    "heads": HEADS,
}


def short_tree(seed, **changes):
    tree = full_tree(seed, **changes)
    if tree["horizon"]:
        tree["horizon"] = min(tree["horizon"], 2 if "staffing" in tree else 3)
    return with_stock_cost(tree, seed) if seed % 7 == 0 else tree


def solved(tree, **options):
    return jaxwf.solve(jaxwf.Scenario.from_dict(tree), progress=False, **options)


@pytest.mark.parametrize("seed", [1, 4, 6, 9])
def test_the_two_recursions_agree_on_the_papers_model(seed):
    tree = short_tree(seed)
    assert EventsOracle(tree).value() == pytest.approx(Oracle(tree).value(), rel=1e-12)


@pytest.mark.parametrize("seed", range(48))
def test_events_and_a_line_are_proved_over_a_horizon(seed):
    tree = with_events(short_tree(seed), seed)
    plan, true = solved(tree), EventsOracle(tree).value()
    assert abs(plan.cost - true) <= plan.error_bound + 1e-11 * abs(true)
    assert plan.error_bound <= 1e-6 * abs(plan.cost)
    assert sum(plan.cost_split.values()) == pytest.approx(plan.cost, rel=2e-6)


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 8, 9, 12, 16])
def test_events_and_a_line_are_proved_for_ever(seed):
    tree = with_events(short_tree(seed, discount=0.2, horizon=None), seed)
    plan, true = solved(tree), EventsOracle(tree, horizon=11).value()
    assert abs(plan.cost - true) <= plan.error_bound + 3e-7 * true


@pytest.mark.parametrize(
    "timing", [{}, {"demand_known": True}, {"demand_known": True, "lead_time": 1}, {"lead_time": 1}]
)
def test_a_cost_per_period_under_a_line_is_the_growth_of_the_total(timing):
    tree = (
        random_tree(4)
        | {"discount": 1, "horizon": None, "permanent": 1, "contracted": 1}
        | {
            "timing": timing,
            "shortage": "backorder",
        }
    )
    tree |= {"demand": {"kind": "pmf", "pmf": [[0.3, 0.3, 0.4], [0.2, 0.5, 0.3]]}, "limits": {"production": [2, 3]}}
    plan = solved(tree)
    growth = (EventsOracle(tree, horizon=28).value() - EventsOracle(tree, horizon=24).value()) / 4
    assert plan.proved
    assert plan.cost == pytest.approx(growth, rel=1e-4)


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 6, 8, 9, 12, 13, 16, 17, 20, 21, 24, 25, 44, 120, 145])
def test_people_and_days_are_within_their_estimate(seed):
    tree = short_tree(seed)
    tree = with_people(with_events(tree, seed) if seed < 100 and seed % 3 else tree, seed)
    plan, true = solved(tree), EventsOracle(tree).value()
    assert not plan.proved
    assert abs(plan.cost - true) <= plan.error_estimate <= 2e-3 * abs(true)


@pytest.mark.parametrize("changes", [{}, KNOWN, AHEAD, {"limits.production": 170}, KNOWN | {"costs.setup": 2000}])
def test_coarse_steps_are_within_their_estimate(changes):
    costs = {"permanent": 3000, "reservation": 250, "utilization": 2600, "temporary": 2900, "overtime": 4400}
    scenario = jaxwf.Scenario(
        discount=0.99,
        permanent=6,
        contracted=3,
        demand={"kind": "gamma", "mean": [100, 140, 110, 70], "cov": 0.15},
        supply={"kind": "binomial", "p": 0.7},
        costs=costs | {"holding": 10, "backorder": 500},
        productivity={"count": "heads", "output": [16, 12, 20, 8], "temporary": 0.75, "contracted": 0.75},
        attendance={"permanent": 0.93},
        limits={"overtime": 0.25},
    ).replace(changes)
    exact, *coarse = (solve(Problem.of(scenario), Options(step=step)) for step in (1, 2, 5, 20))
    for found in coarse:
        assert abs(found.cost - exact.cost) <= found.error
    assert jaxwf.solve(scenario, progress=False).cost == pytest.approx(exact.cost.item(), rel=2e-3)


@pytest.mark.parametrize("seed", [0, 4, 5, 8, 12, 16, 20, 24])
def test_the_search_is_exhaustive(seed):
    tree = with_events(full_tree(seed, horizon=2), seed)
    tree["costs"] |= {"permanent": 1.4, "reservation": 0.5}
    tree.pop("end", None)
    pairs = [(u, v) for u in range(8) for v in range(8 - u)]
    costs = {(u, v): EventsOracle(tree | {"permanent": u, "contracted": v}).value() for u, v in pairs}
    plan = solved(tree | {"permanent": None, "contracted": None})
    assert (plan.permanent, plan.contracted) == min(costs, key=lambda pair: (round(costs[pair], 9), pair))
    assert abs(plan.cost - min(costs.values())) <= plan.error_bound + 1e-11


@pytest.mark.parametrize("changes", FEATURES.values(), ids=FEATURES)
def test_solve_sweep_and_simulate_agree(staffed, changes, compiling):
    scenario = staffed.replace({"horizon": 4, "attendance.permanent": 0.9, "initial_inventory": -9}).replace(changes)
    plan = jaxwf.solve(scenario, progress=False)
    with compiling():
        grid = jaxwf.sweep(scenario, {"costs.backorder": [50, 5]}, statistics=True, progress=False)
    assert abs(grid["cost"][0] - plan.cost) <= grid["error_estimate"][0] + plan.error_estimate
    np.testing.assert_allclose([grid[name][0] for name in plan.statistics], list(plan.statistics.values()), atol=2e-3)

    runs = jaxwf.simulate(plan, paths=20_000)
    assert abs(runs.mean - plan.cost) <= runs.interval[1] - runs.interval[0]
    paths = runs.paths
    on_time = np.minimum(paths["demand"], (paths["stock"] + paths["demand"]).clip(0))
    seen = {
        "fill_rate": on_time.mean() / paths["demand"].mean(),
        "production": paths["production"].mean(),
        "contracted_called": paths["contracted"].mean(),
        "temporary_requested": paths["request"].mean(),
        "net_inventory": paths["stock"].mean(),
    }
    for name, mean in seen.items():
        assert mean == pytest.approx(plan.statistics[name], rel=0.01, abs=0.002 if name == "fill_rate" else 0.06), name
    assert (paths["production"].max("path") <= np.array(scenario.get("limits.production") or np.inf)).all()


@pytest.mark.parametrize(
    ("changes", "path", "values"),
    [
        ({}, "limits.production", [13, 15]),
        ({}, "timing.demand_known", [False, True]),
        ({}, "timing.lead_time", [0, 1]),
        (AHEAD, "timing.booked", [0, 7]),
        (HEADS, "productivity.count", ["equivalents", "heads"]),
        (HEADS, "productivity.temporary", [0.5, 2]),
        (DAYS, "productivity.output.scale", [1, 2]),
    ],
)
def test_each_new_field_can_be_an_axis(staffed, changes, path, values):
    scenario = staffed.replace({"horizon": 3}).replace(changes)
    grid = jaxwf.sweep(scenario, {path: values}, progress=False)
    plans = [jaxwf.solve(scenario.replace({path: value}), progress=False) for value in values]
    assert grid["cost"].values == pytest.approx([plan.cost for plan in plans], rel=1e-4)
    assert abs(plans[0].cost - plans[1].cost) > 1e-3 * plans[0].cost


@pytest.mark.parametrize("changes", FEATURES.values(), ids=FEATURES)
def test_a_target_other_plans_and_a_saved_plan(staffed, changes, tmp_path):
    scenario = staffed.replace({"costs.backorder": None, "service.fill_rate": 0.95, "discount": 0.9}).replace(changes)
    plan = jaxwf.solve(scenario, progress=False)
    assert plan.statistics["fill_rate"] >= 0.95
    assert jaxwf.evaluate(plan.staffed, policy=plan).cost == pytest.approx(plan.cost, rel=1e-4)
    others = jaxwf.compare(plan)
    assert (others["status"] == "ok").all()
    assert (others["saving"].drop("no contract") >= 0).all()  # the contract is given, and need not pay
    assert others.loc["a chase plan", "cost"] < 1.5 * plan.cost
    plan.save(tmp_path / "plan.nc")
    loaded = jaxwf.load_plan(tmp_path / "plan.nc")
    known = {"demand": 17} if scenario.demand_known else {}
    assert loaded.decide(2, 1, **known).to_dict() == plan.decide(2, 1, **known).to_dict()
    assert loaded.value.equals(plan.value)
    assert plan.value.sel(period=1, stock=0) == pytest.approx(plan.cost, rel=1e-4)


@pytest.mark.parametrize("seed", [0, 4, 5, 8, 12, 16, 20, 24, 28, 32, 36, 40])
@pytest.mark.parametrize("in_people", [False, True])
def test_decisions_attain_the_recursions_least_cost(seed, in_people):
    tree = with_events(full_tree(seed, horizon=2, initial_inventory=0), seed)
    tree = with_people(tree, seed) if in_people else tree
    tree["timing"].pop("booked", None)
    plan, oracle = solved(tree), EventsOracle(tree)
    state = oracle.first, tree["permanent"]
    close = {"abs": 1e-7 * abs(plan.cost)}
    for stock, demand in itertools.product((0, 2), (0, 3) if oracle.known else (None,)):
        decision = plan.decide(1, stock, demand=demand)
        at_work = stock - (demand or 0)
        if oracle.lead:
            costs = oracle.by_request(0, stock, *state)
            assert costs[decision.booked] == pytest.approx(costs.min(), **close)
        else:
            costs = oracle.h(0, at_work, *state)
            assert costs[decision.position] == pytest.approx(costs.min(), **close)
        for arrived in range(decision.temps + 1):
            outputs = [oracle.output(kind, 0) for kind in ("permanent", "contracted", "temporary")]
            present = np.array([np.dot(outputs, [decision.permanent, 0, arrived])])
            if oracle.lead:
                costs = [oracle.calling(0, at_work, *state, present, k) for k in range(tree["contracted"] + 1)]
                assert costs[decision.calls(arrived)] == pytest.approx(np.min(costs), **close)
            present = present + outputs[1] * decision.calls(arrived)
            made = decision.production(arrived)
            hours = np.ceil(decision.overtime(arrived) / (outputs[0] or 1) - 1e-9)
            cost = oracle.options(0, at_work, *state)[made] + oracle.cost("overtime", 0, oracle.first) * hours
            assert cost == pytest.approx(oracle.phi(0, at_work, *state, present).item(), **close)
            if oracle.lead and not oracle.known:
                costs = oracle.next_requests(0, at_work + made, *state)
                assert costs[decision.next_request(arrived)] == pytest.approx(costs.min(), **close)


def test_a_large_plant_decides_in_whole_people_within_every_limit():
    limits = {"production": 1_000_003, "request": 7, "overtime": 0.1}
    scenario = jaxwf.example("cannery").replace({"limits": limits, "permanent": 150, "contracted": 33} | AHEAD)
    plan = jaxwf.solve(scenario, crew=8, progress=False)
    for stock in -300_001, 7, 450_000:
        decision = plan.decide(7, stock, booked=5)
        for arrived, absent in (0, 40), (5, 0):
            called, made = decision.calls(arrived, absent), decision.production(arrived, absent)
            assert isinstance(made, int)
            assert called in range(34)
            assert decision.next_request(arrived, absent) in range(8)
            assert made <= min(1_000_003, 5000 * (150 - absent + 15 + called) + 4000 * arrived)
    assert plan.decide(7, -300_001, booked=7).production(7) >= 5000 * (150 + 33) + 28_000
    paths = jaxwf.simulate(plan, paths=200, periods=12).paths
    assert paths["production"].max() <= 1_000_003
    assert paths["request"].max() <= 7
    assert paths["contracted"].max() <= 33


def test_every_temp_that_is_allowed_is_a_person():
    costs = {"permanent": 3000, "temporary": 3000, "holding": 5, "backorder": 500}
    tree = {"horizon": 1, "permanent": 5, "contracted": 0, "shortage": "lost", "costs": costs, "limits": {"request": 4}}
    tree |= {"demand": {"kind": "constant", "mean": 80}, "supply": {"kind": "deterministic"}}
    plan = solved(tree | {"productivity": {"count": "heads", "output": 10, "temporary": 0.7}})
    assert (plan.decide(1, 0).request, plan.cost) == (4, pytest.approx(9 * 3000 + 2 * 500))
    with pytest.warns(jaxwf.ScenarioWarning, match="limits.request: 4 people .* 2 permanent .*productivity.count"):
        solved(tree | {"productivity": {"output": 10, "temporary": 0.7}})


def test_a_contract_in_equivalents_is_cautioned_and_labelled(staffed):
    scenario = staffed.replace({"productivity.contracted": 0.7, "contracted": 20})
    with pytest.warns(jaxwf.ScenarioWarning, match="contracted: .* 29 people.*productivity.count"):
        tree = jaxwf.solve(scenario).to_dict()
    assert (tree["count"], tree["contracted"], round(tree["heads"]["contracted"])) == ("equivalents", 20, 29)
    tree = jaxwf.solve(scenario.replace({"productivity.count": "heads"})).to_dict()
    assert (tree["count"], tree["contracted"], tree["heads"]["contracted"]) == ("heads", 20, 20)


def test_heads_who_each_make_one_unit_are_the_papers_model(staffed):
    plan = jaxwf.solve(staffed.replace({"productivity.count": "heads"}))
    assert plan.proved
    assert plan.cost == jaxwf.solve(staffed).cost


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"timing.lead_time": 2}, "longer lead time"),
        (AHEAD | {"staffing": {}}, r"with \[staffing\] unless timing.demand_known"),
        (AHEAD | {"regimes": {"names": ["a", "b"], "transition": [[0, 1], [1, 0]]}}, r"with \[regimes\]"),
        ({"timing.booked": 3}, "needs timing.lead_time"),
        (AHEAD | {"timing.booked": 3, "limits.request": 2}, "allows 2"),
        (AHEAD | {"timing.booked": 3, "productivity.output": [0, 1, 1, 1]}, "nothing is made in period 1"),
        ({"timing.demand_known": "perhaps"}, "true or false"),
        ({"productivity.output": [0, 0, 0, 0]}, "above 0 in some period"),
        ({"productivity.output": [1, 2]}, "one length"),
        ({"productivity.count": "persons"}, "'equivalents' or 'heads'"),
        ({"limits.production": -1}, "limits.production"),
    ],
)
def test_what_cannot_be_stated_is_refused(staffed, changes, message):
    with pytest.raises(jaxwf.ScenarioError, match=message):
        staffed.replace(changes)


def test_what_cannot_be_asked_is_refused(staffed, plan):
    known, ahead = (jaxwf.solve(staffed.replace(changes | {"limits.request": 5})) for changes in (KNOWN, AHEAD))
    refusals = {
        "demand: is missing": lambda: known.decide(1, 0),
        "demand: is for": lambda: plan.decide(1, 0, demand=3),
        "booked: is for": lambda: plan.decide(1, 0, booked=3),
        "booked: .*no more temps": lambda: ahead.decide(1, 0, booked=6),
        "next_request": lambda: plan.decide(1, 0).next_request(),
        "no one capacity position": lambda: ahead.decision_cost(1),
        "give a plan as policy": lambda: jaxwf.evaluate(ahead.staffed, produce_up_to=12),
        "same .timing.": lambda: jaxwf.evaluate(staffed, policy=known),
        "keep: needs": lambda: jaxwf.sweep(known.staffed, {}, keep=["value"]),
        "takes no .timing.": lambda: jaxwf.to_arrays(known.staffed, -20, 20),
        "no proof in whole units": lambda: jaxwf.solve(staffed.replace(HEADS), prove=True),
        "infinite cost": lambda: jaxwf.solve(staffed.replace({"discount": 1, "limits.production": 10})),
    }
    for message, ask in refusals.items():
        with pytest.raises(jaxwf.ScenarioError, match=message):
            ask()


def test_a_line_that_just_meets_a_constant_demand_keeps_up(staffed):
    changes = {"discount": 1, "demand": {"kind": "constant", "mean": 8}, "limits": {"production": 8, "request": 5}}
    assert jaxwf.solve(staffed.replace(changes)).cost == pytest.approx(8 * 2.5 + 3 * 0.6)


def test_a_line_gives_a_salvage_that_pays_an_optimum():
    tree = random_tree(0, bounded=True) | {"end": {"salvage": 30}, "limits": {"production": 6, "request": 40}}
    endless = tree | {"limits": {"production": 6}}
    assert solved(endless).cost == pytest.approx(EventsOracle(tree).value(), rel=2e-6)


@pytest.mark.parametrize("changes", [KNOWN | {"shortage": "lost"}, KNOWN | AHEAD, AHEAD | DAYS | {"timing.booked": 4}])
def test_the_report_and_the_sliders_take_them(staffed, changes, tmp_path):
    plan = jaxwf.solve(staffed.replace({"demand.mean.scale": 0.4, "discount": 0.8}).replace(changes), progress=False)
    jaxwf.report(plan, tmp_path / "plan.html", progress=False)
    page = (tmp_path / "plan.html").read_text("utf-8")
    assert ("if demand is the expected 4 units" in page) == plan.scenario.demand_known
    assert ("You have requested 4 temps for this period" in page) == (not plan.scenario.demand_known)
    assert "nan" not in re.sub(r"base64,[^\"]*", "", page).split()
    fields = {field.path: field for field in controls.fields(plan)}
    assert fields["timing.lead_time"].value == ("ahead" if plan.scenario.books_ahead else "as they are needed")
    at_once = controls.changed(plan.scenario, plan.scenario, "timing.lead_time", "as they are needed", None)
    assert not at_once.books_ahead
    assert not fields["limits.production"].given


def test_the_best_request_in_whole_units_may_be_far_from_the_need():
    tree = {
        "discount": 0.9,
        "permanent": 0,
        "contracted": 3,
        "demand": {"kind": "constant", "mean": [4, 7]},
        "supply": {"kind": "normal", "cov": 0.05},
        "costs": {"permanent": 2.5, "reservation": 0.3, "utilization": 2.4, "temporary": 2.6},
        "productivity": {"count": "heads", "contracted": 0.5, "temporary": 1.5},
    }
    tree["costs"] |= {"holding": 0.05, "backorder": 3}
    plan = solved(tree)
    with mock.patch("jaxwf.solver.problem.requests.has_a_need", return_value=False):  # so all are listed
        every_request = solved(tree | {"limits": {"request": 120}})
    assert plan.cost == pytest.approx(every_request.cost, abs=plan.error_estimate)


def test_a_large_plants_requests_go_on_rising_with_its_backlog():
    scenario = jaxwf.example("to-order").replace({"permanent": 12, "contracted": 8})
    plan = jaxwf.solve(scenario, progress=False)
    a_temp_makes = 60 * 0.8 * 0.8  # on average
    deepest = plan.policy["request"].sel(period=11).isel(stock=slice(30))
    rise = (deepest[0] - deepest[-1]) * a_temp_makes / (deepest["stock"][-1] - deepest["stock"][0])
    assert float(rise) == pytest.approx(1, abs=0.2)
    for stock in (-2000, -3000, -4000):
        usual = plan.decide("Nov", 0, demand=1900).request
        assert plan.decide("Nov", stock, demand=1900).request == pytest.approx(usual - stock / a_temp_makes, rel=0.05)


def test_a_lead_time_with_a_regime_that_a_period_cannot_be_in():
    seed = 1045
    tree = full_tree(seed)
    tree = with_people(with_events(tree | {"horizon": min(tree["horizon"], 4)}, seed), seed)
    assert tree["regimes"]
    plan = solved(tree)
    assert plan.cost == pytest.approx(EventsOracle(tree).value(), abs=plan.error_estimate)


@pytest.mark.parametrize("lead_time", [0, 1])
def test_each_scenario_of_a_batch_clears_its_backlog_under_its_own_demand(staffed, lead_time):
    timing = {"demand_known": True, "lead_time": lead_time}
    scenario = staffed.replace({"timing": timing, "permanent": 6, "costs.backorder": 1, "demand.mean": 7})
    grid = jaxwf.sweep(scenario, {"demand.mean": [7, 8]}, statistics=True, prove=False, backend="numpy")
    alone = jaxwf.solve(scenario.replace({"demand.mean": 8}), prove=False)
    assert grid["fill_rate"][1].item() == pytest.approx(alone.statistics["fill_rate"], abs=1e-5)
