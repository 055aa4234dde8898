"""A list of scenarios from a file: a header of dotted paths, and then a row for each scenario."""

import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxwf.model.errors import ScenarioError, ScenarioWarning
from jaxwf.reading.account import Account
from jaxwf.reading.cells import Sheet, key, text
from jaxwf.reading.numbers import amounts_in, is_number, is_placeholder, read_column
from jaxwf.reading.sheets import SheetOptions, naming, read_sheet
from jaxwf.reading.totals import is_named_as_total, is_sum

# The numbers that have no dot in their path.
FIELDS_ALONE = ("discount", "horizon", "first_period", "initial_inventory", "permanent", "contracted")
BY_PERIOD = "demand.mean"  # the field that is more often a list than a fraction
LABEL_WORDS = 3


def _listed(cell: Any, place: str) -> Any:
    if not (isinstance(cell, str) and cell.startswith(("[", "{"))):
        return None if cell == "" else cell
    try:
        return json.loads(cell)
    except (ValueError, RecursionError):
        raise ScenarioError(f"{place}: '{cell[:40]}' is not a list; write one as [10, 15.5, 10]") from None


def _is_footer(rows: list[list[Any]]) -> bool:
    """Whether the last row is a note, or the sum of the others. A short label alone is the scenario as it stands."""
    label, *cells = rows[-1]
    if not any(cell != "" for cell in cells):
        return not 0 < len(re.findall(r"\w+", text(label))) <= LABEL_WORDS or is_named_as_total(text(label))
    table = np.array([amounts_in(column) for column in list(zip(*rows, strict=True))[1:]])
    given = table[np.isfinite(table[:, -1])]
    is_named = label == "" or is_named_as_total(text(label))
    return bool(is_named and len(given) and len(rows) > 2 and is_sum(given[:, -1], np.nansum(given[:, :-1], 1)).all())


def _check_commas(name: str, cells: list[Any], places: list[str], account: Account) -> None:
    """Where commas part the cells, one within a number may as well part a list."""
    for cell, place in zip(cells, places, strict=True):
        if isinstance(cell, str) and re.fullmatch(r"[1-9][\d.]*(, ?\d[\d.]*)+", cell):
            fault = (
                f"{place}: '{cell[:40]}' may be one number or a list. Write a list as [{cell[:40]}], or give --decimal"
            )
            if name.lower().endswith(BY_PERIOD) or not is_number(cell):
                raise ScenarioError(fault)
            account.cautions.append(f"{fault}. It was read as one number")
            return


def _column(name: str, cells: list[Any], page: Sheet, decimal: str | None, account: Account) -> list[Any]:
    places = [f"{place}, {name}" for place in page.places]
    if "." in name or name.lower() in FIELDS_ALONE:
        if page.delimiter in (",", "") and not decimal:
            _check_commas(name, cells, places, account)
        plain = [cell if is_number(cell) else "" for cell in cells]
        numbers = read_column(plain, places, page.delimiter, decimal, account.notes)
        cells = [cell if number is None else number for cell, number in zip(cells, numbers, strict=True)]
    return list(map(_listed, cells, places))


def _names(header: list[Any]) -> list[str]:
    """pandas writes its index under no heading."""
    names = list(map(text, header))
    spare = "index" if "scenario" in map(key, names) else "scenario"
    return [name or (f"column {place + 1} label" if place else spare) for place, name in enumerate(names)]


def _is_field(name: Any) -> bool:
    return bool(re.fullmatch(r"[a-z_]+(\.[\w ]+)+", text(name), re.IGNORECASE)) or text(name).lower() in FIELDS_ALONE


def _header(rows: list[list[Any]]) -> int | None:
    """The first row that has a cell in every column, or several cells and a field. Titles may precede it."""
    for row, cells in enumerate(rows):
        filled = [cell for cell in cells[1:] if cell != ""]
        if len(filled) == len(cells) - 1 or (filled and any(map(_is_field, cells))):
            return row
    return None


def _gives_units(header: list[Any], rows: list[list[Any]]) -> bool:
    """Whether the first row has only words where the next has numbers, as in EUR per week."""
    if len(rows) < 2:
        return False
    columns = zip(header, *rows[:2], strict=True)
    above_numbers = [text(first) for name, first, second in columns if _is_field(name) and is_number(second)]
    filled = [cell for cell in above_numbers if cell not in ("", "-")]
    are_words = not any(re.search(r"\d", cell) or is_placeholder(cell) for cell in filled)
    return are_words and len(filled) >= min(len(above_numbers), 2) > 0  # a single word may be a slip in a scenario


def read_scenarios(path: Path, options: SheetOptions) -> tuple[pd.DataFrame, list[str]]:
    """The table, and what was assumed in reading it. Labels stay as they were typed."""
    with naming(path):
        account = Account()
        page = read_sheet(path, options, account)
        top = _header(page.rows)
        if top is None or top + 1 == len(page.rows):
            raise ScenarioError("needs a header with a dotted path over each column, and then a row for each scenario")
        first = top + 1 + _gives_units(page.rows[top], page.rows[top + 1 :])
        end = len(page.rows)
        while end > first + 1 and _is_footer(page.rows[first:end]):
            end -= 1
        notes = [*range(top), *range(top + 1, first), *range(end, len(page.rows))]
        account.leave_out_notes("as titles, totals or notes", {page.places[row]: page.rows[row] for row in notes})
        body = page._replace(rows=page.rows[first:end], places=page.places[first:end])
        for place, cells in enumerate(zip(*body.rows, strict=True)):
            if place and page.rows[top][place] == "" and any(map(is_number, cells)):
                account.cautions.append(
                    f"column {place + 1} has numbers and no heading, so it only labels the rows and changes nothing"
                )
        columns = [
            pd.Series(_column(name, list(cells), body, options.decimal, account), name=name, dtype=object)
            for name, cells in zip(_names(page.rows[top]), zip(*body.rows, strict=True), strict=True)
            if any(cell != "" for cell in cells) or not name.startswith("column ")
        ]
    if account.left_out:
        account.close(len(body.rows), units=0)
    for caution in account.cautions:
        warnings.warn(caution, ScenarioWarning, stacklevel=2)
    frame = pd.concat(columns, axis=1).infer_objects()
    return frame.set_axis(pd.Index([int(place.split()[-1]) for place in body.places], name="row")), account.notes
