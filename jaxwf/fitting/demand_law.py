"""From a series to the law of each period ahead."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxwf.fitting.events import Cleaned, Event
from jaxwf.fitting.forecast import Forecast, Series, forecast, level_error
from jaxwf.fitting.results import rounded
from jaxwf.model.demand import DEMAND_LAWS

LAWS = ("poisson", "gamma", "normal", "negative-binomial")
SMALL_COUNTS = 20  # below this mean, whole numbers are not fitted by a density
POISSON_DEVIATIONS = 2  # of the variance over the mean, by which it must pass 1 to rule Poisson demand out
NORMAL_EVIDENCE = 2.0  # in log-likelihood, for a law that can go below 0 to beat one that cannot
LEAST_MEAN = 0.02  # less is printed as no demand
LEAST_COV, MOST_COV = 1e-3, 10


class Outlook(NamedTuple):
    """For the periods ahead."""

    kind: str
    mean: np.ndarray
    cov: np.ndarray
    events: list[Event]
    level_error: float = 0.0

    def table(self) -> dict[str, Any]:
        mean = np.array([rounded(value, 5) if value >= LEAST_MEAN else 0.0 for value in self.mean])
        table: dict[str, Any] = {"kind": self.kind, "mean": mean.tolist()}
        if self.kind == "negative-binomial":  # rounding must leave the variance above the mean
            least = 1.002 / np.sqrt(np.maximum(mean, LEAST_MEAN))
            table["cov"] = [rounded(min(value, MOST_COV)) for value in np.maximum(self.cov, least)]
        elif self.kind != "poisson":
            table["cov"] = rounded(self.cov[0], 3)
        return table

    def interval(self, level: float) -> np.ndarray:
        """[low or high, period]: the central interval of the law that the table states."""
        law, ends = DEMAND_LAWS[self.kind](**self.table()), np.zeros((2, len(self.mean)))
        for period in np.flatnonzero(self.mean >= LEAST_MEAN).tolist():
            now, low, high = law.at(period), np.full(2, -1.0), np.full(2, float(law.at(period).largest()))
            while (high - low).max() > 1:
                middle = np.ceil((low + high) / 2)
                above = now.survival(middle) <= [(1 + level) / 2, (1 - level) / 2]
                low, high = np.where(above, low, middle), np.where(above, middle, high)
            ends[:, period] = high
        return ends


def possible_laws(values: np.ndarray) -> list[str]:
    counts = (values % 1 == 0).all()
    if counts and (values.mean() < SMALL_COUNTS or values.min() == 0):
        return ["poisson", "negative-binomial"]
    return [law for law, fits in zip(LAWS, (counts, values.min() > 0, True, counts), strict=True) if fits]


def _density(values: np.ndarray, means: np.ndarray, laws: list[str]) -> str:
    """Gamma or normal, by how well each explains the values as shares of what the other periods foretell."""
    if "gamma" not in laws:
        return "normal"
    shares = values / means / (values / means).mean()
    shape = 1 / max(shares.var(), LEAST_COV**2)
    gamma = (shape * np.log(shape) + (shape - 1) * np.log(shares) - shape * shares - special.gammaln(shape)).sum()
    normal = len(shares) * (np.log(shape / (2 * np.pi)) - 1) / 2
    return "normal" if normal > gamma + NORMAL_EVIDENCE else "gamma"


def _law(series: Series, fitted: Forecast, ahead: np.ndarray, kind: str | None) -> tuple[str, np.ndarray]:
    values, past, mean = series.values[series.seen], fitted.mean[series.seen], np.maximum(fitted.mean[ahead], 1e-9)
    laws, covs = possible_laws(values), np.sqrt(fitted.variance[ahead]) / mean
    if not kind and "normal" not in laws:
        dispersion = np.square(values - past).sum() / past.sum()
        kind = "poisson" if dispersion < 1 + POISSON_DEVIATIONS * np.sqrt(2 / len(values)) else "negative-binomial"
    kind = kind or _density(values, past, laws)
    one_for_all = np.sqrt(np.average(covs**2, weights=mean))
    return kind, (covs if kind == "negative-binomial" else np.full(len(mean), one_for_all)).clip(LEAST_COV, MOST_COV)


def outlook(cleaned: Cleaned, ahead: np.ndarray, kind: str | None) -> Outlook:
    series, closed, events = cleaned
    if not np.nan_to_num(series.values).any():
        return Outlook("poisson", np.zeros(len(ahead)), np.zeros(len(ahead)), events)
    fitted = forecast(series)
    kind, cov = _law(series, fitted, ahead, kind)
    return Outlook(kind, fitted.mean[ahead] * ~closed[ahead], cov, events, level_error(fitted, ahead))
