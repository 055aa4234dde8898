"""The half of a Bellman step that labour decides:  H(w|x) = wages(w) + Σ_η P(η|w) φ(η|x).

One more worker never raises φ, so all U permanent workers can be scheduled. That leaves three options: to call some
contracted workers, to make a request that a table lists, or to make one that is met in full or not at all.

A request is chosen by the *shortfall*: how far the plant's own workers leave it from the position at which temps stop
paying. Neighbouring shortfalls share a `Band` of the requests that are near that need. At a shortfall that is taken
to be rare, only a few of them are tried.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import (
    UNLIMITED,
    Array,
    counting,
    first_least,
    map_arrays,
    namespace,
    pick,
    span,
    weighted_sums,
    windows,
    with_rows,
)
from jaxwf.engine.curve import Curve, Offer, Turnout, barred
from jaxwf.engine.production import Production


class Menu(NamedTuple):
    """Some numbers of workers that may be asked for, in rising order, and who then comes."""

    asked: Array  # [law, 1, row]
    mean: Array  # of those who come
    beyond: Array | None  # the part of that mean which lies past the last column, if any does
    chances: Array  # [law, 1, k, row] that `fewest` + k come; the last k stands for all more
    fewest: int
    outermost: Array | None = None  # by row: whether it is next to requests that were left out as too far off

    @property
    def width(self) -> int:
        return self.chances.shape[-2]

    def only(self, rows: slice) -> Menu:
        return map_arrays(lambda table: table[..., rows], self)

    def expected(self, curve: Curve, ahead: Array) -> Array:
        """[..., position, row]: the curve's mean once they have come, from its values where the fewest would lead."""
        means = weighted_sums(windows(ahead, self.width), self.chances)
        if self.beyond is None or curve.fall is None:
            return means
        return means - (curve.fall * self.beyond)[..., None, :]


class Band(NamedTuple):
    menu: Menu
    shallowest: int  # it serves the shortfalls above this,
    deepest: int  # up to this
    sparse: bool = False  # whether it lists only a few requests, as these shortfalls are taken to be rare
    stride: int = 1  # between the rows that are tried at a rare shortfall

    @property
    def rows(self) -> int:
        return self.deepest - self.shallowest

    @property
    def landing(self) -> range:
        """How far past the level its requests may lead. That is near 0 at any shortfall."""
        first = self.menu.fewest - self.deepest
        return range(first, first + self.rows + self.menu.width - 1)


class Whole(NamedTuple):
    """From some size on, a request is met in full or not at all. Those need no table."""

    chance: Array
    least: Array  # that size
    turnout: Turnout  # the same, as the workers who come if it is met
    more: Offer


class Labour(NamedTuple):
    payroll: Array  # what is paid whatever the plant does
    permanent: Turnout
    overtime: Offer | None
    contracted: Offer
    reserved: Array  # V
    calls: Menu | None  # if a contracted worker may not come
    all_called: Turnout
    request_fee: Array  # what any request costs before a temp arrives, which includes calling all V
    temp_wage: Array
    bands: tuple[Band, ...]  # the shallowest first
    whole: Whole | None
    usual_shortfall: Array  # a deeper one is rare
    requests_when_rare: bool = True  # whether a few requests are tried there, or none


class Option(NamedTuple):
    """By position, as `Production.settle` takes it. The choices are None unless they were asked for."""

    cost: Array
    asked: Array | None = None
    row: Array | None = None  # of a menu


class Options(NamedTuple):
    calls: Option
    listed: Option | None
    met: Option | None  # a whole request, less the wages of its least size
    staffed: Curve  # the cost once all U + V have been counted
    level: Array  # at which temps stop paying; None if no request is listed


def _cheapest_row(menu: Menu, costs: Array, tie: Array | None) -> Option:
    if tie is None:
        return Option(costs.min(-1))
    row = first_least(costs, tie[..., None])[..., 0]
    return Option(costs.min(-1), asked=pick(menu.asked, row), row=row)


def _calls(labour: Labour, scheduled: Curve, starts: int, tie: Array | None) -> Option:
    if labour.calls is None:
        cost, called = scheduled.buying(labour.contracted, tie)
        return Option(cost.values[..., :starts], asked=None if called is None else called[..., :starts])
    menu = labour.calls
    wages = barred(menu.asked <= labour.reserved, labour.contracted.wage * menu.mean)
    ahead = scheduled.extended(menu.fewest + menu.width)[..., menu.fewest :][..., : starts + menu.width - 1]
    costs = menu.expected(scheduled, ahead) + wages[..., None, :]
    return _cheapest_row(menu, costs, tie)


def needed_bands(bands: tuple[Band, ...], level: Array) -> tuple[Band, ...]:
    """Those that some stock is short enough for. A compiled program must hold them all."""
    if not isinstance(level, np.ndarray):
        return bands
    deepest = max(level.max(), 1)
    return tuple(band for band in bands if band.shallowest < deepest)


def by_position(by_band: list[Array], bands: tuple[Band, ...], level: Array, starts: int) -> Array:
    """Joins the bands' rows, each from its deepest shortfall on. Where none applies, the result is arbitrary."""
    joined = namespace(*by_band).concatenate(by_band[::-1], axis=-1)
    return span(joined, bands[-1].deepest - level, starts)


def landings(bands: tuple[Band, ...]) -> tuple[range, list[slice]]:
    """The range that holds every band's landing, and the place of each in it."""
    whole = range(min(band.landing.start for band in bands), max(band.landing.stop for band in bands))
    return whole, [slice(band.landing.start - whole.start, band.landing.stop - whole.start) for band in bands]


def at_landings(curve: Curve, bands: tuple[Band, ...], level: Array) -> list[Array]:
    whole, places = landings(bands)
    values = curve.span(level + whole.start, len(whole))
    return [values[..., place] for place in places]


def _priced(labour: Labour, band: Band, paid: Curve, ahead: Array, level: Array, tie: Array | None) -> Option:
    """By shortfall, from the band's deepest on. One that no stock leads to is skipped."""
    xp = namespace(ahead)

    def none() -> Option:
        cost = xp.full((*ahead.shape[:-1], band.rows), UNLIMITED, ahead.dtype)
        return Option(cost) if tie is None else Option(cost, asked=0 * cost, row=xp.zeros(cost.shape, np.int32))

    def cheapest(stride: int, first: Array, stop: Array) -> Option:
        menu = band.menu.only(slice(stride // 2, None, stride)) if stride > 1 else band.menu
        found = with_rows(none(), lambda part: _cheapest_row(menu, menu.expected(paid, part(ahead)), tie), first, stop)
        return found if found.row is None else found._replace(row=stride // 2 + stride * found.row)

    first = band.deepest - level.max()
    if band.sparse and not labour.requests_when_rare:
        return none()
    if band.stride == 1:
        return cheapest(1, first, band.rows)
    usual = xp.minimum(level, labour.usual_shortfall)
    among_all = cheapest(1, band.deepest - usual.max(), band.rows)
    if not labour.requests_when_rare or (xp is np and labour.usual_shortfall.min() >= band.deepest):
        return among_all
    among_few = cheapest(band.stride, first, band.deepest - usual.min())
    return map_arrays(partial(xp.where, band.deepest - counting(band.rows) <= usual), among_all, among_few)


def _listed(labour: Labour, paid: Curve, level: Array, starts: int, tie: Array | None) -> Option:
    bands = needed_bands(labour.bands, level)
    landed = at_landings(paid, bands, level)
    found = [_priced(labour, band, paid, ahead, level, tie) for band, ahead in zip(bands, landed, strict=True)]
    cost, asked, row = map_arrays(lambda *by_band: by_position(list(by_band), bands, level, starts), *found)
    positions = counting(starts)
    return Option(barred(positions < level, cost - labour.temp_wage * positions), asked, row)


def _met(whole: Whole, staffed: Curve, starts: int, tie: Array | None) -> Option:
    cost, more = staffed.after(whole.turnout).buying(whole.more, tie)
    return Option(cost.values[..., :starts], asked=None if more is None else whole.least + more[..., :starts])


def options(labour: Labour, production: Production, tie: Array | None = None) -> Options:
    """The best of each option. Given a `tie`, within which costs are equal, it also says what attains each."""
    starts = production.starts
    scheduled = production.curve.after(labour.permanent)
    calls = _calls(labour, scheduled, starts, tie)
    if not labour.bands and labour.whole is None:
        return Options(calls=calls, listed=None, met=None, staffed=scheduled, level=None)
    staffed = scheduled.after(labour.all_called)
    met = None if labour.whole is None else _met(labour.whole, staffed, starts, tie)
    if not labour.bands:
        return Options(calls=calls, listed=None, met=met, staffed=staffed, level=None)
    paid = staffed.paying(labour.temp_wage)
    level = production.request_level(paid)
    listed = _listed(labour, paid, level, starts, tie)
    return Options(calls=calls, listed=listed, met=met, staffed=staffed, level=level)


def option_costs(labour: Labour, production: Production, found: Options) -> dict[str, Array]:
    """H by stock for each option that the plant has, in the order that breaks ties."""
    costs = {"calls": production.settle(found.calls.cost)}
    if found.listed is not None:
        costs["listed"] = labour.request_fee + production.settle(found.listed.cost)
    if found.met is not None and labour.whole is not None:
        met = labour.temp_wage * labour.whole.least + production.settle(found.met.cost)
        unmet = production.settle(found.staffed.values[..., : production.starts])
        costs["whole"] = labour.request_fee + labour.whole.chance * met + (1 - labour.whole.chance) * unmet
    return costs
