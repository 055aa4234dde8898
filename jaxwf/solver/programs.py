"""Turns a per-scenario kernel into a program over a batch: `vmap` on one device, `shard_map` over several.

JAX's compile cache spares a new process the compiling but not the tracing, which takes seconds. So where that cache
is switched on, as the command does, the traced program is kept beside it.
"""

import hashlib
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import export
from jax.sharding import Mesh, PartitionSpec

from jaxwf.engine import forward, iterate
from jaxwf.engine.bands import BATCH

for _result in iterate.Result, iterate.Work, forward.Flow, forward.Conduct:
    export.register_namedtuple_serialization(_result, serialized_name=f"{_result.__module__}.{_result.__name__}")


@cache
def _compiler_options() -> dict[str, Any]:
    """XLA's older code generator for CPUs compiles these kernels in two thirds of the time, and they run no slower."""
    options = {"xla_cpu_use_fusion_emitters": False} if jax.default_backend() == "cpu" else {}
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:  # a JAX that has dropped it
        return {}
    return options


@cache
def jitted(function: Callable) -> Any:
    return jax.jit(function, compiler_options=_compiler_options())


def mesh(devices: tuple) -> Mesh:
    return Mesh(np.array(devices), ("device",))


@cache
def batched(kernel: Callable, settings: tuple, devices: tuple = ()) -> Any:
    """`kernel(shared, *own, **settings)` over a leading axis of `own`."""
    program = jax.vmap(lambda shared, own: partial(kernel, **dict(settings))(shared, *own), (None, 0), axis_name=BATCH)
    if len(devices) > 1:
        specs: Any = {"in_specs": (PartitionSpec(), PartitionSpec("device")), "out_specs": PartitionSpec("device")}
        program = jax.shard_map(program, mesh=mesh(devices), check_vma=False, **specs)
    return program


@cache
def _source() -> bytes:
    files = [*sorted(Path(iterate.__file__).parent.glob("*.py")), Path(__file__)]
    return b"".join(file.read_bytes() for file in files)


def _exported(program: Any, inputs: tuple, path: Path) -> export.Exported:
    with suppress(OSError, zlib.error):  # zlib's checksum catches a file that is damaged or half written
        return export.deserialize(bytearray(zlib.decompress(path.read_bytes())))
    leaves, structure = jax.tree.flatten(inputs)
    saved = export.export(jax.jit(lambda *leaves: program(*jax.tree.unflatten(structure, leaves))))(*leaves).serialize()
    with suppress(OSError):
        path.write_bytes(zlib.compress(saved))
    return export.deserialize(saved)


def prepared(kernel: Callable, settings: tuple, devices: tuple, inputs: tuple) -> Callable:
    """The program for inputs of these shapes."""
    program, folder = batched(kernel, settings, devices), jax.config.values["jax_compilation_cache_dir"]
    if len(devices) > 1 or not folder or not Path(folder).is_dir():
        return jitted(program)
    shapes = jax.tree.map(lambda leaf: f"{leaf.dtype}{leaf.shape}", inputs)
    about = repr((jax.__version__, devices[0].platform, kernel.__name__, settings, shapes)).encode()
    path = Path(folder) / f"jaxwf-{hashlib.sha256(_source() + about).hexdigest()}"
    call = jitted(_exported(program, inputs, path).call)
    return lambda *arguments: call(*jax.tree.leaves(arguments))
