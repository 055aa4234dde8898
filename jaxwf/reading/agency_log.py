"""A log of temps requested and received."""

import datetime as dt
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd

from jaxwf.model.errors import ScenarioError
from jaxwf.model.table import LARGEST, MOST_WORKERS, number, one_of, optional
from jaxwf.reading import dates, log_checks
from jaxwf.reading.account import LAST, Account
from jaxwf.reading.cells import Sheet, key, listing, text
from jaxwf.reading.filters import LedgerOptions, filtered, texts
from jaxwf.reading.lines import Lines
from jaxwf.reading.log_requests import Requests, by_request, once_a_day, worker_of
from jaxwf.reading.log_table import find_log
from jaxwf.reading.meaning import MOST_KINDS, check_status, note_unread
from jaxwf.reading.numbers import is_amount, is_placeholder, read_column
from jaxwf.reading.sheets import Name, naming, read_sheet

_NOBODY = re.compile(r"nil|zero|nobody|no[ -]?one|no[ -]shows?", re.IGNORECASE)
_NOBODY_OR_UNKNOWN = re.compile(r"none|[-–—]", re.IGNORECASE)
_YES = re.compile(r"y(es)?|true|ja|oui|s[ií]|✓|present|came|attended|arrived|worked|late|show(ed( up)?)?")
_NO = re.compile(r"no?|false|nein|non|absent|sick|no[ -]?show|did ?n[o']t (come|show|attend)")


class LogOptions(LedgerOptions):
    """The flags of `jaxwf fit supply`."""

    requested: Name = None
    received: Name = None
    absent: Name = None
    came: Annotated[Any, optional(texts)] = None
    hours: Annotated[float | None, optional(number(0, LARGEST, above=True))] = None
    excess: Annotated[str | None, one_of("cap", "skip")] = None
    duplicates: Annotated[str | None, one_of("sum", "same", "separate")] = None
    missing: Annotated[str | None, one_of("zero", "skip")] = None
    pending: Annotated[str | None, one_of("skip", "keep")] = None


@dataclass(frozen=True)
class Log:
    requested: np.ndarray
    received: np.ndarray
    when: np.ndarray  # each request's cell with a date, or else ""
    notes: list[str]
    cautions: list[str]
    account: dict[str, Any]  # as `Account.close` gives it

    @cached_property
    def days(self) -> np.ndarray:
        """Of the requests, as ordinals: the latest that each cell may mean, and NaN where it is no date."""
        readings = (dates.readings(cell).values() for cell in self.when)
        return np.array([max((stamp.date.toordinal() for stamp in own), default=np.nan) for own in readings], float)

    def before(self, day: dt.date) -> Self:
        """Only the requests that are known to be earlier."""
        earlier = self.days < day.toordinal()
        return replace(
            self, requested=self.requested[earlier], received=self.received[earlier], when=self.when[earlier]
        )


def _as_counts(cells: np.ndarray, places: np.ndarray, came: tuple[str, ...] | None, by_worker: bool) -> list[Any]:
    """A word for one worker who came, or for nobody, as its number. `came` are the user's words for the first."""
    words = [key(cell) for cell in cells]
    seen = listing([own for own in dict.fromkeys(map(text, cells)) if own])
    if came:
        codes = {key(code) for entry in came for code in entry.split(",")}
        if unseen := sorted(codes - set(words)):
            raise ScenarioError(f"--came: no row has '{listing(unseen)}'; the log has {seen}")
        return [int(word in codes) if word else "" for word in words]
    if not any(map(_YES.fullmatch, set(words))) and not (by_worker and not any(map(is_amount, cells))):
        return [0 if _NOBODY.fullmatch(word) else cell for cell, word in zip(cells, words, strict=True)]
    for cell, word, place in zip(cells, words, places, strict=True):
        is_unknown = is_placeholder(cell) and word != "x"  # a cross marks those who came as often as the others
        if not (_YES.fullmatch(word) or _NO.fullmatch(word) or is_unknown or word in ("0", "1")):
            raise ScenarioError(
                f"{place}: with a row for each worker, '{cell}' must say if they came. The log has {seen}; name those "
                "that mean a worker came with --came, or write yes or no"
            )
    return [1 if _YES.fullmatch(word) else 0 if _NO.fullmatch(word) else word for word in words]


def _arrivals(cells: np.ndarray, lines: Lines, sheet: Sheet, options: LogOptions, account: Account) -> np.ndarray:
    places = lines.places
    as_counts = _as_counts(cells, places, options.came, by_worker=worker_of(lines) is not None)
    counts = read_column(as_counts, places, sheet.delimiter, options.decimal, account.notes)
    has_zeros = 0 in counts
    for cell, place in zip(cells, places, strict=True):
        # Dropping the rows in which nobody came would flatter the agency.
        if _NOBODY_OR_UNKNOWN.fullmatch(text(cell)) and (not has_zeros or key(cell) == "none") and not options.missing:
            raise ScenarioError(
                f"{place}: '{cell}' may mean nobody, or not known; write 0, or give --missing zero or --missing skip"
            )
    return np.array(counts, float)


def _check_counts(requests: Requests) -> None:
    counts = np.array([requests.requested, requests.received])
    for row in np.flatnonzero(((counts < 0) | (counts % 1 > 0) | (counts > MOST_WORKERS)).any(0)):
        raise ScenarioError(
            f"{requests.lines.places[row]}: workers are whole numbers from 0 to {MOST_WORKERS:,}, "
            f"not {counts[0, row]:g} and {counts[1, row]:g}"
        )


def _without_excess(requests: Requests, options: LogOptions, account: Account) -> Requests:
    """Also turns the number who were absent into the number who came."""
    excess = requests.received > requests.requested
    places = requests.lines.places[excess].tolist()
    if places and (options.absent or not options.excess):
        counted = f"{requests.received[excess][0]:g} were {'absent' if options.absent else 'received'}"
        mend = "Correct it" if options.absent else "Give --excess cap or --excess skip"
        raise ScenarioError(f"{places[0]}: {counted} but only {requests.requested[excess][0]:g} requested. {mend}")
    if options.absent:
        return replace(requests, received=requests.requested - requests.received)
    if options.excess == "skip":
        return requests.without(excess, "by --excess skip", account)
    if places:
        account.notes.append(f"Counted only as many as were requested in {listing(places, 6)}.")
    return replace(requests, received=np.minimum(requests.received, requests.requested))


def _overview(requests: Requests) -> dict[str, list[dict[str, Any]]]:
    """For a person to check against the file: the totals of each year, and the last requests."""
    lines = requests.lines
    stamps = [next(iter(dates.readings(cell).values()), None) for cell in lines.when]
    table = pd.DataFrame({"requested": requests.requested, "received": requests.received})
    by_year = table.groupby(np.array([stamp and stamp.date.year for stamp in stamps], float)).sum().rename(index=int)
    names = [
        text(cell).removesuffix(" 00:00:00") or place for cell, place in zip(lines.when, lines.places, strict=True)
    ]
    last = table.set_axis(names).iloc[log_checks.in_time_order(requests)[-LAST:]]
    return {
        "years": by_year.reset_index(names="year").to_dict("records"),
        "last": last.reset_index(names="period").to_dict("records"),
    }


def _read(source: Any, options: LogOptions) -> Log:
    words = [options.requested or "", options.received or "", *options.words]
    account = Account()
    sheet = read_sheet(source, options, account, words)
    lines = find_log(sheet, options.requested, options.received, options.absent, bool(options.hours), account)
    lines, settled = filtered(lines, options, account)
    *labels, came = lines.labels
    requested = np.array(read_column(lines.cells, lines.places, sheet.delimiter, options.decimal, account.notes), float)
    lines = replace(lines, labels=labels, amounts=requested)
    # Beside no request, a word such as "holiday" is only a remark.
    cells = np.where((requested == 0) & ~np.array(list(map(is_amount, came.texts)))[came.codes], "", came.by_line)
    received = _arrivals(cells, lines, sheet, options, account)
    is_empty = np.array([not own or bool(_NOBODY_OR_UNKNOWN.fullmatch(own)) for own in cells], bool)
    rows = log_checks.with_empty_cells(Requests.of(lines, received), is_empty, options.missing, account)
    rows = once_a_day(log_checks.in_people(rows, options.hours, account), options.repeats, account)
    _check_counts(rows)

    unread = [label for place, label in enumerate(rows.lines.labels) if place not in settled.chosen]
    for label in unread:
        if 1 < len(label.texts) <= MOST_KINDS:
            check_status(label, rows.requested, by_heading=False, summed=True, account=account)
    requests = by_request(rows, options.duplicates, account)
    requests = requests.without(requests.requested == 0, "with no request", account)
    requests = requests.without(np.isnan(requests.requested + requests.received), "without a figure", account)
    requests = _without_excess(requests, options, account)
    requests = log_checks.without_pending(requests, options.pending, account)
    if not len(requests.lines):
        raise ScenarioError("has no row with a request above 0 and a number received")
    if (requests.rows == 1).all():
        for place, label in enumerate(requests.lines.labels):
            if place not in settled.chosen:
                log_checks.check_agencies(label, requests, account)
        note_unread(unread, account)

    asked = requests.requested
    closed = account.close(int(requests.rows.sum()), float(asked.sum()), "temps requested")
    closed |= _overview(requests)
    account.notes.insert(
        0,
        f"Read {len(asked):,} requests for {asked.min():g} to {asked.max():g} temps; "
        f"{requests.received.sum():,.0f} of {asked.sum():,.0f} came.",
    )
    return Log(
        asked, requests.received, requests.lines.when, notes=account.notes, cautions=account.cautions, account=closed
    )


def read_log(source: Any, **options: Any) -> Log:
    settings = LogOptions(**options)
    with naming(source):
        return _read(source, settings)
