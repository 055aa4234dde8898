"""Each inequality between pairs, and the search against exhaustion, with features mixed and wages in every order."""

import itertools

import numpy as np
import pytest
from oracle import Oracle
from scenarios import full_tree, with_events

import jaxwf
from jaxwf.engine.bounds import pairs
from jaxwf.engine.bounds.pairs import Box
from jaxwf.engine.bounds.prices import weights_between
from jaxwf.engine.methods.search import PairSearch
from jaxwf.solver import Options, Problem, proving, searching, solve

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


def at_pairs(tree):
    permanent, contracted = np.indices(SHAPE).reshape(2, -1)
    return Problem.of(jaxwf.Scenario.from_dict(tree), {"permanent": permanent, "contracted": contracted})


def operating_costs(problem):
    """Each is solved at its own pair, which needs none of the inequalities. One without an optimum has no bound."""
    found = solve(problem, Options(prove=False))
    return np.nan_to_num(found.cost - problem.wages, nan=-1e9)


def assert_at_least(larger, smaller):
    assert (larger >= smaller - SLACK * (abs(smaller) + 100)).all()


@pytest.fixture(scope="module", params=range(24))
def mixed(request):
    tree = mixed_tree(request.param)
    true = operating_costs(at_pairs(tree)).reshape(SHAPE)
    assert (true > -1e9).all()
    return tree, true


def assert_carried_bounds_hold(tree, true, screened):
    """From every cell of a box within the pairs that were solved, so that its outer cells hold several."""
    box = Box(SHAPE[0] - 2, SHAPE[1] - 2)
    plant = at_pairs(tree).take(box.cells)
    screened = pairs.may_be_screened(plant) & screened
    bounds = operating_costs(box.stand_in(plant, box.cells, screened))
    carried = box.carried(plant, box.cells, screened, bounds).reshape(-1, *box)
    assert_at_least(true, np.pad(carried.max(0), [(0, 2), (0, 2)], mode="edge"))
    assert ((carried > -1e20).sum((1, 2)) > 1).mean() > 0.8


@pytest.mark.parametrize("screened", [False, True])
def test_a_stand_in_bounds_every_plant_that_it_can_copy(mixed, screened):
    assert_carried_bounds_hold(*mixed, screened)


@pytest.mark.parametrize("screened", [False, True])
@pytest.mark.parametrize("seed", range(24))
def test_one_kind_of_worker_stands_in_for_the_other_if_it_always_comes(seed, screened):
    tree = mixed_tree(seed) | {"attendance": {"permanent": [1, 1, 0.7][seed % 3]}}
    if seed % 2:
        tree["limits"] = {"overtime": 0}
    assert_carried_bounds_hold(tree, operating_costs(at_pairs(tree)).reshape(SHAPE), screened)


@pytest.mark.parametrize("screened", [False, True])
@pytest.mark.parametrize("seed", range(14))
def test_a_stand_in_bounds_with_other_events_and_a_line(seed, screened):
    tree = with_events(mixed_tree(seed), seed)
    if seed % 2:
        tree |= {"attendance": {}, "limits": tree["limits"] | {"overtime": 0}}
    assert_carried_bounds_hold(tree, operating_costs(at_pairs(tree)).reshape(SHAPE), screened)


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
    for origin, (by_permanent, by_contracted) in pairs.salvage_planes(plant, plant.searched):
        assert np.isfinite(origin).all()
        assert_at_least(
            operating_costs(at_pairs(tree)).reshape(SHAPE),
            origin - by_permanent * permanent - by_contracted * contracted,
        )


def test_absent_contracted_workers_who_are_dearer_than_temps(seasonal):
    changes = {"discount": 1, "horizon": 1, "permanent": 0, "demand": {"kind": "poisson", "mean": 5}}
    changes |= {"supply": {"kind": "binomial", "p": 0.8}, "limits.request": 3, "attendance.contracted": 0.6}
    scenario = seasonal.replace(changes | {"costs.reservation": 0.05, "costs.utilization": 6, "costs.temporary": 2})
    costs = [Oracle(scenario.to_dict() | {"contracted": v, "initial_inventory": 0}).value() for v in range(16)]
    plan = jaxwf.solve(scenario)
    assert plan.contracted == np.argmin(costs)
    assert abs(plan.cost - min(costs)) <= plan.error_bound + 1e-11


@pytest.mark.parametrize("probes", [1, 5])
def test_the_search_ends_at_the_best_pair_from_a_poor_start_in_a_small_box(seasonal, plan, monkeypatch, probes):
    monkeypatch.setattr(searching, "_first_box", lambda *_: Box(3, 2))
    monkeypatch.setattr(searching, "MOST_PROBES", probes)
    proved = jaxwf.solve(seasonal, progress=False)
    assert (proved.permanent, proved.contracted) == (plan.permanent, plan.contracted)
    assert abs(proved.cost - plan.cost) <= proved.error_bound + plan.error_bound


def test_crossed_bounds_at_one_pair_raise(staffed, monkeypatch):
    lower_model = proving.lower_model

    def dearer(laws, tables, plant, wages):
        return lower_model(laws, tables, plant.changed({"costs.permanent": 2.6}), wages)

    monkeypatch.setattr(proving, "lower_model", dearer)
    with pytest.raises(ArithmeticError, match="upper bound is below the lower"):
        jaxwf.solve(staffed.replace({"horizon": 3}))


def test_crossed_bounds_between_pairs_raise(seasonal, monkeypatch):
    carried = Box.carried
    monkeypatch.setattr(Box, "carried", lambda *arguments: carried(*arguments) + 1)
    with pytest.raises(ArithmeticError, match="upper bound is below the lower"):
        jaxwf.solve(seasonal.replace({"horizon": 3}))


@pytest.mark.parametrize("seed", range(6))
def test_inherited_bounds_hold_and_give_what_a_search_from_nothing_gives(seed, monkeypatch):
    """One lane takes all the scenarios, whose prices rise and fall."""
    random = np.random.default_rng(seed)
    paths = random.choice(["backorder", "temporary", "utilization", "holding", "permanent"], 2, replace=False)
    given = {f"costs.{name}": random.uniform(2, 5, 4) for name in paths}
    tree = mixed_tree(seed) | {"permanent": None, "contracted": None}
    if "end" in tree:
        tree["end"]["salvage"] = 0
    problem = Problem.of(jaxwf.Scenario.from_dict(tree), given)
    alone = [solve(problem.take([row]), Options()) for row in range(len(problem))]
    gains, inherit = [], PairSearch.inherit

    def noted(self, fresh, last):
        state = inherit(self, fresh, last)
        gains.append((state.operating > fresh.operating).any())
        return state

    monkeypatch.setattr(PairSearch, "inherit", noted)
    together = solve(problem, Options(batch_size=1))
    assert any(gains)
    for row, one in enumerate(alone):
        assert together.pair[:, row].tolist() == one.pair[:, 0].tolist()
        assert abs(together.cost[row] - one.cost[0]) <= together.error[row] + one.error[0]


@pytest.mark.parametrize("seed", range(8))
def test_bounds_at_other_prices_hold_at_these(seed):
    """The third scenario lies between the first two, and the others lie anywhere."""
    random = np.random.default_rng(seed)
    paths = random.choice(["backorder", "temporary", "utilization", "holding", "overtime"], 1 + seed % 3, replace=False)
    given = {f"costs.{name}": random.uniform(1, 8, 12) for name in paths}
    for prices in given.values():
        prices[2] = 0.3 * prices[0] + 0.7 * prices[1]
    tree = mixed_tree(seed) | {"permanent": 1, "contracted": 2}
    if "end" in tree:
        tree["end"]["salvage"] = 0
    problem = Problem.of(jaxwf.Scenario.from_dict(tree), given)
    prices, true = problem.without_wages().prices.reshape(-1, 12), operating_costs(problem)
    first, second = weights_between(prices, prices[:, :1], prices[:, 1:2])
    assert_at_least(true, first[0] * true[0] + second[0] * true[1])
    assert (first[0, 2], second[0, 2]) == pytest.approx((0.3, 0.7))
