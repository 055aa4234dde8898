"""A guess at the grid that each case needs. A wrong guess costs time, and never an error."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxwf.model.demand import Demand
from jaxwf.model.table import LARGEST
from jaxwf.solver.cases import Cases
from jaxwf.solver.edges import labour_price
from jaxwf.solver.grid import SMALLEST, Grid, fine_rung, rung
from jaxwf.solver.laws import spread_of_temps, summarise_demand
from jaxwf.solver.options import Options

# The floor
FLOOR_TAIL = 0.03  # of the tolerance: the chance of a demand that takes a plant from its usual stock to the floor
USUAL_STOCK = 0.95  # of the mean demand: about the least that a plant has after production
SAFETY_SHARE = 0.4  # of a newsvendor's safety stock: that much more it holds even when temps are dear
SHALLOWEST = 12  # the least backlog that a grid holds
TEMPTING = 0.6  # a plant is drawn to the floor once the wages that it saves there are this share of its backorder costs

# The ceiling
PEAK_TAIL = 0.005  # the chance of a demand above the *peak*, which is what a plant usually stocks for
PEAKS_HELD, MEANS_HELD, SPARE_STOCK, LOWEST = 1.7, 0.1, 4, 16  # a season's build-up, and the least ceiling
PAST_BUILD_UP = 0.7  # of the peak: how far the ceiling is above the stock that a plant may build up to save wages
FORESIGHT = 3  # times 1 / (1 − α): the periods ahead for which stock is still worth something
NEAR_THE_TOP = 0.85  # of the ceiling: a plant that is drawn this far up converges slowly, unless charged there
LARGEST_LOT = 600  # a larger one is costly to list, and may well not be worth making at all
LOTS_HELD = 1.2  # the ceiling over the lot: lower, and a relaxed plant would rather live there than set up
TALLEST = 3  # times the usual ceiling: a plant that is drawn further up is charged for labour there instead

# The requests
MARGIN, DEVIATIONS = 0.45, 6  # more temps than are needed may come: this share of the peak, or so many deviations
USUAL_DEPTH = 4  # mean demands: a heavier tail leads to larger requests, whose arrivals are spread more widely
ERRATIC = 0.25  # an agency whose deviation is above this share of the need leaves backlog, and overshoots
ERRATIC_DEPTH, ERRATIC_MARGIN = 2, 1.5  # by so many deviations
RARE = 0.3  # of the tolerance: a large batch lists no requests at stocks that are less likely
LIKELY_SAFETY, LIKELY_ERRATIC = 0.5, 1.6  # as `SAFETY_SHARE` and `ERRATIC_DEPTH`, to tell which stocks those are
CHEAP_STOCK = 10  # periods of holding for one wage: past this, an oversized request costs too little to rule it out
PEAK_LISTED = 0.9  # of the peak: the hiring level of a plant without staff
SMALL_POOL, EVERY_STOCK = 64, 2**20  # so few temps are quick to list at every stock

STAFF_OVER_PEAK = 1.1  # the highest staff, which must be able to clear a rare backlog unless temps do that
STAFF_OVER_MEAN = 1.25  # any lower, and a relaxed plant would rather keep that staff, which can make any amount
OVER_WAGES = 1.5  # times the wages for mean demand: about all that a plant with staffing spends
LEAST_TURNOUT = 0.1  # a first guess makes up for absences only so far

STRAYS = 0.05  # the share of a large batch that may need a grid of its own


def quantile(pmf: np.ndarray, tail: float) -> int:
    return int(np.count_nonzero(np.cumsum(pmf[::-1]) > tail)) - 1


@lru_cache(maxsize=4096)
def _quantiles(demand: Demand, unit: float, tail: float) -> np.ndarray:
    return np.array([quantile(pmf, tail) for pmf in summarise_demand(demand, unit).pmfs])


class Extent(NamedTuple):
    below: float  # how far stock may fall
    above: float  # and rise
    peak: float


@lru_cache(maxsize=4096)
def extent(demand: Demand, unit: float, tolerance: float) -> Extent:
    """From demand alone."""
    summary = summarise_demand(demand, unit)
    rare, peak = _quantiles(demand, unit, tolerance * FLOOR_TAIL), _quantiles(demand, unit, PEAK_TAIL)
    below, above = (rare - USUAL_STOCK * summary.mean).max(), (PEAKS_HELD * peak + MEANS_HELD * summary.mean).max()
    return Extent(max(below, SHALLOWEST), max(above + SPARE_STOCK, LOWEST), peak.max())


def build_up(cases: Cases) -> np.ndarray:
    """The stock up to which a unit may save more in wages than it costs to hold. Infinite if nothing limits that."""
    costs, (permanent, contracted) = cases.costs, cases.own_capacity
    lacking = np.maximum(cases.mean_demand - permanent, 0)
    called = np.minimum(lacking, contracted) * (costs.utilization < costs.temporary)
    wages, holding = (costs.utilization * called + costs.temporary * (lacking - called)).mean(0), costs.holding.mean(0)
    if cases.staffing:  # the whole staff can be let go
        lacking, permanent, wages = cases.mean_demand, 0, OVER_WAGES * (costs.permanent * cases.mean_demand).mean(0)
    periods = np.where(permanent > cases.mean_demand.mean(0), cases.periods, np.inf)
    periods = np.minimum(periods, np.where(cases.horizon > 0, cases.horizon, np.inf))
    with np.errstate(divide="ignore", invalid="ignore"):
        periods = np.minimum(periods, FORESIGHT / (1 - cases.discount))
        return np.where(wages > 0, np.minimum(wages / holding, lacking.mean(0) * periods), 0)


def _lot_size(cases: Cases) -> np.ndarray:
    """The economic order quantity, where enough temps can be had to make it at once and it is not far out."""
    fixed, mean = (cases.costs.setup + cases.costs.request).mean(0), cases.mean_demand.mean(0)
    with np.errstate(divide="ignore", invalid="ignore"):
        lot = np.sqrt(2 * fixed * mean / cases.costs.holding.mean(0))
        lot = np.minimum(lot, mean * np.where(cases.horizon > 0, cases.horizon, FORESIGHT / (1 - cases.discount)))
    return np.where((lot <= LARGEST_LOT) & (lot <= cases.by_law(lambda laws: laws.most_temps)), lot, 0)


def _floor_tempts(cases: Cases, below: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Whether a plant might rather live at the floor, if the backlog below it were forgiven."""
    mean = cases.mean_demand.mean(0)
    saved = labour_price(cases, size).mean(0) * np.where(cases.costs.setup.any(0), mean, mean - cases.own_capacity[0])
    return (below > 0) & (cases.overloaded | (saved > TEMPTING * cases.costs.backorder.mean(0) * (below + mean)))


def _closing_stock(cases: Cases) -> np.ndarray | int:
    """As much of it as the plant could make."""
    if cases.costs.salvage is None:
        return 0
    most = cases.mean_demand.max(0) + np.minimum(cases.spare_capacity, LARGEST)
    wanted = cases.limit("closing_stock")[0] * (cases.costs.short + cases.costs.salvage).any(0)
    return np.minimum(wanted, np.maximum(cases.start, 0) + cases.horizon * most)


def _likely_staff(cases: Cases, peak: np.ndarray) -> np.ndarray:
    costs = cases.costs
    temps_are_cheaper = (costs.temporary < costs.permanent + costs.hire + costs.dismiss).all(0)
    helped = temps_are_cheaper & (cases.by_law(lambda laws: laws.expected_temps.min()) >= peak)
    output = np.maximum(cases.turnout[0].mean(0), LEAST_TURNOUT) + cases.limit("overtime", 0).min(0)
    workers = np.where(helped, cases.mean_demand.max(0), STAFF_OVER_PEAK * peak)
    workers = np.maximum(workers, STAFF_OVER_MEAN * cases.mean_demand.mean(0)) / output
    return np.maximum(np.ceil(workers).astype(int), cases.permanent)


def _safety_factor(cases: Cases) -> np.ndarray:
    """A newsvendor's, in deviations of demand."""
    backorder, holding = cases.costs.backorder.min(0), cases.costs.holding.max(0)
    ratio = np.divide(backorder, backorder + holding, out=np.zeros(len(cases)), where=backorder > 0)
    return special.ndtri(ratio.clip(PEAK_TAIL, 1 - PEAK_TAIL))


def _safety_stock(cases: Cases) -> np.ndarray:
    """A newsvendor's, in the most uncertain period, if temps can make it. The floor can be that much higher."""
    deviation = cases.by_law(lambda laws: np.sqrt(laws.summary.variance.max()) * np.isinf(laws.most_temps))
    return SAFETY_SHARE * deviation * np.maximum(_safety_factor(cases), 0) * ~cases.costs.setup.any(0)


def likely_backlog(cases: Cases, rare: float) -> np.ndarray:
    """[period, case]: the backlog that a period starts with but for a chance of about `rare`."""
    if not rare:
        return np.full(cases.prices.shape[1:], EVERY_STOCK)
    largest = cases.by_law(lambda laws, tail: np.resize(_quantiles(laws.demand, laws.unit, tail), laws.stages), rare)
    deviation = cases.by_law(lambda laws: np.resize(np.sqrt(laws.summary.variance), laws.stages))
    usual = cases.mean_demand + LIKELY_SAFETY * deviation * _safety_factor(cases)
    backlog = np.roll(largest - usual, 1, axis=0) + LIKELY_ERRATIC * _erratic(cases)[1] * _rarity(rare)
    return np.ceil(backlog).astype(int)


def _rarity(chance: float) -> float:
    """An erratic agency leaves a backlog with an exponential tail, so its depth goes with this."""
    return np.log(chance) / np.log(Options.tolerance)


def _erratic(cases: Cases) -> tuple[np.ndarray, np.ndarray]:
    """The deviation of the temps who arrive at the peak, and how far that is above a usual agency's."""
    spread = cases.by_law(lambda laws: spread_of_temps(laws.supply, laws.crew, int(rung(laws.mean_demand.max()))))
    return spread, np.maximum(spread - ERRATIC * rung(cases.mean_demand.max(0)), 0)


def _likes(cases: Cases, width: np.ndarray) -> np.ndarray:
    """Numbers the groups that can share a grid: of one family of laws, and within a factor of 2 in width."""
    keys = [cases.laws.family[cases.law], np.log2(width.max() / width).astype(int)]
    return np.ravel_multi_index(keys, np.max(keys, axis=1) + 1)


def first_grids(cases: Cases, tolerance: float, alike: bool = False, steady: bool = False) -> Grid:
    """With `alike`, the cases get one grid if they can, because one batch is worth more than a good fit.

    With `steady` its shape depends on their laws alone, so that a search compiles it once.
    """
    below, above, peak = cases.by_law(lambda laws, tolerance: extent(laws.demand, laws.unit, tolerance), tolerance)
    (spread, erratic), likes = _erratic(cases), _likes(cases, below + above)

    def shared(needs: np.ndarray) -> np.ndarray:
        most = np.zeros(likes.max() + 1, needs.dtype)
        np.maximum.at(most, likes, needs)
        return most[likes] if alike else needs

    lot = _lot_size(cases)
    spread = spread * np.maximum((below + peak + lot) / (USUAL_DEPTH * rung(cases.mean_demand.max(0))), 1)
    below = np.maximum(below - _safety_stock(cases) * (not steady), SHALLOWEST)
    below += ERRATIC_DEPTH * erratic * _rarity(tolerance)
    below = shared(np.where(cases.by_law(lambda laws: laws.lost_sales), 0, fine_rung(below)))

    wanted = np.where(cases.overloaded, 0, build_up(cases) + PAST_BUILD_UP * peak)
    granted = np.where(steady | cases.staffing | (wanted > TALLEST * above), 0, wanted)
    above = np.maximum(above, (lot > 0) * (LOTS_HELD * lot + np.where(wanted > TALLEST * above, peak, wanted)))
    above = np.maximum(above, _closing_stock(cases) + peak + SPARE_STOCK) if "end.stock" in cases.levers else above
    above = shared(np.ceil(np.maximum(above, np.quantile(granted, 1 - STRAYS) if alike else granted)).astype(int))
    size = rung(below + above + 1, SMALLEST)

    small_pool = cases.by_law(lambda laws: laws.most_temps) <= SMALL_POOL
    margin = np.minimum(np.maximum(MARGIN * peak, ERRATIC_MARGIN * spread), DEVIATIONS * spread)
    cheap_stock = (cases.costs.temporary.mean(0) > CHEAP_STOCK * cases.costs.holding.mean(0)) & (erratic == 0)
    in_lots = shared((cases.costs.setup + cases.costs.request).any(0))  # which take stock far below its usual level
    grid = Grid(
        below=below,
        above=above,
        depth=shared(np.where(small_pool, EVERY_STOCK, fine_rung(below + np.maximum(PEAK_LISTED * peak + lot, 4)))),
        margin=shared(fine_rung(margin + 1)),
        stretch=1 + np.where(alike, cheap_stock.mean() > STRAYS, cheap_stock),
        rare=np.where(alike & ~shared(small_pool) & ~in_lots & (not cases.has_memory), RARE * tolerance, 0),
        fast=~cases.costs.setup.any(0),
        priced_floor=_floor_tempts(cases, below, size),
        priced_ceiling=wanted > np.where(erratic > 0, 1, NEAR_THE_TOP) * (size - below),  # it refunds overshoots
    )
    grid = grid.employing(shared(_likely_staff(cases, peak))) if cases.staffing else grid
    return grid.holding(cases.start, cases.start)
