"""A rectangle of cells, as any kind of file gives it. Nothing is interpreted yet."""

import re
from collections.abc import Hashable, Iterable, Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

import pandas as pd

from jaxwf.model.clock import give_way
from jaxwf.model.errors import ScenarioError, suggest

MOST_CELLS = 5_000_000
MOST_COLUMNS = 10_000  # 27 years of days
WIDE = 200  # columns: past this, the empty ones are dropped, as one stray cell can make thousands of them
SAMPLE = 400  # rows that are looked at to tell what a column holds
CACHED_CELLS = 65_536  # a ledger repeats its dates, items and amounts, so each is worked out once


class Formula(str):
    """One that no spreadsheet has calculated yet."""


class Sheet(NamedTuple):
    rows: list[list[Any]]  # of equal length; "" for an empty cell; no blank rows
    places: list[str]  # where the user finds each row, such as "row 7"
    delimiter: str = ""
    notes: tuple[str, ...] = ()  # what was assumed in reading it
    turned: bool = False  # whether its rows are the file's columns
    hidden: frozenset[str] = frozenset()  # the places of the rows that a workbook does not show


def text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


@lru_cache(maxsize=CACHED_CELLS, typed=True)
def key(cell: Any) -> str:
    """A name, for comparing."""
    return re.sub(r"[\s_]+", " ", text(cell)).strip().casefold()


def listing(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(name[:60] for name in names[:most])
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown


def pick(flag: str, wanted: Any, names: list[str]) -> int:
    matches = [place for place, name in enumerate(names) if key(name) == key(wanted)]
    if not matches:
        advice = suggest(str(wanted), names[:40]) if names else "the table has nothing to choose from"
        raise ScenarioError(f"{flag}: there is no '{wanted}'; {advice}")
    if len(matches) > 1:
        raise ScenarioError(f"{flag}: '{wanted}' is there {len(matches)} times; rename all but one")
    return matches[0]


def too_many_cells() -> ScenarioError:
    return ScenarioError(f"has more than {MOST_CELLS:,} cells, the limit; keep only the rows and columns that you need")


def _cell(value: Any) -> Any:
    if type(value) in (int, float, datetime):  # as most are
        return value if value == value else ""
    if value is None or pd.isna(value) is True:
        return ""
    return value if isinstance(value, Hashable) and not isinstance(value, tuple) else str(value)


def sheet_of(rows: Iterable[tuple[int, Sequence[Any]]], delimiter: str = "") -> Sheet:
    """From rows with their numbers."""
    kept, places = [], []
    width = seen = 0
    for number, row in rows:
        give_way()
        seen += len(row) or 1
        cells = [" ".join(cell.split()) if type(cell) is str else _cell(cell) for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        if len(cells) > MOST_COLUMNS:
            raise ScenarioError(
                f"row {number} has a cell in column {len(cells):,}, past the limit of {MOST_COLUMNS:,} columns; "
                "delete what stands to the right of the table"
            )
        if cells:
            kept.append(cells)
            places.append(f"row {number}")
            width = max(width, len(cells))
        if max(seen / 2, len(kept) * width) > MOST_CELLS:
            raise too_many_cells()
    for cells in kept:
        cells += [""] * (width - len(cells))
    if width > WIDE:
        used = [column for column in zip(*kept, strict=True) if column.count("") < len(column)]
        kept = list(map(list, zip(*used, strict=True)))
    return Sheet(kept, places, delimiter)
