"""Finite differences of the cost around some plans, at their capacities, with the policy free to adapt."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxwf.analysis.knobs import WORKERS, Knob
from jaxwf.engine.plant.parameters import IN_UNITS
from jaxwf.model.scenario import Scenario
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import solve_all
from jaxwf.runtime.watch import watching
from jaxwf.solver import DEFAULT_TOLERANCE, Status

TOLERANCE = 1e-8  # with a proof
FOUND_TOLERANCE = 1e-6  # without: a found cost is far nearer the truth than its tolerance
TARGET = "service.fill_rate"
TARGET_STEP = 0.25  # of the demand that may go unmet: the implied backorder cost moves in jumps


class Difference(NamedTuple):
    derivative: float
    error_bound: float  # the part of its error that comes from the solver
    step: float
    method: str


def costs_near(plan: Plan, scenarios: Sequence[Scenario | None]) -> np.ndarray:
    """[scenario, cost or bound], solved together and as that plan was; NaN for None."""
    table = np.full((len(scenarios), 2), np.nan)
    waiting = {place: scenario for place, scenario in enumerate(scenarios) if scenario}
    for tolerance in TOLERANCE if plan.proved else FOUND_TOLERANCE, DEFAULT_TOLERANCE["float64"]:
        options = replace(plan.options_nearby(), tolerance=tolerance, precision="float64", statistics=False)
        with watching("Solving nearby scenarios", show=options.progress):
            answers = dict(zip(waiting, solve_all(list(waiting.values()), options, plan), strict=True))
        for place, answer in answers.items():
            if isinstance(answer, Plan):
                table[place] = answer.cost, answer.error_bound
            elif answer == Status.INFINITE:
                table[place] = math.inf, 0
        waiting = {place: waiting[place] for place in waiting if answers[place] in (Status.IMPRECISE, Status.TOO_LARGE)}
    return table


def _step(knob: Knob, plan: Plan) -> float:
    """The cube root of the tolerance balances the solver's error against the curvature that a difference ignores."""
    if knob.path == TARGET:
        return TARGET_STEP * (1 - knob.value)
    if knob.grain:
        if knob.path in IN_UNITS:
            return knob.grain * max(plan.step, 1)
        return knob.grain * (plan.crew if knob.path in (*WORKERS, "limits.request", "timing.booked") else 1)
    return knob.scale * (TOLERANCE if plan.proved else FOUND_TOLERANCE) ** (1 / 3)


def _quotient(below: np.ndarray, centre: np.ndarray, above: np.ndarray, step: float) -> Difference:
    """From costs and their bounds. It is one-sided where a side has no finite cost."""
    down = bool(np.isfinite(below[0]))
    up = bool(np.isfinite(above[0]))
    if not (down or up) or not step:
        return Difference(derivative=math.nan, error_bound=math.nan, step=step, method="cannot be varied")
    low = below if down else centre
    high = above if up else centre
    width = step * (down + up)
    return Difference(
        derivative=(high[0] - low[0]) / width,
        error_bound=(high[1] + low[1]) / width,
        step=step,
        method="central" if down and up else "forward" if up else "backward",
    )


def differences(plan: Plan, knobs: Sequence[Knob]) -> list[Difference]:
    """For knobs of scenarios like the plan's, in one batch."""
    steps = [_step(knob, plan) for knob in knobs]
    sides = [
        (knob.at(knob.value - h), knob.scenario, knob.at(knob.value + h)) for knob, h in zip(knobs, steps, strict=True)
    ]
    distinct = list(dict.fromkeys(scenario for own in sides for scenario in own))
    costs = dict(zip(distinct, costs_near(plan, distinct), strict=True))
    return [
        _quotient(costs[below], costs[centre], costs[above], step)
        for (below, centre, above), step in zip(sides, steps, strict=True)
    ]
