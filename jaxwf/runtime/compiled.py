"""Takes a batch to the devices in launches of one shape, and brings back the results."""

import math
import threading
from collections.abc import Sequence
from functools import lru_cache, partial
from time import monotonic
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxwf.engine.backend import Array, map_arrays
from jaxwf.engine.methods.method import Method, Task
from jaxwf.engine.trees import Stack, map_inputs
from jaxwf.model.errors import ScenarioError
from jaxwf.runtime.batch import join_scenarios, runs
from jaxwf.runtime.devices import devices_for, threads_for, widths
from jaxwf.runtime.program import Progress, Signature, Slot, compile_program, sharding
from jaxwf.runtime.program_cache import Entry
from jaxwf.runtime.threads import in_threads
from jaxwf.runtime.watch import check_time, doing

LAUNCH_SECONDS = 0.5  # a device is then given the rest in another call, as a running one cannot be stopped
SENT_ONCE = 1e5  # bytes: a larger table is put on the devices for all launches, and a smaller one goes with each
FIRST_TURNS = 4  # of a program that has not been timed
OUT_OF_MEMORY = ("RESOURCE_EXHAUSTED", "Autotuning failed")  # a GPU may run out while it is still compiling

_most_lanes: dict[tuple, int] = {}  # by devices and the size of f: the lanes to keep to, since memory ran out


class Program:
    """Loads or compiles once, while any other thread that needs it waits."""

    def __init__(self, signature: Signature, devices: tuple[Any, ...]) -> None:
        self.signature = signature
        self.slots = signature.slots
        self.devices = devices
        self.entry = Entry(repr(signature), devices)
        self.lock = threading.Lock()
        self.compiled: Any = None
        self.turns = FIRST_TURNS

    def _executable(self) -> Any:
        with self.lock:
            self.compiled = self.compiled or self.entry.load()
            if self.compiled is None:
                with doing("compiling"):
                    self.compiled = compile_program(self.signature, self.devices)
                self.entry.save(self.compiled)
        return self.compiled

    def __call__(self, arrays: list[Array], row: np.ndarray, stop: np.ndarray) -> Progress:
        """With the results, once each lane has solved the scenarios from its `row` up to its `stop`."""
        executable = self._executable()
        (*_, shapes), _ = executable.args_info
        progress = jax.tree.map(lambda array: np.zeros(array.shape, array.dtype), shapes)._replace(row=row, stop=stop)
        while (np.asarray(progress.row) < stop).any():
            check_time()
            started = monotonic()
            turns = self.turns
            left, progress = executable(np.int32(turns), arrays, progress)
            taken = turns - int(np.asarray(left).min())
            self.turns = max(int(LAUNCH_SECONDS * taken / (monotonic() - started + 1e-6)), 1)
        return progress


_program = lru_cache(maxsize=256)(Program)


class Flat(NamedTuple):
    """A batch as a program takes it."""

    task: Any  # with a `Slot` for each array
    arrays: list[np.ndarray]  # with the scenario as the first axis, where they have one
    scenarios: int

    @classmethod
    def of(cls, tasks: Task, precision: str) -> "Flat":
        count = tasks.value.shape[1]
        types = {"f": precision, "i": "int32", "b": "bool"}
        arrays = []

        def slot(array: np.ndarray, by_scenario: bool) -> Slot:
            arrays.append(array)
            return Slot(array.shape[by_scenario:], types[array.dtype.kind], by_scenario)

        def of_array(array: np.ndarray, by_scenario: bool) -> Slot:
            return slot(array.swapaxes(0, 1) if by_scenario else array[:, 0], by_scenario)

        def of_table(table: np.ndarray) -> Slot:
            laws = 1 << (len(table) - 1).bit_length()  # so that other numbers of laws share the program
            return slot(table if laws == len(table) else table.take(range(laws), axis=0, mode="clip"), False)

        def of_stack(stack: Stack) -> Stack:
            if stack.law is None:
                return Stack(map_arrays(partial(slot, by_scenario=False), stack.tables), None)
            return Stack(map_arrays(of_table, stack.tables), of_array(stack.law, stack.law.shape[1] > 1))

        task = map_inputs(lambda array: of_array(array, array.shape[1] == count), of_stack, tasks)
        return cls(task=task, arrays=arrays, scenarios=count)


class Launches:
    """All those that one call of a method needs. Its scenarios come in parts, which share no launch."""

    def __init__(self, method: Method, parts: Sequence[Task], precision: str, batch_size: int | None, job: int) -> None:
        """The job's calls usually have `job` scenarios."""
        self.again = partial(Launches, method, parts, precision, batch_size, job)
        self.method = method
        self.precision = precision
        self.devices = devices_for(precision)
        self.parts = [Flat.of(part, precision) for part in parts]
        self.memory_key = self.devices, parts[0].numbers
        most = min(batch_size or math.inf, _most_lanes.get(self.memory_key, math.inf))
        sharing = sum(part.scenarios for part in self.parts) / len(parts) if len(parts) > 1 else math.inf
        self.widths = widths(
            self.devices[0], parts[0].numbers, -(-job // len(self.devices)), most, sharing, method.inherits
        )
        signatures = (Signature(method, part.task, *self.widths, precision) for part in self.parts)
        self.programs = tuple(_program(signature, self.devices) for signature in signatures)

    def is_compiled(self) -> bool:
        return all(program.compiled is not None or program.entry.exists() for program in self.programs)

    def _starts(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """By lane: its first row and its stop. Lanes that inherit have a run each, and others share one queue."""
        lanes = self.widths.lanes
        if self.method.inherits:
            return runs(count, lanes)
        return np.arange(lanes), np.full(lanes, count)

    def _launch(self, program: Program, arrays: list[Array], rows: np.ndarray) -> Any:
        """Each device takes an even share of the rows."""
        capacity = self.widths.capacity
        shares = np.array_split(rows, len(self.devices))
        places = np.concatenate([capacity * device + np.arange(len(share)) for device, share in enumerate(shares)])
        row_at = np.full(capacity * len(shares), rows[0])
        row_at[places] = rows
        first, stop = np.concatenate([self._starts(len(share)) for share in shares], axis=1).astype(np.int32)

        def laid_out(array: Array, slot: Slot) -> Array:
            return array.take(row_at, axis=0) if slot.by_scenario else array

        with jax.enable_x64(self.precision == "float64"):
            done = program(list(map(laid_out, arrays, program.slots)), first, stop)
        return done.packing.unpacked({dtype: np.asarray(table)[places] for dtype, table in done.results.items()})

    def _sent(self, array: np.ndarray, slot: Slot) -> Array:
        table = np.asarray(array, slot.dtype, order="C")
        if slot.by_scenario or table.nbytes <= SENT_ONCE:
            return table
        with jax.enable_x64(self.precision == "float64"):
            return jax.device_put(table, sharding(self.devices, by_scenario=False))

    def _dealt(self, count: int, threads: int) -> list[np.ndarray]:
        """The rows of each launch. Neighbours take about equally long, so they are spread unless they inherit."""
        lanes, capacity = (width * len(self.devices) for width in self.widths)
        launches = min(threads * math.ceil(count / capacity / threads), math.ceil(count / lanes))
        rows = np.arange(count) if self.method.inherits else np.random.default_rng(0).permutation(count)
        return np.array_split(rows, launches)

    def _all(self) -> list[Any]:
        threads = threads_for(self.devices)
        dealt = [self._dealt(part.scenarios, math.ceil(threads / len(self.parts))) for part in self.parts]
        jobs = []
        for part, program, launches in zip(self.parts, self.programs, dealt, strict=True):
            arrays = list(map(self._sent, part.arrays, program.slots))
            jobs += [partial(self._launch, program, arrays, rows) for rows in launches]
        results = iter(in_threads(jobs, threads))
        return [join_scenarios([next(results) for _ in launches], launches) for launches in dealt]

    def run(self) -> list[Any]:
        """Each part's results. If memory runs out, this and all later launches of that size have half the lanes."""
        try:
            return self._all()
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if not any(sign in str(error) for sign in OUT_OF_MEMORY):
                raise
        if self.widths.lanes == 1:
            raise ScenarioError(
                f"the {self.devices[0].device_kind} has too little free memory for one scenario. Free some, plan in "
                "larger crews (crew=N, --crew N), or run on the CPU (JAX_PLATFORMS=cpu)"
            )
        _most_lanes[self.memory_key] = self.widths.lanes // 2
        return self.again().run()
