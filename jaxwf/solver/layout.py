"""Lays laws out on a grid as the engine's `Market`, and says beforehand how large that will be."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxwf.engine import arrays
from jaxwf.engine.backend import map_arrays
from jaxwf.engine.memory import block_width
from jaxwf.model.demand import Demand
from jaxwf.model.scenario import Attendance
from jaxwf.model.supply import Binomial, Supply, arrivals
from jaxwf.runtime.launch import Size
from jaxwf.solver import requests
from jaxwf.solver.grid import Grid, fine_rung, rung
from jaxwf.solver.kept import kept
from jaxwf.solver.laws import Laws, each_period, summarise_demand

ONE_BLOCK = 192  # up to this many stock levels, the band of the demand matrix is most of it
BLOCK = 64
ROWS_IN_FLIGHT = 24  # arrays over the stocks that a step holds besides its tables
STATES_IN_FLIGHT = 8  # and over all states

# The limits keep one scenario within about 2 GB, and one operation within about 2 s.
MOST_STOCK_LEVELS = 65_536
MOST_STAFF_LEVELS, MOST_STATES = 1024, 2_500_000
MOST_TABLE_ENTRIES = 1e8
MOST_NUMBERS = 1.2e8
MOST_PRODUCTS = 3e10


def _tail_sums(values: np.ndarray) -> np.ndarray:
    return np.cumsum(values[::-1])[::-1]


def _demand_period(pmf: np.ndarray, below: int, size: int, blocking: tuple[int, int] | None) -> arrays.Demand:
    padded, stock = np.pad(pmf, (0, size + 1)), np.arange(size) - below
    beyond = _tail_sums(padded)[1:]
    excess, surplus, held = _tail_sums(beyond), np.append(0, np.cumsum(np.cumsum(padded))), np.maximum(stock, 0)
    from_top = padded[:size][::-1] + (np.arange(size) == 0) * beyond[size - 1]
    columns = beyond[:size], excess[:size], surplus[held], excess[held] + held - stock, from_top
    tables = arrays.Demand._make([None, padded[:size, None], *(part[:, None] for part in columns)])
    if blocking is None:
        return tables
    block, window = blocking
    z = window - block + np.arange(block)[:, None] - np.arange(window)
    return tables._replace(band=np.where(z >= 0, padded[z], 0), pmf=None)


def _blocking(largest: int, size: int) -> tuple[int, int]:
    """The rows and columns of `Demand.band`."""
    if size <= ONE_BLOCK or size % BLOCK:
        return size, size
    return BLOCK, min(size, BLOCK * int(rung(largest / BLOCK + 1)))


@kept
def _demand(demand: Demand, unit: float, below: int, size: int, shared: bool) -> arrays.Demand:
    summary = summarise_demand(demand, unit)
    blocking = _blocking(summary.largest.max(), size) if shared else None
    return map_arrays(lambda *rows: np.stack(rows), *(_demand_period(p, below, size, blocking) for p in summary.pmfs))


@kept
def _thinning(rates: tuple[float, ...], count: int, crew: int) -> np.ndarray:
    """[rate, workers, those of them who come or stay]."""
    laws = [Binomial(kind="binomial", p=rate) for rate in rates]
    return np.array([np.eye(count) if law.p == 1 else arrivals(law, np.arange(count), count, crew) for law in laws])


def _turnout(attendance: Attendance, positions: int, calls: int, crew: int) -> arrays.Turnout:
    permanent, contracted = np.array([[now.permanent, now.contracted] for now in each_period(attendance)]).T
    rate = contracted if contracted.min() < 1 else None
    return arrays.Turnout(_thinning(tuple(permanent), positions, crew), _thinning(tuple(contracted), calls, crew), rate)


def _stacked(laws: list[Any], spare: bool) -> Any:
    """The tables of several laws, one after another. With `spare`, in shapes that other stacks are likely to have."""

    def stack(*tables: np.ndarray) -> np.ndarray:
        shapes = np.array([table.shape for table in tables])
        firsts = np.cumsum([0, *shapes[:, 0]])
        whole = np.zeros([rung(firsts[-1]) if spare else firsts[-1], *shapes[:, 1:].max(0)], tables[0].dtype)
        for first, table in zip(firsts, tables, strict=False):
            whole[(slice(first, first + len(table)), *map(slice, table.shape[1:]))] = table
        return whole

    return laws[0] if len(laws) == 1 else map_arrays(stack, *laws)


def _stacked_band(bands: Sequence[arrays.Band], spare: bool) -> arrays.Band:
    """A law with fewer requests lists its last again. One with fewer columns has no arrivals beyond them."""
    if len(bands) == 1:
        return bands[0]
    rows = max(band.requests.shape[1] for band in bands)
    rows = np.arange(fine_rung(rows) if spare else rows)
    padded = [arrays.Band(band[0], *(table.take(rows, axis=1, mode="clip") for table in band[1:4])) for band in bands]
    return _stacked(padded, spare)._replace(shortfalls=bands[0].shortfalls)


class Layout(NamedTuple):
    laws: Laws  # any one of them
    grid: Grid
    positions: int  # more than U + V, or than the grid's size if everyone comes
    calls: int  # likewise for V
    whole: bool  # whether requests that are met in full or not at all are left out of the tables
    banded: bool  # whether the tables are cut into bands, which a policy has no use for
    overtime: int = 0  # more than K, or than the grid's size; 0 without it
    stacks: tuple[list, list, list] | None = None  # the distinct `LawTable.parts`, if there may be several

    @property
    def depth(self) -> int:
        return min(self.grid.depth, self.grid.size)

    @property
    def _parts(self) -> tuple[list, list[Supply], list[Attendance]]:
        return self.stacks or ([(self.laws.demand, self.laws.unit)], [self.laws.supply], [self.laws.attendance])

    @property
    def _request_settings(self) -> tuple:
        return self.laws.crew, self.depth, self.grid.margin, self.grid.stretch, self.whole, self.banded

    def market(self, spare: bool = False) -> arrays.Market:
        laws, grid, (demands, supplies, attendances) = self.laws, self.grid, self._parts
        shared = len(demands) == 1
        demand = _stacked([_demand(law, unit, grid.below, grid.size, shared) for law, unit in demands], spare)
        if not shared:
            demand = demand._replace(pmf=demand.pmf[:, : int(fine_rung(demand.pmf.nonzero()[1].max(initial=0) + 1))])
        bands = zip(*(requests.bands(law, *self._request_settings) for law in supplies), strict=True)
        whole = [requests.whole_requests(law, laws.crew) if self.whole else None for law in supplies]
        turnout = [_turnout(law, self.positions, self.calls, laws.crew) for law in attendances if laws.absences]
        staying = tuple(1 - np.atleast_1d(laws.attrition or 0))
        return arrays.Market(
            stock=grid.stock.astype(float),
            positions=np.arange(float(self.positions)),
            calls=np.arange(float(self.calls)),
            backlog=np.float64(not laws.lost_sales),
            demand=demand,
            bands=tuple(_stacked_band(band, spare) for band in bands),
            margin=np.int32(grid.margin),
            whole=_stacked(whole, spare),
            turnout=_stacked(turnout, spare) if turnout else None,
            overtime=np.arange(float(self.overtime)) if self.overtime else None,
            retention=None if laws.attrition is None else _thinning(staying, grid.staff + 1, laws.crew),
        )

    def size(self, policies: int = 0) -> Size | None:
        """Of a step or, if so many periods' policies are kept, of finding one. None if that is past the limits."""
        stocks, levels, laws = self.grid.size, self.grid.staff + 1, self.laws
        if levels > MOST_STAFF_LEVELS or (states := len(laws.chain) * stocks * levels) > MOST_STATES:
            return None
        listed = requests.listings(laws.supply, *self._request_settings) if stocks <= MOST_STOCK_LEVELS else None
        if listed is None:
            return None
        shapes = [(len(band.shortfalls), band.requests.shape[1], band.most + 1) for band in listed] or [(0, 0, 0)]
        block, window = _blocking(laws.summary.largest.max(), stocks)
        tables = len(each_period(laws.supply)) * sum(rows * columns for _, rows, columns in shapes)
        tables += len(laws.summary.pmfs) * block * window + laws.absences * laws.stages * self.positions**2
        numbers = stocks * (ROWS_IN_FLIGHT + self.calls + self.positions)
        numbers += max(count * (rows + 2 * columns) for count, rows, columns in shapes)
        products = stocks * (window + laws.absences * self.calls**2) + sum(map(math.prod, shapes))
        _, rows, columns = shapes[0]
        if policies:
            numbers += stocks * (rows + self.overtime + 2 * (self.positions + columns))
            products += self.depth * rows * columns
        # A step holds some levels of staff at a time, and a policy keeps only the moves that can happen.
        numbers = numbers * (at_once := min(levels, block_width(stocks))) + (states - stocks) * STATES_IN_FLIGHT
        moves = stocks * (self.positions + columns) if states == stocks else self.depth * columns * states / stocks / 4
        numbers += 2 * policies * moves
        operation = products * (at_once if policies else levels)  # only a step may be compiled, and run whole
        fits = tables <= MOST_TABLE_ENTRIES and numbers <= MOST_NUMBERS and operation <= MOST_PRODUCTS
        return Size(numbers, products * states / stocks) if fits else None
