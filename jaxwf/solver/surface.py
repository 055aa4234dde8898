"""The cost over a range of capacities."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from jaxwf.model.errors import ScenarioError
from jaxwf.model.table import MOST_WORKERS, checked, each, number
from jaxwf.solver.cases import Cases, Problem
from jaxwf.solver.evaluate import evaluate
from jaxwf.solver.status import Status

if TYPE_CHECKING:
    from jaxwf.solver.plan import Plan

MOST_PAIRS = 1_000_000


def cost_surface(plan: "Plan", permanent: Any, contracted: Any) -> xr.DataArray:
    step = plan.crew * max(1, round((plan.permanent + plan.contracted) / plan.crew / 30))

    def axis(name: str, values: Any, best: int) -> np.ndarray:
        if values is None:
            return best + step * (np.arange(11) - min(best // step, 5))
        return np.array(checked(name, lambda v: each(number(0, MOST_WORKERS, whole=True), v, MOST_PAIRS), values))

    axes = {"permanent": axis("permanent", permanent, plan.permanent)}
    axes["contracted"] = axis("contracted", contracted, plan.contracted)
    shape = tuple(map(len, axes.values()))
    if np.prod(shape) > MOST_PAIRS:
        raise ScenarioError(f"a cost surface has at most {MOST_PAIRS:,} pairs, not {np.prod(shape):,}; use `sweep`")
    columns = {name: grid.ravel() for name, grid in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)}
    options = replace(plan._options, solves=math.prod(shape))
    costs = evaluate(Problem.of(plan.scenario, plan.crew), Cases.of(plan.scenario, plan.crew, columns), options)
    return xr.DataArray(
        np.where(costs.status == Status.INFINITE, np.inf, costs.cost).reshape(shape), axes, list(axes), "cost"
    )
