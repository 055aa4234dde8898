"""What can be gained by making stock only to salvage it.

A unit that is held to the end is worth κ_t = α E κ_{t+1} − h_t, from κ = salvage after the horizon. Making one gains
κ_t − c_t less the wage, so every worker who can be had is worth that much, however much stock there is.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from jaxwf.engine.backend import UNLIMITED, Array, scan
from jaxwf.engine.plant.capacity import over_next_regime
from jaxwf.engine.plant.parameters import Parameters, Source

ROUNDING = 1e-12  # of a price: a gain this small is none


def unit_worth(plant: Parameters, holding: Array, last: Array, least: Array) -> tuple[Array, ...]:
    """By stage of the horizon: κ_t = max(α E κ_{t+1} − holding_t, least_t), and that α E κ_{t+1}."""
    holding, least = (plant.by_period(plant.over_time(table)) for table in (holding, least))

    def a_period_back(worth: Array, period: Array | int) -> tuple[Array, tuple[Array, Array]]:
        ahead = plant.discount * over_next_regime(plant, worth)
        worth = plant.xp.maximum(ahead - holding[period], least[period])
        return worth, (worth, ahead)

    tables = scan(a_period_back, last + 0 * holding[0], plant.horizon, like=holding, reverse=True)[1]
    return tuple(table.reshape(-1, *table.shape[2:]) for table in tables)


def gain(plant: Parameters, source: Source, price: Array) -> Array:
    """By stage: the most that these workers are expected to earn beyond their wage, if a unit sells at this price."""
    margin = price - plant.over_time(source.wage)
    return plant.xp.where(margin > ROUNDING * price, margin, 0) * plant.over_time(source.expected)


def total_gain(plant: Parameters, labour: Iterable[Source], price: Array) -> Array:
    return reduce(plant.xp.add, (gain(plant, source, price) for source in labour))


def gain_by_worker(plant: Parameters, price: Array) -> Array:
    """[U or V, stage]: that for one more permanent worker, with overtime, and one more contracted one."""
    one = plant.changed({"contracted": 1}).labour(1)
    overtime = one["overtime"]._replace(expected=plant["limits.overtime"] * plant.output("permanent"))
    permanent = gain(plant, one["permanent"], price) + gain(plant, overtime, price)
    return plant.xp.stack([permanent, gain(plant, one["contracted"], price)])


def horizon_weights(plant: Parameters) -> Array:
    """For a batch in NumPy, by stage of the horizon: its chance, discounted."""
    transition = np.array(plant.chain.transition)
    chances = [np.eye(plant.regimes)[plant.chain.first]]
    for _ in range(plant.horizon - 1):
        chances.append(chances[-1] @ transition)
    periods = np.arange(plant.horizon).repeat(plant.regimes)
    return np.ravel(chances)[:, None] * plant.discount ** periods[:, None]


def selling_price(plant: Parameters, holding: Array) -> tuple[Array, Array]:
    """By stage: what a unit that is made for the salvage earns, before wages; and κ in the first stage."""
    own, ahead = unit_worth(plant, holding, plant["end.salvage"][0], 0 * holding)
    price = ahead - plant.over_time(holding + plant["costs.production"])
    return np.maximum(price, 0), own[plant.chain.first]


def is_endless(plant: Parameters, is_open: Array) -> Array:
    """Whether a salvage makes more temps always better, or more of a capacity that is_open[U or V]."""
    price = selling_price(plant, plant.charged_beyond(1))[0]
    weights = horizon_weights(plant)
    by_temps = (weights * gain(plant, plant.labour()["temporary"], price)).sum(0)
    by_worker = (weights * gain_by_worker(plant, price)).sum(1)
    is_better = (by_temps > np.sqrt(UNLIMITED)) | (is_open & (by_worker > plant.wage_rates)).any(0)
    return is_better & (not plant.kind.has_line)


def outpays_staff(plant: Parameters) -> Array:
    """Whether there is staffing, and a stage in which a salvage earns a permanent worker more than the wage."""
    earned = gain_by_worker(plant, selling_price(plant, plant.charged_beyond(1))[0])[0]
    pays = (horizon_weights(plant) > 0) & (earned > plant.over_time(plant["costs.permanent"]))
    return pays.any(0) & (plant.staffing and not plant.kind.has_line)
