"""How much memory this process may use."""

import os
from contextlib import suppress
from pathlib import Path

USUAL_MEMORY = 16e9  # bytes, on a system that does not say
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
