"""Runs a kernel under `jit`, in launches that threads spread over the devices."""

import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import cache, partial
from itertools import cycle
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxwf.engine.arrays import Market
from jaxwf.engine.backend import map_arrays
from jaxwf.engine.public import usual_promotion
from jaxwf.runtime.chunks import cast, joined, scenarios_of
from jaxwf.runtime.launch_plan import Shape, launch_shape, plan_launches
from jaxwf.runtime.watch import check_time, doing

CPU_OPTIONS = {
    # XLA would drop the barriers of `backend.stored` before it fuses loops. Keeping them halves the time of a step.
    "xla_disable_hlo_passes": "cse_barrier_expander",
    "xla_cpu_multi_thread_eigen": False,  # each core has a launch of its own
}
POLL = 0.1  # seconds between looks at the clock while a launch runs


def devices() -> list[Any]:
    """The device that `jax.default_device` names, or else all local ones."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def program(kernel: Callable, settings: tuple, shape: Shape, in_turn: bool) -> Callable:
    """(market, inputs, how many scenarios count) to the kernel's results."""

    def launch(market: Market, inputs: tuple, count: jax.Array) -> Any:
        def block(inputs: tuple) -> Any:
            plant, *others = inputs
            laws = plant.laws._replace(supply=map_arrays(lambda rows: rows[:, :1], plant.laws.supply))
            with usual_promotion():
                return kernel(market, plant._replace(laws=laws), *others, *settings)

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


class Packing(NamedTuple):
    """How a tree of inputs lies in one matrix of floats and one of integers. Two arrays are far quicker to send."""

    structure: Any
    shapes: tuple  # of each leaf, but for the scenarios
    kinds: str

    @classmethod
    def of(cls, inputs: tuple, precision: str) -> tuple["Packing", list[np.ndarray]]:
        leaves, structure = jax.tree.flatten(inputs)
        packing = cls(structure, tuple([a.shape[:-1] for a in leaves]), "".join([a.dtype.kind for a in leaves]))
        rows = [a if a.ndim < 3 else a.reshape(-1, a.shape[-1]) for a in leaves]
        floats = np.vstack([a for a in rows if a.dtype.kind == "f"], dtype=precision)
        return packing, [floats, np.vstack([a for a in rows if a.dtype.kind != "f"], dtype=np.int32)]

    def unpacked(self, floats: jax.Array, integers: jax.Array) -> tuple:
        leaves, left = [], {True: floats, False: integers}
        for shape, kind in zip(self.shapes, self.kinds, strict=True):
            leaf, left[kind == "f"] = jnp.split(left[kind == "f"], [math.prod(shape)])
            leaves.append(leaf.reshape(*shape, -1).astype(bool if kind == "b" else leaf.dtype))
        return jax.tree.unflatten(self.structure, leaves)


class _Program:
    """Compiles for each device and market's shapes once, while any other thread that needs it waits."""

    def __init__(self, function: Callable, packing: Packing, on_cpu: bool) -> None:
        def packed(market: Market, floats: jax.Array, integers: jax.Array, count: jax.Array) -> Any:
            return function(market, packing.unpacked(floats, integers), count)

        self.function = jax.jit(packed, compiler_options=CPU_OPTIONS if on_cpu else {})
        self.locks: dict[tuple, threading.Lock] = {}
        self.compiled: dict[tuple, Callable] = {}

    def __call__(self, device: Any, market: Market, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(market)
        key = device, structure, *[(leaf.shape, leaf.dtype) for leaf in leaves]
        with self.locks.setdefault(key, threading.Lock()):
            if key not in self.compiled:
                with doing("compiling"):
                    self.compiled[key] = self.function.lower(market, *arguments).compile()
        return jax.tree.map(np.asarray, self.compiled[key](market, *arguments))


@cache
def _program(kernel: Callable, settings: tuple, shape: Shape, packing: Packing, in_turn: bool) -> _Program:
    return _Program(program(kernel, settings, shape, in_turn), packing, in_turn)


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


class Runner:
    """Launches kernels over one market, whose copies stay on the devices."""

    def __init__(self, market: Market, numbers: float, count: float, alike: float, batch_size: int | None) -> None:
        self.market, self.devices, self.placed = market, devices(), dict[tuple, Market]()
        self.on_cpu = self.devices[0].platform == "cpu"
        self.shape = launch_shape(numbers, count / len(self.devices), self.devices[0], batch_size, alike)
        # While one of an accelerator's threads waits for its launch, the other gets the next one ready.
        self.threads = max(cores(), len(self.devices)) if self.on_cpu else 2 * len(self.devices)

    def __call__(self, kernel: Callable, inputs: tuple, settings: tuple, precision: str) -> Any:
        check_time()
        plant, (packing, packed) = inputs[0], Packing.of(inputs, precision)
        compiled = _program(kernel, settings, self.shape, packing, self.on_cpu)
        supply = 0 * plant.permanent if plant.laws.supply is None else plant.laws.supply[0]
        plan = plan_launches(supply, self.shape, self.threads, self.on_cpu)
        jobs = [
            partial(self._launch, compiled, packed, rows, device, precision)
            for rows, device in zip(plan, cycle(self.devices))
        ]
        places = np.empty(len(supply), int)
        for launch, rows in enumerate(plan):
            places[rows] = launch * self.shape.scenarios + np.arange(len(rows))
        return cast(scenarios_of(joined(_results(jobs, self.threads)), places), "float64")

    def _launch(self, compiled: _Program, packed: list, rows: np.ndarray, device: Any, precision: str) -> Any:
        own = [matrix.take(np.resize(rows, self.shape.scenarios), axis=1) for matrix in packed]
        with jax.enable_x64(precision == "float64"), jax.default_device(device):
            if (device, precision) not in self.placed:
                self.placed[device, precision] = jax.device_put(cast(self.market, precision), device)
            return compiled(device, self.placed[device, precision], *own, np.int32(len(rows)))
