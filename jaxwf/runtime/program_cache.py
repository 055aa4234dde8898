"""Keeps compiled programs between processes, a file each, in a folder that only the user can enter.

A file is a line `jaxwf-program FORMAT DIGEST` and then the program. Loading one runs its code, so a folder that others
can write to is never used. Whatever goes wrong here costs only the time to compile again.
"""

import hashlib
import os
import pickle
import platform
import stat
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from platformdirs import user_cache_path

from jaxwf.runtime.files import replacing
from jaxwf.runtime.process import SOURCE_AT_IMPORT, source_digest

FORMAT = 1
MOST_BYTES = 250e6  # some hundreds of programs; those that were used longest ago go first
SETTING = "JAXWF_CACHE"  # an environment variable: a folder, or "off"
SUFFIX = ".program"


def cache_folder() -> Path | None:
    """None if the cache is turned off, or its folder cannot be made or is not private."""
    setting = os.environ.get(SETTING)
    if setting is not None and setting.lower() in ("off", "0", "false", "no", ""):
        return None
    try:
        folder = (Path(setting).expanduser() if setting else user_cache_path("jaxwf", appauthor=False)) / "programs"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        about = folder.stat()
    except (OSError, RuntimeError):  # the second if there is no home folder
        return None
    is_shared = os.name == "posix" and (about.st_uid != os.geteuid() or about.st_mode & (stat.S_IWGRP | stat.S_IWOTH))
    return None if is_shared else folder


@cache
def _installation() -> str:
    """The libraries and the processor: machines that share a home folder may differ."""
    try:
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        processor = [line for line in lines if line.startswith(("model name", "flags", "Features", "CPU part"))]
    except OSError:
        processor = [platform.node()]
    return f"{jax.__version__} {jaxlib.__version__} {platform.machine()} {processor}"


class Entry:
    """The place of one program, which is described in words."""

    def __init__(self, description: str, devices: tuple[Any, ...]) -> None:
        self.devices = devices
        hardware = devices[0].client.platform_version, [(device.id, device.device_kind) for device in devices]
        key = repr((SOURCE_AT_IMPORT, _installation(), hardware, os.environ.get("XLA_FLAGS"), description))
        self.name = hashlib.sha256(key.encode()).hexdigest()[:32]
        # After an upgrade, this process may hold old modules, new ones or both, so no key describes its programs.
        is_as_imported = SOURCE_AT_IMPORT is not None and source_digest() == SOURCE_AT_IMPORT
        folder = cache_folder() if is_as_imported else None
        self.path = folder and folder / f"{self.name}{SUFFIX}"

    def _header(self, body: bytes) -> bytes:
        return f"jaxwf-program {FORMAT} {hashlib.sha256(self.name.encode() + body).hexdigest()}".encode()

    def exists(self) -> bool:
        return self.path is not None and os.path.exists(self.path)

    def load(self) -> Any:
        """None if there is no whole program."""
        if self.path is None:
            return None
        try:
            header, _, body = self.path.read_bytes().partition(b"\n")
            if header != self._header(body):
                return None
            serialized, inputs, outputs = pickle.loads(body)
            program = deserialize_and_load(serialized, inputs, outputs, self.devices[0].client, self.devices)
        except Exception:  # a driver may refuse it in any way
            return None
        with suppress(OSError):
            self.path.touch()
        return program

    def save(self, program: Any) -> None:
        if self.path is None:
            return
        with suppress(Exception):  # some devices cannot save a program, and a disk may be full or read-only
            body = pickle.dumps(serialize(program))
            with replacing(self.path) as scratch:
                scratch.write_bytes(self._header(body) + b"\n" + body)
            _trim(self.path.parent)


def _trim(folder: Path) -> None:
    total = 0
    files = [(file.stat(), file) for file in folder.glob(f"*{SUFFIX}")]
    for about, file in sorted(files, key=lambda own: own[0].st_mtime, reverse=True):
        total += about.st_size
        if total > MOST_BYTES:
            file.unlink(missing_ok=True)
