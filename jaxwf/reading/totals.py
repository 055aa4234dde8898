"""Tells totals from data by where they stand and what they add up to."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

_WORD = re.compile(r"\b(sub-?|grand )?totale?s?\b|\b(sum|summe|gesamt|totaal|average|mean|ytd)\b", re.IGNORECASE)
ROUNDING = 1e-3  # of a total: its parts may each have been rounded for printing
MOST_LABELS = 200  # a column with more is of orders or remarks, and not of items
MOSTLY = 0.9  # of an item's rows: so many sums are no accident, and the rest are the books' mistakes


def says_total(cell: Any) -> bool:
    """This alone is no reason to drop a row that has a date: an agency may be called Total Staffing."""
    return isinstance(cell, str) and bool(_WORD.search(cell))


def is_sum(total: Any, parts: Any) -> Any:
    return np.isclose(total, parts, rtol=ROUNDING, atol=0)


def adds_up(values: np.ndarray, row: int, is_data: np.ndarray) -> bool:
    """Whether a row that is no data holds the sum of the data just above it, just below it, or of all above it."""
    breaks = np.flatnonzero(~is_data)
    above, below = breaks[breaks < row].max(initial=-1) + 1, breaks[breaks > row].min(initial=len(values))
    data = np.where(is_data, np.nan_to_num(values), 0)
    return bool(is_sum(values[row], [data[above:row].sum(), data[row:below].sum(), data[:row].sum()]).any())


def summing_label(labels: list[str], periods: np.ndarray, values: np.ndarray) -> str | None:
    """The label whose rows are the sums of the other rows of their period, or of the rows since its last."""
    rows_of, values = defaultdict(list), np.nan_to_num(values)
    for row, label in enumerate(labels):
        rows_of[label].append(row)
    period = np.unique(periods, return_inverse=True)[1]
    sums, counts, running = np.bincount(period, values), np.bincount(period), np.cumsum(values)
    for label, own in rows_of.items() if 1 < len(rows_of) <= MOST_LABELS else ():
        rows, least = np.array(own), 1 if says_total(label) else 2  # one item may just equal another
        beside = is_sum(2 * values[rows], sums[period[rows]]) & (counts[period[rows]] > least)
        since = is_sum(2 * values[rows], np.diff(running[rows], prepend=0)) & (np.diff(rows, prepend=-1) > least)
        shared = counts[period[rows]] > 1
        if len(rows) >= 2 * least - 1 and values[rows].any() and ((beside | since) & shared).mean() >= MOSTLY:
            return label
    return None
