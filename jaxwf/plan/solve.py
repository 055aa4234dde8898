"""From scenarios to plans."""

import math
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from jaxwf.model.errors import ScenarioError, ScenarioWarning
from jaxwf.model.scenario import Scenario, as_scenario
from jaxwf.plan.cautions import cautions
from jaxwf.plan.plan import Plan
from jaxwf.runtime.watch import report, watching
from jaxwf.solver import Options, Precision, Problem, Solution, Status
from jaxwf.solver import solve as solve_problem


def _failure(solution: Solution) -> str:
    status = Status(solution.status[0])
    if status != Status.OUT_OF_REACH:
        return status.message
    return f"{status.message}. The best fill rate that can be had is {math.floor(solution.fill_rate[0] * 1e6) / 1e6:g}"


def solve_all(scenarios: Sequence[Scenario], options: Options, near: Plan | None = None) -> list[Plan | Status]:
    """Solves scenarios together, in as few batches as their laws allow. They start from a plan that is `near`."""
    problems = list(map(Problem.of, scenarios))
    alike = defaultdict(list)
    for place, problem in enumerate(problems):
        alike[problem.kind].append(place)
    answers: dict[int, Plan | Status] = {}
    for places in alike.values():
        solution = solve_problem(
            Problem.join([problems[place] for place in places]), options, near.solution if near else None
        )
        for row, place in enumerate(places):
            own = solution.take([row])
            answers[place] = Plan.of(scenarios[place], own, options) if own.ok[0] else Status(own.status[0])
    return [answers[place] for place in range(len(scenarios))]


def solve_one(scenario: Scenario, options: Options, near: Plan | None = None) -> Plan:
    if scenario.productivity.counts_as("contracted") != 1:
        report(remark=" (workers are in equivalents)")
    solution = solve_problem(Problem.of(scenario), options, near.solution if near else None)
    if not solution.ok[0]:
        raise ScenarioError(_failure(solution))
    return Plan.of(scenario, solution, replace(options, announces=False))


def solve(
    scenario: Scenario,
    *,
    prove: bool | None = None,
    tolerance: float | None = None,
    precision: Precision = "float64",
    crew: int | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Plan:
    """Finds whichever of U and V the scenario leaves out, the cost, and the policy.

    `prove` says whether to prove a bound on the cost's error; by default that is done unless the plant is large.
    `tolerance` is the largest `error_bound` as a share of the cost: 1e-6 by default, 1e-3 in float32. `crew` is the
    number of workers planned as one; by default 1, unless the plant is too large for that. After `time_limit`
    seconds, an error gives what was found so far. `progress` is shown by default once a solve takes two seconds.

    >>> import jaxwf
    >>> plan = jaxwf.solve(jaxwf.example("seasonal"))
    >>> plan.permanent, plan.contracted, round(plan.cost, 1)
    (8, 1, 3779.2)
    """
    options = Options.checked(tolerance, precision, crew, prove, progress=progress)
    scenario = as_scenario(scenario)
    with watching("Solving", show=progress, time_limit=time_limit):
        plan = solve_one(scenario, replace(options, announces=True))
        found = cautions(plan)
    for caution in found:
        warnings.warn(caution, ScenarioWarning, stacklevel=2)
    return plan


def as_plan(subject: Plan | Scenario, prove: bool | None = None) -> Plan:
    return subject if isinstance(subject, Plan) else solve(subject, prove=prove)
