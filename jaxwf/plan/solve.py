"""From scenarios to plans."""

import math
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from jaxwf.model.errors import ScenarioError, ScenarioWarning
from jaxwf.model.scenario import Scenario, as_scenario
from jaxwf.plan.cautions import cautions
from jaxwf.plan.plan import Plan
from jaxwf.plan.service import best_plans
from jaxwf.runtime.watch import watching
from jaxwf.solver.cases import Cases
from jaxwf.solver.crews import choose_crew, in_workers
from jaxwf.solver.options import Options, Precision
from jaxwf.solver.status import Status


class Failure(NamedTuple):
    status: Status
    best_rate: float

    @property
    def message(self) -> str:
        rate = math.floor(self.best_rate * 1e6) / 1e6 if self.status == Status.OUT_OF_REACH else None
        return self.status.message + ("" if rate is None else f". The best fill rate that can be had is {rate:g}")


def _answers(scenarios: Sequence[Scenario], options: Options) -> list[Plan | Failure]:
    groups, stated = defaultdict(list), [Cases.of(scenario) for scenario in scenarios]
    for place, case in enumerate(stated):
        groups[case.kind, choose_crew(case, options)].append(place)
    answers: dict[int, Plan | Failure] = {}
    for (_, crew), places in groups.items():
        cases = Cases.join([stated[place] if crew == 1 else Cases.of(scenarios[place], crew) for place in places])
        best, prices, rates = best_plans(cases, replace(options, solves=1))
        best = in_workers(best, Cases.join([stated[place] for place in places]), crew)
        for place, price, rate, *answer, status in zip(
            places, *(a.tolist() for a in (prices, rates, *best)), strict=True
        ):
            scenario = scenarios[place]
            plan = Plan(scenario, *answer, crew, options, price if scenario.service else None)  # type: ignore[call-arg]
            answers[place] = Failure(Status(status), rate) if status else plan
    return [answers[place] for place in range(len(scenarios))]


def solve_all(scenarios: Sequence[Scenario], options: Options) -> list[Plan | Status]:
    """Solves scenarios together, in as few batches as their laws allow."""
    return [answer if isinstance(answer, Plan) else answer.status for answer in _answers(scenarios, options)]


def solve(
    scenario: Scenario,
    *,
    tolerance: float | None = None,
    precision: Precision = "float64",
    crew: int | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Plan:
    """Finds whichever of U and V the scenario leaves out, the cost, and the policy.

    `tolerance` is the largest `error_bound` as a share of the cost: 1e-6 by default, 1e-3 in float32. `crew` is the
    number of workers planned as one; by default 1, unless the plant is too large for that. After `time_limit`
    seconds, an error gives the best bounds so far. `progress` is shown by default once a solve takes two seconds.

    >>> import jaxwf
    >>> plan = jaxwf.solve(jaxwf.example("seasonal"))
    >>> plan.permanent, plan.contracted, round(plan.cost, 1)
    (8, 1, 3779.2)
    """
    options = Options.checked(tolerance, precision, crew, progress=progress)
    with watching("Solving", show=progress, time_limit=time_limit):
        (plan,) = _answers([as_scenario(scenario)], options)
        if isinstance(plan, Failure):
            raise ScenarioError(plan.message)
        found = cautions(plan)
    for caution in found:
        warnings.warn(caution, ScenarioWarning, stacklevel=2)
    return plan


def as_plan(subject: Plan | Scenario) -> Plan:
    return subject if isinstance(subject, Plan) else solve(subject)
