"""The forward pass: the exact distribution of stock under a policy, period by period.

Without a horizon it finds q = (1 − β) p₁ + β q M over the cycle's transition M, twice: with β = αᴾ, which weighs
periods as the cost does, and with β = 1, which is the long run.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxwf.engine import general
from jaxwf.engine.arrays import Data, Market, Plant, first_true, in_period, take
from jaxwf.engine.bellman import values_before
from jaxwf.engine.stock import Future, after_demand, edge_slope, stock_cost

MOST_CYCLES = 200
SETTLED = 1e-13


class Optimal(NamedTuple):
    """The policy that is greedy for a value function."""

    terminal: Future  # after the last period, or at the start of a cycle
    tie: Float[Data, ""]  # costs this close count as equal


class Given(NamedTuple):
    """Any policy, as tables."""

    choice: Int[Data, "period stock"]
    made: Int[Data, "period stock capacity"]


class Conduct(NamedTuple):
    """What the policy does in one period, by starting stock."""

    choice: Int[Data, " stock"]
    planned: Int[Data, " stock"]  # units made if everyone who was asked for comes
    made: Float[Data, "source stock"]  # expected units by permanent workers, by all but temps, and by all
    starts: Float[Data, " stock"]  # the chance of any production
    value: Float[Data, " stock"]  # f_t
    target: Int[Data, ""]  # the stock index that minimises G
    slope: Float[Data, ""]  # of f_{t+1} below the grid


class Flow(NamedTuple):
    conduct: Conduct
    before: Float[Data, "weighting period stock"]  # the distribution at the start of each period
    after: Float[Data, "weighting period stock"]  # and after production
    unsettled: Float[Data, ""]


def _made_by_first(first: Array, rest: Array, made: Array) -> Float[Array, " stock"]:
    """E min(made, a) when a workers of one kind are used first and the rest, independent of a, come after."""
    count = made.shape[1]
    padded = jnp.pad(made, ((0, 0), (0, first.shape[1])), mode="edge")

    def add(a: Array, total: Array) -> Array:
        used = jnp.minimum(lax.dynamic_slice_in_dim(padded, a, count, axis=1), a).astype(rest.dtype)
        return total + first[:, a] * (rest * used).sum(1)

    return lax.fori_loop(jnp.int32(0), jnp.int32(first.shape[1]), add, jnp.zeros(len(made), rest.dtype))


def _by_source(market: Market, plant: Plant, choice: Array, law: Array, made: Array) -> Float[Array, "source stock"]:
    size = len(plant.positions)
    ensured = jnp.where(choice < size, choice, plant.permanent + plant.contracted)
    permanent = jnp.minimum(ensured, plant.permanent)
    if plant.attendance is None:
        shares = [(law * jnp.minimum(made, most[:, None]).astype(law.dtype)).sum(1) for most in (permanent, ensured)]
    else:
        nobody = jnp.int32(0)
        contracted = plant._replace(permanent=nobody)
        others = general.capacity_law(market, contracted, jnp.where(choice < size, ensured - permanent, choice))
        temps = general.capacity_law(
            market, contracted._replace(contracted=nobody), jnp.where(choice < size, 0, choice)
        )
        laws = general.present(plant, made.shape[1])
        shares = [_made_by_first(take(laws, permanent), others, made), _made_by_first(take(laws, ensured), temps, made)]
    return jnp.stack([*shares, (law * made.astype(law.dtype)).sum(1)])


def _period(
    market: Market, plant: Plant, rule: Optimal | Given, futures: Future | None, period: Array
) -> tuple[general.Policy, Conduct]:
    market, plant = in_period(market, plant, period)
    stock, zero = jnp.arange(len(market.stock), dtype=jnp.int32), jnp.zeros((), market.stock.dtype)
    if isinstance(rule, Given):
        choice = rule.choice[period]
        level = stock[:, None] + rule.made[period]
        policy = general.Policy(choice, general.capacity_law(market, plant, choice), level)
        value, target, slope = jnp.zeros_like(market.stock), jnp.int32(0), zero
    else:
        assert futures is not None
        future = Future(futures.value[period + 1], futures.cap[period + 1])
        cost = stock_cost(market, plant, future)
        policy = general.choose(market, plant, cost, rule.tie)[-1]
        value, target, slope = (
            futures.value[period],
            first_true(cost <= cost.min() + rule.tie),
            edge_slope(plant, future),
        )
    made = policy.level - stock[:, None]
    everyone = made.shape[1] - 1 - first_true(policy.law[:, ::-1] > 0)
    planned = jnp.take_along_axis(made, everyone[:, None], axis=1)[:, 0]
    sources, starts = _by_source(market, plant, policy.row, policy.law, made), jnp.where(made > 0, policy.law, 0).sum(1)
    policy = policy._replace(level=jnp.minimum(policy.level, len(stock) - 1))
    return policy, Conduct(policy.row, planned, sources, starts, value, target, slope)


def _push(market: Market, plant: Plant, before: Array, item: tuple[Array, general.Policy]) -> tuple[Array, tuple]:
    """One period forward: the transpose of taking expectations."""
    period, policy = item
    after = jnp.zeros_like(before).at[policy.level].add(before[:, None] * policy.law)
    demand = in_period(market, plant, period)[0].demand
    return jax.linear_transpose(partial(after_demand, demand), after)(after)[0], (before, after)


def _futures(market: Market, plant: Plant, rule: Optimal | Given, periods: int) -> Future | None:
    if isinstance(rule, Given):
        return None
    earlier = values_before(market, plant, rule.terminal, periods)
    return jax.tree.map(lambda first, last: jnp.concatenate([first, last[None]]), earlier, rule.terminal)


def cycle_policy(market: Market, plant: Plant, rule: Optimal | Given) -> tuple[general.Policy, Conduct]:
    periods = len(plant.costs.holding)
    futures = _futures(market, plant, rule, periods)
    return lax.map(partial(_period, market, plant, rule, futures), jnp.arange(periods, dtype=jnp.int32))


def flow(
    market: Market,
    plant: Plant,
    rule: Optimal | Given,
    start: Int[Array, ""],
    leak: Float[Array, ""],
    guess: Float[Array, "2 stock"],
    *,
    horizon: int,
) -> Flow:
    """The distributions from stock index `start`. `guess` is where the search for q begins."""
    first = jnp.zeros_like(market.stock).at[start].set(1)
    periods = jnp.arange(horizon or len(plant.costs.holding), dtype=jnp.int32)
    if horizon:
        futures = _futures(market, plant, rule, horizon)

        def onward(before: Array, period: Array) -> tuple[Array, tuple]:
            policy, conduct = _period(market, plant, rule, futures, period)
            following, seen = _push(market, plant, before, (period, policy))
            return following, (conduct, *seen)

        conduct, before, after = lax.scan(onward, first, periods)[1]
        return Flow(conduct, before[None], after[None], jnp.zeros((), first.dtype))

    policy, conduct = cycle_policy(market, plant, rule)

    def settle(leak: Array, begin: Array) -> tuple:
        def again(state: tuple) -> tuple:
            count, weights = state[:2]
            following, seen = lax.scan(partial(_push, market, plant), weights, (periods, policy))
            change = leak * first + (1 - leak) * following - weights
            # Shorter steps stop a periodic chain from circling, and leave the fixed point where it is.
            return count + 1, weights + jnp.where(count < 16, change, 0.6 * change), jnp.abs(change).sum(), *seen

        blank = jnp.zeros((len(periods), len(first)), first.dtype)
        state = jnp.int32(0), begin, jnp.ones((), first.dtype), blank, blank
        return lax.while_loop(lambda state: (state[0] < MOST_CYCLES) & (state[2] > SETTLED), again, state)[2:]

    unsettled, before, after = jax.vmap(settle)(jnp.stack([leak, jnp.zeros_like(leak)]), guess)
    return Flow(conduct, before, after, unsettled.max())
