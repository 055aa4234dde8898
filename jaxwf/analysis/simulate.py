"""Runs a plan on random demand, arrivals and absences, all paths at once. It shares only the policy with the solver."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from jaxwf.engine.backend import pick, whole_part
from jaxwf.model.errors import FieldError
from jaxwf.model.scenario import FORMAT, Scenario
from jaxwf.model.supply import Supply
from jaxwf.model.table import LARGEST, checked, each, number
from jaxwf.plan import values
from jaxwf.plan.plan import Plan, finite
from jaxwf.plan.solve import as_plan
from jaxwf.plan.tables import Tables
from jaxwf.runtime.chunks import groups
from jaxwf.runtime.watch import check_time, watching
from jaxwf.solver import arrivals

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
    """The state of all paths, in single workers and their output. A plan in crews acts as at the nearest step."""

    def __init__(self, plan: Plan, paths: int, seed: int) -> None:
        self.plan = plan
        self.problem = plan.problem
        self.tables = plan.tables
        self.random = np.random.default_rng(seed)
        self.stock = np.full(paths, self.problem.start[0])
        self.regime = np.full(paths, self.problem.chain.first)
        self.staff = np.full(paths, plan.permanent)

    @property
    def level(self) -> np.ndarray:
        """Of staff, in the tables."""
        return np.rint(self.staff / self.plan.crew).astype(int) * self.problem.staffing

    def places(self, period: int) -> tuple[Tables, np.ndarray, np.ndarray]:
        """Tables that hold every path, and each one's stage and column. Far out, the policy no longer changes."""
        stock = np.rint(self.stock / self.plan.crew).astype(int)
        own = self.plan.tables
        if own.checked:
            low = own.low if own.backlog_grows else stock.min()
            self.tables = self.tables.covering(low, own.high if own.idle_above else stock.max(), self.level.max())
        tables = self.tables
        stage = (period * self.problem.regimes + self.regime) % len(tables.stages)
        return tables, stage, np.clip(stock, tables.low, tables.high) - tables.low

    def field(self, path: str, stage: Any) -> Any:
        return self.problem[path][stage % len(self.problem[path]), 0]

    def draw(self, law: Supply, asked: np.ndarray) -> np.ndarray:
        chance = self.random.random(len(asked))
        came = np.zeros_like(asked)
        for count in np.unique(asked[asked > 0]).tolist():
            some = asked == count
            own = arrivals(law, (count,), 1)
            came[some] = own.fewest + np.searchsorted(np.cumsum(own.chances[0])[:-1], chance[some], side="right")
        return came

    def thinned(self, rate: float, workers: np.ndarray) -> np.ndarray:
        return workers if rate == 1 else self.random.binomial(workers, rate)

    def work(self, stage: int, level: int, columns: np.ndarray, staff: np.ndarray, demand: float | None) -> np.ndarray:
        """[amount, path], for the paths that are in one stage at one level of staff."""
        tables = self.tables
        crew = self.plan.crew
        laws = self.problem.laws
        scheduled, called, request = tables.workers(stage, level)[:, columns]
        scheduled = np.where(scheduled == tables.permanent(level), staff, np.minimum(scheduled, staff))
        permanent = self.thinned(self.field("attendance.permanent", stage), scheduled)
        contracted = self.thinned(self.field("attendance.contracted", stage), called)
        arrived = self.draw(laws.agencies[int(self.field("supply", stage))].law, request)
        present = permanent + contracted + arrived
        made = np.rint(crew * tables.made(stage, level, columns, present / crew))
        made = np.minimum(made, present + whole_part(self.field("limits.overtime", stage) * staff))
        if demand is None:
            pmf = laws.demands[int(self.field("demand", stage))].pmf(1)
            wanted = self.random.choice(len(pmf), len(made), p=pmf)
        else:
            wanted = np.full(len(made), demand / self.problem.output[0])
        return np.array([scheduled, called, request, permanent, contracted, arrived, made, wanted], float)

    def changed_staff(self, tables: Tables, stage: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As levels and as workers."""
        before = self.level
        after = np.empty_like(before)
        for paths in groups(stage):
            after[paths] = tables.new_staff(int(stage[paths[0]]))[before[paths], columns[paths]]
        return after, np.where(after == before, self.staff, self.plan.crew * after)

    def period(self, period: int, demand: float | None) -> dict[str, Any]:
        problem = self.problem
        tables, stage, columns = self.places(period)
        level, staff = self.changed_staff(tables, stage, columns)
        done = np.empty((8, len(columns)))
        for paths in groups(stage, level):
            done[:, paths] = self.work(int(stage[paths[0]]), int(level[paths[0]]), columns[paths], staff[paths], demand)
        scheduled, called, request, permanent, contracted, arrived, made = done[:7].astype(int)
        wanted = done[7] if demand is not None else done[7].astype(int)
        left = self.stock + made - wanted
        amounts = {
            "permanent": staff,
            "reservation": self.plan.contracted,
            "utilization": contracted,
            "temporary": arrived,
            "production": made,
            "setup": made > 0,
            "request": request > 0,
            "overtime": np.maximum(made - permanent - contracted - arrived, 0),
            "hire": np.maximum(staff - self.staff, 0),
            "dismiss": np.maximum(self.staff - staff, 0),
        }
        cost = sum(self.field(f"costs.{name}", stage) * amount for name, amount in amounts.items())
        for charge in problem.charges:
            row = stage % len(charge.price)
            cost = cost + charge.price[row, 0] * charge.line.at(left - charge.level[row, 0])
        self.stock = np.maximum(left, 0) if problem.kind.lost_sales else left

        units = {"stock": self.stock, "demand": wanted, "production": made, "short": np.maximum(-left, 0)}
        if "limits.overtime" in problem.kind.levers:
            units["overtime"] = amounts["overtime"]
        record = {name: self.plan.scenario.productivity.output * amount for name, amount in units.items()}
        absent = scheduled + called - permanent - contracted
        record |= {"contracted": called, "request": request, "arrived": arrived, "absent": absent}
        if problem.staffing:
            record |= {"staff": staff, "hired": amounts["hire"], "dismissed": amounts["dismiss"]}
            self.staff = self.thinned(1 - self.field("staffing.attrition", period * problem.regimes), staff)
        if self.plan.scenario.regimes:
            record["regime"] = self.regime
            thresholds = np.cumsum(problem.chain.transition, axis=1)[self.regime, :-1]
            self.regime = (self.random.random(len(staff))[:, None] >= thresholds).sum(1)
        return record | {"cost": cost}

    def value(self, period: int) -> np.ndarray:
        """f in each path's state, without the cost per period that the tables let build up over a cycle."""
        if period == self.problem.horizon:
            return self.problem.end_value(self.stock)[0]
        tables, stage, _ = self.places(period)
        table = values.value(tables)
        column = self.stock / self.plan.crew - tables.low
        level = np.minimum(self.level, tables.most_staff)
        slope = table[stage, level, 1] - table[stage, level, 0]
        place = np.ravel_multi_index((stage, level, 0 * level), table.shape) + column.clip(0, table.shape[2] - 1)
        return pick(table.ravel(), place) + np.minimum(column, 0) * slope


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
