"""Runs a plan on random demand, arrivals and absences, all paths at once. It shares only the policy with the solver."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from jaxwf.model.errors import FieldError
from jaxwf.model.scenario import FORMAT, Scenario
from jaxwf.model.supply import Binomial, Supply, arrivals
from jaxwf.model.table import LARGEST, checked, each, number
from jaxwf.plan.plan import Plan, finite
from jaxwf.plan.solve import as_plan
from jaxwf.plan.tables import Tables
from jaxwf.runtime.chunks import groups
from jaxwf.runtime.watch import check_time, watching
from jaxwf.solver import edges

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


class _Walk:
    """The state of all paths, in the grid's steps."""

    def __init__(self, plan: Plan, paths: int, seed: int) -> None:
        self.plan, self.tables, self.random = plan, plan.tables, np.random.default_rng(seed)
        self.laws, self.case = self.tables.case.first_laws, self.tables.case
        self.stock, self.regime = np.full(paths, float(self.case.start[0])), np.full(paths, self.laws.chain.first)
        self.staff = np.full(paths, self.case.permanent[0] * self.case.staffing)
        self.made: dict[tuple[int, int], np.ndarray] = {}
        self.chances = cache(lambda law, count: np.cumsum(arrivals(law, np.array([count]), count + 1, self.laws.crew)))

    def places(self, period: int) -> tuple[Tables, np.ndarray, np.ndarray]:
        """Tables that hold every path, and each one's stage and column. Far out, the policy no longer changes."""
        level, own = np.rint(self.stock).astype(int), self.plan.tables
        low = own.low if own.trace.grows else level.min()
        wider = self.tables.covering(low, own.high if own.idle_above else level.max(), self.staff.max())
        self.tables, self.made = wider, self.made if wider is self.tables else {}
        stage = (period * self.case.regimes + self.regime) % len(wider.stages)
        return wider, stage, np.clip(level, wider.low, wider.high) - wider.low

    def draw(self, law: Supply, asked: np.ndarray) -> np.ndarray:
        chance, came = self.random.random(len(asked)), np.zeros_like(asked)
        for count in np.unique(asked[asked > 0]):
            some = asked == count
            came[some] = np.searchsorted(self.chances(law, int(count))[:-1], chance[some], side="right")
        return came

    def thinned(self, rate: float, workers: np.ndarray) -> np.ndarray:
        if rate == 1 or self.laws.crew == 1:
            return workers if rate == 1 else self.random.binomial(workers, rate)
        return self.draw(Binomial(kind="binomial", p=rate), workers)

    def work(self, stage: int, staff: int, rows: np.ndarray, demand: float | None) -> np.ndarray:
        """[amount, path], for the paths that are in one stage with one staff."""
        tables, laws = self.tables, self.laws
        workers = tables.workers(stage, staff)
        scheduled, called, request = workers[:, rows]
        permanent, contracted = map(self.thinned, laws.turnout[:, stage % laws.stages], (scheduled, called))
        arrived = self.draw(laws.supply.at(stage), request)
        if (table := self.made.get((stage, staff))) is None:
            table = tables.made(stage, staff, workers.sum(0).max())
            self.made |= {} if self.case.horizon[0] else {(stage, staff): table}
        made = table[rows, np.minimum(permanent + contracted + arrived, table.shape[1] - 1)]
        pmf = laws.summary.pmfs[stage % len(laws.summary.pmfs)]
        wanted = self.random.choice(len(pmf), len(made), p=pmf) if demand is None else 0 * made + demand / laws.unit
        return np.array([scheduled, called, request, permanent, contracted, arrived, made, wanted], float)

    def period(self, period: int, demand: float | None) -> dict[str, Any]:
        (tables, stage, rows), case, laws = self.places(period), self.case, self.laws
        staff, done = tables.staff_after[stage, rows, self.staff], np.empty((8, len(rows)))
        for paths in groups(stage, staff):
            done[:, paths] = self.work(int(stage[paths[0]]), int(staff[paths[0]]), rows[paths], demand)
        scheduled, called, request, permanent, contracted, arrived = done[:6].astype(int)
        made, wanted = done[6].astype(int), done[7] if demand is not None else done[7].astype(int)
        left, stage = self.stock + made - wanted, stage % laws.stages
        amounts = {
            "permanent": staff if case.staffing else case.permanent[0],
            "reservation": case.contracted[0],
            "utilization": contracted,
            "temporary": arrived,
            "holding": np.maximum(left, 0),
            "backorder": np.maximum(-left, 0),
            "production": made,
            "setup": made > 0,
            "request": request > 0,
            "overtime": np.maximum(made - permanent - contracted - arrived, 0),
            "overflow": np.maximum(left - case.limit("storage", np.inf)[stage, 0], 0),
            "hire": np.maximum(staff - self.staff, 0),
            "dismiss": np.maximum(self.staff - staff, 0),
        }
        prices = {name: price[stage, 0] for name in amounts if (price := getattr(case.costs, name)) is not None}
        self.stock = np.maximum(left, 0) if laws.lost_sales else left
        units = {"stock": self.stock, "demand": wanted, "production": made, "short": amounts["backorder"]}
        units |= {"overtime": amounts["overtime"]} if "overtime" in prices else {}
        absent = scheduled + called - permanent - contracted
        workers = {"contracted": called, "request": request, "arrived": arrived, "absent": absent}
        workers |= {"staff": staff, "hired": amounts["hire"], "dismissed": amounts["dismiss"]} if case.staffing else {}
        record = {name: laws.unit * units[name] for name in units} | {
            name: laws.crew * workers[name] for name in workers
        }
        record |= {"regime": self.regime} if self.plan.scenario.regimes else {}
        self.move_on(period, staff)
        return record | {"cost": sum(price * amounts[name] for name, price in prices.items())}

    def move_on(self, period: int, staff: np.ndarray) -> None:
        if self.case.staffing:
            self.staff = self.thinned(1 - np.take(self.laws.attrition, period, mode="wrap"), staff)
        if self.case.regimes > 1:
            thresholds = np.cumsum(self.laws.chain.transition, axis=1)[self.regime, :-1]
            self.regime = (self.random.random(len(staff))[:, None] >= thresholds).sum(1)

    def value(self, period: int) -> np.ndarray:
        """f in each path's state, without the cost per period that the tables let build up over a cycle."""
        if period == self.case.horizon[0]:
            return edges.last_value(self.case, self.stock)[:, 0]
        tables, stage, rows = self.places(period)
        slope = np.diff(tables.value[stage, :2, self.staff])[:, 0]
        return tables.value[stage, rows, self.staff] + np.minimum(self.stock - tables.low, 0) * slope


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
    walk, scenario = _Walk(plan, paths, seed), plan.scenario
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
