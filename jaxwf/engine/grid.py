"""The cuts that make the model finite."""

from typing import Any, NamedTuple

import numpy as np


class Grid(NamedTuple):
    """Stock is counted in steps. An *amount* is a worker's output or, for a plant in whole units, a unit of product."""

    step: Any  # in amounts: a whole number or, so that outputs with a fraction add up, one over a whole number
    below: int  # the lowest stock is −below
    above: int  # the highest stock
    staff: int  # the highest level, with staffing; else 0
    depth: int  # at deeper shortfalls, only a few requests are listed
    reach: float  # requests are listed if their mean is within so many deviations of the shortfall
    fineness: int  # so many of those are listed for each deviation; 0 for all
    tabulated: bool  # whether φ is a table, which assumes nothing of the shape of G
    worker: int = 1  # about how many amounts a permanent worker makes

    @property
    def crew(self) -> int:
        """The workers who are planned as one, which is also a level of staff."""
        return max(int(self.step // self.worker), 1)

    @property
    def parts(self) -> int:
        """The steps to an amount."""
        return max(round(1 / self.step), 1)

    def has_states_of(self, other: "Grid") -> bool:
        return (self.step, self.below, self.above, self.staff) == (other.step, other.below, other.above, other.staff)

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
