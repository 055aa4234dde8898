"""The finished pieces of one sweep, a file each.

A file is a line `jaxwf-checkpoint FORMAT DIGEST` and then the piece as little-endian float64. The digest covers the
sweep's identity, the piece's number and its bytes, so a piece that is damaged or belongs elsewhere is never used.
"""

import hashlib
from os import PathLike
from pathlib import Path

import numpy as np

from jaxwf.data.files import make_folder, replacing

FORMAT = 1


class Checkpoint:
    def __init__(self, folder: str | PathLike, identity: str) -> None:
        self.folder, self.identity = Path(folder), identity
        make_folder(self.folder)

    def _path(self, index: int) -> Path:
        return self.folder / f"{self.identity[:16]}-{index:06}.piece"

    def _header(self, index: int, body: bytes) -> bytes:
        digest = hashlib.sha256(f"{self.identity} {index} ".encode() + body).hexdigest()
        return f"jaxwf-checkpoint {FORMAT} {digest}".encode()

    def read(self, index: int, shape: tuple[int, ...]) -> np.ndarray | None:
        try:
            header, _, body = self._path(index).read_bytes().partition(b"\n")
        except OSError:
            return None
        return np.frombuffer(body, "<f8").reshape(shape) if header == self._header(index, body) else None

    def write(self, index: int, piece: np.ndarray) -> None:
        body = piece.astype("<f8").tobytes()
        with replacing(self._path(index)) as scratch:
            scratch.write_bytes(self._header(index, body) + b"\n" + body)


def discard(folder: Path) -> None:
    """Removes the pieces in a folder, and the folder if that empties it."""
    for piece in folder.glob("*.piece"):  # half-written ones end the same way
        piece.unlink()
    if not any(folder.iterdir()):
        folder.rmdir()
