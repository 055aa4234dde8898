"""The cost of each case at its own capacities, to a tolerance.

A case starts on the first grid with the fast step if it may. Whatever its error bound then blames decides the next
try: the general step, policy iteration, or a grid that is wider on that side.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxwf.engine import iterate
from jaxwf.engine.doubt import FLOOR, OTHER
from jaxwf.solver import batch, layout, pacing
from jaxwf.solver.cases import Cases, Problem
from jaxwf.solver.grid import SMALLEST, USUAL_CORE, Grid, first_grid
from jaxwf.solver.options import Options
from jaxwf.solver.status import Status

ITERATION_SHARE = 0.6  # of the tolerance
MOST_STEPS, FEWEST_CYCLES = 320, 12  # of value iteration, before policy iteration takes over
SMALL_GRID = 192
BULK = 512  # solves on the usual grid that repay compiling the fast step
WARM_LIMIT = 1e4  # an f that is so much larger than the rate is no better a start than none
STRAY_BATCH = 8  # the few cases that outgrow the first grid are not worth a full chunk
FREE_STOCK_CORE = 4096


class Route(NamedTuple):
    grid: Grid
    fast: bool


@dataclass(frozen=True)
class Aim:
    tolerance: float
    cutoff: np.ndarray | None = None  # per case: stop as soon as the cost is known to be above this
    policy: bool = False  # iterate far enough to read a policy, and keep f in `Costs.solved`
    watch: tuple[int, int] | None = None  # stocks at which f must be right too
    grid: Grid | None = None  # to start from


@dataclass
class Costs:
    cost: np.ndarray
    bound: np.ndarray
    lower: np.ndarray  # the true cost is at least this, whatever the status
    status: np.ndarray
    solved: dict[int, tuple[Grid, np.ndarray]] = field(default_factory=dict)


def goals(problem: Problem, cases: Cases, grid: Grid, aim: Aim) -> iterate.Goal:
    def same(value: Any) -> np.ndarray:
        return np.broadcast_to(np.asarray(value), (len(cases), *np.shape(value)))

    start, cap = cases.start + grid.below, layout.backlog_cap(problem, cases)
    # To start from: each unit short of a period's demand costs a temp, or is never made up.
    wage, typical = cases.cost("temporary")[:, 0], int(problem.mean_demand.mean())
    return iterate.Goal(
        start=start,
        horizon=cases.horizon,
        cap=cap,
        leak=cases.leak,
        # A policy is read from differences of f, so it is iterated further than a cost.
        precision=same(max(aim.tolerance * 1e-3, 1e-12) if aim.policy else aim.tolerance * ITERATION_SHARE),
        tolerance=same(aim.tolerance),
        cycles=np.full((len(cases), 3), max(MOST_STEPS // problem.periods, FEWEST_CYCLES)),
        value=np.where(cases.sinking(problem), cap, np.minimum(wage, cap))[:, None]
        * np.maximum(typical - grid.stock, 0),
        error=np.zeros(len(cases)),
        watch=same(np.add(aim.watch, grid.below)) if aim.watch else np.stack([start + (not aim.policy), start], axis=1),
    )


def _widened(array: np.ndarray) -> np.ndarray:
    return array.astype(float) if array.dtype.kind == "f" else array


def _continued(value: np.ndarray, old: Grid, new: Grid) -> np.ndarray:
    """f on a wider grid, in straight lines past both ends."""
    places = np.arange(new.size) - (new.below - old.below)
    below, above = np.minimum(places, 0), np.maximum(places - old.size + 1, 0)
    return value[places - below - above] + below * (value[1] - value[0]) + above * (value[-1] - value[-2])


def _error(result: iterate.Result) -> np.ndarray:
    return result.iteration + result.misshape + result.doubts.sum(1)


def _lower(result: iterate.Result) -> np.ndarray:
    """The edge below the grid is hopeful, so even a plant that lives on it costs a fair part of what the grid says."""
    floor = result.doubts[:, FLOOR]
    others = result.iteration + result.misshape + result.doubts[:, OTHER]
    return result.rate - others - np.minimum(floor, result.rate / 2)


class _Evaluation:
    def __init__(self, problem: Problem, cases: Cases, options: Options, aim: Aim) -> None:
        self.problem, self.cases, self.options, self.aim = problem, cases, options, aim
        blank = np.full(len(cases), np.nan)
        self.costs = Costs(blank, blank.copy(), np.zeros(len(cases)), np.zeros(len(cases), np.int8))
        self.waiting: dict[Route, list[np.ndarray]] = defaultdict(list)
        self.fast = ~cases.needs_general_step
        self.last: dict[int, tuple[np.ndarray, Grid]] = {}  # the f of a case that is to be tried again
        self.bulk = options.solves >= BULK
        self.cutoff = np.full(len(cases), np.inf) if aim.cutoff is None else aim.cutoff

    def run(self) -> Costs:
        cases, aim = self.cases, self.aim
        infinite = cases.average & cases.sinking(self.problem) & cases.cost("backorder").any(1)
        self.costs.status[infinite], self.costs.lower[infinite] = Status.INFINITE, np.inf
        usual = first_grid(self.problem, self.options.tolerance, SMALLEST if self.bulk else USUAL_CORE)
        first = aim.grid or usual
        solves = self.options.solves if first == usual else len(cases)  # the rest of the job is on the usual grid
        for start in np.unique(cases.start):
            stocks = [int(start), *(aim.watch or ())]
            grid, here = first.holding(min(stocks), max(stocks)), (cases.start == start) & ~infinite
            for quick in (True, False):
                self.send(np.flatnonzero(here & (self.fast == quick)), self.route(grid, quick, solves))
        while self.waiting:
            route = min(self.waiting, key=lambda route: (route.grid, not route.fast))
            rows = np.concatenate(self.waiting.pop(route))
            rows = rows[np.argsort((cases.permanent + cases.contracted)[rows], kind="stable")]
            some = cases[rows]
            positions = np.zeros(len(rows), int) if route.fast else layout.position_counts(some, route.grid)
            shapes = 4 * positions + 2 * some.absences + (some.horizon > 0)
            for shape in np.unique(shapes):
                self.attempt(rows[shapes == shape], route, int(shape // 4) or None)
        return self.costs

    def route(self, grid: Grid, fast: bool, solves: float) -> Route:
        """The fast step is slower to compile, and compiles anew for each law, so small jobs go without it."""
        return Route(grid, fast and bool(self.bulk or solves * (grid.core / USUAL_CORE) ** 3 >= BULK))

    def send(self, rows: np.ndarray, route: Route) -> None:
        if len(rows):
            self.waiting[route].append(rows)

    def give_up(self, rows: np.ndarray, status: Status) -> None:
        self.costs.status[rows] = status
        self.costs.cost[rows] = self.costs.bound[rows] = np.nan

    def attempt(self, rows: np.ndarray, route: Route, positions: int | None) -> None:
        problem, cases, grid = self.problem, self.cases[rows], route.grid
        footprint = layout.footprint(problem, grid, positions)
        if math.isinf(footprint):
            return self.give_up(rows, Status.TOO_LARGE)
        finite, result = bool(cases.horizon[0]), self.solve(rows, route, positions or 1, footprint)
        room, pending = self.settle(rows, grid, result)
        misshapen = pending & (result.misshape > 0.1 * room) & route.fast
        self.send(rows[misshapen], Route(grid, False))
        self.fast[rows[misshapen]] = False
        pending &= ~misshapen
        undecided = result.iteration + result.certain.sum(1) <= 0.7 * room
        slow = pending & (not finite) & (undecided | ~(result.iteration <= 0.7 * room))
        if self.aim.policy and not finite and self.options.precision == "float64":
            slow |= ~misshapen & (result.iteration > 1e-2 * room)
        for place in np.flatnonzero(slow).tolist():
            self.polish(cases[[place]], grid, result, place)
        if slow.any():
            room[slow], pending[slow] = self.settle(rows[slow], grid, batch.rows(result, slow))
        tame = np.abs(result.value).max(1) < WARM_LIMIT * (result.rate + 1)
        for place in np.flatnonzero((pending | misshapen) & tame).tolist():
            self.last[rows[place]] = result.value[place], grid
        blamed = result.doubts > 0.1 * room[:, None]
        sides = np.column_stack([blamed[:, FLOOR], blamed[:, [OTHER]] & result.suspects])
        self.widen(rows[pending], route, sides[pending])

    def solve(self, rows: np.ndarray, route: Route, positions: int, footprint: float) -> iterate.Result:
        problem, cases, options = self.problem, self.cases[rows], self.options
        market, finite = layout.market(problem, route.grid, route.fast), bool(cases.horizon[0])
        retried = np.isin(rows, list(self.last))
        strays = route.fast and len(rows) <= STRAY_BATCH and route.grid.core <= SMALL_GRID and retried.all()
        size = options.batch_size or (STRAY_BATCH if strays else None)

        def padded(tables: Any, axis: int) -> Any:
            return tables if route.fast else layout.padded(tables, route.grid, problem.periods, axis)

        market = market._replace(demand=padded(market.demand, 0), supply=padded(market.supply, 0))

        def run(goal: iterate.Goal, order: np.ndarray) -> iterate.Result:
            def own(part: np.ndarray) -> tuple:
                plant = layout.plants(problem, cases[order[part]], positions)
                plant = plant._replace(costs=padded(plant.costs, 1), attendance=padded(plant.attendance, 1))
                return plant, batch.rows(goal, order[part])

            settings = {"fast": route.fast, "finite": finite}
            result = batch.run(iterate.solve, market, own, len(rows), footprint, options.precision, size, **settings)
            return jax.tree.map(_widened, batch.rows(result, np.argsort(order)))

        goal = goals(problem, cases, route.grid, self.aim)
        for place in np.flatnonzero(retried):
            goal.value[place] = _continued(*self.last.pop(rows[place]), route.grid)
        if route.fast and not finite and len(rows) >= pacing.FEWEST:
            return pacing.alike_together(run, goal, problem.periods, route.grid.core)
        return run(goal, np.arange(len(rows)))

    def polish(self, case: Cases, grid: Grid, result: iterate.Result, place: int) -> None:
        """Replaces one row of the result by what policy iteration makes of it."""
        from jaxwf.solver import newton  # SciPy's sparse solvers are slow to import

        positions = int(layout.position_counts(case, grid)[0])
        if math.isinf(layout.footprint(self.problem, grid, positions)):
            return
        own = layout.plants(self.problem, case, positions), goals(self.problem, case, grid, self.aim)
        market, start = layout.market(self.problem, grid, False), np.nan_to_num(result.value[place], posinf=0, neginf=0)
        better = newton.finish(self.problem, market, batch.rows(own[0], 0), batch.rows(own[1], 0), start)
        for column, entry in zip(result[:-1], better[:-1], strict=True):
            column[place] = entry

    def settle(self, rows: np.ndarray, grid: Grid, result: iterate.Result) -> tuple[np.ndarray, np.ndarray]:
        """Records the results. Returns the error that each may have, and which are still above it."""
        costs, cases, error = self.costs, self.cases[rows], _error(result)
        scale, rate = cases.cost_per_rate, np.maximum(result.rate, 0)
        costs.cost[rows], costs.bound[rows] = rate * scale, error * scale
        costs.lower[rows] = np.fmax(costs.lower[rows], _lower(result) * scale)
        # A cost of zero has no relative error: it is enough that it is zero to the last digits of the prices.
        nothing = 1e4 * np.finfo(self.options.precision).eps * cases.cost("holding").max(1)
        room = np.where(rate + error <= nothing, nothing, self.aim.tolerance * rate)
        if self.aim.policy:  # f at other stocks is not zero, and neither is its rounding
            room = np.maximum(room, self.aim.tolerance * 1e-3 * cases.costs.max((1, 2)))
        good = error <= room
        beaten = ~good & (costs.lower[rows] > self.cutoff[rows])
        costs.status[rows] = np.where(beaten, Status.BEATEN, Status.OK)
        if self.aim.policy:
            costs.solved |= {int(row): (grid, value) for row, value in zip(rows[good], result.value[good], strict=True)}
        return room, ~good & ~beaten

    def widen(self, rows: np.ndarray, route: Route, sides: np.ndarray) -> None:
        for floor, ceiling, requests in np.unique(sides, axis=0):
            some = rows[(sides == (floor, ceiling, requests)).all(1)]
            cases, hopeless = self.cases[some], np.zeros(len(some), np.int8)
            if not (floor or ceiling or requests):
                hopeless[:] = Status.IMPRECISE
            if requests and not ceiling and route.grid.stretch > 1:
                hopeless[~cases.cost("temporary").all(1)] = Status.FREE_TEMPS
            if ceiling and route.grid.core >= min(FREE_STOCK_CORE, 24 * first_grid(self.problem, 1e-6).core):
                hopeless[~cases.cost("holding").any(1) & (cases.horizon == 0)] = Status.FREE_STOCK
            for status in np.unique(hopeless[hopeless > 0]):
                self.give_up(some[hopeless == status], Status(status))
            wider = route.grid.widened(floor, ceiling, requests, gently=self.bulk)
            for quick in (True, False):
                self.send(some[(hopeless == 0) & (self.fast[some] == quick)], self.route(wider, quick, len(rows)))


def evaluate(problem: Problem, cases: Cases, options: Options, aim: Aim | None = None) -> Costs:
    return _Evaluation(problem, cases, options, aim or Aim(options.tolerance)).run()
