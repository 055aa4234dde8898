"""A plan beside the last one: what it keeps, and what has changed."""

from typing import Any

import numpy as np

from jaxwf.model.scenario import Scenario
from jaxwf.plan import budget
from jaxwf.plan.plan import Plan
from jaxwf.views.ahead import period_labels
from jaxwf.views.summary import leaves
from jaxwf.views.words import Section, amount, decimals_for, field_name, in_currency, plain, signed

# Fields that another row shows, or that are no input.
NOT_LISTED = ("format", "name", "first_period", "initial_inventory", "permanent", "contracted", "supply.largest_seen")
NOT_LISTED_ENDINGS = ("demand.mean", "demand.names", "demand.overridden")


def kept_workforce(scenario: Scenario, last: Plan) -> dict[str, int]:
    """The last plan's capacities, where the scenario leaves them out. A changing staff is the one after its hiring."""
    people = last.scenario.productivity.people("contracted", last.contracted)
    kept = {
        "permanent": round(last.schedule["permanent"].iloc[0]),
        "contracted": scenario.productivity.workers("contracted", people),
    }
    if scenario.productivity.counts_as("contracted") == last.scenario.productivity.counts_as("contracted"):
        kept["contracted"] = last.contracted
    return {name: workers for name, workers in kept.items() if scenario.get(name) is None}


def _elapsed(last: Scenario, now: Scenario) -> int | None:
    """The periods of the last plan that came before the new one's first. None if it does not reach so far."""
    labels = period_labels(last)
    first = period_labels(now)[0]
    return labels.index(first) if first in labels else None


def _inputs(scenario: Scenario, later: int) -> dict[str, Any]:
    """By path, with each list turned to begin so many periods after the plan's first."""
    inputs = leaves(scenario.to_dict())
    for path in scenario.lists().keys() & inputs.keys():
        start = (scenario.first_entry + later) % len(inputs[path])
        inputs[path] = inputs[path][start:] + inputs[path][:start]
    return {path: own for path, own in inputs.items() if not (path in NOT_LISTED or path.endswith(NOT_LISTED_ENDINGS))}


def _figures(plan: Plan, periods: slice) -> list[float]:
    """Over some periods of the plan."""
    schedule = plan.schedule.iloc[periods]
    cost = np.sum([money[periods] for money in budget.paid(plan).values()])
    return [schedule["opening"].iloc[0], schedule["demand"].sum(), schedule["production"].sum(), cost]


def changes(last: Plan, plan: Plan) -> Section:
    def people(own: Plan) -> list[float]:
        return [own.permanent, own.scenario.productivity.people("contracted", own.contracted)]

    names, before, after = ["Permanent workers", "Contracted workers"], people(last), people(plan)
    note = "The two plans have no period in common, so only their inputs are compared."
    elapsed = _elapsed(last.scenario, plan.scenario)
    if elapsed is not None:
        labels = period_labels(plan.scenario)[: len(last.schedule) - elapsed]
        names += ["Stock today", "Demand", "Units made", in_currency(plan.scenario.currency, "Cost")]
        before += _figures(last, slice(elapsed, elapsed + len(labels)))
        after += _figures(plan, slice(len(labels)))
        note = (
            "The last plan's stock is what it expected by today. Demand, units made and cost are for the periods that "
            f"both plans cover, {labels[0]} to {labels[-1]}."
        )
    rows = []
    for name, *figures in zip(names, before, after, strict=True):
        old, new = np.round(figures, decimals_for(max(np.abs(figures))))
        rows.append([name, amount(old), amount(new), signed(amount(round(new - old, 2)))])
    old_inputs, new_inputs = _inputs(last.scenario, elapsed or 0), _inputs(plan.scenario, 0)
    for path in old_inputs | new_inputs:
        if old_inputs.get(path) != new_inputs.get(path):
            rows.append([field_name(path), plain(old_inputs.get(path, "–")), plain(new_inputs.get(path, "–")), ""])
    return Section("Since the last plan", ["What", "Last plan", "Now", "Change"], rows, note)
