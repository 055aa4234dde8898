"""The cost of a period's closing stock, as a sum of charges. Each is a price times a piecewise-linear function."""

from typing import NamedTuple, Self

import numpy as np


class Line(NamedTuple):
    """The function through these points, whose end segments go on. It is never below 0."""

    stock: tuple[float, ...]
    height: tuple[float, ...]

    @classmethod
    def at_whole_stocks(cls, stock: np.ndarray, height: np.ndarray, lost_sales: bool) -> Self:
        """The same at every whole stock, and no steeper than they need. With lost sales, it is flat below 0."""
        given = cls(tuple(stock), tuple(height))
        bends = np.append(stock[1:-1], 0)
        points = np.union1d(np.floor(bends), np.ceil(bends))
        if lost_sales:
            points = points[points >= 0]
        points = np.concatenate([points[:1] - 1, points, points[-1:] + 1])
        heights = given.at(np.maximum(points, 0) if lost_sales else points)
        return cls(tuple(points.tolist()), tuple(heights.tolist()))

    @property
    def slopes(self) -> np.ndarray:
        return np.diff(self.height) / np.diff(self.stock)

    def beyond(self, side: int) -> float:
        """The rise for each further unit, far above the points or, if `side` is −1, far below them."""
        if side > 0:
            return (self.height[-1] - self.height[-2]) / (self.stock[-1] - self.stock[-2])
        return (self.height[0] - self.height[1]) / (self.stock[1] - self.stock[0])

    def at(self, stock: np.ndarray) -> np.ndarray:
        below = self.beyond(-1) * np.maximum(self.stock[0] - stock, 0)
        above = self.beyond(1) * np.maximum(stock - self.stock[-1], 0)
        return np.interp(stock, self.stock, self.height) + below + above

    def hinges(self) -> list[tuple[float, float, int]]:
        """As its least height plus a sum of weight × (side × (stock − level))⁺. Gives each weight, level and side."""
        lowest = int(np.argmin(self.height))
        rises = np.diff(self.slopes[lowest:], prepend=0)
        falls = np.diff(-self.slopes[:lowest][::-1], prepend=0)
        found = [(weight, self.stock[lowest + step], 1) for step, weight in enumerate(rises.tolist())]
        found += [(weight, self.stock[lowest - step], -1) for step, weight in enumerate(falls.tolist())]
        return [hinge for hinge in found if hinge[0]]


ABOVE = Line(stock=(-1, 0, 1), height=(0, 0, 1))
BELOW = Line(stock=(-1, 0, 1), height=(1, 0, 0))


class Charge(NamedTuple):
    """It costs price × line(closing stock − level). The two tables are by stage."""

    name: str
    price: np.ndarray
    level: np.ndarray
    line: Line
