"""The labelled answer to one scenario. Everything but the capacities and the cost is worked out on first use."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxwf.model.display import Displayed
from jaxwf.model.errors import FieldError, ScenarioError
from jaxwf.model.scenario import FORMAT, Scenario, stock_fault
from jaxwf.model.table import LARGEST, checked, number
from jaxwf.plan import labels
from jaxwf.plan.surface import cost_surface
from jaxwf.plan.tables import Tables, likely_tables
from jaxwf.solver.cases import Cases
from jaxwf.solver.options import Options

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
class Plan(Displayed):
    """The best capacities for a scenario, their cost, and how to run the plant with them."""

    scenario: Scenario = field(repr=False)
    permanent: int  # U
    contracted: int  # V, in permanent-worker equivalents
    cost: float
    error_bound: float  # absolute; NaN when the plan is approximate
    crew: int  # workers per step of the grid
    options: Options = field(repr=False, compare=False)
    _wider: list[Tables] = field(default_factory=list, repr=False, compare=False)

    @property
    def approximate(self) -> bool:
        """Whether the plan was made in crews of several workers."""
        return self.crew > 1

    @property
    def proved(self) -> bool:
        """Whether `error_bound` is proved. It is, unless the plan is approximate and has none."""
        return not self.approximate

    @property
    def staffed(self) -> Scenario:
        """The scenario with both capacities filled in."""
        return self.scenario.replace({"permanent": self.permanent, "contracted": self.contracted})

    def decide(self, period: int, stock: float) -> Decision:
        """What to do in a period, numbered from 1, that starts with this stock. A backlog is a negative stock."""
        index, level = self.period_index(period), self._level(stock)
        if level > self.tables.high and self.tables.idle_above:
            return Decision(0, 0, 0, 0, np.zeros(1, int), self.crew)
        tables = self._covering(level, level)
        column = level - tables.low
        permanent, called, request = (self.crew * tables.staffing[:, index, column]).tolist()
        made = labels.units(tables.made(index, tables.grid.size, slice(column, column + 1))[0], self.unit)
        return Decision(permanent + called + request, permanent, called, request, made, self.crew)

    @cached_property
    def value(self) -> "xr.DataArray":
        """f_t(x) by period and stock. For a cost per period, the cost relative to starting period 1 at x₁."""
        return labels.value(self.tables)

    @cached_property
    def policy(self) -> "xr.Dataset":
        """By period and stock: `position` w*(x), `contracted` to call, `request` and expected `production`."""
        return labels.policy(self.tables)

    def decision_cost(self, period: int | None = None, stock: float | None = None) -> "xr.DataArray":
        """H_t(w|x) by period, stock and position, or for just the period and stock that are given."""
        index = None if period is None else self.period_index(period)
        if stock is None:
            return labels.decision_cost(self.tables, index)
        tables = self._covering(level := self._level(stock), level)
        return labels.decision_cost(tables, index).isel(stock=level - tables.low)

    def production(self, period: int | None = None) -> "xr.DataArray":
        """The units to make by stock and temps `arrived`, when nobody else is absent, for one period or all."""
        return labels.production(self.tables, None if period is None else self.period_index(period))

    def cost_surface(self, permanent: Any = None, contracted: Any = None) -> "xr.DataArray":
        """The cost over these values of U and V; by default, around the plan's."""
        return cost_surface(self.staffed, self.crew, self.options, permanent, contracted)

    @cached_property
    def rules(self) -> "pd.DataFrame":
        """By period: the shape of the policy and its critical stock levels."""
        return labels.frame(self.rule_rows)

    @property
    def backlog_grows(self) -> bool:
        """Whether backlog grows for ever under this plan, so that stock has no long-run mean."""
        return self.tables.trace.grows

    @cached_property
    def statistics(self) -> dict[str, float]:
        """Means per period: over the horizon if there is one, else in the long run."""
        return self.tables.statistics

    @cached_property
    def by_period(self) -> "pd.DataFrame":
        """The statistics of each period."""
        return labels.frame(self.tables.by_period)

    @cached_property
    def cost_split(self) -> dict[str, float]:
        """The cost by kind, under the names of `[costs]`. It sums to `cost`."""
        return self.tables.cost_split

    def to_dict(self) -> dict[str, Any]:
        """What `jaxwf solve --json` prints. A number that does not exist is None."""
        productivity = self.scenario.productivity
        heads = {
            "permanent": self.permanent,
            "contracted": self.contracted / productivity.contracted,
            "temporary_requested": self.statistics["temporary_requested"] / productivity.temporary,
            "temporary_received": self.statistics["temporary_received"] / productivity.temporary,
        }
        names = "permanent", "contracted", "cost", "error_bound", "proved", "approximate", "crew", "backlog_grows"
        tree = {"format": FORMAT, "criterion": self.scenario.criterion} | {name: getattr(self, name) for name in names}
        tree |= {"heads": heads, "statistics": self.statistics, "cost_split": self.cost_split}
        return finite(
            tree | {"rules": self.rule_rows, "by_period": self.tables.by_period, "scenario": self.scenario.to_dict()}
        )

    @property
    def unit(self) -> float:
        """Units of product per step of the grid."""
        return self.crew * self.scenario.productivity.output

    @cached_property
    def tables(self) -> Tables:
        """The policy in steps of the grid, for the package's own use."""
        return likely_tables(Cases.of(self.staffed, self.crew), self.options, self.cost)

    def _covering(self, low: int, high: int) -> Tables:
        self._wider[:] = [(self._wider or [self.tables])[0].covering(low, high)]
        return self._wider[0]

    @cached_property
    def rule_rows(self) -> list[dict[str, Any]]:
        """`rules`, without pandas."""
        return labels.rules(self.tables)

    def _level(self, stock: float) -> int:
        stock = checked("stock", number(-LARGEST, LARGEST), stock)
        if fault := stock_fault(stock, self.scenario.shortage, self.scenario.productivity.output):
            raise FieldError({"stock": fault})
        return round(stock / self.unit)

    def period_index(self, period: int) -> int:
        """A period that is numbered from 1, as a row of the tables."""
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
