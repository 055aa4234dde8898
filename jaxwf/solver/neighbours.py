"""Launches a search so that each scenario starts from what its neighbours in price have shown."""

from collections.abc import Callable

import numpy as np

from jaxwf.engine.bounds.prices import weights_between
from jaxwf.engine.methods.search import NEAR_PRICES, Findings, Task
from jaxwf.runtime.batch import join_scenarios, scenarios_of
from jaxwf.solver.problem.plants import distinct_columns

Search = Callable[[Task], Findings]

SPACING = 3  # between the scenarios that are searched first: the bounds from two of them rule out most rivals between
FEWEST_PRICES = 6  # in a run: fewer lie too far apart for the mean of two bounds to be of use
FEWEST_SCENARIOS = 24  # between those: for fewer, another launch costs more than it saves


def _varying(prices: np.ndarray) -> list[np.ndarray]:
    """The distinct rows of prices[kind, scenario] that differ between the scenarios."""
    rows = prices[np.ptp(prices, axis=1) > 0]
    return list(rows[distinct_columns(rows.T)[0]]) if len(rows) else []


def _goes_first(task: Task) -> np.ndarray:
    """Marks both ends of each run of rising prices, and evenly spaced ones in it; or all, if the runs are short."""
    steps = np.diff(task.prices)
    starts_a_run = np.append(True, (steps < 0).any(0) | (np.diff(task.family[0]) != 0))
    if steps.any(0).sum() < FEWEST_PRICES * starts_a_run.sum():
        return np.ones(len(starts_a_run), bool)
    places = np.arange(len(starts_a_run))
    in_run = places - np.maximum.accumulate(places * starts_a_run)
    return (in_run % SPACING == 0) | np.append(starts_a_run[1:], True)


def _ends_first(task: Task, search: Search, level: int) -> Findings:
    """For a task in which prices mostly rise. Those that go first are then put in order along the next price."""
    goes_first = _goes_first(task)
    first, rest = np.flatnonzero(goes_first), np.flatnonzero(~goes_first)
    if len(rest) < FEWEST_SCENARIOS:
        return search(task)
    found = among_neighbours(scenarios_of(task, first), search, level + 1)
    after = np.searchsorted(first, rest)
    before = after - 1
    between = scenarios_of(task, rest)
    weights = weights_between(between.prices, task.prices[:, first[before]], task.prices[:, first[after]])
    known = weights[0][..., None] * found.operating[:, before] + weights[1][..., None] * found.operating[:, after]
    between = between._replace(
        value=found.value[:, before],
        operating=np.maximum(between.operating, known),
        cell=found.cell[:, before],
        may_screen=sum(weights) < NEAR_PRICES,
    )
    return join_scenarios([found, search(between)], [first, rest])


def among_neighbours(task: Task, search: Search, level: int = 0) -> Findings:
    """Searches in an order in which each scenario is like the last, with the price of this `level` changing quickest.

    Scenarios that differ only in the two wages stay together, as they inherit all their bounds.
    """
    keys = _varying(task.prices)
    if not keys:
        order = np.argsort(task.family[0], kind="stable")
        return scenarios_of(search(scenarios_of(task, order)), np.argsort(order))
    order = np.lexsort([*np.roll(keys, -level, axis=0), task.family[0]])
    return scenarios_of(_ends_first(scenarios_of(task, order), search, level), np.argsort(order))
