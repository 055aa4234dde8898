"""Names the shape of one period's policy, where it has one, by checking it at every stock."""

from typing import Any

import numpy as np

COLUMNS = (
    "shape",
    *("produce_up_to", "call_at", "request_at"),
    *("reorder_point", "order_up_to", "permanent_level", "contracted_level", "temporary_level"),
)


def _last(stock: np.ndarray, holds: np.ndarray) -> int | None:
    return int(stock[holds][-1]) if holds.any() else None


def _classic(stock: np.ndarray, planned: np.ndarray) -> dict[str, Any] | None:
    """Up to S whenever stock is at most s."""
    reorder, level = _last(stock, planned > 0), int(stock[0] + planned[0])
    if reorder is None or not np.array_equal(planned, np.where(stock <= reorder, level - stock, 0)):
        return None
    return {"shape": "base-stock" if reorder == level - 1 else "(s, S)", "reorder_point": reorder, "order_up_to": level}


def _levels(
    stock: np.ndarray, position: np.ndarray, planned: np.ndarray, permanent: int, contracted: int
) -> dict | None:
    """Section 5.1's regions above the stocks that need temps, and Theorem 1's third level below them."""
    temps = position > permanent + contracted
    own = stock > (stock[temps][-1] if temps.any() else -np.inf)
    levels, expected = {}, np.zeros_like(stock)
    for name, before, count in ("permanent_level", 0, permanent), ("contracted_level", permanent, contracted):
        used = (position - before).clip(0, count) * own
        if not used.any():
            continue
        last = np.flatnonzero(used)[-1]
        level = int(stock[last] + before + used[last])
        expected += np.clip(level - before - stock, 0, count)
        if last < len(stock) - 1 or used[last] < count:  # if all work at the highest stock, the level is further up
            levels[name] = level
    if not (temps | own).all() or (position != expected)[own].any() or (planned != position)[own].any():
        return None
    aims = np.unique((stock + position)[temps])
    if len(aims) > 1:
        return levels | {"shape": "regions"}
    return levels | {"shape": "critical levels", "temporary_level": int(aims[0]) if len(aims) else None}


def describe(
    stock: np.ndarray,
    position: np.ndarray,
    planned: np.ndarray,
    target: int | None,
    workers: tuple[int, int],
    certain: bool,
) -> dict[str, Any]:
    """One row of `COLUMNS`, in the grid's units. `certain` says that everyone who is asked for comes."""
    permanent, contracted = workers
    found = {
        "produce_up_to": target,
        "call_at": _last(stock, position > permanent) if contracted else None,
        "request_at": _last(stock, position > permanent + contracted),
    }
    found |= _levels(stock, position, np.minimum(planned, position), permanent, contracted) or {"shape": "irregular"}
    found |= (certain and _classic(stock, planned)) or {}
    return {name: found.get(name) for name in COLUMNS}
