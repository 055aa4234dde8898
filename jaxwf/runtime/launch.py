"""Runs a kernel over many scenarios: at once in NumPy, or compiled by JAX if the job is large enough to repay that.

A *kernel* is a function `kernel(model, given, state)` of the engine's arrays, whose second axis is the scenario. It
returns the next state, and is repeated for each scenario until `state.going` is false for it. A kernel sees f as an
array [regime, scenario, staff, stock], and its caller gets references to it (see `resident.py`).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxwf.engine.backend import map_arrays
from jaxwf.engine.bellman import CACHED_NUMBERS, Model
from jaxwf.engine.trees import join_scenarios, scenarios_of
from jaxwf.runtime.chunks import sharing_tables
from jaxwf.runtime.process import may_use_jax
from jaxwf.runtime.resident import fetch, is_reference, refer_to
from jaxwf.runtime.worth import CompiledJob


def _in_numpy(kernel: Callable, model: Model, given: Any, state: Any) -> Any:
    """Drops each scenario when it is done."""
    given, state = map_arrays(lambda leaf: fetch(leaf) if is_reference(leaf) else leaf, (given, state))
    rows = np.arange(model.scenarios)
    places, parts = [], []
    while len(rows):
        state = kernel(model, given, state)
        going = state.going[0]
        if not going.all():
            places.append(rows[~going])
            parts.append(scenarios_of(state, ~going) if going.any() else state)
            rows = rows[going]
            if len(rows):
                model, given, state = scenarios_of((model, given, state), going)
    return map_arrays(lambda leaf: refer_to(leaf) if leaf.ndim == 4 else leaf, join_scenarios(parts, places))


class Launcher(NamedTuple):
    compiled: CompiledJob | None
    precision: str
    batch_size: int | None

    def __call__(self, kernel: Callable, model: Model, given: Any, state: Any) -> Any:
        """Every scenario takes at least one turn."""
        inputs = model, given, state
        count = model.scenarios
        if self.compiled and may_use_jax():
            from jaxwf.runtime.compiled import Launches

            launches = Launches(kernel, inputs, self.precision, self.batch_size, self.compiled.at_once)
            if self.compiled.repays(launches.program, count) or launches.is_compiled():
                return launches.run()
        block = min(self.batch_size or count, max(CACHED_NUMBERS // model.numbers, 1))
        alike = sharing_tables(model.agencies) or [np.arange(count)]
        blocks = [rows for own in alike for rows in np.array_split(own, -(-len(own) // block))]
        if len(blocks) == 1:
            return _in_numpy(kernel, *inputs)
        return join_scenarios([_in_numpy(kernel, *scenarios_of(inputs, rows)) for rows in blocks], blocks)
