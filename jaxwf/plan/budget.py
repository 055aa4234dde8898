"""What the next cycle, or the horizon, costs from the opening stock. Nothing here is discounted."""

import numpy as np

from jaxwf.plan.making import LIKELY
from jaxwf.plan.plan import Plan
from jaxwf.plan.walk import Walk
from jaxwf.runtime.watch import check_time
from jaxwf.solver import FirstCycle

PATHS = 1000  # the ends of the range are then right to about a tenth of a deviation
MOST_DRAWS = 100_000  # a long horizon gets fewer paths,
FEWEST_PATHS = 100  # down to these


def paid(plan: Plan, cycle: FirstCycle | None = None) -> dict[str, np.ndarray]:
    """The budget, without the penalty that a fill-rate target stands for, which nobody pays.

    `cycle` is that of an alternative to the plan, to be counted in the same way.
    """
    money = (cycle or plan.first_cycle).money
    return {kind: own for kind, own in money.items() if kind != "backorder" or not plan.scenario.service}


def expected(plan: Plan, cycle: FirstCycle | None = None) -> float:
    """The total of that. It is the one cost that a plan is quoted at."""
    return float(np.sum(list(paid(plan, cycle).values())))


def changeable(plan: Plan) -> float:
    """That without material, which is about the same whatever the plan."""
    return expected(plan) - float(plan.first_cycle.money["production"].sum())


def likely_range(plan: Plan) -> tuple[float, float]:
    """That holds 8 in 10 simulated runs."""
    scenario = plan.scenario
    periods = scenario.horizon or scenario.periods
    walk = Walk(plan, paths=int(np.clip(MOST_DRAWS // periods, FEWEST_PATHS, PATHS)), seed=0)
    costs = 0
    for period in range(periods):
        check_time()
        record = walk.period(period, demand=None)
        costs = costs + record["cost"] - (plan.implied_backorder or 0) * record["short"]
    if scenario.horizon:
        costs = costs + walk.value(periods)
    low, _, high = np.quantile(costs, LIKELY)
    return float(low), float(high)


def per_span(plan: Plan, money: float) -> float:
    """An amount that is counted as `cost` is, as equal payments over as many periods as the budget has."""
    return money / plan.problem.weights.sum() * (plan.scenario.horizon or plan.scenario.periods)
