"""f and H over a plan's tables, in money."""

import numpy as np

from jaxwf.engine.backend import first_least
from jaxwf.engine.levels import levels
from jaxwf.model.errors import ScenarioError
from jaxwf.plan.tables import OVERSHOOT, Tables
from jaxwf.solver import Agency, Status, in_order

UNSEEN = 1e-9  # the chance of a demand that no longer shows in H
# By default H is given well past its minimum, for requests up to these multiples of the stocks in the tables.
FEWEST_STOCKS = 96
NEAR_REQUESTS = 2
FAR_REQUESTS = 20
USUAL_ENTRIES = 1e6  # states times positions: the far requests are given as far as they keep within this
MOST_ENTRIES = 5e7  # stocks times positions


def _constants(tables: Tables) -> np.ndarray:
    """By stage: what to add to the solver's f, which is known only up to a constant in each regime."""
    run = tables.run
    start = run.first.sum(0)
    at_start = (run.first_value * start).sum((-2, -1))
    return levels(tables.problem, at_start, change=at_start - (run.value * start).sum((-2, -1)))[:, 0]


def value(tables: Tables) -> np.ndarray:
    """[stage, staff before, stock]."""
    relative = tables.run.decisions.tables.value[:, 0, : tables.most_staff + 1, tables.columns]
    return relative + _constants(tables)[:, None, None]


class DecisionCosts:
    """A poor position leaves stock where the best one does not, so H is read from wider tables than the plan's.

    They go a whole demand further down, and as far up as all who come would be put to work.
    """

    def __init__(self, tables: Tables) -> None:
        problem = tables.problem
        fall = 0 if not problem.kind.stock_may_be_negative else problem.demand_quantile(UNSEEN).max() / tables.grid.step
        self.tables = tables
        self.constants = _constants(tables)
        self.wide = tables.covering(tables.low - int(fall / OVERSHOOT) - 1, tables.high) if fall else tables

    def _widen_upward(self, position: int) -> None:
        highest = self.tables.high + int(position * self.tables.grid.worker // self.tables.grid.step)
        while self.wide.high < highest:
            cost = self.wide.run.decisions.tables.cost[:, 0, : self.tables.most_staff + 1]
            target = int(self.wide.grid.stock[first_least(cost, self.wide.tie).max()])
            if target < self.wide.high:
                return
            self.wide = self.wide.covering(self.wide.low, min(target + 1, highest))

    def _usual_positions(self, stage: int, staff: int, agency: Agency) -> np.ndarray:
        """Every one up to some largest; in crews, every crew's."""
        tables = self.tables
        crew = tables.grid.crew
        permanent = tables.permanent(staff)
        everyone = permanent + tables.problem.contracted[0]
        best = tables.workers(stage, staff).sum(0)
        stocks = max(int(len(tables.stock) * tables.grid.step / (tables.grid.worker * crew)), FEWEST_STOCKS)
        if agency.law.open_ended:
            affordable = USUAL_ENTRIES / (stocks * (tables.most_staff + 1))
            largest = crew * int(np.clip(affordable, NEAR_REQUESTS * stocks, FAR_REQUESTS * stocks))
        else:
            largest = int(max(agency.largest_listed, crew * stocks)) + 1
        largest = int(min(max(largest, best.max() - everyone), agency.most))
        steps = np.arange(0, everyone, crew), everyone + np.arange(0, largest, crew)
        return np.unique(np.concatenate([*steps, [permanent, everyone + largest], best]))

    def _least(self, stage: int, staff: int) -> np.ndarray:
        """By stock: min H in the plan's own tables."""
        tables = self.tables
        problem = tables.problem
        if problem.kind.demand_known:  # g is by the stock before demand
            best = np.unique(tables.workers(stage, staff), axis=1)
            least = tables.position_costs(stage, staff, best, tables.stock - tables.low).min(1)
            return least - problem.entry("costs.production", stage) * tables.grid.step * tables.stock
        payroll = problem.entry("costs.permanent", stage) * tables.permanent(staff)
        payroll += problem.entry("costs.reservation", stage) * problem.contracted[0]
        return tables.run.decisions.tables.kept[stage, 0, staff, tables.columns] - payroll

    def at(self, stage: int, staff: int, wanted: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The positions w, which by default are the usual ones, and H[stock, w]. It is inf where w is not allowed."""
        tables = self.tables
        problem = tables.problem
        permanent = tables.permanent(staff)
        contracted = problem.contracted[0]
        agency = problem.agency_in(stage)
        wanted = self._usual_positions(stage, staff, agency) if wanted is None else wanted
        positions = np.union1d(wanted, tables.workers(stage, staff).sum(0))
        self._widen_upward(int(positions[-1]))
        if len(positions) * self.wide.grid.size > MOST_ENTRIES:
            raise ScenarioError(f"decision_cost: {Status.TOO_LARGE.message}")
        workers = in_order(positions, permanent, contracted)
        costs = self.wide.position_costs(stage, staff, workers, tables.stock - self.wide.low)
        costs = np.where(workers[2] <= agency.limit, costs, np.inf)
        least = self._least(stage, staff) + self.constants[stage]
        # The two solves differ within the tolerance. This makes H agree with the first one's f.
        costs = costs - costs.min(1, keepdims=True) + least[:, None]
        return wanted, costs[:, np.searchsorted(positions, wanted)]
