"""The most that a backlog below the grid can cost a plant that has spare capacity.

The real plant works flat out until its stock is back at that of the finite model's plant, which has gone on from the
lowest stock. That is so at the latest when it could reach the highest. Let s be the distance still to go, X ≤ X̄ a
period's gain, δ its long-run mean, and χ its bias over the stages. Then Y = s + max χ − χ falls by δ or more on
average. By Wald's identity that takes at most τ = (Y + X̄) / δ periods, and s sums to at most
(Y² + τ E ΔY²) / 2δ.
"""

from collections.abc import Callable

import numpy as np

from jaxwf.engine.backend import UNLIMITED, Array
from jaxwf.engine.grid import Grid
from jaxwf.engine.plant.capacity import BALANCED, in_the_long_run
from jaxwf.engine.plant.parameters import Parameters, Source

BestRequests = Callable[[float], tuple[Array, Array]]
"""By stage: a request that is expected to bring so many temps, or else as many as can be had; and that expectation."""


def _flat_out(plant: Parameters, best_requests: BestRequests) -> tuple[Array, dict[str, Source]]:
    """The staff, and the labour. What has no limit is taken in numbers that would meet twice the demand by itself."""
    wanted = 2 * plant.demand.mean.max(0) + 1

    def enough(output: Array) -> Array:
        means = in_the_long_run(plant, output)[plant.chain.lasting]
        return np.ceil(wanted / np.where(means > 0, means, np.inf)).max(0)

    staff = enough(plant["attendance.permanent"] + plant["limits.overtime"]) if plant.staffing else plant.permanent
    temps = np.maximum(enough(plant.agency.most >= UNLIMITED), wanted).max()
    most, expected = best_requests(temps)
    labour = plant.labour(staff)
    return staff, labour | {"temporary": labour["temporary"]._replace(most=most, expected=expected)}


def catching_up_cost(plant: Parameters, grid: Grid, best_requests: BestRequests) -> Array:
    """For a batch in NumPy: that cost for each unit below the grid.

    It is `UNLIMITED` if the plant may never catch up where backlog costs anything.
    """
    staff, labour = _flat_out(plant, best_requests)
    made = sum(source.expected for source in labour.values())
    gains = made - plant.demand.mean
    backorder = plant.charged_beyond(-1)
    matters = plant.chain.lasting[:, None] & (in_the_long_run(plant, backorder) > 0)
    gain = np.where(matters, in_the_long_run(plant, gains), UNLIMITED).min(0)
    catches_up = gain >= BALANCED
    gain = np.where(catches_up, gain, 1)

    bias = np.ptp(plant.chain.bias @ gains, axis=0)
    most_gain = np.max(sum(source.most for source in labour.values()), axis=0)
    variance = plant.demand.variance + sum(own.expected * (own.most - own.expected) for own in labour.values())
    square = ((abs(gains) + bias) ** 2 + variance).max(0)
    changing = np.maximum(plant["costs.hire"], plant["costs.dismiss"]).max(0)
    wages = plant["costs.permanent"] * staff + sum(source.wage * source.expected for source in labour.values())
    spent = wages + plant["costs.production"] * made + plant["costs.setup"] + plant["costs.request"]
    per_period = spent.max(0) + changing * staff

    def per_unit(units: Array | int) -> Array:
        distance = grid.size + units + bias
        periods = (distance + most_gain + bias) / gain
        backlogs = (distance**2 + periods * square) / (2 * gain)
        return (periods * per_period + backorder.max(0) * backlogs + 2 * changing * (grid.staff + staff)) / units

    # The cost per unit is convex, and no more than the largest demand can fall below the grid at once.
    largest = np.maximum(plant.demand.largest.max(0), 1)
    return np.where(catches_up, np.minimum(np.maximum(per_unit(1), per_unit(largest)), UNLIMITED), UNLIMITED)
