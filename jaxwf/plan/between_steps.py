"""The decision in whole workers at a state that the grid does not hold: between crews, or in a very deep backlog.

G is interpolated between the grid's steps, and goes on in a line below them. The positions are searched from coarse to
fine, so that the work does not grow with the number of workers.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from jaxwf.engine.backend import first_least, pick, whole_part
from jaxwf.plan.decision import Decision, decision
from jaxwf.plan.tables import Tables
from jaxwf.solver import arrivals, attending

SLOPE_STOCKS = 8  # the lowest of the tables, through which the line is drawn
CELLS = 400  # of arrivals, where φ is a line
ABSENCE_STEPS = 8  # to a standard deviation of those who come, once that is more than as many workers
CANDIDATES = 24  # numbers to try at once
NEIGHBOURS = 2  # of the best, between which the next are tried
LARGEST_REQUEST = 1e4  # times the shortfall


def _least(costs_of: Callable[[np.ndarray], np.ndarray], numbers: np.ndarray, tie: float) -> tuple[float, int]:
    """The least cost, and the least whole number that attains it, starting from these numbers."""
    while True:
        numbers = np.unique(numbers.round()).astype(int)
        costs = costs_of(numbers)
        best = first_least(costs, tie).item()
        low = numbers[max(best - NEIGHBOURS, 0)]
        high = numbers[min(best + NEIGHBOURS, len(numbers) - 1)]
        if high - low < np.count_nonzero((low <= numbers) & (numbers <= high)):
            return float(costs[best]), int(numbers[best])
        numbers = np.append(np.linspace(low, high, CANDIDATES), numbers[best])


class _State:
    """One stock and one staff, in workers. Its costs are over that of making nothing."""

    def __init__(self, tables: Tables, stage: int, stock: int, staff: int) -> None:
        self.problem = tables.problem
        self.row = stage % len(self.problem["supply"])
        self.tie = tables.tie
        self.crew = tables.grid.crew
        self.staff = staff
        self.prices = self.problem.labour_prices_in(self.row)
        self.hours = int(whole_part(self.field("limits.overtime") * staff))
        by_staff = tables.run.decisions.tables.cost[stage, 0, :, tables.columns.start :]
        cost = pick(by_staff.T, np.array([staff * self.problem.staffing / self.crew]))[:, 0]
        stocks = self.crew * (tables.low + np.arange(len(cost)))
        slope = (cost[0] - cost[SLOPE_STOCKS]) / (self.crew * SLOPE_STOCKS)
        self.idle_cost = np.interp(stock, stocks, cost) + slope * max(stocks[0] - stock, 0)
        # G and the setup, at no units and at those that reach each higher step.
        self.units = np.append(0, stocks[stocks > stock] - stock)
        self.cost = np.append(0, cost[stocks > stock] - self.idle_cost) + self.field("costs.setup")

    def field(self, path: str) -> np.float64:
        return self.problem[path][self.row, 0]

    def _producing(self, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best production with so many present, if there is any, and its cost."""
        wage = self.field("costs.overtime")
        regular, with_overtime = (self.units[first_least(self.cost + own * self.units, self.tie)] for own in (0, wage))
        best = np.maximum(np.minimum(present, regular), np.minimum(present + self.hours, with_overtime))
        return best, np.interp(best, self.units, self.cost) + wage * np.maximum(best - present, 0)

    def made(self, present: int) -> int:
        best, cost = self._producing(np.array([present]))
        return int(best[0]) if cost[0] < -self.tie else 0

    def _expected(self, scheduled: int, called: int, temps: np.ndarray) -> np.ndarray:
        """E φ over who comes, for each number of temps."""
        counts = np.array([scheduled, called])
        rates = np.array([self.field("attendance.permanent"), self.field("attendance.contracted")])
        step = max(int(np.sqrt(counts @ (rates * (1 - rates))) / ABSENCE_STEPS), 1)
        fewest = counts[rates == 1].sum()
        chances = np.ones(1)
        for count, rate in zip(counts[rates < 1].tolist(), rates[rates < 1], strict=True):
            law = arrivals(attending(rate), (count,), step)
            fewest += step * law.fewest
            chances = np.convolve(chances, law.chances[0])
        present = temps[:, None] + fewest + step * np.arange(len(chances))
        return np.minimum(self._producing(present)[1], 0) @ chances

    @cached_property
    def _by_temps(self) -> tuple[np.ndarray, np.ndarray]:
        """Numbers of temps at which E φ may bend, and E φ there, once all other workers are asked for."""
        reserved = self.problem.contracted[0]
        first = max(self.units[:2].max() - self.staff - reserved - self.hours - 1, 0)
        temps = np.union1d(np.linspace(0, first, CELLS).round(), np.arange(first, self.units[-1] + 1, self.crew))
        return temps, self._expected(self.staff, reserved, temps)

    def _wages(self, called: np.ndarray, is_request: bool, temps: np.ndarray | float) -> np.ndarray:
        return self.prices.wages(self.field("attendance.contracted") * called, is_request, temps)

    def _request_costs(self, requests: np.ndarray) -> np.ndarray:
        """By parts, E φ(m) = φ(N) + Σ P(m ≤ k) (φ(k) − φ(k + 1)), in cells."""
        law = self.problem.laws.agencies[int(self.field("supply"))].law
        bends, expected = self._by_temps
        asked = requests[:, None]
        edges = np.hstack([np.minimum(asked, bends[-1]) * np.linspace(0, 1, CELLS), bends + 0 * asked, asked])
        edges = np.sort(edges.round().clip(0, asked), axis=1)
        phi = np.interp(edges, bends, expected)
        below = law.cdf((edges[:, 1:] + edges[:, :-1] - 1) // 2, asked)
        wages = self._wages(self.problem.contracted[0], is_request=True, temps=law.mean(requests))
        return wages + phi[:, -1] - (below * np.diff(phi)).sum(1)

    def _best_request(self) -> tuple[float, int]:
        agency = self.problem.laws.agencies[int(self.field("supply"))]
        most = min(agency.most, LARGEST_REQUEST * self.units[-1])
        if not most:
            return np.inf, 0
        requests = np.geomspace(1, most, 4 * CANDIDATES)
        if not agency.law.open_ended:
            requests = np.append(requests, np.linspace(1, min(agency.largest_listed + 1, most), 4 * CANDIDATES))
        return _least(self._request_costs, requests, self.tie)

    def best(self) -> tuple[float, tuple[int, int, int]]:
        """The least cost with this staff, and the workers to schedule, call and request."""
        reserved = int(self.problem.contracted[0])

        def own_costs(positions: np.ndarray) -> np.ndarray:
            called = np.maximum(positions - self.staff, 0)
            pairs = zip(positions - called, called, strict=True)
            expected = np.concatenate([self._expected(*pair, np.zeros(1)) for pair in pairs])
            return self._wages(called, is_request=False, temps=0) + expected

        positions = np.append(np.linspace(0, self.staff + reserved, CANDIDATES), self.staff)
        cost, position = _least(own_costs, positions, self.tie)
        workers = min(position, self.staff), max(position - self.staff, 0), 0
        requesting, request = self._best_request()
        if requesting < cost - self.tie:
            cost = requesting
            workers = self.staff, reserved, request
        return cost + self.idle_cost + self.staff * self.field("costs.permanent"), workers


def _kept_costs(tables: Tables, stage: int, stock: int) -> Callable[[np.ndarray], np.ndarray]:
    """The cost of keeping any staffs, in workers, but for a term in the stock."""
    crew = tables.grid.crew
    if stock < crew * tables.low:
        return lambda staffs: np.array([_State(tables, stage, stock, own).best()[0] for own in staffs.tolist()])
    from scipy.interpolate import CubicSpline  # slow to import

    kept = tables.run.decisions.tables.kept[stage, 0]
    return CubicSpline(crew * tables.grid.levels, pick(kept, np.array([stock / crew + tables.grid.below]))[:, 0])


def between_steps(tables: Tables, stage: int, stock: int, staff: int) -> Decision | None:
    """`stock` and `staff` are in workers. None if a backlog calls for more staff than the tables hold."""
    problem = tables.problem
    after = staff
    if problem.staffing:
        kept_costs = _kept_costs(tables, stage, stock)
        hire, dismiss = (problem[f"costs.{name}"][stage % len(problem["supply"]), 0] for name in ("hire", "dismiss"))
        in_the_tables = stock >= tables.grid.crew * tables.low
        most = tables.grid.crew * (tables.grid.staff if in_the_tables else tables.most_staff)

        def costs(staffs: np.ndarray) -> np.ndarray:
            return kept_costs(staffs) + np.maximum(hire * (staffs - staff), dismiss * (staff - staffs))

        cost, after = _least(costs, np.linspace(0, most, CANDIDATES), tables.tie)
        if costs(np.array([staff]))[0] <= cost + tables.tie:
            after = staff
        if after == most > staff and not in_the_tables:
            return None
    state = _State(tables, stage, stock, after)
    return decision(tables, state.best()[1], state.made, staff, after, approximate=True)
