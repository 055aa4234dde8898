"""What it costs to plan for one value of a field when another is true."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from jaxwf.analysis.axes import Axes
from jaxwf.analysis.sweep import sweep
from jaxwf.model.errors import FieldError
from jaxwf.model.scenario import Scenario, as_scenario
from jaxwf.plan.solve import solve
from jaxwf.runtime.watch import watching

MOST_VALUES = 40  # each is planned for, and each plan is followed under all of them


def regret(scenario: Scenario, path: str, values: Iterable[Any], *, progress: bool | None = None) -> xr.Dataset:
    """Plans for each value of a field, such as "supply", and follows each plan under each value.

    The dimensions are `assumed` and `true`. `cost` is that of the plan for the assumed value under the true one, and
    `regret` is how much that exceeds the `best_cost` under the true one, as a share of it. `permanent` and
    `contracted` are each plan's.

    >>> import jaxwf
    >>> table = jaxwf.regret(jaxwf.example("newsvendor"), "demand.mean", [6, 8])
    >>> (table["regret"] > 0).values
    array([[False,  True],
           [ True, False]])
    """
    scenario = as_scenario(scenario)
    if scenario.service:  # each plan would charge its own price for a shortage
        raise FieldError({"service": "regret needs costs.backorder in its place, such as a plan's `implied_backorder`"})
    axes = Axes.of(scenario, {path: values})
    if axes.dimensions != axes.order or len(axes) > MOST_VALUES:
        raise FieldError({"values": f"must be at most {MOST_VALUES} values of one field"})
    ((path, given),) = (axes.columns | axes.structures).items()
    with watching("Working out the regret", show=progress):
        plans = [solve(scenario.replace({path: value}), progress=False) for value in given]
        followed = [sweep(scenario, {path: given}, policy=plan, progress=False) for plan in plans]
    cost, error = (np.array([own[name].values for own in followed]) for name in ("cost", "error_estimate"))
    best = np.array([plan.cost for plan in plans])
    excess = cost - best
    is_within_error = abs(excess) <= error + [plan.error_estimate for plan in plans]
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where(is_within_error, 0, excess / abs(best))
    both = "assumed", "true"
    variables = {
        "regret": (both, share),
        "cost": (both, cost),
        "best_cost": ("true", best),
        "permanent": ("assumed", [plan.permanent for plan in plans]),
        "contracted": ("assumed", [plan.contracted for plan in plans]),
    }
    return xr.Dataset(variables, dict.fromkeys(both, followed[0][path].values), {"field": path})
