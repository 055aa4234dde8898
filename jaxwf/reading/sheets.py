"""A CSV, TSV or xlsx file, or a pandas object, as a rectangle of cells. Nothing is interpreted yet."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxwf.model.errors import ScenarioError, suggest
from jaxwf.reading.text import code_page, decode, read_bytes

MOST_CELLS = 2_000_000
MOST_UNPACKED = 100_000_000
SAMPLE = 400  # rows that are looked at to tell what a column holds


class Formula(str):
    """One that no spreadsheet has calculated yet."""


class Sheet(NamedTuple):
    rows: list[list[Any]]  # of equal length; "" for an empty cell; no blank rows
    places: list[str]  # where the user finds each row, such as "row 7"
    delimiter: str = ""
    notes: tuple[str, ...] = ()  # what was assumed in reading it


def text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def key(cell: Any) -> str:
    """A name, for comparing."""
    return re.sub(r"[\s_]+", " ", text(cell)).strip().casefold()


def listing(names: list[str], most: int = 12) -> str:
    return ", ".join(name[:60] for name in names[:most]) + (
        f" and {len(names) - most:,} more" if len(names) > most else ""
    )


def pick(flag: str, wanted: Any, names: list[str]) -> int:
    matches = [place for place, name in enumerate(names) if key(name) == key(wanted)]
    if not matches:
        raise ScenarioError(f"{flag}: there is no '{wanted}'; {suggest(str(wanted), names[:40])}")
    if len(matches) > 1:
        raise ScenarioError(f"{flag}: '{wanted}' is there {len(matches)} times; rename all but one")
    return matches[0]


def _too_large() -> ScenarioError:
    return ScenarioError(f"has more than {MOST_CELLS:,} cells, the limit; keep only the rows and columns that you need")


def _sheet(rows: Any, delimiter: str = "") -> Sheet:
    kept, places, width, seen = [], [], 0, 0
    for number, row in rows:
        seen += len(row) or 1
        cells = [" ".join(cell.split()) if type(cell) is str else "" if pd.isna(cell) is True else cell for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            kept.append(cells)
            places.append(f"row {number}")
            width = max(width, len(cells))
        if max(seen / 4, len(kept) * width) > MOST_CELLS:
            raise _too_large()
    return Sheet([cells + [""] * (width - len(cells)) for cells in kept], places, delimiter)


def _from_text(content: str) -> Sheet:
    if "\0" in content:
        raise ScenarioError("is not a text file or an xlsx workbook; save it as CSV or xlsx")
    # A comma may also be a decimal mark, so any other delimiter that most lines have comes first.
    lines = [re.sub(r'"[^"]*"', "", line) for line in content.split("\n", 2000)[:2000] if line.strip()]
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    delimiter = next((mark for mark in "\t;|" if counts[mark] and counts[mark] >= 0.7 * max(counts.values())), ",")
    if stated := re.match(r'"?sep=(.)"?\n', content):
        delimiter = stated[1]
    try:
        reader = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, row) for row in reader]
    except (csv.Error, ValueError) as error:
        raise ScenarioError(f"is not readable as CSV ({error}); look for an unclosed quote") from None
    for number, row in rows:
        if any(cell.count("\n") > 2 and cell.count(delimiter) > 2 for cell in row):
            raise ScenarioError(
                f"a quote that is never closed swallows the lines up to row {number}; close or remove it"
            )
    return _sheet(rows, delimiter)


def _with_formulas(page: Any, typed: Any) -> list[tuple]:
    """A program that writes a formula leaves its value empty, or 0, until a spreadsheet saves it."""
    typed.reset_dimensions()
    pairs = [list(zip(*rows, strict=False)) for rows in zip(page.values, typed.iter_rows(), strict=False)]
    stale = not any(value for row in pairs for value, cell in row if cell.data_type == "f")
    return [
        tuple(Formula(cell.value) if stale and cell.data_type == "f" else value for value, cell in row) for row in pairs
    ]


def _from_workbook(raw: bytes, name: str | None) -> dict[str, Sheet]:
    from openpyxl import load_workbook

    try:
        parts = zipfile.ZipFile(io.BytesIO(raw))
        if sum(part.file_size for part in parts.infolist()) > MOST_UNPACKED:
            raise ScenarioError(f"unpacks to more than {MOST_UNPACKED // 10**6} MB, the limit; save one sheet as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            pages = load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets
            if name is not None:
                pages = [pages[pick("--sheet", name, [page.title for page in pages])]]
            pages = [page for page in pages if page.sheet_state == "visible"] or pages
            for page in pages:
                page.reset_dimensions()  # some programs state them wrongly
            sheets = {page.title: _sheet(enumerate(page.values, 1)) for page in pages}
            if any(
                re.search(rb"<(\w+:)?f[ >]", parts.read(part)) for part in parts.namelist() if "worksheets/" in part
            ):
                typed = load_workbook(io.BytesIO(raw), read_only=True)
                sheets = {page.title: _sheet(enumerate(_with_formulas(page, typed[page.title]), 1)) for page in pages}
            return sheets
    except ScenarioError:
        raise
    except Exception as error:  # a damaged workbook fails in the zip, XML or openpyxl layer, in many ways
        raise ScenarioError(
            f"is not a readable xlsx workbook ({type(error).__name__}); save it again, or as CSV"
        ) from None


def _from_pandas(data: pd.Series | pd.DataFrame) -> Sheet:
    frame = data.to_frame("demand" if data.name is None else data.name) if isinstance(data, pd.Series) else data
    if frame.size > MOST_CELLS:
        raise _too_large()
    if frame.index.name or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)

    def cell(value: Any) -> Any:
        if isinstance(value, pd.Period):
            return str(value) if value.freqstr.startswith(("M", "Q-DEC")) else value.start_time
        return value

    return _sheet(
        (number, list(map(cell, row))) for number, row in enumerate([frame.columns, *frame.astype(object).values])
    )


def read_sheet(source: Any, sheet: str | None = None, encoding: str | None = None, names: Iterable[str] = ()) -> Sheet:
    """`names` are some that the file should hold, which help to tell its code page."""
    if isinstance(source, pd.Series | pd.DataFrame):
        return _from_pandas(source)
    raw = read_bytes(Path(source))
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ScenarioError("is an old .xls or a password-protected workbook; save it as plain xlsx or CSV")
    if not raw.startswith(b"PK\x03\x04"):
        page = encoding or code_page(raw, names)
        notes = [f"Read the text as {page}; --encoding changes that."] if page and not encoding else []
        return _from_text(decode(raw, page))._replace(notes=tuple(notes))
    pages = _from_workbook(raw, sheet)
    tables = {name: page for name, page in pages.items() if sum(len(row) - row.count("") > 1 for row in page.rows) > 1}
    tables = tables or {name: page for name, page in pages.items() if page.rows}
    if len(tables) > 1:
        raise ScenarioError(f"has several sheets with tables: {listing(list(tables))}. Choose one with --sheet")
    return next(iter(tables.values()), Sheet([], []))
