"""Where a policy leads without a horizon: to which states as the cost weighs the cycles, and in the long run."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import Array, namespace, while_loop
from jaxwf.engine.forward import Policy
from jaxwf.solver.find.chain import Chain

WORTHWHILE_CYCLES = 100  # past this, a linear solve is quicker
FAR_FROM_SETTLED = 0.01  # a distribution that changes so much after a quarter of those cycles will need them all
SLOWEST_SHRINKING = 0.9  # of the change in a distribution, from cycle to cycle: rounding does not shrink at all
ROUNDING = 100  # in units of the last place: no distribution settles further


class _State(NamedTuple):
    cycles: Array
    mass: Array  # at the start of the next cycle
    weighted: Array  # the sum of those before it, each times its weight in the cost
    left: Array  # the weight of all later cycles
    change: Array  # over the last cycle
    remaining: Array  # about how much change is still to come


def _iterated(policy: Policy, first: Array, accuracy: Array) -> tuple[Array, Array]:
    """The two distributions at the start of a cycle, and marks on the scenarios that have not settled."""
    xp = namespace(first)
    leak = policy.model.objective.start_weight[0][..., None, None]
    accuracy = xp.maximum(accuracy, ROUNDING * xp.finfo(first.dtype).eps)

    def again(state: _State) -> _State:
        mass = policy.push_cycle(state.mass)
        change = abs(mass - state.mass).sum((0, -2, -1)) + xp.finfo(mass.dtype).tiny ** 0.5
        shrinking = xp.fmin(change / state.change, SLOWEST_SHRINKING)
        return _State(
            cycles=state.cycles + 1,
            mass=mass,
            weighted=state.weighted + leak * state.left * state.mass,
            left=state.left * (1 - leak),
            change=change,
            remaining=change * shrinking / (1 - shrinking),
        )

    def going(state: _State) -> Array:
        is_hopeless = (state.cycles > WORTHWHILE_CYCLES / 4) & (state.change > FAR_FROM_SETTLED)
        return (state.cycles < WORTHWHILE_CYCLES) & ((state.remaining > accuracy) & ~is_hopeless).any()

    ones = xp.ones(first.shape[1:-2], first.dtype)
    start = _State(cycles=0, mass=first, weighted=0 * first, left=1 + 0 * leak, change=xp.nan * ones, remaining=ones)
    last = while_loop(going, again, start, first)
    return xp.stack([last.weighted + last.left * last.mass, last.mass]), last.remaining > accuracy


def settled_openings(
    policy: Policy, first: Array, accuracy: Array, alone: Callable[[np.ndarray], Policy]
) -> tuple[Array, Array]:
    """At the start of a cycle, for each weighting. A distribution is settled with about `accuracy` left to move.

    NumPy solves for those that are slow to, with alone(row) as one scenario's policy. A device only marks them.
    """
    openings, unsettled = _iterated(policy, first, accuracy)
    if namespace(first) is not np:
        return openings, unsettled
    for row in np.argwhere(unsettled):
        own = first[:, row]
        chain = Chain(policy if len(unsettled) == 1 else alone(row), own.shape)
        for opening, leak in zip(openings, (policy.model.objective.start_weight[0, row].item(), 0), strict=True):
            opening[:, row] = chain.settled(own.ravel(), leak, float(accuracy)).reshape(own.shape)
    return openings, np.zeros_like(unsettled)
