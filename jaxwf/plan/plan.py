"""The labelled answer to one scenario. Everything but the capacities and the cost is worked out on first use."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from jaxwf.model.display import Displayed
from jaxwf.model.errors import FieldError, ScenarioError, suggest
from jaxwf.model.scenario import FORMAT, Scenario, stock_fault
from jaxwf.model.table import LARGEST, MOST_WORKERS, checked, number
from jaxwf.plan import decision, labels
from jaxwf.plan.decision import Decision
from jaxwf.plan.deep_backlog import in_deep_backlog, is_quick
from jaxwf.plan.labels import Labelled
from jaxwf.plan.rules import rule_rows
from jaxwf.plan.surface import cost_surface
from jaxwf.plan.tables import Tables, likely_tables
from jaxwf.solver.cases import Cases
from jaxwf.solver.options import Options

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FURTHER = 3  # times the usual stocks: the tables from which a decision is estimated at a stock that is too far out
STEPS_TO_FAR = 64  # of the crews in which it is made if the backlog calls for a staff beyond those tables


@dataclass(frozen=True)
class Plan(Displayed):
    """The best capacities for a scenario, their cost, and how to run the plant with them."""

    scenario: Scenario = field(repr=False)
    permanent: int  # U; with staffing, before period 1
    contracted: int  # V, in permanent-worker equivalents
    cost: float
    error_bound: float  # absolute; NaN when the plan is approximate
    crew: int  # workers per step of the grid
    options: Options = field(repr=False, compare=False)
    implied_backorder: float | None = None  # the backorder cost at which `service.fill_rate` is reached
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
    def priced(self) -> Scenario:
        """The scenario with the implied backorder cost in place of any target."""
        changes = {"service": None, "costs.backorder": self.implied_backorder}
        return self.scenario.replace(changes) if self.scenario.service else self.scenario

    @property
    def staffed(self) -> Scenario:
        """That with both capacities filled in."""
        return self.priced.replace({"permanent": self.permanent, "contracted": self.contracted})

    def options_nearby(self, tolerance: float | None = None) -> Options:
        """For solving scenarios like this one, to this tolerance if it is looser than the plan's."""
        pair, tolerance = (
            (self.permanent // self.crew, self.contracted // self.crew),
            max(tolerance or 0, self.options.tolerance),
        )
        return replace(self.options, tolerance=tolerance, crew=self.crew, likely_pair=pair)

    def decide(self, period: int | str, stock: float, regime: str | None = None, staff: int | None = None) -> Decision:
        """What to do in a period, by its number from 1 or its name, that starts with this stock. A backlog is negative.

        `regime` and `staff` are for a scenario that has them, and are by default those that it starts with.
        """
        found = self._decision(self.stage(period, regime), stock, staff)
        if not (found.approximate and self.scenario.staffing):
            return found
        return decision.for_workforce(found, self.permanent if staff is None else int(staff), self.contracted)

    def _decision(self, stage: int, stock: float, staff: int | None) -> Decision:
        level, steps, own = self._level(stock), self._staff_level(staff), self.tables
        if level > own.high and own.idle_above:
            return decision.idle(own)
        if own.low <= level <= own.high:
            return decision.from_tables(self._covering(level, level, steps), stage, level, steps)
        if is_quick(own, level):
            with suppress(ScenarioError):  # the grid may still outgrow its limit
                return decision.from_tables(self._covering(level, level, steps), stage, level, steps)
        tables = self._covering(edge := FURTHER * (own.low if level < 0 else own.high), edge, steps + own.case.staffing)
        if level >= tables.low:
            return decision.from_tables(tables, stage, min(level, tables.high), steps, estimated=level > tables.high)
        if found := in_deep_backlog(tables, stage, level, steps):
            return found
        coarse = replace(self, crew=self.crew * max(-level // STEPS_TO_FAR, 2), _wider=[])
        return coarse._decision(stage, stock, staff)

    @cached_property
    def value(self) -> "xr.DataArray":
        """f_t(x) by period and stock. For a cost per period, the cost relative to starting period 1 at x₁."""
        return Labelled(self.tables, self.scenario).value()

    @cached_property
    def policy(self) -> "xr.Dataset":
        """By period and stock: `position` w*(x), `contracted` to call, `request` and expected `production`.

        Where the scenario has them, also the expected `overtime` and the `new_staff`.
        """
        return Labelled(self.tables, self.scenario).policy()

    def decision_cost(self, period: int | str | None = None, stock: float | None = None) -> "xr.DataArray":
        """H_t(w|x) by period, stock and position, or for just the period and stock that are given.

        Its `staff`, if it has one, is that after hiring and dismissal.
        """
        index = None if period is None else self.period_index(period)
        if stock is None:
            return Labelled(self.tables, self.scenario).decision_cost(index)
        tables = self._covering(level := self._level(stock), level)
        return Labelled(tables, self.scenario).decision_cost(index).isel(stock=level - tables.low)

    def production(self, period: int | str | None = None) -> "xr.DataArray":
        """The units to make by stock and temps `arrived`, when nobody else is absent, for one period or all."""
        return Labelled(self.tables, self.scenario).production(None if period is None else self.period_index(period))

    def cost_surface(self, permanent: Any = None, contracted: Any = None) -> "xr.DataArray":
        """The cost over these values of U and V; by default, around the plan's."""
        return cost_surface(self.staffed, self.crew, self.options, permanent, contracted)

    @cached_property
    def rules(self) -> "pd.DataFrame":
        """By period and any regime: the shape of the policy, and its critical levels of stock and staff."""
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

    @property
    def cost_without_penalty(self) -> float:
        """`cost`, less what it charges for shortage."""
        return self.cost - self.cost_split["backorder"]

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
        if self.scenario.service:
            tree |= {"implied_backorder": self.implied_backorder, "cost_without_penalty": self.cost_without_penalty}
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

    def _covering(self, low: int, high: int, staff: int = 0) -> Tables:
        self._wider[:] = [(self._wider or [self.tables])[0].covering(low, high, staff)]
        return self._wider[0]

    @cached_property
    def rule_rows(self) -> list[dict[str, Any]]:
        """`rules`, without pandas."""
        return rule_rows(self.tables, self.scenario)

    def _level(self, stock: float) -> int:
        stock = checked("stock", number(-LARGEST, LARGEST), stock)
        if fault := stock_fault(stock, self.scenario.shortage, self.scenario.productivity.output):
            raise FieldError({"stock": fault})
        return round(stock / self.unit)

    def _staff_level(self, staff: int | None) -> int:
        if staff is not None and not self.scenario.staffing:
            raise FieldError({"staff": "is for a scenario with [staffing]; without it, set permanent"})
        staff = self.permanent if staff is None else checked("staff", number(0, MOST_WORKERS, whole=True), staff)
        return round(staff / self.crew) if self.scenario.staffing else 0

    def stage(self, period: int | str, regime: str | None = None) -> int:
        """A period and a regime as a row of the tables."""
        regimes, index = self.scenario.regimes, self.period_index(period)
        if regimes is None and regime is not None:
            raise FieldError({"regime": "is for a scenario with [regimes]"})
        if regimes is None:
            return index
        return index * len(regimes.names) + regimes.place(regime)

    def period_index(self, period: int | str) -> int:
        """A period that is named, or numbered from 1, as a number from 0 within the cycle or the horizon."""
        period = checked("period", number(1, LARGEST, whole=True), period_number(self.scenario, period))
        if period > (self.scenario.horizon or period):
            raise ScenarioError(f"period: {period} is past the horizon of {self.scenario.horizon}")
        return (period - 1) % (self.scenario.horizon or self.scenario.periods)


def period_number(scenario: Scenario, period: int | str) -> int:
    """A name may be cut short, as long as it fits only one period."""
    if not isinstance(period, str):
        return period
    wanted, names = period.strip().lower(), [name.strip().lower() for name in scenario.demand.names or ()]
    if wanted in names:
        return names.index(wanted) + 1
    if wanted.lstrip("+-").isdecimal():
        return int(wanted)
    if len(fits := [place for place, name in enumerate(names, 1) if name.startswith(wanted)]) == 1:
        return fits[0]
    advice = suggest(wanted, scenario.demand.names) if names else "this scenario's periods have no names"
    raise FieldError({"period": f"{period!r} is no number and no period's name; {advice}"})


def finite(tree: Any) -> Any:
    """The tree with None for NaN and infinity, which JSON cannot hold."""
    if isinstance(tree, dict):
        return {key: finite(value) for key, value in tree.items()}
    if isinstance(tree, list):
        return [finite(value) for value in tree]
    return None if isinstance(tree, float) and not math.isfinite(tree) else tree
