"""The finite ranges of stock and requests to solve on, and how each of their cuts is moved out."""

from typing import Any, NamedTuple, Self

import numpy as np

from jaxwf.engine.arrays import Relaxed

SMALLEST = 32  # stock levels: below this, a step takes no less time
SPARE_STAFF, STAFF_STEP = 4, 8  # levels above what is needed, and the multiple that their number is rounded up to
DEEP = 192  # stocks: requests are listed at more only once that is shown to matter


def rung(count: Any, least: int = 1) -> Any:
    """The next size in 1, 2, 3, 4, 6, 8, 12, 16, 24, ... Cases with one size share a batch and a compiled kernel."""
    count = np.maximum(np.ceil(count), least)
    power = 2 ** np.ceil(np.log2(count))
    return np.where(0.75 * power >= count, 0.75 * power, power).astype(int)


def fine_rung(count: Any) -> Any:
    """The next in 4, 8, 12, ..., 32, 40, 48, 56, 64, 80, ..., for a size whose cube the work grows with."""
    step = np.maximum(2 ** np.ceil(np.log2(np.maximum(count, 1))) // 8, 4)
    return (np.ceil(count / step) * step).astype(int)


def _staff_rung(highest: Any) -> Any:
    return (highest // STAFF_STEP + 1).astype(int) * STAFF_STEP - 1


class Grid(NamedTuple):
    """Each field is a column over some cases or, but for the two prices, one value that they share."""

    below: Any  # the lowest stock is −below
    above: Any  # the highest is at least this
    depth: Any  # requests are listed at this many stocks from the lowest, or at all if there are fewer
    margin: Any  # temps are counted until they bring stock this far past the hiring level
    stretch: Any  # requests are listed one by one up to this many times the law's own guess
    rare: Any  # a stock that is less likely than this gets no listed requests; 0 for none
    fast: Any  # whether the fast step is used
    priced_floor: Any  # whether the lower bound charges for labour below the grid
    priced_ceiling: Any  # and pays for it above
    staff: Any = 0  # the highest level, with staffing

    @property
    def size(self) -> Any:
        """The number of stock levels."""
        size = rung(self.below + self.above + 1, SMALLEST)
        return size if size.ndim else int(size)

    @property
    def top(self) -> Any:
        return self.size - 1 - self.below

    @property
    def stock(self) -> np.ndarray:
        return np.arange(self.size) - self.below

    def for_cases(self, which: Any) -> Self:
        return type(self)(*(field[which] if np.ndim(field) else field for field in self))

    def shared(self) -> Self:
        """One grid that holds all of these."""
        names = (name for name in self._fields if not name.startswith("priced"))
        return self._replace(**{name: np.max(getattr(self, name)).item() for name in names})

    def spanning(self, below: Any, above: Any) -> Self:
        """This grid, or the next that goes at least so far each way."""
        deeper = np.where(below > self.below, rung(below) - self.below, 0)
        grid = self._replace(below=self.below + deeper, above=np.maximum(above, self.above))
        depth = np.where(self.staff, fine_rung(self.depth + deeper), rung(self.depth + deeper))
        return grid._replace(depth=np.where(deeper > 0, depth, self.depth))

    def holding(self, lowest: Any, highest: Any) -> Self:
        """This grid, or a wider one, with these stocks inside, a third of its depth to spare below, an eighth above."""
        return self.spanning(self.below // 3 - lowest, highest + highest // 8 + 1)

    def employing(self, staff: Any) -> Self:
        """This grid, or a wider one, with this staff inside and an eighth to spare."""
        wanted = staff + staff // 8 + SPARE_STAFF
        return self._replace(staff=np.where(wanted > self.staff, _staff_rung(np.asarray(wanted)), self.staff))

    def widened(self, blamed: Relaxed, growth: Any, hiring: Any, build_up: Any) -> Self:
        """With the blamed cuts moved out by about this factor. `hiring` is the highest hiring level that was met."""
        grid = self.spanning(
            blamed.floor * growth * self.below, blamed.ceiling * np.ceil(growth * self.top).astype(int)
        )
        # Deep down, requests are costly to list, and a plant that goes there may never make one.
        grid = grid._replace(depth=np.where((self.depth <= DEEP) & (grid.depth > DEEP), self.depth, grid.depth))
        too_shallow = blamed.arrivals & (hiring > self.depth)
        priced_ceiling = self.priced_ceiling & (grid.top < build_up)
        # A priced ceiling refunds every temp beyond the margin, however far off it is.
        too_narrow = (blamed.arrivals & ~too_shallow) | (blamed.ceiling & priced_ceiling)
        return grid._replace(
            depth=np.where(
                too_shallow, rung(np.minimum(hiring, growth * self.depth) + grid.below - self.below), grid.depth
            ),
            margin=np.where(too_narrow, rung(np.minimum(self.margin * np.ceil(growth), grid.size)), self.margin),
            stretch=self.stretch * np.where(blamed.requests, 2, 1),
            fast=self.fast & ~blamed.shape,
            priced_ceiling=priced_ceiling,
            staff=np.where(blamed.staff, _staff_rung(np.sqrt(growth) * self.staff + 1), self.staff),
        )


class ExactGrid(Grid):
    """A grid whose size is not rounded up."""

    @property
    def size(self) -> int:
        return self.below + self.above + 1
