"""A list of scenarios from a CSV or xlsx file: a header of dotted paths, and then a row for each scenario."""

import json
import re
from pathlib import Path
from typing import Any

import pandas as pd

from jaxwf.model.errors import ScenarioError
from jaxwf.reading.history import SheetOptions, naming
from jaxwf.reading.numbers import is_number, read_column
from jaxwf.reading.sheets import read_sheet, text
from jaxwf.reading.totals import says_total

# The numbers that have no dot in their path.
FIELDS_ALONE = ("discount", "horizon", "initial_inventory", "permanent", "contracted")
LABEL_WORDS = 3


def _listed(cell: Any, place: str) -> Any:
    if not (isinstance(cell, str) and cell.startswith(("[", "{"))):
        return None if cell == "" else cell
    try:
        return json.loads(cell)
    except (ValueError, RecursionError):
        raise ScenarioError(f"{place}: '{cell[:40]}' is not a list; write one as [10, 15.5, 10]") from None


def _is_footer(row: list[Any]) -> bool:
    """A short label alone in its row is the scenario as it stands."""
    words = re.findall(r"\w+", text(row[0]))
    alone = not any(cell != "" for cell in row[1:])
    return (alone and not 0 < len(words) <= LABEL_WORDS) or (len(words) == 1 and says_total(row[0]))


def read_scenarios(path: Path, options: SheetOptions) -> tuple[pd.DataFrame, list[str]]:
    """The table, and what was assumed in reading it. Labels stay as they were typed."""
    notes: list[str] = []
    with naming(path):
        page = read_sheet(path, options.sheet, options.encoding)
        notes += page.notes
        first = next((row for row, cells in enumerate(page.rows) if "" not in cells[1:]), None)  # below any title
        if first is None or first + 1 == len(page.rows):
            raise ScenarioError("needs a header with a dotted path over each column, and then a row for each scenario")
        while len(page.rows) > first + 2 and _is_footer(page.rows[-1]):
            notes.append(f"Skipped {page.places[-1]} as a total or a note.")
            page = page._replace(rows=page.rows[:-1], places=page.places[:-1])
        (header, *rows), columns = page.rows[first:], []
        for name, cells in zip(map(text, header), map(list, zip(*rows, strict=True)), strict=True):
            places = [f"{place}, {name}" for place in page.places[first + 1 :]]
            if ("." in name or name.lower() in FIELDS_ALONE) and any(map(is_number, cells)):
                plain = [cell if is_number(cell) else "" for cell in cells]
                numbers = read_column(plain, places, page.delimiter, options.decimal, notes)
                cells = [cell if number is None else number for cell, number in zip(cells, numbers, strict=True)]
            columns.append(pd.Series(map(_listed, cells, places), name=name or "scenario", dtype=object))
    numbers = [int(place.split()[-1]) for place in page.places[first + 1 :]]
    frame = pd.concat(columns, axis=1).infer_objects()
    return frame.set_axis(pd.Index(numbers, name="row")), notes
