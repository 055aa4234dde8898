"""Numbers as people type them. Whether a comma is a decimal mark is settled for a whole column at once."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from statistics import median
from typing import Any

import numpy as np

from jaxwf.model.clock import give_way
from jaxwf.model.errors import ScenarioError
from jaxwf.model.table import LARGEST
from jaxwf.reading.cells import CACHED_CELLS, Formula

Cells = Sequence[Any] | np.ndarray

_PLACEHOLDER = re.compile(
    r"[-–—.?*:x]*|n[./ ]?[ad]\.?|nan|null|none|missing|unknown|tb[acd]|<na>|#\S+|\\n", re.IGNORECASE
)
_WITH_UNIT = re.compile(r"(.*[\d)]) ?([^\W\d_][^\W\d_.]{0,11}[23.]?)")
_MULTIPLES = {"k", "m", "mm", "mn", "bn", "mio", "mil", "tsd", "thousand", "million", "lakh", "千", "万"}
UNCALCULATED = "has a formula that was never calculated; open the file in a spreadsheet and save it"
_DIGITS = {mark: re.compile(rf"[0-9]{{1,19}}([{mark}][0-9]{{1,20}})?") for mark in ".,"}
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # full-width forms, as East Asian keyboards type
_MAY_BE_A_NUMBER = re.compile(r"\W*\d")
_GRAMMAR = {
    ".": re.compile(r"(\d+|[1-9]\d{0,2}((,\d{2})*,\d{3}|(,\d{3})+|([ ']\d{3})+))?(\.\d*)?(e[-+]?\d{1,3})?"),
    ",": re.compile(r"(\d+|[1-9]\d{0,2}((\.\d{3})+|([ ']\d{3})+))?(,\d*)?(e[-+]?\d{1,3})?"),
}


@lru_cache(maxsize=CACHED_CELLS, typed=True)
def is_placeholder(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_PLACEHOLDER.fullmatch(cell))


@lru_cache(maxsize=CACHED_CELLS, typed=True)
def reading(cell: Any, decimal: str) -> float | None:
    if not isinstance(cell, str):
        return (
            float(cell)
            if isinstance(cell, Real | Decimal) and not isinstance(cell, bool) and abs(float(cell)) < math.inf
            else None
        )
    give_way()
    if not cell.isascii():
        cell = cell.translate(_NARROW)
    if _DIGITS[decimal].fullmatch(cell):  # as most are, and the rest takes ten times as long
        return float(cell.replace(",", "."))
    if not _MAY_BE_A_NUMBER.match(cell):
        return None
    body = cell.lower().replace("−", "-").replace("’", "'").strip("$€£¥ '").removeprefix("+")
    signed = re.fullmatch(r"-(.*)|(.*)-|\((.*)\)", body)
    body = "".join(signed.groups("")).strip("$€£¥ ") if signed else body
    if len(body) > 40 or not re.match(r"[.,]?\d", body) or not _GRAMMAR[decimal].fullmatch(body):
        return None
    digits = re.sub(r"[ ',]" if decimal == "." else r"[ '.]", "", body).replace(",", ".")
    return -float(digits) if signed else float(digits)


def is_number(cell: Any) -> bool:
    return reading(cell, ".") is not None or reading(cell, ",") is not None


@lru_cache(maxsize=CACHED_CELLS, typed=True)
def _without_unit(cell: Any) -> tuple[Any, str]:
    has_unit = isinstance(cell, str) and _MAY_BE_A_NUMBER.match(cell) and not is_number(cell)
    found = _WITH_UNIT.fullmatch(cell) if has_unit else None
    return (found[1], found[2].casefold().rstrip(".")) if found and is_number(found[1]) else (cell, "")


@lru_cache(maxsize=CACHED_CELLS, typed=True)
def is_amount(cell: Any) -> bool:
    """A number, perhaps with a unit after it, or a formula for one."""
    return is_number(_without_unit(cell)[0]) or isinstance(cell, Formula)


def amounts_in(cells: Cells) -> np.ndarray:
    """Roughly, for telling totals and for counting what is left out: NaN where a cell is no amount."""
    bare = [_without_unit(cell)[0] for cell in cells]
    readings = (np.array([reading(cell, mark) for cell in bare], float) for mark in ".,")
    amounts = next(readings)
    if any(isinstance(cell, str) and "," in cell for cell in set(bare)):
        amounts = min(amounts, next(readings), key=lambda own: np.isnan(own).sum())
    return np.where(abs(amounts) <= LARGEST, amounts, np.nan)


def _in_one_unit(cells: Cells, places: Cells, notes: list[str]) -> list[Any]:
    split = list(map(_without_unit, cells))
    units = {
        unit[:-1] if unit.endswith("s") and unit[:-1] else unit: row for row, (_, unit) in enumerate(split) if unit
    }
    for unit, row in units.items():
        if len(units) > 1 or unit in _MULTIPLES:
            fault = f"is in another unit than '{cells[min(set(units.values()) - {row}, default=row)]}'"
            raise ScenarioError(
                f"{places[row]}: '{cells[row]}' {fault if len(units) > 1 else 'may stand for thousands or more'}; "
                "write every number in full, in one unit"
            )
        if 2 * sum(bool(own) for _, own in split) < sum(not is_placeholder(cell) for cell in cells):
            raise ScenarioError(f"{places[row]}: '{cells[row]}' has a unit that most rows lack; write the number alone")
        notes.append(f"Took the numbers as they stand, in '{split[row][1]}'.")
    return [number for number, _ in split]


def _by_custom(example: str, delimiter: str, place: str, sizes: dict[str, float]) -> str:
    """The decimal mark for a column in which every mark is followed by three digits.

    Its other numbers may show it by their size. Failing that, only commas between the cells imply a decimal point.
    """
    mark = min(sizes, key=sizes.__getitem__) if sizes else "." if delimiter == "," else None
    if mark is None or mark == delimiter:
        raise ScenarioError(
            f"{place}: '{example}' may be {reading(example, '.'):g} or {reading(example, ','):g}. "
            "Name the decimal mark with --decimal point or --decimal comma"
        )
    return mark


def read_column(
    cells: Cells, places: Cells, delimiter: str, decimal: str | None, notes: list[str]
) -> list[float | None]:
    """The numbers, with None for a placeholder."""
    for cell, place in zip(cells, places, strict=True):
        if isinstance(cell, Formula):
            raise ScenarioError(f"{place}: {UNCALCULATED}")
    cells = _in_one_unit(cells, places, notes)
    marks = {"point": ".", "comma": ","}[decimal] if decimal else ".,"
    filled = [row for row, cell in enumerate(cells) if not is_placeholder(cell)]
    options = {mark: [reading(cell, mark) for cell in cells] for mark in marks}
    faults = {mark: [row for row in filled if values[row] is None] for mark, values in options.items()}
    fitting = [mark for mark in marks if not faults[mark]]
    if not fitting:
        row = min(faults.values(), key=len)[0]
        fault = "uses another decimal mark than the rest" if is_number(cells[row]) else "is not a number"
        raise ScenarioError(f"{places[row]}: '{str(cells[row])[:40]}' {fault}; correct it, or leave the cell empty")
    mark = fitting[0]
    if len(fitting) > 1 and (split := [row for row in filled if options["."][row] != options[","][row]]):
        plain = [abs(value) for value, other in zip(*options.values(), strict=True) if value and value == other]
        typical = {mark: median(abs(options[mark][row] or 0) for row in split) for mark in marks}
        sizes = {mark: abs(math.log(typical[mark] / median(plain))) for mark in marks} if plain else {}
        mark = _by_custom(cells[split[0]], delimiter, places[split[0]], sizes)
        notes.append(f"Took '{cells[split[0]]}' as {options[mark][split[0]]:g}; --decimal changes that.")
    for row in filled:
        if abs(options[mark][row] or 0) > LARGEST:
            raise ScenarioError(f"{places[row]}: '{cells[row]}' is past the limit of {LARGEST:g}; use larger units")
    return options[mark]
