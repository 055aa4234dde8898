"""Finds the table in a sheet: its header, its dates and its rows, whichever way round it is laid out."""

import re
from dataclasses import dataclass
from typing import Any

from jaxwf.model.errors import ScenarioError
from jaxwf.reading import dates
from jaxwf.reading.numbers import is_number
from jaxwf.reading.sheets import Sheet, is_total, key, listing, pick, text

_PARTS = {
    "year": r"year|yr|yyyy|jahr|ann[ée]e|a[ñn]o|anno|jaar",
    "M": r"month|mon|mo|mm|monat|mois|mes|mese|maand|month (name|no\.?|number)",
    "W": r"week|wk|kw|woche|semaine|week (no\.?|number)",
    "Q": r"quarter|qtr|q|quartal|trimestre",
    "day": r"day|dd|tag|jour",
}
_DATE_NAME = re.compile(r"\b(date|datum|fecha|period|time|day|week|month|yearmonth|yyyymm|quarter)\b")
_YEAR = re.compile(r"(18|19|20|21)\d\d")
SAMPLE = 400  # rows that are looked at to tell what a column holds


@dataclass(frozen=True)
class Records:
    names: list[str]  # of the columns that are not the date
    rows: list[list[Any]]
    places: list[str]
    when: list[Any] | None  # each row's date cell; None if the table has no dates
    bare: bool = False  # whether plain numbers count as dates


def _season(cell: Any) -> str | None:
    """A month or quarter without its year, spelled so that a year can be put in front."""
    month, quarter = dates.month_of(cell), re.fullmatch(r"q(?:tr|uarter)? ?([1-4])", key(cell))
    return f"M{month}" if month else f"Q{quarter[1]}" if quarter else None


def _is_year(cell: Any) -> bool:
    return bool(_YEAR.fullmatch(text(cell)))


def _transposed(sheet: Sheet, top: int) -> Sheet:
    columns = [list(column) for column in zip(*sheet.rows[top:], strict=True)]
    return Sheet(columns, [f"column {place + 1}" for place in range(len(columns))], sheet.delimiter)


def _unpivoted(sheet: Sheet, top: int) -> Sheet:
    """A row per year and a column per month, as a row per month."""
    seasons = {place: season for place, cell in enumerate(sheet.rows[top]) if (season := _season(cell))}
    labels = range(min(seasons))
    rows, places = [["date", *(sheet.rows[top][place] for place in labels), "demand"]], [sheet.places[top]]
    years = max(labels, key=lambda place: sum(_is_year(row[place]) for row in sheet.rows[top + 1 :]))
    for row, where in zip(sheet.rows[top + 1 :], sheet.places[top + 1 :], strict=True):
        if not _is_year(row[years]):
            rows.append([row[years], *("" for _ in labels), ""])
            places.append(where)
            continue
        for place, season in seasons.items():
            rows.append(
                [
                    f"{text(row[years])} {season}",
                    *("" if label == years else row[label] for label in labels),
                    row[place],
                ]
            )
            places.append(f"{where}, {text(sheet.rows[top][place])}")
    return Sheet(rows, places, sheet.delimiter)


def _upright(sheet: Sheet, notes: list[str]) -> Sheet:
    """The sheet with time running down."""
    for top, row in enumerate(sheet.rows[:30]):
        below = sheet.rows[top + 1 :][:SAMPLE]
        if sum(bool(_season(cell)) for cell in row[1:]) >= 4 and not _season(row[0]) and below:
            notes.append(f"Read {sheet.places[top]} as the months or quarters of each year.")
            return _unpivoted(sheet, top)
        seasons = [_season(other[0]) for other in below if _season(other[0])]
        if (
            any(map(_is_year, row[1:]))
            and not is_number(row[0])
            and not _season(row[0])
            and 4 <= len(seasons) == len(set(seasons))
        ):
            notes.append(f"Read {sheet.places[top]} as years.")
            return _unpivoted(_transposed(sheet, top), 0)
        dated = sum(bool(dates.readings(cell)) for cell in row)
        if dated >= 4 and dated > (len(row) - row.count("")) / 2:
            notes.append(f"Read {sheet.places[top]} as the dates, and each row below as a series.")
            return _transposed(sheet, top)
    return sheet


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
        return not data[top] and len(cells) >= min(max(width - 1, 1), 2) and wordy and not is_total(rows[top][0])

    # A title may hold a date or a number too, but a header follows it.
    first = data.index(True)
    later = [top for top in range(first, min(first + 4, len(rows) - 1)) if is_heading(top) and data[top + 1]]
    above = [top for top in range(max(first - 4, 0), first) if is_heading(top)]
    top = min(reversed(above + later[:1]), key=lambda top: rows[top].count(""), default=None)
    if top is None:
        return first, [""] * width
    return (first if top < first or rows[top] in rows[:first] else top + 1), [text(cell) for cell in rows[top]]


def _from_parts(names: list[str], rows: list[list[Any]]) -> tuple[list[int], list[Any] | None]:
    """The columns that hold parts of a date, and the dates that they spell."""
    found = {
        part: place for place, name in enumerate(names) for part in _PARTS if re.fullmatch(_PARTS[part], key(name))
    }
    kinds = [kind for kind in "MWQ" if kind in found]
    if "year" not in found or not kinds:
        return [found["year"]] if "year" in found else [], None
    kind, year, when = "W" if "W" in found and "day" not in found else kinds[0], "", []
    for row in rows:
        year = row[found["year"]] or year  # written once above merged cells
        part = row[found[kind]]
        season = _season(part) or f"{kind}{key(part).removeprefix(kind.lower())}"
        day = text(row[found["day"]]) if kind == "M" and "day" in found else ""
        label = f"{text(year)}-{season[1:]}-{day}" if day.isdigit() else f"{text(year)} {season}"
        when.append(label if dates.readings(label) else f"{text(row[found['year']])} {text(part)}".strip())
    return list(found.values()), when if any(map(dates.readings, when[:SAMPLE])) else None


def _date_column(names: list[str], rows: list[list[Any]], wanted: str | None) -> tuple[int | None, bool]:
    if wanted is not None:
        return pick("--date-column", wanted, names), True
    sample = rows[:SAMPLE]
    for bare in (False, True):
        allowed = [place for place, name in enumerate(names) if not bare or _DATE_NAME.search(key(name))]
        found = [
            place
            for place in allowed
            if sum(bool(dates.readings(row[place], bare)) for row in sample) >= len(sample) / 2
        ]
        named = [place for place in found if key(names[place]) == "date"]
        if len(found) > 1 and len(named) != 1:
            raise ScenarioError(
                f"has several date columns: {listing([names[place] for place in found])}. Choose with --date-column"
            )
        if found:
            return (named or found)[0], bare
    return None, False


def find_records(sheet: Sheet, date_column: str | None, notes: list[str]) -> Records:
    if not sheet.rows:
        raise ScenarioError("is empty; it needs a column of dates and a column of demand")
    sheet = _upright(sheet, notes)
    first, names = _header(sheet)
    rows, places = sheet.rows[first:], sheet.places[first:]
    parts, when = _from_parts(names, rows)
    column, bare = _date_column(names, rows, date_column)
    if column is not None:
        parts, when = [*parts, column], [row[column] for row in rows]
    skipped = [
        f"{place} ('{next(text(c) for c in row if c != '')[:30]}')"
        for place, row in zip(sheet.places[:first], sheet.rows, strict=False)
        if list(map(text, row)) != names
    ]
    others = [place for place in range(len(names)) if place not in parts or when is None]
    dated = [bool(dates.readings(cell, bare)) for cell in when] if when else [any(map(is_number, row)) for row in rows]
    last, kept = max((row for row, has in enumerate(dated) if has), default=-1), []
    for row, cells in enumerate(rows):
        total = any(
            is_total(cell) and len(cell.split()) <= 3 and (not dated[row] or len(cell.split()) == 1) for cell in cells
        )
        if dated[row] and not total:
            kept.append(row)
            continue
        label = text(when[row]) if when else ""
        if (
            when
            and not total
            and any(is_number(cells[place]) for place in others)
            and not _is_year(label)
            and label
            and (row < last or re.search(r"^\d|\d$", label))
        ):
            raise ScenarioError(
                f"{places[row]}: '{label[:40]}' is not a date; write it like 2021-03, or remove the row"
            )
        skipped.append(f"{places[row]} ('{next(text(cell) for cell in cells if cell != '')[:30]}')")
    if skipped:
        notes.append(f"Skipped as titles, totals or notes: {listing(skipped, 6)}.")
    if any(names) and sheet.delimiter == ",":
        refuse_overlong(names, [rows[row] for row in kept], [places[row] for row in kept])
    return Records(
        [names[place] or f"column {place + 1}" for place in others],
        [[rows[row][place] for place in others] for row in kept],
        [places[row] for row in kept],
        [when[row] for row in kept] if when else None,
        bare,
    )


def refuse_overlong(names: list[str], rows: list[list[Any]], places: list[str]) -> None:
    """An unquoted 1,234 becomes two cells, the first of which looks like a good number."""
    width = max(place for place, name in enumerate(names) if name) + 1
    for row, place in zip(rows, places, strict=True):
        if width < len(row) and is_number(row[width]):
            raise ScenarioError(
                f"{place}: has more cells than the header; put quotes around numbers with commas, or name the column"
            )
