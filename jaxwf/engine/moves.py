"""How those who come move the plant along a curve. `push` moves a distribution, and `pull` takes a mean."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from jaxwf.engine.backend import Array, counting, deposit, largest, namespace, only_if, pick, span
from jaxwf.engine.curve import Curve
from jaxwf.engine.labour import Labour, Options, calls_level
from jaxwf.engine.menus import Menu, NearLevel, by_position, needed


class FromMenus(NamedTuple):
    """The move from each position by the workers who come, if it asks for this row of its menu."""

    menus: Sequence[Menu]
    level: Array
    row: Array  # by position

    def _in_menu(self, menu: Menu, table: Array) -> Array:
        """From a table by position to one by the menu's shortfalls."""
        return span(table, self.level - menu.deepest, menu.shortfalls, zeros=True)

    def _by_position(self, compute: Callable[[Menu, Array], Array], like: Array) -> Array:
        def in_menu(menu: Menu) -> Array:
            return compute(menu, self._in_menu(menu, self.row))

        return by_position(self.menus, self.level, self.row.shape[-1], in_menu, blank=like[..., :1])

    def entries(self, table: Callable[[Menu], Array]) -> Array:
        """By position: the chosen row's entry in table(menu)[row, band]."""
        like = self.row.astype(self.menus[0].mean.dtype)
        return self._by_position(lambda menu, row: menu.entries(table(menu), row).astype(like.dtype), like)

    def pull(self, values: Array) -> Array:
        near = NearLevel.of(Curve(values), self.level, self.menus)
        return self._by_position(lambda menu, row: menu.pull(near, row), values)

    def push(self, mass: Array) -> Array:
        moved = 0 * mass
        for menu in needed(self.menus, self.level):
            leaving = self._in_menu(menu, mass)
            push = partial(menu.push, leaving, self.level, self._in_menu(menu, self.row), mass.shape[-1])
            moved = moved + only_if(largest(abs(leaving)) > 0, push, partial(namespace(mass).zeros_like, moved))
        return moved

    def none_come(self) -> Array:
        return self.entries(lambda menu: menu.none_come)


class Exactly(NamedTuple):
    """The move from each position by so many workers."""

    count: Array

    def pull(self, values: Array) -> Array:
        return pick(values, counting(values.shape[-1]) + self.count)

    def push(self, mass: Array) -> Array:
        return deposit(mass, counting(mass.shape[-1]) + self.count, mass.shape[-1])

    def none_come(self) -> Array:
        return namespace(self.count).maximum(1 - self.count, 0)


def calls_move(labour: Labour, found: Options) -> Exactly | FromMenus:
    """By the contracted workers who are called when no request is made."""
    if labour.calls is None:
        return Exactly(found.calls.asked)
    return FromMenus((labour.calls,), calls_level(labour.calls), found.calls.row)


def listed_move(labour: Labour, found: Options) -> FromMenus:
    """By the temps of the best listed request."""
    assert found.listed is not None
    return FromMenus(labour.menus, found.level, found.listed.row)
