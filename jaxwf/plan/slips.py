"""Inputs that are allowed but were probably meant otherwise, and why a plan serves almost nobody."""

from contextlib import suppress

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario
from jaxwf.plan.plan import Plan
from jaxwf.solver import Problem

MISTAKEN_FOR_ITS_REST = 0.3  # a share that is usually near 1, and is below this, was probably meant as 1 less it
ALMOST_NOBODY = 0.2  # of demand, met without delay
# By field: what the share means, and what a user who gave the rest probably meant.
NEAR_ONE = {
    "attendance.permanent": ("of the permanent workers come to work", "who are absent"),
    "attendance.contracted": ("of the contracted workers who are called come", "who are absent"),
    "service.fill_rate": ("of demand need be met without delay", "that may be late"),
}


def _share_cautions(scenario: Scenario) -> list[str]:
    cautions = []
    if (discount := scenario.discount) < MISTAKEN_FOR_ITS_REST:
        yearly = (1 + discount) ** (-1 / 12)
        cautions.append(
            f"discount: {discount:g} means that the next period counts only {100 * discount:g}% as much as this one. "
            f"For interest of {100 * discount:g}% a year and periods of a month, write {yearly:.4f}"
        )
    for path, (meaning, rest) in NEAR_ONE.items():
        if 0 < (share := np.max(scenario.get(path) or 0)) < MISTAKEN_FOR_ITS_REST:
            cautions.append(
                f"{path}: {share:g} means that only {100 * share:g}% {meaning}. If it is the share {rest}, "
                f"write {1 - share:g}"
            )
    if 1 > (share := np.min(scenario.get("staffing.attrition") or 0)) > 1 - MISTAKEN_FOR_ITS_REST:
        cautions.append(
            f"staffing.attrition: {share:g} means that {100 * share:g}% of the staff leave in every period. If it is "
            f"the share who stay, write {1 - share:g}"
        )
    return cautions


def _making_cost(problem: Problem) -> float:
    """The least that material and labour come to for a unit, in any period."""
    output = problem["attendance.permanent"] * problem.output("permanent")
    wages = [np.divide(problem["costs.permanent"], output, out=np.full(output.shape, np.inf), where=output > 0)]
    wages += [
        np.where(source.most > 0, source.wage, np.inf)
        for kind, source in problem.labour().items()
        if kind != "permanent"
    ]
    return float((problem["costs.production"] + np.min(wages, axis=0)).min() / problem.unit[0])


def _lost_sale_cautions(plan: Plan) -> list[str]:
    scenario = plan.scenario
    if scenario.shortage != "lost" or scenario.service:
        return []
    problem = plan.problem
    lost = problem["costs.backorder"].max() / problem.unit[0]
    making = _making_cost(problem)
    if not lost < making < np.inf:
        return []
    return [
        f"costs.backorder: a lost sale costs {lost:,.6g}, which is less than the {making:,.4g} that it costs to make "
        "the unit, so it pays to lose sales. The model has no revenue: give the whole selling price, not the margin"
    ]


def _may_serve_nobody(plan: Plan) -> bool:
    """From the cost alone, as the statistics take time: each unit that is not met is charged for at least once."""
    problem = plan.problem
    all_short = problem.total(problem["costs.backorder"] * problem.demand.mean).item()
    return bool(problem.has_salvage.any()) or plan.cost >= (1 - ALMOST_NOBODY) * all_short


def _why_unserved(plan: Plan) -> str:
    scenario = plan.scenario
    given = Problem.of(plan.priced)
    plenty = given.staffed(
        *np.where(given.searched, given.demand.largest.max() + 1, [given.permanent, given.contracted])
    )
    able = np.minimum(sum(source.expected for source in plenty.labour().values()), plenty.line).mean()
    demand = given.demand.mean.mean()
    if able < demand:
        return (
            f"its workers and limits allow only {able / demand:.0%} of demand to be made. Raise permanent, contracted "
            "or the limits, or check productivity.output"
        )
    if scenario.horizon and -scenario.initial_inventory > demand * scenario.productivity.unit:
        return "the backlog in initial_inventory is met first. Check that, or lengthen the horizon"
    if scenario.service:
        return "service.fill_rate asks for no more"
    return (
        "it costs less to be short than to make the product in time. Check that costs.backorder is for one unit, and "
        "that productivity.output gives the units that one worker makes"
    )


def slips(plan: Plan) -> list[str]:
    cautions = _share_cautions(plan.scenario) + _lost_sale_cautions(plan)
    with suppress(ScenarioError):  # the cost may be known where the statistics are out of reach
        if _may_serve_nobody(plan) and (rate := plan.statistics["fill_rate"]) < ALMOST_NOBODY:
            cautions.append(f"the plan meets only {rate:.0%} of demand without delay, because {_why_unserved(plan)}")
    return cautions
