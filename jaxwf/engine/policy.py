"""What a policy does in one stage, from the stock before production to the stock after it.

`push` moves a distribution through that, and `pull` is its transpose, which takes a mean. A best policy that produces
toward a target does both along one curve. Any other policy is a table over stock and workers present.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import (
    UNLIMITED,
    Array,
    correlate,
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
from jaxwf.engine.bellman import Stages, production_of
from jaxwf.engine.curve import Curve, Offer, Turnout
from jaxwf.engine.labour import (
    Band,
    Labour,
    Menu,
    Options,
    at_landings,
    by_position,
    landings,
    needed_bands,
    option_costs,
    options,
)
from jaxwf.engine.production import Production, Tabulated, TowardTarget


class Orders(NamedTuple):
    """By [scenario, staff, stock]."""

    called: Array
    request: Array
    received: Array  # expected
    outermost: Array | float = 0.0  # whether the request is at the edge of those that are listed
    sparse: Array | float = 0.0  # whether only a few were listed to choose from


class Output(NamedTuple):
    """Expected units, by [scenario, staff, stock]. They are credited to permanent workers first."""

    made: Array
    by_permanent: Array
    by_own: Array  # by permanent and contracted workers, without overtime
    overtime: Array
    starts: Array  # the chance of any production


def _chosen_laws(menu: Menu, row: Array, part: Callable = lambda row: row) -> Array:
    """[scenario, staff, position, k]: the law of who comes, for each position's row of the menu."""
    laws = menu.chances[:, 0].swapaxes(1, 2).copy()
    return laws[counting(len(laws))[:, None, None], part(row)]


class _FromMenus:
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
            laws = _chosen_laws(band.menu, row)
            by_band.append(row_sums(windows(ahead, band.menu.width), laws))
        return self._joined(by_band)

    def push(self, mass: Array) -> Array:
        whole, places = landings(self.bands)
        landed = namespace(mass).zeros((*mass.shape[:-1], len(whole)), mass.dtype)
        for band, row, leaving, place in zip(self.bands, self.rows, self._by_band(mass), places, strict=True):
            if may_hold_any(leaving):
                laws = partial(_chosen_laws, band.menu, row)
                arrived = overlap_add(leaving, laws, first=band.deepest - self.level.max())
                landed = landed + padded(arrived, place.start, len(whole) - place.stop, zeros=True)
        return deposit(landed, self.level + whole.start + counting(len(whole)), mass.shape[-1])

    def none_come(self) -> Array:
        return self.column(lambda band: band.menu.chances[..., 0, :] * (band.menu.fewest == 0))


class _Exactly(NamedTuple):
    """The move from each position by so many workers."""

    count: Array

    def pull(self, values: Array) -> Array:
        return pick(values, counting(values.shape[-1]) + self.count)

    def push(self, mass: Array) -> Array:
        return deposit(mass, counting(mass.shape[-1]) + self.count, mass.shape[-1])

    def none_come(self) -> Array:
        return namespace(self.count).maximum(1 - self.count, 0)


def _none_come(turnout: Turnout) -> Array:
    return (turnout.fewest == 0) * (1 if turnout.chances is None else turnout.chances[..., :1])


def _listed_move(labour: Labour, found: Options) -> _FromMenus:
    assert found.listed is not None
    return _FromMenus(needed_bands(labour.bands, found.level), found.level, found.listed.row)


class Chosen(NamedTuple):
    """Marks the stocks at which each option is chosen. None for one that the plant does not have."""

    calls: Array
    listed: Array | None = None
    whole: Array | None = None


class Choices(NamedTuple):
    """What attains the Bellman step. They are arrays, so a compiled program can keep those of every stage."""

    production: Production
    found: Options
    chosen: Chosen
    orders: Orders


def best_choices(stage: Stages, cost: Array, tie: Array) -> Choices:
    """From G. Costs within `tie` are equal, and ties go to the fewest workers."""
    xp = namespace(cost)
    labour = stage.labour
    production = production_of(stage, Curve(cost), tie)
    found = options(labour, production, tie)
    costs = option_costs(labour, production, found)
    good_enough = reduce(xp.minimum, costs.values()) + tie
    unchosen = xp.ones(good_enough.shape, bool)
    chosen = {}
    for name, own in costs.items():
        chosen[name] = unchosen & (own <= good_enough)
        unchosen = unchosen & ~chosen[name]

    def where(name: str, choice: Array) -> Array:
        return xp.where(chosen[name], production.by_stock(choice), 0)

    pays = costs["calls"] < production.settle(xp.full_like(found.calls.cost, UNLIMITED)) - tie
    called = xp.where(chosen["calls"], production.by_stock(found.calls.asked) * pays, labour.reserved)
    orders = Orders(called=called, request=0 * called, received=0 * called)
    if found.listed is not None:
        listed = _listed_move(labour, found)
        orders = orders._replace(
            request=where("listed", found.listed.asked),
            received=where("listed", listed.column(lambda band: band.menu.mean)),
            outermost=where("listed", listed.column(lambda band: band.menu.outermost)),
            sparse=where("listed", listed.column(lambda band: band.sparse)),
        )
    if found.met is not None and labour.whole is not None:
        request = where("whole", found.met.asked)
        orders = orders._replace(
            request=orders.request + request, received=orders.received + labour.whole.chance * request
        )
    return Choices(production=production, found=found, chosen=Chosen(**chosen), orders=orders)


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
        self.calls: _Exactly | _FromMenus = _Exactly(found.calls.asked)
        if labour.calls is not None:
            self.calls = _FromMenus((Band(labour.calls, 0, size),), xp.full((1, 1, 1), size), found.calls.row)
        # Each outcome of a request after which the plant produces: its chance by stock, and the temps who come.
        self.requests: list[tuple[Array, _Exactly | _FromMenus]] = []
        if found.listed is not None:
            self.requests.append((chosen.listed, _listed_move(labour, found)))
        if found.met is not None and labour.whole is not None:
            unmet = chosen.whole * pays(found.staffed.values) * (1 - labour.whole.chance)
            self.requests.append((chosen.whole * labour.whole.chance, _Exactly(found.met.asked)))
            self.requests.append((unmet, _Exactly(xp.zeros((1, 1, 1), np.int32))))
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

    `permanent`, `contracted` and `temps` are the laws of those who come, and `made` is the production.
    """

    def __init__(self, orders: Orders, permanent: Array, contracted: Array, temps: Array, made: Array) -> None:
        self.orders = orders
        size = len(made)
        stock = counting(size)[:, None, None, None]
        made = np.minimum(made, size - 1 - stock)
        scheduled = Turnout.of(permanent)
        called = Turnout.of(contracted)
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
        return deposit(_chosen_laws(menu, row)[..., 0, :], menu.fewest + counting(menu.width), width)

    nobody = exactly(np.zeros(1, int))
    calls = exactly(found.calls.asked) if labour.calls is None else from_menu(labour.calls, found.calls.row)
    contracted = np.where(along_stock(chosen.calls), calls, labour.all_called.push(nobody))
    temps = nobody
    if found.listed is not None:
        temps = np.where(along_stock(chosen.listed), from_menu(labour.bands[0].menu, found.listed.row), temps)
    if found.met is not None and labour.whole is not None:
        met = labour.whole.chance * along_stock(chosen.whole)
        temps = met * exactly(found.met.asked) + (1 - met) * temps
    return TablePolicy(orders, labour.permanent.push(nobody), contracted, temps, production.made_table(tie))


StagePolicy = CurvePolicy | TablePolicy


def policy_of(labour: Labour, choices: Choices, tie: Array) -> StagePolicy:
    if isinstance(choices.production, Tabulated):
        return _best_table(labour, choices, tie)
    return CurvePolicy(labour, choices, tie)
