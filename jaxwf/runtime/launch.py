"""Runs a kernel over many scenarios: at once in NumPy, or compiled by JAX if the job is large enough to repay that."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxwf.engine.backend import map_arrays
from jaxwf.engine.bellman import CACHED_NUMBERS, Model
from jaxwf.engine.trees import scenarios_of

# Compiling takes some seconds and saves about a millisecond a solve. It is done sooner than that would say, because a
# sweep is usually run again with other numbers, and the program is kept.
WORTH_COMPILING = 400  # solves
FEWEST_COMPILED = 128  # scenarios: fewer take less time in NumPy than a program for their shapes does to compile
COMPILED_CYCLES = 5  # in one launch: most scenarios are then done, and the rest are gathered for another


class Launcher(NamedTuple):
    """Runs `kernel(model, *inputs, *settings)`, whose inputs and results have scenarios on their second axis.

    The first input is f.
    """

    compiled: bool
    precision: str
    batch_size: int | None

    def compiles(self, scenarios: int) -> bool:
        return self.compiled and scenarios >= FEWEST_COMPILED

    def cycles(self, scenarios: int) -> int:
        """To run in one launch. NumPy drops the scenarios that are done after each."""
        return COMPILED_CYCLES if self.compiles(scenarios) else 1

    def __call__(self, kernel: Callable, model: Model, inputs: tuple, *settings: int) -> Any:
        _, count, levels, size = inputs[0].shape
        numbers = levels * size * (model.stages.table_width or 1)
        if self.compiles(count):
            from jaxwf.runtime.compiled import run

            return run(kernel, model, inputs, settings, numbers, self.precision, self.batch_size)
        block = min(self.batch_size or count, max(CACHED_NUMBERS // numbers, 1))
        if block >= count:
            return kernel(model, *inputs, *settings)
        blocks = (scenarios_of((model, *inputs), slice(first, first + block)) for first in range(0, count, block))
        return map_arrays(lambda *parts: np.concatenate(parts, axis=1), *(kernel(*own, *settings) for own in blocks))
