"""What to do in one period, in one state."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from jaxwf.model.table import LARGEST, checked, number
from jaxwf.plan.labels import units
from jaxwf.plan.tables import Tables

MOST_ARRIVALS = 200  # rows in a table of what to make


@dataclass(frozen=True)
class Decision:
    """Workers are counted as permanent-worker equivalents."""

    position: int  # w: everyone who is scheduled, called or requested
    permanent: int  # to schedule
    contracted: int  # to call
    request: int  # temps to ask the agency for
    _made: Callable[[int], int] = field(repr=False, compare=False)  # by workers present, in steps of the grid
    _steps: tuple[int, float] = field(repr=False, compare=False)  # the workers and the units in one
    staff: int | None = None  # with staffing: the permanent workers to have
    hire: int = 0
    dismiss: int = 0
    approximate: bool = False  # in crews, or at a stock too far out to solve for

    def _present(self, arrived: int, absent: int) -> int:
        ensured = self.permanent + self.contracted
        present = ensured + checked("arrived", number(0, LARGEST, whole=True), arrived)
        return (present - checked("absent", number(0, ensured, whole=True), absent)) // self._steps[0]

    def production(self, arrived: int = 0, absent: int = 0) -> float:
        """The units to make if `arrived` temps come and `absent` of the others do not."""
        return units(self._made(self._present(arrived, absent)), self._steps[1]).item()

    def overtime(self, arrived: int = 0, absent: int = 0) -> float:
        """Those of them that are made in overtime."""
        present = self._present(arrived, absent)
        return units(max(self._made(present) - present, 0), self._steps[1]).item()

    def to_dict(self) -> dict[str, Any]:
        """What `jaxwf decide --json` prints. A very large request is given for only some numbers who arrive."""
        arrived = (
            np.unique(np.linspace(0, self.request, min(self.request, MOST_ARRIVALS) + 1).round()).astype(int).tolist()
        )
        tree = {own.name: getattr(self, own.name) for own in fields(self) if own.repr}
        made = {"production": list(map(self.production, arrived)), "overtime": list(map(self.overtime, arrived))}
        return tree | {"arrived": arrived} | made


def _looked_up(table: np.ndarray, present: int) -> int:
    return int(table[min(present, len(table) - 1)])


def decision(tables: Tables, workers: Any, made: Callable, staff: tuple[int, int], estimated: bool = False) -> Decision:
    """From steps of the grid. `staff` is before and after the change."""
    laws = tables.case.first_laws
    (scheduled, called, request), (before, after) = ((laws.crew * np.array(own)).tolist() for own in (workers, staff))
    found = Decision(scheduled + called + request, scheduled, called, request, made, (laws.crew, laws.unit))
    change = {"staff": after, "hire": max(after - before, 0), "dismiss": max(before - after, 0)}
    return replace(found, approximate=estimated or laws.crew > 1, **(change if tables.case.staffing else {}))


def for_workforce(found: Decision, staff: int, reserved: int) -> Decision:
    """A decision in crews, for the staff and the contract as they were before being rounded to those."""
    after = found.staff if found.staff is not None and (found.hire or found.dismiss) else staff
    scheduled, called = min(found.permanent, after), reserved if found.request else min(found.contracted, reserved)
    found = replace(found, staff=after, hire=max(after - staff, 0), dismiss=max(staff - after, 0))
    return replace(found, position=scheduled + called + found.request, permanent=scheduled, contracted=called)


def idle(tables: Tables) -> Decision:
    return decision(tables, (0, 0, 0), partial(_looked_up, np.zeros(1)), (0, 0))


def from_tables(tables: Tables, stage: int, stock: int, staff: int, estimated: bool = False) -> Decision:
    column = stock - tables.low
    after = int(tables.staff_after[stage, column, staff])
    made = tables.made(stage, after, tables.grid.size, slice(column, column + 1))[0]
    return decision(
        tables, tables.workers(stage, after)[:, column], partial(_looked_up, made), (staff, after), estimated
    )
