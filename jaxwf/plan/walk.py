"""A plan on random demand, arrivals and absences, all paths at once. It shares only the policy with the solver."""

from typing import Any, NamedTuple

import numpy as np

from jaxwf.engine.backend import pick, whole_part
from jaxwf.engine.plant.parameters import KINDS
from jaxwf.model.supply import Supply
from jaxwf.plan import values
from jaxwf.plan.labels import whole_amounts
from jaxwf.plan.plan import Plan
from jaxwf.plan.tables import Tables
from jaxwf.runtime.batch import groups
from jaxwf.solver import Problem, Scale, arrivals

DEMAND_STEPS = 20_000  # to a mean demand: a larger one is drawn in coarser steps, which keeps its mean


class Done(NamedTuple):
    """In one period, as numbers or by path. The first seven count workers, and the others amounts."""

    scheduled: Any
    called: Any
    request: Any
    permanent: Any  # who came
    contracted: Any
    arrived: Any
    hours: Any  # of overtime
    made: Any
    in_overtime: Any
    demand: Any


def period_cost(problem: Problem, stage: Any, done: Done, staff: Any, last_staff: Any, left: Any) -> Any:
    """`left` is the closing stock in amounts, which counts a lost sale as below 0."""
    amounts = {
        "permanent": staff,
        "reservation": problem.contracted[0],
        "utilization": done.contracted * problem.entry("output.contracted", stage),
        "temporary": done.arrived * problem.entry("output.temporary", stage),
        "production": done.made,
        "setup": done.made > 0,
        "request": done.request > 0,
        "overtime": done.hours * problem.entry("output.permanent", stage),
        "hire": np.maximum(staff - last_staff, 0),
        "dismiss": np.maximum(last_staff - staff, 0),
    }
    cost = sum(problem.entry(f"costs.{name}", stage) * amount for name, amount in amounts.items())
    for charge in problem.charges:
        row = stage % len(charge.price)
        cost = cost + charge.price[row, 0] * charge.line.at(left - charge.level[row, 0])
    return cost


class Walk:
    """The state of all paths, in single workers and amounts. Between two steps, a plan acts as at the nearer."""

    def __init__(self, plan: Plan, paths: int, seed: int) -> None:
        self.plan = plan
        self.problem = plan.problem
        self.tables = plan.tables
        self.random = np.random.default_rng(seed)
        self.stock = np.full(paths, self.problem.start[0])
        self.stage_stock = self.stock  # that the next stage starts with, which may be before the last demand
        self.regime = np.full(paths, self.problem.chain.first)
        self.staff = np.full(paths, plan.permanent)

    @property
    def level(self) -> np.ndarray:
        """Of staff, in the tables."""
        return np.rint(self.staff / self.plan.crew).astype(int) * self.problem.staffing

    def stage(self, period: int) -> np.ndarray:
        return (period * self.problem.regimes + self.regime) % len(self.tables.all_stages)

    def places(self, stock: np.ndarray) -> tuple[Tables, np.ndarray]:
        """Tables that hold these stocks, and the column of each. Far out, the policy no longer changes."""
        steps = np.rint(stock / self.plan.step).astype(int)
        own = self.plan.tables
        if own.checked:
            low = own.low if own.backlog_grows else steps.min()
            self.tables = self.tables.covering(low, own.high if own.idle_above else steps.max(), self.level.max())
        return self.tables, self.tables.nearest_columns(steps)

    def field(self, path: str, stage: Any) -> Any:
        return self.problem.entry(path, stage)

    def draw(self, law: Supply, asked: np.ndarray) -> np.ndarray:
        chance = self.random.random(len(asked))
        came = np.zeros_like(asked)
        for count in np.unique(asked[asked > 0]).tolist():
            some = asked == count
            own = arrivals(law, (count,), Scale())
            came[some] = own.fewest + np.searchsorted(np.cumsum(own.chances[0])[:-1], chance[some], side="right")
        return came

    def thinned(self, rate: float, workers: np.ndarray) -> np.ndarray:
        return workers if rate == 1 else self.random.binomial(workers, rate)

    def demand(self, stage: int, paths: int, given: float | None) -> np.ndarray:
        if given is not None:
            return np.full(paths, given / self.problem.unit[0])
        step = max(int(self.field("demand.mean", stage) / DEMAND_STEPS), 1)
        pmf = self.problem.laws.demands[int(self.field("demand", stage))].pmf(step)
        return step * self.random.choice(len(pmf), paths, p=pmf)

    def production(
        self, stage: int, level: int, stock: np.ndarray, present: np.ndarray, staff: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The amounts that are made, and the workers' overtime that is bought. It aims at the plan's stock."""
        tables, columns = self.places(stock)
        step = self.plan.step
        line = self.field("limits.production", stage)
        ahead = (stock - step * (columns + tables.low)).clip(-step / 2, step / 2)
        planned = step * tables.made(stage, level, columns, np.maximum(present + ahead, 0) / step)
        wanted = np.where(np.isclose(planned, line), line, (planned > 0) * (planned - ahead))
        wanted = np.floor(wanted + min(step, 1) / 2).clip(0, line)
        output = self.field("output.permanent", stage) or 1
        rounding = min(step, output) / 2  # so small a lack is the grid's, and is no call for overtime
        hours = np.ceil((wanted - present - rounding) / output)
        hours = hours.clip(0, whole_part(self.field("limits.overtime", stage) * staff))
        return np.minimum(wanted, whole_amounts(present + output * hours)), hours

    def work(self, stage: int, level: int, paths: np.ndarray, staff: np.ndarray, given: float | None) -> Done:
        """For the paths that are in one stage at one level of staff."""
        kind = self.problem.kind
        outputs = [self.field(f"output.{own}", stage) for own in KINDS]
        stock = self.stock[paths]
        if kind.demand_known:
            demand = self.demand(stage, len(paths), given)
            stock = stock - demand
        tables, columns = self.places(self.stage_stock[paths] if kind.books_ahead else stock)
        scheduled, called, request = tables.workers(stage, level)[:, columns]
        scheduled = np.where(scheduled == tables.permanent(level), staff, np.minimum(scheduled, staff))
        permanent = self.thinned(self.field("attendance.permanent", stage), scheduled)
        agency = self.problem.agency_in(stage).law
        if kind.books_ahead:
            arrived = self.draw(agency, request)
            tables, columns = self.places(stock)
            ahead = stock - self.plan.step * (columns + tables.low)
            first = outputs[0] * permanent + outputs[2] * arrived + ahead.clip(-self.plan.step / 2, self.plan.step / 2)
            called = tables.calls(stage, level, columns, first / self.plan.step)
            contracted = self.thinned(self.field("attendance.contracted", stage), called)
        else:
            contracted = self.thinned(self.field("attendance.contracted", stage), called)
            arrived = self.draw(agency, request)
        present = np.dot(outputs, [permanent, contracted, arrived])
        made, hours = self.production(stage, level, stock, present, staff)
        return Done(
            scheduled=scheduled,
            called=called,
            request=request,
            permanent=permanent,
            contracted=contracted,
            arrived=arrived,
            hours=hours,
            made=made,
            in_overtime=np.maximum(made - whole_amounts(present), 0),
            demand=demand if kind.demand_known else self.demand(stage, len(paths), given),
        )

    def changed_staff(self, stage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As levels and as workers."""
        tables, columns = self.places(self.stage_stock)
        before = self.level
        after = np.empty_like(before)
        for paths in groups(stage):
            after[paths] = tables.new_staff(int(stage[paths[0]]))[before[paths], columns[paths]]
        return after, np.where(after == before, self.staff, self.plan.crew * after)

    def period(self, period: int, demand: float | None) -> dict[str, Any]:
        problem = self.problem
        stage = self.stage(period)
        level, staff = self.changed_staff(stage)
        table = np.empty((len(Done._fields), len(stage)))
        for paths in groups(stage, level):
            table[:, paths] = self.work(int(stage[paths[0]]), int(level[paths[0]]), paths, staff[paths], demand)
        done = Done(*table.astype(int))
        wanted = done.demand if demand is None else Done(*table).demand
        produced_to = self.stock + done.made
        left = produced_to - wanted
        cost = period_cost(problem, stage, done, staff, self.staff, left)
        self.stock = np.maximum(left, 0) if problem.kind.lost_sales else left
        self.stage_stock = produced_to if problem.kind.demand_is_delayed else self.stock

        units = {"stock": self.stock, "demand": wanted, "production": done.made, "short": np.maximum(-left, 0)}
        if "limits.overtime" in problem.kind.levers:
            units["overtime"] = done.in_overtime
        record = {name: self.plan.scenario.productivity.unit * amount for name, amount in units.items()}
        absent = done.scheduled + done.called - done.permanent - done.contracted
        record |= {"contracted": done.called, "request": done.request, "arrived": done.arrived, "absent": absent}
        if problem.staffing:
            record |= {"staff": staff, "hired": (staff - self.staff).clip(0), "dismissed": (self.staff - staff).clip(0)}
            self.staff = self.thinned(1 - self.field("staffing.attrition", period * problem.regimes), staff)
        if self.plan.scenario.regimes:
            record["regime"] = np.where(self.regime == problem.chain.first, problem.kind.first_regime, self.regime)
        if problem.regimes > 1:
            thresholds = np.cumsum(problem.chain.transition, axis=1)[self.regime, :-1]
            self.regime = (self.random.random(len(staff))[:, None] >= thresholds).sum(1)
        return record | {"cost": cost}

    def value(self, period: int) -> np.ndarray:
        """f in each path's state, without the cost per period that the tables let build up over a cycle."""
        if period == self.problem.horizon:
            return self.problem.end_value(self.stock)[0]
        tables, _ = self.places(self.stage_stock)
        stage = self.stage(period)
        table = values.value(tables)
        column = self.stage_stock / self.plan.step - tables.low
        level = np.minimum(self.level, tables.most_staff)
        slope = table[stage, level, 1] - table[stage, level, 0]
        place = np.ravel_multi_index((stage, level, 0 * level), table.shape) + column.clip(0, table.shape[2] - 1)
        return pick(table.ravel(), place) + np.minimum(column, 0) * slope
