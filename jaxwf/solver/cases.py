"""A batch of scenarios as columns, in the grid's units. Scenarios lie along the last axis, as in the engine."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxwf.engine.arrays import Costs, Plant
from jaxwf.model.scenario import Scenario
from jaxwf.solver.laws import Laws

OPEN = -1  # a capacity that is left to the search
BALANCED = 1e-10  # capacity this close to mean demand equals it: the laws' own rounding is of that size

COLUMNS = frozenset(
    ["permanent", "contracted", "discount", "horizon", "initial_inventory"]
    + ["attendance.permanent", "attendance.contracted", "productivity.contracted", "productivity.temporary"]
    + [f"costs.{name}" for name in Costs._fields]
)
"""The fields that `Cases.of` takes as columns."""


@dataclass(frozen=True)
class Cases:
    laws: tuple[Laws, ...]  # all with one length of cycle
    law: np.ndarray  # each case's, as an index
    permanent: np.ndarray
    contracted: np.ndarray
    start: np.ndarray
    discount: np.ndarray
    horizon: np.ndarray  # 0 for none
    prices: np.ndarray  # [cost, period, case]

    @classmethod
    def of(cls, scenario: Scenario, crew: int = 1, columns: Mapping[str, np.ndarray] | None = None) -> Self:
        """The scenario once, or once for each row of `columns`, whose keys are in `COLUMNS`."""
        given = columns or {}
        shape = scenario.periods, max(map(len, given.values()), default=1)

        def table(path: str, missing: int = 0) -> np.ndarray:
            if path in given:
                return np.broadcast_to(np.asarray(given[path], float), shape)
            value = scenario.get(path)
            return np.broadcast_to(np.array(missing if value is None else value, float).reshape(-1, 1), shape)

        def crews(path: str) -> np.ndarray:
            workers = table(path, OPEN)[0]
            return np.where(workers == OPEN, OPEN, np.rint(workers / crew)).astype(int)

        rates = {path: values for path, values in given.items() if path.startswith("attendance.")}
        distinct, law = np.unique(np.array([*rates.values()]).reshape(-1, shape[1]).T, axis=0, return_inverse=True)
        variants = [scenario.replace(dict(zip(rates, row, strict=True))) for row in distinct] if rates else [scenario]
        unit, per_contracted = scenario.productivity.output * crew, crew / table("productivity.contracted")
        scale = {"permanent": crew, "reservation": per_contracted, "utilization": per_contracted}
        scale |= {"temporary": crew / table("productivity.temporary"), "setup": 1, "request": 1}
        return cls(
            laws=tuple(replace(Laws.of(variant, crew), periods=scenario.periods) for variant in variants),
            law=law.ravel(),
            permanent=crews("permanent"),
            contracted=crews("contracted"),
            start=np.rint(table("initial_inventory")[0] / unit).astype(int),
            discount=table("discount")[0],
            horizon=table("horizon")[0].astype(int),
            prices=np.stack([table(f"costs.{name}") * scale.get(name, unit) for name in Costs._fields]),
        )

    @property
    def _columns(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)[1:]]

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, which: Any) -> Self:
        return type(self)(self.laws, *(column[..., which] for column in self._columns))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        places: dict[Laws, int] = {}
        law = [np.array([places.setdefault(laws, len(places)) for laws in part.laws])[part.law] for part in parts]
        _, *columns = (np.concatenate(column, axis=-1) for column in zip(*(p._columns for p in parts), strict=True))
        return cls(tuple(places), np.concatenate(law), *columns)

    def staffed(self, permanent: np.ndarray, contracted: np.ndarray) -> Self:
        return replace(self, permanent=np.asarray(permanent), contracted=np.asarray(contracted))

    def priced(self, **prices: Any) -> Self:
        return replace(self, prices=np.stack(np.broadcast_arrays(*self.costs._replace(**prices))))

    def by_law(self, measure: Callable[[Laws], Any]) -> np.ndarray:
        """A measure of each case's laws, with the cases on the last axis."""
        used, back = self._used_laws
        return np.moveaxis(np.array([measure(self.laws[law]) for law in used]), 0, -1)[..., back]

    @cached_property
    def _used_laws(self) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(self.law, return_inverse=True)

    @property
    def first_laws(self) -> Laws:
        return self.laws[self.law[0]]

    @property
    def costs(self) -> Costs:
        return Costs(*self.prices)

    @property
    def plant(self) -> Plant:
        return Plant(self.permanent, self.contracted, self.discount, self.costs)

    @property
    def periods(self) -> int:
        return self.prices.shape[1]

    @property
    def left_open(self) -> np.ndarray:
        """How many of the two capacities are left to the search."""
        return 1 * (self.permanent == OPEN) + (self.contracted == OPEN)

    @property
    def average(self) -> np.ndarray:
        return (self.horizon == 0) & (self.discount == 1)

    @cached_property
    def leak(self) -> np.ndarray:
        """1 − αᴾ."""
        return -np.expm1(self.periods * np.log(self.discount))

    @cached_property
    def cost_per_rate(self) -> np.ndarray:
        """What turns the engine's rate into the scenario's cost."""
        return 1 / np.where(self.horizon > 0, 1, np.where(self.average, self.periods, self.leak))

    @cached_property
    def weights(self) -> np.ndarray:
        """[period, case]: how much a payment in that period of every cycle adds to the cost."""
        period = np.arange(self.periods)[:, None]
        visits = np.ceil((self.horizon - period) / self.periods)
        shrunk = -np.expm1(visits * self.periods * np.log(self.discount))
        cycles = np.divide(shrunk, self.leak, out=visits.copy(), where=self.leak > 0)
        return self.discount**period * np.where(self.horizon > 0, cycles, self.cost_per_rate)

    @cached_property
    def mean_demand(self) -> np.ndarray:
        """[period, case]."""
        return self.by_law(lambda laws: laws.mean_demand)

    @cached_property
    def turnout(self) -> np.ndarray:
        """[permanent or contracted, period, case]."""
        return self.by_law(lambda laws: laws.turnout)

    @cached_property
    def own_capacity(self) -> np.ndarray:
        """[permanent or contracted, case]: the workers who can be expected in a period."""
        return self.turnout.mean(1) * [self.permanent, self.contracted]

    @cached_property
    def spare_capacity(self) -> np.ndarray:
        """Per period: the most that the plant can expect to make, less the mean demand."""
        spare = self.own_capacity.sum(0) + self.by_law(lambda laws: laws.most_expected_temps) - self.mean_demand.mean(0)
        return np.where(np.abs(spare) < BALANCED, 0, spare)

    @cached_property
    def overloaded(self) -> np.ndarray:
        """Whether backlog grows without bound whatever the plant does. At exactly the demand, only chance does that."""

        def certain(laws: Laws) -> bool:
            return (laws.summary.least == laws.summary.largest).all() and laws.most_temps == laws.most_expected_temps

        workers = np.array([self.permanent, self.contracted])[:, None]
        free_of_chance = self.by_law(certain) & (workers * self.turnout * (1 - self.turnout) == 0).all((0, 1))
        behind = (self.spare_capacity < 0) | ((self.spare_capacity == 0) & ~free_of_chance)
        return behind & ~self.by_law(lambda laws: laws.lost_sales)

    @property
    def stock_moves(self) -> np.ndarray:
        """Whether any stock can be run down, and any backlog cleared."""
        return self.mean_demand.any(0) & ((self.spare_capacity > 0) | self.by_law(lambda laws: laws.lost_sales))
