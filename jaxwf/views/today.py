"""A decision, and the periods that follow it, in heads and units."""

import math
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from jaxwf.model.scenario import Scenario
from jaxwf.plan.decision import Decision
from jaxwf.views.words import Section, amount, count, heads, period_name

if TYPE_CHECKING:
    from jaxwf.analysis.simulate import Simulation

MOST_ROWS = 40  # of what to make: a larger request is shown for every so many who come
RANGE = (0.1, 0.5, 0.9)
ALWAYS = ("demand", "production", "stock")  # the other columns are left out if they are all 0


def situation(scenario: Scenario, period: int, stock: float, regime: str | None, staff: int | None) -> str:
    held = f"{count(abs(stock), 'unit')} {'owed' if stock < 0 else 'in stock'}"
    words = [
        period_name(scenario, period),
        f"with {held}" + (f" and a staff of {staff:,}" if scenario.staffing else ""),
    ]
    if regimes := scenario.regimes:
        words.append(f"in the regime {regimes.names[regimes.place(regime)]}")
    return ", ".join(words)


def orders(scenario: Scenario, decision: Decision) -> list[str]:
    """Whom to hire, call and request."""
    rates, lines = scenario.productivity, []
    if decision.staff is not None:
        change = f"Hire {decision.hire:,}, to have" if decision.hire else f"Let {decision.dismiss:,} go, to have"
        lines.append(
            f"{change if decision.hire or decision.dismiss else 'Keep'} {count(decision.staff, 'permanent worker')}."
        )
    called, request = heads(decision.contracted, rates.contracted), heads(decision.request, rates.temporary)
    lines.append(
        f"Schedule {count(decision.permanent, 'permanent worker')}, call {count(called or 'no', 'contracted worker')} "
        f"and request {count(request or 'no', 'temp')}."
    )
    if not request:
        overtime = f", {amount(decision.overtime())} of them in overtime" if decision.overtime() else ""
        lines.append(f"Make {count(decision.production() or 'no', 'unit')}{overtime}.")
    return lines


def to_make(scenario: Scenario, decision: Decision, most_rows: int = MOST_ROWS) -> Section | None:
    """For each number of temps who come. None without a request."""
    rate = scenario.productivity.temporary
    if not (request := heads(decision.request, rate)):
        return None

    def made(came: int) -> tuple[float, float]:
        arrived = decision.request if came == request else math.floor(came * rate * (1 + 1e-12))
        return decision.production(arrived), decision.overtime(arrived)

    low, high = 0, request  # by halving: the fewest who are enough for all that is wanted
    while low < high:
        low, high = (low, middle) if made(middle := (low + high) // 2) == made(request) else (middle + 1, high)
    step = -(-(high + 1) // most_rows)
    rows = []
    for (units, overtime), same in groupby([*range(0, high, step), high], key=made):
        first, *rest = same
        last = request if high in (first, *rest) else max([first, *rest])
        rows.append([f"{first:,}" + f" to {last:,}" * (last > first), amount(units), amount(overtime)])
    columns = 3 if any(row[2] != "0" for row in rows) else 2
    absences = min(np.min(own) for _, own in scenario.attendance) < 1
    note = "Count each of your own workers who is absent as one temp fewer." * bool(absences)
    note += " Between two rows, each further temp adds their own output." * (step > 1)
    header = ["Temps who come", "Units to make", "Of those in overtime"][:columns]
    return Section("What to make", header, [row[:columns] for row in rows], note.strip())


def next_cycle(scenario: Scenario, runs: "Simulation", periods: int) -> Section:
    rates, paths = scenario.productivity, runs.paths.isel(period=slice(periods))
    shown = {
        "demand": ("Demand", 0),
        "staff": ("Permanent staff", 1),
        "contracted": ("Contracted called", rates.contracted),
        "request": ("Temps requested", rates.temporary),
        "production": ("Units made", 0),
        "overtime": ("Of those in overtime", 0),
        "stock": ("Stock at the end", 0),
    }

    def cell(values: np.ndarray, rate: float) -> str:
        levels = np.quantile(values, RANGE, method="inverted_cdf")
        low, middle, high = (amount(heads(level, rate) if rate else level, 1) for level in levels)
        return middle + f" ({low}\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}{high})" * (low != high)

    columns = {
        title: cells
        for name, (title, rate) in shown.items()
        if name in paths
        and (set(cells := [cell(own, rate) for own in paths[name].values.T]) != {"0"} or name in ALWAYS)
    }
    names = [period_name(scenario, period).removeprefix("Period ") for period in paths["period"].values.tolist()]
    note = (
        f"The middle of {paths.sizes['path']:,} simulated runs, and in brackets the range that holds 8 in 10. "
        "Workers are in heads and the rest in units; a stock below 0 is owed."
    )
    return Section(
        "The periods ahead", ["Period", *columns], list(map(list, zip(names, *columns.values(), strict=True))), note
    )
