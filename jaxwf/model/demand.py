"""Demand laws. Each gives P(Z > k) for one period; `on_grid` turns that into probabilities per unit of capacity."""

import math
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator
from scipy import special

from jaxwf.model.errors import FieldError
from jaxwf.model.table import Amount, Label, Table, by_period, distribution, each, nesting, number, optional

NEGLIGIBLE = 1e-20
Spread = Annotated[Any, by_period(number(0, 10, hint="; cov is the deviation over the mean, 0.2 for 20%"))]


def _mark(value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"must be true or false, not {value!r}")
    return bool(value)


class Demand(Table):
    """The methods describe one period: call them on `law.at(period)`."""

    kind: str
    names: Annotated[Any, optional(lambda names: each(str, names))] = None  # of the periods, for display
    overridden: Annotated[Any, optional(lambda marks: each(_mark, marks))] = None  # whose mean is not the fitted one

    @classmethod
    def _advice(cls, key: str) -> str:
        if key == "override":
            return "it is for demand that is fitted from a file; here, change mean itself"
        return super()._advice(key)

    def survival(self, k: np.ndarray) -> np.ndarray:
        """P(Z > k) at whole k ≥ 0, for a law whose mean is above 0."""
        raise TypeError("a demand law defines survival()")

    def level(self) -> float:
        """The mean as stated, before any rounding to whole units."""
        return float(dict(self)["mean"])

    def check(self, unit: float) -> None:
        """Refuses parameters that do not fit together."""

    def largest(self) -> int:
        """A demand that is exceeded with negligible probability."""
        top = self.level() + 1
        while self.survival(np.array(float(math.floor(top)))) > NEGLIGIBLE:
            top *= 1.25
        return math.floor(top)

    def excess(self, unit: float) -> np.ndarray:
        """E(Z − j · unit)⁺ for j = 0, 1, ..., until it is 0."""
        top = self.largest() + 1
        stride = max(1, int(min(unit / 8, top / 20_000))) | 1  # sample the law where a cell holds many units
        knots = np.arange(0.0, top + stride, stride)
        beyond = np.append(np.cumsum(stride * self.survival(knots[:-1] + stride // 2)[::-1])[::-1], 0)
        return np.interp(unit * np.arange(math.ceil(knots[-1] / unit) + 2), knots, beyond)


class Poisson(Demand):
    mean: Amount

    def survival(self, k: np.ndarray) -> np.ndarray:
        return special.pdtrc(k, self.mean)


class Constant(Demand):
    mean: Amount

    def survival(self, k: np.ndarray) -> np.ndarray:
        return 1.0 * (k < self.mean)

    def excess(self, unit: float) -> np.ndarray:
        return np.maximum(self.mean - unit * np.arange(math.ceil(self.mean / unit) + 2), 0)

    def check(self, unit: float) -> None:
        if unit == 1 and self.mean % 1:
            raise FieldError({"mean": f'a constant demand is a whole number, not {self.mean}; or use kind = "pmf"'})


class Normal(Demand):
    mean: Amount
    cov: Spread

    def survival(self, k: np.ndarray) -> np.ndarray:
        if self.cov == 0:
            return 1.0 * (k + 0.5 < self.mean)
        return special.ndtr((self.mean - k - 0.5) / (self.cov * self.mean))


class Gamma(Normal):
    def survival(self, k: np.ndarray) -> np.ndarray:
        if self.cov == 0:
            return super().survival(k)
        return special.gammaincc(self.cov**-2, (k + 0.5) / (self.mean * self.cov**2))


class NegativeBinomial(Demand):
    mean: Amount
    cov: Spread

    def survival(self, k: np.ndarray) -> np.ndarray:
        extra = self.cov**2 * self.mean - 1
        return special.betainc(k + 1, self.mean / extra, extra / (1 + extra))

    def check(self, unit: float) -> None:
        if self.mean > 0 and self.cov**2 * self.mean <= 1:
            raise FieldError(
                {
                    "cov": f"the variance must exceed the mean, so at mean {self.mean:g} cov must be above "
                    f'{self.mean**-0.5:.4g}, not {self.cov:g}; raise it, or use kind = "poisson"'
                }
            )


def _pmfs(value: Any) -> tuple:
    return each(distribution, value, label="period") if nesting(value) > 1 else distribution(value)


class Pmf(Demand):
    pmf: Annotated[Any, PlainValidator(_pmfs)]
    label: Label = None  # in place of the numbers, on a sweep's axis

    def lists(self) -> dict[str, int]:
        return {name: size for name, size in super().lists().items() if name != "pmf" or nesting(self.pmf) > 1}

    def level(self) -> float:
        return float(np.arange(len(self.pmf)) @ self.pmf)

    def largest(self) -> int:
        return len(self.pmf) - 1

    def survival(self, k: np.ndarray) -> np.ndarray:
        tail = np.append(np.cumsum(self.pmf[:0:-1])[::-1], 0)
        return tail[np.minimum(k, len(tail) - 1).astype(int)]


DEMAND_LAWS: dict[str, type[Demand]] = {
    "poisson": Poisson,
    "constant": Constant,
    "normal": Normal,
    "gamma": Gamma,
    "negative-binomial": NegativeBinomial,
    "pmf": Pmf,
}


@lru_cache(maxsize=2048)
def on_grid(law: Demand, unit: float) -> np.ndarray:
    """P(0), P(1), ... of one period's demand counted in steps of `unit`.

    A demand between two steps is shared between them in proportion, which keeps the mean.
    """
    if law.level() == 0:
        return np.ones(1)
    if unit == 1:
        tail = law.survival(np.arange(law.largest() + 1.0))
    else:
        tail = -np.diff(law.excess(unit)) / unit
        tail = np.where(tail > 1 - 1e-11, 1, tail)  # differences of large sums carry rounding
    tail = np.minimum.accumulate(np.clip(tail[tail > NEGLIGIBLE], 0, 1))
    return -np.diff(tail, prepend=1, append=0)
