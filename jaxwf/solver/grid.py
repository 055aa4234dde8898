"""The finite ranges to solve on: a first guess for each case, and how each cut is moved out. A guess only costs time."""

import math
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from jaxwf.engine.arrays import Relaxed
from jaxwf.model.demand import Demand
from jaxwf.solver.cases import Cases
from jaxwf.solver.edges import labour_price
from jaxwf.solver.laws import spread_of_temps, summarise_demand

SMALLEST = 32  # stock levels: below this, a step takes no less time
FLOOR_TAIL = 0.03  # of the tolerance: the chance of a demand that takes a plant from its usual stock to the floor
PEAK_TAIL = 0.005  # the chance of a demand beyond what a plant usually stocks for
MARGIN, DEVIATIONS = 0.6, 8  # more temps than are needed may come: this share of that demand, or so many deviations
TEMPTING = 0.6  # a plant is drawn to an edge once what it saves there is this share of what it pays to be there
FORESIGHT = 3  # times 1 / (1 − α): the periods ahead for which stock is still worth something
SMALL_POOL = 64  # so few temps are quick to list at every stock
DEEP = 192  # stocks: requests are listed at more only once that is shown to matter
EVERY_STOCK = 2**20
TALLEST = 3  # times the usual ceiling: a plant that is drawn further up is charged for labour there instead


def rung(count: Any, least: int = 1) -> Any:
    """The next size in 1, 2, 3, 4, 6, 8, 12, 16, 24, ... Cases with one size share a batch and a compiled kernel."""
    count = np.maximum(np.ceil(count), least)
    power = 2 ** np.ceil(np.log2(count))
    return np.where(0.75 * power >= count, 0.75 * power, power).astype(int)


class Grid(NamedTuple):
    """One grid, or a column of each field for many."""

    below: Any  # the lowest stock is −below
    above: Any  # the highest is at least this
    depth: Any  # requests are listed at this many stocks from the lowest, or at all if there are fewer
    margin: Any  # temps are counted until they bring stock this far past the hiring level
    stretch: Any  # requests are listed one by one up to this many times the law's own guess
    fast: Any  # whether the fast step is used
    priced_floor: Any  # whether the lower bound charges for labour below the grid
    priced_ceiling: Any  # and pays for it above

    @property
    def size(self) -> Any:
        """The number of stock levels."""
        size = rung(self.below + self.above + 1, SMALLEST)
        return size if size.ndim else int(size)

    @property
    def top(self) -> Any:
        return self.size - 1 - self.below

    @property
    def stock(self) -> np.ndarray:
        return np.arange(self.size) - self.below

    def spanning(self, below: Any, above: Any) -> Self:
        """This grid, or the next that goes at least so far each way."""
        deeper = np.where(below > self.below, rung(below) - self.below, 0)
        grid = self._replace(below=self.below + deeper, above=np.maximum(above, self.above))
        return grid._replace(depth=np.where(deeper > 0, rung(self.depth + deeper), self.depth))

    def holding(self, lowest: Any, highest: Any) -> Self:
        """This grid, or a wider one, with these stocks inside and room to fall from the lowest."""
        return self.spanning(self.below // 3 - lowest, highest + highest // 8 + 1)

    def widened(self, blamed: Relaxed, growth: Any, hiring: Any, build_up: Any) -> Self:
        """With the blamed cuts moved out by about this factor. `hiring` is the highest hiring level that was met."""
        grid = self.spanning(blamed.floor * growth * self.below, blamed.ceiling * np.ceil(growth * self.top).astype(int))
        # Deep down, requests are costly to list, and a plant that goes there may never make one.
        grid = grid._replace(depth=np.where((self.depth <= DEEP) & (grid.depth > DEEP), self.depth, grid.depth))
        too_shallow = blamed.arrivals & (hiring > self.depth)
        priced_ceiling = self.priced_ceiling & (grid.top < build_up)
        # A priced ceiling refunds every temp beyond the margin, however far off it is.
        too_narrow = (blamed.arrivals & ~too_shallow) | (blamed.ceiling & priced_ceiling)
        return grid._replace(
            depth=np.where(too_shallow, rung(np.minimum(hiring, growth * self.depth) + grid.below - self.below), grid.depth),
            margin=np.where(too_narrow, rung(np.minimum(self.margin * np.ceil(growth), grid.size)), self.margin),
            stretch=self.stretch * np.where(blamed.requests, 2, 1),
            fast=self.fast & ~blamed.shape,
            priced_ceiling=priced_ceiling,
        )


class ExactGrid(Grid):
    """A grid whose size is not rounded up."""

    @property
    def size(self) -> int:
        return self.below + self.above + 1


def quantile(pmf: np.ndarray, tail: float) -> int:
    return int(np.count_nonzero(np.cumsum(pmf[::-1]) > tail)) - 1


@lru_cache(maxsize=1024)
def extent(demand: Demand, unit: float, tolerance: float) -> tuple[float, float, float]:
    """From demand alone: how far stock may fall, how far it may rise, and the level that is usually stocked for."""
    summary = summarise_demand(demand, unit)
    rare, peak = (np.array([quantile(pmf, tail) for pmf in summary.pmfs]) for tail in (tolerance * FLOOR_TAIL, PEAK_TAIL))
    below, above = (rare - 0.95 * summary.mean).max(), (1.7 * peak + 0.1 * summary.mean).max()
    return max(below, 12), max(above + 4, 16), peak.max()


def build_up(cases: Cases) -> np.ndarray:
    """The stock up to which a unit saves more in wages than it costs to hold. Infinite if holding is free."""
    lacking = cases.mean_demand - cases.own_capacity[0]
    wages, holding = cases.costs.temporary.mean(0), cases.costs.holding.mean(0)
    periods = np.divide(wages, holding, out=np.full(len(cases), math.inf), where=holding > 0)
    periods = np.minimum(periods, np.where(lacking.sum(0) < 0, cases.periods, math.inf))
    periods = np.minimum(periods, np.where(cases.horizon > 0, cases.horizon, math.inf))
    periods = np.minimum(periods, np.divide(FORESIGHT, 1 - cases.discount, out=periods.copy(), where=cases.discount < 1))
    per_period = np.maximum(lacking, 0).mean(0)
    return np.multiply(per_period, periods, out=np.zeros(len(cases)), where=per_period > 0)


def first_grids(cases: Cases, tolerance: float) -> Grid:
    below, above, peak = cases.by_law(lambda laws: extent(laws.demand, laws.unit, tolerance))
    below = np.where(cases.by_law(lambda laws: laws.lost_sales), 0, rung(below))
    wanted, mean = build_up(cases), cases.mean_demand.mean(0)
    priced_ceiling = (wanted > TALLEST * above) & ~cases.overloaded
    above = np.where(priced_ceiling | cases.overloaded, above, np.maximum(above, wanted + peak))
    above = np.ceil(above).astype(int)
    size = rung(below + above + 1, SMALLEST)
    saved = labour_price(cases, size).mean(0) * np.where(cases.costs.setup.any(0), mean, mean - cases.own_capacity[0])
    priced_floor = (below > 0) & (cases.overloaded | (saved > TEMPTING * cases.costs.backorder.mean(0) * (below + mean)))
    depth = np.where(cases.by_law(lambda laws: laws.most_temps) <= SMALL_POOL, EVERY_STOCK, rung(below + peak, 8))
    spread = cases.by_law(lambda laws: spread_of_temps(laws.supply, laws.crew, int(rung(laws.mean_demand.max()))))
    margin = rung(np.minimum(MARGIN * peak, DEVIATIONS * spread), 4)
    fast = ~cases.costs.setup.any(0)
    grid = Grid(below, above, depth, margin, np.ones(len(cases), int), fast, priced_floor, priced_ceiling)
    return grid.holding(cases.start, cases.start)
