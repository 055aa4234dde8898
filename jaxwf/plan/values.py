"""f and H over a plan's tables, in money."""

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.plan.tables import OVERSHOOT, Tables
from jaxwf.solver import Status, in_order, shown_requests

UNSEEN = 1e-9  # the chance of a demand that no longer shows in H
FEWEST_REQUESTS = 96  # to show in H, whose shape is of interest well past its minimum
MOST_ENTRIES = 5e7  # stocks times positions


def _constants(tables: Tables) -> np.ndarray:
    """By stage: what to add to the solver's f, which is known only up to a constant in each regime."""
    problem = tables.problem
    if problem.horizon:
        return np.zeros(len(tables.stages))
    run = tables.run
    chain = problem.chain
    start = run.first.sum(0)
    first = (run.first_value * start).sum((1, 2, 3))
    change = first - (run.value * start).sum((1, 2, 3))
    left = np.arange(problem.periods, 0, -1)
    if not problem.average[0]:
        missing = np.linalg.solve(chain.powers[0] - chain.powers[-1] + problem.leak[0] * chain.powers[-1], change)
        return (problem.discount[0] ** left[:, None] * (chain.powers[left] @ missing)).ravel()
    missing = chain.bias[: problem.regimes, : problem.regimes] @ change
    gain = chain.limit @ change / problem.periods
    constants = chain.powers[left] @ missing + (problem.periods - left)[:, None] * (chain.powers[left] @ gain)
    return constants.ravel() - (constants[0] + first)[chain.first]


def value(tables: Tables) -> np.ndarray:
    """[stage, staff before, stock]."""
    relative = tables.run.decisions.tables.value[:, 0, : tables.most_staff + 1, tables.columns]
    return relative + _constants(tables)[:, None, None]


class DecisionCosts:
    """A poor position leaves stock where the best one does not, so f must be right a whole demand further down."""

    def __init__(self, tables: Tables) -> None:
        problem = tables.problem
        fall = 0 if problem.kind.lost_sales else problem.demand_quantile(UNSEEN).max() / tables.grid.crew
        self.tables = tables
        self.constants = _constants(tables)
        self.deep = tables.covering(tables.low - int(fall / OVERSHOOT) - 1, tables.high) if fall else tables

    def at(self, stage: int, staff: int) -> tuple[np.ndarray, np.ndarray]:
        """The positions w, and H[stock, w]."""
        tables = self.tables
        problem = tables.problem
        crew = tables.grid.crew
        row = stage % len(problem["supply"])
        permanent = tables.permanent(staff)
        contracted = problem.contracted[0]
        agency = problem.laws.agencies[problem.law("supply")[row, 0]]
        requests = shown_requests(agency, max(len(tables.stock), FEWEST_REQUESTS), crew)
        own = np.append(np.arange(0, permanent + contracted, crew), [permanent, permanent + contracted])
        positions = np.unique([*own, *(permanent + contracted + requests), *tables.workers(stage, staff).sum(0)])
        if len(positions) * self.deep.grid.size > MOST_ENTRIES:
            raise ScenarioError(f"decision_cost: {Status.TOO_LARGE.message}")
        workers = in_order(positions, permanent, contracted)
        costs = self.deep.position_costs(stage, staff, workers, tables.stock - self.deep.low)
        payroll = problem["costs.permanent"][row, 0] * permanent + problem["costs.reservation"][row, 0] * contracted
        least = tables.run.decisions.tables.kept[stage, 0, staff, tables.columns] + self.constants[stage] - payroll
        # The two solves differ within the tolerance. This makes H agree with the first one's f.
        return positions, costs - costs.min(1, keepdims=True) + least[:, None]
