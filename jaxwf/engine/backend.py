"""The few operations that NumPy and JAX spell differently. With them the rest of the engine is written once.

Each function works in the library of its arguments, along their last axis. JAX is imported only when it is handed a
JAX array.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, TypeVar

import numpy as np

Array = Any  # of NumPy or of JAX
Tree = TypeVar("Tree")

ON_THE_HOST = (np.ndarray, np.generic, int, float)
UNLIMITED = 1e30  # stands for infinity in a product; a TPU's float64 has only float32's exponents
MANY_TERMS = 256  # for each result, over all rows: a matrix product is then quicker, zeros and all


def namespace(*arrays: Array) -> Any:
    for array in arrays:
        if not isinstance(array, ON_THE_HOST):
            import jax.numpy

            return jax.numpy
    return np


def map_arrays(function: Callable, tree: Tree, *others: Any) -> Tree:
    """Applies a function to each array in nested tuples. Other leaves, such as sizes and None, stay as they are."""
    if not isinstance(tree, tuple):
        return function(tree, *others) if hasattr(tree, "shape") else tree
    parts = [map_arrays(function, *branches) for branches in zip(tree, *others, strict=True)]
    return rebuilt(tree, parts)


def rebuilt(tree: Any, parts: list) -> Any:
    """A tuple of the same kind with these fields."""
    return tuple.__new__(type(tree), parts)


@lru_cache(maxsize=256)
def counting(count: int) -> np.ndarray:
    numbers = np.arange(count, dtype=np.int32)
    numbers.flags.writeable = False
    return numbers


def whole_part(values: Array) -> Array:
    """The floor of a product such as 0.29 · 100, which rounding may have left just short of a whole number."""
    xp = namespace(values)
    return xp.floor(values * (1 + 4 * xp.finfo(values.dtype).eps))


def matmul(left: Array, right: Array) -> Array:
    """At full precision: by default a GPU would use TF32 and a TPU bfloat16."""
    xp = namespace(left, right)
    return left @ right if xp is np else xp.matmul(left, right, precision="highest")


def combined(weights: np.ndarray, table: Array) -> Array:
    """weights @ table, over the first axis of the table, however many more it has."""
    return matmul(weights, table.reshape(len(table), -1)).reshape(len(weights), *table.shape[1:])


def weighted_sums(values: Array, matrix: Array) -> Array:
    """values[..., staff, row, k] @ matrix[k, j]. In a NumPy batch, each scenario may bring a matrix of its own."""
    if matrix.ndim > 2:
        return matmul(values, matrix[..., None, :, :])
    sums = matmul(values.reshape(-1, values.shape[-1]), matrix)
    return sums.reshape(*values.shape[:-1], matrix.shape[-1])


def row_sums(values: Array, weights: Array) -> Array:
    """The sum of values · weights along the last axis."""
    if namespace(values, weights) is np:
        return np.einsum("...k,...k->...", values, weights)
    return (values * weights).sum(-1)


def may_hold_any(values: Array, negligible: float = 0) -> bool:
    """False if the values are known to sum to no more than that in size. A compiled program cannot look."""
    return namespace(values) is not np or abs(values).sum() > negligible


@cache
def _largest_in_jax() -> Callable:
    from jax.custom_batching import custom_vmap

    largest = custom_vmap(lambda values: values.max())
    largest.def_vmap(lambda _size, _is_batched, values: (largest(values), False))
    return largest


def largest(values: Array) -> Array:
    """The largest entry and, under `vmap`, the largest of the whole batch.

    It may only say how much work can be skipped. A loop or a branch on it stays one, where `vmap` would run it in full.
    """
    return values.max() if namespace(values) is np else _largest_in_jax()(values)


def only_if(condition: Array, compute: Callable[[], Tree], otherwise: Callable[[], Tree]) -> Tree:
    """`lax.cond`, or a plain `if` for NumPy."""
    if namespace(condition) is np:
        return compute() if condition else otherwise()
    from jax import lax

    return lax.cond(condition, compute, otherwise)


def row_of(table: Array, index: Array | int) -> Array:
    """table[index], for an index from 0 up. JAX's own indexing takes several times as long to compile."""
    if namespace(index) is np:
        return table[index]
    from jax import lax

    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)


def padded(values: Array, before: int, after: int, zeros: bool = False) -> Array:
    """With the first and last entries repeated so many times, or else with zeros."""
    xp = namespace(values)
    if not (before or after):
        return values
    if xp is not np:
        return xp.pad(values, [(0, 0)] * (values.ndim - 1) + [(before, after)], "constant" if zeros else "edge")
    end = before + values.shape[-1]
    result = np.empty((*values.shape[:-1], end + after), values.dtype)
    result[..., :before] = 0 if zeros else values[..., :1]
    result[..., before:end] = values
    result[..., end:] = 0 if zeros else values[..., -1:]
    return result


def _gathered_windows(values: Array, starts: np.ndarray, width: int) -> Array:
    """In JAX. Whole runs are quicker to gather than entries."""
    from jax import lax

    leading = values.shape[:-1]
    index = values.shape[-1] * counting(math.prod(leading)).reshape(*leading, 1) + starts
    layout = lax.GatherDimensionNumbers(offset_dims=(index.ndim,), collapsed_slice_dims=(), start_index_map=(0,))
    return lax.gather(values.reshape(-1), index[..., None], layout, (width,), mode="promise_in_bounds")


def windows(values: Array, width: int, stride: int = 1) -> Array:
    """result[..., i, k] = values[..., stride · i + k] for k < width, and every i that fits."""
    count = (values.shape[-1] - width) // stride + 1
    if count == 1:
        return values[..., None, :width]
    if namespace(values) is not np:
        return _gathered_windows(values, stride * counting(count), width)
    values = np.ascontiguousarray(values)
    strides = (*values.strides[:-1], stride * values.itemsize, values.itemsize)
    return np.ndarray((*values.shape[:-1], count, width), values.dtype, values, 0, strides)


def overlap_add(rows: Array) -> Array:
    """The transpose of `windows`: result[..., n] is the sum of rows[..., i, k] over all i + k = n."""
    if rows.shape[-2] > rows.shape[-1]:
        rows = rows.swapaxes(-1, -2)
    *leading, count, width = rows.shape
    skewed = padded(rows, 0, count, zeros=True).reshape(*leading, -1)[..., :-count]
    return skewed.reshape(*leading, count, count + width - 1).sum(-2)


def span(values: Array, start: Array, count: int, zeros: bool = False) -> Array:
    """values[..., start : start + count], with a start for each row. Past an end it is that end's value, or zero."""
    xp = namespace(values, start)
    size = values.shape[-1]
    if xp is not np:
        index = start + counting(count)
        return xp.where((index >= 0) & (index < size), pick(values, index), 0) if zeros else pick(values, index)
    if start.size == 1:
        first = min(max(start.item(), -count), size)
        if first < 0 or first + count > size:
            values = padded(values, max(-first, 0), max(first + count - size, 0), zeros)
        return values[..., max(first, 0) :][..., :count]
    start = np.minimum(np.maximum(start, -count), size)
    before = max(-int(start.min()), 0)
    extended = padded(values, before, max(int(start.max()) + count - size, 0), zeros)
    rows = np.arange(extended.size, step=extended.shape[-1]).reshape(extended.shape[:-1])
    return windows(extended.reshape(-1), count)[rows + before + start[..., 0]]


def correlate(values: Array, weights: Array) -> Array:
    """result[..., i] = Σ_k weights[..., k] · values[..., i + k], for every i that fits."""
    terms = weights.shape[-1]
    count = values.shape[-1] - terms + 1
    if namespace(values, weights) is np:
        if values.ndim > weights.ndim and len(values) * terms >= MANY_TERMS:  # one matrix then serves the first axis
            matrix = windows(padded(weights[..., ::-1], count - 1, count - 1, zeros=True), count)[..., ::-1, :]
            return np.moveaxis(np.moveaxis(values, 0, -2) @ np.ascontiguousarray(matrix), -2, 0)
        return np.einsum("...ik,...k->...i", windows(values, terms), weights)
    return sum(weights[..., k, None] * values[..., k : k + count] for k in range(terms))


def _flat_index(index: Array, leading: tuple, size: int) -> Array:
    firsts = size * counting(math.prod(leading)).reshape(*leading, 1)
    xp = namespace(index)
    return firsts + xp.minimum(xp.maximum(index, 0), size - 1)


def pick(values: Array, index: Array) -> Array:
    """values[..., index], row by row. An index may be a fraction, and one past an end means that end."""
    xp = namespace(values, index)
    if index.dtype.kind == "f":
        whole = xp.floor(index).astype(np.int32)
        below = pick(values, whole)
        return below + (index - whole) * (pick(values, whole + 1) - below)
    if xp is np:
        return values.reshape(-1).take(_flat_index(index, values.shape[:-1], values.shape[-1]))
    index = xp.clip(index, 0, values.shape[-1] - 1)
    axes = max(values.ndim, index.ndim)
    values, index = (own.reshape(*[1] * (axes - own.ndim), *own.shape) for own in (values, index))
    return xp.take_along_axis(values, index, axis=-1, mode="promise_in_bounds", wrap_negative_indices=False)


def deposit(amounts: Array, index: Array, size: int) -> Array:
    """The transpose of `pick`: each row's amounts, summed by index into `size` entries."""
    xp = namespace(amounts, index)
    if index.dtype.kind == "f":
        whole = xp.floor(index).astype(np.int32)
        above = amounts * (index - whole)
        return deposit(amounts - above, whole, size) + deposit(above, whole + 1, size)
    amounts, index = xp.broadcast_arrays(amounts, index)
    leading = amounts.shape[:-1]
    flat = _flat_index(index, leading, size).reshape(-1)
    entries = math.prod(leading) * size
    if xp is np:
        return np.bincount(flat, amounts.reshape(-1), entries).reshape(*leading, size)
    return xp.zeros(entries, amounts.dtype).at[flat].add(amounts.reshape(-1)).reshape(*leading, size)


def shifted(amounts: Array, by: Array, size: int) -> Array:
    """As `deposit` at the index i + by, for each entry i. A device gathers far more quickly than it scatters."""
    xp = namespace(amounts, by)
    index = counting(amounts.shape[-1]) + by
    before = xp.where(index < 0, amounts, 0).sum(-1, keepdims=True)
    after = xp.where(index >= size, amounts, 0).sum(-1, keepdims=True)
    amounts = xp.broadcast_to(amounts, (*before.shape[:-1], amounts.shape[-1]))
    return span(amounts, -by, size, zeros=True) + before * (counting(size) == 0) + after * (counting(size) == size - 1)


def running_min(values: Array, reverse: bool = False) -> Array:
    """The least so far, from the first entry on or from the last entry back."""
    if namespace(values) is not np:
        from jax import lax

        return lax.cummin(values, values.ndim - 1, reverse)
    if reverse:
        return running_min(values[..., ::-1])[..., ::-1]
    return np.minimum.accumulate(values, axis=-1)


def first_least(values: Array, tie: Array | float | None = None) -> Array:
    """[..., 1]: the first index whose value is within `tie` of the least."""
    xp = namespace(values)
    if xp is np and tie is None:
        return values.argmin(-1, keepdims=True)
    least = values <= values.min(-1, keepdims=True) + (0 if tie is None else tie)
    if xp is np:
        return least.argmax(-1, keepdims=True)
    return xp.where(least, counting(values.shape[-1]), values.shape[-1]).min(-1, keepdims=True)


def with_rows(table: Array, rows: dict[int, Any]) -> Array:
    """The table with these rows of its first axis replaced. In NumPy it is the same table if none of them differs."""
    xp = namespace(table)
    if xp is not np:
        return xp.stack([xp.zeros_like(row) + rows.get(place, row) for place, row in enumerate(table)])
    if all((table[place] == values).all() for place, values in rows.items()):
        return table
    table = table.copy()
    for place, values in rows.items():
        table[place] = values
    return table


def fold(step: Callable, state: Tree, count: Array | int, like: Array) -> Tree:
    """`lax.fori_loop`, or the same loop in Python. Unrolled, XLA would work out each step's input again and again."""
    if namespace(like) is not np:
        from jax import lax

        return lax.fori_loop(0, count, step, state)
    for index in range(count):
        state = step(index, state)
    return state


def scan(step: Callable, state: Any, count: int, like: Array, reverse: bool = False) -> tuple[Any, Any]:
    """`lax.scan` of step(state, index) over 0 ... count − 1, or the same loop in Python if `like` is NumPy's."""
    if namespace(like) is not np:
        from jax import lax

        return lax.scan(step, state, counting(count), reverse=reverse)
    outputs = [None] * count
    for index in reversed(range(count)) if reverse else range(count):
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
