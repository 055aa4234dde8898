"""Finds the table in a sheet: its header, its dates and its rows, whichever way round it is laid out."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.reading import dates
from jaxwf.reading.layouts import from_parts, upright, with_english_months, year_of
from jaxwf.reading.numbers import is_amount, is_number, reading
from jaxwf.reading.sheets import SAMPLE, Sheet, key, listing, pick, text
from jaxwf.reading.totals import adds_up, says_total

_DATE_NAME = re.compile(r"\b(date|datum|fecha|period|time|day|(year)?(week|month)|yyyy(mm|ww)|kw|wk|quarter)\b")
MOST_UNDATED = 2000  # rows that are tested for being totals


@dataclass(frozen=True)
class Records:
    names: list[str]  # of the columns that are not the date
    rows: list[list[Any]]
    places: list[str]
    when: list[Any] | None  # each row's date cell; None if the table has no dates
    style: dates.Style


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

    # A title may hold a date or a number too, but a header follows it.
    first = data.index(True)
    later = [top for top in range(first, min(first + 4, len(rows) - 1)) if is_heading(top) and data[top + 1]]
    above = [top for top in range(max(first - 4, 0), first) if is_heading(top)]
    top = min(reversed(above + later[:1]), key=lambda top: rows[top].count(""), default=None)
    if top is None:
        return first, [""] * width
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
        allowed = [place for place, name in enumerate(names) if not bare or _DATE_NAME.search(key(name))]
        found = [place for place in allowed if rows and place not in taken and holds_dates(place, style(place, bare))]
        named = [place for place in found if key(names[place]) == "date"]
        if len(found) > 1 and len(named) != 1:
            raise ScenarioError(
                f"has several date columns: {listing([names[place] for place in found])}. Choose with --date-column"
            )
        if found:
            return (named or found)[0], style((named or found)[0], bare)
    return None, dates.Style()


def _quoted(place: str, row: list[Any]) -> str:
    return f"{place} ('{next(text(cell) for cell in row if cell != '')[:30]}')"


def _totals(rows: list[list[Any]], columns: list[int], is_data: np.ndarray) -> np.ndarray:
    """Which of the rows that are not known to be data hold sums of those that are."""
    found, others = np.zeros(len(rows), bool), np.flatnonzero(~is_data)[:MOST_UNDATED]
    for place in columns:
        for mark in ".," if any(is_number(rows[row][place]) for row in others) else "":
            values = np.array([reading(row[place], mark) for row in rows], float)
            found[others] |= np.array([adds_up(values, row, is_data) for row in others])
    return found


def _dated_rows(table: Sheet, when: list[Any], style: dates.Style, columns: list[int]) -> tuple[list[int], list[str]]:
    """The rows of data, and the heading that each row stands under. A date that is written once is filled in."""
    rows, dated = table.rows, np.array([bool(dates.readings(cell, style)) for cell in when])
    totals, last = _totals(rows, columns, dated), max(np.flatnonzero(dated), default=-1)
    kept, headings = list[int](), [""]
    wordings = [tuple(c for c in cells if isinstance(c, str) and c and not is_amount(c)) for cells in rows]
    repeats = Counter(wordings)
    for row, (cells, words) in enumerate(zip(rows, wordings, strict=True)):
        label, amounts = text(when[row]), any(is_amount(cells[place]) for place in columns)
        # An item that comes again and again is judged later, by all its rows.
        adding = totals[row] and (label or repeats[words] == 1)
        summing = adding or any(map(says_total, words)) or year_of(label)
        if not dated[row] and not label and amounts and words and not summing and kept and kept[-1] == row - 1:
            when[row], dated[row] = when[row - 1], True
        if dated[row]:
            kept.append(row)
        elif label and amounts and not summing and (row < last or re.search(r"^\d|\d$", label)):
            raise ScenarioError(
                f"{table.places[row]}: '{label[:40]}' is not a date; write it like 2021-03, or remove the row"
            )
        headings.append(label if not dated[row] and label and not says_total(label) else headings[-1])
    return kept, headings[1:]


def _undated_rows(rows: list[list[Any]]) -> list[int]:
    """Those with numbers, but for the totals at the end."""
    kept = [row for row, cells in enumerate(rows) if any(map(is_amount, cells))]
    while kept and any(map(says_total, rows[kept[-1]])):
        kept.pop()
    return kept


def find_records(sheet: Sheet, date_column: str | None, fiscal_year: str | None, notes: list[str]) -> Records:
    if not sheet.rows:
        raise ScenarioError("is empty; it needs a column of dates and a column of demand")
    sheet = upright(with_english_months(sheet), notes)
    first, names = _header(sheet)
    rows, places = sheet.rows[first:], sheet.places[first:]
    parts, when = from_parts(names, rows, fiscal_year, notes)
    column, style = _date_column(names, rows, date_column, parts if when else [])
    if column is not None:
        parts, when = [*parts, column], [row[column] for row in rows]
    others = [place for place in range(len(names)) if place not in parts or when is None]
    kept, headings = _dated_rows(Sheet(rows, places), when, style, others) if when else (_undated_rows(rows), [])
    left_out = sorted(set(range(len(sheet.rows))) - {first + row for row in kept})
    if skipped := [
        _quoted(sheet.places[r], sheet.rows[r]) for r in left_out if list(map(text, sheet.rows[r])) != names
    ]:
        notes.append(f"Skipped as titles, totals or notes: {listing(skipped, 6)}.")
    if any(names) and sheet.delimiter == ",":
        refuse_overlong(names, [rows[row] for row in kept], [places[row] for row in kept])
    # In a pivot table's compact form, an item's name stands above its dates. The first may pass for a title.
    above = text(sheet.rows[first - 1][column]) if first and column is not None else ""
    grouped = len({headings[row] for row in kept} if headings else ()) > 1
    return Records(
        ["group"] * grouped + [names[place] or f"column {place + 1}" for place in others],
        [([headings[row] or above] if grouped else []) + [rows[row][place] for place in others] for row in kept],
        [places[row] for row in kept],
        [when[row] for row in kept] if when else None,
        style,
    )


def refuse_overlong(names: list[str], rows: list[list[Any]], places: list[str]) -> None:
    """An unquoted 1,234 becomes two cells, the first of which looks like a good number."""
    width = max(place for place, name in enumerate(names) if name) + 1
    for row, place in zip(rows, places, strict=True):
        if width < len(row) and is_number(row[width]):
            raise ScenarioError(
                f"{place}: has more cells than the header; put quotes around numbers with commas, or name the column"
            )
