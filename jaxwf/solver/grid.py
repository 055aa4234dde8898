"""The finite ranges to solve on: a first guess for each case, and how each cut is moved out. A guess only costs time."""

from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from jaxwf.engine.arrays import Relaxed
from jaxwf.model.demand import Demand
from jaxwf.solver.cases import Cases
from jaxwf.solver.edges import labour_price
from jaxwf.solver.laws import spread_of_temps, summarise_demand
from jaxwf.solver.options import Options

SMALLEST = 32  # stock levels: below this, a step takes no less time
SHALLOWEST = 12  # the least backlog that a grid holds
FLOOR_TAIL = 0.03  # of the tolerance: the chance of a demand that takes a plant from its usual stock to the floor
SAFETY_SHARE = 0.4  # of a newsvendor's safety stock: that much a plant holds even when temps are dear
PEAK_TAIL = 0.005  # the chance of a demand beyond what a plant usually stocks for
MARGIN, DEVIATIONS = 0.45, 6  # more temps than are needed may come: this share of that demand, or so many deviations
# An agency is erratic by how far its deviation is above a share of the need. Backlog then lasts, and temps overshoot.
ERRATIC, ERRATIC_DEPTH, ERRATIC_MARGIN = 0.25, 2, 1.5
STRAYS = 0.05  # the share of a large batch that may be left to fail on its grid
CHEAP_STOCK = 10  # periods of holding for one wage: past this, an oversized request costs too little to rule it out
TEMPTING = 0.6  # a plant is drawn to an edge once what it saves there is this share of what it pays to be there
PAST_BUILD_UP = 0.7  # of the peak demand: how far the ceiling is above the stock that a plant may build up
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


def fine_rung(count: Any) -> Any:
    """The next in 4, 8, 12, ..., 32, 40, 48, 56, 64, 80, ..., for a size whose cube the work grows with."""
    step = np.maximum(2 ** np.ceil(np.log2(np.maximum(count, 1))) // 8, 4)
    return (np.ceil(count / step) * step).astype(int)


class Grid(NamedTuple):
    """Each field is a column over some cases or, but for the last two, one value that they share."""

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

    def for_cases(self, which: Any) -> Self:
        return self._make(field[which] if np.ndim(field) else field for field in self)

    def shared(self) -> Self:
        """One grid that holds all of these."""
        *shared, priced_floor, priced_ceiling = self
        return self._make([*(np.max(field).item() for field in shared), priced_floor, priced_ceiling])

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
    return max(below, SHALLOWEST), max(above + 4, 16), peak.max()


def build_up(cases: Cases) -> np.ndarray:
    """The stock up to which a unit may save more in wages than it costs to hold. Infinite if nothing limits that."""
    costs, (permanent, contracted) = cases.costs, cases.own_capacity
    lacking = np.maximum(cases.mean_demand - permanent, 0)
    called = np.minimum(lacking, contracted) * (costs.utilization < costs.temporary)
    wages, holding = (costs.utilization * called + costs.temporary * (lacking - called)).mean(0), costs.holding.mean(0)
    periods = np.where(permanent > cases.mean_demand.mean(0), cases.periods, np.inf)
    periods = np.minimum(periods, np.where(cases.horizon > 0, cases.horizon, np.inf))
    with np.errstate(divide="ignore", invalid="ignore"):
        periods = np.minimum(periods, FORESIGHT / (1 - cases.discount))
        return np.where(wages > 0, np.minimum(wages / holding, lacking.mean(0) * periods), 0)


def _floor_tempts(cases: Cases, below: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Whether a plant might rather live at the floor, if the backlog below it were forgiven."""
    mean = cases.mean_demand.mean(0)
    saved = labour_price(cases, size).mean(0) * np.where(cases.costs.setup.any(0), mean, mean - cases.own_capacity[0])
    return (below > 0) & (cases.overloaded | (saved > TEMPTING * cases.costs.backorder.mean(0) * (below + mean)))


def _safety_stock(cases: Cases, alike: bool) -> np.ndarray:
    """A newsvendor's, in the most uncertain period, if temps can make it. The floor can be that much higher."""
    backorder, holding = cases.costs.backorder.min(0), cases.costs.holding.max(0)
    ratio = np.divide(backorder, backorder + holding, out=np.zeros(len(cases)), where=backorder > 0)
    deviation = cases.by_law(lambda laws: np.sqrt(laws.summary.variance.max()) * np.isinf(laws.most_temps))
    stock = SAFETY_SHARE * deviation * special.ndtri(ratio.clip(0.5, 1 - PEAK_TAIL)) * ~cases.costs.setup.any(0)
    return np.full_like(stock, stock.min()) if alike else stock


def _usual_height(wanted: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The most that any case wants, short of twice what the median case gets."""
    return np.where(wanted <= 2 * np.median(np.maximum(wanted, least)), wanted, 0).max()


def first_grids(cases: Cases, tolerance: float, alike: bool = False) -> Grid:
    """With `alike`, all cases get the usual case's height, because one batch is worth more than a good fit."""
    below, above, peak = cases.by_law(lambda laws: extent(laws.demand, laws.unit, tolerance))
    need = rung(cases.mean_demand.max(0))
    spread = cases.by_law(lambda laws: spread_of_temps(laws.supply, laws.crew, int(rung(laws.mean_demand.max()))))
    below = np.maximum(below - _safety_stock(cases, alike), SHALLOWEST)
    below += ERRATIC_DEPTH * np.maximum(spread - ERRATIC * need, 0) * np.log(tolerance) / np.log(Options.tolerance)
    below = np.where(cases.by_law(lambda laws: laws.lost_sales), 0, fine_rung(below))
    wanted = np.where(cases.overloaded, 0, build_up(cases) + PAST_BUILD_UP * peak)
    granted = np.where(wanted > TALLEST * above, 0, wanted)
    above = np.ceil(np.maximum(above, _usual_height(granted, above) if alike else granted)).astype(int)
    size = rung(below + above + 1, SMALLEST)
    cheap_stock = cases.costs.temporary.mean(0) > CHEAP_STOCK * cases.costs.holding.mean(0)
    cheap_stock &= spread <= ERRATIC * need  # an erratic agency's own guess is generous
    grid = Grid(
        below=below,
        above=above,
        depth=np.where(cases.by_law(lambda laws: laws.most_temps) <= SMALL_POOL, EVERY_STOCK, fine_rung(below + peak)),
        margin=fine_rung(np.minimum(np.maximum(MARGIN * peak, ERRATIC_MARGIN * spread), DEVIATIONS * spread) + 1),
        stretch=1 + np.where(alike, cheap_stock.mean() > STRAYS, cheap_stock),
        fast=~cases.costs.setup.any(0),
        priced_floor=_floor_tempts(cases, below, size),
        priced_ceiling=wanted > size - below,
    )
    return grid.holding(cases.start, cases.start)
