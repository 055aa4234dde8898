"""Runs a per-scenario kernel over a batch, cut into chunks that fit the device, a few chunks at a time."""

import os
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from jaxwf.solver import programs

CPU_CHUNK = 600_000  # numbers in flight per chunk: about what a core's cache holds
TPU_CHUNK = 128  # scenarios: float64 is emulated there, and slow to compile even at this size
TPU_BLOAT = 8  # tiles and that emulation take far more memory than the numbers themselves
ACCELERATOR_SHARE = 1 / 16  # of a device's memory, leaving room for the compiler's own buffers


@contextmanager
def double_precision() -> Iterator[None]:
    """Lets JAX keep float64, in this thread only."""
    with jax.enable_x64(True):
        yield


def cast(tree: Any, precision: str = "float64") -> Any:
    """NumPy arrays of the engine's types. What is float32 already is meant to be."""

    def leaf(array: np.ndarray) -> np.ndarray:
        kind = {"f": "float32" if array.dtype == np.float32 else precision, "i": "int32", "b": "bool"}[array.dtype.kind]
        return array.astype(kind, copy=False)

    return jax.tree.map(lambda value: leaf(np.asarray(value)), tree)


def rows(tree: Any, which: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[which], tree)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def chunk_size(footprint: float, count: int, device: Any) -> int:
    """Scenarios per device and launch. A CPU wants chunks that fit its cache; an accelerator, few large ones."""
    if device.platform == "cpu":
        return int(2 ** np.floor(np.log2(np.clip(CPU_CHUNK / footprint, 1, 128))))
    memory = (device.memory_stats() or {}).get("bytes_limit", 8e9) * ACCELERATOR_SHARE
    fits = memory / (8 * footprint)
    fits = min(fits / TPU_BLOAT, TPU_CHUNK) if device.platform == "tpu" else fits
    fits = 2 ** np.floor(np.log2(max(fits, 1)))
    return int(min(fits, 8 ** np.ceil(np.log(max(count, 64)) / np.log(8))))


@dataclass
class _Slot:
    lock: threading.Lock = field(default_factory=threading.Lock)
    program: Callable | None = None


_slots: defaultdict[tuple, _Slot] = defaultdict(_Slot)


def _launch(kernel: Callable, settings: tuple, devices: tuple, *inputs: Any) -> Any:
    leaves, structure = jax.tree.flatten(inputs)
    slot = _slots[kernel, settings, devices, structure, *((leaf.shape, leaf.dtype) for leaf in leaves)]
    with double_precision():
        with slot.lock:  # one thread compiles while the others wait
            if slot.program is None:
                program = programs.prepared(kernel, settings, devices, inputs)
                result, slot.program = jax.tree.map(np.asarray, program(*inputs)), program
                return result
        return jax.tree.map(np.asarray, slot.program(*inputs))


def run(
    kernel: Callable,
    shared: Any,
    own: Callable[[np.ndarray], tuple],
    count: int,
    footprint: float,
    precision: str = "float64",
    batch_size: int | None = None,
    **settings: Any,
) -> Any:
    """The kernel's results for `count` scenarios, stacked in NumPy. `own(rows)` lays out the inputs of those rows."""
    devices = tuple(jax.local_devices())
    size = batch_size or chunk_size(footprint, -(-count // len(devices)), devices[0])
    devices = devices if count > size else devices[:1]
    size *= len(devices)
    with double_precision():
        place = NamedSharding(programs.mesh(devices), PartitionSpec()) if len(devices) > 1 else None
        launch = partial(
            _launch, kernel, tuple(settings.items()), devices, jax.device_put(cast(shared, precision), place)
        )

    def chunks(first: int) -> list:
        # Inputs are laid out for several chunks at once, which is cheaper. The last scenario fills the last chunk.
        starts = range(0, min(group, count - first), size)
        inputs = cast(own(np.minimum(first + np.arange(len(starts) * size), count - 1)), precision)
        return [launch(rows(inputs, slice(start, start + size))) for start in starts]

    threads = max(cores() // len(devices), 1) if devices[0].platform == "cpu" else 2
    group = size * int(np.clip(count // (size * threads * 6), 1, 8))
    firsts = range(0, count, group)
    if len(firsts) == 1:
        results = chunks(0)
    else:
        pool = ThreadPoolExecutor(threads)
        try:
            results = [part for parts in pool.map(chunks, firsts) for part in parts]
        finally:
            pool.shutdown(cancel_futures=True)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)
