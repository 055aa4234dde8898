"""A plan in another world: its workers and its decisions, under laws and prices that it was not made for.

At each state the plan does what `Plan.decide` says, as far as tables for that stock can soon be had. Further out it
does what it does at the nearest stock that its tables hold. A request or overtime past the world's limit is cut to it.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jaxwf.model.errors import FieldError
from jaxwf.model.scenario import Scenario
from jaxwf.model.table import MOST_WORKERS
from jaxwf.plan.plan import Plan
from jaxwf.plan.tables import Tables
from jaxwf.solver import Options, Problem, Rule, Solution, follow_rules


def _regimes(problem: Problem) -> int:
    """The scenario's own."""
    return problem.regimes - problem.kind.has_opening


def _clash(plan: Plan, world: Problem) -> str:
    """Why the plan's decisions have no meaning in this scenario, if they have none."""
    own = plan.problem
    if own.horizon and not 0 < world.horizon <= own.horizon:
        return f"the plan ends after period {own.horizon}, so the scenario needs a horizon of at most that"
    if not world.horizon and world.periods % own.periods:
        return f"the plan has a cycle of {own.periods} periods, and the scenario one of {world.periods}"
    if _regimes(own) > 1 and _regimes(own) != _regimes(world):
        return "the plan decides by regime, so the scenario needs the same regimes"
    if own.staffing and not world.staffing:
        return "the plan hires and dismisses, so the scenario needs [staffing]"
    if (own.kind.demand_known, own.kind.books_ahead) != (world.kind.demand_known, world.kind.books_ahead):
        return "the plan is for another order of events, so the scenario needs the same [timing]"
    if (world.unit != own.unit).any():
        return f"the plan counts stock in steps of {own.unit[0]:g} units, so the scenario needs its productivity.output"
    if own.staffing and own.kind.worker != world.kind.worker:
        return "the plan hires by what a worker makes, so the scenario needs the same productivity.output"
    return ""


@dataclass(frozen=True)
class OtherWorld:
    plan: Plan

    @classmethod
    def of(cls, plan: Any) -> Self:
        if not isinstance(plan, Plan):
            raise FieldError({"policy": f"must be a plan, as `solve` gives it, not {type(plan).__name__}"})
        return cls(plan)

    def with_plan(self, world: Scenario) -> Scenario:
        """The scenario with the plan's workers. For a fill-rate target, it charges for shortage what the plan did."""
        own = self.plan.staffed
        if own.regimes and (not world.regimes or world.regimes.names != own.regimes.names):
            raise FieldError(
                {"policy": f"the plan decides by regime, so the scenario needs {', '.join(own.regimes.names)}"}
            )
        if world.periods > 1 and own.periods > 1 and world.first_entry != own.first_entry:
            raise FieldError({"first_period": "must be the plan's, or its decisions would fall in the wrong periods"})
        if world.productivity.in_heads != own.productivity.in_heads:
            raise FieldError({"productivity.count": "must be the plan's, or its numbers of workers would mean others"})
        changes: dict[str, Any] = {"permanent": own.permanent, "contracted": own.contracted}
        if world.service:
            changes |= {"service": None, "costs.backorder": own.costs.backorder}
        return world.replace(changes).with_cycle(own.periods)

    def description(self) -> list[Any]:
        """A tree that differs if the plan's decisions do."""
        return [self.plan.staffed.to_dict(), self.plan.crew, self.plan.options.tolerance]

    def _tables(self, stock: np.ndarray) -> tuple[Tables, np.ndarray]:
        """Also gives the column of each stock, or of the nearest that they hold."""
        tables = self.plan.decider.tables_over(int(stock.min()), int(stock.max()))
        return tables, tables.nearest_columns(stock)

    def rule(self, world: Problem) -> Rule:
        """For one scenario that has the plan's workers."""
        if clash := _clash(self.plan, world):
            raise FieldError({"policy": clash})
        own = self.plan.problem
        crew = self.plan.crew
        step = self.plan.step

        def own_stage(stage: int) -> int:
            period, regime = divmod(stage, world.regimes)
            if regime < _regimes(world):
                regime %= _regimes(own)
            else:
                regime = own.chain.first if own.kind.has_opening else world.kind.first_regime % own.regimes
            return period % (own.horizon or own.periods) * own.regimes + regime

        def workers(stage: int, stock: np.ndarray, level: int) -> np.ndarray:
            tables, column = self._tables(stock)
            limit = world.agency_in(stage).limit
            scheduled, called, request = tables.workers(own_stage(stage), level * own.staffing)[:, column]
            return np.array([scheduled, called, np.minimum(request, int(min(limit, MOST_WORKERS)))])

        def made(stage: int, stock: np.ndarray, level: int, present: np.ndarray) -> np.ndarray:
            tables, column = self._tables(stock)
            employed = tables.permanent(level)
            overtime = world.labour(employed)["overtime"].most[stage % len(world["supply"]), 0] / step
            wanted = tables.made(own_stage(stage), level * own.staffing, column[:, None], present)
            return np.minimum(wanted, present + overtime)

        def staff(stage: int, stock: np.ndarray) -> np.ndarray:
            if not own.staffing:  # it hires back up to its own staff
                return np.full((-(-self.plan.permanent // crew) + 1, len(stock)), round(self.plan.permanent / crew))
            tables, column = self._tables(stock)
            return tables.new_staff(own_stage(stage))[:, column]

        def calls(stage: int, stock: np.ndarray, level: int, present: np.ndarray) -> np.ndarray:
            tables, column = self._tables(stock)
            return tables.calls(own_stage(stage), level * own.staffing, column[:, None], present)

        return Rule(workers=workers, made=made, staff=staff, calls=calls)

    def follow(self, worlds: Problem) -> Solution:
        return follow_rules(worlds, self.plan.step, self.rule, Options().proof_tolerance)
