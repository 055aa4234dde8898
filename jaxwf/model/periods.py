"""Periods by name: finding one, and values that are given by name in place of a list."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxwf.model.errors import FieldError, suggest
from jaxwf.model.table import MOST_PERIODS, Table, folded, is_list, nesting

_MONTHS = "january february march april may june july august september october november december"
# The tables that hold such lists.
BY_PERIOD = ("demand", "supply", "costs", "attendance", "productivity", "limits", "staffing")
LIST_DEPTH = {"pmf": 2, "table": 3}  # at which these fields have an entry for each period


def _words(name: str) -> list[str]:
    """With each month in full."""
    words = re.findall(r"[^\W_]+", name.lower())
    return [next((own for own in _MONTHS.split() if len(word) > 2 and own.startswith(word)), word) for word in words]


def periods_named(wanted: Any, names: Sequence[str], count: int) -> list[int]:
    """From 0. `wanted` is a name, a number from 1, a word in a name, such as a month, or a name's start."""
    text = str(wanted).strip().lower()
    known = [name.strip().lower() for name in names]
    if isinstance(wanted, str) and text in known:
        return [known.index(text)]
    if number := re.fullmatch(r"\+?(\d{1,9})(\.0)?", text):
        if not 1 <= int(number[1]) <= count:
            raise ValueError(f"must be a period from 1 to {count}, not {wanted}")
        return [int(number[1]) - 1]
    words = set(_words(text))
    if words and (holding := [place for place, name in enumerate(known) if words <= set(_words(name))]):
        return holding
    if text and len(starting := [place for place, name in enumerate(known) if name.startswith(text)]) == 1:
        return starting
    advice = suggest(str(wanted), names) if names else "this scenario's periods have no names, so add demand.names"
    raise ValueError(f"{wanted!r} is no number and no period's name; {advice}")


def period_named(wanted: Any, names: Sequence[str], count: int) -> int:
    found = periods_named(wanted, names, count)
    if len(found) > 1:
        raise ValueError(f"{wanted!r} fits {len(found)} periods; name one, such as '{names[found[0]]}'")
    return found[0]


def _is_by_period(field: str, value: Any) -> bool:
    return field != "names" and nesting(value) == LIST_DEPTH.get(field, 1)


def mapped(tree: Mapping[str, Any], change: Callable[[str, str, Any], Any], prefix: str = "") -> dict[str, Any]:
    """The tree with change(path, field, value) in place of each field that may vary by period, also in regimes."""
    tree = dict(tree)
    for name, table in tree.items():
        if name in BY_PERIOD and isinstance(table, Mapping):
            tree[name] = {own: change(f"{prefix}{name}.{own}", own, value) for own, value in folded(table).items()}
    if isinstance(regimes := tree.get("regimes"), Mapping) and isinstance(folded(regimes).get("changes"), Mapping):
        regimes = folded(regimes)
        changes = {
            name: mapped(folded(own), change, f"regimes.changes.{name}.") if isinstance(own, Mapping) else own
            for name, own in regimes["changes"].items()
        }
        tree["regimes"] = regimes | {"changes": changes}
    return tree


def lists_in(tree: Mapping[str, Any]) -> dict[str, Any]:
    """By path: the lists with an entry for each period, in the tables that are still plain dicts."""
    found = {}

    def note(path: str, field: str, value: Any) -> None:
        if _is_by_period(field, value):
            found[path] = value

    mapped(tree, note)
    return found


def _cycle(tree: Mapping[str, Any]) -> tuple[Sequence[str], int]:
    """The periods' names, if they have any, and their number."""
    demand = tree.get("demand")
    names = folded(dict(demand)).get("names") if isinstance(demand, Mapping | Table) else None
    if names is not None and is_list(names):
        return list(map(str, names)), len(names)
    checked = [size for table in tree.values() if isinstance(table, Table) for size in table.lists().values()]
    return (), max([*checked, *map(len, lists_in(tree).values())], default=1)


def _as_list(path: str, by_name: Mapping[Any, Any], names: Sequence[str], count: int) -> list[Any]:
    given: dict[int, Any] = {}
    default = None
    for name, value in by_name.items():
        if str(name).strip().lower() == "default":
            default = value
            continue
        try:
            periods = periods_named(str(name), names, count)
        except ValueError as error:
            raise FieldError({path: str(error)}) from None
        if twice := given.keys() & set(periods):
            raise FieldError({path: f"has two values for {names[min(twice)] if names else f'period {name}'}; keep one"})
        given |= dict.fromkeys(periods, value)
    if default is None and len(given) < count:
        raise FieldError({path: "names only some periods; add the others' value, as in { default = 1, ... }"})
    return [given.get(period, default) for period in range(min(count, MOST_PERIODS + 1))]


def with_lists(tree: Mapping[str, Any]) -> dict[str, Any]:
    """With a list in place of each table by period's name, such as { default = 3.5, Aug = 6 }."""

    def listed(path: str, _: str, value: Any) -> Any:
        return _as_list(path, value, *_cycle(tree)) if isinstance(value, Mapping) else value

    return mapped(tree, listed)


def aligned(tree: Mapping[str, Any], start: Any) -> dict[str, Any]:
    """For lists beside the demand that begin with this period: turned to begin where the demand does."""
    names, count = _cycle(tree)
    try:
        first = periods_named(start, names, count)[0]
    except ValueError as error:
        raise FieldError({"lists_start": str(error)}) from None

    def turned(path: str, field: str, value: Any) -> Any:
        if ".demand." in f".{path}" or not _is_by_period(field, value) or len(value) != count:
            return value
        return [*value[count - first :], *value[: count - first]]

    return mapped(tree, turned)
