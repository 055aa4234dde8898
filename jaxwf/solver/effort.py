"""How much work a scenario gets by default: whether it is proved, and how large a step of the grid is.

Both follow from the scenario alone, never from the clock.
"""

import math
from statistics import harmonic_mean
from typing import NamedTuple

import numpy as np

from jaxwf.engine.bounds.shape import needs_table
from jaxwf.engine.plant.parameters import KINDS
from jaxwf.runtime.batch import distinct_columns
from jaxwf.solver.find.growth import KNOWN_PEAKS_HELD, PEAK_TAIL, extent
from jaxwf.solver.options import DEFAULT_TOLERANCE, Options
from jaxwf.solver.problem.laws import DemandLaw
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
SMALL_WORK = AFFORDABLE / 5  # with a line or an early demand, in place of the limits above: a proof of some seconds
SEARCH_CYCLES = 12  # times those of one solve, that a search among the nearest pairs takes
FEWEST_PERIODS = 4  # a shorter cycle must be run more often
TARGET_CYCLES = 4  # and the last steps to a fill rate
SECONDS_PER_WORK = 2.5e-8  # for all the cycles of a solve and its proof, on one core
REQUEST_WORK = 3  # at a state, for each unit of the variance of the temps who come, if every request is listed
BOOKING_WORK = 2  # times a table's: with a lead time, calls and demand act on all of it
STATISTICS_SOLVES = 3  # that take as long as one with statistics
REGIME_CYCLES = 3  # times those of a plant without regimes, as a regime lasts for several
SKETCH_STEPS = {False: 20, True: 12}  # to a mean demand, in those that a search starts in; by staffing
SKETCH_FINENESS = 3  # requests for each deviation: the best of them loses about 1% of what the agency's chance costs
LARGE_FINENESS = 4  # the same, for the plan of a plant that is too large to list every request
FEWEST_STEPS = 25  # to a peak demand: coarser than this is no answer worth having
MOST_STEPS = 300  # to a mean demand: where there must be larger steps, finer ones gain under 1e-5
FEWEST_ROUGH_STEPS = 16  # or, for the difference between two answers, than this
MANY_SOLVES = 400  # of which each takes several cycles, and a forward pass
# For workers whose output is uneven. Their first steps usually keep a cost within 1e-3 of the one in whole units.
STEPS_IN_DEVIATION = 4  # of demand, which smooths every cost over that many
WHOLE_WORKERS_SHOW = 150  # of mean demand: below that, it matters that the last one cannot just meet a known demand
STEPS_IN_WORKER = 4  # that show it
ROUNDING_SHOWS = 400  # units of mean demand: below that, the part of a unit that is lost in each period matters
MOST_PARTS = 20  # steps to a unit, which hold any output with two decimals that end in 0 or 5
QUICK = AFFORDABLE / 50  # a plan in whole units that takes no more work is worth having
REFINING = AFFORDABLE / 4  # of a finer plan, which comes on top of the coarser ones
STEP_SIZES = (1, 2, 3, *(step * 10**power for power in range(7) for step in (4, 5, 6, 8, 10, 15, 20, 30)))


class Effort(NamedTuple):
    step: float
    finest_step: float  # that it may go down to, while the estimate of its error is wide
    sketch_step: int  # in which the search starts
    keeps_pair: bool  # whether U and V stay as that first search leaves them
    prove: bool
    small: bool  # whether ties are settled, and the policy is exact
    fineness: int  # of its grids
    checks_tables: bool  # whether the grid is tried from every state of the policy's tables
    tabulated: bool
    tolerance: float
    bracket: float  # the width to which the plan's own is narrowed, as a share of the cost


def _demand_laws(problem: Problem) -> list[DemandLaw]:
    return [problem.laws.demands[law] for law in np.unique(problem.law("demand"))]


def _peak_level(problem: Problem) -> float:
    return max(demand.law.level() / demand.unit for demand in _demand_laws(problem))


def usual_stocks(problem: Problem) -> tuple[float, float, float]:
    """From demand alone, in amounts: a rare backlog, a peak demand, and a stock that is seldom passed."""
    step = max(math.ceil(_peak_level(problem) / 200), 1)
    sizes: list[tuple] = [(12.0, 0.0, 16.0)]
    for demand in _demand_laws(problem):
        pmf = demand.pmf(step)
        mean = pmf @ np.arange(len(pmf))
        rare, peak = (np.count_nonzero(np.cumsum(pmf[::-1]) > tail) - 1 for tail in (3e-8, PEAK_TAIL))
        if problem.kind.demand_known:
            sizes.append((rare, peak * KNOWN_PEAKS_HELD, peak + 4))
        else:
            sizes.append((rare - 0.95 * mean, peak, 1.7 * peak + 0.1 * mean + 4))
    backlog, peak, stock = step * np.max(sizes, axis=0)
    return backlog * problem.kind.stock_may_be_negative, peak, stock + step


def _is_small(one: Problem) -> bool:
    if one.kind.uneven_output:
        return False
    if one.kind.is_tabulated or one.kind.demand_known:
        return work(one, 1, every_request=True) <= SMALL_WORK
    if _peak_level(one) < ALWAYS_SMALL:
        return True
    widest = WIDEST_SMALL[bool(one.searched.any()), bool(one["costs.setup"].any())]
    temps = bool(one.agency.most.any())
    if one.staffing and (temps or not 0 < one.horizon <= FEW_PERIODS):
        widest = min(widest, WIDEST_WITH_STAFFING[temps])
    backlog, _, stock = usual_stocks(one)
    return backlog + stock <= widest


def work(one: Problem, step: float, every_request: bool = False, searches: bool = True) -> float:
    """Of finding a plan in these steps. A state takes some passes over an array, and products over demand and temps."""
    below, above, staff = (side.item() for side in extent(one, LARGE_TOLERANCE))
    size = (below + above) / step
    levels = staff / max(step / one.kind.worker, 1) + 1
    peak = one.demand.mean.max()
    agencies = [one.laws.agencies[law] for law in np.unique(one.law("supply"))]
    spread = max(own.deviation(peak) for own in agencies)
    pool = max(0 if own.law.open_ended else own.output * own.largest_listed for own in agencies)
    requests = pool / max(step, one.kind.worker)
    per_state = 100 + (one.demand.largest.max() / 10 + 4 * spread + pool * requests / 10) / step
    per_state += every_request * REQUEST_WORK * spread**2
    if needs_table(one)[0] or (one["costs.setup"].any() and spread + pool > 0):
        width = min(size, one.line.max() / step)
        per_state += width * (10 + size / 10) * (BOOKING_WORK if one.kind.books_ahead else 1)
    elif one.kind.demand_known and not one.kind.lost_sales:  # the fill rate takes a product over every two stocks
        per_state += 10 * size
    cycle = (one.horizon / 4 or max(one.periods, FEWEST_PERIODS)) * one.regimes * levels * size * per_state
    cycles = SEARCH_CYCLES if one.searched.any() and not one.staffing and searches else 1
    return cycle * cycles * (TARGET_CYCLES if "service" in one.kind.levers else 1)


def _affordable_step(one: Problem, affordable: float, fewest_steps: int, searches: bool) -> int:
    sizes = [size for size in STEP_SIZES if size * fewest_steps <= one.demand.mean.max()] or [1]
    worthwhile = [size for size in sizes if size == 1 or size * MOST_STEPS >= one.demand.mean.mean()]
    return next((size for size in worthwhile if work(one, size, searches=searches) <= affordable), sizes[-1])


def _finest_step(one: Problem) -> int:
    """For the plan itself. A table's work grows so fast that its plant may leave the search to larger steps."""
    return _affordable_step(one, AFFORDABLE, FEWEST_STEPS, searches=not one.kind.is_tabulated)


def holds_outputs(one: Problem, step: float) -> np.ndarray:
    """By scenario: whether each worker makes a whole number of these steps, and a unit is one too."""
    steps = np.array([one.output(kind) for kind in KINDS]) / step
    return np.isclose(steps, steps.round(), rtol=1e-9, atol=0).all((0, 1)) & (step <= 1)


def _part_of_a_unit(one: Problem) -> float | None:
    """The largest that the outputs are multiples of, or else the least that is affordable, if they need one."""
    if one.demand.mean.mean() >= ROUNDING_SHOWS or holds_outputs(one, 1).all():
        return None
    parts = [1 / count for count in range(2, MOST_PARTS + 1) if work(one, 1 / count) <= AFFORDABLE]
    return next((part for part in parts if holds_outputs(one, part).all()), parts[-1] if parts else None)


def _fine_enough(one: Problem) -> float:
    """The largest step that shows the spread of demand and, where they matter, single workers."""
    mean = one.demand.mean.mean()
    deviations = np.sqrt(one.demand.variance[one.demand.mean > 0])
    deviation = harmonic_mean(deviations.tolist() or [0])  # as a period's error is in inverse proportion to it
    step = max(mean / MOST_STEPS, deviation / STEPS_IN_DEVIATION)
    if one.kind.demand_known and mean < WHOLE_WORKERS_SHOW * one.kind.worker:
        step = min(step, one.kind.worker / STEPS_IN_WORKER)
    if not one.kind.is_tabulated:
        step = min(step, one.kind.worker)
    return max(step, 1)


def _uneven_step(one: Problem) -> float:
    """The largest that is fine enough, as far as it is affordable. One that the outputs are multiples of is best."""
    if part := _part_of_a_unit(one):
        return part
    if one.demand.mean.mean() < MOST_STEPS and work(one, 1) <= QUICK:
        return 1
    most = _fine_enough(one)
    outputs = np.array([one.output(kind) for kind in KINDS])
    common = np.gcd.reduce(outputs.astype(int).ravel()) * (outputs % 1 == 0).all()
    fitting = [common // count for count in range(1, MOST_PARTS + 1) if common % count == 0]
    nearly = [step for step in fitting if most / 2 < step <= most]
    return max(_finest_step(one), int(max(nearly or [size for size in STEP_SIZES if size <= most])))


def rough_step(one: Problem) -> int:
    """For an analysis that solves some dozens of scenarios like this one."""
    return _affordable_step(one, AFFORDABLE / MANY_SOLVES, FEWEST_ROUGH_STEPS, searches=True)


def policy_step(one: Problem) -> int:
    """For following a given policy, which takes a table over every two stocks."""
    return 1 if _is_small(one) else rough_step(one)


def _step(one: Problem, options: Options, is_proved_or_small: bool) -> float:
    if options.step:
        return options.step
    if (options.crew or 1) > 1:
        return (options.crew or 1) * one.kind.worker
    if one.kind.uneven_output:
        return min(_uneven_step(one), one.kind.worker if options.crew else math.inf)
    return 1 if options.crew or is_proved_or_small else _finest_step(one)


def effort_of(one: Problem, options: Options) -> Effort:
    small = _is_small(one)
    prove = (options.crew == 1 if options.crew else small) if options.prove is None else options.prove
    prove = prove and not one.kind.uneven_output
    step = _step(one, options, small or prove)
    coarser = int(one.demand.mean.mean() / SKETCH_STEPS[one.staffing] / max(step, 1))
    exact = prove or (small and step == 1)
    tolerance = options.tolerance or max(DEFAULT_TOLERANCE[options.precision], 0 if exact else LARGE_TOLERANCE)
    is_fine = exact or (not options.tolerance and work(one, step) < AFFORDABLE / MANY_SOLVES)
    sketch_step = math.ceil(step) * max(coarser, 1 if step <= 1 else 2)
    # With staffing each V is a long solve, and the cost hardly depends on it. So is each pair in a large table.
    is_large_table = one.kind.is_tabulated and (step > one.kind.worker or work(one, step) > AFFORDABLE)
    keeps_pair = not exact and (one.staffing or is_large_table)
    finest_step = step
    if one.kind.uneven_output and not (options.step or options.crew):
        finest_step = min(step, _affordable_step(one, REFINING, FEWEST_STEPS, searches=not keeps_pair))
    in_whole_units = one.kind.uneven_output and step <= 1
    lists_all = exact or (in_whole_units and work(one, step, every_request=True) <= AFFORDABLE)
    return Effort(
        step=step,
        finest_step=finest_step,
        sketch_step=sketch_step,
        keeps_pair=keeps_pair,
        prove=prove,
        small=exact,
        fineness=0 if lists_all else LARGE_FINENESS,
        checks_tables=exact or (in_whole_units and work(one, step) <= QUICK),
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
        problem.line,
        *map(problem.output, KINDS),
    ]
    first, place = distinct_columns(np.vstack(laws))
    return [effort_of(problem.take([row]), options) for row in first], place


def numpy_seconds(one: Problem, options: Options) -> float:
    """About what a scenario like this one takes in a batch. It is often wrong by a factor of two or three."""
    effort = effort_of(one, options)
    seconds = SECONDS_PER_WORK * work(one, effort.step, every_request=not effort.fineness)
    if options.statistics:
        seconds *= STATISTICS_SOLVES
    return seconds * (REGIME_CYCLES if one.regimes > 1 else 1)
