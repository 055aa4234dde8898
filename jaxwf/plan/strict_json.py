"""JSON has no NaN and no infinity. They are written as null, and a saved plan has a list that says which was which."""

import json
import math
from functools import reduce
from operator import getitem
from typing import Any

Place = tuple[list[str | int], str]  # the keys that lead to a null, and "nan", "inf" or "-inf"


def dumps(tree: Any) -> tuple[str, list[Place]]:
    """The tree may hold arrays."""
    places: list[Place] = []

    def strict(own: Any, keys: list[str | int]) -> Any:
        if isinstance(own, dict):
            return {key: strict(entry, [*keys, key]) for key, entry in own.items()}
        if isinstance(own, list):
            return [strict(entry, [*keys, place]) for place, entry in enumerate(own)]
        if isinstance(own, float) and not math.isfinite(own):
            places.append((keys, str(own)))
            return None
        return own

    plain = json.loads(json.dumps(tree, default=lambda array: array.tolist()))
    return json.dumps(strict(plain, []), allow_nan=False), places


def loads(text: str, places: list[Place]) -> Any:
    """A bare NaN or Infinity is read too."""
    tree = json.loads(text)
    for keys, number in places:
        reduce(getitem, keys[:-1], tree)[keys[-1]] = float(number)
    return tree


def finite(tree: Any) -> Any:
    """The tree with None for NaN and infinity, which JSON cannot hold."""
    if isinstance(tree, dict):
        return {key: finite(value) for key, value in tree.items()}
    if isinstance(tree, list):
        return [finite(value) for value in tree]
    return None if isinstance(tree, float) and not math.isfinite(tree) else tree
