"""What a forward pass amounts to, in units of product, workers and money."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from jaxwf.engine.forward import Policy
from jaxwf.engine.grid import Grid
from jaxwf.engine.plant.charges import BELOW
from jaxwf.engine.plant.parameters import PRICED
from jaxwf.runtime.threads import one_blas_thread
from jaxwf.solver.find.means import Counting, Means, means_of
from jaxwf.solver.problem.layout import end_value, expected_units
from jaxwf.solver.problem.problem import Problem

NAMES = (
    *("net_inventory", "on_hand", "backlog", "lost_sales", "demand", "fill_rate", "stockout_probability"),
    *("production", "production_permanent", "production_contracted", "production_temporary", "temporary_share"),
    *("contracted_called", "temporary_requested", "temporary_received", "temporary_idle", "temporary_surplus"),
    *("request_probability", "production_probability"),
)
COSTS = (
    "permanent",
    "reservation",
    "utilization",
    "temporary",
    "holding",
    "backorder",
    "production",
    "setup",
    "request",
)
# The statistics and the kinds of cost that a scenario has only with that lever.
OPTIONAL = {
    "limits.overtime": (("production_overtime",), ("overtime",)),
    "limits.storage": (("overflow",), ("overflow",)),
    "end": ((), ("end",)),
    "stock_cost": ((), ("stock_cost",)),
    "staffing": (("staff", "hired", "dismissed"), ("hire", "dismiss")),
}
NOTHING = 1e-14  # a mean this small is rounding, and has no shares
GROWING = 1e-6  # of demand: a backlog that gains this much for good, in the long run, grows for ever
WHEN_BACKLOG_GROWS = {
    "net_inventory": -np.inf,
    "backlog": np.inf,
    "on_hand": 0,
    "fill_rate": 0,
    "stockout_probability": 1,
}

Table = dict[str, np.ndarray]


def statistic_names(levers: Container[str]) -> tuple[str, ...]:
    return *NAMES, *(name for lever, (names, _) in OPTIONAL.items() if lever in levers for name in names)


def cost_names(levers: Container[str]) -> tuple[str, ...]:
    return *COSTS, *(name for lever, (_, names) in OPTIONAL.items() if lever in levers for name in names)


def record_names(levers: Container[str]) -> tuple[str, ...]:
    return *statistic_names(levers), *(f"cost_{name}" for name in cost_names(levers))


def counting_of(problem: Problem, grid: Grid) -> Counting:
    return Counting(
        a_step_short=expected_units(problem, grid, np.full((1, 1), -grid.step), BELOW),
        backlogs=grid.below * (problem.kind.demand_known and not problem.kind.lost_sales),
    )


def _in_amounts(problem: Problem, grid: Grid, means: Means) -> Table:
    """[weighting, stage, scenario]. The staff and its changes are in workers."""
    kind = problem.kind
    steps = means.output._asdict() | means.credit._asdict()
    steps |= {name: getattr(means, name) for name in ("called", "request", "received")}
    steps |= {charge.name: units for charge, units in zip(problem.charges, means.charged, strict=True)}
    chances = {
        "starts": steps.pop("starts"),
        "asks": means.asks,
        "chance": means.chance,
        "stockout": steps["backorder"] - means.a_step_short,
    }
    if kind.demand_is_early and kind.stock_may_be_negative:  # what fell below the grid is short in this period too
        steps |= {own.name: steps[own.name] + own.line.beyond(-1) * means.fallen for own in problem.charges}
    if kind.demand_known:
        demand = problem.over_time(problem.demand.mean).T / grid.step * means.chance
        steps["served"] = demand - steps["backorder"] + means.still_owed
    else:
        steps["served"] = means.available - steps["holding"]
    steps["fallen"] = means.fallen * (not kind.lost_sales)
    workers = {name: grid.crew * getattr(means, name) for name in ("staff", "hired", "dismissed")}
    table = {name: grid.step * mean for name, mean in steps.items()} | workers | chances
    return {name: np.ascontiguousarray(mean.swapaxes(1, 2)) for name, mean in table.items()}


def _with_shares(problem: Problem, amounts: Table, grows: np.ndarray) -> Table:
    def share(part: str, whole: str, empty: float) -> np.ndarray:
        blank = np.full(amounts[part].shape, empty)
        return np.divide(amounts[part], amounts[whole], out=blank, where=amounts[whole] > NOTHING)

    result = amounts | {
        "fill_rate": share("served", "demand", 1.0),
        "temporary_share": share("production_temporary", "production", 0.0),
        "temporary_surplus": share("temporary_idle", "temporary_received", 0.0),
    }
    for name, limit in WHEN_BACKLOG_GROWS.items():
        if (
            np.isinf(limit) or problem.regimes - problem.kind.has_opening == 1
        ):  # with regimes, it may grow after only some of them
            result[name] = np.where(grows, limit, result[name])
    return {name: result[name] for name in statistic_names(problem.kind.levers)}


def _amounts(problem: Problem, means: Table) -> Table:
    """[period, scenario], undiscounted. Workers are counted as `productivity.count` says."""
    mean = {name: table[-1] for name, table in means.items()}
    demand = problem.over_time(problem.demand.mean) * mean["chance"]
    lost = mean["backorder"] * problem.kind.lost_sales
    by_temps = np.maximum(mean["made"] - mean["by_own"] - mean["overtime"], 0)
    units = {
        "on_hand": mean["holding"],
        "backlog": mean["backorder"] - lost,
        "lost_sales": lost,
        "demand": demand,
        "served": np.clip(mean["served"], 0, demand),
        "production": mean["made"],
        "production_permanent": mean["by_permanent"],
        "production_contracted": np.maximum(mean["by_own"] - mean["by_permanent"], 0),
        "production_temporary": by_temps,
        "production_overtime": mean["overtime"],
        "fallen": mean["fallen"],
    }
    units |= {charge.name: mean[charge.name] for charge in problem.charges}
    contracted, temp = (problem.over_time(problem.per_amount(kind)) for kind in ("contracted", "temporary"))
    amounts = {name: problem.unit * amount for name, amount in units.items()} | {
        "stockout_probability": mean["stockout"].clip(0, 1),
        "contracted_called": mean["called"] / contracted,
        "temporary_requested": mean["request"] / temp,
        "temporary_received": mean["received"] / temp,
        "temporary_idle": np.clip(mean["received"] - by_temps, 0, mean["received"]) / temp,
        "request_probability": mean["asks"],
        "production_probability": mean["starts"].clip(0, 1),
    }
    amounts |= {name: mean[name] for name in ("staff", "hired", "dismissed")}
    amounts = {name: amount.reshape(-1, problem.regimes, len(problem)).sum(1) for name, amount in amounts.items()}
    if problem.horizon:  # what fell below the grid in earlier periods is still owed
        amounts["backlog"] = amounts["backlog"] + np.cumsum(amounts["fallen"], axis=0) - amounts["fallen"]
    return amounts | {"net_inventory": amounts["on_hand"] - amounts["backlog"]}


def _weighted(problem: Problem, amounts: np.ndarray) -> np.ndarray:
    """[stage of a cycle, scenario]: amounts for each stage of the cycle or the horizon, as the cost weighs them."""
    periods = np.arange(len(amounts))[:, None] // problem.regimes
    weighted = problem.discount**periods * amounts * problem.cost_per_cycle
    stages = problem.periods * problem.regimes
    return np.pad(weighted, ((0, -len(weighted) % stages), (0, 0))).reshape(-1, stages, len(problem)).sum(0)


def _prices(problem: Problem) -> Table:
    return {name: problem[f"costs.{name}"] for name in PRICED} | {own.name: own.price for own in problem.charges}


def _paid_on(problem: Problem, means: Table) -> Table:
    """[stage, scenario], by kind of cost: what its price is paid on."""
    mean = {name: table[0] for name, table in means.items()}
    amounts = {
        "permanent": mean["staff"] if problem.staffing else problem.permanent * mean["chance"],
        "reservation": problem.contracted * mean["chance"],
        "utilization": mean["called"] * problem.over_time(problem["attendance.contracted"]),
        "temporary": mean["received"],
        "production": mean["made"],
        "setup": mean["starts"],
        "request": mean["asks"],
        "overtime": mean["overtime_paid"],
        "hire": mean["hired"],
        "dismiss": mean["dismissed"],
    }
    return amounts | {charge.name: mean[charge.name] for charge in problem.charges}


def _budget(problem: Problem, means: Table, at_end: np.ndarray) -> Table:
    """[period, scenario], by kind and not discounted. What has fallen below the grid is taken to be still owed."""
    paid_on = _paid_on(problem, means)
    prices = _prices(problem)

    def by_period(table: np.ndarray) -> np.ndarray:
        return table.reshape(-1, problem.regimes, len(problem)).sum(1)

    fallen = by_period(means["fallen"][0])
    owed = (np.cumsum(fallen, axis=0) - fallen).repeat(problem.regimes, axis=0) * means["chance"][0]
    for charge in problem.charges:
        paid_on[charge.name] = paid_on[charge.name] + charge.line.beyond(-1) * owed
    money = {name: by_period(problem.over_time(prices[name]) * amount) for name, amount in paid_on.items()}
    money["end"] = 0 * fallen
    money["end"][-1] = at_end + problem["end.short"][0] * fallen.sum(0)
    return {name: money[name] for name in cost_names(problem.kind.levers)}


def _cost_split(problem: Problem, quantities: Table, at_end: np.ndarray, below_grid: np.ndarray) -> Table:
    """The cost by kind. What a backlog `below_grid` costs is shared among the charges on it."""
    prices = _prices(problem)
    split = {name: (prices[name] * quantity).sum(0) for name, quantity in quantities.items()}
    split["backorder"] = split["backorder"] + below_grid
    if line := problem.kind.stock_cost:
        share = line.beyond(-1) / np.maximum(problem.charged_beyond(-1).mean(0), np.finfo(float).tiny)
        split["stock_cost"] = split["stock_cost"] + share * below_grid
        split["backorder"] = split["backorder"] - share * below_grid
    split["end"] = problem.discount**problem.horizon * at_end
    return {name: split[name] for name in cost_names(problem.kind.levers)}


class FirstCycle(NamedTuple):
    """What one scenario can expect in each period of its first cycle, or of its horizon, from its opening stock."""

    money: Table  # by kind of cost, not discounted
    amounts: Table  # named as the statistics are, with `served` for the demand that is met without delay

    @classmethod
    def of(cls, problem: Problem, grid: Grid, policy: Policy, first: np.ndarray) -> "FirstCycle":
        """Under a policy, from this distribution of the state."""
        with one_blas_thread():
            flow = policy.follow(first[None])
            means = _in_amounts(problem, grid, means_of(policy, flow, counting_of(problem, grid)))
        at_end = (flow.closing[0] * end_value(problem, grid)).sum((0, 2, 3))
        return cls(
            money={kind: table[:, 0] for kind, table in _budget(problem, means, at_end).items()},
            amounts={name: table[:, 0] for name, table in _amounts(problem, means).items()},
        )


class Statistics(NamedTuple):
    overall: Table  # means per period: over the horizon if there is one, else in the long run
    by_period: Table
    cost_split: Table
    quantities: Table  # [stage, scenario], by kind of cost: what one more unit of its price adds to the cost
    backlog_grows: np.ndarray
    fallen: np.ndarray  # [weighting, scenario]: below the grid, in amounts per period

    @classmethod
    def of(
        cls,
        problem: Problem,
        grid: Grid,
        in_steps: Means,
        at_end: np.ndarray,
        floor_price: np.ndarray,
        never_clears: np.ndarray,
    ) -> "Statistics":
        """`at_end` is the mean of f after a horizon. `never_clears` marks the stages whose fallen units stay so."""
        means = _in_amounts(problem, grid, in_steps)
        for_good = (means["fallen"][-1] * never_clears).sum(0)
        grows = (for_good > GROWING * problem.demand.mean.sum(0) / problem.regimes) & (not problem.horizon)
        amounts = _amounts(problem, means)
        quantities = {name: _weighted(problem, own) for name, own in _paid_on(problem, means).items()}
        below_grid = _weighted(problem, problem.discount * floor_price * means["fallen"][0]).sum(0)
        return cls(
            overall=_with_shares(problem, {name: amount.mean(0) for name, amount in amounts.items()}, grows),
            by_period=_with_shares(problem, amounts, grows),
            cost_split=_cost_split(problem, quantities, at_end, below_grid),
            quantities=quantities,
            backlog_grows=grows,
            fallen=means["fallen"].sum(1) / (problem.horizon or problem.periods),
        )

    def without_long_run(self, unknown: np.ndarray) -> "Statistics":
        """NaN for the marked scenarios' means, but for demand."""

        def known(table: Table) -> Table:
            return {name: np.where(unknown & (name != "demand"), np.nan, column) for name, column in table.items()}

        return self._replace(overall=known(self.overall), by_period=known(self.by_period))

    def records(self) -> Table:
        """The overall statistics and, as `cost_KIND`, the cost split."""
        return self.overall | {f"cost_{name}": part for name, part in self.cost_split.items()}
