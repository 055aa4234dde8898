"""Gradient descent with optax, for a gradient that is worked out in NumPy: only Adam's update is compiled."""

from collections.abc import Callable
from functools import cache

import jax
import numpy as np
import optax

from jaxwf.model.clock import give_way

FIRST_STEP = 0.3  # for parameters that are scaled to about 1


@cache
def _adam(steps: int) -> tuple[Callable, Callable]:
    optimiser = optax.adam(optax.cosine_decay_schedule(FIRST_STEP, steps), b1=0.7, b2=0.9)
    return jax.jit(optimiser.init), jax.jit(optimiser.update)


def minimise(gradient: Callable[[np.ndarray], np.ndarray], start: np.ndarray, steps: int) -> np.ndarray:
    """Adam with a falling step."""
    first, update = _adam(steps)
    with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):
        place, memory = start, first(start)
        for _ in range(steps):
            give_way()
            change, memory = update(gradient(place), memory)
            place = place + np.asarray(change)
    return place
