"""The chance in a scenario, counted in steps of the grid: demand, the agency, attendance, regimes and attrition."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from jaxwf.model.demand import Demand, on_grid
from jaxwf.model.scenario import Attendance, Scenario
from jaxwf.model.supply import Supply, arrivals
from jaxwf.solver.regime_chain import RegimeChain, regime_chain
from jaxwf.solver.stages import demand_of, in_all_regimes, supply_of

# With more units of demand, or more requests to meet them, a law's own products outweigh Python's share of a step.
STACKED_DEMAND, STACKED_ROWS = 64, 1024
STACKED_LAWS = 256  # of each part, which keeps a stack within some hundred MB


@lru_cache(maxsize=4096)
def each_period(law: Any) -> list[Any]:
    """The law of each period or stage, or just one if it never changes."""
    return [law.at(period) for period in range(max(law.lists().values(), default=1))]


class DemandSummary(NamedTuple):
    """By period of the law's own cycle."""

    pmfs: list[np.ndarray]
    mean: np.ndarray
    variance: np.ndarray
    least: np.ndarray
    largest: np.ndarray


@lru_cache(maxsize=4096)
def summarise_demand(demand: Demand, unit: float) -> DemandSummary:
    pmfs = [on_grid(law, unit) for law in each_period(demand)]
    means = np.array([pmf @ np.arange(len(pmf)) for pmf in pmfs])
    variances = np.array([pmf @ (np.arange(len(pmf)) - mean) ** 2 for pmf, mean in zip(pmfs, means, strict=True)])
    least, largest = np.array([np.flatnonzero(pmf)[[0, -1]] for pmf in pmfs]).T
    return DemandSummary(pmfs, means, variances, least, largest)


@lru_cache(maxsize=4096)
def best_request(law: Supply, crew: int, wanted: float) -> tuple[float, float]:
    """A request that is expected to bring `wanted` crews, or else as many as can be had; and that expectation."""
    requests = law.telling_requests(crew)
    means = law.mean(crew * requests) / crew
    best = np.argmax(means >= min(wanted, means.max()))
    return requests[best], means[best]


@lru_cache(maxsize=4096)
def most_temps(supply: Supply, crew: int) -> tuple[np.ndarray, np.ndarray]:
    """By period, in crews: the most that can arrive, and the most that can be expected."""
    laws = each_period(supply)
    expected = [law.most() if math.isinf(law.most()) else best_request(law, crew, math.inf)[1] for law in laws]
    return np.array([law.most() / crew for law in laws]), np.array(expected)


@lru_cache(maxsize=4096)
def spread_of_temps(supply: Supply, crew: int, need: int) -> float:
    """The largest deviation of the crews that arrive, when about `need` are wanted."""
    counts, variances = np.arange(4 * need + 1), []
    for law in set(each_period(supply)):
        table = arrivals(law, np.linspace(1, law.enough(need * crew) / crew + 1, 8).round(), len(counts), crew)
        variances.append((table @ counts**2 - (table @ counts) ** 2).max())
    return math.sqrt(max(*variances, 0))


@dataclass(frozen=True)
class Laws:
    demand: Demand
    supply: Supply
    attendance: Attendance
    lost_sales: bool
    chain: RegimeChain
    output: float
    crew: int  # workers per step of the grid
    attrition: Any  # by period; None without staffing

    @classmethod
    def of(cls, scenario: Scenario, crew: int = 1) -> Self:
        regimes, staffing = scenario.regimes, scenario.staffing
        chain = regime_chain(*((regimes.transition, regimes.first) if regimes else (((1.0,),), 0)), scenario.periods)
        rates = {name: in_all_regimes(rate, len(chain)) for name, rate in scenario.attendance}
        laws = demand_of(scenario), supply_of(scenario), scenario.attendance.model_copy(update=rates)
        rest = scenario.productivity.output, crew, staffing.attrition if staffing else None
        return cls(*laws, scenario.shortage == "lost", chain, *rest)

    @property
    def stages(self) -> int:
        return self.chain.periods * len(self.chain)

    @property
    def unit(self) -> float:
        """Units of product per step of the grid."""
        return self.output * self.crew

    @cached_property
    def summary(self) -> DemandSummary:
        return summarise_demand(self.demand, self.unit)

    @cached_property
    def mean_demand(self) -> np.ndarray:
        return np.resize(self.summary.mean, self.stages)

    @cached_property
    def most_temps(self) -> float:
        """Per period over a cycle: the most that can arrive."""
        return float(most_temps(self.supply, self.crew)[0].mean())

    @cached_property
    def expected_temps(self) -> np.ndarray:
        """By stage: the most that can be expected."""
        return np.resize(most_temps(self.supply, self.crew)[1], self.stages)

    @property
    def certain(self) -> bool:
        """Whether demand, and the most temps that can be had, are known in advance."""
        temps = self.expected_temps
        known = (self.summary.least == self.summary.largest).all() and self.most_temps == temps.mean()
        by_regime = np.reshape([temps, self.mean_demand], (-1, len(self.chain)))
        return known and bool(np.isin(self.chain.transition, (0, 1)).all() or (by_regime == by_regime[:, :1]).all())

    @cached_property
    def turnout(self) -> np.ndarray:
        """[permanent or contracted, stage]: the chance that a worker comes."""
        rates = self.attendance.permanent, self.attendance.contracted
        return np.array([np.resize(rate, self.stages) for rate in rates], float)

    @cached_property
    def absences(self) -> bool:
        return bool(self.turnout.min() < 1)

    @property
    def form(self) -> tuple:
        """Laws of one form have small tables of like shape. Any other law is a form of its own."""
        supply = _supply_form(self.supply, self.crew)
        if self.attrition is not None:  # the levels of staff already fill a batch
            return self.demand, self.supply, self.attendance, self.lost_sales, self.output, self.attrition
        if supply is None or self.mean_demand.max() > STACKED_DEMAND:
            return (self,)
        return self.lost_sales, self.absences, bool(self.turnout[1].min() < 1), *supply


@lru_cache(maxsize=4096)
def _supply_form(supply: Supply, crew: int) -> tuple | None:
    laws = each_period(supply)
    first, chance = np.max([law.whole() or (0, 0) for law in laws], axis=0)
    rows = max(law.enough(STACKED_DEMAND * crew) for law in laws) / crew
    form = supply.kind, rows > 0, first > crew, chance > 0, rows > STACKED_ROWS / 4
    return form if rows * len(laws) <= STACKED_ROWS else None


class LawTable:
    """The distinct laws of some cases, which keeps what has been measured of them."""

    def __init__(self, members: Iterable[Laws]) -> None:
        self.members = tuple(members)
        self._columns: dict[tuple, np.ndarray] = {}

    def column(self, measure: Callable, *settings: Any) -> np.ndarray:
        """measure(laws, *settings), with the laws on the last axis. It must depend on nothing but its arguments."""
        assert measure.__closure__ is None
        key = measure.__code__, *settings
        if key not in self._columns:
            self._columns[key] = np.moveaxis(np.array([measure(laws, *settings) for laws in self.members]), 0, -1)
        return self._columns[key]

    @cached_property
    def family(self) -> np.ndarray:
        """By member. The tables of one family can be stacked."""
        forms = numbered([laws.form for laws in self.members])[1]
        keys = [forms, *(index // STACKED_LAWS for _, index in self.parts)]
        return np.unique(keys, axis=1, return_inverse=True)[1].ravel()

    @cached_property
    def parts(self) -> list[tuple[list, np.ndarray]]:
        """The distinct demands, supplies and attendances, and each member's among them."""
        parts = [((laws.demand, laws.unit), laws.supply, laws.attendance) for laws in self.members]
        return list(map(numbered, zip(*parts, strict=True)))


def numbered(items: Iterable[Any]) -> tuple[list, np.ndarray]:
    """The distinct items, and each item's place among them."""
    places: dict[Any, int] = {}
    index = np.array([places.setdefault(item, len(places)) for item in items])
    return list(places), index
