"""What a user should check before trusting a plan."""

import math

import numpy as np

from jaxwf.engine.backend import whole_part
from jaxwf.model.demand import on_grid
from jaxwf.model.scenario import Scenario
from jaxwf.plan.plan import Plan
from jaxwf.plan.slips import slips

FINE_ENOUGH = 1000  # workers' output in a period: against that, one worker's is never coarse
FINER, OVERSTATED = 16, 1.1  # the spread is compared with that on a finer grid, and may be a tenth larger
OFTEN = 0.002  # a stock with this chance comes up within a plant's life
BEYOND_THE_LOG = 1.5  # times the largest request in it


def _deviation(pmf: np.ndarray) -> float:
    steps = np.arange(len(pmf))
    return math.sqrt(pmf @ (steps - pmf @ steps) ** 2)


def grid_cautions(scenario: Scenario) -> list[str]:
    """What is lost by counting stock in whole workers' output."""
    output, stock = scenario.productivity.unit, scenario.initial_inventory
    cautions: list[str] = []
    if output == 1:
        return cautions
    stages = (regime.demand.at(period) for period in range(scenario.periods) for regime in scenario.by_regime)
    laws = [law for law in stages if law.level() / output < FINE_ENOUGH]
    coarse, fine = (sum(unit * _deviation(on_grid(law, unit)) for law in laws) for unit in (output, output / FINER))
    if coarse > OVERSTATED * fine + 1e-6 * output:
        cautions.append(
            f"productivity.output: one worker's {output:g} units is coarse beside the spread of demand, so the model "
            "overstates that spread by more than a tenth, and with it safety stock and cost. Set "
            'productivity.count = "heads", which counts stock in single units'
        )
    if not math.isclose(rounded := round(stock / output) * output, stock):
        cautions.append(f"initial_inventory: {stock:g} is counted as {rounded:g}, a whole number of workers' output")
    line = np.atleast_1d(scenario.get("limits.production") or 0)
    if (cut := ~np.isclose(usable := whole_part(line / output) * output, line)).any():
        cautions.append(
            f"limits.production: {line[cut][0]:g} is counted as {usable[cut][0]:g}, a whole number of workers' output. "
            'Set productivity.count = "heads" to count single units'
        )
    return cautions


def count_cautions(scenario: Scenario) -> list[str]:
    """Where a number of workers is not that many people, unless the scenario has said how it counts."""
    productivity = scenario.productivity
    if productivity.count:
        return []
    mend = 'Set productivity.count = "heads" to count people, or "equivalents" to keep this'
    cautions = []
    if scenario.contracted and productivity.contracted != 1:
        people = productivity.people("contracted", scenario.contracted)
        cautions.append(
            f"contracted: is counted as the work of {scenario.contracted:,} permanent workers, which takes {people:,} "
            f"people. {mend}"
        )
    for path in "limits.request", "timing.booked":
        if (people := int(np.max(scenario.get(path) or 0))) and productivity.temporary != 1:
            equivalents = productivity.workers("temporary", people)
            cautions.append(
                f"{path}: {people:,} people are counted as the work of {equivalents:,} permanent workers, rounded "
                f"down, and the supply law applies to that number. {mend}"
            )
    return cautions


def _temps(plan: Plan, workers: float) -> str:
    productivity = plan.scenario.productivity
    return f"{workers} temps" + " (in equivalents)" * (productivity.counts_as("temporary") != 1)


def _request_cautions(plan: Plan) -> list[str]:
    seen = plan.scenario.supply.largest_seen
    if seen is None:
        return []
    requests = plan.tables.usual_workers[2] * plan.tables.visited(OFTEN)
    if requests.max() <= BEYOND_THE_LOG * seen:
        return []
    return [
        f"supply: the plan requests up to {_temps(plan, requests.max())}, but the largest request in the log was "
        f"{seen}. The law is a guess out there: ask the agency what it can deliver"
    ]


def _table_cautions(plan: Plan) -> list[str]:
    """Only a law from `supply_law` has a label. A table that is written out may well end where the agency does."""
    law = plan.scenario.supply.at(0)
    if not getattr(law, "label", None) or plan.problem.laws.agencies[0].limit <= law.most():
        return []
    if (plan.tables.usual_workers[2] * plan.tables.visited(OFTEN)).max() < law.most():
        return []
    return [
        f"supply: the plan often requests {_temps(plan, law.most())}, which is where this law's table ends. If the "
        "agency takes larger requests, raise `largest` in supply_law; if not, set limits.request"
    ]


def _lever_cautions(scenario: Scenario) -> list[str]:
    cautions = [
        f"costs.{cost}: is never paid without limits.{limit}; add that, or remove the cost"
        for cost, limit in (("overtime", "overtime"), ("overflow", "storage"))
        if scenario.get(f"costs.{cost}") is not None and scenario.get(f"limits.{limit}") is None
    ]
    free = [name for name in ("costs.hire", "costs.dismiss") if scenario.staffing and scenario.get(name) is None]
    return cautions + [f"{name}: is left out, so it is taken as 0; set it, if only to 0" for name in free]


def cautions(plan: Plan) -> list[str]:
    scenario = plan.scenario
    of_the_scenario = count_cautions(scenario) + grid_cautions(scenario) + _lever_cautions(scenario)
    return slips(plan) + of_the_scenario + _request_cautions(plan) + _table_cautions(plan)
