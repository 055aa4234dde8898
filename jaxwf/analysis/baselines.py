"""The two plans that most plants follow, each with its numbers tuned, and priced in the same model.

A *chase* plan makes up to each period's expected demand and a safety stock. A *level* plan keeps the same number
at work in every period, and more for any backlog, but stops at a highest stock. Both use the permanent workers first,
and then the cheaper of overtime and outside workers.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import whole_part
from jaxwf.engine.plant.parameters import KINDS
from jaxwf.plan.decision import Decision, Shift
from jaxwf.plan.plan import Plan
from jaxwf.solver import Agency, Followed, Problem, Rule, TooLarge, follow_rule, in_steps, rough_cost

STEPS_IN_DEMAND = 8  # the first step of a count of workers is about this part of the mean demand
HALVINGS = 3  # of each step: the cost is then flat to about 1e-4
TUNING_STOCKS = 64  # on the grid on which the numbers are tuned, if its steps are then no larger than that one
MOST_TRIALS = 60
TOLERANCE = 1e-5  # of the tuned plan's cost
REQUEST_SIZES = 2000  # at which an agency's mean is looked up


class Baseline(NamedTuple):
    """Stocks are in amounts."""

    problem: Problem  # with its capacities
    staffs: np.ndarray  # by stage: the permanent workers to have
    targets: np.ndarray  # by stage: the stock at which production stops
    at_work: float | None = None  # workers are found for no more than so many make, and any backlog

    def room(self, stage: int, stock: np.ndarray) -> np.ndarray:
        return np.maximum(self.targets[stage % len(self.targets)] - stock, 0)

    def wanted(self, stage: int, stock: np.ndarray) -> np.ndarray:
        if self.at_work is None:
            return self.room(stage, stock)
        rate = self.at_work * self.problem.entry("output.permanent", stage)
        ordered = self.problem.entry("demand.mean", stage) * self.problem.kind.demand_known  # is no old backlog
        return np.minimum(self.room(stage, stock), rate + np.maximum(-stock - ordered, 0))


class Priced(NamedTuple):
    permanent: int
    contracted: int
    followed: Followed
    for_problem: Callable[[Problem], Baseline]  # with the same tuned numbers, under another forecast


@lru_cache(maxsize=64)
def _deliveries(agency: Agency, most_wanted: float) -> tuple[np.ndarray, np.ndarray]:
    """Requests that are each expected to bring more than any smaller one, and those means."""
    largest = min(agency.most, 100 * most_wanted)
    requests = np.unique(np.append(0, np.geomspace(1, max(largest, 1), REQUEST_SIZES).round().clip(0, largest)))
    means = np.append(0, agency.law.mean(requests[1:])) if largest else np.zeros(1)
    is_best = means > np.maximum.accumulate(np.append(-1, means[:-1]))
    return requests[is_best], means[is_best]


class _Running(NamedTuple):
    """A baseline's decisions on a grid. Its methods are those of a `Rule`."""

    baseline: Baseline
    step: float

    @property
    def problem(self) -> Problem:
        return self.baseline.problem

    @property
    def crew(self) -> int:
        return max(int(self.step // self.problem.kind.worker), 1)

    def _employed(self, level: int) -> int:
        return self.crew * level if self.problem.staffing else int(self.problem.permanent[0])

    def _overtime(self, stage: int, level: int) -> tuple[float, bool]:
        """The most amounts, and whether it is cheaper than any outside worker."""
        entry = partial(self.problem.entry, stage=stage)
        wages = {"costs.utilization": entry("contracted"), "costs.temporary": entry("agency.most")}
        outside = min((entry(wage) for wage, workers in wages.items() if workers), default=math.inf)
        hours = whole_part(entry("limits.overtime") * self._employed(level))
        return hours * entry("output.permanent"), entry("costs.overtime") < outside

    def _lacking(self, stage: int, stock: np.ndarray, level: int) -> np.ndarray:
        """The amounts that are wanted from workers, at a stock in amounts."""
        hours, is_cheap = self._overtime(stage, level)
        wanted = np.minimum(self.baseline.wanted(stage, stock), self.problem.entry("limits.production", stage))
        return wanted - hours * is_cheap

    def _expected_of(self, kind: str, stage: int) -> float:
        return self.problem.entry(f"attendance.{kind}", stage) * self.problem.entry(f"output.{kind}", stage)

    def _called(self, stage: int, short: np.ndarray) -> np.ndarray:
        return np.rint(short / (self._expected_of("contracted", stage) or math.inf)).clip(0, self.problem.contracted[0])

    def workers(self, stage: int, stock: np.ndarray, level: int) -> np.ndarray:
        problem = self.problem
        books_ahead = problem.kind.books_ahead
        reserved = problem.contracted[0]
        stock = self.step * stock - books_ahead * problem.laws.demand.mean[int(problem.entry("stage_demand", stage))]
        short = self._lacking(stage, stock, level) - self._expected_of("permanent", stage) * self._employed(level)
        agency = problem.agency_in(stage)
        requests, means = _deliveries(agency, problem.demand.largest.max() / agency.output + 1)
        for_temps = short - self._expected_of("contracted", stage) * reserved
        request = np.rint(np.interp(for_temps / agency.output, means, requests))
        scheduled = self._employed(level) * (books_ahead | (self.baseline.wanted(stage, stock) > 0))
        called = np.where(request > 0, reserved, self._called(stage, short))
        return np.array([scheduled, called * (not books_ahead), request]).astype(int)

    def calls(self, stage: int, stock: np.ndarray, level: int, present: np.ndarray) -> np.ndarray:
        return self._called(stage, self._lacking(stage, self.step * stock, level)[:, None] - self.step * present)

    def made(self, stage: int, stock: np.ndarray, level: int, present: np.ndarray) -> np.ndarray:
        """All who come work. Dear overtime only meets the demand that is known or expected."""
        hours, is_cheap = self._overtime(stage, level)
        stock = self.step * stock
        urgent = np.rint(self.baseline.wanted(stage, stock))
        if not is_cheap:
            to_come = self.problem.entry("demand.mean", stage) * (not self.problem.kind.demand_known)
            urgent = np.minimum(urgent, np.rint(to_come) - stock)
        regular = np.minimum(self.baseline.room(stage, stock)[:, None], self.step * present)
        return np.maximum(regular, np.minimum(urgent[:, None], self.step * present + hours)) / self.step

    def staff(self, stage: int, stock: np.ndarray) -> np.ndarray:
        levels = np.rint(self.baseline.staffs / self.crew).astype(int)
        highest = max(levels.max(), -(-int(self.problem.permanent[0]) // self.crew))
        return np.full((highest + 1, len(stock)), levels[stage % len(levels)])


def _rule(baseline: Baseline, step: float) -> Rule:
    running = _Running(baseline, step)
    return Rule(workers=running.workers, made=running.made, staff=running.staff, calls=running.calls)


def decision_of(baseline: Baseline, stage: int, stock: int, demand: int, booked: int | None) -> Decision:
    """As a plan's, from a stock in amounts. The period's demand is used only if the plant knows it beforehand."""
    problem = baseline.problem
    kind = problem.kind
    running = _Running(baseline, step=1)
    staff = round(baseline.staffs[stage % len(baseline.staffs)])
    at_work = np.array([stock - demand * kind.demand_known])

    def request_at(stage: int, stock: int) -> int:
        return int(running.workers(stage, np.array([stock]), staff)[2, 0])

    def made(present: float) -> int:
        wanted = running.made(stage, at_work, staff, np.array([present])).item()
        return int(min(wanted, problem.entry("limits.production", stage)))

    def calls(present: float) -> int:
        return int(running.calls(stage, at_work, staff, np.array([present])).item())

    def next_request(made: int) -> int:
        return request_at(stage + problem.regimes, stock + made)

    scheduled, called, request = running.workers(stage, at_work, staff)[:, 0].tolist()
    if kind.books_ahead and booked is None:  # in the opening regime, no demand comes between a request and its temps
        booked = request_at(stage + kind.demand_is_delayed, stock)
    shift = Shift(
        unit=float(problem.unit[0]),
        outputs=tuple(problem.entry(f"output.{own}", stage) for own in KINDS),
        made=made,
        calls=calls if kind.books_ahead else None,
        next_request=next_request if kind.demand_is_delayed else None,
    )
    return Decision(
        position=scheduled + called + request,
        permanent=scheduled,
        contracted=called,
        request=request,
        shift=shift,
        staff=staff if problem.staffing else None,
        booked=booked,
    )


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
    def __init__(self, plan: Plan, problem: Problem | None = None) -> None:
        self.plan = plan
        self.problem = problem or plan.problem
        self.mean = self.problem.demand.mean[:, 0]
        self.deviation = np.sqrt(self.problem.demand.variance[:, 0])
        self.attendance = max(self.problem["attendance.permanent"].mean(), 1e-3)
        self.usual = float(self.problem.weights[:, 0] @ self.mean / self.problem.weights.sum())
        self.output = self.problem.output("permanent")[:, 0]
        self.usual_workers = self.usual / self.output.mean()
        self.to_come = self.mean * (not self.problem.kind.demand_known)  # after production
        self.step = 2.0 ** max(math.floor(math.log2(max(self.usual_workers, 1) / STEPS_IN_DEMAND)), 0)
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
        targets = np.rint(self.to_come + safety * self.deviation)
        staffs = staff * np.maximum(1 + following * (self.mean / (self.usual or 1) - 1), 0)
        return Baseline(self.staffed(staffs, contracted), staffs, targets)

    def level(self, point: tuple) -> Baseline:
        """From the highest stock, the workers whose output is made in each period, and the contract."""
        highest, workers, contracted = point
        staffs = np.full(len(self.mean), workers if self.chooses_staff else self.plan.permanent)
        return Baseline(
            self.staffed(staffs, contracted), staffs, targets=np.rint([highest]), at_work=workers * self.attendance
        )

    def tuned(self, build: Callable[["_Tuner", tuple], Baseline], start: list[float], steps: list[float]) -> Priced:
        """The second and third numbers count workers, so their steps stay whole."""
        grid = self.plan.tables.grid
        coarser = min(-(-grid.size // TUNING_STOCKS), int(self.usual / grid.step / STEPS_IN_DEMAND))
        grid = in_steps(grid, grid.step * max(coarser, 1))

        def cost(point: tuple) -> float:
            if min(point[1:]) < 0:
                return math.inf
            baseline = build(self, point)
            return rough_cost(baseline.problem, grid, _rule(baseline, grid.step))

        least = [max(step / 2**HALVINGS, place in (1, 2)) for place, step in enumerate(steps)]
        point = _least(cost, start, steps, least)
        best = build(self, point)
        followed = follow_rule(best.problem, self.plan.step, _rule(best, self.plan.step), TOLERANCE)
        return Priced(
            permanent=round(best.staffs.mean()),
            contracted=int(best.problem.contracted[0]),
            followed=followed,
            for_problem=lambda problem: build(_Tuner(self.plan, problem), point),
        )


def chase_plan(plan: Plan) -> Priced | None:
    """Capacities that the scenario gives are kept. None if the plan's stock goes too far to be followed."""
    tuner = _Tuner(plan)
    staff = round(plan.statistics["staff"]) if tuner.problem.staffing else plan.permanent
    following = 0.5 if tuner.problem.staffing else 0
    steps = [1, tuner.step * tuner.chooses_staff, tuner.step * tuner.chooses_contract, following]
    try:
        return tuner.tuned(
            _Tuner.chase, [int(not tuner.problem.kind.demand_known), staff, plan.contracted, following], steps
        )
    except TooLarge:
        return None


def level_plan(plan: Plan) -> Priced | None:
    tuner = _Tuner(plan)
    season = np.ptp(np.cumsum(tuner.mean - tuner.mean.mean()))
    highest = tuner.to_come.max() + tuner.deviation.max() + season / 2 + 1
    contracted = 0 if tuner.chooses_contract and tuner.chooses_staff else plan.contracted
    steps = [highest / 4, tuner.step, tuner.step * tuner.chooses_contract]
    try:
        return tuner.tuned(
            _Tuner.level, [highest, math.ceil(tuner.usual_workers / tuner.attendance), contracted], steps
        )
    except TooLarge:
        return None
