"""Takes a kernel's scenarios to the devices in launches of one shape, and brings back all but f."""

import math
import threading
from collections.abc import Callable
from functools import cache, lru_cache, partial
from time import monotonic
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxwf.engine.backend import Array, map_arrays
from jaxwf.engine.bellman import Model
from jaxwf.engine.trees import join_scenarios
from jaxwf.model.errors import ScenarioError
from jaxwf.runtime.chunks import groups, sharing_tables
from jaxwf.runtime.devices import devices_for, threads_for, widths
from jaxwf.runtime.program import Shape, Signature, compile_program, sharding
from jaxwf.runtime.program_cache import Entry
from jaxwf.runtime.resident import by_source, is_reference, refer_to
from jaxwf.runtime.threads import in_threads
from jaxwf.runtime.watch import check_time, doing

LAUNCH_SECONDS = 0.5  # a device is then given the rest in another launch, as a running one cannot be stopped
SENT_ONCE = 1e5  # bytes: a larger table is put on the devices for all launches, and a smaller one goes with each
FIRST_TURNS = 4  # of a program that has not been timed

_widest: dict[tuple, int] = {}  # by devices and the size of f: the launch to keep to, since memory ran out


class Program:
    """Loads or compiles once, while any other thread that needs it waits."""

    def __init__(self, signature: Signature, devices: tuple[Any, ...]) -> None:
        self.signature = signature
        self.devices = devices
        self.entry = Entry(signature.description(), devices)
        self.lock = threading.Lock()
        self.compiled: Any = None
        self.turns = FIRST_TURNS

    def _executable(self) -> Callable:
        with self.lock:
            self.compiled = self.compiled or self.entry.load()
            if self.compiled is None:
                with doing("compiling"):
                    self.compiled = compile_program(self.signature, self.devices)
                self.entry.save(self.compiled)
        return self.compiled

    def __call__(self, arrays: list[Array]) -> Any:
        """The state, once no scenario is going."""
        executable = self._executable()
        while True:
            check_time()
            started = monotonic()
            turns = self.turns
            left, latest = executable(np.int32(turns), *arrays)
            taken = turns - int(np.asarray(left).min())
            self.turns = max(int(LAUNCH_SECONDS * taken / (monotonic() - started + 1e-6)), 1)
            arrays = [*arrays[: -len(latest)], *latest]
            *_, state = self.signature.tree(arrays)
            if not np.asarray(state.going).any():
                return state


_program = lru_cache(maxsize=256)(Program)


def _copy_rows(into: Array, source: Array, places: Array) -> Array:
    """Where a place is given."""
    return jnp.where((places >= 0)[:, None, None], source.at[:, jnp.maximum(places, 0)].get(mode="clip"), into)


@cache
def _row_copier(devices: tuple[Any, ...]) -> Callable:
    return jax.jit(_copy_rows, out_shardings=sharding(devices, by_scenario=True))


def _gathered(references: np.ndarray, places: np.ndarray, shape: Shape, devices: tuple[Any, ...]) -> Array:
    """f for a launch, with these scenarios at these places. What is on the devices already is not moved off them."""
    values = np.zeros(shape.sizes, shape.dtype)
    resident = []
    for source, rows, own in by_source(references):
        array = source.array
        if not (isinstance(array, jax.Array) and array.dtype == shape.dtype and array.devices() == set(devices)):
            values[:, places[rows]] = source.on_host[:, own]
        elif array.shape == shape.sizes and np.array_equal(own, places):
            return array
        else:
            by_place = np.full(shape.sizes[1], -1, np.int32)
            by_place[places[rows]] = own
            resident.append((array, by_place))
    for array, by_place in resident:
        values = _row_copier(devices)(values, array, by_place)
    return values


class Launches:
    """All those that one call of a kernel needs."""

    def __init__(self, kernel: Callable, inputs: tuple, precision: str, batch_size: int | None, job: int) -> None:
        """The inputs are the model, what is given and the state. The job's calls usually have `job` scenarios."""
        model: Model = inputs[0]
        self.again = partial(Launches, kernel, inputs, precision, batch_size, job)
        self.count = model.scenarios
        self.devices = devices_for(precision)
        self.memory_key = self.devices, model.numbers
        most = min(batch_size or math.inf, _widest.get(self.memory_key, math.inf))
        alike = sharing_tables(model.agencies)
        self.order = np.concatenate(alike) if alike else np.arange(self.count)
        sharing = self.count / len(alike) if alike else math.inf
        self.widths = widths(self.devices[0], model.numbers, -(-job // len(self.devices)), most, sharing)
        self.width = self.widths.launch * len(self.devices)
        by_agency = alike is not None and self.widths.block > 1
        self.signature = Signature.of(kernel, inputs, self.widths.block, by_agency, self.width, precision)
        self.leaves = [leaf for leaf in jax.tree.leaves(inputs) if hasattr(leaf, "dtype")]
        self.program = _program(self.signature, self.devices)

    def is_compiled(self) -> bool:
        return self.program.compiled is not None or self.program.entry.exists()

    def _launch(self, rows: np.ndarray, shared: dict[int, Array]) -> Any:
        """The rows are dealt out to the devices in turn. The first row fills the places that are left."""
        turn, device = np.divmod(np.arange(len(rows)), len(self.devices))
        places = device * self.widths.launch + turn
        row_at = np.full(self.width, rows[0])
        row_at[places] = rows

        def laid_out(number: int, leaf: np.ndarray, shape: Shape) -> Array:
            if number in shared:
                return shared[number]
            if is_reference(leaf):
                return _gathered(leaf[:, rows], places, shape, self.devices)
            return leaf.take(row_at, axis=1).astype(shape.dtype, copy=False)

        def brought_back(array: Array) -> np.ndarray:
            if array.ndim == 4:
                return refer_to(array, places)
            own = np.asarray(array).take(places, axis=1)
            return own.astype(float, copy=False) if own.dtype.kind == "f" else own

        with jax.enable_x64(self.signature.precision == "float64"):
            arrays = list(map(laid_out, range(len(self.leaves)), self.leaves, self.signature.shapes))
            *_, state = self.signature.tree(arrays)
            state.going[:] = False
            state.going[0, places] = True
            return map_arrays(brought_back, self.program(arrays))

    def _all(self) -> Any:
        threads = threads_for(self.devices)
        at_once = self.widths.block * len(self.devices)
        count = min(threads * math.ceil(self.count / self.width / threads), math.ceil(self.count / at_once))
        tables = {
            number: np.asarray(leaf, shape.dtype)
            for number, (leaf, shape) in enumerate(zip(self.leaves, self.signature.shapes, strict=True))
            if not shape.by_scenario
        }
        large = {number: table for number, table in tables.items() if table.nbytes > SENT_ONCE}
        with jax.enable_x64(self.signature.precision == "float64"):
            shared = tables | jax.device_put(large, sharding(self.devices, by_scenario=False))
        # Neighbouring blocks take about as long as each other, so they go to different launches.
        dealt = [self.order[own] for own in groups(np.arange(self.count) // at_once % count)]
        return join_scenarios(in_threads([partial(self._launch, rows, shared) for rows in dealt], threads), dealt)

    def run(self) -> Any:
        """If memory runs out, this and all later launches of that size are halved."""
        try:
            return self._all()
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
        if self.widths.block == 1:
            raise ScenarioError(
                f"the {self.devices[0].device_kind} has too little free memory for one scenario. Free some, plan in "
                "larger crews (crew=N, --crew N), or run on the CPU (JAX_PLATFORMS=cpu)"
            )
        _widest[self.memory_key] = self.widths.block // 2
        return self.again().run()
