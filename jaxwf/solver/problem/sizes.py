"""How large a grid and its tables may be, and the ladder that their sizes come from."""

import math

from jaxwf.engine.grid import Grid
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.status import Status

RUNGS = 8  # of the ladder, to each doubling: a size is then about a twentieth larger than it need be
# The limits keep one scenario within about 2 GB.
MOST_STOCK_LEVELS = 65_536
MOST_STAFF_LEVELS = 1024
MOST_STATES = 2_500_000
MOST_TABULATED = 2.5e7  # entries of φ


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


def check_size(problem: Problem, grid: Grid) -> None:
    if grid.staff >= MOST_STAFF_LEVELS:
        raise TooLarge(Status.TOO_MANY_STAFF)
    if grid.size > MOST_STOCK_LEVELS or problem.regimes * (grid.staff + 1) * grid.size > MOST_STATES:
        raise TooLarge
