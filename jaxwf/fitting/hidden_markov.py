"""A hidden Markov model of demand: in regime r its mean is level_r · season · trend.

All parts are fitted together, by Adam on the log-likelihood. Its gradient is that of the complete data, averaged over
the regimes that the forward and backward passes infer (Rabiner 1989).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxwf.fitting.descent import minimise
from jaxwf.fitting.forecast import Series

STEPS = 120
SCALE = 0.25  # of a logarithm's change for a unit of the parameters, which Adam moves at about one pace
SEASON_DEVIATION, TREND_DEVIATION = 0.5, 0.1  # priors, in logarithms; the trend's is over the whole history
STAYING, PRIOR_MOVES = 0.85, 0.5  # the chance to start from; the moves of each kind that are taken as seen already
LARGEST_SHAPE = 1e6


class Hidden(NamedTuple):
    """Regimes are in the order of their levels."""

    levels: np.ndarray
    transition: np.ndarray
    shape: float  # the noise has a squared cov of 1 / shape, besides a count's own
    inferred: np.ndarray  # [period, regime]: the chances, given the whole history
    score: float  # the log-likelihood
    without_memory: float  # the same if each period's regime were drawn afresh


def design(series: Series) -> np.ndarray:
    """[period, part]: the season and a line, each scaled to a prior deviation of 1."""
    seasons, years = series.seasons[0], series.years - series.years[series.seen].mean()
    marks = seasons[:, None] == np.unique(seasons[series.seen])
    line = years / np.ptp(years[series.seen])
    return np.column_stack([SEASON_DEVIATION * (marks - marks[series.seen].mean(0)), TREND_DEVIATION * line])


def _densities(values: np.ndarray, means: np.ndarray, shape: float, counts: bool) -> tuple[np.ndarray, ...]:
    """The log-density, and its slopes in the logarithms of the mean and the shape. Negative binomial, or gamma."""
    if counts:
        share = shape / (shape + means)
        density = special.gammaln(values + shape) - special.gammaln(shape) + shape * np.log(share)
        by_shape = (
            special.digamma(values + shape) - special.digamma(shape) + np.log(share) + (means - values) * share / shape
        )
        return density + special.xlog1py(values, -share), (values - means) * share, shape * by_shape
    ratio = values / means
    density = shape * (np.log(shape * ratio) - ratio) - special.gammaln(shape)
    return density, shape * (ratio - 1), shape * (np.log(shape * ratio) + 1 - ratio - special.digamma(shape))


def _smoothed(density: np.ndarray, transition: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Each period's chances of each regime, the expected moves between regimes, and the log-likelihood."""
    top = density.max(1, keepdims=True)
    seen, count = np.exp(density - top) + np.finfo(float).tiny, len(density)
    forward, backward, sums = np.empty_like(seen), np.ones_like(seen), np.empty(count)
    chances = np.full(len(transition), 1 / len(transition))
    for period in range(count):
        sums[period] = chances @ seen[period]
        forward[period] = chances * seen[period] / sums[period]
        chances = forward[period] @ transition
    seen /= sums[:, None]
    for period in range(count - 1, 0, -1):
        backward[period - 1] = transition @ (seen[period] * backward[period])
    return forward * backward, transition * (forward[:-1].T @ (seen * backward)[1:]), np.log(sums).sum() + top.sum()


def fit_hidden(series: Series, regimes: int, counts: bool) -> Hidden:
    span = slice(series.seen[0], series.seen[-1] + 1)
    parts, known = design(series)[span], np.isfinite(series.values[span])
    values = np.where(known, series.values[span], 1)[:, None]
    logs = np.log(values[known, 0] + counts / 2)
    effects = np.linalg.solve(
        parts[known].T @ parts[known] + logs.var() * np.eye(parts.shape[1]) + 1e-9,
        parts[known].T @ (logs - logs.mean()),
    )
    groups = np.array_split(np.sort(logs - parts[known] @ effects), regimes)
    noise = max(np.mean([group.var() for group in groups]), 1 / LARGEST_SHAPE)
    logits = np.log(np.where(np.eye(regimes), STAYING, (1 - STAYING) / max(regimes - 1, 1)))
    start: list = [[group.mean() / SCALE for group in groups], effects, [-np.log(noise)], logits.ravel()]
    cuts = np.cumsum(list(map(len, start)))[:-1]

    def passes(place: np.ndarray) -> tuple:
        levels, effects, log_shape, logits = np.split(place, cuts)
        transition, shape = (
            special.softmax(logits.reshape(regimes, -1), axis=1),
            min(np.exp(log_shape[0]), LARGEST_SHAPE),
        )
        means = np.exp((parts @ effects)[:, None] + SCALE * levels)
        density, *slopes = (table * known[:, None] for table in _densities(values, means, shape, counts))
        return (np.exp(SCALE * levels), transition, shape, effects), density, slopes, *_smoothed(density, transition)

    def gradient(place: np.ndarray) -> np.ndarray:
        (_, transition, _, effects), _, (by_mean, by_shape), inferred, moves, _ = passes(place)
        by_mean, moves = inferred * by_mean, moves + PRIOR_MOVES
        by_logit = moves - transition * moves.sum(1, keepdims=True)
        by_effect = by_mean.sum(1) @ parts - effects
        return -np.concatenate([SCALE * by_mean.sum(0), by_effect, [(inferred * by_shape).sum()], by_logit.ravel()])

    (levels, transition, shape, _), density, _, inferred, _, score = passes(
        minimise(gradient, np.concatenate(start), STEPS)
    )
    order, afresh = np.argsort(levels), special.logsumexp(density, axis=1, b=inferred.mean(0)).sum()
    everywhere = np.pad(inferred, ((span.start, len(series.values) - span.stop), (0, 0)), mode="edge")
    return Hidden(levels[order], transition[order][:, order], shape, everywhere[:, order], score, afresh)
