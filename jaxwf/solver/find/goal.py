"""What iterating gives, and when that is good enough. The arrays are [1 or regime, scenario, ...]."""

from typing import NamedTuple, Self

import numpy as np

from jaxwf.engine.backend import Array, namespace
from jaxwf.engine.bellman import Model, least_in_regime
from jaxwf.solver.problem.problem import Problem

NEGLIGIBLE = 1e-13  # of the largest price: a cost of 0 has no relative error, and this is 0 to its last digits
CANCELLING = 1e3  # times that, where a salvage can cancel the costs and leave their rounding
RULING_OUT = 0.2  # a cost above its cutoff is found to this share of the excess, as its bound rules out others too


def negligible_cost(problem: Problem) -> np.ndarray:
    return NEGLIGIBLE * problem.prices.max((0, 1)) * np.where(problem.has_salvage, CANCELLING, 1)


class Estimate(NamedTuple):
    """The finite model's cost lies between `low` and `high`, but for rounding."""

    value: Array  # f at the start of a cycle, less its minimum in each regime; or else after the horizon
    low: Array
    high: Array
    least_change: Array  # of f over the last cycle
    most_change: Array

    @property
    def cost(self) -> Array:
        return (self.low[0] + self.high[0]) / 2

    def width(self, model: Model) -> Array:
        """As if the widest regime came for good: the cost may give a regime no weight, but its policy is needed."""
        objective = model.objective
        return objective.scale * objective.later_weights.sum(0) * (self.most_change - self.least_change).max(0)


def estimate(model: Model, after: Array, least_change: Array, most_change: Array) -> Estimate:
    return Estimate(
        value=after - least_in_regime(after)[..., None, None],
        low=model.objective.cost(after, least_change)[None],
        high=model.objective.cost(after, most_change)[None],
        least_change=least_change,
        most_change=most_change,
    )


class Goal(NamedTuple):
    tolerance: Array  # of the bracket's width, as a share of the cost
    negligible: Array
    cutoff: Array  # a cost above this is of little interest

    @classmethod
    def of(cls, problem: Problem, tolerance: float, cutoff: np.ndarray | float = np.inf) -> Self:
        zeros = np.zeros((1, len(problem)))
        return cls(tolerance=zeros + tolerance, negligible=zeros + negligible_cost(problem), cutoff=zeros + cutoff)

    def width(self, model: Model, found: Estimate) -> Array:
        """That is narrow enough. No bracket gets narrower than the rounding of f."""
        xp = namespace(found.low)
        rounding = xp.finfo(found.low.dtype).eps * model.periods * found.value.max((0, 2, 3)) * model.objective.scale
        precise = xp.maximum(self.tolerance * abs(found.low) + self.negligible, 4 * rounding)
        return xp.maximum(precise, RULING_OUT * (found.low - self.cutoff))

    def is_met(self, model: Model, found: Estimate) -> Array:
        return found.width(model) <= self.width(model, found)
