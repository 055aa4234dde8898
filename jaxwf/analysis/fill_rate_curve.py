"""What a higher fill rate costs: the best plan at each of some backorder costs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxwf.analysis.alternative import Alternative, extra_spent
from jaxwf.plan import budget
from jaxwf.plan.plan import Plan
from jaxwf.runtime.watch import watching
from jaxwf.solver import Problem, Solution, first_cycle, solve

FACTORS = np.array([0.3, 0.55, 2, 5])  # of the plan's backorder cost
USUAL_PRICES = (3, 300)  # times the cost of keeping a unit for a period: the factors apply to a price within these
TOLERANCE = 1e-4  # finer than a picture shows


def _prices(problem: Problem) -> np.ndarray:
    """A lost sale saves the cost of making the unit, so only the price beyond that is scaled."""
    making = (problem["costs.production"] + problem["costs.permanent"] / problem.kind.worker).mean()
    saved = making if problem.kind.lost_sales else 0
    own = problem["costs.backorder"].mean()
    scale = problem["costs.holding"].mean() + making * (1 - problem.discount[0]) or own or 1
    return saved + np.clip(own - saved, *np.multiply(USUAL_PRICES, scale)) * FACTORS


def _at_own_price(rough: Plan, problem: Problem, other: Solution, factor: float) -> Alternative:
    """`other` was made for `factor` times the plan's cost of shortage. What it is short of costs no less for that."""
    cycle = first_cycle(problem.staffed(*other.pair), other)
    cycle = cycle._replace(money=cycle.money | {"backorder": cycle.money["backorder"] / factor})
    cost = other.cost.item() - other.statistic("cost_backorder").item() * (1 - 1 / factor)
    return Alternative(
        permanent=other.permanent.item(),
        contracted=other.contracted.item(),
        spent=extra_spent(rough, cycle),
        total=budget.per_span(rough, cost - rough.cost),
        fill_rate=other.statistic("fill_rate").item(),
    )


def fill_rate_curve(plan: Plan) -> pd.DataFrame:
    """The plan and its `Alternative`s at other fill rates, in order of those. `own` marks the plan."""
    rough = plan.rough
    problem = Problem.of(plan.priced)
    prices = _prices(problem)
    backorder = problem["costs.backorder"]
    factors = prices / backorder.mean() if backorder.any() else np.full(len(prices), np.inf)
    by_stage = backorder / backorder.mean() if backorder.any() else 1
    problem = problem.take([0] * len(prices)).changed({"costs.backorder": prices * by_stage})
    own = Alternative(plan.permanent, plan.contracted, spent=0, total=0, fill_rate=plan.statistics["fill_rate"])
    points = [own]
    with watching("Pricing other fill rates", show=plan.options.progress):
        best = solve(problem, replace(rough.options_nearby(TOLERANCE), statistics=True), rough.solution)
        for row in np.flatnonzero(best.ok):
            points.append(_at_own_price(rough, problem.take([row]), best.take([row]), factors[row]))
    curve = pd.DataFrame(points).assign(own=np.arange(len(points)) == 0)
    return curve.sort_values(["fill_rate", "total"], ignore_index=True)
