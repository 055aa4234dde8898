"""From a sales history, or a forecast, to a scenario's [demand] table."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from jaxwf.fitting.descent import rounded, to_toml
from jaxwf.fitting.forecast import LAWS, Forecast, possible_laws
from jaxwf.fitting.forecast import forecast as fit_forecast
from jaxwf.model.demand import DEMAND_LAWS, Demand
from jaxwf.model.errors import FieldError, ScenarioError, ScenarioWarning
from jaxwf.model.scenario import FORMAT
from jaxwf.model.table import MOST_PERIODS, word
from jaxwf.reading.dates import CYCLES
from jaxwf.reading.history import History, naming, read_history

WINDOW = 8  # cycles: older history says little about today's season
FEWEST = 4
LEVELS = (0.8, 0.95)


@dataclass(frozen=True)
class DemandFit:
    demand: dict[str, Any]  # a scenario's table
    observations: int
    total: float
    periods: int  # per cycle
    holdout: dict[str, Any] | None
    notes: list[str]  # what was read, skipped and fitted
    cautions: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What `jaxwf fit demand --json` prints."""
        return {"format": FORMAT} | vars(self)

    def __str__(self) -> str:
        return to_toml("demand", self.demand)


def _law(fitted: Forecast, period: int) -> Demand:
    fields = {"mean": fitted.mean[period]} | ({} if fitted.kind == "poisson" else {"cov": min(fitted.cov[period], 10)})
    return DEMAND_LAWS[fitted.kind](kind=fitted.kind, **fields)


def _inside(law: Demand, value: float, level: float) -> bool:
    """Whether the value is in the law's central interval."""
    if law.level() == 0:
        return value == 0
    above, from_here = law.survival(np.array([round(value), max(round(value) - 1, 0)], float))
    return bool(above < (1 + level) / 2 and (round(value) == 0 or from_here > (1 - level) / 2))


def _holdout(values: np.ndarray, phase: np.ndarray, cycle: int, laws: list[str]) -> dict[str, Any] | None:
    """The whole fit again without the last periods, scored on them beside 'the same as a year ago'."""
    end = len(values) - cycle
    held = min(cycle, (end - np.flatnonzero(np.isfinite(values))[0]) // 4)
    past = np.where(np.arange(len(values)) < end - held, values, np.nan)
    actual, naive = values[end - held : end], np.append(np.full(cycle, np.nan), past)[end - held : end]
    scored, changes = np.flatnonzero(np.isfinite(actual + naive)), past[cycle:] - past[:-cycle]
    if len(scored) < 2 or np.isfinite(changes).sum() < 2:
        return None
    fitted, spread = fit_forecast(past, phase, cycle, laws, slice(end - held, end)), math.sqrt(np.nanmean(changes**2))
    errors = {"fit": np.abs(fitted.mean - actual)[scored], "seasonal_naive": np.abs(naive - actual)[scored]}
    result: dict[str, Any] = {name: {"mean_absolute_error": float(error.mean())} for name, error in errors.items()}
    for level in LEVELS:
        name = f"coverage_{round(100 * level)}"
        result["fit"][name] = float(
            np.mean([_inside(_law(fitted, period), actual[period], level) for period in scored.tolist()])
        )
        result["seasonal_naive"][name] = float(
            np.mean(errors["seasonal_naive"] <= special.ndtri((1 + level) / 2) * spread)
        )
    return {"periods": len(scored)} | result


def _table(fitted: Forecast) -> dict[str, Any]:
    mean = np.array([rounded(value, 5) if value >= 0.02 else 0.0 for value in fitted.mean])
    table: dict[str, Any] = {"kind": fitted.kind, "mean": mean.tolist()}
    if fitted.kind == "negative-binomial":  # rounding must leave the variance above the mean
        least = 1.002 / np.sqrt(np.maximum(mean, 0.02))
        table["cov"] = [rounded(min(value, 10)) for value in np.maximum(fitted.cov, least)]
    elif fitted.kind != "poisson":
        table["cov"] = rounded(min(fitted.cov[0], 10), 3)
    return table


def _verdict(holdout: dict[str, Any]) -> str:
    def scores(side: dict[str, float]) -> str:
        error = f"{rounded(side['mean_absolute_error']):,.10g}"
        return (
            f"is off by {error} on average, and its 80% and 95% intervals cover {side['coverage_80']:.0%} "
            f"and {side['coverage_95']:.0%}"
        )

    return (
        f"On the last {holdout['periods']} periods, held out, the fit {scores(holdout['fit'])}. "
        f"Repeating the year before (seasonal naive) {scores(holdout['seasonal_naive'])}."
    )


def _from_history(history: History, kind: str | None) -> DemandFit:
    if history.calendar is None:
        raise ScenarioError("has no column of dates; add one, or say what the rows are with --calendar or --forecast")
    cycle, count = CYCLES[history.calendar], len(history.values)
    periods = np.arange(count - WINDOW * cycle, count + cycle)
    values = np.append(
        np.append(np.full(WINDOW * cycle, np.nan), history.values)[-WINDOW * cycle :], np.full(cycle, np.nan)
    )
    periods, values = (array[np.flatnonzero(np.isfinite(values))[0] :] for array in (periods, values))
    known = values[np.isfinite(values)]
    if len(known) < FEWEST:
        raise ScenarioError(
            f"the history is too short: {len(known)} recent periods, and a fit needs {FEWEST}; two years are better"
        )
    days = np.array([history.day(int(period)).toordinal() for period in periods])
    phase = days / 365.2425 % 1 if history.calendar == "weekly" else periods % cycle / cycle
    laws = possible_laws(known)
    if kind is not None and kind not in laws:
        raise FieldError({"kind": f"these values can be fitted by {', '.join(laws)}, not by '{kind}'"})
    laws = [kind] if kind else laws
    fitted, holdout = (
        fit_forecast(values, phase, cycle, laws, slice(-cycle, None)),
        _holdout(values, phase, cycle, laws),
    )
    names = [history.name(period + (0 if history.first is None else count)) for period in range(cycle)]
    trend = f"a trend of {fitted.growth:+.1%} a year" if fitted.growth else "no clear trend"
    notes = [
        *history.notes,
        f"Fitted the last {len(known)} values: "
        f"{fitted.kind} demand with {'a' if fitted.harmonics else 'no clear'} season and {trend}. "
        f"The plan is for {names[0]} to {names[-1]}, at {rounded(fitted.mean.mean()):,.10g} a period.",
        _verdict(holdout) if holdout else "The history is too short to test the fit on held-out periods.",
    ]
    checks = {
        f"the history is too short to trust its season: {len(known)} periods, and two years are {2 * cycle}": len(known)
        < 2 * cycle,
        "the fit's intervals missed many held-out periods, so demand is less certain than it says; "
        "consider a larger cov": holdout and holdout["fit"]["coverage_95"] < 0.7,
        "the model counts whole units, which is coarse for these fractions; state demand in smaller units": (
            known % 1
        ).any()
        and known.mean() < 10,
    }
    cautions = [text for text, applies in checks.items() if applies]
    return DemandFit(
        _table(fitted) | {"names": names}, history.observations, history.total, cycle, holdout, notes, cautions
    )


def _as_given(history: History, kind: str | None, cov: float | None) -> DemandFit:
    count = len(history.values)
    if gaps := np.flatnonzero(np.isnan(history.values)).tolist():
        raise ScenarioError(f"a forecast needs a value for every period, but {history.name(gaps[0])} has none")
    if count > MOST_PERIODS:
        raise ScenarioError(f"a forecast has at most {MOST_PERIODS:,} periods, not {count:,}")
    kind = kind or ("poisson" if cov is None else "normal")
    table: dict[str, Any] = {"kind": kind, "mean": history.values.tolist()} | ({} if cov is None else {"cov": cov})
    table |= {"names": [history.name(period) for period in range(count)]}
    DEMAND_LAWS[kind](**table)
    notes = [
        *history.notes,
        f"Took them as the means of {kind} demand. They repeat unless the scenario has horizon = {count}.",
    ]
    narrow = kind == "poisson" and history.values.mean() > 100
    cautions = ["Poisson demand strays very little from so large a forecast; give its relative error as cov"] * bool(
        narrow
    )
    return DemandFit(table, history.observations, history.total, count, None, notes, cautions)


def fit_demand(
    data: Any, *, forecast: bool = False, kind: str | None = None, cov: float | None = None, **options: Any
) -> DemandFit:
    """The demand law for the cycle that follows a history: a pandas Series or DataFrame, or a CSV, TSV or xlsx file.

    `kind` insists on a law. With `forecast`, the rows are future means and are used as they are, with the relative
    error `cov`. The other options are the flags of `jaxwf fit demand`: column, item, calendar, sheet, date_column,
    date_order, decimal, duplicates and negatives.
    """
    kind, kinds = None if kind is None else word(kind), (*LAWS, "constant")
    if kind is not None and kind not in kinds:
        raise FieldError({"kind": f"must be one of {', '.join(kinds)}, not '{kind}'"})
    if not isinstance(forecast, bool):
        raise FieldError({"forecast": f"must be true or false, not {forecast!r}"})
    if cov is not None and not forecast:
        raise FieldError({"cov": "is fitted from a history, and given only with a forecast"})
    history = read_history(data, **options)
    with naming(data):
        fit = _as_given(history, kind, cov) if forecast else _from_history(history, kind)
    for caution in fit.cautions:
        warnings.warn(caution, ScenarioWarning, stacklevel=2)
    return fit
