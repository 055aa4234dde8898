"""Any capacity positions, as the laws of who comes. The Bellman step lists only those that may be best."""

import numpy as np

from jaxwf.engine.backend import deposit
from jaxwf.engine.curve import Turnout
from jaxwf.engine.positions import LabourPrices, Positions
from jaxwf.solver.problem.laws import Agency, arrivals, thinned
from jaxwf.solver.problem.problem import Problem

EVERY_REQUEST = 2  # times the stocks: up to here, every request of an open-ended law is shown
FURTHEST_REQUEST = 20  # and up to here, some
FURTHER_REQUESTS = 100


def shown_requests(agency: Agency, stocks: int) -> np.ndarray:
    """For `engine.step`: enough to hold the best request at any of so many stocks, and the shape of H beyond it."""
    if not agency.law.open_ended:
        most = min(max(agency.largest_listed, stocks) + 1, agency.most)
        return np.arange(1, int(most) + 1)
    further = np.geomspace(EVERY_REQUEST * stocks, FURTHEST_REQUEST * stocks, FURTHER_REQUESTS).round()
    requests = np.append(np.arange(1, EVERY_REQUEST * stocks), further)
    return np.setdiff1d(np.minimum(requests, agency.most), [0]).astype(int)


def temps_who_come(agency: Agency, requests: np.ndarray, crew: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """[request, step]: their law, whose last step stands for all more; and their mean in workers."""
    if not len(requests):
        return np.zeros((0, width)), np.zeros(0)
    law = arrivals(agency.law, tuple(requests.tolist()), crew, width - 1)
    return deposit(law.chances, law.fewest + np.arange(law.chances.shape[1]), width), crew * law.mean


def positions_of(
    problem: Problem, stage: int, workers: np.ndarray, crew: int, width: int, prices: LabourPrices | None = None
) -> Positions:
    """In one stage of the first scenario, for workers[scheduled, called or requested, ...].

    The laws have `width` steps. The wages are at that scenario's prices, unless others are given.
    """
    row = stage % len(problem["supply"])

    def attending(counts: np.ndarray, rate: float) -> Turnout:
        distinct, place = np.unique(counts, return_inverse=True)
        return Turnout.of(thinned(distinct.tolist(), rate, crew, width)[place.reshape(counts.shape)])

    scheduled, called, request = workers
    permanent_rate = problem["attendance.permanent"][row, 0]
    contracted_rate = problem["attendance.contracted"][row, 0]
    distinct, place = np.unique(request, return_inverse=True)
    temps, received = temps_who_come(problem.laws.agencies[problem.law("supply")[row, 0]], distinct, crew, width)
    place = place.reshape(request.shape)
    return Positions(
        permanent=attending(scheduled, permanent_rate),
        contracted=attending(called, contracted_rate),
        temps=temps[place],
        received=received[place],
        wages=(prices or problem.labour_prices_in(row)).wages(contracted_rate * called, request > 0, received[place]),
    )


def in_order(position: np.ndarray, permanent: int, contracted: int) -> np.ndarray:
    """[scheduled, called or requested, ...]: permanent workers come first, and temps last."""
    scheduled = np.minimum(position, permanent)
    called = np.minimum(position - scheduled, contracted)
    return np.array([scheduled, called, position - scheduled - called])
