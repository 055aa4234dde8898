"""Writes files so that a failure loses nothing."""

import io
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxwf.model.errors import ScenarioError

if TYPE_CHECKING:
    import xarray as xr


def check_writable(path: Path) -> None:
    """Fails now, rather than after a long run."""
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ScenarioError(f"{path}: cannot be written; name a file in a folder that exists and is writable")


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ScenarioError(f"{path}: this folder cannot be made ({error.strerror}); name another") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a scratch file that takes the place of `path` once it is whole."""
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.part{path.suffix}")
    try:
        if path.exists():  # so that a private file's successor is never readable by others
            scratch.touch(0o600)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, scratch)
        scratch.replace(path)
    except OSError as error:
        raise ScenarioError(f"{path}: could not be written ({error.strerror or error}); it is unchanged") from None
    finally:
        with suppress(OSError):  # a read-only disk refuses even if there is no such file
            scratch.unlink()


def netcdf_bytes(dataset: "xr.Dataset", encoding: dict[Any, Any] | None = None) -> bytes:
    """The dataset as a NetCDF file. It is made in memory, because HDF5 crashes the process when a disk is full."""
    import h5netcdf
    from xarray.backends import H5NetCDFStore

    file = io.BytesIO()
    with h5netcdf.File(file, "w") as netcdf:  # `to_netcdf` would ask a Dask cluster to lock a file that has no name
        dataset.dump_to_store(H5NetCDFStore(netcdf, mode="w"), encoding=encoding)
    return file.getvalue()
