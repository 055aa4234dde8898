"""Tries the compiled programs on this machine's devices, against NumPy."""

from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from jaxwf.loading import example
from jaxwf.runtime.devices import chosen_devices, has_float64
from jaxwf.runtime.watch import watching
from jaxwf.runtime.worth import CompiledJob
from jaxwf.solver import Options, Problem, Solution, solve

ON_EACH_CPU = 1024  # scenarios
ON_EACH_ACCELERATOR = 8192
COMPARED = 128  # of them, in NumPy
# In the mean production or stock of a period, which are about 10. Two decisions that cost the same within the
# precision may differ in those.
STATISTICS_AGREE = {"float64": 1e-5, "float32": 0.1}
STATISTICS = ("fill_rate", "on_hand", "production", "temporary_received", "contracted_called")


class Checkup(NamedTuple):
    precision: str
    scenarios: int
    compared: int
    unanswered: int  # scenarios that the devices gave no proved cost for
    cost_gap: float  # the largest difference from NumPy, as a share of the cost
    past_bounds: int  # costs that differ from NumPy's by more than the two error bounds together
    statistics_gap: float
    first_seconds: float  # with compiling, and the statistics
    rate: float  # proved scenarios a second, once compiled
    numpy_rate: float

    @property
    def passed(self) -> bool:
        return not self.unanswered and not self.past_bounds and self.statistics_gap <= STATISTICS_AGREE[self.precision]


def _timed(problem: Problem, options: Options) -> tuple[Solution, float]:
    start = perf_counter()
    return solve(problem, options), perf_counter() - start


def check_up(precision: str | None = None) -> Checkup:
    """By default in float64 if the devices have it."""
    devices = chosen_devices()
    precision = precision or ("float64" if has_float64(devices[0]) else "float32")
    count = len(devices) * (ON_EACH_CPU if devices[0].platform == "cpu" else ON_EACH_ACCELERATOR)
    random = np.random.default_rng(0)
    columns = {
        "costs.backorder": random.uniform(5, 50, count),
        "costs.temporary": random.uniform(2.6, 6, count),
        "permanent": random.integers(6, 13, count),
        "contracted": random.integers(1, 6, count),
    }
    problem = Problem.of(example("seasonal"), columns)
    compiled = replace(Options.checked(precision=precision), compiled=CompiledJob(at_once=count))
    with watching("Trying the devices"):
        theirs, first_seconds = _timed(problem, replace(compiled, statistics=True))
        seconds = _timed(problem, compiled)[1]
        some = problem.take(np.arange(COMPARED))
        ours = solve(some, Options(statistics=True))
        numpy_seconds = _timed(some, Options())[1]
    compared = theirs.take(np.arange(COMPARED))
    gap = abs(compared.cost - ours.cost)
    return Checkup(
        precision=precision,
        scenarios=count,
        compared=COMPARED,
        unanswered=int(np.count_nonzero(~theirs.proved)),
        cost_gap=float(np.max(gap / ours.cost)),
        past_bounds=int(np.count_nonzero(~(gap <= compared.error + ours.error))),
        statistics_gap=float(np.max([abs(compared.statistic(name) - ours.statistic(name)) for name in STATISTICS])),
        first_seconds=first_seconds,
        rate=count / seconds,
        numpy_rate=COMPARED / numpy_seconds,
    )
