"""What the two fits share: the optimiser, and a result that prints as a table of a scenario file."""

import json
import textwrap
from collections.abc import Callable
from typing import Any

import jax
import optax
from jax import Array, lax


def minimise(loss: Callable[[Array], Array], start: Array, steps: int) -> Array:
    """Adam with a falling step, for parameters that are scaled to about 1."""
    optimiser = optax.adam(optax.cosine_decay_schedule(0.08, steps), b2=0.99)

    def step(state: tuple, _: None) -> tuple[tuple, None]:
        change, memory = optimiser.update(jax.grad(loss)(state[0]), state[1])
        return (state[0] + change, memory), None

    return lax.scan(step, (start, optimiser.init(start)), length=steps)[0][0]


def rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def to_toml(name: str, table: dict[str, Any]) -> str:
    """JSON's strings, numbers and lists are valid TOML."""
    lines = [f"[{name}]"]
    for field, value in table.items():
        if isinstance(value, list) and len(json.dumps(value)) > 70:
            entries = " ".join(json.dumps(entry).replace(" ", "\0") + "," for entry in value)
            lines += [
                f"{field} = [",
                textwrap.indent(
                    textwrap.fill(entries, 76, break_long_words=False, break_on_hyphens=False), "    "
                ).replace("\0", " "),
                "]",
            ]
        else:
            lines.append(f"{field} = {json.dumps(value)}")
    return "\n".join(lines)
