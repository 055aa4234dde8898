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

LAWS = ("demand", "supply")


class Part(NamedTuple):
    """Scenarios with one length of cycle and one size of crew."""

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


def _parts(axes: Axes, numbers: np.ndarray, options: Options) -> Iterator[Part]:
    places, tables = axes.places(numbers), {path: path.partition(".")[0] for path in axes.structures}
    paths = [[path for path in tables if tables[path] == name] for name in LAWS]
    paths.append([path for path in tables if tables[path] not in LAWS])
    (to_demand, demand), (to_supply, supply), (rests, rest) = (
        _changes(axes, places, own, len(numbers)) for own in paths
    )
    demands, demand_periods = _laws(axes.scenario, "demand", to_demand)
    supplies, supply_periods = _laws(axes.scenario, "supply", to_supply)
    columns = {path: values[places[path]] for path, values in axes.columns.items()}
    extremes = {path: np.array([values.min(), values.max()]) for path, values in axes.columns.items()}

    # Within such a group, only the demand and the starting stock can still clash with the rest.
    for rows in groups(rest, demand_periods[demand], supply_periods[supply]):
        frame, first, crews = None, rows[0], np.zeros(len(demands), int)
        if min(demand_periods[demand[first]], supply_periods[supply[first]]) < 0:
            continue
        for place in np.unique(demand[rows]):
            with suppress(ScenarioError):
                scenario = axes.changed(
                    rests[rest[first]] | {"demand": demands[place], "supply": supplies[supply[first]]}
                )
                frame = frame or (scenario, Cases.of(scenario, 1, extremes))
                crews[place] = crew_for(scenario.demand, frame[1], options)
        if frame is None:
            continue
        scenario = frame[0]
        if (stocks := columns.get("initial_inventory")) is not None:
            faulty = [
                x for x in np.unique(stocks[rows]) if stock_fault(x, scenario.shortage, scenario.productivity.output)
            ]
            rows = rows[~np.isin(stocks[rows], faulty)]
        for crew in np.setdiff1d(crews[demand[rows]], [0]).tolist():
            own = rows[crews[demand[rows]] == crew]
            given = {path: values[own] for path, values in columns.items()}
            counted = {
                size: Cases.of(scenario, size, given, len(own)).with_laws(demands, supplies, demand[own], supply[own])
                for size in {1, crew}
            }
            yield Part(own, counted[1], counted[crew])


def batches(axes: Axes, numbers: np.ndarray, options: Options) -> Iterator[Part]:
    """The valid scenarios among those with these numbers, in as few parts as can be."""
    alike = defaultdict(list)
    for part in _parts(axes, numbers, options):
        alike[part.cases.periods, part.cases.first_laws.crew].append(part)
    for parts in alike.values():
        rows, stated, cases = zip(*parts, strict=True)
        yield Part(np.concatenate(rows), Cases.join(list(stated)), Cases.join(list(cases)))
