"""A plan in sentences and small tables of plain text, ready for a terminal or a page."""

import math
from typing import Any

import numpy as np

from jaxwf.model.scenario import Scenario
from jaxwf.plan import budget
from jaxwf.plan.labels import stock_units
from jaxwf.plan.period_names import period_name
from jaxwf.plan.plan import Plan
from jaxwf.plan.schedule import fill_rate
from jaxwf.views.ahead import cost_split
from jaxwf.views.words import (
    TIMING,
    Section,
    amount,
    cost_meaning,
    count,
    field_name,
    in_currency,
    in_equivalents,
    money,
    next_span,
    percent,
    plain,
    quoted,
    stock_at_request,
)

MOST_ROWS = 60
TABLES = ("pmf", "table")  # the fields of a law that its label stands for
LEAST_QUOTED = 1e-6  # of the cost: a smaller error would only be a row of zeros
WHOLE_DEMAND = 50  # units, from which a tenth of one is not worth showing
LIKELY = 1e-3  # the chance from which a stock is worth a column


def workforce(plan: Plan) -> str:
    scenario, rate = plan.scenario, plan.scenario.productivity.counts_as("contracted")
    given = [" (as given)" if value is not None else "" for value in (scenario.permanent, scenario.contracted)]
    contract = count(scenario.productivity.people("contracted", plan.contracted), "contracted worker")
    contract += f", who do the work of {plan.contracted:,} permanent ones" if rate != 1 and plan.contracted else ""
    verb = "Start with" if scenario.staffing else "Employ"
    return f"{verb} {count(plan.permanent, 'permanent worker')}{given[0]} and reserve {contract}{given[1]}."


def _budget_line(plan: Plan, with_range: bool) -> str:
    scenario = plan.scenario
    line = f"The {next_span(scenario)} should cost about {money(scenario, quoted(budget.expected(plan)))}"
    if with_range:
        low, high = (money(scenario, quoted(end)) for end in budget.likely_range(plan))
        line += f", and 8 times in 10 between {low} and {high}" * (low != high)
    return f"{line}."


def _service_line(plan: Plan) -> list[str]:
    rate = plan.statistics["fill_rate"]
    if math.isnan(rate):
        return ["In the long run, stock goes further than can be worked out, so its figures are left out."]
    target = f", for a target of {percent(plan.scenario.service.fill_rate)}" if plan.scenario.service else ""
    lines = [f"The plan meets {percent(rate)} of demand without delay{target}."]
    amounts = plan.first_cycle.amounts
    ahead = percent(fill_rate(amounts["served"].sum(), amounts["demand"].sum()).item())
    if ahead != percent(rate) and not plan.scenario.horizon:
        lines[0] += f" That is in the long run; from today's stock, the schedule comes to {ahead}."
    if plan.backlog_grows:
        lines.append("Backlog grows for ever under this plan: the plant makes less than is demanded.")
    return lines


def recommendation(plan: Plan, with_range: bool = True) -> list[str]:
    return [workforce(plan), _budget_line(plan, with_range), *_service_line(plan)]


def accuracy(plan: Plan) -> list[str]:
    """What `cost` is, and how far it can be trusted."""
    scenario = plan.scenario
    figure = money(scenario, amount(plan.cost, 3 if abs(plan.cost) < 100 else 2))
    line = f"The plan's full cost is {figure} {cost_meaning(scenario)}."
    if plan.proved:
        line += f" It is proved to within {plan.error_bound:.2g}."
    else:
        line += f" It is not proved, and its error is estimated at no more than {quoted(plan.error_estimate, 2)}."
    return [line, *_provisos(plan)]


def exactness(plan: Plan) -> list[str]:
    """The same without a figure for `cost`, which a reader would take for a second budget."""
    share = quoted(100 * max(plan.error_estimate / (abs(plan.cost) or 1), LEAST_QUOTED), 2)
    line = "The plan is the one with the least cost over all the periods ahead."
    if plan.proved:
        line += f" That cost is proved to within {share}%."
    else:
        line += f" It is not proved, and the error of that cost is estimated at no more than {share}%."
    return [line, *_provisos(plan)]


def _provisos(plan: Plan) -> list[str]:
    scenario = plan.scenario
    lines = []
    if scenario.service:
        lines.append(
            f"That counts a penalty of {money(scenario, quoted(plan.implied_backorder or 0))} for each unit short, the "
            "least at which the plan reaches the target. Nobody pays it, so the budget leaves it out."
        )
    if plan.approximate:
        lines.append(f"This plan is approximate: to save time, it was worked out in crews of {plan.crew:,} workers.")
    return lines


def _stages(plan: Plan) -> tuple[list[dict[str, Any]], dict[str, list[str]], str]:
    """The rules that are shown, the columns that say which is which, and a note if there are more."""
    regimes = len(plan.scenario.by_regime)
    total, shown = len(plan.rule_rows) // regimes, max(MOST_ROWS // regimes, 1)
    chosen = plan.rule_rows[: shown * regimes]
    columns = {"Period": [period_name(plan.scenario, rule["period"]).removeprefix("Period ") for rule in chosen]}
    columns |= {"Regime": [rule["regime"] for rule in chosen]} if plan.scenario.regimes else {}
    return chosen, columns, f" The first {shown} of {total:,} periods are shown." * (total > shown)


def _section(title: str, columns: dict[str, list[str]], note: str) -> Section:
    return Section(title, list(columns), [list(row) for row in zip(*columns.values(), strict=True)], note.strip())


def staffing_rule(rule: dict[str, Any]) -> str:
    if rule["staffing"] != "band":
        return "no simple rule; ask `jaxwf decide`"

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
    scenario = plan.scenario
    means = plan.problem.entry("demand.mean", np.array(plan.tables.stages)) * scenario.productivity.unit
    levels = {
        "Make up to": "produce_up_to",
        "Overtime up to": "overtime_up_to",
        "Call contracted at or below": "call_at",
        "Request temps at or below": "request_at",
    }
    if scenario.books_ahead:
        levels = {"Contracted up to": "contracted_level"} | levels
    decimals = int(means.max() < WHOLE_DEMAND)
    columns["Expected demand"] = [amount(means[stage % len(means)], decimals) for stage in range(len(chosen))]
    columns |= {title: [amount(rule.get(name)) for rule in chosen] for title, name in levels.items()}
    columns["Policy"] = list(map(_shape, chosen))
    columns = {name: cells for name, cells in columns.items() if set(cells) - {"", "–"}}
    notes = ["All levels are stocks, and one below 0 is owed."]
    if columns.keys() & {"Make up to", "Overtime up to", "Contracted up to"}:
        after = "that the period ends with" if scenario.demand_known else "after production, before the period's demand"
        notes.append(f"'Up to' is the stock {after}.")
    if columns.keys() & {"Call contracted at or below", "Request temps at or below"}:
        notes.append(f"'At or below' is the stock {stock_at_request(scenario)}.")
    if plan.scenario.staffing:
        notes.append("The levels are for the usual staff.")
    if "Policy" in columns:
        notes.append("Base-stock means making up to S. (s, S) means doing that only if stock starts at s or below.")
    return _section("What to do each period", columns, " ".join(notes) + note)


def has_lookup(plan: Plan) -> bool:
    """Whether the stock alone ever says that someone is to be called or requested."""
    return bool(plan.tables.usual_workers[2 if plan.scenario.books_ahead else 1 :].any())


def lookup(plan: Plan, width: int = 7) -> Section:
    """Who to call and request at some of the stocks that the plant is likely to hold."""
    tables, (chosen, columns, note), rates = plan.tables, _stages(plan), plan.scenario.productivity
    shows_calls = plan.contracted and not plan.scenario.books_ahead  # those depend on who comes
    outside = tables.usual_workers[1:]
    busy = tables.stock[outside[0 if shows_calls else 1 :].any((0, 1))]
    likely = tables.stock[tables.visited(LIKELY, weighting=0).any(0)]
    parts = tables.grid.parts
    high = min(busy.max(initial=0) + parts, tables.high)
    if plan.scenario.books_ahead:
        high = min(high, likely.max(initial=0) + parts)
    lowest = tables.stock[tables.may_open_with][0] if plan.scenario.books_ahead else tables.low
    low = max(min(likely.min(initial=0), high - parts * (width - 1)), lowest)
    sizes = (parts * size * 10**power for power in range(6) for size in (1, 2, 3, 4, 5, 6, 8))
    step = next(size for size in sizes if (high - low) / size < width)
    stocks = tables.stock[(tables.stock % step == 0) & (tables.stock >= low) & (tables.stock < high + step)][-width:]

    def cell(called: int, request: int) -> str:
        temps = f"{rates.people('temporary', request):,}"
        return f"{rates.people('contracted', called):,} + {temps}" if shows_calls else temps

    columns |= {
        amount(stock_units(x, tables).item()): list(map(cell, *outside[:, : len(chosen), x - tables.low]))
        for x in stocks
    }
    title = "Contracted workers to call + temps to request" if shows_calls else "Temps to request"
    note = " The numbers are for the usual staff." * bool(plan.scenario.staffing) + note
    return _section(
        title, columns, f"Each column is for that many units in stock {stock_at_request(plan.scenario)}.{note}"
    )


def service(plan: Plan) -> Section:
    means, temp = plan.statistics, plan.scenario.productivity.counts_as("temporary")
    lost = plan.scenario.shortage == "lost"

    def units(mean: float) -> str:
        return amount(round(mean, 2), 0 if mean >= 100 else 2)

    rows = {
        "Demand met without delay": percent(means["fill_rate"]),
        "Periods that end short": percent(means["stockout_probability"]),
        "Units in stock": units(means["on_hand"]),
        "Units of sales lost" if lost else "Units owed": units(means["lost_sales" if lost else "backlog"]),
        "Temps requested": amount(means["temporary_requested"] / temp, 1),
        "Temps who come": amount(means["temporary_received"] / temp, 1),
        "Production by temps": percent(means["temporary_share"]),
        "Temps paid but idle": percent(means["temporary_surplus"]),
    }
    optional = {"production_overtime": "Units made in overtime", "overflow": "Units over the storage limit"}
    optional |= {"staff": "Permanent staff", "hired": "Workers hired", "dismissed": "Workers let go"}
    rows |= {title: units(means[name]) for name, title in optional.items() if name in means}
    return Section(
        "Service and staffing",
        ["Measure", "Average per period" + " in the long run" * (not plan.scenario.horizon)],
        [list(row) for row in rows.items()],
    )


def leaves(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """A scenario's tree by dotted path."""
    inner = (
        leaves(own, f"{prefix}{key}.") if isinstance(own, dict) else {prefix + key: own} for key, own in tree.items()
    )
    return {path: value for own in inner for path, value in own.items()}


def assumptions(scenario: Scenario) -> Section:
    texts = {path: plain(value) for path, value in leaves(scenario.to_dict()).items()}
    texts |= {path: choices[bool(scenario.get(path))] for path, choices in TIMING.items() if path in texts}
    usual = dict.fromkeys(["costs.production", "costs.setup", "costs.request"], "0")
    usual |= {path: "1" for path in texts if path.startswith(("attendance", "productivity"))}
    hidden: tuple[str, ...] = ("format", "name", "demand.names", "demand.overridden", "supply.largest_seen")
    hidden += tuple(path.replace("label", table) for path in texts if path.endswith(".label") for table in TABLES)
    names = {"contracted": in_equivalents(scenario, field_name("contracted"))}
    shown = {path: text for path, text in texts.items() if path not in hidden and usual.get(path) != text}
    rows = [[names.get(path, field_name(path)), path, text] for path, text in shown.items()]
    return Section("Assumptions", ["What", "Field", "Value"], rows)


def change(start: Plan, plan: Plan) -> Section:
    """From one plan to another."""

    def figures(own: Plan) -> list[float]:
        means, rates = own.statistics, own.scenario.productivity
        people = (
            own.permanent,
            rates.people("contracted", own.contracted),
            means["temporary_received"] / rates.counts_as("temporary"),
        )
        return [*people, float(f"{budget.expected(own):.4g}"), 100 * means["fill_rate"], means["on_hand"]]

    names = (
        "Permanent workers",
        "Contracted workers",
        "Temps per period",
        in_currency(plan.scenario.currency, f"Cost of the {next_span(plan.scenario)}"),
        "Demand met without delay, %",
        "Units in stock",
    )
    rows = [
        [name, amount(old), amount(new), "+" * bool(round(new - old, 2) > 0) + amount(round(new - old, 2))]
        for name, old, new in zip(names, figures(start), figures(plan), strict=True)
    ]
    return Section("Against the starting plan", ["", "At the start", "Now", "Change"], rows)


def sections(plan: Plan) -> list[Section]:
    hiring = [staffing(plan)] if plan.scenario.staffing else []
    outside = [lookup(plan)] if has_lookup(plan) else []
    return [*hiring, rules(plan), *outside, cost_split(plan), service(plan)]
