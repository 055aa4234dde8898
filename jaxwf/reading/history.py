"""One demand series on a regular calendar, from a table of records."""

import datetime as dt
import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd

from jaxwf.model.errors import ScenarioError
from jaxwf.model.table import one_of, optional
from jaxwf.reading import date_faults, dates
from jaxwf.reading.account import LAST, Account
from jaxwf.reading.calendars import CYCLES, Calendar, Days, Weeks
from jaxwf.reading.cells import Formula, Sheet, key, listing, text
from jaxwf.reading.filters import LedgerOptions, Weighting, filtered, texts, weights
from jaxwf.reading.lines import Lines
from jaxwf.reading.meaning import check_labels, check_measures
from jaxwf.reading.numbers import UNCALCULATED, read_column
from jaxwf.reading.periods import Periods, coarser, sum_days
from jaxwf.reading.quantities import check_quantity, with_thousands, without_placeholder
from jaxwf.reading.records import find_records, is_date_heading
from jaxwf.reading.repeats import repeated
from jaxwf.reading.running import check_not_running, differenced
from jaxwf.reading.sales import Sales, check_returns, signed, without_negatives
from jaxwf.reading.series import lines_of, of_items, summing_lines
from jaxwf.reading.sheets import Name, naming, read_sheet

STOPPED = 2  # times an item's longest gap between two rows
UNDATED = 24_000  # the number of the first period, if there are no dates


def _yes_or_no(value: Any) -> bool:
    if str(value).strip().lower() not in ("yes", "no", "true", "false"):
        raise ValueError(f"must be yes or no, not {value!r}")
    return str(value).strip().lower() in ("yes", "true")


def _code(value: Any) -> str:
    if key(value) != "none" and not re.fullmatch(r"-?\d+(\.\d+)?", text(value)):
        raise ValueError(f"must be a number such as 9999, or none; not {value!r}")
    return text(value)


class HistoryOptions(LedgerOptions):
    """The flags of `jaxwf fit demand`, which settle what a file leaves open."""

    column: Name = None
    item: Annotated[Any, optional(texts)] = None
    weight: Annotated[Any, optional(weights)] = None
    sign: Annotated[str | None, one_of("positive", "negative")] = None
    cumulative: Annotated[bool | None, optional(_yes_or_no)] = None
    since: Annotated[Any, optional(dates.first_day)] = None
    until: Annotated[Any, optional(dates.last_day)] = None
    date_column: Name = None
    date_order: Annotated[str | None, one_of("dmy", "mdy", "ymd")] = None
    calendar: Annotated[str | None, one_of(*CYCLES)] = None
    duplicates: Annotated[str | None, one_of("sum", "last")] = None
    negatives: Annotated[str | None, one_of("zero", "skip")] = None
    missing: Annotated[str | None, one_of("zero", "skip")] = None
    placeholder: Annotated[str | None, optional(_code)] = None
    fiscal_year: Annotated[str | None, one_of("start", "end")] = None


@dataclass(frozen=True)
class History:
    values: np.ndarray  # one per period, oldest first; NaN where missing
    periods: Calendar | None
    first: int | None  # the first period's number; None without dates
    notes: list[str]
    cautions: list[str]
    account: dict[str, Any]  # as `Account.close` gives it, with the totals of `_overview`
    undated: str = ""  # what stands where dates were expected, if they could not be read

    @property
    def calendar(self) -> str | None:
        return self.periods.kind if self.periods else None

    @property
    def observations(self) -> int:
        return int(np.isfinite(self.values).sum())

    @property
    def total(self) -> float:
        return math.fsum(self.values[np.isfinite(self.values)])

    def before(self, period: int) -> Self:
        return replace(self, values=self.values[:period])

    def numbers(self, periods: Any) -> Any:
        """In the calendar, of periods that are counted from 0."""
        return (UNDATED if self.first is None else self.first) + periods

    def day(self, period: int) -> dt.date:
        return (self.periods or Calendar("monthly")).start(self.numbers(period))

    def name(self, period: int) -> str:
        if self.periods and self.first is not None:
            return self.periods.name(self.first + period)
        return f"Period {period + 1}"


def _named(kind: str) -> Calendar:
    return Weeks(kind) if kind in ("weekly", "fortnightly") else Calendar(kind)


def _dated(lines: Lines, style: dates.Style, options: HistoryOptions, account: Account) -> tuple[Lines, list]:
    """The lines that are within the dates that are wanted, and their stamps."""
    codes, cells = pd.factorize(lines.when)
    places = lines.places[np.unique(codes, return_index=True)[1]]
    readings = [dates.readings(cell, style) for cell in cells]
    distinct = dates.settle(list(cells), readings, places, options.date_order, account.notes)
    is_text = [isinstance(cell, str) and "" not in own for cell, own in zip(cells, readings, strict=True)]
    distinct = date_faults.unswapped(distinct, is_text, options.date_order, account.notes)
    days = np.array([stamp.date.toordinal() for stamp in distinct])[codes]
    outside = (days < (options.since or dt.date.min).toordinal()) | (days > (options.until or dt.date.max).toordinal())
    if outside.all():
        raise ScenarioError("--since, --until: no row is within these dates")
    lines = lines.without(outside, "by --since or --until", account)
    if not (options.since and options.until):
        date_faults.refuse_strays(days[~outside], lines.places)
    return lines, [distinct[code] for code in codes[~outside].tolist()]


def _own_calendar(stamps: list[dates.Stamp], wanted: str | None) -> Calendar:
    """That of the rows."""
    calendar = dates.calendar(stamps)
    if calendar and calendar.kind == "fortnightly" and wanted not in (None, calendar.kind):
        calendar = None
    if calendar is None and wanted not in ("weekly", "monthly", "quarterly"):
        raise ScenarioError(
            "its dates follow no calendar. If the rows are single orders, sum them with --calendar monthly or weekly"
        )
    if (calendar is None or calendar.kind == "daily") and wanted in ("four-weekly", "4-4-5"):
        raise ScenarioError(f"--calendar: days do not show when {wanted} periods begin; give monthly or weekly")
    return calendar or Days()


def _planned_periods(
    periods: Periods, own: Calendar, span: range, options: HistoryOptions, account: Account
) -> tuple[Periods, Calendar]:
    """From the periods of the rows, which lie in this span, to those of the plan."""
    if own.kind == "daily":
        calendar = _named(options.calendar or ("monthly" if len(span) > 364 else "weekly"))
        return sum_days(periods, span, calendar, options.missing, account.notes) if periods else {}, calendar
    if options.missing == "zero" and (absent := [number for number in span if number not in periods]):
        account.notes.append(f"Took periods without a row as no demand: {listing(list(map(own.name, absent)), 6)}.")
        periods = periods | dict.fromkeys(absent, 0.0)
    if options.calendar in (None, own.kind):
        return periods, own
    return coarser(periods, own, options.calendar or ""), Calendar("quarterly")


def _file_goes_on(
    whole: Lines, style: dates.Style, options: HistoryOptions, own: Calendar, sales: Sales, account: Account
) -> int:
    """The last period that the chosen items are known for. That is the whole file's, if no row means no demand."""
    last = int(sales.periods.max())
    with suppress(ScenarioError, StopIteration):  # the other items' dates need not be sound
        end = own.number(max(stamp.date for stamp in _dated(whole, style, options, Account())[1]))
        usual = np.diff(np.unique(sales.periods)).max(initial=1)
        if end - last > STOPPED * usual:
            account.cautions.append(
                f"there is no row for {listing(options.item)} after {own.name(last)}, while the file goes on to "
                f"{own.name(end)}; if its sales have stopped, do not use this fit"
            )
        return max(end, last) if options.missing == "zero" else last
    return last


def _to_add_up(
    sales: Sales, own: Calendar | None, heading: str | None, apart: list[int], options: HistoryOptions, account: Account
) -> Sales:
    """Of sales with several lines in a period. `heading` is their amounts', and `apart` as `Sales` takes it."""
    sales = sales.without(summing_lines(sales.lines, sales.periods, account), "as totals", account)
    sales = sales.without_duplicates(options.duplicates, own, account)
    if heading is None:
        return sales
    if options.duplicates == "sum" and sales.lines.when[0] != "":
        sales = sales.without(repeated(sales.lines, apart, options.repeats, account), "as repeats", account)
    if not options.column and key(heading) not in map(key, options.item or ()):
        check_quantity(sales.lines, heading, account)
    return sales


def _read(sheet: Sheet, options: HistoryOptions, account: Account) -> History:
    records = find_records(sheet, options.date_column, options.fiscal_year, account)
    adds_up = options.duplicates == "sum" or any(own.factor is not None for own in options.weight or ())
    lines, heading, items = lines_of(records, options.column, options.item or (), adds_up)
    name = "the items" if heading is None else f"'{heading}'"
    weighting = Weighting.of(lines, options.weight or ())
    whole, settled = filtered(lines, options, account)
    lines, item_labels = of_items(whole, items, account)
    settled.chosen.update(item_labels, weighting.by_name, weighting.columns)
    amounts = read_column(lines.cells, lines.places, sheet.delimiter, options.decimal, account.notes)
    lines = with_thousands(replace(lines, amounts=np.array(amounts, float)), options.decimal, account)
    lines = signed(without_placeholder(lines, options.placeholder, account), options.sign, account)
    if options.duplicates != "last":
        check_measures(lines, settled, account)

    apart = [*item_labels, *weighting.by_name]
    if records.when is None:
        own = _named(options.calendar) if options.calendar else None
        sales = Sales.side_by_side(lines) if heading is None else Sales.in_order(lines, apart, adds_up)
        span = range(sales.periods.max() + 1)
    else:
        lines, stamps = _dated(lines, records.style, options, account)
        own = _own_calendar(stamps, options.calendar)
        sales = Sales.on_dates(lines, stamps, own, apart)
        last = _file_goes_on(whole, records.style, options, own, sales, account) if items else sales.periods.max()
        span = range(sales.periods.min(), last + 1)
    is_daily = own is not None and own.kind == "daily"
    if is_daily:
        sales = sales.without(sales.is_empty, "without a figure, as days off", account)
    if is_summed := len(np.unique(sales.periods)) < len(sales.periods):
        sales = _to_add_up(sales, own, heading, apart, options, account)
    check_labels(sales.lines, settled, bool(options.weight), is_summed or is_daily, account)
    sales = without_negatives(sales, options.negatives, account)
    factors = weighting.factors(sales.lines, sheet.delimiter, options.decimal, account)
    periods = sales.by_period(factors, empty_is_zero=options.missing == "zero")

    if options.cumulative:
        periods = differenced(periods, is_daily, account)
    elif options.cumulative is None and periods:
        check_not_running(periods, name, account)
    calendar = own
    if own is not None and records.when is not None:
        if not (is_daily or options.missing):
            date_faults.refuse_other_spacing(periods, own)
        periods, calendar = _planned_periods(periods, own, span, options, account)
        if calendar is not own:
            sales = sales.on_calendar(own, calendar)
    check_returns(sales, periods, calendar if records.when else None, account)
    name += f" for {', '.join(options.item)}" if options.item else ""
    history = _regular(periods, sales, calendar, records.when is not None, name, account)
    unread = next((label for label in lines.labels if is_date_heading(label.name) and not records.when), None)
    return replace(history, undated=f"'{unread.name}' has '{unread.texts[0][:40]}'" if unread else "")


def _used(sales: Sales, periods: Periods, known: range, account: Account) -> dict[str, Any]:
    """Closes the account."""
    unknown = [number for number, value in periods.items() if value is None]
    sales = sales.without(np.isnan(sales.lines.amounts) & np.isin(sales.periods, unknown), "without a figure", account)
    at_an_end = np.isin(sales.periods, [known.start - 1, known.stop])
    sales = sales.without(at_an_end, "in a first or last period that is not whole", account)
    mend = "if an empty cell or a day without a row means no demand, give --missing zero"
    sales = sales.without(np.isin(sales.periods, unknown), "in periods that are not whole", account, mend)
    return account.close(len(sales.lines), math.fsum(np.nan_to_num(sales.lines.amounts)))


def _overview(history: History) -> dict[str, list[dict[str, Any]]]:
    """For a person to check against the file: the total of each calendar year, and the last periods."""
    known = np.flatnonzero(np.isfinite(history.values)).tolist()
    years = groupby(known if history.first is not None else [], key=lambda period: history.day(period).year)
    by_year = {year: history.values[list(periods)] for year, periods in years}
    return {
        "years": [{"year": year, "periods": len(own), "units": math.fsum(own)} for year, own in by_year.items()],
        "last": [{"period": history.name(period), "units": history.values[period].item()} for period in known[-LAST:]],
    }


def _regular(
    periods: Periods, sales: Sales, calendar: Calendar | None, dated: bool, name: str, account: Account
) -> History:
    known = [number for number, value in periods.items() if value is not None]
    if not known:
        raise ScenarioError(f"{name} has no whole period with a value; if an empty cell means 0, give --missing zero")
    numbers = range(min(known), max(known) + 1)
    history = History(
        values=np.array([periods.get(number) for number in numbers], float),
        periods=calendar,
        first=numbers[0] if dated else None,
        notes=account.notes,
        cautions=account.cautions,
        account=_used(sales, periods, numbers, account),
    )
    history.account.update(_overview(history))
    span = f"from {history.name(0)} to {history.name(len(numbers) - 1)}"
    counted = f"{history.observations:,} {history.calendar or 'undated'} values"
    account.notes.insert(0, f"Read {counted} of {name} {span}, {history.total:,.10g} in all.")
    if gaps := [history.name(int(period)) for period in np.flatnonzero(np.isnan(history.values))]:
        mend = " --missing zero reads a period without a row as no demand." * (len(periods) < len(numbers))
        account.notes.append(f"Missing, and not taken as 0: {listing(gaps, 6)}.{mend}")
    return history


def read_history(source: Any, **options: Any) -> History:
    settings = HistoryOptions(**options)
    words = [settings.column or "", *(settings.item or ()), *settings.words]
    with naming(source):
        account = Account()
        sheet = read_sheet(source, settings, account, words)
        # Without its dates, a table would be read as something else.
        for row, place in zip(sheet.rows, sheet.places, strict=True):
            if isinstance(row[0], Formula):
                raise ScenarioError(f"{place}: {UNCALCULATED}")
        return _read(sheet, settings, account)
