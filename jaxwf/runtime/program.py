"""The program that a device runs: a `lax.while_loop` over blocks of scenarios, with each one's stopping test inside.

Each turn gathers a block of the scenarios that are still going, runs the kernel on it and writes their states back. So
no scenario waits for a slower one, and a CPU differs from an accelerator only in the size of a block.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxwf.engine.backend import Array, counting, map_arrays
from jaxwf.engine.public import usual_promotion
from jaxwf.engine.trees import scenarios_of
from jaxwf.runtime.resident import is_reference

BY_SCENARIO = PartitionSpec(None, "devices")
CPU_OPTIONS = {"xla_cpu_multi_thread_eigen": False}  # each core has a launch of its own
# Each is used if this release of JAX knows it. The first two halve the time to compile, and the program is as fast.
# The last keeps the YNN library to products: its sums are slow on small arrays, and have been wrong on large ones.
OPTIONAL_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}


class Shape(NamedTuple):
    sizes: tuple[int, ...]
    dtype: str
    by_scenario: bool  # whether its second axis is the scenario, and so is spread over the devices


class Signature(NamedTuple):
    """All that a program depends on."""

    kernel: Callable
    structure: Any  # of the model, what is given, and the state
    leaves: tuple  # a `Shape` for each array, and the other leaves as they are
    block: int
    by_agency: bool  # whether a block holds only scenarios that share their tables of requests
    precision: str

    @classmethod
    def of(cls, kernel: Callable, inputs: tuple, block: int, by_agency: bool, width: int, precision: str) -> Self:
        """For launches of `width` scenarios."""
        model, _, state = inputs
        leaves, structure = jax.tree.flatten(inputs)
        first_of_state = len(leaves) - len(jax.tree.leaves(state))
        types = {"f": precision, "i": "int32", "b": "bool"}

        def described(number: int, leaf: Any) -> Any:
            if not hasattr(leaf, "dtype"):
                return leaf
            if is_reference(leaf):
                return Shape((model.regimes.size, width, *model.states), precision, by_scenario=True)
            by_scenario = leaf.shape[1] > 1 or number >= first_of_state
            sizes = (len(leaf), width, *leaf.shape[2:]) if by_scenario else leaf.shape
            return Shape(sizes, types[leaf.dtype.kind], by_scenario)

        return cls(kernel, structure, tuple(map(described, range(len(leaves)), leaves)), block, by_agency, precision)

    @property
    def shapes(self) -> list[Shape]:
        return [leaf for leaf in self.leaves if isinstance(leaf, Shape)]

    def tree(self, arrays: Any) -> tuple:
        given = iter(arrays)
        return self.structure.unflatten([next(given) if isinstance(leaf, Shape) else leaf for leaf in self.leaves])

    def description(self) -> str:
        """The same in every process."""
        return repr((self.kernel.__module__, self.kernel.__qualname__, *self[1:]))


@cache
def sharding(devices: tuple[Any, ...], by_scenario: bool) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), ("devices",)), BY_SCENARIO if by_scenario else PartitionSpec())


def _next_block(going: Array, block: int) -> Array:
    """The first scenarios that are going. If there are too few, the first of them fills the block."""
    place = jnp.where(going, jnp.cumsum(going, dtype="int32") - 1, block)
    rows = jnp.full(block, -1, "int32").at[place].set(counting(len(going)), mode="drop")
    return jnp.where(rows < 0, rows[0], rows)


def _turns(signature: Signature, turns: Array, *arrays: Array) -> tuple[Array, list[Array]]:
    """Up to so many turns. Gives those that are left, and the state."""
    model, given, state = signature.tree(arrays)

    def turn(carry: tuple) -> tuple:
        turns, state = carry
        going = state.going[0]
        if signature.by_agency:
            going &= (model.agencies == model.agencies[:, going.argmax(), None]).all(0)
        rows = _next_block(going, signature.block)
        own_model, *own = scenarios_of((model, given, state), rows)
        latest = signature.kernel(own_model.with_first_agency() if signature.by_agency else own_model, *own)
        return turns - 1, map_arrays(lambda whole, part: whole.at[:, rows].set(part.astype(whole.dtype)), state, latest)

    with usual_promotion():
        left, state = lax.while_loop(lambda carry: (carry[0] > 0) & carry[1].going.any(), turn, (turns, state))
        return left.reshape(1, 1), jax.tree.leaves(state)


def traced(signature: Signature, devices: tuple[Any, ...]) -> Any:
    """One program for all the devices, each of which takes its own scenarios."""
    shapes = [Shape((), "int32", by_scenario=False), *signature.shapes]
    places = [sharding(devices, shape.by_scenario) for shape in shapes]
    specs = tuple(place.spec for place in places)
    program = jax.shard_map(
        partial(_turns, signature), mesh=places[0].mesh, in_specs=specs, out_specs=BY_SCENARIO, check_vma=False
    )
    arguments = (jax.ShapeDtypeStruct(*shape[:2], sharding=own) for shape, own in zip(shapes, places, strict=True))
    return jax.jit(program).trace(*arguments)


@cache
def _cpu_options() -> dict[str, Any]:
    options: dict[str, Any] = dict(CPU_OPTIONS)
    nothing = jax.jit(lambda: ()).lower()
    for name, setting in OPTIONAL_CPU_OPTIONS.items():
        with suppress(jax.errors.JaxRuntimeError):
            nothing.compile({name: setting})
            options[name] = setting
    return options


def compile_program(signature: Signature, devices: tuple[Any, ...]) -> Any:
    with jax.enable_x64(signature.precision == "float64"):
        lowered = traced(signature, devices).lower()
        return lowered.compile(_cpu_options() if devices[0].platform == "cpu" else None)
