"""One demand series on a regular calendar, from a table of records."""

import datetime as dt
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from typing import Annotated, Any

import numpy as np
import pandas as pd

from jaxwf.model.errors import ScenarioError
from jaxwf.model.table import Table, is_list, one_of, optional
from jaxwf.reading import dates
from jaxwf.reading.calendars import CYCLES, Calendar, Days, Weeks
from jaxwf.reading.numbers import UNCALCULATED, read_column
from jaxwf.reading.periods import Periods, added, coarser, sum_days
from jaxwf.reading.records import Records, find_records
from jaxwf.reading.series import items_of, select, without_sums
from jaxwf.reading.sheets import Formula, Sheet, listing, read_sheet, text
from jaxwf.reading.text import known_encoding

_DAY_OFF = re.compile("[-–—]*")
UNDATED = 24_000  # the number of the first period, if there are no dates
Name = Annotated[str | None, optional(text)]


class SheetOptions(Table):
    sheet: Name = None
    decimal: Annotated[str | None, one_of("point", "comma")] = None
    encoding: Annotated[str | None, optional(known_encoding)] = None


class HistoryOptions(SheetOptions):
    """The flags of `jaxwf fit demand`, which settle what a file leaves open."""

    column: Name = None
    item: Annotated[Any, optional(lambda items: tuple(map(text, items if is_list(items) else [items])))] = None
    date_column: Name = None
    date_order: Annotated[str | None, one_of("dmy", "mdy", "ymd")] = None
    calendar: Annotated[str | None, one_of(*CYCLES)] = None
    duplicates: Annotated[str | None, one_of("sum", "last")] = None
    negatives: Annotated[str | None, one_of("zero", "skip")] = None
    missing: Annotated[str | None, one_of("zero", "skip")] = None
    fiscal_year: Annotated[str | None, one_of("start", "end")] = None


@dataclass(frozen=True)
class History:
    values: np.ndarray  # one per period, oldest first; NaN where missing
    periods: Calendar | None
    first: int | None  # the first period's number; None without dates
    notes: list[str]

    @property
    def calendar(self) -> str | None:
        return self.periods.kind if self.periods else None

    @property
    def observations(self) -> int:
        return int(np.isfinite(self.values).sum())

    @property
    def total(self) -> float:
        return math.fsum(self.values[np.isfinite(self.values)])

    def numbers(self, periods: Any) -> Any:
        """In the calendar, of periods that are counted from 0."""
        return (UNDATED if self.first is None else self.first) + periods

    def day(self, period: int) -> dt.date:
        return (self.periods or Calendar("monthly")).start(self.numbers(period))

    def name(self, period: int) -> str:
        return (
            self.periods.name(self.first + period)
            if self.periods and self.first is not None
            else f"Period {period + 1}"
        )


@contextmanager
def naming(source: Any) -> Iterator[None]:
    """Puts the file's name in front of any error."""
    if not isinstance(source, str | PathLike | pd.Series | pd.DataFrame):
        raise ScenarioError(f"expected a file's path, a pandas Series or a DataFrame, not {type(source).__name__}")
    try:
        yield
    except ScenarioError as error:
        name = str(source) if isinstance(source, str | PathLike) else "data"
        raise ScenarioError(f"{name}: {str(error).removeprefix(name + ': ')}") from None


def _without_negatives(values: list, places: list[str], choice: str | None, notes: list[str]) -> list:
    negative = [row for row, value in enumerate(values) if value is not None and value < 0]
    if negative and not choice:
        row = negative[0]
        raise ScenarioError(
            f"{places[row]}: demand is negative ({values[row]:g}). Give --negatives zero or --negatives skip"
        )
    if negative:
        notes.append(
            f"Negative demand counts as {'0' if choice == 'zero' else 'missing'}: "
            f"{listing([places[row] for row in negative], 6)}."
        )
    return [(0.0 if choice == "zero" else None) if value is not None and value < 0 else value for value in values]


@dataclass(frozen=True)
class _Series:
    """The rows that were chosen."""

    records: Records
    column: int
    rows: list[int]
    values: list[float | None]

    @property
    def places(self) -> list[str]:
        return [self.records.places[row] for row in self.rows]

    def only(self, kept: Any) -> "_Series":
        return replace(self, rows=[self.rows[place] for place in kept], values=[self.values[place] for place in kept])


def _named(kind: str) -> Calendar:
    return Weeks() if kind == "weekly" else Calendar(kind)


def _by_period(
    series: _Series, stamps: list[dates.Stamp], calendar: Calendar, options: HistoryOptions, notes: list[str]
) -> Periods:
    number = {date: calendar.number(date) for date in {stamp.date for stamp in stamps}}
    numbers, kept = np.array([number[stamp.date] for stamp in stamps]), np.arange(len(stamps))
    if len(set(numbers)) < len(numbers):
        kept = without_sums(series.records, series.rows, series.column, numbers, np.array(series.values, float), notes)
    # The two parts of a week that New Year splits are no duplicates.
    parts, places = defaultdict(list), series.places
    for row in kept:
        parts[int(numbers[row]), stamps[row].week].append(row)
    if clashes := [same for same in parts.values() if len(same) > 1]:
        one, other = clashes[0][:2]
        if not options.duplicates:
            mend = "give --duplicates sum or --duplicates last"
            if items := items_of(series.records, series.only(kept).rows, series.column):
                mend = f"{items}. Choose one with --item, or add them up with --duplicates sum"
            raise ScenarioError(
                f"{places[one]} and {places[other]} are both for {calendar.name(numbers[one])} "
                f"(duplicate dates); {mend}"
            )
        notes.append(f"Took the {options.duplicates} of the rows in {len(clashes):,} periods that have several.")
    periods: dict[int, list] = defaultdict(list)
    for (period, _), same in parts.items():
        periods[period] += [series.values[row] for row in (same if options.duplicates == "sum" else same[-1:])]
    return {period: added(values) for period, values in periods.items()}


def _dated(series: _Series, options: HistoryOptions, notes: list[str]) -> tuple[Periods, Calendar]:
    records = series.records
    when = [records.when[row] for row in series.rows] if records.when else []
    stamps = dates.settle(when, series.places, records.style, options.date_order, notes)
    calendar = dates.calendar(stamps)
    if calendar is None and options.calendar not in ("weekly", "monthly", "quarterly"):
        raise ScenarioError(
            "its dates follow no calendar. If the rows are single orders, sum them with --calendar monthly or weekly"
        )
    if calendar and calendar.kind != "daily":
        periods = _by_period(series, stamps, calendar, options, notes)
        if options.missing == "zero":
            periods = _with_zeros(periods, calendar, notes)
        if options.calendar in (None, calendar.kind):
            return periods, calendar
        return coarser(periods, calendar, options.calendar or ""), Calendar("quarterly")
    if options.calendar in ("four-weekly", "4-4-5"):
        raise ScenarioError(
            f"--calendar: days do not show when {options.calendar} periods begin; give monthly or weekly"
        )
    days = [stamp.date.toordinal() for stamp in stamps]
    span = range(min(days), max(days) + 1)
    worked = [
        place for place, row in enumerate(series.rows) if not _DAY_OFF.fullmatch(text(records.rows[row][series.column]))
    ]
    if not worked:
        return {}, Days()
    calendar = _named(options.calendar or ("monthly" if len(span) > 364 else "weekly"))
    by_day = _by_period(series.only(worked), [stamps[place] for place in worked], Days(), options, notes)
    return sum_days(by_day, span, calendar, options.missing, notes), calendar


def _with_zeros(periods: Periods, calendar: Calendar, notes: list[str]) -> Periods:
    absent = [number for number in range(min(periods), max(periods)) if number not in periods]
    if absent:
        notes.append(f"Took periods without a row as no demand: {listing(list(map(calendar.name, absent)), 6)}.")
    return periods | dict.fromkeys(absent, 0.0)


def _read(sheet: Sheet, options: HistoryOptions) -> History:
    notes = list(sheet.notes)
    records = find_records(sheet, options.date_column, options.fiscal_year, notes)
    records, column, rows = select(records, options.column, list(options.item or ()))
    places, cells = [records.places[row] for row in rows], [records.rows[row][column] for row in rows]
    values = read_column(cells, places, sheet.delimiter, options.decimal, notes)
    name = f"'{records.names[column]}'" + (f" for {', '.join(options.item)}" if options.item else "")
    if records.when is None or not rows:
        periods = dict(enumerate(_without_negatives(values, places, options.negatives, notes)))
        return _regular(periods, _named(options.calendar) if options.calendar else None, False, name, notes)

    # Unless it is said what to do with each, returns are netted against their period's sales.
    values = _without_negatives(values, places, options.negatives, notes) if options.negatives else values
    periods, calendar = _dated(_Series(records, column, rows, values), options, notes)
    if returns := [place for place, value in zip(places, values, strict=True) if value and value < 0]:
        if below := [number for number, value in periods.items() if value and value < 0]:
            where = returns[0] if len(returns) == len(below) else calendar.name(below[0])
            _without_negatives([periods[below[0]]], [where], None, notes)
        notes.append(f"Netted negative rows against their periods, as returns: {listing(returns, 6)}.")
    return _regular(periods, calendar, True, name, notes)


def _regular(periods: Periods, calendar: Calendar | None, dated: bool, name: str, notes: list[str]) -> History:
    known = [number for number, value in periods.items() if value is not None]
    if not known:
        raise ScenarioError(f"{name} has no whole period with a value")
    numbers = range(min(known), max(known) + 1)
    values = np.array([periods.get(number) for number in numbers], float)
    history = History(values, calendar, numbers[0] if dated else None, notes)
    span = f"from {history.name(0)} to {history.name(len(values) - 1)}"
    counted = f"{history.observations:,} {history.calendar or 'undated'} values"
    notes.insert(0, f"Read {counted} of {name} {span}, {history.total:,.10g} in all.")
    if gaps := [history.name(int(period)) for period in np.flatnonzero(np.isnan(values))]:
        mend = " --missing zero reads a period without a row as no demand." * (len(periods) < len(numbers))
        notes.append(f"Missing, and not taken as 0: {listing(gaps, 6)}.{mend}")
    if ends := len(periods) - sum(number in numbers for number in periods):
        notes.append(f"Skipped {ends:,} periods without a value at the start or end.")
    return history


def read_history(source: Any, **options: Any) -> History:
    settings = HistoryOptions(**options)
    with naming(source):
        sheet = read_sheet(source, settings.sheet, settings.encoding, [settings.column or "", *(settings.item or ())])
        # Without its dates, a table would be read as something else.
        for row, place in zip(sheet.rows, sheet.places, strict=True):
            if isinstance(row[0], Formula):
                raise ScenarioError(f"{place}: {UNCALCULATED}")
        return _read(sheet, settings)
