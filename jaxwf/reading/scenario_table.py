"""A list of scenarios from a CSV or xlsx file: a header of dotted paths, and then a row for each scenario."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from jaxwf.model.errors import ScenarioError
from jaxwf.reading.numbers import is_number, read_column
from jaxwf.reading.sheets import read_sheet, text

FIELDS_ALONE = (
    "discount",
    "horizon",
    "initial_inventory",
    "permanent",
    "contracted",
)  # numbers with no dot in their path


def _listed(cell: Any, place: str) -> Any:
    if not (isinstance(cell, str) and cell.startswith(("[", "{"))):
        return None if cell == "" else cell
    try:
        return json.loads(cell)
    except (ValueError, RecursionError):
        raise ScenarioError(f"{place}: '{cell[:40]}' is not a list; write one as [10, 15.5, 10]") from None


def read_scenarios(path: Path, sheet: str | None = None, decimal: str | None = None) -> tuple[pd.DataFrame, list[str]]:
    """The table, and what was assumed in reading it. Labels stay as they were typed."""
    notes: list[str] = []
    try:
        page = read_sheet(path, sheet)
        first = next((row for row, cells in enumerate(page.rows) if "" not in cells[1:]), None)  # below any title
        if first is None or first + 1 == len(page.rows):
            raise ScenarioError("needs a header with a dotted path over each column, and then a row for each scenario")
        (header, *rows), columns = page.rows[first:], []
        for name, cells in zip(map(text, header), map(list, zip(*rows, strict=True)), strict=True):
            places = [f"{place}, {name}" for place in page.places[first + 1 :]]
            if ("." in name or name.lower() in FIELDS_ALONE) and any(map(is_number, cells)):
                plain = [cell if is_number(cell) else "" for cell in cells]
                numbers = read_column(plain, places, page.delimiter, decimal, notes)
                cells = [cell if number is None else number for cell, number in zip(cells, numbers, strict=True)]
            columns.append(pd.Series(map(_listed, cells, places), name=name or "scenario", dtype=object))
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    numbers = [int(place.split()[-1]) for place in page.places[first + 1 :]]
    frame = pd.concat(columns, axis=1).infer_objects()
    return frame.set_axis(pd.Index(numbers, name="row")), notes
