"""The prices at which f goes on past the two ends of the grid. `docs/accuracy.md` proves the bounds that they give.

For the lower bound any price will do that is no higher than the limits in `labour_price`. The nearer it is to what a
unit really costs to make, the less a plant gains by living at the edge, and the narrower the grid can be.
"""

import numpy as np

from jaxwf.solver.cases import UNLIMITED, Cases
from jaxwf.solver.grid import Grid

SLOPE_CYCLES = 50  # one is usually enough, and too few only loosen the lower bound


def labour_price(cases: Cases, size: int | np.ndarray) -> np.ndarray:
    """[stage, case]: what the last unit of mean demand costs in wages and fixed costs, if nothing were uncertain.

    A worker who can be had without limit, or in numbers past the grid's `size`, must not be cheaper than this price.
    """
    costs, (permanent, contracted) = cases.costs, cases.own_capacity
    if cases.staffing:  # the highest staff stands for any number, who could all be idle
        return 0 * costs.permanent
    temps, needed = cases.by_law(lambda laws: laws.expected_temps.mean()), cases.mean_demand.mean(0) - permanent
    sources = [(costs.utilization, contracted, cases.contracted >= size), (costs.temporary, temps, np.isinf(temps))]
    if costs.overtime is not None:
        sources.append((costs.overtime, (hours := cases.overtime()).mean(0), hours.max(0) >= size))
    price = np.max([wage for wage, _, _ in sources], axis=0)
    for wage, _, _ in sources:
        suffices = sum(np.where(other <= wage, amount, 0) for other, amount, _ in sources) >= needed
        price = np.where(suffices, np.minimum(price, wage), price)
    batch = permanent + sum(np.where(np.isinf(amount), 0, amount) for _, amount, _ in sources)
    fixed = costs.setup + costs.request * (needed > contracted)
    price = np.where(cases.overloaded, UNLIMITED, price * (needed > 0) + fixed / np.maximum(batch, 1 / UNLIMITED))
    for wage, _, endless in sources:
        price = np.where(endless, np.minimum(price, wage), price)
    return np.where(cases.permanent >= size, 0, np.minimum(price, UNLIMITED))


def backlog_price(cases: Cases, size: int, with_labour: np.ndarray | bool) -> np.ndarray:
    """[stage, case]: the most that the lower bound charges for a unit of backlog below the grid."""
    return cases.costs.production + (with_labour * labour_price(cases, size) if np.any(with_labour) else 0)


def _staff_price(cases: Cases, size: int) -> np.ndarray:
    """As `labour_price`, above the grid. No worker beyond the highest staff may gain more than the wage."""
    costs = cases.costs
    price = np.minimum(costs.permanent, np.where(cases.contracted >= size, costs.utilization, UNLIMITED))
    return price if costs.overtime is None else np.minimum(price, costs.overtime)


def stock_price(cases: Cases, size: int, with_labour: np.ndarray) -> np.ndarray:
    """The least κ that the lower bound pays for a unit above the grid. A temp must not earn more than the wage."""
    price = _staff_price if cases.staffing else labour_price
    labour = np.minimum(price(cases, size), cases.costs.temporary) if with_labour.any() else 0
    return (cases.costs.production + with_labour * labour).min(0)


def last_value(cases: Cases, stock: np.ndarray) -> np.ndarray:
    """[stock, case]: f after the horizon."""
    if cases.costs.salvage is None:
        return np.zeros((len(stock), len(cases)))
    surplus = stock[:, None] - cases.limit("closing_stock")[0]
    return -surplus * np.where(surplus > 0, cases.costs.salvage[0], cases.costs.short[0])


def last_worth(cases: Cases, grid: Grid) -> np.ndarray:
    """The most that f falls for a unit above the grid, after the horizon."""
    if cases.costs.salvage is None:
        return np.zeros(len(cases))
    return np.maximum(cases.costs.salvage[0], cases.costs.short[0] * (grid.top < cases.limit("closing_stock")[0]))


def never_cleared(cases: Cases) -> np.ndarray:
    """[regime, case]: what a unit of backlog at the start of a cycle costs if it stays for ever: Σ αᵏ b."""
    total = (cases.weights_by_regime * cases.costs.backorder).sum(1) * ~cases.by_law(lambda laws: laws.lost_sales)
    owed = cases.costs.backorder.any(0) & ~cases.by_law(lambda laws: laws.lost_sales)
    return np.where(cases.average, UNLIMITED * owed, total)


def cycle_slope(cases: Cases, prices: np.ndarray, relaxed: bool) -> np.ndarray:
    """[regime, case]: σ after the horizon, or else at the start of a cycle.

    That is the fixed point of σ_t = min(b_t + α E σ_{t+1}, price_t). With one regime, a cycle back from Σ αᵏ b reaches
    it. With more, that stays above it, so a lower bound climbs to it from below.
    """
    costs, ceiling = cases.costs, never_cleared(cases)
    if cases.horizon[0]:
        last = 0 if costs.salvage is None else costs.short[0] if relaxed else np.maximum(costs.short, costs.salvage)[0]
        return 0 * ceiling + last * ~cases.by_law(lambda laws: laws.lost_sales)
    climbs = relaxed and cases.regimes > 1
    slope = ceiling * (prices >= UNLIMITED).all(0) if climbs else ceiling
    by_period = [table.reshape(cases.periods, *ceiling.shape)[::-1] for table in (costs.backorder, prices)]
    for _ in range(SLOPE_CYCLES if climbs else 1):
        before = slope
        for backorder, price in zip(*by_period, strict=True):
            slope = np.minimum(backorder + cases.discount * (cases.transition * slope).sum(1), price)
        if ((slope := np.minimum(slope, ceiling)) <= before).all():
            break
    return slope


def has_fixed_costs(cases: Cases) -> np.ndarray:
    """Whether a larger batch can be cheaper per unit. A request also pays for all the contracted workers."""
    costs = cases.costs
    return (costs.setup + costs.request + cases.contracted * np.maximum(costs.utilization - costs.temporary, 0)).any(0)
