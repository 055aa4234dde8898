"""Estimates of how far a cost is from the true one, because its grid has fewer stocks or requests than the model."""

import numpy as np

from jaxwf.engine.plant.parameters import KINDS
from jaxwf.solver.effort import SKETCH_FINENESS, Effort
from jaxwf.solver.find.growth import own_workers
from jaxwf.solver.find.search import estimate_pairs
from jaxwf.solver.find.service import at_price
from jaxwf.solver.find.settle import on_grids
from jaxwf.solver.options import Options
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.solution import Solution

CAUTION = 2  # times the error that larger steps suggest
LUCKY_RATIO = 4  # of the changes at three and two times the step: no steady growth gives so much
SPIKE_ORDER = 4  # of the differences of a law's chances that show its spikes, and hardly its smooth parts
ONE_SPIKE = 12  # what those sum to for a constant demand, on average over where it falls


def _carrying(problem: Problem) -> np.ndarray:
    """By stage: what an amount too many or too few costs in a period, whichever is less."""
    return np.minimum(problem.charged_beyond(1), problem.charged_beyond(-1))


def _lumpy_demand(problem: Problem, step: float) -> np.ndarray:
    """What a step too many or too few costs, as far as demand has spikes that are narrower than a step.

    Larger steps cannot show that part of the error: it depends on where a spike falls between two steps.
    """
    pmfs = (np.pad(demand.pmf(max(step, 1)), SPIKE_ORDER) for demand in problem.laws.demands)
    spikiness = np.array([abs(np.diff(pmf, SPIKE_ORDER)).sum() / ONE_SPIKE for pmf in pmfs])
    wages = problem["costs.permanent"] / problem.kind.worker, problem["costs.utilization"], problem["costs.temporary"]
    unit_cost = np.max(wages, axis=0) + _carrying(problem)
    return step * problem.total(spikiness[problem.law("demand")] * (problem.demand.mean > 0) * unit_cost)


def _cost_change(problem: Problem, found: Solution, step: float, effort: Effort, options: Options) -> np.ndarray:
    coarse = on_grids(found, step, SKETCH_FINENESS, effort.tabulated)
    change = estimate_pairs(problem, coarse, effort.tolerance, np.full(len(problem), np.inf), options).cost - found.cost
    return change.clip(-abs(found.cost), abs(found.cost))


def _from_larger_steps(problem: Problem, found: Solution, effort: Effort, options: Options) -> np.ndarray:
    """Steps add variance, so their error grows at least in proportion to their size, and at most as its square.

    It is below 0 unless larger steps are seen to cost more, and the cost may then be wrong either way.
    """
    if not problem.kind.uneven_output:
        return _cost_change(problem, found, effort.sketch_step, effort, options) * effort.step / effort.sketch_step
    # Uneven outputs may fit one larger step by luck, and seldom two. Those two also show how fast the error grows.
    twice, thrice = (_cost_change(problem, found, times * effort.step, effort, options) for times in (2, 3))
    ratio = np.divide(thrice, twice, out=np.zeros(len(problem)), where=twice != 0)
    power = np.interp(ratio, [(3**power - 1) / (2**power - 1) for power in (1, 2)], [1, 2])
    power = np.where(ratio > LUCKY_RATIO, 1, power)
    size = np.maximum(abs(twice) / (2**power - 1), abs(thrice) / (3**power - 1))
    return np.where((twice > 0) & (thrice > 0), size, -size)


def _lost_fractions(problem: Problem, found: Solution, step: float) -> np.ndarray:
    """What it costs that production is rounded down to whole units, as far as the grid leaves that out."""
    outputs = np.array([problem.output(kind) for kind in KINDS])
    has_fractions = (outputs % 1 > 0).any(0)
    at_zero = [
        abs(np.diff(value[..., grid.below : grid.below + grid.parts + 1 : grid.parts])).max() / max(grid.step, 1)
        for value, grid in zip(found.value, found.grid, strict=True)
    ]
    worth = np.maximum(
        np.array(at_zero) - problem["costs.production"], problem["costs.permanent"] / problem.kind.worker
    )
    return min(step, 1) / 2 * problem.total(has_fractions * worth)


def _part_workers(problem: Problem, step: float) -> np.ndarray:
    """Steps of more than a worker can meet a known demand exactly, where whole workers make too much or too little."""
    output = problem.output("permanent")
    wage = np.maximum(problem["costs.utilization"], problem["costs.overtime"])
    carrying = _carrying(problem)
    either = wage * carrying / np.maximum(wage + carrying, np.finfo(float).tiny)
    return problem.total(output * np.minimum(step / problem.per_amount("permanent"), 1) ** 2 * either) / 2


def _skipped_fixed_costs(problem: Problem, step: float) -> np.ndarray:
    """A known demand that is rounded down to a step may need no setup or request, where the real one does."""
    likeliest = np.array([demand.pmf(max(step, 1)).max() for demand in problem.laws.demands])
    fixed = problem["costs.setup"] + problem["costs.request"]
    return problem.total(likeliest[problem.law("demand")] * fixed) / 2 * (step > 1)


def steps_error(problem: Problem, found: Solution, effort: Effort, options: Options) -> np.ndarray:
    rows = np.flatnonzero(found.ok)
    error = np.zeros(len(problem))
    problem = at_price(problem, found.price).take(rows)
    found = found.take(rows)
    too_high, too_low = np.zeros((2, len(rows)))
    if problem.kind.uneven_output:
        too_low += _lost_fractions(problem, found, effort.step)
    if problem.kind.demand_known:
        too_low += _part_workers(problem, effort.step) + _skipped_fixed_costs(problem, effort.step)
    if effort.step > 1:
        by_steps = CAUTION * _from_larger_steps(problem, found, effort, options)
        too_high += abs(by_steps)
        too_low += np.maximum(-by_steps, 0)
    error[rows] = np.maximum(too_high, too_low) + _lumpy_demand(problem, effort.step)
    return error


def requests_error(problem: Problem, found: Solution, fineness: int) -> np.ndarray:
    """What it costs that the listed requests are a `fineness`-th of the temps' deviation apart.

    Rounding to them adds a twelfth of the squared gap to the variance of the stock. A deviation of the stock costs at
    most the geometric mean of the charges for too much and too little, by Scarf's bound for the newsvendor.
    """
    problem = at_price(problem, found.price).staffed(*found.pair)
    demand = problem.demand
    wanted = (demand.mean + np.sqrt(demand.variance) - own_workers(problem)).clip(0)
    agencies = problem.laws.agencies
    deviation = np.vectorize(lambda law, amount: agencies[law].deviation(amount), otypes=[float])
    of_temps = deviation(problem.law("supply"), wanted) ** 2
    added_deviation = of_temps / (12 * fineness**2) / (2 * np.sqrt(demand.variance + of_temps).clip(1))
    too_much = problem.charged_beyond(1) + (1 - problem.discount) * problem["costs.temporary"]
    return problem.total(added_deviation * np.sqrt(abs(too_much * problem.charged_beyond(-1))))
