"""Has every other pair ruled out, by branch and bound. That equals exhaustive search, and assumes no convexity.

A *rival* is a cell of `prove.pairs.Box` whose lower bound is still below the cost that was found. Each round bounds
some of them: first with a perfect agency, which is quick and reaches many cells, and then as they are. A rival that
turns out to be cheaper takes the found pair's place.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxwf.runtime.watch import report
from jaxwf.solver.find.iteration import negligible_cost
from jaxwf.solver.options import Options
from jaxwf.solver.problem.plants import Plants
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.prove import pairs
from jaxwf.solver.prove.shape import needs_table
from jaxwf.solver.proving import check_order, prove_costs, rule_out
from jaxwf.solver.solution import Solution, objects
from jaxwf.solver.status import Status

UNTRIED, SCREENED, BOUNDED = range(3)  # how far a cell has come
CUTOFF_SHARE = 0.98  # of the tolerance: how far below the found cost every other must be shown not to lie
CHALLENGE_SHARE = 0.4  # a rival that seems cheaper by this share is proved in full
HEADROOM = 1.25  # the first box holds this many times the workers that the busiest period needs
# In a round: few pairs of a plant waste the least work, but a round has a fixed cost.
PAIRS_EACH = (4, 24)
PAIRS_IN_ALL = 1024
PAIRS_WITH_STAFFING = 2  # each is a batch in itself
MOST_CELLS = 2e7  # in the box, times scenarios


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
    picked = order[np.unique(tile[order], return_index=True)[1]]
    chosen = np.zeros_like(wanted)
    chosen[plant[picked], u[picked], v[picked]] = True
    return chosen


def _first_shape(problem: Problem, best: Solution) -> tuple[int, int]:
    needed = HEADROOM * problem.demand.mean.max()
    sides = np.where(problem.searched[:, 0], np.maximum(needed, best.pair.max(1)).astype(int) + 3, 1)
    return sides[0], sides[1]


class RuledOut(NamedTuple):
    best: Solution
    operating: np.ndarray  # [scenario, U, V]: lower bounds on O, in the cells of a `Box`
    may_tie: np.ndarray  # whether another pair was shown only to cost no less, within the tolerance


class _Search:
    """For scenarios that leave the same capacities open. Its tables are [plant or scenario, U, V]."""

    def __init__(
        self, problem: Problem, best: Solution, tolerance: float, options: Options, known: np.ndarray | None
    ) -> None:
        self.problem = problem
        self.best = best
        self.tolerance = tolerance
        self.options = options
        self.plants = Plants.of(problem)
        self.box = pairs.Box(self.plants.problem, _first_shape(problem, best) if known is None else known.shape[1:])
        if known is not None:
            self.box.operating = np.maximum(self.box.operating, self.plants.most(known))
        self.stage: np.ndarray = np.full(self.box.operating.shape, UNTRIED)
        self.estimate = np.full(self.stage.shape, np.inf)  # of O, where a cell was solved as it is
        self.failure = np.zeros(self.stage.shape, np.int8)
        self.wages = np.empty(0)  # by scenario
        self.record_proved(np.arange(len(problem)), best)

    def cells_of(self, rows: np.ndarray, solution: Solution) -> tuple[np.ndarray, ...]:
        return self.plants.plant[rows], *(solution.pair * self.box.is_open[:, None])

    def record_proved(self, rows: np.ndarray, proved: Solution) -> None:
        cells = self.cells_of(rows, proved)
        operating = proved.cost - self.problem.take(rows).staffed(*proved.pair).wages
        self.box.record(cells, np.where(proved.ok, operating - proved.error, -np.inf), for_fewer=False)
        self.stage[cells] = BOUNDED
        self.estimate[cells] = np.where(proved.ok, operating, np.inf)
        self.failure[cells] = proved.status

    def survey(self) -> None:
        plant = self.plants.plant
        if self.wages.shape[1:] != self.stage.shape[1:]:
            self.wages = self.box.wages(self.problem.wage_rates, plant)
        self.least = self.wages + self.box.least_operating(plant)
        self.allowed = (self.tolerance * abs(self.best.cost) + negligible_cost(self.problem))[:, None, None]
        self.cutoff = self.best.cost[:, None, None] - CUTOFF_SHARE * self.allowed
        self.rivals = (self.least < self.cutoff) & self.best.ok[:, None, None]
        self.rivals &= ~self.box.last_row | (np.arange(self.stage.shape[2]) == 0)

    def take_on_challengers(self) -> bool:
        """Proves each scenario's cheapest rival, if one seems cheaper than the found pair."""
        costs = np.where(self.rivals, self.wages + self.estimate[self.plants.plant], np.inf)
        rows = np.flatnonzero(costs.min((1, 2)) < self.best.cost - CHALLENGE_SHARE * self.allowed[:, 0, 0])
        if not len(rows):
            return False
        cells = (
            self.plants.plant[rows],
            *np.unravel_index(costs[rows].reshape(len(rows), -1).argmin(1), costs.shape[1:]),
        )
        start = self.best.take(rows)._replace(
            permanent=self.box.permanent[cells], contracted=self.box.contracted[cells]
        )
        proved = prove_costs(self.problem.take(rows), start, self.tolerance, self.options)
        self.record_proved(rows, proved)
        better = proved.ok & (proved.cost < self.best.cost[rows])
        self.best = self.best.put(rows[better], proved.take(better))
        return True

    def bound(self, wanted: np.ndarray, standing_for: Callable[[Problem], Problem] | None) -> None:
        """These cells of the plants, as they are or as a plant that stands for many."""
        if not wanted.any():
            return
        cells = np.nonzero(wanted)
        problem = self.box.at(cells) if standing_for is None else standing_for(self.box.at(cells))
        cutoff = self.plants.most(np.where(self.rivals, self.cutoff - self.wages, -np.inf))[cells] + problem.wages
        start = self.best.take(self.plants.first[cells[0]])._replace(status=np.zeros(len(problem), np.int8))
        if standing_for and not needs_table(problem).any():
            start = start._replace(grid=objects((grid._replace(tabulated=False) for grid in start.grid), len(problem)))
        found = rule_out(problem, start, cutoff, self.tolerance, self.options)
        least = np.select([found.ok, found.status == Status.INFINITE], [found.cost - found.error, np.inf], -np.inf)
        self.box.record(cells, least - problem.wages, for_fewer=standing_for is pairs.standing_for_fewer)
        if standing_for is not None:
            self.stage[cells] = SCREENED if standing_for is pairs.standing_for_fewer else BOUNDED
            return
        self.estimate[cells] = np.where(found.ok, found.cost - problem.wages, np.inf)
        self.failure[cells] = found.status
        was_tried = self.stage[cells] > SCREENED  # one that seems cheaper gets its bound when it no longer does
        self.stage[cells] = np.where(
            found.ok & (least < cutoff) & ~was_tried & (found.cost < cutoff), SCREENED, BOUNDED
        )

    def bound_some(self) -> bool:
        rivals = self.plants.most(self.rivals)
        outer = self.box.last_row | self.box.last_column
        plants = len(self.plants.first)
        count = int(np.clip(PAIRS_IN_ALL / plants, *PAIRS_EACH) * np.cbrt(len(self.problem) / plants))
        count = PAIRS_WITH_STAFFING if self.problem.staffing else count
        untried = rivals & (self.stage == UNTRIED)
        if (untried & self.box.last_row).any():
            self.bound(untried & self.box.last_row, pairs.standing_for_all)
        elif (untried & ~outer).any():
            self.bound(_thinned(untried & ~outer, count), pairs.standing_for_fewer)
        elif untried.any():
            self.bound(_thinned(untried, count), pairs.standing_for_more)
        elif (screened := rivals & (self.stage == SCREENED)).any():
            self.bound(_thinned(screened, count), None)
        else:
            return False
        return True

    def grow(self) -> bool:
        """Doubles each side beyond which pairs may still be best."""
        outgrown = np.array([(self.rivals & side).any((1, 2)) for side in (self.box.last_row, self.box.last_column)])
        shape = np.multiply(self.stage.shape[1:], 1 + outgrown.any(1))
        if not outgrown.any() or len(self.problem) * shape.prod() > MOST_CELLS:
            return False
        self.stage[:, self.box.last_row | self.box.last_column] = UNTRIED
        extra = [(0, 0), *((0, more) for more in shape - self.stage.shape[1:])]
        self.stage = np.pad(self.stage, extra, constant_values=UNTRIED)
        self.estimate = np.pad(self.estimate, extra, constant_values=np.inf)
        self.failure = np.pad(self.failure, extra)
        self.box.grow(tuple(shape))
        return True

    def verdict(self) -> RuledOut:
        best = self.best
        own = self.least[np.arange(len(best.cost)), *self.cells_of(np.arange(len(best.cost)), best)[1:]]
        check_order(own, best.cost + best.error, negligible_cost(self.problem))
        causes = np.where(self.box.last_row | self.box.last_column, Status.TOO_LARGE, self.failure[self.plants.plant])
        status = (self.rivals * np.where(causes > 0, causes, Status.IMPRECISE)).max((1, 2))
        return RuledOut(
            best=best._replace(error=np.maximum(best.error, best.cost - self.least.min((1, 2)))).failed(status),
            operating=self.box.operating[self.plants.plant],
            may_tie=(self.least <= (best.cost + best.error)[:, None, None]).sum((1, 2)) > 1,
        )

    def findings(self) -> str:
        cost = self.best.cost[0] + self.best.error[0]
        return f"the best cost is at least {self.least[0].min():,.9g} and at most {cost:,.9g}"


def rule_out_rivals(
    problem: Problem, best: Solution, tolerance: float, options: Options, known: np.ndarray | None = None
) -> RuledOut:
    """From pairs whose own cost is proved, and any bounds on O that are `known`.

    The least cost of any pair is then within `error` of `cost`.
    """
    search = _Search(problem, best, tolerance, options, known)
    search.survey()
    if options.announces:
        report(bounds=search.findings)
    while search.take_on_challengers() or search.bound_some() or search.grow():
        search.survey()
    return search.verdict()
