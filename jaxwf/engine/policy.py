"""What a policy does in one stage, from the stock before production to the stock after it.

`push` moves a distribution through that, and `pull` is its transpose, which takes a mean. A best policy that produces
toward a target does both along one curve. Any other policy is a table over stock and workers present.
"""

from __future__ import annotations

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
    """Expected units, by [staff, stock]. They are credited to permanent workers first."""

    made: Array
    by_permanent: Array
    by_own: Array  # by permanent and contracted workers, without overtime
    overtime: Array
    starts: Array  # the chance of any production


def _none_come(turnout: Turnout) -> Array:
    return (turnout.fewest == 0) * (1 if turnout.chances is None else turnout.chances[..., :1])


class CurvePolicy:
    """The best policy that produces toward the target."""

    def __init__(self, labour: Labour, choices: Choices, tie: Array) -> None:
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
        self.regular = xp.minimum(counting(size), production.target)
        self.overtime = 0 * self.regular if production.overtime is None else production.overtime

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
        return self.idle * values + self._when_producing(pick(values, self.regular + self.overtime))

    def push(self, mass: Array) -> Array:
        moved = self.calls.push(self.calling * mass)
        if self.requests:
            moved += self.labour.all_called.push(sum(temps.push(chance * mass) for chance, temps in self.requests))
        present = self.labour.permanent.push(moved)
        return self.idle * mass + deposit(present, self.regular + self.overtime, mass.shape[-1])

    @cached_property
    def output(self) -> Output:
        labour = self.labour
        producing = 1 - self.idle
        stock = producing * counting(self.regular.shape[-1])
        by_permanent = Curve(1.0 * self.regular).after(labour.permanent)
        by_own = self.calling * self.calls.pull(by_permanent.values)
        by_own = by_own + self.requesting * by_permanent.after(labour.all_called).values
        no_temps = sum(chance * temps.none_come() for chance, temps in self.requests)
        no_others = self.calling * self.calls.none_come() + _none_come(labour.all_called) * no_temps
        overtime = 0 * stock if labour.overtime is None else self._when_producing(1.0 * self.overtime)
        return Output(
            made=self._when_producing(1.0 * self.regular) + overtime - stock,
            by_permanent=producing * by_permanent.values - stock,
            by_own=by_own - stock,
            overtime=overtime,
            starts=producing - _none_come(labour.permanent) * no_others * (self.overtime == 0),
        )


def _made_by(first: Turnout, others: Array, made: Array) -> Array:
    """E min(made(a + b), a), for a of the first workers and b others."""
    total = 0
    for more, chance in enumerate(np.moveaxis(first.chances, -1, 0)):
        came = first.fewest + more
        total = total + chance * (others * np.minimum(span(made, came, made.shape[-1]), came)).sum(-1)
    return total


class TablePolicy:
    """Any policy, in NumPy. Its tables are [stock, scenario, staff, workers]; the last column stands for all more.

    `scheduled`, `called` and `temps` are the laws of those who come, and `made` is the production.
    """

    def __init__(self, orders: Orders, scheduled: Turnout, called: Turnout, temps: Array, made: Array) -> None:
        self.orders = orders
        size = len(made)
        stock = counting(size)[:, None, None, None]
        made = np.minimum(made, size - 1 - stock)
        others = called.push(temps)
        present = scheduled.push(others)
        self.matrix = np.moveaxis(deposit(present, stock + made, size), 0, -2)
        both = correlate(padded(scheduled.chances, called.spread, called.spread, zeros=True), called.chances[..., ::-1])
        by_stock = Output(
            made=(present * made).sum(-1),
            by_permanent=_made_by(scheduled, others, made),
            by_own=_made_by(Turnout(scheduled.fewest + called.fewest, both), temps, made),
            overtime=(present * np.maximum(made - counting(made.shape[-1]), 0)).sum(-1),
            starts=(present * (made > 0)).sum(-1),
        )
        self.output = Output(*(np.moveaxis(table, 0, -1) for table in by_stock))

    def pull(self, values: Array) -> Array:
        return np.einsum("...nlxy,...nly->...nlx", self.matrix, values, optimize=values.ndim > 3)

    def push(self, mass: Array) -> Array:
        return np.einsum("...nlx,...nlxy->...nly", mass, self.matrix, optimize=mass.ndim > 3)


def _best_table(labour: Labour, choices: Choices, tie: Array) -> TablePolicy:
    production, found, chosen, orders = choices
    assert isinstance(production, Tabulated)
    width = production.curve.size
    shape = production.curve.values.shape

    def along_stock(table: Array) -> Array:
        return np.moveaxis(table, -1, 0)[..., None]

    def exactly(count: Array) -> Array:
        return deposit(np.ones((*shape[:-1], 1)), count, width)

    def from_menu(menu: Menu, row: Array) -> Array:
        return deposit(menu.laws(row)[..., 0, 0, :], 1 + menu.first + counting(menu.window), width)

    nobody = exactly(np.zeros(1, int))
    calls = exactly(found.calls.asked) if labour.calls is None else from_menu(labour.calls, found.calls.row)
    contracted: Array = np.where(along_stock(chosen.calls), calls, labour.all_called.push(nobody))
    temps = nobody
    if found.listed is not None:
        temps = np.where(along_stock(chosen.listed), from_menu(labour.menus[0], found.listed.row), temps)
    if found.met is not None and labour.whole is not None:
        met = labour.whole.chance * along_stock(chosen.whole)
        temps = met * exactly(found.met.asked) + (1 - met) * temps
    scheduled = Turnout.of(labour.permanent.push(nobody))
    return TablePolicy(orders, scheduled, Turnout.of(contracted), temps, production.made_table(tie))


StagePolicy = CurvePolicy | TablePolicy


def policy_of(labour: Labour, choices: Choices, tie: Array) -> StagePolicy:
    if isinstance(choices.production, Tabulated):
        return _best_table(labour, choices, tie)
    return CurvePolicy(labour, choices, tie)
