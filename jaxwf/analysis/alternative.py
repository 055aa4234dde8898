"""Another plan as a difference from this one, over as many periods as the budget has.

Budgets alone mislead: a plan spends less by ending the year with less stock, or by serving customers worse. The costs
that are minimised count both, and what they add to the difference in budgets is the *worth of stock and service*.
"""

from typing import NamedTuple

from jaxwf.plan import budget
from jaxwf.plan.plan import Plan
from jaxwf.solver import FirstCycle, first_cycle


class Alternative(NamedTuple):
    permanent: int
    contracted: int
    spent: float  # more than the plan does, in the budget
    total: float  # with the worth of stock and service
    fill_rate: float  # in the long run, or over the horizon

    def after(self, first: "Alternative") -> "Alternative":
        """For an alternative to `first`: as a difference from the plan that `first` is an alternative to."""
        return self._replace(spent=first.spent + self.spent, total=first.total + self.total)


def extra_spent(plan: Plan, cycle: FirstCycle) -> float:
    """By an alternative that has this first cycle."""
    return budget.expected(plan, cycle) - budget.expected(plan)


def alternative(plan: Plan, other: Plan) -> Alternative:
    """`other` was solved with its statistics, in the plan's steps and at the plan's cost of shortage."""
    return Alternative(
        permanent=other.permanent,
        contracted=other.contracted,
        spent=extra_spent(plan, first_cycle(other.problem, other.solution)),
        total=budget.per_span(plan, other.cost - plan.cost),
        fill_rate=float(other.solution.statistic("fill_rate")[0]),
    )


def with_best_staff(plan: Plan, best: Plan) -> Alternative:
    """`best` is for the same scenario with its capacities open. Under a target, service is valued at its price."""
    cost = plan.cost
    if plan.implied_backorder and best.implied_backorder is not None:
        cost += plan.cost_split["backorder"] * (best.implied_backorder / plan.implied_backorder - 1)
    return Alternative(
        permanent=best.permanent,
        contracted=best.contracted,
        spent=extra_spent(plan, best.first_cycle),
        total=budget.per_span(plan, min(best.cost - cost, 0)),
        fill_rate=best.statistics["fill_rate"],
    )
