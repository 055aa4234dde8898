"""A numeric field seen as one number that can be turned up or down."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from jaxwf.model.errors import FieldError, ScenarioError
from jaxwf.model.scenario import Scenario

WORKERS = ("permanent", "contracted")
NOT_NUMBERS = ("demand.pmf", "supply.table", "demand.names", "supply.largest_seen")


@dataclass(frozen=True)
class Knob:
    """A field given by period is scaled as a whole, and its `value` is the mean; whole numbers are shifted."""

    scenario: Scenario
    path: str

    def __post_init__(self) -> None:
        entry = self.scenario.get(self.path)
        if entry is None:
            raise FieldError({self.path: "is left out of this scenario, so it cannot be varied; set it"})
        if self.path in NOT_NUMBERS or not isinstance(entry, int | float | tuple):
            raise FieldError({self.path: "is not a numeric field; name one such as costs.backorder"})

    @property
    def value(self) -> float:
        return float(np.mean(self.scenario.get(self.path)))

    @property
    def grain(self) -> float:
        """The smallest change that the field allows, or 0 if it is continuous."""
        if self.path == "initial_inventory":
            return self.scenario.productivity.output
        counted = self.path == "demand.mean" and self.scenario.demand.kind == "constant"
        return float(
            self.path in (*WORKERS, "horizon", "supply.pool") or (counted and self.scenario.productivity.output == 1)
        )

    @property
    def scale(self) -> float:
        """The size of change that matters."""
        if self.path == "discount" and not self.scenario.horizon:
            return min(self.value, 1 - self.value)
        wage = np.mean(self.scenario.costs.permanent) if self.path.startswith("costs.") else 0
        return abs(self.value) or float(wage) or 1.0

    def at(self, value: float) -> Scenario | None:
        """The scenario with the field at this value, or None if that is past a limit."""
        if not self.scale:
            return None  # a discount of 1: anything less is another criterion
        entries = np.array(self.scenario.get(self.path), float)
        shifted = self.grain or not self.value
        entries = entries + (value - self.value) if shifted else entries / self.value * value
        try:
            changed = self.scenario.replace({self.path: (np.round(entries, 9) if self.grain else entries).tolist()})
        except ScenarioError:
            return None
        return changed if changed.criterion == self.scenario.criterion else None


def knobs(scenario: Scenario, fields: Iterable[str] | str | None) -> list[Knob]:
    """By default: the laws' parameters, the costs that are not 0, and attendance below 1."""
    if fields is None:
        tree = scenario.to_dict()
        fields = [f"costs.{name}" for name, value in tree["costs"].items() if np.any(value)]
        fields += [f"{law}.{name}" for law in ("demand", "supply") for name in tree[law] if name != "kind"]
        fields += [f"attendance.{name}" for name, value in tree["attendance"].items() if np.min(value) < 1]
        fields = [path for path in fields if path not in NOT_NUMBERS]
    paths = dict.fromkeys(str(path).strip().lower() for path in ([fields] if isinstance(fields, str) else fields))
    return [Knob(scenario, path) for path in paths]
