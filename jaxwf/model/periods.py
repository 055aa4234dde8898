"""Periods by name: finding one, and values that are given by name in place of a list."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxwf.model.errors import FieldError, ScenarioWarning, suggest
from jaxwf.model.table import MOST_PERIODS, Table, folded, is_list, nesting

_MONTHS = "january february march april may june july august september october november december"
MONTHS = _MONTHS.split()
DATES = (  # as `date_in` spells them, with 8m for August
    r"((?P<day>\d\d?) )?(?P<part>\d\d?)m (?P<year>\d{4})",
    r"(?P<part>\d\d?)m (?P<day>\d\d?) (?P<year>\d{4})",
    r"(q|p|w|week) (?P<part>\d\d?) (?P<year>\d{4})",
    r"(?P<year>\d{4}) ((q|p|w) )?(?P<part>\d\d?)m?( (?P<day>\d\d?))?",
)
# The tables that hold such lists.
BY_PERIOD = ("demand", "supply", "costs", "attendance", "productivity", "limits", "staffing")
LIST_DEPTH = {"pmf": 2, "table": 3}  # at which these fields have an entry for each period


def _words(name: str) -> list[str]:
    """With each month in full, and each number a word of its own without leading zeros."""
    words = re.findall(r"[^\W\d_]+|\d+", name.lower())
    return [_in_full(word) for word in words]


def _in_full(word: str) -> str:
    if word.isdecimal():
        return word.lstrip("0") or "0"
    return next((month for month in MONTHS if len(word) > 2 and month.startswith(word)), word)


def date_in(name: str) -> tuple[int, ...] | None:
    """The year, the month or other part of it, and any day, of a name such as Aug 2026, Q3 2026 or 21 Dec 2026."""
    text = " ".join(str(MONTHS.index(word) + 1) + "m" if word in MONTHS else word for word in _words(name))
    for pattern in DATES:
        if found := re.fullmatch(pattern, text):
            return tuple(int(found[part]) for part in ("year", "part", "day") if found.groupdict().get(part))
    return None


def month_in(name: str) -> str | None:
    """As in Dec 2026, for the name of a day."""
    date = date_in(name)
    if date is None or len(date) < 3 or not 1 <= date[1] <= len(MONTHS):
        return None
    return f"{MONTHS[date[1] - 1][:3].capitalize()} {date[0]}"


def _is_outside(wanted: str, names: Sequence[str]) -> bool:
    """Whether it is a date before the first of these periods, or after the last."""
    if not names:
        return False
    date, first, last = map(date_in, (wanted, names[0], names[-1]))
    if date is None or first is None or last is None:
        return False
    shared = min(len(date), len(first))
    return not first[:shared] <= date[:shared] <= last[:shared]


def _holding(words: list[str], names: Sequence[str]) -> list[int]:
    """The names that have these words in a row or, if none has, in any order."""
    spelled = [_words(name) for name in names]
    in_a_row = [place for place, name in enumerate(spelled) if f" {' '.join(words)} " in f" {' '.join(name)} "]
    return in_a_row or [place for place, name in enumerate(spelled) if set(words) <= set(name)]


def periods_named(wanted: Any, names: Sequence[str], count: int) -> list[int]:
    """From 0. `wanted` is a name, a number from 1, a word in a name, such as a month, or a name's start."""
    text = str(wanted).strip().lower()
    known = [name.strip().lower() for name in names]
    if isinstance(wanted, str) and text in known:
        return [place for place, name in enumerate(known) if name == text]
    if number := re.fullmatch(r"\+?(\d{1,9})(\.0)?", text):
        if not 1 <= int(number[1]) <= count:
            raise ValueError(f"must be a period from 1 to {count}, not {wanted}")
        return [int(number[1]) - 1]
    if (words := _words(text)) and (holding := _holding(words, known)):
        return holding
    starting = [place for place, name in enumerate(known) if name.startswith(text)]
    if text and not text[-1].isdigit() and len({known[place] for place in starting}) == 1:  # Week 1 is no Week 10
        return starting
    advice = suggest(str(wanted), names) if names else "this scenario's periods have no names, so add demand.names"
    raise ValueError(f"{wanted!r} is no number and no period's name; {advice}")


def period_named(wanted: Any, names: Sequence[str], count: int) -> int:
    """Of several periods with the same name, the first."""
    found = periods_named(wanted, names, count)
    if len(found) > 1 and len({names[place].strip().lower() for place in found}) > 1:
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


def by_place(path: str, by_name: Mapping[Any, Any], names: Sequence[str], count: int) -> dict[int, Any]:
    """Values by period's name, now by its place. One for a date outside the periods is left out, with a warning."""
    given: dict[int, Any] = {}
    for name, value in by_name.items():
        try:
            periods = periods_named(str(name), names, count)
        except ValueError as error:
            if not _is_outside(str(name), names):
                raise FieldError({path: str(error)}) from None
            text = f"{path}: {name} is left out, as the plan is for {names[0]} to {names[-1]}"
            warnings.warn(text, ScenarioWarning, stacklevel=2)
            continue
        if twice := given.keys() & set(periods):
            raise FieldError({path: f"has two values for {names[min(twice)] if names else f'period {name}'}; keep one"})
        given |= dict.fromkeys(periods, value)
    return given


def _as_list(path: str, by_name: Mapping[Any, Any], names: Sequence[str], count: int) -> list[Any]:
    named = {name: value for name, value in by_name.items() if str(name).strip().lower() != "default"}
    default = next((value for name, value in by_name.items() if name not in named), None)
    given = by_place(path, named, names, count)
    if default is None and len(given) < count:
        raise FieldError({path: "names only some periods; add the others' value, as in { default = 1, ... }"})
    return [given.get(period, default) for period in range(min(count, MOST_PERIODS + 1))]


def with_lists(tree: Mapping[str, Any]) -> dict[str, Any]:
    """With a list in place of each table by period's name, such as { default = 3.5, Aug = 6 }."""

    def listed(path: str, _: str, value: Any) -> Any:
        return _as_list(path, value, *_cycle(tree)) if isinstance(value, Mapping) else value

    return mapped(tree, listed)


def start_of_lists(start: Any, names: Sequence[str], count: int) -> int:
    """The place of the period that `lists_start` names. Once its date has passed, the year no longer counts."""
    if _is_outside(str(start), names):
        start = re.sub(r"^(?:(.*)\s)?\d{4}$", r"\1", str(start))
    try:
        return periods_named(start, names, count)[0]
    except ValueError as error:
        raise FieldError({"lists_start": str(error)}) from None


def aligned(tree: Mapping[str, Any], start: Any) -> dict[str, Any]:
    """For lists beside the demand that begin with this period: turned to begin where the demand does."""
    names, count = _cycle(tree)
    first = start_of_lists(start, names, count)

    def turned(path: str, field: str, value: Any) -> Any:
        if ".demand." in f".{path}" or not _is_by_period(field, value) or len(value) != count:
            return value
        return [*value[count - first :], *value[: count - first]]

    return mapped(tree, turned)
