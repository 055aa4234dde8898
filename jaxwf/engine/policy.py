"""What a policy does in one stage, from the stock before production to the stock after it.

`push` moves a distribution through that, and `pull` is its transpose, which takes a mean. A best policy that produces
toward a target does both along one curve. Any other policy is a table over stock and workers present.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import (
    Array,
    correlate,
    counting,
    deposit,
    namespace,
    padded,
    pick,
    span,
)
from jaxwf.engine.choices import Choices, Orders
from jaxwf.engine.curve import Curve, Offer, Turnout
from jaxwf.engine.labour import Labour, option_costs
from jaxwf.engine.menus import Menu
from jaxwf.engine.moves import Exactly, FromMenus, calls_move, listed_move
from jaxwf.engine.production import Tabulated, TowardTarget


class Output(NamedTuple):
    """Expected steps, by [staff, stock]."""

    made: Array
    overtime: Array
    overtime_paid: Array  # more than that, if a worker's is bought whole and used in part
    starts: Array  # the chance of any production


class Credit(NamedTuple):
    """Who makes those steps. They are credited to permanent workers first, and no cost depends on that."""

    by_permanent: Array
    by_own: Array  # by permanent and contracted workers, without overtime


def _none_come(turnout: Turnout) -> Array:
    return (turnout.fewest == 0) * (1 if turnout.chances is None else turnout.chances[..., :1])


class CurvePolicy:
    """The best policy that produces toward the target."""

    def __init__(self, labour: Labour, choices: Choices, tie: Array, whole: Array | None = None) -> None:
        """`whole` is as a `Stock` has it."""
        production, found, chosen, self.orders = choices
        assert isinstance(production, TowardTarget)
        self.xp = xp = namespace(production.idle)
        self.labour = labour
        self.production = production
        self.tie = tie

        def pays(cost: Array) -> Array:
            return cost + production.extra < production.idle - tie

        size = production.curve.size
        self.calling = chosen.calls & pays(found.calls.cost)
        self.calls = calls_move(labour, found)
        # Each outcome of a request after which the plant produces: its chance by stock, and the temps who come.
        self.requests: list[tuple[Array, Exactly | FromMenus]] = []
        if found.listed is not None:
            self.requests.append((chosen.listed, listed_move(labour, found)))
        if found.met is not None and labour.whole is not None:
            unmet = chosen.whole * pays(found.staffed.values) * (1 - labour.whole.chance)
            self.requests.append((chosen.whole * labour.whole.chance, Exactly(found.met.asked)))
            self.requests.append((unmet, Exactly(xp.zeros((1, 1), np.int32))))
        self.requesting = sum(chance for chance, _ in self.requests)
        self.found = found
        self.idle = 1.0 - self.calling - self.requesting
        # By position: the stock without overtime, the overtime that is bought, and the stock with it.
        self.regular = xp.minimum(counting(size), production.target)
        self.overtime = 0 * self.regular if production.overtime is None else production.overtime
        self.level = xp.minimum(self.regular + self.overtime, production.target)
        if whole is not None:
            self.regular = pick(whole, self.regular)
            self.level = pick(whole, self.level)

    def gain_off_the_curve(self) -> Array | float:
        """By stock: the most that a request could save in ways that one curve does not hold.

        Temps may pay again past the level, and the plant may skip the setup if few come.
        """
        labour = self.labour
        found = self.found
        if found.listed is None:
            return 0.0
        positions = counting(found.staffed.size)
        perfect = found.staffed.buying(Offer(labour.temp_wage, limit=None)).cost.values
        requesting = self.xp.where(positions < found.level, found.listed.cost, perfect)
        requesting = self.production.settle(requesting - self.production.regret(found.staffed.values))
        least = reduce(self.xp.minimum, option_costs(labour, self.production, found).values())
        return self.xp.maximum(least - labour.request_fee - requesting, 0)

    def _when_producing(self, by_position: Array) -> Array:
        """By stock: the mean of something that depends on the position, counted as 0 if the plant stays idle."""
        scheduled = Curve(by_position).after(self.labour.permanent)
        mean = self.calling * self.calls.pull(scheduled.values)
        if self.requests:
            staffed = scheduled.after(self.labour.all_called).values
            mean = mean + sum(chance * temps.pull(staffed) for chance, temps in self.requests)
        return mean

    def pull(self, values: Array) -> Array:
        return self.idle * values + self._when_producing(pick(values, self.level))

    def push(self, mass: Array) -> Array:
        moved = self.calls.push(self.calling * mass)
        if self.requests:
            moved += self.labour.all_called.push(sum(temps.push(chance * mass) for chance, temps in self.requests))
        present = self.labour.permanent.push(moved)
        return self.idle * mass + deposit(present, self.level, mass.shape[-1])

    @property
    def _producing_from(self) -> Array:
        """By stock: that stock, times the chance of producing."""
        return (1 - self.idle) * counting(self.regular.shape[-1])

    @cached_property
    def credit(self) -> Credit:
        by_permanent = Curve(1.0 * self.regular).after(self.labour.permanent)
        by_own = self.calling * self.calls.pull(by_permanent.values)
        by_own = by_own + self.requesting * by_permanent.after(self.labour.all_called).values
        stock = self._producing_from
        return Credit(by_permanent=(1 - self.idle) * by_permanent.values - stock, by_own=by_own - stock)

    @cached_property
    def output(self) -> Output:
        labour = self.labour
        stock = self._producing_from
        no_temps = sum(chance * temps.none_come() for chance, temps in self.requests)
        no_others = self.calling * self.calls.none_come() + _none_come(labour.all_called) * no_temps
        overtime = paid = 0 * stock
        if labour.overtime is not None:
            overtime = paid = self._when_producing(1.0 * self.overtime)
            if labour.overtime.worker is not None:
                overtime = self._when_producing(1.0 * (self.level - self.regular))
        return Output(
            made=self._when_producing(1.0 * self.regular) + overtime - stock,
            overtime=overtime,
            overtime_paid=paid,
            starts=1 - self.idle - _none_come(labour.permanent) * no_others * (self.overtime == 0),
        )


def outcomes(turnout: Turnout) -> Iterator[tuple[Array, Array]]:
    """In NumPy: each number who may come, and its chance."""
    if turnout.chances is None:
        yield turnout.fewest, 1.0
        return
    for more in np.flatnonzero(turnout.chances.reshape(-1, turnout.spread + 1).any(0)):
        yield turnout.fewest + more, turnout.chances[..., more, None]


def _made_by(first: Turnout, others: Array, made: Array) -> Array:
    """E min(made(a + b), a), for a of the first workers and b others."""
    total = 0
    for came, chance in outcomes(first):
        total = total + chance * (others * np.minimum(span(made, came, made.shape[-1]), came)).sum(-1, keepdims=True)
    return total[..., 0]  # type: ignore[index]


class Work(NamedTuple):
    """By stock and workers present, as [stock, scenario, staff, workers]. The last column stands for all more."""

    made: Array
    overtime_paid: Array

    @classmethod
    def best(cls, production: Tabulated, tie: Array) -> Work:
        made = production.made_table(tie)
        return cls(made=made, overtime_paid=0 * made if production.overtime is None else production.overtime)

    @property
    def within_grid(self) -> Array:
        """What is made, as far as the grid holds it."""
        size = len(self.made)
        return np.minimum(self.made, size - 1 - counting(size)[:, None, None, None])


class TablePolicy:
    """Any policy, in NumPy. `scheduled`, `called` and `temps` are the laws of who comes, with the axes of `work`."""

    def __init__(self, orders: Orders, scheduled: Turnout, called: Turnout, temps: Array, work: Work) -> None:
        self.orders = orders
        made = work.within_grid
        size = len(made)
        stock = counting(size)[:, None, None, None]
        present = scheduled.push(called.push(temps))
        self._who_comes = scheduled, called, temps
        self._made = made
        self.matrix = np.moveaxis(deposit(present, stock + made, size), 0, -2)
        self.numbers = self.matrix.size + made.size + temps.size

        def mean(table: Array) -> Array:
            return np.moveaxis((present * table).sum(-1), 0, -1)

        self.unbounded_production = mean(work.made)  # if the grid had no ceiling
        self.output = Output(
            made=mean(made),
            overtime=mean(np.maximum(made - counting(made.shape[-1]), 0)),
            overtime_paid=mean(work.overtime_paid),
            starts=mean(made > 0),
        )

    @cached_property
    def credit(self) -> Credit:
        scheduled, called, temps = self._who_comes
        both = correlate(padded(scheduled.chances, called.spread, called.spread, zeros=True), called.chances[..., ::-1])
        by_stock = Credit(
            by_permanent=_made_by(scheduled, called.push(temps), self._made),
            by_own=_made_by(Turnout(scheduled.fewest + called.fewest, both), temps, self._made),
        )
        return Credit(*(np.moveaxis(table, 0, -1) for table in by_stock))

    def pull(self, values: Array) -> Array:
        return np.einsum("...nlxy,...nly->...nlx", self.matrix, values, optimize=values.ndim > 3)

    def push(self, mass: Array) -> Array:
        return np.einsum("...nlx,...nlxy->...nly", mass, self.matrix, optimize=mass.ndim > 3)


def _along_stock(table: Array) -> Array:
    return np.moveaxis(table, -1, 0)[..., None]


def _exactly(count: Array, shape: tuple[int, ...]) -> Array:
    return deposit(np.ones((*shape[:-1], 1)), count, shape[-1])


def _from_menu(menu: Menu, row: Array, width: int) -> Array:
    return deposit(menu.laws(row)[..., 0, 0, :], 1 + menu.first + counting(menu.window), width)


def temps_table(labour: Labour, choices: Choices) -> Array:
    """[stock, scenario, staff, temps]: the law of those who come for the best request, if φ is a table."""
    production, found, chosen, _ = choices
    shape = production.curve.values.shape
    temps = _exactly(np.zeros(1, int), shape)
    if found.listed is not None:
        temps = np.where(_along_stock(chosen.listed), _from_menu(labour.menus[0], found.listed.row, shape[-1]), temps)
    if found.met is not None and labour.whole is not None:
        met = labour.whole.chance * _along_stock(chosen.whole)
        temps = met * _exactly(found.met.asked, shape) + (1 - met) * temps
    return temps


def best_table(labour: Labour, choices: Choices, tie: Array) -> TablePolicy:
    production, found, chosen, orders = choices
    assert isinstance(production, Tabulated)
    shape = production.curve.values.shape
    nobody = _exactly(np.zeros(1, int), shape)
    if labour.calls is None:
        calls = _exactly(found.calls.asked, shape)
    else:
        calls = _from_menu(labour.calls, found.calls.row, shape[-1])
    contracted: Array = np.where(_along_stock(chosen.calls), calls, labour.all_called.push(nobody))
    return TablePolicy(
        orders,
        scheduled=Turnout.of(labour.permanent.push(nobody)),
        called=Turnout.of(contracted),
        temps=temps_table(labour, choices),
        work=Work.best(production, tie),
    )
