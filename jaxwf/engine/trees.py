"""How the engine's inputs are laid out.

A *stage* is a period in a regime: period t in regime r is stage t · R + r. One scenario's inputs are nested tuples of
arrays with the axes [stage, staff, ...]. An axis along which nothing varies has length 1, and stages repeat. Tables of
laws are kept once each, in a `Stack`.

The engine never counts scenarios. A *batch* is the same tuples with an axis for the scenario after each array's first.
JAX maps over that axis with `vmap`. NumPy broadcasts over it, as the engine counts all later axes from the end.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

from jaxwf.engine.backend import Array, Tree, map_arrays, rebuilt, row_of


class Stack(NamedTuple):
    """The tables of some laws, which a whole batch shares."""

    tables: Any  # arrays [law, ...]
    law: Array | None  # by stage: which of them applies; None if there is only one, and the tables lack that axis

    @classmethod
    def of(cls, tables: Any, law: Array | None) -> "Stack":
        """From tables that all have an axis for the law."""
        return cls(map_arrays(itemgetter(0), tables) if law is None else tables, law)

    def in_stage(self, stage: Array | int) -> Any:
        if self.law is None:
            return self.tables
        law = _row(self.law, stage)
        if law.size == 1:
            law = law.reshape(())[()]  # a whole batch then gets a view of one table, and one product can serve it all
        return map_arrays(lambda table: row_of(table, law), self.tables)


def _row(table: Array, stage: Array | int) -> Array:
    return table.squeeze(0) if len(table) == 1 else row_of(table, stage % len(table))


def map_inputs(on_array: Callable, on_stack: Callable, tree: Any) -> Any:
    """Applies one function to each `Stack` in nested tuples, and another to each array outside them."""
    if isinstance(tree, Stack):
        return on_stack(tree)
    if isinstance(tree, tuple):
        return rebuilt(tree, [map_inputs(on_array, on_stack, branch) for branch in tree])
    return on_array(tree) if hasattr(tree, "shape") else tree


def in_stage(tree: Tree, stage: Array | int) -> Tree:
    """The inputs of one stage, with the axes [staff, ...]."""
    return map_inputs(lambda table: _row(table, stage), lambda stack: stack.in_stage(stage), tree)


def at_staffs(tree: Tree, levels: slice) -> Tree:
    """The inputs of one stage, at only some levels of staff."""
    return map_arrays(lambda table: table if table.shape[-2] == 1 else table[..., levels, :], tree)
