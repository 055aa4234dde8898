"""Which requests are listed at each shortfall, and who comes for each."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxwf.engine.labour import Band, Menu
from jaxwf.model.demand import NEGLIGIBLE
from jaxwf.runtime.watch import check_time
from jaxwf.solver.problem.grid import Grid, TooLarge
from jaxwf.solver.problem.kept import kept
from jaxwf.solver.problem.laws import Agency, Arrivals, arrival_range, arrivals

NARROWEST_BAND = 16  # shortfalls: a band has a fixed cost, which a narrower one would not repay
BAND_ROOTS = 3  # a band is so many square roots of its shortfall wide, about the spread of who comes
SPARSE_FINENESS = 1  # requests for each deviation, beyond the grid's depth
TRIED_WHEN_RARE = 8  # of a band's requests, at the least
# These keep one scenario within about 2 GB, and one operation within about 2 s.
MOST_TABLE_ENTRIES = 6e7
MOST_PRODUCTS = 3e10


class Listing(NamedTuple):
    """One agency's requests in one band."""

    requests: tuple[int, ...]  # in workers
    omits_fewer: bool = False  # whether there are smaller requests, which bring stochastically fewer than the first
    omits_more: bool = False  # and larger ones, which bring more than the last
    omits_between: bool = False


def _near_the_need(agency: Agency, grid: Grid, shallowest: int, deepest: int, fineness: int) -> Listing:
    """For an open-ended law."""
    law = agency.law
    share = agency.share
    least, most = (min(grid.crew * shortfall / share, agency.limit) for shortfall in (shallowest, deepest))

    def deviation(request: float) -> float:
        return max(law.deviation(request), grid.crew / 2) / share

    first = max(math.floor(least - grid.reach * deviation(least)), 1)
    last = int(min(math.ceil(most + grid.reach * deviation(most)), agency.limit))
    stride = max(int(deviation(least) / fineness) if fineness else 1, grid.crew)
    if (last - first) / stride > math.sqrt(MOST_TABLE_ENTRIES * NARROWEST_BAND):
        raise TooLarge
    requests = (*range(first, last, stride), last)
    return Listing(requests, omits_fewer=first > 1, omits_more=last < agency.limit, omits_between=stride > 1)


@kept
def _all_requests(agency: Agency, crew: int, size: int) -> Listing:
    """Those that are sure to pass the whole grid differ only in their mean, so its two extremes stand for all."""
    requests = np.append(np.arange(crew, agency.largest_listed, crew), agency.largest_listed)
    past = np.flatnonzero(agency.law.cdf(np.array(crew * (size - 1.0)), requests) < NEGLIGIBLE)
    by_mean = past[np.argsort(agency.law.mean(requests[past]), kind="stable")]
    return Listing(tuple(np.delete(requests, by_mean[1:-1]).astype(int).tolist()), omits_between=crew > 1)


def listing(agency: Agency, grid: Grid, shallowest: int, deepest: int) -> Listing:
    if not agency.largest_listed:
        return Listing((0,))
    if not agency.law.open_ended:
        return _all_requests(agency, grid.crew, grid.size)
    return _near_the_need(
        agency, grid, shallowest, deepest, grid.fineness if shallowest < grid.depth else SPARSE_FINENESS
    )


def _band_edges(size: int) -> list[int]:
    edges = [0]
    while edges[-1] < size - 1:
        edges.append(edges[-1] + max(NARROWEST_BAND, int(BAND_ROOTS * math.sqrt(edges[-1]))))
    return edges


class Listed(NamedTuple):
    """A band's shortfalls, and each agency's requests there."""

    shallowest: int
    deepest: int
    listings: tuple[Listing, ...]


@kept
def listed_requests(agencies: tuple[Agency, ...], grid: Grid) -> tuple[Listed, ...]:
    """Neighbouring bands that list the same requests are joined."""
    if not any(agency.largest_listed for agency in agencies):
        return ()
    if grid.tabulated:
        return (Listed(0, 1, tuple(listing(agency, grid, 0, min(grid.depth, grid.size)) for agency in agencies)),)
    found: list[Listed] = []
    for shallowest, deepest in pairwise(_band_edges(grid.size)):
        listings = tuple(listing(agency, grid, shallowest, deepest) for agency in agencies)
        if found and found[-1].listings == listings:
            shallowest = found.pop().shallowest
        found.append(Listed(shallowest, deepest, listings))
    return tuple(found)


def _last_step(agency: Agency, requests: tuple[int, ...], grid: Grid) -> tuple[int, int]:
    """The steps that a table's columns run between. More workers than the grid has stocks need none."""
    fewest, most = arrival_range(agency.law, requests[0], requests[-1])
    last = min(-(-most // grid.crew), grid.size - 1)
    return min(fewest // grid.crew, last), last


def menu_of(asked: Sequence[np.ndarray], laws: Sequence[Arrivals], outermost: Sequence[np.ndarray]) -> Menu:
    """The laws' tables in one stack. One with fewer rows lists its last again."""
    fewest = min(law.fewest for law in laws)
    width = max(law.fewest + law.chances.shape[1] for law in laws) - fewest
    rows = np.arange(max(map(len, asked)))

    def stacked(columns: Sequence[np.ndarray]) -> np.ndarray:
        return np.array([column.take(rows, mode="clip") for column in columns])[:, None]

    chances = np.zeros((len(laws), 1, width, len(rows)))
    for table, law in zip(chances[:, 0], laws, strict=True):
        table[law.fewest - fewest :][: law.chances.shape[1]] = law.chances.take(rows, axis=0, mode="clip").T
    mean = stacked([law.mean for law in laws])
    beyond = mean - (fewest + np.arange(width)) @ chances
    return Menu(
        asked=stacked(asked),
        mean=mean,
        beyond=beyond if beyond.max() > 1e-12 * width else None,
        chances=chances,
        fewest=fewest,
        outermost=stacked(outermost),
    )


def _band(agencies: tuple[Agency, ...], grid: Grid, listed: Listed) -> Band:
    asked, laws, outermost = [], [], []
    for agency, own in zip(agencies, listed.listings, strict=True):
        check_time()
        requests = np.array(own.requests)
        asked.append(requests / grid.crew)
        laws.append(arrivals(agency.law, own.requests, grid.crew, _last_step(agency, own.requests, grid)[1]))
        outermost.append((requests == requests[0]) & own.omits_fewer | (requests == requests[-1]) & own.omits_more)
    sparse = listed.shallowest >= grid.depth and any(own.omits_between for own in listed.listings)
    menu = menu_of(asked, laws, outermost)
    # Where a pool or a limit is within reach, a deep shortfall may be usual, and only one request may be any good.
    has_a_need = all(own.omits_more or own.requests == (0,) for own in listed.listings)
    stride = max(menu.asked.shape[-1] // TRIED_WHEN_RARE, 1) if has_a_need and not (grid.tabulated or sparse) else 1
    return Band(menu=menu, shallowest=listed.shallowest, deepest=listed.deepest, sparse=sparse, stride=stride)


def table_sizes(agencies: tuple[Agency, ...], grid: Grid) -> tuple[float, float]:
    """The entries in the bands' tables, and the multiply-adds that they take in one step for one staff."""
    entries = products = 0.0
    for listed in listed_requests(agencies, grid):
        ends = [_last_step(agency, own.requests, grid) for agency, own in zip(agencies, listed.listings, strict=True)]
        table = max(len(own.requests) for own in listed.listings) * (np.ptp(ends) + 1.0)
        entries += len(agencies) * table
        products += table * (grid.size if grid.tabulated else listed.deepest - listed.shallowest)
    return entries, products


@kept
def bands(agencies: tuple[Agency, ...], grid: Grid) -> tuple[Band, ...]:
    entries, products = table_sizes(agencies, grid)
    if entries > MOST_TABLE_ENTRIES or products > MOST_PRODUCTS:
        raise TooLarge
    return tuple(_band(agencies, grid, listed) for listed in listed_requests(agencies, grid))
