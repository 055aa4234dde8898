"""What every table of a scenario shares: forgiving spelling, strict values, and errors that name the field."""

import math
import numbers
import re
import sys
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from jaxwf.model.errors import FieldError, ScenarioError, suggest

MOST_PERIODS = 1000
MOST_WORKERS = 10_000_000
MOST_CHANCES = 2_000_000
CHANCE_FIELDS = ("pmf", "table")  # whose innermost lists are the chances of 0, 1, 2, ...
LARGEST = 1e12


def _shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 40 else text[:37] + "..."


def refuse_traced(value: Any) -> None:
    """As a plain number, it would lose its derivative without a word."""
    if isinstance(value, getattr(sys.modules.get("jax.core"), "Tracer", ())):
        raise ScenarioError(
            "is traced by JAX, and a scenario holds only plain numbers. Under jit, vmap or grad, use "
            "jaxwf.cost_function(scenario, fields)"
        )


def unwrapped(value: Any) -> Any:
    """An array's single number as a Python one. Anything else stays as it is."""
    if getattr(value, "ndim", None) != 0:
        return value
    refuse_traced(value)
    return value.item()


def number(least: float, most: float, *, above: bool = False, whole: bool = False, hint: str = "") -> Callable:
    """A check that returns its value as a plain Python number."""

    def check(value: Any) -> float:
        value = unwrapped(value)
        if isinstance(value, bool) or not issubclass(type(value), numbers.Real):
            unquote = ", without quotes" if isinstance(value, str) else ""
            raise ValueError(f"must be a number{unquote}, not {_shown(value)}")
        if value != value or value in (math.inf, -math.inf):
            raise ValueError(f"must be a finite number, not {value}")
        if value < least or (above and value == least):
            raise ValueError(f"must be {'above' if above else 'at least'} {least:,.13g}, not {_shown(value)}")
        if value > most:
            raise ValueError(f"must be at most {most:,.13g}, not {_shown(value)}{hint}")
        if whole and value != math.floor(value):
            raise ValueError(f"must be a whole number, not {value}")
        return math.floor(value) if whole else float(value)

    return check


def checked(name: str, check: Callable, value: Any) -> Any:
    """Runs a check on a function's argument."""
    try:
        return check(value)
    except ValueError as error:
        raise FieldError({name: str(error)}) from None


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def each(check: Callable, values: Any, most: int = MOST_PERIODS, label: str = "entry", first: int = 1) -> tuple:
    """Checks every entry of a list, and says which one is at fault."""
    if not is_list(values):
        raise ValueError(f"must be a list, not {_shown(values)}")
    if not 0 < len(values) <= most:
        raise ValueError(f"a list needs 1 to {most:,} entries, not {len(values):,}")
    checked = []
    for place, value in enumerate(values, first):
        try:
            checked.append(check(value))
        except ValueError as error:
            raise ValueError(f"{label} {place} {error}") from None
    return tuple(checked)


def times(factor: float, value: Any) -> Any:
    """A number or a list, multiplied. What rounding alone keeps from being whole, such as 1.1 × 10, is made whole."""

    def product(entry: Any) -> float:
        exact = factor * number(-LARGEST, LARGEST)(entry)
        return round(exact) if math.isclose(exact, round(exact), rel_tol=1e-14) else exact

    return each(product, value) if is_list(value) else product(value)


def by_period(check: Callable, may_be_left_out: bool = False) -> PlainValidator:
    """One value, or a list with one per period."""
    validator = optional if may_be_left_out else PlainValidator
    return validator(lambda value: each(check, value) if is_list(value) else check(value))


def optional(check: Callable) -> PlainValidator:
    return PlainValidator(lambda value: None if value is None else check(value))


Label = Annotated[str | None, optional(str)]
Workers = Annotated[int | None, optional(number(0, MOST_WORKERS, whole=True))]
fraction = number(0, 1, hint="; write a share as a fraction, 0.9 for 90%")
Amount = Annotated[Any, by_period(number(0, LARGEST))]
OptionalAmount = Annotated[Any, by_period(number(0, LARGEST), may_be_left_out=True)]
Fraction = Annotated[Any, by_period(fraction)]


def by_count(chances: Any) -> Any:
    """A pandas Series or a DataArray gives the chance of each number in its index. Other lists stay as they are."""
    if getattr(chances, "ndim", 0) != 1 or not (hasattr(chances, "to_series") or hasattr(chances, "index")):
        return chances
    series = chances if hasattr(chances, "index") else chances.to_series()
    try:
        counts = each(number(0, MOST_CHANCES - 1, whole=True), list(series.index), most=MOST_CHANCES)
    except ValueError as error:
        raise ValueError(
            f"has an index, which must hold the numbers that the chances are of, but its {error}. If they are the "
            "chances of 0, 1, 2, ..., give `.to_numpy()`"
        ) from None
    listed = [0.0] * (max(counts) + 1)
    for count, chance in zip(counts, each(fraction, list(series), most=MOST_CHANCES), strict=True):
        listed[count] += chance
    return listed


def entries(field: str, values: Any) -> Any:
    """Those of a list at this dotted path. Where they are chances, an index says what they are the chances of."""
    are_chances = field.rpartition(".")[2].lower() in CHANCE_FIELDS and nesting(values) == 1
    return checked(field, by_count, values) if are_chances else values


def distribution(values: Any) -> tuple[float, ...]:
    """Probabilities of 0, 1, 2, ...; rounding in the last digits is forgiven."""
    chances = each(fraction, by_count(values), most=MOST_CHANCES)
    total = math.fsum(chances)
    if abs(total - 1) > 1e-6:
        raise ValueError(f"must sum to 1, but sums to {total:.8g}; divide each probability by that")
    return chances if abs(total - 1) < 1e-14 else tuple(chance / total for chance in chances)


def nesting(value: Any) -> int:
    return 1 + nesting(next(iter(value))) if is_list(value) and len(value) else 0


def folded(tree: Mapping) -> dict[str, Any]:
    """The same table with its keys in lower case."""
    result: dict[str, Any] = {}
    for key, value in tree.items():
        name = str(key).strip().lower()
        if name in result:
            raise FieldError({name: "is given twice, in different letter case; keep one"})
        result[name] = value
    return result


class Frozen(dict):
    """A table of free keys that can be hashed, as a scenario must be."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def frozen(tree: Any, field: str = "") -> Any:
    if isinstance(tree, Mapping):
        return Frozen({key: frozen(value, str(key)) for key, value in tree.items()})
    return tuple(frozen(entry, field) for entry in entries(field, tree)) if is_list(tree) else unwrapped(tree)


def word(value: Any) -> str:
    """A keyword as the docs spell it: 'High Low' is 'high-low'."""
    return re.sub(r"[\s_]+", "-", str(value).strip().lower())


def one_of(*choices: str) -> PlainValidator:
    def check(value: Any) -> str:
        if word(value) not in choices:
            raise ValueError(f"must be {' or '.join(map(repr, choices))}, not {_shown(value)}")
        return word(value)

    return optional(check)


def _faults(error: ValidationError) -> dict[str, str]:
    faults: dict[str, str] = {}
    for item in error.errors():
        path, cause = ".".join(map(str, item["loc"])), item.get("ctx", {}).get("error")
        if isinstance(cause, FieldError):
            faults |= {".".join(filter(None, [path, inner])): text for inner, text in cause.faults.items()}
        elif item["type"] == "missing":
            faults[path] = "is missing; add it"
        elif item["type"] == "model_type":
            faults[path] = f"must be a table such as [{path}], not {_shown(item['input'])}"
        else:
            faults[path] = str(cause or item["msg"])
    return faults


class Table(BaseModel):
    """One table of a scenario file."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    def __init__(self, /, **fields: Any) -> None:
        fields, known = folded(fields), type(self).model_fields
        unknown = {key: f"unknown key; {self._advice(key)}" for key in fields if key not in known}
        if unknown:
            raise FieldError(unknown)
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise FieldError(_faults(error)) from None

    @classmethod
    def _advice(cls, key: str) -> str:
        return suggest(key, cls.model_fields)

    def lists(self) -> dict[str, int]:
        """The length of each field that is given period by period."""
        return {name: len(value) for name, value in self if isinstance(value, tuple)}

    def at(self, period: int) -> Self:
        """This table in one period, counted from 0, with a single value in every field."""
        lengths = self.lists()
        if not lengths:
            return self
        return self.model_copy(update={name: getattr(self, name)[period % size] for name, size in lengths.items()})

    def to_dict(self) -> dict[str, Any]:
        """The tree that a scenario file would hold."""
        return {name: _plain(value) for name, value in self if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, Table):
        return value.to_dict()
    if isinstance(value, Frozen):
        return {key: _plain(entry) for key, entry in value.items()}
    return [_plain(entry) for entry in value] if isinstance(value, tuple) else value


def law_of(base: type[Table], laws: Mapping[str, type[Table]]) -> PlainValidator:
    """Picks the class that a table's `kind` names."""

    def pick(value: Any) -> Table:
        if isinstance(value, base):
            return value
        if not isinstance(value, Mapping):
            raise ValueError(f'must be a table with a kind, such as {{ kind = "{next(iter(laws))}" }}')
        fields = folded(value)
        if "kind" not in fields:
            stray = "".join(f" (is '{key}' meant?)" for key in fields if "'kind'" in suggest(key, ["kind"]))
            raise FieldError({"kind": f"is missing{stray}; choose from {', '.join(laws)}"})
        kind = word(fields["kind"])
        if kind not in laws:
            raise FieldError({"kind": f"unknown kind {_shown(fields['kind'])}; {suggest(kind, laws)}"})
        return laws[kind](**fields | {"kind": kind})

    return PlainValidator(pick)
