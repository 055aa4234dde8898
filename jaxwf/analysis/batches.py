"""Builds some of a sweep's scenarios as the solver's columns. Each distinct law is built and checked once."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from jaxwf.analysis.axes import Axes
from jaxwf.model.clock import give_way
from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario, stock_fault
from jaxwf.runtime.batch import groups
from jaxwf.solver import OwnLaws, Problem

LAWS = ("demand", "supply")


class Part(NamedTuple):
    """Scenarios of one `Problem.kind`."""

    rows: np.ndarray
    problem: Problem


def _changes(axes: Axes, places: dict[str, np.ndarray], paths: list[str], count: int) -> tuple[list[dict], np.ndarray]:
    """The distinct changes that these axes make, and each scenario's place among them."""
    if not paths:
        return [axes.change({})], np.zeros(count, int)
    distinct, index = np.unique([places[path] for path in paths], axis=1, return_inverse=True)
    chosen = (zip(paths, own, strict=True) for own in distinct.T.tolist())
    return [axes.change({path: axes.structures[path][place] for path, place in own}) for own in chosen], index.ravel()


def _laws(scenario: Scenario, name: str, changes: list[dict]) -> tuple[list[Any], np.ndarray]:
    """Each law or None, and the length of its lists: 0 if it has none, and −1 if it is invalid."""
    laws, lengths = [None] * len(changes), np.full(len(changes), -1)
    for place, change in enumerate(changes):
        give_way()
        with suppress(ScenarioError):
            laws[place] = law = scenario.law(name, change)
            if len(own := set(law.lists().values())) < 2:
                lengths[place] = max(own, default=0)
    return laws, lengths


class _Group(NamedTuple):
    """Scenarios that differ only in their columns, their demand and their supply. The arrays are by scenario."""

    axes: Axes
    changes: dict  # that they share
    columns: dict[str, np.ndarray]
    demands: list[Any]
    supplies: list[Any]
    demand: np.ndarray
    supply: np.ndarray

    def _valid(self) -> tuple[Scenario | None, np.ndarray]:
        """One of them, and marks on those whose demand and starting stock do not clash with the rest."""
        first = None
        fits = np.zeros(len(self.demands), bool)
        for place in np.unique(self.demand):
            give_way()
            laws = {"demand": self.demands[place], "supply": self.supplies[self.supply[0]]}
            with suppress(ScenarioError):
                scenario = self.axes.changed(laws | self.changes)
                first = first or scenario
                fits[place] = True
        valid = fits[self.demand]
        if first and (stocks := self.columns.get("initial_inventory")) is not None:
            faulty = [x for x in np.unique(stocks) if stock_fault(x, first.shortage, first.productivity.unit)]
            valid &= ~np.isin(stocks, faulty)
        return first, valid

    def parts(self, rows: np.ndarray) -> Iterator[Part]:
        scenario, valid = self._valid()
        if scenario is None:
            return
        horizons = self.columns.get("horizon", np.zeros(len(rows)))
        for horizon in np.unique(horizons[valid]):
            own = valid & (horizons == horizon)
            given = {path: values[own] for path, values in self.columns.items()}
            laws = _used(self.demands, self.demand[own]), _used(self.supplies, self.supply[own])
            yield Part(rows[own], Problem.of(scenario, given, own.sum(), *laws))


def _used(laws: list[Any], place: np.ndarray) -> OwnLaws | None:
    """None if the scenario's own law serves them all."""
    if len(laws) == 1:
        return None
    used, place = np.unique(place, return_inverse=True)
    return OwnLaws([laws[law] for law in used], place)


def _parts(axes: Axes, numbers: np.ndarray) -> Iterator[Part]:
    places, tables = axes.places(numbers), {path: path.partition(".")[0] for path in axes.structures}
    # A regime makes other laws of a scenario's, a period's name is the demand's, and only some agencies need a wage.
    are_entangled = axes.paths() & {"regimes", "first_period"} or axes.scenario.costs.temporary is None
    apart = () if are_entangled else LAWS
    paths = [[path for path in tables if tables[path] == name and name in apart] for name in LAWS]
    paths.append([path for path in tables if tables[path] not in apart])
    (to_demand, demand), (to_supply, supply), (rests, rest) = (
        _changes(axes, places, own, len(numbers)) for own in paths
    )
    demands, demand_periods = _laws(axes.scenario, "demand", to_demand)
    supplies, supply_periods = _laws(axes.scenario, "supply", to_supply)
    for rows in groups(rest, demand_periods[demand], supply_periods[supply]):
        if min(demand_periods[demand[rows[0]]], supply_periods[supply[rows[0]]]) >= 0:
            columns = {path: values[places[path][rows]] for path, values in axes.columns.items()}
            group = _Group(axes, rests[rest[rows[0]]], columns, demands, supplies, demand[rows], supply[rows])
            yield from group.parts(rows)


def batches(axes: Axes, numbers: np.ndarray) -> Iterator[Part]:
    """The valid scenarios among those with these numbers, in as few parts as can be."""
    alike = defaultdict(list)
    for part in _parts(axes, numbers):
        alike[part.problem.kind].append(part)
    for parts in alike.values():
        rows, problems = zip(*parts, strict=True)
        yield Part(np.concatenate(rows), Problem.join(problems))
