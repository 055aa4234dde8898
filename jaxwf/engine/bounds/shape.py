"""The assumption that G falls to its minimum and then rises. For the upper bound, the plant acts as if it did."""

from typing import NamedTuple

from jaxwf.engine.backend import Array, running_min
from jaxwf.engine.curve import Curve, Offer
from jaxwf.engine.plant.parameters import Parameters
from jaxwf.engine.production import TowardTarget, with_overtime


class RelaxedShape(NamedTuple):
    """G is replaced by the largest function below it that has that shape."""

    def production(self, cost: Curve, setup: Array, overtime: Offer | None) -> TowardTarget:
        falling = running_min(cost.values)
        rising = running_min(cost.values, reverse=True)
        curve = with_overtime(Curve(falling, cost.fall), overtime, None).cost
        extra = setup + (rising - rising[..., :1])
        return TowardTarget(curve=curve, idle=cost.values, extra=extra, target=None, overtime=None)


def needs_table(plant: Parameters) -> Array:
    """Whether φ must be a table for the plant's kind, or as a setup may hang on who is absent.

    One curve cannot hold that choice, so it gives no lower bound.
    """
    absences = (plant["attendance.permanent"] < 1) | (plant["attendance.contracted"] < 1)
    return ((plant["costs.setup"] > 0) & absences).any(0) | plant.kind.is_tabulated
