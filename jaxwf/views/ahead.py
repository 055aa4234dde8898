"""The schedule and the budget as tables. Every total is the sum of the figures that are shown."""

import math
from collections.abc import Callable
from itertools import groupby

import numpy as np

from jaxwf.model.periods import month_in
from jaxwf.model.scenario import Scenario
from jaxwf.plan import budget
from jaxwf.plan.period_names import period_name
from jaxwf.plan.plan import Plan
from jaxwf.plan.schedule import fill_rate
from jaxwf.views.words import COSTS, Section, amount, in_currency, next_span, percent

MOST_ROWS = 24  # more periods are summed up in groups
GROUPS = 12
MOST_FOLDED = 260  # periods, which is five years of weeks
NO_MONEY = 1e-6  # of the budget
DIGITS = 4  # of a period's cost, if it is too small for whole numbers to give so many
OWN_FIGURE = "\N{NO-BREAK SPACE}*"
PEOPLE = {"permanent": "Staff", "contracted": "Contracted called", "requested": "Temps requested"}
PEOPLE |= {"received": "Temps who come"}


def period_labels(scenario: Scenario) -> list[str]:
    """For the periods of the budget."""
    periods = range(1, (scenario.horizon or scenario.periods) + 1)
    return [period_name(scenario, period).removeprefix("Period ") for period in periods]


def overridden(scenario: Scenario) -> np.ndarray:
    """Marks the periods of the budget whose mean demand the user gave in place of the fitted one."""
    marks = np.roll(scenario.demand.overridden or [False], -scenario.first_entry)
    return np.resize(marks, scenario.horizon or scenario.periods)


def _groups(labels: list[str]) -> list[tuple[str, slice]]:
    """Months, if the periods have dates that give few enough, and otherwise runs of about the same length."""
    months = [(month, len(list(weeks))) for month, weeks in groupby(map(month_in, labels))]
    if len(months) <= MOST_ROWS and all(month for month, _ in months):
        stops = np.cumsum([count for _, count in months])
        return [(str(month), slice(stop - count, stop)) for (month, count), stop in zip(months, stops, strict=True)]
    runs = np.split(np.arange(len(labels)), np.arange(1, GROUPS) * len(labels) // GROUPS)
    return [(f"{labels[run[0]]} to {labels[run[-1]]}", slice(run[0], run[-1] + 1)) for run in runs]


def _by_period(
    title: str, header: list[str], labels: list[str], row: Callable[[str, slice], list[str]], note: str
) -> Section:
    """row(label, periods) gives the cells for a run of periods."""
    singles = [row(label, slice(place, place + 1)) for place, label in enumerate(labels[:MOST_FOLDED])]
    total = [row("Total", slice(None))] if len(labels) > 1 else []
    if len(labels) <= MOST_ROWS:
        return Section(title, ["Period", *header], singles + total, note)
    groups = _groups(labels)
    rows = [row(label, periods) for label, periods in groups]
    parts = [singles[periods] for _, periods in groups] if len(labels) <= MOST_FOLDED else []
    return Section(title, ["Period", *header], rows + total, note + " Open a row for its periods." * bool(parts), parts)


def schedule(plan: Plan) -> Section:
    table = {name: column.to_numpy() for name, column in plan.schedule.items()}
    amounts = plan.first_cycle.amounts
    is_overridden = overridden(plan.scenario)
    flows = {"production": "Made", "overtime": "Made in overtime", "demand": "Demand", "lost": "Sales lost"}
    flows = {
        name: title for name, title in flows.items() if name in ("production", "demand") or np.any(table.get(name))
    }
    people = {name: title for name, title in PEOPLE.items() if table[name].round(1).any()}
    if not plan.scenario.staffing:
        people.pop("permanent", None)

    def row(label: str, periods: slice) -> list[str]:
        units = [table["opening"][periods][0], *(table[name][periods].sum() for name in flows)]
        units.append(table["closing"][periods][-1])
        return [
            label + OWN_FIGURE * bool(is_overridden[periods].any() and label != "Total"),
            *(f"{figure:,}" for figure in units),
            percent(fill_rate(amounts["served"][periods].sum(), amounts["demand"][periods].sum()).item()),
            *(amount(table[name][periods].mean(), 1) for name in people),
        ]

    note = "These are expected figures, from today's stock. The fill rate is the share of demand met without delay."
    note += " A stock below 0 is owed to customers." * bool(min(table["opening"].min(), table["closing"].min()) < 0)
    note += " Workers are people in one period, on average." * bool(people)
    note += " * marks your own figure for demand, in place of the forecast." * bool(is_overridden.any())
    header = ["Opening stock", *flows.values(), "Closing stock", "Fill rate", *people.values()]
    return _by_period("The schedule", header, period_labels(plan.scenario), row, note)


def _money(plan: Plan) -> tuple[dict[str, np.ndarray], Callable[[float], str]]:
    """The kinds that cost anything, by their names for people and rounded as they are shown, and that format."""
    paid = budget.paid(plan)
    size = np.sum(np.abs(list(paid.values())), axis=0)
    decimals = max(DIGITS - 1 - math.floor(math.log10(size.max() or 1)), 0)
    kinds = {COSTS[kind]: own.round(decimals) for kind, own in paid.items() if abs(own).sum() > NO_MONEY * size.sum()}
    return kinds, lambda figure: f"{round(figure, decimals) + 0.0:,.{decimals}f}"


def budget_by_period(plan: Plan) -> Section:
    kinds, figure = _money(plan)

    def row(label: str, periods: slice) -> list[str]:
        sums = [own[periods].sum() for own in kinds.values()]
        return [label, *map(figure, sums), figure(sum(sums))]

    title = in_currency(plan.scenario.currency, "The budget")
    note = "What each period is expected to cost, from today's stock."
    return _by_period(title, [*kinds, "Total"], period_labels(plan.scenario), row, note)


def cost_split(plan: Plan) -> Section:
    kinds, figure = _money(plan)
    totals = {name: own.sum() for name, own in kinds.items()}
    spent = sum(own for own in totals.values() if own > 0) or math.nan
    rows = [[name, figure(own), percent(own / spent)] for name, own in totals.items()]
    header = ["Kind", in_currency(plan.scenario.currency, "Cost"), "Share"]
    return Section("Where the money goes", header, rows, f"Expected over the {next_span(plan.scenario)}.")
