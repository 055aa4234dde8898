"""What a policy does in one stage if temps have a lead time, from their request to the stock after production.

The request depends on the stock before demand. The calls and the production depend on the stock after it, and on the
permanent workers and temps who are *present*. All is in NumPy, and tables are [stock, scenario, staff, workers].
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxwf.engine.axes import Stock
from jaxwf.engine.backend import Array, counting, deposit, pick, span
from jaxwf.engine.bellman import Stages
from jaxwf.engine.choices import Choices, Orders
from jaxwf.engine.curve import Turnout
from jaxwf.engine.labour import Labour
from jaxwf.engine.moves import calls_move
from jaxwf.engine.policy import Credit, Output, Work, outcomes, temps_table
from jaxwf.engine.production import Tabulated

NEGLIGIBLE_CHANCE = 1e-17  # a case that is this rare is lost in the rounding of the others


class Calls(NamedTuple):
    """Of contracted workers, by the stock after demand and those present."""

    asked: Array
    answers: list[tuple[Array, Array | float]]  # each number who may then come, and its chance

    @classmethod
    def from_rows(cls, asked: Array, laws: Turnout, row: Array) -> Calls:
        """Those who come have the law in this row of laws[..., row, k]."""

        def chosen(table: Array) -> Array:
            return pick(table[..., None, :], row)

        possible = laws.chances > NEGLIGIBLE_CHANCE  # few are, if a worker makes many steps
        more = np.argsort(~possible, axis=-1, kind="stable")[..., : chosen(possible.sum(-1)).max()]
        came, chances = (np.moveaxis(table, -1, 0) for table in (laws.fewest + more, pick(laws.chances, more)))
        return cls(asked, list(zip(map(chosen, came), map(chosen, chances), strict=True)))

    @classmethod
    def best(cls, labour: Labour, choices: Choices) -> Calls:
        asked = calls_move(labour, choices.found).asked
        if (menu := labour.calls) is None:
            return cls(asked, [(asked, 1.0)])
        laws = Turnout.of(menu.chances.swapaxes(-1, -2), first=menu.deepest + menu.first)
        return cls.from_rows(asked, laws, choices.found.calls.row)


class _Case(NamedTuple):
    """One answer to the calls."""

    came: Array
    chance: Array | float
    workers: Array  # in all
    made: Array


def _stock_last(table: Array) -> Array:
    return table.swapaxes(0, -1)


def _support(laws: Array) -> slice:
    """The part of the last axis that holds all but a negligible chance."""
    possible = np.flatnonzero(laws.reshape(-1, laws.shape[-1]).max(0) > NEGLIGIBLE_CHANCE)
    return slice(possible[0], possible[-1] + 1)


class BookingPolicy:
    def __init__(
        self, orders: Orders, stock: Stock, temps: Array, permanent: Turnout, calls: Calls, work: Work
    ) -> None:
        """`temps` is the law of those who come, by the stock at the request."""
        self.stock = stock
        self.temps = temps
        self.permanent = permanent
        self.calls = calls
        self.work = work
        self.present = permanent.push(temps)
        made = work.within_grid
        everyone = ((counting(made.shape[-1]) + came, came, chance) for came, chance in calls.answers)
        self.cases = [_Case(came, chance, workers, pick(made, workers)) for workers, came, chance in everyone]
        self.orders = orders._replace(called=self._mean(calls.asked + 0 * made))

    @classmethod
    def best(cls, stage: Stages, choices: Choices, tie: Array) -> BookingPolicy:
        labour = stage.labour
        assert isinstance(choices.production, Tabulated)
        return cls(
            choices.orders,
            stock=stage.stock,
            temps=temps_table(labour, choices),
            permanent=labour.permanent,
            calls=Calls.best(labour, choices),
            work=Work.best(choices.production, tie),
        )

    @property
    def numbers(self) -> int:
        """About how many it holds."""
        return self.present.size * (5 + 5 * len(self.cases))

    def _mean(self, table: Array, law: Array | None = None) -> Array:
        """By the stock at the request: the mean of a table over those present, or over others with this law."""
        law = self.present if law is None else law
        return (_stock_last(law) * self.stock.average(_stock_last(table))).sum(0)

    @cached_property
    def _levels(self) -> list[tuple[Array, Array]]:
        """For each case: the stock after production, and the case's chance, as [present, scenario, staff, stock]."""
        size = len(self.present)
        return [
            (counting(size) + _stock_last(case.made), _stock_last(np.broadcast_to(case.chance, case.made.shape)))
            for case in self.cases
        ]

    def _outcomes_from(self, place: int) -> Iterator[tuple[Array, Array, Array]]:
        """From one stock at the request, by case: the stock's place after demand, what is made, and the chance."""
        demand = self._demand[place]
        stocks, present = (_support(law) for law in (demand, self.present[place]))
        chance = np.moveaxis(demand[..., stocks], -1, 0)[..., None] * self.present[place, ..., present]
        for case in self.cases:
            answered = np.broadcast_to(case.chance, case.made.shape)[stocks, ..., present]
            yield (
                counting(len(self.present))[stocks, None, None, None],
                case.made[stocks, ..., present],
                chance * answered,
            )

    @cached_property
    def _demand(self) -> Array:
        """[stock before, scenario, staff, stock after]."""
        return self.stock.push(np.eye(len(self.present))[:, None, None])

    @cached_property
    def _matrix(self) -> Array:
        """[scenario, staff, stock at the request, stock after production]."""
        size = len(self.present)
        rows = (
            sum(deposit(chance, stock + made, size).sum(0) for stock, made, chance in self._outcomes_from(place))
            for place in range(size)
        )
        return np.stack(list(rows), axis=-2)

    def pull(self, values: Array) -> Array:
        return np.einsum("nlxy,...nly->...nlx", self._matrix, values, optimize=values.ndim > 3)

    def push(self, mass: Array) -> Array:
        present = _stock_last(self.present)
        heaviest = abs(mass).reshape(-1, *present.shape[1:]).max(0)
        likely = np.flatnonzero((heaviest * present).sum((1, 2, 3)) > NEGLIGIBLE_CHANCE)  # the others need no work
        if not len(likely):
            return np.zeros_like(mass)
        joint = self.stock.push(mass[..., None, :, :, :] * present[likely])
        landed = (deposit(chance[likely] * joint, level[likely], mass.shape[-1]) for level, chance in self._levels)
        return np.sum([table.sum(-4) for table in landed], axis=0)

    @cached_property
    def credit(self) -> Credit:
        width = self.temps.shape[-1]
        by_permanent = by_own = 0  # by the stock after demand, and the temps
        for permanent, chance in outcomes(self.permanent):
            if np.max(chance) < NEGLIGIBLE_CHANCE:
                continue
            for case in self.cases:
                tables = np.broadcast_arrays(case.made, case.came, case.chance)
                made, came, answered = (span(table, permanent, width) for table in tables)
                by_permanent = by_permanent + chance * answered * np.minimum(made, permanent)
                by_own = by_own + chance * answered * np.minimum(made, permanent + came)
        return Credit(by_permanent=self._mean(by_permanent, self.temps), by_own=self._mean(by_own, self.temps))

    @property
    def unbounded_production(self) -> Array:
        """The mean, if the grid had no ceiling."""
        return self._mean(sum(case.chance * pick(self.work.made, case.workers) for case in self.cases))

    @cached_property
    def output(self) -> Output:
        cases = self.cases
        return Output(
            made=self._mean(sum(case.chance * case.made for case in cases)),
            overtime=self._mean(sum(case.chance * np.maximum(case.made - case.workers, 0) for case in cases)),
            overtime_paid=self._mean(sum(case.chance * pick(self.work.overtime_paid, case.workers) for case in cases)),
            starts=self._mean(sum(case.chance * (case.made > 0) for case in cases)),
        )

    def still_owed(self, mass: Array, below: int) -> Array:
        """As `forward.Policy.still_owed`."""
        total = 0 * mass[..., 0]
        for place in np.flatnonzero(mass.reshape(-1, mass.shape[-1])[:, :below].max(0) > NEGLIGIBLE_CHANCE).tolist():
            for _, made, chance in self._outcomes_from(place):
                total = total + mass[..., place] * (chance * np.maximum(below - place - made, 0)).sum((0, -1))
        return total.sum(-1)
