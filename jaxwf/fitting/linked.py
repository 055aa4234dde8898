"""Replaces a scenario's `file = ...` tables by the laws fitted to those files."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from jaxwf.fitting.fit_demand import fit_history
from jaxwf.fitting.fit_supply import fit_log
from jaxwf.model.errors import FieldError, ScenarioError, ScenarioWarning, suggest
from jaxwf.model.periods import lists_in
from jaxwf.model.productivity import Productivity
from jaxwf.model.regimes import Regimes
from jaxwf.model.table import Table, folded
from jaxwf.reading.agency_log import LogOptions, read_log
from jaxwf.reading.history import HistoryOptions, read_history

READERS: dict[str, type[Table]] = {"demand": HistoryOptions, "supply": LogOptions}
FIT_KEYS = {"demand": ("forecast", "kind", "cov", "regimes", "override"), "supply": ("kind",)}
_CHOICES = (  # that messages name after a flag
    r"auto|cap|comma|dmy|drop|end|keep|last|mdy|monthly|negative|none|no|point|positive|same|separate|skip|start|sum|"
    r"yes|ymd|zero|-?\d+(?![-.\d])"
)
_FLAG = re.compile(rf'--(?P<flag>[a-z][a-z-]*)( (?P<text>"[^"]*")| (?P<word>{_CHOICES})\b)?')
_NEW_YEAR = re.compile(r"([1-7] )?Jan |(Q|P|Period )1\b")


def _temp_counts_as(productivity: dict[str, Any]) -> float:
    """The output is left aside: its periods may be named after a demand that is not yet fitted."""
    fields = {name: own for name, own in folded(productivity).items() if name != "output"}
    return Productivity(**fields).counts_as("temporary")


def _in_equivalents(supply: dict[str, Any], productivity: float) -> dict[str, Any]:
    """A log counts people, and the scenario may count the work of permanent workers."""
    if productivity != 1 and "table" in supply:
        raise FieldError({"kind": 'a table counts people, so set productivity.count = "heads" or name another law'})
    return supply | {
        name: math.ceil(supply[name] * productivity) for name in ("pool", "largest_seen") if name in supply
    }


def _with_own_changes(fitted: dict[str, Any] | None, own: Any) -> dict[str, Any] | None:
    """Beside fitted regimes, a scenario may say which is today's, and what each does to supply and costs."""
    if own is None:
        return fitted
    if fitted is None:
        raise FieldError({"regimes": "the history shows only one regime; remove [regimes], or set demand.regimes = 2"})
    if not isinstance(own, dict) or (own := folded(own)).keys() - {"start", "changes"}:
        raise FieldError({"regimes": "is fitted, as demand.regimes is set, so it may hold only start and changes"})
    try:
        changes = dict(Regimes(**fitted | own).changes)
    except FieldError as error:
        raise FieldError({f"regimes.{key}": text for key, text in error.faults.items()}) from None
    for name, tables in fitted["changes"].items():
        if "demand" in changes.get(name, {}) and "changes" in own:
            raise FieldError({f"regimes.changes.{name}.demand": "is fitted, as demand.regimes is set; remove it"})
        changes[name] = {**changes.get(name, {}), **tables}
    return fitted | own | {"changes": changes}


def _where_lists_start(tree: dict[str, Any]) -> list[str]:
    """The fitted year begins where the history ends, which moves each month. A list that was typed does not."""
    paths = [path for path in lists_in(tree) if ".demand." not in f".{path}"]
    if not paths:
        return []
    first = tree["demand"]["names"][0]
    said = (
        f"{', '.join(paths)}: a list is taken to start at {first}, where the fitted demand starts. Say which period it "
        'starts at, as in lists_start = "Jan" at the top of the file, or give values by name, as in '
        "{ default = 3.5, Aug = 6 }"
    )
    if _NEW_YEAR.match(first):
        return [f"{said}."]
    warnings.warn(said, ScenarioWarning, stacklevel=2)
    return [f"The lists of {', '.join(paths)} were taken to start at {first}."]


def _as_keys(text: str, table: str) -> str:
    """A message about records, with each flag of `jaxwf fit` as the key that does the same in a scenario file."""

    def key(found: re.Match) -> str:
        name = found["flag"].replace("-", "_")
        if name not in (*FIT_KEYS[table], *READERS[table].model_fields):
            return found[0]
        value = "true" if name == "forecast" else found["text"] or (found["word"] and f'"{found["word"]}"')
        return f"{table}.{name} = {value}" if value else f"{table}.{name}"

    return _FLAG.sub(key, text)


@contextmanager
def _in_table(table: str) -> Iterator[None]:
    """An error names the scenario's keys."""
    try:
        yield
    except FieldError as error:
        raise FieldError({f"{table}.{key}": _as_keys(text, table) for key, text in error.faults.items()}) from None
    except ScenarioError as error:
        raise ScenarioError(f"{table}.file: {_as_keys(str(error), table)}") from None


class Source(NamedTuple):
    """A file that a scenario names, as it was read."""

    path: Path
    records: Any  # a `History` or a `Log`
    options: dict[str, Any]  # of the fit


def read_sources(tree: dict[str, Any], folder: Path) -> dict[str, Source]:
    """By the table that names each."""
    sources = {}
    for table, read in ("demand", read_history), ("supply", read_log):
        options = folded(tree[table]) if isinstance(tree.get(table), dict) else {}
        if "file" not in options:
            continue
        file = options.pop("file")
        of_the_fit = {key: options.pop(key) for key in FIT_KEYS[table] if key in options}
        with _in_table(table):
            if not isinstance(file, str):
                raise FieldError({"file": f"must be a path in quotes, not {file!r}"})
            known = [*READERS[table].model_fields, *FIT_KEYS[table]]
            if unknown := [key for key in options if key not in known]:
                raise FieldError({unknown[0]: f"unknown key; {suggest(unknown[0], known)}"})
            path = folder / file.replace("\\", "/")
            sources[table] = Source(path=path, records=read(path, **options), options=of_the_fit)
    return sources


def _fitted(table: str, source: Source) -> Any:
    if table == "demand":
        fit: Any = fit_history(source.records, source.path, **source.options)
    else:
        fit = fit_log(source.records, **source.options)
    texts = {name: [_as_keys(text, table) for text in getattr(fit, name)] for name in ("notes", "cautions")}
    return replace(fit, **texts)


def resolve(tree: dict[str, Any], sources: dict[str, Source]) -> tuple[dict[str, Any], list[str], list[Any]]:
    """The tree with plain laws, what was read, and the fits."""
    tree, notes, fits = dict(tree), [], []
    for table, source in sources.items():
        with _in_table(table):
            fit = _fitted(table, source)
            tree[table] = getattr(fit, table)
            if table == "supply" and isinstance(rates := tree.get("productivity"), dict):
                tree[table] = _in_equivalents(tree[table], _temp_counts_as(rates))
        if source.options.get("regimes") is not None:
            tree["regimes"] = _with_own_changes(fit.regimes, tree.get("regimes"))
        for caution in fit.cautions:
            warnings.warn(caution, ScenarioWarning, stacklevel=2)
        notes += [f"{source.path.name}: {note}" for note in fit.notes]
        fits.append(fit)
    if "demand" in sources and "lists_start" not in tree:
        notes += _where_lists_start(tree)
    return tree, notes, fits
