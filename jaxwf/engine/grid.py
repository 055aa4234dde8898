"""The cuts that make the model finite."""

from typing import NamedTuple

import numpy as np


class Grid(NamedTuple):
    """Counted in steps of `crew` workers, or of their output."""

    crew: int
    below: int  # the lowest stock is −below
    above: int  # the highest stock
    staff: int  # the highest level, with staffing; else 0
    depth: int  # at deeper shortfalls, only a few requests are listed
    reach: float  # requests are listed if their mean is within so many deviations of the shortfall
    fineness: int  # so many of those are listed for each deviation; 0 for all
    tabulated: bool  # whether φ is a table, which assumes nothing of the shape of G

    def has_states_of(self, other: "Grid") -> bool:
        return (self.crew, self.below, self.above, self.staff) == (other.crew, other.below, other.above, other.staff)

    @property
    def size(self) -> int:
        return self.below + self.above + 1

    @property
    def stock(self) -> np.ndarray:
        return np.arange(-self.below, self.above + 1)

    @property
    def levels(self) -> np.ndarray:
        """Of staff."""
        return np.arange(self.staff + 1)
