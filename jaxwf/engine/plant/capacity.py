"""Whether a plant can keep up with demand, and what a backlog costs while it is not cleared."""

from collections.abc import Iterable

import numpy as np

from jaxwf.engine.backend import UNLIMITED, Array, combined, may_hold_any, scan, while_loop
from jaxwf.engine.plant.parameters import Parameters, Source, once

BALANCED = 1e-10  # capacity this close to mean demand equals it: the laws' own rounding is of that size
SLOPE_CYCLES = 50  # with regimes: a few are usually enough, and too few only loosen a bound
SETTLED = 1e-12  # of a slope: a cycle that moves it by less is the last


def in_the_long_run(plant: Parameters, amounts: Array) -> Array:
    """By first regime: the mean per period of some amounts by stage."""
    return combined(plant.chain.long_run, amounts)


def _gains(plant: Parameters, labour: Iterable[Source]) -> Array:
    """By stage: no less than what these can be expected to make beyond demand, and just that without a line."""
    return plant.xp.minimum(sum(source.expected for source in labour), plant.line) - plant.demand.mean


def spare_capacity(plant: Parameters, labour: Iterable[Source]) -> Array:
    """By first regime: the most that these can be expected to make beyond demand, per period in the long run."""
    spare = in_the_long_run(plant, _gains(plant, labour))
    return plant.xp.where(abs(spare) < BALANCED, 0, spare)


def _free_of_chance(plant: Parameters, labour: list[Source]) -> Array:
    """By first regime: whether, in the long run from there, working flat out gains a known amount every period."""
    chain = plant.chain
    all_are_sure = np.True_
    sure_output = 0
    for source in labour:
        is_sure = (source.expected == source.most) | (source.expected == 0)
        all_are_sure = all_are_sure & is_sure
        sure_output = sure_output + is_sure * source.expected
    certain = (plant.demand.least == plant.demand.largest) & (all_are_sure | (sure_output >= plant.line))
    gains = plant.by_period(_gains(plant, labour))
    found = []
    for visited in chain.long_run > 0:
        regimes = visited.reshape(chain.periods, len(chain))
        is_known = certain[visited].all(0)
        if not np.isin(np.array(chain.transition)[regimes.any(0)], (0, 1)).all():  # the regime moves by chance
            for gain, possible in zip(gains, regimes, strict=True):
                is_known = is_known & (gain[possible] == gain[possible][0]).all(0)
        found.append(is_known)
    return plant.xp.stack(found)


def falls_behind(plant: Parameters, labour: Iterable[Source]) -> Array:
    """By first regime: whether backlog grows without bound on this labour. At just the demand, chance does that."""
    labour = list(labour)
    spare = spare_capacity(plant, labour)
    behind = spare < 0
    if may_hold_any(spare == 0):
        behind = behind | (spare == 0) & ~_free_of_chance(plant, labour)
    return behind & (not plant.kind.lost_sales)


def costs_infinitely(plant: Parameters) -> Array:
    """Whether the plant may come to be overloaded for good where backlog costs something, with no discount."""
    if plant.horizon or not may_hold_any(plant.average):
        return plant.average
    charged = in_the_long_run(plant, plant.charged_beyond(-1)) > 0
    overloaded = falls_behind(plant, plant.labour().values())
    return plant.average & (charged & overloaded)[plant.chain.lasting].any(0)


def stock_is_stuck(plant: Parameters) -> Array:
    """Whether the cost per period may depend on the starting stock, as stock cannot be run down or backlog cleared."""
    if plant.horizon or not may_hold_any(plant.average):
        return plant.average
    sells = in_the_long_run(plant, plant.demand.mean) > 0
    clears = (spare_capacity(plant, plant.labour().values()) > 0) | plant.kind.lost_sales
    return plant.average & ~(sells & clears)[plant.chain.lasting].all(0)


def possible_stocks(plant: Parameters, stock: Array) -> Array:
    """By stock: whether it is one that some policy can have at the start of a cycle."""
    most = plant.most_made()
    gains = plant.by_period(most - plant.demand.least)
    can_rise = gains.max(1).sum(0) > 0
    can_rise |= plant.kind.lost_sales & (gains > 0).any((0, 1))
    can_rise |= plant.kind.demand_is_delayed  # a cycle then starts after a production
    can_fall = plant.demand.mean.any(0)
    start = plant.start[..., None]
    return (can_fall[..., None] | (stock >= start)) & (can_rise[..., None] | (stock <= start))


@once
def never_cleared(plant: Parameters) -> Array:
    """By first regime: what a unit of backlog at the start of a cycle costs if it stays for ever: Σ αᵏ b."""
    charge = plant.charged_beyond(-1) * (not plant.kind.lost_sales)
    discounted = (plant.weights_by_regime * charge).sum(1)
    if plant.horizon or not may_hold_any(plant.average):
        return discounted
    xp = plant.xp
    until_free = xp.maximum(combined(plant.chain.bias[: plant.regimes], charge), 0)
    return xp.where(plant.average, xp.where(discounted > 0, UNLIMITED, until_free), discounted)


def over_next_regime(plant: Parameters, amounts: Array) -> Array:
    """By regime: the mean of some amounts by the regime that comes next."""
    return amounts if plant.regimes == 1 else combined(np.array(plant.chain.transition), amounts)


def backlog_slopes(plant: Parameters, cap: Array, last: Array, least: bool) -> tuple[Array, Array]:
    """By stage: σ_t = min(b_t + α E σ_{t+1}, cap_t), which prices a unit below the grid, and that mean of the next.

    After a horizon σ is `last`. Without one it is the fixed point. A cycle back from Σ αᵏ b reaches that with one
    regime, and with more stays above it. So if it must be the `least`, it is approached from below.
    """
    xp = plant.xp
    backorders = not plant.kind.lost_sales
    charges = plant.by_period(backorders * plant.over_time(plant.charged_beyond(-1)))
    caps = plant.by_period(plant.over_time(cap))
    discount = plant.discount

    def a_period_back(slope: Array, period: Array | int) -> tuple[Array, tuple[Array, Array]]:
        ahead = over_next_regime(plant, slope)
        slope = xp.minimum(charges[period] + discount * ahead, caps[period])
        return slope, (slope, ahead)

    def a_cycle_back(slope: Array) -> tuple[Array, Array]:
        return scan(a_period_back, slope, len(caps), like=caps, reverse=True)[1]

    def first_slope(tables: tuple[Array, Array]) -> Array:
        return xp.minimum(tables[0][0], never_cleared(plant))

    def is_moving(state: tuple) -> Array:
        cycles, start, tables = state
        return (cycles < SLOPE_CYCLES) & (abs(first_slope(tables) - start) > SETTLED * start).any()

    def again(state: tuple) -> tuple:
        cycles, _, tables = state
        return cycles + 1, first_slope(tables), a_cycle_back(first_slope(tables))

    if plant.horizon:
        tables = a_cycle_back(backorders * last + 0 * caps[0])
    elif plant.regimes == 1:
        tables = a_cycle_back(first_slope(a_cycle_back(never_cleared(plant))))
    else:
        start = never_cleared(plant) * ((caps >= UNLIMITED).all((0, 1)) | (not least))
        tables = while_loop(is_moving, again, (1, start, a_cycle_back(start)), like=caps)[-1]
    slopes, ahead = (table.reshape(-1, *table.shape[2:]) for table in tables)
    return slopes, ahead
