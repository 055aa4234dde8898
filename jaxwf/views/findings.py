"""The tables of an analysis, as plain text."""

from typing import TYPE_CHECKING, Any

from jaxwf.plan.plan import Plan
from jaxwf.solver import Status
from jaxwf.views.words import Section, amount, field_name, heads, percent, quoted, step_name

if TYPE_CHECKING:
    import pandas as pd

    from jaxwf.analysis.fit_range import Variant

SAVED_OVER = {
    "no contract": "having no contract",
    "no temps": "using no temps",
    "as if the agency always delivered": "trusting the agency to deliver in full",
    "as if periods were independent": "planning as if periods were independent",
    "a fixed staff": "keeping the staff fixed",
}
WORTH_SAYING = 0.0005  # of a cost: less would be shown as 0.0%


def signed(text: str) -> str:
    return text if text[0] in "-–" or not text.strip("0.%") else f"+{text}"


def _penalty(plan: Plan) -> str:
    return " Costs include the implied cost of shortage." * bool(plan.scenario.service)


def savings(table: "pd.DataFrame") -> list[str]:
    others = table.iloc[1:].query("status == 'ok' and saving_share >= @WORTH_SAYING")
    parts = [f"{percent(row['saving_share'])} over {SAVED_OVER[str(name)]}" for name, row in others.iterrows()]
    return [f"It saves {', '.join(parts[:-1])}{' and ' * (len(parts) > 1)}{parts[-1]}."] if parts else []


def comparison(table: "pd.DataFrame", plan: Plan) -> Section:
    rate = plan.scenario.productivity.contracted
    rows = [
        [str(name).capitalize(), amount(row["permanent"]), amount(heads(row["contracted"], rate))]
        + (
            [quoted(row["cost"]), quoted(row["saving"], 2), percent(row["saving_share"])]
            if row["status"] == "ok"
            else [row["status"], "–", "–"]
        )
        for name, row in table.iterrows()
    ]
    note = (
        "Each alternative gets its own best staffing. One that is planned 'as if' then meets the real world."
        + _penalty(plan)
    )
    header = ["Way of working", "Permanent", "Contracted", "Cost", "Saving", "Share"]
    return Section("What the plan saves", header, rows, note)


def sensitivities(table: "pd.DataFrame", cost: float) -> Section:
    rows = [
        [
            field_name(str(path)),
            amount(float(f"{row['value']:.4g}"), 4),
            step_name(str(path), row["change"], row["value"]),
            signed(quoted(row["effect"] * (not abs(row["effect"]) <= abs(row["change"]) * row["error_bound"]), 2)),
            signed(percent(row["effect"] / abs(cost))) if cost else "–",
        ]
        for path, row in table.sort_values("effect", key=abs, ascending=False).iterrows()
    ]
    note = "To first order, with the same capacities. A number that is given by period is shown as its mean."
    return Section("What moves the cost", ["Input", "Now", "If it moves by", "The cost moves by", "Share"], rows, note)


def workers(table: "pd.DataFrame") -> Section:
    rows = [[str(name).capitalize(), *(quoted(row[key]) for key in table.columns)] for name, row in table.iterrows()]
    return Section("One more worker", ["Kind", "Saves", "Costs", "Net gain", "Pays at a wage below"], rows)


def ranges(table: "pd.DataFrame") -> Section:
    def end(value: float, pair: Any) -> str:
        return amount(value, 3) + (f", then {pair[0]} + {pair[1]}" if isinstance(pair, tuple) else "")

    rows = [
        [field_name(str(path)), amount(row["value"], 3), end(row["low"], row["below"]), end(row["high"], row["above"])]
        for path, row in table.iterrows()
    ]
    note = (
        "'then 7 + 2' gives the permanent and contracted workers that take over; without it, the search stopped there."
    )
    return Section("Where these capacities stay best", ["Input", "Now", "Down to", "Up to"], rows, note)


def fit_range(plan: Plan, variants: "list[Variant]") -> Section:
    def row(name: str, other: Plan | Status) -> list[str]:
        if isinstance(other, Status):
            return [name, "–", "–", other.reason, "–"]
        contracted = heads(other.contracted, plan.scenario.productivity.contracted)
        change = signed(percent(other.cost / plan.cost - 1)) if plan.cost > 0 and other is not plan else ""
        return [name, amount(other.permanent), amount(contracted), quoted(other.cost), change]

    def name(path: str, value: float) -> str:
        if path == "demand.mean":
            return f"Demand {abs(value - 1):.0%} {'lower' if value < 1 else 'higher'}"
        return f"{field_name(path)} is {amount(value, 3)}"

    rows = [row("As fitted", plan), *(row(name(path, value), other) for path, value, other in variants)]
    note = "The best plan at each end of the fit's 95% interval, one number at a time." + _penalty(plan)
    return Section("How sure the records are", ["If", "Permanent", "Contracted", "Cost", "Change"], rows, note)


def fit_range_lines(plan: Plan, variants: "list[Variant]") -> list[str]:
    plans = [plan, *(other for _, _, other in variants if isinstance(other, Plan))]
    if len(plans) == 1:
        return []
    costs, staff = ([getattr(other, name) for other in plans] for name in ("cost", "permanent"))
    moves = f", and the best staff from {min(staff):,} to {max(staff):,}" * (min(staff) < max(staff))
    penalty = " with that penalty" * bool(plan.scenario.service)
    span = f"from {quoted(min(costs), 2)} to {quoted(max(costs), 2)}"
    return [f"Within what the records leave uncertain, the cost{penalty} runs {span}{moves}."]
