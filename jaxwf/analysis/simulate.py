"""Many random runs of a plan, and the spread of their cost."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from jaxwf.model.errors import FieldError
from jaxwf.model.scenario import FORMAT, Scenario
from jaxwf.model.table import LARGEST, checked, each, number
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import as_plan
from jaxwf.plan.strict_json import finite
from jaxwf.plan.walk import Walk
from jaxwf.runtime.watch import check_time, watching

MOST_PATHS, MOST_PERIODS, MOST_DRAWS = 1_000_000, 100_000, 200_000_000
KEPT_DRAWS = 2_000_000
USUAL_PERIODS = 1000
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True)
class Simulation:
    costs: np.ndarray = field(repr=False)  # one per path
    paths: xr.Dataset = field(repr=False)  # by path and period; only the first paths of a very large run
    mean: float
    interval: tuple[float, float]  # 95% confidence, for the mean
    seed: int

    def quantiles(self, shares: Iterable[float] = QUANTILES) -> dict[float, float]:
        return {share: float(np.quantile(self.costs, share)) for share in shares}

    def to_dict(self) -> dict[str, Any]:
        """What `jaxwf simulate --json` prints, with the exact cost."""
        tree = {"format": FORMAT, "paths": len(self.costs), "periods": self.paths.sizes["period"], "seed": self.seed}
        quantiles = {str(share): cost for share, cost in self.quantiles().items()}
        return finite(tree | {"mean": self.mean, "interval": list(self.interval), "quantiles": quantiles})


def _lengths(plan: Plan, periods: int | None, series: tuple | None) -> int:
    scenario = plan.scenario
    if series is not None and periods not in (None, len(series)):
        raise FieldError({"periods": f"is {periods}, but the demand series has {len(series)}; leave it out"})
    periods = len(series) if series is not None else periods
    if periods is None:
        fades = math.ceil(math.log(1e-4) / math.log(scenario.discount)) if scenario.discount < 1 else USUAL_PERIODS
        return scenario.horizon or -(-min(fades, USUAL_PERIODS) // scenario.periods) * scenario.periods
    return checked(
        "periods" if series is None else "demand", number(1, scenario.horizon or MOST_PERIODS, whole=True), periods
    )


def simulate(
    plan: Plan | Scenario,
    *,
    paths: int = 1000,
    periods: int | None = None,
    seed: int = 0,
    demand: Iterable[float] | None = None,
) -> Simulation:
    """Runs the plan `paths` times. The same seed gives the same paths.

    A path's cost is on the plan's scale, so that the mean estimates `plan.cost`: when a run stops before the plan
    does, the expected cost from there on is added. With `demand`, that series is replayed from period 1 instead,
    nothing is added but the `[end]` of a horizon, and all but demand is still random.
    """
    paths = checked("paths", number(1, MOST_PATHS, whole=True), paths)
    seed = checked("seed", number(0, 2**63, whole=True), seed)
    series = (
        None if demand is None else checked("demand", lambda z: each(number(0, LARGEST), list(z), MOST_PERIODS), demand)
    )
    plan = as_plan(plan)
    periods = _lengths(plan, periods, series)
    if paths * periods > MOST_DRAWS:
        raise FieldError(
            {"paths": f"{paths:,} paths of {periods:,} periods are past the limit of {MOST_DRAWS:,}; use fewer"}
        )
    walk, scenario = Walk(plan, paths, seed), plan.scenario
    costs, kept, keep = np.zeros(paths), [], max(KEPT_DRAWS // periods, 1)
    with watching("Simulating periods", periods, plan.options.progress) as watch:
        for period in range(periods):
            check_time()
            record = walk.period(period, None if series is None else series[period])
            costs += scenario.discount**period * record["cost"]
            kept.append({name: values[:keep].copy() for name, values in record.items()})
            watch.advance()
    if series is None or periods == scenario.horizon:
        costs += scenario.discount**periods * walk.value(periods)
    costs /= periods if scenario.criterion == "average" else 1
    variables = {name: (("path", "period"), np.stack([record[name] for record in kept], axis=1)) for name in kept[0]}
    if scenario.regimes:
        variables["regime"] = ("path", "period"), np.array(scenario.regimes.names, object)[variables["regime"][1]]
    mean = float(costs.mean())
    half = float(special.stdtrit(paths - 1, 0.975) * costs.std(ddof=1) / math.sqrt(paths)) if paths > 1 else math.nan
    return Simulation(
        costs, xr.Dataset(variables, {"period": np.arange(1, periods + 1)}), mean, (mean - half, mean + half), seed
    )
