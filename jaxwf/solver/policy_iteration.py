"""Finishes the cases that value iteration is slow on: periodic cycles, slow mixing, stock that never moves.

The engine still takes every Bellman step and its bracket still decides. Between cycles the host evaluates the current
policy by a linear solve (Howard 1960), which has no batched form that works on every device.
"""

from typing import NamedTuple

import numpy as np

from jaxwf.engine import bellman, labour, policy, production, stock
from jaxwf.engine.arrays import Cuts, Future, Market, Plant, Relaxed, in_period
from jaxwf.engine.backend import counting
from jaxwf.engine.forward import Moves
from jaxwf.engine.production import General
from jaxwf.runtime.watch import check_time
from jaxwf.solver import chain, edges
from jaxwf.solver.batch import Batch
from jaxwf.solver.solution import Goal, Solution

MOST_ROUNDS = 200  # ten are usual, but under a constant demand a round may mend a single stock
# A round that neither halves the bracket nor lowers f everywhere is stalled: by rounding, or because the chain leaves
# out what a relaxed plant gets for temps beyond the margin. A rise this small beside the fall is still no stall.
STALLED_ROUNDS, SLIGHT = 5, 1e-3
LEAST_LEAK = 1e-9  # keeps a system regular when the long run depends on the starting stock
STAND_IN_CAP = 1e6  # times the largest price: keeps a policy off a floor that has no cap, and f within float64


def _least_so_far(values: np.ndarray) -> np.ndarray:
    """The index of the running minimum."""
    return np.maximum.accumulate(np.where(values == np.minimum.accumulate(values), np.arange(len(values)), 0))


def _least_onward(values: np.ndarray) -> np.ndarray:
    """The index of the minimum from each on."""
    return len(values) - 1 - _least_so_far(values[::-1])[::-1]


def _with_perfect_agency(market: Market, plant: Plant, phi: General) -> Moves:
    """The moves that attain `labour.unlisted_cost`."""
    helped, alone, size = labour.with_perfect_agency(plant, phi), market._replace(bands=()), len(phi.best)
    assert isinstance(helped, General)
    own = np.broadcast_to(plant.permanent + plant.contracted, phi.best.shape)
    made = policy.units_made(helped, policy.capacities(alone), 0.0)
    chosen = policy.listed_policy(alone, plant, own, np.full_like(own, policy.NO_REQUEST), made)
    level, target = (
        policy.levels(chosen, size),
        _least_onward(phi.ahead.values[:, 0] + plant.costs.temporary * market.stock),
    )
    return Moves(chosen.chance, np.where(helped.ahead.values[level, 0] < phi.best, target[level], counting(size)))


def _production(market: Market, plant: Plant, cuts: Cuts, cost: np.ndarray, slope: np.ndarray) -> tuple:
    """The least H, and the matrix from x to y."""
    fall, setup, size, tie = stock.fall_above(plant, cuts), plant.costs.setup, len(cost), np.zeros(1)
    phi, stocks = production.general(cost, setup, fall), counting(size)
    least, chosen = policy.choose(market, plant, cuts.relaxed, phi, tie)
    matrix = chain.production_matrix(Moves(chosen.chance, policy.levels(chosen, size)), size)
    if not np.any(cuts.relaxed):  # the upper bound covers only where this very policy goes, so it must be its cost
        return policy.policy_cost(market, plant, chosen, cost), matrix
    if market.bands and labour.listed_depth(market) < size:
        unlisted = labour.request_fee(market, plant) + labour.unlisted_cost(
            market, plant, labour.staff_of(market, plant), cuts.relaxed, phi
        )
        better = (stocks >= labour.listed_depth(market)) & (unlisted < least)
        helped = chain.production_matrix(_with_perfect_agency(market, plant, phi), size)
        least, matrix = np.where(better, unlisted, least), chain.with_rows(matrix, better[:, 0], helped)
    if refund := bellman.floor_refund(plant, cuts, slope)[0]:
        least[:1], chosen = policy.choose(
            market, plant, cuts.relaxed, production.at_floor(cost, setup, fall, refund), tie
        )
        level = _least_so_far(cost[:, 0] + refund * stocks[:, 0])[policy.levels(chosen, size)]
        matrix = chain.with_rows(matrix, stocks[:, 0] == 0, chain.production_matrix(Moves(chosen.chance, level), size))
    return least, matrix


def _demand(market: Market, cuts: Cuts, value: np.ndarray, matrix: chain.Matrix) -> chain.Matrix:
    """The matrix from y to the next stock. A relaxed ceiling ends wherever it likes."""
    if not cuts.relaxed.ceiling[0]:
        return matrix
    size = len(value)
    best = _least_onward(value[:, 0] + cuts.stock_price * market.stock)
    top = chain.transitions(market.demand.from_top[:, 0], size - 1, best, size)
    return chain.with_rows(matrix, np.arange(size) == size - 1, top)


class _Cycle(NamedTuple):
    value: np.ndarray  # Tf
    matrix: chain.Matrix  # of the policy that attains it
    spills: np.ndarray  # by stock: whether the policy may fall below the grid within the cycle


def _cycle(batch: Batch, plant: Plant, cuts: Cuts, future: Future) -> _Cycle:
    demands, spills = chain.demand_matrices(batch.cases.first_laws, batch.grid.size), np.zeros(batch.grid.size)
    factors: list[chain.Matrix] = []
    for period in reversed(range(batch.cases.periods)):
        check_time()
        now = in_period(batch.market, plant, cuts, period)
        cost, slope = stock.stock_cost(*now, future), stock.slope_below(*now, future)
        least, made = _production(*now, cost, slope)
        demand = _demand(now[0], now[2], future.value, demands[period % len(demands)])
        spills = made @ (demand @ spills + now[0].demand.spill[:, 0])
        future, factors = Future(bellman.period_value(*now[:2], least), slope), [made, demand, *factors]
    return _Cycle(future.value, chain.composed(factors), spills > 0)


def _possible(batch: Batch) -> np.ndarray:
    """The stocks that some policy can reach. Only without demand, or without spare workers, is that not all."""
    laws, cases, stocks = batch.cases.first_laws, batch.cases, np.arange(batch.grid.size)
    can_rise = cases.permanent[0] + cases.contracted[0] + laws.most_temps > laws.summary.least.mean()
    return (laws.mean_demand.any() | (stocks >= batch.start)) & (can_rise | (stocks <= batch.start))


def finish(
    batch: Batch, relaxed: Relaxed, solution: Solution, goal: Goal, place: np.ndarray, everywhere: bool
) -> Solution:
    """Goes on from the solution of one case, which the goal knows by its `place`.

    With `everywhere`, until f has settled at all stocks.
    """
    plant, cuts, future = batch.inputs(relaxed, np.nan_to_num(solution.value, posinf=0, neginf=0))
    uncapped, start, leak = future.slope[0] >= edges.UNLIMITED, batch.start, batch.cases.leak
    if uncapped:
        stand_in = STAND_IN_CAP * batch.cases.prices.max(keepdims=True)[0]
        cuts, future = cuts._replace(backlog_price=stand_in), future._replace(slope=stand_in[0])
    value, possible = future.value, _possible(batch)[:, None]
    narrowest, stalled, foreseen, scale = np.inf, 0, np.inf, batch.cases.cost_per_rate
    for _ in range(MOST_ROUNDS):
        value = value - value[start]
        after, matrix, spills = _cycle(batch, plant, cuts, future._replace(value=value))
        reached, change = chain.reached(matrix, start[0]), after - value
        found = bellman.rate_bounds(batch.market, plant, value, after, start, leak, possible, reached[:, None])
        low, high = (
            np.maximum(found.low, 0) * scale,
            (np.inf if uncapped and spills[reached].any() else found.high) * scale,
        )
        width = np.maximum(high - low, np.ptp(change) * scale * everywhere)
        rise, fall = (change - foreseen).max(), (foreseen - change).max()
        if width < narrowest / 2:
            narrowest, stalled = width, 0
        elif not max(rise, bellman.rounding(batch.market, plant, after).max()) <= SLIGHT * fall:
            stalled += 1
        goal.record(place, low, high)
        if width <= goal.width(place, low, high) or stalled >= STALLED_ROUNDS:
            break
        gain, move = chain.gain_and_bias(matrix, max(leak[0], LEAST_LEAK), change, start[0])
        value, foreseen = value + move, gain + max(LEAST_LEAK - leak[0], 0) * (matrix @ move)
    return Solution(low, high, found.value, solution.hiring, solution.slow)
