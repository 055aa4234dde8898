"""Keeps the tables that laws were laid out as, up to a limit on their total size."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from cachetools import LRUCache, cached

MOST_BYTES = 400e6  # the tables of a thousand usual laws, or of one at the limit of what can be solved
Function = TypeVar("Function", bound=Callable)


def _bytes(tree: Any) -> int:
    return sum(map(_bytes, tree)) if isinstance(tree, tuple) else getattr(tree, "nbytes", 0)


_tables: LRUCache = LRUCache(MOST_BYTES, getsizeof=lambda tree: _bytes(tree) + 1000)  # and its bookkeeping
_lock = threading.Lock()


def kept(function: Function) -> Function:
    return cached(_tables, key=lambda *arguments: (function, *arguments), lock=_lock)(function)  # type: ignore[return-value]
