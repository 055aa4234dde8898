"""A scenario file as a tree of tables."""

import json
import re
import tomllib
from collections import Counter
from os import PathLike
from pathlib import Path
from typing import Any

from jaxwf.model.errors import ScenarioError
from jaxwf.model.table import folded
from jaxwf.reading.text import decode, read_bytes

MOST_BYTES = 20_000_000
MOST_KEY_PARTS = 16  # twice the deepest field's; the TOML parser's memory grows with the square of this
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MOST_KEY_PARTS}}}""")


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    tree = dict(pairs)
    if len(tree) < len(pairs):
        raise ValueError(f"the key '{Counter(key for key, _ in pairs).most_common(1)[0][0][:60]}' is given twice")
    return tree


def _from_toml(text: str) -> dict[str, Any]:
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise ValueError(f"a key has more than {MOST_KEY_PARTS} parts, the limit (at line {line})")
    return tomllib.loads(text)


def read_tree(path: str | PathLike) -> dict[str, Any]:
    """The tree in a TOML or JSON file, with its top keys in lower case."""
    text = decode(read_bytes(Path(path), MOST_BYTES)).replace("\xa0", " ")
    is_json = text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json"
    try:
        tree = json.loads(text, object_pairs_hook=_once) if is_json else _from_toml(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = f"\n    {text.split(chr(10))[int(place[1]) - 1].strip()[:100]}" if place else ""
        mend = "Write numbers with a decimal point and put words in straight quotes"
        raise ScenarioError(f"{path}: is not valid {'JSON' if is_json else 'TOML'}: {error}{line}\n{mend}") from None
    if not isinstance(tree, dict):
        raise ScenarioError(f"{path}: must hold a table with demand, supply and costs; see `jaxwf example seasonal`")
    return folded(tree)
