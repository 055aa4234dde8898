"""How those who come move the plant along a curve. `push` moves a distribution, and `pull` takes a mean."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import Array, counting, deposit, largest, namespace, only_if, padded, pick, shifted, span
from jaxwf.engine.curve import Curve
from jaxwf.engine.labour import Labour, Options, calls_level
from jaxwf.engine.menus import Menu, NearLevel, by_position, in_positions, needed


class FromMenus(NamedTuple):
    """The move from each position by the workers who come, if it asks for this row of its menu."""

    menus: Sequence[Menu]
    level: Array
    row: Array  # by position

    def _in_menus(self, table: Array) -> list[tuple[Menu, Array]]:
        """Each menu that is needed, with its part of a table by position. That part is by shortfall."""
        menus = needed(self.menus, self.level)
        deepest = menus[-1].deepest
        whole = span(table, self.level - deepest, deepest, zeros=True)
        return [(menu, whole[..., deepest - menu.deepest : deepest - menu.shallowest]) for menu in menus]

    def entries(self, table: Callable[[Menu], Array]) -> Array:
        """By position: the chosen row's entry in table(menu)[row, band]."""
        xp = namespace(self.row)
        tables: list[Array] = []
        columns = []
        for menu, row in self._in_menus(self.row):
            columns.append(sum(earlier.shape[-1] for earlier in tables) + menu.column(row))
            tables.append(table(menu).reshape(*menu.asked.shape[:-2], 1, -1))
        return pick(xp.concatenate(tables, axis=-1), in_positions(columns, self.level, self.row.shape[-1]))

    def pull(self, values: Array) -> Array:
        near = NearLevel.of(Curve(values), self.level, self.menus)
        rows = {menu.shallowest: row for menu, row in self._in_menus(self.row)}

        def in_menu(menu: Menu) -> Array:
            return menu.pull(near, rows[menu.shallowest])

        return by_position(self.menus, self.level, self.row.shape[-1], in_menu, blank=values[..., :1])

    def push(self, mass: Array) -> Array:
        menus = needed(self.menus, self.level)
        first = min(menu.first for menu in menus)
        stop = max(menu.stop for menu in menus)
        landed = 0
        for (menu, leaving), (_, row) in zip(self._in_menus(mass), self._in_menus(self.row), strict=True):
            nothing = partial(namespace(mass).zeros, (*leaving.shape[:-1], menu.stop - menu.first), mass.dtype)
            is_used = largest(abs(leaving)) > 0 if menu.rare else np.True_
            in_window = only_if(is_used, partial(menu.push, leaving, row), nothing)
            landed = landed + padded(in_window, menu.first - first, stop - menu.stop, zeros=True)
        return shifted(landed, self.level + first, mass.shape[-1])

    @property
    def asked(self) -> Array:
        return self.entries(lambda menu: menu.asked)

    def none_come(self) -> Array:
        return self.entries(lambda menu: menu.none_come)


class Exactly(NamedTuple):
    """The move from each position by so many workers."""

    asked: Array

    def pull(self, values: Array) -> Array:
        return pick(values, counting(values.shape[-1]) + self.asked)

    def push(self, mass: Array) -> Array:
        return deposit(mass, counting(mass.shape[-1]) + self.asked, mass.shape[-1])

    def none_come(self) -> Array:
        return namespace(self.asked).maximum(1 - self.asked, 0)


def calls_move(labour: Labour, found: Options) -> Exactly | FromMenus:
    """By the contracted workers who are called when no request is made."""
    if labour.calls is None:
        return Exactly(found.calls.asked)
    return FromMenus((labour.calls,), calls_level(labour.calls), found.calls.row)


def listed_move(labour: Labour, found: Options) -> FromMenus:
    """By the temps of the best listed request."""
    assert found.listed is not None
    return FromMenus(labour.menus, found.level, found.listed.row)
