"""A log of temps requested and received."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.model.table import MOST_WORKERS, one_of
from jaxwf.reading import dates
from jaxwf.reading.history import Name, SheetOptions, naming
from jaxwf.reading.numbers import is_amount, is_number, is_placeholder, read_column, reading
from jaxwf.reading.records import refuse_overlong
from jaxwf.reading.sheets import Sheet, key, listing, read_sheet, text
from jaxwf.reading.totals import adds_up, says_total

# Beside "received" or "requested", any other word may turn the meaning round: not, un-, late, %.
_NEUTRAL = (
    r"temps?|temporary|workers?|staff|people|persons|heads?|headcount|agency|labou?r|number|no\.? of|nr|num|n|of|qty|"
    r"quantity|count|total|actual(ly)?|from|the|we|were"
)
_NOBODY = re.compile(r"nil|zero|nobody|no[ -]?one|no[ -]shows?", re.IGNORECASE)
_NOBODY_OR_UNKNOWN = re.compile(r"none|[-–—]", re.IGNORECASE)


class LogOptions(SheetOptions):
    """The flags of `jaxwf fit supply`."""

    requested: Name = None
    received: Name = None
    absent: Name = None
    excess: Annotated[str | None, one_of("cap", "skip")] = None


@dataclass(frozen=True)
class Log:
    requested: np.ndarray
    received: np.ndarray
    notes: list[str]


def _named(names: list[str], wanted: str, given: bool) -> list[int]:
    """A name that was given may be any part of a heading. The usual one must be all that the heading says."""
    rest = [re.sub(rf"\b({_NEUTRAL})\b|[()#.:,/-]", "", name).split() for name in names]
    found = [p for p, name in enumerate(names) if (wanted in name if given else rest[p] == [wanted])]
    return [place for place, name in enumerate(names) if name == wanted] or found


def _columns(sheet: Sheet, options: LogOptions) -> tuple[int, list[int]]:
    """The header's row, and the two columns."""
    if options.absent and options.received:
        raise ScenarioError("--received, --absent: give one of them")
    roles = "requested", "absent" if options.absent else "received"
    wanted = {role: key(getattr(options, role) or role) for role in roles}
    for top, row in enumerate(sheet.rows[:50]):
        found = [_named(list(map(key, row)), name, bool(getattr(options, role))) for role, name in wanted.items()]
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
        "Name them with --requested and --received, or with --absent if one counts those who did not come"
    )


def _totals(rows: list[list[Any]], columns: list[int]) -> np.ndarray:
    """The rows that lack the date or number that most have, and that add up or end the log with a total's name."""
    marks = np.array([[is_number(cell) or bool(dates.readings(cell)) for cell in row] for row in rows])
    marks[:, columns] = False
    odd = (marks[:, marks.mean(0) > 0.5] == 0).any(1)
    if not (marks.mean(0) > 0.5).any():  # nothing tells the rows apart but a name that few have
        names = [next((cell for cell in row if says_total(cell)), None) for row in rows]
        odd = np.array([name is not None and len(name.split()) <= 2 and names.count(name) <= 2 for name in names])
    counts = np.array([[reading(row[place], ".") for row in rows] for place in columns], float)
    totals = np.zeros(len(rows), bool)
    for row in np.flatnonzero(odd).tolist():
        named = any(map(says_total, rows[row]))
        adding = all(adds_up(own, row, ~odd) for own in counts) and (
            named or counts[0, row] > np.nanmax(counts[0] * ~odd)
        )
        totals[row] = adding or (named and odd[row:].all())
    return totals


def _counts(cells: list[Any], places: list[str], delimiter: str, decimal: str | None, notes: list[str]) -> list:
    counts = read_column(
        [0 if _NOBODY.fullmatch(text(cell)) else cell for cell in cells], places, delimiter, decimal, notes
    )
    for cell, place in zip(cells, places, strict=True):
        # Dropping the rows in which nobody came would flatter the agency.
        if _NOBODY_OR_UNKNOWN.fullmatch(text(cell)) and (0 not in counts or key(cell) == "none"):
            raise ScenarioError(f"{place}: '{cell}' may mean nobody, or not known; write 0, or leave the cell empty")
    return counts


def _read(source: Any, options: LogOptions) -> Log:
    sheet = read_sheet(source, options.sheet, options.encoding, [options.requested or "", options.received or ""])
    notes = list(sheet.notes)
    top, columns = _columns(sheet, options)
    header, body = sheet.rows[top], range(top + 1, len(sheet.rows))

    def is_wordy(row: list[Any]) -> bool:
        cells = [row[column] for column in columns]
        return not any(map(is_amount, cells)) and (row == header or "" in cells or all(map(is_placeholder, cells)))

    entries = [row for row in body if not is_wordy(sheet.rows[row])]
    totals = _totals([sheet.rows[row] for row in entries], columns) if entries else np.zeros(0, bool)
    entries = [row for row, total in zip(entries, totals, strict=True) if not total]
    rows, places = [sheet.rows[row] for row in entries], [sheet.places[row] for row in entries]
    others = sorted(set(range(len(sheet.rows))) - {top, *entries})
    skipped = {"titles, totals or notes": [sheet.places[row] for row in others]}
    if sheet.delimiter == ",":
        refuse_overlong(list(map(text, header)), rows, places)
    requests, arrivals = ([row[column] for row in rows] for column in columns)
    requests = read_column(requests, places, sheet.delimiter, options.decimal, notes)
    arrivals = [cell if asked or is_amount(cell) else "" for cell, asked in zip(arrivals, requests, strict=True)]
    counts = np.array([requests, _counts(arrivals, places, sheet.delimiter, options.decimal, notes)], float)
    if options.absent:
        for row in np.flatnonzero(counts[1] > counts[0]):
            raise ScenarioError(f"{places[row]}: {counts[1, row]:g} were absent but only {counts[0, row]:g} requested")
        counts[1] = counts[0] - counts[1]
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
