"""The tables of an analysis, as plain text."""

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxwf.analysis.alternative import Alternative
from jaxwf.analysis.compare import CHASE, FIXED_STAFF, INDEPENDENT, LEVEL, TRUSTING
from jaxwf.analysis.effects import Effect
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
    next_span,
    percent,
    quoted,
    signed,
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


def _heading(plan: Plan, name: str) -> str:
    return in_currency(plan.scenario.currency, f"{name} {each_span(plan.scenario)}")


def _rounded(main: float, *others: float) -> list[float]:
    """To one place, so that their sums come out: two digits of the first, but no more than four of any."""
    size = max(abs(main), max(map(abs, others), default=0) / 100)
    decimals = 1 - math.floor(math.log10(size)) if size else 0
    return [round(figure, decimals) + 0.0 for figure in (main, *others)]


def _figure(money: float) -> str:
    text = f"{round(money, 9) + 0.0:,.9f}"
    return text.rstrip("0").removesuffix(".")


def _total(other: Alternative) -> float:
    """As the tables show it."""
    return _rounded(other.total, other.spent)[0]


def _share(money: float, plan: Plan) -> float:
    """Of the cost that the plan is quoted at."""
    return money / (abs(budget.expected(plan)) or math.nan)


def other_ways(table: "pd.DataFrame", plan: Plan) -> dict[str, Alternative | str]:
    """From `compare`, without those that come to the same as the plan. Text says why one has no figures."""
    found: dict[str, Alternative | str] = {}
    for name, row in table[table["saving"] != 0].iterrows():
        if row["status"] == "ok":
            found[str(name)] = Alternative(
                permanent=int(row["permanent"]),
                contracted=int(row["contracted"]),
                spent=row["extra_spent"],
                total=budget.per_span(plan, row["saving"]),
                fill_rate=row["fill_rate"],
            )
        else:
            found[str(name)] = "cannot keep up" if math.isinf(row["cost"]) else "not worked out"
    return found


def _differences(title: str, first: str, others: Mapping[str, Alternative | str], plan: Plan, note: str) -> Section:
    scenario = plan.scenario

    def workers(own: Alternative | Plan) -> list[str]:
        return [amount(own.permanent), amount(scenario.productivity.people("contracted", own.contracted))]

    rows = [["This plan", *workers(plan), "", "", "", "", percent(plan.statistics["fill_rate"])]]
    for name, other in others.items():
        if isinstance(other, str):
            rows.append([name, "–", "–", "–", "–", other, "–", "–"])
            continue
        total, spent = _rounded(other.total, other.spent)
        figures = [signed(_figure(figure)) for figure in (spent, total - spent, total)]
        rows.append([name, *workers(other), *figures, signed(percent(_share(total, plan))), percent(other.fill_rate)])
    header = [first, "Permanent", "Contracted", "Money spent", "Worth of stock and service"]
    header += [_heading(plan, "Extra cost"), "Share", "Fill rate" + " in the long run" * (not scenario.horizon)]
    return Section(title, header, rows, note)


def best_staff(best: Alternative, plan: Plan) -> str:
    scenario = plan.scenario
    if _share(-best.total, plan) < WORTH_SAYING:
        return "No other staff would save anything worth counting."
    staff = count(best.permanent, "permanent worker")
    if best.contracted != plan.contracted:
        staff += f" and {count(scenario.productivity.people('contracted', best.contracted), 'contracted worker')}"
    total, spent = _rounded(best.total, best.spent)
    line = f"The best staff is {staff}, which would save {money(scenario, _figure(-total))} {each_span(scenario)}."
    if spent == total:
        return line
    budgeted = f"{money(scenario, _figure(abs(spent)))} {'higher' if spent > 0 else 'lower'}" if spent else "the same"
    return f"{line} That counts the worth of stock and service; its budget would be {budgeted}."


def savings(others: Mapping[str, Alternative | str], plan: Plan) -> list[str]:
    """Over the usual ways to run a plant."""
    scenario = plan.scenario
    parts: list[str] = []
    for name, way in SAVED_OVER.items():
        if isinstance(other := others.get(name), Alternative) and _share(other.total, plan) >= WORTH_SAYING:
            span = f" {each_span(scenario)}" * (not parts)
            parts.append(f"{money(scenario, _figure(_total(other)))}{span} over {way}")
    if not parts:
        return []
    listed = f"{', '.join(parts[:-1])}{' and ' * (len(parts) > 1)}{parts[-1]}"
    return [f"Counting the worth of stock and service, this plan saves {listed}."]


def flatness(low: int, high: int, allowance: float, plan: Plan) -> str:
    scenario = plan.scenario
    figure = f"{money(scenario, quoted(allowance, 2))} {each_span(scenario)}"
    share = "half a percent of the cost" + " other than material" * bool(np.any(scenario.costs.production))
    if low == high:
        return f"One permanent worker more or fewer than the best would cost over {figure} more, which is {share}."
    return (
        f"Any permanent staff from {low:,} to {high:,}, with the right use of other workers, costs at most {figure} "
        f"more than the best. That is {share}."
    )


def comparison(others: Mapping[str, Alternative | str], plan: Plan) -> Section:
    scenario = plan.scenario
    service = ", and with the service that it gives" * bool(scenario.service)
    notes = [
        "Each way of working gets the workers that suit it best, unless the scenario file fixes them.",
        "Each figure is a difference from this plan, and each share is of this plan's cost.",
        f"'Money spent' is the difference in the budget for the {next_span(scenario)}.",
        f"A plan can spend less and leave more to pay later, so the next column counts what it ends with{service}.",
        "The two add up to the extra cost.",
    ]
    notes += [meaning for name, meaning in MEANINGS.items() if name in others]
    named = {name.capitalize(): other for name, other in others.items()}
    return _differences("Against other ways of working", "Way of working", named, plan, " ".join(notes))


def sensitivities(effects: list[Effect], plan: Plan) -> Section:
    rows = []
    for path, value, change, extra in effects:
        extra = float(f"{extra:.2g}")
        figures = [signed(quoted(extra, 2)), signed(percent(_share(extra, plan)))]
        rows.append([field_name(path), amount(float(f"{value:.4g}"), 4), step_name(path, change, value), *figures])
    note = (
        "These are estimates for small changes, with the same staff and contract. A price moves its own line of the "
        "budget. For any other input, the figure counts the worth of stock and service too. An input that varies by "
        "period is shown as its average."
    )
    header = ["Input", "Now", "If it moves by", _heading(plan, "Extra cost"), "Share"]
    return Section("What moves the cost", header, rows, note)


def workers(table: "pd.DataFrame", plan: Plan) -> Section:
    rows = []
    for name, row in table.dropna(subset="net").iterrows():
        net, wage = (budget.per_span(plan, row[own]) for own in ("net", "wage"))
        _, net, wage = _rounded(max(abs(net), wage) / 10, net, wage)
        rows.append([str(name).capitalize(), *map(_figure, (net + wage, wage, net)), quoted(row["break_even"])])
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


def fit_range(variants: "list[Variant]", plan: Plan) -> Section:
    def name(path: str, value: float) -> str:
        if path == "demand.mean":
            return f"Demand is {abs(value - 1):.0%} {'lower' if value < 1 else 'higher'}"
        return f"{field_name(path)} is {amount(value, 3)}"

    others = {name(path, value): best.reason if isinstance(best, Status) else best for path, value, best in variants}
    note = "Your records leave each of these numbers in doubt. This is the best plan at either end of its likely range."
    return _differences("How sure the records are", "If", others, plan, note)


def fit_range_lines(variants: "list[Variant]", plan: Plan) -> list[str]:
    others = [best for _, _, best in variants if isinstance(best, Alternative)]
    if not others:
        return []
    shares = [0, *(_share(_total(other), plan) for other in others)]
    staffs = [plan.permanent, *(other.permanent for other in others)]
    moves = f", and the best staff could be anything from {min(staffs):,} to {max(staffs):,}"
    return [
        f"Your records pin the plan's inputs down only so far. For that reason alone the cost could be "
        f"{abs(min(shares)):.0%} lower or {max(shares):.0%} higher{moves * (min(staffs) < max(staffs))}."
    ]
