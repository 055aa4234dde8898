"""How the plan would have done in the last periods of its own sales history."""

import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxwf.analysis.baselines import Priced, chase_plan, decision_of, level_plan
from jaxwf.analysis.replay import Lived, Plant
from jaxwf.fitting.past import Past
from jaxwf.model.errors import FieldError, ScenarioError, ScenarioWarning
from jaxwf.model.scenario import Scenario
from jaxwf.model.table import checked, number
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import solve_all, solve_one
from jaxwf.reading.output import read_output
from jaxwf.runtime.watch import watching
from jaxwf.solver import Options, Problem

MOST_PERIODS = 520
BASELINES = {"chase": chase_plan, "level": level_plan}
OF_OTHERS = ("production", "closing", "cost", "served")  # the columns that each other way of working has


def _tested_periods(past: Past, periods: int | None) -> range:
    history = past.history
    count = past.cycle if periods is None else checked("periods", number(1, MOST_PERIODS, whole=True), periods)
    end = len(history.values)
    if count >= end:
        raise FieldError({"periods": f"is {count}, but the history has only {end}, and a fit needs earlier ones"})
    tested = range(end - count, end)
    for period in tested:
        if np.isnan(history.values[period]):
            raise FieldError({"periods": f"the history has no demand for {history.name(period)}; go back fewer"})
    if past.end < end:
        text = f"from {history.name(past.end)} on, the history has only zeros. They are taken as the demand that came"
        warnings.warn(f"{text}; if they are not yet filled in, set demand.until", ScenarioWarning, stacklevel=3)
    return tested


def _starting(scenario: Scenario, stock: float | None, permanent: int | None, contracted: int | None) -> Scenario:
    """`contracted` is in people."""
    given = {"initial_inventory": stock, "permanent": permanent, "contracted": contracted}
    scenario = scenario.replace({path: value for path, value in given.items() if value is not None})
    if not contracted:
        return scenario
    return scenario.replace({"contracted": scenario.productivity.workers("contracted", contracted)})


def _replanned(scenario: Scenario, last: Plan, name: str) -> Plan:
    """Workers who were chosen for an earlier forecast may be too few for this one. The plant then does what it can."""
    options = replace(last.options, prove=False)
    (plan,) = solve_all([scenario], options, near=last)
    if isinstance(plan, Plan):
        return plan
    text = f"in {name} these workers had no plan for the long run ({plan.reason}), so one cycle was planned"
    warnings.warn(text, ScenarioWarning, stacklevel=2)
    priced = {"service": None, "costs.backorder": last.priced.costs.backorder} if scenario.service else {}
    return solve_one(scenario.replace(priced | {"horizon": scenario.horizon or scenario.periods}), options)


def _as_paid(problem: Problem, scenario: Scenario) -> Problem:
    """Nobody pays the penalty that a target stands for."""
    return problem.changed({"costs.backorder": 0}) if scenario.service else problem


def _stock_value(problem: Problem) -> float:
    """Of a unit: its material, and the permanent wage for the time that it takes."""
    output = (problem["attendance.permanent"] * problem.output("permanent")).mean()
    wage = problem["costs.permanent"].mean() / output if output else problem["costs.temporary"].mean()
    return float((problem["costs.production"].mean() + wage) / problem.unit[0])


class _Trial:
    """The plan and the other ways of working, each with a plant of its own. All start from the first plan's state."""

    def __init__(self, first: Plan, made: np.ndarray | None) -> None:
        self.first = first
        self.made = made
        found = {name: tune(first.rough) for name, tune in BASELINES.items()}
        self.baselines: dict[str, Priced] = {name: own for name, own in found.items() if own is not None}
        staffs = {"plan": first.permanent}
        staffs |= {name: own.for_problem(first.problem).problem.permanent[0] for name, own in self.baselines.items()}
        staffs |= {} if made is None else {"actual": first.permanent}
        self.plants = {name: Plant(first.scenario.initial_inventory, int(staff)) for name, staff in staffs.items()}
        self.decisions: list[dict[str, float]] = []

    def state(self) -> dict[str, Any]:
        """The plan's plant, as a scenario's fields."""
        plant = self.plants["plan"]
        return {
            "initial_inventory": round(plant.stock),
            "permanent": round(plant.staff),
            "contracted": self.first.contracted,
        }

    def live(self, plan: Plan, demand: float) -> None:
        """Through the period that this plan begins with."""
        scenario = self.first.scenario
        productivity = scenario.productivity
        stage = plan.stage(1)
        plant = self.plants["plan"]
        known = round(demand) if scenario.demand_known else None
        booked = plant.booked and int(min(plant.booked, plan.problem.agency_in(stage).limit))
        decision = plan.decide(1, plan.scenario.initial_inventory, demand=known, booked=booked)
        plant.follow(decision, _as_paid(plan.problem, scenario), stage, demand)
        self.decisions.append(
            {
                "forecast": productivity.unit * plan.problem.entry("demand.mean", stage),
                "permanent": plan.permanent if decision.staff is None else decision.staff,
                "requested": productivity.people("temporary", decision.temps),
            }
        )
        for name, tuned in self.baselines.items():
            plant = self.plants[name]
            baseline = tuned.for_problem(plan.problem)
            stock, ordered = (round(units / productivity.unit) for units in (plant.stock, demand))
            decision = decision_of(baseline, stage, stock, ordered, plant.booked)
            plant.follow(decision, _as_paid(baseline.problem, scenario), stage, demand)
        if self.made is not None:
            problem = _as_paid(plan.problem.changed({"permanent": self.first.permanent}), scenario)
            self.plants["actual"].make(self.made[len(self.decisions) - 1], problem, stage, demand)

    def table(self, names: list[str]) -> pd.DataFrame:
        lived = {
            name: pd.DataFrame(plant.periods, columns=Lived._fields, dtype=float) for name, plant in self.plants.items()
        }
        parts = [pd.DataFrame({"name": names}), lived.pop("plan"), pd.DataFrame(self.decisions)]
        parts += [own[list(OF_OTHERS)].add_prefix(f"{name}_") for name, own in lived.items()]
        table = pd.concat(parts, axis=1).set_axis(pd.RangeIndex(1, len(names) + 1, name="period"))
        first = self.first
        chosen: dict[str, Plan | Priced] = {"plan": first, **self.baselines, "actual": first}
        people = first.scenario.productivity.people
        table.attrs = {
            "workers": {
                name: [chosen[name].permanent, people("contracted", chosen[name].contracted)] for name in self.plants
            },
            "stock_value": _stock_value(first.problem),
            "currency": first.scenario.currency,
        }
        return table


def backtest(
    path: str | PathLike,
    periods: int | None = None,
    *,
    actual: Any = None,
    stock: float | None = None,
    permanent: int | None = None,
    contracted: int | None = None,
    prove: bool | None = None,
    tolerance: float | None = None,
    crew: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Goes back so many periods in a scenario file's sales history, by default a year. In each it fits the records
    that there were then, plans, follows the plan, and meets the demand that came.

    By period: `opening`, `production`, `demand`, `lost` and `closing` in units, the `cost` as the budget counts it, the
    units `served` without delay, the `forecast`, the `permanent` staff and the temps `requested`. The chase and the
    level plan add `chase_cost` and the like. So does `actual`: a file, Series or DataFrame of the units really made.

    `stock`, and `permanent` and `contracted` in people, are those at the start, in place of the scenario's. Capacities
    that are left out are chosen then, and kept. The other keywords are as for `solve`.
    """
    options = Options.checked(tolerance=tolerance, crew=crew, prove=prove, progress=False)
    past = Past.of(Path(path))
    tested = _tested_periods(past, periods)
    made = None if actual is None else read_output(actual, past.history, tested)
    if past.log_is_undated:
        text = "supply.file: the log cannot be cut at a date, so every period is planned with all of it; add dates"
        warnings.warn(text, ScenarioWarning, stacklevel=2)
    names = [past.history.name(period) for period in tested]
    trial = None
    with watching("Going through the periods", len(tested), progress) as watch:
        for period, name in zip(tested, names, strict=True):
            try:
                scenario = past.scenario_at(period)
            except ScenarioError as error:
                raise ScenarioError(f"with the records before {name}: {error}") from None
            if trial is None:
                plan = solve_one(_starting(scenario, stock, permanent, contracted), options)
                trial = _Trial(plan, made)
            else:
                plan = _replanned(scenario.replace(trial.state()), plan, name)
            trial.live(plan, past.history.values[period])
            watch.advance()
    assert trial is not None
    return trial.table(names)
