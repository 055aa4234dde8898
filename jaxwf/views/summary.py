"""A plan in sentences and small tables of plain text, ready for a terminal or a page."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxwf.model.scenario import Scenario
from jaxwf.plan import labels
from jaxwf.plan.plan import Plan
from jaxwf.views.words import COSTS, amount, cost_meaning, count, field_name, percent, period_name, plain

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 60
LIKELY = 1e-3  # the chance from which a stock is worth a column


class Section(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def heads(workers: float, productivity: float) -> int:
    """The people who do at least the work of so many permanent workers."""
    return math.ceil(workers / productivity - 1e-9)


def recommendation(plan: Plan) -> list[str]:
    scenario, rate = plan.scenario, plan.scenario.productivity.contracted
    given = [" (as given)" if value is not None else "" for value in (scenario.permanent, scenario.contracted)]
    contract = count(heads(plan.contracted, rate), "contracted worker")
    contract += f", who do the work of {plan.contracted:,} permanent ones" if rate != 1 and plan.contracted else ""
    accuracy = "" if plan.approximate else f" (± {plan.error_bound:.2g})"
    per_period = plan.cost / plan.tables.case.weights.sum()
    lines = [
        f"Employ {count(plan.permanent, 'permanent worker')}{given[0]} and reserve {contract}{given[1]}.",
        f"The expected cost is {amount(plan.cost, 3 if plan.cost < 100 else 2)}{accuracy} {cost_meaning(scenario)}."
        + (
            ""
            if scenario.criterion == "average" or scenario.horizon == 1
            else f" That is like paying {amount(per_period)} every period."
        ),
    ]
    if plan.approximate:
        lines.append(f"This plan is approximate: it counts workers in crews of {plan.crew:,}, and has no error bound.")
    if plan.backlog_grows:
        lines.append("Backlog grows for ever under this plan: the plant makes less than is demanded.")
    if math.isnan(plan.statistics["fill_rate"]):
        lines.append("In the long run stock goes further than can be solved for, so its statistics are left out.")
    return lines


def _periods(plan: Plan) -> tuple[range, str]:
    total = len(plan.rule_rows)
    return range(min(total, MOST_ROWS)), f" The first {MOST_ROWS} of {total:,} periods are shown." * (total > MOST_ROWS)


def _shape(rule: dict[str, Any]) -> str:
    if rule["shape"] == "(s, S)":
        return f"(s, S) = ({amount(rule['reorder_point'])}, {amount(rule['order_up_to'])})"
    return f"base-stock, S = {amount(rule['order_up_to'])}" if rule["shape"] == "base-stock" else ""


def rules(plan: Plan) -> Section:
    periods, note = _periods(plan)
    chosen = [plan.rule_rows[period] for period in periods]
    columns = {
        "Period": [period_name(plan.scenario, period + 1).removeprefix("Period ") for period in periods],
        "Mean demand": [amount(plan.tables.by_period[period]["demand"], 1) for period in periods],
        "Never make past a stock of": [amount(rule["produce_up_to"]) for rule in chosen],
        "Call contracted at stock up to": [amount(rule["call_at"]) for rule in chosen],
        "Request temps at stock up to": [amount(rule["request_at"]) for rule in chosen],
        "Policy": [_shape(rule) for rule in chosen],
    }
    columns = {name: cells for name, cells in columns.items() if set(cells) - {"", "–"}}
    if "Policy" in columns:
        note = " Base-stock: make up to S. (s, S): make up to S when stock is at most s." + note
    note = "Stock is counted at the start of the period; below 0 it is backlog." + note
    return Section(
        "What to do each period", list(columns), [list(row) for row in zip(*columns.values(), strict=True)], note
    )


def lookup(plan: Plan, width: int = 7) -> Section:
    """Who to call and request at some of the stocks that the plant is likely to hold."""
    tables, (periods, note), rates = plan.tables, _periods(plan), plan.scenario.productivity
    columns = labels.policy_columns(tables)
    busy = tables.stock[(columns["contracted"] + columns["request"]).any(0)]
    likely = tables.stock[tables.visited(LIKELY, weighting=0).any(0)]
    high = min(busy.max(initial=0) + 1, tables.high)
    low = max(min(likely.min(initial=0), high - width + 1), tables.low)
    sizes = (size * 10**power for power in range(6) for size in (1, 2, 3, 4, 5, 6, 8))
    step = next(size for size in sizes if (high - low) / size < width)
    stocks = tables.stock[(tables.stock % step == 0) & (tables.stock >= low) & (tables.stock < high + step)][-width:]

    def cell(period: int, stock: int) -> str:
        called, request = (columns[name][period, stock - tables.low] for name in ("contracted", "request"))
        temps = f"{heads(request, rates.temporary):,}"
        return f"{heads(called, rates.contracted):,} + {temps}" if plan.contracted else temps

    names = [period_name(plan.scenario, period + 1).removeprefix("Period ") for period in periods]
    rows = [[name, *(cell(period, stock) for stock in stocks)] for period, name in zip(periods, names, strict=True)]
    title = "Contracted workers to call + temps to request" if plan.contracted else "Temps to request"
    return Section(
        f"{title}, by stock", ["Period", *(amount(stock * plan.unit) for stock in stocks)], rows, note.strip()
    )


def cost_split(plan: Plan) -> Section:
    parts = {COSTS[name]: part for name, part in plan.cost_split.items() if part > 1e-9 * plan.cost}
    rows = [[name, f"{part:,.{2 * (plan.cost < 1e5)}f}", percent(part / plan.cost)] for name, part in parts.items()]
    return Section("Where the money goes", ["Kind", "Cost", "Share"], rows)


def service(plan: Plan) -> Section:
    means, temp = plan.statistics, plan.scenario.productivity.temporary
    lost = plan.scenario.shortage == "lost"
    rows = {
        "Demand met at once": percent(means["fill_rate"]),
        "Periods that end short": percent(means["stockout_probability"]),
        "Units in stock": amount(means["on_hand"], 1),
        "Units of sales lost" if lost else "Units owed": amount(means["lost_sales" if lost else "backlog"]),
        "Temps requested": amount(means["temporary_requested"] / temp, 1),
        "Temps who come": amount(means["temporary_received"] / temp, 1),
        "Production by temps": percent(means["temporary_share"]),
        "Temps paid but idle": percent(means["temporary_surplus"]),
    }
    return Section("Service and staffing", ["Measure", "Mean per period"], [list(row) for row in rows.items()])


def assumptions(scenario: Scenario) -> Section:
    rows = []
    for name, value in scenario.to_dict().items():
        fields = {f"{name}.{key}": entry for key, entry in value.items()} if isinstance(value, dict) else {name: value}
        rows += [[path, field_name(path.removesuffix(".kind")), plain(entry)] for path, entry in fields.items()]
    usual = {"costs.production": "0", "costs.setup": "0", "costs.request": "0"}
    usual |= {row[0]: "1" for row in rows if row[0].startswith(("attendance", "productivity"))}
    hidden = ("format", "name", "demand.names", "supply.largest_seen")
    rows = [
        [words.capitalize().replace("_", " "), path, text]
        for path, words, text in rows
        if path not in hidden and usual.get(path) != text
    ]
    return Section("Assumptions", ["What", "Field", "Value"], rows)


def comparison(table: "pd.DataFrame") -> Section:
    rows = [
        [str(name).capitalize(), amount(row["permanent"]), amount(row["contracted"])]
        + (
            [amount(row["cost"]), amount(row["saving"]), percent(row["saving_share"])]
            if row["status"] == "ok"
            else [row["status"], "–", "–"]
        )
        for name, row in table.iterrows()
    ]
    return Section(
        "What the plan saves", ["Way of working", "Permanent", "Contracted", "Cost", "Saving", "Share"], rows
    )


def sensitivities(table: "pd.DataFrame") -> Section:
    rows = [
        [
            field_name(str(path)),
            amount(row["value"], 3),
            amount(row["derivative"], 3),
            f"{round(row['elasticity'], 3) + 0.0:+.3f}%",
        ]
        for path, row in table.sort_values("elasticity", key=abs, ascending=False).iterrows()
    ]
    return Section("What moves the cost", ["Input", "Now", "Cost of 1 more", "Cost of 1% more"], rows)


def workers(table: "pd.DataFrame") -> Section:
    rows = [[str(name).capitalize(), *(amount(row[key]) for key in table.columns)] for name, row in table.iterrows()]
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


def sections(plan: Plan) -> list[Section]:
    return [rules(plan), lookup(plan), cost_split(plan), service(plan)]
