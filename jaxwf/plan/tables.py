"""The best policy of one case as plain tables, over the range of stock on which they are accurate."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxwf.engine import policy
from jaxwf.engine.arrays import Market, Terms, in_period
from jaxwf.engine.bellman import wages
from jaxwf.engine.production import Curve, General
from jaxwf.model.errors import ScenarioError
from jaxwf.plan import shape, statistics
from jaxwf.plan.trace import Trace, best_trace, rough_target
from jaxwf.runtime.watch import watching
from jaxwf.solver.batch import UPPER, layout_for
from jaxwf.solver.cases import Cases
from jaxwf.solver.first_grid import extent, quantile
from jaxwf.solver.grid import Grid
from jaxwf.solver.options import Options
from jaxwf.solver.status import Status

VISITED = 1e-8  # the tables hold every stock that has this chance, which keeps the statistics to the tolerance
USUAL_BACKLOG = 0.6  # and, in any case, this share of the backlog that a rare demand can leave
PAST_TARGET = 8  # and so many stocks above the highest that is produced up to
FURTHEST_TARGET = 4  # times the usual height: a level that is further up is of no use to anyone
OVERSHOOT = 1.2  # tables are widened by more than is asked, so that a walk outward does not solve at every step
MOST_WIDENINGS = 8  # each about doubles the grid
UNSEEN = 1e-9  # the chance of a demand that no longer shows in H
FEWEST_REQUESTS = 96  # to show in H, whose shape is of interest well past its minimum


@dataclass(frozen=True)
class Tables:
    """In steps of the grid. A table has a row for each period, counted from 0, and a column for each `stock`."""

    trace: Trace
    cost: float
    low: int
    high: int

    @property
    def case(self) -> Cases:
        return self.trace.case

    @property
    def grid(self) -> Grid:
        return self.trace.batch.grid

    @property
    def periods(self) -> np.ndarray:
        return self.trace.periods

    @property
    def rows(self) -> slice:
        """Of the trace's grid."""
        return slice(self.low + self.grid.below, self.high + self.grid.below + 1)

    @property
    def stock(self) -> np.ndarray:
        return np.arange(self.low, self.high + 1)

    @property
    def staffing(self) -> np.ndarray:
        """Permanent workers scheduled, contracted ones called, and temps requested."""
        return self.trace.staffing[:, :, self.rows]

    @property
    def expected_production(self) -> np.ndarray:
        return self.trace.flow.conduct.made[:, self.rows, 0]

    def visited(self, chance: float, weighting: int | slice = slice(None)) -> np.ndarray:
        return self.trace.visited(chance, weighting)[:, self.rows]

    @cached_property
    def idle_above(self) -> bool:
        """Whether stock costs something and nothing is made above the tables, so that nothing ever will be."""
        idle = (
            self.trace.targets.max() < self.high - PAST_TARGET // 4
            and not self.trace.staffing[..., self.rows.stop :].any()
        )
        return bool(idle and self.case.costs.holding.all())

    def covering(self, low: int, high: int) -> "Tables":
        """These tables, or wider ones."""
        if self.low <= low and high <= self.high:
            return self
        low = int(low * OVERSHOOT) if low < self.low else self.low
        high = int(high * OVERSHOOT) + 1 if high > self.high else self.high
        return _tables(self.case, self.trace.batch.options, self.cost, low, high, self.grid)

    @cached_property
    def likely_range(self) -> tuple[int, int]:
        """The stocks that the plant is at all likely to hold, short of a backlog that grows for ever."""
        visited = self.grid.stock[self.trace.visited(VISITED).any(0)]
        return self.low if self.trace.grows else int(visited.min()), int(visited.max())

    def _known(self, table: statistics.Table) -> statistics.Table:
        """NaN for the statistics of a plant whose stock goes beyond any grid that could be solved."""
        low, high = self.likely_range
        return (
            table
            if self.low <= low and high <= self.high
            else {name: table[name] * np.nan for name in table} | {"demand": table["demand"]}
        )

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
        """By period: what to add to the trace's f, which is known only up to a constant."""
        case, periods, start = self.case, self.periods, self.trace.batch.start[0]
        if case.horizon[0]:
            return np.zeros(len(periods))
        if case.average[0]:
            return self.cost * periods - self.trace.unrolled.value[0, start, 0]
        return (self.cost - self.trace.terminal[start]) * case.discount[0] ** (len(periods) - periods)

    @cached_property
    def value(self) -> np.ndarray:
        return self.trace.unrolled.value[:, self.rows, 0] + self._level[:, None]

    def _phi(self, period: int, stocks: slice) -> General:
        """φ at these columns."""
        first, last, _ = stocks.indices(len(self.stock))
        cost = self.trace.unrolled.cost[period, self.rows.start + first :]
        return General(
            cost[: last - first], Curve(cost + self.case.costs.setup[period % self.case.periods], np.zeros(1))
        )

    def made(self, period: int, most: int, stocks: slice = slice(None)) -> np.ndarray:
        """[stock, η]: the units to make with up to `most` workers present; fewer columns if more would make no more."""
        return policy.units_made(self._phi(period, stocks), min(most + 1, self.grid.size), self.trace.tie)[..., 0].T

    @cached_property
    def _for_any_position(self) -> tuple["Tables", Market]:
        """A poor position leaves stock where the best one does not, so f must be right a whole demand further down."""
        laws = self.case.first_laws
        fall = 0 if laws.lost_sales else max(quantile(pmf, UNSEEN) for pmf in laws.summary.pmfs)
        deep = self.covering(self.low - int(fall / OVERSHOOT) - 1, self.high) if fall else self
        grid = deep.grid._replace(
            depth=len(self.stock), margin=max(deep.grid.margin, FEWEST_REQUESTS - len(self.stock))
        )
        layout = layout_for(self.case, grid, policy=True)._replace(whole=False)
        if layout.size(policies=1) is None:
            raise ScenarioError(f"decision_cost: {Status.TOO_LARGE.message}")
        return deep, layout.market()

    def decision_cost(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        """The positions w, and H[stock, w]."""
        (deep, market), (plant, cuts, _) = self._for_any_position, self.trace.batch.inputs(UPPER, np.zeros(1))
        market, plant, cuts = in_period(market, plant, cuts, int(period))
        stocks = slice(self.low - deep.low, self.high + 1 - deep.low)
        table = policy.position_costs(market, plant, cuts.relaxed, deep._phi(period, stocks))[..., 0]
        positions, allowed = market.positions.astype(int), np.isfinite(table[:, 0])
        for band in market.bands:
            allowed[len(positions) :] = Terms(*band.terms.T).endless == 0
            positions = np.append(positions, plant.permanent + plant.contracted + band.requests)
        positions, first = np.unique(positions[allowed], return_index=True)
        table = table[allowed][first]
        # The two solves differ within the tolerance. This makes H agree with this one's f.
        return positions, (table - table.min(0)).T + (self.value[period] - wages(plant))[:, None]

    def shape(self, period: int) -> dict[str, Any]:
        laws, staffing, conduct = self.case.first_laws, self.staffing[:, period], self.trace.flow.conduct
        delivered = np.allclose(conduct.received[period, self.rows, 0], staffing[2], rtol=1e-12, atol=0)
        target = int(self.trace.targets[period])
        return shape.describe(
            self.stock,
            staffing.sum(0),
            conduct.planned[period, self.rows, 0],
            target if target < self.high else None,
            (int(self.case.permanent[0]), int(self.case.contracted[0])),
            certain=delivered and not laws.absences,
        )


def _tables(case: Cases, options: Options, cost: float, low: int, high: int, grid: Grid | None = None) -> Tables:
    with watching("Working out the policy", show=options.progress):
        found = best_trace(case, options, (low, high), grid)
    if isinstance(found, Status):
        unit = case.first_laws.unit
        raise ScenarioError(f"the policy for stock from {low * unit:g} to {high * unit:g}: {found.message}")
    return Tables(found, cost, low, high)


def likely_tables(case: Cases, options: Options, cost: float) -> Tables:
    """Tables over the usual stocks and, as far as they can be solved for, those that the plant may come to hold."""
    laws, start = case.first_laws, int(case.start[0])
    below, above, peak = extent(laws.demand, laws.unit, Options.tolerance)
    low = min(0 if laws.lost_sales else -int(USUAL_BACKLOG * below) - PAST_TARGET // 2, start)

    def past(target: int, highest: int) -> int:
        near = target <= FURTHEST_TARGET * above + highest and not case.overloaded[0]
        return max(highest, (target + PAST_TARGET) * near)

    with watching("Working out the policy", show=options.progress):
        high = max(int(peak) + PAST_TARGET, start)
        try:
            tables = _tables(case, options, cost, low, past(int(OVERSHOOT * rough_target(case, options)), high))
        except ScenarioError:
            return _tables(case, options, cost, low, high)
        with suppress(ScenarioError):
            for _ in range(MOST_WIDENINGS):
                lowest, highest = tables.likely_range
                tables, before = (
                    tables.covering(lowest, past(int(tables.trace.targets.max()) - PAST_TARGET // 2, highest)),
                    tables,
                )
                if tables is before:
                    break
    return tables
