"""Puts scenarios into groups."""

from collections.abc import Iterator
from typing import Any

import numpy as np

FEWEST_SHARING = 8  # scenarios to an agency: with fewer, it is quicker to copy each one's tables


def groups(*keys: np.ndarray) -> list[np.ndarray]:
    """The places of the scenarios that agree in every key, group by group."""
    order = np.lexsort(keys)
    return np.split(order, np.flatnonzero(np.diff(np.array(keys)[:, order]).any(0)) + 1)


def sharing_tables(agencies: np.ndarray | None) -> list[np.ndarray] | None:
    """The groups of scenarios with the same agencies[stage, scenario], if a block for each would be worthwhile."""
    alike = [] if agencies is None else groups(*agencies)
    return alike if alike and sum(map(len, alike)) >= FEWEST_SHARING * len(alike) else None


def same_objects(column: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
    """Each object of a column and its places, in the order of first appearance."""
    if not len(column):
        return
    addresses = np.fromiter(map(id, column.tolist()), np.intp, len(column))
    for rows in sorted(groups(addresses), key=lambda rows: rows[0]):
        yield column[rows[0]], rows
