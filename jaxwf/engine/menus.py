"""The numbers of workers that may be asked for, and the law of who then comes.

A request is chosen by the *shortfall*: how far the plant is from the *level*, which is the position at which temps stop
paying. Whatever the shortfall, a sensible request lands near the level. So all of them read the same short window of
the curve, and one matrix product prices every listed request at every shortfall of a `Menu`.

A few neighbouring shortfalls form a *band*, and share one list of requests. Each *row* of the list is a request.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import (
    Array,
    Tree,
    counting,
    largest,
    map_arrays,
    namespace,
    only_if,
    overlap_add,
    row_sums,
    span,
    weighted_sums,
    windows,
)
from jaxwf.engine.curve import Curve

FEW_ROWS = 40  # a product over so many rows is quicker than picking out the chosen one


class NearLevel(NamedTuple):
    """The part of a curve that some menus read."""

    values: Array
    first: int  # how far past the level they begin
    fall: Array | None  # as the curve has it

    @classmethod
    def of(cls, curve: Curve, level: Array, menus: Sequence[Menu]) -> NearLevel:
        menus = needed(menus, level)
        first = min(menu.first for menu in menus)
        return cls(curve.span(level + first, max(menu.stop for menu in menus) - first), first, curve.fall)


class Menu(NamedTuple):
    """For a range of shortfalls. Its bands run from the deepest on, so positions rise along them."""

    shallowest: int  # it serves the shortfalls above this
    band_width: int  # in shortfalls
    first: int  # how far past the level the window begins
    chances: Array  # [window, row · band] of landing there from the band's deepest shortfall; the last stands for more
    asked: Array  # [row, band], rising with the row
    mean: Array  # of those who come
    none_come: Array  # the chance of that
    beyond: Array | None  # the part of that mean which lies past the window, if any can
    outermost: Array  # whether a better request than this one may have been left out
    rare: bool = False  # whether these shortfalls are taken to be rare, so that only a few requests are listed

    @property
    def bands(self) -> int:
        return self.asked.shape[-1]

    @property
    def shortfalls(self) -> int:
        return self.bands * self.band_width

    @property
    def deepest(self) -> int:
        return self.shallowest + self.shortfalls

    @property
    def window(self) -> int:
        return self.chances.shape[-2]

    @property
    def stop(self) -> int:
        """How far past the level the window of a band's shallowest shortfall ends."""
        return self.first + self.band_width + self.window - 1

    def _landing(self, near: NearLevel) -> Array:
        """[..., staff, place in a band, window]."""
        return windows(near.values[..., self.first - near.first : self.stop - near.first], self.window)

    def expected(self, near: NearLevel) -> Array:
        """[..., staff, place in a band, row, band]: the curve's mean once the workers have come."""
        means = weighted_sums(self._landing(near), self.chances)
        means = means.reshape(*means.shape[:-1], -1, self.bands)
        if self.beyond is None or near.fall is None:
            return means
        return means - near.fall[..., None, None] * by_row(self.beyond)

    def column(self, row: Array) -> Array:
        """By shortfall: the place of the chosen row in a flat table [row · band]."""
        return row * self.bands + counting(self.shortfalls) // self.band_width

    def laws(self, row: Array) -> Array:
        """[..., staff, band, place in a band, window]: the chances of the row that is chosen at each shortfall."""
        column = self.column(row).reshape(*row.shape[:-1], self.bands, self.band_width)
        by_column = self.chances.swapaxes(-1, -2)
        if by_column.ndim > 2:  # each scenario of a NumPy batch has its own
            return by_column[counting(len(by_column))[:, None, None, None], column]
        return by_column[column]

    def pull(self, near: NearLevel, row: Array) -> Array:
        """By shortfall: the curve's mean once the workers of the chosen row have come."""
        means = row_sums(self._landing(near)[..., None, :, :], self.laws(row))
        return means.reshape(*means.shape[:-2], -1)

    def push(self, mass: Array, row: Array) -> Array:
        """The transpose of `pull`: from a mass by shortfall to one from `first` up to `stop`."""
        xp = namespace(mass)
        by_band = mass.reshape(*mass.shape[:-1], self.bands, self.band_width)
        rows = self.asked.shape[-2]
        if rows <= FEW_ROWS:
            is_chosen = row.reshape(*row.shape[:-1], 1, self.bands, -1) == counting(rows)[:, None, None]
            asking = xp.moveaxis(by_band[..., None, :, :] * is_chosen, -1, -3)
            by_column = asking.reshape(*asking.shape[:-2], -1)
            landing = weighted_sums(by_column, self.chances.swapaxes(-1, -2))
        else:
            landing = row_sums(by_band.swapaxes(-1, -2)[..., None, :], xp.moveaxis(self.laws(row), -3, -1))
        return overlap_add(landing)


def by_row(table: Array) -> Array:
    """A menu's table [row, band], with the axes of `Menu.expected`."""
    return table[..., None, None, :, :]


def by_shortfall(table: Array) -> Array:
    """From the axes [place in a band, band] to one over the menu's shortfalls, from the deepest on."""
    return table.swapaxes(-1, -2).reshape(*table.shape[:-2], -1)


def needed(menus: Sequence[Menu], level: Array) -> Sequence[Menu]:
    """Those that some position is short enough for. A compiled program must hold them all."""
    if namespace(level) is not np:
        return menus
    deepest = max(level.max(), 1)
    return [menu for menu in menus if menu.shallowest < deepest]


def in_positions(parts: Sequence[Array], level: Array, starts: int) -> Array:
    """Joins each menu's table by shortfall into one over the first `starts` positions."""
    whole = namespace(*parts).concatenate(parts[::-1], axis=-1)
    return span(whole, whole.shape[-1] - level, starts)


def by_position(menus: Sequence[Menu], level: Array, starts: int, compute: Callable[[Menu], Tree], blank: Tree) -> Tree:
    """Joins what compute(menu) gives by shortfall, for the first `starts` positions. From the level up it is arbitrary.

    A rare menu that no position is short enough for is skipped. `blank` has the shapes of a result for one shortfall.
    """
    xp = namespace(level)
    menus = needed(menus, level)

    def in_menu(menu: Menu) -> Tree:
        if not menu.rare:
            return compute(menu)

        def skipped() -> Tree:
            return map_arrays(lambda entry: xp.repeat(entry, menu.shortfalls, axis=-1), blank)

        return only_if(largest(level) > menu.shallowest, lambda: compute(menu), skipped)

    return map_arrays(lambda *parts: in_positions(parts, level, starts), *map(in_menu, menus))
