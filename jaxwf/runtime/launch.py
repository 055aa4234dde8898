"""Runs a method over a batch: in NumPy, or compiled by JAX if the job is large enough to repay that.

Either way the scenarios are dealt out to *lanes*. All lanes take a step together, and one whose scenario is done takes
up its next, so that none waits for a slower one.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxwf.engine.backend import map_arrays
from jaxwf.engine.bellman import CACHED_NUMBERS
from jaxwf.engine.methods.method import Method, Task
from jaxwf.runtime.batch import join_scenarios, runs, scenarios_of, sharing_tables
from jaxwf.runtime.process import may_use_jax
from jaxwf.runtime.worth import CompiledJob

SHORTEST_RUN = 2  # scenarios to a NumPy lane that inherits: longer runs take fewer cycles, but more steps to start


def _in_numpy(method: Method, tasks: Task, lanes: int, on_step: Callable[[Any], None]) -> Any:
    """The lanes are the batch's own axis, over which NumPy broadcasts."""
    count = tasks.value.shape[1]
    row, stop = runs(count, lanes)
    task = tasks if len(row) == count else scenarios_of(tasks, row)
    state = method.init(task)
    places, results = [], []
    while True:
        state = method.step(task, state)
        on_step(state)
        done = ~state.going[0]
        if not done.any():
            continue
        places.append(row[done])
        results.append(scenarios_of(method.result(state), done))
        row = row + done
        busy = row < stop
        if not busy.any():
            return join_scenarios(results, places)
        row, stop, is_new = row[busy], stop[busy], done[busy]
        task = scenarios_of(tasks, row)
        state = scenarios_of(state, busy)
        if is_new.any():
            state = _where(is_new, method.inherit(method.init(task), state), state)


def _where(marks: np.ndarray, marked: Any, others: Any) -> Any:
    def choose(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.where(marks.reshape(-1, *[1] * (one.ndim - 2)), one, other)

    return map_arrays(choose, marked, others)


class Launcher(NamedTuple):
    compiled: CompiledJob | None
    precision: str
    batch_size: int | None

    def __call__(self, method: Method, tasks: Task, on_step: Callable[[Any], None] = lambda _: None) -> Any:
        """Each scenario's result, as a batch of NumPy arrays. In NumPy, `on_step` is shown each state of the lanes."""
        count = tasks.value.shape[1]
        alike = sharing_tables(tasks, count)
        parts = [tasks] if len(alike) == 1 else [scenarios_of(tasks, rows) for rows in alike]
        if self.compiled and may_use_jax():
            from jaxwf.runtime.compiled import Launches

            launches = Launches(method, parts, self.precision, self.batch_size, self.compiled.at_once)
            numbers = count * tasks.numbers
            if self.compiled.repays(hash(launches.programs[0].signature), numbers) or launches.is_compiled():
                return join_scenarios(launches.run(), alike)
        return join_scenarios([_in_numpy(method, part, self._lanes(method, part), on_step) for part in parts], alike)

    def _lanes(self, method: Method, tasks: Task) -> int:
        count = tasks.value.shape[1]
        lanes = min(self.batch_size or count, count, max(CACHED_NUMBERS // tasks.numbers, 1))
        return min(lanes, math.ceil(count / SHORTEST_RUN)) if method.inherits else lanes
