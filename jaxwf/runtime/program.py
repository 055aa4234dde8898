"""The program that a device runs: a method's step under `vmap`, inside a `lax.while_loop`.

The loop is outside the `vmap`, so a lane whose scenario is done takes up the next one at once. A CPU differs
from an accelerator only in the number of lanes. On a device, the scenario is the first axis of an array.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxwf.engine.backend import Array, map_arrays
from jaxwf.engine.methods.method import Method, Task
from jaxwf.engine.public import usual_promotion
from jaxwf.runtime.packing import Packing, packed

BY_SCENARIO = PartitionSpec("devices")
SHARED = PartitionSpec()
# XLA's fused matrix products fail to compile for the forward pass, so products are left to the GPU's own library.
GPU_OPTIONS = {"xla_gpu_enable_triton_gemm": False}
CPU_OPTIONS = {"xla_cpu_multi_thread_eigen": False}  # each core has a launch of its own
# Each is used if this release of JAX knows it. The first two halve the time to compile, and the program is as fast.
# The last keeps the YNN library to products: its sums are slow on small arrays, and have been wrong on large ones.
OPTIONAL_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}
# This lets a minimum swallow a NaN, and saves a sixth of the time. In float64 nothing overflows, so no NaN can arise.
OPTIONAL_IN_FLOAT64: dict[str, Any] = {"xla_cpu_enable_fast_min_max": True}


@dataclass(frozen=True)
class Slot:
    """The place of an array in one scenario's task."""

    shape: tuple[int, ...]
    dtype: str
    by_scenario: bool  # whether each scenario has an array of its own there


class Signature(NamedTuple):
    """All that a program depends on. Its repr is the same in every process."""

    method: Method
    task: Any  # with a `Slot` for each array
    lanes: int  # on each device
    capacity: int  # the most scenarios in a launch, on each device
    precision: str

    @property
    def slots(self) -> list[Slot]:
        found: list[Slot] = []
        map_arrays(found.append, self.task)
        return found

    def filled(self, arrays: Sequence[Array]) -> Task:
        """The task with these arrays in its slots."""
        given = iter(arrays)
        return map_arrays(lambda _: next(given), self.task)


class Progress(NamedTuple):
    """How far a launch has come. One that was stopped early goes on from this."""

    row: Array  # by lane: the scenario that it is solving
    stop: Array  # by lane: the row after the last that it may take
    state: Any  # by lane
    results: dict[str, Array]  # by scenario, as `packed` gives them
    packing: Packing


def _turns(signature: Signature, turns: Array, arrays: list[Array], progress: Progress) -> tuple[Array, Progress]:
    """Takes up to so many turns, each a step of all the lanes. Gives the turns that are left, and the progress."""
    method = signature.method
    slots = signature.slots
    in_lanes = partial(jax.vmap, in_axes=([0 if slot.by_scenario else None for slot in slots], 0))

    @in_lanes
    def begin(arrays: list[Array], last: Any) -> Any:
        """A lane whose last scenario is done takes up this one."""
        fresh = method.inherit(method.init(signature.filled(arrays)), last)
        return map_arrays(partial(jnp.where, last.going[0]), last, fresh)

    @in_lanes
    def step(arrays: list[Array], state: Any) -> Any:
        return map_arrays(lambda new, old: new.astype(old.dtype), method.step(signature.filled(arrays), state), state)

    def until_one_is_done(carry: tuple[Array, Progress]) -> tuple[Array, Progress]:
        turns, (row, stop, state, results, packing) = carry
        is_busy = row < stop
        rows = jnp.minimum(row, signature.capacity - 1)
        tasks = [
            array.at[rows].get(mode="promise_in_bounds") if slot.by_scenario else array
            for array, slot in zip(arrays, slots, strict=True)
        ]

        def goes_on(inner: tuple[Array, Array, Any]) -> Array:
            is_first, turns, state = inner
            return is_first | (turns > 0) & (state.going[:, 0] | ~is_busy).all()

        def turn(inner: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
            _, turns, state = inner
            return jnp.zeros((), bool), turns - 1, step(tasks, state)

        _, turns, state = lax.while_loop(goes_on, turn, (jnp.ones((), bool), turns, begin(tasks, state)))
        rows = jnp.where(is_busy, row, signature.capacity)  # a lane with no scenario left writes nothing
        result = jax.vmap(lambda own: packed(method.result(own)))(state)
        results = jax.tree.map(lambda whole, part: whole.at[rows].set(part, mode="drop"), results, result)
        is_done = is_busy & ~state.going[:, 0]
        following = row + 1 if method.inherits else row.max() + is_done.cumsum(dtype=row.dtype)
        row = jnp.where(is_done, following, row)
        return turns, Progress(row=row, stop=stop, state=state, results=results, packing=packing)

    def is_going(carry: tuple[Array, Progress]) -> Array:
        turns, progress = carry
        return (turns > 0) & (progress.row < progress.stop).any()

    left, progress = lax.while_loop(is_going, until_one_is_done, (turns, progress))
    return left[None], progress


@cache
def sharding(devices: tuple[Any, ...], by_scenario: bool) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), ("devices",)), BY_SCENARIO if by_scenario else SHARED)


def traced(signature: Signature, devices: tuple[Any, ...]) -> Any:
    """One program for all the devices, each of which takes its own scenarios."""

    def spread(array: Any, rows: int) -> jax.ShapeDtypeStruct:
        shape = rows * len(devices), *array.shape
        return jax.ShapeDtypeStruct(shape, array.dtype, sharding=sharding(devices, by_scenario=True))

    def shared(array: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=sharding(devices, by_scenario=False))

    slots = signature.slots
    count = Slot((), "int32", by_scenario=False)
    with usual_promotion():
        arrays = [jax.ShapeDtypeStruct(slot.shape, slot.dtype) for slot in slots]
        state = jax.eval_shape(lambda arrays: signature.method.init(signature.filled(arrays)), arrays)
        result = jax.eval_shape(signature.method.result, state)
        progress = Progress(
            row=spread(count, signature.lanes),
            stop=spread(count, signature.lanes),
            state=map_arrays(partial(spread, rows=signature.lanes), state),
            results=jax.tree.map(partial(spread, rows=signature.capacity), jax.eval_shape(packed, result)),
            packing=Packing(result),
        )
        arrays = [spread(slot, signature.capacity) if slot.by_scenario else shared(slot) for slot in slots]
        program = jax.shard_map(
            partial(_turns, signature),
            mesh=sharding(devices, by_scenario=True).mesh,
            in_specs=(SHARED, [array.sharding.spec for array in arrays], BY_SCENARIO),
            out_specs=BY_SCENARIO,
            check_vma=False,
        )
        return jax.jit(program).trace(shared(count), arrays, progress)


@cache
def _cpu_options(precision: str) -> dict[str, Any]:
    options: dict[str, Any] = dict(CPU_OPTIONS)
    nothing = jax.jit(lambda: ()).lower()
    for name, setting in (OPTIONAL_CPU_OPTIONS | (OPTIONAL_IN_FLOAT64 if precision == "float64" else {})).items():
        with suppress(jax.errors.JaxRuntimeError):
            nothing.compile({name: setting})
            options[name] = setting
    return options


def _compiler_options(platform: str, precision: str) -> dict[str, Any] | None:
    if platform == "cpu":
        return _cpu_options(precision)
    return GPU_OPTIONS if platform == "gpu" else None


def compile_program(signature: Signature, devices: tuple[Any, ...]) -> Any:
    with jax.enable_x64(signature.precision == "float64"):
        lowered = traced(signature, devices).lower()
        return lowered.compile(_compiler_options(devices[0].platform, signature.precision))
