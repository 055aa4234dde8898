"""Equations (1) and (2) of Pac, Alp and Tan (2009) on a finite grid: one step, and one cycle of steps.

G(y) = c·y + L(y) + α E f(y − Z)            over demand, attrition and the next regime
g(x) = payroll + min H(w|x) − c·x           for each staff, if it is kept
f(x) = min g(x) + hiring + dismissal        over the staff to change to
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from jaxwf.engine.axes import FixedStaff, Regimes, Staff, Stock
from jaxwf.engine.backend import Array, counting, map_arrays, namespace, scan
from jaxwf.engine.curve import Curve
from jaxwf.engine.labour import Labour, option_costs, options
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
    relaxed: Relaxations = Relaxations()


def _weights_at(place: Array, count: int) -> Array:
    """[..., count]: the weights that give a table's value at this place, which may lie between two entries."""
    xp = namespace(place)
    return xp.maximum(1 - abs(counting(count) - xp.minimum(xp.maximum(place, 0), count - 1)[..., None]), 0)


class Objective(NamedTuple):
    """What turns f into the scenario's cost."""

    first_regime: Array  # [regime]: 1 in that regime
    first_stock: Array  # [1]: the place of x₁ among the stocks, which in crews may lie between two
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
    return stage._replace(labour=stage.labour.at_staffs(levels)), Curve(cost.values[..., levels, :], cost.fall)


def production_of(stage: Stages, cost: Curve, tie: Array | None = None) -> Production:
    setup = stage.stock.setup
    overtime = stage.labour.overtime
    if stage.table_width is not None:
        return Tabulated.of(cost, setup, overtime, stage.table_width, tie)
    if stage.relaxed.shape is not None:
        return stage.relaxed.shape.production(cost, setup, overtime)
    return TowardTarget.of(cost, setup, overtime, tie)


def _least_cost(stage: Stages, cost: Curve) -> Array:
    """min H(w|x)."""
    production = production_of(stage, cost)
    found = options(stage.labour, production)
    costs = list(option_costs(stage.labour, production, found).values())
    if stage.relaxed.requests is not None:
        costs.append(stage.relaxed.requests.least_cost(stage.labour, production, found))
    return reduce(namespace(cost.values).minimum, costs)


def stock_cost(stage: Stages, future: Array) -> Curve:
    """G, from f of the next period, already averaged over the next regime."""
    stock = stage.stock
    relaxed = stage.relaxed
    ahead = stage.staff.average(future) if relaxed.staff is None else relaxed.staff.average(stage.staff, future)
    cost = stock.cost + stage.discount * (stock.average(ahead) + stock.floor_price * stock.demand.overshoot)
    return Curve(cost) if relaxed.ceiling is None else relaxed.ceiling.stock_cost(stock, cost, stage.discount * ahead)


def step(stage: Stages, future: Array) -> Tables:
    """The Bellman step in one regime, on arrays [staff, stock]."""
    cost = stock_cost(stage, future)
    blocks = staff_blocks(stage, cost.values.shape, like=future)
    if len(blocks) == 1:
        least = _least_cost(stage, cost)
    else:
        least = np.concatenate([_least_cost(*at_staffs(stage, cost, block)) for block in blocks], axis=-2)
    for edge in stage.relaxed.floor, stage.relaxed.staff:
        if edge is not None:
            least = edge.least_cost(least, cost, stage.stock.setup)
    kept = stage.labour.payroll + (least - stage.stock.unit_cost * stage.stock.levels)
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


def period_step(model: Model, period: Array | int, future: Array) -> Tables:
    """The step in every regime of a period."""
    give_way()
    ahead = model.regimes.average(future)
    return over_regimes(model, period, lambda stage, regime: step(in_stage(model.stages, stage), ahead[regime]), future)


def cycle(model: Model, value: Array) -> Array:
    """Tf: f in period 1, from f after the last period."""

    def back(future: Array, period: Array | int) -> tuple[Array, None]:
        return period_step(model, period, future).value, None

    return scan(back, value, model.periods, value, reverse=True)[0]


def unroll(model: Model, value: Array) -> Tables:
    """The same, keeping the tables [stage, staff, stock]."""

    def back(future: Array, period: Array | int) -> tuple[Array, Tables]:
        tables = period_step(model, period, future)
        return tables.value, tables

    tables = scan(back, value, model.periods, value, reverse=True)[1]
    return map_arrays(lambda table: table.reshape(-1, *table.shape[2:]), tables)
