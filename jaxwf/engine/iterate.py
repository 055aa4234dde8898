"""Solves one scenario on a fixed grid and bounds the error. `vmap` it over the axis named `bands.BATCH`.

Without a horizon, let T be one cycle of Bellman steps, β = αᴾ and Δ = Tf − f. For any f (MacQueen 1966, Odoni 1969)

    (1 − β) f*(x)  lies in  (1 − β) Tf(x) + β [min Δ, max Δ]

The maximum need only cover the stocks that the policy can reach. Since any f will do, the early cycles run in
float32. The left side, the *rate*, is the cost per cycle when β = 1, so one loop serves both criteria. It stops when
the bracket is tight, or at `Goal.cycles`; the caller sees which from the errors. With a horizon the rate is f₁(x₁).
"""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxwf.engine import doubt, general, shortfall
from jaxwf.engine.arrays import Data, Market, Plant, first_true, in_period, single, take
from jaxwf.engine.stock import Future, after_demand, edge_slope, edge_slopes, finish, stock_cost

STRIDE = 4  # periods per scan over a horizon, whose own length is not compiled in
WATCH_WEIGHT = 0.01  # an error in f at a watched stock is never spread over more than 100 cycles


class Goal(NamedTuple):
    start: Int[Data, ""]  # x₁
    horizon: Int[Data, ""]
    cap: Float[Data, ""]  # `Future.cap` at the start of a cycle
    leak: Float[Data, ""]  # 1 − β, worked out in double precision
    precision: Float[Data, ""]  # iterate to this share of the rate
    tolerance: Float[Data, ""]  # follow the doubts until they are below this share, or clearly are not
    cycles: Int[Data, " 3"]  # the most to spend on approaching f, recording the policy, and following the doubts
    value: Float[Data, " stock"]  # the f to start from
    error: Float[Data, ""]  # and the error of the cycle that gave it, or 0
    watch: Int[Data, " 2"]  # a range of stocks, besides x₁, at which f must be right in every period


class Work(NamedTuple):
    cycles: Int[Data, " 3"]  # spent, as in `Goal.cycles`
    left: Float[Data, ""]  # a forecast of the cycles that approaching f would still take
    depth: Int[Data, ""]  # the deepest shortfall


class Result(NamedTuple):
    rate: Float[Data, ""]
    iteration: Float[Data, ""]  # half the bracket
    misshape: Float[Data, ""]  # the fast step's error
    doubts: Float[Data, " channel"]  # at most this
    certain: Float[Data, " channel"]  # and at least this
    suspects: Bool[Data, " 2"]  # see `doubt.suspects`
    value: Float[Data, " stock"]  # f at the start of a cycle, up to a constant
    work: Work


class Record(NamedTuple):
    policy: Any
    charges: doubt.Charges
    highest: Int[Data, ""]
    edge: Int[Data, ""]  # which slope of f continues below the grid; −1 if a limit holds it


class Audit(NamedTuple):
    future: Future
    misshape: Float[Data, ""]
    doubts: Float[Data, "channel stock"]
    watched: Float[Data, " channel"]
    suspects: Bool[Data, " 2"]


def _back_over_cycle(market: Market, plant: Plant, back: Callable, state: Any, *inputs: Any, padded: bool) -> tuple:
    """Scans back(state, period, *inputs) from the cycle's last period to its first, passing over any padding."""
    periods = jnp.arange(len(plant.costs.holding), dtype=jnp.int32)
    if not padded:
        return lax.scan(lambda state, item: back(state, *item), state, (periods, *inputs), reverse=True)
    # The same scan with a length that is not compiled in.
    back = jax.jit(back)  # traced once for its shapes and its use

    def item(period: Array) -> tuple:
        return jax.tree.map(lambda rows: lax.dynamic_index_in_dim(rows, period, keepdims=False), (periods, *inputs))

    def step(done: Array, loop: tuple) -> tuple:
        period = market.periods - 1 - done
        state, output = back(loop[0], *item(period))
        return state, jax.tree.map(
            lambda rows, row: lax.dynamic_update_index_in_dim(rows, row, period, 0), loop[1], output
        )

    shapes = jax.eval_shape(back, state, *item(periods[0]))[1]
    blank = jax.tree.map(lambda row: jnp.zeros((len(periods), *row.shape), row.dtype), shapes)
    return lax.fori_loop(jnp.int32(0), market.periods, step, (state, blank))


def _cycle(kernel: ModuleType, market: Market, plant: Plant, future: Future) -> tuple[Future, Array]:
    def back(future: Future, period: Array) -> tuple[Future, Array]:
        now = in_period(market, plant, period)
        cost = stock_cost(*now, future)
        return finish(*now, future, kernel.minimise(*now, cost)), kernel.highest(market, cost)

    return _back_over_cycle(market, plant, back, future, padded=kernel is general)


def _carry_doubts(kernel: ModuleType, market: Market, plant: Plant, goal: Goal, record: Record, audit: Audit) -> Audit:
    """Doubts need few digits, so they travel in float32."""
    market, plant, record = single((market, plant, record))
    ahead = plant.discount * jax.vmap(partial(after_demand, market.demand))(audit.doubts)
    doubts = jax.vmap(partial(kernel.follow, market, record.policy))(
        ahead + doubt.after_production(market, plant, record.charges)
    )
    doubts += jnp.stack([jnp.zeros_like(doubts[0]), record.charges.requests])
    stock = jnp.arange(len(market.stock), dtype=jnp.int32)
    watched = jnp.where(((goal.watch[0] <= stock) & (stock <= goal.watch[1]))[None], doubts, 0).max(1)
    return audit._replace(doubts=doubts, watched=jnp.maximum(audit.watched, watched))


def _decide(kernel: ModuleType, market: Market, plant: Plant, audit: Audit, period: Array) -> tuple[Audit, Record]:
    now, future = in_period(market, plant, period), audit.future
    cost = stock_cost(*now, future)
    hopeful, own, misshape, policy = kernel.choose(*now, cost)
    charges = doubt.charges(*now, future, cost, own - hopeful, doubt.lump_cost(plant))
    slopes, slope = edge_slopes(future.value), edge_slope(plant, future)
    edge = jnp.where((slope > 0) & (slope < future.cap), first_true(slopes == slopes.min()), -1)
    audit = audit._replace(
        future=finish(*now, future, hopeful),
        misshape=misshape + plant.discount * audit.misshape,
        suspects=audit.suspects | doubt.suspects(charges),
    )
    return audit, Record(policy, single(charges), kernel.highest(market, cost), edge)


def _fresh(future: Future) -> Audit:
    zeros = partial(jnp.zeros, dtype=jnp.float32)
    return Audit(future, jnp.zeros_like(future.cap), zeros((2, len(future.value))), zeros(2), jnp.zeros(2, bool))


def _decide_cycle(kernel: ModuleType, market: Market, plant: Plant, future: Future) -> tuple[Audit, Record]:
    back = partial(_decide, kernel, market, plant)
    return _back_over_cycle(market, plant, back, _fresh(future), padded=kernel is general)


def _follow_cycle(kernel: ModuleType, market: Market, plant: Plant, goal: Goal, records: Record, audit: Audit) -> Audit:
    market, plant = single((market, plant))

    def back(audit: Audit, period: Array, record: Record) -> tuple[Audit, None]:
        return _carry_doubts(kernel, *in_period(market, plant, period), goal, record, audit), None

    return _back_over_cycle(market, plant, back, audit, records, padded=kernel is general)[0]


def inspect(market: Market, plant: Plant, goal: Goal, value: Float[Array, " stock"]) -> tuple[Audit, Record]:
    """One cycle of general steps from f: its policy, and the doubts of that one cycle."""
    audit, records = _decide_cycle(general, market, plant, Future(value, goal.cap))
    return _follow_cycle(general, market, plant, goal, records, audit), records


def _bracket(goal: Goal, before: Array, after: Array, highest: Array) -> tuple[Array, Array]:
    """The rate, and its error. Stock never rises above x₁ and the highest level that is produced up to."""
    change, stock = after - before, jnp.arange(len(after), dtype=jnp.int32)
    reached = (stock <= jnp.maximum(highest.max(), goal.start)) | (goal.watch[0] <= goal.watch[1])
    low, high = change.min(), jnp.where(reached, change, -jnp.inf).max()
    rate = goal.leak * take(after, goal.start) + (1 - goal.leak) * (high + low) / 2
    return rate, (1 - goal.leak) * (high - low) / 2


def _while_going(most: Array, body: Callable, *state: Any) -> tuple:
    """Repeats state, going = body(*state), at most `most` times. Returns the count and the state."""

    def again(loop: tuple) -> tuple:
        return loop[0] + 1, *body(*loop[1])

    first = jnp.int32(0), state, jnp.array(True)
    return lax.while_loop(lambda loop: loop[2] & (loop[0] < most), again, first)[:2]


def _approach(kernel: ModuleType, market: Market, plant: Plant, goal: Goal) -> tuple:
    """Iterates until one more cycle should meet the goal, or float32 gets no nearer. The error is then given as 0."""
    market, plant, goal = single((market, plant, goal))

    def iterate(value: Array, last: Array, *_: Array) -> tuple:
        future, highest = _cycle(kernel, market, plant, Future(value, goal.cap))
        rate, error = _bracket(goal, value, future.value, highest)
        noise = jnp.finfo(value.dtype).eps * value.max()
        foreseen = error * jnp.where(last > 2 * error, 2 * error / last, 1)
        going = (foreseen > goal.precision * jnp.abs(rate)) & (error > jnp.where(error < last, 2, 64) * noise)
        left = jnp.log(goal.precision * jnp.abs(rate) / error) / jnp.log(jnp.minimum(error / last, 0.99))
        return (future.value - future.value.min(), *jnp.where(going, jnp.stack([error, left]), 0), highest.max()), going

    return _while_going(goal.cycles[0], iterate, goal.value, goal.error, goal.error, jnp.int32(0))


def _for_ever(kernel: ModuleType, market: Market, plant: Plant, goal: Goal) -> Result:
    approached, (value, error, left, highest) = _approach(kernel, market, plant, goal)
    value, error = value.astype(goal.leak.dtype), error.astype(goal.leak.dtype)
    decide = jax.jit(partial(_decide_cycle, kernel, market, plant))  # traced once for its shapes and its use

    def record(value: Array, *_: Any) -> tuple:
        audit, records = decide(Future(value, goal.cap))
        after = audit.future.value
        rate, error = _bracket(goal, value, after, records.highest)
        going = error > jnp.maximum(goal.precision * jnp.abs(rate), 2 * jnp.finfo(value.dtype).eps * value.max())
        return (after - after.min(), rate, error, audit, records), going

    most = jnp.where(error > 0, jnp.minimum(goal.cycles[1], 1), goal.cycles[1])  # it was too slow in float32 already
    blank = jax.tree.map(jnp.zeros_like, decide.eval_shape(Future(value, goal.cap)))
    recorded, (value, rate, error, audit, records) = _while_going(most, record, value, error, error, *blank)
    room, leak = single((goal.tolerance * jnp.abs(rate) - error, goal.leak))

    def follow(before: Audit, *_: Any) -> tuple:
        after = _follow_cycle(kernel, market, plant, goal, records, before)
        change = (1 - leak) * (after.doubts - before.doubts)
        so_far = jnp.maximum(leak * take(after.doubts.T, goal.start), jnp.maximum(leak, WATCH_WEIGHT) * after.watched)
        most, least = so_far + change.max(1), so_far + change.min(1)
        return (after, most, least), (most.sum() > room) & (room > 0) & (most.sum() > 1.5 * least.sum())

    followed, (_, most, least) = _while_going(goal.cycles[2], follow, audit, audit.watched, audit.watched)
    depth = jnp.maximum(highest, records.highest.max()) - plant.permanent - plant.contracted
    work = Work(jnp.stack([approached, recorded, followed]), left, depth)
    return Result(rate, error, audit.misshape, most, least, audit.suspects, value, work)


def _to_horizon(kernel: ModuleType, market: Market, plant: Plant, goal: Goal) -> Result:
    def back(state: tuple[Audit, Array], period: Array) -> tuple[tuple[Audit, Array], None]:
        audit, base = state
        after, record = _decide(kernel, market, plant, audit, period)
        after = _carry_doubts(kernel, *in_period(market, plant, period), goal, record, after)
        # f is kept small, with its level apart, so that rounding does not grow with the horizon.
        lowest = after.future.value.min()
        after = after._replace(future=after.future._replace(value=after.future.value - lowest))
        new = after, lowest + plant.discount * base
        return jax.tree.map(partial(jnp.where, period < goal.horizon), new, state), None

    def stride(state: tuple) -> tuple:
        first = state[0] - STRIDE
        return first, lax.scan(back, state[1], first + jnp.arange(STRIDE, dtype=jnp.int32), reverse=True)[0]

    zero = jnp.zeros((), market.stock.dtype)
    state = -(-goal.horizon // STRIDE) * STRIDE, (_fresh(Future(jnp.zeros_like(market.stock), zero)), zero)
    _, (audit, base) = lax.while_loop(lambda state: state[0] > 0, stride, state)
    rate = base + take(audit.future.value, goal.start)
    doubts = jnp.maximum(take(audit.doubts.T, goal.start), audit.watched)
    summing = jnp.finfo(rate.dtype).eps * goal.horizon.astype(rate.dtype) * jnp.abs(rate)
    work = Work(jnp.zeros(3, jnp.int32), zero, jnp.int32(0))
    return Result(rate, summing, audit.misshape, doubts, doubts, audit.suspects, audit.future.value, work)


def solve(market: Market, plant: Plant, goal: Goal, *, fast: bool, finite: bool) -> Result:
    return (_to_horizon if finite else _for_ever)(shortfall if fast else general, market, plant, goal)
