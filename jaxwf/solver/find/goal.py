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
    width: (
        Array  # as if the widest regime came for good: the cost may give a regime no weight, but its policy is needed
    )
    rounding: Array  # of f, below which no bracket narrows

    @classmethod
    def unknown(cls, value: Array, regimes: int) -> Self:
        zeros = np.zeros((1, value.shape[1]))
        changes = zeros.repeat(regimes, axis=0)
        return cls(
            value=value,
            low=zeros - np.inf,
            high=zeros + np.inf,
            least_change=changes,
            most_change=changes,
            width=zeros + np.inf,
            rounding=zeros,
        )

    @property
    def cost(self) -> Array:
        return (self.low[0] + self.high[0]) / 2


def estimate(model: Model, after: Array, least_change: Array, most_change: Array) -> Estimate:
    objective = model.objective
    value = after - least_in_regime(after)[..., None, None]
    last_place = namespace(after).finfo(after.dtype).eps * value.max((0, 2, 3))
    return Estimate(
        value=value,
        low=objective.cost(after, least_change)[None],
        high=objective.cost(after, most_change)[None],
        least_change=least_change,
        most_change=most_change,
        width=objective.scale * objective.later_weights.sum(0) * (most_change - least_change).max(0),
        rounding=objective.scale * 4 * model.periods * last_place,
    )


class Goal(NamedTuple):
    tolerance: Array  # of the bracket's width, as a share of the cost
    negligible: Array
    cutoff: Array  # a cost above this is of little interest

    @classmethod
    def of(cls, problem: Problem, tolerance: float, cutoff: np.ndarray | float = np.inf) -> Self:
        zeros = np.zeros((1, len(problem)))
        return cls(tolerance=zeros + tolerance, negligible=zeros + negligible_cost(problem), cutoff=zeros + cutoff)

    def width(self, found: Estimate) -> Array:
        """That is narrow enough."""
        xp = namespace(found.low)
        precise = xp.maximum(self.tolerance * abs(found.low) + self.negligible, found.rounding)
        return xp.maximum(precise, RULING_OUT * (found.low - self.cutoff))

    def is_met(self, found: Estimate) -> Array:
        return found.width <= self.width(found)
