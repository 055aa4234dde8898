"""Dates as people and programs write them. What one cell leaves open is settled by its whole column."""

import datetime as dt
import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from jaxwf.model.clock import give_way
from jaxwf.model.errors import ScenarioError
from jaxwf.reading.calendars import Calendar, calendar_of, day_name
from jaxwf.reading.cells import text
from jaxwf.reading.months import ENGLISH, folded

CENTURY_PIVOT = 45  # a two-digit year up to this is in the 2000s
SERIAL_DAYS = range(15_000, 80_000)  # a spreadsheet's day numbers, from 1941 to 2119
EAST_OF_UTC = 10 * 60  # minutes: no zone's midnight is earlier in UTC's day
NOON = 12 * 60
DAY = 24 * 60

_UNITS = dict.fromkeys(("m", "mo", "thg", "thang"), "monthly") | dict.fromkeys(
    ("q", "qtr", "quarter", "t"), "quarterly"
)
_UNITS |= dict.fromkeys(("w", "ww", "wk", "week", "kw", "cw"), "weekly") | dict.fromkeys(
    ("p", "per", "period"), "period"
)
_TIME = re.compile(
    r"[t ]+(\d{1,2}):(\d\d)(:\d\d(?:[.,]\d+)?)?(?: ?([ap])m)? ?([a-z]{0,5} ?(?:[-+]\d[\d:]*)?)( ?\[?[a-z_/]+\]?)?$"
)
_RESPELLINGS = (
    (re.compile(r"[年月日년월일]|(?<=\d) \(.*\)$"), " "),  # East Asian dates, and a zone's name in brackets
    (re.compile(r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)"), r"\1-\2-\3T\4:\5:"),  # ISO's basic form
    (re.compile(r"^(\D+\d\d?) (\d\d:.*) (\d{4})$"), r"\1 \3 \2"),  # the year after the time
)
# A time that cannot be another zone's midnight says nothing, and a ledger has a different one in every row.
_ODD_TIME = re.compile(r"(?<=[Tt ])\d\d?:(\d\d:(?!00)\d\d|(?!00|15|30|45)\d\d(:\d\d)?)([.,]\d+)?")
_UTC = re.compile(r"z|utc|gmt|(utc|gmt)? ?[-+]0+:?0*")
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b")
_PLAIN = re.compile(r"[-+$( ]*\d+([.,]\d+)?\)?|\d{1,3}([ ,.']\d{3})+([.,]\d*)?")


class Style(NamedTuple):
    """What a column's heading and its other cells say of a cell."""

    bare: bool = False  # whether plain numbers count as dates
    unit: str = "monthly"  # of a number beside a year


PLAIN_STYLE = Style()


class Stamp(NamedTuple):
    date: dt.date
    calendar: str | None = None  # if the spelling itself says so
    minutes: int = 0  # since midnight; −1 if there are seconds too
    zone: str = ""  # "utc", "other", or none
    week: tuple[int, int] | None = None  # the year and number that were written


def _stamp(year: str, unit: str, number: str | int, day: str = "1") -> Stamp | None:
    full = int(year) if len(year) == 4 else int(year) + (2000 if int(year) <= CENTURY_PIVOT else 1900)
    if len(year) not in (2, 4) or not 1800 <= full <= 2200:
        return None
    number = int(number)
    if unit == "weekly":
        monday = dt.date.fromisocalendar(full, 1, 1) + dt.timedelta(7 * min(number - 1, 54))
        return Stamp(monday, unit, week=(full, number)) if 1 <= number <= 54 else None
    if unit == "period":
        return Stamp(dt.date(full, 1, number), unit) if 1 <= number <= 13 else None
    try:
        return Stamp(dt.date(full, 3 * number - 2 if unit == "quarterly" else number, int(day)), unit or None)
    except (ValueError, OverflowError):
        return None


def _spelled(tokens: list[str], unit: str) -> dict[str, Stamp | None]:
    numbers, words = [token for token in tokens if token.isdigit()], [token for token in tokens if not token.isdigit()]
    word, year_first = "".join(words), len(numbers[0]) == 4
    if word in ENGLISH and len(words) == 1 and len(numbers) <= 2:
        if len(numbers) == 1:
            return {"": _stamp(numbers[0], "monthly", ENGLISH[word])}
        year, day = numbers if year_first else numbers[::-1]
        return {"": _stamp(year, "", ENGLISH[word], day)}
    if len(numbers) == 2 and not words and len(numbers[0]) <= len(numbers[1]) == 2:
        month_first = _stamp(numbers[1], unit, numbers[0])
        return {"dmy": month_first, "mdy": month_first, "ymd": _stamp(numbers[0], unit, numbers[1])}
    if len(numbers) == 2 and (word in _UNITS or not words):
        year_first = year_first or (tokens[1] == word and len(numbers[0]) == 2 and len(numbers[1]) < 4)
        year, number = numbers if year_first else numbers[::-1]
        return {"": _stamp(year, _UNITS.get(word, unit), number)}
    if len(numbers) == 3 and not words:
        first, second, third = numbers
        if year_first:
            return {"": _stamp(first, "", second, third)}
        orders = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
        return {order: _stamp(year, "", month, day) for order, (year, month, day) in orders.items()}
    return {}


def _plain(body: str, unit: str) -> dict[str, Stamp | None]:
    """A date that looks like a number."""
    whole, _, fraction = body.replace(",", ".").partition(".")
    if whole.isdigit() and len(whole) == 5 and int(whole) in SERIAL_DAYS:
        return {"": Stamp(dt.date(1899, 12, 30) + dt.timedelta(int(whole)))}
    if whole.isdigit() and len(whole) in (6, 8) and not fraction.strip("0"):
        return _spelled([part for part in (whole[:4], whole[4:6], whole[6:]) if part], unit)
    if re.fullmatch(r"\d{4}0\d\d", body):  # an ERP's period has three digits
        return _spelled([whole[:4], whole[4:]], unit)
    return _spelled([whole, fraction], unit) if re.fullmatch(r"\d{4}\.0?\d\d|0?\d\d?\.\d{4}|\d\d\.\d\d", body) else {}


@lru_cache(maxsize=65_536, typed=True)
def _readings(cell: str, style: Style) -> dict[str, Stamp]:
    give_way()
    body, minutes, zone = cell[:80], 0, ""
    for pattern, usual in _RESPELLINGS:
        body = pattern.sub(usual, body)
    if time := _TIME.search(body := folded(body).strip()):
        hour = int(time[1]) % 12 + 12 * (time[4] == "p") if time[4] else int(time[1])
        minutes = -1 if (time[3] or "").strip(":0.,") else 60 * hour + int(time[2])
        body, zone = body[: time.start()], time[5].strip() and ("utc" if _UTC.fullmatch(time[5].strip()) else "other")
    body = re.sub(r"(?<=\d)(st|nd|rd|th)\b|^fy", "", _WEEKDAY.sub("", body))
    tokens = re.findall(r"[0-9]+|[^\W0-9_]+", body)
    if not any(token.isascii() and token.isdigit() for token in tokens) or max(map(len, tokens)) > 12:
        return {}
    if not all(token.isascii() for token in tokens) or (_PLAIN.fullmatch(body) and not style.bare):
        return {}
    found = _plain(body, style.unit) if _PLAIN.fullmatch(body) else _spelled(tokens, style.unit)
    return {order: stamp._replace(minutes=minutes, zone=zone) for order, stamp in found.items() if stamp}


def readings(cell: Any, style: Style | None = None) -> dict[str, Stamp]:
    """What the cell may mean, by order of day, month and year; "" if there is no doubt."""
    if isinstance(cell, dt.datetime) and (cell.second or cell.minute % 15):
        return _readings(f"{cell.date()} 01:01:01", style or PLAIN_STYLE)
    spelled = cell.isoformat() if isinstance(cell, dt.date) else text(cell)
    return _readings(_ODD_TIME.sub("01:01:01", spelled) if ":" in spelled else spelled, style or PLAIN_STYLE)


def _stated(cell: Any) -> Stamp:
    if (stamp := readings(cell).get("")) is None:
        raise ValueError(f"must be a date such as 2024-03-31 or 2024-03, not '{cell}'")
    return stamp


def first_day(cell: Any) -> dt.date:
    """Of the day, week, month or quarter that a flag names."""
    return _stated(cell).date


def last_day(cell: Any) -> dt.date:
    stamp = _stated(cell)
    if stamp.calendar is None or (own := calendar([stamp])) is None:
        return stamp.date
    return own.start(own.number(stamp.date) + 1) - dt.timedelta(1)


def style_of(heading: str, cells: Iterable[Any], bare: bool) -> Style:
    """Numbers beside years count weeks or periods if the heading says so, or if several are too large for months."""
    weeks = [readings(cell, Style(bare, "weekly")).get("") for cell in cells if not readings(cell, Style(bare))]
    numbers = [stamp.week[1] for stamp in weeks if stamp and stamp.week]
    if re.search(r"week|\b(wk|kw|woche|semaine)\b", heading) or len({n for n in numbers if n > 13}) > 3:
        return Style(bare, "weekly")
    return Style(bare, "period" if numbers.count(13) > ("period" not in heading) else "monthly")


def calendar(stamps: list[Stamp]) -> Calendar | None:
    stated = {stamp.calendar for stamp in stamps}
    return calendar_of([stamp.date for stamp in stamps], stated.pop() if len(stated) == 1 else None)


def regularity(stamps: list[Stamp]) -> float:
    """The share of the calendar's periods that have a row. A dozen months beat a dozen days."""
    if (own := calendar(stamps)) is None:
        return 0
    numbers = {own.number(date) for date in {stamp.date for stamp in stamps}}
    return len(numbers) / (max(numbers) - min(numbers) + 1) * (0.7 if own.kind == "daily" else 1)


def _in_order(
    cells: list[Any], options: list[dict[str, Stamp]], places: Any, order: str | None, notes: list[str]
) -> list[Stamp]:
    doubtful = [row for row, option in enumerate(options) if "" not in option]
    if not doubtful:
        return [option[""] for option in options]
    orders = [order] if order else ["dmy", "mdy", "ymd"]
    misfits = {each: [row for row in doubtful if each not in options[row]] for each in orders}
    columns = {each: [option.get("") or option[each] for option in options] for each in orders if not misfits[each]}
    if not columns:
        row = min(misfits.values(), key=len)[0]
        raise ScenarioError(f"{places[row]}: '{cells[row]}' does not fit the order of day and month in the other rows")
    scores = {each: regularity(stamps) for each, stamps in columns.items()}
    best = max(scores, key=scores.__getitem__)
    row = next((row for row in doubtful if len({stamps[row] for stamps in columns.values()}) > 1), doubtful[0])
    if rivals := [each for each in scores if scores[each] > 0.85 * scores[best] and columns[each] != columns[best]]:
        choices = " or ".join(f"--date-order {each} ({day_name(columns[each][row].date)})" for each in (best, *rivals))
        raise ScenarioError(f"{places[row]}: '{cells[row]}' can be read in more than one way; give {choices}")
    # Days and months without a year, read as months and years, jump a year from row to row.
    dates = list(dict.fromkeys(stamp.date for stamp in columns[best]))
    if not order and columns[best][row].calendar and 2 * sum(a.year != b.year for a, b in pairwise(dates)) > len(dates):
        raise ScenarioError(
            f"{places[row]}: '{cells[row]}' seems to be a day without its year; write it like 2021-03-15"
        )
    notes.append(f"Took '{cells[row]}' as {day_name(columns[best][row].date)}; --date-order changes that.")
    return columns[best]


def _at_local_midnight(stamps: list[Stamp], notes: list[str]) -> list[Stamp]:
    """East of Greenwich, dates saved in UTC all have one hour of the day before, or two with summer time.

    In London, one of the two is midnight itself.
    """
    times, zones = {stamp.minutes or DAY for stamp in stamps}, {stamp.zone for stamp in stamps}
    summer_time = len(times) == 2 and max(times) - min(times) in (30, 60)
    in_utc = zones == {"utc"} and len(times) == 1 and NOON < min(times) < DAY
    if "other" in zones or not (summer_time or in_utc) or min(times) < EAST_OF_UTC or min(times) % 15:
        return stamps
    notes.append(f"Took {min(times) // 60}:{min(times) % 60:02} UTC as the midnight that begins the next day.")
    return [stamp._replace(date=stamp.date + dt.timedelta(bool(stamp.minutes))) for stamp in stamps]


def _counted_weeks(stamps: list[Stamp], notes: list[str]) -> list[Stamp]:
    """Weeks that are not numbered as ISO's are. Two years running cannot have 53, unless New Year splits a week."""
    weeks = {stamp.week for stamp in stamps if stamp.week}
    long_years = {year for year, number in weeks if number > 52}
    years = range(min(weeks)[0], max(weeks)[0] + 1)
    iso_years = {year for year in years if dt.date(year, 12, 28).isocalendar().week == 53}
    if long_years <= iso_years and max(number for _, number in weeks) < 54:
        return stamps
    if any(year + 1 in long_years for year in long_years):
        notes.append("Took the weeks as numbered in the US, from Sunday, and joined those that New Year splits.")
        firsts = {year: dt.date(year, 1, 1) - dt.timedelta(dt.date(year, 1, 1).isoweekday() % 7) for year in years}
    else:
        notes.append("Took the weeks as consecutive, as their week 53 is not ISO's.")
        firsts = {years[0]: dt.date.fromisocalendar(years[0], 1, 1)}
        for year in years:
            firsts[year + 1] = firsts[year] + dt.timedelta(7 * (52 + (year in long_years)))
    return [s._replace(date=firsts[s.week[0]] + dt.timedelta(7 * (s.week[1] - 1))) if s.week else s for s in stamps]


def settle(
    cells: list[Any], options: list[dict[str, Stamp]], places: Any, order: str | None, notes: list[str]
) -> list[Stamp]:
    """One reading for a whole column of dates, from each cell's `readings`."""
    stamps = _at_local_midnight(_in_order(cells, options, places, order, notes), notes)
    return _counted_weeks(stamps, notes) if any(stamp.week for stamp in stamps) else stamps
