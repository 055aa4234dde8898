"""The exact cost of a policy that the user supplies, by the forward pass on ever wider grids."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxwf.analysis.other_world import OtherWorld
from jaxwf.engine.plant.parameters import KINDS
from jaxwf.model.errors import FieldError, ScenarioError
from jaxwf.model.scenario import Scenario, as_scenario
from jaxwf.model.table import MOST_WORKERS, is_list
from jaxwf.plan import labels
from jaxwf.plan.plan import Plan
from jaxwf.runtime.watch import watching
from jaxwf.solver import (
    Options,
    Problem,
    Rule,
    TooLarge,
    follow_rule,
    given_problem,
    holds_outputs,
    in_order,
    policy_step,
)


@dataclass(frozen=True)
class Evaluation:
    """The fields mean what they do on a `Plan`. `cost` is infinite if the cost per period is."""

    cost: float
    error_bound: float
    backlog_grows: bool
    statistics: dict[str, float] = field(repr=False)
    cost_split: dict[str, float] = field(repr=False)
    by_period: pd.DataFrame = field(repr=False)
    proved: bool = False  # `error_bound` is an estimate: nothing is known of the policy at stocks beyond the grid


def _evaluate_rule(problem: Problem, step: float, rule: Rule, tolerance: float) -> Evaluation:
    try:
        followed = follow_rule(problem, step, rule, tolerance)
    except TooLarge:
        raise ScenarioError(
            "the policy: its cost has not settled on the widest range of stock that can be followed. Check that it "
            "keeps stock in bounds, or shorten the horizon"
        ) from None
    statistics = followed.statistics
    return Evaluation(
        cost=followed.cost,
        error_bound=followed.error if holds_outputs(problem, step).all() else math.nan,
        backlog_grows=bool(statistics.backlog_grows[0]),
        statistics=labels.single(statistics.overall),
        cost_split=labels.single(statistics.cost_split),
        by_period=labels.frame(labels.rows(statistics.by_period)),
    )


def _answer(name: str, given: Any, period: int, *arguments: np.ndarray) -> np.ndarray:
    value = (
        given(period + 1, *arguments) if callable(given) else given[period % len(given)] if is_list(given) else given
    )
    try:
        table = np.broadcast_to(np.asarray(value, float), np.broadcast_shapes(*(a.shape for a in arguments)))
    except (TypeError, ValueError):
        raise FieldError(
            {name: "must be a number, a list by period, or a function that returns one per stock"}
        ) from None
    if np.isnan(table).any():
        raise FieldError({name: f"gives NaN in period {period + 1}"})
    return table


def _enough_workers(problem: Problem, stage: int, amounts: np.ndarray) -> np.ndarray:
    """The least position whose workers make these amounts, if all come."""
    position = 0 * np.minimum(amounts, 1)
    for kind, most in zip(KINDS, (problem.permanent[0], problem.contracted[0], MOST_WORKERS), strict=True):
        if output := problem.entry(f"output.{kind}", stage):
            taken = np.ceil(amounts / output - 1e-9).clip(0, most)
            position = position + taken
            amounts = amounts - output * taken
    return position


def _in_other_world(scenario: Scenario, world: OtherWorld) -> Evaluation:
    problem = Problem.of(world.with_plan(scenario))
    with watching("Pricing the plan"):
        return _evaluate_rule(problem, world.plan.step, world.rule(problem), Options().proof_tolerance)


def evaluate(
    scenario: Scenario,
    *,
    position: Any = None,
    produce_up_to: Any = None,
    production: Any = None,
    policy: Plan | None = None,
) -> Evaluation:
    """The exact cost and statistics of your own policy, at the scenario's `permanent` and `contracted`.

    `position` is w, the workers to schedule, call and request in all; by default, just enough to reach
    `produce_up_to`. That is the stock at which production stops; by default everyone who comes works. Each is a
    number, a list by period, or a function of (period, array of stocks). For any other production rule, give
    `production(period, stock, workers)`, the units to make, for arrays that broadcast together. Only that can
    ask for overtime. The policy is the same in all regimes, and with staffing it hires back up to `permanent`. If
    demand is known before production, the stock that it is given is the one after demand.

    In place of all those, `policy` is a plan that was made for another scenario. Its workers and its decisions are
    then priced under this one's laws and prices.

    >>> import jaxwf
    >>> round(jaxwf.evaluate(jaxwf.example("newsvendor"), produce_up_to=8).cost, 4)
    3.5701
    """
    if policy is not None:
        if not (position is None and produce_up_to is None and production is None):
            raise ScenarioError(
                "policy: a plan makes all the decisions; leave out position, produce_up_to and production"
            )
        return _in_other_world(as_scenario(scenario), OtherWorld.of(policy))
    problem = given_problem(scenario, "a policy")
    if scenario.books_ahead:
        raise ScenarioError(
            "timing.lead_time: one position cannot say whom to book and whom to call; give a plan as policy"
        )
    if position is None and produce_up_to is None:
        raise ScenarioError("position, produce_up_to: give at least one, or a plan as policy")
    if production is not None and produce_up_to is not None:
        raise ScenarioError("production, produce_up_to: give only one")
    for name, given in ("position", position), ("produce_up_to", produce_up_to):
        if is_list(given) and len(given) not in (scenario.periods, scenario.horizon):
            raise FieldError({name: f"has {len(given)} entries, but the scenario's cycle has {scenario.periods}"})
    position, produce_up_to = (
        np.roll(own, -scenario.first_entry).tolist() if is_list(own) and len(own) == scenario.periods else own
        for own in (position, produce_up_to)
    )
    step = policy_step(problem)
    crew = max(step // problem.kind.worker, 1)
    amount = scenario.productivity.unit
    unit = step * amount
    permanent = int(problem.permanent[0])
    contracted = int(problem.contracted[0])
    labour = problem.labour(permanent)

    def wanted(stage: int, stock: np.ndarray) -> np.ndarray:
        given = math.inf if produce_up_to is None else produce_up_to
        target = _answer("produce_up_to", given, stage // problem.regimes, labels.units(stock, unit))
        return np.maximum(np.rint(target / amount) / step - stock, 0)

    def workers(stage: int, stock: np.ndarray, _: int) -> np.ndarray:
        period = stage // problem.regimes
        most = int(min(permanent + contracted + problem.agency_in(stage).limit, MOST_WORKERS))
        if position is None:
            amounts = np.minimum(np.rint(step * wanted(stage, stock)), problem.entry("limits.production", stage))
            return in_order(
                np.minimum(_enough_workers(problem, stage, amounts), most).astype(int), permanent, contracted
            )
        given = _answer("position", position, period, labels.units(stock, unit))
        if ((given < 0) | (given > most) | (given != np.floor(given))).any():
            raise FieldError({"position": f"must be whole numbers from 0 to {most:,}, in period {period + 1}"})
        return in_order(given.astype(int), permanent, contracted)

    def made(stage: int, stock: np.ndarray, _: int, present: np.ndarray) -> np.ndarray:
        if production is None:
            return np.minimum(wanted(stage, stock)[:, None], present)
        period = stage // problem.regimes
        able = step * present[None]
        at_work = able / (problem.entry("output.permanent", stage) or 1) if problem.kind.uneven_output else able
        table = np.rint(_answer("production", production, period, labels.units(stock, unit)[:, None], at_work) / amount)
        hours = labour["overtime"].most[stage % len(problem["supply"]), 0]
        if ((table < 0) | (table > np.minimum(able + hours, problem.entry("limits.production", stage)))).any():
            raise FieldError({"production": f"must be from 0 to what can be made, in period {period + 1}"})
        return table / step

    def staff(_: int, stock: np.ndarray) -> np.ndarray:
        return np.full((-(-permanent // crew) + 1, len(stock)), round(permanent / crew))

    with watching("Pricing the policy"):
        return _evaluate_rule(problem, step, Rule(workers, made, staff), Options().proof_tolerance)
