"""The assumption that G falls to its minimum and then rises. For the upper bound, the plant acts as if it did."""

from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import Array, running_min
from jaxwf.engine.curve import Curve, Offer
from jaxwf.engine.production import TowardTarget, with_overtime
from jaxwf.solver.problem.problem import Problem


class RelaxedShape(NamedTuple):
    """G is replaced by the largest function below it that has that shape."""

    def production(self, cost: Curve, setup: Array, overtime: Offer | None) -> TowardTarget:
        falling = running_min(cost.values)
        rising = running_min(cost.values, reverse=True)
        curve = with_overtime(Curve(falling, cost.fall), overtime, None).cost
        extra = setup + (rising - rising[..., :1])
        return TowardTarget(curve=curve, idle=cost.values, extra=extra, target=None, overtime=None)


def needs_table(problem: Problem) -> np.ndarray:
    """Whether a setup may hang on who is absent. One curve cannot hold that choice, so it gives no lower bound."""
    absences = (problem["attendance.permanent"] < 1) | (problem["attendance.contracted"] < 1)
    return np.logical_and(problem["costs.setup"] > 0, absences).sum(0) > 0
