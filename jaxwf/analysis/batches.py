"""Builds some of a sweep's scenarios as the solver's columns. Each distinct law is built and checked once."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from jaxwf.analysis.axes import Axes
from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario, stock_fault
from jaxwf.runtime.chunks import groups
from jaxwf.solver.cases import Cases
from jaxwf.solver.crews import crew_for
from jaxwf.solver.options import Options
from jaxwf.solver.stages import demand_of

LAWS = ("demand", "supply")


class Part(NamedTuple):
    """Scenarios of one `Cases.kind`."""

    rows: np.ndarray
    stated: Cases  # in single workers
    cases: Cases  # in crews


def _changes(axes: Axes, places: dict[str, np.ndarray], paths: list[str], count: int) -> tuple[list[dict], np.ndarray]:
    """The distinct changes that these axes make, and each scenario's place among them."""
    distinct, index = np.unique([np.zeros(count, int), *(places[path] for path in paths)], axis=1, return_inverse=True)
    chosen = (zip(paths, own, strict=True) for own in distinct[1:].T.tolist())
    return [axes.change({path: axes.structures[path][place] for path, place in own}) for own in chosen], index.ravel()


def _laws(scenario: Scenario, name: str, changes: list[dict]) -> tuple[list[Any], np.ndarray]:
    """Each law or None, and the length of its lists: 0 if it has none, and −1 if it is invalid."""
    laws, lengths = [None] * len(changes), np.full(len(changes), -1)
    for place, change in enumerate(changes):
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

    def _crews(self, options: Options) -> tuple[Scenario | None, np.ndarray]:
        """One of them, and each one's crew. That is 0 if its demand clashes with the rest."""
        extremes = {path: np.array([values.min(), values.max()]) for path, values in self.axes.columns.items()}
        first, stated, crews = None, None, np.zeros(len(self.demands), int)
        for place in np.unique(self.demand):
            laws = {"demand": self.demands[place], "supply": self.supplies[self.supply[0]]}
            with suppress(ScenarioError):
                scenario = self.axes.changed(laws | self.changes)
                first, stated = first or scenario, stated or Cases.of(scenario, 1, extremes)
                crews[place] = crew_for(demand_of(scenario), stated, options)
        return first, crews[self.demand]

    def parts(self, rows: np.ndarray, options: Options) -> Iterator[Part]:
        scenario, crews = self._crews(options)
        if scenario is None:
            return
        if (stocks := self.columns.get("initial_inventory")) is not None:
            faulty = [x for x in np.unique(stocks) if stock_fault(x, scenario.shortage, scenario.productivity.output)]
            crews = np.where(np.isin(stocks, faulty), 0, crews)
        for crew in np.setdiff1d(crews, [0]).tolist():
            own = crews == crew
            given = {path: values[own] for path, values in self.columns.items()}
            counted = {size: Cases.of(scenario, size, given, own.sum()) for size in {1, crew}}
            if len(self.demands) + len(self.supplies) > 2:
                laws = self.demands, self.supplies, self.demand[own], self.supply[own]
                counted = {size: cases.with_laws(*laws) for size, cases in counted.items()}
            yield Part(rows[own], counted[1], counted[crew])


def _parts(axes: Axes, numbers: np.ndarray, options: Options) -> Iterator[Part]:
    places, tables = axes.places(numbers), {path: path.partition(".")[0] for path in axes.structures}
    apart = () if axes.paths() & {"regimes", "limits.request"} else LAWS  # those two make other laws of a scenario's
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
            yield from group.parts(rows, options)


def batches(axes: Axes, numbers: np.ndarray, options: Options) -> Iterator[Part]:
    """The valid scenarios among those with these numbers, in as few parts as can be."""
    alike = defaultdict(list)
    for part in _parts(axes, numbers, options):
        alike[part.cases.kind].append(part)
    for parts in alike.values():
        rows, stated, cases = zip(*parts, strict=True)
        yield Part(np.concatenate(rows), Cases.join(list(stated)), Cases.join(list(cases)))
