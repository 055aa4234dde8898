"""The labelled answer to one scenario. Everything but the capacities and the cost is worked out on first use."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxwf.model.errors import FieldError, ScenarioError
from jaxwf.model.scenario import FORMAT, Scenario, stock_fault
from jaxwf.model.table import LARGEST, checked, number
from jaxwf.solver import labels, statistics
from jaxwf.solver.cases import Cases, Problem
from jaxwf.solver.options import Options
from jaxwf.solver.policy import Tables, likely_tables

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True)
class Decision:
    """What to do in one period at one stock. Workers are counted as permanent-worker equivalents."""

    position: int  # w: everyone who is scheduled, called or requested
    permanent: int  # to schedule
    contracted: int  # to call
    request: int  # temps to ask the agency for
    _made: np.ndarray = field(repr=False, compare=False)
    _crew: int = field(repr=False, compare=False)

    def production(self, arrived: int = 0, absent: int = 0) -> float:
        """The units to make if `arrived` temps come and `absent` of the others do not."""
        ensured = self.permanent + self.contracted
        present = ensured + checked("arrived", number(0, LARGEST, whole=True), arrived)
        present -= checked("absent", number(0, ensured, whole=True), absent)
        return self._made[min(present // self._crew, len(self._made) - 1)].item()


@dataclass(frozen=True)
class Plan:
    """The best capacities for a scenario, their cost, and how to run the plant with them."""

    scenario: Scenario = field(repr=False)
    permanent: int  # U
    contracted: int  # V, in permanent-worker equivalents
    cost: float
    error_bound: float  # absolute; NaN when the plan is approximate
    crew: int  # workers per step of the grid
    _options: Options = field(repr=False, compare=False)
    _wider: list[Tables] = field(default_factory=list, repr=False, compare=False)

    @property
    def approximate(self) -> bool:
        """Whether the plan was made in crews of several workers."""
        return self.crew > 1

    @property
    def staffed(self) -> Scenario:
        """The scenario with both capacities filled in."""
        return self.scenario.replace({"permanent": self.permanent, "contracted": self.contracted})

    def decide(self, period: int, stock: float) -> Decision:
        """What to do in a period, numbered from 1, that starts with this stock. A backlog is a negative stock."""
        index, level = self._period(period), self._level(stock)
        if level > self._tables.high and self._idle_above:
            return Decision(0, 0, 0, 0, np.zeros(1, int), self.crew)
        tables = self._covering(level, level)
        crews = tables.trace.staffing[:, index, level + tables.trace.grid.below]
        permanent, called, request = (self.crew * crews).tolist()
        made = labels.units(tables.step(index).production[level - tables.low], self._unit)
        return Decision(permanent + called + request, permanent, called, request, made, self.crew)

    @cached_property
    def value(self) -> "xr.DataArray":
        """f_t(x) by period and stock. For a cost per period, the cost relative to starting period 1 at x₁."""
        return labels.value(self._tables)

    @cached_property
    def policy(self) -> "xr.Dataset":
        """By period and stock: `position` w*(x), `contracted` to call, `request` and expected `production`."""
        return labels.policy(self._tables)

    def decision_cost(self, period: int | None = None, stock: float | None = None) -> "xr.DataArray":
        """H_t(w|x) by period, stock and position, or for just the period and stock that are given."""
        index = None if period is None else self._period(period)
        if stock is None:
            return labels.decision_cost(self._tables, index)
        tables = self._covering(level := self._level(stock), level)
        return labels.decision_cost(tables, index).isel(stock=level - tables.low)

    def production(self, period: int | None = None) -> "xr.DataArray":
        """The units to make by stock and temps `arrived`, when nobody else is absent, for one period or all."""
        return labels.production(self._tables, None if period is None else self._period(period))

    def cost_surface(self, permanent: Any = None, contracted: Any = None) -> "xr.DataArray":
        """The cost over these values of U and V; by default, around the plan's."""
        from jaxwf.solver.surface import cost_surface

        return cost_surface(self, permanent, contracted)

    @cached_property
    def rules(self) -> "pd.DataFrame":
        """By period: the shape of the policy and its critical stock levels."""
        return labels.frame(self._rules)

    @property
    def backlog_grows(self) -> bool:
        """Whether backlog grows for ever under this plan, so that stock has no long-run mean."""
        return self._tables.trace.grows

    @cached_property
    def statistics(self) -> dict[str, float]:
        """Means per period: over the horizon if there is one, else in the long run."""
        return statistics.overall(self._tables.trace)

    @cached_property
    def by_period(self) -> "pd.DataFrame":
        """The statistics of each period."""
        return labels.frame(self._by_period)

    @cached_property
    def cost_split(self) -> dict[str, float]:
        """The cost by kind, under the names of `[costs]`. It sums to `cost`."""
        return statistics.cost_split(self._tables.trace)

    def to_dict(self) -> dict[str, Any]:
        """What `jaxwf solve --json` prints. A number that does not exist is None."""
        productivity = self.scenario.productivity
        heads = {
            "permanent": self.permanent,
            "contracted": self.contracted / productivity.contracted,
            "temporary_requested": self.statistics["temporary_requested"] / productivity.temporary,
            "temporary_received": self.statistics["temporary_received"] / productivity.temporary,
        }
        names = "permanent", "contracted", "cost", "error_bound", "approximate", "crew", "backlog_grows"
        tree = {"format": FORMAT, "criterion": self.scenario.criterion} | {name: getattr(self, name) for name in names}
        tree |= {"heads": heads, "statistics": self.statistics, "cost_split": self.cost_split}
        return finite(tree | {"rules": self._rules, "by_period": self._by_period, "scenario": self.scenario.to_dict()})

    def _repr_html_(self) -> str:
        from jaxwf.views.notebook import plan_html

        return plan_html(self)

    @property
    def _unit(self) -> float:
        return self.crew * self.scenario.productivity.output

    @cached_property
    def _tables(self) -> Tables:
        return likely_tables(
            Problem.of(self.scenario, self.crew), Cases.of(self.staffed, self.crew), self._options, self.cost
        )

    def _covering(self, low: int, high: int) -> Tables:
        self._wider[:] = [(self._wider or [self._tables])[0].covering(low, high)]
        return self._wider[0]

    @cached_property
    def _idle_above(self) -> bool:
        """Whether stock costs something and nothing is made above the tables, so that nothing ever will be."""
        trace, top = self._tables.trace, self._tables.rows.stop
        idle = trace.flow.conduct.target.max() < top - 4 and not trace.position[:, top:].any()
        return bool(idle and trace.case.cost("holding").all())

    @cached_property
    def _rules(self) -> list[dict[str, Any]]:
        return labels.rules(self._tables)

    @cached_property
    def _by_period(self) -> list[dict[str, Any]]:
        return statistics.rows(self._tables.trace)

    def _level(self, stock: float) -> int:
        stock = checked("stock", number(-LARGEST, LARGEST), stock)
        if fault := stock_fault(stock, self.scenario.shortage, self.scenario.productivity.output):
            raise FieldError({"stock": fault})
        return round(stock / self._unit)

    def _period(self, period: int) -> int:
        period = checked("period", number(1, LARGEST, whole=True), period)
        if period > (self.scenario.horizon or period):
            raise ScenarioError(f"period: {period} is past the horizon of {self.scenario.horizon}")
        return (period - 1) % (self.scenario.horizon or self.scenario.periods)


def finite(tree: Any) -> Any:
    """The tree with None for NaN and infinity, which JSON cannot hold."""
    if isinstance(tree, dict):
        return {key: finite(value) for key, value in tree.items()}
    if isinstance(tree, list):
        return [finite(value) for value in tree]
    return None if isinstance(tree, float) and not math.isfinite(tree) else tree
