"""Any capacity positions, as the laws of who comes. The Bellman step lists only those that may be best."""

from typing import NamedTuple, Self

import numpy as np

from jaxwf.engine.backend import deposit
from jaxwf.engine.curve import Turnout
from jaxwf.solver.problem.laws import Agency, arrivals, thinned
from jaxwf.solver.problem.problem import Problem

EVERY_REQUEST = 2  # times the stocks: up to here, every request of an open-ended law is shown
FURTHEST_REQUEST = 20  # and up to here, some
FURTHER_REQUESTS = 100


def shown_requests(agency: Agency, stocks: int, crew: int = 1) -> np.ndarray:
    """In workers: enough to hold the best request at any of so many stocks, and the shape of H beyond it."""
    if not agency.law.open_ended:
        most = min(max(agency.largest_listed, crew * stocks) + 1, agency.most)
        return np.union1d(np.arange(crew, most, crew), [most] * bool(most)).astype(int)
    further = np.geomspace(EVERY_REQUEST * stocks, FURTHEST_REQUEST * stocks, FURTHER_REQUESTS).round()
    requests = crew * np.append(np.arange(1, EVERY_REQUEST * stocks), further)
    return np.setdiff1d(np.minimum(requests, agency.most), [0]).astype(int)


def temps_who_come(agency: Agency, requests: np.ndarray, crew: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """[request, step]: their law, whose last step stands for all more; and their mean in workers."""
    if not len(requests):
        return np.zeros((0, width)), np.zeros(0)
    law = arrivals(agency.law, tuple(requests.tolist()), crew, width - 1)
    return deposit(law.chances, law.fewest + np.arange(law.chances.shape[1]), width), crew * law.mean


class Positions(NamedTuple):
    """In one stage of one scenario. The laws are [..., step], and the last step stands for all more."""

    permanent: np.ndarray
    contracted: np.ndarray
    temps: np.ndarray
    received: np.ndarray  # temps, on average
    wages: np.ndarray  # beyond the payroll, with any fee

    @classmethod
    def of(cls, problem: Problem, stage: int, workers: np.ndarray, crew: int, width: int) -> Self:
        """For workers[scheduled, called or requested, ...]."""

        def own(path: str) -> float:
            return problem[path][stage % len(problem[path]), 0]

        def attending(counts: np.ndarray, kind: str) -> np.ndarray:
            distinct, place = np.unique(counts, return_inverse=True)
            return thinned(distinct.tolist(), own(f"attendance.{kind}"), crew, width)[place.reshape(counts.shape)]

        scheduled, called, request = workers
        distinct, place = np.unique(request, return_inverse=True)
        temps, received = temps_who_come(problem.laws.agencies[int(own("supply"))], distinct, crew, width)
        place = place.reshape(request.shape)
        call_wages = own("costs.utilization") * own("attendance.contracted") * called
        return cls(
            permanent=attending(scheduled, "permanent"),
            contracted=attending(called, "contracted"),
            temps=temps[place],
            received=received[place],
            wages=call_wages + own("costs.request") * (request > 0) + own("costs.temporary") * received[place],
        )

    @property
    def present(self) -> np.ndarray:
        return Turnout.of(self.permanent).push(Turnout.of(self.contracted).push(self.temps))


def in_order(position: np.ndarray, permanent: int, contracted: int) -> np.ndarray:
    """[scheduled, called or requested, ...]: permanent workers come first, and temps last."""
    scheduled = np.minimum(position, permanent)
    called = np.minimum(position - scheduled, contracted)
    return np.array([scheduled, called, position - scheduled - called])
