"""Regimes and staff as further axes of f, around a Bellman step that knows of neither.

Between periods f is by *state*: regime, then stock, then staff. Working back over a period takes three moves:

1. f̄(r, x, u) = E f(r', x, u'), over the next regime and over who stays.
2. In each regime the usual step from f̄ gives g(r, x, u), with a *column* for each staff and scenario.
3. f(r, x, u) = min over u' of g(r, x, u') + hire · (u' − u)⁺ + dismiss · (u − u')⁺.

With one regime and no staffing, the state is the stock and the first and the last move do nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxwf.engine.arrays import Costs, Cuts, Future, Market, Plant, in_period, row_of
from jaxwf.engine.backend import Array, counting, map_arrays, namespace, pick, product, running_min, scan, where_any

if TYPE_CHECKING:
    from jaxtyping import Float, Int

BLOCK = 16_384  # stocks times columns, in NumPy: a cache holds that, and a block of large staffs skips most bands
FEWEST_COLUMNS = 16


def block_width(stocks: int) -> int:
    return max(BLOCK // stocks, FEWEST_COLUMNS)


def blocks_of(columns: np.ndarray, stocks: int) -> list[np.ndarray]:
    return np.array_split(columns, -(-len(columns) // block_width(stocks)))


def columns_of(tree: Any, columns: Any) -> Any:
    return map_arrays(lambda table: table[..., columns], tree)


def in_blocks(step: Callable, market: Market, plant: Plant, *others: Any) -> Any:
    """step(market, plant, *others), for some levels of staff at a time if that is faster."""
    if market.retention is None or namespace(market.stock) is not np:
        return step(market, plant, *others)
    blocks = blocks_of(np.arange(len(plant.permanent)), len(market.stock))
    if len(blocks) == 1:
        return step(market, plant, *others)
    results = [step(market, *columns_of((plant, *others), slice(block[0], block[-1] + 1))) for block in blocks]
    return map_arrays(lambda *parts: np.concatenate(parts, axis=-1), *results)


def _cheapest_above(value: Array, price: Array) -> Array:
    """The least of value(u + k) + price · k over k ≥ 0. By doubling, as a large price would swamp a running minimum."""
    xp = namespace(value)
    value = np.ascontiguousarray(value) if xp is np else value
    for width in (1 << power for power in range((len(value) - 1).bit_length())):
        value = xp.concatenate([xp.minimum(value[:-width], value[width:] + price * width), value[-width:]])
    return value


def _nearest_above(value: Float[Array, "staff stock"], price: Array, tie: Array | float) -> tuple[Array, Array]:
    """That least cost, and the least k that attains it."""
    least, staff = _cheapest_above(value, price), counting(len(value))
    return least, running_min(np.where(value <= least + tie, staff, staff[-1]), reverse=True) - staff


def best_staff(costs: Costs, kept: Float[Array, "stock staff"], tie: Array | float) -> Int[Array, "stock staff"]:
    """For one scenario in one stage: the staff to change to. Ties go to the smallest change."""
    kept = np.ascontiguousarray(kept.T)
    hiring, hired = _nearest_above(kept, costs.hire[0], tie)
    dismissing, dismissed = (table[::-1] for table in _nearest_above(kept[::-1], costs.dismiss[0], tie))
    hires = np.where(abs(hiring - dismissing) <= tie, hired < dismissed, hiring < dismissing)
    return (counting(len(kept)) + np.where(hires, hired, -dismissed)).T


class States:
    """The states of some scenarios, and the moves between a table by state and the step's tables."""

    def __init__(self, market: Market, plant: Plant, cuts: Cuts) -> None:
        self.market, self.plant, self.cuts, self.count = market, plant, cuts, len(plant.permanent)
        self.regimes = 1 if plant.regimes is None else len(plant.regimes.transition)
        self.levels = 1 if market.retention is None else market.retention.shape[-1]
        self.shape = self.regimes, len(market.stock), self.levels
        self.periods = len(plant.costs.holding) // self.regimes
        self._by_column = (plant._replace(regimes=None), cuts) if market.retention is None else self._widened()

    def _tiled(self, table: Array) -> Array:
        return namespace(table).tile(table, (*[1] * (table.ndim - 1), self.levels))

    def _widened(self) -> tuple[Plant, Cuts]:
        overtime, staff = self.plant.limits.overtime, counting(self.levels, 1).repeat(self.count)
        plant = self.plant._replace(regimes=None, limits=self.plant.limits._replace(overtime=None))
        plant, cuts = map_arrays(self._tiled, (plant, self.cuts))
        limits = plant.limits._replace(overtime=None if overtime is None else overtime.reshape(len(overtime), -1))
        relaxed = cuts.relaxed._replace(staff=cuts.relaxed.staff & (staff == self.levels - 1))
        return plant._replace(permanent=0 * plant.permanent + staff, limits=limits), cuts._replace(relaxed=relaxed)

    def stage(self, stage: Array | int) -> tuple[Market, Plant, Cuts]:
        """The step's inputs."""
        return in_period(self.market, *self._by_column, stage)

    def by_regime(self, table: Float[Array, "state scenario"]) -> Array:
        return table.reshape(self.regimes, -1, table.shape[-1])

    def by_state(self, column: Float[Array, "stock 1"]) -> Float[Array, "state 1"]:
        return namespace(column).broadcast_to(column[None], self.shape).reshape(-1, 1)

    def largest(self, table: Int[Array, "regime column"]) -> Int[Array, " scenario"]:
        return table.reshape(-1, self.count).max(0)

    def at_start(self, table: Float[Array, "state scenario"], start: Array) -> Float[Array, " scenario"]:
        """`start` is the state with the first regime, x₁ and no staff. An open U is the one with the least entry."""
        if self.market.retention is None:
            return pick(table, start[None])[0]
        by_staff, staff = pick(table, start + counting(self.levels)), self.plant.permanent
        return namespace(table).where(staff < 0, by_staff.min(0), pick(by_staff, staff[None])[0])

    def expected(self, future: Future, period: Array | int) -> Future:
        """f̄ as [regime, stock, column]. A relaxed highest staff stands for all above it, so any more may stay."""
        xp, value = namespace(future.value), future.value.reshape(*self.shape, -1)
        if self.plant.regimes is not None:
            chances = self.plant.regimes.transition.swapaxes(0, 1)
            value = sum(chance[:, None, None] * value[to : to + 1] for to, chance in enumerate(chances))
            future = Future(value, *((chances * price[:, None]).sum(0) for price in future[1:]))
        if self.market.retention is not None:
            retention, value = row_of(self.market.retention, period), xp.moveaxis(value, 2, 0)
            stays, relaxed = product(retention, value), self.cuts.relaxed.staff[None, None, None]
            top = where_any(relaxed, lambda: product(retention[-1:], running_min(value, reverse=True)), stays[-1:])
            value = xp.moveaxis(xp.concatenate([stays[:-1], top]), 0, 2)
            future = Future(value, *map(self._tiled, future[1:]))
        return Future(value.reshape(*self.shape[:2], -1), future.slope, future.worth)

    def each_regime(self, step: Callable, future: Future, period: Array | int) -> Any:
        """step(market, plant, cuts, f̄) in each regime of a period, with the results stacked."""
        ahead = self.expected(future, period)

        def in_regime(_: None, regime: Array | int) -> tuple[None, Any]:
            return None, step(*self.stage(period * self.regimes + regime), Future(*(part[regime] for part in ahead)))

        if self.regimes == 1:
            return map_arrays(lambda table: table[None], in_regime(None, 0)[1])
        return scan(in_regime, None, self.regimes, future.value)[1]

    def after_hiring(self, plant: Plant, kept: Float[Array, "stock column"]) -> Float[Array, "stock column"]:
        """From g to f, with a stage's plant."""
        if self.market.retention is None:
            return kept
        hire, dismiss = plant.costs.hire[: self.count, None], plant.costs.dismiss[: self.count, None]
        hired = _cheapest_above(kept.T.reshape(self.levels, self.count, -1), hire)
        return _cheapest_above(hired[::-1], dismiss)[::-1].reshape(kept.T.shape).T

    def gathered(self, future: Future) -> Future:
        """From the regimes' results to what the period before is handed. σ and κ do not depend on the staff."""
        return Future(
            future.value.reshape(-1, self.count), future.slope[:, : self.count], future.worth[:, : self.count]
        )
