"""The solver against the grid-free recursion."""

import itertools

import numpy as np
import pytest
from oracle import Oracle
from scenarios import random_tree

import jaxwf


def assert_holds(plan, true, slack=1e-11):
    assert abs(plan.cost - true) <= plan.error_bound + slack * true
    assert plan.error_bound <= 1e-6 * plan.cost


@pytest.mark.parametrize("extensions", [False, True])
@pytest.mark.parametrize("seed", range(33))
def test_cost_over_a_horizon(seed, extensions):
    tree = random_tree(seed + 66 * extensions, extensions)
    assert_holds(jaxwf.solve(jaxwf.Scenario.from_dict(tree)), Oracle(tree).value())


@pytest.mark.parametrize("seed", range(14))
def test_discounted_cost_for_ever(seed):
    tree = random_tree(seed, extensions=seed > 3, bounded=True) | {"discount": 0.4, "horizon": None}
    assert_holds(jaxwf.solve(jaxwf.Scenario.from_dict(tree)), Oracle(tree, horizon=24).value(), slack=3e-8)


@pytest.mark.parametrize("seed", [0, 3, 4, 5, 8, 9])
def test_cost_per_period_is_the_growth_of_the_total(seed):
    tree = random_tree(seed, extensions=seed > 3, bounded=True) | {"discount": 1, "horizon": None, "permanent": 2}
    tree["demand"] = {"kind": "pmf", "pmf": [[0.3, 0.3, 0.4], [0.2, 0.5, 0.3]]}
    growth = (Oracle(tree, horizon=44).value() - Oracle(tree, horizon=40).value()) / 4
    assert_holds(jaxwf.solve(jaxwf.Scenario.from_dict(tree)), growth, slack=1e-5)


@pytest.mark.parametrize("seed", range(100, 112))
def test_tables(seed):
    tree = random_tree(seed, extensions=seed % 3 > 0) | {"horizon": 3}
    plan, oracle = jaxwf.solve(jaxwf.Scenario.from_dict(tree)), Oracle(tree)
    for period, stock in itertools.product((1, 3), (0, 3) if "shortage" in tree else (-5, 0, 3)):
        true, ours = oracle.h(period - 1, stock), plan.decision_cost(period, stock).sel(position=slice(0, 30))
        assert plan.value.sel(period=period, stock=stock) == pytest.approx(oracle.f(period - 1, stock), rel=1e-6)
        np.testing.assert_allclose(ours, true[ours["position"]], rtol=1e-6, atol=1e-6)
        assert plan.decide(period, stock).position == np.flatnonzero(true <= true.min() + 1e-9 * plan.cost / 3)[0]
    assert sum(plan.cost_split.values()) == pytest.approx(plan.cost, rel=1e-6)


@pytest.mark.parametrize("seed", range(200, 212))
def test_search_is_exhaustive(seed):
    tree = random_tree(seed, extensions=seed % 3 > 0, bounded=True) | {"horizon": 2}
    tree["costs"] |= {"permanent": 1.1, "reservation": 0.3}
    costs = {(u, v): Oracle(tree | {"permanent": u, "contracted": v}).value() for u in range(12) for v in range(12 - u)}
    plan = jaxwf.solve(jaxwf.Scenario.from_dict(tree | {"permanent": None, "contracted": None}))
    assert (plan.permanent, plan.contracted) == min(costs, key=lambda pair: (round(costs[pair], 9), pair))
    assert_holds(plan, min(costs.values()))
