"""Finds the table in an agency's log: its header, its two counts, its dates, and the rows that are totals."""

import re
from collections import Counter
from typing import Any

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.reading import dates
from jaxwf.reading.account import Account
from jaxwf.reading.cells import SAMPLE, Sheet, key, listing, text
from jaxwf.reading.lines import Label, Lines, objects
from jaxwf.reading.numbers import amounts_in, is_amount, is_number, is_placeholder
from jaxwf.reading.records import is_date_heading, refuse_overlong
from jaxwf.reading.totals import FEWEST_SUMS, add_up, says_total

# Beside "received" or "requested", any other word may turn the meaning round: not, un-, late, %.
_NEUTRAL = (
    r"temps?|temporary|workers?|staff|people|persons|heads?|headcount|agency|labou?r|number|no\.? of|nr|num|n|of|qty|"
    r"quantity|count|total|actual(ly)?|from|the|we|were|hours|hrs"
)
WORKER = re.compile(r"((worker|temp|employee|staff|person|candidate)( ?(name|id|no\.?|number))?|name|badge( id)?)")
_CAME = re.compile(r"(received|attended|attendance|came|present|arrived|showed( up)?|turned up|status)\??")
HOURS = re.compile(r"\b((man ?)?hours?|hrs?|h|stunden|std|heures|horas)\b")
TITLE_ROWS = 50  # at most, above the header


def _named(names: list[str], wanted: str, given: bool) -> list[int]:
    """A name that was given may be any part of a heading. The usual one must be all that the heading says."""
    rest = [re.sub(rf"\b({_NEUTRAL})\b|[()#.:,/-]", "", name).split() for name in names]
    found = [p for p, name in enumerate(names) if (wanted in name if given else rest[p] == [wanted])]
    in_people = [place for place in found if not HOURS.search(names[place])]
    return [place for place, name in enumerate(names) if name == wanted] or (found if given else in_people or found)


def _columns(sheet: Sheet, given: dict[str, str | None]) -> tuple[int, int | None, int]:
    """The header's row, and the two columns. A log with a row for each worker needs none of requests."""
    wanted = {role: key(name or role) for role, name in given.items()}
    by_worker = None
    for top, row in enumerate(sheet.rows[:TITLE_ROWS]):
        names = list(map(key, row))
        asked, came = found = [_named(names, name, bool(given[role])) for role, name in wanted.items()]
        has_workers = any(map(WORKER.fullmatch, names))
        if has_workers and not came and not any(list(given.values())[1:]):
            came = found[1] = [place for place, name in enumerate(names) if _CAME.fullmatch(name)][:1]
        if asked and came and asked != came:
            for role, places in zip(wanted, found, strict=True):
                if len(places) > 1:
                    choices = listing([text(row[place]) for place in places])
                    raise ScenarioError(f"several columns may be '{role}': {choices}. Name one with --{role}")
            return top, asked[0], came[0]
        if has_workers and len(came) == 1 and not given["requested"]:
            by_worker = by_worker or (top, None, came[0])
    if by_worker and not any(amounts_in(objects(row[by_worker[2]] for row in sheet.rows)) > 1):
        return by_worker
    header = max(sheet.rows[:10], key=lambda row: sum(cell != "" and not is_number(cell) for cell in row), default=[])
    raise ScenarioError(
        f"needs columns named {' and '.join(wanted.values())}, "
        f"but has {listing([text(cell) for cell in header if cell != '']) or 'none'}. "
        "Name them with --requested and --received, or with --absent if one counts those who did not come. "
        "With a row for each worker, it needs the date and the worker, and --received names the column for who came"
    )


def _kind(cell: Any, style: dates.Style) -> str:
    """A month among days is no date of theirs."""
    if stamps := dates.readings(cell, style):
        return next(iter(stamps.values())).calendar or "day"
    return "number" if is_number(cell) else ""


def _date_column(header: list[Any], table: np.ndarray, others: list[int]) -> tuple[int | None, dates.Style]:
    """That of the dates, or else one that is headed as if it numbered the periods or the requests."""
    headed = [place for place in others if is_date_heading(text(header[place]))]
    for place in dict.fromkeys([*headed, *others]):
        cells = [cell for cell in table[:SAMPLE, place] if cell != ""]
        style = dates.style_of(key(header[place]), cells, bare=place in headed)
        if 2 * sum(bool(dates.readings(cell, style)) for cell in cells) > len(cells):
            return place, style
    return (headed[0] if len(headed) == 1 else None), dates.Style()


def _odd_rows(table: np.ndarray, others: list[int], style: dates.Style) -> np.ndarray:
    """Those that lack the date or number that most have or, if nothing tells the rows apart, have a total's name."""
    odd = None
    for place in others:
        cells = Label.of("", table[:, place])
        kinds = objects(_kind(own, style) for own in cells.texts)[cells.codes]
        usual, count = Counter(kinds).most_common(1)[0]
        if usual and count > len(kinds) / 2:
            odd = (kinds != usual) | (odd is not None and odd)
    if odd is not None:
        return odd
    names = [next((cell for cell in row if says_total(cell)), None) for row in table]
    counts = Counter(names)
    return np.array([name is not None and len(name.split()) <= 2 and counts[name] <= 2 for name in names])


def _unmarked_totals(counts: np.ndarray) -> np.ndarray:
    """Rows that look like the rest, but are the sums of all since the last such row, or of all others."""
    totals = np.zeros(counts.shape[1], bool)
    running, parts = [0.0, 0.0], 0
    for row, own in enumerate(counts.T.tolist()):
        totals[row] = parts > 1 and own == running and own[0] > 0
        if totals[row]:
            running, parts = [0.0, 0.0], 0
        else:
            running, parts = [running[0] + own[0], running[1] + own[1]], parts + 1
    is_last = totals.sum() == 1 and totals[-1] and len(totals) > 5
    return totals & (totals.sum() >= FEWEST_SUMS or is_last)


def _totals(table: np.ndarray, counts: np.ndarray, odd: np.ndarray, has_label: np.ndarray) -> np.ndarray:
    """The odd rows that add up, or that end the log with a total's name."""
    named = odd.copy()
    named[odd] = [any(map(says_total, row)) for row in table[odd]]
    is_large = counts[0] > np.nanmax(np.where(odd, 0, counts[0]), initial=0)
    totals = add_up(counts[0], ~odd) & add_up(counts[1], ~odd) & (named | has_label | is_large)
    totals |= named & np.logical_and.accumulate(odd[::-1])[::-1]
    totals[~totals] = _unmarked_totals(np.nan_to_num(counts[:, ~totals]))
    return totals


def find_log(
    sheet: Sheet, requested: str | None, received: str | None, absent: str | None, has_hours: bool, account: Account
) -> Lines:
    """The lines' cells are the requests, and their last label is who came. A date that is written once is filled in."""
    if absent and received:
        raise ScenarioError("--received, --absent: give one of them")
    top, asked, came = _columns(
        sheet, {"requested": requested} | ({"absent": absent} if absent else {"received": received})
    )
    header = sheet.rows[top]
    columns = [came] if asked is None else [asked, came]

    workers = [place for place, name in enumerate(header) if WORKER.fullmatch(key(name)) and place not in columns]

    def is_entry(row: list[Any]) -> bool:
        cells = [row[column] for column in columns]
        if any(map(is_amount, cells)):
            return True
        names_a_worker = any(row[place] != "" for place in workers) and not any(map(says_total, row))
        if names_a_worker and row != header and (len(row) - row.count("") > 1 or row[0] == ""):
            return True  # an empty cell may then mean that the worker did not come
        is_a_workers = row[came] != "" and len(row) - row.count("") > 1
        return row != header and (is_a_workers or "" not in cells) and not all(map(is_placeholder, cells))

    entries = np.array([number > top and is_entry(row) for number, row in enumerate(sheet.rows)])
    places = objects(sheet.places)
    notes = (row for row in np.flatnonzero(~entries).tolist() if row != top)
    account.leave_out_notes("as titles or notes", {sheet.places[row]: sheet.rows[row] for row in notes})
    if not entries.any():
        raise ScenarioError("has no row with a request above 0 and a number received")
    table = objects(cell for row in sheet.rows for cell in row).reshape(len(entries), -1)[entries]
    places = places[entries]
    if sheet.delimiter == ",":
        refuse_overlong(list(map(text, header)), table, places)
    others = [place for place in range(len(header)) if place not in columns]
    date, style = _date_column(header, table, others)
    when = objects([""] * len(table)) if date is None else table[:, date]
    cells = objects([1] * len(table)) if asked is None else table[:, asked]
    in_hours = [text(header[place]) for place in columns if HOURS.search(key(header[place]))]
    if in_hours and asked is not None and not has_hours:
        raise ScenarioError(
            f"'{in_hours[0]}' counts hours, and the plan counts people. Give the hours of one temp with --hours"
        )
    counts = np.array([amounts_in(cells), amounts_in(table[:, came])])
    totals = _totals(table, counts, _odd_rows(table, others, style), has_label=when != "")
    account.leave_out("as totals", places[totals])
    if totals.all():
        raise ScenarioError("has no row with a request above 0 and a number received")
    labelled = [*(place for place in others if place != date), came]
    labels = [Label.of(text(header[place]) or f"column {place + 1}", table[:, place]) for place in labelled]
    lines = Lines(
        labels=labels, places=places, cells=cells, amounts=counts[0], when=when, rows=np.arange(len(table))
    ).take(~totals)
    empty = lines.when == ""
    if empty.mean() > 1 / 3:  # fewer are dates that were forgotten
        lines.when[:] = lines.when[np.maximum.accumulate(np.where(empty, 0, np.arange(len(empty))))]
    return lines
