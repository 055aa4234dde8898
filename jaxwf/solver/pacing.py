"""Orders a large batch. A chunk takes as long as its deepest and slowest member, so alike cases should share one.

Each case takes the same steps whatever its neighbours are: the order changes the time and not the answers.
"""

from collections.abc import Callable

import numpy as np

from jaxwf.engine.bands import band_edges
from jaxwf.engine.iterate import Goal, Result

FEWEST = 512  # cases that are worth ordering
PILOT_STEPS = 12


def alike_together(run: Callable[[Goal, np.ndarray], Result], goal: Goal, periods: int, core: int) -> Result:
    """`run(goal, order)` solves the cases in that order. A short pilot run shows which are alike."""
    count, cycles = len(goal.start), max(PILOT_STEPS // periods, 2)
    pilot = run(goal._replace(cycles=np.tile([cycles, 0, 0], (count, 1))), np.arange(count))
    limits = goal.cycles.copy()
    limits[:, 0] = np.where(pilot.iteration > 0, limits[:, 0] - cycles, 0)
    goal = goal._replace(value=pilot.value, error=pilot.iteration, cycles=limits)
    depth = np.searchsorted(band_edges(core), pilot.work.depth)
    # The deepest first, so that the threads finish together; alternating, so that neighbours stay alike.
    return run(goal, np.lexsort((pilot.work.left * (-1) ** depth, -depth)))
