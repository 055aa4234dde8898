"""Runs a kernel over many scenarios: at once in NumPy, or compiled by JAX if the job is large enough to repay that."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from jaxwf.engine.arrays import Market
from jaxwf.runtime.chunks import joined, scenarios_of

# Compiling takes about 3 s and saves about 2 ms a solve on a small grid. It is done sooner than that would say,
# because a sweep is usually run again with other numbers, and the program is kept.
WORTH_COMPILING = 400  # solves
HEAVY_JOB = 5e8  # multiply-adds in one step of the whole job, which then takes seconds
FULL_LAUNCH = 64  # solves: with fewer, a heavy job is all matrix products, which on a CPU NumPy does as well
STRAGGLERS = 8  # so few scenarios take less time in NumPy than a launch does
NUMPY_CHUNK = 600_000  # numbers in flight: Python's share of the time is then small, and a cache still holds them


class Size(NamedTuple):
    """Of one step for one scenario."""

    numbers: float  # held at once
    products: float  # multiply-adds


def worth_compiling(solves: float, size: Size) -> bool:
    if solves * size.products < HEAVY_JOB or solves >= FULL_LAUNCH:
        return solves >= WORTH_COMPILING or solves * size.products >= HEAVY_JOB
    from jaxwf.runtime.compiled import devices

    return devices()[0].platform != "cpu"


@dataclass
class Launcher:
    """Runs `kernel(market, *inputs, *settings)`, whose inputs and results have scenarios on their last axis."""

    market: Market
    size: Size
    solves: float  # that the whole job will make with these shapes, roughly
    at_once: float  # the scenarios in a usual call
    supplies: int  # the laws in the market's stack
    batch_size: int | None = None

    def __post_init__(self) -> None:
        self.compiled = worth_compiling(self.solves, self.size)

    @cached_property
    def _runner(self) -> Callable:
        from jaxwf.runtime.compiled import Runner

        count = min(self.solves, self.at_once)
        alike = count / self.supplies if self.supplies > 1 else math.inf
        return Runner(self.market, self.size.numbers, count, alike, self.batch_size)

    def __call__(self, kernel: Callable, inputs: tuple, settings: tuple, precision: str = "float64") -> Any:
        if not self.compiled or len(inputs[0].permanent) <= STRAGGLERS < self.solves:
            return self.in_numpy(kernel, inputs, settings)
        return self._runner(kernel, inputs, settings, precision)

    def in_numpy(self, kernel: Callable, inputs: tuple, settings: tuple) -> Any:
        count, chunk = len(inputs[0].permanent), self.batch_size or max(int(NUMPY_CHUNK / self.size.numbers), 1)
        parts = [scenarios_of(inputs, slice(first, first + chunk)) for first in range(0, count, chunk)]
        return joined([kernel(self.market, *part, *settings) for part in parts])
