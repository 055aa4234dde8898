"""Which requests are listed at each shortfall, and who comes for each."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import span
from jaxwf.engine.curve import Turnout
from jaxwf.engine.grid import Grid
from jaxwf.engine.menus import Menu
from jaxwf.model.demand import NEGLIGIBLE
from jaxwf.runtime.watch import check_time
from jaxwf.solver.problem.kept import kept
from jaxwf.solver.problem.laws import Agency, Scale, arrival_range, arrivals
from jaxwf.solver.problem.sizes import TooLarge, rung

NARROWEST_MENU = 12  # shortfalls: a menu has a fixed cost, which a narrower one would not repay
MOST_USUAL_MENUS = 6  # each is as large as its deepest shortfall needs, so more of them waste less
BAND_DEVIATIONS = 0.5  # of those who come: a wider band lists more requests, and a narrower one takes more memory
SMALL_POOL = 32  # requests: a longer list that is the same at every shortfall is kept once, in a single band
RARE_FINENESS = 1  # requests for each deviation, beyond the grid's depth
TABLE_FINENESS = 2  # times the grid's: all stocks of a table share one list, so a finer one costs little
# In whole units, a request far from the need may be best: its workers complete a unit, or fit the demands to come.
JAGGED_REACH = 20  # workers
PIECE_DEVIATIONS = 6  # between the requests whose laws are worked out together, over one range of arrivals
# These keep one scenario within about 2 GB, and one operation within about 2 s.
MOST_TABLE_ENTRIES = 6e7
MOST_PRODUCTS = 3e10


class Listing(NamedTuple):
    """One agency's requests in the bands of one menu. Both tables are [row, band]."""

    requests: np.ndarray  # in workers; a band with fewer than others lists its last again
    outermost: np.ndarray


class Shortfalls(NamedTuple):
    """Those of one menu."""

    shallowest: int
    band_width: int
    bands: int
    rare: bool = False

    @property
    def deepest(self) -> np.ndarray:
        """By band, from the deepest on."""
        return self.shallowest + self.band_width * np.arange(self.bands, 0, -1)


def _scale(agency: Agency, grid: Grid) -> Scale:
    return Scale(step=grid.step, output=agency.output)


def _stride(agency: Agency, grid: Grid) -> int:
    """Between requests that the grid can tell apart."""
    return max(int(_scale(agency, grid).workers), 1)


def _near_the_need(agency: Agency, grid: Grid, needs: np.ndarray, fineness: int) -> Listing:
    """For an open-ended law: the requests whose mean is near needs[least or most, band], in steps."""
    least, most = np.minimum(_scale(agency, grid).workers * needs / agency.share, agency.limit)
    below, above = (_deviations(agency, requests, grid) / agency.share for requests in (least, most))
    is_jagged = grid.step < 1 or grid.step == 1 < agency.output
    further = JAGGED_REACH / agency.share if is_jagged else 0
    first = np.maximum(np.floor(least - grid.reach * below - further), 1)
    last = np.ceil(most + grid.reach * above + further).clip(first, agency.limit)
    stride = np.maximum(np.floor(below / fineness) if fineness else 1, _stride(agency, grid))
    rows = int(np.ceil((last - first) / stride).max()) + 1
    if rows * len(first) > MOST_TABLE_ENTRIES / NARROWEST_MENU:
        raise TooLarge
    requests = np.minimum(first + stride * np.arange(rows)[:, None], last)
    outermost = (requests == first) & (first > 1) | (requests == last) & (last < agency.limit)
    return Listing(requests.astype(int), outermost)


def _for_all_needs(agency: Agency, grid: Grid) -> Listing:
    """One list for every need up to the grid's depth. Larger requests may be further apart, as they are less sure."""
    requests, outermost = _near_the_need(agency, grid, np.array([[0], [min(grid.depth, grid.size)]]), fineness=0)
    if not grid.fineness:
        return Listing(requests, outermost)
    spacing = _deviations(agency, requests[:, 0], grid) / (agency.share * TABLE_FINENESS * grid.fineness)
    passed = np.floor(np.cumsum(_stride(agency, grid) / spacing))
    is_kept = np.diff(passed, prepend=-1) > 0
    is_kept[-1] = True
    return Listing(requests[is_kept], outermost[is_kept])


def _deviations(agency: Agency, requests: np.ndarray, grid: Grid) -> np.ndarray:
    """Of those who come for each request. It is never below half a step, or half a worker."""
    least = _stride(agency, grid) / 2
    return np.array([max(agency.law.deviation(request), least) for request in requests.tolist()])


@kept
def _all_requests(agency: Agency, stride: int, filling: int) -> np.ndarray:
    """Those that surely bring more than are `filling` the grid differ only in their mean, so two stand for all."""
    if not agency.largest_listed or agency.is_booked:
        return np.array([agency.largest_listed], int)
    requests = np.append(np.arange(stride, agency.largest_listed, stride), agency.largest_listed)
    past = np.flatnonzero(agency.law.cdf(np.array(1.0 * filling), requests) < NEGLIGIBLE)
    by_mean = past[np.argsort(agency.law.mean(requests[past]), kind="stable")]
    return np.delete(requests, by_mean[1:-1]).astype(int)


def has_a_need(agency: Agency) -> bool:
    """Whether only the requests near the shortfall are listed. Otherwise all are."""
    return agency.law.open_ended and agency.largest_listed > 0 and not agency.is_booked


def _listing(agency: Agency, grid: Grid, shortfalls: Shortfalls) -> Listing:
    if not has_a_need(agency):
        filling = math.ceil(_scale(agency, grid).workers * (grid.size - 1))
        requests = _all_requests(agency, _stride(agency, grid), filling)[:, None].repeat(shortfalls.bands, axis=1)
        return Listing(requests, outermost=requests < 0)
    if grid.tabulated:
        return _for_all_needs(agency, grid)
    needs = np.array([shortfalls.deepest - shortfalls.band_width + 1, shortfalls.deepest])
    if not shortfalls.rare:
        return _near_the_need(agency, grid, needs, grid.fineness)
    requests, outermost = _near_the_need(agency, grid, needs, RARE_FINENESS)
    return Listing(requests, outermost | (np.diff(requests, axis=0) > _stride(agency, grid)).any(0))


def menu_shortfalls(agencies: Sequence[Agency], grid: Grid) -> list[Shortfalls]:
    """Up to the grid's depth the menus are equally wide, and beyond it each is wider than the last."""
    if grid.tabulated:  # every stock has a curve of its own, and counts as one worker short
        return [Shortfalls(shallowest=0, band_width=1, bands=1)]
    largest_pool = max(agency.output * agency.largest_listed for agency in agencies)
    if not any(map(has_a_need, agencies)) and largest_pool > SMALL_POOL * grid.step:
        return [Shortfalls(shallowest=0, band_width=grid.size - 1, bands=1)]
    usual_width = math.ceil(grid.depth / min(max(round(grid.depth / NARROWEST_MENU), 1), MOST_USUAL_MENUS))
    found = []
    shallowest = 0
    while shallowest < grid.size - 1:
        rare = shallowest >= grid.depth
        width = max(shallowest // 2, NARROWEST_MENU) if rare else min(usual_width, grid.depth - shallowest)
        width = min(width, grid.size - 1 - shallowest)
        wanted = grid.step * (shallowest + width / 2)
        deviation = max(max(agency.deviation(wanted), agency.output) for agency in agencies) / grid.step
        band_width = 1 << int(math.log2(min(max(BAND_DEVIATIONS * deviation, 1), width)))
        found.append(Shortfalls(shallowest, band_width, bands=math.ceil(width / band_width), rare=rare))
        shallowest += found[-1].bands * band_width
    return found


def _who_comes(agency: Agency, requests: np.ndarray, grid: Grid) -> tuple[Turnout, np.ndarray]:
    """For each of these rising requests: the law of those who come, as far as they fill the grid, and their mean."""
    scale = _scale(agency, grid)
    spacing = np.inf
    if has_a_need(agency):
        spacing = (
            PIECE_DEVIATIONS * max(agency.law.deviation(requests[-1]), NARROWEST_MENU * scale.workers) / agency.share
        )
    pieces = np.split(requests, np.flatnonzero(np.diff((requests - requests[0]) // spacing)) + 1)
    laws = [arrivals(agency.law, tuple(piece.tolist()), scale, grid.size - 1) for piece in pieces]
    turnouts = [Turnout.of(law.chances, law.fewest) for law in laws]
    spread = max(turnout.spread for turnout in turnouts)
    chances = np.concatenate([np.pad(own.chances, [(0, 0), (0, spread - own.spread)]) for own in turnouts])
    turnout = Turnout(np.concatenate([own.fewest for own in turnouts]), chances)
    return turnout, np.concatenate([law.mean for law in laws])


def menu_of(agencies: Sequence[Agency], listings: Sequence[Listing], shortfalls: Shortfalls, grid: Grid) -> Menu:
    """With a first axis for the agency. Its sizes are rungs of the ladder, so that like menus share a program."""
    rows = np.arange(rung(max(len(listing.requests) for listing in listings)))
    requests = np.array([listing.requests.take(rows, axis=0, mode="clip") for listing in listings])
    means, laws, starts, stops = [], [], [], []
    for agency, table in zip(agencies, requests, strict=True):
        check_time()
        distinct, place = np.unique(table.ravel(), return_inverse=True)
        turnout, mean = _who_comes(agency, distinct, grid)
        landing = turnout.fewest[place, 0] - np.tile(shortfalls.deepest, len(rows))
        lengths = turnout.spread + 1 - (turnout.chances[:, ::-1] > 0).argmax(1)
        means.append(mean[place])
        laws.append(Turnout(landing[:, None], turnout.chances[place]))
        starts.append(landing.min())
        stops.append((landing + lengths[place]).max())
    first = min(starts) if min(starts) >= 0 else -rung(-min(starts))
    window = rung(max(stops) - first)
    chances = np.array([span(law.chances, first - law.fewest, window, zeros=True).T for law in laws], order="C")
    by_column = np.array(means)
    beyond = by_column - (first + np.arange(window)) @ chances - np.tile(shortfalls.deepest, len(rows))
    nobody = -first - np.tile(shortfalls.deepest, len(rows))  # the place in the window, if it has one
    none_come = chances[:, nobody.clip(0, window - 1), np.arange(len(nobody))] * (nobody >= 0) * (nobody < window)
    may_pass = max(stops) + shortfalls.deepest[0] >= grid.size
    return Menu(
        shallowest=shortfalls.shallowest,
        band_width=shortfalls.band_width,
        first=int(first),
        chances=chances,
        asked=np.array([_scale(agency, grid).steps(table) for agency, table in zip(agencies, requests, strict=True)]),
        mean=by_column.reshape(requests.shape),
        none_come=none_come.reshape(requests.shape),
        beyond=beyond.reshape(requests.shape) if may_pass else None,
        outermost=np.array([listing.outermost.take(rows, axis=0, mode="clip") for listing in listings]),
        rare=shortfalls.rare,
    )


def _entries(agency: Agency, listing: Listing, shortfalls: Shortfalls, grid: Grid) -> float:
    """About how many there are in one agency's table of chances."""
    fewest, most = arrival_range(agency.law, *listing.requests[[0, -1], 0].tolist())
    window = (
        min((most - fewest) / _scale(agency, grid).workers, grid.size) + (shortfalls.bands > 1) * shortfalls.band_width
    )
    return listing.requests.size * (window + 1)


@kept
def request_menus(agencies: tuple[Agency, ...], grid: Grid) -> tuple[Menu, ...]:
    """The menus of these agencies, the shallowest first. There are none if no request needs a table."""
    if not any(agency.largest_listed for agency in agencies):
        return ()
    listed = []
    entries = products = 0.0
    for shortfalls in menu_shortfalls(agencies, grid):
        listings = [_listing(agency, grid, shortfalls) for agency in agencies]
        table = max(_entries(*pair, shortfalls, grid) for pair in zip(agencies, listings, strict=True))
        entries += table * len(agencies)
        products += table * (grid.size if grid.tabulated else shortfalls.band_width)
        if entries > MOST_TABLE_ENTRIES or products > MOST_PRODUCTS:
            raise TooLarge
        listed.append((listings, shortfalls))
    return tuple(menu_of(agencies, listings, shortfalls, grid) for listings, shortfalls in listed)
