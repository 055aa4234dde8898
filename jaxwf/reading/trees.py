"""A scenario file as a tree of tables."""

import json
import re
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from jaxwf.model.errors import ScenarioError
from jaxwf.model.table import folded
from jaxwf.reading.text import decode, read_bytes


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    tree = dict(pairs)
    if len(tree) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"the key '{next(key for key in keys if keys.count(key) > 1)}' is given twice")
    return tree


def read_tree(path: str | PathLike) -> dict[str, Any]:
    """The tree in a TOML or JSON file, with its top keys in lower case."""
    text = decode(read_bytes(Path(path))).replace("\xa0", " ")
    is_json = text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json"
    try:
        tree = json.loads(text, object_pairs_hook=_once) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = f"\n    {text.split(chr(10))[int(place[1]) - 1].strip()[:100]}" if place else ""
        mend = "Write numbers with a decimal point and put words in straight quotes"
        raise ScenarioError(f"{path}: is not valid {'JSON' if is_json else 'TOML'}: {error}{line}\n{mend}") from None
    if not isinstance(tree, dict):
        raise ScenarioError(f"{path}: must hold a table with demand, supply and costs; see `jaxwf example seasonal`")
    return folded(tree)
