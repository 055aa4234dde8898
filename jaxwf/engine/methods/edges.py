"""Guesses at f, and at what labour is worth past the ends of the grid, from the plant as if nothing were uncertain."""

from functools import reduce

import numpy as np

from jaxwf.engine.backend import UNLIMITED, Array
from jaxwf.engine.bounds.floor import endless_wage, least_slopes
from jaxwf.engine.bounds.models import EdgeWages
from jaxwf.engine.grid import Grid
from jaxwf.engine.plant.capacity import backlog_slopes, falls_behind, never_cleared
from jaxwf.engine.plant.parameters import Parameters, Source, once


@once
def _for_a_wage(plant: Parameters) -> tuple[Source, ...]:
    """The labour, where with staffing each permanent worker is paid by the period too."""
    labour = plant.labour()
    if plant.staffing:
        labour["permanent"] = labour["permanent"]._replace(
            wage=plant["costs.permanent"] / plant.per_amount("permanent")
        )
    return tuple(labour.values())


@once
def lets_backlog_grow(plant: Parameters) -> Array:
    """By first regime: whether the labour that is worth its wage, against a backlog for ever, falls short."""
    for_ever = never_cleared(plant)
    uncapped = plant.xp.full_like(plant["discount"], UNLIMITED)
    slopes = backlog_slopes(plant, uncapped, last=plant["end.short"][0], least=False)[0]
    worth = slopes[np.arange(len(uncapped)) % len(slopes)] - plant["costs.production"]
    permanent, overtime, contracted, temps = _for_a_wage(plant)

    def margin(source: Source) -> Array:
        return (worth - source.wage) * source.expected

    # A request needs all contracted workers called first.
    requests = margin(temps) + plant.xp.minimum(margin(contracted), 0) > plant["costs.request"]
    uses = margin(permanent) > 0, margin(overtime) > 0, requests | (margin(contracted) > 0), requests
    sources = zip((permanent, overtime, contracted, temps), uses, strict=True)
    labour = [own._replace(expected=own.expected * used) for own, used in sources]
    repays_setup = sum(map(margin, labour)) - requests * plant["costs.request"] >= plant["costs.setup"]
    worthwhile = (own._replace(expected=own.expected * repays_setup) for own in labour)
    return falls_behind(plant, worthwhile) & (for_ever < UNLIMITED)


@once
def _break_even(plant: Parameters) -> Array:
    """The least cost per unit of a period's production, with its fixed costs. At a lower price, labour lies idle."""
    xp = plant.xp
    free = 0 * plant["discount"]
    wage = xp.stack([source.wage for source in _for_a_wage(plant)])
    expected = xp.stack([source.expected + free for source in _for_a_wage(plant)])
    used = xp.where(wage[:, None] <= wage, expected[:, None], 0)  # [kind, the dearest kind that is used]
    spent = plant["costs.setup"] + plant["costs.request"] * (used[-1] > 0) + (wage[:, None] * used).sum(0)
    made = used.sum(0)
    least = xp.where(made > 0, spent / xp.where(made > 0, made, 1), UNLIMITED).min(0)
    return xp.where(least < UNLIMITED, least, 0)


def _dearest(plant: Parameters, labour: tuple[Source, ...]) -> Array:
    """The highest wage of any of this labour that can be had."""
    return reduce(plant.xp.maximum, (source.wage * (source.expected > 0) for source in labour))


def _with_own_workers(plant: Parameters) -> Array:
    """What a unit of a deep backlog costs if the plant works it off without temps: a wage, and the wait."""
    own = _for_a_wage(plant)[:-1]
    spare = (plant.xp.minimum(sum(source.expected for source in own), plant.line) - plant.demand.mean).mean(0)
    wait = plant.demand.mean.max(0) / plant.xp.maximum(spare, 1 / UNLIMITED)
    return _dearest(plant, own) + wait * plant.charged_beyond(-1)


@once
def floor_wage(plant: Parameters) -> Array:
    """What making up one more unit of a deep backlog costs: the wage of endless labour, or else the dearest wage."""
    endless = endless_wage(plant)
    wage = plant.xp.where(endless < UNLIMITED, endless, _dearest(plant, _for_a_wage(plant)))
    wage = plant.xp.maximum(plant.xp.minimum(wage, _with_own_workers(plant)), _break_even(plant))
    return plant.xp.where(lets_backlog_grow(plant)[np.arange(len(wage)) % plant.regimes], UNLIMITED, wage)


def ceiling_wage(plant: Parameters, saving: Array | float) -> Array:
    """What one more unit of a large stock saves: the wage of the last worker that mean demand needs.

    Where backlog grows for ever, it is no less than `saving`.
    """
    labour = [(source.wage.mean(0), source.expected.mean(0)) for source in _for_a_wage(plant)]
    needed = plant.demand.mean.mean(0)
    marginal = reduce(plant.xp.maximum, (wage for wage, _ in labour))
    for wage, _ in labour:
        suffices = sum(plant.xp.where(other <= wage, workers, 0) for other, workers in labour) >= needed
        marginal = plant.xp.where(suffices, plant.xp.minimum(marginal, wage), marginal)
    # A higher price would have the relaxed plant sell its temps, which loosens the bound on their requests.
    temp_wage = plant.xp.where(plant.agency.most > 0, plant["costs.temporary"], UNLIMITED)
    wage = plant.xp.minimum(plant.xp.maximum(marginal, _break_even(plant)), temp_wage)
    return plant.xp.where(lets_backlog_grow(plant).all(0), plant.xp.maximum(wage, saving), wage)


def edge_wages(plant: Parameters, saving: Array | float = UNLIMITED) -> EdgeWages:
    return EdgeWages(floor=floor_wage(plant), ceiling=ceiling_wage(plant, saving))


def floor_slopes(plant: Parameters) -> tuple[Array, Array]:
    """By stage: what the finder charges for a unit below the grid, and the mean of that in the next period."""
    return least_slopes(plant, floor_wage(plant))


def first_guess(plant: Parameters, grid: Grid) -> Array:
    """The f to start from: that after a horizon, or else a guess.

    In the guess, each unit short of a period's mean demand costs what one below the grid does.
    """
    xp = plant.xp
    stock = grid.step * grid.stock
    if plant.horizon:
        value = plant.end_value(stock)
    else:
        short = xp.maximum(plant.demand.mean[: plant.regimes, ..., None] - stock, 0)
        value = floor_slopes(plant)[0][: plant.regimes, ..., None] * short
    return xp.broadcast_to(value[..., None, :], (plant.regimes, *plant.discount.shape, grid.staff + 1, grid.size))
