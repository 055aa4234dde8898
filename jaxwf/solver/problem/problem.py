"""Some scenarios as columns. Every table is [stage, scenario]."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from jaxwf.engine.backend import map_arrays
from jaxwf.engine.plant.charges import Line
from jaxwf.engine.plant.parameters import FIELDS, KINDS, OPEN, PRICES, Kind, Parameters
from jaxwf.engine.plant.regime_chain import RegimeChain, discounted_weights, regime_chain
from jaxwf.engine.positions import LabourPrices
from jaxwf.model.scenario import Scenario
from jaxwf.runtime.batch import distinct_columns
from jaxwf.solver.problem.columns import LEVERS, Columns
from jaxwf.solver.problem.laws import NO_DEMAND, Agency, DemandLaw, LawTable, numbered


class OwnLaws(NamedTuple):
    """Laws that replace the scenario's, and each scenario's place among them."""

    laws: Sequence[Any]
    place: np.ndarray


def _stock_cost(scenario: Scenario) -> Line | None:
    if scenario.stock_cost is None:
        return None
    stock = np.divide(scenario.stock_cost.stock, scenario.productivity.unit)
    return Line.at_whole_stocks(stock, np.array(scenario.stock_cost.cost), scenario.shortage == "lost")


def _laws_by_stage(scenario: Scenario, name: str, own: OwnLaws | None, count: int) -> tuple[list, np.ndarray]:
    """The distinct laws of single stages, and the place of each [stage, scenario] among them."""
    choices = [[law] for law in own.laws] if own else [[regime.get(name) for regime in scenario.by_regime]]
    periods = range(scenario.first_entry, scenario.first_entry + scenario.periods)
    by_stage = (law.at(period) for by_regime in choices for period in periods for law in by_regime)
    distinct, place = numbered(by_stage)
    return distinct, place.reshape(len(choices), -1).T[:, own.place if own else np.zeros(count, int)]


def _chain(scenario: Scenario, has_opening: bool) -> RegimeChain:
    """An opening regime comes after the scenario's own. It leads where their first does, and never comes back."""
    regimes = scenario.regimes
    transition, first = (regimes.transition, regimes.first) if regimes else (((1.0,),), 0)
    if has_opening:
        transition = tuple((*row, 0.0) for row in (*transition, transition[first]))
        first = len(transition) - 1
    return regime_chain(transition, first, scenario.periods)


def _kind(columns: Columns) -> Kind:
    scenario = columns.scenario
    productivity = scenario.productivity
    has_opening = scenario.books_ahead and (not scenario.demand_known or scenario.get("timing.booked") is not None)
    return Kind(
        chain=_chain(scenario, has_opening),
        horizon=int(columns.given["horizon"][0]) if "horizon" in columns.given else scenario.horizon or 0,
        lost_sales=scenario.shortage == "lost",
        levers=tuple(path for path in LEVERS if scenario.get(path) is not None),
        stock_cost=_stock_cost(scenario),
        demand_known=scenario.demand_known,
        books_ahead=scenario.books_ahead,
        stands_in_for=(scenario.regimes.first if scenario.regimes else 0) if has_opening else None,
        uneven_output=productivity.in_whole_units and any((columns.output(kind) != 1).any() for kind in KINDS),
        worker=max(round(productivity.usual_output / productivity.unit), 1),
    )


def _in_all_stages(scenario: Scenario, kind: Kind, table: np.ndarray) -> np.ndarray:
    """A table [stage, scenario] over the scenario's own regimes, with any opening regime as a copy of their first."""
    if not kind.has_opening:
        return table
    by_period = table.reshape(scenario.periods, -1, table.shape[-1])
    return np.concatenate([by_period, by_period[:, [kind.first_regime]]], axis=1).reshape(-1, table.shape[-1])


def _demands(columns: Columns, kind: Kind, own: OwnLaws | None) -> tuple[list[DemandLaw], np.ndarray, np.ndarray]:
    """The distinct laws, and by stage the places of the period's own and of the one that the stage meets."""
    scenario = columns.scenario
    distinct, place = _laws_by_stage(scenario, "demand", own, columns.shape[-1])
    laws = [DemandLaw(law, scenario.productivity.unit) for law in distinct]
    place = _in_all_stages(scenario, kind, place)
    if not kind.demand_is_delayed:
        return laws, place, place
    met = np.roll(place, len(kind.chain), axis=0)
    met[kind.chain.first :: len(kind.chain)] = len(laws)
    return [*laws, NO_DEMAND], place, met


def _agencies(columns: Columns, kind: Kind, own: OwnLaws | None) -> tuple[list[Agency], np.ndarray]:
    """The distinct ones, and each stage's place among them."""
    scenario = columns.scenario
    laws, place = _laws_by_stage(scenario, "supply", own, columns.shape[-1])
    output = columns.output("temporary")
    tables = place, columns.request_limits(), output + (output == 0), 0 * place
    law, limit, output, is_booked = (_in_all_stages(scenario, kind, table) for table in tables)
    if scenario.get("timing.booked") is not None:
        limit[kind.chain.first] = columns.booked()
        is_booked[kind.chain.first] = columns.booked() > 0
    fields = np.array([law, limit, output, is_booked]).reshape(4, -1)
    first, place = distinct_columns(fields)
    agencies = [
        Agency(law=laws[int(law)], limit=limit, output=output, is_booked=bool(is_booked))
        for law, limit, output, is_booked in fields[:, first].T.tolist()
    ]
    return agencies, place.reshape(law.shape)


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
        kind = _kind(columns)
        demand_laws, demand, stage_demand = _demands(columns, kind, demands)
        agencies, agency = _agencies(columns, kind, supplies)
        laws = LawTable(demand_laws, agencies)
        stated = [*map(columns.converted, FIELDS), *map(columns.output, KINDS)]
        stated = [_in_all_stages(scenario, kind, table) for table in stated]
        unit = np.full(demand.shape, scenario.productivity.unit)
        facts = [*(fact[demand] for fact in laws.demand), *(fact[agency] for fact in laws.agency)]
        discounting = _discounting(kind, stated[FIELDS.index("discount")])
        return cls(kind, np.array([*stated, unit, demand, stage_demand, agency, *facts, *discounting]), laws=laws)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Of one kind."""
        if len(parts) == 1:
            return parts[0]
        demands, demand = numbered(law for part in parts for law in part.laws.demands)
        agencies, agency = numbered(law for part in parts for law in part.laws.agencies)
        tables = []
        for part in parts:
            places = {name: demand[part.law(name)] for name in ("demand", "stage_demand")}
            places["supply"] = agency[part.law("supply")]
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
        return map_arrays(lambda table: table[stage % len(table), 0], self.labour_prices)

    def demand_quantile(self, tail: float) -> np.ndarray:
        return self.laws.quantiles(tail)[self.law("demand")]

    def agency_in(self, stage: int) -> Agency:
        """Of the first scenario."""
        return self.laws.agencies[int(self.entry("supply", stage))]

    def entry(self, path: str, stage: Any) -> Any:
        """Of the first scenario, in a stage of the cycle or the horizon."""
        return self[path][stage % len(self[path]), 0]

    def without_wages(self) -> Self:
        return self.changed({"costs.permanent": self["costs.permanent"] * self.staffing, "costs.reservation": 0})
