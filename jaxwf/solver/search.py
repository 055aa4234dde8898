"""The best U and V by branch and bound. It gives what exhaustive search gives, and assumes no convexity.

Write cost(U, V) = wages(U, V) + O(U, V), where the wages c_p U + c_r V are paid whatever happens. A plant can copy
the policy of a weaker one, so a lower bound on O at one pair is one at others:

    O(U, V) ≥ O(U + 1, V)             one more permanent worker may stay idle
    O(U, V) ≥ O(U + 1, V − 1)         or stand in for a contracted one, if at least as reliable
    O(U, V) ≥ O(U, V + 1) − c_u       one more contracted worker costs at most a call per period

The pairs lie in a box, whose last column and row stand for all that are further out. Their bounds come from a plant
with a *perfect agency*, which sends any number of workers at the lower of c_u and c_tw, without a fee:

    O(U, V) ≥ O'(U, V₀) for V ≥ V₀    further contracted workers and temps could all come from it
    O(U, V) ≥ O'(∞, 0)

The search ends when no pair but the best has a lower bound below the best upper bound. All scenarios advance
together, and those that differ only in wages share one box of O, and so their solves.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxwf.model.scenario import Attendance
from jaxwf.model.supply import Deterministic
from jaxwf.runtime.watch import report
from jaxwf.solver.cases import OPEN, Cases
from jaxwf.solver.evaluate import Aim, Bounds, evaluate
from jaxwf.solver.options import TIGHTEST_TOLERANCE, Options
from jaxwf.solver.status import Status

ENDLESS = 10**8  # permanent workers
ROUGH = 2e-4  # the tolerance that is enough to rule most pairs out
TIE_BREAK, TIED = 10, 40  # times the tightest tolerance: near-ties are solved to the first, and within the second tie
MARGINAL = 50  # times a tie: if the last free worker saves less, it was the tolerance that stopped the count
HEADROOM = 1.25  # the first box holds this many times the workers that the busiest period needs
PAIRS_ALONE, PAIRS_IN_COMPANY = 16, 8  # to solve in one round: few waste the least work, but a launch has a fixed cost
MOST_CELLS = 2e7  # pairs in the box, times scenarios
MOST_FAILURES = 6  # pairs without an answer, before a scenario that has none so far is given up
PERFECT_AGENCY = Deterministic(kind="deterministic")


class Best(NamedTuple):
    """Each scenario's answer, as columns."""

    permanent: np.ndarray
    contracted: np.ndarray
    cost: np.ndarray
    bound: np.ndarray
    status: np.ndarray


def with_perfect_agency(cases: Cases) -> Cases:
    laws = [replace(laws, supply=PERFECT_AGENCY) for laws in cases.laws]
    laws += [replace(own, attendance=Attendance()) for own in laws]
    law = cases.law + len(cases.laws) * (cases.permanent == ENDLESS)
    wage = np.minimum(cases.costs.utilization, cases.costs.temporary)
    return replace(cases, laws=tuple(laws), law=law).priced(temporary=wage, request=0)


def _from_above(values: np.ndarray, axis: int) -> np.ndarray:
    return np.flip(np.maximum.accumulate(np.flip(values, axis), axis), axis)


def _wage_rates(cases: Cases) -> np.ndarray:
    """[permanent or contracted, case]: what one worker adds to the cost before doing anything."""
    return (cases.weights * [cases.costs.permanent, cases.costs.reservation]).sum(1)


class _Box:
    """What is known of O for each *plant*, a set of scenarios that differ only in wages. Axes are [plant, U, V]."""

    def __init__(self, plants: Cases, is_open: np.ndarray) -> None:
        self.plants, self.is_open = plants, is_open
        self.first = np.maximum([plants.permanent, plants.contracted], 0)
        self.call = (plants.weights * plants.costs.utilization * plants.turnout[1]).sum(0)[:, None, None]
        self.swappable = (plants.turnout[0] >= plants.turnout[1]).all(0)[:, None]
        shape = len(plants), 1, 1
        self.lower, self.upper = np.zeros(shape), np.full(shape, np.inf)
        self.tolerance, self.status = np.full(shape, np.inf), np.zeros(shape, np.int8)  # the tightest that was tried
        needed = plants.mean_demand.max(0) / np.maximum(plants.turnout.mean(1), 0.1)
        self.grow(np.where(is_open, np.ceil(HEADROOM * needed.max(1)) + 3, 1))

    @property
    def shape(self) -> np.ndarray:
        return np.array(self.lower.shape[1:])

    def grow(self, shape: np.ndarray) -> None:
        """The old last row and column become pairs. Their lower bounds still hold, and hold for the new cells."""
        extra = [(0, 0), *((0, int(more)) for more in shape - self.shape)]
        for name, unknown in ("upper", np.inf), ("tolerance", np.inf), ("status", 0):
            table = getattr(self, name)
            table[:, -1] = unknown if extra[1][1] else table[:, -1]
            table[:, :, -1] = unknown if extra[2][1] else table[:, :, -1]
            setattr(self, name, np.pad(table, extra, constant_values=unknown))
        self.lower = np.pad(self.lower, extra, mode="edge")
        u, v = np.ogrid[: self.shape[0], : self.shape[1]]
        self.last_row, last_column = self.is_open[0] & (u == u.max()), self.is_open[1] & (v == v.max())
        self.outer, self.last_column = self.last_row | last_column, last_column & ~self.last_row
        self.solvable = ~self.last_row | (v == 0)

    def spread_bounds(self) -> None:
        calls, lower = self.call * np.arange(self.shape[1]), _from_above(self.lower, 1)
        lower = np.maximum(lower, _from_above(lower - calls, 2) + calls - np.finfo(float).eps * calls[..., -1:] * 4)
        inner = self.shape[1] - self.is_open[1]
        for u in range(self.shape[0] - 2, -1, -1) if inner > 1 else ():
            swapped = np.where(self.swappable, lower[:, u + 1, : inner - 1], 0)
            lower[:, u, 1:inner] = np.maximum(lower[:, u, 1:inner], swapped)
        self.lower = lower

    def solve(self, cells: np.ndarray, cutoff: np.ndarray, tolerance: float, options: Options) -> None:
        """`cutoff` is the O past which a cell is of no interest."""
        plant, u, v = at = np.nonzero(cells)
        endless, outer = self.last_row[u, 0], self.outer[u, v]
        permanent = np.where(endless, ENDLESS, self.first[0, plant] + u)
        cases = self.plants[plant].staffed(permanent, np.where(endless, 0, self.first[1, plant] + v))
        cases = cases.priced(permanent=cases.costs.permanent * ~endless)
        cases = Cases.join([cases[~outer], with_perfect_agency(cases[outer])])
        at = tuple(np.concatenate([index[~outer], index[outer]]) for index in at)
        wages = (_wage_rates(cases) * [cases.permanent, cases.contracted]).sum(0)
        found = evaluate(cases, options, Aim(tolerance, cutoff[at] + wages))
        self.lower[at] = np.maximum(self.lower[at], found.lower - wages)
        self.upper[at] = np.minimum(self.upper[at], found.upper - wages)
        answered = (self.status[at] == Status.OK) & (self.tolerance[at] <= options.tolerance)
        self.status[at], self.tolerance[at] = np.where(answered, Status.OK, found.status), tolerance
        if self.is_open[0]:
            self.lower[:, -1] = np.maximum(self.lower[:, -1], self.lower[:, -1, :1])


def _thinned(wanted: np.ndarray, count: int) -> np.ndarray:
    """About `count` of each plant's wanted cells: the top corner of each tile, since bounds travel down from there."""
    plant, u, v = np.nonzero(wanted)
    top = np.zeros((2, len(wanted)), int)
    np.maximum.at(top, (0, plant), u)
    np.maximum.at(top, (1, plant), v)
    side = np.ceil(np.sqrt(wanted.sum((1, 2)) / count)).astype(int)[plant]
    side = np.where((top[0] == 0) | (top[1] == 0), -(-wanted.sum((1, 2)) // count), 0)[plant].clip(side)
    tile = np.ravel_multi_index((plant, (top[0, plant] - u) // side, (top[1, plant] - v) // side), wanted.shape)
    order = np.argsort(-(u + v), kind="stable")
    picked, chosen = order[np.unique(tile[order], return_index=True)[1]], np.zeros_like(wanted)
    chosen[plant[picked], u[picked], v[picked]] = True
    return chosen


class _Search:
    """For scenarios that leave the same capacities open. Its own tables have the axes [scenario, U, V]."""

    def __init__(self, cases: Cases, options: Options) -> None:
        self.options, self.rates = options, _wage_rates(cases)
        wageless = cases.priced(permanent=0, reservation=0)
        keys = [wageless.law, wageless.permanent, wageless.contracted, wageless.start, wageless.discount, wageless.horizon]
        keys = np.vstack([*keys, wageless.prices.reshape(-1, len(cases))]).T
        _, firsts, plant = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        # A plant is solved at the least of its scenarios' wages, where a relative tolerance is strictest.
        self.plant, wages = plant.ravel(), np.full((len(firsts), 2, cases.periods), np.inf)
        np.minimum.at(wages, self.plant, np.moveaxis([cases.costs.permanent, cases.costs.reservation], -1, 0))
        plants = cases[firsts].priced(permanent=wages[:, 0].T, reservation=wages[:, 1].T)
        self.box = _Box(plants, np.array([cases.permanent[0], cases.contracted[0]]) == OPEN)
        finest = TIGHTEST_TOLERANCE[options.precision]
        self.stages = sorted({max(ROUGH, options.tolerance), options.tolerance, min(TIE_BREAK * finest, options.tolerance)}, reverse=True)
        self.tie, self.failure = TIED * finest, np.zeros(len(cases), np.int8)
        self.survey()

    def survey(self) -> None:
        """Brings the scenarios' bounds up to date with the box, and finds the cells that may still be best."""
        box, (u, v) = self.box, np.ogrid[: self.box.shape[0], : self.box.shape[1]]
        box.spread_bounds()
        rates, first = self.rates[:, :, None, None], box.first[:, self.plant, None, None]
        self.wages = rates[0] * (first[0] + u) + rates[1] * (first[1] + v)
        self.lower, self.upper = self.wages + box.lower[self.plant], self.wages + box.upper[self.plant]
        self.upper[:, box.outer] = np.inf
        self.best = self.upper.min((1, 2), keepdims=True)
        # Ties go to the pair that comes first, so a later cell must be able to do better than tie.
        earlier = np.minimum.accumulate(self.upper.reshape(len(self.plant), -1), axis=1)
        earlier = np.pad(earlier[:, :-1], ((0, 0), (1, 0)), constant_values=np.inf).reshape(self.upper.shape)
        earlier = np.where(box.outer, self.best, earlier)
        self.rivals = (self.lower <= self.best * (1 + self.tie / 10)) & (self.lower < earlier * (1 - self.tie))
        self.rivals &= box.solvable & (self.failure == 0)[:, None, None]

    def for_plants(self, table: np.ndarray) -> np.ndarray:
        """The largest entry among each plant's scenarios."""
        order = np.argsort(self.plant, kind="stable")
        return np.maximum.reduceat(table[order], np.flatnonzero(np.diff(self.plant[order], prepend=-1)))

    def first_pairs(self) -> np.ndarray:
        """For an upper bound to start from: a plant that meets the mean with permanent workers and the peak with all."""
        box, plants = self.box, self.box.plants
        turnout, cells = np.maximum(plants.turnout.mean(1), 0.1), np.zeros(box.lower.shape, bool)
        permanent = np.where(box.is_open[0], np.ceil(plants.mean_demand.mean(0) / turnout[0]), box.first[0])
        contracted = np.ceil((plants.mean_demand.max(0) - permanent * turnout[0]) / turnout[1] / 2) + 1
        u, v = np.clip([permanent, contracted], 0, np.maximum(box.shape - 2, 0)[:, None]).astype(int)
        cells[np.arange(len(plants)), u, v] = True
        return cells

    def next_cells(self) -> tuple[np.ndarray, float] | None:
        """The rivals to solve next, roughly before finely. A tie is broken only if there is one."""
        tried = self.box.tolerance[self.plant]
        for stage in self.stages:
            wanted = self.rivals & (tried > stage)
            if stage < self.options.tolerance:
                wanted &= self.rivals.sum((1, 2), keepdims=True) > 1
            if stage < self.stages[0] and self.outgrown().any():
                return None
            if wanted.any():
                count = PAIRS_ALONE if len(self.box.plants) == 1 else PAIRS_IN_COMPANY
                return _thinned(self.for_plants(wanted), count), stage
        return None

    def outgrown(self) -> np.ndarray:
        """[U or V, scenario]: whether pairs beyond the box may be best, and a tighter bound would not say otherwise."""
        box, tried = self.box, self.box.tolerance[self.plant]
        rough = (self.lower < self.best * (1 - 4 * tried.clip(max=ROUGH))) | (tried <= self.stages[-1])
        beyond = self.rivals & rough & np.isfinite(tried)
        return np.array([(beyond & side).any((1, 2)) for side in (box.last_row, box.last_column)])

    def give_up_where_nothing_answers(self) -> None:
        status = np.where(self.box.outer, 0, self.box.status[self.plant])
        failed = ~np.isin(status, [Status.OK, Status.RULED_OUT, Status.INFINITE])
        lost = np.isinf(self.best[:, 0, 0]) & (failed.sum((1, 2)) >= MOST_FAILURES) & (self.failure == 0)
        self.failure[lost] = (status * failed).max((1, 2))[lost]

    def run(self) -> Best:
        box, step = self.box, (self.first_pairs(), self.stages[0])
        while step or self.outgrown().any():
            if step:
                box.solve(step[0], self.for_plants(self.best * (1 + self.tie) - self.wages), step[1], self.options)
            elif len(self.plant) * (shape := box.shape * (1 + self.outgrown().any(1))).prod() <= MOST_CELLS:
                box.grow(shape)
            else:
                self.failure[self.outgrown().any(0)] = Status.TOO_LARGE
            self.give_up_where_nothing_answers()
            self.survey()
            step = self.next_cells()
        return self.verdict()

    def verdict(self) -> Best:
        box, count = self.box, len(self.plant)
        status = box.status[self.plant]
        answered = (status == Status.OK) & (box.tolerance[self.plant] <= self.options.tolerance)
        unanswered = np.where(self.rivals & ~answered & ~box.outer, np.where(np.isin(status, [Status.OK, Status.RULED_OUT]), Status.IMPRECISE, status), 0)
        failure = np.where(self.failure > 0, self.failure, unanswered.max((1, 2)))
        failure[(failure == 0) & np.isinf(self.best[:, 0, 0])] = Status.INFINITE
        candidates = answered & ~box.outer & (self.lower <= self.best * (1 + self.tie))
        at = np.arange(count), *np.unravel_index(candidates.reshape(count, -1).argmax(1), box.shape)
        lower, upper = self.lower[at], self.upper[at]
        for axis, free in enumerate([Status.FREE_PERMANENT, Status.FREE_CONTRACTED]):
            fewer = at[0], at[1] - (axis == 0), at[2] - (axis == 1)
            marginal = (self.rates[axis] == 0) & (at[axis + 1] > 0) & (self.lower[fewer] < upper * (1 + MARGINAL * self.tie))
            failure[(failure == 0) & marginal] = free
        permanent, contracted = np.where(failure > 0, OPEN, box.first[:, self.plant] + at[1:])
        lower, upper = np.where(failure > 0, np.nan, [lower, upper])
        return Best(permanent, contracted, (lower + upper) / 2, abs(upper - lower) / 2, failure)

    def findings(self) -> str:
        lower, upper, crew = self.lower[0], self.upper[0], self.box.plants.first_laws.crew
        pair = crew * (self.box.first[:, self.plant[0]] + np.unravel_index(upper.argmin(), upper.shape))
        staff = f", so far with {pair[0]:,} permanent and {pair[1]:,} contracted" if np.isfinite(upper.min()) else ""
        return _between(lower.min(), upper.min()) + staff


def _between(lower: float, upper: float) -> str:
    return f"the cost is at least {lower:,.9g}" + (f" and at most {upper:,.9g}" if np.isfinite(upper) else "")


def _at_given_capacities(cases: Cases, options: Options, alone: bool) -> Best:
    bounds = Bounds.unknown(len(cases))
    if alone:
        report(findings=lambda: _between(bounds.lower[0], bounds.upper[0]))
    cost = evaluate(cases, options, bounds=bounds).cost
    return Best(cases.permanent, cases.contracted, cost, abs(bounds.upper - cost), bounds.status)


def _searched(cases: Cases, options: Options, alone: bool) -> Best:
    search = _Search(cases, options)
    if alone:
        report(findings=search.findings)
    return search.run()


def optimise(cases: Cases, options: Options) -> Best:
    """Each case at its best capacities where they are `OPEN`."""
    useless = ~cases.turnout.any(1) & ([cases.permanent, cases.contracted] == np.int64(OPEN))  # they never come
    cases = cases.staffed(*np.where(useless, 0, [cases.permanent, cases.contracted]))
    kinds = 2 * (cases.permanent == OPEN) + (cases.contracted == OPEN)
    best = Best(*(np.zeros(len(cases), kind) for kind in (int, int, float, float, np.int8)))
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        found = (_searched if kind else _at_given_capacities)(cases[rows], options, alone=len(cases) == 1)
        for column, entries in zip(best, found, strict=True):
            column[rows] = entries
    return best
