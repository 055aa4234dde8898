"""The axes of the state. f is an array [regime, staff, stock], and so is a distribution.

Each axis moves by chance at the end of a period. `average` takes the mean of f over that move, and `push` is its
transpose, which moves a distribution on. The staff is also chosen. Without regimes or staffing, that axis has length 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import (
    Array,
    counting,
    deposit,
    fold,
    matmul,
    namespace,
    padded,
    row_sums,
    running_min,
    weighted_sums,
    windows,
)


class Demand(NamedTuple):
    band: Array  # [window, block]: P(Z = z), as one block of a banded Toeplitz matrix, or all of a small one
    overshoot: Array  # [1, stock]: E(how far y − Z falls below the grid)


class StockCharge(NamedTuple):
    price: Array
    units: Array  # [1, stock] that it is expected to be paid on, from each stock after production


class EarlyDemand(NamedTuple):
    """What is special to a stage whose demand comes before its production."""

    owed: Array  # the price in this stage of a unit that the demand takes below the grid
    lowest: int  # the place of the lowest stock that is carried to the next stage; with lost sales that is 0 units


class Stock(NamedTuple):
    """A stock below the grid counts as the lowest one, and each unit further down costs the `floor_price`.

    A stage has one demand. It comes after production, unless the stage has an `early` one.
    """

    levels: Array
    demand: Demand
    charges: tuple[StockCharge, ...]  # which sum to L(y)
    unit_cost: Array  # c
    setup: Array
    floor_price: Array  # σ of the next period
    early: EarlyDemand | None = None
    line: Array | None = None  # the most steps that can be made
    whole: Array | None = None  # if a step is part of a unit: the place of each stock once it is rounded down

    @property
    def cost(self) -> Array:
        """c·y + L(y)."""
        return sum((charge.price * charge.units for charge in self.charges), start=self.unit_cost * self.levels)

    def _carried(self, size: int) -> Array:
        assert self.early is not None
        return np.maximum(counting(size), self.early.lowest)

    def closing(self, values: Array) -> Array:
        """By stock after production: the mean of some values by the stock that the next stage starts with."""
        return self.average(values) if self.early is None else values[..., self._carried(values.shape[-1])]

    def close(self, mass: Array) -> Array:
        """The transpose of `closing`."""
        return self.push(mass) if self.early is None else deposit(mass, self._carried(mass.shape[-1]), mass.shape[-1])

    def _banded(self, values: Array, zeros: bool) -> Array:
        """y ↦ E values(y − Z). Below the first entry the values are that entry, or else zeros."""
        window, block = self.demand.band.shape[-2:]
        size = values.shape[-1]
        blocks = windows(padded(values, window - block, -size % block, zeros), window, stride=block)
        means = weighted_sums(blocks, self.demand.band)
        return means.reshape(*means.shape[:-2], -1)[..., :size]

    def average(self, values: Array) -> Array:
        """y ↦ E values(y − Z)."""
        return self._banded(values, zeros=False)

    def push(self, mass: Array) -> Array:
        """The transpose of `average`."""
        xp = namespace(mass)
        band = self.demand.band
        window, block = band.shape[-2:]
        if block == window == mass.shape[-1]:
            return weighted_sums(mass[..., None, :], band.swapaxes(-1, -2))[..., 0, :]
        moved = self._banded(mass[..., ::-1], zeros=True)[..., ::-1]
        near_floor = mass[..., :window]
        reaches_floor = xp.cumsum(band[..., None, :, -1], axis=-1)[..., ::-1]  # P(Z ≥ i)
        floor = row_sums(near_floor, reaches_floor[..., : near_floor.shape[-1]])
        return xp.concatenate([floor[..., None], moved[..., 1:]], axis=-1)


class Regimes(NamedTuple):
    transition: Array  # [from, 1, to]: like f, it has two axes after its first

    @property
    def size(self) -> int:
        return len(self.transition)

    @property
    def axis(self) -> int:
        """The regime's place in f, and in a distribution with further axes before it."""
        return -self.transition.ndim

    def average(self, values: Array) -> Array:
        return self._mixed(self.transition.reshape(self.size, self.size), values)

    def push(self, mass: Array) -> Array:
        return self._mixed(self.transition.reshape(self.size, self.size).T, mass)

    def _mixed(self, matrix: Array, table: Array) -> Array:
        if self.size == 1:
            return table
        return matmul(matrix, table.reshape(*table.shape[: self.axis], self.size, -1)).reshape(table.shape)


def _cheapest_above(values: Array, price: Array) -> Array:
    """The least of values(u + k) + price · k over k ≥ 0. By doubling, as a large price would swamp a running sum."""
    xp = namespace(values)
    levels = values.shape[-2]

    def with_lot(power: Array | int, least: Array) -> Array:
        lot = 1 << power
        return xp.minimum(least, least[..., xp.minimum(counting(levels) + lot, levels - 1), :] + price * lot)

    return fold(with_lot, values, (levels - 1).bit_length(), like=values)


def _nearest_above(values: Array, price: Array, tie: Array) -> tuple[Array, Array]:
    """That least cost, and the least k that attains it."""
    least = _cheapest_above(values, price)
    staff = counting(values.shape[-2])[:, None]
    stops = namespace(values).where(values <= least + tie, staff, staff[-1])
    return least, running_min(stops.swapaxes(-1, -2), reverse=True).swapaxes(-1, -2) - staff


class Staff(NamedTuple):
    retention: Array  # [employed, staying]
    hire: Array
    dismiss: Array

    def average(self, values: Array) -> Array:
        return matmul(self.retention, values)

    def push(self, mass: Array) -> Array:
        return matmul(self.retention.swapaxes(-1, -2), mass)

    def least(self, kept: Array) -> Array:
        """f, from the cost of keeping each staff."""
        hired = _cheapest_above(kept, self.hire)
        return _cheapest_above(hired[..., ::-1, :], self.dismiss)[..., ::-1, :]

    def choose(self, kept: Array, tie: Array) -> Array:
        """The staff to change to. Ties go to the smallest change."""
        xp = namespace(kept)
        hiring, hired = _nearest_above(kept, self.hire, tie)
        dismissing, dismissed = (table[..., ::-1, :] for table in _nearest_above(kept[..., ::-1, :], self.dismiss, tie))
        hires = xp.where(abs(hiring - dismissing) <= tie, hired < dismissed, hiring < dismissing)
        return counting(kept.shape[-2])[:, None] + xp.where(hires, hired, -dismissed)


class FixedStaff(NamedTuple):
    """The staff of a plant without staffing."""

    def average(self, values: Array) -> Array:
        return values

    def push(self, mass: Array) -> Array:
        return mass

    def least(self, kept: Array) -> Array:
        return kept

    def choose(self, kept: Array, tie: Array) -> Array:
        return namespace(kept).zeros(kept.shape, "int32")
