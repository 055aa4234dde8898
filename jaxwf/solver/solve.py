"""From scenarios to plans, and to the engine's arrays."""

import math
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from jaxwf.engine.arrays import Market, Plant
from jaxwf.model.errors import ScenarioError, ScenarioWarning
from jaxwf.model.scenario import Scenario
from jaxwf.model.table import checked, number
from jaxwf.solver import batch, layout
from jaxwf.solver.cases import OPEN, Cases, Problem
from jaxwf.solver.cautions import cautions
from jaxwf.solver.grid import Grid, choose_crew
from jaxwf.solver.options import SOLVES, Options, Precision
from jaxwf.solver.plan import Plan
from jaxwf.solver.search import Best, optimise
from jaxwf.solver.status import Status


def as_scenario(scenario: object) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise ScenarioError(
            f"scenario: expected a Scenario, not {type(scenario).__name__}; use jaxwf.load or Scenario.from_dict"
        )
    return scenario


def crew_for(scenario: Scenario, cases: Cases, options: Options) -> int:
    searching = bool(cases.left_open.any())
    return options.crew or choose_crew(Problem.of(scenario), searching, bool(cases.needs_general_step.any()))


def in_workers(best: Best, stated: Cases, crew: int) -> Best:
    """Answers found in crews, with capacities in workers. Approximate answers claim no bound."""
    return best._replace(
        permanent=np.where(stated.permanent == OPEN, crew * best.permanent, stated.permanent),
        contracted=np.where(stated.contracted == OPEN, crew * best.contracted, stated.contracted),
        bound=best.bound if crew == 1 else np.full(len(stated), np.nan),
    )


def solve_all(scenarios: Sequence[Scenario], options: Options) -> list[Plan | Status]:
    """Solves scenarios together, as few batches as their laws allow."""
    groups, stated = defaultdict(list), [Cases.of(scenario) for scenario in scenarios]
    for place, scenario in enumerate(scenarios):
        groups[Problem.of(scenario, crew_for(scenario, stated[place], options))].append(place)
    answers: dict[int, Plan | Status] = {}
    for problem, places in groups.items():
        cases = Cases.join([Cases.of(scenarios[place], problem.crew) for place in places])
        # The plans keep these options, so that their tables come from the kernel that is compiled already.
        sized = replace(options, solves=np.take(SOLVES, cases.left_open).sum())
        best = optimise(problem, cases, sized)
        best = in_workers(best, Cases.join([stated[place] for place in places]), problem.crew)
        for place, *answer, status in zip(places, *(column.tolist() for column in best), strict=True):
            plan = Plan(scenarios[place], *answer, problem.crew, sized)  # type: ignore[call-arg]
            answers[place] = Status(status) if status else plan
    return [answers[place] for place in range(len(scenarios))]


def solve(
    scenario: Scenario, *, tolerance: float | None = None, precision: Precision = "float64", crew: int | None = None
) -> Plan:
    """Finds whichever of U and V the scenario leaves out, the cost, and the policy.

    `tolerance` is the largest `error_bound` as a share of the cost: 1e-6 by default, 1e-3 in float32. `crew` is the
    number of workers planned as one; by default 1, unless the plant is too large for that.

    >>> import jaxwf
    >>> plan = jaxwf.solve(jaxwf.example("seasonal"))
    >>> plan.permanent, plan.contracted, round(plan.cost, 1)
    (8, 1, 3779.2)
    """
    (plan,) = solve_all([as_scenario(scenario)], Options.checked(tolerance, precision, crew))
    if isinstance(plan, Status):
        raise ScenarioError(plan.message)
    for caution in cautions(plan):
        warnings.warn(caution, ScenarioWarning, stacklevel=2)
    return plan


def as_plan(subject: Plan | Scenario) -> Plan:
    return subject if isinstance(subject, Plan) else solve(subject)


def to_arrays(scenario: Scenario, low: int, high: int) -> tuple[Market, Plant]:
    """Lays a scenario out for `jaxwf.engine` on the stocks `low` to `high`, counted in one worker's output."""
    scenario = as_scenario(scenario)
    if scenario.permanent is None or scenario.contracted is None:
        raise ScenarioError("permanent, contracted: the engine needs both; set them, or use solve(scenario).staffed")
    low = checked("low", number(-layout.MOST_STOCK_LEVELS, 0, whole=True), low)
    high = checked("high", number(max(low + 15, 1), layout.MOST_STOCK_LEVELS, whole=True), high)
    if scenario.shortage == "lost" and low:
        raise ScenarioError('low: must be 0 when shortage = "lost"')
    problem, cases, grid = Problem.of(scenario), Cases.of(scenario), Grid(high - low + 1, -low, high - low + 1)
    positions = int(layout.position_counts(cases, grid)[0]) if cases.absences[0] else grid.core
    if math.isinf(layout.footprint(problem, grid, positions)):
        raise ScenarioError(f"low, high: {grid.size:,} stock levels are past the limit for this scenario; narrow them")
    plant = batch.rows(layout.plants(problem, cases, positions), 0)
    with batch.double_precision():
        return jax.device_put(batch.cast((layout.market(problem, grid, False), plant._replace(sinking=np.False_))))
