"""Nested tuples whose sizes and flags must stay plain Python inside a user's `jit` and `vmap`."""

import hashlib
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import numpy as np

from jaxwf.engine.backend import Array, map_arrays, rebuilt

BLANK = np.float32(0)  # in place of an array: it has a shape, and unlike an array it can be hashed


def _frame(tree: Any) -> tuple[Any, tuple[Array, ...]]:
    """The tree with blanks, and the arrays that were there."""
    arrays: list[Array] = []
    map_arrays(arrays.append, tree)
    return map_arrays(lambda _: BLANK, tree), tuple(arrays)


@dataclass(frozen=True)
class Constant:
    """Tables that are too large to copy for each scenario of a stack. They become part of the program."""

    identity: tuple
    tables: Any = field(compare=False, repr=False)

    @classmethod
    def of(cls, tables: Any) -> Self:
        frame, arrays = _frame(tables)
        digests = ((array.shape, hashlib.sha256(np.ascontiguousarray(array)).hexdigest()) for array in arrays)
        return cls(identity=(frame, *digests), tables=tables)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sealed:
    """JAX sees only the arrays. The rest is part of the structure, so a program is compiled for it."""

    arrays: tuple[Array, ...]
    frame: Any = field(metadata={"static": True}, repr=False)

    @classmethod
    def of(cls, tree: Any) -> Self:
        frame, arrays = _frame(tree)
        return cls(arrays=arrays, frame=frame)

    def opened(self) -> Any:
        given = iter(self.arrays)

        def filled(part: Any) -> Any:
            if isinstance(part, Constant):
                return map_arrays(jax.numpy.asarray, part.tables)
            if isinstance(part, tuple):
                return rebuilt(part, list(map(filled, part)))
            return next(given) if hasattr(part, "shape") else part

        return filled(self.frame)
