"""A scenario's numbers as tables over stages and scenarios, with every amount counted in workers' output.

`solve` and `sweep` both come through here, so a field is converted in one place.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxwf.engine.backend import whole_part
from jaxwf.engine.plant.parameters import FIELDS, IN_UNITS, OPEN, PRICES
from jaxwf.model.scenario import Scenario

# A price is per unit of product unless it is named here. A wage is per head, of the kind whose productivity is named.
PER_PERIOD = ("costs.setup", "costs.request")
PER_HEAD = {
    "costs.permanent": None,
    "costs.overtime": None,
    "costs.hire": None,
    "costs.dismiss": None,
    "costs.reservation": "productivity.contracted",
    "costs.utilization": "productivity.contracted",
    "costs.temporary": "productivity.temporary",
}
LEVERS = ("limits.overtime", "limits.storage", "end", "stock_cost", "service", "staffing")  # which a scenario may lack

COLUMNS = frozenset({*FIELDS, "horizon", "productivity.contracted", "productivity.temporary"})
COLUMNS -= {"staffing.attrition", "productivity.output"}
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

    def converted(self, path: str) -> np.ndarray:
        output = self.scenario.productivity.output
        table = self.stated(path, OPEN if path in ("permanent", "contracted") else 0)
        if path == "initial_inventory":
            return np.rint(table / output)
        if path in IN_UNITS:
            return table / output
        if productivity := PER_HEAD.get(path):
            return table / self.stated(productivity)
        if path in PRICES and path not in PER_HEAD and path not in PER_PERIOD:
            return table * output
        return table

    def request_limits(self) -> np.ndarray:
        return whole_part(self.stated("limits.request", math.inf) * self.stated("productivity.temporary"))
