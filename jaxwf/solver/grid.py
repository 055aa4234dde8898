"""The ranges of stock and requests to solve on. The first grid depends on demand alone, so new costs or capacities
reuse the compiled kernel; sizes come from a short ladder for the same reason."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxwf.solver.cases import Problem, each_period

SMALLEST = 64
USUAL_CORE = 96  # small jobs start no lower, and widen by doubling, so that they share few compiled sizes

# The widest first grid that is solved worker by worker, by (searching for capacities, general step).
WIDEST_EXACT = {(False, False): 1536, (False, True): 768, (True, False): 768, (True, True): 256}
FEWEST_CREWS = 25  # per period's demand: coarser than this is no approximation worth having


def rung(count: float, least: int = SMALLEST) -> int:
    """The next size in 64, 96, 128, 192, 256, ..."""
    power = 2 ** math.ceil(math.log2(max(count, least)))
    return power * 3 // 4 if power * 3 // 4 >= max(count, least) else power


@dataclass(frozen=True, order=True)
class Grid:
    core: int  # how many stock levels production may aim for
    below: int  # the lowest stock is −below
    size: int  # at least `core`: a large starting stock needs room above it
    stretch: int = 1  # requests are listed one by one up to this many times the law's own guess

    @classmethod
    def around(cls, below: float, above: float, least: int = SMALLEST) -> Self:
        core = rung(below + above + 1, least)
        # Room above is nearly free, while every step below deepens the shortfalls.
        return cls(core, int(below + (core - 1 - below - above) * below / (below + above) / 6), core)

    @property
    def stock(self) -> np.ndarray:
        return np.arange(self.size) - self.below

    def widened(
        self, floor: bool = False, ceiling: bool = False, requests: bool = False, gently: bool = False
    ) -> "Grid":
        grid: Grid = self
        if floor or ceiling:
            above = self.core - 1 - self.below
            if gently and self.core < 256:
                grid = self.around(self.below * (1.75 if floor else 1), above * (1.45 if ceiling else 1))
            else:
                extra = self.core // 2 if floor and ceiling else self.core * floor
                grid = Grid(2 * self.core, self.below + extra, 2 * self.core)
        highest = self.size - 1 - self.below if self.size > self.core else 0
        return replace(grid, stretch=self.stretch * (2 if requests else 1))._reaching(highest)

    def holding(self, lowest: int, highest: int) -> "Grid":
        """This grid, or a wider one, with these stocks inside and some room to fall from the lowest."""
        grid: Grid = self
        while lowest < 0 and grid.below < min(self.below // 3, 64) - lowest:
            grid = grid.widened(floor=True)
        return grid._reaching(highest)

    def _reaching(self, highest: int) -> "Grid":
        return replace(self, size=max(self.size, rung(self.below + highest + 1)))


def _quantile(pmf: np.ndarray, tail: float) -> int:
    return int(np.count_nonzero(np.cumsum(pmf[::-1]) > tail)) - 1


def _extent(problem: Problem, tolerance: float) -> tuple[float, float]:
    """A guess at how far stock falls and rises."""
    spans = [
        (_quantile(pmf, tolerance * 3e-2) - 0.95 * mean, 1.7 * _quantile(pmf, 0.005) + 0.1 * mean)
        for pmf, mean in zip(problem.pmfs, problem.mean_demand, strict=False)
    ]
    below, above = np.max(spans, axis=0)
    return 0 if problem.lost_sales else max(below, 12), max(above + 4, 16)


def first_grid(problem: Problem, tolerance: float, least: int = USUAL_CORE) -> Grid:
    return Grid.around(*_extent(problem, tolerance), least)


def choose_crew(problem: Problem, searching: bool, general: bool) -> int:
    """Workers per step of the grid: 1 wherever the exact problem is small enough."""
    peak = max(law.level() for law in each_period(problem.demand)) / problem.output
    if peak < 2 * FEWEST_CREWS:
        return 1
    rough = replace(problem, crew=math.ceil(peak / 200))
    width, widest = rough.crew * (sum(_extent(rough, 1e-6)) + 1), WIDEST_EXACT[searching, general]
    if width <= widest:
        return 1
    # Once the answer is approximate anyway, a narrower grid costs little accuracy and saves much time.
    wanted = width / min(widest, 384 if searching else 768)
    sizes = [step * 10**power for power in range(7) for step in (1, 2, 4, 5) if step * 10**power * FEWEST_CREWS <= peak]
    return next((size for size in sizes if size >= wanted), sizes[-1])
