"""A batch of scenarios as columns. A `Problem` is what they share; `Cases` is what differs, in the grid's units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxwf.engine.arrays import Costs
from jaxwf.model.demand import Demand, on_grid
from jaxwf.model.scenario import Scenario
from jaxwf.model.supply import Supply

OPEN = -1  # a capacity that is left to the search

COLUMNS = frozenset(
    ["permanent", "contracted", "discount", "horizon", "initial_inventory"]
    + ["attendance.permanent", "attendance.contracted", "productivity.contracted", "productivity.temporary"]
    + [f"costs.{name}" for name in Costs._fields]
)
"""The fields that may differ within a batch."""


def each_period(law: Any) -> list[Any]:
    """The law of each period, or just one if it never changes."""
    return [law.at(period) for period in range(max(law.lists().values(), default=1))]


@dataclass(frozen=True)
class Problem:
    demand: Demand
    supply: Supply
    lost_sales: bool
    periods: int
    output: float
    crew: int  # workers per step of the grid

    @classmethod
    def of(cls, scenario: Scenario, crew: int = 1) -> Self:
        lost = scenario.shortage == "lost"
        return cls(scenario.demand, scenario.supply, lost, scenario.periods, scenario.productivity.output, crew)

    @property
    def unit(self) -> float:
        """Units of product per step of the grid."""
        return self.output * self.crew

    @cached_property
    def pmfs(self) -> list[np.ndarray]:
        return [on_grid(law, self.unit) for law in each_period(self.demand)]

    @cached_property
    def mean_demand(self) -> np.ndarray:
        return np.resize([pmf @ np.arange(len(pmf)) for pmf in self.pmfs], self.periods)

    @cached_property
    def least_demand(self) -> float:
        """Per period, over a cycle."""
        return float(np.mean([np.flatnonzero(pmf)[0] for pmf in self.pmfs]))

    @cached_property
    def most_temps(self) -> float:
        """Per period over a cycle, in crews: the most that can arrive."""
        return float(np.mean([law.most() for law in each_period(self.supply)])) / self.crew

    @cached_property
    def most_expected_temps(self) -> float:
        """Per period over a cycle, in crews: the most that can be expected."""
        if math.isinf(self.most_temps):
            return math.inf
        best = [law.mean(np.arange(law.most() + 1.0)).max() for law in each_period(self.supply)]
        return float(np.mean(best)) / self.crew


@dataclass(frozen=True)
class Cases:
    permanent: np.ndarray
    contracted: np.ndarray
    start: np.ndarray
    discount: np.ndarray
    horizon: np.ndarray  # 0 for none
    costs: np.ndarray  # [case, cost, period]
    attendance: np.ndarray  # [case, permanent or contracted, period]

    @classmethod
    def of(cls, scenario: Scenario, crew: int = 1, columns: Mapping[str, np.ndarray] | None = None) -> Self:
        """The scenario once, or once for each row of `columns`, whose keys are in `COLUMNS`."""
        given = columns or {}
        shape = max(map(len, given.values()), default=1), scenario.periods

        def table(path: str, missing: int = 0) -> np.ndarray:
            value = given[path][:, None] if path in given else scenario.get(path)
            return np.broadcast_to(np.asarray(missing if value is None else value, float), shape)

        def crews(path: str) -> np.ndarray:
            workers = table(path, OPEN)[:, 0]
            return np.where(workers == OPEN, OPEN, np.rint(workers / crew)).astype(int)

        unit, per_contracted = scenario.productivity.output * crew, crew / table("productivity.contracted")
        scale = {"permanent": crew, "reservation": per_contracted, "utilization": per_contracted}
        scale |= {"temporary": crew / table("productivity.temporary"), "setup": 1, "request": 1}
        return cls(
            permanent=crews("permanent"),
            contracted=crews("contracted"),
            start=np.rint(table("initial_inventory")[:, 0] / unit).astype(int),
            discount=table("discount")[:, 0],
            horizon=table("horizon")[:, 0].astype(int),
            costs=np.stack([table(f"costs.{name}") * scale.get(name, unit) for name in Costs._fields], axis=1),
            attendance=np.stack([table("attendance.permanent"), table("attendance.contracted")], axis=1),
        )

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def staffed(self, permanent: np.ndarray, contracted: np.ndarray) -> Self:
        return replace(self, permanent=np.asarray(permanent), contracted=np.asarray(contracted))

    def cost(self, name: str) -> np.ndarray:
        return self.costs[:, Costs._fields.index(name)]

    @property
    def left_open(self) -> np.ndarray:
        """How many of the two capacities are left to the search."""
        return 1 * (self.permanent == OPEN) + (self.contracted == OPEN)

    @property
    def absences(self) -> np.ndarray:
        return self.attendance.min((1, 2)) < 1

    @property
    def needs_general_step(self) -> np.ndarray:
        return self.absences | self.cost("setup").any(1)

    @property
    def average(self) -> np.ndarray:
        return (self.horizon == 0) & (self.discount == 1)

    @property
    def leak(self) -> np.ndarray:
        """1 − α^P."""
        return -np.expm1(self.costs.shape[2] * np.log(self.discount))

    @property
    def cost_per_rate(self) -> np.ndarray:
        """What turns the engine's rate into the scenario's cost."""
        return 1 / np.where(self.horizon > 0, 1, np.where(self.average, self.costs.shape[2], self.leak))

    @property
    def weights(self) -> np.ndarray:
        """[case, period]: how much a payment in that period of every cycle adds to the cost."""
        period = np.arange(self.costs.shape[2])
        visits, leak = np.ceil((self.horizon[:, None] - period) / len(period)), self.leak[:, None]
        shrunk = -np.expm1(visits * len(period) * np.log(self.discount)[:, None])
        cycles = np.divide(shrunk, leak, out=visits.copy(), where=leak > 0)
        return self.discount[:, None] ** period * np.where(
            self.horizon[:, None] > 0, cycles, self.cost_per_rate[:, None]
        )

    def spare_capacity(self, problem: Problem) -> np.ndarray:
        """Per period: the most that the plant can expect to make, less the mean demand."""
        permanent, contracted = self.attendance.mean(2).T
        ensured = self.permanent * permanent + self.contracted * contracted
        spare = ensured + problem.most_expected_temps - problem.mean_demand.mean()
        return np.where(np.abs(spare) < 1e-10, 0, spare)

    def sinking(self, problem: Problem) -> np.ndarray:
        """Whether backlog grows without bound whatever the plant does."""
        if problem.lost_sales:
            return np.zeros(len(self), bool)
        spare = self.spare_capacity(problem)
        return (spare < 0) | ((spare == 0) & ~self._clockwork(problem)) if (spare == 0).any() else spare < 0

    def _clockwork(self, problem: Problem) -> np.ndarray:
        """Whether demand and full capacity are free of chance."""
        workers = np.stack([self.permanent, self.contracted], axis=1)[:, :, None]
        reliable = (workers * self.attendance * (1 - self.attendance) == 0).all((1, 2))
        certain = problem.least_demand >= problem.mean_demand.mean() - 1e-10
        return reliable & certain & (problem.most_temps == problem.most_expected_temps)
