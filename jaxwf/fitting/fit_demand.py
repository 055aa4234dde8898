"""From a sales history, or a forecast, to a scenario's [demand] table."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from jaxwf.fitting.demand_law import LAWS, Outlook, outlook, possible_laws
from jaxwf.fitting.events import Cleaned, Event, clean
from jaxwf.fitting.forecast import Series
from jaxwf.fitting.override import overridden
from jaxwf.fitting.results import DemandFit, DemandPicture, rounded
from jaxwf.fitting.spells import lag_one_correlation, spells, wanted_regimes
from jaxwf.model.demand import DEMAND_LAWS
from jaxwf.model.errors import FieldError, ScenarioError, ScenarioWarning
from jaxwf.model.table import MOST_PERIODS, word
from jaxwf.reading.cells import listing
from jaxwf.reading.history import History, read_history
from jaxwf.reading.sheets import naming

WINDOW = 8  # cycles: older history says little about today's season
MOST_FITTED = 260  # periods, as the work grows with their cube
FEWEST = 4
LEVELS = (0.8, 0.95)
FAR_OUTSIDE = 1.5  # times the last two years' range, or the last year's level
# Much worse than repeating the year before is so many times its error, a share of the level, and standard errors.
MUCH_WORSE, NOTICEABLE, SURELY = 1.5, 0.05, 2
COARSE = 10  # units a period, below which rounding to whole ones shows
LEAST_COVERAGE = 0.7  # of the 95% interval on held-out periods


def _holdout(series: Series, cleaned: Cleaned, end: int, cycle: int, kind: str | None) -> dict[str, Any] | None:
    """The whole fit again without the last periods, scored on them beside 'the same as a year ago'."""
    usual = np.where(cleaned.closed, series.values, cleaned.series.values)
    held = np.arange(end - min(cycle, (end - cleaned.series.seen[0]) // 4), end)
    hidden = np.where(np.arange(len(usual)) < end - len(held), 1, np.nan)
    past = usual * hidden
    actual, naive, changes = usual[held], np.append(np.full(cycle, np.nan), past)[held], past[cycle:] - past[:-cycle]
    scored = np.isfinite(actual + naive)
    if scored.sum() < 2 or np.isfinite(changes).sum() < 2:
        return None
    fitted = outlook(clean(replace(series, values=series.values * hidden)), held, kind)
    errors = {"fit": np.abs(fitted.mean - actual)[scored], "seasonal_naive": np.abs(naive - actual)[scored]}
    result: dict[str, Any] = {name: {"mean_absolute_error": float(error.mean())} for name, error in errors.items()}
    for level in LEVELS:
        name, (low, high) = f"coverage_{round(100 * level)}", fitted.interval(level)
        reach = special.ndtri((1 + level) / 2) * math.sqrt(np.nanmean(changes**2))
        result["fit"][name] = float(np.mean(((low <= actual.round()) & (actual.round() <= high))[scored]))
        result["seasonal_naive"][name] = float(np.mean(errors["seasonal_naive"] <= reach))
    ours, theirs = (error.mean() for error in errors.values())
    chance = SURELY * np.std(errors["fit"] - errors["seasonal_naive"], ddof=1) / math.sqrt(scored.sum())
    worse = ours > max(MUCH_WORSE * theirs, theirs + NOTICEABLE * actual[scored].mean(), theirs + chance)
    return {"periods": int(scored.sum()), "much_worse": bool(worse)} | result


def _verdict(holdout: dict[str, Any]) -> str:
    def scores(side: dict[str, float]) -> str:
        error = f"{rounded(side['mean_absolute_error']):,.10g}"
        return (
            f"was off by {error} on average, and its 80% and 95% ranges held {side['coverage_80']:.0%} "
            f"and {side['coverage_95']:.0%} of them"
        )

    return (
        f"As a test, the last {holdout['periods']} periods were held out and forecast. "
        f"The fit {scores(holdout['fit'])}. Repeating the year before {scores(holdout['seasonal_naive'])}."
    )


def _event_caution(event: Event, names: list[str]) -> str:
    first, last = names[event.periods[0]], names[event.periods[-1]]
    when = first if first == last else f"{first} to {last}"
    return {
        "before the launch": f"launch: {when} came before the product was launched and settled, and was set aside",
        "shutdown": f"shutdown: {when} had no demand, and was set aside as one that will not recur",
        "trailing zeros": f"trailing zeros: {when} was set aside as not yet filled in; if demand has stopped, do not "
        "use this fit",
        "outlier": f"outlier: {when} was {event.factor:.2g} times what the other periods predict, and was set aside",
        "level shift": f"level shift: from {when} on, demand is {event.factor:.2g} times what it was; the plan is for "
        "the new level",
    }[event.kind]


def _far_outside(series: Series, mean: np.ndarray) -> bool:
    """Of the last two years' range, or of the last year's level, counting only the periods since any shift."""
    recent = series.values[series.seen[series.seen >= max(series.shifts, default=0)]][-2 * len(mean) :]
    selling = mean[mean > 0]
    if not len(selling) or recent.mean() <= 1:  # a rare sale has no range to speak of
        return False
    level = selling.mean() / max(recent[-len(mean) :].mean(), 1)
    return selling.max() > FAR_OUTSIDE * recent.max() or not 1 / FAR_OUTSIDE < level < FAR_OUTSIDE


def _cautions(cleaned: Cleaned, fitted: Outlook | None, ahead: np.ndarray, names: list[str], holdout: Any) -> list[str]:
    """`fitted` is None with regimes, as recent demand may then be of another one."""
    series, cautions = cleaned.series, [_event_caution(event, names) for event in cleaned.events]
    known, season = series.values[series.seen], series.seasons[0]
    unseen = [names[period] for period in ahead[~np.isin(season[ahead], season[series.seen]) & ~cleaned.closed[ahead]]]
    if len(known) < 2 * len(np.unique(season[series.seen])) or np.ptp(series.years[series.seen]) < 1:
        cautions.append(
            f"the history is too short to trust its season: {len(known)} periods, and two years are {2 * len(ahead)}"
        )
    elif unseen:
        cautions.append(
            f"the history has no value for the season of {listing(unseen, 4)}, so it is guessed from its neighbours; "
            "if there is no demand then, give --missing zero"
        )
    if fitted and _far_outside(series, fitted.mean):
        cautions.append("the forecast is far outside the range of recent demand; check it against what you know")
    if holdout and holdout["much_worse"]:
        cautions.append(
            "on held-out periods the fit did much worse than repeating the year before; look at its picture"
        )
    if holdout and holdout["fit"]["coverage_95"] < LEAST_COVERAGE:
        cautions.append(
            "in a test on held-out periods, many fell outside the fit's range, so demand is less certain than it says; "
            "consider a larger cov"
        )
    if (known % 1).any() and known.mean() < COARSE:
        cautions.append(
            "the model counts whole units, which is coarse for these fractions; state demand in smaller units"
        )
    return cautions


def _not_spells(events: list[Event]) -> list[Event]:
    return [event for event in events if event.kind not in ("outlier", "level shift")]


def _with_spells(series: Series, cleaned: Cleaned) -> Series:
    """A shift of level, or an outlier, may be a regime at work, so those are left in."""
    values = np.where(cleaned.closed, np.nan, series.values)
    for event in _not_spells(cleaned.events):
        values[event.periods] = np.nan
    return replace(series, values=values)


def _from_history(history: History, kind: str | None, regimes: int | str | None) -> DemandFit:
    calendar = history.periods
    if calendar is None and history.undated:
        raise ScenarioError(
            f"has no column of dates that can be read: {history.undated}. Write them like 2024-03, with years from "
            "1800 to 2200; or, if each row is the next period, say which with --calendar"
        )
    if calendar is None:
        raise ScenarioError("has no column of dates; add one, or say what the rows are with --calendar or --forecast")
    cycle, count = calendar.cycle, len(history.values)
    window = min(WINDOW * cycle, MOST_FITTED) if regimes in (None, 1) else MOST_FITTED  # spells are few and far between
    periods = np.arange(max(count - window, 0), count + cycle)
    numbers, values = history.numbers(periods), np.append(history.values[periods[0] :], np.full(cycle, np.nan))
    series = Series(values, calendar.years(numbers), calendar.seasons(numbers))
    cleaned, names = clean(series), [history.name(period) for period in periods.tolist()]
    known = cleaned.series.values[cleaned.series.seen]
    if len(known) < FEWEST and (len(series.seen) < FEWEST or np.nansum(values)):
        raise ScenarioError(
            f"the history is too short: {len(known)} recent periods{' with sales' * bool(cleaned.events)}, "
            f"and a fit needs {FEWEST}; two years are better"
        )
    if kind is not None and kind not in (laws := possible_laws(known)):
        raise FieldError({"kind": f"these values can be fitted by {', '.join(laws)}, not by '{kind}'"})
    end = min([len(values) - cycle, *(event.periods[0] for event in cleaned.events if event.kind == "trailing zeros")])
    ahead = np.arange(end, end + cycle)
    found = spells(_with_spells(series, cleaned), regimes, ahead, kind, cleaned.closed[ahead]) if regimes else None
    if found:
        cleaned = cleaned._replace(series=_with_spells(series, cleaned), events=_not_spells(cleaned.events))
        fitted, holdout, known = found.usual, None, cleaned.series.values[cleaned.series.seen]
    elif regimes not in (None, 1):
        plain = _from_history(history, kind, 1)
        return replace(plain, notes=[*plain.notes, "The history does not ask for more than one regime."])
    else:
        fitted, holdout = outlook(cleaned, ahead, kind), _holdout(series, cleaned, end, cycle, kind)
    planned = [history.name(period) for period in range(cycle)] if history.first is None else names[end : end + cycle]
    notes = [
        *history.notes,
        f"Fitted the last {len(known)} values as {fitted.kind} demand. "
        f"The plan is for {planned[0]} to {planned[-1]}, at {rounded(fitted.mean.mean()):,.10g} a period.",
        found.note
        if found
        else _verdict(holdout)
        if holdout
        else "The history is too short to test the fit on held-out periods.",
    ]
    events = [{"kind": e.kind, "first": names[e.periods[0]], "last": names[e.periods[-1]]} for e in cleaned.events]
    set_aside = (np.isfinite(values) & np.isnan(cleaned.series.values) & ~cleaned.closed)[:-cycle]
    intervals = {level: fitted.interval(level) for level in LEVELS}
    picture = DemandPicture(names, values[:-cycle], set_aside, list(cleaned.series.shifts), end, intervals)
    table, cautions = (
        fitted.table() | {"names": planned},
        _cautions(cleaned, None if found else fitted, ahead, names, holdout),
    )
    if regimes is None and (correlation := lag_one_correlation(cleaned.series)):
        cautions.append(
            f"demand comes in spells: about {correlation:.0%} of a good or a bad period carries over into the next, "
            "but the plan assumes that none does; try --regimes auto"
        )
    about = history.observations, history.total, cycle, holdout, notes, cautions, events, picture
    return DemandFit(table, *about, rounded(fitted.level_error, 3), found.table if found else None)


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
    given = Outlook(kind, history.values, np.resize(cov or 0, count), [])
    intervals = {level: given.interval(level) for level in LEVELS if kind in LAWS}
    picture = DemandPicture(table["names"], np.zeros(0), np.zeros(0, bool), [], 0, intervals)
    return DemandFit(table, history.observations, history.total, count, None, notes, cautions, [], picture)


def fit_history(
    history: History,
    source: Any,
    *,
    forecast: bool = False,
    kind: str | None = None,
    cov: float | None = None,
    regimes: int | str | None = None,
    override: Any = None,
) -> DemandFit:
    """As `fit_demand`, for a history that has been read from `source`. It gives no warnings of its cautions."""
    kind, kinds = None if kind is None else word(kind), (*LAWS, "constant")
    if kind is not None and kind not in kinds:
        raise FieldError({"kind": f"must be one of {', '.join(kinds)}, not '{kind}'"})
    if not isinstance(forecast, bool):
        raise FieldError({"forecast": f"must be true or false, not {forecast!r}"})
    if cov is not None and not forecast:
        raise FieldError({"cov": "is fitted from a history, and given only with a forecast"})
    if (regimes := wanted_regimes(regimes)) and forecast:
        raise FieldError({"regimes": "are fitted from a history, and a forecast has none"})
    with naming(source):
        fit = _as_given(history, kind, cov) if forecast else _from_history(history, kind, regimes)
    cautions = [*history.cautions, *fit.cautions]
    if not np.any(fit.demand["mean"]):
        sold = f"although the history has {history.total:,.10g} units" if history.total else "as those rows have none"
        cautions.insert(0, f"the plan is for no demand at all, {sold}; check the dates, the column and the item")
    fit = replace(fit, cautions=cautions, account=history.account)
    return fit if override is None else overridden(fit, override)


def fit_demand(
    data: Any,
    *,
    forecast: bool = False,
    kind: str | None = None,
    cov: float | None = None,
    regimes: int | str | None = None,
    override: Mapping[str, float] | None = None,
    **options: Any,
) -> DemandFit:
    """The demand law for the cycle that follows a history: a pandas Series or DataFrame, or a file of records.

    `kind` insists on a law. With `forecast`, the rows are future means and are used as they are, with the relative
    error `cov`. `regimes`, "auto" or a number, also fits good and bad spells. `override` gives means of your own by
    period's name, in place of the fitted ones.

    The other options are the flags of `jaxwf fit demand`: column, item, where, weight, ignore, sign, cumulative, since,
    until, calendar, sheet, date_column, date_order, fiscal_year, decimal, encoding, duplicates, repeats,
    negatives, missing, placeholder and hidden.
    """
    history = read_history(data, **options)
    fit = fit_history(history, data, forecast=forecast, kind=kind, cov=cov, regimes=regimes, override=override)
    for caution in fit.cautions:
        warnings.warn(caution, ScenarioWarning, stacklevel=2)
    return fit
