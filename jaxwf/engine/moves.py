"""How those who come move the plant along a curve. `push` moves a distribution, and `pull` takes a mean."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from jaxwf.engine.backend import (
    Array,
    counting,
    deposit,
    may_hold_any,
    namespace,
    overlap_add,
    padded,
    pick,
    row_sums,
    span,
    windows,
)
from jaxwf.engine.curve import Curve
from jaxwf.engine.labour import (
    Band,
    Labour,
    Menu,
    Options,
    at_landings,
    by_position,
    landings,
    needed_bands,
)


def chosen_laws(menu: Menu, row: Array, part: Callable = lambda row: row) -> Array:
    """[scenario, staff, position, k]: the law of who comes, for each position's row of the menu."""
    laws = menu.chances[:, 0].swapaxes(1, 2).copy()
    return laws[counting(len(laws))[:, None, None], part(row)]


class FromMenus:
    """The move from each position by the workers who come, if it asks for this row of its band's menu."""

    def __init__(self, bands: tuple[Band, ...], level: Array, row: Array) -> None:
        self.bands = bands
        self.level = level
        self.starts = row.shape[-1]
        self.rows = self._by_band(row)

    def _by_band(self, by_position: Array) -> list[Array]:
        deepest = self.bands[-1].deepest
        by_shortfall = span(by_position, self.level - deepest, deepest, zeros=True)
        return [by_shortfall[..., deepest - band.deepest : deepest - band.shallowest] for band in self.bands]

    def _joined(self, by_band: list[Array]) -> Array:
        return by_position(by_band, self.bands, self.level, self.starts)

    def column(self, entries: Callable[[Band], Array]) -> Array:
        """By position: the chosen row's entry."""
        tables = (entries(band) + 0 * band.menu.asked for band in self.bands)
        return self._joined(list(map(pick, tables, self.rows)))

    def pull(self, values: Array) -> Array:
        by_band = []
        landed = at_landings(Curve(values), self.bands, self.level)
        for band, row, ahead in zip(self.bands, self.rows, landed, strict=True):
            laws = chosen_laws(band.menu, row)
            by_band.append(row_sums(windows(ahead, band.menu.width), laws))
        return self._joined(by_band)

    def push(self, mass: Array) -> Array:
        whole, places = landings(self.bands)
        landed = namespace(mass).zeros((*mass.shape[:-1], len(whole)), mass.dtype)
        for band, row, leaving, place in zip(self.bands, self.rows, self._by_band(mass), places, strict=True):
            if may_hold_any(leaving):
                laws = partial(chosen_laws, band.menu, row)
                arrived = overlap_add(leaving, laws, first=band.deepest - self.level.max())
                landed = landed + padded(arrived, place.start, len(whole) - place.stop, zeros=True)
        return deposit(landed, self.level + whole.start + counting(len(whole)), mass.shape[-1])

    def none_come(self) -> Array:
        return self.column(lambda band: band.menu.chances[..., 0, :] * (band.menu.fewest == 0))


class Exactly(NamedTuple):
    """The move from each position by so many workers."""

    count: Array

    def pull(self, values: Array) -> Array:
        return pick(values, counting(values.shape[-1]) + self.count)

    def push(self, mass: Array) -> Array:
        return deposit(mass, counting(mass.shape[-1]) + self.count, mass.shape[-1])

    def none_come(self) -> Array:
        return namespace(self.count).maximum(1 - self.count, 0)


def listed_move(labour: Labour, found: Options) -> FromMenus:
    assert found.listed is not None
    return FromMenus(needed_bands(labour.bands, found.level), found.level, found.listed.row)
