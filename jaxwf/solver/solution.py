"""What the ways of solving a finite model share: when to stop, and what they give."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Goal(NamedTuple):
    """Both functions take some places in the batch, and those cases' latest `low` and `high`."""

    width: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # of a bracket that is narrow enough
    record: Callable[[np.ndarray, np.ndarray, np.ndarray], None] = lambda places, low, high: None  # of a true bracket
    everywhere: bool = False  # whether f must settle in every state, and not only where the cost depends on it


class Solution(NamedTuple):
    """The finite model's cost is between `low` and `high`."""

    low: np.ndarray
    high: np.ndarray
    value: np.ndarray  # f at the start of a cycle, up to a constant
    hiring: np.ndarray  # the highest hiring level
    slow: np.ndarray  # whether value iteration was too slow to finish

    @classmethod
    def guessed(cls, value: np.ndarray) -> "Solution":
        """Of which only this f is known."""
        unknown = np.full(value.shape[1], np.inf)
        return cls(-unknown, unknown, value, np.zeros(len(unknown), int), np.zeros(len(unknown), bool))

    @property
    def middle(self) -> np.ndarray:
        return (self.low + self.high) / 2

    @property
    def width(self) -> np.ndarray:
        return abs(self.high - self.low)
