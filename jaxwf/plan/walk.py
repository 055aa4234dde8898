"""A plan on random demand, arrivals and absences, all paths at once. It shares only the policy with the solver."""

from typing import Any

import numpy as np

from jaxwf.engine.backend import pick, whole_part
from jaxwf.model.supply import Supply
from jaxwf.plan import values
from jaxwf.plan.plan import Plan
from jaxwf.plan.tables import Tables
from jaxwf.runtime.batch import groups
from jaxwf.solver import arrivals


class Walk:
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
