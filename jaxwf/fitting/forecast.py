"""Forecasts a series as a sum of random parts, each with a variance of its own: a Gaussian process.

    demand^λ = level + line + damped trend + drift + spell + smooth season + sharp season + change of season + noise

The variances are fitted by maximising the marginal likelihood under log-normal priors (Corani, Benavoli and Zaffalon
2021), which shrinks any part that the data do not ask for. The forecast's spread then includes the error in level,
trend and season. It is an average over two powers λ, each with and without the line.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from jaxwf.fitting.descent import minimise

# The logarithm of each part's usual deviation, as a share of the whole series'. Set by judgement, and tried
# on half of the series that `docs/data.md` scores.
PRIORS = {
    "line": -1.0,
    "trend": -1.7,
    "drift": -1.2,
    "spell": -1.9,
    "smooth season": -1.2,
    "sharp season": -1.3,
    "change of season": -1.7,
    "noise": -1.1,
}
PRIOR_WIDTH = 1.0  # so a part is seldom more than 7 times larger or smaller than usual
RARE_PART = -3.0  # the prior of a second way to count the season
TREND_YEARS, DRIFT_YEARS, SPELL_YEARS, SEASON_YEARS = 1.5, 4.0, 0.15, 5.0  # in which each part is forgotten
UNKNOWN = 100.0  # the variance of a level that nothing is known of
LEAST_DEVIATION = 1e-3  # of the level, which keeps a series without noise from a singular fit
EVIDENCE = 0.5  # the power of its likelihood by which a model is weighted; 1 would all but pick the best
STEPS = 60


@dataclass(frozen=True)
class Series:
    """The periods of a history and of the cycle ahead."""

    values: np.ndarray  # NaN where unknown
    years: np.ndarray
    seasons: np.ndarray  # [way of counting, period]: equal numbers mark the same season
    shifts: tuple[int, ...] = ()  # periods from which on the level is another

    @property
    def seen(self) -> np.ndarray:
        return np.flatnonzero(np.isfinite(self.values))


class Model(NamedTuple):
    """A fit to the values at one power, scaled to mean 0 and deviation 1."""

    power: float  # 0 for the logarithm
    centre: float
    scale: float
    covariance: np.ndarray  # between all periods
    precision: np.ndarray  # its inverse at those that were seen
    weights: np.ndarray  # precision @ scaled values
    score: float  # the log posterior, comparable between powers


class Forecast(NamedTuple):
    """By period."""

    mean: np.ndarray
    variance: np.ndarray
    covariance: Any = None  # between the errors of periods that were not seen


def _parts(series: Series, line: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each part's covariance at a deviation of 1, and its prior."""
    years = series.years - series.years[series.seen].mean()
    apart, same = abs(years[:, None] - years), series.seasons[:, :, None] == series.seasons[:, None]
    damped = np.sqrt(3) * apart / TREND_YEARS
    parts = {
        "line": np.outer(years, years) / years[series.seen].var() * line,
        "trend": (1 + damped) * np.exp(-damped),
        "drift": np.exp(-apart / DRIFT_YEARS),
        "spell": np.exp(-apart / SPELL_YEARS),
        "smooth season": np.exp(-2 * np.sin(np.pi * apart) ** 2),
        "sharp season": same[0],
        "change of season": same[0] * np.exp(-apart / SEASON_YEARS),
        "noise": np.eye(len(years)),
    }
    return np.array([*parts.values(), *same[1:]]), np.array([*map(PRIORS.get, parts), *[RARE_PART] * len(same[1:])])


def fit(series: Series, power: float, line: bool = True) -> Model:
    seen, (parts, prior) = series.seen, _parts(series, line)
    values = series.values[seen]
    raised, slopes = (
        (values**power, power * values.mean() ** (power - 1)) if power else (np.log(values), 1 / values.mean())
    )
    level = np.searchsorted(series.shifts, np.arange(len(series.years)), side="right")
    levels = np.array([raised[level[seen] == own].mean() for own in level[seen]])
    scale = max(np.std(raised - levels), LEAST_DEVIATION * slopes * values.mean())
    scaled, inner = (raised - levels[-1]) / scale, np.ascontiguousarray(parts[:, seen[:, None], seen])
    known = UNKNOWN * (1 + scaled.var()) * (level[:, None] == level) + LEAST_DEVIATION**2 * np.eye(len(level))
    inner_known = known[seen[:, None], seen]

    def solved(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        factor = linalg.cho_factor(inner_known + np.tensordot(np.exp(2 * logs), inner, 1), check_finite=False)
        precision = linalg.cho_solve(factor, np.eye(len(seen)), check_finite=False)
        return precision, precision @ scaled, np.log(np.diag(factor[0])).sum()

    def gradient(logs: np.ndarray) -> np.ndarray:
        precision, weights, _ = solved(logs)
        fitting = np.exp(2 * logs) * np.tensordot(inner, precision - np.outer(weights, weights))
        return fitting + (logs - prior) / PRIOR_WIDTH**2

    logs = minimise(gradient, prior, STEPS)
    precision, weights, half_log_determinant = solved(logs)
    stretch = (np.log(power or 1) + (power - 1) * np.log(np.maximum(values, values.mean() / 100)) - np.log(scale)).sum()
    score = stretch - half_log_determinant - (weights @ scaled + np.square((logs - prior) / PRIOR_WIDTH).sum()) / 2
    return Model(power, levels[-1], scale, known + np.tensordot(np.exp(2 * logs), parts, 1), precision, weights, score)


def predicted(series: Series, model: Model) -> Forecast:
    """At a period that was seen, from all the others."""
    seen, links = series.seen, model.covariance[:, series.seen]
    mean, variance = links @ model.weights, np.diag(model.covariance) - (links @ model.precision * links).sum(1)
    variance[seen] = 1 / np.diag(model.precision)
    mean[seen] -= model.weights * variance[seen]
    mean, variance = model.centre + model.scale * mean, model.scale**2 * np.maximum(variance, 0)
    if model.power == 0:
        mean = np.exp(mean + variance / 2)
        return Forecast(mean, mean**2 * np.expm1(variance))
    mean = np.maximum(mean, 0)
    if model.power == 1:
        return Forecast(mean, variance)
    return Forecast(mean**2 + variance, 4 * mean**2 * variance + 2 * variance**2)


def powers(series: Series) -> tuple[float, float]:
    return (0, 0.5) if np.nanmin(series.values) > 0 else (0.5, 1)


def forecast(series: Series) -> Forecast:
    models = [fit(series, power, line) for power in powers(series) for line in (True, False)]
    scores = np.array([model.score for model in models])
    weights = np.exp(EVIDENCE * (scores - scores.max()))
    means, variances = np.array([predicted(series, model)[:2] for model in models]).swapaxes(0, 1)
    mean = np.average(means, 0, weights)
    variance, covariance = np.average(variances + (means - mean) ** 2, 0, weights), 0
    for model, weight, own, spread in zip(models, weights / weights.sum(), means - mean, variances, strict=True):
        links = model.covariance[:, series.seen]
        left = model.covariance - links @ model.precision @ links.T
        scale = np.sqrt(spread / np.maximum(np.diag(left), LEAST_DEVIATION**2))
        covariance += weight * (left * np.outer(scale, scale) + np.outer(own, own))
    return Forecast(mean, variance, covariance)


def level_error(fitted: Forecast, ahead: np.ndarray) -> float:
    """The deviation of the error that the periods ahead have in common, as a share of their mean."""
    assert fitted.covariance is not None
    shared = fitted.covariance[np.ix_(ahead, ahead)][~np.eye(len(ahead), dtype=bool)]
    return float(np.sqrt(max(shared.mean(), 0)) / fitted.mean[ahead].mean()) if fitted.mean[ahead].any() else 0.0
