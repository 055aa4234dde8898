"""The solver's answer, at every step of its work."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from jaxwf.engine.grid import Grid
from jaxwf.engine.plant.parameters import PRICED
from jaxwf.runtime.batch import same_objects
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.status import Status


def objects(items: Any, count: int) -> np.ndarray:
    """A column of Python objects, which NumPy must not unpack."""
    return np.fromiter(items, object, count)


def repeated(item: Any, count: int) -> np.ndarray:
    column = np.empty(count, object)
    column.fill(item)
    return column


class Solution(NamedTuple):
    """Each field has an entry for each scenario. No method changes one in place."""

    status: np.ndarray
    permanent: np.ndarray  # U, or −1 if it is not known
    contracted: np.ndarray
    cost: np.ndarray
    error: np.ndarray  # a bound if `proved`, and otherwise an estimate
    proved: np.ndarray
    low: np.ndarray  # the bounds that a proof reached at this pair, even if they are too far apart
    high: np.ndarray
    price: np.ndarray  # of a unit short, that a fill-rate target stands for
    fill_rate: np.ndarray  # for a target that is out of reach, the best that was met
    grid: np.ndarray  # of `Grid`
    value: (
        np.ndarray
    )  # of arrays [regime, staff, stock]: f on that grid at the start of a cycle; None before any is found
    statistics: np.ndarray  # of `find.settle.Outcome`, or None

    @classmethod
    def unsolved(cls, permanent: np.ndarray, contracted: np.ndarray, grid: Grid | None = None) -> Self:
        count = len(permanent)
        unknown = np.full(count, np.nan)
        return cls(
            status=np.zeros(count, np.int8),
            permanent=permanent,
            contracted=contracted,
            cost=unknown,
            error=unknown,
            proved=np.zeros(count, bool),
            low=np.full(count, -np.inf),
            high=np.full(count, np.inf),
            price=unknown,
            fill_rate=unknown,
            grid=repeated(grid, count),
            value=repeated(None, count),
            statistics=repeated(None, count),
        )

    @property
    def ok(self) -> np.ndarray:
        return self.status == Status.OK

    @property
    def pair(self) -> np.ndarray:
        return np.array([self.permanent, self.contracted])

    @property
    def error_bound(self) -> np.ndarray:
        return np.where(self.proved, self.error, np.nan)

    @property
    def crew(self) -> np.ndarray:
        crew = np.ones(len(self.grid), int)
        for grid, rows in same_objects(self.grid):
            crew[rows] = grid.crew if grid else 1
        return crew

    def records(self) -> dict[str, np.ndarray]:
        """By `record_names`, if they were asked for and any scenario has an answer. They are NaN for those without."""
        outcomes = self.statistics[self.ok]
        if not len(outcomes):
            return {}
        table = np.full((len(self.status), len(outcomes[0].names)), np.nan)
        table[self.ok] = [outcome.numbers for outcome in outcomes]
        return dict(zip(outcomes[0].names, table.T, strict=True))

    def statistic(self, name: str) -> np.ndarray:
        return self.records()[name] if self.ok.any() else np.full(len(self.status), np.nan)

    def quantities(self, problem: Problem) -> np.ndarray:
        """[kind of `PRICED`, stage, scenario]: what one more of each of `problem.prices` adds to the policy's cost."""
        table = np.full(problem.prices[: len(PRICED)].shape, np.nan)
        for row in np.flatnonzero(self.ok):
            table[..., row] = self.statistics[row].quantities
        return table

    def take(self, rows: Any) -> Self:
        return type(self)(*(column[rows] for column in self))

    @classmethod
    def join(cls, *parts: Self) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def put(self, rows: Any, part: Self) -> Self:
        """With those rows replaced."""
        columns = [column.copy() for column in self]
        for column, entries in zip(columns, part, strict=True):
            column[rows] = entries
        return type(self)(*columns)

    def failed(self, status: Any) -> Self:
        """With this status, wherever it is not OK."""
        return self._replace(status=np.where(status, status, self.status).astype(np.int8))

    def unbounded(self) -> Self:
        """Without the bounds, which were for another pair or price."""
        return self._replace(low=np.full(len(self.low), -np.inf), high=np.full(len(self.high), np.inf))

    def solved_on(self, grid: Grid, value: np.ndarray) -> Self:
        """With f[regime, scenario, staff, stock] on this grid."""
        count = len(self.status)
        return self._replace(grid=repeated(grid, count), value=objects(value.swapaxes(0, 1), count))

    def by_grid(self, among: np.ndarray) -> Iterator[tuple[np.ndarray, Grid]]:
        """The marked rows, in groups that share a grid."""
        rows = np.flatnonzero(among)
        places = defaultdict(list)
        for grid, own in same_objects(self.grid[rows]):
            places[grid].append(own)
        for grid, parts in places.items():
            yield rows[np.sort(np.concatenate(parts))], grid

    @property
    def start_value(self) -> np.ndarray | None:
        """f[regime, scenario, staff, stock], for scenarios on one grid. It is None unless they all have one."""
        values = self.value.tolist()
        return None if any(value is None for value in values) else np.array(values).swapaxes(0, 1)
