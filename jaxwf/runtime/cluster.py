"""Runs a sweep's pieces on a Dask cluster. Dask runs a piece again if its worker dies."""

import time
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.runtime.watch import check_time

CONNECTING = 10  # seconds
POLL = 0.1  # seconds between looks at the clock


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


def _run(index: int, job: Job) -> np.ndarray:
    return job.run(index)


def scatter(client: Any, job: Job, indices: list[int]) -> Iterator[tuple[int, np.ndarray]]:
    """The pieces as they finish."""
    from dask import delayed
    from distributed import as_completed

    # As a task rather than scattered data, the job outlives the worker that first held it.
    shared = client.compute(delayed(job, traverse=False))
    futures = {client.submit(_run, index, shared, pure=False): index for index in indices}
    finished = as_completed(futures, loop=client.loop)
    try:
        while futures:
            check_time()
            if not finished.has_ready():
                time.sleep(POLL)
            for future in finished.next_batch(block=False):
                yield futures.pop(future), future.result()
    finally:
        client.cancel(list(futures))
