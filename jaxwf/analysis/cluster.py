"""Runs a sweep's pieces on a Dask cluster. Dask runs a piece again if its worker dies."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxwf.model.errors import ScenarioError

if TYPE_CHECKING:
    from jaxwf.analysis.sweep import Job


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ScenarioError("--scheduler needs Dask; install jaxwf with its `dask` extra") from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ScenarioError(f"--scheduler: no Dask scheduler answers at {address} ({error})") from None


def _run(index: int, job: "Job") -> np.ndarray:
    return job.run(index)


def scatter(client: Any, job: "Job", indices: list[int]) -> Iterator[tuple[int, np.ndarray]]:
    """The pieces as they finish."""
    from dask import delayed
    from distributed import as_completed

    # As a task rather than scattered data, the job outlives the worker that first held it.
    shared = client.compute(delayed(job, traverse=False))
    futures = {client.submit(_run, index, shared, pure=False): index for index in indices}
    try:
        for future in as_completed(futures, loop=client.loop):
            yield futures.pop(future), future.result()
    finally:
        client.cancel(list(futures))
