"""Some scenarios as columns. Amounts are in workers' output, and every table is [stage, scenario]."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce, wraps
from typing import Any, NamedTuple, Self

import numpy as np

from jaxwf.engine.backend import UNLIMITED, whole_part
from jaxwf.model.demand import Demand
from jaxwf.model.scenario import Scenario
from jaxwf.model.supply import Supply
from jaxwf.solver.problem.charges import ABOVE, BELOW, Charge, Line
from jaxwf.solver.problem.columns import FIELDS, LEVERS, OPEN, PRICES, Columns
from jaxwf.solver.problem.laws import Agency, AgencyFacts, DemandFacts, DemandLaw, LawTable, numbered
from jaxwf.solver.problem.regime_chain import RegimeChain, discounted_weights, regime_chain

ROWS = {path: row for row, path in enumerate((*FIELDS, "demand", "supply"))}  # the laws are places in a `LawTable`


class Kind(NamedTuple):
    """What scenarios must share to be solved together."""

    chain: RegimeChain
    horizon: int  # 0 for none
    lost_sales: bool
    levers: frozenset[str]
    stock_cost: Line | None


class OwnLaws(NamedTuple):
    """Laws that replace the scenario's, and each scenario's place among them."""

    laws: Sequence[Any]
    place: np.ndarray


class Source(NamedTuple):
    """A kind of labour, as a period's decision sees it."""

    wage: np.ndarray  # for each who comes, beyond the payroll
    most: np.ndarray  # that can come
    expected: np.ndarray  # the most that can be expected


def _stock_cost(scenario: Scenario) -> Line | None:
    if scenario.stock_cost is None:
        return None
    stock = np.divide(scenario.stock_cost.stock, scenario.productivity.output)
    return Line.at_whole_stocks(stock, np.array(scenario.stock_cost.cost), scenario.shortage == "lost")


def _laws_by_stage(scenario: Scenario, name: str, own: OwnLaws | None, count: int) -> tuple[list, np.ndarray]:
    """The distinct laws of single stages, and the place of each [stage, scenario] among them."""
    choices = [[law] for law in own.laws] if own else [[regime.get(name) for regime in scenario.by_regime]]
    periods = range(scenario.first_entry, scenario.first_entry + scenario.periods)
    by_stage = (law.at(period) for by_regime in choices for period in periods for law in by_regime)
    distinct, place = numbered(by_stage)
    return distinct, place.reshape(len(choices), -1).T[:, own.place if own else np.zeros(count, int)]


@dataclass(frozen=True)
class Problem:
    kind: Kind
    laws: LawTable
    table: np.ndarray  # [field, stage, scenario]
    derived: dict = field(default_factory=dict, init=False, repr=False, compare=False)  # see `once`

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        given: Mapping[str, np.ndarray] | None = None,
        count: int = 1,
        demands: OwnLaws | None = None,
        supplies: OwnLaws | None = None,
    ) -> Self:
        """The scenario `count` times, or once for each row of `given`, whose keys are in `columns.COLUMNS`.

        All rows must have the same horizon.
        """
        columns = Columns(scenario, given or {}, count)
        count = columns.shape[-1]
        demand_laws: list[Demand]
        supply_laws: list[Supply]
        demand_laws, demand = _laws_by_stage(scenario, "demand", demands, count)
        supply_laws, supply = _laws_by_stage(scenario, "supply", supplies, count)
        limits, limit = np.unique(columns.request_limits(), return_inverse=True)
        pairs, agency = np.unique(supply * len(limits) + limit.reshape(supply.shape), return_inverse=True)
        laws = LawTable(
            demands=(DemandLaw(law, scenario.productivity.output) for law in demand_laws),
            agencies=(Agency(supply_laws[pair // len(limits)], float(limits[pair % len(limits)])) for pair in pairs),
        )
        regimes = scenario.regimes
        kind = Kind(
            chain=regime_chain(*((regimes.transition, regimes.first) if regimes else (((1.0,),), 0)), scenario.periods),
            horizon=int(columns.given["horizon"][0]) if "horizon" in columns.given else scenario.horizon or 0,
            lost_sales=scenario.shortage == "lost",
            levers=frozenset(path for path in LEVERS if scenario.get(path) is not None),
            stock_cost=_stock_cost(scenario),
        )
        return cls(kind, laws, np.array([*map(columns.converted, FIELDS), demand, agency.reshape(supply.shape)]))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Of one kind."""
        if len(parts) == 1:
            return parts[0]
        demands, demand = numbered(law for part in parts for law in part.laws.demands)
        agencies, agency = numbered(law for part in parts for law in part.laws.agencies)
        tables = []
        for part in parts:
            places = {"demand": demand[part.law("demand")], "supply": agency[part.law("supply")]}
            tables.append(part.changed(places).table)
            demand = demand[len(part.laws.demands) :]
            agency = agency[len(part.laws.agencies) :]
        return cls(parts[0].kind, LawTable(demands, agencies), np.concatenate(tables, axis=-1))

    def __len__(self) -> int:
        return self.table.shape[-1]

    def __getitem__(self, path: str) -> np.ndarray:
        return self.table[ROWS[path]]

    def take(self, rows: Any) -> Self:
        """If that is all of them in their order, what has been worked out for them is kept."""
        rows = np.arange(len(self))[rows]
        if len(rows) == len(self) and (np.diff(rows) == 1).all():
            return self
        return replace(self, table=self.table.take(rows, axis=-1))

    def changed(self, changes: Mapping[str, Any]) -> Self:
        if all((self[path] == values).all() for path, values in changes.items()):
            return self
        table = self.table.copy()
        for path, values in changes.items():
            table[ROWS[path]] = values
        return replace(self, table=table)

    def staffed(self, permanent: np.ndarray, contracted: np.ndarray) -> Self:
        """With staffing, U is not a choice to be tried, and stays as it is."""
        return self.changed({"contracted": contracted} | ({} if self.staffing else {"permanent": permanent}))

    def law(self, name: str) -> np.ndarray:
        return self[name].astype(int)

    @property
    def prices(self) -> np.ndarray:
        return self.table[: len(PRICES)]

    @property
    def all_but_prices(self) -> np.ndarray:
        return self.table[len(PRICES) :]

    @property
    def permanent(self) -> np.ndarray:
        return self["permanent"][0].astype(int)

    @property
    def contracted(self) -> np.ndarray:
        return self["contracted"][0].astype(int)

    @property
    def discount(self) -> np.ndarray:
        return self["discount"][0]

    @property
    def start(self) -> np.ndarray:
        return self["initial_inventory"][0]

    @property
    def output(self) -> np.ndarray:
        return self["productivity.output"][0]

    @property
    def chain(self) -> RegimeChain:
        return self.kind.chain

    @property
    def horizon(self) -> int:
        return self.kind.horizon

    @property
    def periods(self) -> int:
        """Of a cycle."""
        return self.chain.periods

    @property
    def regimes(self) -> int:
        return len(self.chain)

    @property
    def staffing(self) -> bool:
        return "staffing" in self.kind.levers

    @property
    def searched(self) -> np.ndarray:
        """[U or V, scenario]. With staffing the best U is read from f, and needs no search."""
        return np.array([(self.permanent == OPEN) & (not self.staffing), self.contracted == OPEN])

    @property
    def average(self) -> np.ndarray:
        """Whether the cost is per period."""
        return (self.discount == 1) & (self.horizon == 0)

    @property
    def has_salvage(self) -> np.ndarray:
        return self["end.salvage"][0] > 0

    def over_time(self, table: np.ndarray) -> np.ndarray:
        """A table over the cycle's stages, for every stage of the horizon if there is one."""
        stages = (self.horizon or self.periods) * self.regimes
        if table.shape[-2] in (1, stages):
            return np.broadcast_to(table, (*table.shape[:-2], stages, table.shape[-1]))
        return table[..., np.arange(stages) % table.shape[-2], :]

    @cached_property
    def demand(self) -> DemandFacts:
        return DemandFacts(*(fact[self.law("demand")] for fact in self.laws.demand))

    @cached_property
    def agency(self) -> AgencyFacts:
        return AgencyFacts(*(fact[self.law("supply")] for fact in self.laws.agency))

    def demand_quantile(self, tail: float) -> np.ndarray:
        return self.laws.quantiles(tail)[self.law("demand")]

    def labour(self, staff: Any = None) -> dict[str, Source]:
        """With this many permanent workers. By default that is U or, with staffing, any number."""
        if staff is None:
            staff = UNLIMITED if self.staffing else self.permanent
        free = 0 * self["costs.permanent"]
        overtime = whole_part(self["limits.overtime"] * staff)
        contracted = self["contracted"]
        return {
            "permanent": Source(wage=free, most=free + staff, expected=self["attendance.permanent"] * staff),
            "overtime": Source(wage=self["costs.overtime"], most=overtime, expected=overtime),
            "contracted": Source(
                wage=self["costs.utilization"], most=contracted, expected=self["attendance.contracted"] * contracted
            ),
            "temporary": Source(wage=self["costs.temporary"], most=self.agency.most, expected=self.agency.expected),
        }

    def most_workers(self, staff: Any = None) -> np.ndarray:
        """Of all kinds together, with overtime."""
        return reduce(np.add, (source.most for source in self.labour(staff).values()))

    @property
    def charges(self) -> list[Charge]:
        """The cost of a period's closing stock, which counts a lost sale as below 0."""
        zero = 0 * self["costs.holding"]
        charges = [
            Charge(name="holding", price=self["costs.holding"], level=zero, line=ABOVE),
            Charge(name="backorder", price=self["costs.backorder"], level=zero, line=BELOW),
        ]
        if "limits.storage" in self.kind.levers:
            storage = self["limits.storage"]
            charges.append(Charge(name="overflow", price=self["costs.overflow"], level=storage, line=ABOVE))
        if self.kind.stock_cost:
            charges.append(Charge(name="stock_cost", price=zero + 1, level=zero, line=self.kind.stock_cost))
        return charges

    def charged_beyond(self, side: int) -> np.ndarray:
        """The charges for one more unit, far out on that side."""
        return reduce(np.add, (charge.price * charge.line.beyond(side) for charge in self.charges))

    def end_value(self, stock: np.ndarray) -> np.ndarray:
        """[scenario, stock]: f after the horizon."""
        surplus = stock - self["end.stock"][0, :, None]
        return -surplus * np.where(surplus > 0, self["end.salvage"][0, :, None], self["end.short"][0, :, None])

    @cached_property
    def leak(self) -> np.ndarray:
        """1 − β, where β = αᴾ is the discount over a cycle."""
        return -np.expm1(self.periods * np.log(self.discount))

    @cached_property
    def cost_per_cycle(self) -> np.ndarray:
        """What one unit of money in every cycle, or once over a horizon, adds to the cost."""
        if self.horizon:
            return np.ones(len(self))
        return 1 / np.where(self.average, self.periods, self.leak)

    @cached_property
    def weights_by_regime(self) -> np.ndarray:
        """[first regime, stage, scenario]: how much a payment in that stage of every cycle adds to the cost."""
        discounts, own = np.unique(self.discount, return_inverse=True)
        weights = discounted_weights(self.chain, tuple(discounts.tolist()), self.horizon)[..., own]
        return np.where(self.average, self.chain.long_run[..., None], weights)

    @property
    def weights(self) -> np.ndarray:
        """The same from the regime that the plan starts in."""
        return self.weights_by_regime[self.chain.first]

    @cached_property
    def wage_rates(self) -> np.ndarray:
        """[U or V, scenario]: what one worker adds to the cost whatever the plant does."""
        wages = np.array([self["costs.permanent"] * (not self.staffing), self["costs.reservation"]])
        return (self.weights * wages).sum(1)

    @property
    def wages(self) -> np.ndarray:
        """The cost less those wages is the *operating cost*."""
        return (self.wage_rates * [self.permanent, self.contracted]).sum(0)

    def without_wages(self) -> Self:
        return self.changed({"costs.permanent": self["costs.permanent"] * self.staffing, "costs.reservation": 0})


def once(function: Callable[[Problem], np.ndarray]) -> Callable[[Problem], np.ndarray]:
    """Keeps a function's result with the problem, as `cached_property` does."""

    @wraps(function)
    def kept(problem: Problem) -> np.ndarray:
        if function.__name__ not in problem.derived:
            problem.derived[function.__name__] = function(problem)
        return problem.derived[function.__name__]

    return kept
