"""The tables of requests: which are listed in each band of shortfalls, and what arrives."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxwf.engine.arrays import Band, Terms, Whole
from jaxwf.model.demand import NEGLIGIBLE
from jaxwf.model.supply import Supply, arrivals
from jaxwf.runtime.watch import check_time
from jaxwf.solver.kept import kept
from jaxwf.solver.laws import each_period

# Past the listed requests, rows stand for ever wider ranges of them, and the last for all the rest. A row gains its
# width in wages and loses its distance from the best request in holding, so the width is a share of that distance.
WIDENING, FIRST_DISTANCE = 1.09, 0.09  # the second is a share of the listed requests
FAR_RANGES = (1.6, 2.5, 4)  # times the request that fills every column: from there on, width gains little
SPARE = 4  # workers beyond a band's shortfall that its listed requests should bring
ENDLESS = 10**9
NARROWEST_BAND, MOST_BANDS = 10, 9  # a band has a fixed cost, and the ninth saves only a twentieth of the work
SLAB = 500_000  # probabilities that are worked out between two looks at the clock


class Listing(NamedTuple):
    """The shape of a band."""

    shortfalls: range
    requests: np.ndarray  # [period, row]
    most: int  # M, the last column


@kept
def whole_requests(supply: Supply, crew: int) -> Whole | None:
    laws = [law.whole() for law in each_period(supply)]
    if None in laws:
        return None
    first, chance = np.array(laws).T
    return Whole(np.ceil(first / crew).astype(int), chance) if chance.any() else None


def _ranges(listed: int, filling: int) -> np.ndarray:
    """The largest request of each."""
    first = FIRST_DISTANCE * listed + SPARE
    count = math.ceil(math.log(max(filling - listed, first) / first + 1, WIDENING))
    near = listed + np.ceil(first * (WIDENING ** np.arange(1, count + 1) - 1))
    return np.unique(np.concatenate([near, np.ceil(near[-1] * np.array(FAR_RANGES)), [ENDLESS]])).astype(int)


def _worth_listing(law: Supply, crew: int, listed: int, most: int) -> np.ndarray:
    """A limit on requests is listed itself, and nothing past it."""
    requests, limit = _without_limit(law, crew, listed, most), law.largest_request() / crew
    return np.append(requests[requests < int(limit)], int(limit)) if limit < math.inf else requests


def _without_limit(law: Supply, crew: int, listed: int, most: int) -> np.ndarray:
    requests = np.arange(1, listed + 1)
    if law.open_ended:
        return np.append(requests, _ranges(listed, law.enough(most * crew) // crew))
    if listed <= 2 * most:
        return requests
    # Requests that are sure to fill every column differ only in their mean, so its two extremes stand for all.
    sure = np.flatnonzero(law.cdf(np.array((most + 1.0) * crew - 1), crew * requests) < NEGLIGIBLE)
    by_mean = sure[np.argsort(law.mean(1.0 * crew * requests[sure]), kind="stable")]
    return np.delete(requests, by_mean[1:-1])


@kept
def listings(
    supply: Supply, crew: int, depth: int, margin: int, stretch: int, whole: bool, banded: bool
) -> tuple[Listing, ...] | None:
    """The deepest band first. With `whole`, requests that are met in full or not at all are left out.

    None if there are too many even to list.
    """
    laws, shortcut = each_period(supply), whole_requests(supply, crew) if whole else None
    most_temps, open_ended = max(law.most() for law in laws) / crew, any(law.open_ended for law in laws)
    if not most_temps or (shortcut and shortcut.first.max() == 1):
        return ()
    edges, bands = (
        np.linspace(depth, 0, np.clip(depth // NARROWEST_BAND, 1, MOST_BANDS if banded else 1) + 1).astype(int),
        [],
    )
    for deepest, shallowest in pairwise(edges.tolist()):
        most = deepest + margin
        need = deepest + SPARE if stretch == 1 else most * stretch // 2
        # With no ranges, some request must go past the last column.
        enough = max(law.enough((need if law.open_ended else most + 1) * crew) for law in laws)
        listed = shortcut.first.max() if shortcut else math.ceil(enough / crew)
        most = math.ceil(min(most, most_temps, math.inf if open_ended else listed))
        if listed * (most if open_ended else 1) > ENDLESS:
            return None
        rows = [_worth_listing(law, crew, listed, most) for law in laws]
        padded = np.array([np.pad(row, (0, max(map(len, rows)) - len(row)), mode="edge") for row in rows])
        bands.append(Listing(range(deepest, shallowest, -1), padded, most))
    return tuple(bands)


def _arrivals(law: Supply, requests: np.ndarray, columns: int, crew: int) -> np.ndarray:
    table, rows = np.empty((len(requests), columns)), max(SLAB // columns, 1)
    for first in range(0, len(requests), rows):
        check_time()
        table[first : first + rows] = arrivals(law, requests[first : first + rows], columns, crew)
    return table


def _band_period(law: Supply, crew: int, requests: np.ndarray, most: int, ranges: bool) -> tuple:
    table = _arrivals(law, requests, most + 2, crew)
    overflow, table = table[:, -1].copy(), table[:, :-1]
    table[:, -1] += overflow
    mean, counted = law.mean(1.0 * crew * requests) / crew, table @ np.arange(most + 1.0)
    least, least_mean = np.append(1, requests[:-1] + 1), mean.copy()
    largest_surplus = np.maximum(mean - counted, 0) * (overflow > 0)
    if ranges and law.open_ended and (wide := least < requests).any():
        least_mean[wide] = law.mean(1.0 * crew * least[wide]) / crew
        counted[wide] = arrivals(law, least[wide], most + 1, crew) @ np.arange(most + 1.0)
    surplus, endless = np.maximum(least_mean - counted, 0) * (overflow > 0), 1.0 * (requests == ENDLESS)
    further = (largest_surplus - surplus) * (law.largest_request() < math.inf)
    return table, np.stack(Terms(mean, least_mean, surplus, further, overflow, endless), axis=1)


def band(supply: Supply, crew: int, listing: Listing, ranges: bool) -> Band:
    """With `ranges`, a row of an open-ended law stands for the unlisted requests before it as well."""
    periods = zip(each_period(supply), listing.requests, strict=True)
    tables, terms = zip(*(_band_period(law, crew, rows, listing.most, ranges) for law, rows in periods), strict=True)
    return Band(np.array([listing.shortfalls]), listing.requests, np.stack(tables), np.stack(terms))


@kept
def bands(
    supply: Supply, crew: int, depth: int, margin: int, stretch: int, whole: bool, banded: bool
) -> tuple[Band, ...]:
    shapes = listings(supply, crew, depth, margin, stretch, whole, banded)
    assert shapes is not None
    return tuple(band(supply, crew, listing, ranges=True) for listing in shapes)
