"""The solver against the grid-free recursion."""

import itertools

import numpy as np
import pytest
from oracle import Oracle
from scenarios import full_tree, random_tree, with_levers, with_stock_cost

import jaxwf


def assert_holds(plan, true, slack=1e-11):
    assert abs(plan.cost - true) <= plan.error_bound + slack * abs(true)
    assert plan.error_bound <= 1e-6 * abs(plan.cost)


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


@pytest.mark.parametrize("seed", range(40))
def test_levers_regimes_and_staffing_over_a_horizon(seed):
    tree = full_tree(seed)
    tree["horizon"] = min(tree["horizon"], 2 if "staffing" in tree else 4)
    plan = jaxwf.solve(jaxwf.Scenario.from_dict(tree), progress=False)
    assert_holds(plan, Oracle(tree).value())
    assert sum(plan.cost_split.values()) == pytest.approx(plan.cost, rel=2e-6)


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 8, 9, 13, 17])
def test_levers_and_regimes_for_ever(seed):
    tree = full_tree(seed, discount=0.3, horizon=None)
    assert_holds(
        jaxwf.solve(jaxwf.Scenario.from_dict(tree), progress=False), Oracle(tree, horizon=15).value(), slack=3e-7
    )


@pytest.mark.parametrize("seed", range(24))
def test_a_stock_cost_over_a_horizon(seed):
    tree = with_stock_cost(full_tree(seed), seed)
    tree["horizon"] = min(tree["horizon"], 2 if "staffing" in tree else 4)
    plan = jaxwf.solve(jaxwf.Scenario.from_dict(tree), progress=False)
    assert_holds(plan, Oracle(tree).value())
    assert sum(plan.cost_split.values()) == pytest.approx(plan.cost, rel=2e-6)


@pytest.mark.parametrize("seed", [0, 4, 5, 8, 9])
def test_a_stock_cost_for_ever(seed):
    tree = with_stock_cost(full_tree(seed, discount=0.3, horizon=None), seed)
    plan = jaxwf.solve(jaxwf.Scenario.from_dict(tree), progress=False)
    assert_holds(plan, Oracle(tree, horizon=15).value(), slack=3e-7)


@pytest.mark.parametrize("seed", [2, 7, 11, 14])
def test_tables_with_memory(seed):
    tree = full_tree(seed, horizon=2, initial_inventory=0)
    plan, oracle = jaxwf.solve(jaxwf.Scenario.from_dict(tree), progress=False), Oracle(tree)
    names = tree["regimes"]["names"] if "regimes" in tree else [None]
    for (regime, name), stock, staff in itertools.product(enumerate(names), (0, 3), (0, 2)):
        state = {"period": 1, "stock": stock, "staff": staff} | ({"regime": name} if name else {})
        assert plan.value.sel(state) == pytest.approx(oracle.f(0, stock, regime, staff), rel=1e-6)
        decision = plan.decide(1, stock, name, staff)
        assert decision.staff == np.argmin(oracle.by_new_staff(0, stock, regime, staff))
        true = oracle.h(0, stock, regime, decision.staff)
        assert decision.position == np.flatnonzero(true <= true.min() + 1e-9 * plan.cost)[0]
        assert plan.policy.sel(state)["position"] == decision.position
        ours = plan.decision_cost(1, stock).sel({key: state[key] for key in state.keys() & {"regime"}})
        assert ours.sel(staff=decision.staff).min() == pytest.approx(true.min(), rel=1e-6)


@pytest.mark.parametrize("seed", [200, 203, 204, 206, 209, 211])
def test_search_is_exhaustive_with_levers(seed):
    """Overtime that costs next to nothing, and a salvage that leaves the relaxed plants without an optimum."""
    tree = with_levers(random_tree(seed, extensions=seed % 3 > 0, bounded=True) | {"horizon": 2}, seed)
    tree["costs"] |= {"permanent": 4.2, "reservation": 1.1, "utilization": 2, "holding": 0.3, "overtime": 0.1}
    tree["limits"] |= {"overtime": 0.5, "request": 3}
    tree["end"] = {"stock": 2, "short": 6, "salvage": 2.5 * (seed % 2)}
    costs = {(u, v): Oracle(tree | {"permanent": u, "contracted": v}).value() for u in range(9) for v in range(9 - u)}
    plan = jaxwf.solve(jaxwf.Scenario.from_dict(tree | {"permanent": None, "contracted": None}), progress=False)
    assert (plan.permanent, plan.contracted) == min(costs, key=lambda pair: (round(costs[pair], 9), pair))
    assert_holds(plan, min(costs.values()))


@pytest.mark.parametrize("seed", [2, 3])
def test_the_best_starting_staff_and_contract(seed):
    tree = full_tree(seed + 12, horizon=2, initial_inventory=0)
    tree["costs"] |= {"reservation": 0.4}
    oracles = [Oracle(tree | {"contracted": v}) for v in range(5)]
    costs = {(u, v): own.kept(0, 0, own.first, u) for v, own in enumerate(oracles) for u in range(10)}
    plan = jaxwf.solve(jaxwf.Scenario.from_dict(tree | {"permanent": None, "contracted": None}), progress=False)
    assert (plan.permanent, plan.contracted) == min(costs, key=lambda pair: (round(costs[pair], 9), pair))
    assert_holds(plan, min(costs.values()))
