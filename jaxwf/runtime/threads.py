"""Threads for launches, and one for BLAS: its products are small, and on a busy machine more threads fight."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from jaxwf.runtime.watch import POLL, check_time

_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting is the whole process's, so it is put back when the last of any threads here leaves."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Kept, as starting threads takes as long as a small launch. A forked process has none of its parent's."""
    return ThreadPoolExecutor(threads, "jaxwf")


def in_threads(jobs: Sequence[Callable[[], Any]], threads: int) -> list[Any]:
    """The calling thread only waits, so that Ctrl-C and the time limit reach it."""
    futures = [_pool(threads, os.getpid()).submit(copy_context().run, job) for job in jobs]
    try:
        while wait(futures, POLL).not_done:
            check_time()
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()
