"""Finds the table in a sheet: its header, its dates and its rows, whichever way round it is laid out."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.reading import dates
from jaxwf.reading.account import TRIFLE, Account
from jaxwf.reading.cells import SAMPLE, Sheet, key, listing, pick, text
from jaxwf.reading.layouts import from_parts, season_of, upright, with_english_months, year_of
from jaxwf.reading.lines import objects
from jaxwf.reading.numbers import Cells, amounts_in, is_amount, is_number
from jaxwf.reading.totals import FEWEST_SUMS, MOSTLY, add_up, is_named_as_total, says_total

_DATE_NAME = re.compile(r"\b(date|datum|fecha|period|time|day|(year)?(week|month)|yyyy(mm|ww)|kw|wk|quarter)\b")
_LIKE_A_DATE = re.compile(r"^\d|\d$|^\w+\W{1,2}\d[\d./-]+\W*\w*\W*$")  # the last is one with a mark, as in Dec 2024 (p)
_NINES = str.maketrans("012345678", "9" * 9)
MOST_SHAPES = 200  # of rows without a date, that are told apart
# Rows with neither a date nor a word go on from the row above only if they are so many, and this share of the others.
FEWEST_FOLLOWING = 3
FOLLOWING = 0.05


@dataclass(frozen=True)
class Records:
    names: list[str]  # of the columns that are not the date
    rows: np.ndarray  # of cells [row, column]
    places: list[str]
    when: list[Any] | None  # each row's date cell; None if the table has no dates
    style: dates.Style
    delimiter: str  # of the cells, in a text file
    turned: bool = False  # whether each column was a row of the file
    heading: str = "item"  # what the names are names of
    headings: dict[str, list[Any]] = field(default_factory=dict)  # what else the file says of each such column


def is_date_heading(name: str) -> bool:
    return bool(_DATE_NAME.search(key(name)))


def _header(sheet: Sheet) -> tuple[int, list[str]]:
    """Where the data begins, and the names of the columns."""
    rows, width = sheet.rows[:SAMPLE], len(sheet.rows[0])
    dated = max(([bool(dates.readings(row[place])) for row in rows] for place in range(min(width, 50))), key=sum)
    valued = [len(row) - row.count("") >= min(width, 2) and any(map(is_number, row)) for row in rows]
    data = dated if sum(dated) >= max(sum(valued) / 2, 1) else valued
    if not any(data):
        raise ScenarioError("has no rows of numbers; it needs a column of dates and a column of demand")

    def is_heading(top: int) -> bool:
        cells = [cell for cell in rows[top] if cell != ""]
        wordy = not any(map(is_number, cells)) or (data is dated and top <= data.index(True))
        return not data[top] and len(cells) >= min(max(width - 1, 1), 2) and wordy and not says_total(rows[top][0])

    def may_be_data(row: int) -> bool:
        """As one whose date has a mark may."""
        return valued[row] and bool(_LIKE_A_DATE.search(text(rows[row][0])))

    # A title may hold a date or a number too, but a header follows it.
    first = data.index(True)
    later = [top for top in range(first, min(first + 4, len(rows) - 1)) if is_heading(top) and data[top + 1]]
    above = [top for top in range(max(first - 4, 0), first) if is_heading(top)]
    top = min(reversed(above + later[:1]), key=lambda top: (rows[top].count(""), may_be_data(top)), default=None)
    if top is None:
        return first, [""] * width
    first = next(filter(may_be_data, range(top + 1, first)), first)
    return (first if top < first or rows[top] in rows[:first] else top + 1), [text(cell) for cell in rows[top]]


def _date_column(
    names: list[str], rows: list[list[Any]], wanted: str | None, taken: list[int]
) -> tuple[int | None, dates.Style]:
    def style(place: int, bare: bool) -> dates.Style:
        return dates.style_of(key(names[place]), [row[place] for row in rows[:SAMPLE]], bare)

    def holds_dates(place: int, own: dates.Style) -> bool:
        cells = [row[place] for row in rows[:SAMPLE] if row[place] != ""]
        return 2 * sum(bool(dates.readings(cell, own)) for cell in cells) >= max(len(cells), len(rows[:SAMPLE]) / 10)

    if wanted is not None:
        return (place := pick("--date-column", wanted, names)), style(place, True)
    for bare in (False, True):
        allowed = [place for place, name in enumerate(names) if not bare or is_date_heading(name)]
        found = [place for place in allowed if rows and place not in taken and holds_dates(place, style(place, bare))]
        named = [place for place in found if key(names[place]) == "date"]
        if len(found) > 1 and len(named) != 1:
            raise ScenarioError(
                f"has several date columns: {listing([names[place] for place in found])}. Choose with --date-column"
            )
        if found:
            return (named or found)[0], style((named or found)[0], bare)
    return None, dates.Style()


@lru_cache(maxsize=SAMPLE)
def _pattern(spelled: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"9+", "9", spelled))


def _spelling(cell: Any) -> str:
    """Equal for the dates that are written alike."""
    return _pattern(cell.translate(_NINES)) if isinstance(cell, str) else type(cell).__name__


def _words(cells: list[Any]) -> tuple[str, ...]:
    return tuple(cell for cell in cells if isinstance(cell, str) and cell and not is_amount(cell))


class _Body:
    """The rows under the header of a table with dates."""

    def __init__(self, table: Sheet, when: list[Any], style: dates.Style, columns: list[int]) -> None:
        self.rows = table.rows
        self.places = table.places
        self.when = when
        self.columns = columns
        self._known: dict[int, np.ndarray] = {}
        is_date = {cell: bool(dates.readings(cell, style)) for cell in set(when)}
        self.dated = np.array([is_date[cell] for cell in when])
        self.totals = set(self._dated_totals())
        self.dated[list(self.totals)] = False
        self.undated = [
            row
            for row in np.flatnonzero(~self.dated).tolist()
            if row not in self.totals and any(is_amount(self.rows[row][own]) for own in columns)
        ]

    def _dated_totals(self) -> list[int]:
        """The rows of a rare shape that are sums of the others, such as one that is headed by its month."""
        spelled = {cell: _spelling(cell) for cell in set(self.when)}
        shapes = defaultdict(list)
        for row in np.flatnonzero(self.dated).tolist():
            shapes[spelled[self.when[row]], self.rows[row].count("")].append(row)
        rare = [rows for rows in shapes.values() if FEWEST_SUMS <= len(rows) <= self.dated.sum() / (1 + FEWEST_SUMS)]
        return [row for rows in rare[:MOST_SHAPES] if self._are_totals(rows) for row in rows]

    def _are_totals(self, rows: list[int]) -> bool:
        """Not if they add up only where a column is 0, or equals the row beside it."""
        apart = np.median(np.diff(rows)) > FEWEST_SUMS - 1
        figures = [own for own in self.columns if any(is_amount(self.rows[row][own]) for row in rows[:SAMPLE])]
        is_data = self.dated.copy()
        is_data[rows] = False
        sums = (add_up(amounts := self._amounts(own), is_data) & (amounts != 0) for own in figures)
        return bool(apart) and any(marks[rows].mean() >= MOSTLY for marks in sums)

    def _amounts(self, column: int) -> np.ndarray:
        if column not in self._known:
            self._known[column] = amounts_in([cells[column] for cells in self.rows])
        return self._known[column]

    def adding_up(self, rows: list[int], is_data: np.ndarray) -> np.ndarray:
        """Marks those of these rows that hold a sum of the others that are data."""
        is_data = is_data.copy()
        is_data[rows] = False
        numeric = [own for own in self.columns if any(is_amount(self.rows[row][own]) for row in rows[:SAMPLE])]
        sums = [add_up(self._amounts(own), is_data)[rows] for own in numeric]
        return np.any(sums or [np.zeros(len(rows))], axis=0)

    def without_a_date(self) -> tuple[list[int], list[int]]:
        """Of the rows with amounts and an empty date: those that go on from the row above, and those that are totals.

        Rows of one shape are judged together, as a single line may equal the one before it by chance.
        """
        words = {row: _words(self.rows[row]) for row in self.undated if self.when[row] == ""}
        repeats = Counter(words.values())
        totals = []
        shapes = defaultdict(list)
        for row, own in words.items():
            is_lone = repeats[own] == 1
            if any(map(is_named_as_total, own)) or (is_lone and any(map(says_total, own))):
                totals.append(row)
            else:
                shapes[bool(own), bool(own) and is_lone, tuple(cell == "" for cell in self.rows[row])].append(row)
        is_data = self.dated.copy()
        is_data[[row for rows in shapes.values() for row in rows]] = True
        following = []
        for (has_words, _, _), rows in sorted(shapes.items(), key=lambda shape: -sum(shape[0][2]))[:MOST_SHAPES]:
            if self.adding_up(rows, is_data).mean() >= MOSTLY:
                totals += rows
                is_data[rows] = False
            elif has_words or len(rows) >= max(FEWEST_FOLLOWING, FOLLOWING * self.dated.sum()):
                following += rows
        return sorted(following), totals

    def refuse_bad_dates(self) -> None:
        labelled = [row for row in self.undated if self.when[row] != ""]
        last = np.flatnonzero(self.dated).max(initial=-1)
        for row, adds_up in zip(labelled, self.adding_up(labelled, self.dated) if labelled else (), strict=True):
            label = text(self.when[row])
            is_total = adds_up or year_of(label) or any(map(says_total, _words(self.rows[row])))
            if not is_total and (row < last or _LIKE_A_DATE.search(label)):
                raise ScenarioError(
                    f"{self.places[row]}: '{label[:40]}' is not a date; write it like 2021-03, or remove the row"
                )


def _dated_rows(body: _Body, account: Account) -> tuple[list[int], list[int], list[str]]:
    """The rows of data; those that are accounted for as lacking a date; and the heading that each row stands under."""
    following, totals = body.without_a_date()
    for row in following:
        if row and body.dated[row - 1]:  # a date that is written once is filled in
            body.when[row] = body.when[row - 1]
            body.dated[row] = True
    body.undated = [row for row in body.undated if not body.dated[row]]
    body.refuse_bad_dates()
    lost = sorted({row for row in body.undated if body.when[row] == ""} - set(totals))
    account.leave_out("without a date", [body.places[row] for row in lost])
    if len(lost) > max(TRIFLE * len(body.rows), 1):
        account.cautions.append(
            f"{len(lost):,} rows have an amount and no date, such as {body.places[lost[0]]}; add it"
        )
    headings = [""]
    for row, (is_dated, cell) in enumerate(zip(body.dated.tolist(), body.when, strict=True)):
        is_heading = not is_dated and row not in body.totals and cell != "" and not says_total(cell)
        headings.append(text(cell) if is_heading else headings[-1])
    return np.flatnonzero(body.dated).tolist(), lost, headings[1:]


def _undated_rows(rows: list[list[Any]], turned: bool) -> list[int]:
    """Those with numbers, but for the totals at the end."""
    if turned:
        return [row for row, cells in enumerate(rows) if any(map(season_of, cells))]
    kept = [row for row, cells in enumerate(rows) if any(map(is_amount, cells))]
    while kept and any(map(says_total, rows[kept[-1]])):
        kept.pop()
    return kept


def find_records(sheet: Sheet, date_column: str | None, fiscal_year: str | None, account: Account) -> Records:
    if not sheet.rows:
        raise ScenarioError("is empty; it needs a column of dates and a column of demand")
    sheet = upright(with_english_months(sheet), account.notes)
    first, names = _header(sheet)
    table = Sheet(sheet.rows[first:], sheet.places[first:])
    parts, when = from_parts(names, table.rows, fiscal_year, account.notes)
    column, style = _date_column(names, table.rows, date_column, parts if when else [])
    if column is not None:
        parts = [*parts, column]
        when = [row[column] for row in table.rows]
    others = [place for place in range(len(names)) if place not in parts or when is None]
    if when:
        kept, lost, groups = _dated_rows(_Body(table, when, style, others), account)
    else:
        kept, lost, groups = _undated_rows(table.rows, sheet.turned), [], []
    if not kept:
        raise ScenarioError("has no rows of numbers; it needs a column of dates and a column of demand")
    rest = sorted(set(range(len(sheet.rows))) - {first + row for row in (*kept, *lost)})
    rest = [row for row in rest if list(map(text, sheet.rows[row])) != names]
    account.leave_out_notes("as titles, totals or notes", {sheet.places[row]: sheet.rows[row] for row in rest})
    places = [table.places[row] for row in kept]
    if any(names) and sheet.delimiter == ",":
        refuse_overlong(names, [table.rows[row] for row in kept], places)
    rows = objects(chain.from_iterable(table.rows)).reshape(len(table.rows), -1)[kept][:, others]
    kept_names = [names[place] or f"column {place + 1}" for place in others]
    # In a pivot table's compact form, an item's name stands above its dates. The first may pass for a title.
    if groups and len({groups[row] for row in kept}) > 1:
        above = text(sheet.rows[first - 1][column]) if first and column is not None else ""
        rows = np.column_stack([objects(groups[row] or above for row in kept), rows])
        return Records(
            ["group", *kept_names], rows, places, when and [when[row] for row in kept], style, sheet.delimiter
        )
    described = (sheet.rows[row] for row in rest if sheet.turned and sheet.rows[row][0] != "")
    return Records(
        names=kept_names,
        rows=rows,
        places=places,
        when=when and [when[row] for row in kept],
        style=style,
        delimiter=sheet.delimiter,
        turned=sheet.turned,
        heading=(sheet.turned and names[0]) or "item",
        headings={text(cells[0]): [cells[place] for place in others] for cells in described},
    )


def refuse_overlong(names: list[str], rows: Cells, places: Cells) -> None:
    """An unquoted 1,234 becomes two cells, the first of which looks like a good number."""
    width = max(place for place, name in enumerate(names) if name) + 1
    for row, place in zip(rows, places, strict=True):
        if width < len(row) and is_number(row[width]):
            raise ScenarioError(
                f"{place}: has more cells than the header; put quotes around numbers with commas, or name the column"
            )
