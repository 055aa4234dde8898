"""The best policy of one case as plain tables, over the range of stock and staff on which they are accurate."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxwf.engine import policy
from jaxwf.engine.arrays import Cuts, Market, Plant, Terms
from jaxwf.engine.bellman import wages
from jaxwf.engine.memory import States, columns_of
from jaxwf.engine.production import Curve, General
from jaxwf.model.errors import ScenarioError
from jaxwf.plan import statistics
from jaxwf.plan.trace import Trace, sketch, solve_for_policy, trace_from
from jaxwf.runtime.watch import watching
from jaxwf.solver.aim import Earlier
from jaxwf.solver.batch import layout_for
from jaxwf.solver.cases import Cases
from jaxwf.solver.first_grid import extent, quantile
from jaxwf.solver.grid import Grid
from jaxwf.solver.options import Options
from jaxwf.solver.status import Status

VISITED = 1e-8  # the tables hold every stock that has this chance, which keeps the statistics to the tolerance
USUAL_BACKLOG = 0.6  # and, in any case, this share of the backlog that a rare demand can leave
STAFFING_BACKLOG = 0.75  # with staffing, where a second forward pass would take longer than the solve
PAST_TARGET = 8  # and so many stocks above the highest that is produced up to
FURTHEST_TARGET = 4  # times the usual height: a level that is further up is of no use to anyone
OVERSHOOT = 1.2  # tables are widened by more than is asked, so that a walk outward does not solve at every step
MOST_WIDENINGS = 8  # each about doubles the grid
UNSEEN = 1e-9  # the chance of a demand that no longer shows in H
FEWEST_REQUESTS = 96  # to show in H, whose shape is of interest well past its minimum


@dataclass(frozen=True)
class Tables:
    """In steps of the grid. A table has a row for each stage, counted from 0, and a column for each `stock`.

    A `staff` is one that has been changed to, and is 0 without staffing.
    """

    trace: Trace
    cost: float
    low: int
    high: int
    most_staff: int
    earlier: Earlier | None  # from which wider tables start

    @property
    def case(self) -> Cases:
        return self.trace.case

    @property
    def grid(self) -> Grid:
        return self.trace.batch.grid

    @property
    def stages(self) -> np.ndarray:
        return self.trace.stages

    @property
    def rows(self) -> slice:
        """Of the trace's grid."""
        return slice(self.low + self.grid.below, self.high + self.grid.below + 1)

    @property
    def stock(self) -> np.ndarray:
        return np.arange(self.low, self.high + 1)

    @property
    def staff_after(self) -> np.ndarray:
        """[stage, stock, staff before]."""
        return self.trace.staff_after[:, self.rows, : self.most_staff + 1]

    def workers(self, stage: int, staff: int) -> np.ndarray:
        return self.trace.workers(stage, staff)[:, self.rows]

    @cached_property
    def usual_workers(self) -> np.ndarray:
        """[part, stage, stock], at each stage's usual staff."""
        return np.stack(list(map(self.workers, self.stages, self.trace.usual_staff)), axis=1)

    def visited(self, chance: float, weighting: int | slice = slice(None)) -> np.ndarray:
        return self.trace.visited(chance, weighting)[:, self.rows]

    @cached_property
    def idle_above(self) -> bool:
        """Whether stock costs something and nothing is made above the tables, so that nothing ever will be."""
        if self.case.staffing or not self.case.costs.holding.all():
            return False
        made = self.trace.flow.conduct.made[:, self.rows.stop :]
        ends_high = self.case.limit("closing_stock", -np.inf).max() >= self.high
        return bool(self.trace.targets.max() < self.high - PAST_TARGET // 4 and not made.any() and not ends_high)

    def covering(self, low: int, high: int, staff: int = 0) -> "Tables":
        """These tables, or wider ones."""
        if self.low <= low and high <= self.high and staff <= self.most_staff:
            return self
        low = int(low * OVERSHOOT) if low < self.low else self.low
        high = int(high * OVERSHOOT) + 1 if high > self.high else self.high
        staff = staff + staff // 16 + 1 if staff > self.most_staff else self.most_staff
        options = self.trace.batch.options
        wider = _tables(self.case, options, self.cost, low, high, staff, earlier=self.earlier, same_cuts=True)
        # The same model was only found to be right further down, so its forward pass still holds.
        same = high == self.high and all(map(np.array_equal, wider.grid._replace(above=self.grid.above), self.grid))
        return replace(wider, trace=self.trace) if same and wider.grid.size == self.grid.size else wider

    @cached_property
    def likely_range(self) -> tuple[int, int]:
        """The stocks that the plant is at all likely to hold, short of a backlog that grows for ever."""
        visited = self.grid.stock[self.trace.visited(VISITED).any(0)]
        return self.low if self.trace.grows else int(visited.min()), int(visited.max())

    def _known(self, table: statistics.Table) -> statistics.Table:
        """NaN for the statistics of a plant whose stock or staff goes beyond any grid that could be solved."""
        low, high = self.likely_range
        if self.low <= low and high <= self.high and self.trace.largest_staff(VISITED) <= self.most_staff:
            return table
        return {name: table[name] * np.nan for name in table} | {"demand": table["demand"]}

    @cached_property
    def statistics(self) -> dict[str, float]:
        return statistics.single(self._known(statistics.overall(self.case, self.trace.outcome.means, self.trace.grows)))

    @cached_property
    def by_period(self) -> list[dict[str, float]]:
        return statistics.rows(self._known(statistics.by_period(self.case, self.trace.outcome.means, self.trace.grows)))

    @cached_property
    def cost_split(self) -> dict[str, float]:
        return statistics.single(statistics.cost_split(self.case, self.trace.outcome.means))

    @cached_property
    def _level(self) -> np.ndarray:
        """By stage: what to add to the trace's f, which is known only up to a constant in each regime."""
        case, trace, chain = self.case, self.trace, self.case.first_laws.chain
        if case.horizon[0]:
            return np.zeros(len(self.stages))
        start = slice(None), case.start[0] + self.grid.below, case.permanent[0] * case.staffing
        first = trace.unrolled.value[: case.regimes][start]
        change, left = first - trace.terminal.reshape(trace.states.shape)[start], np.arange(case.periods, 0, -1)
        if not case.average[0]:
            missing = np.linalg.solve(chain.powers[0] - chain.powers[-1] + case.leak[0] * chain.powers[-1], change)
            return (case.discount[0] ** left[:, None] * (chain.powers[left] @ missing)).ravel()
        missing, gain = chain.bias[: case.regimes, : case.regimes] @ change, chain.limit @ change / case.periods
        level = chain.powers[left] @ missing + (case.periods - left)[:, None] * (chain.powers[left] @ gain)
        return level.ravel() - (level[0] + first)[chain.first]

    @cached_property
    def value(self) -> np.ndarray:
        """[stage, stock, staff before]."""
        return self.trace.unrolled.value[:, self.rows, : self.most_staff + 1] + self._level[:, None, None]

    def inputs(self, stage: int, staff: int, states: States | None = None) -> tuple[Market, Plant, Cuts]:
        market, *others = (states or self.trace.states).stage(int(stage))
        return market, *columns_of(tuple(others), [staff])  # type: ignore[return-value]

    def phi(self, stage: int, staff: int, stocks: slice = slice(None)) -> General:
        """φ at these columns."""
        (first, last, _), (market, plant, _) = stocks.indices(len(self.stock)), self.inputs(stage, staff)
        cost = self.trace.unrolled.cost[stage, self.rows.start + first :, staff, None]
        phi = General(cost[: last - first], Curve(cost + plant.costs.setup, np.zeros(1)))
        return policy.with_chosen_overtime(market, plant, phi, self.trace.tie)

    def made(self, stage: int, staff: int, most: int, stocks: slice = slice(None)) -> np.ndarray:
        """[stock, η]: the units to make with up to `most` workers present; fewer columns if more would make no more."""
        count = min(most + 1, self.grid.size)
        return policy.units_made(self.phi(stage, staff, stocks), count, self.trace.tie)[..., 0].T

    @cached_property
    def _for_any_position(self) -> tuple["Tables", States]:
        """A poor position leaves stock where the best one does not, so f must be right a whole demand further down."""
        laws = self.case.first_laws
        fall = 0 if laws.lost_sales else max(quantile(pmf, UNSEEN) for pmf in laws.summary.pmfs)
        deep = self.covering(self.low - int(fall / OVERSHOOT) - 1, self.high) if fall else self
        margin = max(deep.grid.margin, FEWEST_REQUESTS - len(self.stock))
        layout = layout_for(self.case, deep.grid._replace(depth=len(self.stock), margin=margin), policy=True)
        if (layout := layout._replace(whole=False)).size(policies=1) is None:
            raise ScenarioError(f"decision_cost: {Status.TOO_LARGE.message}")
        return deep, States(layout.market(), deep.trace.states.plant, deep.trace.states.cuts)

    def decision_cost(self, stage: int, staff: int) -> tuple[np.ndarray, np.ndarray]:
        """The positions w, and H[stock, w]."""
        deep, states = self._for_any_position
        market, plant, cuts = self.inputs(stage, staff, states)
        stocks = slice(self.low - deep.low, self.high + 1 - deep.low)
        table = policy.position_costs(market, plant, cuts.relaxed, deep.phi(stage, staff, stocks))[..., 0]
        positions, allowed = market.positions.astype(int), np.isfinite(table[:, 0])
        for band in market.bands:
            allowed[len(positions) :] = (Terms(*band.terms.T).endless == 0) & (band.requests > 0)
            positions = np.append(positions, plant.permanent + plant.contracted + band.requests)
        positions, first = np.unique(positions[allowed], return_index=True)
        table, kept = table[allowed][first], self.trace.unrolled.kept[stage, self.rows, staff] + self._level[stage]
        # The two solves differ within the tolerance. This makes H agree with this one's f.
        return positions, (table - table.min(0)).T + (kept - wages(plant))[:, None]


def _tables(case: Cases, options: Options, cost: float, low: int, high: int, staff: int, **start: Any) -> Tables:
    """On a grid that makes them right at these stocks, and up to this staff."""
    with watching("Working out the policy", show=options.progress):
        bounds = solve_for_policy(case, options, stocks=(low, high), staff=staff, **start)
        found: Trace | Status = Status(bounds.status[0])
        for solved in bounds.solved:
            found = trace_from(case, solved.batch.grid, options, solved.upper, bounds.cost)
    if isinstance(found, Status):
        unit = case.first_laws.unit
        raise ScenarioError(f"the policy for stock from {low * unit:g} to {high * unit:g}: {found.message}")
    return Tables(found, cost, low, high, staff, bounds.latest)


def likely_tables(case: Cases, options: Options, cost: float) -> Tables:
    """Tables over the usual stocks and, as far as they can be solved for, those that the plant may come to hold."""
    laws, start = case.first_laws, int(case.start[0])
    below, above, peak = extent(laws.demand, laws.unit, Options.tolerance)
    backlog = int((STAFFING_BACKLOG if case.staffing else USUAL_BACKLOG) * below) + PAST_TARGET // 2
    low = min(0 if laws.lost_sales else -backlog, start)
    staff = max(int(case.permanent[0]), int(laws.mean_demand.max())) * case.staffing

    def past(target: int, highest: int) -> int:
        # Stock saves a changing staff its wages, so the level is then often far above any that is reached.
        furthest = above if case.staffing else FURTHEST_TARGET * above + highest
        return max(highest, (target + PAST_TARGET) * (target <= furthest and not case.overloaded[0]))

    with watching("Working out the policy", show=options.progress):
        high, (target, earlier) = max(int(peak) + PAST_TARGET, start), sketch(case, options)
        try:
            tables = _tables(case, options, cost, low, past(int(OVERSHOOT * target), high), staff, earlier=earlier)
        except ScenarioError:
            return _tables(case, options, cost, low, high, staff)
        with suppress(ScenarioError):
            for _ in range(MOST_WIDENINGS):
                (lowest, highest), before = tables.likely_range, tables
                highest = past(int(tables.trace.targets.max()) - PAST_TARGET // 2, highest)
                if (tables := tables.covering(lowest, highest, tables.trace.largest_staff(VISITED))) is before:
                    break
    return tables
