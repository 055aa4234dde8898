"""The best U and V by branch and bound. It gives what exhaustive search gives, and assumes no convexity.

Each round solves some of the *rivals*: the pairs whose lower bound is not above the best upper bound. `box.py` carries
the new bounds to other pairs, and to all beyond its range. The search ends when only the best pair is left. All
scenarios advance together, and those that differ only in wages share their solves, and those that differ in other
prices start from their neighbours' bounds (`anchors.py`).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxwf.runtime.watch import report
from jaxwf.solver.anchors import choose_anchors
from jaxwf.solver.box import RELAXING, SCREENING, Box
from jaxwf.solver.cases import OPEN, Cases
from jaxwf.solver.evaluate import Bounds, evaluate, without_answer
from jaxwf.solver.options import TIGHTEST_TOLERANCE, Options
from jaxwf.solver.starting_staff import best_starting_staff
from jaxwf.solver.status import Status

PROMISING = 2e-3  # a pair whose lower bound is this share below the best cost is solved at once, to lower that
FAR_BELOW = 0.02  # the box grows without a closer look if the bound on what is outside is this share below
TIE_BREAK, TIED = 10, 40  # times the tightest tolerance: near-ties are solved to the first, and within the second tie
MARGINAL = 50  # times a tie: if the last free worker saves less, it was the tolerance that stopped the count
# To solve in one round, for each plant and in all: few waste the least work, but a launch has a fixed cost.
PAIRS_EACH, PAIRS_IN_ALL = (12, 48), 1536
PAIRS_WITH_STAFFING = 4  # each is a batch in itself
MOST_CELLS = 2e7  # pairs in the box, times scenarios
MOST_FAILURES = 6  # pairs without an answer, before a scenario that has none so far is given up


class Best(NamedTuple):
    """Each scenario's answer, as columns."""

    permanent: np.ndarray
    contracted: np.ndarray
    cost: np.ndarray
    bound: np.ndarray
    status: np.ndarray


def _thinned(wanted: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of each plant's wanted cells: the top corner of each tile, as bounds travel down from there."""
    plant, u, v = np.nonzero(wanted)
    top = np.zeros((2, len(wanted)), int)
    np.maximum.at(top[0], plant, u)
    np.maximum.at(top[1], plant, v)
    side = np.ones(len(wanted), int)
    while True:
        tile = np.ravel_multi_index((plant, *(top[:, plant] - [u, v]) // side[plant]), wanted.shape)
        tiles = np.bincount(np.unique(tile) // wanted[0].size, minlength=len(wanted))
        if tiles.max() <= count:
            break
        side = np.where(tiles > count, np.maximum(side + 1, side * np.sqrt(tiles / count)).astype(int), side)
    order = np.argsort(-(u + v), kind="stable")
    picked, chosen = order[np.unique(tile[order], return_index=True)[1]], np.zeros_like(wanted)
    chosen[plant[picked], u[picked], v[picked]] = True
    return chosen


def _least(table: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Marks each scenario's least entry among those cells."""
    flat = np.where(among, table, np.inf).reshape(len(table), -1)
    return (np.arange(flat.shape[1]) == flat.argmin(1)[:, None]).reshape(table.shape) & among


def _plants(cases: Cases) -> tuple[Cases, np.ndarray]:
    """The scenarios that differ in more than wages, and which of those each is.

    A plant gets the least of its scenarios' wages, at which a relative tolerance is strictest if no cost is negative.
    """
    rest = np.where(cases.least_cost < 0, cases.prices, cases.without_wages().prices).reshape(-1, len(cases))
    keys = np.vstack([cases.all_but_prices, rest])
    _, firsts, plant = np.unique(keys.T, axis=0, return_index=True, return_inverse=True)
    wages = np.full((len(firsts), cases.first_laws.stages, 2), np.inf)
    np.minimum.at(wages, plant.ravel(), np.transpose([cases.costs.permanent, cases.costs.reservation]))
    return cases[firsts].priced(permanent=wages.T[0], reservation=wages.T[1]), plant.ravel()


def _raised(cost: np.ndarray, share: float) -> np.ndarray:
    """By a share of its size."""
    return cost * (1 + share * np.sign(cost))


class _Search:
    """For scenarios that leave the same capacities open. Its tables have the axes [scenario, U, V]."""

    def __init__(self, cases: Cases, options: Options) -> None:
        plants, self.plant = _plants(cases)
        self.box = Box(plants, cases.searched[:, 0])
        self.cases, self.options = cases, replace(options, solves=options.solves * len(plants) / len(cases))
        self.rates, finest = cases.wage_rates, TIGHTEST_TOLERANCE[options.precision]
        self.stages = RELAXING, SCREENING, options.tolerance, min(TIE_BREAK * finest, options.tolerance)
        self.tie, self.failure = TIED * finest, np.zeros(len(cases), np.int8)
        self.survey()

    def start_from_anchors(self) -> None:
        """Searches a few of the plants first, if the others can gain from that."""
        anchors, shares = choose_anchors(self.box.plants)
        if len(anchors):
            scenarios = np.flatnonzero(np.isin(self.plant, anchors))
            solves = self.options.solves * len(scenarios) / len(anchors)
            first = _Search(self.cases[scenarios], replace(self.options, solves=solves))
            first.run()
            place = np.zeros(len(self.box.plants), int)
            place[self.plant[scenarios]] = first.plant
            self.box.start_from(first.box, shares._replace(anchor=place[anchors][shares.anchor]))
            self.survey()

    def run(self) -> Best:
        step: tuple[np.ndarray, float] | None = self.first_pairs(), self.options.tolerance
        while step or self.outgrown().any():
            if step:
                cutoff = self.for_plants(_raised(self.best, self.tie) - self.wages)
                self.box.solve(step[0], cutoff, step[1], self.options)
            else:
                self.grow()
            self.give_up_where_nothing_answers()
            self.survey()
            step = (self.promising() if step and step[1] >= SCREENING else None) or self.next_rivals()
        return self.verdict()

    def first_pairs(self) -> np.ndarray:
        """For an upper bound to start from: the pair with the least lower bound if there are any, or else a guess."""
        bounded = (self.box.lower > 0).any((1, 2), keepdims=True)
        return np.where(
            bounded,
            self.for_plants(_least(self.lower, ~self.box.outer)),
            self.box.guessed_pairs(self.options.likely_pair),
        )

    def survey(self) -> None:
        """Brings the scenarios' bounds up to date with the box, and finds the rivals."""
        box, (u, v) = self.box, np.ogrid[: self.box.shape[0], : self.box.shape[1]]
        rates, first = self.rates[:, :, None, None], box.first[:, self.plant, None, None]
        self.wages, self.stage = rates[0] * (first[0] + u) + rates[1] * (first[1] + v), box.stage[self.plant]
        self.lower = self.wages + np.maximum(box.lower, box.crude)[self.plant]
        self.upper = self.wages + np.where(box.outer, np.inf, box.upper)[self.plant]
        self.best = self.upper.min((1, 2), keepdims=True)
        # Ties go to the pair that comes first, so a later cell must be able to do better than tie.
        later = np.arange(u.size * v.size) > self.upper.reshape(len(self.best), -1).argmin(1)[:, None]
        beats, ties = self.lower < _raised(self.best, -self.tie), self.lower <= _raised(self.best, self.tie / 10)
        self.rivals = (beats | (ties & ~later.reshape(ties.shape) & ~box.outer)) & box.solvable
        self.rivals[self.failure > 0] = False

    def for_plants(self, table: np.ndarray) -> np.ndarray:
        """The largest entry among each plant's scenarios."""
        order = np.argsort(self.plant, kind="stable")
        if len(self.box.plants) in (1, len(order)):  # `reduceat` is slow
            return table[order] if len(self.box.plants) > 1 else table.max(0, keepdims=True)
        return np.maximum.reduceat(table[order], np.flatnonzero(np.diff(self.plant[order], prepend=-1)))

    def promising(self) -> tuple[np.ndarray, float] | None:
        """Each scenario's pair with the least lower bound of its own, if that is well below the best cost."""
        bounded = self.rivals & np.isin(self.stage, (RELAXING, SCREENING)) & ~self.box.outer
        cells = _least(self.lower, bounded) & (self.lower < _raised(self.best, -PROMISING))
        return (self.for_plants(cells), self.options.tolerance) if cells.any() else None

    def next_rivals(self) -> tuple[np.ndarray, float] | None:
        """Some rivals at the earliest stage that any is still to pass. None if there are none, or the box must grow."""
        for stage in self.stages:
            wanted = self.rivals & (self.stage > stage)
            if stage < self.options.tolerance:  # a tie is broken only if there is one
                wanted &= self.rivals.sum((1, 2), keepdims=True) > 1
            if stage < SCREENING and self.outgrown().any():
                return None
            if wanted.any():
                cells, scenarios = self.for_plants(wanted), len(self.plant) / len(self.box.plants)
                pairs = np.clip(PAIRS_IN_ALL / cells.any((1, 2)).sum(), *PAIRS_EACH) * np.cbrt(scenarios)
                pairs = PAIRS_WITH_STAFFING if self.cases.staffing else pairs
                return _thinned(cells, int(pairs)), stage
        return None

    def outgrown(self) -> np.ndarray:
        """[U or V, scenario]: whether pairs beyond the box may be best, and a tighter bound would not say otherwise."""
        box, paid = self.box, self.rates.min(0)[:, None, None] > 0
        surely_below = self.wages + box.upper[self.plant] < _raised(self.best, -self.tie)
        far_below = (
            paid & (self.stage == SCREENING) & (self.lower < _raised(self.best, -FAR_BELOW)) & np.isfinite(self.best)
        )
        beyond = self.rivals & (surely_below | far_below | (self.stage <= self.stages[-1]))
        return np.array([(beyond & side).any((1, 2)) for side in (box.last_row, box.last_column)])

    def grow(self) -> None:
        outgrown = self.outgrown()
        shape = self.box.shape * (1 + outgrown.any(1))
        if len(self.plant) * shape.prod() <= MOST_CELLS:
            self.box.grow(shape)
        else:
            self.failure[outgrown.any(0)] = Status.TOO_LARGE

    def give_up_where_nothing_answers(self) -> None:
        if np.isfinite(self.best).all():
            return
        status = np.where(self.box.outer, 0, self.box.status[self.plant])
        failed = ~np.isin(status, [Status.OK, Status.RULED_OUT, Status.INFINITE])
        lost = np.isinf(self.best[:, 0, 0]) & (failed.sum((1, 2)) >= MOST_FAILURES) & (self.failure == 0)
        self.failure[lost] = (status * failed).max((1, 2))[lost]

    def verdict(self) -> Best:
        box, count, status = self.box, len(self.plant), self.box.status[self.plant]
        answered = (status == Status.OK) & (self.stage <= self.options.tolerance) & ~box.outer
        cause = np.where(np.isin(status, [Status.OK, Status.RULED_OUT]), Status.IMPRECISE, status)
        failure = np.where(self.failure > 0, self.failure, (cause * (self.rivals & ~answered)).max((1, 2)))
        failure[(failure == 0) & np.isinf(self.best[:, 0, 0])] = Status.INFINITE
        tied = answered & (self.lower <= _raised(self.best, self.tie))
        at = np.arange(count), *np.unravel_index(tied.reshape(count, -1).argmax(1), box.shape)
        # The true optimum may belong to a pair that ties with this one, so the bound covers the least of them all.
        lower, upper = self.lower.min((1, 2)), self.upper[at]
        for axis, free in enumerate([Status.FREE_PERMANENT, Status.FREE_CONTRACTED]):
            fewer = self.lower[at[0], at[1] - (axis == 0), at[2] - (axis == 1)]
            marginal = (self.rates[axis] == 0) & (at[axis + 1] > 0) & (fewer < _raised(upper, MARGINAL * self.tie))
            failure[(failure == 0) & marginal] = free
        permanent, contracted = np.where(failure > 0, OPEN, box.first[:, self.plant] + at[1:])
        lower, upper = np.where(failure > 0, np.nan, [lower, upper])
        return Best(permanent, contracted, (lower + upper) / 2, abs(upper - lower) / 2, failure)

    def findings(self) -> str:
        lower, upper, crew = self.lower[0], self.upper[0], self.box.plants.first_laws.crew
        pair = crew * (self.box.first[:, self.plant[0]] + np.unravel_index(upper.argmin(), upper.shape))
        permanent = f"{pair[0]:,} permanent and " * bool(pair[0] >= 0)
        staff = f", so far with {permanent}{pair[1]:,} contracted" if np.isfinite(upper.min()) else ""
        return _between(lower.min(), upper.min()) + staff


def _between(lower: float, upper: float) -> str:
    return f"the cost is at least {lower:,.9g}" + (f" and at most {upper:,.9g}" if np.isfinite(upper) else "")


def _at_given_capacities(cases: Cases, options: Options, alone: bool) -> Best:
    bounds = Bounds.unknown(cases)
    if alone:
        report(findings=lambda: _between(bounds.lower[0], bounds.upper[0]))
    cost = evaluate(cases, options, bounds=bounds).cost
    return Best(cases.permanent, cases.contracted, cost, abs(bounds.upper - cost), bounds.status)


def _searched(cases: Cases, options: Options, alone: bool) -> Best:
    search = _Search(cases, options)
    if alone:
        report(findings=search.findings)
    search.start_from_anchors()
    return search.run()


def optimise(cases: Cases, options: Options) -> Best:
    """Each case at its best capacities where they are `OPEN`."""
    useless = ~cases.turnout.any(1) & cases.searched  # they never come
    useless[0] &= ~cases.limit("overtime", 0).any(0)
    cases = cases.staffed(*np.where(useless, 0, [cases.permanent, cases.contracted]))
    status = without_answer(cases) * (cases.least_cost < 0)
    kinds = np.where(status, -1, 2 * cases.searched[0] + cases.searched[1])
    cost, bound = np.full((2, len(cases)), np.nan)
    best = Best(cases.permanent.copy(), cases.contracted.copy(), cost, bound, status.astype(np.int8))
    for kind in np.setdiff1d(kinds, [-1]):
        rows = np.flatnonzero(kinds == kind)
        found = (_searched if kind else _at_given_capacities)(cases[rows], options, alone=len(cases) == 1)
        for column, entries in zip(best, found, strict=True):
            column[rows] = entries
    if (rows := np.flatnonzero((best.permanent == OPEN) & (best.status == Status.OK))).size:
        staffed = cases.staffed(best.permanent, best.contracted)[rows]
        best.permanent[rows], best.status[rows] = best_starting_staff(staffed, options)
        best.cost[best.status != Status.OK] = np.nan
    return best
