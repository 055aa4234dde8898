"""Some scenarios as columns. Amounts are in workers' output, and every table is [stage, scenario]."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from jaxwf.engine.backend import UNLIMITED, map_arrays
from jaxwf.engine.bounds.catching_up import FlatOutRequest, twice_the_demand
from jaxwf.engine.plant.charges import Line
from jaxwf.engine.plant.parameters import FIELDS, OPEN, PRICES, Kind, Parameters
from jaxwf.engine.plant.regime_chain import discounted_weights, regime_chain
from jaxwf.engine.positions import LabourPrices
from jaxwf.model.demand import Demand
from jaxwf.model.scenario import Scenario
from jaxwf.model.supply import Supply
from jaxwf.solver.problem.columns import LEVERS, Columns
from jaxwf.solver.problem.laws import Agency, DemandLaw, LawTable, best_request, numbered


class OwnLaws(NamedTuple):
    """Laws that replace the scenario's, and each scenario's place among them."""

    laws: Sequence[Any]
    place: np.ndarray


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


def _discounting(kind: Kind, discount: np.ndarray) -> list[np.ndarray]:
    """The rows for `Parameters.leak` and `weights_by_regime`, from discount[stage, scenario]."""
    distinct, place = np.unique(discount[0], return_inverse=True)
    weights = discounted_weights(kind.chain, tuple(distinct.tolist()), kind.horizon)[..., place]
    is_average = (discount[0] == 1) & (kind.horizon == 0)
    leak = -np.expm1(kind.chain.periods * np.log(discount))
    return [leak, *np.where(is_average, kind.chain.long_run[..., None], weights)]


@dataclass(frozen=True)
class Problem(Parameters):
    """A batch of `Parameters` on the host, with the laws themselves."""

    laws: LawTable = field(kw_only=True)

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
            levers=tuple(path for path in LEVERS if scenario.get(path) is not None),
            stock_cost=_stock_cost(scenario),
        )
        agency = agency.reshape(supply.shape)
        stated = [*map(columns.converted, FIELDS), demand, agency]
        facts = [*(fact[demand] for fact in laws.demand), *(fact[agency] for fact in laws.agency)]
        return cls(kind, np.array([*stated, *facts, *_discounting(kind, columns.converted("discount"))]), laws=laws)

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
        return cls(parts[0].kind, np.concatenate(tables, axis=-1), laws=LawTable(demands, agencies))

    def __len__(self) -> int:
        return self.table.shape[-1]

    def take(self, rows: Any) -> Self:
        """If that is all of them in their order, what has been worked out for them is kept."""
        rows = np.arange(len(self))[rows]
        if len(rows) == len(self) and (np.diff(rows) == 1).all():
            return self
        return replace(self, table=self.table.take(rows, axis=-1))

    def law(self, name: str) -> np.ndarray:
        return self[name].astype(int)

    @property
    def all_but_prices(self) -> np.ndarray:
        return self.table[len(PRICES) :]

    @property
    def searched(self) -> np.ndarray:
        """[U or V, scenario]. With staffing the best U is read from f, and needs no search."""
        return np.array([(self.permanent == OPEN) & (not self.staffing), self.contracted == OPEN])

    def labour_prices_in(self, stage: int) -> LabourPrices:
        """Of the first scenario."""
        return map_arrays(lambda table: table[stage, 0], self.labour_prices)

    def demand_quantile(self, tail: float) -> np.ndarray:
        return self.laws.quantiles(tail)[self.law("demand")]

    @property
    def flat_out_request(self) -> FlatOutRequest:
        """One that would meet twice the demand by itself or, failing that, brings as many as can be had."""
        endless = twice_the_demand(self, 1.0 * (self.agency.most >= UNLIMITED))
        temps = np.maximum(endless, twice_the_demand(self, np.ones_like(self.agency.most))).max()
        asked, expected = np.array([best_request(agency, temps) for agency in self.laws.agencies]).T
        return FlatOutRequest(asked=asked[self.law("supply")], expected=expected[self.law("supply")])

    def without_wages(self) -> Self:
        return self.changed({"costs.permanent": self["costs.permanent"] * self.staffing, "costs.reservation": 0})
