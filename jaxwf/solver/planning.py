"""From a problem to its solution: find from coarse to fine, and then prove if that is asked for."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jaxwf.engine.grid import Grid
from jaxwf.engine.plant import salvage
from jaxwf.engine.plant.parameters import OPEN
from jaxwf.runtime.batch import groups
from jaxwf.runtime.threads import one_blas_thread
from jaxwf.solver.effort import Effort, efforts
from jaxwf.solver.find import growth, search
from jaxwf.solver.find.search import Strides
from jaxwf.solver.find.service import at_price, least_price, misses_target
from jaxwf.solver.find.settle import Accuracy, moved_to, settle
from jaxwf.solver.options import Options
from jaxwf.solver.problem.plants import distinct_columns
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.sizes import TooLarge, check_size
from jaxwf.solver.proving import prove_costs
from jaxwf.solver.searching import prove_best_pairs
from jaxwf.solver.solution import Solution
from jaxwf.solver.status import Status

SKETCH_TOLERANCE = 1e-4  # of a first look in crews, which are coarser than this
SKETCH_FINENESS = 3  # requests for each deviation: the best of them loses about 1% of what the agency's chance costs
LARGE_FINENESS = 4  # for a large plant's plan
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
            start = search.explore(problem, start, precision, self.options, self.valleys)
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


def _on_grids(solution: Solution, crew: int, fineness: int, tabulated: bool) -> Solution:
    """With each f carried to a grid of the same ranges in these crews."""
    for rows, grid in list(solution.by_grid(solution.ok)):
        finer = growth.in_crews(grid, crew)._replace(fineness=fineness, tabulated=tabulated)
        solution = solution.put(rows, moved_to(solution.take(rows), finer))
    return solution


def _sketch(problem: Problem, grid: Grid, effort: Effort, options: Options) -> Solution:
    """A first answer in larger crews, carried to the grid that the plan is made on. One that fails is left out."""
    fresh = Solution.unsolved(problem.permanent, problem.contracted, grid)
    coarse = _on_grids(fresh, effort.sketch_crew, SKETCH_FINENESS, tabulated=False)
    tolerance = max(SKETCH_TOLERANCE, effort.tolerance)
    rough = _Pass(
        accuracy=Accuracy(cuts=tolerance, bracket=tolerance),
        options=options,
        strides=Strides(effort.sketch_crew, effort.sketch_crew),
        exact=False,
        valleys=True,
    )
    found = rough.found(problem, coarse)
    for rows, coarse_grid in list(found.by_grid(found.ok)):
        finer = growth.spanning(grid, growth.in_crews(coarse_grid, grid.crew))
        fresh = fresh.put(rows, moved_to(found.take(rows), finer))
    return fresh


def _lumpy_demand_error(problem: Problem, crew: int) -> np.ndarray:
    """What a crew too many or too few costs, as far as demand has spikes that are narrower than a crew.

    Larger crews cannot show that part of the error: it depends on where a spike falls between two steps.
    """
    pmfs = (np.pad(demand.pmf(crew), 2) for demand in problem.laws.demands)
    spikiness = np.array([abs(np.diff(pmf, 2)).sum() / 4 for pmf in pmfs])  # 1 for a constant demand
    wage = np.max([problem[f"costs.{name}"] for name in ("permanent", "utilization", "temporary")], axis=0)
    unit_cost = wage + problem.charged_beyond(1)
    return crew * (problem.weights * spikiness[problem.law("demand")] * unit_cost).sum(0)


def _crews_error(problem: Problem, found: Solution, effort: Effort, options: Options) -> np.ndarray:
    """Crews add variance, so their error grows at least in proportion to their size. Larger ones show how fast."""
    coarse = _on_grids(found, effort.sketch_crew, SKETCH_FINENESS, effort.tabulated)
    unknown = np.full(len(problem), np.inf)
    coarse = search.estimate_pairs(at_price(problem, found.price), coarse, effort.tolerance, unknown, options)
    scaled = np.minimum(abs(coarse.cost - found.cost) * effort.crew / effort.sketch_crew, abs(found.cost))
    return 2 * scaled + _lumpy_demand_error(problem, effort.crew)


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
    fineness = 0 if effort.small else LARGE_FINENESS
    has_target = "service" in problem.kind.levers
    for_policy = options.statistics or has_target or not effort.prove or len(problem) == 1
    grid = growth.first_grid(problem, effort.crew, effort.tolerance, fineness, effort.tabulated, for_policy)
    check_size(problem, grid)
    is_costly = effort.sketch_crew > effort.crew or (effort.tabulated and (has_target or problem.searched.any()))
    is_sketched = is_costly and (has_target or not effort.prove)  # a proof gains nothing from a first guess
    start = Solution.unsolved(problem.permanent, problem.contracted, grid)
    if near is not None:
        start = _starting_near(problem, start, near)
    elif is_sketched:
        start = _sketch(problem, grid, effort, options)
    # With staffing each V is a long solve, and the cost hardly depends on it.
    keeps_sketched_pair = problem.staffing and not effort.small and (start.contracted != OPEN).all()
    final = _Pass(
        accuracy=Accuracy(cuts=effort.tolerance, bracket=effort.bracket),
        options=options,
        strides=None if keeps_sketched_pair else Strides(first=max(effort.sketch_crew // 4, 1)),
        exact=effort.small,
        valleys=not effort.prove or has_target,
        ridge=not effort.prove and effort.crew == 1,
    )
    found = (_reaching_target if has_target else _finished)(problem, start, final, effort)
    if keeps_sketched_pair and problem.searched.any():
        found = found._replace(error=found.error + SKETCH_TOLERANCE * abs(found.cost))
    if effort.crew > 1 and found.ok.any():
        return found._replace(error=found.error + _crews_error(problem, found, effort, options))
    return found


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
    if bool(own.below) != bool(grid.below) or bool(own.staff) != problem.staffing:
        return start
    value = near.value[0][:, None].repeat(len(problem), axis=1)
    return moved_to(start.solved_on(own, value), growth.spanning(grid, growth.in_crews(own, grid.crew)))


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

    The bounds may not close under a stock cost. Unless a proof was insisted on, the answer then comes without one.
    """
    problem = _without_useless(problem)
    solution = Solution.unsolved(problem.permanent, problem.contracted).failed(_without_optimum(problem))
    distinct, effort = efforts(problem, options)
    alike = np.array([distinct.index(own) for own in distinct])[effort]
    with one_blas_thread():
        for rows in groups(alike, solution.status, *_batch_keys(problem, options)):
            if solution.ok[rows[0]]:
                try:
                    part = _solve_alike(problem.take(rows), distinct[effort[rows[0]]], options, near)
                except TooLarge as error:
                    part = solution.take(rows).failed(error.status)
                solution = solution.put(rows, part)
    unprovable = np.isin(solution.status, (Status.TOO_LARGE, Status.IMPRECISE))
    if problem.kind.stock_cost and options.prove is None and unprovable.any():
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
