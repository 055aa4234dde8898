"""f, w* and H on the stocks that a user names, for a batch whose pairs are known.

The upper model gives the arrays, and the lower model gives them again. The true ones lie between, so the grid grows
until the two agree at every state that is kept. That holds the ends of the range to the same tolerance as its middle.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import map_arrays
from jaxwf.engine.bellman import Model
from jaxwf.engine.choices import TIE
from jaxwf.engine.curve import Curve
from jaxwf.engine.grid import Grid
from jaxwf.engine.layout import permanent_of
from jaxwf.engine.levels import levels
from jaxwf.engine.methods.tabulation import CycleTables, Tabulation, Task, Window
from jaxwf.engine.production import Tabulated
from jaxwf.engine.trees import in_stage
from jaxwf.runtime.batch import groups, scenarios_of
from jaxwf.runtime.threads import one_blas_thread
from jaxwf.runtime.watch import check_time
from jaxwf.solver.find.growth import for_states
from jaxwf.solver.find.iteration import goal_of, iterate, negligible_cost
from jaxwf.solver.find.service import at_price
from jaxwf.solver.find.settle import Attempt, moved_within_limits, until_wide_enough
from jaxwf.solver.options import DEFAULT_TOLERANCE, Options
from jaxwf.solver.problem.positions import in_order, positions_of
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.sizes import MOST_TABULATED, TooLarge
from jaxwf.solver.proving import MOST_STALLS, STALLED, in_lower_model, upper_model, wants_table
from jaxwf.solver.solution import Solution
from jaxwf.solver.status import Status

ARRAYS = ("value", "best_position", "decision_cost")
BRACKET_SHARE = 0.3  # of the tolerance, for each model's bracket; the rest is for the cuts
TABLED_NUMBERS = 1e6  # of φ, for the scenarios whose H is worked out at once


class Dense(NamedTuple):
    """What is to be kept. Stocks are in workers' output, and all three lists are whole numbers in any order."""

    names: tuple[str, ...]  # of `ARRAYS`
    stock: np.ndarray
    staff: np.ndarray  # just 0 without staffing
    position: np.ndarray

    def window(self, grid: Grid) -> Window:
        first, last = grid.below + self.stock.min(), grid.below + self.stock.max()
        return Window(staffs=int(self.staff.max()) + 1, first=int(first), stop=int(last) + 1)

    def chosen(self, table: np.ndarray) -> np.ndarray:
        """[scenario, stage, stock, staff], from a table [stage, scenario, staff, stock] over the window."""
        return table.transpose(1, 0, 3, 2)[:, :, self.stock - self.stock.min()][..., self.staff]


class _Side(NamedTuple):
    """One model's tables, with their constants added."""

    model: Model
    tables: CycleTables

    @classmethod
    def of(cls, problem: Problem, task: Task, options: Options) -> "_Side":
        tables = options.launcher(Tabulation(), task)
        constants = levels(problem, tables.at_start, tables.change)[..., None, None]
        cost = None if tables.cost is None else tables.cost + constants
        return cls(task.model, tables._replace(value=tables.value + constants, cost=cost))

    def production_cost(self, stage: int, width: int) -> np.ndarray:
        """φ[stock, scenario, staff, η] over the window."""
        assert self.tables.cost is not None
        *_, staffs, stocks = self.tables.value.shape
        inputs = in_stage(self.model.stages, stage)
        ceiling = inputs.relaxed.ceiling
        cost = Curve(self.tables.cost[stage], None if ceiling is None else ceiling.fall)
        overtime = inputs.labour.at_staffs(slice(staffs)).overtime
        room = 0 if overtime is None else overtime.largest
        table = Tabulated.of(cost, inputs.stock.setup, overtime, width + room, line=inputs.stock.line)
        return table.curve.values[:stocks, ..., :width]


def _in_one_stage(problem: Problem, stage: int, production_cost: np.ndarray, dense: Dense) -> np.ndarray:
    """H[scenario, stock, staff, position], from φ[stock, scenario, staff, η] at the states that are kept."""
    row = stage % len(problem["supply"])
    table = np.empty((len(problem), len(dense.stock), len(dense.staff), len(dense.position)))
    labour = ("permanent", "contracted", "supply", "attendance.permanent", "attendance.contracted")
    for rows in groups(*(problem[path][row] for path in labour)):
        alike = problem.take(rows)
        limit = problem.laws.agencies[alike.law("supply")[row, 0]].limit
        prices = map_arrays(lambda price: price[row, :, None, None], alike.labour_prices)
        made_already = alike["costs.production"][row, :, None, None] * dense.stock[:, None]
        for place, staff in enumerate(dense.staff):
            workers = in_order(dense.position, staff if problem.staffing else alike.permanent[0], alike.contracted[0])
            positions = positions_of(alike, stage, workers, 1, production_cost.shape[-1], prices)
            costs = positions.costs(production_cost[:, rows, place].swapaxes(0, 1)) - made_already
            table[rows, :, place] = np.where(workers[2] <= limit, costs, np.inf)
    return table


def _decision_costs(problem: Problem, upper: _Side, lower: _Side, dense: Dense) -> tuple[np.ndarray, np.ndarray]:
    """H[scenario, stage, stock, staff, position], and by scenario the most that the two models' φ differ."""
    assert upper.tables.cost is not None
    stages, _, staffs, stocks = upper.tables.cost.shape
    width = int(min(dense.position.max(), stocks)) + 1
    if staffs * stocks * width > MOST_TABULATED:
        raise TooLarge
    table = np.empty((len(problem), stages, len(dense.stock), len(dense.staff), len(dense.position)))
    gap = np.zeros(len(problem))
    parts = math.ceil(len(problem) * staffs * stocks * width / TABLED_NUMBERS)
    for rows in np.array_split(np.arange(len(problem)), min(parts, len(problem))):
        sides = scenarios_of((upper, lower), rows)
        for stage in range(stages):
            check_time()
            high, low = (side.production_cost(stage, width) for side in sides)
            gap[rows] = np.maximum(gap[rows], abs(high - low).max((0, 2, 3)))
            high = high[dense.stock - dense.stock.min()][:, :, dense.staff]
            table[rows, stage] = _in_one_stage(problem.take(rows), stage, high, dense)
    return table, gap


class _Found(NamedTuple):
    arrays: dict[str, np.ndarray]
    value: np.ndarray  # f on the grid, to start the next one from
    gap: np.ndarray  # by scenario: between the two models, as a share of what is allowed
    is_doubtful: np.ndarray  # whether the menus may lack the best request


def _on_grid(problem: Problem, grid: Grid, start: Solution, dense: Dense, options: Options) -> _Found:
    tolerance = options.proof_tolerance
    goal = goal_of(problem, BRACKET_SHARE * tolerance)
    model = upper_model(problem, grid)
    found = iterate(problem, grid, start.start_value, goal, options, model)
    relaxed_model, relaxed = in_lower_model(problem, grid, found.value, goal, tolerance, options)
    task = Task(
        model=model,
        value=found.value,
        window=dense.window(grid),
        keeps_cost="decision_cost" in dense.names,
        permanent=permanent_of(problem, grid) if "best_position" in dense.names else None,
        tie=TIE * abs(start.cost / problem.weights.sum(0))[None],
    )
    upper = _Side.of(problem, task, options)
    lower = _Side.of(problem, task._replace(model=relaxed_model, value=relaxed.value, permanent=None), options)

    arrays = {"value": dense.chosen(upper.tables.value)}
    gap = abs(upper.tables.value - lower.tables.value).max((0, 2, 3))
    is_doubtful = np.zeros(len(problem), bool)
    if best := upper.tables.best:
        arrays["best_position"] = dense.chosen(best.position)
        is_doubtful = best.is_doubtful.any((0, 2, 3))
    if task.keeps_cost:
        arrays["decision_cost"], in_production = _decision_costs(problem, upper, lower, dense)
        gap = np.maximum(gap, in_production)
    gap = np.where(np.isfinite(relaxed.low[0]), gap + upper.tables.slack[0] + lower.tables.slack[0], np.inf)
    allowed = tolerance * np.maximum(abs(start.cost), abs(upper.tables.value).mean((0, 2, 3)))
    return _Found(
        arrays=arrays, value=found.value, gap=gap / (allowed + negligible_cost(problem)), is_doubtful=is_doubtful
    )


def _on_first_grids(problem: Problem, solution: Solution, dense: Dense) -> Solution:
    """Each scenario with its f carried to a grid that holds the states, or failed if that is past the limits."""
    low = int(dense.stock.min())
    if "decision_cost" in dense.names:  # a poor position leaves stock a whole demand lower
        low -= int(problem.demand_quantile(DEFAULT_TOLERANCE["float64"]).max())
    for rows, grid in list(solution.by_grid(solution.ok)):
        wider = for_states(problem.take(rows), grid, low, int(dense.stock.max()), int(dense.staff.max()))
        solution = solution.put(rows, moved_within_limits(problem, solution.take(rows), wider))
    return solution


def dense_arrays(problem: Problem, solution: Solution, dense: Dense, options: Options) -> dict[str, np.ndarray]:
    """By name: [scenario, stage, stock, staff] and, for H, the position. They are always for single workers.

    They are NaN for a scenario that has no answer, or whose two models agree on no grid within the limits.
    """
    tolerance = min(options.proof_tolerance, DEFAULT_TOLERANCE["float64"])  # w* is read from differences of f
    options = replace(options.in_float64(), tolerance=tolerance, precision="float64")
    problem = at_price(problem, solution.price)
    problem = problem.changed({"permanent": solution.permanent, "contracted": solution.contracted})
    shape = len(problem), (problem.horizon or problem.periods) * problem.regimes, len(dense.stock), len(dense.staff)
    arrays = {name: np.full(shape + dense.position.shape * (name == "decision_cost"), np.nan) for name in dense.names}
    last_gap = np.full(len(problem), np.inf)
    stalls = np.full(len(problem), -1)  # no first grid has helped

    def attempt(rows: np.ndarray, grid: Grid, start: Solution) -> Attempt:
        own = problem.take(rows)
        found = _on_grid(own, grid, start, dense, options)
        is_apart = ~(found.gap <= 1)
        is_right = ~is_apart & ~found.is_doubtful
        for name in dense.names:
            arrays[name][rows[is_right]] = found.arrays[name][is_right]
        is_first = stalls[rows] < 0
        stalls[rows] += is_first | is_apart & ~(found.gap < STALLED * last_gap[rows])
        last_gap[rows] = found.gap
        needs_table = is_apart & wants_table(own, stalls[rows]) & (not grid.tabulated)
        felt = dict.fromkeys(("floor", "ceiling", "staff"), is_apart & ~needs_table)
        felt |= dict.fromkeys(("depth", "reach"), ~is_right & ~needs_table) | {"shape": needs_table}
        part = start.solved_on(grid, found.value).failed((stalls[rows] >= MOST_STALLS) * Status.IMPRECISE)
        return Attempt(part, felt)

    with one_blas_thread():
        until_wide_enough(problem, _on_first_grids(problem, solution, dense), attempt)
    return arrays
