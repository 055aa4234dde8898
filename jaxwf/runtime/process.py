"""What must be noted as jaxwf is imported, because it cannot be found out later."""

import hashlib
import os
import sys
from contextlib import suppress
from pathlib import Path

COMPILED_PACKAGES = ("engine", "runtime", "solver")  # whose code goes into a program
FORKED_WITHOUT_EXEC = 0x40  # among the flags that Linux shows for a process
FLAGS_FIELD = 6  # of /proc/self/stat, counted from the end of the process's name


def source_digest() -> str | None:
    """A hash of the code on disk that programs are made from. It is None if the files cannot be read."""
    digest = hashlib.sha256()
    try:
        for package in COMPILED_PACKAGES:
            for source in sorted((Path(__file__).parents[1] / package).rglob("*.py")):
                digest.update(source.read_bytes())
    except OSError:
        return None
    return digest.hexdigest()


def _is_forked() -> bool:
    """Whether this process is a copy of its parent. Only Linux tells."""
    with suppress(OSError):
        fields = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()
        return bool(int(fields[FLAGS_FIELD]) & FORKED_WITHOUT_EXEC)
    return False


def _note_fork() -> None:
    global _inherited_jax
    _inherited_jax = "jax" in sys.modules


def may_use_jax() -> bool:
    """False in a child that was forked after JAX was imported: JAX's threads are gone, so it would wait for ever."""
    return not _inherited_jax


SOURCE_AT_IMPORT = source_digest()
_inherited_jax = "jax" in sys.modules and _is_forked()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
