"""Has the cost at given pairs proved: the finder supplies f and a claim, and `prove` checks it.

A claim that fails shows which cuts are to blame, and the grid grows there. Whatever is decided here, the bounds are
those that `prove` returned.
"""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import UNLIMITED
from jaxwf.engine.bellman import Model
from jaxwf.engine.trees import scenarios_of
from jaxwf.runtime.watch import report
from jaxwf.solver.find.edges import edge_wages
from jaxwf.solver.find.goal import RULING_OUT, Estimate, Goal, negligible_cost
from jaxwf.solver.find.iteration import iterate, passing_cycles
from jaxwf.solver.find.settle import Attempt, until_wide_enough
from jaxwf.solver.options import Options
from jaxwf.solver.problem.capacity import possible_stocks, stock_is_stuck
from jaxwf.solver.problem.grid import CUTS, Grid
from jaxwf.solver.problem.plants import Plants
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.prove import bracket
from jaxwf.solver.prove.bracket import LOWER, UPPER, Claim
from jaxwf.solver.prove.models import lower_model, upper_model
from jaxwf.solver.solution import Solution
from jaxwf.solver.status import Status

# Shares of the tolerance: the width of the finder's bracket, and how far beyond its ends the claims lie.
FOUND_SHARE = 0.2
CLAIM_SHARE = 0.7
CLOSEST_CLAIM = 0.3  # a rival's cost must be so far above its cutoff for a claim to be made
SLACK_SHARE = 0.6  # of a claim's distance, that every cycle is allowed; the rest is for f to move at the start
PROGRESS = 0.9  # a claim is given up if its shortfall stays above this share while demand runs down the whole grid
BLAMED_SHARE = 1 / 3  # a cut is to blame if, relaxed alone, it takes this share of a claim's distance
CROSSED = 1e-11  # of the cost: bounds that cross by more are not rounding, but a fault


def check_order(low: np.ndarray, high: np.ndarray, negligible: np.ndarray) -> None:
    if (low > high + CROSSED * abs(high) + negligible).any():
        raise ArithmeticError("an upper bound is below the lower one; please report this scenario")


class _Claims(NamedTuple):
    """About some scenarios on one grid."""

    problem: Problem
    grid: Grid
    found: Estimate
    distance: np.ndarray  # of each claim from the finder's bracket
    options: Options

    def take(self, rows: np.ndarray) -> "_Claims":
        problem = self.problem.take(rows)
        return self._replace(problem=problem, found=scenarios_of(self.found, rows), distance=self.distance[rows])

    def claimed(self, side: int) -> np.ndarray:
        return (self.found.low if side == LOWER else self.found.high)[0] - side * self.distance

    def _bound(self, model: Model, side: int, among: np.ndarray | None = None) -> np.ndarray:
        launcher = self.options.launcher
        if self.problem.horizon:
            return launcher(bracket.over_horizon, model, (self.found.value,), side)[0]
        weight = np.maximum(model.objective.scale * model.objective.later_weights.sum(0), 1 / UNLIMITED)
        change = self.found.least_change if side == LOWER else self.found.most_change
        claim = Claim(self.claimed(side)[None], change - side * SLACK_SHARE * self.distance / weight, among)
        value = self.found.value.copy()
        shortfall = np.full(len(self.problem), np.inf)
        bound = -side * shortfall
        patience = passing_cycles(self.problem, self.grid)
        rows = np.arange(len(self.problem))
        while len(rows):
            own_model, *inputs = scenarios_of((model, value, claim), rows)
            value[:, rows], latest = launcher(bracket.for_ever, own_model, tuple(inputs), side, patience)
            bound[rows] = side * np.maximum(side * bound[rows], side * latest[0])
            before = shortfall[rows]
            shortfall[rows] = side * (claim.cost[0] - bound)[rows]
            rows = rows[(shortfall[rows] > 0) & (shortfall[rows] < PROGRESS * before)]
        return bound

    def lower(self, cuts: Container[str] = CUTS) -> np.ndarray:
        problem = self.problem
        model, holds = lower_model(problem, self.grid, edge_wages(problem), cuts)
        among = None
        if (stuck := stock_is_stuck(problem)).any():
            among = (possible_stocks(problem, self.grid.stock) | ~stuck[:, None])[None, :, None]
        bound = np.where(holds, self._bound(model, LOWER, among), -np.inf)
        return np.maximum(bound, np.where(problem.has_salvage, -np.inf, 0))

    def upper(self) -> np.ndarray:
        """Over all states if that can work, and otherwise over those that the policy comes to."""
        problem = self.problem
        model = upper_model(problem, self.grid)
        if problem.horizon:
            return self._bound(model, UPPER)
        costs_nothing = self.found.high[0] <= negligible_cost(problem)
        alone = (
            stock_is_stuck(problem) | costs_nothing | (model.stages.stock.floor_price >= UNLIMITED / 2).any((0, 2, 3))
        )
        bound = np.full(len(problem), np.inf)
        if not alone.all():
            bound[~alone] = self.take(~alone)._bound(scenarios_of(model, ~alone), UPPER)
        # The floor's higher price may take long to spread through f. The finder is quicker at that.
        if (slow := ~alone & (bound > self.claimed(UPPER))).any():
            own = self.take(slow)
            own_model = scenarios_of(model, slow)
            goal = Goal.of(own.problem, 0)._replace(negligible=FOUND_SHARE * own.distance[None])
            found = iterate(own.problem, self.grid, own.found.value, goal, self.options, own_model)
            bound[slow] = own._replace(found=found)._bound(own_model, UPPER)
        for row in np.argwhere(alone):
            one, value = scenarios_of((model, self.found.value), row)
            bound[row] = bracket.along_policy(one, value, one.objective.first_state(value))[0]
        return bound

    def blamed(self) -> dict[str, np.ndarray]:
        """For claims of a lower bound that failed: the cuts that break a closer claim by themselves."""
        closer = self._replace(distance=BLAMED_SHARE * self.distance)
        made = {
            "floor": not self.problem.kind.lost_sales,
            "staff": self.problem.staffing,
            "shape": not self.grid.tabulated,
        }
        blamed = {}
        for cut in filter(lambda cut: made.get(cut, True), CUTS):
            blamed[cut] = closer.lower([cut]) < closer.claimed(LOWER)
        return blamed


def _show_plan(problem: Problem, cost: float) -> None:
    permanent = f"{problem.permanent[0]:,} permanent and " if problem.permanent[0] >= 0 else ""
    plan = f"{permanent}{problem.contracted[0]:,} contracted workers, at a cost of about {cost:,.7g}"
    report("proving it", findings=f"found {plan}")


def _prove(
    problem: Problem, start: Solution, tolerance: float, options: Options, cutoff: np.ndarray | None
) -> Solution:
    unexplained = np.zeros(len(problem), int)

    def attempt(rows: np.ndarray, grid: Grid, last: Solution) -> Attempt:
        own = problem.take(rows)
        goal = Goal.of(own, FOUND_SHARE * tolerance, np.inf if cutoff is None else cutoff[rows])
        found = iterate(own, grid, last.stacked_value, goal, options)
        if cutoff is None and len(problem) == 1:
            _show_plan(own, found.cost[0])
        allowed = tolerance * abs(found.cost) + negligible_cost(own)
        distance = CLAIM_SHARE * allowed
        claiming = (found.high - found.low)[0] <= 2 * np.maximum(allowed, found.low - goal.cutoff)[0]
        status = np.where(claiming, Status.OK, Status.IMPRECISE)
        if cutoff is not None:
            excess = found.low[0] - cutoff[rows]
            distance = np.minimum(np.maximum(distance, RULING_OUT * excess), excess)
            claiming &= excess >= CLOSEST_CLAIM * allowed
        claims = _Claims(own, grid, found, distance, options)
        low, high = np.outer([-np.inf, np.inf], np.ones(len(rows)))
        felt = {cut: np.zeros(len(rows), bool) for cut in CUTS}
        if claiming.any():
            low[claiming] = claims.take(claiming).lower()
        too_low = claiming & (low < (claims.claimed(LOWER) if cutoff is None else cutoff[rows]))
        if too_low.any():
            for cut, blamed in claims.take(too_low).blamed().items():
                felt[cut][too_low] = blamed
            blameless = too_low & ~np.any(list(felt.values()), axis=0)
            unexplained[rows] += blameless
            status[blameless & (unexplained[rows] > 2)] = Status.IMPRECISE
            felt |= {cut: felt[cut] | blameless for cut in ("floor", "ceiling")}
        if cutoff is None and claiming.any():
            high[claiming] = claims.take(claiming).upper()
            too_high = claiming & (high > claims.claimed(UPPER))
            felt["floor"] |= too_high
            status[too_high & (own.kind.lost_sales | (found.cost > UNLIMITED / 2))] = Status.IMPRECISE
            check_order(low, high, negligible_cost(own))
        cost = found.cost if cutoff is not None else np.minimum(np.maximum(found.cost, low), high)
        error = cost - low if cutoff is not None else np.maximum(cost - low, high - cost)
        return Attempt(last.solved_on(grid, found.value)._replace(cost=cost, error=error).failed(status), felt)

    return until_wide_enough(problem, start, attempt)


def prove_costs(problem: Problem, start: Solution, tolerance: float, options: Options) -> Solution:
    """At the solution's own pairs. The true cost is then within `error` of `cost`."""
    problem = problem.staffed(*start.pair)
    plants = Plants.of(problem)
    proved = _prove(plants.problem, start.take(plants.first), tolerance, options, None).take(plants.plant)
    cost = proved.cost + plants.extra_wages(problem)
    error = proved.error + (cost != proved.cost) * np.spacing(cost)
    return start._replace(
        status=proved.status, cost=cost, error=error, grid=proved.grid, value=proved.value, proved=proved.ok
    )


def rule_out(problem: Problem, start: Solution, cutoff: np.ndarray, tolerance: float, options: Options) -> Solution:
    """The true cost is at least `cost` less `error`. That is above the cutoff, unless the cost is not found to be."""
    return _prove(problem, start, tolerance, options, cutoff)
