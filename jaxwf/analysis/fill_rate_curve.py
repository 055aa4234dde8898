"""What a higher fill rate costs: the best plan at each of some backorder costs."""

import numpy as np
import pandas as pd

from jaxwf.plan.batch_statistics import with_statistics
from jaxwf.plan.plan import Plan
from jaxwf.runtime.watch import watching
from jaxwf.solver.cases import Cases

FACTORS = np.array([0.3, 0.55, 2, 5])  # of the plan's backorder cost
USUAL_PRICES = (3, 300)  # times what it costs to meet demand at all: the factors apply to a price within these
TOLERANCE = 1e-4  # finer than a picture shows


def _prices(case: Cases) -> np.ndarray:
    costs, lost = case.costs, case.first_laws.lost_sales
    making = (costs.production + costs.permanent).mean() * (1 if lost else 1 - case.discount[0])
    own = costs.backorder.mean()
    scale = costs.holding.mean() + making or own or 1
    return np.clip(own, *np.multiply(USUAL_PRICES, scale)) * FACTORS


def fill_rate_curve(plan: Plan) -> pd.DataFrame:
    """By `fill_rate`: each plan's capacities and its `cost` without the penalty. `own` marks this plan."""
    case = Cases.of(plan.priced, plan.crew)
    prices, backorder = _prices(case), case.costs.backorder
    cases = case[[0] * len(prices)].priced(backorder=prices * (backorder / backorder.mean() if backorder.any() else 1))
    with watching("Pricing other fill rates", show=plan.options.progress):
        best, table = with_statistics(cases, plan.options_nearby(TOLERANCE))
    others = {"fill_rate": table["fill_rate"], "cost": best.cost - table["cost_backorder"], "own": False}
    others |= {"permanent": plan.crew * best.permanent, "contracted": plan.crew * best.contracted}
    own = plan.statistics["fill_rate"], plan.cost_without_penalty, True, plan.permanent, plan.contracted
    curve = pd.concat([pd.DataFrame([own], columns=list(others)), pd.DataFrame(others).dropna()], ignore_index=True)
    return curve.sort_values(["fill_rate", "cost"], ignore_index=True)
