"""Has the cost at given pairs proved. The upper model finds f and one bound, and the lower model starts from that f.

A scenario whose bounds are too far apart goes to the next size of grid. Whatever is decided here, the bounds are those
that the two models gave.
"""

import itertools

import numpy as np

from jaxwf.engine.backend import UNLIMITED
from jaxwf.engine.bellman import Model
from jaxwf.engine.bounds.bracket import Bracket, bracket_of, with_rounding
from jaxwf.engine.bounds.floor import upper_floor_price
from jaxwf.engine.bounds.models import lower_model
from jaxwf.engine.forward import BestDecisions, Policy
from jaxwf.engine.grid import Grid
from jaxwf.engine.methods.edges import edge_wages, floor_slopes
from jaxwf.engine.methods.iteration import Goal, Iteration, Task
from jaxwf.engine.plant import salvage
from jaxwf.engine.plant.capacity import costs_infinitely, possible_stocks, stock_is_stuck
from jaxwf.runtime.batch import put_scenarios, scenarios_of
from jaxwf.runtime.watch import report
from jaxwf.solver.find.growth import next_size
from jaxwf.solver.find.iteration import goal_of, iterate, negligible_cost, patience_of
from jaxwf.solver.find.settle import Accuracy, in_batches, moved_within_limits, settle
from jaxwf.solver.options import Options
from jaxwf.solver.problem.flat_out import flat_out_request
from jaxwf.solver.problem.gaps import lower_tables
from jaxwf.solver.problem.layout import laws_of, lay_out
from jaxwf.solver.problem.plants import Plants
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.sizes import TooLarge
from jaxwf.solver.solution import Solution
from jaxwf.solver.status import Status

FOUND_SHARE = 0.8  # of the tolerance: the width of the upper model's bracket, whose middle is the cost
LOWER_SHARE = 0.98  # and how far below that cost the lower bound may be
EXCESS_SHARE = 0.3  # or this share of what the cost is above its cutoff
START_SHARE = 0.1  # of the tolerance: the finder's bracket, where the lower model needs its f to start from
SLOW_CYCLES = 1000  # that the lower model may still need, once it has the best start
GUIDED_SIZE = 2  # counted from 0: after a miss on it, a forward pass shows whether one cut has much further to go
STALLED = 0.99  # a size of grid that leaves this share of the gap between the bounds has not helped
# So does this share under a line, unless a proof is insisted on. The lower model gets round a line at its ceiling,
# which must then be so high that holding stock there costs more.
STALLED_UNDER_A_LINE = 0.9
MOST_STALLS = 3  # the last but one makes φ a table, and the last ends the proof
CROSSED = 1e-11  # of the cost: bounds that cross by more are not rounding, but a fault


def check_order(low: np.ndarray, high: np.ndarray, negligible: np.ndarray) -> None:
    if (low > high + CROSSED * abs(high) + negligible).any():
        raise ArithmeticError("an upper bound is below the lower one; please report this scenario")


def show_plan(problem: Problem, cost: float) -> None:
    permanent = f"{problem.permanent[0]:,} permanent and " if problem.permanent[0] >= 0 else ""
    plan = f"{permanent}{problem.contracted[0]:,} contracted workers, at a cost of about {cost:,.7g}"
    report("proving it", findings=f"found {plan}")


def along_policy(model: Model, value: np.ndarray) -> float:
    """One scenario's upper bound, from just the states that its policy comes to.

    That needs no price for the floor if the policy never falls below it, and holds where others have a higher cost.
    """
    model = with_rounding(model)
    decisions = BestDecisions(model, value, tie=np.zeros(1))
    policy = Policy(model, decisions)
    reached = policy.reached(model.objective.first_state(value))
    flow = policy.follow(UNLIMITED * reached)
    stages = enumerate(zip(flow.opening, flow.after, strict=True))
    may_fall = np.array([policy.fallen(stage, *masses).any() for stage, masses in stages])
    if (may_fall & (model.stages.stock.floor_price.ravel() >= UNLIMITED / 2)).any():
        return np.inf
    return bracket_of(model, value, decisions.tables.value[: len(value)], reached=reached).high.item()


def _needs_own_policy(problem: Problem, floor_price: np.ndarray) -> np.ndarray:
    """Whether a bound over all states is of no use."""
    return stock_is_stuck(problem) | (floor_price >= UNLIMITED / 2).any(0)


def upper_model(problem: Problem, grid: Grid, floor_price: np.ndarray | None = None) -> Model:
    """From `upper_floor_price`. Where a bound over all states is of no use, it is the finder's model instead."""
    price = upper_floor_price(problem, grid, flat_out_request(problem)) if floor_price is None else floor_price
    alone = _needs_own_policy(problem, price)
    return lay_out(problem, grid, np.where(alone, floor_slopes(problem)[1], price) if alone.any() else price)


def _upper_bound(
    problem: Problem, grid: Grid, value: np.ndarray | None, cutoff: np.ndarray, tolerance: float, options: Options
) -> tuple[Bracket, np.ndarray]:
    """The bracket that was found, and the bound. That is its upper end, unless a bound over all states is of no use."""
    price = upper_floor_price(problem, grid, flat_out_request(problem))
    goal = goal_of(problem, FOUND_SHARE * tolerance, cutoff)
    found = iterate(problem, grid, value, goal, options, upper_model(problem, grid, price))
    high = found.high[0].copy()
    costs_nothing = (high <= goal.negligible[0]) & (not problem.horizon)
    for row in np.argwhere(_needs_own_policy(problem, price) | costs_nothing):
        value = found.value[:, row]
        value = value * (abs(value) > goal.negligible[0, row])  # so that a cost of 0 is proved to be just that
        high[row] = along_policy(lay_out(problem.take(row), grid, price[:, row]), value)
    return found, high


def _lower_task(
    problem: Problem, grid: Grid, value: np.ndarray, goal: Goal, saving: np.ndarray
) -> tuple[Task, np.ndarray]:
    """Also marks the scenarios for which the model gives a lower bound. `saving` is as `edge_wages` takes it."""
    model, holds = lower_model(
        laws_of(problem, grid), lower_tables(problem, grid), problem, edge_wages(problem, saving)
    )
    possible = None
    if (stuck := stock_is_stuck(problem)).any():
        possible = (possible_stocks(problem, grid.stock) | ~stuck[:, None])[None, :, None]
    goal = goal._replace(threshold=np.where(holds, goal.threshold, -np.inf))
    return Task(model=model, value=value, goal=goal, patience=patience_of(problem, grid), possible=possible), holds


def in_lower_model(
    problem: Problem, grid: Grid, value: np.ndarray, goal: Goal, tolerance: float, options: Options
) -> tuple[Model, Bracket]:
    """Iterates the lower model from this f, until its bracket meets the goal or cannot.

    The upper model's price for the floor may take long to fade from f, and so may a poor guess at what a unit saves
    above the ceiling. The finder's own f has none of the first and shows the second, so a slow scenario starts again.
    """
    saving = np.full(len(problem), UNLIMITED)
    task, holds = _lower_task(problem, grid, value, goal, saving)
    found = options.launcher(Iteration(), task)
    low = np.where(holds, found.low, -np.inf)
    if (slow := ~task.goal.is_met(found)[0]).any():
        closely = goal_of(problem.take(slow), START_SHARE * tolerance)
        found.value[:, slow] = iterate(problem.take(slow), grid, found.value[:, slow], closely, options).value
        halfway_up = found.value[:, slow, :, grid.below + grid.above // 2 :]
        saving[slow] = (halfway_up[..., 0] - halfway_up[..., 1]).max((0, -1))
        task, holds = _lower_task(problem, grid, found.value, goal, saving)
        patience = task.patience._replace(worthwhile=np.full_like(task.patience.worthwhile, SLOW_CYCLES))
        again = options.launcher(Iteration(), scenarios_of(task._replace(patience=patience), slow))
        put_scenarios(found, slow, again)
        low = np.fmax(low, np.where(holds, found.low, -np.inf))
    return task.model, found._replace(low=low)


def _on_grid(
    problem: Problem, grid: Grid, start: Solution, cutoff: np.ndarray, tolerance: float, options: Options
) -> Solution:
    """Both bounds, for scenarios on one grid. Those that already have a lower bound that is high enough keep it."""
    found, high = _upper_bound(problem, grid, start.start_value, cutoff, tolerance, options)
    if options.announces and np.isinf(cutoff[0]):
        show_plan(problem, found.cost[0])
    negligible = negligible_cost(problem)
    allowed = tolerance * abs(found.cost) + negligible
    wanted = found.cost - np.maximum(LOWER_SHARE * allowed, EXCESS_SHARE * (found.cost - cutoff))
    low = np.maximum(start.low, np.where(problem.has_salvage, -np.inf, 0))
    high = np.fmin(start.high, high)
    reach = LOWER_SHARE * allowed
    if (rows := np.flatnonzero((low < wanted) & ~(high - low <= 2 * reach))).size:
        goal = goal_of(problem.take(rows), tolerance=0, cutoff=cutoff[rows], threshold=wanted[rows])
        _, relaxed = in_lower_model(problem.take(rows), grid, found.value[:, rows], goal, tolerance, options)
        low[rows] = np.fmax(low[rows], relaxed.low[0])
    check_order(low, high, negligible)
    is_proved = high - low <= 2 * reach
    cost = np.where(is_proved, np.clip(found.cost, high - reach, low + reach), found.cost)
    cost = np.minimum(np.maximum(cost, low), high)
    error = np.maximum(cost - low, high - cost)
    return start.solved_on(grid, found.value)._replace(cost=cost, error=error, low=low, high=high, proved=is_proved)


def wants_table(problem: Problem, stalls: np.ndarray) -> np.ndarray:
    """After a miss. One curve gives a loose bound where a setup may hang on the temps who come."""
    hangs_on_temps = ((problem["costs.setup"] > 0) & (problem.agency.has_menus > 0)).any(0)
    return hangs_on_temps | (stalls == MOST_STALLS - 1)


def _on_next_size(problem: Problem, solution: Solution, needs_table: np.ndarray) -> Solution:
    """Each scenario with its f carried to a larger grid, or failed if that is past the limits."""
    for tabulated in False, True:
        for rows, grid in list(solution.by_grid(needs_table == tabulated)):
            wider = grid._replace(tabulated=True) if tabulated and not grid.tabulated else next_size(grid)
            solution = solution.put(rows, moved_within_limits(problem, solution.take(rows), wider))
    return solution


def _on_ever_larger_grids(
    problem: Problem, solution: Solution, cutoff: np.ndarray, tolerance: float, options: Options
) -> Solution:
    solution = solution.failed(solution.ok * np.where(costs_infinitely(problem), Status.INFINITE, 0))
    if problem.has_salvage.any():
        solution = solution.failed(salvage.is_endless(problem, is_open=np.False_) * Status.ENDLESS_SALVAGE)
    solution = solution._replace(proved=np.zeros(len(problem), bool))
    is_wanted = solution.ok
    stalls = np.zeros(len(problem), int)
    stalled = STALLED_UNDER_A_LINE if problem.kind.has_line and not options.prove else STALLED
    for size in itertools.count():
        gap_before = solution.high - solution.low
        for rows, grid in list(in_batches(problem, solution, is_wanted & solution.ok)):
            report("pricing each amount of stock")
            part = solution.take(rows)
            try:
                part = _on_grid(problem.take(rows), grid, part, cutoff[rows], tolerance, options)
            except TooLarge as error:
                part = part.failed(error.status)
            solution = solution.put(rows, part)
        is_wanted = solution.ok & ~solution.proved & (solution.low <= cutoff)
        stalls += is_wanted & (size > 0) & ~(solution.high - solution.low < stalled * gap_before)
        solution = solution.failed((stalls >= MOST_STALLS) * Status.IMPRECISE)
        if not (rows := np.flatnonzero(is_wanted & solution.ok)).size:
            break
        wider = _on_next_size(problem, solution.take(rows), wants_table(problem, stalls)[rows])
        if size == GUIDED_SIZE:
            found = settle(
                problem.take(rows), wider, Accuracy(cuts=tolerance, bracket=tolerance, long_run=False), options
            )
            wider = wider._replace(status=found.status, grid=found.grid, value=found.value)
        solution = solution.put(rows, wider)
    return solution


def prove_costs(
    problem: Problem,
    start: Solution,
    tolerance: float,
    options: Options,
    cutoff: np.ndarray | float = np.inf,
    low: np.ndarray | float = -np.inf,
) -> Solution:
    """At the solution's own pairs, from any bounds that are already known to be as `low` as this.

    The true cost is then within `error` of `cost`. One that is shown to be above its `cutoff` need not be `proved`.
    """
    problem = problem.staffed(*start.pair)
    plants = Plants.of(problem)
    extra = plants.extra_wages(problem)
    first = start.take(plants.first).unbounded()._replace(low=plants.most(low - extra))
    found = _on_ever_larger_grids(plants.problem, first, plants.most(cutoff - extra), tolerance, options)
    found = found.take(plants.plant)
    cost = found.cost + extra
    return start._replace(
        status=found.status,
        cost=cost,
        error=found.error + (cost != found.cost) * np.spacing(cost),
        low=found.low + extra,
        high=found.high + extra,
        grid=found.grid,
        value=found.value,
        proved=found.proved,
    )
