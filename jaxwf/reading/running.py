"""Running totals, such as sales for the year to date, which are not the demand of a period."""

import re
from itertools import pairwise

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.reading.account import Account
from jaxwf.reading.periods import Periods

_HEADING = re.compile(r"\b([ymq]td|cumul\w*|kumul\w*|acumul\w*|running|to[ -]date)\b", re.IGNORECASE)
RESTART = 0.5  # a value below this share of the last begins a new total; a return lowers one by less
RISING = 0.95  # of the other steps
GROWTH = 0.4  # of the number of periods: with flat demand, a total grows by all of that
LEAST_GROWTH = 2.5
SELLING = 0.6  # of the periods must add something; in a sparser series, zeros never fall
SHORTEST_RUN = 4  # a year's quarters
SURE_RUN = 6  # periods: four quarters may well rise one after another


def _runs(values: np.ndarray) -> list[np.ndarray]:
    return np.split(values, np.flatnonzero(values[1:] < RESTART * values[:-1]) + 1)


def _grows(run: np.ndarray) -> bool:
    run = run[run > 0]
    return len(run) >= SHORTEST_RUN and run[-1] >= max(GROWTH * len(run), LEAST_GROWTH) * run[0]


def check_not_running(periods: Periods, heading: str, account: Account) -> None:
    values = np.array([periods[number] for number in sorted(periods) if periods[number] is not None], float)
    runs = _runs(values)
    steps = np.concatenate([np.diff(run) for run in runs])
    longest = max(map(len, runs))
    is_regular = all(len(run) > longest / 2 for run in runs[1:-1])
    if len(steps) < SURE_RUN or longest < SHORTEST_RUN or not is_regular:
        return
    if np.mean(steps >= 0) < RISING or np.mean(steps > 0) < SELLING:
        return
    whole = [run for run in runs if len(run) > longest / 2]
    grows = all(map(_grows, whole[len(whole) > 1 :]))  # the records may begin in the middle of the first
    fault = (
        "the values only rise until they start again, so they look like running totals, such as sales for the year to "
        "date. Give --cumulative yes to take their differences, or --cumulative no"
    )
    if _HEADING.search(heading.replace("_", " ")) or (grows and len(runs) > 1 and longest >= SURE_RUN):
        raise ScenarioError(fault)
    if grows:
        account.cautions.append(fault)


def differenced(periods: Periods, has_gaps: bool, account: Account) -> Periods:
    """With `has_gaps`, as among days, a period without a figure added nothing. Otherwise the next is unknown."""
    known = {number: value for number, value in sorted(periods.items()) if value is not None}
    numbers = list(known)
    restarts = [now for last, now in pairwise(numbers) if known[now] < RESTART * known[last]]
    found: Periods = dict.fromkeys(periods)
    for last, now in pairwise(numbers):
        if has_gaps or now == last + 1:
            found[now] = known[now] if now in restarts else known[now] - known[last]
    # The first figure is one period's only if a total began there: then it is no larger than a usual one.
    later = [value for value in found.values() if value is not None]
    typical = max([known[now] for now in restarts] or later[:3], default=0)
    if numbers and known[numbers[0]] < (1 + RESTART) * typical:
        found[numbers[0]] = known[numbers[0]]
    account.notes.append(f"Took the differences of the running totals, which start again {len(restarts):,} times.")
    return found
