"""Dates that can be read, and are still wrong: mistyped years, days taken for months, and a change of spacing."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.reading.calendars import Calendar, day_name
from jaxwf.reading.dates import Stamp, calendar, regularity

FEWEST_SIGNS = 6  # rows that must show a swap
REGULAR = 0.9  # the share of a calendar's periods that have a row, where that is no accident
RARE = 0.02  # of the rows: so few out of order, on a weekend or far from the rest are exceptions
FEWEST_STRAYS = 3  # that still count as exceptions in a short history
FEW_DAYS = 150  # in a year: more fill each month as days do
APART = {True: 120, False: 365}  # days from the rest, by whether the rows are days
FEWEST_SPACED = 3  # gaps of one length, which show another spacing
EVEN = 0.75  # of a run's gaps must be of that length; the first may be of any
LARGER = 1.5  # times the usual row: at least this, for a row that holds two periods
PERIOD_NOUNS = {"weekly": "weeks", "monthly": "months", "quarterly": "quarters"}
LONGER = 3  # times the longest gap among the rest


def _swapped(stamp: Stamp) -> Stamp:
    date = stamp.date
    return stamp._replace(date=dt.date(date.year, date.day, date.month)) if date.day <= 12 else stamp


def _steps_back(stamps: list[Stamp]) -> int:
    """Against the order that most rows keep."""
    steps = np.diff([stamp.date.toordinal() for stamp in stamps])
    return int(min(np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)))


def _on_weekends(stamps: list[Stamp]) -> int:
    return sum(stamp.date.weekday() > 4 for stamp in stamps)


def _is_daily(stamps: list[Stamp]) -> bool:
    return (own := calendar(stamps)) is None or own.kind == "daily"


def _looks_swapped(stamps: list[Stamp], is_text: list[bool]) -> bool:
    """For distinct dates in the order of the file. `is_text` marks those that are spelled with the day in doubt."""
    swapped = list(map(_swapped, stamps))
    if sum(own != other for own, other in zip(stamps, swapped, strict=True)) < FEWEST_SIGNS:
        return False
    # A spreadsheet converts what it can read as a month, and leaves the rest as text.
    if sum(is_text) >= FEWEST_SIGNS and is_text == [stamp.date.day > 12 for stamp in stamps]:
        return True
    if _is_daily(stamps) and not _is_daily(swapped) and regularity(swapped) >= REGULAR:
        return True
    return any(
        count(stamps) >= FEWEST_SIGNS + len(stamps) * RARE and count(swapped) <= len(stamps) * RARE / 2
        for count in (_steps_back, _on_weekends)
    )


def _years_as_days(stamps: list[Stamp]) -> bool:
    """A spreadsheet takes Jan-22 for the 22nd of January in the year in which it is typed."""
    if len({stamp.date.year for stamp in stamps}) > 1 or len(stamps) <= 12 or not _is_daily(stamps):
        return False
    as_years = [Stamp(dt.date(2000 + stamp.date.day, stamp.date.month, 1)) for stamp in stamps]
    return regularity(as_years) >= REGULAR and len(stamps) < FEW_DAYS


def unswapped(stamps: list[Stamp], is_text: list[bool], order: str | None, notes: list[str]) -> list[Stamp]:
    """With a stated order of day and month, a swap is undone. Without one it is refused."""
    first_seen = {stamp.date: own for stamp, own in zip(stamps, is_text, strict=True) if not stamp.calendar}
    distinct = list(map(Stamp, first_seen))
    if order == "ymd" or (order and all(is_text)) or len(distinct) < FEWEST_SIGNS:
        return stamps
    if _years_as_days(distinct):
        date = distinct[0].date
        raise ScenarioError(
            f"its dates look converted by a spreadsheet, which took {date:%b-%d} for {day_name(date)}; write them "
            f"like {2000 + date.day}-{date:%m}, or give --date-order ymd to read them as they stand"
        )
    if not _looks_swapped(distinct, list(first_seen.values())):
        return stamps
    date = next(own.date for own in distinct if _swapped(own) != own)
    example = f"{day_name(date)} for {day_name(_swapped(Stamp(date)).date)}"
    if order is None:
        raise ScenarioError(
            f"its day and month look swapped by a spreadsheet, as in {example}. Give the order in which they were "
            "typed, --date-order dmy or mdy, to undo that; or --date-order ymd to read them as they stand"
        )
    notes.append(f"Swapped day and month back where a spreadsheet had written {example}.")
    return [stamp if own else _swapped(stamp) for stamp, own in zip(stamps, is_text, strict=True)]


def refuse_strays(days: np.ndarray, places: Sequence[str] | np.ndarray) -> None:
    """A few dates that lie far before or after all the rest. `days` are ordinals."""
    distinct = np.unique(days)
    gaps = np.diff(distinct)
    if len(gaps) < FEWEST_SIGNS:
        return
    few = min(max(FEWEST_STRAYS, int(RARE * len(distinct))), len(gaps) // 4)
    apart = max(APART[bool(np.median(gaps) < 7)], LONGER * gaps[few : len(gaps) - few].max())
    outer = [gap for gap in np.flatnonzero(gaps > apart) if gap < few or gap >= len(gaps) - few]
    for gap in outer[-1:]:
        stray, inner = distinct[[gap, gap + 1] if gap < few else [gap + 1, gap]]
        date, nearest = map(dt.date.fromordinal, (stray, inner))
        raise ScenarioError(
            f"{places[np.flatnonzero(days == stray)[0]]}: {day_name(date)} is far from the other dates, the nearest "
            f"of which is {day_name(nearest)}. Correct it, or give --{'since' if stray < inner else 'until'} {nearest}"
        )


def refuse_other_spacing(periods: dict[int, float | None], calendar: Calendar) -> None:
    """A run of rows that are evenly further apart than the calendar's periods, and each hold the demand of several."""
    numbers = np.array(sorted(number for number, value in periods.items() if value is not None))
    values = np.array([periods[number] for number in numbers.tolist()])
    gaps = np.diff(numbers)
    wide = np.flatnonzero(gaps > 1)
    for run in np.split(wide, np.flatnonzero(np.diff(wide) > 1) + 1):
        if len(run) < FEWEST_SPACED or len(wide) - len(run) > (1 - REGULAR) * (len(gaps) - len(run)):
            continue  # a series with gaps all through it has periods without a sale
        gap = int(np.median(gaps[run]))
        if np.mean(abs(gaps[run] - gap) <= gap // 4) < EVEN:  # a month has 4 weeks or 5
            continue
        first, last = numbers[run[0]], numbers[run[-1] + 1]
        others = values[(numbers < first) | (numbers > last)]
        apart = f"{gap} {PERIOD_NOUNS.get(calendar.kind, 'periods')} apart"
        if not len(others):
            raise ScenarioError(
                f"its rows are {apart}, which is no calendar that can be planned in; give a row for each period"
            )
        if np.median(values[run[1:]]) > max(gap / 2, LARGER) * np.median(others):
            raise ScenarioError(
                f"the spacing of its rows changes: from {calendar.name(int(first))} to {calendar.name(int(last))} they "
                f"are {apart}, and larger than the rest. Give all rows one spacing, or leave that part out"
            )
