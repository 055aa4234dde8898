"""The best U and V by branch and bound. It gives what exhaustive search gives, and assumes no convexity.

Write cost(U, V) = wages(U, V) + O(U, V), where the wages c_p U + c_r V are paid whatever happens. A plant can copy
the policy of a weaker one, so every solved pair gives lower bounds on O for other pairs:

    O(U, V) ≥ O(U + 1, V)                  one more permanent worker may stay idle
    O(U, V) ≥ O(U + 1, V − 1)              or stand in for a contracted one, if at least as reliable
    O(U, V) ≥ O(U, V + 1) − c_u            one more contracted worker costs at most a call per period
    O(U, V) ≥ floor(U)                     the plant with endless reliable workers at the lower of c_u and c_tw

The search ends when every pair is solved or bounded above the best. Wages grow without end, so no range is chosen.
Each case's search is a generator that asks for pairs; the searches of a batch advance together and share its chunks.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxwf.engine.arrays import Costs as CostNames
from jaxwf.solver.cases import OPEN, Cases, Problem
from jaxwf.solver.evaluate import Aim, Costs, evaluate
from jaxwf.solver.options import TIGHTEST_TOLERANCE, Options
from jaxwf.solver.status import Status

ENDLESS = 10**8
ROUGH = 2e-4  # the tolerance that is enough to rule most pairs out
MOST_PAIRS = 4_000_000


class Best(NamedTuple):
    """One search's answer, or a batch's as columns."""

    permanent: Any
    contracted: Any
    cost: Any
    bound: Any
    status: Any


class Question(NamedTuple):
    cases: Cases
    tolerance: float
    cutoff: float = math.inf


Search = Generator[Question, Costs, Best]


def _failed(status: int) -> Best:
    return Best(OPEN, OPEN, math.nan, math.nan, status)


def _relaxed(case: Cases, permanent: np.ndarray) -> Cases:
    """The plants whose cost is floor(U)."""
    costs, place = case.costs.copy(), CostNames._fields.index
    costs[:, place("utilization")] = np.minimum(case.cost("utilization"), case.cost("temporary"))
    costs[:, [place("permanent"), place("reservation"), place("request")]] = 0
    plant = replace(case, costs=costs, attendance=np.ones_like(case.attendance))
    return plant[np.zeros(len(permanent), int)].staffed(permanent, np.full(len(permanent), ENDLESS))


def _from_above(values: np.ndarray, axis: int) -> np.ndarray:
    return np.flip(np.maximum.accumulate(np.flip(values, axis), axis), axis)


@dataclass
class _Box:
    """What is known about the pairs (U, V) = first + index."""

    case: Cases
    first: np.ndarray
    operating: np.ndarray  # a lower bound on O
    cost: np.ndarray  # NaN until solved
    bound: np.ndarray
    tolerance: np.ndarray  # the tightest that was tried
    status: np.ndarray

    def __post_init__(self) -> None:
        case = self.case
        self.prices = np.array([(case.weights * case.cost(name)).sum() for name in ("permanent", "reservation")])
        self.call = (case.weights * case.cost("utilization") * case.attendance[:, 1]).sum()
        self.swappable = (case.attendance[0, 0] >= case.attendance[0, 1]).all()

    def resize(self, shape: np.ndarray) -> None:
        extra = [(0, max(int(new) - old, 0)) for new, old in zip(shape, self.cost.shape, strict=True)]
        for name, fill in ("operating", 0), ("cost", np.nan), ("bound", np.nan), ("tolerance", np.inf), ("status", 0):
            setattr(self, name, np.pad(getattr(self, name), extra, constant_values=fill))

    @property
    def wages(self) -> np.ndarray:
        u, v = np.ogrid[: len(self.cost), : self.cost.shape[1]]
        return self.prices[0] * (self.first[0] + u) + self.prices[1] * (self.first[1] + v)

    @property
    def ceiling(self) -> float:
        """The best cost is at most this."""
        return float(np.fmin.reduce(self.cost + self.bound, axis=None, initial=np.inf))

    def lower(self) -> np.ndarray:
        """A lower bound on every pair's cost."""
        calls = self.call * np.arange(self.cost.shape[1])
        known = _from_above(_from_above(self.operating, 0) - calls, 1) + calls
        if self.swappable and min(known.shape) > 1:
            for u in range(len(known) - 2, -1, -1):
                np.maximum(known[u, 1:], known[u + 1, :-1], out=known[u, 1:])
        self.operating = known
        return self.wages + known * (1 - 1e-13)

    def ask(self, pairs: np.ndarray, tolerance: float, glance: bool = False) -> Generator[Question, Costs, None]:
        """Solves these pairs. A glance takes what the first grid gives, and leaves the rest for later."""
        cases = self.case[np.zeros(len(pairs), int)].staffed(*(self.first + pairs).T)
        costs, at = (yield Question(cases, tolerance, -math.inf if glance else self.ceiling)), tuple(pairs.T)
        self.operating[at] = np.maximum(self.operating[at], costs.lower - self.wages[at])
        self.tolerance[at] = np.where(glance & (costs.status == Status.BEATEN), np.inf, tolerance)
        better = (costs.status == Status.OK) | np.isnan(self.cost[at])
        at = tuple(pairs[better].T)
        self.cost[at] = np.where(costs.status == Status.OK, costs.cost, np.nan)[better]
        self.bound[at], self.status[at] = costs.bound[better], costs.status[better]


def _spread(wanted: np.ndarray, lower: np.ndarray, count: int) -> np.ndarray:
    """About `count` of the wanted pairs: the top corner of each tile, since bounds travel down from there."""
    pairs = np.argwhere(wanted)
    if len(pairs) <= count:
        return pairs
    pairs = pairs[np.argsort(-pairs.sum(1), kind="stable")]
    side = 2
    while True:
        tiles = (pairs.max(0) - pairs) // side
        picked = pairs[np.unique(tiles[:, 0] * wanted.shape[1] + tiles[:, 1], return_index=True)[1]]
        if len(picked) <= count:
            return picked
        side = max(side + 1, int(side * (len(picked) / count) ** 0.4))


def _search(problem: Problem, case: Cases, options: Options, width: int) -> Search:
    given = np.array([case.permanent[0], case.contracted[0]])
    left_open, rough = given == OPEN, max(options.tolerance, ROUGH)
    blank = np.zeros((0, 0))
    box = _Box(case, np.maximum(given, 0), blank, blank, blank, blank, blank.astype(np.int8))
    # A first look, at up to a quarter more than the busiest period needs.
    turnout = case.attendance[0].mean(1)
    reach = np.where(left_open, np.ceil(1.25 * problem.mean_demand.max() / np.maximum(turnout, 0.1)) + 2, 1)
    box.resize(reach)
    steps = [np.unique(np.linspace(0, size - 1, 4).round().astype(int)) for size in reach]
    yield from box.ask(np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 2), rough, glance=True)

    floors = np.unique(np.linspace(0, reach[0] - 1, 12).round().astype(int))
    floor = (yield Question(_relaxed(case, np.append(box.first[0] + floors, ENDLESS)), rough, -math.inf)).lower
    free = left_open & (box.prices == 0)
    useless = left_open & (turnout == 0)  # workers who never come

    for tolerance in sorted({rough, options.tolerance, TIGHTEST_TOLERANCE[options.precision] * 10}, reverse=True):
        tie_break = tolerance < options.tolerance
        while True:
            # Past these sizes wages alone exceed the best cost. Free workers have no such size: see `_saturated`.
            spare = box.ceiling - box.wages[0, 0] - floor[-1 if left_open[0] else 0]
            paid = np.floor(max(spare, 0) / np.where(box.prices > 0, box.prices, 1)) + 1
            held = np.array(box.cost.shape)
            unsure = np.where(free, ~(yield from _saturated(box, free & ~useless, tolerance)), paid > held)
            unsure &= left_open & ~useless
            if math.isinf(spare) and box.tolerance[-1, -1] > tolerance:
                yield from box.ask(held[None] - 1, tolerance)
                continue
            if unsure.any():
                size = np.where(unsure, np.where(free | math.isinf(spare), 2 * held, np.minimum(paid, 8 * held)), held)
                if size.prod() > MOST_PAIRS or (math.isinf(spare) and size.max() > 64 * reach.max()):
                    return _failed(box.status.max() if math.isinf(spare) else Status.TOO_LARGE)
                box.resize(size)
            by_permanent = np.zeros(len(box.cost))
            by_permanent[floors] = floor[:-1]
            box.operating = np.maximum(box.operating, np.maximum(by_permanent, floor[-1])[:, None])
            lower = box.lower()
            rivals = (lower <= box.ceiling) & np.isfinite(lower)
            if tie_break and rivals.sum() == 1 and not unsure.any():
                break
            wanted = rivals & (box.tolerance > tolerance) & ~_dominated(box, lower, tolerance)
            if wanted.any():
                yield from box.ask(_spread(wanted, lower, width), tolerance)
            elif not unsure.any():
                break
        if math.isinf(box.ceiling):
            return _failed(box.status.max())
    return _verdict(box, free, options)


def _dominated(box: _Box, lower: np.ndarray, tolerance: float) -> np.ndarray:
    """The pairs that can at best tie with a smaller one that is solved."""
    sure = np.where(box.tolerance <= tolerance, np.nan_to_num(box.cost + box.bound, nan=np.inf), np.inf).ravel()
    earlier = np.append(np.inf, np.minimum.accumulate(sure)[:-1]).reshape(lower.shape)
    return lower >= earlier * (1 - 4 * tolerance) if tolerance < 1e-9 else lower >= earlier


def _saturated(box: _Box, free: np.ndarray, tolerance: float) -> Generator[Question, Costs, np.ndarray]:
    """For each kind of free worker: whether the box holds so many that half of them change nothing."""
    answer = ~free
    for axis in np.flatnonzero(free):
        shape = np.array(box.cost.shape)
        pairs = np.tile(np.where(free, shape - 1, 0), (2, 1))
        pairs[1, axis] //= 2
        at = tuple(pairs.T)
        if (box.tolerance[at] > tolerance).any():
            yield from box.ask(pairs, tolerance)
        known = np.where(np.isnan(box.cost[at]), box.operating[at], box.cost[at])
        beaten = np.isnan(box.cost[at]).all() and np.isfinite(known).all() and known[0] >= 0.99 * known[1]
        answer[axis] = beaten or (np.isfinite(known).all() and abs(known[0] - known[1]) <= 4 * tolerance * known[0])
    return answer


def _verdict(box: _Box, free: np.ndarray, options: Options) -> Best:
    slack = 4 * TIGHTEST_TOLERANCE[options.precision] * box.ceiling
    rivals = box.lower() <= box.ceiling + slack
    unsolved = rivals & (box.status != Status.OK) & (box.status != Status.BEATEN)
    if unsolved.any():
        return _failed(box.status[unsolved].max())
    tied = rivals & (box.cost - box.bound <= box.ceiling + slack) & (box.tolerance <= options.tolerance)
    best = np.argwhere(tied)[0]
    cost = float(box.cost[tuple(best)])
    for axis, status in enumerate([Status.FREE_PERMANENT, Status.FREE_CONTRACTED]):
        # If the last free worker saves next to nothing, it was the tolerance that stopped the count.
        fewer = tuple(best - np.eye(2, dtype=int)[axis])
        if free[axis] and best[axis] and box.operating[fewer] + box.wages[fewer] < cost + 500 * slack:
            return _failed(status)
    permanent, contracted = map(int, box.first + best)
    return Best(permanent, contracted, cost, float(box.bound[tuple(best)]), Status.OK)


def optimise(problem: Problem, cases: Cases, options: Options) -> Best:
    """Each case at its best capacities where they are `OPEN`, as columns."""
    answers = np.zeros((len(cases), len(Best._fields)))
    fixed = cases.left_open == 0
    if fixed.any():
        costs = evaluate(problem, cases[fixed], options)
        columns = cases.permanent[fixed], cases.contracted[fixed], costs.cost, costs.bound, costs.status
        answers[fixed] = np.stack(columns, axis=1)
    # Few pairs a round waste the least work, but a lone search must fill the chunks by itself.
    width = 64 if (~fixed).sum() < 4 else 16
    searches = {row: _search(problem, cases[[row]], options, width) for row in np.flatnonzero(~fixed)}
    questions = {row: next(search) for row, search in searches.items()}
    while questions:
        tolerance = max(question.tolerance for question in questions.values())
        asked = {row: question for row, question in questions.items() if question.tolerance == tolerance}
        counts = [len(question.cases) for question in asked.values()]
        cutoff = np.repeat([question.cutoff for question in asked.values()], counts)
        costs = evaluate(problem, Cases.join([q.cases for q in asked.values()]), options, Aim(tolerance, cutoff))
        for row, end, count in zip(asked, np.cumsum(counts), counts, strict=True):
            part = slice(end - count, end)
            try:
                reply = Costs(costs.cost[part], costs.bound[part], costs.lower[part], costs.status[part])
                questions[row] = searches[row].send(reply)
            except StopIteration as stop:
                answers[row] = stop.value
                del questions[row]
    permanent, contracted, cost, bound, status = answers.T
    return Best(permanent.astype(int), contracted.astype(int), cost, bound, status.astype(np.int8))
