"""The half of a Bellman step that labour decides: the least H(w|x), as `positions.py` defines it.

One more worker never raises φ, so all U permanent workers can be scheduled. That leaves three options: to call some
contracted workers, to make a request that a menu lists, or to make one that is met in full or not at all.

With a lead time the same operations come in another order. Read from the last event back: the calls, the permanent
workers who come, a demand, and the request. The first option is then to make no request.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import UNLIMITED, Array, counting, first_least, namespace
from jaxwf.engine.curve import Curve, Offer, Turnout, barred
from jaxwf.engine.menus import Menu, NearLevel, by_position, by_row, by_shortfall
from jaxwf.engine.production import Production
from jaxwf.engine.trees import at_staffs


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
    calls: Menu | None  # if a contracted worker may not come; its one band holds every position
    all_called: Turnout
    request_fee: Array  # what any request costs before a temp arrives, which includes any calls that it needs
    temp_wage: Array
    menus: tuple[Menu, ...]  # of requests, the shallowest first
    whole: Whole | None
    is_booked: Array | None = None  # 1 where the request has been made, and is the only one that is listed

    def at_staffs(self, levels: slice) -> Labour:
        """One stage's labour at only some levels of staff."""
        payroll, permanent, overtime = at_staffs((self.payroll, self.permanent, self.overtime), levels)
        return self._replace(payroll=payroll, permanent=permanent, overtime=overtime)


class Option(NamedTuple):
    """By position, as `Production.settle` takes it. The choices are None unless they were asked for."""

    cost: Array
    asked: Array | None = None  # the workers, if they are bought at a wage
    row: Array | None = None  # or else the row of their menu


class Options(NamedTuple):
    calls: Option
    listed: Option | None
    met: Option | None  # a whole request, less the wages of its least size
    staffed: Curve  # the cost by position, before the temps come
    level: Array  # at which temps stop paying; None if no request is listed


def _cheapest_row(costs: Array, tie: Array | None) -> Option:
    """By shortfall, from costs with the axes of `Menu.expected`."""
    least = by_shortfall(costs.min(-2))
    if tie is None:
        return Option(least)
    row = by_shortfall(first_least(costs.swapaxes(-1, -2), tie[..., None, None])[..., 0])
    return Option(least, row=row)


def calls_level(menu: Menu) -> Array:
    """The level from which the deepest shortfall of a menu of calls is position 0."""
    return namespace(menu.asked).full((1, 1), menu.deepest, np.int32)


def _calls(labour: Labour, scheduled: Curve, starts: int, tie: Array | None) -> Option:
    if labour.calls is None:
        cost, called = scheduled.buying(labour.contracted, tie)
        return Option(cost.values[..., :starts], asked=None if called is None else called[..., :starts])
    menu = labour.calls
    wages = labour.contracted.wage[..., None, None] * by_row(menu.mean)
    wages = barred(by_row(menu.asked) <= labour.reserved[..., None, None], wages)
    return _cheapest_row(menu.expected(NearLevel.of(scheduled, calls_level(menu), [menu])) + wages, tie)


def _listed(labour: Labour, paid: Curve, level: Array, starts: int, tie: Array | None) -> Option:
    near = NearLevel.of(paid, level, labour.menus)

    def cheapest(menu: Menu) -> Option:
        return _cheapest_row(menu.expected(near), tie)

    unused = paid.values[..., :1]
    blank = Option(unused) if tie is None else Option(unused, row=0 * level)
    cost, _, row = by_position(labour.menus, level, starts, cheapest, blank)
    positions = counting(starts)
    return Option(barred(positions < level, cost - labour.temp_wage * positions), row=row)


def _met(whole: Whole, staffed: Curve, starts: int, tie: Array | None) -> Option:
    cost, more = staffed.after(whole.turnout).buying(whole.more, tie)
    return Option(cost.values[..., :starts], asked=None if more is None else whole.least + more[..., :starts])


def options(
    labour: Labour, production: Production, tie: Array | None = None, waiting: Callable[[Curve], Curve] | None = None
) -> Options:
    """The best of each option. Given a `tie`, within which costs are equal, it also says what attains each.

    With a lead time, `waiting` takes a cost from when the temps come back to when they are requested.
    """
    starts = production.starts
    can_request = bool(labour.menus) or labour.whole is not None
    if waiting is None:
        staffed = production.curve.after(labour.permanent)
        calls = _calls(labour, staffed, starts, tie)
        if can_request:
            staffed = staffed.after(labour.all_called)
    else:
        calls = _calls(labour, production.curve, production.curve.size, tie)
        staffed = waiting(Curve(calls.cost, production.curve.fall).after(labour.permanent))
        calls = calls._replace(cost=staffed.values[..., :starts])
    met = None if labour.whole is None else _met(labour.whole, staffed, starts, tie)
    if not labour.menus:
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
    if labour.is_booked is None:
        return costs
    return {name: cost + UNLIMITED * labour.is_booked * (name != "listed") for name, cost in costs.items()}
