"""Each inequality between pairs, and the search against exhaustion, with features mixed and wages in every order."""

import itertools

import numpy as np
import pytest
from oracle import Oracle
from scenarios import full_tree

import jaxwf
from jaxwf.solver import Options, Problem, Status, proving, solve
from jaxwf.solver.prove import pairs
from jaxwf.solver.prove.prices import Lattice

WAGES = list(itertools.permutations([1.0, 2.0, 3.5, 6.0]))
SHAPE = 7, 8  # of the pairs that are solved one by one
SLACK = 3e-6


def mixed_tree(seed):
    """Every order of the four wages comes up, mostly with absences. Every fourth has regimes."""
    tree = full_tree(4 * seed + (seed % 4 == 0), horizon=[2, 3, None][seed % 3], discount=0.9)
    permanent, utilization, temporary, overtime = WAGES[seed % len(WAGES)]
    tree["costs"] |= {"permanent": permanent, "utilization": utilization, "temporary": temporary, "overtime": overtime}
    tree["costs"] |= {"reservation": [0.05, 0.3][seed % 2], "backorder": 25}
    tree["limits"] |= {"overtime": [0, 0.4, 1][seed // 3 % 3]}
    tree["attendance"] = {"permanent": [1, 0.7][seed // 2 % 2], "contracted": [0.4, 0.8, 0.8, 1][seed // 4 % 4]}
    if "end" in tree:
        tree["end"]["salvage"] = 0.5
    return tree | {"permanent": 0, "contracted": 0}


def operating_costs(tree, standing_for=lambda problem: problem):
    """[U, V]. Each is solved at its own pair, which needs none of the inequalities."""
    permanent, contracted = np.indices(SHAPE).reshape(2, -1)
    given = {"permanent": permanent, "contracted": contracted}
    problem = standing_for(Problem.of(jaxwf.Scenario.from_dict(tree), given))
    found = solve(problem, Options(prove=False))
    assert found.ok.all()
    return (found.cost - problem.wages).reshape(SHAPE)


def assert_at_least(larger, smaller):
    assert (larger >= smaller - SLACK * (abs(smaller) + 100)).all()


@pytest.fixture(scope="module", params=range(24))
def mixed(request):
    tree = mixed_tree(request.param)
    return tree, operating_costs(tree)


def test_one_more_permanent_worker_may_stay_idle(mixed):
    _, true = mixed
    assert_at_least(true[:-1], true[1:])


def test_the_plant_that_stands_for_fewer(mixed):
    tree, true = mixed
    relaxed = operating_costs(tree, pairs.standing_for_fewer)
    for u, v in np.ndindex(SHAPE):
        assert_at_least(true[: u + 1, : v + 1], relaxed[u, v])


def test_temps_in_place_of_further_workers(mixed):
    tree, true = mixed
    relaxed = operating_costs(tree, pairs.standing_for_fewer)
    plant = Problem.of(jaxwf.Scenario.from_dict(tree | {"permanent": None, "contracted": None}))
    for u, v in (0, 0), (1, 3), (3, 1):
        box = pairs.Box(plant, (SHAPE[0] + 1, SHAPE[1] + 1))
        box.record((np.array([0]), np.array([u]), np.array([v])), relaxed[u, v], for_fewer=True)
        assert_at_least(relaxed, box.operating[0, :-1, :-1])
        assert_at_least(true, box.operating[0, :-1, :-1])


def test_the_plant_that_stands_for_more(mixed):
    tree, true = mixed
    relaxed = operating_costs(tree, pairs.standing_for_more)
    for u, v in np.ndindex(SHAPE):
        assert_at_least(true[: u + 1, v:], relaxed[u, v])


def test_the_plant_that_stands_for_all(mixed):
    tree, true = mixed
    found = solve(pairs.standing_for_all(Problem.of(jaxwf.Scenario.from_dict(tree))), Options(prove=False))
    assert found.status[0] in (Status.OK, Status.ENDLESS_SALVAGE)
    assert_at_least(true, np.nan_to_num(found.cost, nan=-1e9))


def test_the_search_is_exhaustive(mixed):
    tree, _ = mixed
    scenario = jaxwf.Scenario.from_dict(tree | {"permanent": None, "contracted": None})
    plan, found = (jaxwf.solve(scenario, prove=prove, progress=False) for prove in (True, False))
    axes = {"permanent": range(plan.permanent + 7), "contracted": range(plan.contracted + 9)}
    every = jaxwf.sweep(scenario, axes, prove=False, progress=False)["cost"]
    assert abs(plan.cost - every.min()) <= plan.error_bound + 1e-7 * abs(plan.cost)
    assert abs(found.cost - plan.cost) <= found.error_estimate + plan.error_bound


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6, 7])
def test_planes_under_a_salvage(seed):
    tree = mixed_tree(seed) | {"end": {"stock": 2, "short": 4, "salvage": 7}}
    tree["limits"] |= {"request": 4}
    tree["costs"] |= {"permanent": 16, "reservation": 8}
    plant = Problem.of(jaxwf.Scenario.from_dict(tree | {"permanent": None, "contracted": None}))
    permanent, contracted = np.indices(SHAPE)
    for origin, (by_permanent, by_contracted) in pairs.salvage_planes(plant):
        assert np.isfinite(origin).all()
        assert_at_least(operating_costs(tree), origin - by_permanent * permanent - by_contracted * contracted)


def test_absent_contracted_workers_who_are_dearer_than_temps(seasonal):
    changes = {"discount": 1, "horizon": 1, "permanent": 0, "demand": {"kind": "poisson", "mean": 5}}
    changes |= {"supply": {"kind": "binomial", "p": 0.8}, "limits.request": 3, "attendance.contracted": 0.6}
    scenario = seasonal.replace(changes | {"costs.reservation": 0.05, "costs.utilization": 6, "costs.temporary": 2})
    costs = [Oracle(scenario.to_dict() | {"contracted": v, "initial_inventory": 0}).value() for v in range(16)]
    plan = jaxwf.solve(scenario)
    assert plan.contracted == np.argmin(costs)
    assert abs(plan.cost - min(costs)) <= plan.error_bound + 1e-11


def test_the_proof_finds_a_pair_that_the_finder_missed(seasonal, plan, monkeypatch):
    def stuck(problem, start, *_, **__):
        return start._replace(permanent=np.full(1, 2), contracted=np.full(1, 9))

    monkeypatch.setattr("jaxwf.solver.find.search.explore", stuck)
    monkeypatch.setattr("jaxwf.solver.find.search.improve", stuck)
    proved = jaxwf.solve(seasonal)
    assert (proved.permanent, proved.contracted) == (plan.permanent, plan.contracted)


def test_crossed_bounds_at_one_pair_raise(staffed, monkeypatch):
    lower_model = proving.lower_model
    monkeypatch.setattr(
        proving, "lower_model", lambda own, *rest: lower_model(own.changed({"costs.permanent": 2.6}), *rest)
    )
    with pytest.raises(ArithmeticError, match="upper bound is below the lower"):
        jaxwf.solve(staffed.replace({"horizon": 3}))


def test_crossed_bounds_between_pairs_raise(seasonal, monkeypatch):
    monkeypatch.setattr(pairs, "standing_for_fewer", lambda own: own.changed({"costs.holding": 3}))
    with pytest.raises(ArithmeticError, match="upper bound is below the lower"):
        jaxwf.solve(seasonal.replace({"horizon": 3}))


@pytest.mark.parametrize("seed", range(8))
def test_the_cost_between_prices_is_no_less_than_their_mean(seed):
    random = np.random.default_rng(seed)
    paths = random.choice(["backorder", "temporary", "utilization", "holding", "overtime"], 1 + seed % 3, replace=False)
    given = {f"costs.{name}": random.uniform(1, 8, 24) for name in paths} | {"permanent": random.integers(1, 3, 24)}
    problem = Problem.of(jaxwf.Scenario.from_dict(mixed_tree(seed) | {"contracted": 2}), given)
    lattice = Lattice.of(problem, points=2 + seed % 2)
    assert (lattice.weights >= 0).all()
    np.testing.assert_allclose(lattice.weights.sum(0), 1)
    np.testing.assert_allclose((lattice.anchors.table[..., lattice.corners] * lattice.weights).sum(-2), problem.table)
    at_anchors, own = (solve(part, Options()).cost - part.wages for part in (lattice.anchors, problem))
    between = lattice.between(at_anchors[:, None, None])[:, 0, 0]
    assert_at_least(own, between)
    assert_at_least(between + abs(between) / 2, own)
