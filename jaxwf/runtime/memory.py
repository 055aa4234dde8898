"""How much memory this process may use, and how it gets it cheaply."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

USUAL_MEMORY = 16e9  # bytes, on a system that does not say
LARGE_BLOCK = 16 << 20  # bytes: more than the tables of one Bellman step
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_bytes() -> float:
    """The machine's memory or, if that is less, the limit of its container or of the process."""
    if not hasattr(os, "sysconf"):
        return USUAL_MEMORY
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # it may be missing, or say "max"
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


@cache
def keep_freed_tables() -> None:
    """Allocates and frees one large block, which is never touched.

    The GNU allocator keeps about twice the largest block that was freed, and hands the rest back to the system. Without
    this, each Bellman step gets its tables' pages anew, which takes a tenth of its time.
    """
    np.empty(LARGE_BLOCK, np.uint8)
