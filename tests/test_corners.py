"""Zeros, ties, endless backlog, and scenarios with no answer. Expected values are worked out by hand."""

import numpy as np
import pytest

import jaxwf

NONE, SURE = {"kind": "none"}, {"kind": "deterministic"}


@pytest.fixture(scope="module")
def small(seasonal):
    return seasonal.replace({"demand": {"kind": "poisson", "mean": [2, 2]}})


def solved(scenario, changes, cost):
    plan = jaxwf.solve(scenario.replace(changes))
    assert abs(plan.cost - cost) <= plan.error_bound + 1e-12 * cost
    assert plan.error_bound <= 1e-6 * cost
    return plan


def constant(mean):
    return {"kind": "constant", "mean": [mean, mean]}


@pytest.mark.parametrize("criterion", [{}, {"discount": 1}, {"horizon": 5}])
def test_no_demand_needs_nobody(small, criterion):
    plan = solved(small, criterion | {"demand.mean": [0, 0]}, 0)
    assert (plan.permanent, plan.contracted, plan.statistics["production"]) == (0, 0, 0)


@pytest.mark.parametrize(("discount", "cost"), [(0.99, 500), (0.9999, 50_000), (1, 5)])
def test_stock_that_never_sells(small, discount, cost):
    assert solved(small, {"demand.mean": [0, 0], "initial_inventory": 5, "discount": discount}, cost).statistics[
        "on_hand"
    ] == pytest.approx(5)


@pytest.mark.parametrize("discount", [0.99, 1])
def test_no_costs_at_all(small, discount):
    plan = solved(small, {"costs": dict.fromkeys(small.costs.to_dict(), 0), "discount": discount}, 0)
    assert (plan.permanent, plan.contracted, plan.decide(1, 0).position) == (0, 0, 0)


def test_free_shortage_needs_nobody(small):
    assert solved(small, {"costs.backorder": 0, "discount": 1}, 0).permanent == 0


def test_ties_go_to_fewer_permanent_workers(small):
    plan = jaxwf.solve(small.replace({"costs.reservation": 2.5, "costs.utilization": 0}))
    assert plan.permanent == 0 < plan.contracted
    swapped = jaxwf.solve(plan.scenario.replace({"permanent": plan.contracted, "contracted": 0}))
    assert swapped.cost == pytest.approx(plan.cost, rel=2e-6)


@pytest.mark.parametrize("discount", [0.99, 0.9999, 1 - 1e-9])
def test_backlog_that_grows_for_ever(small, discount):
    changes = {"supply": NONE, "permanent": 0, "contracted": 0, "discount": discount}
    plan = solved(small, changes, 50 * 2 / (1 - discount) ** 2)
    assert plan.backlog_grows
    assert plan.to_dict()["statistics"]["backlog"] is None
    assert plan.cost_split["backorder"] == pytest.approx(plan.cost, rel=1e-6)


def test_backlog_that_is_not_worth_clearing(small):
    plan = solved(small, {"costs.backorder": 0.01}, 0.01 * 2 / 0.01**2)
    assert (plan.permanent, plan.contracted, plan.backlog_grows) == (0, 0, True)


@pytest.mark.parametrize(("stock", "cost"), [(0, 7.5), (4, 7.5), (-2, 107.5)])
def test_capacity_that_just_meets_a_constant_demand(small, stock, cost):
    changes = {"demand": constant(3), "supply": NONE, "discount": 1, "permanent": 3, "contracted": 0}
    solved(small, changes | {"initial_inventory": stock}, cost)


@pytest.mark.parametrize("backorder", [50, 0.1])
def test_periodic_cycles(small, backorder):
    """A lot covers some periods that are owed and some that are held."""
    lots = [
        (12 + backorder * owed * (owed + 1) + held * (held + 1)) / (owed + held + 1)
        for owed in range(30)
        for held in range(9)
    ]
    changes = {"demand": constant(2), "supply": SURE, "discount": 1, "permanent": 0, "contracted": 0}
    plan = solved(small, changes | {"costs.setup": 12, "costs.temporary": 0, "costs.backorder": backorder}, min(lots))
    assert sum(plan.cost_split.values()) == pytest.approx(plan.cost)


def test_free_workers_with_bounded_demand_have_an_optimum(small):
    plan = solved(small, {"demand": constant(3), "costs.permanent": 0}, 0)
    assert (plan.permanent, plan.contracted) == (3, 0)


@pytest.mark.parametrize("criterion", [{}, {"horizon": 5}])
def test_a_plan_that_costs_nothing_has_a_policy(small, criterion):
    plan = solved(small, criterion | {"demand": constant(3), "costs.permanent": 0, "permanent": 4, "contracted": 0}, 0)
    assert [plan.decide(1, stock).position for stock in (-1, 0, 3)] == [4, 3, 0]


def test_free_reservations_that_are_not_worth_calling(small):
    changes = {"costs.reservation": 0, "costs.utilization": 9, "supply": SURE}
    assert jaxwf.solve(small.replace(changes)).contracted == 0


def test_the_search_is_not_held_by_its_first_range(small):
    plan = jaxwf.solve(small.replace({"costs.reservation": 0.001, "supply": NONE, "costs.utilization": 0.5}))
    surface = plan.cost_surface(range(4), range(30))
    assert plan.contracted > 6
    assert plan.cost == pytest.approx(surface.min().item(), rel=2e-6)
    assert np.unravel_index(surface.values.argmin(), surface.shape) == (plan.permanent, plan.contracted)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"discount": 1, "supply": NONE, "permanent": 1, "contracted": 0}, "cannot keep up.*permanent"),
        ({"discount": 1, "supply": NONE, "permanent": 1, "contracted": 1}, "cannot keep up"),
        (
            {"discount": 1, "supply": NONE, "permanent": 2, "contracted": 0, "attendance.permanent": 0.9},
            "cannot keep up",
        ),
        ({"costs.permanent": 0}, "no optimum.*costs.permanent"),
        ({"costs.reservation": 0}, "no optimum.*costs.reservation"),
        (
            {"costs.temporary": 0, "supply": {"kind": "uniform"}, "permanent": 0, "contracted": 0},
            "no optimum.*costs.temporary",
        ),
        ({"initial_inventory": -(10**9)}, "too large.*initial_inventory"),
    ],
)
def test_no_answer(small, changes, words):
    with pytest.raises(jaxwf.ScenarioError, match=words):
        jaxwf.solve(small.replace(changes))
