"""Any capacity positions, as the laws of who comes. The Bellman step lists only those that may be best."""

import math

import numpy as np

from jaxwf.engine.backend import deposit
from jaxwf.engine.curve import Turnout
from jaxwf.engine.layout import rounds_down
from jaxwf.engine.plant.parameters import KINDS
from jaxwf.engine.positions import LabourPrices, Positions
from jaxwf.solver.problem.laws import Agency, Scale, arrivals, thinned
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


def temps_who_come(agency: Agency, requests: np.ndarray, step: float, width: int) -> tuple[np.ndarray, np.ndarray]:
    """[request, step]: their law, whose last step stands for all more; and the mean amounts that they make."""
    if not len(requests):
        return np.zeros((0, width)), np.zeros(0)
    law = arrivals(agency.law, tuple(requests.tolist()), Scale(step=step, output=agency.output), width - 1)
    return deposit(law.chances, law.fewest + np.arange(law.chances.shape[1]), width), step * law.mean


def who_attends(problem: Problem, stage: int, kind: str, asked: np.ndarray, step: float, width: int) -> Turnout:
    """In one stage of the first scenario: who comes of so many "permanent" or "contracted" workers."""
    output = problem.entry(f"output.{kind}", stage)
    scale = Scale(step=step, output=output, rounds_down=kind == "permanent" and rounds_down(step))
    distinct, place = np.unique(asked, return_inverse=True)
    laws = Turnout.of(thinned(distinct.tolist(), problem.entry(f"attendance.{kind}", stage), scale, width))
    return Turnout(*(table[place.reshape(asked.shape)] for table in laws))


def most_present(problem: Problem, stage: int, workers: np.ndarray, step: float) -> int:
    """The most steps that any of workers[scheduled, called or requested, ...] can make, and room for rounding."""
    return math.ceil(in_amounts(problem, stage, workers).sum(0).max() / step) + len(KINDS)


def in_amounts(problem: Problem, stage: int, workers: np.ndarray) -> np.ndarray:
    """What workers[scheduled, called or requested, ...] make in one stage of the first scenario, if all come."""
    return np.array([problem.entry(f"output.{kind}", stage) * own for kind, own in zip(KINDS, workers, strict=True)])


def positions_of(
    problem: Problem, stage: int, workers: np.ndarray, step: float, width: int, prices: LabourPrices | None = None
) -> Positions:
    """In one stage of the first scenario, for workers[scheduled, called or requested, ...].

    The laws have `width` steps. The wages are at that scenario's prices, unless others are given.
    """
    scheduled, called, request = workers
    distinct, place = np.unique(request, return_inverse=True)
    temps, received = temps_who_come(problem.agency_in(stage), distinct, step, width)
    place = place.reshape(request.shape)
    coming = problem.entry("attendance.contracted", stage) * problem.entry("output.contracted", stage) * called
    return Positions(
        permanent=who_attends(problem, stage, "permanent", scheduled, step, width),
        contracted=who_attends(problem, stage, "contracted", called, step, width),
        temps=temps[place],
        received=received[place],
        wages=(prices or problem.labour_prices_in(stage)).wages(coming, request > 0, received[place]),
    )


def in_order(position: np.ndarray, permanent: int, contracted: int) -> np.ndarray:
    """[scheduled, called or requested, ...]: permanent workers come first, and temps last."""
    scheduled = np.minimum(position, permanent)
    called = np.minimum(position - scheduled, contracted)
    return np.array([scheduled, called, position - scheduled - called])
