"""The finished pieces of one sweep, a file each.

A file is a line `jaxwf-checkpoint FORMAT DIGEST` and then the piece as little-endian float64. The digest covers the
sweep's identity, the piece's number and its bytes, so a piece that is damaged or belongs elsewhere is never used.
The identity is a hash of the sweep's description, which ends with the size of its pieces.

Format 2 differs from format 1 in that its error bounds are proved, and format 3 adds two rows to each piece.
"""

import hashlib
import json
from os import PathLike
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.runtime.files import make_folder, replacing

FORMAT = 3
LARGEST_PIECE = 16_384  # scenarios; a few seconds' work on the smallest grids
NAME_DIGITS = 16


class Checkpoint:
    def __init__(self, folder: str | PathLike, description: list[Any], piece: int) -> None:
        """`piece` is the size to use, unless the folder holds this sweep in pieces of another."""
        self.folder, self.formats_read = Path(folder), set[int]()
        make_folder(self.folder)
        opening = hashlib.sha256(json.dumps(description, default=str).removesuffix("]]").encode())

        def identity(size: int) -> str:
            digest = opening.copy()
            digest.update(f", {size}]]".encode())
            return digest.hexdigest()

        saved = {file.name[:NAME_DIGITS] for file in self.folder.glob("*.piece")}
        sizes = [piece, *range(1, LARGEST_PIECE + 1)] if saved else []
        self.piece = next((size for size in sizes if identity(size)[:NAME_DIGITS] in saved), piece)
        self.identity = identity(self.piece)

    def _path(self, index: int) -> Path:
        return self.folder / f"{self.identity[:NAME_DIGITS]}-{index:06}.piece"

    def _header(self, index: int, body: bytes, version: int) -> bytes:
        digest = hashlib.sha256(f"{self.identity} {index} ".encode() + body).hexdigest()
        return f"jaxwf-checkpoint {version} {digest}".encode()

    def read(self, index: int) -> tuple[int, np.ndarray] | None:
        """A piece's format and its numbers."""
        try:
            header, _, body = self._path(index).read_bytes().partition(b"\n")
        except OSError:
            return None
        for version in range(FORMAT, 0, -1):
            if header == self._header(index, body, version):
                self.formats_read.add(version)
                return version, np.frombuffer(body, "<f8")
        return None

    def check_writable(self) -> None:
        """Fails now, rather than after the first piece is solved."""
        try:
            with TemporaryFile(dir=self.folder):
                pass
        except OSError as error:
            raise ScenarioError(
                f"checkpoint: {self.folder} cannot be written ({error.strerror}); name another folder, and copy any "
                "finished pieces there"
            ) from None

    def write(self, index: int, piece: np.ndarray) -> None:
        body = piece.astype("<f8").tobytes()
        with replacing(self._path(index)) as scratch:
            scratch.write_bytes(self._header(index, body, FORMAT) + b"\n" + body)


def discard(folder: Path) -> None:
    """Removes the pieces in a folder, and the folder if that empties it."""
    for piece in folder.glob("*.piece"):  # half-written ones end the same way
        piece.unlink()
    if not any(folder.iterdir()):
        folder.rmdir()
