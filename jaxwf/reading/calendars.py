"""The calendars that records follow: which period holds a date, when a period begins, and what it is called."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

import numpy as np

from jaxwf.reading.months import MONTHS

CYCLES = {"weekly": 52, "fortnightly": 26, "four-weekly": 13, "4-4-5": 12, "monthly": 12, "quarterly": 4}
YEAR_OF_WEEKS = 364
FORTNIGHT = 14
OF_WEEKS = (28, 35, 42)  # days in a period of four or five weeks, and in one that takes a 53rd week too


def day_name(date: dt.date) -> str:
    return f"{date.day} {MONTHS[date.month - 1]} {date.year}"


@dataclass(frozen=True)
class Calendar:
    """Periods are numbered consecutively, from an origin that is the calendar's own. This one is of months."""

    kind: str

    @property
    def cycle(self) -> int:
        return CYCLES[self.kind]

    def number(self, date: dt.date) -> int:
        return (12 * date.year + date.month - 1) // (12 // self.cycle)

    def start(self, number: int) -> dt.date:
        year, month = divmod(number * (12 // self.cycle), 12)
        return dt.date(year, month + 1, 1)

    def name(self, number: int) -> str:
        date = self.start(number)
        return f"{f'Q{(date.month + 2) // 3}' if self.kind == 'quarterly' else MONTHS[date.month - 1]} {date.year}"

    def years(self, numbers: np.ndarray) -> np.ndarray:
        """The time in years, in which a season comes round at whole numbers."""
        return numbers / self.cycle

    def seasons(self, numbers: np.ndarray) -> np.ndarray:
        """[way of counting, period]: equal numbers mark the same time of year. The first way is the usual one."""
        long_periods = [numbers % 3] * (self.kind == "4-4-5")
        return np.array([numbers % self.cycle, *long_periods])


@dataclass(frozen=True)
class Days(Calendar):
    kind: str = "daily"

    def number(self, date: dt.date) -> int:
        return date.toordinal()

    def start(self, number: int) -> dt.date:
        return dt.date.fromordinal(number)

    def name(self, number: int) -> str:
        return day_name(self.start(number))


@dataclass(frozen=True)
class Weeks(Days):
    """Or fortnights."""

    kind: str = "weekly"
    anchor: int = 1  # periods begin on days whose ordinal is this modulo their length; for weeks, 1 is Monday
    slack: int = 0  # a row may be dated so many days early

    @property
    def days(self) -> int:
        return YEAR_OF_WEEKS // self.cycle

    def number(self, date: dt.date) -> int:
        return (date.toordinal() - self.anchor + self.slack) // self.days

    def start(self, number: int) -> dt.date:
        return dt.date.fromordinal(self.days * number + self.anchor)

    def years(self, numbers: np.ndarray) -> np.ndarray:
        return numbers * self.days / 365.2425

    def seasons(self, numbers: np.ndarray) -> np.ndarray:
        """By the period's number in its year, and by a plain count."""
        middles = [self.start(number) + dt.timedelta(self.days // 2) for number in numbers.tolist()]
        in_year = [min((day.timetuple().tm_yday - 1) // self.days, self.cycle - 1) for day in middles]
        return np.array([in_year, numbers % self.cycle])


@dataclass(frozen=True)
class Numbered(Calendar):
    """Periods that are known only as P1, P2, ... of a year. Each stands on a day of January."""

    def number(self, date: dt.date) -> int:
        return self.cycle * date.year + date.day - 1

    def start(self, number: int) -> dt.date:
        year, period = divmod(number, self.cycle)
        return dt.date(year, 1, 1) + dt.timedelta(period * YEAR_OF_WEEKS // self.cycle)

    def name(self, number: int) -> str:
        return f"P{number % self.cycle + 1} {number // self.cycle}"


@dataclass(frozen=True)
class Listed(Days):
    """Periods of whole weeks, which begin on the days that the records give."""

    starts: tuple[tuple[int, dt.date], ...] = ()  # with their numbers

    def number(self, date: dt.date) -> int:
        return next(number for number, start in self.starts if start == date)

    def start(self, number: int) -> dt.date:
        """Beyond the records, whole years of weeks from a period that they have."""
        known, start = min(self.starts, key=lambda own: ((number - own[0]) % self.cycle > 0, abs(number - own[0])))
        return start + dt.timedelta(7 * round((number - known) * 52 / self.cycle))


def _of_weeks(dates: list[dt.date], days: list[int]) -> Calendar | None:
    """Thirteen periods of four weeks, or quarters of four, four and five."""
    usual = [gap for gap in days if gap in OF_WEEKS]
    if len(days) < 3 or any(gap % 7 or gap < 28 for gap in days) or len(usual) < 0.7 * len(days):
        return None
    kind = "four-weekly" if usual.count(28) > 0.85 * len(usual) else "4-4-5"
    steps = [max(round(gap * CYCLES[kind] / YEAR_OF_WEEKS), 1) for gap in days]
    return Listed(kind, tuple(zip(np.cumsum([0, *steps]).tolist(), dates, strict=True)))


def calendar_of(dates: list[dt.date], stated: str | None) -> Calendar | None:
    """`stated` is what the dates' spelling says, if it does. None for a spacing that fits no calendar."""
    weekday, dates = Counter(date.toordinal() % 7 for date in dates).most_common(1)[0][0], sorted(set(dates))
    days, weeks = [(later - earlier).days for earlier, later in pairwise(dates)], Weeks(anchor=weekday, slack=3)
    if stated == "period":
        return Numbered("four-weekly" if max(date.day for date in dates) == 13 else "4-4-5")
    if stated in ("weekly", "quarterly") or not days:
        return weeks if stated == "weekly" else Calendar(stated or "monthly")
    if of_weeks := _of_weeks(dates, days):
        return of_weeks
    months = np.diff(list(map(Calendar("monthly").number, dates)))
    if median(days) >= 27 and (months > 0).mean() >= 0.95:
        return None if months.min() >= 6 else Calendar("monthly" if (months % 3).any() else "quarterly")
    if median(days) < 6:
        return Days()
    if median(days) == FORTNIGHT and not any(gap % FORTNIGHT for gap in days):
        return Weeks("fortnightly", anchor=dates[0].toordinal() % FORTNIGHT)
    return weeks if min(days) <= 8 and sum(gap % 7 == 0 for gap in days) >= 0.7 * len(days) else None
