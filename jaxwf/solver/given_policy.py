"""The exact cost of any policy, by the forward step on ever wider grids."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxwf.engine.axes import Stock
from jaxwf.engine.backend import UNLIMITED, whole_part
from jaxwf.engine.booking import BookingPolicy, Calls
from jaxwf.engine.choices import Orders
from jaxwf.engine.forward import Flow, Policy
from jaxwf.engine.grid import Grid
from jaxwf.engine.plant.capacity import BALANCED, backlog_slopes, in_the_long_run
from jaxwf.engine.policy import CurvePolicy, TablePolicy, Work
from jaxwf.engine.trees import in_stage
from jaxwf.runtime.threads import one_blas_thread
from jaxwf.solver.find.growth import first_grid, holding
from jaxwf.solver.find.long_run import settled_openings
from jaxwf.solver.find.means import means_of
from jaxwf.solver.find.settle import Outcome
from jaxwf.solver.find.statistics import FirstCycle, Statistics, counting_of
from jaxwf.solver.problem.layout import end_value, lay_out, shape_of
from jaxwf.solver.problem.positions import in_amounts, most_present, positions_of, who_attends
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.sizes import TooLarge
from jaxwf.solver.solution import Solution, repeated

MOST_ENTRIES = 2e8  # stages times staffs times the square of the stocks
FALLEN = 1e-6  # the share of demand that may fall off the grid in the long run
ON_TOP = 1e-9  # the long-run chance of the highest stock, from which the ceiling shows in the statistics
ROUNDING = 1e-10  # of the cost
ROUGH_ACCURACY = 1e-5  # of a distribution, for choosing among rules
WORKING_OFF = 50  # periods that a unit below the grid is taken to stay owed, for the same
BLAMED = 0.1  # the share of the tolerance from which a side of the grid is moved out


class Rule(NamedTuple):
    """A policy. Each function takes a stage, stocks in steps, and a level of staff, which is 0 without staffing."""

    workers: Callable[[int, np.ndarray, int], np.ndarray]  # [scheduled, called or requested, stock]
    made: Callable[[int, np.ndarray, int, np.ndarray], np.ndarray]  # [stock, present], in steps like those present
    staff: Callable[[int, np.ndarray], np.ndarray]  # [staff, stock]: the level to change to
    # With a lead time, the workers to call by [stock, present]. `workers` then gives the request, and calls nobody.
    calls: Callable[[int, np.ndarray, int, np.ndarray], np.ndarray] | None = None


class Followed(NamedTuple):
    statistics: Statistics
    grid: Grid
    error: float  # an estimate: nothing is known of the policy beyond the grid
    first_cycle: Callable[[], FirstCycle]

    @property
    def cost(self) -> float:
        return _total(self.statistics.cost_split)


def _total(cost_split: dict[str, np.ndarray]) -> float:
    return sum(part.item() for part in cost_split.values())


class _Decisions(NamedTuple):
    problem: Problem
    grid: Grid
    rule: Rule
    stocks: Stock  # of all stages

    def new_staff(self, stage: int) -> np.ndarray:
        if not self.problem.staffing:
            return np.zeros((1, 1, self.grid.size), int)
        return self.rule.staff(stage, self.grid.stock)[None]

    def _by_present(self, decide: Callable, stage: int, levels: list[int], width: int) -> np.ndarray:
        """[stock, scenario, staff, present]."""
        tables = (decide(stage, self.grid.stock, level, np.arange(width)) for level in levels)
        return np.stack([np.broadcast_to(table, (self.grid.size, width)) for table in tables], axis=1)[:, None]

    def _work(self, stage: int, levels: list[int], width: int) -> Work:
        """In whole amounts, within the line's capacity. Overtime is paid for in whole workers."""
        step = self.grid.step
        line = self.problem.entry("limits.production", stage) / step
        made = np.minimum(self._by_present(self.rule.made, stage, levels, width), line)
        if (parts := self.grid.parts) > 1:
            made = parts * whole_part(made / parts)
        overtime = np.maximum(made - np.arange(width), 0)
        worker = self.problem.entry("output.permanent", stage) / step
        return Work(made, worker * np.ceil((overtime - 1 / 2) / worker) if worker > 1 else overtime)

    def at_staffs(self, stage: int, block: slice) -> TablePolicy | BookingPolicy:
        """Levels that are never changed to get the policy of one that is."""
        problem, grid = self.problem, self.grid
        employed = self.new_staff(stage)
        levels = grid.levels[block].clip(employed.min(), employed.max()).tolist()
        workers = np.stack([self.rule.workers(stage, grid.stock, level) for level in levels], axis=-1)[:, :, None]
        agency = problem.agency_in(stage)
        if agency.is_booked:
            workers[2] = agency.limit
        everyone = workers + np.reshape([0, problem.contracted[0] * problem.kind.books_ahead, 0], (3, 1, 1, 1))
        width = min(most_present(problem, stage, everyone, grid.step), grid.size + 1)
        work = self._work(stage, levels, width)
        who = positions_of(problem, stage, workers, grid.step, width)
        amounts = *in_amounts(problem, stage, workers)[1:], who.received
        orders = Orders(*(np.moveaxis(table, 0, -1) / grid.step for table in amounts))
        if not problem.kind.books_ahead:
            return TablePolicy(orders, who.permanent, who.contracted, who.temps, work)
        assert self.rule.calls is not None
        called = self._by_present(self.rule.calls, stage, levels, width).astype(int)
        laws = who_attends(problem, stage, "contracted", np.arange(called.max() + 1), grid.step, width)
        calls = Calls.from_rows(called * problem.entry("output.contracted", stage) / grid.step, laws, called)
        permanent = who_attends(problem, stage, "permanent", workers[0].max(0), grid.step, width)
        return BookingPolicy(orders, in_stage(self.stocks, stage), who.temps, permanent, calls, work)


def _first_state(problem: Problem, grid: Grid, policy: Policy) -> np.ndarray:
    return policy.model.objective.first_state(np.zeros(shape_of(problem, grid)))


def _laid_out(
    problem: Problem, grid: Grid, rule: Rule, floor_price: np.ndarray, accuracy: float
) -> tuple[Policy, np.ndarray]:
    """The rule as a policy, and for each weighting the distribution that a cycle starts with."""
    if (problem.horizon or problem.periods) * problem.regimes * (grid.staff + 1) * grid.size**2 > MOST_ENTRIES:
        raise TooLarge
    model = lay_out(problem, grid, floor_price)
    model = model._replace(stages=model.stages._replace(table_width=grid.size))  # staffs are then taken a few at a time
    policy = Policy(model, _Decisions(problem, grid, rule, model.stages.stock))
    first = _first_state(problem, grid, policy)
    if problem.horizon:
        return policy, first[None]
    return policy, settled_openings(policy, first, accuracy, lambda _: policy)[0]


def _spare_output(problem: Problem, policy: Policy, flow: Flow, grid: Grid, place: int) -> float:
    """What is made beyond demand at one of the stocks, per period in the long run, with each stage's usual staff."""
    made = []
    for stage, before in enumerate(flow.before[-1, :, 0]):
        staff = int(before.sum(-1).argmax())
        block = policy.block_of(staff)
        followed = policy.at_staffs(stage, block)
        assert not isinstance(followed, CurvePolicy)
        made.append(followed.unbounded_production[0, staff - block.start, place])
    return in_the_long_run(problem, grid.step * np.array(made)[:, None] - problem.demand.mean)[problem.chain.first, 0]


def follow_rule(problem: Problem, step: float, rule: Rule, tolerance: float) -> Followed:
    """Widens the grid until what falls off its ends, or the change from the last grid, is within the tolerance."""
    with one_blas_thread():
        grid = first_grid(problem, step, tolerance, fineness=1, tabulated=False)._replace(depth=0)
        everyone = (problem.permanent[0] + problem.contracted[0]) * problem.kind.worker
        grid = holding(grid, 0, int(everyone // step), 0)
        previous = math.nan
        while True:
            grid = grid._replace(staff=len(rule.staff(0, grid.stock)) - 1 if problem.staffing else 0)
            followed, deeper, higher = _on_grid(problem, grid, rule, tolerance, previous)
            if not (deeper or higher):
                return followed
            previous = followed.cost
            grid = grid._replace(below=grid.below * (1 + deeper), above=grid.above * (1 + higher))


def follow_rules(problem: Problem, step: float, rule_for: Callable[[Problem], Rule], tolerance: float) -> Solution:
    """Each scenario of a batch under rule_for(that one), in turn. A cost per period may be infinite."""
    solution = Solution.unsolved(problem.permanent, problem.contracted)
    parts = []
    for row in range(len(problem)):
        one, answer = problem.take([row]), solution.take([row])
        try:
            followed = follow_rule(one, step, rule_for(one), tolerance)
        except TooLarge as error:
            parts.append(answer.failed(error.status))
            continue
        answer = answer._replace(
            cost=np.array([followed.cost]),
            error=np.nan_to_num([followed.error]),
            grid=repeated(followed.grid, 1),
            statistics=Outcome.column(followed.statistics, alone=None),
        )
        parts.append(answer)
    return Solution.join(*parts)


def rough_cost(problem: Problem, grid: Grid, rule: Rule) -> float:
    """On one grid, for choosing among rules. A unit that falls below it is dear, as it would be to work off."""
    grid = grid._replace(depth=0, fineness=1, tabulated=False)
    grid = grid._replace(staff=len(rule.staff(0, grid.stock)) - 1 if problem.staffing else 0)
    wages = sum(source.wage.max() for source in problem.labour().values()) + problem["costs.permanent"].max()
    dear = problem["costs.production"] + wages + WORKING_OFF * problem.charged_beyond(-1)
    floor_price = backlog_slopes(problem, dear, problem["end.short"][0], least=False)[1]
    with one_blas_thread():
        policy, openings = _laid_out(problem, grid, rule, floor_price, ROUGH_ACCURACY)
        flow = policy.follow(openings[:1])
        statistics = _statistics(problem, grid, policy, flow, floor_price, behind=False, only_costs=True)
    return _total(statistics.cost_split)


def _statistics(
    problem: Problem,
    grid: Grid,
    policy: Policy,
    flow: Flow,
    floor_price: np.ndarray,
    behind: bool,
    only_costs: bool = False,
) -> Statistics:
    counted = counting_of(problem, grid)
    means = means_of(policy, flow, counted._replace(backlogs=0, credits=False) if only_costs else counted)
    at_end = (flow.closing[0] * end_value(problem, grid)).sum((0, 2, 3))
    return Statistics.of(problem, grid, means, at_end, floor_price, np.full(floor_price.shape, behind))


def _on_grid(
    problem: Problem, grid: Grid, rule: Rule, tolerance: float, previous: float
) -> tuple[Followed, bool, bool]:
    """Also says whether the floor and the ceiling must move out."""
    average = problem.average[0]
    never_cleared = backlog_slopes(problem, UNLIMITED + 0 * problem["discount"], problem["end.short"][0], least=False)[
        1
    ]
    floor_price = never_cleared * (not average)
    policy, openings = _laid_out(problem, grid, rule, floor_price, ROUNDING)
    flow = policy.follow(openings)
    for_ever = not problem.horizon
    backorders = not problem.kind.lost_sales
    behind = for_ever and backorders and _spare_output(problem, policy, flow, grid, 0) <= BALANCED
    on_top = flow.after[..., -1].sum((2, 3)).max(1)
    piles_up = for_ever and on_top[-1] > 0 and _spare_output(problem, policy, flow, grid, -1) > BALANCED
    statistics = _statistics(problem, grid, policy, flow, floor_price, behind)
    first_cycle = partial(FirstCycle.of, problem, grid, policy, _first_state(problem, grid, policy))
    fallen = statistics.fallen[:, 0]

    split = statistics.cost_split
    for charge in problem.charges if average else ():
        without_end = (behind and fallen[-1] and charge.line.beyond(-1)) or (piles_up and charge.line.beyond(1))
        if without_end and charge.price.any():
            split[charge.name] = np.full(1, np.inf)
    for table in (statistics.overall, statistics.by_period) if piles_up else ():
        table |= {name: np.full(table[name].shape, np.inf) for name in ("on_hand", "net_inventory")}
    cost = abs(_total(split))
    if math.isinf(cost):
        return Followed(statistics, grid, math.nan, first_cycle), False, False

    periods = problem.weights.sum()
    lasting = periods * (grid.size**2 if average else periods)
    own = abs(line.slopes).max() if (line := problem.kind.stock_cost) else 0
    floor = fallen[0] * max(problem["costs.backorder"].max() + own, problem["end.short"].max()) * lasting
    ceiling = on_top[0] * grid.step * grid.size * (problem.prices.max() + own) * lasting
    error = float(np.fmin(floor + ceiling, 2 * abs(cost - abs(previous)))) + ROUNDING * cost
    blamed = BLAMED * tolerance * cost if error > tolerance * cost else math.inf
    deeper = floor > blamed or (fallen[-1] > FALLEN * problem.demand.mean.mean() and not behind)
    higher = ceiling > blamed or (on_top[-1] > ON_TOP and not piles_up)
    return Followed(statistics, grid, error, first_cycle), bool(deeper), bool(higher)
