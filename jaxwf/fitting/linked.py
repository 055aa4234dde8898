"""Replaces a scenario's `file = ...` tables by the laws fitted to those files."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

from jaxwf.fitting.fit_demand import fit_demand
from jaxwf.fitting.fit_supply import fit_supply
from jaxwf.fitting.results import DemandFit
from jaxwf.model.errors import FieldError, ScenarioError, ScenarioWarning
from jaxwf.model.periods import lists_in
from jaxwf.model.productivity import Productivity
from jaxwf.model.regimes import Regimes
from jaxwf.model.table import folded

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


def resolve(tree: dict[str, Any], folder: Path) -> tuple[dict[str, Any], list[str], list[Any]]:
    """The tree with plain laws, what was read, and the fits."""
    tree, notes, fits = dict(tree), [], []
    for name in ("demand", "supply"):
        options = folded(tree[name]) if isinstance(tree.get(name), dict) else {}
        if "file" not in options:
            continue
        file = options.pop("file")
        try:
            if not isinstance(file, str):
                raise FieldError({"file": f"must be a path in quotes, not {file!r}"})
            fit: Any = (fit_demand if name == "demand" else fit_supply)(folder / file.replace("\\", "/"), **options)
            tree[name] = getattr(fit, name)
            if name == "supply" and isinstance(rates := tree.get("productivity"), dict):
                tree[name] = _in_equivalents(tree[name], _temp_counts_as(rates))
        except FieldError as error:
            raise FieldError({f"{name}.{key}": text for key, text in error.faults.items()}) from None
        except ScenarioError as error:
            hint = (
                f'\nIn [{name}], a flag such as --sheet NAME is written sheet = "NAME".' if "--" in str(error) else ""
            )
            raise ScenarioError(f"{name}.file: {error}{hint}") from None
        if name == "demand" and options.get("regimes") is not None:
            tree["regimes"] = _with_own_changes(fit.regimes, tree.get("regimes"))
        notes += [f"{Path(file).name}: {note}" for note in fit.notes]
        fits.append(fit)
    if fits and isinstance(fits[0], DemandFit) and "lists_start" not in tree:
        notes += _where_lists_start(tree)
    return tree, notes, fits
