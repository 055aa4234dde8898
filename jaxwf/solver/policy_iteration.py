"""Finishes the cases that value iteration is slow on: periodic cycles, slow mixing, stock that never moves.

The engine still takes every Bellman step and its bracket still decides. Between cycles the host evaluates the current
policy by a linear solve (Howard 1960), which has no batched form that works on every device.
"""

from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from jaxwf.engine import bellman, labour, policy, production, stock
from jaxwf.engine.arrays import Cuts, Future, Market, Plant, Relaxed
from jaxwf.engine.backend import counting, pick
from jaxwf.engine.forward import Moves
from jaxwf.engine.memory import States, best_staff, blocks_of, columns_of
from jaxwf.engine.production import General
from jaxwf.runtime.watch import check_time
from jaxwf.solver import chain
from jaxwf.solver.batch import Batch
from jaxwf.solver.cases import UNLIMITED
from jaxwf.solver.solution import Goal, Solution

MOST_ROUNDS = 200  # ten are usual, but under a constant demand a round may mend a single stock
# A round that neither halves the bracket nor lowers f everywhere is stalled: by rounding, or because the chain leaves
# out what a relaxed plant gets for temps beyond the margin. A rise this small beside the fall is still no stall.
STALLED_ROUNDS, SLIGHT = 5, 1e-3
LEAST_LEAK = 1e-9  # keeps a system regular when the long run depends on the starting stock
# A policy that keeps any of several staffs for good has a cost per period for each. So with staffing a policy is at
# first followed only so far, and ten times as far whenever the bracket fails to halve.
FIRST_LEAK, FURTHER = 1e-3, 10
STAND_IN_CAP = 1e6  # times the largest price: keeps a policy off a floor that has no cap, and f within float64


def _least_so_far(values: np.ndarray) -> np.ndarray:
    """The index of the running minimum."""
    return np.maximum.accumulate(np.where(values == np.minimum.accumulate(values), counting(len(values)), 0))


def _least_onward(values: np.ndarray) -> np.ndarray:
    """The index of the minimum from each on."""
    return len(values) - 1 - _least_so_far(values[::-1])[::-1]


def _with_perfect_agency(market: Market, plant: Plant, cuts: Cuts, phi: General) -> Moves:
    """The moves that attain `labour.unlisted_cost`."""
    helped, size = labour.with_perfect_agency(plant, cuts, phi._replace(overtime=None)), len(phi.best)
    assert isinstance(helped, General)
    alone, own = market._replace(bands=()), np.broadcast_to(plant.permanent + plant.contracted, phi.best.shape)
    made = policy.units_made(helped, policy.capacities(alone), 0.0)
    chosen = policy.listed_policy(alone, plant, own, np.full_like(own, policy.NO_REQUEST), made)
    level, target = (
        policy.levels(chosen, size),
        _least_onward(phi.ahead.values + plant.costs.temporary * counting(size)),
    )
    target = target if phi.overtime is None else target + pick(phi.overtime, target)
    makes = pick(helped.ahead.values[:, None], level) < phi.best
    return Moves(chosen.chance, np.where(makes, pick(target[:, None], level), counting(size)))


def _production(
    market: Market, columns: np.ndarray, levels: int, plant: Plant, cuts: Cuts, future: Future
) -> tuple[np.ndarray, chain.Matrix]:
    """For some levels of staff: the least H, and their rows of the matrix from x to y."""
    cost, fall = stock.stock_cost(market, plant, cuts, future), stock.above_grid(market, plant, cuts, future)[0]
    setup, size, stocks = plant.costs.setup, len(cost), counting(len(cost))

    def best(phi: General) -> tuple[General, np.ndarray, policy.Policy]:
        phi = policy.with_chosen_overtime(market, plant, phi, 0.0)
        return phi, *policy.choose(market, plant, cuts.relaxed, phi, np.zeros(1))

    def rows(marked: np.ndarray) -> np.ndarray:
        table = np.zeros((size, levels), bool)
        table[:, columns] = marked
        return table.ravel()

    phi, least, chosen = best(production.general(cost, setup, fall))
    matrix = chain.production_matrix(Moves(chosen.chance, policy.levels(chosen, size)), size, columns, levels)
    if not np.any(cuts.relaxed):  # the upper bound covers only where this very policy goes, so it must be its cost
        return policy.policy_cost(market, plant, chosen, cost), matrix
    if market.bands and labour.listed_depth(market) < size:
        unlisted = labour.unlisted_cost(market, plant, labour.staff_of(market, plant), cuts, phi)
        unlisted = unlisted + labour.request_fee(market, plant)
        better = (stocks >= labour.listed_depth(market)) & (unlisted < least)
        helped = chain.production_matrix(_with_perfect_agency(market, plant, cuts, phi), size, columns, levels)
        least, matrix = np.where(better, unlisted, least), chain.with_rows(matrix, rows(better), helped)
    if (refund := bellman.floor_refund(plant, cuts, stock.slope_below(market, plant, cuts, future))).any():
        _, least[:1], chosen = best(production.at_floor(cost, setup, fall, refund))
        level = pick(_least_so_far(cost + refund * stocks)[:, None], policy.levels(chosen, size))
        floor = chain.production_matrix(Moves(chosen.chance, level), size, columns, levels)
        matrix = chain.with_rows(matrix, rows(stocks == 0), floor)
    if levels > 1 and cuts.relaxed.staff.any():
        onward = np.minimum(_least_onward(cost), stocks + plant.permanent)
        onward = np.maximum(onward, _least_onward(cost + fall * stocks))
        endless = Moves(np.ones((1, *cost.shape)), np.where(setup + pick(cost, onward) < cost, onward, stocks)[None])
        least = np.where(cuts.relaxed.staff, labour.with_endless_staff(market, plant, cuts, cost, fall), least)
        matrix = chain.with_rows(
            matrix, rows(cuts.relaxed.staff), chain.production_matrix(endless, size, columns, levels)
        )
    return least, matrix


def _demand(market: Market, cuts: Cuts, future: Future, matrix: chain.Matrix) -> chain.Matrix:
    """The matrix from y to the next stock. A relaxed ceiling ends wherever it likes, which staffing leaves out."""
    size, levels = future.value.shape
    if not cuts.relaxed.ceiling[0] or levels > 1:
        return matrix
    best = _least_onward(future.value + future.worth * counting(size))
    top = chain.transitions(market.demand.from_top, size - 1, best, size)
    return chain.with_rows(matrix, np.arange(size) == size - 1, top)


def _stage(states: States, stage: int, ahead: Future, demand: chain.Matrix) -> tuple[Future, list[chain.Matrix], Any]:
    """f, the matrices of the policy that attains it, and by stock after production whether demand may spill."""
    market, plant, cuts = states.stage(stage)
    blocks = blocks_of(np.arange(states.levels), len(market.stock))
    parts = [_production(market, own, states.levels, *columns_of((plant, cuts, ahead), own)) for own in blocks]
    value = bellman.period_value(market, plant, np.concatenate([least for least, _ in parts], axis=1))
    matrices = [reduce(add, (matrix for _, matrix in parts)), _demand(market, cuts, ahead, demand)]
    if market.retention is not None:
        matrices.insert(0, chain.hiring_matrix(best_staff(plant.costs, value, 0.0)))
    earlier = Future(states.after_hiring(plant, value), stock.slope_below(market, plant, cuts, ahead), ahead.worth)
    return earlier, matrices, market.demand.spill.repeat(states.levels, axis=1)


class _Cycle(NamedTuple):
    value: np.ndarray  # Tf
    matrix: chain.Matrix  # of the policy that attains it
    spills: np.ndarray  # by state: whether the policy may fall below the grid within the cycle


def _cycle(batch: Batch, states: States, future: Future) -> _Cycle:
    demands, spills = chain.demand_matrices(batch.cases.first_laws, batch.grid.size), 0 * future.value
    factors: list[chain.Blocks] = []
    for period in reversed(range(states.periods)):
        check_time()
        ahead, first = states.expected(future, period), period * states.regimes
        found = [
            _stage(states, stage, Future(*own), demands[stage % len(demands)])
            for stage, own in enumerate(zip(*ahead, strict=True), first)
        ]
        futures, matrices, spilling = zip(*found, strict=True)
        *decided, demand = (chain.Blocks(list(blocks), states.regimes) for blocks in zip(*matrices, strict=True))
        by_chance = [demand, *chain.between_periods(states, period)]
        spills = chain.Product(decided) @ (chain.Product(by_chance) @ spills + np.reshape(spilling, (-1, 1)))
        future, factors = (
            states.gathered(Future(*map(np.array, zip(*futures, strict=True)))),
            decided + by_chance + factors,
        )
    return _Cycle(future.value, chain.composed(factors, states), spills > 0)


def _possible(batch: Batch) -> np.ndarray:
    """The states that some policy can reach. Only without demand, or without spare workers, is that not all."""
    laws, cases, stock = batch.cases.first_laws, batch.cases, batch.grid.stock[:, None]
    most = cases.permanent[0] + cases.contracted[0] + cases.overtime().mean() + laws.most_temps
    can_rise = cases.has_memory or most > laws.summary.least.mean()
    return batch.by_state((laws.mean_demand.any() | (stock >= cases.start)) & (can_rise | (stock <= cases.start)))


def finish(batch: Batch, relaxed: Relaxed, solution: Solution, goal: Goal, place: np.ndarray) -> Solution:
    """Goes on from the solution of one case, which the goal knows by its `place`."""
    cases, (plant, cuts, future) = batch.cases, batch.inputs(relaxed, np.nan_to_num(solution.value, posinf=0, neginf=0))
    if uncapped := future.slope.max() >= UNLIMITED / 2:
        stand_in = STAND_IN_CAP * cases.prices.max(keepdims=True)[0]
        cuts, future = cuts._replace(backlog_price=stand_in), future._replace(slope=0 * future.slope + stand_in)
    states, starts, leak = States(batch.market, plant, cuts), batch.first_states, cases.leak
    each = len(starts) // states.regimes
    value, possible, origin = (
        future.value,
        _possible(batch),
        np.arange(len(starts)) // each * each + starts.argmax() % each,
    )
    narrowest, stalled, foreseen, scale = np.inf, 0, np.inf, cases.cost_per_rate
    least_leak = FIRST_LEAK if cases.staffing else LEAST_LEAK
    for _ in range(MOST_ROUNDS):
        value = value - value[origin]
        after, matrix, spills = _cycle(batch, states, future._replace(value=value))
        reached, change = chain.reached(matrix, starts), after - value
        found = bellman.rate_bounds(states, value, after, batch.start, leak, possible, reached)
        low, high = (
            np.maximum(found.low, 0) * scale,
            (np.inf if uncapped and spills[reached].any() else found.high) * scale,
        )
        width = np.maximum(high - low, np.ptp(states.by_regime(change), axis=1).max() * scale * goal.everywhere)
        rise, fall = (change - foreseen).max(), (foreseen - change).max()
        if width < narrowest / 2:
            narrowest, stalled = width, 0
        elif least_leak > max(leak[0], LEAST_LEAK):
            least_leak /= FURTHER
        elif not max(rise, bellman.rounding(states, after).max()) <= SLIGHT * fall:
            stalled += 1
        goal.record(place, low, high)
        if width <= goal.width(place, low, high) or stalled >= STALLED_ROUNDS:
            break
        move = chain.bias(matrix, max(leak[0], least_leak), change - change[origin], origin)
        value, foreseen = value + move, change - move + (1 - leak[0]) * (matrix @ move)
    return Solution(low, high, found.value, solution.hiring, solution.slow)
