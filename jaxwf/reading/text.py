"""Reads text however it was saved."""

import codecs
import re
from pathlib import Path

from jaxwf.model.errors import ScenarioError

MOST_BYTES = 20_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ScenarioError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}); check the path") from None
    if len(raw) > MOST_BYTES:
        raise ScenarioError(f"{path}: is past the limit of {MOST_BYTES // 10**6} MB; keep only the rows that you need")
    return raw


def decode(raw: bytes) -> str:
    """The text, with plain line ends. Bytes that are not Unicode are taken to be in the Western Windows code page."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:4000].count(0) > len(raw[:4000]) / 4:
        encoding = "utf-16-le" if raw[1:4000:2].count(0) > raw[:4000:2].count(0) else "utf-16-be"
    text = raw.decode(encoding, "surrogateescape" if "8" in encoding else "replace")
    text = re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
