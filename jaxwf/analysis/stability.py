"""How far each field can move before other capacities are best.

Walking outward, a full search finds a value at which a rival pair wins. Bisection then finds where the two cost the
same, which takes two solves a step, and another full search checks that no third pair wins sooner.
"""

import math
from collections.abc import Generator, Iterable

import pandas as pd

from jaxwf.analysis.knobs import WORKERS, Knob, knobs
from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import as_plan, solve_all
from jaxwf.runtime.rounds import in_rounds
from jaxwf.runtime.watch import watching
from jaxwf.solver import Status

STRIDES = (0.1, 0.3, 0.6, 1, 3, 9)  # of the field's own size
RESOLUTION = 1e-3

Pair = tuple[int, int]
Walk = Generator[list[Scenario], list[Plan | Status], tuple[float, Pair | None]]


def _pair(answer: Plan | Status) -> Pair | None:
    return (answer.permanent, answer.contracted) if isinstance(answer, Plan) else None


def _between(knob: Knob, inside: float, outside: float) -> float | None:
    gap = outside - inside
    if knob.grain:
        return inside + math.trunc(gap / knob.grain / 2) * knob.grain if abs(gap) > 1.5 * knob.grain else None
    return inside + gap / 2 if abs(gap) > RESOLUTION * knob.scale else None


def _within_limits(knob: Knob, inside: float, value: float) -> float:
    """The value, or the nearest one that the field allows."""
    if knob.at(value):
        return value
    ends = [end for end in (0.0, 1.0) if min(inside, value) <= end <= max(inside, value) and knob.at(end)]
    inside = min(ends, key=lambda end: abs(end - value), default=inside)
    while (middle := _between(knob, inside, value)) is not None:
        inside, value = (middle, value) if knob.at(middle) else (inside, middle)
    return inside


def _walk(knob: Knob, best: Pair, side: int) -> Walk:
    def at(value: float, pair: Pair | None = None) -> Scenario:
        scenario = knob.at(value)
        assert scenario is not None
        return scenario.replace(dict(zip(WORKERS, pair, strict=True))) if pair else scenario

    safe, rival = knob.value, best
    for stride in STRIDES:
        distance = math.ceil(stride * knob.scale / knob.grain) * knob.grain if knob.grain else stride * knob.scale
        outside = _within_limits(knob, safe, knob.value + side * distance)
        if outside != safe and (rival := _pair((yield [at(outside)])[0])) != best:  # type: ignore[assignment]
            break
        safe = outside
    while rival != best:
        inside = safe
        while (middle := _between(knob, inside, outside)) is not None:
            if rival is None:
                holds = _pair((yield [at(middle)])[0]) == best
            else:
                ours, theirs = [
                    getattr(answer, "cost", math.inf) for answer in (yield [at(middle, best), at(middle, rival)])
                ]
                holds = ours <= theirs and ours < math.inf
            inside, outside = (middle, outside) if holds else (inside, middle)
        winner = best if inside == safe else _pair((yield [at(inside)])[0])
        if winner == best:
            return inside, rival
        outside, rival = inside, winner  # type: ignore[assignment]
    return safe, None


def stable_ranges(
    scenario: Scenario | Plan, fields: Iterable[str] | None = None, *, progress: bool | None = None
) -> pd.DataFrame:
    """For each field, the range `low` to `high` over which the plan's capacities stay best, all else equal.

    `below` and `above` are the (permanent, contracted) that take over. They are None where the range ends at the
    field's limit, at ten times its value, or where the scenario stops having an answer. A fill-rate target is held at
    its implied backorder cost.
    """
    plan = as_plan(scenario).for_analysis
    if None not in (plan.scenario.permanent, plan.scenario.contracted):
        raise ScenarioError("permanent, contracted: both are set, so nothing is chosen; leave at least one out")
    chosen, options = knobs(plan.priced, fields), plan.options_nearby()
    if any(knob.path in WORKERS for knob in chosen):
        raise ScenarioError("permanent, contracted: the ranges are of the other fields; to vary these, use `sweep`")
    walks = {
        (knob.path, side): _walk(knob, (plan.permanent, plan.contracted), side) for knob in chosen for side in (-1, 1)
    }
    ends = {}
    with watching("Finding ranges", len(walks), progress) as watch:
        for key, end in in_rounds(walks, lambda asked: solve_all([own for _, own in asked], options, plan)):
            ends[key] = end
            watch.advance()
    rows = {knob.path: (knob.value, *ends[knob.path, -1], *ends[knob.path, 1]) for knob in chosen}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["value", "low", "below", "high", "above"])
    return table[["value", "low", "high", "below", "above"]].rename_axis("parameter")
