"""The prices at which f goes on past the two ends of the grid. `docs/accuracy.md` proves the bounds that they give.

For the lower bound any price will do that is no higher than the limits in `labour_price`. The nearer it is to what a
unit really costs to make, the less a plant gains by living at the edge, and the narrower the grid can be.
"""

import numpy as np

from jaxwf.solver.cases import Cases
from jaxwf.solver.laws import Laws, best_request, each_period

UNLIMITED = 1e30  # for infinity in the engine; a TPU's float64 has only float32's exponents


def labour_price(cases: Cases, size: int | np.ndarray) -> np.ndarray:
    """[period, case]: what the last unit of mean demand costs in wages and fixed costs, if nothing were uncertain.

    A worker who can be had without limit, or in numbers past the grid's `size`, must not be cheaper than this price.
    """
    costs, (permanent, contracted) = cases.costs, cases.own_capacity
    temps, needed = cases.by_law(lambda laws: laws.most_expected_temps), cases.mean_demand.mean(0) - permanent
    cheaper_suffices = np.where(costs.utilization <= costs.temporary, contracted, temps) >= needed
    cheaper, dearer = np.sort([costs.utilization, costs.temporary], axis=0)
    wage = np.where(needed <= 0, 0, np.where(cheaper_suffices, cheaper, dearer))
    batch = permanent + contracted + np.where(np.isinf(temps), 0, temps)
    fixed = costs.setup + costs.request * (needed > contracted)
    price = np.where(cases.overloaded, UNLIMITED, wage + fixed / np.maximum(batch, 1 / UNLIMITED))
    price = np.where(np.isinf(temps), np.minimum(price, costs.temporary), price)
    price = np.where(cases.contracted >= size, np.minimum(price, costs.utilization), price)
    return np.where(cases.permanent >= size, 0, np.minimum(price, UNLIMITED))


def backlog_price(cases: Cases, size: int, with_labour: np.ndarray | bool) -> np.ndarray:
    """[period, case]: the most that the lower bound charges for a unit of backlog below the grid."""
    return cases.costs.production + (with_labour * labour_price(cases, size) if np.any(with_labour) else 0)


def stock_price(cases: Cases, size: int, with_labour: np.ndarray) -> np.ndarray:
    """κ: what the lower bound pays for a unit of stock above the grid. A temp must not earn more than the wage."""
    labour = np.minimum(labour_price(cases, size), cases.costs.temporary) if with_labour.any() else 0
    return (cases.costs.production + with_labour * labour).min(0)


def never_cleared(cases: Cases) -> np.ndarray:
    """What a unit of backlog at the start of a cycle costs if it stays for ever: Σ αᵏ b."""
    total = (cases.weights * cases.costs.backorder).sum(0) * ~cases.by_law(lambda laws: laws.lost_sales)
    return np.where(cases.average & (total > 0), UNLIMITED, np.where(cases.average, 0, total))


def cycle_slope(cases: Cases, prices: np.ndarray) -> np.ndarray:
    """σ at the start of a cycle: the fixed point of σ_t = min(b_t + α σ_{t+1}, price_t). 0 after a horizon."""
    slope = ceiling = never_cleared(cases)
    for backorder, price in zip(cases.costs.backorder[::-1], prices[::-1], strict=True):
        slope = np.minimum(backorder + cases.discount * slope, price)
    return np.where(cases.horizon > 0, 0, np.minimum(slope, ceiling))


def _rush_requests(laws: Laws) -> np.ndarray:
    """[request or expected arrivals, period] when the plant is catching up. One period alone would gain ground."""
    wanted = laws.mean_demand.sum() + 1
    rows = [best_request(law, laws.crew, 2 ** np.ceil(np.log2(wanted))) for law in each_period(laws.supply)]
    return np.resize(rows, (laws.periods, 2)).T


def catching_up(cases: Cases, below: int) -> np.ndarray:
    """Per unit, the most that it costs to clear a backlog below the grid by whole cycles at full capacity.

    With d units to clear, let X ≤ X̄ be a cycle's gain, with mean δ. By Wald's identity that takes at most
    τ = (d + X̄) / δ cycles on average, and the backlogs at their starts sum to at most (d² + τ E X²) / 2δ.
    """
    costs, workers = cases.costs, np.array([cases.permanent, cases.contracted])[:, None]
    requests, temps = cases.by_law(_rush_requests)
    demand, largest = cases.mean_demand.sum(0), cases.by_law(lambda laws: laws.summary.largest.max())
    coming = workers * cases.turnout
    gain, most_gain = (coming.sum(0) + temps).sum(0) - demand, (workers.sum(0) + requests).sum(0)
    gains = (cases.spare_capacity > 0) & (gain > 0) & (demand > 0)
    gain, demand = np.where(gains, gain, 1), np.where(gains, demand, 1)
    variance = cases.by_law(lambda laws: laws.summary.variance.mean() * laws.periods)
    variance = variance + (coming * (1 - cases.turnout)).sum((0, 1)) + (temps * (requests - temps)).sum(0)
    most_stock, backorder = np.maximum(most_gain - below, 0), costs.backorder.sum(0)
    per_cycle = costs.permanent * cases.permanent + (costs.reservation + costs.utilization) * cases.contracted
    per_cycle += costs.temporary * temps + costs.production * (coming.sum(0) + temps) + costs.setup + costs.request
    per_cycle = (per_cycle + costs.holding * most_stock).sum(0) + backorder * (below + demand)
    running_down = costs.holding.sum(0) * most_stock * (most_stock + cases.periods * largest) / demand

    def per_unit(units: np.ndarray | int) -> np.ndarray:
        cycles = (units + most_gain) / gain
        backlogs = (units**2 + cycles * (gain**2 + variance)) / (2 * gain)
        return (cycles * per_cycle + backorder * backlogs + running_down) / units

    # The cost per unit is convex in d, and no more than the largest demand can fall below the grid at once.
    return np.where(gains, np.maximum(per_unit(1), per_unit(np.maximum(largest, 1))), UNLIMITED)


def backlog_cap(cases: Cases, below: int) -> np.ndarray:
    """[period, case]: the most that the upper bound need charge for a unit below the grid, unless it is never cleared.

    Catching up takes whole cycles, so it is of no use before a horizon, nor where carrying the unit on is cheaper.
    """
    cap = catching_up(cases, below)
    applies = (cases.horizon == 0) & (cap * (1 - cases.discount) <= cases.costs.backorder.min(0))
    return np.broadcast_to(np.where(applies, np.minimum(cap, UNLIMITED), UNLIMITED), cases.costs.backorder.shape)


def has_fixed_costs(cases: Cases) -> np.ndarray:
    """Whether a larger batch can be cheaper per unit. A request also pays for all the contracted workers."""
    costs = cases.costs
    return (costs.setup + costs.request + cases.contracted * np.maximum(costs.utilization - costs.temporary, 0)).any(0)
