"""One demand series on a regular calendar, from a table of records."""

import datetime as dt
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from typing import Annotated, Any

import numpy as np
import pandas as pd

from jaxwf.model.errors import ScenarioError
from jaxwf.model.table import Table, is_list, one_of, optional
from jaxwf.reading import dates
from jaxwf.reading.numbers import is_number, is_placeholder, read_column
from jaxwf.reading.records import SAMPLE, Records, find_records
from jaxwf.reading.sheets import key, listing, pick, read_sheet, text

_IDENTIFIER = re.compile(
    r"\b(id|code|sku|no|nr|number|rownames|index)\.?$|^(item|product|part|article|store|#|unnamed: \d+)$"
)
Name = Annotated[str | None, optional(text)]


class SheetOptions(Table):
    sheet: Name = None
    decimal: Annotated[str | None, one_of("point", "comma")] = None


class HistoryOptions(SheetOptions):
    """The flags of `jaxwf fit demand`, which settle what a file leaves open."""

    column: Name = None
    item: Annotated[Any, optional(lambda items: tuple(map(text, items if is_list(items) else [items])))] = None
    date_column: Name = None
    date_order: Annotated[str | None, one_of("dmy", "mdy", "ymd")] = None
    calendar: Annotated[str | None, one_of(*dates.CYCLES)] = None
    duplicates: Annotated[str | None, one_of("sum", "last")] = None
    negatives: Annotated[str | None, one_of("zero", "skip")] = None


@dataclass(frozen=True)
class History:
    values: np.ndarray  # one per period, oldest first; NaN where missing
    calendar: str | None
    first: int | None  # the first period's ordinal; None without dates
    anchor: int
    notes: list[str]

    @property
    def observations(self) -> int:
        return int(np.isfinite(self.values).sum())

    @property
    def total(self) -> float:
        return math.fsum(self.values[np.isfinite(self.values)])

    def day(self, period: int) -> dt.date:
        """The first day of a period, counted from 0."""
        return dates.first_day((self.first or 24_000) + period, self.calendar or "monthly", self.anchor)

    def name(self, period: int) -> str:
        return f"Period {period + 1}" if self.first is None else dates.name(self.day(period), self.calendar or "")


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


def _value_columns(records: Records) -> list[int]:
    found = []
    for place, name in enumerate(records.names):
        cells = [row[place] for row in records.rows if not is_placeholder(row[place])][:SAMPLE]
        counter = name.startswith("column ") and all(text(cell) in (str(n), str(n + 1)) for n, cell in enumerate(cells))
        if cells and sum(map(is_number, cells)) >= len(cells) / 2:
            found.append((place, counter or bool(_IDENTIFIER.search(key(name)))))
    return [place for place, label in found if not label] or [place for place, _ in found]


def _select(records: Records, options: HistoryOptions) -> tuple[int, list[int]]:
    """The column of demand, and the rows of the chosen item."""
    values, items, names = _value_columns(records), list(options.item or ()), records.names
    as_column = [item for item in items if key(item) in map(key, names)]  # in a wide table, an item is a column
    if options.column is not None or as_column:
        column = pick("--column", options.column or as_column[0], names)
        items = [item for item in items if key(item) != key(names[column])]
    elif len(values) > 1:
        raise ScenarioError(
            f"has several series: {listing([names[place] for place in values])}. Choose one with --column"
        )
    elif values:
        column = values[0]
    else:
        raise ScenarioError("has no column of numbers beside its dates; add the demand")
    rows = list(range(len(records.rows)))
    for item in items:
        labels = sorted((place for place in range(len(names)) if place != column), key=values.__contains__)
        matches = [[row for row in rows if key(records.rows[row][place]) == key(item)] for place in labels]
        if not any(matches):
            known = _items(records, rows, column) or "no item column was found"
            raise ScenarioError(f"--item: no row has '{item}'; {known}")
        rows = max(matches, key=len)
    return column, rows


def _items(records: Records, rows: list[int], column: int) -> str:
    """The column that best tells rows with the same date apart, and its values."""
    options = []
    for place, name in enumerate(records.names):
        labels = list(dict.fromkeys(text(records.rows[row][place]) for row in rows))
        if place != column and records.when and 1 < len(labels) <= len(rows) / 2:
            apart = len({(records.when[row], records.rows[row][place]) for row in rows})
            if apart > len({records.when[row] for row in rows}):
                options.append((apart, f"'{name}' has {listing(labels)}"))
    return max(options, default=(0, ""))[1]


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


def _sum_days(days: dict[int, float | None], calendar: str, notes: list[str]) -> dict[int, float | None]:
    """A day without a row is a day off, unless its period lacks more than a fifth of the usual working days."""
    first, last = min(days), max(days)
    seen = Counter(day % 7 for day in days)
    usual = {weekday for weekday, count in seen.items() if count >= 0.8 * (last - first) / 7}
    sums: dict[int, float | None] = {}
    for number in range(
        *(dates.ordinal(dt.date.fromordinal(day), calendar) + end for end, day in enumerate((first, last)))
    ):
        span = range(*(dates.first_day(number + end, calendar).toordinal() for end in (0, 1)))
        working, values = (
            [day for day in span if day % 7 in (usual or seen)],
            [days[day] for day in span if day in days],
        )
        whole = first <= working[0] and working[-1] <= last and None not in values
        enough = not usual or sum(day in days for day in working) >= 0.8 * len(working)
        sums[number] = math.fsum(values) if whole and enough else None  # type: ignore[arg-type]
    dropped = [
        dates.name(dates.first_day(number, calendar), calendar) for number, value in sums.items() if value is None
    ]
    notes.append(
        f"Summed daily rows to {calendar} periods; --calendar changes that. A day without a row counts as a day off."
    )
    notes += [f"Left out for lack of days: {listing(dropped, 6)}."] if dropped else []
    return sums


def _coarser(periods: dict[int, float | None], calendar: str, wanted: str) -> dict[int, float | None]:
    if (calendar, wanted) != ("monthly", "quarterly"):
        raise ScenarioError(f"--calendar: {calendar} rows cannot be made {wanted}; leave it out")
    quarters = {number // 3: [periods.get(number // 3 * 3 + month) for month in range(3)] for number in periods}
    return {number: None if None in months else math.fsum(months) for number, months in quarters.items()}  # type: ignore[arg-type]


def _read(source: Any, options: HistoryOptions) -> History:
    sheet = read_sheet(source, options.sheet)
    notes: list[str] = []
    records = find_records(sheet, options.date_column, notes)
    column, rows = _select(records, options)
    places, cells = [records.places[row] for row in rows], [records.rows[row][column] for row in rows]
    values = _without_negatives(
        read_column(cells, places, sheet.delimiter, options.decimal, notes), places, options.negatives, notes
    )
    series = f"'{records.names[column]}'" + (f" for {', '.join(options.item)}" if options.item else "")
    if records.when is None or not rows:
        return _regular(dict(enumerate(values)), options.calendar, None, series, notes)

    stamps = dates.settle([records.when[row] for row in rows], places, records.bare, options.date_order, notes)
    calendar = dates.calendar_of(stamps)
    if calendar is None and not options.calendar:
        raise ScenarioError(
            "its dates are not daily, weekly, monthly or quarterly. If the rows are single orders, "
            "sum them with --calendar"
        )
    calendar, weekday = (
        calendar or "daily",
        Counter(stamp.date.toordinal() % 7 for stamp in stamps).most_common(1)[0][0],
    )
    by_period = defaultdict(list)
    for row, stamp in enumerate(stamps):
        by_period[dates.ordinal(stamp.date, calendar, weekday - 3)].append(row)
    if clashes := [same for same in by_period.values() if len(same) > 1]:
        one, other = clashes[0][:2]
        if not options.duplicates:
            items = _items(records, rows, column)
            mend = (
                f"{items}. Choose one with --item, or add them up with --duplicates sum"
                if items
                else "give --duplicates sum or --duplicates last"
            )
            raise ScenarioError(
                f"{places[one]} and {places[other]} are both for "
                f"{dates.name(stamps[one].date, calendar)} (duplicate dates); {mend}"
            )
        notes.append(f"Took the {options.duplicates} of the rows in {len(clashes):,} periods that have several.")
    periods: dict[int, float | None] = {}
    for number, same in by_period.items():
        known = [values[row] for row in (same if options.duplicates == "sum" else same[-1:])]
        periods[number] = None if None in known else math.fsum(known)
    if calendar == "daily":
        calendar, weekday = options.calendar or ("monthly" if max(periods) - min(periods) >= 364 else "weekly"), 1
        periods = _sum_days(periods, calendar, notes)
    elif options.calendar not in (None, calendar):
        periods, calendar = _coarser(periods, calendar, options.calendar or ""), options.calendar or ""
    return _regular(periods, calendar, weekday, series, notes)


def _regular(
    periods: dict[int, float | None], calendar: str | None, anchor: int | None, series: str, notes: list[str]
) -> History:
    known = [number for number, value in periods.items() if value is not None]
    if not known:
        raise ScenarioError(f"{series} has no whole period with a value")
    numbers = range(min(known), max(known) + 1)
    values = np.array([periods.get(number) for number in numbers], float)
    history = History(values, calendar, None if anchor is None else numbers[0], anchor or 0, notes)
    span = f"from {history.name(0)} to {history.name(len(values) - 1)}"
    notes.insert(
        0,
        f"Read {history.observations:,} {calendar or 'undated'} values of {series} {span}, "
        f"{history.total:,.10g} in all.",
    )
    if gaps := [history.name(int(period)) for period in np.flatnonzero(np.isnan(values))]:
        notes.append(f"Missing, and not taken as 0: {listing(gaps, 6)}.")
    if ends := len(periods) - sum(number in numbers for number in periods):
        notes.append(f"Skipped {ends:,} periods without a value at the start or end.")
    return history


def read_history(source: Any, **options: Any) -> History:
    settings = HistoryOptions(**options)
    with naming(source):
        return _read(source, settings)
