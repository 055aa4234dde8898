"""The choices that attain a Bellman step's minimum, and where each leads. Ties go to the least of everything."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxwf.engine import labour
from jaxwf.engine.arrays import Market, Plant, Relaxed, Terms
from jaxwf.engine.backend import Array, counting, first_true, namespace, pick, product, running_min
from jaxwf.engine.production import General, with_overtime

if TYPE_CHECKING:
    from jaxtyping import Float, Int

NO_REQUEST = -1


class Policy(NamedTuple):
    """One period's. An outcome is a number of temps or, with absences, of all who are present."""

    own: Int[Array, "stock scenario"]  # the position w, short of temps
    row: Int[Array, "stock scenario"]  # the request, in the deepest band's table; or `NO_REQUEST`
    request: Int[Array, "stock scenario"]  # N
    received: Float[Array, "stock scenario"]  # E(m | N)
    chance: Float[Array, "outcome stock scenario"]
    made: Int[Array, "outcome stock scenario"]
    overtime: Float[Array, "stock scenario"] | None  # the expected part of that


def with_chosen_overtime(market: Market, plant: Plant, phi: General, tie: Array | float) -> General:
    """`with_overtime`, which also keeps how much is worked."""
    if market.overtime is None:
        return phi
    worked, count = with_overtime(market, plant, phi), len(market.overtime)
    options = phi.ahead.table(slice(0, len(phi.ahead.values)), count) + plant.costs.overtime * counting(count, 3)
    options = namespace(options).where(counting(count, 3) <= plant.limits.overtime, options, np.inf)
    return worked._replace(overtime=first_true(options <= options.min(0) + tie))


def schedule_costs(market: Market, phi: General) -> Float[Array, "position stock scenario"]:
    """H for scheduling so many permanent workers, and nobody else."""
    table = phi.table(slice(0, len(phi.best)), len(market.positions))
    return table if market.turnout is None else product(market.turnout.permanent, table)


def position_costs(
    market: Market, plant: Plant, relaxed: Relaxed, phi: General
) -> Float[Array, "choice stock scenario"]:
    """H for each of `market.positions`, infinite past U + V, and then for the requests of `labour.choice_costs`."""
    choices, calls = (
        labour.choice_costs(market, plant, labour.staff_of(market, plant), relaxed, phi, len(phi.best)),
        len(market.calls),
    )
    xp, called = namespace(choices), counting(len(market.positions), 3) - plant.permanent
    own = xp.where(called <= 0, schedule_costs(market, phi), pick(choices[:calls], called))
    return xp.concatenate([xp.where(called <= plant.contracted, own, xp.inf), choices[calls:]])


def units_made(phi: General, count: int, tie: Array | float) -> Int[Array, "capacity stock scenario"]:
    """The least production that attains φ(η|x), for η < count. Costs within `tie` of each other count as equal."""
    table = phi.table(slice(0, len(phi.best)), count)
    xp = namespace(table)
    gains = xp.concatenate([phi.best[None], table[:-1]]) - table > tie
    if phi.overtime is None:
        return -running_min(xp.where(gains, -counting(count, 3), 0))
    busy = -running_min(xp.where(gains, -counting(count, 3), 1))
    return xp.where(busy < 0, 0, busy + pick(phi.overtime[:, None], counting(len(phi.best)) + busy))


def arrival_law(market: Market, row: Int[Array, "stock scenario"]) -> Float[Array, "arrival stock scenario"]:
    xp = namespace(row, market.stock)
    if not market.bands:
        return xp.ones((1, *row.shape), market.stock.dtype)
    arrivals = market.bands[0].arrivals
    return xp.concatenate([xp.eye(1, arrivals.shape[1], dtype=arrivals.dtype), arrivals]).T[:, row + 1]


def presence_law(market: Market, plant: Plant, own: Array, row: Array) -> Float[Array, "capacity stock scenario"]:
    """With absences: P(η) under each stock's choice."""
    assert market.turnout is not None
    xp, positions, count = namespace(own, market.stock), len(market.positions), own.shape[1]
    size = positions + (market.bands[0].arrivals.shape[1] - 1 if market.bands else 0)
    permanent, ensured, _ = labour.staff_of(market, plant)

    def beside(workers: Array, laws: Array) -> Array:
        laws = xp.broadcast_to(laws.T[:, :, None], (*laws.T.shape, count))
        return labour.added(workers, laws, size).swapaxes(0, 1)

    laws = [beside(xp.ones_like(permanent[:1]), market.turnout.permanent), beside(permanent, market.turnout.contracted)]
    laws += [beside(ensured, band.arrivals) for band in market.bands[:1]]
    choice = xp.where(own <= plant.permanent, own, positions + own - plant.permanent)
    choice = xp.where(row == NO_REQUEST, choice, positions + len(market.calls) + row)
    return pick(xp.concatenate(laws), choice[:, None]).swapaxes(0, 1)


def capacities(market: Market) -> int:
    """How many values of η a policy can meet, but for a whole request."""
    return len(market.positions) + (market.bands[0].arrivals.shape[1] - 1 if market.bands else 0)


def listed_policy(market: Market, plant: Plant, own: Array, row: Array, made: Array) -> Policy:
    """The policy with these choices, which makes made[η, x] units."""
    xp, request, received = namespace(own, made), 0 * row, 0 * market.stock[:1] * row
    if market.bands:
        band, asks = market.bands[0], row != NO_REQUEST
        request, received = asks * band.requests[row], asks * Terms(*band.terms.T).mean[row]
    chance = arrival_law(market, row) if market.turnout is None else presence_law(market, plant, own, row)
    present = xp.asarray(counting(len(chance), 3))
    if market.turnout is None:
        present = present + own
        made = pick(made, present)
    overtime = None if market.overtime is None else (chance * xp.maximum(made - present, 0)).sum(0)
    return Policy(own, row, request, received, chance, made, overtime)


def _with_whole_request(
    market: Market, plant: Plant, phi: General, policy: Policy, chosen: Array, tie: Array
) -> Policy:
    """Adds one outcome: that the whole request is met."""
    assert market.whole is not None
    (first, chance), size = market.whole, len(phi.ahead.values)
    xp, stock, ensured = namespace(phi.best), counting(len(phi.best)), plant.permanent + plant.contracted
    paid = phi.ahead.values + plant.costs.temporary * counting(size)
    enough = paid <= running_min(paid, reverse=True) + tie
    level = pick(running_min(xp.where(enough, counting(size), size - 1), reverse=True), stock + ensured + first)
    request, met = chosen * xp.maximum(level - stock - ensured, first), chance * chosen
    if phi.overtime is not None:
        worked = pick(phi.overtime, level)
        level, policy = level + worked, policy._replace(overtime=(1 - met) * policy.overtime + met * worked)
    return policy._replace(
        request=policy.request + request,
        received=policy.received + met * request,
        chance=xp.concatenate([policy.chance * (1 - met), met[None]]),
        made=xp.concatenate([policy.made, (level - stock)[None]]),
    )


def choose(market: Market, plant: Plant, relaxed: Relaxed, phi: General, tie: Array) -> tuple[Array, Policy]:
    """The least H by stock, and the best policy."""
    table, positions = position_costs(market, plant, relaxed, phi), len(market.positions)
    xp, least = namespace(table), table.min(0)
    choice = first_true(table <= least + tie)
    whole = (choice == len(table) - 1) & (market.whole is not None)
    own = xp.where(choice < positions, choice, plant.permanent + plant.contracted)
    row = xp.where((choice < positions) | whole, NO_REQUEST, choice - positions)
    policy = listed_policy(market, plant, own, row, units_made(phi, capacities(market), tie))
    return least, policy if market.whole is None else _with_whole_request(market, plant, phi, policy, whole, tie)


def levels(policy: Policy, size: int) -> Int[Array, "outcome stock scenario"]:
    """The stock after production, on a grid of this size."""
    return namespace(policy.made).minimum(counting(policy.made.shape[1]) + policy.made, size - 1)


def policy_cost(market: Market, plant: Plant, policy: Policy, cost: Array) -> Float[Array, "stock scenario"]:
    """H under this policy, from G."""
    xp, costs = namespace(cost), plant.costs
    wages = labour.call_wage(market, plant) * xp.maximum(policy.own - plant.permanent, 0)
    wages += costs.request * (policy.request > 0) + costs.temporary * policy.received
    if policy.overtime is not None:
        wages += costs.overtime * policy.overtime
    ends = pick(cost[:, None], levels(policy, len(cost))) + costs.setup * (policy.made > 0)
    return wages + (policy.chance * ends).sum(0)
