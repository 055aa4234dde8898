"""Puts a log's rows together into requests, where it has a row for each worker, shift or agency."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from jaxwf.model.errors import ScenarioError
from jaxwf.reading import dates
from jaxwf.reading.account import TRIFLE, Account
from jaxwf.reading.cells import key
from jaxwf.reading.lines import Label, Lines, alike
from jaxwf.reading.log_table import WORKER

AGENCY = re.compile(r"\b(agency|agencies|supplier|vendor|provider|agentur|agence)\b")
_SHIFT = re.compile(r"\b(shift|schicht|turno)\b")
FEW_REPEATS = 0.2  # of the rows: a second request on some days is a request like any other
ALIKE = 0.9  # of the dates with several rows: so many with equal requests are no accident
CHOICES = (
    "Give --duplicates sum if each row has its own part of the request, --duplicates same if each repeats the whole, "
    "or --duplicates separate if each is a request by itself"
)


@dataclass(frozen=True)
class Requests:
    """A request of several rows has the place and the labels of its first."""

    lines: Lines  # whose amounts are the temps requested
    received: np.ndarray
    places: np.ndarray  # of all its rows, as a list

    @classmethod
    def of(cls, lines: Lines, received: np.ndarray) -> Self:
        return cls(lines=lines, received=received, places=np.fromiter(([place] for place in lines.places), object))

    @property
    def requested(self) -> np.ndarray:
        return self.lines.amounts

    @property
    def rows(self) -> np.ndarray:
        return np.array(list(map(len, self.places)), int)

    def without(self, marked: np.ndarray, reason: str, account: Account, mend: str = "") -> Self:
        places = [place for own in self.places[marked] for place in own]
        account.leave_out(reason, places, self.requested[marked], mend)
        kept = ~marked
        return replace(self, lines=self.lines.take(kept), received=self.received[kept], places=self.places[kept])


def _headed(rows: Requests, pattern: re.Pattern) -> list[Label]:
    return [label for label in rows.lines.labels if pattern.search(key(label.name)) and len(label.texts) > 1]


def _occasions(lines: Lines) -> np.ndarray:
    """Equal for the rows of one day. A row without a date stands alone."""
    cells = Label.of("", lines.when)
    days = [tuple(stamp.date for stamp in dates.readings(own).values()) or own for own in cells.texts]
    numbers = pd.factorize(np.fromiter(days, object))[0][cells.codes]
    return pd.factorize(np.where(lines.when == "", -1 - np.arange(len(lines)), numbers))[0]


def worker_of(lines: Lines) -> Label | None:
    return next((label for label in lines.labels if WORKER.fullmatch(key(label.name))), None)


def once_a_day(rows: Requests, choice: str | None, account: Account) -> Requests:
    """A time clock has a row for each stretch of work, which would count a worker who came twice."""
    worker = worker_of(rows.lines)
    if worker is None or choice == "keep" or np.nanmax(rows.received, initial=0) > 1:
        return rows
    days = Label.of("", _occasions(rows.lines))
    stints = pd.Series(alike([days, worker, *_headed(rows, _SHIFT)]))
    again = stints.duplicated().to_numpy() & (worker.by_line != "")
    if again.mean() <= TRIFLE and not choice:
        return rows
    if not choice:
        row = again.argmax()
        raise ScenarioError(
            f"{rows.lines.places[row]}: '{worker.by_line[row]}' is there twice on one date, as are {again.sum() - 1:,} "
            "more. Give --repeats drop to count the same worker once a day, or --repeats keep if each row is a request"
        )
    came = pd.Series(rows.received).groupby(stints).transform("max").to_numpy()
    return replace(rows, received=np.where(worker.by_line != "", came, rows.received)).without(
        again, "as repeats", account
    )


def _meaning(rows: Requests, occasions: np.ndarray, account: Account) -> str:
    """Of several rows for one date, as a choice for --duplicates."""
    sizes = np.bincount(occasions)
    several = sizes > 1
    repeats = len(occasions) - len(sizes)
    one, other = rows.lines.places[occasions == np.flatnonzero(several)[0]][:2]
    fault = f"it has several rows for the same date, such as {one} and {other}"
    by_date = pd.Series(rows.requested).groupby(occasions)
    if np.nanmax(rows.received, initial=0) <= 1 and repeats > FEW_REPEATS * len(occasions):  # a row for each worker
        is_repeated = (by_date.count() > 1)[several].mean() > 1 / 2 and np.nanmax(rows.requested, initial=0) > 1
        return "same" if is_repeated else "sum"
    if (by_date.count() == 1)[several].mean() >= ALIKE:  # the request is written once
        return "sum"
    if repeats <= FEW_REPEATS * len(occasions):
        return "separate"
    is_alike = (by_date.nunique() == 1)[several].mean() >= ALIKE
    fits = (np.bincount(occasions, np.nan_to_num(rows.received)) <= by_date.max())[several].mean() >= ALIKE
    if is_alike and fits:
        raise ScenarioError(f"{fault}, and they give the same request. {CHOICES}")
    if _headed(rows, AGENCY) or _headed(rows, _SHIFT):
        return "sum"
    account.cautions.append(f"{fault}, and each was taken as a request by itself. {CHOICES}")
    return "separate"


def by_request(rows: Requests, choice: str | None, account: Account) -> Requests:
    occasions = _occasions(rows.lines)
    if len(set(occasions)) == len(occasions):
        if len(occasions) > 1 and (rows.requested == 1).all() and not choice:
            account.cautions.append(
                "every request is for one temp; if the log has a row for each worker, give each row its date"
            )
        return rows
    choice = choice or _meaning(rows, occasions, account)
    if choice == "separate":
        account.notes.append("Took rows with the same date as separate requests; --duplicates changes that.")
        return rows
    counted = rows.requested
    if choice == "same":
        shifts = {place: label.codes for place, label in enumerate(_headed(rows, _SHIFT))}
        asked = pd.DataFrame({"date": occasions, "requested": counted})
        if asked.groupby("date")["requested"].nunique().max() > 1:  # then each shift has its own
            asked = asked.join(pd.DataFrame(shifts, asked.index))
        counted = np.where(asked.duplicated(), 0, counted)
    requested = pd.Series(counted).groupby(occasions).sum(min_count=1).to_numpy()
    order = np.argsort(occasions, kind="stable")
    firsts = np.flatnonzero(np.diff(occasions[order], prepend=-1))
    once = "with the request counted once" if choice == "same" else "and their requests"
    account.notes.append(f"Added up the rows of each date, {once}; --duplicates changes that.")
    return Requests(
        lines=replace(rows.lines.take(order[firsts]), amounts=requested),
        received=np.bincount(occasions, np.where(rows.requested == 0, np.nan_to_num(rows.received), rows.received)),
        places=np.fromiter((own.tolist() for own in np.split(rows.lines.places[order], firsts[1:])), object),
    )
