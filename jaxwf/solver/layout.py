"""Lays a problem out as the engine's arrays, in NumPy."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import Any

import jax
import numpy as np

from jaxwf.engine import arrays
from jaxwf.engine.bands import band_edges
from jaxwf.engine.bellman import UNCAPPED
from jaxwf.model.supply import Binomial, Supply, arrivals
from jaxwf.solver.cases import Cases, Problem, each_period
from jaxwf.solver.grid import Grid, rung

DENSE = 256  # up to this size the demand matrix is one block
BLOCK = 128
SHARED_SHAPE, SHARED_CYCLE = 192, 12
MOST_SHIFTED = 2.5e6  # past this, tables that are stored once per shortfall no longer fit the cache
# Past the listed requests, a few rows stand for ever wider ranges of them.
RUNGS = np.array([1.03, 1.08, 1.17, 1.33, 1.6, 2.2, 4])
ENDLESS = 10**12

MOST_STOCK_LEVELS = 65_536
MOST_TABLE_ENTRIES = 6e7
MOST_POLICY_ENTRIES = 1e8
MOST_PRODUCTS = 6e10  # multiplications in one general step


def _tail_sums(values: np.ndarray) -> np.ndarray:
    return np.cumsum(values[::-1])[::-1]


def _demand_period(pmf: np.ndarray, grid: Grid, lags: int, block: int) -> arrays.Demand:
    padded = np.pad(pmf, (0, max(grid.size, lags * block) + 1))
    beyond = _tail_sums(padded)[1:]
    excess = _tail_sums(beyond)
    surplus = np.append(0, np.cumsum(np.cumsum(padded)))
    held = np.maximum(grid.stock, 0)
    z = block * np.arange(lags)[:, None, None] + np.arange(block) - np.arange(block)[:, None]
    blocks = np.where(z >= 0, padded[z], 0)
    return arrays.Demand(
        blocks, beyond[: grid.size], excess[: grid.size], surplus[held], excess[held] + held - grid.stock
    )


def _blocking(problem: Problem, grid: Grid) -> tuple[int, int]:
    if grid.size <= DENSE or grid.size % BLOCK:
        return 1, grid.size
    return min(grid.size // BLOCK, rung(max(map(len, problem.pmfs)) / BLOCK + 1, least=2)), BLOCK


def _listed(supply: Supply, crew: int, need: int, stretch: int) -> int:
    most = max(law.enough(need * crew) for law in each_period(supply))
    return math.ceil(most / crew) * (stretch if supply.open_ended else 1)


def _requests(law: Supply, crew: int, need: int, listed: int) -> np.ndarray:
    requests = np.arange(1, listed + 1)
    if law.open_ended:
        return np.concatenate([requests, np.ceil(listed * RUNGS).astype(int) + np.arange(len(RUNGS)), [ENDLESS]])
    if listed > 8 * need + 256:
        # Of the requests that are sure to bring enough workers, only the cheapest can be best.
        sure = law.cdf(np.array(need * crew - 1.0), crew * requests) < 1e-20
        sure[np.where(sure, law.mean(1.0 * crew * requests), np.inf).argmin()] = False
        requests = requests[~sure]
    return np.append(requests, requests[-1])


def _shares_shape(core: int, fast: bool) -> bool:
    """On a small grid every law's table is padded to one shape, so that a new law compiles nothing."""
    return core <= SHARED_SHAPE and not fast


def _row_count(count: int, least: int) -> int:
    step = least or max(8, 2 ** (count.bit_length() - 4))
    return -(-count // step) * step


@lru_cache(maxsize=64)
def requests(supply: Supply, crew: int, need: int, stretch: int, fast: bool = False) -> np.ndarray:
    """[period, row]: the request of each row of the supply table, when at most `need` crews can be used."""
    listed, least = max(_listed(supply, crew, need, stretch), 1), 3 * need * _shares_shape(need, fast)
    if supply.open_ended:
        # Few plants are short by the whole grid, so the general step lists a smaller share of it.
        listed = listed if fast else math.ceil(0.7 * listed)
        listed = _row_count(listed + len(RUNGS) + 1, least) - len(RUNGS) - 1
    rows = [_requests(law, crew, need, listed) for law in each_period(supply)]
    count = _row_count(max(map(len, rows)), least)
    return np.array([np.pad(row, (0, count - len(row)), mode="edge") for row in rows])


def _columns(supply: Supply, crew: int, need: int) -> int:
    most = max(law.most() for law in each_period(supply)) / crew
    return need if most >= need else min(need, rung(math.ceil(most) + 1, least=16))


def supply_table(supply: Supply, crew: int, listed: np.ndarray, columns: int) -> arrays.Supply:
    periods = []
    for law, rows in zip(each_period(supply), listed, strict=True):
        expected = law.mean(1.0 * crew * rows) / crew
        least = law.mean(crew * (np.append(0, rows[:-1]) + 1.0)) / crew if law.open_ended else expected
        periods.append((arrivals(law, rows, columns, crew), expected, least))
    return arrays.Supply(*map(np.stack, zip(*periods, strict=True)))


def _whole(supply: Supply, crew: int) -> arrays.Whole | None:
    laws = [law.whole() for law in each_period(supply)]
    if laws[0] is None:
        return None
    first, chance = np.array(laws).T
    return arrays.Whole(np.ceil(first / crew).astype(int), chance)


def _band(supply: Supply, crew: int, low: int, high: int, listed: np.ndarray, shifted: bool) -> arrays.Band:
    columns = min(_columns(supply, crew, high), listed.max() + 1)
    table, expected, least = supply_table(supply, crew, listed, columns + 1)
    table, wages = table[:, :, :-1], least[:, :, None]
    if shifted:
        arrived = np.arange(min(high, columns + high - low - 1)) - np.arange(high - low)[:, None]
        table = np.where((arrived >= 0) & (arrived < columns), table[:, :, np.clip(arrived, 0, columns - 1)], 0)
        wages = np.broadcast_to(wages[..., None], (*table.shape[:3], 1))
    matrix = np.concatenate([wages, table], axis=-1)
    return arrays.Band(matrix, matrix.astype(np.float32), expected - least if supply.open_ended else None)


def _bands(supply: Supply, crew: int, core: int, stretch: int) -> tuple[arrays.Band, ...]:
    edges, whole = list(pairwise(band_edges(core))), _whole(supply, crew)
    if whole and whole.first.max() == 1:
        return ()
    listed = [requests(supply, crew, high, stretch, fast=True) for _, high in edges]
    if whole:
        listed = [rows[:, : _row_count(int(whole.first.max()), 0)] for rows in listed]
    shifted = listed[-1].size * core * min(core, listed[-1].max() + core / 4) <= MOST_SHIFTED
    return tuple(_band(supply, crew, *edge, rows, shifted) for edge, rows in zip(edges, listed, strict=True))


@lru_cache(maxsize=8)
def _supply(supply: Supply, crew: int, core: int, stretch: int, fast: bool) -> tuple:
    if _shares_shape(core, fast):
        return supply_table(supply, crew, requests(supply, crew, core, stretch), core)
    if not _listed(supply, crew, core, stretch):
        return ()
    if fast:
        return _bands(supply, crew, core, stretch)
    return supply_table(supply, crew, requests(supply, crew, core, stretch), _columns(supply, crew, core))


def market(problem: Problem, grid: Grid, fast: bool) -> arrays.Market:
    periods = [_demand_period(pmf, grid, *_blocking(problem, grid)) for pmf in problem.pmfs]
    demand = arrays.Demand(*map(np.stack, zip(*periods, strict=True)))
    supply = _supply(problem.supply, problem.crew, grid.core, grid.stretch, fast)
    stock, whole = grid.stock.astype(float), _whole(problem.supply, problem.crew) if fast else None
    most_temps = np.ceil(max(law.most() for law in each_period(problem.supply)) / problem.crew)
    scalars = np.int32(problem.periods), np.float64(not problem.lost_sales), most_temps
    return arrays.Market(stock, stock[: grid.core], *scalars, demand, supply, whole)


def padded(tables: Any, grid: Grid, periods: int, axis: int = 0) -> Any:
    """On a small grid, tables of the general step get one length of period axis, so that any cycle compiles once."""
    if grid.core > SHARED_SHAPE or periods > SHARED_CYCLE:
        return tables
    return jax.tree.map(lambda table: np.take(table, np.arange(SHARED_CYCLE), axis, mode="wrap"), tables)


def position_counts(cases: Cases, grid: Grid) -> np.ndarray:
    """How many positions without temps the general step lists for each case."""
    ensured, back = np.unique(cases.permanent + cases.contracted, return_inverse=True)
    needed = np.array([rung(workers + 1) for workers in ensured])[back]
    return np.where(cases.absences, needed, grid.core if grid.core <= SHARED_SHAPE else np.minimum(needed, grid.core))


@lru_cache(maxsize=64)
def turnout(rate: float, count: int, crew: int) -> np.ndarray:
    return np.eye(count) if rate == 1 else arrivals(Binomial(kind="binomial", p=rate), np.arange(count), count, crew)


def plants(problem: Problem, cases: Cases, positions: int) -> arrays.Plant:
    """The cases as a batch of plants."""
    attendance = None
    if cases.absences.any():
        rates = cases.attendance
        rates = rates[:, :, :1] if (rates == rates[:, :, :1]).all() else rates
        laws = np.array([turnout(rate, positions, problem.crew) for rate in rates.ravel()])
        laws = laws.reshape(*rates.shape, positions, positions)
        attendance = arrays.Attendance(laws[:, 0], laws[:, 1], rates[:, 1])
    return arrays.Plant(
        permanent=cases.permanent,
        contracted=cases.contracted,
        discount=cases.discount,
        costs=arrays.Costs(*cases.costs.swapaxes(0, 1)),
        positions=np.broadcast_to(np.arange(float(positions)), (len(cases), positions)),
        attendance=attendance,
        sinking=cases.sinking(problem),
    )


def backlog_cap(problem: Problem, cases: Cases) -> np.ndarray:
    """What one unit of backlog at the start of a cycle costs if it is never cleared."""
    cap = (cases.weights * cases.cost("backorder")).sum(1) * (not problem.lost_sales)
    return np.where(cases.average & (cap > 0), UNCAPPED, cap)


def footprint(problem: Problem, grid: Grid, positions: int | None) -> float:
    """The numbers held per scenario, or infinity past the limits. `positions` is None for the fast step."""
    rows = _listed(problem.supply, problem.crew, grid.core, grid.stretch)
    if rows > 8 * grid.core + 256 and not problem.supply.open_ended and grid.size <= MOST_STOCK_LEVELS:
        rows = requests(problem.supply, problem.crew, grid.core, grid.stretch).shape[1]
    columns = _columns(problem.supply, problem.crew, grid.core) if rows else 0
    if positions is None and (whole := _whole(problem.supply, problem.crew)):
        rows, columns = min(rows, int(whole.first.max())), min(columns, int(whole.first.max()))
    if _shares_shape(grid.core, positions is None):
        rows, columns = _row_count(max(rows * 2 // 3, 1), 3 * grid.core), grid.core
    lags, block = _blocking(problem, grid)
    tables = len(each_period(problem.supply)) * rows * columns + len(problem.pmfs) * lags * block**2
    if positions is None:
        held, products = (rows / 8 + 4 * problem.periods + 16) * grid.size, rows * columns * grid.core
    else:
        capacities = max(positions, min(grid.core, positions + columns))
        held = grid.size * (rows + (max(problem.periods, 4) + 2) * capacities)
        products = grid.size * (rows * columns + positions * capacities)
    fits = grid.size <= MOST_STOCK_LEVELS and tables <= MOST_TABLE_ENTRIES
    return held if fits and held <= MOST_POLICY_ENTRIES and products <= MOST_PRODUCTS else math.inf
