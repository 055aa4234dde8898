"""The first grid, and how it grows. A wrong guess costs time, and never an error."""

import math
from collections.abc import Container

import numpy as np

from jaxwf.engine.grid import Grid
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.sizes import TooLarge, rung
from jaxwf.solver.status import Status

PEAK_TAIL = 0.005  # the chance of a demand above the *peak*, which is about what a plant stocks for
FLOOR_TAIL = 0.01  # of the tolerance: the chance of a demand that takes a plant from a mean demand's stock to the floor
USUAL_TAIL = 10  # of the tolerance: the chance of a demand that leaves a rare shortfall
POLICY_TAIL = 0.03  # in its place, for a policy
USUAL_TEMPS = 1.25  # deviations too few temps, that do the same
PEAKS_HELD = 1.5  # by the first grid, beyond what the season and a batch need
KNOWN_PEAKS_HELD = 0.5  # in its place, if demand is known before production
ABOVE_A_WALL = 0.1  # of a stock that is never passed, so that the plant stays clear of the ceiling
ERRATIC_TEMPS = 3  # deviations of the temps who come for a peak: too many make stock, and too few leave a backlog
SUITED_SHARE = 0.9  # of a batch, that the first depth is for: the few that need more would slow all the others
STAFF_OVER_NEED = 1.2  # the highest staff, over those who would meet the largest mean demand
FIRST_REACH = 0.75  # deviations from the need, of the furthest request, if the temps are far steadier than demand
REACH_BY_VARIANCE = 0.2  # more for each time that their variance holds demand's
POLICY_REACH = 0.75  # more for a policy, which must not choose the furthest request even at a rare stock
REACH_STEP = 0.25  # so that like grids are the same
MOST_FIRST_REACH = {False: 1.5, True: 4.0}  # by whether the grid is for a policy
GROWTH = 1.5  # of a cut that is felt: an error falls about exponentially with the distance, and work only in proportion
ROUND = 8  # steps that each side is a multiple of, so that like grids are the same and share a compiled program
LARGEST_LOT = 2000  # steps: a larger batch is costly to lay out, and may well not be worth making at all
# A plant that wants more than this, of something that is free, is taken to want it without end.
FREE_STOCK_LEVELS = 4096
FREE_TEMPS_REACH = 30


def _rounded(steps: float) -> int:
    return ROUND * math.ceil(steps / ROUND)


def batch(problem: Problem) -> np.ndarray:
    """The economic order quantity, as far as the labour and the time ahead allow it."""
    mean = problem.demand.mean.mean(0)
    fixed = (problem["costs.setup"] + problem["costs.request"]).mean(0)
    carrying = problem["costs.holding"].mean(0) + (1 - problem.discount) * problem["costs.production"].mean(0)
    lot = np.sqrt(np.divide(2 * fixed * mean, carrying, out=np.where(fixed > 0, np.inf, 0), where=carrying > 0))
    lot = np.minimum(lot, LARGEST_LOT * np.maximum(mean / 100, 1))
    return np.minimum(lot, mean * 3 * problem.weights.sum(0) if not problem.average.all() else np.inf)


def _build_up(problem: Problem) -> np.ndarray:
    """The stock that would level the season, as far as holding it costs less than a wage."""
    by_period = problem.by_period(problem.demand.mean).max(1)
    output = problem.by_period(problem.output("permanent"))[:, 0]
    level = by_period.mean(0) * output / output.mean(0)
    wage = np.maximum(problem["costs.permanent"] / problem.kind.worker, problem["costs.temporary"]).mean(0)
    periods_held = wage / np.maximum(problem["costs.holding"].mean(0), wage / problem.periods / 2 + 1e-300)
    return np.ptp(np.cumsum(by_period - level, axis=0), axis=0) * np.minimum(periods_held / problem.periods, 1)


def _filling_storage(problem: Problem, peak: np.ndarray) -> np.ndarray:
    """The stock after production past which storage overflows, where that costs more than a shortage and a wage."""
    if "limits.storage" not in problem.kind.levers:
        return np.full(len(problem), np.inf)
    wage = problem["costs.permanent"] / problem.kind.worker
    is_a_wall = (problem["costs.overflow"] > wage + problem["costs.backorder"]).all(0)
    demand_to_come = peak * (ABOVE_A_WALL if problem.kind.demand_known else PEAKS_HELD)
    return np.where(is_a_wall, (1 + ABOVE_A_WALL) * problem["limits.storage"].max(0) + demand_to_come, np.inf)


def _cheapest_stock(problem: Problem) -> np.ndarray:
    """The closing stock that costs least, such as a minimum stock."""
    if (line := problem.kind.stock_cost) is None:
        return np.zeros(len(problem))
    stocks = np.maximum(line.stock[1:-1], 0)
    return stocks[(line.at(stocks) + problem["costs.holding"].mean(0)[:, None] * stocks).argmin(1)]


def _temps_spread(problem: Problem) -> np.ndarray:
    """Of those who come when a peak demand's worth are wanted."""
    peak = problem.demand_quantile(PEAK_TAIL).max()
    deviations = np.array([agency.deviation(peak) for agency in problem.laws.agencies])
    return ERRATIC_TEMPS * deviations[problem.law("supply")].max(0)


def own_workers(problem: Problem) -> np.ndarray:
    """What they are expected to make. A capacity that is open, or that can change, may be 0."""
    given = problem.changed({"contracted": np.maximum(problem.contracted, 0)})
    labour = given.labour(np.maximum(problem.permanent, 0) * (not problem.staffing))
    return labour["permanent"].expected + labour["contracted"].expected


def _temps_deviation(problem: Problem) -> np.ndarray:
    """Of those who come in a peak period, for the scenario that has the fewest workers of its own."""
    wanted = max((problem.demand_quantile(PEAK_TAIL) - own_workers(problem) + batch(problem)).max(), 0)
    return np.array([agency.deviation(wanted) for agency in problem.laws.agencies])[problem.law("supply")].max(0)


def _surprise(problem: Problem, tail: float) -> np.ndarray:
    """After a high demand, or after few temps came. Fixed costs and the two ends of the plan add to it."""
    demand = (problem.demand_quantile(min(tail, PEAK_TAIL)) - problem.demand.mean).max(0)
    ends = np.maximum(-problem.start, 0) + np.maximum(problem["end.stock"][0], _cheapest_stock(problem))
    return np.hypot(demand, USUAL_TEMPS * _temps_deviation(problem)) + batch(problem) + ends + 1


def _first_reach(problem: Problem, for_policy: bool) -> float:
    """The more erratic the temps are beside demand, the more it pays to request more or fewer than the need."""
    variances = (_temps_deviation(problem) ** 2 / problem.demand.variance.max(0).clip(1)).max()
    reach = FIRST_REACH + math.ceil(REACH_BY_VARIANCE * variances / REACH_STEP) * REACH_STEP
    return min(reach + POLICY_REACH * for_policy, MOST_FIRST_REACH[for_policy])


def extent(problem: Problem, tolerance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By scenario: the amounts that stock is likely to fall and to rise by, and the highest staff."""
    mean = problem.demand.mean
    peak = problem.demand_quantile(PEAK_TAIL).max(0)
    rare = problem.demand_quantile(FLOOR_TAIL * tolerance)
    if problem.kind.demand_known:  # the stock is then about 0 before demand, and again after production
        fall = np.maximum(rare.max(0), peak + _temps_spread(problem) * (not problem.kind.lost_sales))
        rise = np.maximum(KNOWN_PEAKS_HELD * peak, _temps_spread(problem))
    else:
        fall = np.maximum((rare - mean).max(0), np.maximum(peak / 2, _temps_spread(problem)))
        rise = np.maximum(PEAKS_HELD * peak, peak + _temps_spread(problem))
    rise = np.minimum(rise + _build_up(problem) + batch(problem), _filling_storage(problem, peak)) + 1
    wanted = problem["end.stock"][0] * (problem["end.short"][0] + problem["end.salvage"][0] > 0)
    most = np.maximum(problem.start, 0) + problem.horizon * problem.most_made().max(0)
    most = np.where(problem.searched.any(0) | (not problem.horizon), np.inf, most)
    rise = rise + np.minimum(np.maximum(wanted, _cheapest_stock(problem)), most)
    below = (fall + 1 + np.maximum(-problem.start, 0)) * problem.kind.stock_may_be_negative
    above = np.maximum(rise, 1.125 * problem.start + np.minimum(peak / 2, rise))
    output = (problem["attendance.permanent"] * problem.output("permanent")).mean(0)
    needed = np.divide(STAFF_OVER_NEED * mean.max(0), output, out=np.zeros(len(problem)), where=output > 0)
    return below, above, problem.staffing * np.maximum(needed, 1.05 * problem.permanent)


def _shortfall_at_peak(problem: Problem) -> np.ndarray:
    """Of a plant that has no stock and no workers of its own."""
    at_peak = problem.demand_quantile(PEAK_TAIL).max(0) + batch(problem) + np.maximum(-problem.start, 0)
    return np.maximum(at_peak, _temps_spread(problem))


def _depth(problem: Problem, tolerance: float, for_policy: bool) -> float:
    """The deepest shortfall that is usual. A policy that is shown or followed must be right at rarer ones too."""
    at_peak = _shortfall_at_peak(problem)
    surprise = _surprise(problem, (POLICY_TAIL if for_policy else USUAL_TAIL) * tolerance)
    if problem.kind.is_tabulated:  # one list of requests serves all stocks, and more than a line takes is of no use
        return np.minimum(np.maximum(at_peak, surprise), problem.line.max(0)).max()
    if problem.searched.any() or problem.staffing:  # the plant is likely to choose workers for its mean demand
        return np.maximum(at_peak, surprise).max()
    usual = (problem.demand.mean - own_workers(problem)).max(0) + surprise
    return np.maximum(usual, at_peak).max() if for_policy else np.quantile(usual, SUITED_SHARE)


def first_grid(
    problem: Problem, step: float, tolerance: float, fineness: int, tabulated: bool, for_policy: bool = True
) -> Grid:
    """One that suits the scenarios. Unless it is `for_policy`, it lists only the requests that their cost needs."""
    below, above, staff = (side.max() for side in extent(problem, tolerance))
    grid = Grid(
        step=step,
        below=_rounded(below / step),
        above=_rounded(above / step + 1) - 1,
        staff=0,
        depth=rung(max(_depth(problem, tolerance, for_policy) / step, ROUND)),
        reach=_first_reach(problem, for_policy),
        fineness=fineness,
        tabulated=tabulated,
        worker=problem.kind.worker,
    )
    return grid._replace(staff=_rounded(staff / grid.crew + 3) - 1) if problem.staffing else grid


def for_ruling_out(problem: Problem, grid: Grid) -> Grid:
    """With fewer requests listed. Most pairs cost far more than the best, so a rough bound rules them out."""
    depth = rung(max(_shortfall_at_peak(problem).max(), ROUND))
    return grid._replace(depth=min(grid.depth, depth), reach=min(grid.reach, _first_reach(problem, for_policy=False)))


def in_steps(grid: Grid, step: float) -> Grid:
    """The same ranges, in other steps."""
    scale = grid.step / step
    other = grid._replace(step=step)
    return other._replace(
        below=_rounded(scale * grid.below),
        above=_rounded(scale * grid.above + 1) - 1,
        staff=grid.staff and _rounded(grid.crew / other.crew * grid.staff + 1) - 1,
        depth=_rounded(scale * grid.depth),
    )


def spanning(grid: Grid, other: Grid) -> Grid:
    """The first grid, with no cut nearer than in the other."""
    cuts = "below", "above", "staff", "depth", "reach"
    return grid._replace(**{cut: max(getattr(grid, cut), getattr(other, cut)) for cut in cuts})


def holding(grid: Grid, low: int, high: int, staff: int) -> Grid:
    """This grid, or a wider one with these steps inside and some room to spare."""
    below = max(grid.below, _rounded(grid.below / 3 - low)) if grid.below else 0
    return grid._replace(
        below=below,
        above=max(grid.above, _rounded(1.2 * high + 2) - 1),
        staff=grid.staff and max(grid.staff, _rounded(1.1 * staff + 2) - 1),
        depth=grid.depth + below - grid.below,
    )


def for_states(problem: Problem, grid: Grid, low: int, high: int, staff: int) -> Grid:
    """This grid in single workers, with these states inside and every request that may be best at them listed."""
    inside = holding(in_steps(grid, 1), low, high, staff)
    depth = rung(max(inside.depth, (_shortfall_at_peak(problem) - own_workers(problem).min(0)).max() - low))
    return inside._replace(depth=depth, reach=max(grid.reach, _first_reach(problem, for_policy=True)), fineness=0)


def next_size(grid: Grid) -> Grid:
    """With every cut moved out. Those that multiply the work of each stock move less than the ends of the stock."""
    slower = math.sqrt(GROWTH)
    return grid._replace(
        below=_rounded(GROWTH * grid.below),
        above=_rounded(GROWTH * (grid.above + 1)) - 1,
        staff=grid.staff and _rounded(slower * (grid.staff + 1)) - 1,
        depth=_rounded(slower * grid.depth),
        reach=grid.reach + 1,
    )


def widened(problem: Problem, grid: Grid, cuts: Container[str]) -> Grid:
    """With these cuts moved out."""
    if "reach" in cuts and grid.reach > FREE_TEMPS_REACH and not problem["costs.temporary"].all(0).any():
        raise TooLarge(Status.FREE_TEMPS)
    if (
        "ceiling" in cuts
        and grid.above > FREE_STOCK_LEVELS
        and not (problem.horizon or problem.charged_beyond(1).any())
    ):
        raise TooLarge(Status.FREE_STOCK)

    def moved(cut: str, steps: int, growth: float = GROWTH) -> int:
        return _rounded(growth * steps) if cut in cuts else steps

    return grid._replace(
        below=moved("floor", grid.below),
        above=moved("ceiling", grid.above + 1) - 1,
        staff=grid.staff and moved("staff", grid.staff + 1, math.sqrt(GROWTH)) - 1,
        depth=moved("depth", grid.depth),
        reach=grid.reach * (GROWTH if "reach" in cuts else 1),
        tabulated=grid.tabulated or "shape" in cuts,
    )
