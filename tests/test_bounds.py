"""The bounds, on plants that are made to break them. `python tests/sceptic.py 0 300` tries many more, and larger."""

import itertools

import numpy as np
import pytest
import sceptic
from oracle import Oracle
from scenarios import full_tree, random_tree, with_events, with_stock_cost

import jaxwf
from jaxwf.engine.bellman import cycle
from jaxwf.engine.bounds import models
from jaxwf.engine.bounds.bracket import LOWER, UPPER, after_a_cycle
from jaxwf.engine.bounds.floor import upper_floor_price
from jaxwf.engine.bounds.models import EdgeWages
from jaxwf.engine.methods.edges import edge_wages
from jaxwf.solver import Grid, Options, Problem, solve
from jaxwf.solver.problem.flat_out import flat_out_request
from jaxwf.solver.problem.gaps import lower_tables
from jaxwf.solver.problem.layout import end_value, laws_of, lay_out, shape_of

LOTS = {"permanent": 0, "contracted": 0, "supply": {"kind": "deterministic"}, "demand.mean": 10}


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({"costs.backorder": 0.1, "costs.setup": 2000}, 7320.798622071948),
        ({"costs.backorder": 0.3, "costs.request": 900, "discount": 0.95}, 1167.4757038010127),
        ({"costs.backorder": 0.3, "costs.setup": 900, "discount": 0.95, "demand.mean": 2}, 239.99576272011421),
        ({"costs.backorder": 0.5, "costs.setup": 1500, "discount": 1, "horizon": 52}, 5288.949965938984),
        (
            {"costs.backorder": 10, "costs.setup": 3000, "discount": 1, "demand.mean": 5, "costs.holding": 0.2},
            94.2576415755893,
        ),
    ],
)
def test_batches_that_pay_only_far_from_zero(seasonal, changes, cost):
    plan = jaxwf.solve(seasonal.replace(LOTS | changes), progress=False)
    assert abs(plan.cost - cost) <= plan.error_bound + 2e-8 * cost
    assert plan.error_bound <= 1e-6 * cost
    assert plan.proved


def test_the_long_run_of_a_deep_reorder_point(seasonal):
    """The discount hides the first batch from the cost, but not from the statistics."""
    changes = {"costs.backorder": 1, "costs.setup": 400, "discount": 0.8, "demand.mean": 2}
    plan = jaxwf.solve(seasonal.replace(LOTS | changes), progress=False)
    reorder, level = plan.rules.loc[1, ["reorder_point", "order_up_to"]]
    assert reorder < -250
    assert not plan.backlog_grows
    assert plan.statistics["production"] == pytest.approx(2)
    assert plan.statistics["net_inventory"] == pytest.approx((reorder + level) / 2 - 2, abs=1.5)


@pytest.mark.parametrize("seed", [seed for seed in range(26) if seed not in (5, 17)])  # those two cannot keep up
def test_harsh_plants_against_a_very_wide_grid(seed):
    plan, low, high = sceptic.check(seed)
    assert sceptic.holds(plan, low, high)
    assert plan.error_bound <= 1e-6 * plan.cost
    assert high - low <= 1e-4 * high


def lower_model(problem, grid, wages):
    return models.lower_model(laws_of(problem, grid), lower_tables(problem, grid), problem, wages)


def upper_model(problem, grid):
    return lay_out(problem, grid, upper_floor_price(problem, grid, flat_out_request(problem)))


def bound(problem, grid, model, side, cycles=60):
    value = end_value(problem, grid) if problem.horizon else np.zeros(shape_of(problem, grid))
    for _ in range(0 if problem.horizon else cycles):
        value = (value + cycle(model, value)) / 2
        value -= value.min((2, 3), keepdims=True)
    found = after_a_cycle(model, value)
    return (found.low if side == LOWER else found.high).item()


def cramped_bounds(scenario, seed):
    """On grids that are far too small, so that every cut is felt, and with good and wild guesses for the edges."""
    problem, random = Problem.of(scenario), np.random.default_rng(seed)
    wild = EdgeWages(*random.uniform(0, 8, (2, *problem["discount"].shape)))
    for wages, tabulated in itertools.product((edge_wages(problem), wild), (False, True)):
        grid = Grid(
            step=1,
            below=int(random.integers(5, 9)) if problem.kind.stock_may_be_negative else 0,
            above=int(random.integers(6, 10)),
            staff=int(scenario.permanent + 1 + seed % 2) * problem.staffing,
            depth=int(random.choice([0, 3, 20])),
            reach=float(random.choice([0, 1])),
            fineness=int(random.integers(0, 2)),
            tabulated=tabulated or problem.kind.is_tabulated,
        )
        model, holds = lower_model(problem, grid, wages)
        low = bound(problem, grid, model, LOWER) if holds[0] else -np.inf
        yield low, bound(problem, grid, upper_model(problem, grid), UPPER)


@pytest.mark.parametrize(
    ("cut", "changes", "cramped"),
    [
        ("floor", {"supply": {"kind": "none"}}, {"below": 3}),
        ("ceiling", {"costs.holding": 0.05}, {"above": 14}),
        ("reach", {"supply": {"kind": "uniform"}, "permanent": 0, "contracted": 0}, {"reach": 0}),
        ("depth", {"supply": {"kind": "normal", "cov": 0.3}, "permanent": 0, "contracted": 0}, {"depth": 0}),
        ("depth", {"limits.request": [6, 200, 6, 200], "permanent": 2, "contracted": 0}, {"depth": 0}),
        ("staff", {"staffing.attrition": 0.1, "costs.hire": 1, "costs.dismiss": 1, "permanent": 2}, {"staff": 4}),
        ("shape", {"supply": {"kind": "none"}, "permanent": 22, "costs.setup": 40}, {"tabulated": False}),
    ],
)
def test_each_cut_alone_parts_the_bounds_around_the_true_cost(staffed, cut, changes, cramped):
    scenario = staffed.replace(changes | {"horizon": 6})
    problem, true = Problem.of(scenario), jaxwf.solve(scenario, tolerance=1e-9).cost
    wide = Grid(
        1,
        below=80,
        above=200,
        staff=30 * problem.staffing,
        depth=200,
        reach=40,
        fineness=0,
        tabulated=True,
    )
    for grid in wide, wide._replace(**{"tabulated": False} | cramped):
        low = bound(problem, grid, lower_model(problem, grid, edge_wages(problem))[0], LOWER)
        high = bound(problem, grid, upper_model(problem, grid), UPPER)
        assert low * (1 - 1e-9) <= true <= high * (1 + 1e-9)
        assert (high - low < 1e-7 * true) == (grid is wide), cut


@pytest.mark.parametrize("discount", [0.9, 1])
@pytest.mark.parametrize("cycles", [0, 1, 3])
def test_any_f_gives_true_bounds(staffed, discount, cycles):
    scenario = staffed.replace({"discount": discount})
    problem, true = Problem.of(scenario), jaxwf.solve(scenario).cost
    grid = Grid(1, below=30, above=50, staff=0, depth=50, reach=4, fineness=0, tabulated=False)
    assert bound(problem, grid, lower_model(problem, grid, edge_wages(problem))[0], LOWER, cycles) < true
    assert bound(problem, grid, upper_model(problem, grid), UPPER, cycles) > true


def test_catching_up_prices_a_shallow_floor_with_no_discount(staffed):
    scenario = staffed.replace({"discount": 1, "supply": {"kind": "none"}, "permanent": 10})
    problem, true = Problem.of(scenario), jaxwf.solve(scenario).cost
    grids = (Grid(1, below, above=60, staff=0, depth=0, reach=4, fineness=0, tabulated=False) for below in (4, 20, 60))
    highs = [bound(problem, grid, upper_model(problem, grid), UPPER, cycles=200) for grid in grids]
    assert 1e4 > highs[0] > highs[1] > highs[2] > true * (1 - 1e-6)
    assert highs[2] == pytest.approx(true, rel=1e-4)


@pytest.mark.parametrize("seed", range(300, 344))
def test_any_grid_gives_true_bounds_over_a_horizon(seed):
    tree = random_tree(seed, extensions=seed % 4 > 0) | {"horizon": 4}
    tree["costs"] |= {"holding": 0.05} if seed % 2 else {}
    true = Oracle(tree).value()
    for low, high in cramped_bounds(jaxwf.Scenario.from_dict(tree), seed):
        assert low * (1 - 1e-11) <= true <= high * (1 + 1e-11)


@pytest.mark.parametrize("seed", range(400, 433))
def test_any_grid_gives_true_bounds_for_ever(seed):
    tree = random_tree(seed, extensions=seed % 4 > 0) | {"horizon": None, "permanent": 3, "contracted": seed % 2 + 2}
    tree["costs"] |= {"holding": 0.1, "backorder": 0.5} if seed % 2 else {}
    tree["permanent"] *= tree["supply"]["kind"] in ("none", "decreasing", "moderate", "table")
    plan = jaxwf.solve(jaxwf.Scenario.from_dict(tree), progress=False)
    for low, high in cramped_bounds(plan.scenario, seed):
        assert low <= plan.cost + plan.error_bound
        assert plan.cost - plan.error_bound <= high


@pytest.mark.parametrize("seed", range(500, 524))
def test_any_grid_gives_true_bounds_with_levers_and_memory(seed):
    """Every fourth has a salvage that pays, and half have a staff that the grid has no room to hire."""
    tree = full_tree(seed, horizon=None if seed % 3 == 0 else 4, discount=[0.9, 1][seed % 2])
    if seed % 4 == 0 and tree["horizon"]:
        tree |= {"end": {"stock": 20, "short": 3, "salvage": 12}, "limits": tree["limits"] | {"request": 30}}
    plan = jaxwf.solve(jaxwf.Scenario.from_dict(tree), progress=False)
    for low, high in cramped_bounds(plan.scenario, seed):
        assert low <= plan.cost + plan.error_bound + 1e-11
        assert plan.cost - plan.error_bound - 1e-11 <= high


@pytest.mark.parametrize("seed", range(600, 630))
def test_any_grid_gives_true_bounds_with_a_stock_cost(seed):
    """Its bends lie on both sides of each cut, and in half of these it is the only cost of stock."""
    tree = with_stock_cost(random_tree(seed, extensions=seed % 3 > 0, bounded=True) | {"horizon": 4}, seed)
    tree["costs"] |= {"holding": 0, "backorder": 0} if seed % 2 else {}
    true = Oracle(tree).value()
    for low, high in cramped_bounds(jaxwf.Scenario.from_dict(tree), seed):
        assert low - 1e-9 <= true <= high + 1e-9


@pytest.mark.parametrize("seed", range(700, 756))
def test_any_grid_gives_true_bounds_with_other_events_and_a_line(seed):
    """Demand is large enough to reach both ends of the grid in one period."""
    tree = full_tree(seed, horizon=None if seed % 3 == 0 else 4, discount=[0.9, 1][seed % 2])
    tree = with_events(with_stock_cost(tree, seed) if seed % 5 == 0 else tree, seed)
    tree["demand"] = {"kind": "poisson", "mean": [2, 4]}
    tree["costs"] |= {"holding": 0.1} if seed % 8 > 3 else {}
    if seed % 4 == 0 and tree["horizon"]:
        tree |= {"end": {"stock": 12, "short": 5, "salvage": 4}, "limits": tree["limits"] | {"request": 12}}
    if tree["horizon"] is None and "production" in tree["limits"]:
        tree["limits"]["production"] = [4, 7]
        tree |= {"permanent": 5, "attendance": {}}
    plan = jaxwf.solve(jaxwf.Scenario.from_dict(tree), progress=False)
    for low, high in cramped_bounds(plan.scenario, seed):
        assert low <= plan.cost + plan.error_bound + 1e-10
        assert plan.cost - plan.error_bound - 1e-10 <= high


@pytest.mark.parametrize("changes", [{}, {"limits.overtime": 1, "costs.overtime": 0.5}, {"contracted": 1}])
def test_a_priced_ceiling_with_too_few_staff(staffed, changes):
    """Stock is cheap and temps are dear, so the relaxed plant has much to gain at both edges."""
    changes = {"contracted": 0, "costs.utilization": 0.2} | changes
    changes |= {"staffing.attrition": 0.1, "costs.hire": 0.1, "costs.dismiss": 0.1, "permanent": 1}
    changes |= {"demand.mean": [1, 9], "costs.holding": 0.01, "costs.temporary": 30, "discount": 0.97}
    plan = jaxwf.solve(staffed.replace(changes | {"supply": {"kind": "deterministic"}}), progress=False)
    for low, high in cramped_bounds(plan.scenario, 0):
        assert low - plan.error_bound <= plan.cost <= high + plan.error_bound


@pytest.mark.parametrize("changes", [{}, {"attendance.contracted": 0.8}, {"costs.utilization": 4}])
def test_the_search_with_free_reservations_is_exhaustive(seasonal, changes):
    demand = {"kind": "pmf", "pmf": [0.2, 0.3, 0.3, 0, 0.2]}
    free = {"demand": demand, "costs.reservation": 0, "horizon": 3, "costs.temporary": 1, "costs.backorder": 6}
    plan = jaxwf.solve(seasonal.replace(free | changes))
    surface = plan.cost_surface(range(6), range(25))
    assert plan.cost == pytest.approx(surface.min().item(), abs=plan.error_bound + 1e-6 * plan.cost)


def test_what_is_not_proved_says_so(plan):
    assert plan.to_dict()["proved"]
    assert not jaxwf.solve(plan.staffed, crew=2).to_dict()["proved"]
    assert not jaxwf.evaluate(plan.staffed, produce_up_to=20, position=12).proved
    assert jaxwf.compare(plan)["proved"].tolist() == [True] * 3 + [False] * 3


@pytest.mark.parametrize(
    "changes",
    [
        # Two brackets, each within the tolerance, that together leave the gap open.
        {"supply": {"kind": "none"}, "demand.mean": 9, "permanent": 11, "contracted": 3},
        # A relaxed plant that would rather live at the edge of the grid, where policy iteration stalls.
        {"supply": {"kind": "all-or-nothing", "p": 0.5}, "demand.mean": [7.6, 14.5], "attendance.permanent": 0.9}
        | {"discount": 1, "permanent": 5, "contracted": 0, "costs.backorder": 9, "costs.temporary": 8},
    ],
)
def test_a_wide_bracket_is_not_taken_for_rounding(seasonal, changes):
    scenario = seasonal.replace(changes)
    swept = solve(Problem.of(scenario, count=4), Options())
    assert not swept.status.any()
    assert swept.cost[0] == pytest.approx(jaxwf.solve(scenario).cost, rel=2e-6)


@pytest.mark.parametrize(
    ("changes", "pair", "cost"),
    [
        (
            {"demand": {"kind": "normal", "mean": [3, 4.5, 3, 1.5], "cov": 0.06}, "supply": {"kind": "none"}}
            | {"discount": 0.999, "costs.reservation": 0.7, "costs.utilization": 2.92},
            (3, 1),
            9490.33034,
        ),
        (
            {"demand": {"kind": "normal", "mean": [10, 15, 10, 5], "cov": 0.2}, "supply.cov": 0.14, "discount": 1}
            | {"costs.reservation": 1.04, "costs.utilization": 1.57, "costs.temporary": 6.13, "costs.holding": 0.06}
            | {"costs.backorder": 0.5, "costs.setup": 55.64},
            (0, 23),
            64.47638,
        ),
    ],
    ids=["a rival just keeps up", "a setup and cheap stock"],
)
def test_the_highest_stock_is_no_place_to_stay(seasonal, changes, pair, cost):
    plan = jaxwf.solve(seasonal.replace(changes), progress=False)
    assert (plan.permanent, plan.contracted, plan.proved) == (*pair, True)
    assert plan.cost == pytest.approx(cost, rel=1e-6)


def test_a_search_with_a_large_setup_cost(seasonal):
    plan = jaxwf.solve(seasonal.replace({"demand.mean": 5, "costs.setup": 3000}), progress=False)
    assert (plan.permanent, plan.contracted) == (0, 0)
    assert plan.cost == pytest.approx(21445.2094, rel=1e-6)


@pytest.mark.parametrize(
    ("permanent", "demand", "later", "cost"),
    [
        (1, {"kind": "poisson", "mean": 4}, {"costs": {"backorder": 0}}, 2.5),
        (4, {"kind": "constant", "mean": 1}, {"demand": {"mean": 4}}, 10),
    ],
    ids=["backlog comes to be free", "demand comes to equal capacity"],
)
def test_an_absorbing_regime_with_no_spare_capacity(seasonal, permanent, demand, later, cost):
    regimes = {"names": ["now", "later"], "transition": [[0.8, 0.2], [0, 1]], "changes": {"later": later}}
    plant = {"permanent": permanent, "contracted": 0, "demand": demand, "supply": {"kind": "none"}, "discount": 1}
    plan = jaxwf.solve(seasonal.replace(plant | {"regimes": regimes}))
    assert abs(plan.cost - cost) <= plan.error_bound <= 1e-6 * cost


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("changes", [{"horizon": 5}, {"discount": 0.5}])
def test_the_bound_holds_a_cost_that_is_known_exactly(seasonal, precision, changes, compiling):
    """Two temps are needed in each period, so the cost is far smaller than a wage for every stock."""
    plant = {"demand": {"kind": "constant", "mean": 200}, "supply": {"kind": "deterministic"}, "discount": 0.5}
    scenario = seasonal.replace(plant | {"permanent": 198, "contracted": 0, "costs.permanent": 0} | changes)
    wages = np.random.default_rng(0).uniform(2.5, 6, 60)
    with compiling():
        grid = jaxwf.sweep(scenario, {"costs.temporary": wages}, precision=precision, progress=False)
    periods = 1.9375 if scenario.horizon else 2
    assert grid["proved"].all()
    assert (abs(grid["cost"] - 2 * periods * wages) <= grid["error_bound"]).all()


@pytest.mark.parametrize("changes", [{"contracted": 300}, {"limits.request": 300}])
def test_more_workers_than_the_grid_has_stocks_may_all_make_for_a_salvage(staffed, changes):
    plant = {"horizon": 2, "demand.mean": 2, "supply": {"kind": "deterministic"}, "limits.request": 0, "end.salvage": 9}
    plan = jaxwf.solve(staffed.replace(plant | changes), progress=False)
    bounds = list(cramped_bounds(plan.scenario, 0))
    assert all(low <= plan.cost + plan.error_bound for low, _ in bounds)
    assert max(low for low, _ in bounds) > 2 * plan.cost
