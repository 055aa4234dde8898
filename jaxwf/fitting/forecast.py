"""Level, trend, season and dispersion of a demand series, by maximum likelihood.

    mean_t = level_t · season_t        level_{t+1} = growth · (level_t + a · (demand_t / season_t − level_t))

The level follows the data at a rate `a` that is fitted too, so it ends at today's level. The season is a sum of
harmonics of the year. BIC decides first on the trend and the number of harmonics, then on the law.
"""

from dataclasses import dataclass
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy import stats

from jaxwf.fitting.descent import minimise

LAWS = ("poisson", "gamma", "normal", "negative-binomial")
HARMONICS = (0, 1, 2, 3, 4, 6)
LEVEL, SMOOTHING, DISPERSION, TREND, SEASON = range(5)  # places in the parameter vector
TREND_SCALE = 0.2  # growth per cycle at a parameter of 1
FASTEST = 6  # per cycle: a level that moved faster would swallow the season
SMALL_COUNTS = 20  # below this mean, whole numbers are not fitted by a density


@dataclass(frozen=True)
class Forecast:
    kind: str
    mean: np.ndarray  # of the periods ahead
    cov: np.ndarray
    growth: float  # per cycle
    harmonics: int


def _waves(phase: np.ndarray) -> np.ndarray:
    angles = 2 * np.pi * phase[:, None] * np.arange(1, max(HARMONICS) + 1)
    return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(phase), -1)


def _means(theta: Array, demand: Array, seen: Array, waves: Array, cycle: Array) -> Array:
    season, rate = (
        jnp.exp(waves @ theta[SEASON:]),
        jax.nn.sigmoid(theta[SMOOTHING]) * jnp.minimum(FASTEST / cycle, 1) * seen,
    )
    growth = jnp.exp(TREND_SCALE * theta[TREND] / cycle)

    def step(level: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        return growth * (level + period[0] * (period[1] - level)), level

    return lax.scan(step, jnp.exp(theta[LEVEL]), (rate, demand / season))[1] * season


def _cov(theta: Array) -> Array:
    return jnp.exp(theta[DISPERSION]) + 1e-3


def _log_likelihoods(demand: Array, mean: Array, cov: Array) -> Array:
    """Under each of `LAWS`. The normal law puts its mass below 0 on 0, as the model does."""
    shape, whole = cov**-2, jnp.round(demand)
    normal = jnp.where(demand > 0, stats.norm.logpdf(demand, mean, cov * mean), stats.norm.logcdf(-1 / cov))
    gamma = stats.gamma.logpdf(jnp.maximum(demand, 1e-9), shape, scale=mean / shape)
    return jnp.stack(
        [stats.poisson.logpmf(whole, mean), gamma, normal, stats.nbinom.logpmf(whole, shape, shape / (shape + mean))]
    )


@jax.jit
def _fit_all(starts: Array, free: Array, laws: Array, demand: Array, seen: Array, waves: Array, cycle: Array) -> tuple:
    def fit(start: Array, free: Array, law: Array) -> tuple:
        def loss(theta: Array) -> Array:
            mean = _means(theta * free, demand, seen, waves, cycle) + 1e-6 * demand.max()
            return -jnp.where(seen > 0, _log_likelihoods(demand, mean, _cov(theta))[law], 0).sum()

        theta = minimise(loss, start, steps=600) * free
        return theta, loss(theta), _means(theta, demand, seen, waves, cycle)

    return jax.vmap(fit)(starts, free, laws)


def _start(demand: np.ndarray, seen: np.ndarray, waves: np.ndarray, free: np.ndarray, cycle: int) -> np.ndarray:
    """Least squares on the logarithm."""
    logs = np.log(demand[seen] + 0.05 * demand[seen].mean())
    design = np.column_stack([np.ones(len(demand)), np.arange(len(demand)) / cycle, waves * free[SEASON:]])[seen]
    weights = np.linalg.lstsq(design, logs, rcond=1e-3)[0]
    spread = np.clip(np.std(logs - design @ weights), 0.01, 1.5)
    level = np.log(max((demand / np.exp(waves @ weights[2:]))[seen][:cycle].mean(), 0.05 * demand[seen].mean()))
    return np.concatenate([[level, -1.5, np.log(spread), np.clip(weights[1] / TREND_SCALE, -2, 2)], weights[2:]])


def possible_laws(values: np.ndarray) -> list[str]:
    counts = (values % 1 == 0).all()
    if counts and (values.mean() < SMALL_COUNTS or values.min() == 0):
        return ["poisson", "negative-binomial"]
    return [law for law, fits in zip(LAWS, (counts, values.min() > 0, True, counts), strict=True) if fits]


def forecast(values: np.ndarray, phase: np.ndarray, cycle: int, laws: list[str], ahead: slice) -> Forecast:
    """Fits the values that are not NaN. `phase` is each period's place in the year, from 0 to 1."""
    seen, demand, waves = np.isfinite(values), np.nan_to_num(values), _waves(phase)
    count = int(seen.sum())
    if not demand.any():
        return Forecast("poisson", demand[ahead], demand[ahead], 0.0, 0)
    # A season is fitted only once every part of the year has been seen.
    covered = len(np.unique(np.floor(phase[seen] * min(cycle, 12) + 1e-6))) >= 0.9 * min(cycle, 12)
    shapes = [(trend, min(waves_, cycle // 2) * covered) for trend, waves_ in product((0, 1), HARMONICS)]
    free = np.array(
        [[1, 1, 1, trend, *(np.arange(waves.shape[1]) < min(2 * waves_, cycle - 1))] for trend, waves_ in shapes], float
    )

    def best(free: np.ndarray, starts: np.ndarray, names: list[str]) -> tuple:
        with jax.enable_x64(True), jax.default_matmul_precision("highest"):
            kinds = np.array([LAWS.index(name) for name in names])
            theta, loss, means = map(np.asarray, _fit_all(starts, free, kinds, demand, 1.0 * seen, waves, float(cycle)))
        size = free.sum(1) - (kinds == 0)
        # The last term is the small-sample correction of AICc, which keeps a short history from being memorised.
        score = 2 * loss + size * np.log(count) + 2 * size * (size + 1) / np.maximum(count - size - 1, 1e-3)
        place = int(np.argmin(np.nan_to_num(score, nan=np.inf)))
        return place, theta[place], means[place]

    flexible = "negative-binomial" if "negative-binomial" in laws else "gamma" if "gamma" in laws else laws[0]
    shape, theta, _ = best(
        free, np.array([_start(demand, seen, waves, row, cycle) for row in free]), [flexible] * len(free)
    )
    names = [laws[place % len(laws)] for place in range(len(free))]  # the same batch size, so the same compiled code
    place, theta, means = best(np.tile(free[shape], (len(free), 1)), np.tile(theta, (len(free), 1)), names)

    kind, mean, cov = names[place], np.maximum(means[ahead], 1e-9), np.exp(theta[DISPERSION]) + 1e-3
    own = {"poisson": 1 / mean, "negative-binomial": 1 / mean + cov**2}.get(kind, np.full(len(mean), cov**2))
    # The level drifts while the plan runs; this is the mean variance over the periods ahead.
    drift = 1 + (min(FASTEST / cycle, 1) / (1 + np.exp(-theta[SMOOTHING]))) ** 2 * (len(mean) - 1) / 2
    kind = "negative-binomial" if kind == "poisson" and drift > 1.2 else kind
    return Forecast(kind, mean, np.sqrt(own * drift), float(np.expm1(TREND_SCALE * theta[TREND])), shapes[shape][1])
