"""Tells totals from data by where they stand and what they add up to."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxwf.reading.cells import CACHED_CELLS

_TOTAL = r"(sub-? ?|grand )?totale?s?|sum|summe|gesamt(summe|ergebnis)?|totaal"
_WORD = re.compile(rf"\b({_TOTAL}|average|mean|ytd)\b", re.IGNORECASE)
_NAME = re.compile(rf"(.*\W)?({_TOTAL})\W*|({_TOTAL}) ?(:|-|for |of ).*|all (items|products|groups|regions)", re.I)
ROUNDING = 1e-3  # of a total: its parts may each have been rounded for printing
MOSTLY = 0.9  # of an item's rows: so many sums are no accident, and the rest are the books' mistakes
FEWEST_SUMS = 3  # that are no accident, unless the item is named as a total
MOST_ENTRIES = 2e7  # labels times periods: a column with more is of orders or remarks, and not of items


@lru_cache(maxsize=CACHED_CELLS)
def says_total(cell: Any) -> bool:
    """This alone is no reason to drop a row that has a date: an agency may be called Total Staffing."""
    return isinstance(cell, str) and bool(_WORD.search(cell))


def is_named_as_total(name: str) -> bool:
    """Such as "Indoor Total", and not "Total Comfort stool"."""
    return bool(_NAME.fullmatch(name[-80:]))


def is_sum(total: Any, parts: Any) -> Any:
    return np.abs(total - parts) <= ROUNDING * np.abs(parts)


def add_up(values: np.ndarray, is_data: np.ndarray) -> np.ndarray:
    """Marks the rows that are no data, and hold the sum of the data just above, just below, or all above them."""
    rows = np.flatnonzero(~is_data)
    running = np.cumsum(np.where(is_data, np.nan_to_num(values), 0))
    above = running[rows]
    sums = np.diff(above, prepend=0), np.diff(above, append=running[-1:]), above
    marks = np.zeros(len(values), bool)
    marks[rows] = is_sum(values[rows], np.array(sums)).any(0)
    return marks


class Sums(NamedTuple):
    """The labels whose rows only add up others."""

    labels: list[int]
    unsure: list[int]  # of those, the ones that add up only a few and are not named as totals


def _agrees(own: np.ndarray, parts: np.ndarray, named: bool) -> bool:
    counted = (own != 0) | (parts != 0)
    return bool(counted.sum() >= (1 if named else FEWEST_SUMS) and is_sum(own, parts)[counted].mean() >= MOSTLY)


def _after_their_parts(table: np.ndarray, order: list[int], named: np.ndarray, found: set[int]) -> list[int]:
    """The labels that are left of this order, without each that is the sum of some just before it in every period."""
    kept: list[int] = []
    running = np.zeros((len(order) + 1, table.shape[1]))  # of those that are kept
    overall = np.zeros(len(order) + 1)
    for label in order:
        own = table[label]
        count = len(kept)
        starts = max(count + named[label] - 1, 0)  # one item may just equal another
        first = int(abs(overall[count] - overall[:starts] - own.sum()).argmin()) if starts else 0
        is_telling = starts and (named[label] or np.ptp(own) > 0)  # small constants add up by accident
        if is_telling and _agrees(own, running[count] - running[first], named[label]):
            found.add(label)
            continue
        kept.append(label)
        running[count + 1] = running[count] + own
        overall[count + 1] = overall[count] + own.sum()
    return kept


def _since_its_last(rows: np.ndarray, values: np.ndarray, named: bool) -> bool:
    """Whether each of these rows is the sum of those since the last of them, as a subtotal under each month is."""
    parts = np.diff(np.cumsum(values)[rows], prepend=0) - values[rows]
    return _agrees(values[rows], parts * (np.diff(rows, prepend=-1) > 2 - named), named)


def summing_labels(names: np.ndarray, codes: np.ndarray, periods: np.ndarray, values: np.ndarray) -> Sums:
    """For rows with these places among the names."""
    period = np.unique(periods, return_inverse=True)[1]
    shape = len(names), period.max() + 1
    if len(names) < 2 or len(names) * max(shape) > MOST_ENTRIES:
        return Sums(labels=[], unsure=[])
    values = np.nan_to_num(values)
    table = np.bincount(codes * shape[1] + period, values, shape[0] * shape[1]).reshape(shape)
    named = np.array([says_total(name) or not name for name in names], int)
    found: set[int] = set()
    kept = _after_their_parts(table, list(range(len(names))), named, found)
    kept = _after_their_parts(table, kept[::-1], named, found)
    largest = max(kept, key=lambda label: (table[label].sum().round(6), named[label]))
    if len(kept) > 2 - named[largest] and _agrees(table[largest], table[kept].sum(0) - table[largest], named[largest]):
        found.add(largest)
        kept.remove(largest)
    else:
        rest = np.isin(codes, kept)
        if _since_its_last(np.flatnonzero(codes[rest] == largest), values[rest], named[largest]):
            return Sums(labels=sorted({*found, largest}), unsure=[])
    whole = table[kept].sum(0)
    unsure = [label for label in found if not named[label] and not _agrees(table[label], whole, named=True)]
    return Sums(labels=sorted(found), unsure=sorted(unsure))
