"""Puts scenarios into groups."""

import numpy as np


def groups(*keys: np.ndarray) -> list[np.ndarray]:
    """The places of the scenarios that agree in every key, group by group."""
    order = np.lexsort(keys)
    return np.split(order, np.flatnonzero(np.diff(np.array(keys)[:, order]).any(0)) + 1)
