"""Launches a search in *waves*, so that each scenario starts from what its neighbours in price have shown."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxwf.engine.bounds.prices import least_ratio, weights_between
from jaxwf.engine.methods.search import NEAR_PRICES, Findings, Task
from jaxwf.runtime.batch import put_scenarios, scenarios_of
from jaxwf.solver.problem.plants import distinct_columns

SPACING = 3  # between the scenarios that are searched first: the bounds from two of them rule out most rivals between
FEWEST_PRICES = 6  # in a run: fewer lie too far apart for the mean of two bounds to be of use
FEWEST_SCENARIOS = 24  # between those: for fewer, another launch costs more than it saves


class Wave(NamedTuple):
    """Scenarios in the order in which they are searched, and for each its two neighbours from earlier waves."""

    rows: np.ndarray
    before: np.ndarray
    after: np.ndarray


def _varying(prices: np.ndarray) -> list[np.ndarray]:
    """The distinct rows of prices[kind, scenario] that differ between the scenarios, those of most values first."""
    rows = prices[np.ptp(prices, axis=1) > 0]
    if not len(rows):
        return []
    return sorted(rows[distinct_columns(rows.T)[0]], key=lambda row: -len(np.unique(row)))


def _goes_first(prices: np.ndarray, family: np.ndarray) -> np.ndarray:
    """Marks both ends of each run of rising prices, and evenly spaced ones in it; or all, if the runs are short."""
    steps = np.diff(prices)
    starts_a_run = np.append(True, (steps < 0).any(0) | (np.diff(family) != 0))
    if steps.any(0).sum() < FEWEST_PRICES * starts_a_run.sum():
        return np.ones(len(family), bool)
    places = np.arange(len(family))
    in_run = places - np.maximum.accumulate(places * starts_a_run)
    return (in_run % SPACING == 0) | np.append(starts_a_run[1:], True)


def _waves(prices: np.ndarray, family: np.ndarray) -> tuple[np.ndarray, list[Wave]]:
    """The scenarios that are searched first, and the later waves. In each wave, another price changes quickest."""
    rows = np.arange(len(family))
    waves: list[Wave] = []
    while True:
        rows = rows[np.lexsort([*prices[:, rows], family[rows]])]
        goes_first = _goes_first(prices[:, rows], family[rows])
        first, rest = rows[goes_first], rows[~goes_first]
        if len(rest) < FEWEST_SCENARIOS:
            return rows, waves[::-1]
        after = goes_first.cumsum()[~goes_first]
        waves.append(Wave(rows=rest, before=first[after - 1], after=first[after]))
        rows = first
        prices = np.roll(prices, -1, axis=0)


def _from_neighbours(task: Task, found: Findings, wave: Wave) -> Task:
    """The wave's task. Its bounds are a mean of its neighbours' or, if that is more, the later one's alone."""
    part = scenarios_of(task, wave.rows)
    weights = weights_between(part.prices, task.prices[:, wave.before], task.prices[:, wave.after])
    # These tables are large, so they are worked on in place.
    operating = found.operating.take(wave.before, axis=1)
    after = found.operating.take(wave.after, axis=1)
    operating *= weights[0][..., None]
    operating += weights[1][..., None] * after
    after *= least_ratio(part.prices, task.prices[:, wave.after])[..., None]
    np.maximum(operating, after, out=operating)
    return part._replace(
        value=found.value[:, wave.before],
        operating=np.maximum(operating, part.operating, out=operating),
        cell=found.cell[:, wave.before],
        may_screen=sum(weights) < NEAR_PRICES,
    )


def among_neighbours(task: Task, search: Callable[[Task], Findings]) -> Findings:
    """Searches in an order in which each scenario is like the last.

    Scenarios that differ only in the two wages inherit all their bounds. So the wages set the order only if no other
    price can.
    """
    count = task.family.shape[1]
    keys = _varying(task.prices) or _varying(task.plant.wage_rates)
    first, waves = _waves(np.reshape(keys, (-1, count)), task.family[0])
    places = np.zeros(count, int)
    places[first] = np.arange(len(first))
    found = scenarios_of(search(scenarios_of(task, first)), places)
    for wave in waves:
        put_scenarios(found, wave.rows, search(_from_neighbours(task, found, wave)))
    return found
