"""Lays laws out on a grid as the engine's `Market`, and says beforehand how large that will be."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxwf.engine import arrays
from jaxwf.model.demand import Demand
from jaxwf.model.supply import Binomial, arrivals
from jaxwf.runtime.launch import Size
from jaxwf.solver import requests
from jaxwf.solver.grid import Grid, rung
from jaxwf.solver.laws import Laws, each_period, summarise_demand

ONE_BLOCK = 192  # up to this many stock levels, the band of the demand matrix is most of it
BLOCK = 64
ROWS_IN_FLIGHT = 24  # arrays over the stocks that a step holds besides its tables

# The limits keep one scenario within about 2 GB, and one operation within about 2 s.
MOST_STOCK_LEVELS = 65_536
MOST_TABLE_ENTRIES = 1e8
MOST_NUMBERS = 1.2e8
MOST_PRODUCTS = 3e10


def _tail_sums(values: np.ndarray) -> np.ndarray:
    return np.cumsum(values[::-1])[::-1]


def _demand_period(pmf: np.ndarray, below: int, size: int, block: int, window: int) -> arrays.Demand:
    padded, stock = np.pad(pmf, (0, size + 1)), np.arange(size) - below
    beyond = _tail_sums(padded)[1:]
    excess, surplus, held = _tail_sums(beyond), np.append(0, np.cumsum(np.cumsum(padded))), np.maximum(stock, 0)
    z = window - block + np.arange(block)[:, None] - np.arange(window)
    from_top = padded[:size][::-1] + (np.arange(size) == 0) * beyond[size - 1]
    columns = beyond[:size], excess[:size], surplus[held], excess[held] + held - stock
    return arrays.Demand._make([np.where(z >= 0, padded[z], 0), *(part[:, None] for part in columns), from_top[None]])


def _blocking(largest: int, size: int) -> tuple[int, int]:
    """The rows and columns of `Demand.band`."""
    if size <= ONE_BLOCK or size % BLOCK:
        return size, size
    return BLOCK, min(size, BLOCK * int(rung(largest / BLOCK + 1)))


@lru_cache(maxsize=64)
def _demand(demand: Demand, unit: float, below: int, size: int) -> arrays.Demand:
    summary = summarise_demand(demand, unit)
    periods = [_demand_period(pmf, below, size, *_blocking(summary.largest.max(), size)) for pmf in summary.pmfs]
    return arrays.Demand(*map(np.stack, zip(*periods, strict=True)))


@lru_cache(maxsize=64)
def _turnout(rates: float | tuple, count: int, crew: int) -> np.ndarray:
    laws = [Binomial(kind="binomial", p=rate) for rate in np.atleast_1d(rates)]
    return np.array([np.eye(count) if law.p == 1 else arrivals(law, np.arange(count), count, crew) for law in laws])


class Layout(NamedTuple):
    laws: Laws
    grid: Grid
    positions: int  # more than U + V, or than the grid's size if everyone comes
    calls: int  # likewise for V
    whole: bool  # whether requests that are met in full or not at all are left out of the tables
    banded: bool  # whether the tables are cut into bands, which a policy has no use for

    @property
    def depth(self) -> int:
        return min(self.grid.depth, self.grid.size)

    @property
    def _request_key(self) -> tuple:
        return (
            self.laws.supply,
            self.laws.crew,
            self.depth,
            self.grid.margin,
            self.grid.stretch,
            self.whole,
            self.banded,
        )

    def market(self) -> arrays.Market:
        laws, grid, turnout = self.laws, self.grid, None
        if laws.absences:
            permanent = _turnout(laws.attendance.permanent, self.positions, laws.crew)
            contracted = _turnout(laws.attendance.contracted, self.calls, laws.crew)
            turnout = arrays.Turnout(
                permanent, contracted, np.atleast_1d(laws.attendance.contracted) if laws.turnout[1].min() < 1 else None
            )
        return arrays.Market(
            stock=grid.stock.astype(float),
            positions=np.arange(float(self.positions)),
            calls=np.arange(float(self.calls)),
            backlog=np.float64(not laws.lost_sales),
            demand=_demand(laws.demand, laws.unit, grid.below, grid.size),
            bands=requests.bands(*self._request_key),
            margin=np.int32(grid.margin),
            whole=requests.whole_requests(laws.supply, laws.crew) if self.whole else None,
            turnout=turnout,
        )

    def size(self, policies: int = 0) -> Size | None:
        """Of a step or, if so many periods' policies are kept, of finding one. None if that is past the limits."""
        stocks, laws = self.grid.size, self.laws
        listed = requests.listings(*self._request_key) if stocks <= MOST_STOCK_LEVELS else None
        if listed is None:
            return None
        shapes = [(len(band.shortfalls), band.requests.shape[1], band.most + 1) for band in listed] or [(0, 0, 0)]
        block, window = _blocking(laws.summary.largest.max(), stocks)
        tables = len(each_period(laws.supply)) * sum(rows * columns for _, rows, columns in shapes)
        tables += len(laws.summary.pmfs) * block * window + laws.absences * laws.periods * self.positions**2
        numbers = stocks * (ROWS_IN_FLIGHT + self.calls + self.positions)
        numbers += max(count * (rows + 2 * columns) for count, rows, columns in shapes)
        products = stocks * (window + laws.absences * self.calls**2) + sum(map(math.prod, shapes))
        if policies:
            _, rows, columns = shapes[0]
            numbers += stocks * (rows + (2 * policies + 2) * (self.positions + columns))
            products += self.depth * rows * columns
        fits = tables <= MOST_TABLE_ENTRIES and numbers <= MOST_NUMBERS and products <= MOST_PRODUCTS
        return Size(numbers, products) if fits else None
