"""Replaces a scenario's `file = ...` tables by the laws fitted to those files."""

import math
from pathlib import Path
from typing import Any

from jaxwf.fitting.fit_demand import fit_demand
from jaxwf.fitting.fit_supply import fit_supply
from jaxwf.model.errors import FieldError, ScenarioError
from jaxwf.model.regimes import Regimes
from jaxwf.model.scenario import Productivity
from jaxwf.model.table import folded


def _in_equivalents(supply: dict[str, Any], productivity: float) -> dict[str, Any]:
    """A log counts heads; the model counts the work of permanent workers."""
    if productivity != 1 and "table" in supply:
        raise FieldError({"kind": "a table counts heads, so it needs productivity.temporary = 1; name another law"})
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
                tree[name] = _in_equivalents(tree[name], Productivity(**rates).temporary)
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
    return tree, notes, fits
