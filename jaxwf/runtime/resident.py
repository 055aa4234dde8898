"""f stays where it was computed. The host holds only a *reference* for each scenario: an array and a place in it.

References are a NumPy column, so they are taken, replaced and joined like any other result.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from jaxwf.engine.backend import Array
from jaxwf.runtime.chunks import same_objects

REFERENCE = np.dtype([("source", object), ("place", np.intp)])


class Source:
    def __init__(self, array: Array) -> None:
        self.array = array  # [regime, scenario, staff, stock], of NumPy or on a device

    @cached_property
    def on_host(self) -> np.ndarray:
        return np.asarray(self.array, float)


def is_reference(leaf: Any) -> bool:
    return leaf.dtype == REFERENCE


def blank(count: int) -> np.ndarray:
    """References to nothing."""
    return np.full(count, np.array((None, 0), REFERENCE))


def refer_to(array: Array, places: np.ndarray | None = None) -> np.ndarray:
    """[1, scenario], for these scenarios of the array or for all."""
    places = np.arange(array.shape[1]) if places is None else places
    references = np.empty((1, len(places)), REFERENCE)
    references["source"] = Source(array)
    references["place"] = places
    return references


def is_blank(references: np.ndarray) -> bool:
    return references["source"].flat[0] is None


def by_source(references: np.ndarray) -> Iterator[tuple[Source, np.ndarray, np.ndarray]]:
    """Each array that is referred to, the rows that refer to it, and their places in it."""
    references = references.ravel()
    for source, rows in same_objects(references["source"]):
        yield source, rows, references["place"][rows]


def fetch(references: np.ndarray) -> np.ndarray:
    """[regime, scenario, staff, stock], as a new array on the host."""
    regimes, _, *states = references["source"].flat[0].array.shape
    values = np.empty((regimes, references.size, *states))
    for source, rows, places in by_source(references):
        values[:, rows] = source.on_host[:, places]
    return values
