"""A batch of scenarios as columns, in the grid's units. Scenarios lie along the last axis, as in the engine."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxwf.engine.arrays import Costs, Limits, Plant, Regimes
from jaxwf.engine.backend import whole_part
from jaxwf.model.demand import Demand
from jaxwf.model.scenario import Scenario
from jaxwf.model.supply import Supply
from jaxwf.solver.columns import BROUGHT_IN_BY, LIMITS, PRICES, Columns, levers_of
from jaxwf.solver.laws import Laws, LawTable, numbered
from jaxwf.solver.regime_chain import FOR_EVER, cycles_started

OPEN = -1  # a capacity that is left to the solver
BALANCED = 1e-10  # capacity this close to mean demand equals it: the laws' own rounding is of that size
UNLIMITED = 1e30  # for infinity in a product; a TPU's float64 has only float32's exponents


@dataclass(frozen=True)
class Cases:
    laws: LawTable  # all of one `kind`
    levers: tuple[str, ...]  # the optional prices and limits that they have, by path
    law: np.ndarray  # each case's, as an index
    permanent: np.ndarray
    contracted: np.ndarray
    start: np.ndarray
    discount: np.ndarray
    horizon: np.ndarray  # 0 for none
    limits: np.ndarray  # [limit, stage, case]
    prices: np.ndarray  # [cost, stage, case]

    @classmethod
    def of(
        cls, scenario: Scenario, crew: int = 1, columns: Mapping[str, np.ndarray] | None = None, count: int = 1
    ) -> Self:
        """The scenario `count` times, or once for each row of `columns`, whose keys are in `columns.COLUMNS`."""
        given, levers = Columns(scenario, columns or {}, count, crew), levers_of(scenario)

        def crews(path: str) -> np.ndarray:
            workers = given.table(path, OPEN)[0]
            return np.where(workers == OPEN, OPEN, np.rint(workers / crew)).astype(int)

        laws, (attendances, law) = Laws.of(scenario, crew), given.attendances()
        return cls(
            laws=LawTable(replace(laws, attendance=laws.attendance.model_copy(update=own)) for own in attendances),
            levers=levers,
            law=law,
            permanent=crews("permanent"),
            contracted=crews("contracted"),
            start=np.rint(given.table("initial_inventory")[0] / laws.unit).astype(int),
            discount=given.table("discount")[0],
            horizon=given.table("horizon")[0].astype(int),
            limits=given.limits(levers),
            prices=given.prices(levers),
        )

    @property
    def _columns(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)[2:]]

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, which: Any) -> Self:
        return type(self)(self.laws, self.levers, *(column[..., which] for column in self._columns))

    @property
    def kind(self) -> tuple:
        """Cases can be joined if they agree in this."""
        return self.periods, self.regimes, self.levers, self.first_laws.crew

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        members, place = numbered(laws for part in parts for laws in part.laws.members)
        firsts = np.cumsum([0, *(len(part.laws.members) for part in parts[:-1])])
        law, *columns = (np.concatenate(column, axis=-1) for column in zip(*(p._columns for p in parts), strict=True))
        return cls(LawTable(members), parts[0].levers, place[law + np.repeat(firsts, list(map(len, parts)))], *columns)

    def with_laws(self, demands: list[Demand], supplies: list[Supply], demand: np.ndarray, supply: np.ndarray) -> Self:
        """Each case with the demand and the supply at its place in those lists."""
        distinct, law = np.unique([self.law, demand, supply], axis=1, return_inverse=True)
        members = (replace(self.laws.members[i], demand=demands[j], supply=supplies[k]) for i, j, k in distinct.T)
        return replace(self, laws=LawTable(members), law=law.ravel())

    def staffed(self, permanent: np.ndarray, contracted: np.ndarray) -> Self:
        return replace(self, permanent=np.asarray(permanent), contracted=np.asarray(contracted))

    def priced(self, **prices: Any) -> Self:
        rows = [row for row in self.costs._replace(**prices) if row is not None]
        return replace(self, prices=np.stack(np.broadcast_arrays(*rows)))

    def by_law(self, measure: Callable, *settings: Any) -> np.ndarray:
        """A measure of each case's laws, with the cases on the last axis. See `LawTable.column`."""
        return self.laws.column(measure, *settings).take(self.law, axis=-1)

    @property
    def first_laws(self) -> Laws:
        return self.laws.members[self.law[0]]

    @cached_property
    def costs(self) -> Costs:
        required = len(PRICES) - len(BROUGHT_IN_BY)
        optional = (PRICES[path] for path in self.levers if path in PRICES)
        return Costs(*self.prices[:required], **dict(zip(optional, self.prices[required:], strict=True)))

    def limit(self, name: str, otherwise: Any = None) -> Any:
        """[stage, case]: one of `columns.LIMITS`, by its own name."""
        names = [LIMITS[path] for path in self.levers if path in LIMITS]
        if name in names:
            return self.limits[names.index(name)]
        return None if otherwise is None else np.full(self.prices.shape[1:], otherwise)

    def overtime(self, most_staff: int = 0) -> np.ndarray:
        """K by stage and case or, with staffing, [stage, staff, case]."""
        share, crew = self.limit("overtime", 0), self.first_laws.crew
        hours = share[:, None] * np.arange(most_staff + 1)[:, None] if self.staffing else share * self.permanent
        return whole_part(hours if crew == 1 else hours + 0.5)

    def plant(self, most_staff: int = 0) -> Plant:
        overtime = self.overtime(most_staff) if "limits.overtime" in self.levers else None
        limits = Limits(overtime, self.limit("storage"), self.limit("closing_stock"))
        regimes = Regimes(self.transition, self.later_cycles, np.zeros(len(self))) if self.regimes > 1 else None
        return Plant(self.permanent, self.contracted, self.discount, self.costs, limits=limits, regimes=regimes)

    @property
    def all_but_prices(self) -> np.ndarray:
        return np.vstack([*self._columns[:-2], *self.limits])

    @property
    def periods(self) -> int:
        return self.laws.members[0].chain.periods

    @property
    def regimes(self) -> int:
        return len(self.laws.members[0].chain)

    @property
    def staffing(self) -> bool:
        return "costs.hire" in self.levers

    @property
    def has_memory(self) -> bool:
        return self.staffing or self.regimes > 1

    @property
    def left_open(self) -> np.ndarray:
        """How many of the two capacities are left to the solver."""
        return 1 * (self.permanent == OPEN) + (self.contracted == OPEN)

    @property
    def searched(self) -> np.ndarray:
        """[U or V, case]. With staffing the best U is read from f, and needs no search."""
        return np.array([(self.permanent == OPEN) & (not self.staffing), self.contracted == OPEN])

    @property
    def average(self) -> np.ndarray:
        return (self.horizon == 0) & (self.discount == 1)

    @cached_property
    def least_cost(self) -> np.ndarray:
        """What is known of the cost before anything is solved."""
        return np.zeros(len(self)) if self.costs.salvage is None else np.where(self.costs.salvage[0] > 0, -np.inf, 0)

    @cached_property
    def leak(self) -> np.ndarray:
        """1 − αᴾ."""
        return -np.expm1(self.periods * np.log(self.discount))

    @cached_property
    def cost_per_rate(self) -> np.ndarray:
        """What turns the engine's rate into the scenario's cost."""
        return 1 / np.where(self.horizon > 0, 1, np.where(self.average, self.periods, self.leak))

    @cached_property
    def transition(self) -> np.ndarray:
        """[from, to, case]."""
        return self.by_law(lambda laws: laws.chain.transition)

    @cached_property
    def first_regime(self) -> np.ndarray:
        return self.by_law(lambda laws: laws.chain.first)

    @cached_property
    def weights_by_regime(self) -> np.ndarray:
        """[first regime, stage, case]: how much a payment in that stage of every cycle adds to the cost."""
        period, shrinking = np.arange(self.periods)[:, None], self.periods * np.log(self.discount)
        if self.regimes == 1:
            visits = np.ceil((self.horizon - period) / self.periods)
            cycles = np.divide(-np.expm1(visits * shrinking), self.leak, out=visits.copy(), where=self.leak > 0)
            return (self.discount**period * np.where(self.horizon > 0, cycles, self.cost_per_rate))[None]
        powers = np.moveaxis(self.by_law(lambda laws: laws.chain.powers), -1, 1)
        whole, rest = np.divmod(self.horizon, self.periods)
        cycles, last = cycles_started(powers[-1], shrinking, np.where(self.horizon | self.average, whole, FOR_EVER))
        weights = (cycles + (period < rest)[..., None, None] * last) @ powers[:-1]
        weights = (self.discount**period * weights.transpose(2, 3, 0, 1)).swapaxes(1, 2)
        long_run = self.by_law(lambda laws: laws.chain.long_run)
        return np.where(self.average, long_run, weights.reshape(long_run.shape))

    @cached_property
    def weights(self) -> np.ndarray:
        """[stage, case]: the same from the regime that each case starts in."""
        return np.take_along_axis(self.weights_by_regime, self.first_regime[None, None], 0)[0]

    @cached_property
    def later_cycles(self) -> np.ndarray:
        """[regime, case]: the share of the cycles after the first that start there, as the cost weighs them."""
        shares = (self.weights[: self.regimes, None] * self.by_law(lambda laws: laws.chain.powers[-1])).sum(0)
        return shares / shares.sum(0)

    @cached_property
    def wage_rates(self) -> np.ndarray:
        """[U or V, case]: what one worker adds to the cost whatever the plant does."""
        return (self.weights * [self.costs.permanent * (not self.staffing), self.costs.reservation]).sum(1)

    def without_wages(self) -> Self:
        return self.priced(permanent=self.costs.permanent * self.staffing, reservation=0)

    @cached_property
    def mean_demand(self) -> np.ndarray:
        """[stage, case]."""
        return self.by_law(lambda laws: laws.mean_demand)

    @cached_property
    def turnout(self) -> np.ndarray:
        """[permanent or contracted, stage, case]."""
        return self.by_law(lambda laws: laws.turnout)

    @cached_property
    def own_capacity(self) -> np.ndarray:
        """[permanent or contracted, case]: about those who come in a period. A free staff meets mean demand."""
        own = self.turnout.mean(1) * [self.permanent, self.contracted]
        return np.array([self.mean_demand.mean(0), own[1]]) if self.staffing else own

    def in_the_long_run(self, amounts: np.ndarray, from_any_regime: bool = False) -> np.ndarray:
        """The mean per period of amounts[stage, case], or the least that it may turn out to be."""
        if self.regimes == 1:
            return amounts.mean(0)
        means = (self.by_law(lambda laws: laws.chain.long_run) * amounts).sum(1)
        possible = self.by_law(lambda laws: laws.chain.limit[laws.chain.first] > 0) | from_any_regime
        return np.where(possible, means, np.inf).min(0)

    @property
    def _most_gain(self) -> np.ndarray:
        """[stage, case]: the most that the plant can expect to make, less the mean demand."""
        staff = UNLIMITED if self.staffing else self.permanent
        most = self.turnout[0] * staff + self.turnout[1] * self.contracted - self.mean_demand
        if "limits.overtime" in self.levers:
            most += self.limit("overtime") * staff if self.staffing else self.overtime()
        return most + self.by_law(lambda laws: np.minimum(laws.expected_temps, UNLIMITED))

    @cached_property
    def spare_capacity(self) -> np.ndarray:
        """That per period."""
        spare = self.in_the_long_run(self._most_gain)
        return np.where(np.abs(spare) < BALANCED, 0, spare)

    @cached_property
    def overloaded(self) -> np.ndarray:
        """Whether backlog grows without bound whatever the plant does. At exactly the demand, only chance does that."""
        workers = np.array([self.permanent, self.contracted])[:, None]
        all_come = (workers * self.turnout * (1 - self.turnout) == 0).all((0, 1))
        free_of_chance = self.by_law(lambda laws: laws.certain) & all_come
        behind = (self.spare_capacity < 0) | ((self.spare_capacity == 0) & ~free_of_chance)
        return behind & ~self.by_law(lambda laws: laws.lost_sales)

    @property
    def stock_moves(self) -> np.ndarray:
        """Whether any stock can be run down, and any backlog cleared."""
        demand, spare = (self.in_the_long_run(own, from_any_regime=True) for own in (self.mean_demand, self._most_gain))
        return (demand > 0) & ((spare >= BALANCED) | self.by_law(lambda laws: laws.lost_sales))
