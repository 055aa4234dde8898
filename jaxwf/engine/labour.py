"""The half of a Bellman step that labour decides:  H(w|x) = wages(w) + Σ_η P(η|w) φ(η|x).

One more worker never raises φ, so all U permanent workers can be scheduled. That leaves the choice of how many
contracted workers to call, or of a request.
"""

from __future__ import annotations

from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, NamedTuple

from jaxwf.engine.arrays import Band, Cuts, Market, Plant, Relaxed, Terms
from jaxwf.engine.backend import Array, correlate, counting, namespace, pick, product, total, when, where_any
from jaxwf.engine.production import Curve, Production

if TYPE_CHECKING:
    from jaxtyping import Float, Int

BARRED = 1e30  # for infinity in a product; a TPU's float64 has only float32's exponents
RARE_SHARE = 3  # the stocks below the bands are at most one in so many of those that the bands can hold
FEW_REQUESTS = 12  # to choose from at a stock that is almost never reached
RARE_TURNOUT = 1e-12  # a turnout this rare is left out when the bands are placed, which only loosens the bounds


def added(workers: Array, law: Float[Array, "count *rest scenario"], size: int) -> Array:
    """The law of a count plus these workers, up to `size` − 1."""
    xp, lead = namespace(workers, law), len(workers) - 1 if workers.ndim == 2 else 1

    def zeros(count: int) -> Array:
        return xp.zeros((count, *law.shape[1:]), law.dtype)

    padded = xp.concatenate([zeros(lead), law[:size], zeros(max(size - len(law), 0) + (workers.ndim == 1))])
    if workers.ndim == 2:
        return correlate(workers[::-1], padded)
    return pick(padded, counting(size, law.ndim) + 1 - workers)


class Staff(NamedTuple):
    """The plant's own workers who come: counts or, with absences, their laws."""

    permanent: Array  # of the U
    ensured: Array  # of all U + V
    fewest: Int[Array, " scenario"]  # of those, but for rare turnouts


def staff_of(market: Market, plant: Plant) -> Staff:
    if market.turnout is None:
        return Staff(plant.permanent, *[plant.permanent + plant.contracted] * 2)
    turnout, own = market.turnout, ... if market.turnout.own is None else market.turnout.own
    permanent, contracted = turnout.permanent[own, plant.permanent, :].T, turnout.contracted[own, plant.contracted, :].T
    ensured = added(contracted, permanent, len(permanent))
    return Staff(permanent, ensured, (namespace(ensured).cumsum(ensured, axis=0) < RARE_TURNOUT).sum(0))


def calls_may_fail(market: Market) -> bool:
    return market.turnout is not None and market.turnout.rate is not None


def call_wage(market: Market, plant: Plant) -> Float[Array, " scenario"]:
    """What calling one contracted worker costs on average."""
    return plant.costs.utilization * (market.turnout.rate if market.turnout and calls_may_fail(market) else 1)


def request_fee(market: Market, plant: Plant) -> Float[Array, " scenario"]:
    """What any request costs before a temp arrives."""
    return plant.costs.request + call_wage(market, plant) * plant.contracted


def call_costs(market: Market, plant: Plant, phi: Production, rows: slice) -> Float[Array, "call row scenario"]:
    """H for each number of contracted workers, from φ after the permanent ones."""
    table, called = phi.table(rows, len(market.calls)), counting(len(market.calls), 3)
    xp = namespace(table, plant.contracted)
    if market.turnout and calls_may_fail(market):
        table = product(market.turnout.contracted, table, market.turnout.own)
    return table + xp.where(called <= plant.contracted, call_wage(market, plant) * called, xp.inf)


def hiring_level(plant: Plant, staff: Staff, cost: Array) -> Int[Array, " scenario"]:
    """The starting stock from which on no temp would earn the wage."""
    steep = cost[:-1] - cost[1:] > plant.costs.temporary
    level = namespace(steep).where(steep, counting(len(steep)) + 1, 0).max(0)
    return level - staff.fewest


def term_prices(plant: Plant, relaxed: Relaxed, ahead: Curve, level: Array) -> Float[Array, "term scenario"]:
    """What multiplies `Band.terms`, if the temps in a band's last column bring stock to `level` or more.

    Relaxed, a row has the arrivals of the largest request that it stands for at the wages of the least. And temps
    beyond the last column are refunded all that they could save: so much each, and a lump sum for steeper falls.
    """
    xp, wage = namespace(ahead.values, level), plant.costs.temporary
    drops = ahead.values[:-1] - ahead.values[1:]
    drops = xp.where(counting(len(drops)) >= level, drops, 0) * relaxed.arrivals
    steepest = drops[:-1].max(0)  # a relaxed ceiling's last drop is left to the lump sum
    refund = xp.maximum(xp.minimum(steepest, wage), ahead.fall)
    lump = total(xp.maximum(drops - refund, 0))
    exact = ~relaxed.requests
    gain, endless = xp.maximum(refund - wage, 0) * ~exact, xp.full_like(wage, BARRED) * exact
    return xp.stack(Terms(wage * exact, wage * ~exact, -refund, -gain, -lump, endless))


def request_costs(band: Band, prices: Array, staffed: Production, rows: slice) -> Float[Array, "request row scenario"]:
    """H less the fee, from φ after all U + V workers."""
    costs = product(band.arrivals, staffed.table(rows, band.arrivals.shape[-1]), band.own)
    costs += product(band.terms, prices, band.own)[:, None]
    return costs


def whole_request_cost(market: Market, plant: Plant, staffed: Production, rows: slice) -> Float[Array, "row scenario"]:
    """H less the fee for the best request that is met in full or not at all, and whose temps all work."""
    assert market.whole is not None
    (first, chance), wage = market.whole, plant.costs.temporary
    met = staffed.ahead.onward(wage).moved(first + 0 * plant.permanent, rows.stop).values + wage * first
    return chance * met + (1 - chance) * staffed.table(rows, 1)[0]


def _gain_from_temps(plant: Plant, cuts: Cuts, fall: Array) -> Array | int:
    """The most that temps earn beyond their wage, if all that they make lies above the grid."""
    return 0 if cuts.most_temps is None else namespace(fall).maximum(fall - plant.costs.temporary, 0) * cuts.most_temps


def with_perfect_agency(plant: Plant, cuts: Cuts, phi: Production) -> Production:
    """φ for a plant that, once its own workers have come, can have any number of temps at their wage.

    If G falls faster than that above the grid, they cost the fall, and the difference is refunded for all who can come.
    """
    fall = phi.ahead.fall
    values = phi.ahead.onward(namespace(fall).maximum(plant.costs.temporary, fall)).values
    return phi._replace(ahead=Curve(values - _gain_from_temps(plant, cuts, fall), fall))


def unlisted_cost(
    market: Market, plant: Plant, staff: Staff, cuts: Cuts, phi: Production
) -> Float[Array, "stock scenario"]:
    """H less the fee where no band reaches: barred or, if relaxed, with a perfect agency."""
    values = phi.ahead.values

    def helped() -> Array:
        staffed = with_perfect_agency(plant, cuts, phi).after(staff.ensured, len(market.positions))
        return staffed.table(slice(0, len(market.stock)), 1)[0]

    return where_any(cuts.relaxed.arrivals, helped, namespace(values).full_like(values[: len(market.stock)], BARRED))


def with_endless_staff(market: Market, plant: Plant, cuts: Cuts, cost: Array, fall: Array) -> Array:
    """The least H of a plant that can make any amount. Each unit beyond its staff's costs G's fall above the grid.

    What its other workers would gain at that price is refunded.
    """
    assert market.retention is not None
    xp, costs = namespace(cost), plant.costs
    refund = xp.maximum(fall - costs.utilization, 0) * plant.contracted + _gain_from_temps(plant, cuts, fall)
    if plant.limits.overtime is not None:
        refund += xp.maximum(fall - costs.overtime, 0) * (plant.limits.overtime + 1)
    made = Curve(cost, fall).onward(fall).within(plant.permanent, 0, market.retention.shape[-1])
    return xp.minimum(cost, costs.setup + made) - refund


def listed_depth(market: Market) -> int:
    return sum(band.shortfalls.shape[-1] for band in market.bands)


def rare_stock_cost(market: Market, prices: Array, staffed: Production) -> Float[Array, "stock scenario"]:
    """H less the fee for the best of a few requests, at the stocks that may lie below the bands."""
    band, rows = market.bands[0], listed_depth(market) // RARE_SHARE
    every = slice(None, None, max(band.requests.shape[-1] // FEW_REQUESTS, 1))
    few = band._replace(arrivals=band.arrivals[..., every, :], terms=band.terms[..., every, :])
    costs = request_costs(few, prices, staffed, slice(0, rows)).min(0)
    return namespace(costs).pad(costs, ((0, len(market.stock) - rows), (0, 0)), constant_values=BARRED)


def listed_cost(
    market: Market, plant: Plant, staff: Staff, cuts: Cuts, phi: Production, staffed: Production, level: Array
) -> Array:
    """The least H, less the fee, by stock. The bands lie just below the hiring level, and idle ones are skipped."""
    xp, depth, relaxed = namespace(level, phi.ahead.values), listed_depth(market), cuts.relaxed
    first = xp.minimum(cuts.first_listed, depth // RARE_SHARE)
    level, columns = xp.minimum(level, first + depth), [band.arrivals.shape[-1] for band in market.bands]
    tops = list(accumulate(band.shortfalls.shape[-1] for band in market.bands))
    rows = [slice(bottom, top) for bottom, top in pairwise([0, *tops])]
    aligned = staffed.moved(level - depth, max(top + count for top, count in zip(tops, columns, strict=True)))
    prices = term_prices(plant, relaxed, phi.ahead, level + staff.fewest + market.margin)

    def cheapest(band: Band, rows: slice) -> Array:
        return when(
            (level - first).max() > depth - rows.stop,
            lambda: request_costs(band, prices, aligned, rows).min(0),
            lambda: xp.zeros((rows.stop - rows.start, len(level)), prices.dtype),
        )

    stock, by_shortfall = counting(len(phi.ahead.values)), xp.concatenate(list(map(cheapest, market.bands, rows)))
    unlisted = unlisted_cost(market, plant, staff, cuts, phi)
    unlisted = where_any((first > 0) & ~relaxed.arrivals, lambda: rare_stock_cost(market, prices, staffed), unlisted)
    return xp.where((first <= stock) & (stock < level), pick(by_shortfall, stock + depth - level), unlisted)


def least_cost(market: Market, plant: Plant, staff: Staff, cuts: Cuts, phi: Production, level: Array) -> Array:
    """min H(w|x) by stock. `level` is the hiring level."""
    xp, rows, most = namespace(phi.ahead.values), slice(0, len(market.stock)), len(market.positions)
    scheduled = phi.after(staff.permanent, most)
    if calls_may_fail(market) or scheduled.uncounted:
        best = call_costs(market, plant, scheduled, rows).min(0)
    else:
        best = scheduled.least(plant.contracted, plant.costs.utilization, len(market.calls))
    if not market.bands and market.whole is None:
        return best
    staffed, fee = phi.after(staff.ensured, most), request_fee(market, plant)
    if market.whole is not None:
        best = xp.minimum(best, fee + whole_request_cost(market, plant, staffed, rows))
    if market.bands:
        best = xp.minimum(best, fee + listed_cost(market, plant, staff, cuts, phi, staffed, level))
    return best


def choice_costs(market: Market, plant: Plant, staff: Staff, relaxed: Relaxed, phi: Production, size: int) -> Array:
    """H[choice, stock] at the lowest `size` stocks, where `least_cost` gives only the minimum.

    The choices are the calls, the requests of the deepest band, and the best whole request.
    """
    xp, most = namespace(phi.ahead.values), len(market.positions)
    parts = [call_costs(market, plant, phi.after(staff.permanent, most), slice(0, size))]
    staffed, fee = phi.after(staff.ensured, most), request_fee(market, plant)
    if market.bands:
        band, rows = market.bands[0], min(size, listed_depth(market))
        prices = term_prices(plant, relaxed, phi.ahead, staff.fewest + band.arrivals.shape[-1] - 1)
        listed = fee + request_costs(band, prices, staffed, slice(0, rows))
        parts.append(xp.pad(listed, ((0, 0), (0, size - rows), (0, 0)), constant_values=BARRED))
    if market.whole is not None:
        parts.append(fee + whole_request_cost(market, plant, staffed, slice(0, size))[None])
    return xp.concatenate(parts)
