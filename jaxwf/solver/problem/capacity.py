"""Whether a plant can keep up with demand, and what a backlog costs while it is not cleared."""

from collections.abc import Iterable

import numpy as np

from jaxwf.engine.backend import UNLIMITED
from jaxwf.solver.problem.problem import Problem, Source, once

BALANCED = 1e-10  # capacity this close to mean demand equals it: the laws' own rounding is of that size
SLOPE_CYCLES = 50  # one is usually enough, and too few only loosen a bound


def in_the_long_run(problem: Problem, amounts: np.ndarray) -> np.ndarray:
    """[regime, scenario]: the mean per period of amounts[stage, scenario], from each first regime."""
    return problem.chain.long_run @ amounts


def spare_capacity(problem: Problem, labour: Iterable[Source]) -> np.ndarray:
    """[regime, scenario]: the most that these can be expected to make beyond demand, per period in the long run."""
    spare = in_the_long_run(problem, sum(source.expected for source in labour) - problem.demand.mean)
    return np.where(abs(spare) < BALANCED, 0, spare)


def _free_of_chance(problem: Problem, labour: list[Source]) -> np.ndarray:
    """[regime, scenario]: whether, in the long run from there, working flat out gains a known amount every period."""
    chain = problem.chain
    certain = problem.demand.least == problem.demand.largest
    for source in labour:
        certain = certain & ((source.expected == source.most) | (source.expected == 0))
    gains = (sum(source.expected for source in labour) - problem.demand.mean).reshape(chain.periods, len(chain), -1)
    found = []
    for visited in chain.long_run > 0:
        regimes = visited.reshape(chain.periods, len(chain))
        moves_by_chance = not np.isin(np.array(chain.transition)[regimes.any(0)], (0, 1)).all()
        alike = np.all([np.ptp(gain[own], axis=0) == 0 for gain, own in zip(gains, regimes, strict=True)], axis=0)
        found.append(certain[visited].all(0) & (alike | (not moves_by_chance)))
    return np.array(found)


def falls_behind(problem: Problem, labour: Iterable[Source]) -> np.ndarray:
    """[regime, scenario]: whether backlog grows without bound on this labour. At just the demand, chance does that."""
    labour = list(labour)
    spare = spare_capacity(problem, labour)
    behind = spare < 0
    if (spare == 0).any():
        behind |= (spare == 0) & ~_free_of_chance(problem, labour)
    return behind & (not problem.kind.lost_sales)


def costs_infinitely(problem: Problem) -> np.ndarray:
    """Whether the plant may come to be overloaded for good where backlog costs something, with no discount."""
    if not problem.average.any():
        return problem.average
    charged = in_the_long_run(problem, problem.charged_beyond(-1)) > 0
    overloaded = falls_behind(problem, problem.labour().values())
    return problem.average & (charged & overloaded)[problem.chain.lasting].any(0)


def stock_is_stuck(problem: Problem) -> np.ndarray:
    """Whether the cost per period may depend on the starting stock, as stock cannot be run down or backlog cleared."""
    if not problem.average.any():
        return problem.average
    sells = in_the_long_run(problem, problem.demand.mean) > 0
    clears = (spare_capacity(problem, problem.labour().values()) > 0) | problem.kind.lost_sales
    return problem.average & ~(sells & clears)[problem.chain.lasting].all(0)


def possible_stocks(problem: Problem, stock: np.ndarray) -> np.ndarray:
    """[scenario, stock]: those that some policy can have at the start of a cycle."""
    most = problem.most_workers()
    gains = (most - problem.demand.least).reshape(problem.periods, problem.regimes, -1)
    can_rise = gains.max(1).sum(0) > 0
    can_rise |= problem.kind.lost_sales & (gains > 0).any((0, 1))
    can_fall = problem.demand.mean.any(0)
    start = problem.start[:, None]
    return (can_fall[:, None] | (stock >= start)) & (can_rise[:, None] | (stock <= start))


@once
def never_cleared(problem: Problem) -> np.ndarray:
    """[regime, scenario]: what a unit of backlog at the start of a cycle costs if it stays for ever: Σ αᵏ b."""
    charge = problem.charged_beyond(-1) * (not problem.kind.lost_sales)
    discounted = (problem.weights_by_regime * charge).sum(1)
    if not problem.average.any():
        return discounted
    until_free = np.maximum(problem.chain.bias[: problem.regimes] @ charge, 0)
    return np.where(problem.average, np.where(discounted > 0, UNLIMITED, until_free), discounted)


def backlog_slopes(problem: Problem, cap: np.ndarray, last: np.ndarray, least: bool) -> tuple[np.ndarray, np.ndarray]:
    """By stage: σ_t = min(b_t + α E σ_{t+1}, cap_t), which prices a unit below the grid, and that mean of the next.

    After a horizon σ is `last`. Without one it is the fixed point. A cycle back from Σ αᵏ b reaches that with one
    regime, and with more stays above it. So if it must be the `least`, it is approached from below.
    """
    backorders = not problem.kind.lost_sales
    shape = -1, problem.regimes, len(problem)
    charges = backorders * problem.over_time(problem.charged_beyond(-1)).reshape(shape)
    caps = problem.over_time(cap).reshape(shape)
    transition = np.array(problem.chain.transition)
    own, ahead = np.empty((2, *caps.shape))

    def work_back(slope: np.ndarray) -> np.ndarray:
        for period in reversed(range(len(caps))):
            ahead[period] = transition @ slope
            own[period] = slope = np.minimum(charges[period] + problem.discount * ahead[period], caps[period])
        return slope

    if problem.horizon:
        work_back(backorders * np.broadcast_to(last, caps[0].shape))
    else:
        for_ever = never_cleared(problem)
        slope = for_ever * (caps >= UNLIMITED).all((0, 1)) if least and problem.regimes > 1 else for_ever
        for _ in range(SLOPE_CYCLES):
            before = slope
            slope = np.minimum(work_back(slope), for_ever)
            if np.allclose(slope, before, rtol=1e-12, atol=0):
                break
    return own.reshape(-1, len(problem)), ahead.reshape(-1, len(problem))
