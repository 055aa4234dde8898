"""Picks one series from a table that may hold many: its column, and the rows of its item."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.reading.numbers import is_amount, is_number, is_placeholder
from jaxwf.reading.records import Records
from jaxwf.reading.sheets import SAMPLE, key, listing, pick, text
from jaxwf.reading.totals import summing_label

_IDENTIFIER = re.compile(
    r"\b(id|code|sku|no|nr|number|rownames|index)\.?$|^(item|product|part|article|store|#|unnamed: \d+)$"
)


def _value_columns(records: Records) -> list[int]:
    found = []
    for place, name in enumerate(records.names):
        cells = [row[place] for row in records.rows if not is_placeholder(row[place])][:SAMPLE]
        counter = name.startswith("column ") and all(text(cell) in (str(n), str(n + 1)) for n, cell in enumerate(cells))
        if cells and sum(map(is_amount, cells)) >= len(cells) / 2:
            with_units = sum(map(is_number, cells)) < len(cells) / 2  # which may as well be a size or an address
            found.append((place, 2 * (counter or bool(_IDENTIFIER.search(key(name)))) + with_units))
    return [place for place, doubt in found if doubt == min(doubt for _, doubt in found)]


def _filled_down(records: Records, column: int) -> Records:
    """A pivot table names each item once, to the left of its figures."""
    rows = [list(row) for row in records.rows]
    for place in set(range(column)) - set(_value_columns(records)):
        for above, row in pairwise(rows) if rows and rows[0][place] != "" else ():
            row[place] = above[place] if row[place] == "" else row[place]
    return replace(records, rows=rows)


def select(records: Records, wanted: str | None, items: list[str]) -> tuple[Records, int, list[int]]:
    """The records with their items filled in, the column of demand, and the rows of the chosen items."""
    values, names = _value_columns(records), records.names
    as_column = [item for item in items if key(item) in map(key, names)]  # in a wide table, an item is a column
    if wanted is not None or as_column:
        column = pick("--column", wanted or as_column[0], names)
        items = [item for item in items if key(item) != key(names[column])]
    elif len(values) > 1:
        raise ScenarioError(
            f"has several series: {listing([names[place] for place in values])}. Choose one with --column"
        )
    elif values:
        column = values[0]
    else:
        raise ScenarioError("has no column of numbers beside its dates; add the demand")
    records, rows = _filled_down(records, column), list(range(len(records.rows)))
    for item in items:
        labels = sorted((place for place in range(len(names)) if place != column), key=values.__contains__)
        matches = [[row for row in rows if key(records.rows[row][place]) == key(item)] for place in labels]
        if not any(matches):
            known = items_of(records, rows, column) or "no item column was found"
            raise ScenarioError(f"--item: no row has '{item}'; {known}")
        rows = max(matches, key=len)
    return records, column, rows


def items_of(records: Records, rows: list[int], column: int) -> str:
    """The column that best tells rows with the same date apart, and its values."""
    options = []
    for place, name in enumerate(records.names):
        labels = list(dict.fromkeys(text(records.rows[row][place]) for row in rows))
        if place != column and records.when and 1 < len(labels) <= len(rows) / 2:
            apart = len({(records.when[row], records.rows[row][place]) for row in rows})
            if apart > len({records.when[row] for row in rows}):
                options.append((apart, f"'{name}' has {listing(labels)}"))
    return max(options, default=(0, ""))[1]


def without_sums(
    records: Records, rows: list[int], column: int, periods: np.ndarray, values: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The places among these rows that are left without the items that only add up the others."""
    kept = np.arange(len(rows))
    for place in set(range(len(records.names))) - {column, *_value_columns(records)}:
        labels = np.array([text(records.rows[row][place]) for row in rows], object)
        while (label := summing_label(labels[kept].tolist(), periods[kept], values[kept])) is not None:
            notes.append(f"Left out '{label}', which is the sum of the other rows.")
            kept = kept[labels[kept] != label]
    return kept
