"""Keeps a result as one row of numbers for each type, as XLA compiles a loop for every array that it writes to."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxwf.engine.backend import Array, map_arrays


def packed(result: Any) -> dict[str, Array]:
    """By type: the entries of one scenario's arrays, end to end."""
    rows: dict[str, list[Array]] = {}
    map_arrays(lambda array: rows.setdefault(array.dtype.name, []).append(array.ravel()), result)
    return {dtype: jnp.concatenate(parts) for dtype, parts in rows.items()}


@jax.tree_util.register_static
@dataclass(frozen=True)
class Packing:
    """How to take a result apart again. It is saved with a program, which need then not be traced to be read."""

    shapes: Any  # the result, with a `jax.ShapeDtypeStruct` for each array

    def unpacked(self, tables: dict[str, np.ndarray]) -> Any:
        """The batch of results, from tables [scenario, entry]. Real numbers come back as float64."""
        taken = dict.fromkeys(tables, 0)

        def next_array(like: jax.ShapeDtypeStruct) -> np.ndarray:
            dtype = like.dtype.name
            first = taken[dtype]
            taken[dtype] += math.prod(like.shape)
            array = tables[dtype][:, first : taken[dtype]].reshape(-1, *like.shape).swapaxes(0, 1)
            return array.astype(float, copy=False) if array.dtype.kind == "f" else array

        return map_arrays(next_array, self.shapes)
