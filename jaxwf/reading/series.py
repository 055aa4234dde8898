"""From a table that may hold many series to the lines of the items that are wanted, in long or in wide layout."""

import re
from collections.abc import Sequence
from datetime import timedelta
from itertools import islice

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.reading.account import Account
from jaxwf.reading.cells import SAMPLE, key, listing, pick, text
from jaxwf.reading.filters import label_of
from jaxwf.reading.headings import IDENTIFIER, is_status, measures_among
from jaxwf.reading.lines import Label, Lines, objects
from jaxwf.reading.numbers import amounts_in, is_amount, is_number, is_placeholder
from jaxwf.reading.quantities import refuse_split_thousands
from jaxwf.reading.records import Records
from jaxwf.reading.totals import summing_labels


def _numeric_columns(records: Records) -> dict[int, int]:
    """With how much there is to doubt that each is a series."""
    found = {}
    for place, name in enumerate(records.names):
        cells = list(islice((cell for cell in records.rows[:, place] if not is_placeholder(cell)), SAMPLE))
        counter = name.startswith("column ") and all(text(cell) in (str(n), str(n + 1)) for n, cell in enumerate(cells))
        if cells and sum(map(is_amount, cells)) >= len(cells) / 2:
            with_units = sum(map(is_number, cells)) < len(cells) / 2  # which may as well be a size or an address
            found[place] = 2 * (counter or bool(IDENTIFIER.search(key(name)))) + with_units
    return found


def _are_items(records: Records, columns: list[int]) -> bool:
    """Whether these columns can be added up."""
    return records.turned or not measures_among([records.names[place] for place in columns])


def _wide_columns(records: Records, series: list[int], items: Sequence[str], adds_up: bool) -> list[int] | None:
    """The columns that are each an item, if more than one is to be read or they are chosen by another heading."""
    wanted = set(map(key, items))
    named = [place for place, name in enumerate(records.names) if key(name) in wanted]
    described = any(key(cell) in wanted for cells in records.headings.values() for cell in cells)
    if len(named) > 1 or (described and not named):
        return sorted({*series, *named}) if described else named
    if named or len(series) < 2 or not (adds_up and _are_items(records, series)):
        return None
    return series


def _filled_down(label: Label, lines: Lines) -> Label:
    """A pivot table names each item once. An empty cell may also mark a subtotal, or the usual status."""
    empty = label.by_line == ""
    if empty[0] or not empty.any() or is_status(label.name):
        return label
    sums = summing_labels(label.texts, label.codes, Label.of("", lines.when).codes, lines.amounts)
    if "" in label.texts[sums.labels]:
        return label
    return label.take(np.maximum.accumulate(np.where(empty, 0, np.arange(len(empty)))))


def _lines(records: Records, columns: list[int], numeric: Sequence[int]) -> Lines:
    """With several columns, a line for each of their cells, and their headings as labels."""
    table = records.rows
    others = [place for place in range(len(records.names)) if place not in columns]
    cells = table[:, columns[0]]
    when = objects(records.when or [""] * len(table))
    labels = [Label.of(records.names[place], table[:, place]) for place in others]
    lines = Lines(
        labels=labels,
        places=objects(records.places),
        cells=cells,
        amounts=amounts_in(cells),
        when=when,
        rows=np.arange(len(table)),
    )
    for number, place in enumerate(others):
        if place < columns[0] and place not in numeric:
            labels[number] = _filled_down(labels[number], lines)
    if len(columns) == 1:
        return lines

    row, column = np.divmod(np.arange(len(table) * len(columns)), len(columns))
    headings = {records.heading: records.names} | records.headings
    by_column = [Label.of(name, objects(own)[columns]).take(column) for name, own in headings.items()]
    cells = table[:, columns].ravel()
    lines = lines.take(row)
    return Lines(
        labels=[
            *by_column,
            *(
                label
                for label, place in zip(lines.labels, others, strict=True)
                if not (records.turned and place in numeric)
            ),
        ],
        places=lines.places + ", " + by_column[0].by_line,
        cells=cells,
        amounts=amounts_in(cells),
        when=lines.when,
        rows=row,
    )


def _instead_of_numbers(records: Records) -> str:
    for name, cell in zip(records.names, records.rows[0], strict=True):
        if isinstance(cell, timedelta) or re.fullmatch(r"\d+:\d\d(:\d\d)?", text(cell)):
            return f"'{name}' has hours and minutes, such as '{cell}'. If that is the demand, write 7.5 for 7:30"
    return "add the demand"


def lines_of(
    records: Records, wanted: str | None, items: Sequence[str], adds_up: bool
) -> tuple[Lines, str | None, list[str]]:
    """The lines, the heading of their amounts unless those are several items', and the items still to be chosen."""
    numeric = _numeric_columns(records)
    series = [place for place, doubt in numeric.items() if doubt == min(numeric.values()) or records.turned]
    names = records.names
    if wanted is None and (columns := _wide_columns(records, series, items, adds_up)):
        return _lines(records, columns, series), None, list(items)
    as_column = [item for item in items if key(item) in map(key, names)]
    if wanted is not None or as_column:
        column = pick("--column", wanted or as_column[0], names)
    elif len(series) > 1:
        adding = ", or add them up with --duplicates sum" if _are_items(records, series) else ""
        raise ScenarioError(
            f"has several series: {listing([names[place] for place in series])}. Choose one with --column{adding}"
        )
    elif series:
        column = series[0]
    else:
        raise ScenarioError(f"has no column of numbers beside its dates; {_instead_of_numbers(records)}")
    if records.delimiter == "," and column + 1 < len(names):
        refuse_split_thousands(records.rows[:SAMPLE, column : column + 2].tolist(), records.places)
    left = [item for item in items if key(item) != key(names[column])]
    return _lines(records, [column], series), names[column], left


def of_items(lines: Lines, items: list[str], account: Account) -> tuple[Lines, list[int]]:
    """Items in one column are alternatives, and those in different columns must all hold. Also gives those labels."""
    by_label = label_of(lines, "--item", items)
    for place, names in by_label.items():
        lines = lines.without(~lines.labels[place].among(set(map(key, names))), "for other items", account)
    if not len(lines):
        raise ScenarioError(f"--item: no row has {' and '.join(items)} together")
    return lines, list(by_label)


def summing_lines(lines: Lines, periods: np.ndarray, account: Account) -> np.ndarray:
    """Marks the lines of the items that only add up others."""
    summing = np.zeros(len(lines), bool)
    for whole in lines.labels:
        rest = np.flatnonzero(~summing)
        label = whole.take(rest)
        if len(label.texts) < 2 or (len(label.texts) > SAMPLE and all(map(is_number, label.texts))):  # prices, say
            continue
        sums = summing_labels(label.texts, label.codes, periods[rest], lines.amounts[rest])
        summing[rest] = np.isin(label.codes, sums.labels)
        if sums.labels:
            account.notes.append(f"Took {listing([f'{label.texts[own]!r}' for own in sums.labels])} as sums of others.")
        for own in sums.unsure[:1]:
            account.cautions.append(
                f"'{label.texts[own]}' was left out, as it is the sum of the items beside it in every period; if it "
                "is an item too, move its rows away from theirs"
            )
    return summing
