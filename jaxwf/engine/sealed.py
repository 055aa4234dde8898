"""Nested tuples whose sizes and flags must stay plain Python inside a user's `jit` and `vmap`."""

from dataclasses import dataclass, field
from typing import Any, Self

import jax
import numpy as np

from jaxwf.engine.backend import Array, map_arrays, rebuilt

BLANK = np.float32(0)  # in place of an array: it has a shape, and unlike an array it can be hashed


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sealed:
    """JAX sees only the arrays. The rest is part of the structure, so a program is compiled for it.

    Tables that are too large to copy for each scenario of a stack may be there as a callable, which makes them. They
    become constants of the program, so two such callables must be equal only if their tables are.
    """

    arrays: tuple[Array, ...]
    frame: Any = field(metadata={"static": True}, repr=False)

    @classmethod
    def of(cls, tree: Any) -> Self:
        arrays: list[Array] = []
        map_arrays(arrays.append, tree)
        return cls(arrays=tuple(arrays), frame=map_arrays(lambda _: BLANK, tree))

    def opened(self) -> Any:
        given = iter(self.arrays)

        def filled(part: Any) -> Any:
            if callable(part):
                return map_arrays(jax.numpy.asarray, part())
            if isinstance(part, tuple):
                return rebuilt(part, list(map(filled, part)))
            return next(given) if hasattr(part, "shape") else part

        return filled(self.frame)
