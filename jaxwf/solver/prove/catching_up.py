"""The most that a backlog below the grid can cost a plant that has spare capacity.

The real plant works flat out until its stock is back at that of the finite model's plant, which has gone on from the
lowest stock. That is so at the latest when it could reach the highest. Let s be the distance still to go, X ≤ X̄ a
period's gain, δ its long-run mean, and χ its bias over the stages. Then Y = s + max χ − χ falls by δ or more on
average. By Wald's identity that takes at most τ = (Y + X̄) / δ periods, and s sums to at most
(Y² + τ E ΔY²) / 2δ.
"""

import numpy as np

from jaxwf.engine.backend import UNLIMITED
from jaxwf.solver.problem.capacity import BALANCED, in_the_long_run
from jaxwf.solver.problem.grid import Grid
from jaxwf.solver.problem.laws import best_request
from jaxwf.solver.problem.problem import Problem, Source


def _flat_out(problem: Problem) -> tuple[np.ndarray, dict[str, Source]]:
    """The staff, and the labour. What has no limit is taken in numbers that would meet twice the demand by itself."""
    wanted = 2 * problem.demand.mean.max(0) + 1

    def enough(output: np.ndarray) -> np.ndarray:
        means = in_the_long_run(problem, output)[problem.chain.lasting]
        return np.ceil(wanted / np.where(means > 0, means, np.inf)).max(0)

    staff = (
        enough(problem["attendance.permanent"] + problem["limits.overtime"]) if problem.staffing else problem.permanent
    )
    temps = np.maximum(enough(problem.agency.most >= UNLIMITED), wanted).max()
    requests = np.array([best_request(agency, temps) for agency in problem.laws.agencies])
    most, expected = requests.T[:, problem.law("supply")]
    labour = problem.labour(staff)
    return staff, labour | {"temporary": labour["temporary"]._replace(most=most, expected=expected)}


def catching_up_cost(problem: Problem, grid: Grid) -> np.ndarray:
    """For each unit below the grid. It is `UNLIMITED` if the plant may never catch up where backlog costs anything."""
    staff, labour = _flat_out(problem)
    made = sum(source.expected for source in labour.values())
    gains = made - problem.demand.mean
    backorder = problem.charged_beyond(-1)
    matters = problem.chain.lasting[:, None] & (in_the_long_run(problem, backorder) > 0)
    gain = np.where(matters, in_the_long_run(problem, gains), UNLIMITED).min(0)
    catches_up = gain >= BALANCED
    gain = np.where(catches_up, gain, 1)

    bias = np.ptp(problem.chain.bias @ gains, axis=0)
    most_gain = np.max(sum(source.most for source in labour.values()), axis=0)
    variance = problem.demand.variance + sum(own.expected * (own.most - own.expected) for own in labour.values())
    square = ((abs(gains) + bias) ** 2 + variance).max(0)
    changing = np.maximum(problem["costs.hire"], problem["costs.dismiss"]).max(0)
    wages = problem["costs.permanent"] * staff + sum(source.wage * source.expected for source in labour.values())
    spent = wages + problem["costs.production"] * made + problem["costs.setup"] + problem["costs.request"]
    per_period = spent.max(0) + changing * staff

    def per_unit(units: np.ndarray | int) -> np.ndarray:
        distance = grid.size + units + bias
        periods = (distance + most_gain + bias) / gain
        backlogs = (distance**2 + periods * square) / (2 * gain)
        return (periods * per_period + backorder.max(0) * backlogs + 2 * changing * (grid.staff + staff)) / units

    # The cost per unit is convex, and no more than the largest demand can fall below the grid at once.
    largest = np.maximum(problem.demand.largest.max(0), 1)
    return np.where(catches_up, np.minimum(np.maximum(per_unit(1), per_unit(largest)), UNLIMITED), UNLIMITED)
