"""How much work a scenario gets by default: whether it is proved, and how many workers make one step of the grid.

Both follow from the scenario alone, never from the clock.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxwf.engine.bounds.shape import needs_table
from jaxwf.solver.find.growth import PEAK_TAIL, extent
from jaxwf.solver.options import DEFAULT_TOLERANCE, Options
from jaxwf.solver.problem.plants import distinct_columns
from jaxwf.solver.problem.problem import Problem

# Which plants are *small*, and so proved by default, is a promise to users. These limits are on `usual_stocks`.
ALWAYS_SMALL = 50  # workers of peak demand
WIDEST_SMALL = {(False, False): 1536, (False, True): 768, (True, False): 768, (True, True): 256}  # (searched, setup)
WIDEST_WITH_STAFFING = {False: 768, True: 448}  # by whether there are temps
FEW_PERIODS = 12  # without temps, a horizon this short is small whether or not the staff can change

LARGE_TOLERANCE = 2e-5  # for a large plant without a proof: a tenth of what its crews or its requests may lose
LARGE_BRACKET = 3e-4  # the cost of its policy is then within about 1e-6 of the least
POLICY_SHARE = 1e-3  # of the tolerance, for a small or quick plant's bracket: a policy is read from differences of f
AFFORDABLE = 7e8  # of `work`: about a second for a cycle on one core
SEARCH_CYCLES = 12  # times those of one solve, that a search among the nearest pairs takes
FEWEST_PERIODS = 4  # a shorter cycle must be run more often
TARGET_CYCLES = 4  # and the last steps to a fill rate
SECONDS_PER_WORK = 2.5e-8  # for all the cycles of a solve and its proof, on one core
REQUEST_WORK = 3  # at a state, for each unit of the variance of the temps who come, if every request is listed
STATISTICS_SOLVES = 3  # that take as long as one with statistics
REGIME_CYCLES = 3  # times those of a plant without regimes, as a regime lasts for several
SKETCH_STEPS = {False: 20, True: 12}  # to a mean demand, in the crews that a search starts in; by staffing
FEWEST_STEPS = 25  # to a peak demand: coarser than this is no answer worth having
MOST_STEPS = 300  # to a mean demand: where there must be crews, smaller ones gain under 1e-5
FEWEST_ROUGH_STEPS = 16  # or, for the difference between two answers, than this
MANY_SOLVES = 400  # of which each takes several cycles, and a forward pass
CREW_SIZES = (1, 2, 3, *(step * 10**power for power in range(7) for step in (4, 5, 6, 8, 10, 15, 20, 30)))


class Effort(NamedTuple):
    crew: int
    sketch_crew: int  # in which the search starts
    prove: bool
    small: bool  # whether every request is listed, ties are settled, and the policy is exact
    tabulated: bool
    tolerance: float
    bracket: float  # the width to which the plan's own is narrowed, as a share of the cost


def usual_stocks(problem: Problem) -> tuple[float, float, float]:
    """From demand alone, in workers' output: a rare backlog, a peak demand, and a stock that is seldom passed."""
    demands = [problem.laws.demands[law] for law in np.unique(problem.law("demand"))]
    step = math.ceil(max(demand.law.level() / demand.output for demand in demands) / 200)
    sizes: list[tuple] = [(12.0, 0.0, 16.0)]
    for demand in demands:
        pmf = demand.pmf(step)
        mean = pmf @ np.arange(len(pmf))
        rare, peak = (np.count_nonzero(np.cumsum(pmf[::-1]) > tail) - 1 for tail in (3e-8, PEAK_TAIL))
        sizes.append((rare - 0.95 * mean, peak, 1.7 * peak + 0.1 * mean + 4))
    backlog, peak, stock = step * np.max(sizes, axis=0)
    return backlog * (not problem.kind.lost_sales), peak, stock + step


def _is_small(one: Problem) -> bool:
    demands = [one.laws.demands[law] for law in np.unique(one.law("demand"))]
    if max(demand.law.level() / demand.output for demand in demands) < ALWAYS_SMALL:
        return True
    widest = WIDEST_SMALL[bool(one.searched.any()), bool(one["costs.setup"].any())]
    temps = bool(one.agency.most.any())
    if one.staffing and (temps or not 0 < one.horizon <= FEW_PERIODS):
        widest = min(widest, WIDEST_WITH_STAFFING[temps])
    backlog, _, stock = usual_stocks(one)
    return backlog + stock <= widest


def work(one: Problem, crew: int, every_request: bool = False) -> float:
    """Of finding a plan in these crews. A state takes some passes over an array, and products over demand and temps."""
    below, above, staff = (side.item() / crew for side in extent(one, LARGE_TOLERANCE))
    size = below + above
    peak = one.demand.mean.max()
    agencies = [one.laws.agencies[law] for law in np.unique(one.law("supply"))]
    spread = max(own.deviation(peak) for own in agencies)
    pool = max(0 if own.law.open_ended else own.largest_listed for own in agencies)
    per_state = 100 + (one.demand.largest.max() / 10 + 4 * spread) / crew + (pool / crew) ** 2 / 10
    per_state += every_request * REQUEST_WORK * spread**2
    if needs_table(one)[0] or (one["costs.setup"].any() and spread + pool > 0):
        per_state += size * (10 + size / 10)
    cycle = (one.horizon / 4 or max(one.periods, FEWEST_PERIODS)) * one.regimes * (staff + 1) * size * per_state
    cycles = SEARCH_CYCLES if one.searched.any() and not one.staffing else 1
    return cycle * cycles * (TARGET_CYCLES if "service" in one.kind.levers else 1)


def _affordable_crew(one: Problem, affordable: float = AFFORDABLE, fewest_steps: int = FEWEST_STEPS) -> int:
    sizes = [size for size in CREW_SIZES if size * fewest_steps <= one.demand.mean.max()] or [1]
    worthwhile = [size for size in sizes if size == 1 or size * MOST_STEPS >= one.demand.mean.mean()]
    return next((size for size in worthwhile if work(one, size) <= affordable), sizes[-1])


def rough_crew(one: Problem) -> int:
    """For an analysis that solves some dozens of scenarios like this one."""
    return _affordable_crew(one, AFFORDABLE / MANY_SOLVES, FEWEST_ROUGH_STEPS)


def policy_crew(one: Problem) -> int:
    """For following a given policy, which takes a table over every two stocks."""
    return 1 if _is_small(one) else rough_crew(one)


def effort_of(one: Problem, options: Options) -> Effort:
    small = _is_small(one)
    prove = (options.crew == 1 if options.crew else small) if options.prove is None else options.prove
    crew = options.crew or (1 if small or prove else _affordable_crew(one))
    coarser = int(one.demand.mean.mean() / SKETCH_STEPS[one.staffing] / crew)
    exact = prove or (small and crew == 1)
    tolerance = options.tolerance or max(DEFAULT_TOLERANCE[options.precision], 0 if exact else LARGE_TOLERANCE)
    is_fine = exact or (not options.tolerance and work(one, crew) < AFFORDABLE / MANY_SOLVES)
    return Effort(
        crew=crew,
        sketch_crew=crew * max(coarser, 1 if crew == 1 else 2),
        prove=prove,
        small=exact,
        tabulated=bool(needs_table(one)[0]),
        tolerance=tolerance,
        bracket=POLICY_SHARE * tolerance if is_fine else options.tolerance or LARGE_BRACKET,
    )


def efforts(problem: Problem, options: Options) -> tuple[list[Effort], np.ndarray]:
    """Some efforts, and each scenario's place among them. Prices matter only in whether there is a setup cost."""
    laws = [
        problem["demand"],
        problem["supply"],
        problem["costs.setup"] > 0,
        problem.searched,
        needs_table(problem)[None],
    ]
    first, place = distinct_columns(np.vstack(laws))
    return [effort_of(problem.take([row]), options) for row in first], place


def numpy_seconds(one: Problem, options: Options) -> float:
    """About what a scenario like this one takes in a batch. It is often wrong by a factor of two or three."""
    effort = effort_of(one, options)
    seconds = SECONDS_PER_WORK * work(one, effort.crew, every_request=effort.small)
    if options.statistics:
        seconds *= STATISTICS_SOLVES
    return seconds * (REGIME_CYCLES if one.regimes > 1 else 1)
