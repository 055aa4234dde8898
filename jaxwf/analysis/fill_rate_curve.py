"""What a higher fill rate costs: the best plan at each of some backorder costs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxwf.plan.plan import Plan
from jaxwf.runtime.watch import watching
from jaxwf.solver import Problem, solve

FACTORS = np.array([0.3, 0.55, 2, 5])  # of the plan's backorder cost
USUAL_PRICES = (3, 300)  # times the cost of keeping a unit for a period: the factors apply to a price within these
TOLERANCE = 1e-4  # finer than a picture shows


def _prices(problem: Problem) -> np.ndarray:
    """A lost sale saves the cost of making the unit, so only the price beyond that is scaled."""
    making = (problem["costs.production"] + problem["costs.permanent"]).mean()
    saved = making if problem.kind.lost_sales else 0
    own = problem["costs.backorder"].mean()
    scale = problem["costs.holding"].mean() + making * (1 - problem.discount[0]) or own or 1
    return saved + np.clip(own - saved, *np.multiply(USUAL_PRICES, scale)) * FACTORS


def fill_rate_curve(plan: Plan) -> pd.DataFrame:
    """By `fill_rate`: each plan's capacities and its `cost` without the penalty. `own` marks this plan."""
    rough = plan.rough
    problem = Problem.of(plan.priced)
    prices = _prices(problem)
    backorder = problem["costs.backorder"]
    by_stage = backorder / backorder.mean() if backorder.any() else 1
    problem = problem.take([0] * len(prices)).changed({"costs.backorder": prices * by_stage})
    with watching("Pricing other fill rates", show=plan.options.progress):
        best = solve(problem, replace(rough.options_nearby(TOLERANCE), statistics=True), rough.solution)
    cost = best.cost - best.statistic("cost_backorder") + (plan.cost - rough.cost)
    others = {"fill_rate": best.statistic("fill_rate"), "cost": cost, "own": False}
    others |= {"permanent": best.permanent, "contracted": best.contracted}
    own = plan.statistics["fill_rate"], plan.cost_without_penalty, True, plan.permanent, plan.contracted
    curve = pd.concat([pd.DataFrame([own], columns=list(others)), pd.DataFrame(others).dropna()], ignore_index=True)
    return curve.sort_values(["fill_rate", "cost"], ignore_index=True)
