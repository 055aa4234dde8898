"""Takes a batch apart, and puts it together. In a batch, the second axis of every array is the scenario.

That axis has length 1 in an array that all the scenarios share. The tables in a `Stack` have none.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxwf.engine.backend import Tree, map_arrays
from jaxwf.engine.trees import Stack, map_inputs

FEWEST_SHARING = 8  # scenarios to a law: with fewer, it is quicker to copy each one's tables


def _part(table: np.ndarray, which: Any) -> np.ndarray:
    return table if table.shape[1] == 1 else table[:, which]


def _part_of_stack(stack: Stack, which: Any) -> Stack:
    """Where the scenarios agree in their laws, one product can serve them all."""
    if stack.law is None:
        return stack
    law = _part(stack.law, which)
    if (law != law[:, :1]).any():
        return Stack(stack.tables, law)
    if (law != law[0, 0]).any():
        return Stack(stack.tables, law[:, :1])
    return Stack(map_arrays(lambda table: table[law[0, 0]], stack.tables), law=None)


def scenarios_of(tree: Tree, which: Any) -> Tree:
    """The batch of only these scenarios."""
    return map_inputs(lambda table: _part(table, which), lambda stack: _part_of_stack(stack, which), tree)


def put_scenarios(tree: Tree, which: Any, part: Tree) -> None:
    """Overwrites the results of some scenarios, in place."""

    def put(whole: np.ndarray, entries: np.ndarray) -> None:
        whole[:, which] = entries

    map_arrays(put, tree, part)


def join_scenarios(parts: list[Tree], places: list[np.ndarray]) -> Tree:
    """Joins results for the scenarios at these places."""
    count = sum(map(len, places))
    if len(parts) == 1 and (places[0] == np.arange(count)).all():
        return parts[0]
    whole = map_arrays(lambda table: np.empty((len(table), count, *table.shape[2:]), table.dtype), parts[0])
    for part, rows in zip(parts, places, strict=True):
        put_scenarios(whole, rows, part)
    return whole


def groups(*keys: np.ndarray) -> list[np.ndarray]:
    """The places of the scenarios that agree in every key, group by group."""
    order = np.lexsort(keys)
    return np.split(order, np.flatnonzero(np.diff(np.array(keys)[:, order]).any(0)) + 1)


def sharing_tables(tree: Any, count: int) -> list[np.ndarray]:
    """The scenarios in groups that share their largest tables: as many of those as leave the groups large enough."""
    stacks: list[Stack] = []
    map_inputs(lambda _: None, stacks.append, tree)
    differing = [stack for stack in stacks if stack.law is not None and stack.law.shape[1] > 1]
    alike = [np.arange(count)]
    keys: list[np.ndarray] = []
    for stack in sorted(differing, key=_bytes_for_a_law, reverse=True):
        keys.extend(stack.law)  # type: ignore[arg-type]
        if count < FEWEST_SHARING * len(finer := groups(*keys)):
            break
        alike = finer
    return alike


def _bytes_for_a_law(stack: Stack) -> int:
    sizes: list[int] = []
    map_arrays(lambda table: sizes.append(table[0].nbytes), stack.tables)
    return sum(sizes)


def runs(count: int, lanes: int) -> tuple[np.ndarray, np.ndarray]:
    """For each lane, where its even share of so many scenarios starts and stops."""
    edges = (np.arange(lanes + 1) * count + lanes - 1) // lanes
    return edges[:-1], edges[1:]


def same_objects(column: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
    """Each object of a column and its places, in the order of first appearance."""
    if not len(column):
        return
    addresses = np.fromiter(map(id, column.tolist()), np.intp, len(column))
    for rows in sorted(groups(addresses), key=lambda rows: rows[0]):
        yield column[rows[0]], rows


def distinct_columns(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each distinct column along the last axis, in their order, and each column's place among them."""
    table = table.reshape(-1, table.shape[-1])
    keys = table[(table != table[:, :1]).any(1)]
    if not len(keys):
        return np.zeros(1, int), np.zeros(table.shape[1], int)
    rows = np.ascontiguousarray(keys.T).view(f"V{keys.itemsize * len(keys)}")[:, 0]
    _, first, place = np.unique(rows, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[place]
