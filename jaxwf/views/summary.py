"""A plan in sentences and small tables of plain text, ready for a terminal or a page."""

import math
from typing import Any

from jaxwf.model.scenario import Scenario
from jaxwf.plan.plan import Plan
from jaxwf.views.words import (
    COSTS,
    Section,
    amount,
    cost_meaning,
    count,
    field_name,
    heads,
    percent,
    period_name,
    plain,
    quoted,
)

MOST_ROWS = 60
TABLES = ("pmf", "table")  # the fields of a law that its label stands for
LIKELY = 1e-3  # the chance from which a stock is worth a column


def _workforce(plan: Plan) -> str:
    scenario, rate = plan.scenario, plan.scenario.productivity.contracted
    given = [" (as given)" if value is not None else "" for value in (scenario.permanent, scenario.contracted)]
    contract = count(heads(plan.contracted, rate), "contracted worker")
    contract += f", who do the work of {plan.contracted:,} permanent ones" if rate != 1 and plan.contracted else ""
    verb = "Start with" if scenario.staffing else "Employ"
    return f"{verb} {count(plan.permanent, 'permanent worker')}{given[0]} and reserve {contract}{given[1]}."


def _cost(plan: Plan, rounded: bool) -> list[str]:
    scenario, money = plan.scenario, quoted if rounded else amount
    cost = plan.cost_without_penalty if scenario.service else plan.cost
    figure = quoted(cost) if rounded else amount(cost, 3 if abs(cost) < 100 else 2)
    figure += "" if rounded or not plan.proved or scenario.service else f" (± {plan.error_bound:.2g})"
    lines = [f"The expected cost is {'about ' * rounded}{figure} {cost_meaning(scenario)}."]
    if scenario.criterion != "average" and scenario.horizon != 1:
        lines[0] += f" That is like paying {money(cost / plan.problem.weights.sum())} every period."
    if scenario.service:
        lines.append(
            f"It meets {percent(plan.statistics['fill_rate'])} of demand at once, for a target of "
            f"{percent(scenario.service.fill_rate)}. That target acts like a cost of "
            f"{quoted(plan.implied_backorder or 0)} for each unit short; with that penalty the cost is "
            f"{money(plan.cost)}."
        )
    return lines


def recommendation(plan: Plan, rounded: bool = False) -> list[str]:
    """With `rounded`, money is as a person would quote it, and the solver's bound is left out."""
    lines = [_workforce(plan), *_cost(plan, rounded)]
    if plan.approximate:
        lines.append(f"This plan is approximate: its tables count workers in crews of {plan.crew:,}.")
    if not (plan.proved or rounded):
        lines.append(
            f"The cost is not proved. Its error is estimated at no more than {quoted(plan.error_estimate, 2)}."
        )
    if plan.backlog_grows:
        lines.append("Backlog grows for ever under this plan: the plant makes less than is demanded.")
    if math.isnan(plan.statistics["fill_rate"]):
        lines.append("In the long run stock goes further than can be solved for, so its statistics are left out.")
    return lines


def _stages(plan: Plan) -> tuple[list[dict[str, Any]], dict[str, list[str]], str]:
    """The rules that are shown, the columns that say which is which, and a note if there are more."""
    regimes = plan.problem.regimes
    total, shown = len(plan.rule_rows) // regimes, max(MOST_ROWS // regimes, 1)
    chosen = plan.rule_rows[: shown * regimes]
    columns = {"Period": [period_name(plan.scenario, rule["period"]).removeprefix("Period ") for rule in chosen]}
    columns |= {"Regime": [rule["regime"] for rule in chosen]} if plan.scenario.regimes else {}
    return chosen, columns, f" The first {shown} of {total:,} periods are shown." * (total > shown)


def _section(title: str, columns: dict[str, list[str]], note: str) -> Section:
    return Section(title, list(columns), [list(row) for row in zip(*columns.values(), strict=True)], note.strip())


def staffing_rule(rule: dict[str, Any]) -> str:
    if rule["staffing"] != "band":
        return "no simple rule: use decide"

    def part(verb: str, usual: int | None, other: int | None, when: str) -> str:
        exception = f"{verb} {other:,} {when}" if other not in (None, usual) else ""
        return (
            exception
            if usual is None
            else f"{verb} {usual:,}" + f" ({exception.removeprefix(verb).strip()})" * bool(exception)
        )

    parts = (
        part("hire up to", rule["hire_up_to"], rule["hire_up_to_when_short"], "if stock is low"),
        part("let go above", rule["dismiss_above"], rule["dismiss_above_when_full"], "if stock is high"),
    )
    return ", ".join(filter(None, parts)) or "keep the staff"


def staffing(plan: Plan) -> Section:
    chosen, columns, note = _stages(plan)
    columns |= {"Usual staff": [amount(rule["staff"]) for rule in chosen], "Rule": list(map(staffing_rule, chosen))}
    most = plan.tables.most_staff * plan.crew
    return _section("When to hire and let go", columns, f"At the usual stock, for a staff of up to {most:,}.{note}")


def _shape(rule: dict[str, Any]) -> str:
    if rule["shape"] == "(s, S)":
        return f"(s, S) = ({amount(rule['reorder_point'])}, {amount(rule['order_up_to'])})"
    return f"base-stock, S = {amount(rule['order_up_to'])}" if rule["shape"] == "base-stock" else ""


def rules(plan: Plan) -> Section:
    chosen, columns, note = _stages(plan)
    means = plan.problem.demand.mean[:, 0] * plan.scenario.productivity.output
    levels = {
        "Never make past a stock of": "produce_up_to",
        "Overtime up to a stock of": "overtime_up_to",
        "Call contracted at stock up to": "call_at",
        "Request temps at stock up to": "request_at",
    }
    columns["Mean demand"] = [amount(means[stage % len(means)], 1) for stage in range(len(chosen))]
    columns |= {title: [amount(rule.get(name)) for rule in chosen] for title, name in levels.items()}
    columns["Policy"] = list(map(_shape, chosen))
    columns = {name: cells for name, cells in columns.items() if set(cells) - {"", "–"}}
    note = " Base-stock: make up to S. (s, S): make up to S when stock is at most s." * ("Policy" in columns) + note
    note = " The levels are for the usual staff." * bool(plan.scenario.staffing) + note
    return _section(
        "What to do each period", columns, "Stock is counted at the start of the period; below 0 it is backlog." + note
    )


def lookup(plan: Plan, width: int = 7) -> Section:
    """Who to call and request at some of the stocks that the plant is likely to hold."""
    tables, (chosen, columns, note), rates = plan.tables, _stages(plan), plan.scenario.productivity
    outside = tables.usual_workers[1:]
    busy = tables.stock[outside.any((0, 1))]
    likely = tables.stock[tables.visited(LIKELY, weighting=0).any(0)]
    high = min(busy.max(initial=0) + 1, tables.high)
    low = max(min(likely.min(initial=0), high - width + 1), tables.low)
    sizes = (size * 10**power for power in range(6) for size in (1, 2, 3, 4, 5, 6, 8))
    step = next(size for size in sizes if (high - low) / size < width)
    stocks = tables.stock[(tables.stock % step == 0) & (tables.stock >= low) & (tables.stock < high + step)][-width:]

    def cell(called: int, request: int) -> str:
        temps = f"{heads(request, rates.temporary):,}"
        return f"{heads(called, rates.contracted):,} + {temps}" if plan.contracted else temps

    columns |= {amount(x * plan.unit): list(map(cell, *outside[:, : len(chosen), x - tables.low])) for x in stocks}
    title = "Contracted workers to call + temps to request" if plan.contracted else "Temps to request"
    return _section(f"{title}, by stock", columns, "For the usual staff." * bool(plan.scenario.staffing) + note)


def cost_split(plan: Plan, rounded: bool = False) -> Section:
    names = COSTS | ({"backorder": "Shortage, at the implied cost"} if plan.scenario.service else {})
    parts = {names[name]: part for name, part in plan.cost_split.items() if abs(part) > 1e-9 * abs(plan.cost)}
    spent, digits = sum(part for part in parts.values() if part > 0) or math.nan, 2 * (abs(plan.cost) < 1e5)
    rows = [
        [name, quoted(part) if rounded else f"{part:,.{digits}f}", percent(part / spent)]
        for name, part in parts.items()
    ]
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
    optional = {"production_overtime": "Units made in overtime", "overflow": "Units over the storage limit"}
    optional |= {"staff": "Permanent staff", "hired": "Workers hired", "dismissed": "Workers let go"}
    rows |= {
        title: amount(means[name], 1 + (name in ("hired", "dismissed")))
        for name, title in optional.items()
        if name in means
    }
    return Section("Service and staffing", ["Measure", "Mean per period"], [list(row) for row in rows.items()])


def _leaves(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    inner = (
        _leaves(own, f"{prefix}{key}.") if isinstance(own, dict) else {prefix + key: own} for key, own in tree.items()
    )
    return {path: value for leaves in inner for path, value in leaves.items()}


def assumptions(scenario: Scenario) -> Section:
    texts = {path: plain(value) for path, value in _leaves(scenario.to_dict()).items()}
    usual = dict.fromkeys(["costs.production", "costs.setup", "costs.request"], "0")
    usual |= {path: "1" for path in texts if path.startswith(("attendance", "productivity"))}
    hidden: tuple[str, ...] = ("format", "name", "demand.names", "supply.largest_seen")
    hidden += tuple(path.replace("label", table) for path in texts if path.endswith(".label") for table in TABLES)
    rows = [
        [field_name(path), path, text] for path, text in texts.items() if path not in hidden and usual.get(path) != text
    ]
    return Section("Assumptions", ["What", "Field", "Value"], rows)


def change(start: Plan, plan: Plan) -> Section:
    """From one plan to another."""

    def figures(own: Plan) -> list[float]:
        means, rates = own.statistics, own.scenario.productivity
        people = own.permanent, heads(own.contracted, rates.contracted), means["temporary_received"] / rates.temporary
        return [*people, own.cost / own.problem.weights.sum(), 100 * means["fill_rate"], means["on_hand"]]

    names = (
        "Permanent workers",
        "Contracted workers",
        "Temps per period",
        "Cost per period",
        "Fill rate, %",
        "Units in stock",
    )
    rows = [
        [name, amount(old), amount(new), "+" * bool(round(new - old, 2) > 0) + amount(round(new - old, 2))]
        for name, old, new in zip(names, figures(start), figures(plan), strict=True)
    ]
    return Section("Against the starting plan", ["", "At the start", "Now", "Change"], rows)


def sections(plan: Plan, rounded: bool = False) -> list[Section]:
    hiring = [staffing(plan)] if plan.scenario.staffing else []
    outside = [lookup(plan)] if plan.tables.usual_workers[1:].any() else []
    return [*hiring, rules(plan), *outside, cost_split(plan, rounded), service(plan)]
