"""Dates as people type them, and the calendar that a column of them follows."""

import datetime as dt
import re
import unicodedata
from functools import lru_cache
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

from jaxwf.model.errors import ScenarioError
from jaxwf.reading.sheets import text

CYCLES = {"weekly": 52, "monthly": 12, "quarterly": 4}
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
CENTURY_PIVOT = 45  # a two-digit year up to this is in the 2000s

_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH = {
    name[:size]: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split() for size in range(3, 11)
}
del _MONTH["jui"]
_TIME = re.compile(r"[t ]+\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?( ?(z|utc|[-+]\d\d:?\d\d))?$")
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b")


class Stamp(NamedTuple):
    date: dt.date
    calendar: str | None = None  # if the spelling itself says so


def _folded(cell: Any) -> str:
    return unicodedata.normalize("NFKD", text(cell)).encode("ascii", "ignore").decode().lower()


def month_of(cell: Any) -> int | None:
    return _MONTH.get(_folded(cell).rstrip("."))


def _stamp(year: str, kind: str, number: str | int, day: str = "1") -> Stamp | None:
    full = int(year) if len(year) == 4 else int(year) + (2000 if int(year) <= CENTURY_PIVOT else 1900)
    if len(year) not in (2, 4) or not 1800 <= full <= 2200:
        return None
    try:
        if kind == "weekly":
            return Stamp(dt.date.fromisocalendar(full, int(number), 1), kind)
        month = 3 * int(number) - 2 if kind == "quarterly" else int(number)
        return Stamp(dt.date(full, month, int(day)), kind or None)
    except ValueError:
        return None


def _spelled(tokens: list[str]) -> dict[str, Stamp | None]:
    numbers, words = [token for token in tokens if token.isdigit()], [token for token in tokens if not token.isdigit()]
    word, year_first = "".join(words), len(numbers[0]) == 4
    if word in _MONTH and len(words) == 1 and len(numbers) <= 2:
        if len(numbers) == 1:
            return {"": _stamp(numbers[0], "monthly", _MONTH[word])}
        year, day = numbers if year_first else numbers[::-1]
        return {"": _stamp(year, "", _MONTH[word], day)}
    kinds = {"": "monthly", "m": "monthly", "q": "quarterly", "qtr": "quarterly", "quarter": "quarterly"}
    kind = (kinds | dict.fromkeys(("w", "wk", "week", "kw", "cw"), "weekly")).get(word)
    if len(numbers) == 2 and kind:
        year_first = year_first or (tokens[1] == word and len(numbers[0]) == 2 and len(numbers[1]) < 4)
        year, number = numbers if year_first else numbers[::-1]
        return {"": _stamp(year, kind, number) if word or len(year) == 4 else None}
    if len(numbers) == 3 and not words:
        first, second, third = numbers
        if year_first:
            return {"": _stamp(first, "", second, third)}
        orders = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
        return {order: _stamp(year, "", month, day) for order, (year, month, day) in orders.items()}
    return {}


@lru_cache(maxsize=65_536, typed=True)
def readings(cell: Any, bare: bool = False) -> dict[str, Stamp]:
    """What the cell may mean, by order of day and month; "" if there is no doubt. `bare` lets plain numbers count."""
    if isinstance(cell, dt.date):
        return {"": Stamp(dt.date(cell.year, cell.month, cell.day))} if 1800 <= cell.year <= 2200 else {}
    body = _WEEKDAY.sub("", _TIME.sub("", _folded(cell)[:60]))
    body = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", body)
    tokens = re.findall(r"\d+|[a-z]+", body)
    plain = re.fullmatch(r"[-+$( ]*\d+([.,]\d+)?\)?|\d{1,3}([ ,.']\d{3})+([.,]\d*)?", body)
    if not any(token.isdigit() for token in tokens) or max(map(len, tokens)) > 10 or (plain and not bare):
        return {}
    if plain and len(tokens) == 1 and len(body) == 5 and 15_000 < int(tokens[0]) < 80_000:
        return {"": Stamp(dt.date(1899, 12, 30) + dt.timedelta(int(body)))}  # a spreadsheet's serial number
    if plain and len(tokens) == 1 and len(body) in (6, 8):
        tokens = [part for part in (body[:4], body[4:6], body[6:]) if part]
    elif plain and not re.fullmatch(r"\d{4}\.\d\d|\d\d?\.\d{4}", body):
        return {}
    return {order: stamp for order, stamp in _spelled([token for token in tokens if token]).items() if stamp}


def _month_number(date: dt.date) -> int:
    return 12 * date.year + date.month - 1


def calendar_of(stamps: list[Stamp]) -> str | None:
    """daily, weekly, monthly or quarterly; None for any other spacing."""
    dates, stated = sorted({stamp.date for stamp in stamps}), {stamp.calendar for stamp in stamps}
    if stated in ({"weekly"}, {"quarterly"}) or len(dates) == 1:
        return stamps[0].calendar or "monthly"
    days = [(later - earlier).days for earlier, later in pairwise(dates)]
    months = [_month_number(later) - _month_number(earlier) for earlier, later in pairwise(dates)]
    if median(days) >= 27 and sum(step > 0 for step in months) >= 0.95 * len(months):
        return None if min(months) >= 6 else "monthly" if any(step % 3 for step in months) else "quarterly"
    if median(days) < 6:
        return "daily"
    return "weekly" if min(days) <= 8 and sum(step % 7 == 0 for step in days) >= 0.7 * len(days) else None


def ordinal(date: dt.date, calendar: str, anchor: int = 1) -> int:
    """The number of the period that holds the date. Weeks begin on days whose ordinal is `anchor` modulo 7."""
    if calendar in ("daily", "weekly"):
        return date.toordinal() if calendar == "daily" else (date.toordinal() - anchor) // 7
    return _month_number(date) // (12 // CYCLES[calendar])


def first_day(number: int, calendar: str, anchor: int = 1) -> dt.date:
    if calendar == "weekly":
        return dt.date.fromordinal(7 * number + anchor)
    year, month = divmod(number * (12 // CYCLES[calendar]), 12)
    return dt.date(year, month + 1, 1)


def name(date: dt.date, calendar: str) -> str:
    if calendar == "quarterly":
        return f"Q{(date.month + 2) // 3} {date.year}"
    return f"{date.day} " * (calendar != "monthly") + f"{MONTHS[date.month - 1]} {date.year}"


def _regularity(stamps: list[Stamp]) -> float:
    """The share of the calendar's periods that have a row. A dozen months beat a dozen days."""
    calendar = calendar_of(stamps)
    if calendar is None:
        return 0
    numbers = {ordinal(stamp.date, calendar) for stamp in stamps}
    return len(numbers) / (max(numbers) - min(numbers) + 1) * (0.7 if calendar == "daily" else 1)


def settle(cells: list[Any], places: list[str], bare: bool, order: str | None, notes: list[str]) -> list[Stamp]:
    """One reading for a whole column of dates."""
    options = [readings(cell, bare) for cell in cells]
    doubtful = [row for row, option in enumerate(options) if "" not in option]
    if not doubtful:
        return [option[""] for option in options]
    orders = [order] if order else ["dmy", "mdy", "ymd"]
    misfits = {each: [row for row in doubtful if each not in options[row]] for each in orders}
    columns = {each: [option.get("") or option[each] for option in options] for each in orders if not misfits[each]}
    if not columns:
        row = min(misfits.values(), key=len)[0]
        raise ScenarioError(f"{places[row]}: '{cells[row]}' does not fit the order of day and month in the other rows")
    scores = {each: _regularity(stamps) for each, stamps in columns.items()}
    best = max(scores, key=scores.__getitem__)
    row = next((row for row in doubtful if len({stamps[row] for stamps in columns.values()}) > 1), doubtful[0])
    if rivals := [each for each in scores if scores[each] > 0.85 * scores[best] and columns[each] != columns[best]]:
        choices = " or ".join(
            f"--date-order {each} ({name(columns[each][row].date, 'daily')})" for each in (best, *rivals)
        )
        raise ScenarioError(f"{places[row]}: '{cells[row]}' can be read in more than one way; give {choices}")
    notes.append(f"Took '{cells[row]}' as {name(columns[best][row].date, 'daily')}; --date-order changes that.")
    return columns[best]
