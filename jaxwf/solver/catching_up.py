"""The most that a backlog below the grid can cost a plant that has spare capacity.

The real plant works at full capacity until its stock is back at that of the finite model's plant, which has gone on
from the lowest stock. That is so at the latest when it could reach the highest. Let s be the distance still to go,
X ≤ X̄ a period's gain, δ its long-run mean, and χ its bias over the stages. Then Y = s + max χ − χ falls by δ or more on
average. By Wald's identity that takes at most τ = (Y + X̄) / δ periods, and s sums to at most (Y² + τ E ΔY²) / 2δ.
"""

import numpy as np

from jaxwf.solver.cases import UNLIMITED, Cases
from jaxwf.solver.grid import Grid
from jaxwf.solver.laws import Laws, best_request, each_period

HASTE = 2  # temps, or a staff that can change, are sought for so many times the demand
MOST_DOUBLINGS = 30  # of a request, for the stages in which temps cannot be had


def _rush_requests(laws: Laws) -> np.ndarray:
    """[request or expected arrivals, stage]."""
    needed, fates = HASTE * laws.chain.fates @ laws.mean_demand + 1, laws.chain.fates
    enough = np.minimum(needed, fates @ np.minimum(laws.expected_temps, UNLIMITED))
    for wanted in 2 ** (np.ceil(np.log2(needed.max())) + np.arange(MOST_DOUBLINGS)):
        rows = np.resize([best_request(law, laws.crew, wanted) for law in each_period(laws.supply)], (laws.stages, 2)).T
        if (fates @ rows[1] >= enough).all():
            break
    return rows


def _bias_span(cases: Cases, gains: np.ndarray) -> np.ndarray:
    if cases.regimes == 1:
        return np.ptp(np.cumsum(gains - gains.mean(0), axis=0), axis=0)
    spans = np.empty(len(cases))
    for law in np.unique(cases.law):
        spans[cases.law == law] = np.ptp(cases.laws.members[law].chain.bias @ gains[:, cases.law == law], axis=0)
    return spans


def _per_unit(cases: Cases, grid: Grid) -> np.ndarray:
    costs, (requests, temps), share = cases.costs, cases.by_law(_rush_requests), cases.limit("overtime", 0)
    staff, hours, changing = cases.permanent, cases.overtime(), 0
    if cases.staffing:
        output = cases.in_the_long_run(cases.turnout[0] + share)
        staff = np.ceil((HASTE * cases.mean_demand.max(0) + 1) / np.where(output > 0, output, np.inf))
        hours, changing = np.floor(share * staff), np.maximum(costs.hire, costs.dismiss).max(0)
    workers = np.array([staff, cases.contracted])[:, None]
    coming = workers * cases.turnout
    made = coming.sum(0) + hours + temps
    gains, most_gain = made - cases.mean_demand, (workers.sum(0) + hours + requests).max(0)
    gain, bias = cases.in_the_long_run(gains), _bias_span(cases, gains)
    catches_up = (cases.spare_capacity > 0) & (gain > 0)
    variance = cases.by_law(lambda laws: np.resize(laws.summary.variance, laws.stages))
    variance = variance + (coming * (1 - cases.turnout)).sum(0) + temps * (requests - temps)
    gain, square = np.where(catches_up, gain, 1), ((abs(gains) + bias) ** 2 + variance).max(0)
    per_period = costs.permanent * staff + costs.utilization * cases.contracted + costs.temporary * temps
    per_period += costs.production * made + costs.setup + costs.request
    per_period = (per_period + (0 if costs.overtime is None else costs.overtime * hours)).max(0) + changing * staff

    def per_unit(units: np.ndarray | int) -> np.ndarray:
        distance = grid.size + units + bias
        periods = (distance + most_gain + bias) / gain
        backlogs = (distance**2 + periods * square) / (2 * gain)
        return (periods * per_period + costs.backorder.max(0) * backlogs + 2 * changing * (grid.staff + staff)) / units

    # The cost per unit is convex, and no more than the largest demand can fall below the grid at once.
    largest = cases.by_law(lambda laws: max(laws.summary.largest.max(), 1))
    return np.where(catches_up, np.maximum(per_unit(1), per_unit(largest)), UNLIMITED)


def backlog_cap(cases: Cases, grid: Grid) -> np.ndarray:
    """[stage, case]: the most that the upper bound need charge for a unit below the grid, unless it is never cleared.

    Catching up is of no use before a horizon, which may come first, nor where carrying the unit on is cheaper.
    """
    backorder = cases.costs.backorder
    if cases.horizon[0] or ((1 - cases.discount) * grid.size > 1).all():  # it passes every stock, at about b each
        return np.full(backorder.shape, UNLIMITED)
    cap = np.minimum(_per_unit(cases, grid), UNLIMITED)
    return np.broadcast_to(np.where(cap * (1 - cases.discount) <= backorder.min(0), cap, UNLIMITED), backorder.shape)
