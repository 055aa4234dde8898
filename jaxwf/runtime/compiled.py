"""Runs a kernel under `jit`, in launches of one shape that threads spread over the devices."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import cache, lru_cache, partial
from itertools import cycle
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxwf.engine.backend import map_arrays
from jaxwf.engine.bellman import Model
from jaxwf.engine.public import usual_promotion
from jaxwf.engine.trees import scenarios_of
from jaxwf.runtime.watch import check_time, doing

CPU_OPTIONS = {"xla_cpu_multi_thread_eigen": False}  # each core has a launch of its own
CPU_STATES = 32_768  # in a launch: its arrays then stay in a core's cache
LIVE_ARRAYS = 200  # as large as f, that a launch may hold at once; most are the requests of a band
ACCELERATOR_SHARE = 1 / 4  # of a device's memory, leaving room for the compiler's own buffers
TPU_LAUNCH = 128  # scenarios: wider launches take minutes to compile there
USUAL_MEMORY = 8e9  # bytes, for a device that does not say
POLL = 0.1  # seconds between looks at the clock while a launch runs


def devices() -> list[Any]:
    """The device that `jax.default_device` names, or else all local ones."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def launch_width(states: int, count: int, device: Any, batch_size: int | None) -> int:
    """The scenarios in a launch, out of `count` for this device. It is a power of two, so that few shapes come up."""
    fits = min(CPU_STATES / states, 2 * count - 1)
    if device.platform != "cpu":
        memory = (device.memory_stats() or {}).get("bytes_limit", USUAL_MEMORY)
        fits = min(memory * ACCELERATOR_SHARE / (8 * LIVE_ARRAYS * states), 2 * count - 1)
    if device.platform == "tpu":
        fits = min(fits, TPU_LAUNCH)
    return 1 << max(int(min(fits, batch_size or fits)), 1).bit_length() - 1


class Signature(NamedTuple):
    """All that a program depends on in its arguments: their structure, their arrays' shapes, and their other leaves."""

    structure: Any
    leaves: tuple

    @classmethod
    def of(cls, arguments: tuple, precision: str) -> tuple[Self, list[np.ndarray]]:
        leaves, structure = jax.tree.flatten(arguments)
        types = {"f": precision, "i": "int32", "b": "bool"}
        leaves = [np.asarray(leaf, types[leaf.dtype.kind]) if hasattr(leaf, "dtype") else leaf for leaf in leaves]
        described = (jax.ShapeDtypeStruct(own.shape, own.dtype) if hasattr(own, "dtype") else own for own in leaves)
        return cls(structure, tuple(described)), [leaf for leaf in leaves if hasattr(leaf, "dtype")]

    def program(self, kernel: Callable) -> Callable:
        """The kernel as a function of the arrays alone."""

        def launch(*arrays: jax.Array) -> Any:
            given = iter(arrays)
            leaves = [next(given) if hasattr(leaf, "dtype") else leaf for leaf in self.leaves]
            with usual_promotion():
                return kernel(*jax.tree.unflatten(self.structure, leaves))

        return launch


class _Program:
    """Compiles once, while any other thread that needs it waits."""

    def __init__(self, kernel: Callable, signature: Signature, device: Any) -> None:
        options = CPU_OPTIONS if device.platform == "cpu" else {}
        self.function = jax.jit(signature.program(kernel), compiler_options=options)
        self.device = device
        self.lock = threading.Lock()
        self.compiled: Callable | None = None

    def __call__(self, arrays: list[np.ndarray]) -> Any:
        with self.lock:
            if self.compiled is None:
                with doing("compiling"):
                    self.compiled = self.function.lower(*arrays).compile()
        return self.compiled(*arrays)


_program = lru_cache(maxsize=256)(_Program)
_looking_up = threading.Lock()


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Kept, as starting threads takes as long as a small launch. A forked process has none of its parent's."""
    return ThreadPoolExecutor(threads, "jaxwf")


def _results(jobs: Sequence[Callable[[], Any]], threads: int) -> list[Any]:
    """The main thread only waits, so that Ctrl-C and the time limit reach it."""
    futures = [_pool(threads, os.getpid()).submit(copy_context().run, job) for job in jobs]
    try:
        while wait(futures, POLL).not_done:
            check_time()
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


def run(
    kernel: Callable, model: Model, inputs: tuple, settings: tuple, states: int, precision: str, batch_size: int | None
) -> Any:
    """As `Launcher` does, for scenarios of so many states each. The last scenario fills the last launch up."""
    check_time()
    count = inputs[0].shape[1]
    used = devices()
    width = launch_width(states, -(-count // len(used)), used[0], batch_size)

    def launch(first: int, device: Any) -> Any:
        own = scenarios_of((model, *inputs), np.minimum(first + np.arange(width), count - 1))
        signature, arrays = Signature.of((*own, *map(np.int32, settings)), precision)
        with _looking_up:
            program = _program(kernel, signature, device)
        with jax.enable_x64(precision == "float64"), jax.default_device(device):
            return map_arrays(lambda result: np.asarray(result, float), program(arrays))

    # While one of an accelerator's threads waits for its launch, the other gets the next one ready.
    threads = max(cores(), len(used)) if used[0].platform == "cpu" else 2 * len(used)
    jobs = [partial(launch, first, device) for first, device in zip(range(0, count, width), cycle(used))]
    return map_arrays(lambda *parts: np.concatenate(parts, axis=1)[:, :count], *_results(jobs, threads))
