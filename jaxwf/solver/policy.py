"""The best policy of one case as plain tables, over the range of stock on which they are accurate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxwf.engine.bellman import Step, advance
from jaxwf.engine.stock import Future
from jaxwf.model.errors import ScenarioError
from jaxwf.solver import batch, layout, shape, trace
from jaxwf.solver.cases import Cases, Problem
from jaxwf.solver.grid import Grid
from jaxwf.solver.options import Options
from jaxwf.solver.programs import jitted
from jaxwf.solver.status import Status


@dataclass(frozen=True)
class Tables:
    trace: trace.Trace
    options: Options
    cost: float
    low: int
    high: int

    @property
    def rows(self) -> slice:
        return slice(self.low + self.trace.grid.below, self.high + self.trace.grid.below + 1)

    @property
    def stock(self) -> np.ndarray:
        return np.arange(self.low, self.high + 1)

    def covering(self, low: int, high: int) -> "Tables":
        """These tables, or wider ones."""
        if self.low <= low and high <= self.high:
            return self
        # Overshoot, so that a walk outward does not solve again at every step.
        watch = int(low * 1.2) if low < self.low else self.low, int(high * 1.2) + 1 if high > self.high else self.high
        found = _trace(self.trace.problem, self.trace.case, self.options, watch, self.trace.grid)
        return Tables(found, self.options, self.cost, *watch)

    @cached_property
    def level(self) -> np.ndarray:
        """By period: what to add to the trace's f, which is known only up to a constant."""
        case, periods = self.trace.case, self.trace.periods
        start = case.start[0] + self.trace.grid.below
        if case.horizon[0]:
            return np.zeros(len(periods))
        if case.average[0]:
            return self.cost * periods - self.trace.flow.conduct.value[0, start]
        return (self.cost - self.trace.rule.terminal.value[start]) * case.discount[0] ** (len(periods) - periods)

    @property
    def value(self) -> np.ndarray:
        return np.asarray(self.trace.flow.conduct.value)[:, self.rows] + self.level[:, None]

    @cached_property
    def _inputs(self) -> tuple:
        plant = layout.plants(self.trace.problem, self.trace.case, self.trace.positions)
        with batch.double_precision():
            return jax.device_put(batch.cast((self.trace.market, batch.rows(plant, 0))))

    def step(self, period: int) -> Step:
        """H and the production table of a period, counted from 0."""
        values, rule, caps = self.trace.flow.conduct.value, self.trace.rule, self.trace.caps
        future = Future(values[period + 1] if period + 1 < len(values) else rule.terminal.value, caps[period])
        with batch.double_precision():
            _, step = jitted(advance)(*self._inputs, *batch.cast((future, period, rule.tie)))
            value, table, made = (np.asarray(part)[self.rows] for part in step)
        return Step(value + self.level[period], table + self.level[period], made)

    def shape(self, period: int) -> dict[str, Any]:
        found, conduct = self.trace, self.trace.flow.conduct
        request = found.request[period, self.rows]
        law, crew = found.problem.supply.at(period), found.problem.crew
        delivered = np.allclose(law.mean(1.0 * crew * request), crew * request, rtol=1e-12, atol=0)
        return shape.describe(
            self.stock,
            found.position[period, self.rows],
            np.asarray(conduct.planned)[period, self.rows],
            int(conduct.target[period]) - found.grid.below,
            (int(found.case.permanent[0]), int(found.case.contracted[0])),
            certain=delivered and not found.case.absences[0],
        )


def _trace(
    problem: Problem, case: Cases, options: Options, watch: tuple[int, int] | None = None, grid: Grid | None = None
) -> trace.Trace:
    (found,) = trace.optimal(problem, case, options, watch, grid)
    if isinstance(found, Status):
        stocks = f" for stock from {watch[0] * problem.unit:g} to {watch[1] * problem.unit:g}" if watch else ""
        raise ScenarioError(f"the policy{stocks}: {found.message}")
    return found


def likely_tables(problem: Problem, case: Cases, options: Options, cost: float) -> Tables:
    """Tables over the stocks that the plant is at all likely to hold."""
    first = _trace(problem, case, options)
    grid, start = first.grid, int(case.start[0])
    highest = min(int(first.flow.conduct.target.max()) + 8, grid.core * 7 // 8) - grid.below
    visited = grid.stock[np.asarray(first.flow.before)[0].max(0) > 1e-9].max()
    watch = min(-(grid.below // 2), start), max(highest, start, int(visited), 1)
    return Tables(_trace(problem, case, options, watch, grid), options, cost, *watch)
