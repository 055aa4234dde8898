"""Turns a sheet so that time runs down it, and puts together the dates that are spread over columns."""

import re
from functools import lru_cache
from itertools import pairwise
from typing import Any

from jaxwf.model.errors import ScenarioError
from jaxwf.reading import dates
from jaxwf.reading.cells import CACHED_CELLS, SAMPLE, Sheet, key, text
from jaxwf.reading.months import ENGLISH, MONTHS, in_english, months_among, wording
from jaxwf.reading.numbers import is_number

_PARTS = {
    "year": r"(fiscal |financial )?(year|yr)|fy|yyyy|jahr|ann[ée]e|a[ñn]o|anno|jaar|år|rok",
    "M": r"month|mon|mo|mm|monat|mois|mes|mese|maand|month (name|no\.?|number)",
    "W": r"week|wk|kw|woche|semaine|week (no\.?|number)",
    "Q": r"quarter|qtr|q|quartal|trimestre",
    "P": r"(fiscal )?(period|per)",
    "day": r"day|dd|tag|jour",
}
_YEAR = re.compile(r"(?:fy ?)?((?:18|19|20|21)\d\d|(?<=[y ])\d\d|\d\d(?=[-–/]))(?: ?[-–/] ?(\d\d|\d{4}))?年?")
TITLE_ROWS = 30  # at most, above a table
FEWEST_DATES = 4  # that make a line one of dates: a year's quarters
MONTHS_SHARE = 1 / 3  # of its words: fewer may be items that happen to be months in some language
MOST_WORDS = 30  # in a line of months: two forms of each, and some headings and totals


@lru_cache(maxsize=CACHED_CELLS, typed=True)
def year_of(cell: Any) -> tuple[int, bool] | None:
    """The year, and whether it is written as the first of two, like 2020-21."""
    if not (found := _YEAR.fullmatch(key(cell))):
        return None
    year = int(found[1]) + 2000 * (len(found[1]) == 2)
    return (year, bool(found[2])) if not found[2] or (int(found[2]) - year) % 100 == 1 else None


@lru_cache(maxsize=CACHED_CELLS, typed=True)
def season_of(cell: Any) -> str | None:
    """A month, quarter or period without its year, spelled so that a year can be put in front."""
    if month := ENGLISH.get(key(cell).rstrip(".")):
        return f"M{month}"
    found = re.fullmatch(r"(q|p|)(?:tr|uarter|eriod)? ?(\d\d?)([月월]?)", key(cell))
    return f"{found[1].upper() or 'M'}{int(found[2])}" if found and bool(found[1]) != bool(found[3]) else None


def with_english_months(sheet: Sheet) -> Sheet:
    """Other languages are looked up only where no line of the sheet is dates already."""
    rows = sheet.rows[:SAMPLE]
    lines = [*list(zip(*rows, strict=True))[:TITLE_ROWS], *rows[:TITLE_ROWS]]
    read = [{cell for cell in line if dates.readings(cell) or season_of(cell)} for line in lines]
    if any(len(own) >= FEWEST_DATES and not any(map(_is_month, own)) for own in read):
        return sheet
    for line, dated in zip(lines, read, strict=True):
        words = set(map(wording, line)) - {""}
        english = {ENGLISH[word] for word in words if word in ENGLISH}
        if any(map(wording, set(line) - dated)) and 1 < len(words) <= MOST_WORDS and len(english) < len(MONTHS):
            months = months_among(words)
            if len(set(months.values())) > max(len(english), MONTHS_SHARE * len(words), 1):
                return sheet._replace(rows=[[in_english(cell, months) for cell in row] for row in sheet.rows])
    return sheet


def _is_month(cell: Any) -> bool:
    return wording(cell) in ENGLISH


def _transposed(sheet: Sheet, top: int) -> Sheet:
    columns = [list(column) for column in zip(*sheet.rows[top:], strict=True)]
    return sheet._replace(rows=columns, places=[f"column {place + 1}" for place in range(len(columns))], turned=True)


def _first_season(header: list[Any]) -> int:
    return next(place for place, cell in enumerate(header) if season_of(cell))


def _unpivoted(sheet: Sheet, top: int) -> Sheet:
    """A row per year and a column per month, as a row per month."""
    header, body = sheet.rows[top], sheet.rows[top + 1 :]
    seasons = [place for place, cell in enumerate(header) if season_of(cell)]
    years = max(range(seasons[0]), key=lambda place: sum(bool(year_of(row[place])) for row in body))
    labels = [place for place in range(seasons[0]) if place != years]
    rows, places = [["year", "month", *(header[place] for place in labels), "demand"]], [sheet.places[top]]
    for row, where in zip(body, sheet.places[top + 1 :], strict=True):
        if not year_of(row[years]):
            rows.append([row[years] or "-", "", *("" for _ in labels), ""])
            places.append(where)
            continue
        rows += [[row[years], header[place], *(row[label] for label in labels), row[place]] for place in seasons]
        places += [f"{where}, {text(header[place])}" for place in seasons]
    return sheet._replace(rows=rows, places=places, turned=False)


def _has_years_above(above: list[Any], header: list[Any]) -> bool:
    first = _first_season(header)
    return bool(year_of(above[first])) and not any(map(year_of, above[:first]))


def _under_years(sheet: Sheet, top: int) -> Sheet:
    """For a header of months, with each year written above the first of its own."""
    rows = [["year", *sheet.rows[top - 1][1:]], ["month", *sheet.rows[top][1:]], *sheet.rows[top + 1 :]]
    return _transposed(sheet._replace(rows=rows), 0)


def upright(sheet: Sheet, notes: list[str]) -> Sheet:
    """The sheet with time running down."""
    for top, row in enumerate(sheet.rows[:TITLE_ROWS]):
        below = sheet.rows[top + 1 :][:SAMPLE]
        if sum(bool(season_of(cell)) for cell in row[1:]) >= FEWEST_DATES and not season_of(row[0]) and below:
            if top and _has_years_above(sheet.rows[top - 1], row):
                notes.append(f"Read {sheet.places[top - 1]} as the years of {sheet.places[top]}.")
                return _under_years(sheet, top)
            if not any(year_of(cell) for other in below for cell in other[: _first_season(row)]):
                notes.append(f"Read {sheet.places[top]} as the periods of one year, and each row below as a series.")
                return _transposed(sheet, top)
            notes.append(f"Read {sheet.places[top]} as the months or quarters of each year.")
            return _unpivoted(sheet, top)
        seasons = [season_of(other[0]) for other in below if season_of(other[0])]
        heads_seasons = (
            not is_number(row[0]) and not season_of(row[0]) and FEWEST_DATES <= len(seasons) == len(set(seasons))
        )
        if heads_seasons and any(map(year_of, row[1:])):
            notes.append(f"Read {sheet.places[top]} as years.")
            return _unpivoted(_transposed(sheet, top), 0)
        dated = sum(bool(dates.readings(cell)) for cell in row)
        if dated >= FEWEST_DATES and dated > (len(row) - row.count("")) / 2:
            notes.append(f"Read {sheet.places[top]} as the dates, and each row below as a series.")
            return _transposed(sheet, top)
    return sheet


def _first_month(pairs: list[tuple[int, int]]) -> int:
    """Of a year, from (year, month) in the order of the rows: 1, unless December and January stand side by side."""
    pairs = list(dict.fromkeys(pairs))
    steps = {(a[1], b[1]) for a, b in pairwise(pairs) if a[0] == b[0]}
    if not steps & {(12, 1), (1, 12)}:
        return 1
    pairs = pairs if (12, 1) in steps else pairs[::-1]
    place = {pair: row for row, pair in enumerate(pairs)}
    return min(month for year, month in pairs if place[year, month] < place.get((year, 1), -1))


def _calendar_years(years: list[Any], seasons: list[str], fiscal_year: str | None, notes: list[str]) -> list[str]:
    """A fiscal year's later months belong to the next calendar year."""
    known = [year_of(year) for year in years]
    months = [int(season[1:]) if re.fullmatch(r"M\d\d?", season) else 0 for season in seasons]
    pairs = [(year[0], month) for year, month in zip(known, months, strict=True) if year and month]
    first, spans = _first_month(pairs), any(year and year[1] for year in known)
    if pairs and spans and first == 1:
        raise ScenarioError("has fiscal years, but does not show when they begin; put the months in their order")
    if first > 1 and not spans and not fiscal_year:
        year = pairs[0][0]
        raise ScenarioError(
            f"its years begin in month {first}, so fiscal year {year} may be {year}-{year + 1} or {year - 1}-{year}. "
            "Give --fiscal-year start if it is named for the year that it starts in, or else --fiscal-year end"
        )
    if first > 1:
        notes.append(f"Took the years as fiscal ones, from month {first}.")
    early = first > 1 and not spans and fiscal_year == "end"
    return [
        str(own[0] + (0 < month < first) - early) if own else text(year)
        for year, own, month in zip(years, known, months, strict=True)
    ]


def from_parts(
    names: list[str], rows: list[list[Any]], fiscal_year: str | None, notes: list[str]
) -> tuple[list[int], list[Any] | None]:
    """The columns that hold parts of a date, and the dates that they spell."""
    found = {
        part: place for place, name in enumerate(names) for part in _PARTS if re.fullmatch(_PARTS[part], key(name))
    }
    named = [
        place
        for place in range(len(names))
        if 2 * sum(_is_month(row[place]) for row in rows[:SAMPLE]) > len(rows[:SAMPLE])
    ]
    found = {"M": named[0]} | found if named and "year" in found else found
    kinds = [kind for kind in "MWQP" if kind in found]
    if "year" not in found or not kinds:
        return [found["year"]] if "year" in found else [], None
    kind, years = "W" if "W" in found and "day" not in found else kinds[0], [""]
    for row in rows:
        years.append(row[found["year"]] or years[-1])  # written once above merged cells
    parts, when = [row[found[kind]] for row in rows], []
    seasons = [season_of(part) or f"{kind}{key(part).removeprefix(kind.lower())}" for part in parts]
    for row, year, season in zip(rows, _calendar_years(years[1:], seasons, fiscal_year, notes), seasons, strict=True):
        day = text(row[found["day"]]) if kind == "M" and "day" in found else ""
        label = f"{year}-{season[1:]}-{day}" if day.isdigit() else f"{year} {season}"
        when.append(label if dates.readings(label) else f"{text(row[found['year']])} {text(row[found[kind]])}".strip())
    return list(found.values()), when if any(map(dates.readings, when[:SAMPLE])) else None
