"""The two plans that most plants follow, each with its numbers tuned, and priced in the same model.

A *chase* plan makes up to each period's expected demand and a safety stock. A *level* plan keeps the same number
at work in every period, and more for any backlog, but stops at a highest stock. Both use the permanent workers first,
and then the cheaper of overtime and outside workers.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from jaxwf.plan.plan import Plan
from jaxwf.solver import Agency, Problem, Rule, TooLarge, follow_rule, in_crews, rough_cost

STEPS_IN_DEMAND = 8  # the first step of a count of workers is about this part of the mean demand
HALVINGS = 3  # of each step: the cost is then flat to about 1e-4
TUNING_STOCKS = 64  # on the grid on which the numbers are tuned, if its crews are then no larger than that step
MOST_TRIALS = 60
TOLERANCE = 1e-5  # of the tuned plan's cost
REQUEST_SIZES = 2000  # at which an agency's mean is looked up


class Baseline(NamedTuple):
    """Amounts are in workers' output."""

    problem: Problem  # with its capacities
    staffs: np.ndarray  # by stage: the permanent workers to have
    targets: np.ndarray  # by stage: the stock at which production stops
    rate: float = math.inf  # workers are found for no more than this, and any backlog

    def room(self, stage: int, stock: np.ndarray) -> np.ndarray:
        return np.maximum(self.targets[stage % len(self.targets)] - stock, 0)

    def wanted(self, stage: int, stock: np.ndarray) -> np.ndarray:
        return np.minimum(self.room(stage, stock), self.rate + np.maximum(-stock, 0))


class Priced(NamedTuple):
    permanent: int
    contracted: int
    cost: float
    error: float  # an estimate


@lru_cache(maxsize=64)
def _deliveries(agency: Agency, most_wanted: float) -> tuple[np.ndarray, np.ndarray]:
    """Requests that are each expected to bring more than any smaller one, and those means."""
    largest = min(agency.most, 100 * most_wanted)
    requests = np.unique(np.append(0, np.geomspace(1, max(largest, 1), REQUEST_SIZES).round().clip(0, largest)))
    means = np.append(0, agency.law.mean(requests[1:])) if largest else np.zeros(1)
    is_best = means > np.maximum.accumulate(np.append(-1, means[:-1]))
    return requests[is_best], means[is_best]


def _rule(baseline: Baseline, crew: int) -> Rule:
    problem = baseline.problem
    reserved = int(problem.contracted[0])

    def own(table: np.ndarray, stage: int) -> float:
        return table[stage % len(table), 0]

    def employed(level: int) -> int:
        return crew * level if problem.staffing else int(problem.permanent[0])

    @cache
    def overtime(stage: int, level: int) -> tuple[float, bool]:
        """The most, and whether it is cheaper than any outside worker."""
        labour = problem.labour(employed(level))
        outside = [
            own(labour[kind].wage, stage) for kind in ("contracted", "temporary") if own(labour[kind].most, stage)
        ]
        return own(labour["overtime"].most, stage), own(labour["overtime"].wage, stage) < min(outside, default=math.inf)

    def workers(stage: int, stock: np.ndarray, level: int) -> np.ndarray:
        hours, is_cheap = overtime(stage, level)
        wanted = baseline.wanted(stage, crew * stock)
        short = wanted - own(problem["attendance.permanent"], stage) * employed(level) - hours * is_cheap
        coming = own(problem["attendance.contracted"], stage)
        called = np.rint(short / coming if coming else 0 * short).clip(0, reserved)
        agency = problem.laws.agencies[int(own(problem["supply"], stage))]
        requests, means = _deliveries(agency, problem.demand.largest.max() + 1)
        request = np.rint(np.interp(short - coming * reserved, means, requests))
        return np.array([employed(level) * (wanted > 0), np.where(request > 0, reserved, called), request]).astype(int)

    def made(stage: int, stock: np.ndarray, level: int, present: np.ndarray) -> np.ndarray:
        """All who come work. Dear overtime only meets the expected demand."""
        hours, is_cheap = overtime(stage, level)
        urgent = np.rint(baseline.wanted(stage, crew * stock))
        if not is_cheap:
            urgent = np.minimum(urgent, np.rint(own(problem.demand.mean, stage)) - crew * stock)
        regular = np.minimum(baseline.room(stage, crew * stock)[:, None], crew * present)
        return np.maximum(regular, np.minimum(urgent[:, None], crew * present + hours)) / crew

    def staff(stage: int, stock: np.ndarray) -> np.ndarray:
        levels = np.rint(baseline.staffs / crew).astype(int)
        highest = max(levels.max(), -(-int(problem.permanent[0]) // crew))
        return np.full((highest + 1, len(stock)), levels[stage % len(levels)])

    return Rule(workers, made, staff)


def _least(cost: Callable[[tuple], float], start: list[float], steps: list[float], least: list[float]) -> tuple:
    """A search along each number in turn. A step is halved once it gains nothing, down to its least."""
    best = tuple(start)
    tried = {best: cost(best)}
    while any(steps) and len(tried) < MOST_TRIALS:
        for place, step in enumerate(steps):
            for move in (step, -step) if step else ():
                point = (*best[:place], best[place] + move, *best[place + 1 :])
                if point not in tried:
                    tried[point] = cost(point)
                if tried[point] < tried[best] or (move > 0 and math.isinf(tried[best])):
                    best = point
                    steps[place] = move
                    break
            else:
                steps[place] = step / 2 if abs(step) / 2 >= least[place] else 0
    return best


class _Tuner:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.problem = plan.problem
        self.mean = self.problem.demand.mean[:, 0]
        self.deviation = np.sqrt(self.problem.demand.variance[:, 0])
        self.attendance = max(self.problem["attendance.permanent"].mean(), 1e-3)
        self.usual = float(self.problem.weights[:, 0] @ self.mean / self.problem.weights.sum())
        self.step = 2.0 ** max(math.floor(math.log2(max(self.usual, 1) / STEPS_IN_DEMAND)), 0)
        self.chooses_staff = plan.scenario.permanent is None or self.problem.staffing
        self.chooses_contract = plan.scenario.contracted is None

    def staffed(self, staffs: np.ndarray, contracted: float) -> Problem:
        """With staffing, the plan starts from today's staff if that is given."""
        today = self.plan.scenario.permanent
        first = staffs[self.problem.chain.first] if today is None else today
        return self.problem.changed({"permanent": round(first), "contracted": round(contracted)})

    def chase(self, point: tuple) -> Baseline:
        """From the safety stock in deviations, the mean staff, the contract, and how far the staff follows demand."""
        safety, staff, contracted, following = point
        targets = np.rint(self.mean + safety * self.deviation)
        staffs = staff * np.maximum(1 + following * (self.mean / (self.usual or 1) - 1), 0)
        return Baseline(self.staffed(staffs, contracted), staffs, targets)

    def level(self, point: tuple) -> Baseline:
        """From the highest stock, the workers whose output is made in each period, and the contract."""
        highest, workers, contracted = point
        rate = workers * self.attendance
        staffs = np.full(len(self.mean), workers if self.chooses_staff else self.plan.permanent)
        return Baseline(self.staffed(staffs, contracted), staffs, targets=np.rint([highest]), rate=rate)

    def tuned(self, build: Callable[[tuple], Baseline], start: list[float], steps: list[float]) -> Priced:
        """The second and third numbers count workers, so their steps stay whole."""
        crew = self.plan.crew
        grid = self.plan.tables.grid
        coarser = min(-(-grid.size // TUNING_STOCKS), int(self.usual / crew / STEPS_IN_DEMAND))
        grid = in_crews(grid, crew * max(coarser, 1))

        def cost(point: tuple) -> float:
            if min(point[1:]) < 0:
                return math.inf
            baseline = build(point)
            return rough_cost(baseline.problem, grid, _rule(baseline, grid.crew))

        least = [max(step / 2**HALVINGS, place in (1, 2)) for place, step in enumerate(steps)]
        best = build(_least(cost, start, steps, least))
        statistics, _, error = follow_rule(best.problem, crew, _rule(best, crew), TOLERANCE)
        total = sum(part.item() for part in statistics.cost_split.values())
        return Priced(round(best.staffs.mean()), int(best.problem.contracted[0]), cost=total, error=error)


def chase_plan(plan: Plan) -> Priced | None:
    """Capacities that the scenario gives are kept. None if the plan's stock goes too far to be followed."""
    tuner = _Tuner(plan)
    staff = round(plan.statistics["staff"]) if tuner.problem.staffing else plan.permanent
    following = 0.5 if tuner.problem.staffing else 0
    steps = [1, tuner.step * tuner.chooses_staff, tuner.step * tuner.chooses_contract, following]
    try:
        return tuner.tuned(tuner.chase, [1, staff, plan.contracted, following], steps)
    except TooLarge:
        return None


def level_plan(plan: Plan) -> Priced | None:
    tuner = _Tuner(plan)
    season = np.ptp(np.cumsum(tuner.mean - tuner.mean.mean()))
    highest = tuner.mean.max() + tuner.deviation.max() + season / 2 + 1
    contracted = 0 if tuner.chooses_contract and tuner.chooses_staff else plan.contracted
    steps = [highest / 4, tuner.step, tuner.step * tuner.chooses_contract]
    try:
        return tuner.tuned(tuner.level, [highest, math.ceil(tuner.usual / tuner.attendance), contracted], steps)
    except TooLarge:
        return None
