"""The engine's inputs: a `Market` of laws, which a block of scenarios shares, and each scenario's `Plant` and `Cuts`.

Scenarios lie along the last axis, so that every operation is a vector operation however small the grid is. Stock is
an index into `Market.stock`. An axis named `period` comes first, and has length 1 if nothing varies.

With regimes, that axis has a row for each *stage*: period t in regime r is row t · R + r. `memory.py` says how regimes
and staff add to the state.

Where the scenarios' laws differ, the periods of all those laws are stacked along that axis, and `Plant.laws` says
which rows are whose. The Bellman step takes such a market; policies and the forward pass need shared laws.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from jaxwf.engine.backend import Array, Tree, map_arrays, namespace

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int


class Demand(NamedTuple):
    band: Float[Array, "period block window"] | None  # P(Z = z) as one block row of a banded Toeplitz matrix
    pmf: Float[Array, "period demand 1"] | None  # in its place in a stack
    spill: Float[Array, "period stock 1"]  # P(y − Z falls below the grid)
    overshoot: Float[Array, "period stock 1"]  # E(how far below)
    on_hand: Float[Array, "period stock 1"]  # E(y − Z)⁺
    short: Float[Array, "period stock 1"]  # E(Z − y)⁺
    from_top: Float[Array, "period stock 1"]  # the law of y − Z from the highest stock


class Band(NamedTuple):
    """The requests that are listed at some neighbouring shortfalls. The deeper the shortfall, the more there are.

    A row is a request N, and also stands for any unlisted requests between it and the row before.
    """

    shortfalls: Int[Array, "period shortfall"]  # how far the stock is below the hiring level
    requests: Int[Array, "period request"]
    arrivals: Float[Array, "period request arrival"]  # P(m, N) for m ≤ M, where M counts for all larger arrivals too
    terms: Float[Array, "period request term"]
    own: Int[Array, " scenario"] | None = None  # within a period: each scenario's row, if the tables are a stack


class Terms(NamedTuple):
    """The columns of `Band.terms`, each of which `labour.term_prices` puts a price on."""

    mean: Array  # E(m | N)
    least_mean: Array  # the same for the least request that the row stands for
    surplus: Array  # E(m − M)⁺ for that request
    further: Array  # how much more that is for the largest, unless there is none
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
    own: Int[Array, " scenario"] | None = None  # as for a band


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
    overtime: Float[Array, " overtime"] | None = None  # 0, 1, ..., at least up to its limit
    retention: Array = None  # with staffing, [period, so many are employed, so many stay]


class Costs(NamedTuple):
    """Those after `request` are None unless the scenario has their lever."""

    permanent: Float[Array, " period *scenario"]
    reservation: Float[Array, " period *scenario"]
    utilization: Float[Array, " period *scenario"]
    temporary: Float[Array, " period *scenario"]
    holding: Float[Array, " period *scenario"]
    backorder: Float[Array, " period *scenario"]
    production: Float[Array, " period *scenario"]
    setup: Float[Array, " period *scenario"]
    request: Float[Array, " period *scenario"]
    overtime: Array = None
    overflow: Array = None
    hire: Array = None
    dismiss: Array = None
    short: Array = None  # after the horizon, like the next
    salvage: Array = None


class Limits(NamedTuple):
    overtime: Int[Array, "period *staff scenario"] | None = None  # K, in workers' output
    storage: Float[Array, " period *scenario"] | None = None
    closing_stock: Float[Array, " period *scenario"] | None = None


class Regimes(NamedTuple):
    transition: Float[Array, "regime regime scenario"]
    weights: Float[
        Array, "regime scenario"
    ]  # the share of the later cycles that start in each, as the cost weighs them
    caution: Float[Array, " scenario"]  # the share of the widest regime's bracket that is added to the whole one


class OwnLaws(NamedTuple):
    """Each scenario's rows in the market's stacks. None for a law that all share."""

    demand: Int[Array, "period scenario"] | None = None
    supply: Int[Array, "period scenario"] | None = None
    attendance: Int[Array, "period scenario"] | None = None


class Plant(NamedTuple):
    permanent: Int[Array, "*scenario"]  # U
    contracted: Int[Array, "*scenario"]  # V
    discount: Float[Array, "*scenario"]  # α
    costs: Costs
    positions: Float[Array, " position"] | None = None  # `Market.positions`, for the users of `jaxwf.to_arrays`
    laws: OwnLaws = OwnLaws()
    limits: Limits = Limits()
    regimes: Regimes | None = None


class Relaxed(NamedTuple):
    """For each cut that makes the model finite: whether it errs in the plant's favour, or against it.

    With all relaxed, the optimum is a lower bound on the true one. With none, it is an upper bound.
    """

    floor: Bool[Array, " scenario"]  # backlog below the grid
    ceiling: Bool[Array, " scenario"]  # stock above it
    arrivals: Bool[Array, " scenario"]  # temps beyond a band's columns, and at stocks that no band covers
    requests: Bool[Array, " scenario"]  # those that no row lists
    shape: Bool[Array, " scenario"]  # the fast step's assumption
    staff: Bool[Array, " scenario"]  # permanent workers beyond the highest level


class Cuts(NamedTuple):
    relaxed: Relaxed
    backlog_price: Float[Array, "period scenario"]  # the most that a unit below the grid is charged
    stock_price: Float[Array, " scenario"]  # the least that a unit above the grid is taken to be worth
    first_listed: Int[Array, "period scenario"]  # the stocks below this are too rare to list requests for
    most_temps: Float[Array, "period scenario"] | None = None  # that can be expected, if a salvage may repay them all


class Future(NamedTuple):
    """What one period hands to the period before it. Between periods, f is by state and the others are by regime."""

    value: Float[Array, "stock scenario"]  # f
    slope: Float[Array, " scenario"]  # σ: f goes on below the grid in a line this steep
    worth: Float[Array, " scenario"]  # κ: and falls no faster than this above it


def row_of(tree: Tree, period: Array | int) -> Tree:
    """The tables of one period. Periods count from 0 and wrap around."""

    if isinstance(period, int):
        return map_arrays(lambda table: table[period % len(table)], tree)
    return map_arrays(
        lambda table: namespace(period).asarray(table)[period % len(table) if len(table) > 1 else 0], tree
    )


def _laws_in_period(market: Market, own: OwnLaws, period: Array | int) -> Market:
    """A stack's large tables are left whole, so that a band that is skipped is never gathered."""
    demand, whole, bands, turnout = market.demand, market.whole, market.bands, market.turnout
    if own.demand is None:
        demand = row_of(demand, period)
    else:
        demand = map_arrays(lambda table: table[own.demand, :, 0].T, demand)
    if own.supply is None:
        whole, bands = row_of((whole, bands), period)
    else:
        whole = map_arrays(lambda table: table[own.supply], whole)
        bands = tuple(band._replace(own=own.supply) for band in bands)
    if own.attendance is None or turnout is None:
        turnout = row_of(turnout, period)
    else:
        turnout = turnout._replace(rate=map_arrays(lambda rate: rate[own.attendance], turnout.rate), own=own.attendance)
    return market._replace(demand=demand, bands=bands, whole=whole, turnout=turnout)


def in_period(market: Market, plant: Plant, cuts: Cuts, period: Array | int) -> tuple[Market, Plant, Cuts]:
    """All three with the period axis taken out."""
    laws, costs, limits = row_of((plant.laws, plant.costs, plant.limits), period)
    price, first, temps = row_of((cuts.backlog_price, cuts.first_listed, cuts.most_temps), period)
    return (
        _laws_in_period(market, laws, period),
        plant._replace(costs=costs, limits=limits),
        cuts._replace(backlog_price=price, first_listed=first, most_temps=temps),
    )
