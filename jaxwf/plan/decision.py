"""What to do in one period, in one state."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.model.table import LARGEST, checked, number
from jaxwf.plan.labels import units, whole_amounts

MOST_ARRIVALS = 200  # rows in a table of what to make


class Shift(NamedTuple):
    """What is done once it is known who came. Those *present* are counted in the amounts that they can make."""

    unit: float  # of product, in an amount
    outputs: tuple[float, ...]  # of a permanent worker, a contracted one and a temp
    made: Callable[[float], int]  # by all who are present
    calls: Callable[[float], int] | None = None  # with a lead time: by the permanent workers and temps who are
    next_request: Callable[[int], int] | None = None  # by what is made, if the next period's temps are requested now

    def units(self, present: float) -> tuple[float, float]:
        """Those to make, and those of them in overtime."""
        made = self.made(present)
        return units(made, self.unit).item(), units(max(made - whole_amounts(present), 0), self.unit).item()


@dataclass(frozen=True)
class Decision:
    """Workers are counted as `productivity.count` says: as people, or as permanent-worker equivalents.

    With a lead time, some of it is decided once the temps have come. The fields are then for the usual number of them,
    with nobody absent, and the methods are for any other case.
    """

    position: int  # w: everyone who is scheduled, called or requested for this period
    permanent: int  # to schedule
    contracted: int  # to call
    request: int  # temps to ask the agency for now
    shift: Shift = field(repr=False, compare=False)  # for the package's own use
    staff: int | None = None  # with staffing: the permanent workers to have
    hire: int = 0
    dismiss: int = 0
    approximate: bool = False  # from a plan in crews, or at a stock too far out to solve for
    demand: float | None = None  # the one that it is for, if demand is known before production
    booked: int | None = None  # with a lead time: the temps who are requested for this period

    @property
    def temps(self) -> int:
        """Those who are requested for this period, now or earlier."""
        return self.request if self.booked is None else self.booked

    def _before_calls(self, arrived: int, absent: int) -> float:
        permanent, _, temp = self.shift.outputs
        came = self.permanent - checked("absent", number(0, self.permanent, whole=True), absent)
        return permanent * came + temp * checked("arrived", number(0, LARGEST, whole=True), arrived)

    def calls(self, arrived: int = 0, absent: int = 0) -> int:
        """The contracted workers to call if `arrived` temps come and `absent` permanent workers do not."""
        if self.shift.calls is None:
            return self.contracted
        return self.shift.calls(self._before_calls(arrived, absent))

    def _present(self, arrived: int, absent: int, absent_contracted: int) -> float:
        beyond = 0
        if self.shift.calls is None:
            absent = checked("absent", number(0, self.permanent + self.contracted, whole=True), absent)
            beyond = max(absent - self.permanent, 0)
        called = self.calls(arrived, absent - beyond) - beyond
        came = called - checked("absent_contracted", number(0, called, whole=True), absent_contracted)
        return self._before_calls(arrived, absent - beyond) + self.shift.outputs[1] * came

    def production(self, arrived: int = 0, absent: int = 0, *, absent_contracted: int = 0) -> float:
        """The units to make if `arrived` temps come and `absent` of the others do not.

        The absent are taken to be permanent workers as far as there are any. Give `absent_contracted` to say otherwise.
        """
        return self.shift.units(self._present(arrived, absent, absent_contracted))[0]

    def overtime(self, arrived: int = 0, absent: int = 0, *, absent_contracted: int = 0) -> float:
        """Those of them that are made in overtime."""
        return self.shift.units(self._present(arrived, absent, absent_contracted))[1]

    def next_request(self, arrived: int = 0, absent: int = 0, *, absent_contracted: int = 0) -> int:
        """The temps to request now for the next period, if there is a lead time and demand is not known."""
        if self.shift.next_request is None:
            raise ScenarioError(
                "next_request: in this scenario, temps are requested in their own period; use `request`"
            )
        return self.shift.next_request(self.shift.made(self._present(arrived, absent, absent_contracted)))

    def to_dict(self) -> dict[str, Any]:
        """What `jaxwf decide --json` prints. A very large request is given for only some numbers who arrive."""
        arrived = np.unique(np.linspace(0, self.temps, min(self.temps, MOST_ARRIVALS) + 1).round()).astype(int).tolist()
        tree = {own.name: getattr(self, own.name) for own in fields(self) if own.repr}
        tree = {name: own for name, own in tree.items() if own is not None or name not in ("demand", "booked")}
        by_arrivals: dict[str, Callable] = {"production": self.production, "overtime": self.overtime}
        if self.shift.calls is not None:
            by_arrivals["calls"] = self.calls
        if self.shift.next_request is not None:
            by_arrivals["next_request"] = self.next_request
        return tree | {"arrived": arrived} | {name: list(map(own, arrived)) for name, own in by_arrivals.items()}
