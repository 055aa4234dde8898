"""A first pair of U and V for the local search, from a look over pairs that are far apart.

The optimum is flat. It has a second valley mainly where one kind of worker is not used at all, so the search goes down
from each such place. A fixed cost makes a valley for each size of batch, so all pairs are then looked over.
"""

from contextlib import suppress

import numpy as np

from jaxwf.engine.backend import running_min
from jaxwf.solver.find.growth import batch
from jaxwf.solver.find.harms import Setup
from jaxwf.solver.find.run import Run
from jaxwf.solver.find.search import Strides, best_of, estimate_pairs, firsts, improve
from jaxwf.solver.find.settle import moved_to
from jaxwf.solver.options import Options
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.sizes import TooLarge, check_size
from jaxwf.solver.solution import Solution

STRIDES_IN_DEMAND = 4  # the first stride is about this part of the mean demand
OTHER_VALLEY = 0.1  # a start that costs this share more than the best is given up
ROUGH = 1e-3  # the tolerance of pairs that are far apart
SPARE_DEVIATIONS = 2  # of demand, that the largest pair covers beyond the largest mean
SQUARES = 16  # at most, along each capacity at first: several for each period's demand in a usual batch
KEPT_SQUARES = 32  # at most, so that a cost which is flat over many pairs does not have them all tried
QUARTERS = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])


def _peak(problem: Problem) -> np.ndarray:
    return (problem.demand.mean + SPARE_DEVIATIONS * np.sqrt(problem.demand.variance)).max(0) + 1


def _starting_pairs(problem: Problem, stride: int) -> list[np.ndarray]:
    """Permanent workers for none, half or all of mean demand, or for the peak; contracted ones for none or more."""
    mean = problem.demand.mean.mean(0)
    peak = _peak(problem)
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


def _down_the_valleys(
    problem: Problem, tried: Solution, scenario: np.ndarray, tolerance: float, options: Options, valleys: bool
) -> Solution:
    """From the best of the pairs that were tried and, with `valleys`, from the best with no U and with no V."""
    crew = tried.grid[0].crew
    doublings = int(np.log2(max(problem.demand.mean.mean() / problem.kind.worker / STRIDES_IN_DEMAND / crew, 1)))
    strides = Strides(first=crew << doublings, last=crew)
    best = best_of(problem, tried, scenario)
    # Each start: its places among those tried, and the capacity that stays at 0 on the way down, if any.
    starts: list[tuple[np.ndarray, dict[str, int]]] = [(best, {})]
    if valleys:
        hopeful = tried.cost[best] + OTHER_VALLEY * abs(tried.cost[best])
        permanent, contracted = tried.pair
        valley = [(contracted > 0, {}), (contracted == 0, {"contracted": 0}), (permanent == 0, {"permanent": 0})]
        for among, held in valley:
            other = firsts(scenario, ~among, tried.cost)
            starts.append((other[among[other] & (other != best) & (tried.cost[other] < hopeful)], held))
    places = np.concatenate([start for start, _ in starts])
    descending = Problem.join([problem.take(scenario[start]).changed(held) for start, held in starts if len(start)])
    found = improve(descending, tried.take(places), strides, tolerance, options, ties=False)
    return found.take(best_of(problem, found, scenario[places]))


def _over_all_pairs(problem: Problem, best: Solution, tolerance: float, options: Options) -> Solution:
    """For one scenario: the pairs are divided into squares, and those that may hold a cheaper pair are quartered.

    A square is priced at its corner with the most workers. Fewer workers save at most their wages.
    """
    crew = best.grid[0].crew
    crews_for_a_batch = (_peak(problem) + batch(problem)).item() / problem.kind.worker / crew
    side = crew << max(int(np.ceil(np.log2(crews_for_a_batch / SQUARES))), 0)
    searched = problem.searched[:, 0]
    count = int(np.ceil(crew * crews_for_a_batch / side)) + 1
    places = np.array([(u, v) for u in range(count) for v in range(count) if u + v <= count])
    corners = np.unique(np.where(searched, side * places, best.pair.T), axis=0)
    near = best.take(np.zeros(len(corners), int))
    while len(corners):
        saving = (side - crew) * (problem.wage_rates[:, 0] @ searched)
        alike = np.zeros(len(corners), int)
        near = near._replace(permanent=corners[:, 0], contracted=corners[:, 1])
        cutoff = best.cost + best.error + saving
        tried = estimate_pairs(problem.take(alike), near, ROUGH if side > crew else tolerance, cutoff[alike], options)
        tried = Solution.join(best, tried)
        if side == crew:
            return tried.take(best_of(problem, tried, np.append(0, alike)))
        best = tried.take([(tried.cost + tried.error).argmin()])
        lowest = tried.cost[1:] - tried.error[1:] - saving
        kept = np.argsort(lowest, kind="stable")[:KEPT_SQUARES]
        kept = kept[lowest[kept] <= best.cost + best.error]
        side //= 2
        quarters = np.unique(side * QUARTERS * searched, axis=0)
        corners = (corners[kept, None] - quarters).reshape(-1, 2)
        exists = (corners >= 0).all(1)
        corners = corners[exists]
        near = tried.take(1 + kept.repeat(len(quarters))[exists])
    return best


def _in_true_shape(problem: Problem, best: Solution, tolerance: float) -> Solution:
    """For one scenario: with φ as a table if G has several valleys, as one target may then overprice a rival pair."""
    grid = best.grid[0]
    if grid.tabulated or not np.isfinite(best.cost[0]) or best.start_value is None:
        return best
    table = grid._replace(tabulated=True)
    with suppress(TooLarge):
        check_size(problem, table)
        setup = Setup(problem.staffed(*best.pair), grid)
        cost = Run(setup.model, setup.settings(best.cost, tolerance), best.start_value).decisions.tables.cost
        hump = cost - np.maximum(running_min(cost), running_min(cost, reverse=True))
        if hump.max() * problem.weights.sum() > tolerance * abs(best.cost):
            return moved_to(best, table)
    return best


def explore(problem: Problem, start: Solution, tolerance: float, options: Options, valleys: bool) -> Solution:
    """A good pair for each scenario. Without `valleys`, it is only the bottom of the valley that looks lowest at first.

    Only whole crews are tried: part of one adds variance, which would make a false valley at each whole one.
    """
    pairs = _starting_pairs(problem, start.grid[0].crew)
    scenario = np.tile(np.arange(len(problem)), len(pairs))
    permanent, contracted = np.concatenate(pairs, axis=1)
    tried = start.take(scenario)._replace(permanent=permanent, contracted=contracted)
    tried = estimate_pairs(problem.take(scenario), tried, ROUGH, np.full(len(scenario), np.inf), options)
    found = tried.take(best_of(problem, tried, scenario))
    has_batches = valleys & (batch(problem) > 0)
    for row in np.argwhere(has_batches):
        one = problem.take(row)
        best = _over_all_pairs(one, found.take(row), tolerance, options)
        found = found.put(row, _in_true_shape(one, best, tolerance))
    if has_batches.all():
        return found
    rows = np.flatnonzero(~has_batches)
    places = np.flatnonzero(~has_batches[scenario])
    scenario = np.searchsorted(rows, scenario[places])
    descended = _down_the_valleys(problem.take(rows), tried.take(places), scenario, tolerance, options, valleys)
    return found.put(rows, descended)
