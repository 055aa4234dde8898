"""Guesses at what labour is worth past the ends of the grid, from the plant as if nothing were uncertain."""

import numpy as np

from jaxwf.engine.backend import UNLIMITED
from jaxwf.solver.problem.capacity import backlog_slopes, falls_behind, never_cleared
from jaxwf.solver.problem.problem import Problem, Source, once
from jaxwf.solver.prove.floor import endless_wage, least_slopes
from jaxwf.solver.prove.models import EdgeWages


def _for_a_wage(problem: Problem) -> list[Source]:
    """The labour, where with staffing each permanent worker is paid by the period too."""
    labour = problem.labour()
    if problem.staffing:
        labour["permanent"] = labour["permanent"]._replace(wage=problem["costs.permanent"])
    return list(labour.values())


@once
def lets_backlog_grow(problem: Problem) -> np.ndarray:
    """[regime, scenario]: whether the labour that is worth its wage, against a backlog for ever, falls short."""
    for_ever = never_cleared(problem)
    uncapped = np.full(problem["discount"].shape, UNLIMITED)
    slopes = backlog_slopes(problem, uncapped, last=problem["end.short"][0], least=False)[0]
    worth = slopes[np.arange(len(uncapped)) % len(slopes)] - problem["costs.production"]
    permanent, overtime, contracted, temps = _for_a_wage(problem)

    def margin(source: Source) -> np.ndarray:
        return (worth - source.wage) * source.expected

    # A request needs all contracted workers called first.
    requests = margin(temps) + np.minimum(margin(contracted), 0) > problem["costs.request"]
    uses = margin(permanent) > 0, margin(overtime) > 0, requests | (margin(contracted) > 0), requests
    sources = zip((permanent, overtime, contracted, temps), uses, strict=True)
    labour = [own._replace(expected=own.expected * used) for own, used in sources]
    repays_setup = sum(map(margin, labour)) - requests * problem["costs.request"] >= problem["costs.setup"]
    worthwhile = (own._replace(expected=own.expected * repays_setup) for own in labour)
    return falls_behind(problem, worthwhile) & (for_ever < UNLIMITED)


def _fixed_cost_per_unit(problem: Problem) -> np.ndarray:
    batch = sum(source.expected for source in problem.labour().values())
    return (problem["costs.setup"] + problem["costs.request"]) / np.maximum(batch, 1)


def _with_own_workers(problem: Problem) -> np.ndarray:
    """What a unit of a deep backlog costs if the plant works it off without temps: a wage, and the wait."""
    own = _for_a_wage(problem)[:-1]
    spare = (sum(source.expected for source in own) - problem.demand.mean).mean(0)
    wait = problem.demand.mean.max(0) / np.maximum(spare, 1 / UNLIMITED)
    return np.max([source.wage * (source.expected > 0) for source in own], axis=0) + wait * problem.charged_beyond(-1)


@once
def floor_wage(problem: Problem) -> np.ndarray:
    """What making up one more unit of a deep backlog costs: the wage of endless labour, or else the dearest wage."""
    dearest = np.max([source.wage * (source.expected > 0) for source in _for_a_wage(problem)], axis=0)
    endless = endless_wage(problem)
    wage = np.where(endless < UNLIMITED, endless, dearest + _fixed_cost_per_unit(problem))
    wage = np.minimum(wage, _with_own_workers(problem) + _fixed_cost_per_unit(problem))
    return np.where(np.tile(lets_backlog_grow(problem), (problem.periods, 1)), UNLIMITED, wage)


def ceiling_wage(problem: Problem) -> np.ndarray:
    """What one more unit of a large stock saves: the wage of the last worker that mean demand needs."""
    labour = [(source.wage.mean(0), source.expected.mean(0)) for source in _for_a_wage(problem)]
    needed = problem.demand.mean.mean(0)
    marginal = np.max([wage for wage, _ in labour], axis=0)
    for wage, _ in labour:
        suffices = sum(np.where(other <= wage, workers, 0) for other, workers in labour) >= needed
        marginal = np.where(suffices, np.minimum(marginal, wage), marginal)
    wage = np.where(lets_backlog_grow(problem).all(0), UNLIMITED, marginal + _fixed_cost_per_unit(problem))
    # A higher price would have the relaxed plant sell its temps, which loosens the bound on their requests.
    return np.minimum(wage, np.where(problem.agency.most > 0, problem["costs.temporary"], UNLIMITED))


def edge_wages(problem: Problem) -> EdgeWages:
    return EdgeWages(floor=floor_wage(problem), ceiling=ceiling_wage(problem))


def floor_slopes(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """By stage: what the finder charges for a unit below the grid, and the mean of that in the next period."""
    return least_slopes(problem, floor_wage(problem))
