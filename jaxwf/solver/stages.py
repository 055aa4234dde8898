"""The laws of a scenario with regimes or a request limit, as one law that has an entry for each stage."""

import math
from typing import Any

import numpy as np

from jaxwf.model.demand import Demand
from jaxwf.model.scenario import Scenario
from jaxwf.model.supply import Supply


class _ByStage:
    laws: Any

    def lists(self) -> dict[str, int]:
        return {"laws": len(self.laws)}

    def at(self, period: int) -> Any:
        return self.laws[period % len(self.laws)]


class DemandByStage(_ByStage, Demand):
    laws: Any


class SupplyByStage(_ByStage, Supply):
    laws: Any


class Limited(Supply):
    """One period's law, of which no more than `limit` may be asked."""

    law: Any
    limit: int

    @property
    def open_ended(self) -> bool:  # type: ignore[override]
        return self.law.open_ended

    def below(self, m: Any, n: Any) -> Any:
        return self.law.below(m, n)

    def mean(self, n: np.ndarray) -> np.ndarray:
        return self.law.mean(n)

    def enough(self, need: int) -> int:
        return min(self.law.enough(need), self.limit)

    def most(self) -> float:
        return min(self.law.most(), self.limit)

    def largest_request(self) -> float:
        return self.limit

    def telling_requests(self, crew: int) -> np.ndarray:
        irregular = np.arange(min((self.law.whole() or (0, 0))[0], self.limit) // crew + 1)
        return np.union1d(irregular, np.minimum(self.law.telling_requests(crew), self.limit // crew))


def _joined(kind: type, laws: list[Any]) -> Any:
    return (
        laws[0]
        if len(set(laws)) == 1
        else kind(kind=", ".join(dict.fromkeys(law.kind for law in laws)), laws=tuple(laws))
    )


def demand_of(scenario: Scenario) -> Demand:
    if not scenario.regimes:
        return scenario.demand
    laws = [own.demand for own in scenario.by_regime]
    periods = scenario.periods if _vary(laws) else 1
    return _joined(DemandByStage, [law.at(t) for t in range(periods) for law in laws])


def supply_of(scenario: Scenario) -> Supply:
    """A limit in heads becomes one in permanent-worker equivalents."""
    laws, limits = [own.supply for own in scenario.by_regime], scenario.limits
    if not scenario.regimes and (not limits or limits.request is None):
        return scenario.supply

    def limited(law: Supply, period: int) -> Supply:
        if not limits or limits.request is None:
            return law
        limit = math.floor(limits.at(period).request * scenario.productivity.temporary * (1 + 1e-12))
        return law if limit >= law.most() else Limited(kind=f"limited {law.kind}", law=law, limit=limit)

    periods = scenario.periods if _vary([*laws, limits]) else 1
    return _joined(SupplyByStage, [limited(law.at(t), t) for t in range(periods) for law in laws])


def _vary(tables: list[Any]) -> bool:
    return any(table and table.lists() for table in tables)


def in_all_regimes(value: Any, regimes: int) -> Any:
    """A value that is the same in all regimes, by stage if it is by period."""
    return tuple(entry for entry in value for _ in range(regimes)) if isinstance(value, tuple) else value
