"""Equations (1) and (2) of Pac, Alp and Tan (2009) on a finite grid: one step, and one cycle of steps.

G(y) = c·y + L(y) + α E f(y − Z)            over demand, attrition and the next regime
g(x) = payroll + min H(w|x) − c·x           for each staff, if it is kept
f(x) = min g(x) + hiring + dismissal        over the staff to change to

Every order of events has those operations. Where demand comes before production, the mean over it leaves G. It is then
taken of g or, if temps have a lead time, between their request and their coming.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from jaxwf.engine.axes import FixedStaff, Regimes, Staff, Stock
from jaxwf.engine.backend import Array, counting, map_arrays, namespace, only_if, pick, scan
from jaxwf.engine.curve import Curve
from jaxwf.engine.labour import Labour, Options, option_costs, options
from jaxwf.engine.production import Production, Tabulated, TowardTarget
from jaxwf.engine.trees import in_stage
from jaxwf.model.clock import give_way

CACHED_NUMBERS = 32_768  # in one array: NumPy takes the levels of staff in blocks whose arrays stay in a core's cache


class Relaxations(NamedTuple):
    """The cuts that are made in the plant's favour, for a lower bound. `engine/bounds` states each."""

    floor: Any = None
    ceiling: Any = None
    staff: Any = None
    shape: Any = None
    requests: Any = None


class Stages(NamedTuple):
    """What may differ from stage to stage."""

    discount: Array
    stock: Stock
    staff: Staff | FixedStaff
    labour: Labour
    table_width: int | None  # of φ, if it is `Tabulated`
    books_ahead: bool = False  # whether temps are requested before the stage's demand, which is then early
    relaxed: Relaxations = Relaxations()


def _weights_at(place: Array, count: int) -> Array:
    """[..., count]: the weights that give a table's value at this place, which may lie between two entries."""
    xp = namespace(place)
    return xp.maximum(1 - abs(counting(count) - xp.minimum(xp.maximum(place, 0), count - 1)[..., None]), 0)


class Objective(NamedTuple):
    """What turns f into the scenario's cost."""

    first_regime: Array  # [regime]: 1 in that regime
    first_stock: Array  # [1]: the place of x₁ among the stocks, which may lie between two
    first_staff: Array  # [1]: likewise; below 0 if the best staff to start with is free
    start_weight: Array  # [1]: 1 − β, where β is the discount over a cycle; or 1 over a horizon
    later_weights: Array  # [regime]: β times the share of the later cycles that start in each regime
    scale: Array  # [1]: from that weighted sum to the cost

    def by_staff(self, value: Array) -> Array:
        """The value in the first regime at x₁, for each staff."""
        by_regime = (value * _weights_at(self.first_stock, value.shape[-1])[..., None, :]).sum(-1)
        return (by_regime * self.first_regime[..., None]).sum(0)

    def at_start(self, value: Array) -> Array:
        by_staff = self.by_staff(value)
        if by_staff.shape[-1] == 1:
            return by_staff[..., 0]
        staff = self.first_staff[0]
        at_staff = (by_staff * _weights_at(staff, by_staff.shape[-1])).sum(-1)
        return namespace(value).where(staff >= 0, at_staff, by_staff.min(-1))

    def first_state(self, value: Array, free_staff: Array | None = None) -> Array:
        """The distribution in period 1. A free staff is at this level, or else where f is least."""
        free_staff = self.by_staff(value).argmin(-1) if free_staff is None else free_staff
        levels, stocks = value.shape[-2:]
        staff = _weights_at(namespace(value).where(self.first_staff[0] >= 0, self.first_staff[0], free_staff), levels)
        stock = _weights_at(self.first_stock, stocks)
        return self.first_regime[..., None, None] * staff[..., None] * stock[..., None, :]

    def cost(self, value: Array, change: Array) -> Array:
        """The cost, from f after a cycle, if every later cycle changed f by change[regime]."""
        later = self.later_weights * namespace(change).where(self.later_weights > 0, change, 0)
        return self.scale[0] * (self.start_weight[0] * self.at_start(value) + later.sum(0))


class Model(NamedTuple):
    """One scenario on one grid. `trees.py` gives the layout."""

    periods: int  # of a cycle, or of the horizon
    has_horizon: bool
    states: tuple[int, int]  # how many levels of staff and of stock there are
    regimes: Regimes
    stages: Stages
    objective: Objective
    has_opening: bool = False  # whether the last regime is only for period 1

    @property
    def numbers(self) -> int:
        """How many there are in the largest array of a step."""
        return math.prod(self.states) * (self.stages.table_width or 1)


class Tables(NamedTuple):
    value: Array  # f
    kept: Array  # g
    cost: Array  # G


def staff_blocks(stage: Stages, shape: tuple[int, ...], like: Array) -> list[slice]:
    """The levels of staff to take together, for tables of this shape in one regime."""
    *batch, levels, size = shape
    at_each_level = math.prod(batch) * size * (stage.table_width or 1)
    step = max(CACHED_NUMBERS // at_each_level, 1) if namespace(like) is np else levels
    return [slice(first, first + step) for first in range(0, levels, step)]


def at_staffs(stage: Stages, cost: Curve, levels: slice) -> tuple[Stages, Curve]:
    """One stage's inputs and its G, at only some levels of staff."""
    relaxed = stage.relaxed
    if relaxed.floor is not None:
        relaxed = relaxed._replace(floor=relaxed.floor.at_staffs(levels))
    inputs = stage._replace(labour=stage.labour.at_staffs(levels), relaxed=relaxed)
    return inputs, Curve(cost.values[..., levels, :], cost.fall)


def production_of(stage: Stages, cost: Curve, tie: Array | None = None) -> Production:
    stock = stage.stock
    overtime = stage.labour.overtime
    if stage.table_width is not None:
        floor = stage.relaxed.floor
        relaxed = None if floor is None else partial(floor.in_table, cost, stock)
        return Tabulated.of(cost, stock.setup, overtime, stage.table_width, tie, stock.line, relaxed)
    if stage.relaxed.shape is not None:
        return stage.relaxed.shape.production(cost, stock.setup, overtime)
    return TowardTarget.of(cost, stock.setup, overtime, tie)


def _before_production(stage: Stages, values: Array) -> Array:
    """From a cost by the stock that production starts with, to one by the stock before any early demand."""
    stock = stage.stock
    values = values - stock.unit_cost * stock.levels
    if stock.early is None:
        return values
    mean = stock.average(values) + (stock.early.owed + stage.discount * stock.floor_price) * stock.demand.overshoot
    return mean if stage.relaxed.ceiling is None else stage.relaxed.ceiling.before_demand(stock, mean, values)


def _waiting(stage: Stages, table: Curve) -> Curve:
    """The same for a table, with each number of temps."""
    fall = table.fall
    if fall is not None and stage.relaxed.floor is not None:  # the lowest stock has its own
        fall = stage.stock.average(fall.swapaxes(0, -1)).swapaxes(0, -1)
    return Curve(_before_production(stage, table.values.swapaxes(0, -1)).swapaxes(0, -1), fall)


def options_of(stage: Stages, production: Production, tie: Array | None = None) -> Options:
    return options(stage.labour, production, tie, partial(_waiting, stage) if stage.books_ahead else None)


def _least_cost(stage: Stages, cost: Curve) -> Array:
    """g, without the payroll."""
    relaxed = stage.relaxed
    production = production_of(stage, cost)
    found = options_of(stage, production)
    costs = list(option_costs(stage.labour, production, found).values())
    if relaxed.requests is not None:
        costs.append(relaxed.requests.least_cost(stage.labour, production, found))
    least = reduce(namespace(cost.values).minimum, costs)
    if relaxed.floor is not None and stage.table_width is None:
        least = relaxed.floor.least_cost(least, cost, stage.stock)
    return least if stage.books_ahead else _before_production(stage, least)


def _with_larger_staffs(stage: Stages, cost: Curve, least: Array) -> Array:
    """In the lower model, the highest level of staff stands for all above it."""
    xp = namespace(least)
    highest, cost = at_staffs(stage, cost, slice(-1, None))
    larger = stage.relaxed.staff.least_cost(cost, stage.stock)
    if highest.relaxed.floor is not None:
        larger = highest.relaxed.floor.least_cost(larger, cost, stage.stock)
    either = xp.minimum(least[..., -1:, :], _before_production(stage, larger))
    return xp.concatenate([least[..., :-1, :], either], axis=-2)


def stock_cost(stage: Stages, future: Array) -> Curve:
    """G, from f of the next period, already averaged over the next regime."""
    stock = stage.stock
    relaxed = stage.relaxed
    ahead = stage.staff.average(future) if relaxed.staff is None else relaxed.staff.average(stage.staff, future)
    later = stock.closing(ahead)
    if stock.early is None:
        later = later + stock.floor_price * stock.demand.overshoot
    cost = stock.cost + stage.discount * later
    if stock.whole is not None:
        cost = pick(cost, stock.whole)
    return Curve(cost) if relaxed.ceiling is None else relaxed.ceiling.stock_cost(stock, cost, stage.discount * ahead)


def step(stage: Stages, future: Array) -> Tables:
    """The Bellman step in one regime, on arrays [staff, stock]."""
    cost = stock_cost(stage, future)
    blocks = staff_blocks(stage, cost.values.shape, like=future)
    if len(blocks) == 1:
        least = _least_cost(stage, cost)
    else:
        least = np.concatenate([_least_cost(*at_staffs(stage, cost, block)) for block in blocks], axis=-2)
    if stage.relaxed.staff is not None:
        least = _with_larger_staffs(stage, cost, least)
    kept = stage.labour.payroll + least
    return Tables(value=stage.staff.least(kept), kept=kept, cost=cost.values)


def over_regimes(model: Model, period: Array | int, compute: Callable, like: Array) -> Any:
    """compute(stage, regime) for each regime of a period, along a new first axis."""
    regimes = model.regimes.size
    if regimes == 1:
        return map_arrays(lambda table: table[None], compute(period, 0))
    return scan(lambda _, regime: (None, compute(period * regimes + regime, regime)), None, regimes, like)[1]


def over_stages(model: Model, compute: Callable, like: Array) -> Any:
    """compute(stage) for each, along a new first axis."""

    def at_stage(_: None, stage: Array | int) -> tuple[None, Any]:
        give_way()
        return None, compute(stage)

    return scan(at_stage, None, model.periods * model.regimes.size, like)[1]


def period_step(model: Model, period: Array | int, future: Array, only_possible: bool = False) -> Tables:
    """The step in every regime of a period. If `only_possible`, an opening regime gets any f after period 1."""
    give_way()
    ahead = model.regimes.average(future)

    def in_regime(stage: Array | int, regime: Array | int) -> Tables:
        def worked_out() -> Tables:
            return step(in_stage(model.stages, stage), ahead[regime])

        if not (only_possible and model.has_opening):
            return worked_out()
        is_possible = (period == 0) | (regime < model.regimes.size - 1)
        return only_if(is_possible, worked_out, lambda: Tables(*[ahead[regime]] * len(Tables._fields)))

    return over_regimes(model, period, in_regime, future)


def cycle(model: Model, value: Array) -> Array:
    """Tf: f in period 1, from f after the last period."""

    def back(future: Array, period: Array | int) -> tuple[Array, None]:
        return period_step(model, period, future, only_possible=True).value, None

    return scan(back, value, model.periods, value, reverse=True)[0]


def unroll(model: Model, value: Array) -> Tables:
    """The same, keeping the tables [stage, staff, stock]."""

    def back(future: Array, period: Array | int) -> tuple[Array, Tables]:
        tables = period_step(model, period, future)
        return tables.value, tables

    tables = scan(back, value, model.periods, value, reverse=True)[1]
    return map_arrays(lambda table: table.reshape(-1, *table.shape[2:]), tables)
