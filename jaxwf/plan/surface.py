"""The cost over a range of capacities."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario
from jaxwf.model.table import MOST_WORKERS, checked, each, number
from jaxwf.runtime.watch import watching
from jaxwf.runtime.worth import compiled_job
from jaxwf.solver import Options, Problem, Solution, Status, numpy_seconds, solve

if TYPE_CHECKING:
    import xarray as xr

MOST_PAIRS = 1_000_000
EITHER_SIDE = 5  # steps around the plan that are shown by default
STEPS_IN_STAFF = 30  # so that those steps span a sixth of the staff each way


def cost_surface(
    staffed: Scenario, near: Solution, options: Options, permanent: Any, contracted: Any
) -> "xr.DataArray":
    import xarray as xr

    crew = int(near.crew[0])
    given = {"permanent": permanent, "contracted": contracted}
    step = crew * max(1, round(sum(map(staffed.get, given)) / crew / STEPS_IN_STAFF))

    def axis(name: str) -> np.ndarray:
        if name == "contracted" and not staffed.has_contract_prices:
            staffed.replace({name: np.max(0 if given[name] is None else given[name])})  # any above 0 is refused
            return np.zeros(1, int)
        if given[name] is None:
            best = staffed.get(name)
            return best + step * (np.arange(2 * EITHER_SIDE + 1) - min(best // step, EITHER_SIDE))
        return np.array(checked(name, lambda v: each(number(0, MOST_WORKERS, whole=True), v, MOST_PAIRS), given[name]))

    axes = {name: axis(name) for name in given}
    shape = tuple(map(len, axes.values()))
    if (count := math.prod(shape)) > MOST_PAIRS:
        raise ScenarioError(f"a cost surface has at most {MOST_PAIRS:,} pairs, not {count:,}; use `sweep`")
    columns = {name: grid.ravel() for name, grid in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)}
    job = compiled_job(count, count * numpy_seconds(Problem.of(staffed), options))
    with watching("Solving the cost surface", show=options.progress):
        found = solve(Problem.of(staffed, columns), replace(options, compiled=job), near)
    costs = np.where(found.status == Status.INFINITE, np.inf, found.cost)
    return xr.DataArray(costs.reshape(shape), axes, list(axes), "cost")
