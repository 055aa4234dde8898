"""What a plant does while it catches up a backlog, for the upper model's price of the floor."""

import numpy as np

from jaxwf.engine.backend import UNLIMITED
from jaxwf.engine.bounds.catching_up import FlatOutRequest, flat_out_staff, twice_the_demand
from jaxwf.runtime.batch import distinct_columns
from jaxwf.solver.problem.laws import best_request
from jaxwf.solver.problem.positions import positions_of
from jaxwf.solver.problem.problem import Problem

LINE_FILLING = 20  # times the usual request: even an erratic agency then nearly always fills a line


def _mean_production(problem: Problem, asked: np.ndarray) -> np.ndarray:
    """By stage, within the line's capacity, when everyone is called and so many temps are `asked` for."""
    staff = flat_out_staff(problem) + 0 * asked
    overtime = problem.labour(staff)["overtime"].most
    paths = "contracted", "supply", "attendance.permanent", "attendance.contracted", "limits.production"
    first, place = distinct_columns(np.array([staff, overtime, asked, *map(problem.__getitem__, paths)]).reshape(8, -1))
    means = []
    for stage, row in zip(*np.unravel_index(first, asked.shape), strict=True):
        workers = np.array([[staff[stage, row]], [problem.contracted[row]], [asked[stage, row]]], int)
        line = problem.line[stage, row]
        width = int(min(workers.sum(), line)) + 1
        present = positions_of(problem.take([row]), stage, workers, 1, width).present[0]
        means.append(present @ np.minimum(np.arange(width) + overtime[stage, row], line))
    return np.array(means)[place].reshape(asked.shape)


def flat_out_request(problem: Problem) -> FlatOutRequest:
    """One that would meet twice the demand by itself or, failing that, brings as many as can be had."""
    endless = twice_the_demand(problem, 1.0 * (problem.agency.most >= UNLIMITED))
    temps = np.maximum(endless, twice_the_demand(problem, np.ones_like(problem.agency.most))).max()
    is_capped = problem.kind.has_line and problem.average.any()
    wanted = LINE_FILLING * temps if is_capped else temps
    asked, expected = np.array([best_request(agency, wanted) for agency in problem.laws.agencies]).T
    request = FlatOutRequest(asked=asked[problem.law("supply")], expected=expected[problem.law("supply")])
    return request._replace(made=_mean_production(problem, request.asked)) if is_capped else request
