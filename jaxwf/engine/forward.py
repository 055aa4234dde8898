"""The forward pass: the exact distribution of stock under a policy, period by period.

Without a horizon it finds q = (1 − β) p₁ + β q M over the cycle's transition M, twice: with β = αᴾ, which weighs
periods as the cost does, and with β = 1, which is the long run. With a horizon there is one such weighting.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from jaxwf.engine import policy as policies
from jaxwf.engine.arrays import Cuts, Future, Market, Plant, in_period, row_of
from jaxwf.engine.backend import (
    Array,
    counting,
    deposit,
    each_product,
    namespace,
    pick,
    running_min,
    scan,
    stored,
    while_loop,
)
from jaxwf.engine.bellman import period_value, unroll
from jaxwf.engine.policy import NO_REQUEST, Policy
from jaxwf.engine.production import general
from jaxwf.engine.stock import slope_below, stock_cost, through_demand

if TYPE_CHECKING:
    from jaxtyping import Float, Int

MOST_CYCLES = 200  # past this, a linear solve on the host is quicker
SETTLED = 1e-10  # the change in a distribution over one cycle, which leaves the statistics right to about nine digits
DENSE_MOVES = 2  # stocks per outcome: up to here, a whole matrix is faster than adding the outcomes up one by one
FULL_STEPS, SHORT_STEP = 16, 0.6  # later steps are shortened, which stops a periodic chain from circling


class Conduct(NamedTuple):
    """What a policy does in one period, by starting stock. Production is credited to permanent workers first."""

    own: Int[Array, "stock scenario"]
    request: Int[Array, "stock scenario"]
    received: Float[Array, "stock scenario"]
    planned: Int[Array, "stock scenario"]  # units made if all come who can
    by_permanent: Float[Array, "stock scenario"]  # expected units
    by_own: Float[Array, "stock scenario"]  # by all but temps
    made: Float[Array, "stock scenario"]
    starts: Float[Array, "stock scenario"]  # the chance of any production
    overtime: Float[Array, "stock scenario"] | None  # expected units


class Moves(NamedTuple):
    chance: Float[Array, "outcome stock scenario"]
    level: Int[Array, "outcome stock scenario"]  # the stock after production


class Hiring(NamedTuple):
    staff: Int[Array, "stage stock staff"]  # after the change
    opening: Float[Array, "weighting stage stock staff"]  # the distribution before it


class Flow(NamedTuple):
    """With memory it is of one scenario, whose periods are stages and whose columns are levels of staff."""

    conduct: Conduct  # with a leading axis over the periods
    before: Float[Array, "weighting period stock scenario"]  # the distribution at the start of each period
    after: Float[Array, "weighting period stock scenario"]  # and after production
    unsettled: Float[Array, " scenario"]
    hiring: Hiring | None = None


Rule = Callable[[Array], tuple[Conduct, Moves]]
"""A policy, by period."""


def made_by_first(first: Array, rest: Array, made: Array) -> Float[Array, "stock scenario"]:
    """E min(made(a + r), a), for a and r with the laws `first` and `rest`, under the best production.

    Some of the a are idle only if production stops short of a, and then it stays there until the next η that gains.
    """
    xp, count, came = namespace(made), len(made), counting(len(first), 3)
    gains = xp.where(made[1:] > made[:-1], counting(count, 3)[1:], 2 * count)
    next_gain = pick(running_min(gains, reverse=True), came)
    stays = pick(xp.cumsum(rest, axis=0), xp.where(came < count - 1, next_gain - came - 1, count))
    return (first * (came - xp.maximum(came - made[: len(first)], 0) * stays)).sum(0)


def conduct(market: Market, plant: Plant, policy: Policy, by_first: Callable = made_by_first) -> tuple[Conduct, Moves]:
    xp, (own, row, request, received, chance, made, overtime) = namespace(policy.chance), policy
    permanent = xp.minimum(own, plant.permanent)
    if market.turnout is None:
        by_permanent, by_own = [(chance * xp.minimum(made, most)).sum(0) for most in (permanent, own)]
    else:
        contracted, none = plant._replace(permanent=0 * plant.permanent), xp.full_like(row, NO_REQUEST)
        firsts = (policies.presence_law(market._replace(bands=()), plant, count, none) for count in (permanent, own))
        rests = policies.presence_law(market, contracted, own - permanent, row), policies.arrival_law(market, row)
        by_permanent, by_own = [by_first(first, rest, made) for first, rest in zip(firsts, rests, strict=True)]
    planned, starts = xp.where(chance > 0, made, 0).max(0), (chance * (made > 0)).sum(0)
    moves = Moves(chance, policies.levels(policy, len(own)))
    made = (chance * made).sum(0)
    return Conduct(own, request, received, planned, by_permanent, by_own, made, starts, overtime), moves


def best_conduct(
    market: Market, plant: Plant, cuts: Cuts, cost: Array, tie: Array
) -> tuple[Array, tuple[Conduct, Moves]]:
    """The least H for this G, and what attains it."""
    phi = policies.with_chosen_overtime(market, plant, general(cost, plant.costs.setup, 0 * cost[0]), tie)
    least, policy = policies.choose(market, plant, cuts.relaxed, phi, tie)
    return least, conduct(market, plant, policy)


def best_rule(
    market: Market, plant: Plant, cuts: Cuts, costs: Float[Array, "period stock scenario"], tie: Array
) -> Rule:
    """The policy that is best for these G."""
    return lambda period: best_conduct(*in_period(market, plant, cuts, period), costs[period], tie)[1]


def over_horizon(market: Market, rule: Rule, first: Float[Array, "stock scenario"], periods: int) -> Flow:
    def onward(before: Array, period: Array) -> tuple[Array, tuple]:
        done, moves = rule(period)
        after = deposit(before * moves.chance, moves.level, len(before))
        return through_demand(row_of(market.demand, period), after), (done, before, after)

    done, before, after = scan(onward, first, periods, first)[1]
    return Flow(done, before[None], after[None], 0 * first[0])


def whole_cycle(rule: Rule, periods: int, like: Array) -> tuple[Conduct, Moves]:
    return scan(lambda _, period: (None, rule(period)), None, periods, like)[1]


def _through_production(moves: Moves) -> Callable[[Array, Array], Array]:
    """(period, distributions[stock, weighting, scenario]) to those after production."""
    periods, outcomes, size, count = moves.level.shape
    xp = namespace(moves.chance)
    if size > DENSE_MOVES * outcomes:
        return lambda period, before: xp.stack(
            [deposit(own * moves.chance[period], moves.level[period], size) for own in before.swapaxes(0, 1)], axis=1
        )
    entries = (counting(periods, 4) * size + moves.level) * size + counting(size)
    matrices = deposit(moves.chance, entries, periods * size**2).reshape(periods, size, size, count)
    matrices = stored(matrices.transpose(0, 3, 1, 2))
    return lambda period, before: each_product(matrices[period], before)


def for_ever(market: Market, cycle: tuple[Conduct, Moves], first: Array, leak: Array, guesses: Array) -> Flow:
    """`cycle` is from `whole_cycle`, and `guesses` are where the search for each weighting's q begins."""
    xp, (done, moves) = namespace(first), cycle
    produced, leaks, periods = _through_production(moves), xp.stack([leak, 0 * leak]), len(moves.level)

    def onward(before: Array, period: Array) -> tuple[Array, tuple]:
        after = produced(period, before)
        following = through_demand(row_of(market.demand, period), after.reshape(len(after), -1))
        return following.reshape(after.shape), (before, after)

    def again(state: tuple) -> tuple:
        count, weights = state[:2]
        following, seen = scan(onward, weights, periods, first)
        change = leaks * first[:, None] + (1 - leaks) * following - weights
        unsettled = abs(change).sum(0).max(0)
        return count + 1, weights + xp.where(count < FULL_STEPS, 1, SHORT_STEP) * change, unsettled, *seen

    def going(state: tuple) -> Array:
        return (state[0] < MOST_CYCLES) & (state[2].max() > SETTLED)

    blank = xp.zeros((periods, len(first), *leaks.shape), first.dtype)
    state = 0, guesses.swapaxes(0, 1), xp.ones_like(leak), blank, blank
    unsettled, before, after = while_loop(going, again, state, first)[2:]
    return Flow(done, xp.moveaxis(before, 2, 0), xp.moveaxis(after, 2, 0), unsettled)


def follow_best(
    market: Market, plant: Plant, cuts: Cuts, future: Future, tie: Array, leak: Array, guesses: Array, horizon: int
) -> tuple[Flow, Float[Array, "period scenario"]]:
    """Where the best policy for this f leads, and σ_{t+1}. `guesses` are p₁ and then one for each weighting's q."""
    if horizon:  # too long to keep every period's moves
        unrolled = unroll(market, plant, cuts, future, horizon, fast=False)
        rule = best_rule(market, plant, cuts, unrolled.cost, tie)
        return over_horizon(market, rule, guesses[0], horizon), unrolled.slope

    def back(future: Future, period: Array) -> tuple[Future, tuple]:
        now = in_period(market, plant, cuts, period)
        least, rule = best_conduct(*now, stock_cost(*now, future), tie)
        return Future(period_value(*now[:2], least), slope_below(*now, future), future.worth), (rule, future.slope)

    future = Future(future.value, future.slope[0], future.worth[0])  # of the one regime
    cycle, slope = scan(back, future, len(plant.costs.holding), tie, reverse=True)[1]
    return for_ever(market, cycle, guesses[0], leak, guesses[1:]), slope
