"""The decision at a backlog that is too deep to solve for: one exact step, from a G that goes on in a line.

Far down, one more unit of backlog costs about the same wherever it is, and G is exact where production stops.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from jaxwf.engine import labour
from jaxwf.plan.decision import Decision, decision
from jaxwf.plan.tables import Tables
from jaxwf.solver.batch import layout_for

# Up to here a decision is solved for, which then takes some seconds.
QUICK_PRODUCTS, QUICK_STATES = 3e9, 200_000
SLOPE_STOCKS = 8  # the lowest of the tables, through which the line is drawn
CELLS = 400  # of arrivals, where φ is a line
CANDIDATES, NARROWING = 48, 2  # requests to try at once, and the neighbours of the best between which the next lie
LARGEST_REQUEST = 1e4  # times the backlog
DEVIATIONS = 8  # of the workers who come: more never stay away


def is_quick(tables: Tables, stock: int) -> bool:
    """Whether tables can soon be had for this stock."""
    grid = tables.grid.holding(min(2 * stock, 0) * 2 // 3, stock).shared()
    grid = grid.employing(-stock) if tables.case.staffing else grid  # hiring may clear the backlog at once
    states = grid.size * (grid.staff + 1) * tables.case.regimes
    size = layout_for(tables.case, grid, policy=True).size(policies=1) if states <= QUICK_STATES else None
    return size is not None and size.products <= QUICK_PRODUCTS


def _turnout(count: int, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The numbers who may come, and their chances."""
    reach = DEVIATIONS * (np.sqrt(count * rate * (1 - rate)) + 1) * (rate < 1)
    came = np.arange(max(int(count * rate - reach), 0), min(int(count * rate + reach), count) + 1)
    return came, np.diff(special.bdtr(came, count, rate), prepend=0)


@dataclass(frozen=True)
class _Step:
    """At one stock and staff. Costs are over that of making nothing."""

    tables: Tables
    stage: int
    stock: int
    staff: int

    @cached_property
    def inputs(self) -> tuple:
        return self.tables.inputs(self.stage, self.staff)

    @cached_property
    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Units made, and G + setup there: at none, and at each stock of the tables."""
        tables = self.tables
        cost = tables.trace.unrolled.cost[self.stage, tables.rows.start :, self.staff]
        line = (cost[0] - cost[SLOPE_STOCKS]) / SLOPE_STOCKS * (gap := tables.low - self.stock)
        return np.append(0, gap + np.arange(len(cost))), np.append(0, cost - cost[0] - line) + self.inputs[
            1
        ].costs.setup

    @property
    def idle_cost(self) -> float:
        return self.tables.trace.unrolled.cost[self.stage, self.tables.rows.start, self.staff] + (
            self.curve[1][0] - self.curve[1][1]
        )

    def options(self, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best production with so many present, if there is any, and its cost."""
        (made, cost), plant = self.curve, self.inputs[1]
        hours = 0 if plant.limits.overtime is None else int(plant.limits.overtime[0])
        wage = 0 if plant.limits.overtime is None else plant.costs.overtime[0]
        regular, with_overtime = (made[np.argmin(cost + price * made)] for price in (0, wage))
        best = np.maximum(np.minimum(present, regular), np.minimum(present + hours, with_overtime))
        return best, np.interp(best, made, cost) + wage * np.maximum(best - present, 0)

    def made(self, present: int) -> int:
        best, cost = self.options(np.array(present))
        return int(best) if cost < -self.tables.trace.tie else 0

    def expected(self, scheduled: int, called: int, temps: np.ndarray) -> np.ndarray:
        """E φ over who comes."""
        rates = self.tables.case.turnout[:, self.stage % len(self.tables.case.mean_demand), 0]
        (first, chances), (second, others) = map(_turnout, (scheduled, called), rates)
        chances = np.convolve(chances, others)
        return (
            np.minimum(self.options(temps[..., None] + first[0] + second[0] + np.arange(len(chances)))[1], 0) @ chances
        )

    def request_costs(self, requests: np.ndarray, scheduled: int, called: int) -> np.ndarray:
        """Less the fee. By parts, E φ(m) = φ(N) + Σ P(m ≤ k) (φ(k) − φ(k + 1)), in cells along the line."""
        laws, bend = self.tables.case.first_laws, self.curve[0][1] - scheduled - called
        law, asked = laws.supply.at(self.stage), requests[:, None]
        exact = np.arange(bend - len(self.curve[0]), self.curve[0][-1]) + 0 * asked
        edges = np.hstack([np.minimum(asked, max(bend, 0)) * np.linspace(0, 1, CELLS), exact, asked])
        edges = np.sort(edges.round().clip(0, asked), axis=1)
        phi, middle = self.expected(scheduled, called, edges), (edges[:, 1:] + edges[:, :-1] - 1) // 2
        below = law.cdf(laws.crew * middle + laws.crew // 2, laws.crew * asked)
        wages = self.inputs[1].costs.temporary * law.mean(laws.crew * requests) / laws.crew
        return wages + phi[:, -1] - (below * np.diff(phi)).sum(1)

    def best_request(self, scheduled: int, called: int) -> tuple[float, int]:
        laws = self.tables.case.first_laws
        law = laws.supply.at(self.stage)
        most = min(law.largest_request() / laws.crew, LARGEST_REQUEST * self.curve[0][-1]) // 1
        if not law.most() or not most:
            return np.inf, 0
        telling = law.telling_requests(laws.crew)
        requests = np.union1d(np.geomspace(1, most, 4 * CANDIDATES).round(), telling[:: -(-len(telling) // CELLS)])
        requests = requests[(requests >= 1) & (requests <= most)]
        while True:
            costs = self.request_costs(requests, scheduled, called)
            best = int(np.argmax(costs <= costs.min() + self.tables.trace.tie))
            low, high = requests[max(best - NARROWING, 0)], requests[min(best + NARROWING, len(requests) - 1)]
            if high - low <= 2 * NARROWING:
                return costs[best], int(requests[best])
            requests = np.union1d(np.linspace(low, high, CANDIDATES).round(), requests[best])

    def best(self) -> tuple[float, tuple[int, int, int]]:
        """The least H, and the workers to schedule, call and request. So far down, it is all of a kind or none."""
        market, plant, _ = self.inputs
        staff, reserved, none = int(plant.permanent[0]), int(plant.contracted[0]), np.zeros(())
        cost, request = self.best_request(staff, reserved)
        calls = labour.call_wage(market, plant)[0] * reserved
        choices = {(0, 0, 0): self.expected(0, 0, none), (staff, 0, 0): self.expected(staff, 0, none)}
        choices.setdefault((staff, reserved, 0), calls + self.expected(staff, reserved, none))
        choices.setdefault((staff, reserved, request), calls + plant.costs.request[0] + cost)
        chosen = min(choices, key=choices.__getitem__)
        return float(choices[chosen] + self.idle_cost + staff * plant.costs.permanent[0]), chosen


def in_deep_backlog(tables: Tables, stage: int, stock: int, staff: int) -> Decision | None:
    """None if more staff is wanted than the tables hold."""
    steps = [_Step(tables, stage, stock, level) for level in range(tables.most_staff + 1)]
    costs, workers = zip(*(step.best() for step in steps), strict=True)
    after, prices = 0, steps[0].inputs[1].costs
    if tables.case.staffing:
        change = np.arange(len(steps)) - staff
        after = int(np.argmin(costs + np.maximum(prices.hire * change, -prices.dismiss * change)))
        if after == tables.most_staff > staff:
            return None
    return decision(tables, workers[after], steps[after].made, (staff, after), estimated=True)
