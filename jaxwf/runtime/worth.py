"""Whether a job repays compiling. That follows from its size and from the jobs before it, never from the clock."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import count
from typing import Literal

Backend = Literal["numpy", "jax"]

# In seconds that NumPy is expected to take. Importing JAX and compiling take about as long as the first.
WORTH_COMPILING = 6.0
WORTH_COMPILING_AGAIN = 0.15  # for a job like an earlier one: it is then likely to come a third time
FEWEST_SCENARIOS = 64  # a few large plants are no quicker compiled, as NumPy's arrays are then large too
# A shape of grid gets a program once a job's scenarios of that shape hold so many numbers: a hundred small plants do.
FEWEST_NUMBERS = 8192


@dataclass(eq=False)
class CompiledJob:
    at_once: int  # about how many scenarios a method is given
    fewest_numbers: int = 0  # by default every program is compiled, however seldom it is wanted
    _numbers: Counter = field(default_factory=Counter)  # so far, by program

    def repays(self, program: Hashable, numbers: int) -> bool:
        """Whether the job has wanted this program for enough work, now that it has so many more numbers for it."""
        self._numbers[program] += numbers
        return self._numbers[program] >= self.fewest_numbers


@lru_cache(maxsize=64)
def _times_seen(likeness: Hashable) -> Iterator[int]:
    return count()


def compiled_job(
    scenarios: int, seconds: float, likeness: Hashable = None, backend: Backend | None = None
) -> CompiledJob | None:
    """None if NumPy is to do it all. Jobs of the same `likeness` are expected to need the same programs."""
    if backend is not None:
        return CompiledJob(at_once=scenarios) if backend == "jax" else None
    is_repeated = likeness is not None and next(_times_seen(likeness)) > 0
    if scenarios < FEWEST_SCENARIOS or seconds < (WORTH_COMPILING_AGAIN if is_repeated else WORTH_COMPILING):
        return None
    return CompiledJob(at_once=scenarios, fewest_numbers=FEWEST_NUMBERS)
