"""Lower bounds on the operating cost O at every pair (U, V), where cost(U, V) = c_p U + c_r V + O(U, V).

A plant can copy the policy of a weaker one, so a lower bound for it is one for that too. A *perfect agency* sends
whoever is asked for, and takes no fee.

    O(U, V) ≥ O(U + 1, V)                   one more permanent worker may stay idle, and lowers no limit on overtime
    O(U, V) ≥ O_fewer(U, V₀) for V ≤ V₀     see `standing_for_fewer`
    O_fewer(U, V) ≥ O_fewer(U₀, V₀) − the wages of temps in place of the further workers; see `temps_in_place`
    O(U, V) ≥ O_more(U, V₀) for V ≥ V₀      see `standing_for_more`
    O(U, V) ≥ O_all                         see `standing_for_all`

The pairs lie in a box, whose last column and last row stand for all that are further out. With staffing, U is only
today's staff. Its wages are then part of O, and the box has one row.
"""

import math
from dataclasses import replace

import numpy as np

from jaxwf.engine.backend import UNLIMITED, whole_part
from jaxwf.model.supply import Deterministic
from jaxwf.solver.problem import salvage
from jaxwf.solver.problem.charges import Charge
from jaxwf.solver.problem.laws import Agency, LawTable
from jaxwf.solver.problem.problem import Problem

PERFECT = Deterministic(kind="deterministic")


def _with_perfect_agency(problem: Problem, wage: np.ndarray | float, limited: bool) -> Problem:
    agencies = (Agency(PERFECT, agency.most if limited else math.inf) for agency in problem.laws.agencies)
    problem = replace(problem, laws=LawTable(problem.laws.demands, agencies))
    return problem.changed({"costs.temporary": wage, "costs.request": 0})


def _cheaper_wage(problem: Problem) -> np.ndarray:
    """Of a contracted worker and, if any can come, a temp."""
    temps = problem.labour()["temporary"]
    return np.minimum(problem["costs.utilization"], np.where(temps.most > 0, temps.wage, UNLIMITED))


def standing_for_fewer(problem: Problem) -> Problem:
    """The agency is perfect, and contracted workers always come and cost no more than temps.

    That plant can have as many workers as come to a real one with this V or less, and pays no more for them.
    """
    changes = {"costs.utilization": _cheaper_wage(problem), "attendance.contracted": 1}
    return _with_perfect_agency(problem.changed(changes), problem["costs.temporary"], limited=True)


def standing_for_more(problem: Problem) -> Problem:
    """A perfect agency without limit, at the cheaper wage, sends the temps and any contracted workers beyond V."""
    return _with_perfect_agency(problem, _cheaper_wage(problem), limited=False)


def standing_for_all(problem: Problem) -> Problem:
    """Any amount of labour is free."""
    return _with_perfect_agency(problem.staffed(0 * problem.permanent, 0 * problem.contracted), 0, limited=False)


def temps_in_place(problem: Problem, permanent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What temps cost in place of permanent[scenario, U] and their overtime; and in place of one contracted worker.

    A plant of `standing_for_fewer` can copy a larger one by requesting that many more, if its agency has no limit.
    """
    wage = problem["costs.temporary"]
    overtime = whole_part(problem["limits.overtime"][..., None] * permanent)
    for_permanent = ((problem.weights * wage)[..., None] * (permanent + overtime)).sum(0)
    return for_permanent, (problem.weights * (wage - _cheaper_wage(problem))).sum(0)


def _hinge_below(charge: Charge) -> tuple[np.ndarray, np.ndarray]:
    """A price and a level from 0 up, such that price × (stock − level)⁺ is below a charge that rises in the end."""
    line = charge.line
    slope = line.beyond(1)
    level = max(np.max(line.stock - np.divide(line.height, slope)), 0)
    return charge.price * slope, charge.level + level


def salvage_planes(problem: Problem) -> list[tuple[np.ndarray, np.ndarray]]:
    """Planes under O, as O(0, 0) and the fall [U or V] for each worker. With the wages, none falls as a pair grows.

    They count every gain from a salvage, and no cost but holding. Each charge is left out or taken as a line.
    """
    weights = salvage.horizon_weights(problem)
    hinges = [_hinge_below(charge) for charge in problem.charges if charge.line.beyond(1) > 0]
    planes = []
    for lines in False, True:
        counted = [(price, level) for price, level in hinges if lines or not level.any()]
        prices = [np.minimum(price, problem["end.salvage"]) for price, _ in counted]
        price, worth = salvage.selling_price(problem, sum(prices))  # type: ignore[arg-type]
        allowed = sum(problem.weights * own * level for own, (_, level) in zip(prices, counted, strict=True))
        temps = weights * salvage.gain(problem, problem.labour()["temporary"], price)
        gains = worth * np.maximum(problem.start, 0) + np.sum(allowed, axis=0) + temps.sum(0)
        by_stage = salvage.gain_by_worker(problem, price)
        outpaid = problem.staffing & (by_stage[0] > problem.over_time(problem["costs.permanent"])).any(0)
        by_worker = (weights * by_stage).sum(1) * [[not problem.staffing], [1]]
        falls = outpaid | (problem.searched & (by_worker > problem.wage_rates)).any(0)
        planes.append((np.where(falls, -np.inf, -gains), by_worker))
    return planes


def _from_above(table: np.ndarray, axis: int) -> np.ndarray:
    return np.flip(np.maximum.accumulate(np.flip(table, axis), axis), axis)


class Box:
    """For some plants that leave the same capacities open. Its tables are [plant, U, V]."""

    def __init__(self, plants: Problem, shape: tuple[int, int]) -> None:
        self.plants = plants
        self.is_open = plants.searched[:, 0]
        self.operating = np.where(plants.has_salvage, -np.inf, 0)[:, None, None]
        self.planes = salvage_planes(plants) if plants.has_salvage.any() else []
        self.grow(shape)

    def grow(self, shape: tuple[int, int]) -> None:
        """The old last row and column become pairs. Their bounds hold for all the new cells."""
        extra = [(0, 0), *((0, new - old) for new, old in zip(shape, self.operating.shape[1:], strict=True))]
        self.operating = np.pad(self.operating, extra, mode="edge")
        u, v = np.ogrid[: shape[0], : shape[1]]
        self.last_row = self.is_open[0] & (u == u.max()) & (v >= 0)
        self.last_column = self.is_open[1] & (v == v.max()) & ~self.last_row
        given = np.where(self.is_open[:, None], 0, [self.plants.permanent, self.plants.contracted])[..., None, None]
        self.permanent = given[0] + u + 0 * v
        self.contracted = given[1] + v + 0 * u

    def wages(self, rates: np.ndarray, plant: np.ndarray) -> np.ndarray:
        """[scenario, U, V], from each scenario's `wage_rates` and plant. An outer cell has those of its least pair."""
        return rates[0, :, None, None] * self.permanent[plant] + rates[1, :, None, None] * self.contracted[plant]

    def least_operating(self, plant: np.ndarray) -> np.ndarray:
        """[scenario, U, V]. With a cell's `wages`, it is below the cost of every pair that the cell stands for."""
        operating = self.operating[plant]
        for origin, falls in self.planes:
            operating = np.maximum(operating, origin[plant, None, None] - self.wages(falls[:, plant], plant))
        return operating

    def at(self, cells: tuple[np.ndarray, ...]) -> Problem:
        return self.plants.take(cells[0]).staffed(self.permanent[cells], self.contracted[cells])

    def _carried_up(self, bounds: np.ndarray) -> np.ndarray:
        """From bounds on O_fewer, those at larger pairs."""
        for_permanent, for_contracted = temps_in_place(self.plants, self.permanent[:, :, 0])
        wages = for_permanent[..., None] + for_contracted[:, None, None] * self.contracted
        carried = np.maximum.accumulate(np.maximum.accumulate(bounds + wages, 1), 2) - wages
        endless = (self.plants.agency.most >= UNLIMITED).all(0)[:, None, None]
        return np.where(endless & ~self.last_row & ~self.last_column, carried, bounds)

    def record(self, cells: tuple[np.ndarray, ...], operating: np.ndarray, for_fewer: bool) -> None:
        """Takes bounds on O at these cells, or else on O_fewer, and carries them to the other cells."""
        bounds = np.full(self.operating.shape, -np.inf)
        bounds[cells] = operating
        if self.is_open[0]:
            bounds[:, -1] = bounds[:, -1].max(-1, keepdims=True)
        bounds = _from_above(bounds, 1)
        if for_fewer:
            bounds = self._carried_up(_from_above(bounds, 2))
        self.operating = np.maximum(self.operating, bounds)
