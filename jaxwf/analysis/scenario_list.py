"""A sweep over a list of scenarios: a table with a row for each, and a column for each field that differs."""

import hashlib
import json
import re
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxwf.analysis.axes import (
    ASSURANCE,
    MOST_SCENARIOS,
    MOST_STRUCTURES,
    RESULTS,
    Axes,
    as_numbers,
    is_column,
    plain,
    telling,
)
from jaxwf.model.demand import DEMAND_LAWS
from jaxwf.model.errors import FieldError, ScenarioError, suggest
from jaxwf.model.scenario import SCALE, Scenario
from jaxwf.model.supply import SUPPLY_LAWS
from jaxwf.model.table import Table, is_list, word
from jaxwf.reading.numbers import is_number
from jaxwf.solver import OPEN

KINDS: dict[str, dict] = {"demand": DEMAND_LAWS, "supply": SUPPLY_LAWS}
LEFT_OUT = {"permanent": OPEN, "contracted": OPEN, "horizon": 0}  # as the solver's columns say it
MISSPELT = 0.8  # a header this like a field is that field, mistyped; "country" is 0.67 like "discount"
_IDENTIFIER = re.compile(
    r"\b(label|id|no|nr|number|code|name|index|row|run|case|sample|seed|scenario|plant|site|year|unnamed)\b|^#|^\d*$"
)
CHECKED_VALUES = 200  # of a column that is not numbers, before the work begins; a later bad one gets a status


def _path(column: Any) -> str:
    return str(column).strip().lower()


def _fields(scenario: Scenario) -> list[str]:
    laws = (f"{table}.{name}" for table, kinds in KINDS.items() for law in kinds.values() for name in law.model_fields)
    paths = [path for path in dict.fromkeys([*scenario.paths(), *laws]) if path != "name"]
    return paths + [path + SCALE for path in paths]


def _words(text: str) -> set[str]:
    return {word.removesuffix("s") for word in re.findall(r"[^\W\d_]+", text)}


def _holds_values(cells: pd.Series) -> bool:
    """Numbers or lists, even as the texts that a file gives."""
    given = [cell for cell in cells.iloc[:CHECKED_VALUES] if not _is_empty(cell)]
    return 2 * sum(is_list(cell) or (isinstance(cell, str | Real) and is_number(cell)) for cell in given) > len(given)


def _nearest_field(path: str, fields: list[str]) -> str:
    words = _words(path)
    sharing = [field for field in fields if (_words(field.rpartition(".")[2]) - {"cost", "scale"}) & words]
    return max(sharing, key=lambda field: (len(_words(field) & words), field.startswith("costs.")), default="")


def _check_label(path: str, cells: pd.Series, fields: list[str]) -> str | None:
    """Refuses a label that seems meant to set a field. Gives a caution if it may be."""
    spelled = next((field for field in fields if "." in field and _words(field) == _words(path)), None)
    if not spelled and (not _holds_values(cells) or _IDENTIFIER.search(path.replace("_", " "))):
        return None
    if field := spelled or _nearest_field(path, fields):
        raise FieldError(
            {path: f"no such field; did you mean '{field}'? If it is only a label, add 'label' to its name"}
        )
    return (
        f"'{path}' is no field, so it only labels the rows and changes nothing. Head it with a dotted path, such as "
        "costs.holding, or add 'label' to its name"
    )


def _labelled(frame: pd.DataFrame, fields: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """With dotted paths as columns, and any cautions. Others label the rows, if they are text or lead."""
    paths = list(map(_path, frame.columns))
    labels: list[int] = []
    cautions = []
    for place, path in enumerate(paths):
        if path in paths[:place]:
            raise FieldError({path: "has two columns; keep one"})
        cells = frame.iloc[:, place]
        is_named = path.endswith("label")
        may_label = is_named or place == len(labels) or cells.map(lambda cell: isinstance(cell, str)).any()
        if may_label and (not _like_a_field(path, fields) or (is_named and "." not in path)):
            labels.append(place)
            cautions.append(_check_label(path, cells, fields))
        elif path not in fields and not path.startswith("regimes.changes."):
            advice = suggest(_nearest_field(path, fields) or path, fields)
            raise FieldError({path: f"no such field; {advice} If it is only a label, add 'label' to its name"})
    if len(labels) == len(paths) or not len(frame):
        raise ScenarioError("scenarios: give a row for each, and a column for each field, such as costs.backorder")
    for place in labels:
        if frame.iloc[:, place].map(lambda cell: is_list(cell) or isinstance(cell, dict)).any():
            raise FieldError({paths[place]: "holds lists, but is no field; head it with a dotted path"})
    if labels:
        frame = frame.set_index(list(frame.columns[labels]), append=not isinstance(frame.index, pd.RangeIndex))
    return frame.set_axis(list(map(_path, frame.columns)), axis=1), list(filter(None, cautions))


def _like_a_field(path: str, fields: list[str]) -> bool:
    table, dot, _ = path.partition(".")
    fields = [field for field in fields if not field.endswith(SCALE)]
    near = bool(get_close_matches(path, fields, cutoff=MISSPELT))
    return path in fields or (bool(dot) and table in fields) or any(f.endswith(f".{path}") for f in fields) or near


def _is_empty(value: Any) -> bool:
    return not is_list(value) and not isinstance(value, dict | Table) and (pd.isna(value) or value == "")


def _distinct(column: pd.Series) -> tuple[list[Any], np.ndarray]:
    """The values, with None for an empty cell, and each row's place among them."""
    values = [None if _is_empty(value) else plain(value, str(column.name)) for value in column]
    places = pd.factorize(pd.Series([json.dumps(value, default=str) for value in values]))[0]
    return [values[first] for first in np.unique(places, return_index=True)[1]], places


def _column(scenario: Scenario, path: str, frame: pd.DataFrame) -> np.ndarray | None:
    """As numbers, with NaN for an empty cell, if the solver can take it so."""
    if not is_column(scenario, path, frame.columns):
        return None
    column = frame[path]
    empty = column.isna() if pd.api.types.is_numeric_dtype(column) else column.map(_is_empty).astype(bool)
    given = column[~empty].infer_objects()
    numbers = as_numbers(given.to_numpy() if given.dtype.kind in "iuf" else given.tolist())
    if numbers is None or (empty.any() and is_list(scenario.get(path))):
        return None
    filled = np.full(len(column), np.nan)
    filled[~empty.to_numpy()] = numbers
    return filled


@dataclass(frozen=True)
class ScenarioList(Axes):
    """A column holds each row's number, and a structure its distinct values. An empty cell changes nothing."""

    codes: dict[str, np.ndarray]  # each row's place among a structure's values
    labels: pd.Index
    doubts: list[str]  # about columns that were taken as labels
    reported: tuple[str, ...] = ()  # the names of any statistics, which no label may have

    @classmethod
    def from_frame(cls, scenario: Scenario, frame: pd.DataFrame) -> Self:
        if len(frame) > MOST_SCENARIOS:
            raise ScenarioError(f"scenarios: {len(frame):,} rows are past the limit of {MOST_SCENARIOS:,}")
        frame, cautions = _labelled(frame, _fields(scenario))
        numbers = {path: _column(scenario, path, frame) for path in frame}
        columns = {path: values for path, values in numbers.items() if values is not None}
        distinct = {path: _distinct(frame[path]) for path in frame if path not in columns}
        structures, codes = ({path: own[part] for path, own in distinct.items()} for part in (0, 1))
        order = [path for path in frame if path not in ("permanent", "contracted")]  # the results report those
        rows = cls(scenario, order, columns, structures, codes, frame.index, cautions)  # type: ignore[arg-type]
        if rows.variety > MOST_STRUCTURES:
            raise ScenarioError(f"scenarios: {rows.variety:,} different laws are past the limit of {MOST_STRUCTURES:,}")
        rows._check()
        for path, values in columns.items():
            values[np.isnan(values)] = LEFT_OUT[path] if scenario.get(path) is None else np.mean(scenario.get(path))
        return rows

    def cautions(self) -> list[str]:
        return self.doubts

    @property
    def variety(self) -> int:
        return len(pd.DataFrame(self.codes).drop_duplicates()) if self.codes else 1

    def __len__(self) -> int:
        return len(self.labels)

    def places(self, numbers: np.ndarray) -> dict[str, np.ndarray]:
        return dict.fromkeys(self.columns, numbers) | {path: codes[numbers] for path, codes in self.codes.items()}

    def change(self, values: dict[str, Any]) -> dict[str, Any]:
        """A law of another kind keeps only those of the scenario's parameters that it has too."""
        change = {path: value for path, value in values.items() if value is not None}
        for table, kinds in KINDS.items():
            if table not in change and (law := kinds.get(word(change.get(f"{table}.kind", "")))):
                change[table] = {key: value for key, value in self.scenario.get(table) if key in law.model_fields}
        return change

    @property
    def dimensions(self) -> list[str]:
        names = self._label_names()
        return [names[0] if len(names) == 1 else "scenario"]

    def arranged(self, flat: np.ndarray) -> np.ndarray:
        return flat

    def coordinates(self) -> dict[str, Any]:
        labels = {name: self.labels.get_level_values(level) for level, name in enumerate(self._label_names())}
        fields = {path: self._labels(path)[self.codes.get(path, slice(None))] for path in self.order}
        if "horizon" in self.columns:
            fields["horizon"] = np.where(fields["horizon"] > 0, fields["horizon"], np.nan)
        return {name: (self.dimensions, np.asarray(values)) for name, values in (labels | fields).items()}

    def _labels(self, path: str) -> np.ndarray:
        given = self.structures.get(path, [])
        numbers = as_numbers([np.nan if value is None else value for value in given]) if given else None
        if numbers is None and given:
            return np.where([value is None for value in given], "", super()._labels(path))
        return super()._labels(path) if numbers is None else numbers

    def _label_names(self) -> list[str]:
        names = [str(name or "scenario" + f"_{level}" * (level > 0)) for level, name in enumerate(self.labels.names)]
        taken = {*RESULTS, *ASSURANCE, "implied_backorder", "jaxwf_format", *self.order, *self.reported}
        for level, name in enumerate(names):
            while name in taken or name in names[level + 1 :]:
                name += "_label"
            names[level] = name
            taken.add(name)
        return names

    def description(self) -> list[Any]:
        codes = {path: hashlib.sha256(own.astype("<i8").tobytes()).hexdigest() for path, own in self.codes.items()}
        return [*super().description(), {"rows": codes}]

    def row(self, number: int) -> Scenario:
        structures = {path: self.structures[path][codes[number]] for path, codes in self.codes.items()}
        numbers = {path: values[number].item() for path, values in self.columns.items()}
        given = {path: value for path, value in numbers.items() if value == value and value != LEFT_OUT.get(path)}
        return self.scenario.replace(self.change(structures) | given)

    def _row_name(self, number: int) -> str:
        label = self.labels[number]
        return f"row {label[0] if isinstance(label, tuple) else label}"

    def fault(self, number: int) -> str:
        try:
            self.row(number)
        except ScenarioError as error:
            return f"{self._row_name(number)}: {error}"
        return ""

    def _check(self) -> None:
        """A value is bad input if it is wrong in itself. A row whose values only clash gets a status."""
        for path in [*self.columns, *self.structures]:
            values = self._labels(path)
            rows = np.unique(self.codes[path], return_index=True)[1] if path in self.codes else np.arange(len(self))
            for number in rows[telling(values) if values.dtype.kind in "iuf" else slice(CHECKED_VALUES)]:
                if fault := self._own_fault(path, number):
                    raise FieldError({f"{self._row_name(number)}, {path}": fault.replace(", without quotes", "")})

    def _own_fault(self, path: str, number: int) -> str:
        try:
            if path in self.codes:
                self.row(number)
            else:  # in a scenario that any starting stock fits
                lenient = {
                    "shortage": "backorder",
                    "productivity": {"output": 0.5},
                    "demand": {"kind": "poisson", "mean": 1},
                }
                self.scenario.replace(lenient | {"regimes": None} | {path: self.columns[path][number].item()})
        except FieldError as error:
            return next((text for field, text in error.faults.items() if field.startswith(path)), "")
        return ""
