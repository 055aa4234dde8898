"""The level of f. Iteration gives f only up to a constant in each regime, and one more cycle shows that constant."""

import numpy as np

from jaxwf.engine.backend import Array, combined
from jaxwf.engine.plant.parameters import Parameters


def levels(plant: Parameters, at_start: Array, change: Array) -> Array:
    """By stage: what to add to the f, g and G of a cycle of steps, to make them the plant's own.

    Both arrays are by regime, at the opening stock and staff: the f that the cycle ended with, and how far the cycle
    moved it. For a cost per period, the result is relative to the opening state.
    """
    xp = plant.xp
    if plant.horizon:
        return xp.zeros_like(plant.over_time(plant["discount"]))
    chain = plant.chain
    regimes = plant.regimes
    left = np.arange(plant.periods, 0, -1)
    ahead = chain.powers[left].reshape(-1, regimes)  # from each stage to the regime after the cycle
    left = left.repeat(regimes).reshape(-1, *[1] * (change.ndim - 1))

    missing = (plant.weights_by_regime[:, :regimes] * change).sum(1)
    discounted = plant.discount**left * combined(ahead, missing)

    bias = combined(chain.bias[:regimes, :regimes], change)
    gain = combined(chain.limit, change) / plant.periods
    relative = combined(ahead, bias) + (plant.periods - left) * combined(ahead, gain)
    return xp.where(plant.average, relative - (relative[0] + at_start)[chain.first], discounted)
