"""The sheets of a workbook: xlsx, xls, xlsb or ods."""

import io
import pickle
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import fromstring

from jaxwf.model.errors import ScenarioError
from jaxwf.reading.cells import MOST_CELLS, Formula, Sheet, pick, sheet_of, too_many_cells

ZIP = b"PK\x03\x04"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
MOST_UNPACKED = 100_000_000
LARGE_XLSX = 2_000_000  # bytes unpacked, which openpyxl reads in about half a second
PATIENCE = 60  # seconds: calamine reads the largest workbook that is allowed in a tenth of that
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
BOOK = "xl/workbook.xml"
_NAMES = re.compile(rb"<(\w+:)?definedNames>.*</(\w+:)?definedNames>", re.DOTALL)
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row [^<>]*hidden="(?:1|true)"[^<>]*>')
_ERROR = b't="e"'


def _wanted(visible: dict[str, bool], name: str | None) -> list[str]:
    titles = list(visible)
    if name is not None:
        return [titles[pick("--sheet", name, titles)]]
    return [title for title in titles if visible[title]] or titles


def _sheets(pages: Iterable[tuple[str, Iterable]]) -> dict[str, Sheet]:
    """The limit on cells is for all of them together."""
    sheets = {}
    room = MOST_CELLS

    def counted(rows: Iterable) -> Iterable:
        nonlocal room
        for row in rows:
            room -= len(row)
            if room < -MOST_CELLS:  # a row may be padded with empty cells
                raise too_many_cells()
            yield row

    for title, rows in pages:
        sheets[title] = sheet_of(enumerate(counted(rows), 1))
    return sheets


def _with_formulas(page: Any, typed: Any) -> list[tuple]:
    """A program that writes a formula leaves its value empty, or 0, until a spreadsheet saves it."""
    typed.reset_dimensions()
    pairs = [list(zip(*rows, strict=False)) for rows in zip(page.values, typed.iter_rows(), strict=False)]
    stale = not any(value for row in pairs for value, cell in row if cell.data_type == "f")
    return [
        tuple(Formula(cell.value) if stale and cell.data_type == "f" else value for value, cell in row) for row in pairs
    ]


def _by_openpyxl(raw: bytes, name: str | None, has_formulas: bool) -> dict[str, Sheet]:
    from openpyxl import load_workbook

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        titles = _wanted({page.title: page.sheet_state == "visible" for page in book.worksheets}, name)
        for title in titles:
            book[title].reset_dimensions()  # some programs state them wrongly
        sheets = _sheets((title, book[title].values) for title in titles)
        if not has_formulas:
            return sheets
        typed = load_workbook(io.BytesIO(raw), read_only=True)
        return _sheets((title, _with_formulas(book[title], typed[title])) for title in titles)


def _by_calamine(raw: bytes, name: str | None) -> dict[str, Sheet]:
    """In a process of its own: it lays each sheet out in full, and aborts if a hostile one leaves it no memory."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("calamine_process.py")), str(2 * MOST_CELLS)]
    done = subprocess.run(command, input=raw, capture_output=True, check=False, timeout=PATIENCE)
    if done.returncode:
        raise ScenarioError(
            "is not a readable workbook: it is damaged, has a password, or has cells far outside its table. "
            "Save the table alone, as xlsx or CSV"
        )
    pages = pickle.loads(done.stdout)
    titles = _wanted({title: visible for title, (visible, _) in pages.items()}, name)
    if any(pages[title][1] is None for title in titles):
        raise too_many_cells()
    return _sheets((title, pages[title][1]) for title in titles)


def _hidden_rows(parts: zipfile.ZipFile) -> dict[str, frozenset[str]]:
    """By the title of each sheet of an xlsx: the places of the rows that are filtered out or hidden."""
    targets = {link.get("Id"): link.get("Target", "") for link in fromstring(parts.read("xl/_rels/workbook.xml.rels"))}
    found = {}
    for sheet in fromstring(parts.read(BOOK)).iterfind(".//{*}sheet"):
        target = next(targets[link] for name, link in sheet.items() if name.endswith("}id"))
        content = parts.read(target.lstrip("/") if target.startswith("/") else f"xl/{target}")
        numbers = (re.search(rb' r="(\d+)"', row) for row in _HIDDEN_ROW.findall(content))
        found[sheet.get("name", "")] = frozenset(f"row {int(number[1])}" for number in numbers if number)
    return found


def _without_names(parts: zipfile.ZipFile) -> bytes:
    """No cell's saved value depends on a defined name, and openpyxl refuses a book in which one is broken."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as stripped:
        for part in parts.namelist():
            stripped.writestr(part, _NAMES.sub(b"", parts.read(part)) if part == BOOK else parts.read(part))
    return copy.getvalue()


def _read(raw: bytes, name: str | None) -> dict[str, Sheet]:
    """calamine is ten times as fast as openpyxl, but reads an error or an uncalculated formula as an empty cell."""
    if raw.startswith(OLD_EXCEL):
        return _by_calamine(raw, name)
    parts = zipfile.ZipFile(io.BytesIO(raw))
    unpacked = sum(part.file_size for part in parts.infolist())
    if unpacked > MOST_UNPACKED:
        raise ScenarioError(f"unpacks to more than {MOST_UNPACKED // 10**6} MB, the limit; save one sheet as CSV")
    if {"content.xml", "xl/workbook.bin"} & set(parts.namelist()):
        return _by_calamine(raw, name)
    contents = [parts.read(part) for part in parts.namelist() if "worksheets/" in part]
    has_formulas = any(map(_FORMULA.search, contents))
    if unpacked > LARGE_XLSX and not has_formulas and not any(_ERROR in content for content in contents):
        sheets = _by_calamine(raw, name)
    else:
        has_names = BOOK in parts.namelist() and _NAMES.search(parts.read(BOOK))
        sheets = _by_openpyxl(_without_names(parts) if has_names else raw, name, has_formulas)
    if not any(map(_HIDDEN_ROW.search, contents)):
        return sheets
    hidden = _hidden_rows(parts)
    return {title: sheet._replace(hidden=hidden[title]) for title, sheet in sheets.items()}


def read_workbook(raw: bytes, name: str | None) -> dict[str, Sheet]:
    """The sheet of this name, or else the visible ones."""
    try:
        return _read(raw, name)
    except ScenarioError:
        raise
    except Exception as error:  # a damaged workbook fails in the zip, XML or openpyxl layer, in many ways
        raise ScenarioError(f"is not a readable workbook ({type(error).__name__}); save it again, or as CSV") from None
