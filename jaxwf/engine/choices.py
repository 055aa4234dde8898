"""The choices that attain the Bellman step in one stage."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

from jaxwf.engine.backend import UNLIMITED, Array, fold, largest, namespace
from jaxwf.engine.bellman import Stages, options_of, production_of
from jaxwf.engine.curve import Curve
from jaxwf.engine.labour import Labour, Options, option_costs
from jaxwf.engine.moves import calls_move, listed_move
from jaxwf.engine.production import Production

TIE = 1e-9  # of the cost per period: decisions that are this close cost the same
LEAST_TIE = 8  # in units of the last place of f: rounding alone must not make a decision better


class Orders(NamedTuple):
    """By [staff, stock]. Workers are counted in the steps that they make."""

    called: Array
    request: Array
    received: Array  # expected
    outermost: Array | float = 0.0  # whether a better request may have been left out of a usual menu
    rare: Array | float = 0.0  # or out of a rare one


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


def least_tie(value: Array) -> Array:
    """Costs that are this close may differ only by the rounding of a cycle from this f."""
    return LEAST_TIE * namespace(value).finfo(value.dtype).eps * abs(value).max((0, -2, -1))


def best_choices(stage: Stages, cost: Array, tie: Array) -> Choices:
    """From G. Costs within `tie` are equal, and ties go to the fewest workers."""
    xp = namespace(cost)
    labour = stage.labour
    production = production_of(stage, Curve(cost), tie)
    found = options_of(stage, production, tie)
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
    called = xp.where(chosen["calls"], production.by_stock(calls_move(labour, found).asked) * pays, labour.reserved)
    orders = Orders(called=called, request=0 * called, received=0 * called)
    if found.listed is not None:
        listed = listed_move(labour, found)
        orders = orders._replace(
            request=where("listed", listed.asked),
            received=where("listed", listed.entries(lambda menu: menu.mean)),
            outermost=where("listed", listed.entries(lambda menu: menu.outermost & (not menu.rare))),
            rare=where("listed", listed.entries(lambda menu: menu.outermost & menu.rare)),
        )
    if found.met is not None and labour.whole is not None:
        request = where("whole", found.met.asked)
        orders = orders._replace(
            request=orders.request + request, received=orders.received + labour.whole.chance * request
        )
    return Choices(production=production, found=found, chosen=Chosen(**chosen), orders=orders)


class Permanent(NamedTuple):
    employed: Array  # [staff, 1]
    attendance: Array


def best_position(labour: Labour, choices: Choices, permanent: Permanent, tie: Array) -> Array:
    """w* by [staff, stock], in single workers.

    The step schedules all the permanent workers. Where nobody else is wanted, w* is the fewest of them who do as well.
    """
    production = choices.production
    xp = namespace(production.idle)
    starts = production.starts
    good_enough = production.settle(production.curve.after(labour.permanent).values[..., :starts]) + tie

    def one_more(count: Array | int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        values, needed = state
        are_too_few = (production.settle(values[..., :starts]) > good_enough) & (count < permanent.employed)
        if_present = Curve(values).extended(1)[..., 1:]
        return values + permanent.attendance * (if_present - values), needed + are_too_few

    start = production.curve.values, xp.zeros(good_enough.shape, "int32")
    needed = fold(one_more, start, largest(permanent.employed), like=good_enough)[1]
    others = xp.rint(choices.orders.called + choices.orders.request).astype("int32")
    return xp.where(others > 0, permanent.employed + others, needed)
