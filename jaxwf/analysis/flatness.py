"""How flat the optimum is: the permanent staffs that cost little more than the best."""

from dataclasses import replace

import numpy as np

from jaxwf.plan import budget
from jaxwf.plan.plan import Plan
from jaxwf.runtime.watch import watching
from jaxwf.solver import Problem, solve

NEARLY = 0.005  # of the cost that a plan can change
FIRST_STRIDE = 0.15  # of the workers who make the mean demand
RESOLUTION = 0.01  # of those: in a large plant, the ends are found only to this
MOST_ROUNDS = 12


def _next_distance(inside: int, outside: int | None, excess: dict[int, float]) -> int:
    """The excess cost grows about as the square of the distance from the best staff."""
    if outside is None:
        return int(np.ceil(inside * np.clip(excess[inside] ** -0.5 if excess[inside] > 0 else 4, 1, 4))) + 1
    low, high = np.sqrt(np.maximum([excess[inside], excess[outside]], 0))
    share = (1 - low) / (high - low) if np.isfinite(high) else 1 / 2
    return int(np.clip(np.rint(inside + share * (outside - inside)), inside + 1, outside - 1))


def _likely_contract(known: dict[int, int], staff: int) -> int:
    """Contracted workers take the place of permanent ones about one for one."""
    nearest = min(known, key=lambda own: abs(own - staff))
    return max(known[nearest] + nearest - staff, 0)


def allowance(plan: Plan) -> float:
    """What a staff that is nearly the best may cost more, over as many periods as the budget has."""
    return NEARLY * abs(budget.changeable(plan))


def nearly_best_staffs(plan: Plan, allowed: float) -> tuple[int, int]:
    """The fewest and the most permanent workers within that allowance of the plan. An open V is chosen anew."""
    allowed = allowed / budget.per_span(plan, 1) or 1
    demand = plan.problem.demand.mean.mean() / plan.problem.kind.worker
    resolution = max(int(RESOLUTION * demand), 1)
    options = replace(plan.options_nearby(min(allowed / (abs(plan.cost) or 1), NEARLY) / 50), statistics=False)
    furthest = {-1: plan.permanent, 1: int(10 * demand) + 1}
    excess: dict[int, dict[int, float]] = {side: {0: 0.0} for side in furthest}  # by distance, in allowances
    contracts = {plan.permanent: plan.contracted}
    inside = dict.fromkeys(furthest, 0)
    trying = {side: min(int(FIRST_STRIDE * demand) + 1, most) for side, most in furthest.items() if most}
    with watching("Trying other staffs", show=plan.options.progress):
        for _ in range(MOST_ROUNDS):
            if not trying:
                break
            staffs = np.array([plan.permanent + side * distance for side, distance in trying.items()])
            guesses = [_likely_contract(contracts, staff) for staff in staffs]
            near = plan.solution.take([0] * len(staffs))._replace(contracted=np.array(guesses))
            found = solve(Problem.of(plan.priced, {"permanent": staffs}), options, near)
            contracts |= dict(zip(staffs[found.ok].tolist(), found.contracted[found.ok].tolist(), strict=True))
            for (side, distance), cost in zip(list(trying.items()), found.cost, strict=True):
                own = excess[side]
                own[distance] = np.nan_to_num((cost - plan.cost) / allowed, nan=np.inf, posinf=np.inf)
                outside = min((far for far in own if own[far] > 1), default=None)
                inside[side] = max(near for near in own if near < (outside or np.inf))
                if inside[side] == furthest[side] or (outside and outside - inside[side] <= resolution):
                    del trying[side]
                else:
                    trying[side] = min(_next_distance(inside[side], outside, own), furthest[side])
    return plan.permanent - inside[-1], plan.permanent + inside[1]
