"""A numeric field seen as one number that can be turned up or down."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from jaxwf.engine.plant.parameters import IN_UNITS
from jaxwf.model.errors import FieldError, ScenarioError
from jaxwf.model.scenario import SCALE, Scenario, is_numeric, own_path
from jaxwf.solver import Problem

POINT, TENTH = 0.01, 0.1
WORKERS = ("permanent", "contracted")
SHARES = (
    "supply.p",
    "supply.fill",
    "attendance.permanent",
    "attendance.contracted",
    "staffing.attrition",
    "service.fill_rate",
)


def is_share(path: str) -> bool:
    """Whether it is a probability, or the like, which lies between 0 and 1."""
    return own_path(path) in SHARES or path.startswith("regimes.transition.")


@dataclass(frozen=True)
class Knob:
    """A field given by period is scaled as a whole, and its `value` is the mean; whole numbers are shifted."""

    scenario: Scenario
    path: str

    def __post_init__(self) -> None:
        entry = self.scenario.get(self.path)
        if entry is None:
            raise FieldError({self.path: "is left out of this scenario, so it cannot be varied; set it"})
        if not is_numeric(self.path, entry):
            raise FieldError({self.path: "is not a numeric field; name one such as costs.backorder"})

    @property
    def field(self) -> str:
        return own_path(self.path)

    @property
    def value(self) -> float:
        return float(np.mean(self.scenario.get(self.path)))

    @property
    def grain(self) -> float:
        """The smallest change that the field allows, or 0 if it is continuous."""
        if self.path.endswith(SCALE):
            return 0
        scenario, regime = self.scenario, self.path.removesuffix(self.field)
        if self.path in IN_UNITS:
            return scenario.productivity.unit
        if self.path == "limits.overtime":  # only whole workers' output counts
            problem = Problem.of(scenario)
            return 1 / max(scenario.permanent or problem.demand.mean.mean() / problem.kind.worker, 1)
        kind = scenario.get(kind_path if (kind_path := f"{regime}demand.kind") in scenario.paths() else "demand.kind")
        counted = self.field == "demand.mean" and kind == "constant" and scenario.productivity.unit == 1
        return float(counted or self.field in (*WORKERS, "horizon", "supply.pool", "limits.request", "timing.booked"))

    @property
    def scale(self) -> float:
        """The size of change that matters."""
        if self.path == "discount" and not self.scenario.horizon:
            return min(self.value, 1 - self.value)
        wage = np.mean(self.scenario.costs.permanent) if self.field.startswith(("costs.", "end.")) else 0
        return abs(self.value) or float(wage) or 1.0

    @property
    def usual_change(self) -> float:
        """One that a person would ask about: a point of a probability, one more of a count, or a tenth of an amount."""
        if is_share(self.path) or self.path == "discount":
            point = POINT / 10 if self.path in ("discount", "service.fill_rate") and self.value + POINT >= 1 else POINT
            return point if self.at(self.value + point) else -point
        if self.path in IN_UNITS:  # what one worker makes
            return self.grain * max(round(self.scenario.productivity.usual_output / self.grain), 1)
        return self.grain if self.grain and self.field != "demand.mean" else TENTH * self.scale

    def at(self, value: float) -> Scenario | None:
        """The scenario with the field at this value, or None if that is past a limit."""
        if not self.scale:
            return None  # a discount of 1: anything less is another criterion
        entries = np.array(self.scenario.get(self.path), float)
        shifted = self.grain or not self.value
        entries = entries + (value - self.value) if shifted else entries / self.value * value
        try:
            changed = self.scenario.replace(
                {self.path: (np.round(entries, 9) if self.grain >= 1 else entries).tolist()}
            )
        except ScenarioError:
            return None
        return changed if changed.criterion == self.scenario.criterion else None


def knobs(scenario: Scenario, fields: Iterable[str] | str | None = None) -> list[Knob]:
    """By default: the laws' parameters, the costs that are not 0, attendance below 1, and any levers and regimes."""
    if fields is None:
        tree = scenario.to_dict()
        fields = [f"costs.{name}" for name, value in tree["costs"].items() if np.any(value)]
        fields += [f"{law}.{name}" for law in ("demand", "supply") for name in tree[law] if name != "kind"]
        fields += [f"attendance.{name}" for name, value in tree["attendance"].items() if np.min(value) < 1]
        levers = ("limits", "end", "service", "staffing")
        fields += [
            f"{table}.{name}" for table in levers for name, value in tree.get(table, {}).items() if np.any(value)
        ]
        if scenario.regimes:
            stays = {f"transition.{name}.{name}".lower() for name in scenario.regimes.names}
            fields += [f"regimes.{path}" for path, value in scenario.regimes.entries() if path not in stays and value]
        fields = [path for path in fields if is_numeric(path, scenario.get(path))]
    return [Knob(scenario, path) for path in field_paths(fields)]


def field_paths(fields: Iterable[str] | str) -> list[str]:
    return list(dict.fromkeys(str(path).strip().lower() for path in ([fields] if isinstance(fields, str) else fields)))
