"""The tables of an analysis, as plain text."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxwf.analysis.compare import CHASE, FIXED_STAFF, INDEPENDENT, LEVEL, TODAY, TRUSTING
from jaxwf.plan import budget
from jaxwf.plan.plan import Plan
from jaxwf.solver import Status
from jaxwf.views.words import (
    Section,
    amount,
    count,
    each_span,
    field_name,
    in_currency,
    money,
    percent,
    quoted,
    step_name,
)

if TYPE_CHECKING:
    import pandas as pd

    from jaxwf.analysis.fit_range import Variant

SAVED_OVER = {
    CHASE: "following demand",
    LEVEL: "keeping production level",
    "no contract": "having no contract",
    "no temps": "using no temps",
    FIXED_STAFF: "keeping the staff fixed",
}
MEANINGS = {
    CHASE: "A chase plan makes each period's expected demand and keeps a safety stock.",
    LEVEL: "A level plan keeps the same number at work all year, and stops when the stock is high.",
    TRUSTING: "'As if the agency always delivered' plans on that and is let down.",
    INDEPENDENT: "'As if periods were independent' ignores that good and bad spells last.",
}
WORTH_SAYING = 0.0005  # of a cost: less would be shown as 0.0%
WORTH_SHOWING = 1e-5  # of a cost: a smaller effect is shown as 0


def signed(text: str) -> str:
    return text if text[0] in "-–" or not text.strip("0.%") else f"+{text}"


def _penalty(plan: Plan) -> str:
    return " Costs here count the penalty for shortage that the target stands for." * bool(plan.scenario.service)


def _each_span(plan: Plan, cost: float, digits: int = 2) -> str:
    return quoted(budget.per_span(plan, cost), digits)


def _heading(plan: Plan, name: str) -> str:
    return in_currency(plan.scenario, f"{name} {each_span(plan.scenario)}")


def savings(table: "pd.DataFrame", plan: Plan) -> list[str]:
    """Over the usual ways to run a plant. `plan` is the best one."""
    scenario = plan.scenario
    worth = table[(table["status"] == "ok") & (table["saving_share"] >= WORTH_SAYING)]["saving"]
    saved = {name: money(scenario, _each_span(plan, saving)) for name, saving in worth.items()}
    lines = []
    if TODAY in table.index:
        best = f"The best staff is {count(plan.permanent, 'permanent worker')}"
        if TODAY in saved:
            lines.append(f"{best}, which would save {saved[TODAY]} {each_span(scenario)}.")
        elif table.loc[TODAY, "status"] == "ok":
            lines.append("No other staff would save anything worth counting.")
    if parts := [f"{saved[name]} over {way}" for name, way in SAVED_OVER.items() if name in saved]:
        listed = f"{', '.join(parts[:-1])}{' and ' * (len(parts) > 1)}{parts[-1]}"
        subject = "The best plan" if TODAY in saved else "This plan"
        lines.append(f"{subject} saves {listed.replace(' over ', f' {each_span(scenario)} over ', 1)}.")
    return lines


def flatness(low: int, high: int) -> str:
    if low == high:
        return "One permanent worker more or fewer than the best would cost over half a percent more."
    return (
        f"Any permanent staff from {low:,} to {high:,}, with the right use of other workers, is within half a percent "
        "of the best."
    )


def comparison(table: "pd.DataFrame", plan: Plan) -> Section:
    """Without the alternatives that come to the same as the plan."""
    people = partial(plan.scenario.productivity.people, "contracted")
    table = table[(table["saving"] != 0) | table.index.isin([table.index[0], TODAY])]
    rows = []
    for name, row in table.iterrows():
        figures = ["cannot keep up" if math.isinf(row["cost"]) else "not worked out", "–", "–"]
        if row["status"] == "ok":
            figures = [_each_span(plan, row["cost"], 3), _each_span(plan, row["saving"]), percent(row["saving_share"])]
        rows.append([str(name).capitalize(), amount(row["permanent"]), amount(people(row["contracted"])), *figures])
    notes = [
        "Each way of working gets the workers that suit it best.",
        "Costs are averages over all the periods ahead, so they differ from the budget.",
    ]
    notes += [meaning for name, meaning in MEANINGS.items() if name in table.index]
    header = [
        "Way of working",
        "Permanent",
        "Contracted",
        _heading(plan, "Cost"),
        _heading(plan, "Extra cost"),
        "Share",
    ]
    return Section("Against other ways of working", header, rows, " ".join(notes) + _penalty(plan))


def sensitivities(table: "pd.DataFrame", plan: Plan) -> Section:
    rows = []
    for path, row in table.sort_values("effect", key=abs, ascending=False).iterrows():
        noise = np.fmax(abs(row["change"]) * row["error_bound"], WORTH_SHOWING * abs(plan.cost))  # no bound: NaN
        effect = 0 if abs(row["effect"]) <= noise else row["effect"]
        rows.append(
            [
                field_name(str(path)),
                amount(float(f"{row['value']:.4g}"), 4),
                step_name(str(path), row["change"], row["value"]),
                signed(_each_span(plan, effect)),
                signed(percent(effect / abs(plan.cost))) if plan.cost else "–",
            ]
        )
    note = (
        "These are estimates for small changes, with the same staff and contract. An input that varies by period is "
        "shown as its average."
    )
    return Section(
        "What moves the cost", ["Input", "Now", "If it moves by", _heading(plan, "Cost"), "Share"], rows, note
    )


def workers(table: "pd.DataFrame", plan: Plan) -> Section:
    rows = [
        [
            str(name).capitalize(),
            *(_each_span(plan, row[own], 3) for own in ("worth", "wage", "net")),
            quoted(row["break_even"]),
        ]
        for name, row in table.dropna(subset="net").iterrows()
    ]
    header = ["Kind", _heading(plan, "Saves"), "Costs", "Net gain", "Worth having at up to"]
    note = (
        "The last column is the highest wage for a period at which one more permanent worker pays, and the highest "
        "reservation fee at which one more contracted worker does."
    )
    if plan.scenario.productivity.counts_as("contracted") != 1:
        note += " That fee is for one person. The row's other figures are for the work of one permanent worker."
    return Section("One more worker", header, rows, note)


def ranges(table: "pd.DataFrame", plan: Plan) -> Section:
    people = partial(plan.scenario.productivity.people, "contracted")

    def end(value: float, pair: Any) -> str:
        return amount(value, 3) + (f", then {pair[0]} + {people(pair[1])}" if isinstance(pair, tuple) else "")

    rows = [
        [field_name(str(path)), amount(row["value"], 3), end(row["low"], row["below"]), end(row["high"], row["above"])]
        for path, row in table.iterrows()
    ]
    note = (
        "'then 7 + 2' gives the permanent and contracted workers that take over; without it, the search stopped there."
    )
    return Section("Where this staff and contract stay best", ["Input", "Now", "Down to", "Up to"], rows, note)


def fit_range(plan: Plan, variants: "list[Variant]") -> Section:
    def row(name: str, other: Plan | Status) -> list[str]:
        if isinstance(other, Status):
            return [name, "–", "–", other.reason, "–"]
        contracted = plan.scenario.productivity.people("contracted", other.contracted)
        change = signed(percent(other.cost / plan.cost - 1)) if plan.cost > 0 and other is not plan else ""
        return [name, amount(other.permanent), amount(contracted), _each_span(plan, other.cost, 3), change]

    def name(path: str, value: float) -> str:
        if path == "demand.mean":
            return f"Demand {abs(value - 1):.0%} {'lower' if value < 1 else 'higher'}"
        return f"{field_name(path)} is {amount(value, 3)}"

    rows = [row("As fitted", plan), *(row(name(path, value), other) for path, value, other in variants)]
    note = (
        "The records leave each of these numbers in doubt. This is the best plan at either end of its likely range."
        + _penalty(plan)
    )
    return Section(
        "How sure the records are", ["If", "Permanent", "Contracted", _heading(plan, "Cost"), "Change"], rows, note
    )


def fit_range_lines(plan: Plan, variants: "list[Variant]") -> list[str]:
    plans = [plan, *(other for _, _, other in variants if isinstance(other, Plan))]
    if len(plans) == 1:
        return []
    costs, staff = ([getattr(other, name) for other in plans] for name in ("cost", "permanent"))
    moves = f", and the best staff anything from {min(staff):,} to {max(staff):,}" * (min(staff) < max(staff))
    lower, higher = (abs(own - plan.cost) / (abs(plan.cost) or 1) for own in (min(costs), max(costs)))
    return [f"The records leave some doubt: the cost could be {lower:.0%} lower or {higher:.0%} higher{moves}."]
