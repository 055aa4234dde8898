"""The labelled answer to one scenario. Everything but the capacities and the cost is worked out on first use."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxwf.fitting.results import Records
from jaxwf.model.display import Displayed
from jaxwf.model.errors import FieldError, ScenarioError
from jaxwf.model.scenario import FORMAT, Scenario
from jaxwf.model.table import LARGEST, MOST_WORKERS, checked, number
from jaxwf.plan import asked, labels, saved
from jaxwf.plan.any_state import Decider
from jaxwf.plan.decision import Decision
from jaxwf.plan.labels import Labelled, distinct_numbers
from jaxwf.plan.period_names import period_number
from jaxwf.plan.rules import rule_rows
from jaxwf.plan.schedule import schedule_columns
from jaxwf.plan.strict_json import finite
from jaxwf.plan.surface import cost_surface
from jaxwf.plan.tables import Tables
from jaxwf.plan.usual_tables import usual_tables
from jaxwf.runtime.files import check_writable
from jaxwf.runtime.watch import watching
from jaxwf.solver import (
    FirstCycle,
    Options,
    Problem,
    Solution,
    Statistics,
    Status,
    effort_of,
    first_cycle,
    rough_step,
    solve,
    with_policy,
)

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    import xarray as xr

ROUGH_TOLERANCE = 1e-5  # finer than a picture or a quoted figure shows


@dataclass(frozen=True)
class Plan(Displayed):
    """The best capacities for a scenario, their cost, and how to run the plant with them."""

    scenario: Scenario = field(repr=False)
    permanent: int  # U; with staffing, before period 1
    contracted: int  # V, counted as `productivity.count` says
    cost: float
    error_bound: float  # absolute; NaN without a proof
    error_estimate: float  # the bound if there is one, and otherwise a cautious estimate
    crew: int  # workers who are planned as one
    implied_backorder: float | None  # the backorder cost at which `service.fill_rate` is reached
    options: Options = field(repr=False, compare=False)
    solution: Solution = field(repr=False, compare=False)
    records: Records = field(default=Records(), repr=False, compare=False)  # that were saved with it

    @classmethod
    def of(cls, scenario: Scenario, solution: Solution, options: Options) -> "Plan":
        """From the solution of this one scenario."""
        return cls(
            scenario=scenario,
            permanent=int(solution.permanent[0]),
            contracted=int(solution.contracted[0]),
            cost=float(solution.cost[0]),
            error_bound=float(solution.error_bound[0]),
            error_estimate=float(solution.error[0]),
            crew=int(solution.crew[0]),
            implied_backorder=float(solution.price[0]) if scenario.service else None,
            options=options,
            solution=solution,
        )

    @property
    def approximate(self) -> bool:
        """Whether the plan was made in crews of several workers."""
        return self.crew > 1

    @property
    def proved(self) -> bool:
        """Whether the true cost is proved to lie within `error_bound` of `cost`."""
        return bool(self.solution.proved[0])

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
        tolerance = max(tolerance or 0, self.options.tolerance or 0) or None
        return replace(self.options, tolerance=tolerance, crew=None, step=self.step, prove=self.proved)

    @cached_property
    def rough(self) -> "Plan":
        """The same capacities without a proof, in steps that make some dozens of solves quick. For side analyses."""
        step = max(rough_step(self.problem), self.step)
        options = replace(self.options_nearby(ROUGH_TOLERANCE), step=step, prove=False)
        with watching("Solving", show=options.progress):
            solution = solve(self.problem, options, near=self.solution)
        if not solution.ok[0]:
            return self
        rough = Plan.of(self.scenario, solution._replace(price=self.solution.price), options)
        vars(rough)["rough"] = rough  # where `cached_property` keeps it
        return rough

    @property
    def for_analysis(self) -> "Plan":
        """The plan that an analysis starts from: this one if it is small or proved, and otherwise the rough one."""
        is_rough = self.step >= rough_step(self.problem)
        return self if is_rough or self.proved or effort_of(self.problem, self.options).small else self.rough

    def decide(
        self,
        period: int | str,
        stock: float,
        regime: str | None = None,
        staff: int | None = None,
        *,
        demand: float | None = None,
        booked: int | None = None,
    ) -> Decision:
        """What to do in a period, by its number from 1 or its name, that starts with this stock. A backlog is negative.

        `regime` and `staff` are for a scenario that has them, and are by default those that it starts with.

        `demand` is the period's, for a scenario with `timing.demand_known`. With a lead time it may be left out, as the
        request comes before it; the rest of the decision is then for the expected demand. `booked` is the request that
        has already been made for this period. By default it is the scenario's in period 1, and else the best one.
        """
        staff = asked.staff(self.scenario, self.permanent, staff)
        stage = self.stage(period, regime)
        stock = asked.stock(self.scenario, stock)
        demand = asked.demand(self.scenario, self.problem.entry("demand.mean", stage), demand)
        booked = asked.booked(self.scenario, self.problem, self.stage(period), period, booked)
        return self.decider.decide(stage, stock, staff, demand, booked)

    @cached_property
    def value(self) -> "xr.DataArray":
        """f_t(x) by period and stock. For a cost per period, the cost relative to starting period 1 at x₁."""
        return Labelled(self.tables, self.scenario).value()

    @cached_property
    def policy(self) -> "xr.Dataset":
        """By period and stock: `position` w*(x), `contracted` to call, `request` and expected `production`.

        Where the scenario has them, also the expected `overtime` and the `new_staff`. The stock is the one at which
        temps are requested, and with a lead time `contracted` is the number to be expected.
        """
        return Labelled(self.tables, self.scenario).policy()

    def decision_cost(
        self, period: int | str | None = None, stock: float | None = None, position: Iterable[int] | None = None
    ) -> "xr.DataArray":
        """H_t(w|x) by period, stock and position, or for just the period and stock that are given.

        `position` lists the w to give it at; it is inf at one that is not allowed. By default it has every w up to
        far past the best. Its `staff`, if it has one, is that after hiring and dismissal.
        """
        index = None if period is None else self.period_index(period)
        wanted = None if position is None else distinct_numbers("position", position, 0, MOST_WORKERS, whole=True)
        if stock is None:
            return Labelled(self.tables, self.scenario).decision_cost(index, wanted)
        level = round(asked.stock(self.scenario, stock, may_be_owed=self.scenario.demand_known) / self.step)
        tables = self.decider.covering(level)
        costs = Labelled(tables, self.scenario).decision_cost(index, wanted)
        return costs.isel(stock=int(tables.is_whole[: level - tables.low].sum()))

    def production(self, period: int | str | None = None) -> "xr.DataArray":
        """The units to make by stock and temps `arrived`, when nobody else is absent, for one period or all."""
        return Labelled(self.tables, self.scenario).production(None if period is None else self.period_index(period))

    def cost_surface(self, permanent: Any = None, contracted: Any = None) -> "xr.DataArray":
        """The cost over these values of U and V; by default, around the plan's."""
        return cost_surface(self.staffed, self.solution, self.options_nearby(), permanent, contracted)

    @cached_property
    def rules(self) -> "pd.DataFrame":
        """By period and any regime: the shape of the policy, and its critical levels of stock and staff."""
        return labels.frame(self.rule_rows)

    @property
    def backlog_grows(self) -> bool:
        """Whether backlog grows for ever under this plan, so that stock has no long-run mean."""
        return bool(self._statistics.backlog_grows[0])

    @cached_property
    def statistics(self) -> dict[str, float]:
        """Means per period: over the horizon if there is one, else in the long run."""
        return labels.single(self._statistics.overall)

    @cached_property
    def by_period(self) -> "pd.DataFrame":
        """The statistics of each period."""
        return labels.frame(labels.rows(self._statistics.by_period))

    @cached_property
    def cost_split(self) -> dict[str, float]:
        """The cost by kind, under the names of `[costs]`. It sums to `cost`."""
        return labels.single(self._statistics.cost_split)

    @cached_property
    def budget(self) -> "pd.DataFrame":
        """The expected money by period and kind, for the next cycle or the horizon, from the opening stock.

        It is not discounted. With a fill-rate target, `backorder` is the penalty that the target stands for.
        """
        return labels.period_frame(self.budget_columns).rename_axis(columns="kind")

    @property
    def budget_columns(self) -> "dict[str, np.ndarray]":
        """`budget`, without pandas."""
        return self.first_cycle.money

    @cached_property
    def schedule(self) -> "pd.DataFrame":
        """What to expect in each period of the budget.

        In whole units, `opening` + `production` − `demand` + `lost` = `closing`, and `overtime` is part of production.
        In people, there are the `permanent` staff, the `contracted` workers called, and the temps `requested` and
        `received`. `fill_rate` is the share of the period's demand that is met without delay.
        """
        return labels.period_frame(schedule_columns(self.staffed, self.first_cycle))

    @cached_property
    def first_cycle(self) -> FirstCycle:
        """What `budget` and `schedule` are made from. It is for the package's own use."""
        with watching("Working out the budget", show=self.options.progress):
            return first_cycle(self.problem, self._followed)

    @property
    def cost_without_penalty(self) -> float:
        """`cost`, less what it charges for shortage."""
        return self.cost - self.cost_split["backorder"]

    def to_dict(self) -> dict[str, Any]:
        """What `jaxwf solve --json` prints. A number that does not exist is None."""
        productivity = self.scenario.productivity
        heads = {
            "permanent": self.permanent,
            "contracted": self.contracted / productivity.counts_as("contracted"),
            "temporary_requested": self.statistics["temporary_requested"] / productivity.counts_as("temporary"),
            "temporary_received": self.statistics["temporary_received"] / productivity.counts_as("temporary"),
        }
        names = ["permanent", "contracted", "cost", "error_bound", "error_estimate", "proved", "approximate", "crew"]
        tree: dict[str, Any] = {"format": FORMAT, "criterion": self.scenario.criterion}
        tree |= {name: getattr(self, name) for name in [*names, "backlog_grows"]}
        if self.scenario.service:
            tree |= {"implied_backorder": self.implied_backorder, "cost_without_penalty": self.cost_without_penalty}
        tree["count"] = productivity.counted
        tree |= {"heads": heads, "statistics": self.statistics, "cost_split": self.cost_split, "rules": self.rule_rows}
        return finite(
            tree | {"by_period": labels.rows(self._statistics.by_period), "scenario": self.scenario.to_dict()}
        )

    def save(self, path: str | PathLike, *, notes: Iterable[str] = (), fits: Iterable[Any] = ()) -> None:
        """Writes the plan, its scenario and its tables as NetCDF, for `load_plan`. The keywords are as for `report`."""
        check_writable(Path(path))
        with watching("Saving the plan", show=self.options.progress):
            run = self.tables.whole_run
            kept = saved.Saved(
                scenario=self.scenario,
                answer=self.solution,
                options=self.options,
                records=Records(notes=tuple(notes) or self.records.notes, fits=tuple(fits) or self.records.fits),
                grid=run.grid,
                value=run.value,
                tie=run.tie,
                accuracy=run.accuracy,
                states=self.tables.states,
                checked=self.tables.checked,
                statistics=self._statistics,
            )
            saved.write(kept, Labelled(self.tables, self.scenario).to_save(), Path(path))

    @property
    def step(self) -> float:
        """Of the grid, in amounts. It is for the package's own use."""
        return self.solution.grid[0].step

    @property
    def unit(self) -> float:
        """Units of product per step of the grid."""
        return self.step * self.scenario.productivity.unit

    @cached_property
    def problem(self) -> Problem:
        """`staffed` as the solver takes it. Like the next, it is for the package's own use."""
        return Problem.of(self.staffed)

    @cached_property
    def tables(self) -> Tables:
        """The policy in steps of the grid."""
        return usual_tables(self.problem, self._followed, self.options_nearby())

    @cached_property
    def _followed(self) -> Solution:
        with watching("Working out the policy", show=self.options.progress):
            found = with_policy(self.problem, self.solution, self.options_nearby())
        if not found.ok[0]:
            raise ScenarioError(f"the policy: {Status(found.status[0]).message}")
        return found

    @property
    def _statistics(self) -> Statistics:
        return self._followed.statistics[0].alone.statistics

    @cached_property
    def decider(self) -> Decider:
        """Keeps the widest tables so far. It is for the package's own use."""
        return Decider(self.tables)

    @cached_property
    def rule_rows(self) -> list[dict[str, Any]]:
        """`rules`, without pandas."""
        return rule_rows(self.tables, self.scenario)

    def stage(self, period: int | str, regime: str | None = None) -> int:
        """A period and a regime as a row of the tables."""
        regimes, index = self.scenario.regimes, self.period_index(period)
        if regimes is None and regime is not None:
            raise FieldError({"regime": "is for a scenario with [regimes]"})
        return index * self.problem.regimes + (regimes.place(regime) if regimes else 0)

    def period_index(self, period: int | str) -> int:
        """A period that is named, or numbered from 1, as a number from 0 within the cycle or the horizon."""
        period = checked("period", number(1, LARGEST, whole=True), period_number(self.scenario, period))
        if period > (self.scenario.horizon or period):
            raise ScenarioError(f"period: {period} is past the horizon of {self.scenario.horizon}")
        return (period - 1) % (self.scenario.horizon or self.scenario.periods)


def load_plan(path: str | PathLike) -> Plan:
    """The plan that `Plan.save` wrote. It is not solved again."""
    kept = saved.read(Path(path))
    plan = Plan.of(kept.scenario, kept.answer, kept.options)
    tables = kept.tables(plan.problem, plan.options_nearby())
    plan = replace(plan, solution=tables.solution, records=kept.records)
    vars(plan)["tables"] = tables  # where `cached_property` keeps it
    return plan
