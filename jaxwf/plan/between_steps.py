"""The decision in whole workers and amounts at a state that is between the grid's steps, or in a very deep backlog.

G is interpolated between the grid's steps, and goes on in a line below them. The positions are searched from coarse to
fine, so that the work does not grow with the number of workers.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from jaxwf.engine.backend import first_least, pick, whole_part
from jaxwf.engine.plant.parameters import KINDS
from jaxwf.plan.labels import whole_amounts
from jaxwf.plan.tables import Tables
from jaxwf.solver import Scale, arrivals, attending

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


class BetweenSteps:
    """One stock at production, in amounts, and one staff. Its costs are over that of making nothing."""

    def __init__(self, tables: Tables, stage: int, stock: int, staff: int) -> None:
        grid = tables.grid
        self.problem = tables.problem
        self.stage = stage
        self.tie = tables.tie
        self.step = grid.step
        self.staff = staff
        self.reserved = int(self.problem.contracted[0])
        self.prices = self.problem.labour_prices_in(stage)
        self.outputs = np.array([self.field(f"output.{kind}") for kind in KINDS])
        self.hours = int(whole_part(self.field("limits.overtime") * staff))
        by_staff = tables.run.decisions.tables.cost[stage, 0, :, tables.columns.start :]
        cost = pick(by_staff.T, np.array([staff * self.problem.staffing / grid.crew]))[:, 0]
        steps = tables.low + np.arange(len(cost))
        is_whole = steps % grid.parts == 0
        cost = cost[is_whole]
        stocks = np.rint(grid.step * steps[is_whole]).astype(int)
        further = min(SLOPE_STOCKS, len(cost) - 1)
        slope = (cost[0] - cost[further]) / (stocks[further] - stocks[0])

        def cost_at(level: np.ndarray | int) -> np.ndarray:
            return np.interp(level, stocks, cost) + slope * np.maximum(stocks[0] - level, 0)

        self.idle_cost = cost_at(stock)
        # G and the setup, at no amounts and at those that reach each higher step or the line's capacity.
        amounts = np.minimum(stocks[stocks > stock] - stock, self.field("limits.production"))
        self.amounts = np.unique(np.append(0, amounts)).astype(int)
        self.cost = cost_at(stock + self.amounts) - self.idle_cost + self.field("costs.setup")

    def field(self, path: str) -> np.float64:
        return self.problem.entry(path, self.stage)

    def _producing(self, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best production with so many amounts present, if there is any, and its cost."""
        wage = self.field("costs.overtime")
        output = self.outputs[0] or 1
        most, with_overtime = (self.amounts[first_least(self.cost + own * self.amounts, self.tie)] for own in (0, wage))

        def with_hours(hours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            hours = hours.clip(0, self.hours)
            made = np.minimum(whole_amounts(present + self.outputs[0] * hours), most)
            return made, np.interp(made, self.amounts, self.cost) + wage * output * hours

        wanted = (with_overtime - present) / output
        fewer, fewer_cost = with_hours(np.floor(wanted))
        if not (self.hours and self.problem.kind.uneven_output):
            return fewer, fewer_cost
        more, more_cost = with_hours(np.ceil(wanted))
        return np.where(more_cost < fewer_cost - self.tie, more, fewer), np.minimum(more_cost, fewer_cost)

    def made(self, present: float) -> int:
        best, cost = self._producing(np.array([present]))
        return int(best[0]) if cost[0] < -self.tie else 0

    def _expected(self, scheduled: int, called: int, others: np.ndarray) -> np.ndarray:
        """E φ over who comes of these, for each of some amounts that others make."""
        counts = np.array([scheduled, called])
        outputs = self.outputs[:2]
        rates = np.array([self.field("attendance.permanent"), self.field("attendance.contracted")])
        step = max(int(np.sqrt(counts @ (outputs**2 * rates * (1 - rates))) / ABSENCE_STEPS), min(self.step, 1))
        fewest = (counts * outputs)[rates == 1].sum()
        chances = np.ones(1)
        for kind in np.flatnonzero(rates < 1):
            law = arrivals(attending(rates[kind]), (int(counts[kind]),), Scale(step=step, output=outputs[kind]))
            fewest += step * law.fewest
            chances = np.convolve(chances, law.chances[0])
        present = others[:, None] + fewest + step * np.arange(len(chances))
        return np.minimum(self._producing(present)[1], 0) @ chances

    @cached_property
    def _by_temps(self) -> tuple[np.ndarray, np.ndarray]:
        """Numbers of temps at which E φ may bend, and E φ there, once all other workers are asked for."""
        temp = self.outputs[2]
        by_others = self.outputs[:2] @ [self.staff + self.hours, self.reserved]
        first = max((self.amounts[:2].max() - by_others) // temp - 1, 0)
        bending = np.arange(first, self.amounts[-1] / temp + 1, max(self.step // temp, 1))
        temps = np.union1d(np.linspace(0, first, CELLS).round(), bending)
        return temps, self._expected(self.staff, self.reserved, temp * temps)

    def _wages(self, called: np.ndarray | int, is_request: bool, temps: np.ndarray | float) -> np.ndarray:
        coming = self.field("attendance.contracted") * called
        return self.prices.wages(self.outputs[1] * coming, is_request, self.outputs[2] * temps)

    def _request_costs(self, requests: np.ndarray) -> np.ndarray:
        """By parts, E φ(m) = φ(N) + Σ P(m ≤ k) (φ(k) − φ(k + 1)), in cells."""
        law = self.problem.agency_in(self.stage).law
        bends, expected = self._by_temps
        asked = requests[:, None]
        edges = np.hstack([np.minimum(asked, bends[-1]) * np.linspace(0, 1, CELLS), bends + 0 * asked, asked])
        edges = np.sort(edges.round().clip(0, asked), axis=1)
        phi = np.interp(edges, bends, expected)
        below = law.cdf((edges[:, 1:] + edges[:, :-1] - 1) // 2, asked)
        wages = self._wages(self.reserved, is_request=True, temps=law.mean(requests))
        return wages + phi[:, -1] - (below * np.diff(phi)).sum(1)

    def _best_request(self) -> tuple[float, int]:
        agency = self.problem.agency_in(self.stage)
        most = min(agency.most, np.ceil(LARGEST_REQUEST * self.amounts[-1] / agency.output))
        if not most:
            return np.inf, 0
        requests = np.geomspace(1, most, 4 * CANDIDATES)
        if not agency.law.open_ended:
            requests = np.append(requests, np.linspace(1, min(agency.largest_listed + 1, most), 4 * CANDIDATES))
        return _least(self._request_costs, requests, self.tie)

    def calls(self, present: float) -> int:
        """With a lead time: the contracted workers to call, once the others are present."""

        def costs(called: np.ndarray) -> np.ndarray:
            expected = np.concatenate([self._expected(0, count, np.array([present])) for count in called])
            return self._wages(called, is_request=False, temps=0) + expected

        return _least(costs, np.linspace(0, self.reserved, CANDIDATES), self.tie)[1]

    @cached_property
    def _best(self) -> tuple[float, tuple[int, int, int]]:
        def own_costs(positions: np.ndarray) -> np.ndarray:
            called = np.maximum(positions - self.staff, 0)
            pairs = zip(positions - called, called, strict=True)
            expected = np.concatenate([self._expected(*pair, np.zeros(1)) for pair in pairs])
            return self._wages(called, is_request=False, temps=0) + expected

        positions = np.append(np.linspace(0, self.staff + self.reserved, CANDIDATES), self.staff)
        cost, position = _least(own_costs, positions, self.tie)
        requesting, request = self._best_request()
        if requesting < cost - self.tie:
            return requesting, (self.staff, self.reserved, request)
        return cost, (min(position, self.staff), max(position - self.staff, 0), 0)

    @property
    def workers(self) -> tuple[int, int, int]:
        """Without a lead time: those to schedule, call and request."""
        return self._best[1]

    @property
    def kept_cost(self) -> float:
        """The least cost with this staff, but for a term in the stock."""
        return self._best[0] + self.idle_cost + self.staff * self.field("costs.permanent")


def _kept_costs(tables: Tables, stage: int, stock: int) -> Callable[[np.ndarray], np.ndarray]:
    """The cost of keeping any staffs, in workers, but for a term in the stock."""
    grid = tables.grid
    if stock < grid.step * tables.low:
        return lambda staffs: np.array([BetweenSteps(tables, stage, stock, own).kept_cost for own in staffs.tolist()])
    from scipy.interpolate import CubicSpline  # slow to import

    kept = tables.run.decisions.tables.kept[stage, 0]
    return CubicSpline(grid.crew * grid.levels, pick(kept, np.array([stock / grid.step + grid.below]))[:, 0])


def best_staff(tables: Tables, stage: int, stock: int, staff: int) -> int | None:
    """The permanent workers to change to. None if a backlog calls for more than the tables hold."""
    grid = tables.grid
    kept_costs = _kept_costs(tables, stage, stock)
    hire, dismiss = (tables.problem.entry(f"costs.{name}", stage) for name in ("hire", "dismiss"))
    in_the_tables = stock >= grid.step * tables.low
    most = grid.crew * (grid.staff if in_the_tables else tables.most_staff)

    def costs(staffs: np.ndarray) -> np.ndarray:
        return kept_costs(staffs) + np.maximum(hire * (staffs - staff), dismiss * (staff - staffs))

    cost, after = _least(costs, np.linspace(0, most, CANDIDATES), tables.tie)
    if costs(np.array([staff]))[0] <= cost + tables.tie:
        return staff
    return None if after == most > staff and not in_the_tables else after
