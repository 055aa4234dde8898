"""From a problem to its solution: find from coarse to fine, and then prove if that is asked for."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jaxwf.engine.plant import salvage
from jaxwf.engine.plant.parameters import OPEN
from jaxwf.runtime.batch import distinct_columns, groups
from jaxwf.runtime.memory import keep_freed_tables
from jaxwf.runtime.threads import one_blas_thread
from jaxwf.solver.effort import SKETCH_FINENESS, Effort, efforts, holds_outputs
from jaxwf.solver.find import growth, search
from jaxwf.solver.find.exploring import explore
from jaxwf.solver.find.search import Strides
from jaxwf.solver.find.service import at_price, least_price, misses_target
from jaxwf.solver.find.settle import Accuracy, moved_to, on_grids, settle
from jaxwf.solver.find.steps_error import requests_error, steps_error
from jaxwf.solver.options import Options
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.sizes import TooLarge, check_size
from jaxwf.solver.proving import prove_costs
from jaxwf.solver.searching import prove_best_pairs
from jaxwf.solver.solution import Solution
from jaxwf.solver.status import Status

SKETCH_TOLERANCE = 1e-4  # of a first look in large steps, which are coarser than this
FINE_ENOUGH = 2e-3  # of the cost: what a plan in whole units aims to be within
RIDGE_CREW = 2  # in a larger one, a single permanent worker more or fewer is lost in the steps' error
PRICE_BRACKET = 1e-5  # on the way to a fill rate: a step in the price moves that by more
SEARCH_SHARE = 0.1  # of the tolerance: neighbouring pairs differ by little more than it
CHECKED_PRICES = (3, 15)  # steps below a small plant's implied backorder cost that are tried too: 2% and 10% lower
STACKED_STOCKS = 256  # on a wider grid, each agency's tables are large enough for a batch of their own
STACKED_AGENCIES = 64
OWN_PROGRAMS = 2048  # scenarios: so many repay the programs that they need if they are solved apart from the others


@dataclass(frozen=True)
class _Pass:
    """One pass of the finder, on the grids that the solution brings."""

    accuracy: Accuracy
    options: Options
    strides: Strides | None  # of the search for open capacities; None to take them from the solution
    exact: bool  # whether ties are settled, and lower prices checked
    valleys: bool  # whether a first search looks for other valleys
    ridge: bool = False  # whether it ends with a look along the ridge, as no proof will follow

    def _nearby(self, problem: Problem, start: Solution) -> Solution:
        precision = SEARCH_SHARE * self.accuracy.cuts
        if (problem.searched & (start.pair == OPEN)).any():
            start = explore(problem, start, precision, self.options, self.valleys)
        assert self.strides is not None
        best = search.improve(problem, start, self.strides, precision, self.options, ties=self.exact)
        return search.along_ridge(problem, best, precision, self.options) if self.ridge else best

    def settled(self, problem: Problem, start: Solution) -> Solution:
        confirm = partial(settle, accuracy=self.accuracy, options=self.options)
        if self.strides and problem.searched.any():
            return search.best_pairs(problem, start, self._nearby, confirm)
        return confirm(problem, start)

    def priced(self, problem: Problem, start: Solution) -> Solution:
        """Only a jump in U or V makes a lower price reach a target that a higher one misses."""
        rough = replace(
            self, accuracy=self.accuracy._replace(bracket=max(self.accuracy.bracket, PRICE_BRACKET)), ridge=False
        )
        checked = CHECKED_PRICES if self.exact and not problem.staffing else ()
        return least_price(problem, start, rough.settled, checked)

    def found(self, problem: Problem, start: Solution) -> Solution:
        """With its statistics and, for a target, its price."""
        return self.priced(problem, start) if "service" in problem.kind.levers else self.settled(problem, start)


def _sketch(problem: Problem, fresh: Solution, effort: Effort, options: Options) -> Solution:
    """A first answer in larger steps, carried to the grid that the plan is made on. One that fails is left out."""
    grid = fresh.grid[0]
    coarse = on_grids(fresh, effort.sketch_step, SKETCH_FINENESS, problem.kind.is_tabulated)
    crew = coarse.grid[0].crew
    tolerance = max(SKETCH_TOLERANCE, effort.tolerance)
    rough = _Pass(
        accuracy=Accuracy(cuts=tolerance, bracket=tolerance),
        options=options,
        strides=Strides(crew, crew),
        exact=False,
        valleys=True,
    )
    found = rough.found(problem, coarse)
    if effort.keeps_pair and not problem.staffing and found.ok.all():  # it then goes on to single workers
        last = replace(rough, strides=Strides(first=max(crew // 2, 1)), ridge=crew <= RIDGE_CREW)
        found = last.settled(at_price(problem, found.price), found)
    for rows, coarse_grid in list(found.by_grid(found.ok)):
        finer = growth.spanning(grid, growth.in_steps(coarse_grid, grid.step))
        fresh = fresh.put(rows, moved_to(found.take(rows), finer))
    return fresh


def _with_statistics(problem: Problem, proved: Solution, final: _Pass) -> Solution:
    """Keeps the proof."""
    found = settle(problem, proved, final.accuracy, final.options)
    return found._replace(cost=proved.cost, error=proved.error)


def _finished(problem: Problem, start: Solution, final: _Pass, effort: Effort) -> Solution:
    """At a known price."""
    if not effort.prove:
        return final.settled(problem, start)
    prove = prove_best_pairs if problem.searched.any() else prove_costs
    proved = prove(problem, start, effort.tolerance, final.options)
    starting_staff_is_open = problem.staffing and (problem.permanent == OPEN).any()
    if final.options.statistics or starting_staff_is_open or "service" in problem.kind.levers:
        return _with_statistics(problem, proved, final)
    return proved


def _reaching_target(problem: Problem, start: Solution, final: _Pass, effort: Effort) -> Solution:
    found = final.priced(problem, start)
    if not effort.small:
        return found
    finished = _finished(at_price(problem, found.price), found, replace(final, strides=None), effort)
    # With a better pair or a finer policy, the price was for another plan.
    moved = np.flatnonzero(finished.ok & ((finished.pair != found.pair).any(0) | misses_target(problem, finished)))
    if not len(moved):
        return finished
    finish = partial(_finished, final=final, effort=effort)
    return finished.put(moved, least_price(problem.take(moved), finished.take(moved), finish, CHECKED_PRICES))


def _solve_alike(problem: Problem, effort: Effort, options: Options, near: Solution | None) -> Solution:
    has_target = "service" in problem.kind.levers
    for_policy = options.statistics or has_target or not effort.prove or len(problem) == 1
    grid = growth.first_grid(problem, effort.step, effort.tolerance, effort.fineness, effort.tabulated, for_policy)
    check_size(problem, grid)
    is_costly = effort.sketch_step > effort.step or (effort.tabulated and (has_target or problem.searched.any()))
    is_sketched = is_costly and (has_target or not effort.prove)  # a proof gains nothing from a first guess
    start = Solution.unsolved(problem.permanent, problem.contracted, grid)
    if near is not None:
        start = _starting_near(problem, start, near)
    if is_sketched and (near is None or (effort.keeps_pair and problem.searched.any())):  # no other pass searches then
        start = _sketch(problem, start, effort, options)
    return _refined(problem, _in_own_steps(problem, start, effort, options), effort, options)


def _in_own_steps(problem: Problem, start: Solution, effort: Effort, options: Options) -> Solution:
    """From a start on grids with the effort's steps."""
    has_target = "service" in problem.kind.levers
    keeps_pair = effort.keeps_pair and not (problem.searched & (start.pair == OPEN)).any()
    final = _Pass(
        accuracy=Accuracy(cuts=effort.tolerance, bracket=effort.bracket),
        options=options,
        strides=None if keeps_pair else Strides(first=max(effort.sketch_step // problem.kind.worker // 4, 1)),
        exact=effort.small,
        valleys=not effort.prove or has_target,
        ridge=not effort.prove and start.grid[0].crew == 1,
    )
    found = (_reaching_target if has_target else _finished)(problem, start, final, effort)
    if keeps_pair and problem.searched.any():
        found = found._replace(error=found.error + SKETCH_TOLERANCE * abs(found.cost))
    if effort.fineness:
        found = found._replace(error=found.error + requests_error(problem, found, effort.fineness))
    if found.ok.any() and not holds_outputs(problem, effort.step).all():
        return found._replace(error=found.error + steps_error(problem, found, effort, options))
    return found


def _refined(problem: Problem, found: Solution, effort: Effort, options: Options) -> Solution:
    """Solves again in steps of half the size, while the estimate of the error is wide and that is affordable."""
    rows = np.flatnonzero(found.ok & (found.error > FINE_ENOUGH * abs(found.cost)))
    if effort.step <= effort.finest_step or not len(rows):
        return found
    finer = effort._replace(step=max(-(-effort.step // 2), effort.finest_step))
    own = problem.take(rows)
    start = on_grids(found.take(rows), finer.step, effort.fineness, effort.tabulated)
    again = _refined(own, _in_own_steps(own, start, finer, options), finer, options)
    return found.put(rows[again.ok], again.take(again.ok))


def _starting_near(problem: Problem, fresh: Solution, near: Solution) -> Solution:
    """With the pair and the price of a like scenario and, where it fits, its f."""
    grid = fresh.grid[0]
    permanent, contracted = np.where(problem.searched, near.pair, fresh.pair)
    start = fresh._replace(permanent=permanent, contracted=contracted)
    if "service" in problem.kind.levers:
        start = start._replace(price=near.price[:1].repeat(len(problem)))
    own = near.grid[0]
    if own is None or near.value[0] is None or len(near.value[0]) != problem.regimes:
        return start
    if bool(own.below) != bool(grid.below) or own.worker != grid.worker or bool(own.staff) != problem.staffing:
        return start
    value = near.value[0][:, None].repeat(len(problem), axis=1)
    return moved_to(start.solved_on(own, value), growth.spanning(grid, growth.in_steps(own, grid.step)))


def _without_useless(problem: Problem) -> Problem:
    """None of a kind who never come."""
    permanent = problem["attendance.permanent"].any(0) | problem["limits.overtime"].any(0)
    useful = np.array([permanent, problem["attendance.contracted"].any(0)])
    return problem.staffed(*np.where(problem.searched & ~useful, 0, [problem.permanent, problem.contracted]))


def _without_optimum(problem: Problem) -> np.ndarray:
    """The status of the scenarios in which a salvage makes more labour always better, and 0 for the rest."""
    if not problem.has_salvage.any():
        return np.zeros(len(problem), int)
    faults = salvage.is_endless(problem, problem.searched), salvage.outpays_staff(problem)
    return np.select(faults, [Status.ENDLESS_SALVAGE, Status.SALVAGE_OUTPAYS_STAFF])


def _batch_keys(problem: Problem, options: Options) -> list[np.ndarray]:
    """Scenarios share a grid if they need about the same, and their agencies' tables can be stacked.

    A stack is as slow as its widest law, so each kind of law goes alone, unless it would need programs of its own.
    """
    below, above, staff = growth.extent(problem, Options().proof_tolerance)
    agency = distinct_columns(problem["supply"])[1]
    kinds = np.unique([own.law.kind for own in problem.laws.agencies], return_inverse=True)[1]
    stack = np.where(below + above > STACKED_STOCKS, -1 - agency, agency // STACKED_AGENCIES)
    ratio = 4 if options.compiled and len(problem) < 2 * OWN_PROGRAMS else 2  # of the sizes in one group
    sizes = (
        np.emath.logn(ratio, max(side.max(), 1) / np.maximum(side, 1)).astype(int)
        for side in (below + above, staff + 1)
    )
    kind = distinct_columns(kinds[problem.law("supply")])[1]
    if options.compiled:
        kind = np.where(np.bincount(kind)[kind] < OWN_PROGRAMS, -1, kind)
    return [*sizes, stack, kind, *problem.searched]


def _within_bounds(found: Solution, failed: Solution) -> Solution:
    """An unproved answer, moved inside the bounds of a proof that failed to close. Its error then spans them."""
    same_price = (found.price == failed.price) | np.isnan(found.price)
    same_pair = (found.pair == failed.pair).all(0)
    low = np.where(same_price & same_pair, failed.low, -np.inf)
    high = np.where(same_price, failed.high, np.inf)
    cost = np.clip(found.cost, low, high)
    moved = abs(cost - found.cost)
    spanning = np.maximum(cost - low, high - cost)
    refuted = (moved > found.error) & np.isfinite(spanning)
    return found._replace(cost=cost, error=np.where(refuted, spanning, np.minimum(found.error + moved, spanning)))


def solve(problem: Problem, options: Options, near: Solution | None = None) -> Solution:
    """Each scenario at its best capacities where they are left open. `near` is the solution of one like them.

    The bounds may not close under a stock cost, a line or another order of events. Unless a proof was insisted on, the
    answer then comes without one.
    """
    problem = _without_useless(problem)
    if options.prove and problem.kind.uneven_output:
        return Solution.unsolved(problem.permanent, problem.contracted).failed(Status.UNPROVABLE)
    solution = Solution.unsolved(problem.permanent, problem.contracted).failed(_without_optimum(problem))
    distinct, effort = efforts(problem, options)
    alike = np.array([distinct.index(own) for own in distinct])[effort]
    keep_freed_tables()
    with one_blas_thread():
        for rows in groups(alike, solution.status, *_batch_keys(problem, options)):
            if solution.ok[rows[0]]:
                try:
                    part = _solve_alike(problem.take(rows), distinct[effort[rows[0]]], options, near)
                except TooLarge as error:
                    part = solution.take(rows).failed(error.status)
                solution = solution.put(rows, part)
    unprovable = np.isin(solution.status, (Status.TOO_LARGE, Status.IMPRECISE))
    may_not_close = problem.kind.stock_cost or problem.kind.has_line or problem.kind.demand_is_early
    if may_not_close and options.prove is None and unprovable.any():
        found = solve(problem.take(unprovable), replace(options, prove=False), near)
        solution = solution.put(unprovable, _within_bounds(found, solution.take(unprovable)))
    ok = solution.ok
    return solution._replace(
        permanent=np.where(ok, solution.permanent, problem.permanent),
        contracted=np.where(ok, solution.contracted, problem.contracted),
        cost=np.where(ok, solution.cost, np.nan),
        error=np.where(ok, solution.error, np.nan),
        price=np.where(ok, solution.price, np.nan),
        proved=ok & solution.proved,
    )
