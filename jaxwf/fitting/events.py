"""Finds what a history holds that the coming year will not repeat: launches, shutdowns, outliers and level shifts."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from jaxwf.fitting.forecast import Series, fit, powers

BY_CHANCE = 0.03  # a run of zeros that is less likely than this, among the other periods' zeros, is no demand's doing
STEADY, SMALL_COUNT, MOST_SHUT = (
    0.4,
    20,
    0.15,
)  # of the median and in units, for the low periods; and the share of zeros
PILOT = 0.2  # of today's level: until demand first passes this, the product may not have been launched
LAUNCH = 4  # times the year before, which growth does not reach and a launch does
SETTLED, STILL_RISING = 0.85, 0.7  # a ramp ends at these shares of the next periods, and of the period a year on
AFTER_LAUNCH = 4  # periods that must be left to fit
SURPRISE = 4.5  # deviations from what all other periods foretell, which a hundred normal ones pass once in a thousand
NOTABLE = 0.2  # of the level: a smaller surprise does the forecast no harm
FEWEST_TO_JUDGE = 8  # periods
MOST_SURPRISES = 0.1  # of the periods: more are the series' own nature


class Event(NamedTuple):
    kind: str
    periods: range  # that were set aside; for a shift, the first at the new level
    factor: float = np.nan  # against what was expected


class Cleaned(NamedTuple):
    series: Series
    closed: np.ndarray  # the periods of a season that never has demand
    events: list[Event]


def _without(series: Series, periods: range | np.ndarray) -> Series:
    values = series.values.copy()
    values[np.asarray(periods, int)] = np.nan
    return replace(series, values=values)


def _closed(series: Series) -> np.ndarray:
    """Seasons that were 0 in every year, twice or more, where that is no chance."""
    season, values = series.seasons[0], series.values
    begun = np.cumsum(values > 0) > 0
    seen = np.isfinite(values) & begun
    times, zeros = (np.bincount(season, counted, season.max() + 1) for counted in (seen, seen & (values == 0)))
    always = (times == zeros) & (times > 1)
    rate = (zeros[~always].sum() + 0.5) / (times[~always].sum() + 1)
    return (always & (rate**times < BY_CHANCE / len(times)))[season]


def _chance_of_zero(values: np.ndarray) -> float:
    """Small counts are 0 now and then, even if none has been yet. This is a negative binomial's, by their moments."""
    extra = max(values.var() / values.mean() - 1, 1e-6) if (values % 1 == 0).all() else np.inf
    return (1 + extra) ** (-values.mean() / extra) if extra < np.inf else 0


def _zero_runs(series: Series) -> Iterator[Event]:
    seen = series.seen
    zero = series.values[seen] == 0
    runs = [seen[list(run)] for is_zero, run in groupby(range(len(seen)), zero.__getitem__) if is_zero]
    # Zeros before the first sale and after the last say nothing of how often a zero comes by chance.
    selling = zero[zero.argmin() : len(zero) - zero[::-1].argmin()]
    for run in runs if not zero.all() else ():
        kind = "before the launch" if run[0] == seen[0] else "trailing zeros" if run[-1] == seen[-1] else "shutdown"
        inside = len(run) * (kind == "shutdown")
        others = series.values[seen][~zero]
        rate = max((selling.sum() - inside) / (len(selling) - inside), _chance_of_zero(others))
        # Where demand is large and never near 0, even many zeros are shutdowns.
        steady = np.quantile(others, 0.1) > max(STEADY * np.median(others), SMALL_COUNT) and selling.mean() < MOST_SHUT
        if rate ** len(run) < BY_CHANCE / (len(selling) if inside else 1) or steady:
            yield Event(kind, range(run[0], run[-1] + 1))


def _ramp(series: Series) -> Event | None:
    """Pilot sales, and the rise from them."""
    seen = series.seen
    values, years = series.values[seen], series.years[seen]
    if len(values) <= AFTER_LAUNCH or not values.any():
        return None
    start = np.count_nonzero(np.maximum.accumulate(values) < PILOT * np.median(values[values > 0][-AFTER_LAUNCH:]))
    last_year = np.flatnonzero(years[:start] > years[start - 1] - 1)
    later = np.interp(years[last_year] + 1, years, values)
    if not start or np.median(later - LAUNCH * values[last_year]) <= 0:
        return None
    year_on = np.interp(years + 1, years, values, right=0)
    while start < len(values) - AFTER_LAUNCH and (
        values[start] < max(SETTLED * np.median(values[start + 1 :][:3]), STILL_RISING * year_on[start])
    ):
        start += 1
    return Event("before the launch", range(seen[0], seen[start])) if start <= len(values) - AFTER_LAUNCH else None


def _surprise(series: Series) -> Event | None:
    """The outlier or level shift that the fit can least explain, if any is past belief."""
    seen, model = series.seen, fit(series, powers(series)[0])
    steps = np.tri(len(seen))[:, 2:-1]  # a shift has two periods or more on each side
    patterns = np.hstack([np.eye(len(seen)), steps])
    information = (patterns * (model.precision @ patterns)).sum(0)
    sizes = model.weights @ patterns / information
    scores = abs(sizes) * np.sqrt(information)
    # A season that was seen only once may be a yearly peak.
    season = series.seasons[0, seen]
    scores[: len(seen)] *= (np.bincount(season)[season] > 1) | (sizes[: len(seen)] < 0)
    best = scores.argmax()
    shift = best >= len(seen)
    period = seen[best - len(seen) + 2 if shift else best]
    change, now = model.scale * sizes[best], series.values[period] if not shift else np.nanmean(series.values[period:])
    factor = np.exp(change) if model.power == 0 else now / max(np.sqrt(now) - change, 1e-9) ** 2
    if scores[best] < SURPRISE or 1 / (1 + NOTABLE) < factor < 1 + NOTABLE:
        return None
    return Event("level shift" if shift else "outlier", range(period, period + 1), factor)


def clean(series: Series) -> Cleaned:
    closed = _closed(series)
    series = _without(series, np.flatnonzero(closed))
    events = list(_zero_runs(series))
    for event in events:
        series = _without(series, event.periods)
    if ramp := _ramp(series):
        series = _without(series, ramp.periods)
        earlier = [event for event in events if event.periods[0] < ramp.periods.stop]
        launch = ramp._replace(
            periods=range(min([ramp, *earlier], key=lambda e: e.periods[0]).periods[0], ramp.periods.stop)
        )
        events = [launch, *(event for event in events if event not in earlier)]
    dense = np.nanmin(series.values, initial=1) > 0  # among zeros, a sale is no surprise
    for _ in range(int(MOST_SURPRISES * len(series.seen)) + 1 if dense else 0):
        if len(series.seen) < FEWEST_TO_JUDGE or not (surprise := _surprise(series)):
            break
        events.append(surprise)
        if surprise.kind == "outlier":
            series = _without(series, surprise.periods)
        else:
            series = replace(series, shifts=tuple(sorted({*series.shifts, surprise.periods[0]})))
    return Cleaned(series, closed, sorted(events, key=lambda event: event.periods[0]))
