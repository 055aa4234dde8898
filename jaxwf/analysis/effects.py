"""What a usual change in each input costs over as many periods as the budget has."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxwf.analysis.knobs import Knob, field_paths, knobs
from jaxwf.analysis.sensitivity import sensitivity
from jaxwf.model.scenario import own_path
from jaxwf.plan import budget
from jaxwf.plan.plan import Plan

WORTH_SHOWING = 1e-5  # of a cost: a smaller effect is given as 0


class Effect(NamedTuple):
    path: str
    value: float
    change: float
    money: float


def _has_own_line(path: str, plan: Plan) -> bool:
    """Whether it is a price that one whole line of the budget is in proportion to."""
    scenario = plan.scenario
    if not path.startswith("costs.") or path.removeprefix("costs.") not in budget.paid(plan):
        return False
    differs_by_regime = any(other != path and own_path(other) == path for other in scenario.paths())
    return bool(np.any(scenario.get(path))) and not differs_by_regime


def effects(plan: Plan, solved: Plan, fields: Iterable[str] | None = None) -> list[Effect]:
    """The largest first. A price moves its line of the budget, and any other input the cost of the plan `solved`."""
    paths = [knob.path for knob in knobs(plan.scenario)] if fields is None else field_paths(fields)
    prices = [Knob(plan.scenario, path) for path in paths if _has_own_line(path, plan)]
    found = []
    for price in prices:
        line = budget.paid(plan)[price.path.removeprefix("costs.")].sum()
        found.append(Effect(price.path, price.value, price.usual_change, price.usual_change / price.value * line))
    others = [path for path in paths if not _has_own_line(path, plan)]
    for path, row in sensitivity(solved, others).iterrows() if others else ():
        is_noise = abs(row["effect"]) <= abs(row["change"]) * row["error_bound"]
        money = 0 if is_noise else budget.per_span(plan, row["effect"])
        found.append(Effect(str(path), row["value"], row["change"], money))
    least = WORTH_SHOWING * abs(budget.expected(plan))
    found = [effect._replace(money=0) if abs(effect.money) <= least else effect for effect in found]
    return sorted(found, key=lambda effect: -abs(np.nan_to_num(effect.money)))
