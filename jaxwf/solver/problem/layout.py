"""Lays a problem's laws out as tables on a grid, for the engine."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxwf.engine.axes import Demand
from jaxwf.engine.backend import UNLIMITED, deposit, map_arrays, pick
from jaxwf.engine.bellman import Model
from jaxwf.engine.curve import Turnout
from jaxwf.engine.grid import Grid
from jaxwf.engine.layout import Attendance, Laws, employed, model_of, rounds_down
from jaxwf.engine.plant.charges import ABOVE, BELOW, Line
from jaxwf.engine.trees import Stack
from jaxwf.runtime.batch import distinct_columns
from jaxwf.solver.problem import requests
from jaxwf.solver.problem.kept import kept
from jaxwf.solver.problem.laws import NO_DEMAND, Agency, DemandLaw, Scale, arrivals, attending, thinned
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.sizes import MOST_TABULATED, TooLarge, check_size

DEMAND_BLOCK = 32  # stocks that are averaged by one product: wider ones multiply zeros, and narrower ones copy more
WHOLE_MATRIX = 128  # stocks: on a grid this small, one product for all of them is quicker, zeros and all
WHOLE_MATRIX_FOR_TABLES = 512  # and on one this small, if a whole table of φ is averaged at once
FEWEST_CALLS = 15  # workers that the calls are laid out for, so that one compiled program serves all small capacities
MOST_CALLS = 4096  # steps of V, if a contracted worker may not come


def by_stage(table: np.ndarray) -> np.ndarray:
    """The table with one row if all its rows are the same."""
    return table[:1] if (table == table[:1]).all() else table


def shared(table: np.ndarray) -> np.ndarray:
    """And with one column if all its columns are."""
    return by_stage(by_stage(table).T).T


def distinct_laws(laws: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The distinct entries of laws[stage, scenario], and the place of each among them as a `Stack` takes it."""
    laws = shared(laws)
    distinct, place = np.unique(laws, return_inverse=True)
    return distinct, place.reshape(laws.shape) if len(distinct) > 1 else None


def _stack(laws: np.ndarray, build: Callable[[tuple], Any]) -> Stack:
    distinct, place = distinct_laws(laws)
    return Stack.of(build(tuple(distinct.tolist())), place)


def _stack_of_pairs(first: np.ndarray, second: np.ndarray, build: Callable[[list[tuple]], Any]) -> Stack:
    """The same for laws that two tables [stage, scenario] give together."""
    both = np.array(np.broadcast_arrays(shared(first), shared(second)))
    pairs = both.reshape(2, -1)
    distinct, place = distinct_columns(pairs)
    return _stack(place.reshape(both.shape[1:]), lambda used: build(pairs[:, distinct[list(used)]].T.tolist()))


@kept
def excess(demand: DemandLaw, step: float) -> np.ndarray:
    """E(Z − k)⁺ for k = 0, 1, ... until it is 0."""
    beyond = np.cumsum(demand.pmf(step)[::-1])[::-1][1:]
    return np.append(np.cumsum(beyond[::-1])[::-1], 0)


def _expected_past(demand: DemandLaw, step: float, level: float, side: int, below: int, size: int) -> np.ndarray:
    """By stock y: E(y − Z − level)⁺ or, if `side` is −1, E(level − y + Z)⁺."""
    room = np.arange(size) - below - level
    short = excess(demand, step)
    if side < 0:
        return np.interp(room, np.arange(len(short)), short) + np.maximum(-room, 0)
    left = np.append(0, np.cumsum(np.cumsum(demand.pmf(step))))
    return np.interp(room, np.arange(len(left)), left) + np.maximum(room - (len(left) - 1), 0)


@kept
def _expected_line(demand: DemandLaw, step: float, level: float, line: Line, below: int, size: int) -> np.ndarray:
    total = np.full(size, min(line.height) / step)
    for weight, bend, side in line.hinges():
        total += weight * _expected_past(demand, step, (level + bend) / step, side, below, size)
    return np.maximum(total, 0)


def expected_units(problem: Problem, grid: Grid, level: np.ndarray, line: Line) -> Stack:
    """By stock after production: the mean of line(closing stock − level), in steps."""
    demands = [NO_DEMAND] * len(problem.laws.demands) if problem.kind.demand_known else problem.laws.demands

    def tables(pairs: list[tuple]) -> np.ndarray:
        rows = (_expected_line(demands[int(law)], grid.step, own, line, grid.below, grid.size) for law, own in pairs)
        return np.array(list(rows))[:, None]

    return _stack_of_pairs(problem["demand"] * (not problem.kind.demand_known), level, tables)


def _whole_matrices(pmfs: list[np.ndarray], size: int) -> list[np.ndarray]:
    """[closing stock, stock after production], where the lowest stock stands for all below it."""
    stocks = np.arange(size)[:, None]
    return [deposit(pmf + 0 * stocks, stocks - np.arange(len(pmf)), size).T for pmf in pmfs]


def _banded_blocks(pmfs: list[np.ndarray], size: int) -> list[np.ndarray]:
    largest = min(max(map(len, pmfs)), size) - 1
    window = DEMAND_BLOCK * (math.ceil(largest / DEMAND_BLOCK) + 1)
    demand = window - DEMAND_BLOCK + np.arange(DEMAND_BLOCK) - np.arange(window)[:, None]
    chances = (np.pad(deposit(pmf, np.arange(len(pmf)), largest + 1), (0, window)) for pmf in pmfs)
    return [np.where(demand >= 0, law[demand], 0) for law in chances]


@kept
def demand_tables(laws: tuple[DemandLaw, ...], step: float, size: int, whole_up_to: int = WHOLE_MATRIX) -> Demand:
    """As whole matrices on a grid of up to so many stocks, and otherwise as blocks."""
    pmfs = [law.pmf(step) for law in laws]
    bands = _whole_matrices(pmfs, size) if size <= whole_up_to else _banded_blocks(pmfs, size)
    overshoots = [excess(law, step).take(np.arange(size), mode="clip") for law in laws]
    return Demand(band=np.array(bands), overshoot=np.array(overshoots)[:, None])


def _demand(problem: Problem, grid: Grid) -> Stack:
    def tables(laws: tuple[int, ...]) -> Demand:
        whole_up_to = WHOLE_MATRIX_FOR_TABLES if problem.kind.books_ahead else WHOLE_MATRIX
        if shared(problem.law("stage_demand")).shape[1] > 1:  # each scenario takes a copy of its table
            whole_up_to = 0
        return demand_tables(tuple(problem.laws.demands[law] for law in laws), grid.step, grid.size, whole_up_to)

    return _stack(problem.law("stage_demand"), tables)


def _retention(problem: Problem, grid: Grid) -> Stack | None:
    def tables(rates: tuple[float, ...]) -> np.ndarray:
        staff = (grid.crew * grid.levels).tolist()
        return np.array([thinned(staff, 1 - rate, Scale(step=grid.crew), len(staff)) for rate in rates])

    return _stack(problem["staffing.attrition"], tables) if problem.staffing else None


def _attendance(problem: Problem, kind: str, asked: np.ndarray, grid: Grid) -> Stack | None:
    """For any of these numbers of workers of one kind."""
    rates = problem[f"attendance.{kind}"]
    if (rates == 1).all():
        return None
    asked = np.unique(asked).astype(int)
    scale = Scale(step=grid.step, rounds_down=kind == "permanent" and rounds_down(grid.step))

    def tables(distinct: list[tuple]) -> Attendance:
        counts = tuple(asked.tolist())
        laws = (arrivals(attending(rate), counts, scale._replace(output=output)) for rate, output in distinct)
        turnouts = [Turnout.of(law.chances, law.fewest) for law in laws]
        spread = max(turnout.spread for turnout in turnouts)
        return Attendance(
            asked=np.array([asked] * len(turnouts)),
            fewest=np.array([turnout.fewest for turnout in turnouts]),
            chances=np.array([np.pad(law.chances, [(0, 0), (0, spread - law.spread)]) for law in turnouts]),
        )

    return _stack_of_pairs(rates, problem.output(kind), tables)


def _calls(problem: Problem, reserved: np.ndarray, grid: Grid, table_width: int | None) -> Stack | None:
    rates = problem["attendance.contracted"]
    if (rates == 1).all() or not reserved.any():
        return None
    if reserved.max() > MOST_CALLS * grid.crew:
        raise TooLarge
    most = reserved.max() if problem.kind.books_ahead else max(reserved.max(), FEWEST_CALLS)
    called = np.union1d(np.arange(0, most + 1, grid.crew), reserved)[:, None]
    # In a table they are called before anyone has come, unless temps have a lead time.
    positions = grid.size if table_width is None else table_width if problem.kind.books_ahead else 1

    def menu(distinct: list[tuple]) -> Any:
        agencies = [Agency(attending(rate), limit=np.inf, output=output) for rate, output in distinct]
        listing = requests.Listing(called, outermost=called < 0)
        shortfalls = requests.Shortfalls(shallowest=0, band_width=positions, bands=1)
        return requests.menu_of(agencies, [listing] * len(agencies), shortfalls, grid)

    return _stack_of_pairs(rates, problem.per_amount("contracted"), menu)


def agencies_of(problem: Problem) -> tuple[tuple[Agency, ...], np.ndarray | None]:
    """Those that are used, and their places as a `Stack` takes them."""
    distinct, place = distinct_laws(problem.law("supply"))
    return tuple(problem.laws.agencies[law] for law in distinct), place


def _table_width(grid: Grid, most_made: float) -> int | None:
    if not grid.tabulated:
        return None
    width = int(min(most_made / grid.step + 4, grid.size))  # each kind of labour may spill into one more step
    if width * grid.size > MOST_TABULATED:
        raise TooLarge
    return width


def laws_of(problem: Problem, grid: Grid, tried: tuple[int, int] | None = None, menus: Stack | None = None) -> Laws:
    """For the problem's own pairs or, for a search, with each open capacity at any number below those to be `tried`.

    A search also tries a perfect agency, with or without the real one's limit. The `menus` are made unless given.
    """
    check_size(problem, grid)
    permanent = employed(problem, grid).ravel()
    contracted = problem.contracted
    agency = problem.agency
    endless = (agency.most >= UNLIMITED) | (agency.whole_chance == 0) & (tried is None)
    most_made = problem.most_made(employed(problem, grid)).max()
    if tried is not None:
        permanent = np.append(np.arange(tried[0]), permanent[permanent >= 0])
        contracted = np.append(np.arange(tried[1]), contracted[contracted >= 0])
        most_made = problem.line.max()
    agencies, place = agencies_of(problem)
    table_width = _table_width(grid, most_made)
    return Laws(
        grid=grid,
        demand=_demand(problem, grid),
        charged=tuple(expected_units(problem, grid, charge.level, charge.line) for charge in problem.charges),
        retention=_retention(problem, grid),
        permanent=_attendance(problem, "permanent", permanent, grid),
        contracted=_attendance(problem, "contracted", contracted, grid),
        calls=_calls(problem, contracted, grid, table_width),
        menus=menus or Stack.of(requests.request_menus(agencies, grid), place),
        has_whole=tried is not None or bool(agency.whole_chance.any()),
        endless=bool(endless.all()) and not problem.kind.uneven_output,
        table_width=table_width,
    )


def lay_out(problem: Problem, grid: Grid, floor_price: np.ndarray) -> Model:
    """`floor_price` is by stage what a unit that ends it below the grid costs from then on."""
    return model_of(laws_of(problem, grid), problem, floor_price)


def shape_of(problem: Problem, grid: Grid) -> tuple[int, int, int, int]:
    """Of f."""
    return problem.regimes, len(problem), grid.staff + 1, grid.size


def _before_last_demand(problem: Problem, grid: Grid) -> np.ndarray:
    """[scenario, 1, stock]: the mean of f after the horizon, from the stock after the last production."""
    wanted = problem["end.stock"]
    last = (problem.horizon - 1) * problem.regimes

    def units(level: np.ndarray, line: Line) -> np.ndarray:
        return grid.step * expected_units(problem, grid, level, line).in_stage(last)

    short = units(wanted, BELOW) - problem.kind.lost_sales * units(0 * wanted, BELOW)
    return problem["end.short"][0, :, None, None] * short - problem["end.salvage"][0, :, None, None] * units(
        wanted, ABOVE
    )


def end_value(problem: Problem, grid: Grid) -> np.ndarray:
    """f after the last stage of a horizon."""
    if problem.kind.demand_is_delayed:
        value = _before_last_demand(problem, grid)
    else:
        value = problem.end_value(grid.step * grid.stock)[:, None]
    return np.broadcast_to(value, shape_of(problem, grid)).copy()


def regridded(value: np.ndarray, old: Grid, new: Grid) -> np.ndarray:
    """f as a guess for another grid. It is interpolated, goes on in a line below the old stocks, and flat elsewhere."""
    stock = new.stock * new.step / old.step + old.below
    value = pick(value, stock) + np.minimum(stock, 0) * (value[..., 1:2] - value[..., :1])
    return map_arrays(
        np.ascontiguousarray, pick(value.swapaxes(-1, -2), new.levels * new.crew / old.crew).swapaxes(-1, -2)
    )
