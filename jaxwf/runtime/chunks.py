"""Cuts trees of arrays, whose last axis runs over scenarios, into chunks, and joins them again."""

from operator import methodcaller
from typing import Any

import numpy as np

from jaxwf.engine.backend import map_arrays


def scenarios_of(tree: Any, which: Any) -> Any:
    if isinstance(which, np.ndarray):  # `take` is several times faster than indexing, and keeps the rows whole
        rows = np.flatnonzero(which) if which.dtype == bool else which
        return map_arrays(methodcaller("take", rows, axis=-1), tree)
    return map_arrays(lambda array: array[..., which], tree)


def groups(*keys: np.ndarray) -> list[np.ndarray]:
    """The places of the scenarios that agree in every key, group by group."""
    order = np.lexsort(keys)
    return np.split(order, np.flatnonzero(np.diff(np.array(keys)[:, order]).any(0)) + 1)


def joined(parts: list) -> Any:
    return parts[0] if len(parts) == 1 else map_arrays(lambda *arrays: np.concatenate(arrays, axis=-1), *parts)


def cast(tree: Any, precision: str) -> Any:
    types = {"f": precision, "i": "int32", "b": "bool"}
    return map_arrays(lambda array: np.asarray(array).astype(types[array.dtype.kind], copy=False), tree)
