"""One end of the bracket of `engine/bellman.py`, with an allowance for rounding.

The lower end needs Tf − f to be large enough at every state. Wherever it is not, f is lowered by the shortfall and the
cycle is run again. A good f falls short only near the cuts, so this soon ends. The upper end is the mirror image.
"""

from typing import NamedTuple, Self

import numpy as np

from jaxwf.engine.backend import UNLIMITED, Array, namespace
from jaxwf.engine.bellman import Model, cycle, least_in_regime
from jaxwf.engine.forward import BestDecisions, Policy

LOWER, UPPER = 1, -1  # the sides: multiplied by that, a bound is a lower one
# Allowed for rounding in one step, in units of the last place of its largest term. A step takes means and minima,
# which do not magnify an error.
ROUNDING = 4


class Claim(NamedTuple):
    """What the finder expects to be true. It says only how to move f and when to stop."""

    side: int
    cost: Array  # [1, scenario]
    change: Array  # [regime, scenario]: of f over a cycle
    among: Array | None = None  # marks the states that the plant can be in, if not all


class Proof(NamedTuple):
    value: Array  # f, as it has been moved; or else after the horizon
    bound: Array  # [1, scenario]: the best so far
    cycles: Array  # that may still be taken
    going: Array

    @classmethod
    def starting(cls, value: Array, side: int, cycles: int) -> Self:
        ones = np.ones((1, value.shape[1]), int)
        return cls(value=value, bound=-side * np.inf * ones, cycles=cycles * ones, going=ones > 0)


def with_rounding(model: Model, side: int) -> Model:
    """The model with each option that adds a price for every position, and takes it away again, moved by its rounding.

    That rounding leaves no trace in the size of f. Charged to the option, it costs nothing where that is not chosen.
    """
    stages = model.stages
    labour = stages.labour
    relaxed = stages.relaxed
    share = ROUNDING * namespace(labour.temp_wage).finfo(labour.temp_wage.dtype).eps * model.states[1]
    wage = labour.temp_wage if relaxed.requests is None else relaxed.requests.wage
    labour = labour._replace(request_fee=labour.request_fee - side * share * wage.max(0))
    if (ceiling := relaxed.ceiling) is not None:
        relaxed = relaxed._replace(
            ceiling=ceiling._replace(period_cost=ceiling.period_cost - share * ceiling.worth.max(0))
        )
    if (staff := relaxed.staff) is not None:
        relaxed = relaxed._replace(staff=staff._replace(sales=staff.sales + share * staff.further.wage.max(0)))
    return model._replace(stages=stages._replace(labour=labour, relaxed=relaxed))


def rounding(model: Model, *values: Array) -> Array:
    """By state: the allowance for all other rounding, over a cycle in which f takes these values."""
    xp = namespace(*values)
    stock = model.stages.stock
    size = sum(map(abs, values)) + stock.unit_cost.max(0) * abs(stock.levels[0])
    return ROUNDING * model.periods * xp.finfo(size.dtype).eps * size


def _bound(model: Model, value: Array, after: Array, side: int, among: Array | None) -> tuple[Array, Array]:
    """The bound, and by state the part of Tf − f that is sure, times the side."""
    allowance = rounding(model, namespace(value).maximum(abs(value), abs(after)))
    change = side * (after - value) - allowance
    return model.objective.cost(after - side * allowance, side * least_in_regime(change, among))[None], change


def over_horizon(model: Model, claim: Claim, state: Proof) -> Proof:
    """The kernel for a horizon. A salvage may cancel the costs, and leave their rounding."""
    first = cycle(with_rounding(model, claim.side), state.value)
    allowance = rounding(model, first, namespace(first).maximum(-state.value, 0).max(-1, keepdims=True))
    bound = model.objective.at_start(first - claim.side * allowance)[None]
    return state._replace(bound=bound, going=namespace(first).zeros_like(state.going))


def for_ever(model: Model, claim: Claim, state: Proof) -> Proof:
    """The kernel without a horizon: one cycle, and another is wanted until the bound meets the claim."""
    xp = namespace(state.value)
    side = claim.side
    bound, change = _bound(model, state.value, cycle(with_rounding(model, side), state.value), side, claim.among)
    bound = side * xp.maximum(side * state.bound, side * bound)
    # Moving further by the allowance leaves room for the next cycle's own rounding.
    shortfall = side * claim.change[..., None, None] - change
    moved = state.value - side * xp.where(shortfall > 0, shortfall + rounding(model, state.value), 0)
    cycles = state.cycles - 1
    return Proof(value=moved, bound=bound, cycles=cycles, going=(cycles > 0) & (side * bound < side * claim.cost))


def along_policy(model: Model, value: np.ndarray, start: np.ndarray) -> np.ndarray:
    """An upper bound [1, scenario] from just the states that the policy comes to from this distribution.

    That needs no price for the floor if the policy never falls below it, and holds where others have a higher cost.
    """
    model = with_rounding(model, UPPER)
    decisions = BestDecisions(model, value, tie=np.zeros(value.shape[1]))
    policy = Policy(model, decisions)
    reached = policy.reached(start)
    bound = _bound(model, value, decisions.tables.value[: len(value)], UPPER, reached)[0]
    flow = policy.follow(UNLIMITED * reached)
    may_fall = np.array([(mass * policy.overshoot(stage)).any((1, 2)) for stage, mass in enumerate(flow.after)])
    unpriced = model.stages.stock.floor_price[..., 0, 0] >= UNLIMITED / 2
    return np.where((may_fall & unpriced).any(0), np.inf, bound)
