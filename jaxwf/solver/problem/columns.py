"""A scenario's numbers as tables over stages and scenarios, counted in amounts as `Parameters` has them.

`solve` and `sweep` both come through here, so a field is converted in one place.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxwf.engine.backend import UNLIMITED, whole_part
from jaxwf.engine.plant.parameters import FIELDS, IN_UNITS, OPEN, PRICES
from jaxwf.model.scenario import Scenario

# A price is per unit of product unless it is named here. The others are for a person of some kind.
PER_PERIOD = ("costs.setup", "costs.request")
PER_WORKER = {
    "costs.permanent": "permanent",
    "costs.hire": "permanent",
    "costs.dismiss": "permanent",
    "costs.reservation": "contracted",
}
FOR_WORK = {"costs.overtime": "permanent", "costs.utilization": "contracted", "costs.temporary": "temporary"}
LEFT_OUT = {"permanent": OPEN, "contracted": OPEN, "limits.production": UNLIMITED}  # any other field is then 0
DECIMALS = 12  # of a worker's output, so that 0.7 × 10 is the whole number that was meant
# What a scenario may lack.
LEVERS = ("limits.overtime", "limits.storage", "limits.production", "end", "stock_cost", "service", "staffing")

COLUMNS = frozenset({*FIELDS, "horizon", "productivity.contracted", "productivity.temporary"})
COLUMNS -= {"staffing.attrition"}
"""The fields that a sweep varies without building a scenario for each value. Checkpoints depend on this set."""


@dataclass(frozen=True)
class Columns:
    scenario: Scenario
    given: Mapping[str, np.ndarray]  # by path: values that replace the scenario's
    count: int  # of scenarios, if nothing is given

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        scenarios = max(map(len, self.given.values()), default=self.count)
        return self.scenario.periods, len(self.scenario.by_regime), scenarios

    def stated(self, path: str, missing: float = 0) -> np.ndarray:
        """[stage, scenario], in the scenario's own units. A regime's own cost stays, whatever is given."""
        table = np.empty(self.shape)
        regimes = self.scenario.regimes
        for place, own in enumerate(self.scenario.by_regime):
            if path in self.given and not (regimes and path in regimes.changes_in(place)):
                table[:, place] = self.given[path]
            else:
                value = own.get(path)
                table[:, place] = np.reshape(missing if value is None else value, (-1, 1))
        if first := self.scenario.first_entry:
            table = np.roll(table, -first, axis=0)
        return table.reshape(-1, self.shape[-1])

    def _share(self, kind: str) -> np.ndarray | float:
        """What one person makes, as a share of a permanent worker's output."""
        return 1.0 if kind == "permanent" else self.stated(f"productivity.{kind}")

    def _counts_as(self, kind: str) -> np.ndarray | float:
        """The workers that one person counts as."""
        return 1.0 if self.scenario.productivity.in_heads else self._share(kind)

    def output(self, kind: str) -> np.ndarray:
        """The amounts that one worker makes."""
        productivity = self.scenario.productivity
        permanent = self.stated("productivity.output") / productivity.unit
        return np.round(permanent * self._share(kind), DECIMALS) if productivity.in_heads else permanent

    def converted(self, path: str) -> np.ndarray:
        unit = self.scenario.productivity.unit
        table = self.stated(path, LEFT_OUT.get(path, 0))
        if path == "initial_inventory":
            return np.rint(table / unit)
        if path == "limits.production":
            return np.where(table < UNLIMITED, whole_part(table / unit), UNLIMITED)
        if path in IN_UNITS:
            return table / unit
        if kind := PER_WORKER.get(path):
            return table / self._counts_as(kind)
        if kind := FOR_WORK.get(path):
            output = self.output(kind)
            return table / self._counts_as(kind) / (output + (output == 0))
        if path in PRICES and path not in PER_PERIOD:
            return table * unit
        return table

    def request_limits(self) -> np.ndarray:
        """In workers. No temps are of use where nothing is made."""
        limits = whole_part(self.stated("limits.request", math.inf) * self._counts_as("temporary"))
        return np.where(self.output("temporary") > 0, limits, 0)

    def booked(self) -> np.ndarray:
        """By scenario, in workers."""
        booked = self.stated("timing.booked") * self._counts_as("temporary")
        return whole_part(booked[0])
