"""The engine's inputs: a `Market` of laws, which a block of scenarios shares, and each scenario's `Plant` and `Cuts`.

Scenarios lie along the last axis, so that every operation is a vector operation however small the grid is. Stock is
an index into `Market.stock`. An axis named `period` comes first, and has length 1 if nothing varies.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from jaxwf.engine.backend import Array, Tree, map_arrays, namespace

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int


class Demand(NamedTuple):
    band: Float[Array, "period block window"]  # P(Z = z) as one block row of a banded Toeplitz matrix
    spill: Float[Array, "period stock 1"]  # P(y − Z falls below the grid)
    overshoot: Float[Array, "period stock 1"]  # E(how far below)
    on_hand: Float[Array, "period stock 1"]  # E(y − Z)⁺
    short: Float[Array, "period stock 1"]  # E(Z − y)⁺
    from_top: Float[Array, "period 1 stock"]  # the law of y − Z from the highest stock


class Band(NamedTuple):
    """The requests that are listed at some neighbouring shortfalls. The deeper the shortfall, the more there are.

    A row is a request N, and also stands for any unlisted requests between it and the row before.
    """

    shortfalls: Int[Array, "period shortfall"]  # how far the stock is below the hiring level
    requests: Int[Array, "period request"]
    arrivals: Float[Array, "period request arrival"]  # P(m, N) for m ≤ M, where M counts for all larger arrivals too
    terms: Float[Array, "period request term"]


class Terms(NamedTuple):
    """The columns of `Band.terms`, each of which `labour.term_prices` puts a price on."""

    mean: Array  # E(m | N)
    least_mean: Array  # the same for the least request that the row stands for
    surplus: Array  # E(m − M)⁺ for that request
    overflow: Array  # P(m > M)
    endless: Array  # 1 in a row that stands for all larger requests, and is no request itself


class Whole(NamedTuple):
    """From some size on, a request is met in full or not at all. Those need no table."""

    first: Int[Array, " period"]
    chance: Float[Array, " period"]


class Turnout(NamedTuple):
    permanent: Float[Array, "period position position"]  # P(so many come | so many are scheduled), a row for each
    contracted: Float[Array, "period call call"]
    rate: Float[Array, " period"] | None  # the share of called contracted workers who come; None if all do


class Market(NamedTuple):
    stock: Float[Array, " stock"]
    positions: Float[Array, " position"]  # 0, 1, ..., at least up to U + V
    calls: Float[Array, " call"]  # 0, 1, ..., at least up to V
    backlog: Float[Array, ""]  # 1 with backorders, 0 with lost sales
    demand: Demand
    bands: tuple[Band, ...]  # the deepest shortfalls first
    margin: Int[Array, ""]  # a band's columns go this far past the hiring level, unless no more temps can come
    whole: Whole | None
    turnout: Turnout | None  # None if everyone comes


class Costs(NamedTuple):
    permanent: Float[Array, " period *scenario"]
    reservation: Float[Array, " period *scenario"]
    utilization: Float[Array, " period *scenario"]
    temporary: Float[Array, " period *scenario"]
    holding: Float[Array, " period *scenario"]
    backorder: Float[Array, " period *scenario"]
    production: Float[Array, " period *scenario"]
    setup: Float[Array, " period *scenario"]
    request: Float[Array, " period *scenario"]


class Plant(NamedTuple):
    permanent: Int[Array, "*scenario"]  # U
    contracted: Int[Array, "*scenario"]  # V
    discount: Float[Array, "*scenario"]  # α
    costs: Costs
    positions: Float[Array, " position"] | None = None  # `Market.positions`, for the users of `jaxwf.to_arrays`


class Relaxed(NamedTuple):
    """For each cut that makes the model finite: whether it errs in the plant's favour, or against it.

    With all relaxed, the optimum is a lower bound on the true one. With none, it is an upper bound.
    """

    floor: Bool[Array, " scenario"]  # backlog below the grid
    ceiling: Bool[Array, " scenario"]  # stock above it
    arrivals: Bool[Array, " scenario"]  # temps beyond a band's columns, and at stocks that no band covers
    requests: Bool[Array, " scenario"]  # those that no row lists
    shape: Bool[Array, " scenario"]  # the fast step's assumption


class Cuts(NamedTuple):
    relaxed: Relaxed
    backlog_price: Float[Array, "period scenario"]  # the most that a unit below the grid is charged
    stock_price: Float[Array, " scenario"]  # κ: what a unit above the grid is worth
    first_listed: Int[Array, "period scenario"]  # the stocks below this are too rare to list requests for


class Future(NamedTuple):
    """What one period hands to the period before it."""

    value: Float[Array, "stock scenario"]  # f
    slope: Float[Array, " scenario"]  # σ: f goes on below the grid in a line this steep


def row_of(tree: Tree, period: Array | int) -> Tree:
    """The tables of one period. Periods count from 0 and wrap around."""

    if isinstance(period, int):
        return map_arrays(lambda table: table[period % len(table)], tree)
    return map_arrays(
        lambda table: namespace(period).asarray(table)[period % len(table) if len(table) > 1 else 0], tree
    )


def in_period(market: Market, plant: Plant, cuts: Cuts, period: Array | int) -> tuple[Market, Plant, Cuts]:
    """All three with the period axis taken out."""
    demand, bands, whole, turnout = row_of((market.demand, market.bands, market.whole, market.turnout), period)
    return (
        market._replace(demand=demand, bands=bands, whole=whole, turnout=turnout),
        plant._replace(costs=row_of(plant.costs, period)),
        cuts._replace(backlog_price=row_of(cuts.backlog_price, period), first_listed=row_of(cuts.first_listed, period)),
    )
