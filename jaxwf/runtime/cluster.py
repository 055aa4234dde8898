"""Runs a sweep's pieces on a Dask cluster. Dask runs a piece again if its worker dies."""

import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from types import FunctionType
from typing import Any, Protocol

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.runtime.watch import POLL, check_time, doing
from jaxwf.version import __version__

CONNECTING = 10  # seconds
STARTING = 2  # seconds for a first worker, which may be on its way


class Job(Protocol):
    def run(self, index: int) -> np.ndarray: ...


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ScenarioError("--scheduler needs Dask; install jaxwf with its `dask` extra") from None
    try:
        return Client(address, timeout=CONNECTING)
    except (OSError, ValueError) as error:
        raise ScenarioError(f"--scheduler: no Dask scheduler answers at {address} ({error})") from None


def _installed(name: str) -> str | None:
    """A package's version. It is sent by value, to a machine that may lack this one."""
    import importlib

    try:
        return importlib.import_module(name).__version__
    except ImportError:
        return None


def check_cluster(client: Any) -> None:
    """Fails at once where the work would wait for ever, or give another version's numbers."""
    # Without a module to be found in, the function is pickled whole.
    probe = FunctionType(_installed.__code__, {"__name__": "__main__", "__builtins__": __builtins__})
    probe.__module__ = "__main__"
    if not client.nthreads() and not getattr(client.cluster, "_adaptive", None):
        try:
            client.wait_for_workers(1, timeout=STARTING)
        except TimeoutError:
            raise ScenarioError(
                "client: the cluster has no workers. Start some with `dask worker ADDRESS`, or wait for them with "
                "client.wait_for_workers(1)"
            ) from None
    found = {"the scheduler": client.run_on_scheduler(probe, "jaxwf")}
    found |= {f"worker {address}": version for address, version in client.run(probe, "jaxwf").items()}
    for machine, version in found.items():
        if version != __version__:
            has = f"has jaxwf {version}" if version else "lacks jaxwf"
            raise ScenarioError(f"client: {machine} {has}; install jaxwf {__version__} there, as it is here")


def _run(index: int, job: Job) -> np.ndarray:
    return job.run(index)


def _is_lost(client: Any) -> bool:
    return client.status != "running" or client.scheduler_comm is None or client.scheduler_comm.closed()


@contextmanager
def _connected(client: Any) -> Iterator[None]:
    """Dask shows a lost scheduler in many ways: as a closed connection, a cancelled task or a missing attribute."""
    from distributed.comm import CommClosedError

    try:
        if _is_lost(client):
            raise ConnectionError
        yield
    except ScenarioError:
        raise
    except Exception as error:
        if not _is_lost(client) and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise ScenarioError(
            "client: the Dask scheduler was lost, or cancelled the work. Start it again and repeat the sweep; with a "
            "checkpoint (checkpoint=, or --out), every finished piece is kept and the sweep resumes"
        ) from None


def thread_count(client: Any) -> int:
    with _connected(client):
        return sum(client.nthreads().values())


def scatter(client: Any, job: Job, indices: list[int]) -> Iterator[tuple[int, np.ndarray]]:
    """The pieces as they finish."""
    from dask import delayed
    from distributed import as_completed

    with _connected(client):
        check_cluster(client)
        # As a task rather than scattered data, the job outlives the worker that first held it.
        shared = client.compute(delayed(job, traverse=False))
        futures = dict(zip(client.map(_run, indices, job=shared, pure=False), indices, strict=True))
        finished = as_completed(futures, loop=client.loop)
    try:
        while futures:
            check_time()
            with _connected(client):
                if not finished.has_ready():
                    with doing("" if client.nthreads() else "waiting for a worker"):
                        time.sleep(POLL)
            for future in finished.next_batch(block=False):
                with _connected(client):
                    piece = future.result()
                yield futures.pop(future), piece
    finally:
        if not _is_lost(client):
            client.cancel(list(futures))
