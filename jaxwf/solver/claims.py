"""What the finder expects the two bounds to be, and having `prove` check that."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import UNLIMITED
from jaxwf.engine.bellman import Model
from jaxwf.engine.trees import scenarios_of
from jaxwf.runtime.resident import fetch
from jaxwf.solver.find.edges import edge_wages
from jaxwf.solver.find.goal import Estimate, Goal, negligible_cost
from jaxwf.solver.find.iteration import iterate, passing_cycles
from jaxwf.solver.options import Options
from jaxwf.solver.problem.capacity import possible_stocks, stock_is_stuck
from jaxwf.solver.problem.grid import CUTS, Grid
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.prove import bracket
from jaxwf.solver.prove.bracket import LOWER, UPPER, Claim, Proof
from jaxwf.solver.prove.models import lower_model, upper_model

SLACK_SHARE = 0.6  # of a claim's distance, that every cycle is allowed; the rest is for f to move at the start
PROGRESS = 0.9  # a claim is given up if its shortfall stays above this share while demand runs down the whole grid
BLAMED_SHARE = 1 / 3  # a cut is to blame if, relaxed alone, it takes this share of a claim's distance
UPPER_SHARE = 0.2  # of a claim's distance: the bracket's width, if the upper model is iterated by itself


class Claims(NamedTuple):
    """About some scenarios on one grid."""

    problem: Problem
    grid: Grid
    found: Estimate
    distance: np.ndarray  # of each claim from the finder's bracket
    options: Options

    def take(self, rows: np.ndarray) -> "Claims":
        problem = self.problem.take(rows)
        return self._replace(problem=problem, found=scenarios_of(self.found, rows), distance=self.distance[rows])

    def claimed(self, side: int) -> np.ndarray:
        return (self.found.low if side == LOWER else self.found.high)[0] - side * self.distance

    def _bound(self, model: Model, side: int, among: np.ndarray | None = None) -> np.ndarray:
        weight = np.maximum(model.objective.scale * model.objective.later_weights.sum(0), 1 / UNLIMITED)
        change = self.found.least_change if side == LOWER else self.found.most_change
        change = change - side * SLACK_SHARE * self.distance / weight
        claim = Claim(side=side, cost=self.claimed(side)[None], change=change, among=among)
        patience = passing_cycles(self.problem, self.grid)
        proof = Proof.starting(self.found.value, side, patience)
        if self.problem.horizon:
            return self.options.launcher(bracket.over_horizon, model, claim, proof).bound[0]
        bound = proof.bound[0].copy()
        shortfall = np.full(len(bound), np.inf)
        rows = np.arange(len(bound))
        while True:
            proof = self.options.launcher(bracket.for_ever, model, claim, proof)
            bound[rows] = proof.bound[0]
            before = shortfall
            shortfall = side * (claim.cost - proof.bound)[0]
            hopeful = (shortfall > 0) & (shortfall < PROGRESS * before)
            if not hopeful.any():
                return bound
            model, claim, proof = scenarios_of((model, claim, proof._replace(cycles=proof.cycles + patience)), hopeful)
            rows = rows[hopeful]
            shortfall = shortfall[hopeful]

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
            goal = Goal.of(own.problem, 0)._replace(negligible=UPPER_SHARE * own.distance[None])
            found = iterate(own.problem, self.grid, own.found.value, goal, self.options, own_model)
            bound[slow] = own._replace(found=found)._bound(own_model, UPPER)
        for row in np.argwhere(alone):
            one, value = scenarios_of((model, self.found.value), row)
            value = fetch(value)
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
