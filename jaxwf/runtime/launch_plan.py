"""How a batch is cut into launches of one shape, so that one compiled kernel serves them all.

A launch holds some blocks of scenarios. An accelerator takes them all at once, under `vmap`. A CPU takes them in
turn, so that each fits its cache.
"""

from typing import Any, NamedTuple

import numpy as np

CPU_BLOCK = 1_000_000  # numbers in flight: about what a core's cache holds
CPU_BLOCKS = 8  # per launch, which spreads the millisecond that Python takes to start one
WIDEST_BLOCK = 128  # scenarios: wider vectors gain nothing, and a block works as hard as its hardest member
FEWEST_PARTS = 8  # launches for each accelerator, and blocks for each law: each wastes at most a ninth on padding
TPU_LAUNCH = 128  # scenarios: float64 is emulated there, and slow to compile even at this size
TPU_BLOAT = 8  # tiles and that emulation take far more memory than the numbers themselves
ACCELERATOR_SHARE = 1 / 16  # of a device's memory, leaving room for the compiler's own buffers
USUAL_MEMORY = 8e9  # bytes, for a device that does not say


class Shape(NamedTuple):
    blocks: int
    width: int  # scenarios in a block

    @property
    def scenarios(self) -> int:
        return self.blocks * self.width


def _power_of_two(most: float) -> int:
    return 1 << max(int(most), 1).bit_length() - 1


def launch_shape(
    numbers: float, count: float, device: Any, batch_size: int | None = None, alike: float = np.inf
) -> Shape:
    """For batches of about `count` scenarios a device, each of which holds so many numbers.

    About `alike` of them have one supply law.
    """
    if device.platform == "cpu":
        width = min(_power_of_two(CPU_BLOCK / numbers), WIDEST_BLOCK)
        most, width = batch_size or width * CPU_BLOCKS, min(width, _power_of_two(min(alike, width)))
    else:
        fits = (device.memory_stats() or {}).get("bytes_limit", USUAL_MEMORY) * ACCELERATOR_SHARE / (8 * numbers)
        fits = min(fits / TPU_BLOAT, TPU_LAUNCH) if device.platform == "tpu" else fits
        most = batch_size or _power_of_two(min(fits, count / FEWEST_PARTS))
        width = _power_of_two(min(alike / FEWEST_PARTS, WIDEST_BLOCK))
    width = min(width, most)
    return Shape(most // width, width)


def plan_launches(supply: np.ndarray, shape: Shape, threads: int, in_turn: bool) -> list[np.ndarray]:
    """The scenarios of each launch, in whole blocks with one supply law each. A block's last scenario fills it up.

    Blocks are dealt round, so that launches get like shares of the hard ones. A CPU skips the blocks that a launch
    lacks, so there every thread gets as many launches. An accelerator would work through them.
    """
    order, counts = np.argsort(supply, kind="stable"), np.unique(supply, return_counts=True)[1]
    ends, needed = np.cumsum(counts), -(-counts // shape.width)
    padding = needed * shape.width - counts
    firsts = np.arange(needed.sum()) * shape.width - np.repeat(padding.cumsum() - padding, needed)
    blocks = order[np.minimum(firsts[:, None] + np.arange(shape.width), np.repeat(ends, needed)[:, None] - 1)]
    share = threads if in_turn else 1
    launches = min(-(-len(blocks) // (shape.blocks * share)) * share, len(blocks))
    return [blocks[first::launches].ravel() for first in range(launches)]
