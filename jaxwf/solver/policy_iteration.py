"""Finishes the cases that value iteration is slow on: periodic cycles, slow mixing, stock that never moves.

The engine still takes every Bellman step and its bracket still decides. Between cycles the host evaluates the current
policy by a linear solve (Howard 1960), which has no batched form that works on every device.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxwf.engine import bellman, labour, policy, production, stock
from jaxwf.engine.arrays import Cuts, Future, Market, Plant, Relaxed, in_period
from jaxwf.engine.forward import Moves
from jaxwf.runtime.watch import check_time
from jaxwf.solver import chain, edges
from jaxwf.solver.batch import Batch
from jaxwf.solver.value_iteration import Solution

MOST_ROUNDS = 60
STALLED_ROUNDS = 8  # without a narrower bracket or a lower f: what is left is rounding, or ties
LEAST_LEAK = 1e-9  # keeps a system regular when the long run depends on the starting stock
STAND_IN_CAP = 1e6  # times the largest price: keeps a policy off a floor that has no cap, and f within float64


def _least_so_far(values: np.ndarray) -> np.ndarray:
    """The index of the running minimum."""
    return np.maximum.accumulate(np.where(values == np.minimum.accumulate(values), np.arange(len(values)), 0))


def _production(market: Market, plant: Plant, cuts: Cuts, cost: np.ndarray, slope: np.ndarray, priced: bool) -> tuple:
    """The least H, and the matrix from x to y."""
    fall, setup, size, tie = stock.fall_above(plant, cuts), plant.costs.setup, len(cost), np.zeros(1)
    phi = production.general(cost, setup, fall)
    least, chosen = policy.choose(market, plant, cuts.relaxed, phi, tie)
    moves = Moves(chosen.chance, policy.levels(chosen, size))
    if not np.any(cuts.relaxed):  # the upper bound covers only where this very policy goes, so it must be its cost
        least = policy.policy_cost(market, plant, chosen, cost)
    elif market.bands and (depth := labour.listed_depth(market)) < size:
        staffed = phi.after(labour.own_workers(market, plant)[1], len(market.positions))
        unlisted = labour.request_fee(market, plant) + labour.unlisted_cost(market, plant, cuts.relaxed, phi, staffed)
        least[depth:] = np.minimum(least, unlisted)[depth:]
    if priced and cuts.relaxed.floor[0]:
        refund = bellman.floor_refund(plant, cuts, slope)
        least[:1], lowest = policy.choose(market, plant, cuts.relaxed, production.at_floor(cost, setup, fall, refund), tie)
        moves.chance[:, :1] = lowest.chance
        moves.level[:, :1] = _least_so_far(cost[:, 0] + refund * np.arange(size))[policy.levels(lowest, size)]
    return least, chain.production_matrix(moves)


def _demand(market: Market, cuts: Cuts, value: np.ndarray, matrix: sparse.csr_array) -> sparse.csr_array:
    """The matrix from y to the next stock. A relaxed ceiling ends wherever it likes."""
    if not cuts.relaxed.ceiling[0]:
        return matrix
    size = len(value)
    best = size - 1 - _least_so_far((value[:, 0] + cuts.stock_price * market.stock)[::-1])[::-1]
    top = sparse.csr_array(np.bincount(best, market.demand.from_top[0], size)[None])
    return sparse.vstack([matrix[:-1], top], format="csr")


class _Cycle(NamedTuple):
    value: np.ndarray  # Tf
    matrix: Any  # of the policy that attains it
    spills: np.ndarray  # by stock: whether the policy may fall below the grid within the cycle


def _cycle(batch: Batch, plant: Plant, cuts: Cuts, future: Future) -> _Cycle:
    demands, factors = chain.demand_matrices(batch.cases.first_laws, batch.grid.size), []
    spills = np.zeros(batch.grid.size)
    for period in reversed(range(batch.cases.periods)):
        check_time()
        now = in_period(batch.market, plant, cuts, period)
        cost, slope = stock.stock_cost(*now, future), stock.slope_below(*now, future)
        least, made = _production(*now, cost, slope, batch.grid.priced_floor)
        demand = _demand(now[0], now[2], future.value, demands[period % len(demands)])
        spills = made @ (demand @ spills + now[0].demand.spill[:, 0])
        future, factors = Future(bellman.period_value(*now[:2], least), slope), [made, demand, *factors]
    return _Cycle(future.value, chain.composed(factors), spills > 0)


def _possible(batch: Batch) -> np.ndarray:
    """The stocks that some policy can reach. Only without demand, or without spare workers, is that not all."""
    laws, cases, stocks = batch.cases.first_laws, batch.cases, np.arange(batch.grid.size)
    can_rise = cases.permanent[0] + cases.contracted[0] + laws.most_temps > laws.summary.least.mean()
    return (laws.mean_demand.any() | (stocks >= batch.start)) & (can_rise | (stocks <= batch.start))


def finish(batch: Batch, relaxed: Relaxed, solution: Solution, wanted: Callable, everywhere: bool) -> Solution:
    """Goes on from one case's solution. With `everywhere`, until f has settled at all stocks."""
    plant, cuts, future = batch.inputs(relaxed, np.nan_to_num(solution.value, posinf=0, neginf=0))
    uncapped, start, leak = future.slope[0] >= edges.UNLIMITED, batch.start, batch.cases.leak
    if uncapped:
        stand_in = STAND_IN_CAP * batch.cases.prices.max(keepdims=True)[0]
        cuts, future = cuts._replace(backlog_price=stand_in), future._replace(slope=stand_in[0])
    low, high, value, possible = solution.low, solution.high, future.value, _possible(batch)[:, None]
    narrowest, stalled = np.inf, 0
    for _ in range(MOST_ROUNDS):
        value = value - value[start]
        after, matrix, spills = _cycle(batch, plant, cuts, future._replace(value=value))
        reached = chain.reached(matrix, start[0])
        found = bellman.rate_bounds(batch.market, plant, value, after, start, leak, possible, reached[:, None])
        low = np.maximum(low, found.low * batch.cases.cost_per_rate)
        if not (uncapped and spills[reached].any()):
            high = np.minimum(high, found.high * batch.cases.cost_per_rate)
        change = (after - value) * batch.cases.cost_per_rate
        width = np.ptp(change) if everywhere else (found.high - found.low)[0] * batch.cases.cost_per_rate[0]
        narrowest, stalled = min(narrowest, width), 0 if width < 0.9 * narrowest else stalled + 1
        if max(high - low, width * everywhere) <= wanted(low, high) or stalled >= STALLED_ROUNDS:
            break
        step = after - value
        value = value + chain.accumulate(matrix, max(leak[0], LEAST_LEAK), step - step[start])
    return Solution(low, high, found.value, solution.hiring)
