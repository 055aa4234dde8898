"""From a history with good and bad spells to a scenario's [regimes] table."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxwf.fitting.demand_law import LEAST_COV, MOST_COV, Outlook, possible_laws
from jaxwf.fitting.forecast import Series, forecast, level_error
from jaxwf.fitting.hidden_markov import Hidden, design, fit_hidden
from jaxwf.fitting.results import rounded
from jaxwf.model.errors import FieldError, ScenarioError
from jaxwf.model.table import word

NAMES = {2: ("low", "high"), 3: ("low", "middle", "high"), 4: ("lowest", "low", "high", "highest")}
PERIODS_PER_REGIME = 12  # fewer cannot show that a spell lasts
CORRELATED, SURELY = 0.3, 3  # a lag-one correlation that matters to a plan, and the standard errors that it must pass
POISSON_EXCESS = 0.05  # of the variance over the mean, which is too little for a negative binomial


class Spells(NamedTuple):
    table: dict[str, Any]  # a scenario's [regimes]
    usual: Outlook  # of the regime that is most common, which is the scenario's own [demand]
    note: str


def wanted_regimes(regimes: Any) -> int | str | None:
    text = word(regimes)
    if regimes is None or text == "auto":
        return regimes and text
    if text not in map(str, [1, *NAMES]):
        raise FieldError({"regimes": f'must be "auto" or a whole number from 1 to {max(NAMES)}, not {regimes!r}'})
    return int(text)


def lag_one_correlation(series: Series) -> float:
    """Of what the season, a line and any shifts of level leave over. 0 unless it is clearly there."""
    seen = series.seen
    values, levels = series.values[seen], np.searchsorted(series.shifts, seen, side="right")
    if len(seen) < 2 * PERIODS_PER_REGIME:
        return 0.0
    raised = np.log(values) if values.min() > 0 else np.sqrt(values)
    parts = np.column_stack([design(series)[seen], levels[:, None] == np.unique(levels)])
    effects, _, rank, _ = np.linalg.lstsq(parts, raised)
    left, free = raised - parts @ effects, len(seen) - rank
    if free < PERIODS_PER_REGIME or left.std() <= LEAST_COV * abs(raised).mean():
        return 0.0
    correlation = (left[1:] * left[:-1])[np.diff(seen) == 1].sum() / (left @ left)
    return float(correlation) if correlation > max(CORRELATED, SURELY / np.sqrt(free)) else 0.0


def _chosen(series: Series, counts: bool) -> Hidden:
    """One more regime while it pays for its parameters (BIC), and not merely by giving the noise another shape."""
    best, price = fit_hidden(series, 1, counts), np.log(len(series.seen)) / 2
    for regimes in range(2, min(max(NAMES), len(series.seen) // PERIODS_PER_REGIME) + 1):
        more = fit_hidden(series, regimes, counts)
        if more.score - best.score < price * (2 * regimes - 1) or more.score - more.without_memory < price * regimes:
            break
        best = more
    return best


def _outlooks(series: Series, hidden: Hidden, ahead: np.ndarray, kind: str | None, counts: bool) -> list[Outlook]:
    """Each regime's level times the usual forecast of the history with its spells taken out."""
    even = replace(series, values=series.values * hidden.levels.mean() / (hidden.inferred @ hidden.levels))
    fitted = forecast(even)
    means = fitted.mean[ahead] * (hidden.levels / hidden.levels.mean())[:, None]
    error = level_error(fitted, ahead)
    noise = (1 / hidden.shape + error**2) if counts else np.average(fitted.variance[ahead] / fitted.mean[ahead] ** 2)
    kind = kind or (
        "gamma" if not counts else "poisson" if noise * means.mean() < POISSON_EXCESS else "negative-binomial"
    )
    covs = np.sqrt(noise + counts / np.maximum(means, LEAST_COV)).clip(LEAST_COV, MOST_COV)
    return [Outlook(kind, mean, cov, [], error) for mean, cov in zip(means, covs, strict=True)]


def spells(
    series: Series, regimes: int | str, ahead: np.ndarray, kind: str | None, closed: np.ndarray
) -> Spells | None:
    """None for one regime. `closed` marks the periods ahead that have no demand."""
    count = len(series.seen)
    if isinstance(regimes, int) and regimes > max(count // PERIODS_PER_REGIME, 1):
        raise ScenarioError(f"regimes: {regimes} need {regimes * PERIODS_PER_REGIME} periods of history, not {count}")
    if regimes == 1 or count < 2 * PERIODS_PER_REGIME or not np.nanstd(series.values):
        return None
    counts = "gamma" not in possible_laws(series.values[series.seen])
    hidden = fit_hidden(series, regimes, counts) if isinstance(regimes, int) else _chosen(series, counts)
    if len(hidden.levels) == 1:
        return None
    outlooks = [own._replace(mean=own.mean * ~closed) for own in _outlooks(series, hidden, ahead, kind, counts)]
    names, usual = NAMES[len(outlooks)], int(hidden.inferred[series.seen].sum(0).argmax())
    today = hidden.inferred[series.seen[-1]] @ np.linalg.matrix_power(hidden.transition, ahead[0] - series.seen[-1])
    rows = hidden.transition.round(4)
    rows[np.arange(len(rows)), rows.argmax(1)] += 1 - rows.sum(1)
    changes = {name: {"demand": own.table()} for name, own in zip(names, outlooks, strict=True) if name != names[usual]}
    table = {
        "names": list(names),
        "transition": rows.round(4).tolist(),
        "start": names[today.argmax()],
        "changes": changes,
    }
    each = ", ".join(
        f"{name} at {rounded(own.mean.mean(), 3):,.10g} a period for about {1 / (1 - stay):.2g} periods"
        for name, own, stay in zip(names, outlooks, hidden.transition.diagonal(), strict=True)
    )
    note = f"Found {len(names)} regimes: {each}. Today's is likeliest {table['start']} ({today.max():.0%})."
    return Spells(table, outlooks[usual], note + " The plan assumes that you can tell which regime a period is in.")
