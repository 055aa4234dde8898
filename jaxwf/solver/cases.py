"""A batch of scenarios as columns, in the grid's units. Scenarios lie along the last axis, as in the engine."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxwf.engine.arrays import Costs, Plant
from jaxwf.model.demand import Demand
from jaxwf.model.scenario import Attendance, Scenario
from jaxwf.model.supply import Supply
from jaxwf.solver.laws import Laws, LawTable, numbered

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
    laws: LawTable  # all with one length of cycle and one size of crew
    law: np.ndarray  # each case's, as an index
    permanent: np.ndarray
    contracted: np.ndarray
    start: np.ndarray
    discount: np.ndarray
    horizon: np.ndarray  # 0 for none
    prices: np.ndarray  # [cost, period, case]

    @classmethod
    def of(
        cls, scenario: Scenario, crew: int = 1, columns: Mapping[str, np.ndarray] | None = None, count: int = 1
    ) -> Self:
        """The scenario `count` times, or once for each row of `columns`, whose keys are in `COLUMNS`."""
        given = columns or {}
        shape = scenario.periods, max(map(len, given.values()), default=count)

        def table(path: str, missing: int = 0) -> np.ndarray:
            if path in given:
                return np.broadcast_to(np.asarray(given[path], float), shape)
            value = scenario.get(path)
            return np.broadcast_to(np.array(missing if value is None else value, float).reshape(-1, 1), shape)

        def crews(path: str) -> np.ndarray:
            workers = table(path, OPEN)[0]
            return np.where(workers == OPEN, OPEN, np.rint(workers / crew)).astype(int)

        rates = {path.partition(".")[2]: values for path, values in given.items() if path.startswith("attendance.")}
        distinct, law = np.unique(np.array([*rates.values()]).reshape(-1, shape[1]).T, axis=0, return_inverse=True)
        laws = Laws.of(scenario, crew)
        attendances = [Attendance(**dict(laws.attendance) | dict(zip(rates, row, strict=True))) for row in distinct]
        unit, per_contracted = scenario.productivity.output * crew, crew / table("productivity.contracted")
        scale = {"permanent": crew, "reservation": per_contracted, "utilization": per_contracted}
        scale |= {"temporary": crew / table("productivity.temporary"), "setup": 1, "request": 1}
        return cls(
            laws=LawTable(replace(laws, attendance=attendance) for attendance in attendances),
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
        if len(parts) == 1:
            return parts[0]
        members, place = numbered(laws for part in parts for laws in part.laws.members)
        firsts = np.cumsum([0, *(len(part.laws.members) for part in parts[:-1])])
        law, *columns = (np.concatenate(column, axis=-1) for column in zip(*(p._columns for p in parts), strict=True))
        return cls(LawTable(members), place[law + np.repeat(firsts, list(map(len, parts)))], *columns)

    def with_laws(self, demands: list[Demand], supplies: list[Supply], demand: np.ndarray, supply: np.ndarray) -> Self:
        """Each case with the demand and the supply at its place in those lists."""
        distinct, law = np.unique([self.law, demand, supply], axis=1, return_inverse=True)
        members = (replace(self.laws.members[i], demand=demands[j], supply=supplies[k]) for i, j, k in distinct.T)
        return replace(self, laws=LawTable(members), law=law.ravel())

    def staffed(self, permanent: np.ndarray, contracted: np.ndarray) -> Self:
        return replace(self, permanent=np.asarray(permanent), contracted=np.asarray(contracted))

    def priced(self, **prices: Any) -> Self:
        return replace(self, prices=np.stack(np.broadcast_arrays(*self.costs._replace(**prices))))

    def by_law(self, measure: Callable, *settings: Any) -> np.ndarray:
        """A measure of each case's laws, with the cases on the last axis. See `LawTable.column`."""
        return self.laws.column(measure, *settings).take(self.law, axis=-1)

    @property
    def first_laws(self) -> Laws:
        return self.laws.members[self.law[0]]

    @property
    def costs(self) -> Costs:
        return Costs(*self.prices)

    @property
    def plant(self) -> Plant:
        return Plant(self.permanent, self.contracted, self.discount, self.costs)

    @property
    def all_but_prices(self) -> np.ndarray:
        return np.array(self._columns[:-1])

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
