"""Gradient descent by Adam (Kingma and Ba 2015). It is in NumPy, because JAX cannot run in a forked process."""

from collections.abc import Callable

import numpy as np

from jaxwf.model.clock import give_way

FIRST_STEP = 0.3  # for parameters that are scaled to about 1
# The shares of the two running means that each step keeps. They are short, as the gradient has no noise.
SLOPE_MEMORY = 0.7
SQUARE_MEMORY = 0.9
FLAT = 1e-8  # a gradient this small moves nothing


def minimise(gradient: Callable[[np.ndarray], np.ndarray], start: np.ndarray, steps: int) -> np.ndarray:
    """The place that is reached from `start`, in steps whose size falls to 0 along a cosine."""
    place = start
    mean_slope = np.zeros_like(start)
    mean_square = np.zeros_like(start)
    for taken in range(steps):
        give_way()
        slope = gradient(place)
        mean_slope = SLOPE_MEMORY * mean_slope + (1 - SLOPE_MEMORY) * slope
        mean_square = SQUARE_MEMORY * mean_square + (1 - SQUARE_MEMORY) * slope**2
        direction = mean_slope / (1 - SLOPE_MEMORY ** (taken + 1))
        scale = np.sqrt(mean_square / (1 - SQUARE_MEMORY ** (taken + 1))) + FLAT
        size = FIRST_STEP * (1 + np.cos(np.pi * taken / steps)) / 2
        place = place - size * direction / scale
    return place
