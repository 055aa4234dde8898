"""Lines of sales, each in its period: their signs, their duplicates and their sums."""

import math
import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from jaxwf.model.errors import ScenarioError
from jaxwf.reading.account import Account
from jaxwf.reading.calendars import Calendar
from jaxwf.reading.cells import key, listing
from jaxwf.reading.dates import Stamp
from jaxwf.reading.filters import items_of
from jaxwf.reading.headings import ITEM
from jaxwf.reading.layouts import season_of
from jaxwf.reading.lines import Label, Lines, alike
from jaxwf.reading.numbers import is_number
from jaxwf.reading.periods import Periods
from jaxwf.reading.records import is_date_heading

_EMPTY = re.compile("[-–—]*")
MANY_RETURNS = 0.2  # of the units sold: more are likely to be receipts, or other movements of stock


def _item_numbers(lines: Lines, apart: list[int]) -> np.ndarray:
    """Equal for the lines that agree in the labels at these places."""
    return alike([lines.labels[place] for place in apart]) if apart else np.zeros(len(lines), int)


def _counts_periods(label: Label) -> bool:
    return len(label.texts) > 1 and (is_date_heading(label.name) or all(map(season_of, label.texts)))


def _label_of_items(lines: Lines, counter: Label, items: np.ndarray) -> Label | None:
    """One that tells apart the lines with the same label of a period. A year does not: it makes them two periods."""
    sets = len(np.unique(items * len(counter.texts) + counter.codes))
    others = (own for own in lines.labels if own is not counter and not _counts_periods(own))
    named = (own for own in others if 1 < len(own.texts) <= len(lines) / 4 and not any(map(is_number, own.texts)))
    complete = (own for own in named if np.ptp(np.bincount(own.codes)) == 0 or ITEM.search(key(own.name)))
    return next((own for own in complete if len(np.unique(items * len(lines) + alike([counter, own]))) > sets), None)


def _check_counter(lines: Lines, counter: Label, periods: np.ndarray) -> None:
    """Each line must have the label of its period, and the next period another."""
    first = np.unique(periods, return_index=True)[1]
    by_period = counter.codes[first]
    is_same = np.append(False, (np.diff(by_period) == 0) & (counter.texts[by_period[1:]] != ""))
    is_counted_apart = any(_counts_periods(own) and np.diff(own.codes[first]).all() for own in lines.labels)
    is_misplaced = (counter.codes != by_period[periods]) | (is_same[periods] & (not is_counted_apart))
    if is_misplaced.any():
        line = is_misplaced.argmax()
        raise ScenarioError(
            f"{lines.places[line]}: '{counter.name}' is {counter.by_line[line]}, so there are several rows for one "
            "period, or none for another. Give each row a date, such as 2024-03 or 2024-W09"
        )


@dataclass(frozen=True)
class Sales:
    lines: Lines
    periods: np.ndarray  # by line, as the calendar numbers them
    parts: np.ndarray  # lines of one period that differ in this are no duplicates, and are added up

    @classmethod
    def side_by_side(cls, lines: Lines) -> Self:
        """Without dates, where each row of the table is a period and holds all its items."""
        return cls(lines=lines, periods=pd.factorize(lines.rows)[0], parts=np.arange(len(lines)))

    @classmethod
    def in_order(cls, lines: Lines, apart: list[int], adds_up: bool) -> Self:
        """Without dates, each item's lines are its periods. `apart` are the places of the labels that tell items."""
        items = _item_numbers(lines, apart)
        counter = next((own for own in lines.labels if _counts_periods(own)), None)
        if counter and (items_label := _label_of_items(lines, counter, items)):
            if not adds_up:
                raise ScenarioError(
                    f"has several rows for each '{counter.name}': '{items_label.name}' has "
                    f"{listing(items_label.shown)}. Choose with --item, or add them up with --duplicates sum"
                )
            items = alike([items_label, *(lines.labels[place] for place in apart)])
        periods = pd.Series(items).groupby(items).cumcount().to_numpy()
        if counter:
            _check_counter(lines, counter, periods)
        return cls(lines=lines, periods=periods, parts=items)

    @classmethod
    def on_dates(cls, lines: Lines, stamps: list[Stamp], calendar: Calendar, apart: list[int]) -> Self:
        """The two parts of a week that New Year splits are no duplicates either."""
        number = {date: calendar.number(date) for date in {stamp.date for stamp in stamps}}
        odd_years = np.array([stamp.week[0] % 2 if stamp.week else 0 for stamp in stamps])
        periods = np.array([number[stamp.date] for stamp in stamps])
        return cls(lines=lines, periods=periods, parts=2 * _item_numbers(lines, apart) + odd_years)

    def on_calendar(self, own: Calendar, other: Calendar) -> Self:
        numbers, place = np.unique(self.periods, return_inverse=True)
        return replace(self, periods=np.array([other.number(own.start(n)) for n in numbers.tolist()], int)[place])

    def without(self, marked: np.ndarray, reason: str, account: Account, mend: str = "") -> Self:
        lines = self.lines.without(marked, reason, account, mend)
        return replace(self, lines=lines, periods=self.periods[~marked], parts=self.parts[~marked])

    @property
    def is_empty(self) -> np.ndarray:
        """Marks an empty cell or a dash, which may mean no sale. "n/a" does not."""
        cells = Label.of("", self.lines.cells)
        return np.array([bool(_EMPTY.fullmatch(own)) for own in cells.texts], bool)[cells.codes]

    def without_duplicates(self, choice: str | None, calendar: Calendar | None, account: Account) -> Self:
        earlier = pd.DataFrame({"period": self.periods, "part": self.parts}).duplicated(keep="last").to_numpy()
        if not earlier.any():
            return self
        if choice == "last":
            return self.without(earlier, "by --duplicates last", account)
        if choice == "sum":
            account.notes.append(f"Added up the rows in {len(set(self.periods[earlier])):,} periods that have several.")
            return self
        assert calendar is not None
        period, part = self.periods[earlier][0], self.parts[earlier][0]
        one, other = self.lines.places[(self.periods == period) & (self.parts == part)][:2]
        figures = pd.DataFrame({"period": self.periods, "amount": self.lines.amounts})
        are_copies = figures.duplicated(keep="last")[earlier].all()
        mend = "give --duplicates sum or --duplicates last"
        if items := items_of(self.lines):
            mend = f"{items}. Choose with --item, or add them up with --duplicates sum"
        elif are_copies:
            mend = "each such row repeats the amount too, so give --duplicates last to count it once"
        raise ScenarioError(f"{one} and {other} are both for {calendar.name(int(period))} (duplicate dates); {mend}")

    def by_period(self, factors: np.ndarray, empty_is_zero: bool) -> Periods:
        """A period with a line that has no amount is unknown. Empty cells after the last figure are never 0."""
        amounts = self.lines.amounts * factors
        if empty_is_zero and np.isfinite(amounts).any():
            figures = self.periods[np.isfinite(amounts)].tolist()
            amounts[self.is_empty & (self.periods >= min(figures)) & (self.periods <= max(figures))] = 0
        order = np.argsort(self.periods, kind="stable")
        numbers, firsts = np.unique(self.periods[order], return_index=True)
        sums = map(math.fsum, np.split(amounts[order], firsts[1:]))
        return {number: None if math.isnan(own) else own for number, own in zip(numbers.tolist(), sums, strict=False)}


def signed(lines: Lines, sign: str | None, account: Account) -> Lines:
    """With sales above 0."""
    negative = np.count_nonzero(lines.amounts < 0)
    if sign is None and negative > max(int(np.count_nonzero(lines.amounts > 0)), 1):
        raise ScenarioError(
            f"{negative:,} of its {len(lines):,} rows are negative. If sales have that sign, as in a stock ledger, "
            "give --sign negative; if not, --sign positive"
        )
    if sign != "negative":
        return lines
    account.notes.append("Took the negative amounts as sales.")
    return replace(lines, amounts=0 - lines.amounts)


def without_negatives(sales: Sales, choice: str | None, account: Account) -> Sales:
    """Unless it is said what to do with each, returns are netted against their period's sales."""
    negative = sales.lines.amounts < 0
    if choice is None or not negative.any():
        return sales
    where = listing(sales.lines.places[negative].tolist(), 6)
    account.notes.append(f"Negative demand counts as {'0' if choice == 'zero' else 'missing'}: {where}.")
    amounts = np.where(negative, 0 if choice == "zero" else np.nan, sales.lines.amounts)
    return replace(sales, lines=replace(sales.lines, amounts=amounts))


def check_returns(sales: Sales, periods: Periods, calendar: Calendar | None, account: Account) -> None:
    lines = sales.lines
    returns = lines.amounts < 0
    returned = -lines.amounts[returns].sum()
    mend = "Give --negatives zero or --negatives skip"
    is_ledger = returns.sum() > len(periods) and returned > MANY_RETURNS * lines.amounts[lines.amounts > 0].sum()
    if is_ledger:
        mend = (
            "Rows of both signs were netted, as sales and returns. If some are receipts of stock, leave them out with "
            "--where or --negatives zero, and check --sign"
        )
    for number, value in periods.items():
        if value is not None and value < 0:
            own = lines.places[sales.periods == number]
            where = calendar.name(number) if calendar and len(own) != 1 else own[0]
            raise ScenarioError(f"{where}: demand is negative ({value:g}). {mend}")
    if is_ledger:
        account.cautions.append(f"{returned:,.10g} units have the other sign. {mend}")
    elif returns.any():
        where = listing(lines.places[returns].tolist(), 6)
        account.notes.append(f"Netted negative rows against their periods, as returns: {where}.")
