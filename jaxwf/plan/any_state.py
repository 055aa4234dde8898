"""Decides at any state: from the plan's tables, from wider ones where they can soon be had, or else by an estimate."""

from contextlib import suppress
from dataclasses import replace

from jaxwf.model.errors import ScenarioError
from jaxwf.plan.between_steps import between_steps
from jaxwf.plan.decision import Decision, from_tables, idle
from jaxwf.plan.tables import Tables
from jaxwf.solver import solve

# Up to here a decision is solved for, which then takes some seconds.
QUICK_STATES = 200_000
QUICK_STOCKS = {True: 800, False: 20_000}  # by whether the agency's requests need tables
FURTHER = 3  # times the usual stocks: the tables from which a decision is estimated at a stock that is too far out
STEPS_TO_FAR = 64  # of the crews in which it is made if the backlog calls for a staff beyond those tables


class Decider:
    """Keeps the widest tables so far."""

    def __init__(self, usual: Tables) -> None:
        self.usual = usual
        self.widest = usual

    def covering(self, stock: int, staff: int = 0) -> Tables:
        self.widest = self.widest.covering(stock, stock, staff)
        return self.widest

    def _is_quick(self, stock: int) -> bool:
        problem = self.usual.problem
        grid = self.usual.grid
        levels = max(grid.staff, -stock) * problem.staffing + 1  # hiring may clear the backlog at once
        listed = any(agency.largest_listed for agency in problem.laws.agencies)
        return (
            abs(stock) <= QUICK_STOCKS[listed] and (grid.size + abs(stock)) * levels * problem.regimes <= QUICK_STATES
        )

    def _tables_near(self, stock: int, staff: int) -> Tables:
        """In steps. They hold that stock unless it is too far out."""
        usual = self.usual
        if usual.low <= stock <= usual.high:
            return self.covering(stock, staff)
        if self._is_quick(stock):
            with suppress(ScenarioError):  # the grid may still outgrow its limit
                return self.covering(stock, staff)
        edge = max(FURTHER * usual.low, stock) if stock < 0 else min(FURTHER * usual.high, stock)
        return self.covering(edge if self._is_quick(edge) else 0, staff + usual.problem.staffing)

    def tables_over(self, low: int, high: int) -> Tables:
        """In steps. They hold those stocks, as far as they can soon be had and anything is made there."""
        self._tables_near(low, 0)
        return self.widest if self.usual.idle_above else self._tables_near(high, 0)

    def decide(self, stage: int, stock: int, staff: int) -> Decision:
        """`stock` and `staff` are in workers."""
        usual = self.usual
        crew = usual.grid.crew
        if stock > crew * usual.high and usual.idle_above:
            return idle(usual)
        tables = self._tables_near(stock // crew, -(-staff // crew) * usual.problem.staffing)
        nearest = min(stock, crew * (tables.high + 1) - 1)
        if crew == 1 and stock >= tables.low:
            return replace(from_tables(tables, stage, nearest, staff), approximate=nearest != stock)
        if found := between_steps(tables, stage, nearest, staff):
            return found
        options = replace(usual.options, crew=crew * max(-stock // crew // STEPS_TO_FAR, 2), prove=False)
        coarse = Tables.usual(usual.problem, solve(usual.problem, options), options)
        return Decider(coarse).decide(stage, stock, staff)
