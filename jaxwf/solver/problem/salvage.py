"""What can be gained by making stock only to salvage it.

A unit that is held to the end is worth κ_t = α E κ_{t+1} − h_t, from κ = salvage after the horizon. Making one gains
κ_t − c_t less the wage, so every worker who can be had is worth that much, however much stock there is.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from jaxwf.engine.backend import UNLIMITED
from jaxwf.solver.problem.problem import Problem, Source
from jaxwf.solver.status import Status

ROUNDING = 1e-12  # of a price: a gain this small is none


def unit_worth(problem: Problem, holding: np.ndarray, last: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, ...]:
    """By stage of the horizon: κ_t = max(α E κ_{t+1} − holding_t, least_t), and that α E κ_{t+1}."""
    shape = problem.horizon, problem.regimes, len(problem)
    holding, least = (problem.over_time(table).reshape(shape) for table in (holding, least))
    transition = np.array(problem.chain.transition)
    own, ahead = np.empty((2, *shape))
    worth = np.broadcast_to(last, shape[1:])
    for period in reversed(range(problem.horizon)):
        ahead[period] = problem.discount * (transition @ worth)
        own[period] = worth = np.maximum(ahead[period] - holding[period], least[period])
    return own.reshape(-1, len(problem)), ahead.reshape(-1, len(problem))


def gain(problem: Problem, source: Source, price: np.ndarray) -> np.ndarray:
    """By stage: the most that these workers are expected to earn beyond their wage, if a unit sells at this price."""
    margin = price - problem.over_time(source.wage)
    return np.where(margin > ROUNDING * price, margin, 0) * problem.over_time(source.expected)


def total_gain(problem: Problem, labour: Iterable[Source], price: np.ndarray) -> np.ndarray:
    return reduce(np.add, (gain(problem, source, price) for source in labour))


def gain_by_worker(problem: Problem, price: np.ndarray) -> np.ndarray:
    """[U or V, stage, scenario]: that for one more permanent worker, with overtime, and one more contracted one."""
    one = problem.changed({"contracted": 1}).labour(1)
    overtime = one["overtime"]._replace(expected=problem["limits.overtime"])
    permanent = gain(problem, one["permanent"], price) + gain(problem, overtime, price)
    return np.array([permanent, gain(problem, one["contracted"], price)])


def horizon_weights(problem: Problem) -> np.ndarray:
    """By stage of the horizon: its chance, discounted."""
    transition = np.array(problem.chain.transition)
    chances = [np.eye(problem.regimes)[problem.chain.first]]
    for _ in range(problem.horizon - 1):
        chances.append(chances[-1] @ transition)
    periods = np.arange(problem.horizon).repeat(problem.regimes)
    return np.ravel(chances)[:, None] * problem.discount ** periods[:, None]


def selling_price(problem: Problem, holding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By stage: what a unit that is made for the salvage earns, before wages; and κ in the first stage."""
    own, ahead = unit_worth(problem, holding, problem["end.salvage"][0], 0 * holding)
    price = ahead - problem.over_time(holding + problem["costs.production"])
    return np.maximum(price, 0), own[problem.chain.first]


def without_optimum(problem: Problem) -> np.ndarray:
    """The status of the scenarios in which more labour is always better, and 0 for the rest."""
    if not problem.has_salvage.any():
        return np.zeros(len(problem), int)
    price = selling_price(problem, problem.charged_beyond(1))[0]
    weights = horizon_weights(problem)
    by_worker = gain_by_worker(problem, price)
    endless_temps = (weights * gain(problem, problem.labour()["temporary"], price)).sum(0) > np.sqrt(UNLIMITED)
    endless = endless_temps | (problem.searched & ((weights * by_worker).sum(1) > problem.wage_rates)).any(0)
    outpaid = problem.staffing & ((weights > 0) & (by_worker[0] > problem.over_time(problem["costs.permanent"]))).any(0)
    return np.select([endless, outpaid], [Status.ENDLESS_SALVAGE, Status.SALVAGE_OUTPAYS_STAFF])
