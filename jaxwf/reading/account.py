"""Every row of a file is used, or left out for a reason that is given."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxwf.reading.cells import listing, text

TRIFLE = 0.02  # of the units: a smaller share moves a forecast by far less than its own error
SHOWN_PLACES = 4
LAST = 3  # periods that are shown as they were read
QUOTED = 30  # characters of a note
_CUT_SHORT = re.compile(
    r"truncat|incomplete|cut (off|short)|abgeschnitten|tronqu|exceed|\d of [\d,.]+ (rows|records|lines)|"
    r"\b(more|first|max\w*)\b.{0,20}\b(rows|records|lines)\b|"
    r"\b(rows?|records?|lines?|export|data)\b.{0,20}\blimit(ed)?\b|\blimit(ed)? (reached|of|to)\b",
    re.IGNORECASE,
)


@dataclass
class LeftOut:
    places: list[str]
    units: float
    mend: str  # how to have the rows counted; empty if they were left out by request or are no data


@dataclass
class Account:
    notes: list[str] = field(default_factory=list)  # what was assumed
    cautions: list[str] = field(default_factory=list)
    left_out: dict[str, LeftOut] = field(default_factory=dict)  # by reason

    def leave_out(self, reason: str, places: Sequence[str] | np.ndarray, units: Any = 0, mend: str = "") -> None:
        """`reason` completes the words "left out"."""
        if len(places):
            entry = self.left_out.setdefault(reason, LeftOut(places=[], units=0.0, mend=mend))
            entry.places += list(places)
            entry.units += float(np.nansum(units))

    def leave_out_notes(self, reason: str, rows: dict[str, list[Any]]) -> None:
        """For rows by their places. One that says that the export was cut short gets a caution."""
        quoted = []
        for place, cells in rows.items():
            words = " ".join(text(cell) for cell in cells if cell != "")
            quoted.append(f"{place} ('{words[:QUOTED]}')")
            if _CUT_SHORT.search(words):
                self.cautions.append(f"{place} says '{words[:100]}', so the export may be cut short; export all rows")
        self.leave_out(reason, quoted)

    def close(self, rows: int, units: float, noun: str = "units") -> dict[str, Any]:
        """With the rows and units that were used. Says what became of all, and cautions if much was lost."""
        entries = self.left_out.values()
        rows_read = rows + sum(len(entry.places) for entry in entries)
        units_read = math.fsum([units, *(entry.units for entry in entries)])
        used = f"Used {rows:,} of {rows_read:,} rows" if self.left_out else f"Used all {rows:,} rows"
        used += f", with {units:,.10g} of {units_read:,.10g} {noun}." if units != units_read else "."
        lines = [used]
        for reason, entry in self.left_out.items():
            counted = f"{len(entry.places):,} row{'s' * (len(entry.places) > 1)}"
            if entry.units:
                counted += f" with {entry.units:,.10g} {noun}"
            lines.append(f"Left out {counted} {reason}: {listing(entry.places, SHOWN_PLACES)}.")
            if entry.mend and abs(entry.units) > TRIFLE * abs(units):
                self.cautions.append(f"left out {counted} {reason}; {entry.mend}")
        self.notes[:0] = lines
        return {
            "rows_read": rows_read,
            "rows_used": rows,
            "units_read": units_read,
            "units_used": units,
            "left_out": [
                {"reason": reason, "rows": len(entry.places), "units": entry.units}
                for reason, entry in self.left_out.items()
            ],
        }
