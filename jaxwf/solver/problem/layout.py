"""Lays a problem out on a grid as the engine's `Model`. Nothing is produced above the grid or hired beyond it."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxwf.engine.axes import Demand, FixedStaff, Regimes, Staff, Stock, StockCharge
from jaxwf.engine.backend import UNLIMITED, deposit, map_arrays, pick
from jaxwf.engine.bellman import Model, Objective, Stages
from jaxwf.engine.curve import Offer, Turnout
from jaxwf.engine.labour import Labour, Whole
from jaxwf.engine.trees import Stack
from jaxwf.solver.problem import requests
from jaxwf.solver.problem.charges import Line
from jaxwf.solver.problem.grid import Grid, TooLarge
from jaxwf.solver.problem.kept import kept
from jaxwf.solver.problem.laws import Agency, DemandLaw, arrivals, attending, thinned
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.status import Status

DEMAND_BLOCK = 32  # stocks that are averaged by one product: wider ones multiply zeros, and narrower ones copy more
WHOLE_MATRIX = 128  # stocks: on a grid this small, one product for all of them is quicker, zeros and all
FEWEST_CALLS = 15  # workers that the calls are laid out for, so that one compiled program serves all small capacities
# The limits keep one scenario within about 2 GB.
MOST_STOCK_LEVELS = 65_536
MOST_STAFF_LEVELS = 1024
MOST_STATES = 2_500_000
MOST_TABULATED = 2.5e7  # entries of φ
MOST_CALLS = 4096  # steps of V, if a contracted worker may not come


def by_stage(table: np.ndarray) -> np.ndarray:
    """The table with one row if all its rows are the same."""
    return table[:1] if (table == table[:1]).all() else table


def shared(table: np.ndarray) -> np.ndarray:
    """And with one column if all its columns are."""
    return by_stage(by_stage(table).T).T


def per_scenario(table: np.ndarray) -> np.ndarray:
    """From [stage, scenario] to the engine's axes."""
    return by_stage(table)[..., None, None]


def per_staff(table: np.ndarray) -> np.ndarray:
    """From [staff, stage, scenario] to the engine's axes."""
    return by_stage(np.moveaxis(table, 0, -1))[..., None]


def employed(problem: Problem, grid: Grid) -> np.ndarray:
    """[staff, 1, scenario]: the permanent workers at each level of staff."""
    if problem.staffing:
        return np.broadcast_to(grid.crew * grid.levels[:, None, None], (grid.staff + 1, 1, len(problem)))
    return problem.permanent[None, None]


def distinct_laws(laws: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The distinct entries of laws[stage, scenario], and the place of each among them as a `Stack` takes it."""
    laws = shared(laws)
    distinct, place = np.unique(laws, return_inverse=True)
    return distinct, place.reshape(laws.shape) if len(distinct) > 1 else None


def _stack(laws: np.ndarray, build: Callable[[tuple], Any]) -> Stack:
    distinct, place = distinct_laws(laws)
    return Stack(build(tuple(distinct.tolist())), place)


@kept
def excess(demand: DemandLaw, crew: int) -> np.ndarray:
    """E(Z − k)⁺ for k = 0, 1, ... until it is 0."""
    beyond = np.cumsum(demand.pmf(crew)[::-1])[::-1][1:]
    return np.append(np.cumsum(beyond[::-1])[::-1], 0)


def _expected_past(demand: DemandLaw, crew: int, level: float, side: int, below: int, size: int) -> np.ndarray:
    """By stock y: E(y − Z − level)⁺ or, if `side` is −1, E(level − y + Z)⁺."""
    room = np.arange(size) - below - level
    short = excess(demand, crew)
    if side < 0:
        return np.interp(room, np.arange(len(short)), short) + np.maximum(-room, 0)
    left = np.append(0, np.cumsum(np.cumsum(demand.pmf(crew))))
    return np.interp(room, np.arange(len(left)), left) + np.maximum(room - (len(left) - 1), 0)


@kept
def _expected_line(demand: DemandLaw, crew: int, level: float, line: Line, below: int, size: int) -> np.ndarray:
    total = np.full(size, min(line.height) / crew)
    for weight, bend, side in line.hinges():
        total += weight * _expected_past(demand, crew, (level + bend) / crew, side, below, size)
    return np.maximum(total, 0)


def expected_units(problem: Problem, grid: Grid, level: np.ndarray, line: Line) -> Stack:
    """By stock y: the mean of line(closing stock − level), in steps."""
    levels, place = np.unique(shared(level), return_inverse=True)

    def tables(pairs: tuple[int, ...]) -> np.ndarray:
        laws, places = np.divmod(pairs, len(levels))
        rows = (
            _expected_line(problem.laws.demands[law], grid.crew, level, line, grid.below, grid.size)
            for law, level in zip(laws, levels[places].tolist(), strict=True)
        )
        return np.array(list(rows))[:, None]

    return _stack(problem.law("demand") * len(levels) + place.reshape(shared(level).shape), tables)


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
def demand_tables(laws: tuple[DemandLaw, ...], crew: int, size: int) -> Demand:
    pmfs = [law.pmf(crew) for law in laws]
    bands = _whole_matrices(pmfs, size) if size <= WHOLE_MATRIX else _banded_blocks(pmfs, size)
    overshoots = [excess(law, crew).take(np.arange(size), mode="clip") for law in laws]
    return Demand(band=np.array(bands), overshoot=np.array(overshoots)[:, None])


def _stock(problem: Problem, grid: Grid, floor_price: np.ndarray) -> Stock:
    charges = (
        StockCharge(per_scenario(grid.crew * own.price), units=expected_units(problem, grid, own.level, own.line))
        for own in problem.charges
    )

    def demand(laws: tuple[int, ...]) -> Demand:
        return demand_tables(tuple(problem.laws.demands[law] for law in laws), grid.crew, grid.size)

    return Stock(
        levels=grid.stock.astype(float).reshape(1, 1, 1, -1),
        demand=_stack(problem.law("demand"), demand),  # type: ignore[arg-type]
        charges=tuple(charges),
        unit_cost=per_scenario(grid.crew * problem["costs.production"]),
        setup=per_scenario(problem["costs.setup"]),
        floor_price=per_scenario(grid.crew * floor_price),
    )


def _staff(problem: Problem, grid: Grid) -> Staff | FixedStaff:
    if not problem.staffing:
        return FixedStaff()

    def retention(rates: tuple[float, ...]) -> np.ndarray:
        staff = (grid.crew * grid.levels).tolist()
        return np.array([thinned(staff, 1 - rate, grid.crew, len(staff)) for rate in rates])

    return Staff(
        retention=_stack(problem["staffing.attrition"], retention),
        hire=per_scenario(grid.crew * problem["costs.hire"]),
        dismiss=per_scenario(grid.crew * problem["costs.dismiss"]),
    )


def turnout(workers: np.ndarray, attendance: np.ndarray | float, crew: int) -> Turnout:
    """Of workers[staff, stage, scenario] who each come with this chance."""
    workers, rates = (per_staff(table)[..., 0] for table in np.broadcast_arrays(workers, attendance))
    workers, rates = np.broadcast_arrays(workers.astype(int), rates)
    fewest, rest = np.divmod(workers, crew)
    if (rates == 1).all() and not rest.any():
        return Turnout(fewest[..., None], None)
    by_rate = []
    for rate in np.unique(rates[rates < 1]):
        counts, place = np.unique(workers[rates == rate], return_inverse=True)
        law = arrivals(attending(rate), tuple(counts.tolist()), crew)
        by_rate.append((rates == rate, place, Turnout.of(law.chances, law.fewest)))
    chances = np.zeros((*workers.shape, max([2, *(own.spread + 1 for *_, own in by_rate)])))
    chances[..., 1] = (rates == 1) * rest / crew
    chances[..., 0] = (rates == 1) - chances[..., 1]
    for where, place, own in by_rate:
        fewest[where] = own.fewest[place, 0]
        chances[where, : own.spread + 1] = own.chances[place]
    return Turnout(fewest[..., None], chances)


def _offer(wage: np.ndarray, workers: np.ndarray, grid: Grid) -> Offer:
    """Of up to workers[staff, stage, scenario]."""
    wage = per_scenario(grid.crew * wage)
    endless = workers >= UNLIMITED / 2
    if endless.all():
        return Offer(wage, limit=None)
    limit, rest = np.divmod(per_staff(np.where(endless, grid.crew * grid.size, workers)).astype(int), grid.crew)
    return Offer(wage, limit=limit, part=rest / grid.crew if rest.any() else None)


def _calls(problem: Problem, grid: Grid) -> Stack | None:
    rates = problem["attendance.contracted"]
    reserved = problem.contracted
    if (rates == 1).all() or not reserved.any():
        return None
    if reserved.max() > MOST_CALLS * grid.crew:
        raise TooLarge
    called = np.union1d(np.arange(0, max(reserved.max(), FEWEST_CALLS) + 1, grid.crew), reserved)

    def menu(distinct: tuple[float, ...]) -> Any:
        agencies = [Agency(attending(rate), limit=np.inf) for rate in distinct]
        listing = requests.Listing(called[:, None], outermost=called[:, None] < 0)
        positions = requests.Shortfalls(shallowest=0, band_width=1 if grid.tabulated else grid.size, bands=1)
        return requests.menu_of(agencies, [listing] * len(agencies), positions, grid)

    return _stack(rates, menu)


def agencies_of(problem: Problem) -> tuple[tuple[Agency, ...], np.ndarray | None]:
    """Those that are used, and their places as a `Stack` takes them."""
    distinct, place = distinct_laws(problem.law("supply"))
    return tuple(problem.laws.agencies[law] for law in distinct), place


def _whole(problem: Problem, grid: Grid, agencies: Sequence[Agency], place: np.ndarray | None) -> Whole | None:
    if not any(agency.whole for agency in agencies):
        return None
    facts = np.array([(*(own.whole or (1, 0)), min(own.most, UNLIMITED) if own.whole else 1) for own in agencies])
    least, chance, most = facts.T[:, np.zeros((1, 1), int) if place is None else place]
    return Whole(
        chance=per_scenario(chance),
        least=per_scenario(least / grid.crew),
        turnout=turnout(least[None], 1.0, grid.crew),
        more=_offer(problem["costs.temporary"], (most - least)[None], grid),
    )


def _labour(problem: Problem, grid: Grid) -> Labour:
    staff = employed(problem, grid)
    labour = problem.labour(staff)
    contracted = labour["contracted"]
    overtime = labour["overtime"]
    agencies, place = agencies_of(problem)
    return Labour(
        payroll=per_staff(problem["costs.permanent"] * staff + problem["costs.reservation"] * contracted.most),
        permanent=turnout(staff, problem["attendance.permanent"], grid.crew),
        overtime=_offer(overtime.wage, overtime.most, grid) if "limits.overtime" in problem.kind.levers else None,
        contracted=_offer(contracted.wage, contracted.most[None], grid),
        reserved=per_scenario(contracted.most / grid.crew),
        calls=_calls(problem, grid),  # type: ignore[arg-type]
        all_called=turnout(contracted.most[None], problem["attendance.contracted"], grid.crew),
        request_fee=per_scenario(problem["costs.request"] + contracted.wage * contracted.expected),
        temp_wage=per_scenario(grid.crew * problem["costs.temporary"]),
        menus=Stack(requests.request_menus(agencies, grid), place),  # type: ignore[arg-type]
        whole=_whole(problem, grid, agencies, place),
    )


def _table_width(problem: Problem, grid: Grid) -> int | None:
    if not grid.tabulated:
        return None
    most = problem.most_workers(employed(problem, grid)).max()
    width = int(min(most / grid.crew + 4, grid.size))  # each kind of labour may spill into one more step
    if width * grid.size > MOST_TABULATED:
        raise TooLarge
    return width


def _objective(problem: Problem, grid: Grid) -> Objective:
    chain = problem.chain
    ones = np.ones((1, len(problem), 1))
    staff = problem.permanent * problem.staffing
    leak = ones[..., 0] if problem.horizon else problem.leak[None]
    later = chain.powers[-1].T @ problem.weights[: len(chain)]
    return Objective(
        first_regime=np.eye(len(chain))[:, [chain.first]],
        first_stock=deposit(np.ones((1, 1, 1)), by_stage(problem.start)[:, None] / grid.crew + grid.below, grid.size),
        first_staff=deposit(ones * (staff >= 0)[:, None], staff[:, None] / grid.crew, grid.staff + 1),
        start_weight=leak,
        later_weights=(1 - leak) * later / later.sum(0),
        scale=problem.cost_per_cycle[None],
    )


def check_size(problem: Problem, grid: Grid) -> None:
    if grid.staff >= MOST_STAFF_LEVELS:
        raise TooLarge(Status.TOO_MANY_STAFF)
    if grid.size > MOST_STOCK_LEVELS or problem.regimes * (grid.staff + 1) * grid.size > MOST_STATES:
        raise TooLarge


def lay_out(problem: Problem, grid: Grid, floor_price: np.ndarray) -> Model:
    """`floor_price` is by stage what a unit that ends it below the grid costs from then on."""
    check_size(problem, grid)
    stages = Stages(
        discount=per_scenario(problem["discount"]),
        stock=_stock(problem, grid, floor_price),
        staff=_staff(problem, grid),
        labour=_labour(problem, grid),
        table_width=_table_width(problem, grid),
    )
    return Model(
        periods=problem.horizon or problem.periods,
        has_horizon=bool(problem.horizon),
        regimes=Regimes(np.array(problem.chain.transition)[:, None, None]),
        stages=stages,
        objective=_objective(problem, grid),
    )


def shape_of(problem: Problem, grid: Grid) -> tuple[int, int, int, int]:
    """Of f."""
    return problem.regimes, len(problem), grid.staff + 1, grid.size


def end_value(problem: Problem, grid: Grid) -> np.ndarray:
    return np.broadcast_to(problem.end_value(grid.crew * grid.stock)[:, None], shape_of(problem, grid)).copy()


def regridded(value: np.ndarray, old: Grid, new: Grid) -> np.ndarray:
    """f as a guess for another grid. It is interpolated, goes on in a line below the old stocks, and flat elsewhere."""
    stock = new.stock * new.crew / old.crew + old.below
    value = pick(value, stock) + np.minimum(stock, 0) * (value[..., 1:2] - value[..., :1])
    return map_arrays(
        np.ascontiguousarray, pick(value.swapaxes(-1, -2), new.levels * new.crew / old.crew).swapaxes(-1, -2)
    )
