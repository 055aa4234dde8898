"""What would make an agency look better or worse than it is: empty cells, requests still to come, and a mixed log."""

from dataclasses import replace

import numpy as np
from scipy import special

from jaxwf.model.errors import ScenarioError
from jaxwf.reading import dates
from jaxwf.reading.account import Account
from jaxwf.reading.cells import key, listing
from jaxwf.reading.lines import Label
from jaxwf.reading.log_requests import AGENCY, Requests

FEW_EMPTY = 0.05  # of the rows: so few cells may simply have been forgotten
FEWEST_EMPTY = 3
SHIFTS = (37.5, 7.5, 8)  # hours in a usual week or day
FEWEST_SIZES = 4  # of figures, which are then not all such multiples by chance
BY_CHANCE = 1e-3  # what is less likely than this is no accident


def in_time_order(requests: Requests) -> np.ndarray:
    """The places of the requests, oldest first. A log is in order, one way or the other."""
    order = np.arange(len(requests.lines))
    first, last = (dates.readings(cell) for cell in requests.lines.when[[0, -1]])
    shared = first.keys() & last.keys()
    return order[::-1] if shared and all(first[own].date > last[own].date for own in shared) else order


def _at_the_end(marked: np.ndarray, requests: Requests) -> np.ndarray:
    """Those of the marked that only marked ones follow."""
    newest_first = in_time_order(requests)[::-1]
    trailing = np.zeros(len(marked), bool)
    trailing[newest_first] = np.logical_and.accumulate(marked[newest_first])
    return trailing


def with_empty_cells(rows: Requests, is_empty: np.ndarray, missing: str | None, account: Account) -> Requests:
    """An empty cell may mean that nobody came. At the log's end, it is a request that is still to come."""
    is_empty = is_empty & (rows.requested != 0)
    if missing == "zero":
        return replace(rows, received=np.where(is_empty, 0, rows.received))
    within = is_empty & ~_at_the_end(is_empty, rows)
    never_says_nobody = not (rows.received == 0).any()
    is_a_roll_call = never_says_nobody and np.nanmax(rows.received, initial=0) == 1  # its empty cells are its absences
    if missing or within.sum() < (1 if is_a_roll_call else max(FEWEST_EMPTY, FEW_EMPTY * len(within))):
        return rows
    fault = (
        f"{within.sum():,} rows have an empty cell for who came, such as {rows.lines.places[within][0]}. Give "
        "--missing zero if that means nobody, or --missing skip if it is not known"
    )
    if never_says_nobody:
        raise ScenarioError(fault)
    account.cautions.append(fault)
    return rows


def in_people(rows: Requests, hours: float | None, account: Account) -> Requests:
    """From a log that counts so many `hours` for each temp. Without them, one that seems to gets a caution."""
    counts = np.array([rows.requested, rows.received])
    if hours is None:
        known = counts[np.isfinite(counts)]
        for shift in SHIFTS if len(np.unique(known)) >= FEWEST_SIZES else ():
            if not (known % shift).any():
                account.cautions.append(
                    f"every figure is a multiple of {shift:g}, as if the log counted hours and not people. If it does, "
                    "give the hours of one temp with --hours; if not, give --hours 1"
                )
                break
        return rows
    requested, received = np.floor(counts / hours + 1 / 2)
    account.notes.append(f"Counted {hours:g} hours as one temp, to the nearest.")
    return replace(rows, lines=replace(rows.lines, amounts=requested), received=received)


def without_pending(requests: Requests, choice: str | None, account: Account) -> Requests:
    """Requests that were booked ahead show 0 until their day."""
    if not len(requests.lines) or choice == "keep":
        return requests
    nobody = requests.received == 0
    trailing = _at_the_end(nobody, requests)
    if choice == "skip":
        return requests.without(trailing, "by --pending skip", account)
    rate = (nobody[~trailing].sum() + 1) / ((~trailing).sum() + 2)
    if trailing.sum() > 1 and not trailing.all() and rate ** trailing.sum() < BY_CHANCE:
        where = listing(requests.lines.places[trailing].tolist(), 3)
        raise ScenarioError(
            f"nobody came for the last {trailing.sum():,} requests ({where}). "
            "Give --pending skip if they are not yet due, or --pending keep if the agency failed them"
        )
    return requests


def check_agencies(label: Label, requests: Requests, account: Account) -> None:
    """By an analysis of variance of the share who came."""
    groups = len(label.texts)
    if not AGENCY.search(key(label.name)) or not 1 < groups < len(label.codes):
        return
    shares = requests.received / requests.requested
    means = np.bincount(label.codes, shares) / np.bincount(label.codes)
    between = ((means[label.codes] - shares.mean()) ** 2).sum() / (groups - 1)
    within = ((shares - means[label.codes]) ** 2).sum() / (len(shares) - groups)
    if special.fdtrc(groups - 1, len(shares) - groups, between / max(within, 1e-12)) < BY_CHANCE:
        each = [f"{name} sends {mean:.0%}" for name, mean in zip(label.shown, means, strict=True)]
        account.cautions.append(
            f"'{label.name}' mixes agencies that differ, and they were fitted as one: {listing(each, 4)}. Choose one "
            f'with --where "{label.name}={label.texts[0]}", or keep the mix with --ignore "{label.name}"'
        )
