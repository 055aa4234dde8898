"""Spells that follow a Markov chain, and what each changes in a scenario."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from jaxwf.model.errors import FieldError, suggest
from jaxwf.model.table import Frozen, Table, checked, distribution, each, folded, fraction, frozen, optional

MOST_REGIMES = 12  # each adds a plant's work to every step, and no history could tell more apart
CHANGEABLE = ("demand", "supply", "costs")


def _names(value: Any) -> tuple[str, ...]:
    def name(entry: Any) -> str:
        if not isinstance(entry, str) or not entry.strip():
            raise ValueError(f"must be a name in quotes, not {entry!r}")
        return entry.strip()

    names = each(name, value, most=MOST_REGIMES)
    if len({name.lower() for name in names}) < len(names):
        raise ValueError("has a name twice")
    return names


def _table(value: Any, path: str) -> dict[str, Any]:
    if not isinstance(value, Mapping | Table):
        raise FieldError({path: f"must be a table, not {value!r}"})
    return folded(value.to_dict() if isinstance(value, Table) else value)


def _changes(value: Any) -> Frozen:
    changes = {}
    for name, tables in _table(value, "").items():
        tables = _table(tables, name)
        for table in tables.keys() - set(CHANGEABLE):
            raise FieldError({f"{name}.{table}": f"is the same in all regimes; {suggest(table, CHANGEABLE)}"})
        changes[name] = {table: _table(fields, f"{name}.{table}") for table, fields in tables.items()}
    return frozen(changes)


def place_of(name: Any, names: tuple[str, ...], path: str) -> int:
    """A regime's number, from 0. Letter case does not matter."""
    known, wanted = [name.lower() for name in names], str(name).strip().lower()
    if wanted not in known:
        raise FieldError({path: f"unknown regime {name!r}; {suggest(wanted, names)}"})
    return known.index(wanted)


class Regimes(Table):
    names: Annotated[Any, PlainValidator(_names)]
    transition: Annotated[Any, PlainValidator(lambda rows: each(distribution, rows, MOST_REGIMES, label="row"))]
    start: Annotated[str | None, optional(str)] = None
    changes: Annotated[Any, PlainValidator(_changes)] = Field(default_factory=Frozen)  # by name, in lower case

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if {len(self.transition), *map(len, self.transition)} != {count := len(self.names)}:
            raise FieldError({"transition": f"needs {count} rows of {count} chances, one for each name"})
        for name in self.changes:
            place_of(name, self.names, f"changes.{name}")
        place_of(self.start or self.names[0], self.names, "start")
        return self

    def place(self, name: str | None) -> int:
        """Of this regime, or else of the first."""
        return self.first if name is None else place_of(name, self.names, "regime")

    @property
    def first(self) -> int:
        """The number of the regime that period 1 is in."""
        return place_of(self.start or self.names[0], self.names, "start")

    def lists(self) -> dict[str, int]:
        return {}

    def changes_in(self, regime: int) -> dict[str, Any]:
        """By dotted path. A table with a kind stands for the whole table."""
        changes: dict[str, Any] = {}
        for table, fields in self.changes.get(self.names[regime].lower(), {}).items():
            changes |= {table: fields} if "kind" in fields else {f"{table}.{key}": fields[key] for key in fields}
        return changes

    def entries(self) -> Iterator[tuple[str, Any]]:
        """Each single chance and each changed field, by its path within this table."""
        names = [name.lower() for name in self.names]
        for name, row in zip(names, self.transition, strict=True):
            yield from ((f"transition.{name}.{to}", chance) for to, chance in zip(names, row, strict=True))
        for name, tables in self.changes.items():
            yield from (
                (f"changes.{name}.{table}.{key}", tables[table][key]) for table in tables for key in tables[table]
            )


def _split(path: str, names: tuple[str, ...], whole_path: str) -> tuple[int, str]:
    """The regime that a path begins with, and the rest. A name may hold a dot."""
    fits = [name for name in names if f"{path}.".startswith(f"{name.lower()}.")]
    name = max(fits, key=len, default=path.partition(".")[0])
    return place_of(name, names, whole_path), path[len(name) + 1 :]


def _with_chance(row: list[float], own: int, to: int, chance: float, path: str) -> list[float]:
    """The chance of staying makes up the difference. If that is the one changed, the others do, in proportion."""
    if to != own:
        if (staying := row[own] + row[to] - chance) < -1e-12:
            raise FieldError({path: f"must be at most {row[own] + row[to]:.6g}, for its row to sum to 1"})
        return [chance if place == to else max(staying, 0) if place == own else old for place, old in enumerate(row)]
    shares = [old or float(row[own] == 1) for old in row]
    leaving = sum(shares) - shares[own]
    return [chance if place == own else (1 - chance) * share / leaving for place, share in enumerate(shares)]


def changed(regimes: Mapping[str, Any], path: str, value: Any) -> dict[str, Any]:
    """A `[regimes]` table with a new value at a path such as `transition.calm.tight` or `changes.tight.supply.p`."""
    (field, _, rest), whole_path = path.partition("."), f"regimes.{path}"
    if not rest or field not in ("transition", "changes") or not {"names", "transition"} <= regimes.keys():
        return {**regimes, path: value}
    names = checked("regimes.names", _names, regimes["names"])
    regime, rest = _split(rest, names, whole_path)
    if field == "transition":
        rows = [list(row) for row in regimes[field]]
        to, chance = (place_of(rest, names, whole_path), checked(whole_path, fraction, value)) if rest else (0, 0)
        rows[regime] = _with_chance(rows[regime], regime, to, chance, whole_path) if rest else value
        return {**regimes, field: rows}

    def replaced(tree: Any, keys: list[str]) -> Any:
        if not keys:
            return value
        tree = _table(tree, whole_path)
        tree[keys[0]] = replaced(tree.get(keys[0], {}), keys[1:])
        return {key: entry for key, entry in tree.items() if entry is not None}

    return {**regimes, field: replaced(regimes.get(field, {}), [names[regime].lower(), *filter(None, rest.split("."))])}
