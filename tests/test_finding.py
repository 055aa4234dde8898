"""Plans without a proof: that they say so, that their estimate is honest, and that a large plant's keep its limits."""

import json
import math

import numpy as np
import pytest
from scenarios import full_tree, random_tree
from typer.testing import CliRunner

import jaxwf
from jaxwf.cli import app
from jaxwf.solver import Options, Problem, Solution, effort_of, planning
from jaxwf.solver.find.iteration import goal_of, iterate

HARD = {
    "high-low": {"supply": {"kind": "high-low", "pool": 14}, "costs.temporary": 2.6},
    "uniform": {"supply": {"kind": "uniform"}, "costs.temporary": 2},
    "setup": {"costs.setup": 60, "costs.holding": 0.3, "supply": {"kind": "deterministic"}},
    "two valleys": {"costs.request": 25, "costs.temporary": 1.6, "supply": {"kind": "deterministic"}},
    "batches by contract": {"costs.setup": 150, "costs.reservation": 0.1, "supply": {"kind": "none"}},
}


@pytest.mark.parametrize("changes", HARD.values(), ids=HARD)
def test_the_estimate_is_honest_where_the_finder_should_fail(seasonal, changes):
    scenario = seasonal.replace({"demand.mean": [6, 9]} | changes)
    found, proved = (jaxwf.solve(scenario, prove=prove, progress=False) for prove in (False, True))
    assert (found.permanent, found.contracted) == (proved.permanent, proved.contracted)
    assert abs(found.cost - proved.cost) <= found.error_estimate + proved.error_bound
    assert 0 < found.error_estimate <= 1e-6 * found.cost
    assert (found.proved, proved.proved, proved.error_estimate) == (False, True, proved.error_bound)
    assert math.isnan(found.error_bound)


@pytest.mark.parametrize("crew", [2, 3])
@pytest.mark.parametrize("name", ["high-low", "uniform", "setup"])
def test_the_estimate_in_crews_covers_the_true_cost(seasonal, name, crew):
    scenario = seasonal.replace({"demand.mean": [20, 30], "permanent": 19, "contracted": 5} | HARD[name])
    rough, true = jaxwf.solve(scenario, crew=crew), jaxwf.solve(scenario, prove=False)
    assert abs(rough.cost - true.cost) <= rough.error_estimate <= 0.1 * true.cost


@pytest.mark.parametrize(
    ("changes", "proved"),
    [
        ({"demand.mean": 650, "permanent": 600, "contracted": 0}, True),
        ({"demand.mean": 300}, True),
        ({"demand.mean": 80, "costs.setup": 5}, True),
        ({"demand.mean": 160, "staffing.attrition": 0.1}, True),
        ({"demand.mean": 900}, False),
    ],
)
def test_the_scenario_alone_decides_what_is_proved(seasonal, changes, proved):
    problem = Problem.of(seasonal.replace(changes))
    assert effort_of(problem, Options()).prove == proved
    assert effort_of(problem, Options(prove=True)).step == 1


def test_a_sweep_says_which_cells_are_proved(staffed):
    plant = staffed.replace({"horizon": 1, "supply": {"kind": "deterministic"}})
    grid = jaxwf.sweep(plant, {"demand.mean": [10, 2000]}, progress=False)
    assert grid["proved"].values.tolist() == np.isfinite(grid["error_bound"]).values.tolist() == [True, False]
    assert np.isfinite(grid["error_estimate"]).all()
    assert grid.attrs["error_bounds"] == "estimated"
    assert not jaxwf.sweep(plant, {"demand.mean": [10]}, prove=False)["proved"].any()


@pytest.mark.parametrize("command", ["solve", "decide", "simulate", "sensitivity", "sweep", "report"])
def test_commands_that_solve_take_no_prove(command, tmp_path, monkeypatch):
    tree = jaxwf.example("newsvendor").to_dict() | {"sweep": {"costs.holding": [1]}}
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant.json").write_text(json.dumps(tree))
    monkeypatch.setattr("jaxwf.solver.planning.prove_costs", None)
    monkeypatch.setattr("jaxwf.solver.planning.prove_best_pairs", None)
    assert CliRunner().invoke(app, [command, "plant.json", "--no-prove"], catch_exceptions=False).exit_code == 0


@pytest.mark.parametrize(
    ("options", "words"), [({"prove": "yes"}, "True or False"), ({"prove": True, "crew": 2}, "single")]
)
def test_bad_requests_for_a_proof(staffed, options, words):
    with pytest.raises(jaxwf.ScenarioError, match=words):
        jaxwf.solve(staffed, **options)


@pytest.fixture(scope="module")
def cannery():
    return jaxwf.solve(jaxwf.example("cannery").replace({"productivity.count": "equivalents"}), progress=False)


def test_the_cannery_is_planned_in_single_workers(cannery):
    assert (cannery.crew, cannery.approximate, cannery.proved) == (1, False, False)
    proved = jaxwf.solve(cannery.staffed, prove=True, progress=False)
    assert abs(cannery.cost - proved.cost) <= cannery.error_estimate <= 1e-3 * cannery.cost
    assert np.isfinite(list(cannery.statistics.values())).all()
    assert sum(cannery.cost_split.values()) == pytest.approx(cannery.cost, rel=1e-4)


@pytest.mark.parametrize("staffing", [{}, {"staffing.attrition": 0.02, "costs.hire": 3000, "costs.dismiss": 7000}])
def test_a_plan_in_crews_decides_in_whole_workers_within_the_limits(cannery, staffing):
    limits = {
        "permanent": 177,
        "contracted": 23,
        "limits.overtime": 0.1,
        "limits.request": 47,
        "productivity.temporary": 1,
    }
    scenario = cannery.scenario.replace(limits | {"costs.overtime": 4000} | staffing)
    plan = jaxwf.solve(scenario, crew=10, progress=False)
    output = scenario.productivity.output
    assert (plan.permanent, plan.contracted) == (177, 23)
    decisions = [plan.decide(period, output * stock) for period in (2, 7) for stock in (-43, 0, 121, 304)]
    for decision in decisions:
        staff = 177 if decision.staff is None else decision.staff
        assert staff == 177 + decision.hire - decision.dismiss
        assert decision.permanent <= staff
        assert decision.contracted <= 23
        assert decision.request <= 47
        assert decision.overtime() <= output * (staff // 10)
        assert decision.production() == output * (decision.permanent + decision.contracted) + decision.overtime() or (
            not decision.overtime()
        )
    assert any(decision.position % 10 for decision in decisions)
    assert plan.policy["contracted"].max() == 23
    assert plan.policy["request"].max() == 47
    paths = jaxwf.simulate(plan, paths=200, periods=24)
    assert paths.mean == pytest.approx(plan.cost, rel=0.005)
    if not staffing:
        assert max(decision.overtime() for decision in decisions) == paths.paths["overtime"].max() == 17 * output


def test_decisions_from_crews_are_near_those_in_single_workers(cannery):
    rough = jaxwf.solve(cannery.staffed, crew=4, progress=False)
    for period, stock in (1, 0), (4, 150), (7, -20), (7, 130), (11, 60):
        exact, near = (plan.decide(period, stock * cannery.scenario.productivity.output) for plan in (cannery, rough))
        assert abs(near.position - exact.position) <= 3


def test_the_search_follows_a_steep_ridge():
    """From (1, 3) no neighbour is cheaper, but (2, 1) is."""
    scenario = jaxwf.Scenario.from_dict(random_tree(18) | {"permanent": None, "contracted": None})
    found, proved = (jaxwf.solve(scenario, prove=prove) for prove in (False, True))
    assert (found.permanent, found.contracted) == (proved.permanent, proved.contracted) == (2, 1)


def test_temps_that_pay_only_near_zero_stock_are_found():
    """In one regime a deep backlog is cheaper to carry than to clear, but its first units are not."""
    scenario = jaxwf.Scenario.from_dict(full_tree(49, horizon=None) | {"permanent": 0, "contracted": 0})
    found, proved = (jaxwf.solve(scenario, prove=prove) for prove in (False, True))
    assert abs(found.cost - proved.cost) <= found.error_estimate + proved.error_bound


def test_labour_that_pays_in_only_one_period_still_clears_the_backlog(staffed):
    changes = {"discount": 0.8, "permanent": 1, "contracted": 2, "demand.mean": [1.2, 1.2], "supply": {"kind": "none"}}
    plan = jaxwf.solve(staffed.replace(changes | {"costs.backorder": [0.37, 0.52], "costs.utilization": 2.24}))
    assert not plan.backlog_grows
    assert plan.statistics["production"] == pytest.approx(1.2)


def test_a_plant_that_barely_keeps_up_has_statistics(staffed):
    plan = jaxwf.solve(staffed.replace({"demand.mean": 10.8, "supply": {"kind": "none"}}), prove=False, progress=False)
    assert plan.statistics["production"] == pytest.approx(10.8, rel=1e-6)
    assert 0 < plan.statistics["backlog"] < 50


@pytest.mark.parametrize(
    "changes", [{"discount": 0.9}, {"discount": 1, "horizon": 30}, {"discount": 0.9, "permanent": 7}]
)
def test_a_fine_far_below_the_first_grid_is_charged(staffed, changes):
    fine = {"stock": [-71, -70, -69, 0], "cost": [1e4, 1e4, 0, 0]}
    plant = {"permanent": 3, "contracted": 0, "demand.mean": 6.5, "supply": {"kind": "none"}, "costs.backorder": 1}
    scenario = staffed.replace(plant | {"stock_cost": fine} | changes)
    true = jaxwf.solve(scenario, prove=True, progress=False).cost
    found = jaxwf.solve(scenario, prove=False, progress=False)
    assert abs(found.cost - true) <= found.error_estimate + 1e-6 * true <= 1e-4 * true


def test_an_answer_without_a_proof_keeps_within_the_bounds_that_were_reached():
    pair = np.zeros(3, int)
    found = Solution.unsolved(pair, pair)._replace(cost=np.array([5.0, 11, 30]), error=np.full(3, 0.1))
    failed = found._replace(low=np.full(3, 10.0), high=np.full(3, 14.0))
    kept = planning._within_bounds(found, failed)
    assert kept.cost.tolist() == [10, 11, 14]
    assert kept.error.tolist() == [4, 0.1, 4]


def test_the_search_finds_the_valley_of_the_best_lot_size(seasonal):
    plant = {"demand": {"kind": "normal", "mean": 24, "cov": 0.1}, "supply": {"kind": "none"}, "costs.backorder": 20}
    scenario = seasonal.replace(plant | {"costs.setup": 144, "costs.reservation": 0.4, "costs.utilization": 1.5})
    found, proved = (jaxwf.solve(scenario, prove=prove, progress=False) for prove in (False, True))
    assert (found.permanent, found.contracted) == (proved.permanent, proved.contracted)


def test_the_search_finds_a_pair_that_one_target_overprices(seasonal):
    costs = {"permanent": 1, "reservation": 0.22, "utilization": 1.17, "temporary": 2.16}
    costs |= {"holding": 0.25, "backorder": 2.75, "setup": 3, "request": 5}
    plant = {"demand": {"kind": "constant", "mean": [8, 8, 16, 7]}, "supply": {"kind": "deterministic"}}
    scenario = seasonal.replace(plant | {"discount": 0.9985, "costs": costs})
    found = jaxwf.solve(scenario, prove=False, progress=False)
    assert (found.permanent, found.contracted) == (10, 0)


@pytest.mark.parametrize("crew", [2, 4, 5])
@pytest.mark.parametrize(
    "demand", [{"kind": "constant", "mean": 97}, {"kind": "pmf", "pmf": [0] * 61 + [0.5] + [0] * 57 + [0.5]}]
)
def test_the_estimate_in_crews_covers_a_demand_with_spikes(seasonal, demand, crew):
    scenario = seasonal.replace(
        {"demand": demand, "supply": {"kind": "deterministic"}, "permanent": 97, "contracted": 0}
    )
    rough, true = jaxwf.solve(scenario, crew=crew), jaxwf.solve(scenario)
    assert abs(rough.cost - true.cost) <= rough.error_estimate <= 0.1 * true.cost


def test_the_estimate_of_a_large_plant_covers_the_requests_that_it_skips(seasonal):
    erratic = {"demand": {"kind": "gamma", "mean": [400, 520], "cov": 0.25}, "supply": {"kind": "normal", "cov": 0.3}}
    plan = jaxwf.solve(seasonal.replace(erratic | {"permanent": 10, "contracted": 0}), progress=False)
    finer = plan.solution.grid[0]._replace(fineness=24)
    lower = iterate(plan.problem, finer, None, goal_of(plan.problem, 1e-7), Options()).cost[0]
    assert 3e-5 * lower < plan.cost - lower < plan.error_estimate
