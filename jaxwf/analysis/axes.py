"""The scenarios of a sweep, numbered without being built.

An axis over a cost, a capacity or the like is a *column* of numbers. Any other axis is a *structure*, whose values
go through a scenario's checks. Scenarios are numbered structure by structure.

Several paths may be *linked* into one axis, along which they change together. The first of them names it.
"""

import hashlib
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import or_
from typing import Any, Self

import numpy as np

from jaxwf.model.clock import give_way
from jaxwf.model.errors import FieldError, ScenarioError, suggest
from jaxwf.model.scenario import OPTIONAL_TABLES, SCALE, Scenario
from jaxwf.model.table import LARGEST, Table, checked, entries, folded, is_list, number, refuse_traced, unwrapped, word
from jaxwf.solver import COLUMNS

MOST_SCENARIOS = 10_000_000
MOST_AXES = 60  # NumPy's arrays have at most 64 dimensions
MOST_STRUCTURES = 200_000
LINK = ", "  # between the paths of a linked axis
RESULTS = ("cost", "error_bound", "permanent", "contracted", "crew", "status")
ASSURANCE = ("error_estimate", "proved")
LEVERS = {
    *("costs.overtime", "costs.overflow", "costs.hire", "costs.dismiss", "end.short", "end.salvage"),
    *("limits.overtime", "limits.storage", "end.stock", "service.fill_rate"),
}


def span(path: str, spec: Mapping) -> Any:
    """{ from, to, step }, both ends included."""
    spec = {"step": 1} | folded(spec)
    for key in spec.keys() ^ {"from", "to", "step"}:
        fault = f"unknown key; {suggest(key, ['from', 'to', 'step'])}" if key in spec else "is missing; add it"
        raise FieldError({f"{path}.{key}": fault})
    first, last = (checked(f"{path}.{key}", number(-LARGEST, LARGEST), spec[key]) for key in ("from", "to"))
    step = checked(f"{path}.step", number(0, LARGEST, above=True), spec["step"])
    count = math.floor(min((last - first) / step, 1e18) + 1e-9) + 1
    if not 0 < count <= MOST_SCENARIOS:
        raise FieldError({path: f"from {first:g} to {last:g} must give 1 to {MOST_SCENARIOS:,} values"})
    if first % 1 == 0 and step % 1 == 0:
        return range(int(first), int(first + count * step), int(step))
    return np.round(first + step * np.arange(count), 12 - math.floor(math.log10(max(abs(first), abs(last), step))))


def _flatten(axes: Mapping, flat: dict[str, Any], prefix: str = "") -> None:
    """TOML reads an unquoted `costs.backorder` as a table within a table. Too many values are refused as they come."""
    linked = {LINK.join(map(str, key)) if isinstance(key, tuple) else key: values for key, values in axes.items()}
    for key, values in folded(linked).items():
        path = LINK.join(prefix + part.strip() for part in key.split(LINK.strip()))
        for entry in values if isinstance(values, list | tuple) else [values]:
            checked(path, refuse_traced, entry)
        if isinstance(values, Mapping):
            if folded(values).keys() & {"from", "to", "step"}:
                flat[path] = span(path, values)
            else:
                _flatten(values, flat, path + ".")
        elif is_list(values):
            flat[path] = values if isinstance(values, range | list | tuple) else np.asarray(values)
        elif hasattr(values, "__iter__") and not isinstance(values, str):
            flat[path] = list(itertools.islice(values, MOST_SCENARIOS + 1))
        else:
            raise FieldError({path: f"an axis is a list of values or {{ from, to }}, not {values!r}"})
        if len(flat) > MOST_AXES:
            raise ScenarioError(f"sweep: there are more than {MOST_AXES} axes, the limit; list the scenarios instead")
        _refuse_past(MOST_SCENARIOS, flat, "scenarios")


def _unlinked(axes: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """The values of each path, and for each path but the first of a linked axis, that first one."""
    flat: dict[str, Any] = {}
    links: dict[str, str] = {}
    for name, values in axes.items():
        paths = name.split(LINK)
        if not len(values):
            raise FieldError({name: "an axis needs at least one value"})
        for path in paths:
            if path in flat or paths.count(path) > 1:
                raise FieldError({path: "is named twice among the axes; keep one"})
        if len(paths) == 1:
            flat[name] = values
            continue
        for place, row in enumerate(values, 1):
            if not is_list(row) or len(row) != len(paths):
                raise FieldError({name: f"entry {place} must be a list of {len(paths)} values, one for each field"})
        flat |= {path: [unwrapped(row[place]) for row in values] for place, path in enumerate(paths)}
        links |= dict.fromkeys(paths[1:], paths[0])
    return flat, links


def is_column(scenario: Scenario, path: str, others: Iterable[str]) -> bool:
    """A field that would bring in a lever is not, nor one that another axis may take out or that it needs."""
    others = list(others)
    if path not in COLUMNS or path + SCALE in others:
        return False
    tables = {other.partition(".")[0] for other in others if other not in COLUMNS or scenario.get(other) is None}
    if path == "contracted" and not scenario.has_contract_prices:
        return False
    if path in ("permanent", "contracted", "horizon"):
        return path != "horizon" or "end" not in tables
    return scenario.get(path) is not None and not (path in LEVERS and tables & {*OPTIONAL_TABLES, "costs"})


def plain(value: Any, path: str = "") -> Any:
    give_way()
    if isinstance(value, Table):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: plain(entry, key) for key, entry in folded(value).items()}
    return [plain(entry, path) for entry in entries(path, value)] if is_list(value) else unwrapped(value)


def label(value: Any) -> str:
    """A value that is not a number, as a coordinate: `normal(cov=0.15)`."""
    if isinstance(value, dict) and value.get("label"):
        return str(value["label"])
    if isinstance(value, dict):
        inner = ", ".join(f"{key}={label(entry)}" for key, entry in value.items() if key != "kind")
        kind = word(value.get("kind", ""))
        return f"{kind}({inner})" if inner else kind
    return "left out" if value is None else str(value)


def labels(values: list[Any]) -> np.ndarray:
    """Laws that differ and have the same label are numbered."""
    seen: dict[str, list[Any]] = defaultdict(list)
    found = []
    for value in values:
        text = label(value)
        if value not in seen[text]:
            seen[text].append(value)
        place = seen[text].index(value)
        found.append(f"{text} ({place + 1})" if place and isinstance(value, dict) else text)
    return np.array(found, object)


def as_numbers(values: Any) -> np.ndarray | None:
    if isinstance(values, range):
        return np.arange(values.start, values.stop, values.step)
    if isinstance(values, np.ndarray):
        return values if values.ndim == 1 and values.dtype.kind in "iuf" else None
    numeric = all(isinstance(value, int | float | np.number) and not isinstance(value, bool) for value in values)
    return as_numbers(np.array(values)) if numeric else None


def telling(values: np.ndarray) -> list[int]:
    """Every limit is a range or a demand for whole numbers, so the values at a few places speak for all."""
    if np.isnan(values).all():
        return []
    broken = np.isfinite(values) & (values != np.floor(values))
    return [int(np.nanargmin(values)), int(np.nanargmax(values)), *np.flatnonzero(broken)[:1]]


@dataclass(frozen=True)
class Axes:
    scenario: Scenario
    order: list[str]
    columns: dict[str, np.ndarray]
    structures: dict[str, list[Any]]
    links: dict[str, str] = field(default_factory=dict, kw_only=True)  # from a linked path to its axis

    @classmethod
    def of(cls, scenario: Scenario, axes: Mapping[str, Any]) -> Self:
        if not isinstance(axes, Mapping):
            raise ScenarioError('sweep: give a table of axes, such as {"costs.backorder": [5, 50]}')
        given: dict[str, Any] = {}
        _flatten(axes, given)
        flat, links = _unlinked(given)
        numbers = {path: as_numbers(values) for path, values in flat.items() if is_column(scenario, path, flat)}
        columns = {path: values for path, values in numbers.items() if values is not None}
        others = {path: values for path, values in flat.items() if path not in columns}
        _refuse_past(MOST_STRUCTURES, {links.get(path, path): own for path, own in others.items()}, "different laws")
        structures = {path: [plain(value, path) for value in values] for path, values in others.items()}
        result = cls(scenario, list(flat), columns, structures, links=links)
        result._check()
        return result

    def axis_of(self, path: str) -> str:
        return self.links.get(path, path)

    def _lengths(self, values: Mapping[str, Any]) -> dict[str, int]:
        """Of the axes that these paths are on."""
        return {self.axis_of(path): len(own) for path, own in values.items()}

    @property
    def _numbered(self) -> dict[str, int]:
        """The length of each axis, in the order in which scenarios are numbered."""
        return self._lengths(self.structures | self.columns)

    @property
    def variety(self) -> int:
        """How many combinations the structures have."""
        return math.prod(self._lengths(self.structures).values())

    def __len__(self) -> int:
        return math.prod(self._numbered.values())

    def places(self, numbers: np.ndarray) -> dict[str, np.ndarray]:
        """For the scenarios with these numbers: which of each path's values they have."""
        lengths = self._numbered
        by_axis = dict(zip(lengths, np.unravel_index(numbers, [1, *lengths.values()])[1:], strict=True))
        return {path: by_axis[self.axis_of(path)] for path in self.order}

    @property
    def dimensions(self) -> list[str]:
        return [path for path in self.order if path not in self.links]

    def arranged(self, flat: np.ndarray) -> np.ndarray:
        """Results [scenario, ...] with a dimension for each axis in place of the first, in the user's order."""
        lengths = self._numbered
        places = list(map(list(lengths).index, self.dimensions))
        return np.moveaxis(flat.reshape([*lengths.values(), *flat.shape[1:]]), places, range(len(places)))

    def coordinates(self) -> dict[str, Any]:
        return {path: (self.axis_of(path), self._labels(path)) for path in self.order}

    def _labels(self, path: str) -> np.ndarray:
        numbers = self.columns[path] if path in self.columns else as_numbers(self.structures[path])
        return labels(self.structures[path]) if numbers is None else numbers

    def description(self) -> list[Any]:
        """A tree that differs if any scenario or its number does."""
        columns = {
            path: hashlib.sha256(values.astype(float).tobytes()).hexdigest() for path, values in self.columns.items()
        }
        description = [self.scenario.to_dict(), self.structures, columns]
        return [*description, self.links] if self.links else description

    def paths(self) -> set[str]:
        """The fields and tables that some scenario has."""

        def within(path: str, value: Any) -> list[str]:
            inner = value.items() if isinstance(value, dict) else ()
            own = [] if value is None else [path, path.partition(".")[0]]
            return own + [found for key, entry in inner for found in within(f"{path}.{key}", entry)]

        given = [*self.scenario.to_dict().items(), *((path, v) for path, own in self.structures.items() for v in own)]
        return {found for path, value in given for found in within(path, value)}

    def change(self, values: dict[str, Any]) -> dict[str, Any]:
        """What these values of some structures change in the scenario."""
        return values

    def cautions(self) -> list[str]:
        """That are known before anything is solved."""
        return []

    def fault(self, number: int) -> str:
        """Why the scenario with this number is invalid, where its place on the axes does not show that."""
        return ""

    def changed(self, changes: dict[str, Any]) -> Scenario:
        # A swept starting stock is checked row by row, so the scenario's own must not stand in the way.
        return self.scenario.replace(
            changes | ({"initial_inventory": 0} if "initial_inventory" in self.columns else {})
        )

    def _check(self) -> None:
        """A value is bad input if no scenario could have it. One that only clashes with others gets a status."""
        others = {"shortage": "backorder", "initial_inventory": 0} if "shortage" in self.structures else {}
        for path, values in self.columns.items():
            for place in [*np.flatnonzero(np.isnan(values))[:1], *telling(values)]:
                self.scenario.replace(others | {path: values[place].item()})
        changes: dict[str, list[dict]]
        changes = {axis: [{} for _ in range(length)] for axis, length in self._lengths(self.structures).items()}
        for path, given in self.structures.items():
            for change, value in zip(changes[self.axis_of(path)], given, strict=True):
                change[path] = value
        for axis, own in changes.items():
            for change in own:
                self._check_value(change, [choices for other, choices in changes.items() if other != axis])

    def _check_value(self, change: dict[str, Any], others: list[list[dict]]) -> None:
        errors = []
        for choice in itertools.islice(itertools.product(*others), 500):
            give_way()
            try:
                self.changed(reduce(or_, choice, {}) | change)
                return
            except ScenarioError as error:
                errors.append(error)
        raise errors[0]


def _refuse_past(limit: int, axes: dict[str, Any], what: str) -> None:
    sizes = {
        path: (v.stop - v.start) // v.step if isinstance(v, range) and v[limit:] else len(v) for path, v in axes.items()
    }
    if (count := math.prod(sizes.values())) > limit:
        product = " × ".join(f"{size:,} ({path})" for path, size in sizes.items())
        raise ScenarioError(f"sweep: {product} is {count:,} {what}, past the limit of {limit:,}; use fewer values")
