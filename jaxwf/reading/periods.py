"""Adds dated rows up to the periods of a calendar."""

import math
from collections import Counter

import numpy as np
from scipy import special

from jaxwf.model.errors import ScenarioError
from jaxwf.reading.calendars import Calendar, Days
from jaxwf.reading.cells import listing

Periods = dict[int, float | None]  # by number; None if the value is unknown

WORKING = 0.2  # a weekday with under this share of the busiest one's rows is a day off
ENOUGH = 0.8  # of a period's usual days: with fewer, some may be lost
BY_CHANCE = 1e-3  # unless so few are as likely as this, where orders come now and then
CUT_SHORT = 0.05  # the chance of so many days without a row, below which the records do not cover them


def added(values: list[float | None]) -> float | None:
    return None if None in values else math.fsum(values)  # type: ignore[arg-type]


def _every_year(thin: set[int], sums: Periods, calendar: Calendar) -> set[int]:
    """The periods with few days whose season has few in most years, and some sales: a holiday, and no lost records."""
    numbers = np.array([number for number, value in sums.items() if value is not None], int)
    if not thin or not len(numbers):
        return set()
    season = calendar.seasons(numbers)[0]
    quiet = np.array([number in thin and bool(sums[number]) for number in numbers.tolist()])
    times = np.bincount(season, quiet)
    return set(numbers[quiet & ((times > 1) & (times > np.bincount(season) / 2))[season]].tolist())


def sum_days(days: Periods, span: range, calendar: Calendar, missing: str | None, notes: list[str]) -> Periods:
    """A day without a figure is a day off, unless a period has too few to be whole. The records cover `span`."""
    seen = Counter(day % 7 for day in days)
    usual = {weekday for weekday, count in seen.items() if count >= WORKING * max(seen.values())}
    rate = sum(seen[weekday] for weekday in usual) / (sum(day % 7 in usual for day in span) + 1)
    first, last = (calendar.number(Days().start(day)) for day in (span[0], span[-1]))
    sums: Periods = {}
    thin = set()
    for number in range(first, last + 1):
        own = range(*(calendar.start(number + end).toordinal() for end in (0, 1)))
        working = [day for day in own if day % 7 in usual]
        covered = sum(day in span for day in working)
        filled = sum(day in days for day in working)
        short = (1 - rate) ** (len(working) - covered) < CUT_SHORT or covered < ENOUGH * len(working)
        sums[number] = None if short else added([days[day] for day in own if day in days])
        if filled < ENOUGH * rate * covered and special.bdtr(filled, covered, rate) < BY_CHANCE and missing != "zero":
            thin.add(number)
    for number in thin - _every_year(thin, sums, calendar):
        sums[number] = None
    notes.append(
        f"Summed daily rows to {calendar.kind} periods; --calendar changes that. "
        "A day without a figure counts as a day off."
    )
    if dropped := [calendar.name(number) for number, value in sums.items() if value is None]:
        notes.append(f"Left out for lack of days: {listing(dropped, 6)}.")
    return sums


def coarser(periods: Periods, calendar: Calendar, wanted: str) -> Periods:
    if (calendar.kind, wanted) != ("monthly", "quarterly"):
        raise ScenarioError(f"--calendar: {calendar.kind} rows cannot be made {wanted}; leave it out")
    return {number // 3: added([periods.get(number // 3 * 3 + month) for month in range(3)]) for number in periods}
