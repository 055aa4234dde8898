"""The best policy of one scenario as plain tables, over the range of stock and staff on which they are accurate."""

from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Self

import numpy as np
from cachetools import LRUCache

from jaxwf.engine.backend import first_least, pick
from jaxwf.engine.bellman import Stages, at_staffs, production_of
from jaxwf.engine.booking import BookingPolicy
from jaxwf.engine.choices import Orders
from jaxwf.engine.curve import Curve
from jaxwf.engine.policy import Output
from jaxwf.engine.production import Production, Tabulated, TowardTarget
from jaxwf.engine.trees import in_stage
from jaxwf.model.errors import ScenarioError
from jaxwf.runtime.watch import watching
from jaxwf.solver import (
    Grid,
    Options,
    Problem,
    Run,
    Solution,
    States,
    Status,
    WholeRun,
    most_present,
    positions_of,
    with_policy,
)

LIKELY_DEMAND = 0.1  # the chance of a demand that the tables must hold, from any stock that a period may start with
CLEAR_OF_THE_DEPTH = 0.8  # of the most temps that a grid allows for: a request for more may have been cut short
PAST_TARGET = 8  # stocks above the highest that is produced up to
KEPT_NUMBERS = 2e7  # in the tables of what to make that are kept for the next question
OVERSHOOT = 1.2  # tables are widened by more than is asked, so that a walk outward does not solve at every step


@dataclass(frozen=True)
class Tables:
    """Stock is in steps of the grid, and staff in its levels. There is a column for each `stock`.

    A stage is counted from 0. A `staff` is one that has been changed to, and is 0 without staffing.
    """

    problem: Problem  # with both capacities, and no target
    solution: Solution
    options: Options
    states: States
    checked: bool  # whether the grid was tried from all those states, and not only from those that the plant comes to
    _workers: dict[tuple[int, int], np.ndarray] = field(default_factory=dict, repr=False)
    _made: LRUCache = field(default_factory=partial(LRUCache, KEPT_NUMBERS, getsizeof=np.size), repr=False)

    @classmethod
    def over(cls, problem: Problem, solution: Solution, options: Options, states: States, checked: bool) -> Self:
        with watching("Working out the policy", show=options.progress):
            found = with_policy(problem, solution, options, states if checked else None)
        if not found.ok[0]:
            low, high = (stock * solution.grid[0].step * problem.unit[0] for stock in (states.low, states.high))
            raise ScenarioError(f"the policy for stock from {low:g} to {high:g}: {Status(found.status[0]).message}")
        return cls(problem, found, options, states, checked)

    def covering(self, low: int, high: int, staff: int = 0) -> Self:
        """These tables, or wider ones."""
        wider = States(
            low=int(low * OVERSHOOT) if low < self.low else self.low,
            high=int(high * OVERSHOOT) + 1 if high > self.high else self.high,
            staff=int(staff + staff // 16 + 1) if staff > self.most_staff else self.most_staff,
        )
        return self if wider == self.states else self.over(self.problem, self.solution, self.options, wider, True)

    @property
    def whole_run(self) -> WholeRun:
        return self.solution.statistics[0].alone

    @property
    def run(self) -> Run:
        return self.whole_run.run

    @property
    def backlog_grows(self) -> bool:
        return bool(self.whole_run.statistics.backlog_grows[0])

    @property
    def grid(self) -> Grid:
        return self.whole_run.grid

    @property
    def low(self) -> int:
        return self.states.low

    @property
    def high(self) -> int:
        return self.states.high

    @property
    def most_staff(self) -> int:
        return self.states.staff

    @property
    def tie(self) -> float:
        return self.run.decisions.tie.item()

    @property
    def all_stages(self) -> range:
        return range(len(self.run.decisions.tables.value))

    def stages_with_opening(self, periods: Container[int]) -> list[int]:
        """One for each period in each of the scenario's own regimes. In these periods, an opening regime stands in."""
        problem = self.problem
        if not problem.kind.has_opening:
            return list(self.all_stages)
        stages = np.reshape(self.all_stages, (-1, problem.regimes))
        for period in filter(periods.__contains__, range(len(stages))):
            stages[period, problem.kind.first_regime] = stages[period, -1]
        return stages[:, :-1].ravel().tolist()

    @cached_property
    def stages(self) -> list[int]:
        """Those that a user is shown. Without a horizon, period 1 is shown as it is in later cycles."""
        return self.stages_with_opening([0] if self.problem.horizon else [])

    @property
    def columns(self) -> slice:
        """Of the grid."""
        return slice(self.low + self.grid.below, self.high + self.grid.below + 1)

    @property
    def stock(self) -> np.ndarray:
        return np.arange(self.low, self.high + 1)

    def usual_mass(self, mass: np.ndarray) -> np.ndarray:
        """[stage, ...] as the cost weighs it. A regime that a period cannot be in takes that period's others'."""
        by_period = mass[0].reshape(-1, self.problem.regimes, *mass.shape[2:])
        return (by_period + np.finfo(float).eps * by_period.sum(1, keepdims=True)).reshape(mass.shape[1:])

    @cached_property
    def usual_staff(self) -> list[int]:
        """By stage: the likeliest."""
        return self.usual_mass(self.run.flow.before[:, :, 0].sum(3)).argmax(1).tolist()

    @cached_property
    def targets(self) -> np.ndarray:
        """By stage, at the usual staff: the least stock that minimises G."""
        cost = self.run.decisions.tables.cost[self.all_stages, 0, self.usual_staff]
        return self.grid.stock[first_least(cost, self.tie)[:, 0]]

    def visited(self, chance: float, weighting: int | slice = slice(None)) -> np.ndarray:
        """[stage that is shown, stock]: whether it starts there with more than this chance."""
        before = self.run.flow.before[weighting][..., 0, :, self.columns].sum(-2)
        return before.reshape(-1, *before.shape[-2:]).max(0)[self.stages] > chance

    @cached_property
    def idle_above(self) -> bool:
        """Whether stock costs something and nothing is made above the tables, so that nothing ever will be."""
        problem = self.problem
        may_want_more = problem.staffing or problem.kind.stock_cost or problem["end.stock"].max() >= self.high
        if may_want_more or problem.kind.books_ahead or not problem["costs.holding"].all():
            return False
        above = np.arange(self.high - PAST_TARGET // 4, self.grid.above + 1) - self.low
        return not any(self.made(stage, 0, above, self.grid.size).any() for stage in self.stages)

    def new_staff(self, stage: int) -> np.ndarray:
        """[staff before, stock], for every level of the grid."""
        return self.run.policy.new_staff(stage)[0, :, self.columns]

    def permanent(self, staff: int) -> int:
        """In workers."""
        return int(self.grid.crew * staff if self.problem.staffing else self.problem.permanent[0])

    def _inputs(self, stage: int, staff: int) -> tuple[Stages, Curve]:
        cost = Curve(self.run.decisions.tables.cost[stage])
        return at_staffs(in_stage(self.run.model.stages, int(stage)), cost, slice(staff, staff + 1))

    def production(self, stage: int, staff: int) -> Production:
        return production_of(*self._inputs(stage, staff), self.run.decisions.tie)

    def _made_table(self, stage: int, staff: int) -> np.ndarray:
        """[stock of the grid, present], where φ is a table."""
        if (table := self._made.get((stage, staff))) is None:
            production = self.production(stage, staff)
            assert isinstance(production, Tabulated)
            table = production.made_table(self.tie)[:, 0, 0]
            with suppress(ValueError):  # it is too large to keep
                self._made[stage, staff] = table
        return table

    def _looked_up(self, table: np.ndarray, column: np.ndarray, present: np.ndarray | float) -> np.ndarray:
        """In a table [stock of the grid, present]."""
        width = table.shape[1]
        return pick(table.ravel(), (column + self.columns.start) * width + np.clip(present, 0, width - 1))

    def made(self, stage: int, staff: int, column: np.ndarray, present: np.ndarray | float) -> np.ndarray:
        """What to make at these columns with so many present. Both are in steps, and may be fractions."""
        column, present = np.broadcast_arrays(column, present)
        if self.grid.tabulated:
            return self._looked_up(self._made_table(stage, staff), column.ravel(), present.ravel()).reshape(
                column.shape
            )
        production = self.production(stage, staff)
        assert isinstance(production, TowardTarget)
        stock = column + self.columns.start
        return production.made(stock.reshape(1, 1, -1), present.reshape(1, 1, -1), self.tie).reshape(stock.shape)

    def calls_table(self, stage: int, staff: int) -> np.ndarray:
        """With a lead time: the steps of contracted workers to call, by stock of the grid and those present."""
        block = self.run.policy.block_of(staff)
        policy = self.run.policy.at_staffs(int(stage), block)
        assert isinstance(policy, BookingPolicy)
        return np.broadcast_to(policy.calls.asked, policy.present.shape)[:, 0, staff - block.start]

    def calls(self, stage: int, staff: int, column: np.ndarray, present: np.ndarray | float) -> np.ndarray:
        """The same in whole workers, at these columns and with so many steps present."""
        column, present = np.broadcast_arrays(column, present)
        steps = self._looked_up(self.calls_table(stage, staff), column.ravel(), present.ravel())
        return self._in_workers(stage, "contracted", steps, self.problem.contracted[0]).reshape(column.shape)

    def _in_workers(self, stage: int, kind: str, steps: np.ndarray, most: float) -> np.ndarray:
        output = self.problem.entry(f"output.{kind}", stage) or np.inf
        return np.minimum(np.rint(self.grid.step * steps / output), most).astype(int)

    def position_costs(self, stage: int, staff: int, workers: np.ndarray, column: np.ndarray) -> np.ndarray:
        """[column, position]: H for workers[scheduled, called or requested, position], but for a term in the stock."""
        inputs, cost = self._inputs(stage, staff)
        overtime = inputs.labour.overtime
        width = most_present(self.problem, stage, workers, self.grid.step)
        width = min(width + (0 if overtime is None else overtime.largest), self.grid.size)
        phi = Tabulated.of(cost, inputs.stock.setup, overtime, width, line=inputs.stock.line).curve.values[:, 0, 0]
        return positions_of(self.problem, stage, workers, self.grid.step, width).costs(phi[column + self.columns.start])

    def _at_staff(self, stage: int, staff: int, part: str) -> list[np.ndarray]:
        policy = self.run.policy
        block = policy.block_of(staff)
        own = policy.at_staffs(int(stage), block)
        shape = own.orders.called.shape
        return [np.broadcast_to(table, shape)[0, staff - block.start, self.columns] for table in getattr(own, part)]

    def orders(self, stage: int, staff: int) -> Orders:
        return Orders(*self._at_staff(stage, staff, "orders"))

    def output(self, stage: int, staff: int) -> Output:
        return Output(*self._at_staff(stage, staff, "output"))

    def _fewest_scheduled(self, stage: int, staff: int, column: np.ndarray) -> np.ndarray:
        """At these columns, where nobody else is wanted: the fewest permanent workers who do as well as all."""
        employed = self.permanent(staff)
        everyone = employed * self.problem.entry("output.permanent", stage) / self.grid.step
        works = self.made(stage, staff, column, everyone) > 0
        scheduled = np.zeros(len(column), int)
        if works.any():
            counts = np.append(np.arange(0, employed, self.grid.crew), employed)
            costs = self.position_costs(stage, staff, np.array([counts, 0 * counts, 0 * counts]), column[works])
            scheduled[works] = counts[first_least(costs, self.tie)[:, 0]]
        return scheduled

    def workers(self, stage: int, staff: int) -> np.ndarray:
        """[scheduled, called or requested, stock], in whole workers. Ties go to the fewest.

        With a lead time, the stock is that at the request, and the calls are those to be expected.
        """
        if (stage, staff) not in self._workers:
            orders = self.orders(stage, staff)
            called = self._in_workers(stage, "contracted", orders.called, self.problem.contracted[0])
            request = self._in_workers(stage, "temporary", orders.request, self.problem.agency_in(stage).limit)
            scheduled = np.full(len(called), self.permanent(staff))
            if not self.problem.kind.books_ahead:
                by_themselves = np.flatnonzero(called + request == 0)
                scheduled[by_themselves] = self._fewest_scheduled(stage, staff, by_themselves)
            self._workers[stage, staff] = np.array([scheduled, called, request])
        return self._workers[stage, staff]

    @cached_property
    def usual_workers(self) -> np.ndarray:
        """[part, stage that is shown, stock], at each one's usual staff."""
        return np.stack([self.workers(stage, self.usual_staff[stage]) for stage in self.stages], axis=1)

    @property
    def is_whole(self) -> np.ndarray:
        """Marks the columns whose stock is a whole number of amounts."""
        return self.stock % self.grid.parts == 0

    def nearest_columns(self, stock: np.ndarray) -> np.ndarray:
        """For some stocks in steps. One that is beyond the tables gets the last whole amount that they hold."""
        lowest, highest = self.stock[self.is_whole][[0, -1]]
        return np.clip(stock, lowest, highest) - self.low

    @cached_property
    def lowest_opening(self) -> int:
        """The lowest stock that a period can start with, as far as the tables can say what to do there.

        With a lead time they go deeper, for the demand that follows. The grid's cuts shorten a request down there.
        """
        problem = self.problem
        grid = self.grid
        if problem.kind.lost_sales:
            return 0
        if self.checked or not problem.kind.books_ahead:
            return self.low
        received = np.max([self.orders(stage, self.usual_staff[stage]).received for stage in self.all_stages], axis=0)
        is_cut = self.stock - problem.demand_quantile(LIKELY_DEMAND).max() / grid.step < -grid.below
        if grid.step * grid.depth < problem.line.max():
            is_cut |= received > CLEAR_OF_THE_DEPTH * grid.depth
        below_start = self.stock < np.floor(min(problem.start[0] / grid.step, 0))
        return int(self.stock[is_cut & below_start].max(initial=self.low - 1)) + 1

    @property
    def may_open_with(self) -> np.ndarray:
        """Marks the whole stocks from there up."""
        return self.is_whole & (self.stock >= self.lowest_opening)
