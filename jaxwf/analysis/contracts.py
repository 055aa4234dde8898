"""The agency's side of the contract: what each offer of a reservation fee and a call-in wage does for both parties."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from jaxwf.analysis.axes import Axes
from jaxwf.analysis.sweep import sweep
from jaxwf.model.errors import FieldError, ScenarioError, suggest
from jaxwf.model.scenario import Scenario, as_scenario
from jaxwf.model.table import folded
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import solve, solve_all
from jaxwf.runtime.watch import watching
from jaxwf.solver import PRICED, Options, Problem, Status
from jaxwf.solver import solve as solve_problem

OFFERED = ("reservation", "utilization")
SOLD = (*OFFERED, "temporary")  # the three things that the agency is paid for
MOST_OFFERS = 100_000


def _at_agency_costs(scenario: Scenario, agency: Any) -> Scenario:
    """In every regime."""
    if not isinstance(agency, Mapping):
        raise FieldError({"agency": f"must be a table of the agency's own costs: {', '.join(SOLD)}"})
    agency = folded(agency)
    for name in agency.keys() ^ set(SOLD):
        fault = f"unknown key; {suggest(name, SOLD)}" if name in agency else "is missing; add the agency's own cost"
        raise FieldError({f"agency.{name}": fault})
    regimes = scenario.regimes.names if scenario.regimes else ()
    changes = {f"regimes.changes.{regime}.costs.{name}": None for regime in regimes for name in SOLD}
    try:
        return scenario.replace(changes | {f"costs.{name}": agency[name] for name in SOLD})
    except FieldError as error:
        raise FieldError({path.replace("costs.", "agency."): text for path, text in error.faults.items()}) from None


def _profits(at_cost: Scenario, offers: Problem, options: Options) -> np.ndarray:
    """For offers with the plant's capacities filled in. Those that differ only in the fee share a policy."""
    plants = offers.without_wages()
    _, first, plant = np.unique(plants.table.reshape(-1, len(plants)), axis=1, return_index=True, return_inverse=True)
    distinct = offers.take(first)
    quantities = solve_problem(distinct, replace(options, statistics=True)).quantities(distinct)[..., plant.ravel()]
    sold = [PRICED.index(name) for name in SOLD]
    margins = offers.prices[sold] - Problem.of(at_cost).prices[sold]
    return (margins * quantities[sold]).sum((0, 1))


def _cost(answer: Plan | Status) -> float:
    if isinstance(answer, Plan):
        return answer.cost
    return math.inf if answer == Status.INFINITE else math.nan


def _best_offer(offers: xr.Dataset, error: xr.DataArray) -> dict[str, float]:
    """Among offers that earn the agency the same, it is the one that costs the plant least."""
    profit = offers["agency_profit"]
    if profit.isnull().all():
        return {f"best_{name}": math.nan for name in OFFERED}
    costs = offers["cost"].where(profit >= profit.max() - error)
    best = offers.isel(costs.argmin(OFFERED))
    return {f"best_{name}": best[name].item() for name in OFFERED}


def contracts(
    scenario: Scenario,
    *,
    reservation: Iterable[float],
    utilization: Iterable[float],
    agency: Mapping[str, Any],
    prove: bool | None = None,
    tolerance: float | None = None,
    crew: int | None = None,
    progress: bool | None = None,
    time_limit: float | None = None,
) -> xr.Dataset:
    """The plant's answer to each offer of a `reservation` fee and a `utilization` wage, and what the agency earns.

    `agency` holds its own cost for each worker who is reserved, who is called and comes, and who comes as a temp.
    Money is counted as `cost` is. A fill-rate target is held at the scenario's implied backorder cost.

    By offer, the result holds what a sweep does, and `saving`, `agency_profit`, `agency_gain`, `both_better` and
    `joint_loss`. Its single numbers are `no_contract_cost`, `no_contract_profit`, `joint_cost`, and the agency's
    `best_reservation` and `best_utilization`.

    >>> import jaxwf
    >>> own = dict(reservation=0.3, utilization=2, temporary=2.4)
    >>> offers = jaxwf.contracts(jaxwf.example("seasonal"), reservation=[0.4, 2], utilization=[2.4], agency=own)
    >>> offers["contracted"].values.ravel()
    array([4, 0])
    """
    at_cost = _at_agency_costs(as_scenario(scenario), agency)
    if not scenario.has_contract_prices:
        raise ScenarioError("costs.reservation, costs.utilization: the offers need a contract; add both")
    given = {"costs.reservation": reservation, "costs.utilization": utilization}
    effort: dict[str, Any] = {"prove": prove, "tolerance": tolerance, "crew": crew}
    options = Options.checked(**effort, progress=False)
    with watching("Pricing the offers", show=progress, time_limit=time_limit):
        axes = _offers(scenario, given)
        if scenario.service:
            scenario = solve(scenario, **effort).priced
            at_cost = _at_agency_costs(scenario, agency)
        offers = sweep(scenario, axes, **effort).rename(dict(zip(axes, OFFERED, strict=True)))
        alone, joint = solve_all([scenario.replace({"contracted": 0}), at_cost], options)
        answered = (offers["status"] == "ok").values
        columns = {f"costs.{name}": offers[name].broadcast_like(offers["cost"]).values[answered] for name in OFFERED}
        columns |= {name: offers[name].values[answered] for name in ("permanent", "contracted")}
        profit = np.full(answered.shape, np.nan)
        if answered.any():
            same = replace(options, prove=False, crew=int(offers["crew"].max()))
            profit[answered] = _profits(at_cost, Problem.of(scenario, columns), same)
        profit_alone = math.nan
        if isinstance(alone, Plan):
            profit_alone = _profits(at_cost, alone.problem, replace(options, prove=False, crew=alone.crew)).item()

    error = offers["error_estimate"] + max(getattr(own, "error_estimate", 0) for own in (alone, joint))

    def beyond_error(difference: xr.DataArray) -> xr.DataArray:
        return difference.where(~(abs(difference) <= error), 0)

    offers["agency_profit"] = OFFERED, profit
    # A plant that reserves nobody is the plant with no contract.
    has_contract = offers["contracted"] != 0
    offers["saving"] = beyond_error(_cost(alone) - offers["cost"]).where(has_contract, 0)
    offers["agency_gain"] = beyond_error(offers["agency_profit"] - profit_alone).where(has_contract, 0)
    gains = offers["agency_gain"] if isinstance(alone, Plan) else offers["agency_profit"]
    offers["both_better"] = (offers["saving"] > 0) & (gains > 0)
    offers["joint_loss"] = beyond_error(offers["cost"] - offers["agency_profit"] - _cost(joint))
    singles = {"no_contract_cost": _cost(alone), "no_contract_profit": profit_alone, "joint_cost": _cost(joint)}
    return offers.assign(singles | _best_offer(offers, error))


def _offers(scenario: Scenario, given: dict[str, Any]) -> dict[str, np.ndarray]:
    try:
        axes = Axes.of(scenario, given)
    except FieldError as error:
        raise FieldError({path.removeprefix("costs."): text for path, text in error.faults.items()}) from None
    if axes.structures:
        raise FieldError({next(iter(axes.structures)).removeprefix("costs."): "must be a list of numbers"})
    if len(axes) > MOST_OFFERS:
        raise ScenarioError(f"contracts: {len(axes):,} offers are past the limit of {MOST_OFFERS:,}; use fewer values")
    for path, values in axes.columns.items():
        if len(np.unique(values)) < len(values):
            raise FieldError({path.removeprefix("costs."): "has a value twice; keep one"})
    return axes.columns
