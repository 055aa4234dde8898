"""Which stocks and staffs a plan's tables hold, until it is asked about others."""

from contextlib import suppress

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.plan.tables import LIKELY_DEMAND, OVERSHOOT, PAST_TARGET, Tables
from jaxwf.solver import Options, Problem, Solution, States, effort_of, usual_stocks

VISITED = 1e-8  # the tables hold every stock that has this chance
USUAL_BACKLOG = 0.6  # and, in any case, this share of the backlog that a rare demand can leave
CLEAR_OF_THE_FLOOR = 0.8  # of a large plant's grid below 0: its tables go no deeper unless they are asked to
FURTHEST_TARGET = 4  # times the usual height: a level that is further up is of no use to anyone


def usual_tables(problem: Problem, solution: Solution, options: Options) -> Tables:
    """Over the usual stocks and, as far as they can be solved for, those that the plant may come to hold."""
    step = solution.grid[0].step
    backlog, peak, stock = (int(size / step) for size in usual_stocks(problem))
    start = problem.start[0] / step
    staff = max(problem.permanent[0], int(problem.demand.mean.max() / problem.kind.worker))
    least = States(
        low=int(min(-USUAL_BACKLOG * backlog - PAST_TARGET // 2 * bool(backlog), np.floor(start))),
        high=int(max(peak + PAST_TARGET, np.ceil(start))),
        staff=problem.staffing * int(np.ceil(staff / solution.crew[0])),
    )
    first = Tables.over(problem, solution, options, least, checked=False)
    wanted = _likely_states(first, stock if problem.staffing else FURTHEST_TARGET * stock)
    if effort_of(problem, options).checks_tables:
        with suppress(ScenarioError):
            return Tables.over(problem, first.solution, options, wanted, checked=True)
    grid = first.grid
    first_demand = problem.kind.demand_known * problem.demand_quantile(LIKELY_DEMAND).max() / step
    deepest = min(-CLEAR_OF_THE_FLOOR * grid.below, start - first_demand)
    inside = States(
        low=max(wanted.low, int(np.floor(deepest)), -grid.below),
        high=min(wanted.high, grid.above - 1),
        staff=min(wanted.staff, grid.staff),
    )
    return Tables(problem, first.solution, options, inside, checked=False)


def _likely_states(tables: Tables, furthest_target: int) -> States:
    """Stock saves a changing staff its wages, so the target is then often far above any that is reached."""
    before = tables.run.flow.before[:, :, 0]
    stocks = tables.grid.stock[before.sum(2).max((0, 1)) > VISITED]
    staffs = tables.grid.levels[before.sum(3).max((0, 1)) > VISITED]
    high = max(tables.high, stocks.max())
    target = tables.targets.max()
    if target <= min(furthest_target + high, tables.grid.above - 1) and not tables.backlog_grows:
        high = max(high, int(OVERSHOOT * target) + PAST_TARGET)
    lowest = stocks.min()
    if tables.problem.kind.books_ahead and tables.problem.kind.stock_may_be_negative:  # a demand follows the request
        lowest -= tables.problem.demand_quantile(LIKELY_DEMAND).max() / tables.grid.step
    low = tables.low if tables.backlog_grows else min(tables.low, lowest)
    return States(low=int(low), high=int(high), staff=int(max(tables.most_staff, staffs.max())))
