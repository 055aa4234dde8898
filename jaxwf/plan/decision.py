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
    _made: Callable[[int], int] = field(repr=False, compare=False)  # by workers present, in their output
    _output: float = field(repr=False, compare=False)  # the units that one worker makes
    staff: int | None = None  # with staffing: the permanent workers to have
    hire: int = 0
    dismiss: int = 0
    approximate: bool = False  # from a plan in crews, or at a stock too far out to solve for

    def _present(self, arrived: int, absent: int) -> int:
        ensured = self.permanent + self.contracted
        present = ensured + checked("arrived", number(0, LARGEST, whole=True), arrived)
        return present - checked("absent", number(0, ensured, whole=True), absent)

    def production(self, arrived: int = 0, absent: int = 0) -> float:
        """The units to make if `arrived` temps come and `absent` of the others do not."""
        return units(self._made(self._present(arrived, absent)), self._output).item()

    def overtime(self, arrived: int = 0, absent: int = 0) -> float:
        """Those of them that are made in overtime."""
        present = self._present(arrived, absent)
        return units(max(self._made(present) - present, 0), self._output).item()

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


def decision(tables: Tables, workers: Any, made: Callable, before: int, after: int, approximate: bool) -> Decision:
    """`workers` are those scheduled, called and requested. `before` and `after` are the staff."""
    scheduled, called, request = map(int, workers)
    found = Decision(
        position=scheduled + called + request,
        permanent=scheduled,
        contracted=called,
        request=request,
        _made=made,
        _output=float(tables.problem.output[0]),
        approximate=approximate,
    )
    if not tables.problem.staffing:
        return found
    return replace(found, staff=after, hire=max(after - before, 0), dismiss=max(before - after, 0))


def idle(tables: Tables) -> Decision:
    return decision(tables, (0, 0, 0), partial(_looked_up, np.zeros(1)), 0, 0, approximate=tables.grid.crew > 1)


def from_tables(tables: Tables, stage: int, stock: int, staff: int) -> Decision:
    """For a plan in single workers."""
    column = stock - tables.low
    after = int(tables.new_staff(stage)[staff * tables.problem.staffing, column])
    made = tables.made(stage, after, np.array(column), np.arange(tables.grid.size))
    workers = tables.workers(stage, after)[:, column]
    return decision(tables, workers, partial(_looked_up, made), staff, after, approximate=False)
