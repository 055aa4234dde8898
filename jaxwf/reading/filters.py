"""What a user may say of a ledger's other columns: which rows count, what each weighs, and what to pass over."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.model.table import LARGEST, is_list, number, one_of, optional
from jaxwf.reading.account import Account
from jaxwf.reading.cells import key, listing, pick, text
from jaxwf.reading.lines import Label, Lines
from jaxwf.reading.numbers import read_column, reading
from jaxwf.reading.sheets import SheetOptions


class Condition(NamedTuple):
    column: str
    keeps: bool  # whether the rows with these values are the ones to keep
    values: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.column}{'=' if self.keeps else '!='}{','.join(self.values)}"


class Weight(NamedTuple):
    name: str  # of an item or a unit; or, without a factor, of a column that holds the factors
    factor: float | None


def texts(given: Any) -> tuple[str, ...]:
    return tuple(map(text, given if is_list(given) else [given]))


def _conditions(given: Any) -> tuple[Condition, ...]:
    """Those for one column are joined."""
    found: dict[tuple[str, bool], tuple[str, ...]] = defaultdict(tuple)
    if isinstance(given, Mapping):
        found |= {(text(column), True): texts(values) for column, values in given.items()}
    else:
        for entry in texts(given):
            if not (parts := re.fullmatch(r"(.+?)\s*(!=|==?)\s*(.*)", entry.strip())):
                raise ValueError(f"must be like Status=Shipped or Status!=Cancelled, not '{entry}'")
            column = next((own for own, _ in found if key(own) == key(parts[1])), parts[1])
            found[column, parts[2] != "!="] += (parts[3],)
    return tuple(Condition(column, keeps, values) for (column, keeps), values in found.items())


def _weight(entry: str) -> Weight:
    name, equals, factor = entry.rpartition("=")
    if not equals:
        return Weight(entry, None)
    if (value := reading(factor.strip(), ".")) is None:
        raise ValueError(f"must be like Chair=1.5, or the name of a column, not '{entry}'")
    return Weight(name, number(0, LARGEST)(value))


def weights(given: Any) -> tuple[Weight, ...]:
    if isinstance(given, Mapping):
        return tuple(Weight(text(name), number(0, LARGEST)(factor)) for name, factor in given.items())
    return tuple(map(_weight, texts(given)))


class LedgerOptions(SheetOptions):
    where: Annotated[Any, optional(_conditions)] = None
    ignore: Annotated[Any, optional(texts)] = None
    repeats: Annotated[str | None, one_of("drop", "keep")] = None

    @property
    def words(self) -> list[str]:
        """That the file should hold."""
        return [word for condition in self.where or () for word in (condition.column, *condition.values)]


class Settled(NamedTuple):
    """The labels that the user has spoken for, by their places."""

    chosen: set[int]  # it was said which of their values count
    trimmed: set[int]  # some of their values were left out


def _wanted_keys(label: Label, values: tuple[str, ...]) -> list[str]:
    """Commas part the values, unless one of the column's own holds them."""
    known = set(map(key, label.texts))
    return [key(part) for value in values for part in ([value] if key(value) in known else value.split(","))]


def filtered(lines: Lines, options: LedgerOptions, account: Account) -> tuple[Lines, Settled]:
    settled = Settled(chosen={pick("--ignore", name, lines.names) for name in options.ignore or ()}, trimmed=set())
    whole = lines
    for condition in options.where or ():
        place = pick("--where", condition.column, lines.names)
        label = whole.labels[place]
        wanted = _wanted_keys(label, condition.values)
        unseen = sorted(set(wanted) - set(map(key, label.texts)))
        fault = f"--where {condition}: no row has '{listing(unseen)}'; '{label.name}' has {listing(label.shown)}"
        if condition.keeps and len(unseen) == len(set(wanted)):
            raise ScenarioError(fault)
        if unseen:
            account.cautions.append(fault)
        else:
            settled.trimmed.add(place)
        if condition.keeps:
            settled.chosen.add(place)
        lines = lines.without(
            lines.labels[place].among(set(wanted)) != condition.keeps, f"by --where {condition}", account
        )
        if not len(lines):
            raise ScenarioError(f"--where {condition}: leaves no row")
    return lines, settled


def label_of(lines: Lines, flag: str, names: list[str]) -> dict[int, list[str]]:
    """The names, under the places of the labels that hold them. A label that holds more of them comes first."""
    known = [set(map(key, label.texts)) for label in lines.labels] if names else []
    holds = [sum(key(name) in own for name in names) for own in known]
    found = defaultdict(list)
    for name in names:
        places = [place for place, own in enumerate(known) if key(name) in own]
        if not places:
            raise ScenarioError(f"{flag}: no row has '{name}'; {items_of(lines) or 'no item column was found'}")
        if len(places) > 1:
            places.sort(key=lambda place: (-holds[place], -lines.labels[place].among({key(name)}).sum()))
        found[places[0]].append(name)
    return found


def items_of(lines: Lines) -> str:
    """The label that best tells lines with the same date apart, and its values."""
    dates = Label.of("", lines.when)
    options = []
    for label in lines.labels:
        if 1 < len(label.texts) <= len(lines) / 2:
            apart = len(np.unique(dates.codes * len(label.texts) + label.codes))
            if apart > len(dates.texts):
                is_named = any(reading(own, ".") is None for own in label.texts)
                options.append((is_named, apart, f"'{label.name}' has {listing(label.shown)}"))
    return max(options, default=(0, 0, ""))[2]


class Weighting(NamedTuple):
    """By the places of labels."""

    by_name: dict[int, dict[str, float]]
    columns: list[int]

    @classmethod
    def of(cls, lines: Lines, given: tuple[Weight, ...]) -> "Weighting":
        factors = {own.name: own.factor for own in given if own.factor is not None}
        named = label_of(lines, "--weight", list(factors))
        return cls(
            by_name={place: {key(name): factors[name] for name in names} for place, names in named.items()},
            columns=[pick("--weight", own.name, lines.names) for own in given if own.factor is None],
        )

    def factors(self, lines: Lines, delimiter: str, decimal: str | None, account: Account) -> np.ndarray:
        """By line. Every line with an amount needs its weight."""
        product = np.ones(len(lines))
        for place in [*self.by_name, *self.columns]:
            label = lines.labels[place]
            if place in self.by_name:
                own = np.array([self.by_name[place].get(key(name), np.nan) for name in label.texts])[label.codes]
            else:
                own = np.array(read_column(label.by_line, lines.places, delimiter, decimal, account.notes), float)
            if (faulty := ~(own >= 0) & (np.nan_to_num(lines.amounts) != 0)).any():
                raise ScenarioError(
                    f"--weight: {lines.places[faulty][0]} has no weight from 0 up for "
                    f"'{label.by_line[faulty][0]}' under '{label.name}'; give it one, or leave it out with --where"
                )
            product *= np.nan_to_num(own)
        return product
