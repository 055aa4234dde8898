"""Reads text however it was saved."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from jaxwf.model.errors import ScenarioError

MOST_SAMPLED = 200_000  # bytes from which a code page is told
WESTERN = "cp1252"
CODE_PAGES = (
    WESTERN,
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp1255",
    "cp1256",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
)
# Signs of the wrong page: a symbol or an unassigned byte within a word; and in the Western one, a run of accents.
_ODD_LETTER = re.compile(r"[a-zA-Z][^\x00-\x7f\w’–—\xa0·][a-zA-Z]|[a-zA-Z][¹²³¼½¾][a-zA-Z]|\ufffd")
_FOREIGN_WORD = re.compile(r"[^\x00-\x7f\xa0]{3}")
_STRAY = re.compile("[\udc80-\udcff]")  # a byte that is no part of UTF-8

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(most + 1)
    except (OSError, ValueError) as error:
        raise ScenarioError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}); check the path") from None
    if len(raw) > most:
        raise ScenarioError(f"{path}: is past the limit of {most // 10**6} MB; keep only the rows that you need")
    return raw


def _unicode(raw: bytes) -> str:
    """The form of Unicode that the bytes are in, if they are in any."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:4000].count(0) > len(raw[:4000]) / 4:
        return "utf-16-le" if raw[1:4000:2].count(0) > raw[:4000:2].count(0) else "utf-16-be"
    return encoding


def code_page(raw: bytes, names: Iterable[str] = ()) -> str | None:
    """None for Unicode. Otherwise the one in which the names occur, or else in which the words look most natural."""
    if _unicode(raw) != "utf-8" or not _STRAY.search(raw.decode("utf-8", "surrogateescape")):
        return None
    words = b" ".join(
        list(dict.fromkeys(re.findall(rb"[^\s,;\"\d]*[\x80-\xff][^\s,;\"\d]*", raw[:MOST_SAMPLED])))[:500]
    )
    texts = {page: words.decode(page, "replace") for page in CODE_PAGES}
    wanted = {word.casefold() for name in names for word in re.findall(r"[^\s,;\d]+", name) if not word.isascii()}
    for page, text in texts.items():
        if wanted and all(word in text.casefold() for word in wanted):
            return page
    natural = [page for page, text in texts.items() if not _ODD_LETTER.search(text)]
    if natural[:1] in ([], [WESTERN]) and not _FOREIGN_WORD.search(texts[WESTERN]):
        return WESTERN
    from charset_normalizer import from_bytes

    # It needs more than a few words to go by, and then is still no better than a guess between like pages.
    best = from_bytes(b" ".join([words] * (1 + 500 // (len(words) + 1))), cp_isolation=natural or None).best()
    return best.encoding if best else WESTERN


def decode(raw: bytes, page: str | None = None) -> str:
    """The text, with plain line ends. A file that was added to in two programs may be Unicode only in part."""
    encoding, page = _unicode(raw), page or code_page(raw) or WESTERN
    text = raw.decode(encoding, "surrogateescape" if "8" in encoding else "replace")
    if page != WESTERN and _STRAY.search(text):
        text = raw.decode(page, "replace")
    text = _STRAY.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode(WESTERN, "replace"), text)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def known_encoding(name: object) -> str:
    try:
        b" ".decode(str(name), "replace")
    except (LookupError, ValueError):
        raise ValueError(f"there is no '{name}'; give one such as {', '.join(CODE_PAGES[:3])}") from None
    return str(name)
