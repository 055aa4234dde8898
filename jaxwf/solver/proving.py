"""Has the cost at given pairs proved: the finder supplies f and a claim, and `prove` checks it.

A claim that fails shows which cuts are to blame, and the grid grows there. Whatever is decided here, the bounds are
those that `prove` returned.
"""

import numpy as np

from jaxwf.runtime.watch import report
from jaxwf.solver.claims import Claims
from jaxwf.solver.find.edges import lets_backlog_grow
from jaxwf.solver.find.goal import RULING_OUT, Goal, negligible_cost
from jaxwf.solver.find.iteration import iterate
from jaxwf.solver.find.settle import Attempt, until_wide_enough
from jaxwf.solver.options import Options
from jaxwf.solver.problem.grid import CUTS, Grid
from jaxwf.solver.problem.plants import Plants
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.prove.bracket import LOWER, UPPER
from jaxwf.solver.solution import Solution
from jaxwf.solver.status import Status

# Shares of the tolerance: the width of the finder's bracket, and how far beyond its ends the claims lie.
FOUND_SHARE = 0.2
CLAIM_SHARE = 0.7
CLOSEST_CLAIM = 0.3  # a rival's cost must be so far above its cutoff for a claim to be made
MOST_UNEXPLAINED = 2  # times that cuts fail only together: the grid is widened, and the last time φ becomes a table
# The upper bound prices a backlog below the grid at a stock cost's steepest slope. If the plant lets backlog grow, only
# the discount hides that, so the proof is given up at these depths. The second is enough for a discount of 0.99.
DEEPEST_UNDISCOUNTED = 256
DEEPEST_DISCOUNTED = 4096
CROSSED = 1e-11  # of the cost: bounds that cross by more are not rounding, but a fault


def check_order(low: np.ndarray, high: np.ndarray, negligible: np.ndarray) -> None:
    if (low > high + CROSSED * abs(high) + negligible).any():
        raise ArithmeticError("an upper bound is below the lower one; please report this scenario")


def _show_plan(problem: Problem, cost: float) -> None:
    permanent = f"{problem.permanent[0]:,} permanent and " if problem.permanent[0] >= 0 else ""
    plan = f"{permanent}{problem.contracted[0]:,} contracted workers, at a cost of about {cost:,.7g}"
    report("proving it", findings=f"found {plan}")


class _Prover:
    """Makes attempts for `until_wide_enough`. With a `cutoff`, only a lower bound above that is wanted."""

    def __init__(self, problem: Problem, tolerance: float, options: Options, cutoff: np.ndarray | None) -> None:
        self.problem = problem
        self.tolerance = tolerance
        self.options = options
        self.cutoff = cutoff
        self.unexplained = np.zeros(len(problem), int)  # failures that no cut was to blame for by itself

    def _lower(self, rows: np.ndarray, claims: Claims, wanted: np.ndarray) -> tuple[np.ndarray, dict, np.ndarray]:
        """The bound; the cuts to move out where it is below what is wanted; and marks where that is of no more use."""
        low = claims.lower()
        too_low = low < wanted
        felt = {cut: np.zeros(len(rows), bool) for cut in CUTS}
        if too_low.any():
            for cut, blamed in claims.take(too_low).blamed().items():
                felt[cut][too_low] = blamed
        unexplained = too_low & ~np.any(list(felt.values()), axis=0)
        self.unexplained[rows] += unexplained
        felt["floor"] |= unexplained
        felt["ceiling"] |= unexplained
        felt["shape"] |= unexplained & (self.unexplained[rows] == MOST_UNEXPLAINED)
        return low, felt, self.unexplained[rows] > MOST_UNEXPLAINED

    def _both_bounds(self, rows: np.ndarray, claims: Claims, found: Solution) -> Attempt:
        problem = claims.problem
        low, felt, hopeless = self._lower(rows, claims, claims.claimed(LOWER))
        high = claims.upper()
        check_order(low, high, negligible_cost(problem))
        too_high = high > claims.claimed(UPPER)
        felt["floor"] |= too_high
        hopeless |= too_high & problem.kind.lost_sales  # there is no floor to move
        if problem.kind.stock_cost:
            deepest = np.where(problem.average, DEEPEST_UNDISCOUNTED, DEEPEST_DISCOUNTED)
            hopeless |= too_high & lets_backlog_grow(problem).any(0) & (claims.grid.below > deepest)
        cost = np.minimum(np.maximum(found.cost, low), high)
        proved = found._replace(cost=cost, error=np.maximum(cost - low, high - cost), low=low, high=high)
        return Attempt(proved.failed(hopeless * Status.IMPRECISE), felt)

    def _above_cutoff(self, rows: np.ndarray, claims: Claims, found: Solution) -> Attempt:
        low, felt, hopeless = self._lower(rows, claims, self.cutoff[rows])  # type: ignore[index]
        return Attempt(found._replace(error=found.cost - low).failed(hopeless * Status.IMPRECISE), felt)

    def __call__(self, rows: np.ndarray, grid: Grid, last: Solution) -> Attempt:
        problem = self.problem.take(rows)
        goal = Goal.of(problem, FOUND_SHARE * self.tolerance, np.inf if self.cutoff is None else self.cutoff[rows])
        found = iterate(problem, grid, last.start_value, goal, self.options)
        allowed = self.tolerance * abs(found.cost) + negligible_cost(problem)
        excess = (found.low - goal.cutoff)[0]
        is_narrow = (found.high - found.low)[0] <= 2 * np.maximum(allowed, excess)
        solution = last.solved_on(grid, found.value)._replace(cost=found.cost, error=np.full(len(rows), np.inf))
        solution = solution.failed(~is_narrow * Status.IMPRECISE)
        claims = Claims(problem, grid, found, CLAIM_SHARE * allowed, self.options)
        claiming = is_narrow
        check = self._both_bounds
        if self.cutoff is not None:
            claims = claims._replace(distance=np.minimum(np.maximum(claims.distance, RULING_OUT * excess), excess))
            claiming = is_narrow & (excess >= CLOSEST_CLAIM * allowed)
            check = self._above_cutoff
        elif self.options.announces:
            _show_plan(problem, found.cost[0])
        if not claiming.any():
            return Attempt(solution, {})
        checked, felt = check(rows[claiming], claims.take(claiming), solution.take(claiming))
        for_all = {cut: np.isin(rows, rows[claiming][marks]) for cut, marks in felt.items()}
        return Attempt(solution.put(claiming, checked), for_all)


def prove_costs(problem: Problem, start: Solution, tolerance: float, options: Options) -> Solution:
    """At the solution's own pairs. The true cost is then within `error` of `cost`."""
    problem = problem.staffed(*start.pair)
    plants = Plants.of(problem)
    prover = _Prover(plants.problem, tolerance, options, cutoff=None)
    proved = until_wide_enough(plants.problem, start.take(plants.first).unbounded(), prover).take(plants.plant)
    cost = proved.cost + plants.extra_wages(problem)
    error = proved.error + (cost != proved.cost) * np.spacing(cost)
    return start._replace(
        status=proved.status,
        cost=cost,
        error=error,
        low=proved.low + plants.extra_wages(problem),
        high=proved.high + plants.extra_wages(problem),
        grid=proved.grid,
        value=proved.value,
        proved=proved.ok,
    )


def rule_out(problem: Problem, start: Solution, cutoff: np.ndarray, tolerance: float, options: Options) -> Solution:
    """The true cost is at least `cost` less `error`. That is above the cutoff, unless the cost is not found to be."""
    return until_wide_enough(problem, start, _Prover(problem, tolerance, options, cutoff))
