"""The most that a backlog below the grid can cost a plant that has spare capacity.

The real plant works flat out until its stock is back at that of the finite model's plant, which has gone on from the
lowest stock. That is so at the latest when it could reach the highest. Let s be the distance still to go, X ≤ X̄ a
period's gain, δ its long-run mean, and χ its bias over the stages. Then Y = s + max χ − χ falls by δ or more on
average. By Wald's identity that takes at most τ = (Y + X̄) / δ periods, and s sums to at most
(Y² + τ E ΔY²) / 2δ.
"""

from typing import NamedTuple

from jaxwf.engine.backend import UNLIMITED, Array, combined
from jaxwf.engine.grid import Grid
from jaxwf.engine.plant.capacity import BALANCED, in_the_long_run
from jaxwf.engine.plant.parameters import Parameters, Source


class FlatOutRequest(NamedTuple):
    """By stage: the request that the plant makes while it catches up. Any that is allowed gives a bound."""

    asked: Array
    expected: Array
    made: Array | None = None  # with a line: the mean production of all who then come


def twice_the_demand(plant: Parameters, output: Array) -> Array:
    """How many workers would meet twice the demand by themselves, if each made so much by stage. 0 if none would."""
    means = in_the_long_run(plant, output)[plant.chain.lasting]
    needed = plant.xp.ceil((2 * plant.demand.mean.max(0) + 1) / plant.xp.where(means > 0, means, 1))
    return (needed * (means > 0)).max(0)


def flat_out_staff(plant: Parameters) -> Array:
    if plant.staffing:
        return twice_the_demand(plant, plant["attendance.permanent"] + plant["limits.overtime"])
    return plant.permanent


def _flat_out(plant: Parameters, request: FlatOutRequest) -> tuple[Array, dict[str, Source]]:
    """The staff, and the labour."""
    staff = flat_out_staff(plant)
    labour = plant.labour(staff)
    return staff, labour | {"temporary": labour["temporary"]._replace(most=request.asked, expected=request.expected)}


def catching_up_cost(plant: Parameters, grid: Grid, request: FlatOutRequest) -> Array:
    """That cost for each unit below the grid.

    It is `UNLIMITED` if the plant may never catch up where backlog costs anything.
    """
    xp = plant.xp
    staff, labour = _flat_out(plant, request)
    made = sum(source.expected for source in labour.values()) if request.made is None else request.made
    gains = made - plant.demand.mean
    backorder = plant.charged_beyond(-1)
    matters = in_the_long_run(plant, backorder) > 0
    gain = xp.where(matters, in_the_long_run(plant, gains), UNLIMITED)[plant.chain.lasting].min(0)
    catches_up = gain >= BALANCED
    gain = xp.where(catches_up, gain, 1)

    bias = xp.ptp(combined(plant.chain.bias, gains), axis=0)
    most = xp.minimum(sum(source.most for source in labour.values()), plant.line)
    most_gain = most.max(0)
    by_workers = sum(own.expected * (own.most - own.expected) for own in labour.values())
    variance = plant.demand.variance + xp.minimum(by_workers, made * (most - made))
    square = ((abs(gains) + bias) ** 2 + variance).max(0)
    changing = xp.maximum(plant["costs.hire"], plant["costs.dismiss"]).max(0)
    wages = plant["costs.permanent"] * staff + sum(source.wage * source.expected for source in labour.values())
    spent = wages + plant["costs.production"] * made + plant["costs.setup"] + plant["costs.request"]
    per_period = spent.max(0) + changing * staff

    largest = xp.maximum(plant.demand.largest.max(0), 1)
    still_to_come = largest * plant.kind.demand_is_delayed  # before it can start

    def per_unit(units: Array | int) -> Array:
        distance = grid.size + still_to_come + units + bias
        periods = (distance + most_gain + bias) / gain
        backlogs = (distance**2 + periods * square) / (2 * gain)
        return (periods * per_period + backorder.max(0) * backlogs + 2 * changing * (grid.staff + staff)) / units

    # The cost per unit is convex, and no more than the largest demand can fall below the grid at once.
    return xp.where(catches_up, xp.minimum(xp.maximum(per_unit(1), per_unit(largest)), UNLIMITED), UNLIMITED)
