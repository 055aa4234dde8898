"""The few operations that NumPy and JAX spell differently. With them the rest of the engine is written once.

Each function works in the library of its arguments, along their first axis. JAX is imported only when it is handed
a JAX array.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

Array = Any  # of NumPy or of JAX
Tree = TypeVar("Tree")

_NUMPY = np.ndarray, np.generic
WIDE_ROW = 384  # numbers: from here on, a loop over whole rows beats NumPy's `accumulate`, which is not vectorised
SHORT_RUN = 6  # scenarios with one matrix: for fewer, a product each takes less time than setting them apart
FUSED_TERMS = 16  # of a sum, in one loop: more would take longer to compile, and run no faster
FEW_SCENARIOS = 24  # below this, a loop over them beats `einsum`, whose inner loop they are

between_steps: ContextVar[Callable[[], None]] = ContextVar("between_steps", default=lambda: None)
"""Called before each step of a loop in NumPy, so that the caller can stop it."""


def namespace(*arrays: Array) -> Any:
    for array in arrays:
        if not isinstance(array, _NUMPY):
            import jax.numpy

            return jax.numpy
    return np


def map_arrays(function: Callable, tree: Tree, *others: Any) -> Tree:
    """`jax.tree.map` for tuples of arrays, without JAX."""
    if not isinstance(tree, tuple):
        return tree if tree is None else function(tree, *others)
    parts = [
        function(*branches) if type(branches[0]) is np.ndarray else map_arrays(function, *branches)
        for branches in zip(tree, *others, strict=True)
    ]
    return tree._make(parts) if hasattr(tree, "_make") else tuple(parts)  # type: ignore[return-value]


@lru_cache(maxsize=256)
def counting(count: int, dimensions: int = 2) -> np.ndarray:
    """0, 1, 2, ... down the first axis."""
    numbers = np.arange(count, dtype=np.int32).reshape(-1, *[1] * (dimensions - 1))
    numbers.flags.writeable = False
    return numbers


def whole_part(values: Array) -> Array:
    """The floor of a product such as 0.29 · 100, which rounding may have left just short of a whole number."""
    return (values * (1 + 1e-12)).astype(int)


def stored(values: Array) -> Array:
    """The same values, which XLA must now write out. Fused into a later loop, they would stop it being vectorised."""
    if namespace(values) is np:
        return values
    from jax import lax

    return lax.optimization_barrier(values)


def _matmul(left: Array, right: Array) -> Array:
    """At full precision: by default a GPU would use TF32 and a TPU bfloat16."""
    xp = namespace(left, right)
    return left @ np.ascontiguousarray(right) if xp is np else xp.matmul(left, right, precision="highest")


def each_product(matrices: Array, values: Array) -> Array:
    """matrices[s] @ values[..., s] for each scenario s."""
    result = _matmul(matrices, values.reshape(len(values), -1, len(matrices)).transpose(2, 0, 1))
    return result.transpose(1, 2, 0).reshape(-1, *values.shape[1:])


def product(matrix: Array, values: Array, own: Array | None = None) -> Array:
    """matrix @ values. With `own`, the matrix is a stack, and that is each scenario's place in it, or that of all."""
    if own is None:
        return _matmul(matrix, values.reshape(len(values), -1)).reshape(len(matrix), *values.shape[1:])
    if len(own) == 1:
        return product(matrix[own[0]], values)
    if namespace(own) is np and len(firsts := np.flatnonzero(np.diff(own, prepend=-1))) * SHORT_RUN <= len(own):
        runs = zip(own[firsts], np.split(values, firsts[1:], axis=-1), strict=True)
        return np.concatenate([product(matrix[law], run) for law, run in runs], axis=-1)
    return each_product(matrix[own], values)


def windows(values: Array, count: int, stride: int = 1) -> Array:
    """result[k, i] = values[k + stride · i] for k < count, and every i that fits."""
    length = (len(values) - count) // stride + 1
    if namespace(values) is np:
        values = np.ascontiguousarray(values)  # then this is `as_strided`, at a tenth of its cost
        first, *rest = values.strides
        return np.ndarray((count, length, *values.shape[1:]), values.dtype, values, 0, (first, stride * first, *rest))
    return values.at[counting(count) + stride * counting(length).T].get(mode="promise_in_bounds")


def correlate(weights: Array, values: Array) -> Array:
    """result[i] = Σ_k weights[k] · values[k + i], with each scenario's own weights."""
    if namespace(weights, values) is not np:
        return _jax_correlate(weights, values)
    if values.ndim == 2 and values.shape[1] < FEW_SCENARIOS:
        return np.stack([np.correlate(*pair) for pair in zip(values.T, weights.T, strict=True)], axis=1)
    return np.einsum("k...,k...->...", weights, windows(values, len(weights)))


def _jax_correlate(weights: Array, values: Array) -> Array:
    """As sums of shifted slices, which XLA makes one loop of. It takes many times as long over a reduction."""
    from jax import lax

    xp, length, terms = namespace(values, weights), len(values) - len(weights) + 1, min(len(weights), FUSED_TERMS)
    weights, values = (xp.pad(a, [(0, -len(weights) % terms)] + [(0, 0)] * (a.ndim - 1)) for a in (weights, values))

    def add(group: Array, result: Array) -> Array:
        own = stored(lax.dynamic_slice_in_dim(weights, group * terms, terms))
        ahead = stored(lax.dynamic_slice_in_dim(values, group * terms, length + terms - 1))
        return sum((own[k] * ahead[k : k + length] for k in range(terms)), result)

    blank = xp.zeros((length, *values.shape[1:-1], weights.shape[-1]), values.dtype)
    return lax.fori_loop(0, len(weights) // terms, add, blank)


def total(values: Array) -> Array:
    """values.sum(0), as a product, which XLA is faster at."""
    return product(namespace(values).ones((1, len(values)), values.dtype), values)[0]


def pick(values: Array, index: Array) -> Array:
    """values[index], with an index for each entry of the result. An index past either end means that end."""
    xp = namespace(values, index)
    index = xp.minimum(xp.maximum(index, 0), len(values) - 1)
    if xp is not np:
        return stored(xp.take_along_axis(stored(values), index, axis=0, mode="promise_in_bounds"))
    across = values[0].size
    return values.reshape(-1).take(index * across + np.arange(across).reshape(values.shape[1:]))


def deposit(amounts: Array, index: Array, size: int) -> Array:
    """The transpose of `pick`: each scenario's amounts, summed by index into `size` rows."""
    xp, count = namespace(amounts, index), amounts.shape[-1]
    flat = (index * count + np.arange(count, dtype=np.int32)).reshape(-1)
    if xp is np:
        return np.bincount(flat, amounts.reshape(-1), size * count).reshape(size, count)
    return xp.zeros(size * count, amounts.dtype).at[flat].add(amounts.reshape(-1)).reshape(size, count)


def running_min(values: Array, reverse: bool = False) -> Array:
    """The least so far, from the first row down or from the last row up."""
    if namespace(values) is not np:
        return _jax_running_min(values, reverse)
    result = np.empty(values.shape, values.dtype)
    rows, least = (values[::-1], result[::-1]) if reverse else (values, result)
    if values[0].size < WIDE_ROW:
        np.minimum.accumulate(rows, out=least)
    else:
        least[0] = rows[0]
        for before, row, after in zip(least, rows[1:], least[1:], strict=False):
            np.minimum(before, row, out=after)
    return result


def _jax_running_min(values: Array, reverse: bool) -> Array:
    """A loop on a CPU, and one wide operation on an accelerator."""
    from jax import lax

    def loop(rows: Array) -> Array:
        return lax.scan(lambda best, row: (lax.min(best, row),) * 2, rows[-reverse], rows, reverse=reverse)[1]

    return lax.platform_dependent(values, cpu=loop, default=lambda rows: lax.cummin(rows, reverse=reverse))


def first_true(mask: Array) -> Array:
    """The first index that is true. Under XLA on a CPU this is several times faster than `argmax`."""
    xp = namespace(mask)
    if xp is np:
        return mask.argmax(0)
    return xp.where(mask, counting(len(mask), mask.ndim), len(mask) - 1).min(0)


def when(condition: Array, compute: Callable[[], Array], otherwise: Callable[[], Array]) -> Array:
    """`lax.cond`, or a plain `if`."""
    if namespace(condition) is np:
        return compute() if condition else otherwise()
    from jax import lax

    return lax.cond(condition, compute, otherwise)


def where_any(chosen: Array, compute: Callable[[], Array], otherwise: Array) -> Array:
    """`where`, without the work if no scenario is chosen."""
    xp = namespace(chosen, otherwise)
    return when(xp.any(chosen), lambda: xp.where(chosen, compute(), otherwise), lambda: otherwise)


def scan(step: Callable, state: Any, count: int, like: Array, reverse: bool = False) -> tuple[Any, Any]:
    """`lax.scan` of step(state, index) over 0 ... count − 1, or the same loop in Python if `like` is NumPy's."""
    if namespace(like) is not np:
        from jax import lax

        return lax.scan(step, state, np.arange(count, dtype=np.int32), reverse=reverse)
    outputs = [None] * count
    for index in reversed(range(count)) if reverse else range(count):
        between_steps.get()()
        state, outputs[index] = step(state, index)
    return state, map_arrays(lambda *rows: np.stack(rows), *outputs)


def while_loop(going: Callable, step: Callable, state: Any, like: Array) -> Any:
    """`lax.while_loop`, or the same loop in Python if `like` is NumPy's."""
    if namespace(like) is not np:
        from jax import lax

        return lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state
