"""Simulated runs in words."""

import numpy as np

from jaxwf.analysis.simulate import QUANTILES, Simulation
from jaxwf.plan.plan import Plan
from jaxwf.views import summary
from jaxwf.views.words import Section, amount, cost_meaning, count, money


def _spread(costs: np.ndarray) -> Section:
    rows = [[f"{share:.0%}", amount(np.quantile(costs, share))] for share in QUANTILES]
    return Section("The spread", ["Share of runs", "Cost at most"], rows)


def random_runs(runs: Simulation, plan: Plan) -> tuple[list[str], Section]:
    line = (
        f"In {len(runs.costs):,} runs of {count(runs.paths.sizes['period'], 'period')}, the full cost was "
        f"{amount(runs.mean)} on average, {cost_meaning(plan.scenario)} "
        f"(95% confidence: {' to '.join(map(amount, runs.interval))})."
    )
    return [*summary.accuracy(plan), line], _spread(runs.costs)


def spent(runs: Simulation, plan: Plan) -> np.ndarray:
    """By path: the money over all its periods, counted as the budget is."""
    paths = runs.paths
    total = (paths["cost"] - (plan.implied_backorder or 0) * paths["short"]).values.sum(1)
    if paths.sizes["period"] == plan.scenario.horizon:
        return total + plan.problem.end_value(paths["stock"].values[:, -1] / plan.scenario.productivity.unit)[0]
    return total


def replay(runs: Simulation, plan: Plan) -> tuple[list[str], Section]:
    costs = spent(runs, plan)
    closing = runs.paths["stock"].values[:, -1].mean()
    lines = [
        f"On the given demand, the {count(runs.paths.sizes['period'], 'period')} cost "
        f"{money(plan.scenario, amount(costs.mean()))} in all, and end with a stock of {amount(closing, 0)}.",
        f"Those are the means of {len(costs):,} runs, as who comes is still left to chance. The cost is counted as the "
        "budget is.",
    ]
    return lines, _spread(costs)
