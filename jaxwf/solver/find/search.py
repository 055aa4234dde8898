"""The best U and V near a pair, by a pattern search over whole workers. All scenarios advance together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxwf.engine.plant.capacity import costs_infinitely
from jaxwf.solver.find.iteration import goal_of, iterate, negligible_cost
from jaxwf.solver.find.settle import in_batches
from jaxwf.solver.options import Options
from jaxwf.solver.problem.plants import Plants
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.sizes import TooLarge
from jaxwf.solver.solution import Solution
from jaxwf.solver.status import Status

MOVES = np.array([(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)])
FINEST = 1e-10  # the tolerance to which pairs that may tie are solved
TIED = 4 * FINEST  # of the cost
MARGINAL = 50 * TIED  # if the last free worker saves less, it was the tolerance that stopped the count


class Strides(NamedTuple):
    """In workers. The first is halved until it is the last."""

    first: int = 1
    last: int = 1


def estimate_pairs(
    problem: Problem, start: Solution, tolerance: float, cutoff: np.ndarray, options: Options
) -> Solution:
    """Each scenario at its solution's pair and on its grid. `error` is half the bracket."""
    problem = problem.staffed(*start.pair)
    plants = Plants.of(problem)
    extra = plants.extra_wages(problem)
    cutoff = plants.most(cutoff - extra)
    infinite = costs_infinitely(plants.problem)
    found = start.take(plants.first)._replace(cost=np.full(len(infinite), np.inf), error=np.zeros(len(infinite)))
    for rows, grid in in_batches(problem, found, ~infinite):
        own = plants.problem.take(rows)
        part = found.take(rows)
        try:
            estimate = iterate(own, grid, part.start_value, goal_of(own, tolerance, cutoff[rows]), options)
        except TooLarge:
            continue
        error = (estimate.high - estimate.low)[0] / 2
        found = found.put(rows, part.solved_on(grid, estimate.value)._replace(cost=estimate.cost, error=error))
    found = found.take(plants.plant)
    return start._replace(cost=found.cost + extra, error=found.error, grid=found.grid, value=found.value)


def firsts(scenario: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """The place of each scenario's first entry in the order of these keys."""
    order = np.lexsort([*keys[::-1], scenario])
    return order[np.flatnonzero(np.diff(scenario[order], prepend=-1))]


def best_of(problem: Problem, tried: Solution, scenario: np.ndarray) -> np.ndarray:
    """The place of each scenario's best among pairs that were tried. Ties go to the smallest U, then V."""
    least = np.full(len(problem), np.inf)
    np.minimum.at(least, scenario, np.where(tried.ok, tried.cost, np.inf))
    good_enough = least + TIED * abs(least) + negligible_cost(problem)
    return firsts(scenario, ~(tried.ok & (tried.cost <= good_enough[scenario])), *tried.pair)


def _descend(
    problem: Problem, best: Solution, strides: Strides, tolerance: float, options: Options
) -> tuple[Solution, np.ndarray]:
    """From pairs whose cost is known. Also gives how much dearer each one's nearest rival is, at the least."""
    count = len(problem)
    moves = MOVES[(problem.searched.any(1) | (MOVES == 0)).all(1)]
    stride = np.full(count, max(strides.first // strides.last, 1))
    rival = np.full(count, np.inf)

    def numbers(scenario: np.ndarray, pair: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index((scenario, *np.maximum(pair, 0)), (count, 2**25, 2**25), mode="clip")

    seen = numbers(np.arange(count), best.pair)
    while stride.any():
        scenario = np.flatnonzero(stride).repeat(len(moves))
        step = (
            np.tile(moves.T, np.count_nonzero(stride)) * strides.last * stride[scenario] * problem.searched[:, scenario]
        )
        pair = np.where(step != 0, np.maximum(best.pair[:, scenario] + step, 0), best.pair[:, scenario])
        new, places = np.unique(numbers(scenario, pair), return_index=True)
        places = places[~np.isin(new, seen)]
        seen = np.union1d(seen, new)
        scenario = scenario[places]
        tried = best.take(scenario)._replace(permanent=pair[0, places], contracted=pair[1, places])
        if len(scenario):
            tried = estimate_pairs(
                problem.take(scenario), tried, tolerance, (best.cost + best.error)[scenario], options
            )
        tried = Solution.join(best, tried)
        scenario = np.append(np.arange(count), scenario)
        chosen = best_of(problem, tried, scenario)
        beaten = np.setdiff1d(np.arange(len(scenario)), chosen)
        np.minimum.at(rival, scenario[beaten], (tried.cost - tried.error)[beaten])
        best = tried.take(chosen)
        stride = np.where(chosen < count, stride // 2, stride)
    return best, rival - np.where(np.isfinite(best.cost), best.cost + best.error, 0)


def improve(
    problem: Problem, start: Solution, strides: Strides, tolerance: float, options: Options, ties: bool
) -> Solution:
    """The nearest pair that no neighbour beats. With `ties`, those that the tolerance cannot tell apart are settled."""
    unknown = np.full(len(problem), np.inf)
    best = estimate_pairs(problem, start, tolerance, unknown, options)
    best, margin = _descend(problem, best, strides, tolerance, options)
    close = np.flatnonzero(ties & np.isfinite(best.cost) & (margin <= MARGINAL * abs(best.cost)))
    if not len(close):
        return best
    return best.put(close, settle_ties(problem.take(close), best.take(close), np.arange(len(close)), options))


def settle_ties(problem: Problem, tried: Solution, scenario: np.ndarray, options: Options) -> Solution:
    """The best pair near the best of those that were tried for each scenario, with all of them solved very closely."""
    options = options.in_float64()
    tried = estimate_pairs(problem.take(scenario), tried, FINEST, np.full(len(scenario), np.inf), options)
    best = _descend(problem, tried.take(best_of(problem, tried, scenario)), Strides(), FINEST, options)[0]
    return best.failed(_wants_more_without_end(problem, best, options))


def along_ridge(problem: Problem, best: Solution, tolerance: float, options: Options) -> Solution:
    """Tries the best V for one permanent worker more and one fewer. That may be several contracted workers away."""
    rows = np.flatnonzero(problem.searched.all(0) & best.ok)
    while len(rows):
        own = best.take(rows)
        scenario = np.tile(np.arange(len(rows)), 2)
        permanent = np.append(np.maximum(own.permanent - 1, 0), own.permanent + 1)
        held = problem.take(rows[scenario]).changed({"permanent": permanent})
        beside = improve(held, own.take(scenario)._replace(permanent=permanent), Strides(), tolerance, options, False)
        beside = beside._replace(cost=beside.cost + beside.error + own.error[scenario])
        chosen = best_of(problem.take(rows), Solution.join(own, beside), np.append(np.arange(len(rows)), scenario))
        moved = (chosen >= len(rows)) & (Solution.join(own, beside).cost[chosen] < own.cost)
        rows = rows[moved]
        best = best.put(rows, beside.take(chosen[moved] - len(moved)))
    return best


def _wants_more_without_end(problem: Problem, best: Solution, options: Options) -> np.ndarray:
    """The status of the scenarios that take free workers until the gain is too small to tell."""
    status = np.zeros(len(problem), int)
    for axis, (name, free) in enumerate([("permanent", Status.FREE_PERMANENT), ("contracted", Status.FREE_CONTRACTED)]):
        rows = np.flatnonzero(problem.searched[axis] & (problem.wage_rates[axis] == 0) & (best.pair[axis] > 0))
        if len(rows):
            fewer = best.take(rows)._replace(**{name: best.pair[axis, rows] - 1})
            fewer = estimate_pairs(problem.take(rows), fewer, FINEST, np.full(len(rows), np.inf), options)
            status[rows[fewer.cost - best.cost[rows] < MARGINAL * abs(best.cost[rows])]] = free
    return status


def best_pairs(
    problem: Problem, start: Solution, nearby: Callable[[Problem, Solution], Solution], confirm: Callable
) -> Solution:
    """Searches `nearby`, and has the pair confirmed on a grid that is wide enough. If that grew, it searches again."""
    solution = start
    rows = np.flatnonzero(start.ok)
    confirmed = None
    while len(rows):
        own = problem.take(rows)
        found = nearby(own, solution.take(rows))
        if confirmed is not None:
            moved = (found.pair != confirmed.pair).any(0) | ~found.ok
            rows, own, found = rows[moved], own.take(moved), found.take(moved)
        if len(rows):
            confirmed = confirm(own, found)
            solution = solution.put(rows, confirmed)
            grew = confirmed.ok & (confirmed.grid != found.grid)
            rows, confirmed = rows[grew], confirmed.take(grew)
    return solution
