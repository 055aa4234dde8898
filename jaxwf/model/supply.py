"""Supply laws: how many temps m arrive when N are requested.

A law is its distribution function `cdf(m, n)`, which serves both solving and fitting, plus what the
solver needs to know about which requests are worth listing. To add one, write a class and name it in `SUPPLY_LAWS`.
"""

import math
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator
from scipy import special

from jaxwf.model.demand import Spread
from jaxwf.model.table import (
    MOST_WORKERS,
    Fraction,
    Label,
    Table,
    Workers,
    by_period,
    distribution,
    each,
    nesting,
    number,
)


class Supply(Table):
    """The methods describe one period: call them on `law.at(period)`."""

    kind: str
    largest_seen: Workers = None  # the largest request in the log that the law was fitted to

    open_ended: ClassVar[bool] = False
    """Whether ever larger requests keep helping. If so, a larger request must never bring fewer workers."""

    def below(self, m: Any, n: Any) -> Any:
        """P(at most m arrive | n requested), for 0 ≤ m < n."""
        raise TypeError("a supply law defines below()")

    def mean(self, n: np.ndarray) -> np.ndarray:
        """E(m | n)."""
        raise TypeError("a supply law defines mean()")

    def deviation(self, n: float) -> float:
        """Roughly the standard deviation of m, for a law that is `open_ended`."""
        raise TypeError("an open-ended supply law defines deviation()")

    def whole(self) -> tuple[int, float] | None:
        """(K, p) if a request of K or more is met in full with chance p, and otherwise not at all."""
        return None

    def most(self) -> float:
        """The most temps that can ever arrive. If that is finite, no larger request is of any use."""
        return math.inf

    def cdf(self, m: Any, n: Any) -> Any:
        """P(at most m arrive | n requested), for any whole m and n."""
        some = np.maximum(n, 1)
        inside = self.below(np.clip(m, 0, some - 1), some)
        return np.where(m < 0, 0.0, np.where(m >= n, 1.0, inside))


class AllOrNothing(Supply):
    p: Fraction

    def below(self, m: Any, n: Any) -> Any:
        return 1 - self.p + 0 * m

    def mean(self, n: np.ndarray) -> np.ndarray:
        return self.p * n

    def most(self) -> float:
        return math.inf if self.p else 0

    def whole(self) -> tuple[int, float]:
        return 1, self.p


class Deterministic(Supply):
    def below(self, m: Any, n: Any) -> Any:
        return 0.0 * m

    def mean(self, n: np.ndarray) -> np.ndarray:
        return 1.0 * n

    def whole(self) -> tuple[int, float]:
        return 1, 1.0


class NoTemps(Supply):
    def below(self, m: Any, n: Any) -> Any:
        return 1.0 + 0 * m

    def mean(self, n: np.ndarray) -> np.ndarray:
        return 0.0 * n

    def most(self) -> float:
        return 0


class Uniform(Supply):
    open_ended = True

    def below(self, m: Any, n: Any) -> Any:
        return (m + 1) / (n + 1)

    def mean(self, n: np.ndarray) -> np.ndarray:
        return n / 2

    def deviation(self, n: float) -> float:
        return n / math.sqrt(12)


class Normal(Supply):
    cov: Spread
    fill: Fraction = 0.5
    open_ended = True

    def below(self, m: Any, n: Any) -> Any:
        return special.ndtr((m + 0.5 - self.fill * n + 1e-12) / np.maximum(self.cov * self.fill * n, 1e-15))

    def mean(self, n: np.ndarray) -> np.ndarray:
        # Σ P(m > k) over the k near the mean. Past a deviation of 300 the rounding no longer shows.
        centre, deviation = self.fill * n, np.maximum(self.cov * self.fill * n, 1e-15)

        def excess(level: Any) -> np.ndarray:
            z = (level - centre) / deviation
            density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            return deviation * (density - z * special.ndtr(-z)) - density / deviation / 24

        means, reaches = excess(0) - excess(n), np.where(deviation < 300, np.ceil(np.log2(9 * deviation + 2)), 0)
        for power in np.unique(reaches[reaches > 0]):  # in groups, so that a few wide laws do not slow the rest
            rows = reaches == power
            reach = min(2**power, n[rows].max())
            first = np.maximum(np.floor(centre[rows]) - reach, 0)
            means[rows] = first + (1 - self.cdf(first[:, None] + np.arange(2 * reach + 1), n[rows, None])).sum(1)
        return means

    def deviation(self, n: float) -> float:
        return n * min(self.cov * self.fill, 0.5)

    def most(self) -> float:
        return math.inf if self.fill else 0


class _Independent(Supply):
    """Each requested worker comes independently, with a chance that may depend on the request."""

    def chance(self, n: Any) -> Any:
        raise TypeError("a binomial law defines chance()")

    def below(self, m: Any, n: Any) -> Any:
        chance = self.chance(n)
        return special.betainc(1.0 * (n - m), m + 1.0, 1 - chance)

    def mean(self, n: np.ndarray) -> np.ndarray:
        return n * self.chance(n)


class Binomial(_Independent):
    p: Fraction
    open_ended = True

    def chance(self, n: Any) -> Any:
        return self.p

    def deviation(self, n: float) -> float:
        return math.sqrt(n * self.p * (1 - self.p))

    def most(self) -> float:
        return math.inf if self.p else 0


class Pooled(_Independent):
    pool: Annotated[Any, by_period(number(1, MOST_WORKERS, whole=True))]


class Increasing(Pooled):
    def chance(self, n: Any) -> Any:
        return np.minimum(n / self.pool, 1)

    def whole(self) -> tuple[int, float]:
        return self.pool, 1.0


class HighLow(Increasing):
    def chance(self, n: Any) -> Any:
        return np.where(n < self.pool, (np.cos(2 * np.pi * n / self.pool) + 1) / 2, 1)


class Decreasing(Pooled):
    def chance(self, n: Any) -> Any:
        return np.maximum(1 - n / self.pool, 0)

    def most(self) -> float:
        return self.pool - 1


class Moderate(Decreasing):
    def chance(self, n: Any) -> Any:
        return np.where(n < self.pool, (1 - np.cos(2 * np.pi * n / self.pool)) / 2, 0)


def _rows(value: Any) -> tuple:
    rows = each(distribution, value, most=5000, label="the row for N =", first=0)
    for request, row in enumerate(rows):
        if any(row[request + 1 :]):
            raise ValueError(f"the row for N = {request} lets more arrive than were requested; rows start at N = 0")
    return tuple(row[: request + 1] for request, row in enumerate(rows))


def _tables(value: Any) -> tuple:
    return each(_rows, value, label="period") if nesting(value) > 2 else _rows(value)


class Tabulated(Supply):
    """Row N holds P(0), ..., P(N). A request past the last row counts as the last row."""

    table: Annotated[Any, PlainValidator(_tables)]
    label: Label = None  # in place of the numbers, on a sweep's axis

    def lists(self) -> dict[str, int]:
        return super().lists() if nesting(self.table) > 2 else {}

    def _square(self) -> np.ndarray:
        return np.array([row + (0.0,) * (len(self.table) - len(row)) for row in self.table])

    def _place(self, count: Any) -> np.ndarray:
        return np.minimum(count, self.most()).astype(int)

    def below(self, m: Any, n: Any) -> Any:
        beyond = np.cumsum(self._square()[:, ::-1], axis=1)[:, -2::-1]
        return 1 - np.pad(beyond, ((0, 0), (0, 1)))[self._place(n), self._place(m)]

    def mean(self, n: np.ndarray) -> np.ndarray:
        return (self._square() @ np.arange(len(self.table)))[self._place(n)]

    def most(self) -> float:
        return len(self.table) - 1


SUPPLY_LAWS: dict[str, type[Supply]] = {
    "deterministic": Deterministic,
    "none": NoTemps,
    "all-or-nothing": AllOrNothing,
    "uniform": Uniform,
    "normal": Normal,
    "binomial": Binomial,
    "decreasing": Decreasing,
    "moderate": Moderate,
    "increasing": Increasing,
    "high-low": HighLow,
    "table": Tabulated,
}
