"""Runs a kernel under `jit`, in launches of equal shape that threads spread over the devices.

A launch holds some blocks of scenarios. An accelerator takes them all at once, under `vmap`. A CPU takes them in
turn, so that each fits its cache.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxwf.engine.arrays import Market
from jaxwf.engine.public import usual_promotion
from jaxwf.runtime.chunks import cast, joined, scenarios_of
from jaxwf.runtime.watch import check_time, doing

CPU_BLOCK = 1_000_000  # numbers in flight: about what a core's cache holds
CPU_BLOCKS = 8  # per launch, which spreads the millisecond that Python takes to start one
WIDEST_BLOCK = 128  # scenarios: wider vectors gain nothing, and a block works as hard as its hardest member
TPU_LAUNCH = 128  # scenarios: float64 is emulated there, and slow to compile even at this size
TPU_BLOAT = 8  # tiles and that emulation take far more memory than the numbers themselves
ACCELERATOR_SHARE = 1 / 16  # of a device's memory, leaving room for the compiler's own buffers
USUAL_MEMORY = 8e9  # bytes, for a device that does not say
CPU_OPTIONS = {
    # XLA would drop the barriers of `backend.stored` before it fuses loops. Keeping them halves the time of a step.
    "xla_disable_hlo_passes": "cse_barrier_expander",
    "xla_cpu_multi_thread_eigen": False,  # each core has a launch of its own
}
POLL = 0.1  # seconds between looks at the clock while a launch runs


class Shape(NamedTuple):
    blocks: int
    width: int  # scenarios in a block

    @property
    def scenarios(self) -> int:
        return self.blocks * self.width


def devices() -> list[Any]:
    """The device that `jax.default_device` names, or else all local ones."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _power_of_two(most: float) -> int:
    return 1 << max(int(most), 1).bit_length() - 1


def launch_shape(numbers: float, count: float, device: Any, batch_size: int | None = None) -> Shape:
    """For a job of `count` scenarios a device, each of which holds so many numbers."""
    if device.platform == "cpu":
        width = min(_power_of_two(CPU_BLOCK / numbers), WIDEST_BLOCK)
        most = batch_size or width * CPU_BLOCKS
    else:
        fits = (device.memory_stats() or {}).get("bytes_limit", USUAL_MEMORY) * ACCELERATOR_SHARE / (8 * numbers)
        fits = min(fits / TPU_BLOAT, TPU_LAUNCH) if device.platform == "tpu" else fits
        width, most = WIDEST_BLOCK, batch_size or _power_of_two(min(fits, 2 * count))
    width = min(width, most)
    return Shape(most // width, width)


def program(kernel: Callable, settings: tuple, shape: Shape, in_turn: bool) -> Callable:
    """(market, inputs, how many scenarios count) to the kernel's results."""

    def launch(market: Market, inputs: tuple, count: jax.Array) -> Any:
        def block(inputs: tuple) -> Any:
            with usual_promotion():
                return kernel(market, *inputs, *settings)

        blocks = jax.tree.map(lambda a: jnp.moveaxis(a.reshape(*a.shape[:-1], *shape), -2, 0), inputs)
        if in_turn:
            block = jax.jit(block)  # traced once, for its shapes and its use
            blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(block, jax.tree.map(lambda a: a[0], blocks)))
            used = jnp.arange(0, shape.scenarios, shape.width, dtype=count.dtype) < count
            results = lax.map(lambda item: lax.cond(item[0], block, lambda _: blank, item[1]), (used, blocks))
        else:
            results = jax.vmap(block)(blocks)
        return jax.tree.map(lambda a: jnp.moveaxis(a, 0, -2).reshape(*a.shape[1:-1], -1), results)

    return launch


class _Program:
    """Compiles for each device and set of shapes once, while any other thread that needs it waits."""

    def __init__(self, function: Callable, on_cpu: bool) -> None:
        self.function = jax.jit(function, compiler_options=CPU_OPTIONS if on_cpu else {})
        self.locks: dict[tuple, threading.Lock] = {}
        self.compiled: dict[tuple, Callable] = {}

    def __call__(self, device: Any, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        key = device, structure, *((leaf.shape, leaf.dtype) for leaf in leaves)
        with self.locks.setdefault(key, threading.Lock()):
            if key not in self.compiled:
                with doing("compiling"):
                    self.compiled[key] = self.function.lower(*arguments).compile()
        return jax.tree.map(np.asarray, self.compiled[key](*arguments))


@cache
def _program(kernel: Callable, settings: tuple, shape: Shape, in_turn: bool) -> _Program:
    return _Program(program(kernel, settings, shape, in_turn), in_turn)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Kept, as starting threads takes as long as a small launch. A forked process has none of its parent's."""
    return ThreadPoolExecutor(threads, "jaxwf")


def _results(jobs: list[Callable[[], Any]], threads: int) -> list[Any]:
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
    kernel: Callable,
    market: Market,
    placed: dict,
    inputs: tuple,
    settings: tuple,
    precision: str,
    numbers: float,
    solves: float,
    batch_size: int | None,
) -> Any:
    """`placed` keeps the market's copies on the devices between calls."""
    check_time()
    chosen, count = devices(), len(inputs[0].permanent)
    on_cpu = chosen[0].platform == "cpu"
    shape = launch_shape(numbers, solves / len(chosen), chosen[0], batch_size)
    compiled, threads = (
        _program(kernel, settings, shape, on_cpu),
        max(cores(), len(chosen)) if on_cpu else 2 * len(chosen),
    )
    # Blocks are dealt round, so that launches get like shares of the hard ones.
    blocks = np.minimum(np.arange(-(-count // shape.width) * shape.width), count - 1).reshape(-1, shape.width)
    launches = min(-(-len(blocks) // (shape.blocks * threads)) * threads, len(blocks))
    dealt = [blocks[first::launches].ravel() for first in range(launches)]

    def job(rows: np.ndarray, device: Any) -> Callable[[], Any]:
        def launch() -> Any:
            own = cast(scenarios_of(inputs, np.resize(rows, shape.scenarios)), precision)
            with jax.enable_x64(precision == "float64"), jax.default_device(device):
                if (device, precision) not in placed:
                    placed[device, precision] = jax.device_put(cast(market, precision), device)
                return scenarios_of(
                    compiled(device, placed[device, precision], own, np.int32(len(rows))), slice(len(rows))
                )

        return launch

    results = joined(_results([job(rows, chosen[place % len(chosen)]) for place, rows in enumerate(dealt)], threads))
    return cast(scenarios_of(results, np.unique(np.concatenate(dealt), return_index=True)[1]), "float64")
