"""How the engine's inputs are laid out, and how to take a part of them.

A *stage* is a period in a regime: period t in regime r is stage t · R + r. The inputs are nested tuples of arrays with
the axes [stage, scenario, staff, ...]. An axis along which nothing varies has length 1, and stages repeat. Tables of
laws, which many scenarios share, are kept once in a `Stack`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxwf.engine.backend import Array, Tree, map_arrays, namespace, rebuilt


class Stack(NamedTuple):
    tables: Any  # arrays [law, 1, ...]
    law: Array | None  # [stage, scenario]: which of them applies; None if there is only one

    def in_stage(self, stage: Array | int) -> Any:
        if self.law is None:
            return self.tables
        law = _row(self.law, stage)
        if isinstance(stage, int) and len(law) == 1:
            return map_arrays(lambda table: table[law[0], None], self.tables)  # a view, and not a copy
        return map_arrays(lambda table: namespace(law).asarray(table)[law], self.tables)

    def by_stage(self) -> Array:
        """[stage, scenario, ...], for tables that are one array."""
        return self.tables[None] if self.law is None else self.tables[self.law]


def _row(table: Array, stage: Array | int) -> Array:
    if len(table) == 1:
        return table[0]
    return namespace(table, stage).asarray(table)[stage % len(table)]


def map_inputs(on_array: Callable, on_stack: Callable, tree: Any) -> Any:
    if isinstance(tree, Stack):
        return on_stack(tree)
    if isinstance(tree, tuple):
        return rebuilt(tree, [map_inputs(on_array, on_stack, branch) for branch in tree])
    return on_array(tree) if hasattr(tree, "shape") else tree


def in_stage(tree: Tree, stage: Array | int) -> Tree:
    """The inputs of one stage, with the axes [scenario, staff, ...]."""
    return map_inputs(lambda table: _row(table, stage), lambda stack: stack.in_stage(stage), tree)


def _part(table: Array, which: Any) -> Array:
    return table if table.shape[1] == 1 else table[:, which]


def scenarios_of(tree: Tree, which: Any) -> Tree:
    """The inputs of some scenarios."""

    def in_stack(stack: Stack) -> Stack:
        if stack.law is None:
            return stack
        law = _part(stack.law, which)
        is_shared = isinstance(law, np.ndarray) and (law == law[:, :1]).all()
        return Stack(stack.tables, law[:, :1] if is_shared else law)

    return map_inputs(lambda table: _part(table, which), in_stack, tree)


def put_scenarios(tree: Tree, which: Any, part: Tree) -> None:
    """Overwrites the results of some scenarios, in place."""

    def put(whole: np.ndarray, own: np.ndarray) -> None:
        whole[:, which] = own

    map_arrays(put, tree, part)


def join_scenarios(parts: list[Tree], places: list[np.ndarray]) -> Tree:
    """Joins results for the scenarios at these places."""
    order = np.argsort(np.concatenate(places))
    if len(parts) == 1 and (np.diff(order) == 1).all():
        return parts[0]
    return map_arrays(lambda *own: np.concatenate(own, axis=1).take(order, axis=1), *parts)


def staffs_of(stage: Tree, which: slice) -> Tree:
    """One stage's inputs at some levels of staff."""
    return map_arrays(lambda table: _part(table, which), stage)
