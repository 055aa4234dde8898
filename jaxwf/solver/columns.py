"""A scenario's numbers as tables over stages and cases, in the grid's units."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxwf.engine.arrays import Costs
from jaxwf.model.scenario import Scenario

# The solver's name for each path. The prices are in the order of the engine's `Costs`.
PRICES = {f"{'end' if name in ('short', 'salvage') else 'costs'}.{name}": name for name in Costs._fields}
LIMITS = {
    "limits.overtime": "overtime",
    "limits.storage": "storage",
    "end.stock": "closing_stock",
    "service.fill_rate": "fill_rate",
}
RATES = "attendance.permanent", "attendance.contracted"
COLUMNS = frozenset({"permanent", "contracted", "discount", "horizon", "initial_inventory", *RATES, *PRICES, *LIMITS})
COLUMNS |= {"productivity.contracted", "productivity.temporary"}
"""The fields that may differ from case to case without a scenario being built for each."""

BROUGHT_IN_BY = {
    "costs.overtime": "limits.overtime",
    "costs.overflow": "limits.storage",
    "costs.hire": "staffing",
    "costs.dismiss": "staffing",
    "end.short": "end",
    "end.salvage": "end",
}


def levers_of(scenario: Scenario) -> tuple[str, ...]:
    """The optional prices and limits that are in force."""
    switches = BROUGHT_IN_BY | {path: path for path in LIMITS}
    return tuple(path for path, switch in switches.items() if scenario.get(switch) is not None)


@dataclass(frozen=True)
class Columns:
    scenario: Scenario
    given: Mapping[str, np.ndarray]
    count: int  # of cases, if none is given
    crew: int

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        cases = max(map(len, self.given.values()), default=self.count)
        return self.scenario.periods, len(self.scenario.by_regime), cases

    def table(self, path: str, missing: int = 0) -> np.ndarray:
        """[stage, case]. A regime's own cost stays, whatever is given for the scenario's."""
        table, regimes = np.empty(self.shape), self.scenario.regimes
        for place, own in enumerate(self.scenario.by_regime):
            if path in self.given and not (regimes and path in regimes.changes_in(place)):
                table[:, place] = self.given[path]
            else:
                table[:, place] = np.reshape(missing if (value := own.get(path)) is None else value, (-1, 1))
        return table.reshape(-1, self.shape[-1])

    def attendances(self) -> tuple[list[dict[str, float]], np.ndarray]:
        """The distinct changes to attendance, and each case's among them."""
        rates = {path.partition(".")[2]: self.given[path] for path in RATES if path in self.given}
        distinct, own = np.unique(
            np.array([*rates.values()]).reshape(-1, self.shape[-1]).T, axis=0, return_inverse=True
        )
        return [dict(zip(rates, map(float, row), strict=True)) for row in distinct], own.ravel()

    @property
    def unit(self) -> float:
        return self.scenario.productivity.output * self.crew

    def prices(self, levers: tuple[str, ...]) -> np.ndarray:
        crew, per_contracted = self.crew, self.crew / self.table("productivity.contracted")
        scale: dict = dict.fromkeys(["permanent", "overtime", "hire", "dismiss"], crew) | {"setup": 1, "request": 1}
        scale |= {"reservation": per_contracted, "utilization": per_contracted}
        scale |= {"temporary": crew / self.table("productivity.temporary")}
        paths = [path for path in PRICES if path in levers or path not in BROUGHT_IN_BY]
        return np.stack([self.table(path) * scale.get(PRICES[path], self.unit) for path in paths])

    def limits(self, levers: tuple[str, ...]) -> np.ndarray:
        in_units = "limits.storage", "end.stock"
        rows = [self.table(path) / (self.unit if path in in_units else 1) for path in levers if path in LIMITS]
        return np.reshape(rows, (len(rows), self.shape[0] * self.shape[1], self.shape[2]))
