"""The cuts that make the model finite."""

import math
from typing import NamedTuple

import numpy as np

from jaxwf.solver.status import Status

CUTS = ("floor", "ceiling", "staff", "depth", "reach", "shape")


RUNGS = 8  # of the ladder of sizes, to each doubling: a size is then about a twentieth larger than it need be


def rung(size: float) -> int:
    """The least size of the ladder that is at least this. Arrays of such sizes let many laws share a program."""
    size = math.ceil(size)
    step = max((1 << max(size - 1, 1).bit_length()) // (2 * RUNGS), 1)
    return step * math.ceil(size / step)


class TooLarge(Exception):
    """A grid is past the limits."""

    def __init__(self, status: Status = Status.TOO_LARGE) -> None:
        super().__init__(status)
        self.status = status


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
