"""A plant that goes through periods whose demand is on record. Absences and arrivals are taken at their means."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxwf.plan.decision import Decision
from jaxwf.plan.walk import Done, period_cost
from jaxwf.solver import Problem


class Lived(NamedTuple):
    """One period, in units of product and money."""

    opening: float
    production: float
    demand: float
    lost: float
    closing: float
    cost: float
    served: float  # without delay


def _by_decision(problem: Problem, stage: int, decision: Decision, demand: float) -> Done:
    """The mean number present is seldom whole, so what they make lies between what the two nearest would."""
    shift = decision.shift
    permanent = decision.permanent * problem.entry("attendance.permanent", stage)
    arrived = problem.agency_in(stage).law.mean(np.array([float(decision.temps)])).item() if decision.temps else 0.0
    present = shift.outputs[0] * permanent + shift.outputs[2] * arrived
    called = decision.contracted if shift.calls is None else shift.calls(present)
    contracted = called * problem.entry("attendance.contracted", stage)
    present = round(present + shift.outputs[1] * contracted, 9)
    nearest = np.array([math.floor(present), math.ceil(present)])
    made = np.array([shift.made(own) for own in nearest.tolist()])
    in_overtime = np.maximum(made - nearest, 0)
    hours = np.ceil(in_overtime / (shift.outputs[0] or 1) - 1e-9)
    return Done(
        scheduled=decision.permanent,
        called=called,
        request=decision.temps,
        permanent=permanent,
        contracted=contracted,
        arrived=arrived,
        hours=np.interp(present, nearest, hours),
        made=np.rint(shift.unit * np.interp(present, nearest, made)) / shift.unit,
        in_overtime=np.interp(present, nearest, in_overtime),
        demand=demand,
    )


def _most_cheaply(problem: Problem, stage: int, staff: int, made: float, demand: float) -> Done:
    """What no workers of the scenario could have made is priced as the work of the dearest kind that it has."""
    sources = problem.labour(staff)
    able = {kind: source.expected[stage, 0] for kind, source in sources.items()}
    lacking = max(made - able.pop("permanent"), 0)
    kinds = sorted((kind for kind in able if able[kind] > 0), key=lambda kind: sources[kind].wage[stage, 0])
    used = dict.fromkeys(able, 0.0)
    for kind in kinds:
        used[kind] = lacking if kind == kinds[-1] else min(lacking, able[kind])
        lacking -= used[kind]

    def workers(kind: str, output: str) -> float:
        return used[kind] / (problem.entry(f"output.{output}", stage) or 1)

    contracted, temps = workers("contracted", "contracted"), workers("temporary", "temporary")
    return Done(
        scheduled=staff,
        called=contracted,
        request=temps,
        permanent=staff,
        contracted=contracted,
        arrived=temps,
        hours=workers("overtime", "permanent"),
        made=made,
        in_overtime=used["overtime"],
        demand=demand,
    )


@dataclass
class Plant:
    """Its state, and the periods that it has been through. A `problem` gives the prices, with any penalty at 0."""

    stock: float  # in units
    staff: float  # a mean, as those who leave are
    booked: int | None = None  # the temps who are requested for the coming period
    periods: list[Lived] = field(default_factory=list)

    def follow(self, decision: Decision, problem: Problem, stage: int, demand: float) -> None:
        done = _by_decision(problem, stage, decision, demand)
        self._close(problem, stage, done, round(self.staff) if decision.staff is None else decision.staff)
        if decision.shift.next_request is not None:
            self.booked = decision.shift.next_request(round(done.made))

    def make(self, units: float, problem: Problem, stage: int, demand: float) -> None:
        """With the problem's own staff, and whoever else is cheapest."""
        staff = int(problem.permanent[0])
        self._close(problem, stage, _most_cheaply(problem, stage, staff, units / problem.unit[0], demand), staff)

    def _close(self, problem: Problem, stage: int, done: Done, staff: int) -> None:
        unit = problem.unit[0]
        production = round(unit * done.made, 9)
        left = self.stock + production - done.demand
        lost = max(-left, 0) * problem.kind.lost_sales
        period = Lived(
            opening=self.stock,
            production=production,
            demand=done.demand,
            lost=lost,
            closing=left + lost,
            cost=float(period_cost(problem, stage, done, staff, round(self.staff), left / unit)),
            served=min(max(self.stock + production, 0), done.demand),
        )
        self.periods.append(period)
        self.stock = period.closing
        self.staff = (self.staff + staff - round(self.staff)) * (1 - problem.entry("staffing.attrition", stage))
