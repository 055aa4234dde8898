"""What can be gained by making stock only to salvage it. `docs/accuracy.md` says how the bounds use this.

A unit that is held to the end is worth κ_t = α E κ_{t+1} − h_t, from κ = salvage after the horizon. Making one gains
κ_t − c_t less the wage, so every worker who can be had is worth that much, however much stock there is.
"""

from typing import NamedTuple

import numpy as np

from jaxwf.solver import edges
from jaxwf.solver.cases import UNLIMITED, Cases
from jaxwf.solver.grid import Grid

ENDLESS_STAFF = 10**8  # permanent workers, which is how the search says "any number"
ROUNDING = 1e-12  # of the salvage: a gain this small is none


class Gains(NamedTuple):
    """By case, in the cost's terms."""

    stock: np.ndarray  # for a unit at the start
    permanent: np.ndarray  # for each worker
    overtime: np.ndarray  # and their overtime
    contracted: np.ndarray
    temporary: np.ndarray  # for all who can come
    hired: np.ndarray  # for each worker, less the wage, in the periods where that is above 0


def _gains(cases: Cases, holding: np.ndarray, last: np.ndarray, least: np.ndarray | float) -> Gains:
    """From κ = `last`, and with κ held at or above `least`."""
    costs, count, regimes = cases.costs, len(cases), cases.regimes
    share, overtime = cases.limit("overtime", 0), 0 if costs.overtime is None else costs.overtime
    temps = np.minimum(cases.by_law(lambda laws: laws.expected_temps), UNLIMITED)
    sums, transition = np.zeros((len(Gains._fields), regimes, count)), cases.transition
    sums[0] = last
    for period in reversed(range(cases.horizon.max())):
        rows = slice(first := period % cases.periods * regimes, first + regimes)
        ahead = cases.discount * (transition * sums[:, None]).sum(2)
        worth = ahead[0] - holding[rows]
        fall = worth - costs.production[rows] - ROUNDING * last
        own, extra, called, hired = (
            np.maximum(fall - np.broadcast_to(wage, holding.shape)[rows], 0)
            for wage in (0, overtime, costs.utilization, costs.temporary)
        )
        extra, (present, coming) = share[rows] * extra, cases.turnout[:, rows]
        beyond_wage = np.maximum(own + extra - costs.permanent[rows], 0)
        earned = ahead[1:] + np.array([present * own, extra, coming * called, temps[rows] * hired, beyond_wage])
        sums = np.where(period < cases.horizon, [np.maximum(worth, least), *earned], sums)
    return Gains(*sums[:, cases.first_regime, np.arange(count)])


def _overflow(cases: Cases) -> np.ndarray:
    return cases.costs.overflow if "limits.storage" in cases.levers else 0 * cases.costs.holding


def has_salvage(cases: Cases) -> np.ndarray:
    return np.zeros(len(cases), bool) if cases.costs.salvage is None else cases.costs.salvage[0] > 0


def _without_end(gains: Gains) -> np.ndarray:
    return gains.temporary > np.sqrt(UNLIMITED)


def is_endless(cases: Cases) -> np.ndarray:
    """Whether more is always better: of temps who can be had without limit, or of a capacity that is left open."""
    if not has_salvage(cases).any():
        return np.zeros(len(cases), bool)
    gains = _gains(cases, cases.costs.holding + _overflow(cases), cases.costs.salvage[0], -np.inf)
    by_worker = np.array([gains.permanent + gains.overtime, gains.contracted])
    beyond_wages = (cases.searched & (by_worker > cases.wage_rates)).any(0)
    return _without_end(gains) | beyond_wages | ((cases.permanent >= ENDLESS_STAFF) & (by_worker[0] > 0))


def outpays_staff(cases: Cases) -> np.ndarray:
    """With staffing: whether a worker gains more than the wage, so that no highest staff can stand for all above it."""
    if not cases.staffing or not has_salvage(cases).any():
        return np.zeros(len(cases), bool)
    return _gains(cases, cases.costs.holding + _overflow(cases), cases.costs.salvage[0], 0).hired > 0


def ceiling_holds(cases: Cases, grid: Grid) -> np.ndarray:
    """Whether the relaxed ceiling gives a bound: G must not fall faster above it than the wage of endless labour."""
    overflow = _overflow(cases) * (grid.top - cases.mean_demand >= cases.limit("storage", 0) + ROUNDING * grid.size)
    least = edges.stock_price(cases, grid.size, np.asarray(grid.priced_ceiling))
    gains = _gains(cases, cases.costs.holding + overflow, edges.last_worth(cases, grid), least)
    past_tables = (cases.contracted >= grid.size) & (gains.contracted > 0)
    past_tables |= (cases.overtime(grid.staff).reshape(-1, len(cases)).max(0) >= grid.size) & (gains.overtime > 0)
    return ~(_without_end(gains) | past_tables | (cases.staffing & (gains.hired > 0)))


def least_operating_cost(plants: Cases, permanent: np.ndarray, contracted: np.ndarray) -> np.ndarray:
    """[plant, U, V]: a crude lower bound on O, which with the wages does not fall as an open U or V grows.

    It counts every gain and no other cost. Overflow is left out or, to the price that κ can reach, taken as a line.
    """
    costs, bounds = plants.costs, []
    for overflow in 0, np.minimum(_overflow(plants), costs.salvage):
        gains = _gains(plants, costs.holding + overflow, costs.salvage[0], 0)
        by_worker = np.array([(gains.permanent + gains.overtime) * (not plants.staffing), gains.contracted])
        fixed = gains.stock * np.maximum(plants.start, 0) + gains.temporary
        fixed += (plants.weights * overflow * plants.limit("storage", 0)).sum(0)
        useless = (plants.searched & (by_worker > plants.wage_rates)).any(0) | (plants.staffing & (gains.hired > 0))
        fixed, by_worker = np.where(useless, np.inf, fixed)[:, None, None], by_worker[..., None, None]
        bounds.append(-fixed - by_worker[0] * permanent - by_worker[1] * contracted)
    return np.maximum(*bounds)
