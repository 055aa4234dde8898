"""A log of temps requested and received."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.model.table import MOST_WORKERS, one_of
from jaxwf.reading.history import Name, SheetOptions, naming
from jaxwf.reading.numbers import is_number, is_placeholder, read_column
from jaxwf.reading.records import refuse_overlong
from jaxwf.reading.sheets import Sheet, is_total, key, listing, read_sheet, text


class LogOptions(SheetOptions):
    """The flags of `jaxwf fit supply`."""

    requested: Name = None
    received: Name = None
    excess: Annotated[str | None, one_of("cap", "skip")] = None


@dataclass(frozen=True)
class Log:
    requested: np.ndarray
    received: np.ndarray
    notes: list[str]


def _columns(sheet: Sheet, options: LogOptions) -> tuple[int, list[int]]:
    """The header's row, and the two columns."""
    wanted = {role: key(getattr(options, role) or role) for role in ("requested", "received")}
    for top, row in enumerate(sheet.rows[:50]):
        names = list(map(key, row))
        found = [
            [p for p, n in enumerate(names) if n == name] or [p for p, n in enumerate(names) if name in n]
            for name in wanted.values()
        ]
        if all(found) and found[0] != found[1]:
            for role, places in zip(wanted, found, strict=True):
                if len(places) > 1:
                    raise ScenarioError(
                        f"several columns may be '{role}': {listing([text(row[p]) for p in places])}. "
                        f"Name one with --{role}"
                    )
            return top, [places[0] for places in found]
    header = max(sheet.rows[:10], key=lambda row: sum(cell != "" and not is_number(cell) for cell in row), default=[])
    raise ScenarioError(
        f"needs columns named {' and '.join(wanted.values())}, "
        f"but has {listing([text(cell) for cell in header if cell != '']) or 'none'}. "
        "Rename them, or name them with --requested and --received"
    )


def _read(source: Any, options: LogOptions) -> Log:
    sheet = read_sheet(source, options.sheet)
    notes: list[str] = []
    top, columns = _columns(sheet, options)
    header, body = sheet.rows[top], list(zip(sheet.rows[top + 1 :], sheet.places[top + 1 :], strict=True))

    def is_entry(row: list[Any]) -> bool:
        cells = [row[column] for column in columns]
        wordy = (
            not any(map(is_number, cells)) and (row == header or "" in cells) and not all(map(is_placeholder, cells))
        )
        return not wordy and not any(is_total(cell) and len(cell.split()) <= 2 for cell in row)

    rows, places = [row for row, _ in body if is_entry(row)], [place for row, place in body if is_entry(row)]
    skipped = {"titles, totals or notes": sheet.places[:top] + [place for row, place in body if not is_entry(row)]}
    if sheet.delimiter == ",":
        refuse_overlong(list(map(text, header)), rows, places)
    counts = np.array(
        [
            read_column([row[column] for row in rows], places, sheet.delimiter, options.decimal, notes)
            for column in columns
        ],
        float,
    )
    requested, received = counts
    for row in np.flatnonzero(((counts < 0) | (counts % 1 > 0) | (counts > MOST_WORKERS)).any(0)):
        raise ScenarioError(
            f"{places[row]}: workers are whole numbers from 0 to {MOST_WORKERS:,}, "
            f"not {requested[row]:g} and {received[row]:g}"
        )
    excess = received > requested
    if excess.any() and not options.excess:
        row = excess.argmax()
        raise ScenarioError(
            f"{places[row]}: {received[row]:g} were received but only {requested[row]:g} requested. "
            "Give --excess cap or --excess skip"
        )
    if excess.any() and options.excess == "cap":
        notes.append(
            f"Counted only as many as were requested in {listing([places[row] for row in np.flatnonzero(excess)], 6)}."
        )
    reasons = {
        "a missing value": np.isnan(counts).any(0),
        "no request": requested == 0,
        "more received than requested": excess & (options.excess == "skip"),
    }
    complete = np.flatnonzero(~reasons["a missing value"])
    if len(complete) > 5 and (2 * counts[:, complete[-1]] == np.nansum(counts, axis=1)).all():
        reasons["being the sum of the other rows"] = np.arange(len(rows)) == complete[-1]
    skipped |= {reason: [places[row] for row in np.flatnonzero(mask)] for reason, mask in reasons.items()}
    used = ~np.any(list(reasons.values()), axis=0)
    if not used.any():
        raise ScenarioError("has no row with a request above 0 and a number received")
    asked, came = requested[used], np.minimum(received, requested)[used]
    notes.insert(
        0,
        f"Read {len(asked):,} requests for {asked.min():g} to {asked.max():g} temps; "
        f"{came.sum():,.0f} of {asked.sum():,.0f} came.",
    )
    notes += [f"Skipped for {reason}: {listing(where, 6)}." for reason, where in skipped.items() if where]
    return Log(asked, came, notes)


def read_log(source: Any, **options: Any) -> Log:
    settings = LogOptions(**options)
    with naming(source):
        return _read(source, settings)
