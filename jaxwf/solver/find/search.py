"""The best U and V by a pattern search over whole workers. All scenarios advance together.

The optimum is flat, and has a second valley mainly where one kind of worker is not used at all. So the search starts in
each such place as well.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxwf.engine.plant.capacity import costs_infinitely
from jaxwf.solver.find.growth import batch
from jaxwf.solver.find.iteration import goal_of, iterate, negligible_cost
from jaxwf.solver.find.settle import in_batches
from jaxwf.solver.options import Options
from jaxwf.solver.problem.plants import Plants
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.sizes import TooLarge
from jaxwf.solver.solution import Solution
from jaxwf.solver.status import Status

MOVES = np.array([(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)])
STRIDES_IN_DEMAND = 4  # the first stride is about this part of the mean demand
FINEST = 1e-10  # the tolerance to which pairs that may tie are solved
TIED = 4 * FINEST  # of the cost
MARGINAL = 50 * TIED  # if the last free worker saves less, it was the tolerance that stopped the count
OTHER_VALLEY = 0.1  # a start that costs this share more than the best is given up
LATTICE_POINTS = 16  # along each capacity, with a fixed cost: several for each period's demand in a usual batch
LATTICE_STARTS = 8  # of its cheapest pairs, from which the search goes down
SPARE_DEVIATIONS = 2  # of demand, that the largest starting pair covers beyond the largest mean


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


def _firsts(scenario: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """The place of each scenario's first entry in the order of these keys."""
    order = np.lexsort([*keys[::-1], scenario])
    return order[np.flatnonzero(np.diff(scenario[order], prepend=-1))]


def best_of(problem: Problem, tried: Solution, scenario: np.ndarray) -> np.ndarray:
    """The place of each scenario's best among pairs that were tried. Ties go to the smallest U, then V."""
    least = np.full(len(problem), np.inf)
    np.minimum.at(least, scenario, np.where(tried.ok, tried.cost, np.inf))
    good_enough = least + TIED * abs(least) + negligible_cost(problem)
    return _firsts(scenario, ~(tried.ok & (tried.cost <= good_enough[scenario])), *tried.pair)


def _joined(*parts: Solution) -> Solution:
    return Solution(*map(np.concatenate, zip(*parts, strict=True)))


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
        tried = _joined(best, tried)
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
        chosen = best_of(problem.take(rows), _joined(own, beside), np.append(np.arange(len(rows)), scenario))
        moved = (chosen >= len(rows)) & (_joined(own, beside).cost[chosen] < own.cost)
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


def _starting_pairs(problem: Problem, stride: int) -> list[np.ndarray]:
    """Permanent workers for none, half or all of mean demand, or for the peak; contracted ones for none or more."""
    mean = problem.demand.mean.mean(0)
    peak = (problem.demand.mean + SPARE_DEVIATIONS * np.sqrt(problem.demand.variance)).max(0) + 1
    permanent, contracted = (
        (problem[f"attendance.{kind}"] * problem.output(kind)).mean(0) for kind in ("permanent", "contracted")
    )

    def workers(output: np.ndarray, each: np.ndarray) -> np.ndarray:
        needed = np.divide(output, each, out=np.zeros(len(problem)), where=each > 0)
        return stride * np.ceil(needed / stride).astype(int)

    pairs = []
    for output in 0 * mean, mean / 2, mean, peak:
        staff = np.where(problem.searched[0], workers(output, permanent), problem.permanent)
        lacking = np.maximum(peak - (mean if problem.staffing else staff * permanent), 0)
        for share in 0, 1 / 3, 1:
            pairs.append(
                [staff, np.where(problem.searched[1], workers(share * lacking, contracted), problem.contracted)]
            )
    return list(np.unique(pairs, axis=0))


def _lattice(problem: Problem, crew: int) -> np.ndarray:
    """[pair, U or V, scenario]: evenly spaced pairs, up to those that could make the largest likely batch at once."""
    peak = (problem.demand.mean + SPARE_DEVIATIONS * np.sqrt(problem.demand.variance)).max(0)
    spacing = crew * np.ceil((peak + batch(problem)) / problem.kind.worker / LATTICE_POINTS / crew).astype(int)
    points = np.array([(u, v) for u in range(LATTICE_POINTS + 1) for v in range(LATTICE_POINTS + 1 - u)])
    pairs = np.where(problem.searched, points[..., None] * spacing, [problem.permanent, problem.contracted])
    return np.unique(pairs, axis=0)


def _valleys_of_lots(problem: Problem, start: Solution, tolerance: float, options: Options) -> Solution:
    """The best pair near any of the lattice's cheapest. A fixed cost makes a valley for each size of batch."""
    count = len(problem)
    crew = start.grid[0].crew
    pairs = _lattice(problem, crew)
    scenario = np.tile(np.arange(count), len(pairs))
    permanent, contracted = np.concatenate(pairs, axis=1)
    tried = start.take(scenario)._replace(permanent=permanent, contracted=contracted)
    tried = estimate_pairs(problem.take(scenario), tried, OTHER_VALLEY / 100, start.cost[scenario], options)
    costs = tried.cost.reshape(len(pairs), count)
    cheapest = (count * np.argsort(costs, axis=0, kind="stable")[:LATTICE_STARTS] + np.arange(count)).ravel()
    spacing = int(np.diff(np.unique(pairs[..., 0])).max(initial=crew))
    strides = Strides(first=max(spacing // 2, crew), last=crew)
    found = improve(problem.take(scenario[cheapest]), tried.take(cheapest), strides, tolerance, options, ties=False)
    found = _joined(start, found)
    return found.take(best_of(problem, found, np.append(np.arange(count), scenario[cheapest])))


def explore(problem: Problem, start: Solution, tolerance: float, options: Options, valleys: bool) -> Solution:
    """From the best of some pairs that are far apart and, with `valleys`, from the best with no U and with no V.

    Only whole crews are tried: part of one adds variance, which would make a false valley at each whole one.
    """
    count = len(problem)
    crew = start.grid[0].crew
    doublings = int(np.log2(max(problem.demand.mean.mean() / problem.kind.worker / STRIDES_IN_DEMAND / crew, 1)))
    strides = Strides(first=crew << doublings, last=crew)
    pairs = _starting_pairs(problem, crew)
    scenario = np.tile(np.arange(count), len(pairs))
    permanent, contracted = np.concatenate(pairs, axis=1)
    tried = start.take(scenario)._replace(permanent=permanent, contracted=contracted)
    tried = estimate_pairs(problem.take(scenario), tried, OTHER_VALLEY / 100, np.full(len(scenario), np.inf), options)
    best = best_of(problem, tried, scenario)
    # Each start: its places among those tried, and the capacity that stays at 0 on the way down, if any.
    starts: list[tuple[np.ndarray, dict[str, int]]] = [(best, {})]
    if valleys:
        hopeful = tried.cost[best] + OTHER_VALLEY * abs(tried.cost[best])
        valley = [(contracted > 0, {}), (contracted == 0, {"contracted": 0}), (permanent == 0, {"permanent": 0})]
        for among, held in valley:
            other = _firsts(scenario, ~among, tried.cost)
            starts.append((other[among[other] & (other != best) & (tried.cost[other] < hopeful)], held))
    places = np.concatenate([own for own, _ in starts])
    descending = Problem.join([problem.take(scenario[own]).changed(held) for own, held in starts if len(own)])
    found = improve(descending, tried.take(places), strides, tolerance, options, ties=False)
    found = found.take(best_of(problem, found, scenario[places]))
    if valleys and (rows := np.flatnonzero(batch(problem) > 0)).size:
        return found.put(rows, _valleys_of_lots(problem.take(rows), found.take(rows), tolerance, options))
    return found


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
