"""Whether a job repays compiling. That follows from its size and from the jobs before it, never from the clock."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import Literal

Backend = Literal["numpy", "jax"]

# In seconds that NumPy is expected to take. Importing JAX and compiling take about as long as the first.
WORTH_COMPILING = 6.0
WORTH_COMPILING_AGAIN = 0.15  # for a job like an earlier one: it is then likely to come a third time
FEWEST_SCENARIOS = 64  # a few large plants are no quicker compiled, as NumPy's arrays are then large too
# A shape of grid gets a program once it has come up for this share of a job's scenarios, or for so many.
COMPILED_SHARE = 1 / 8
ALWAYS_COMPILED = 2048


_launched: Counter = Counter()  # scenarios so far in this process, by program


@dataclass(frozen=True)
class CompiledJob:
    scenarios: int  # 0 if every program is to be compiled, however seldom it is wanted
    at_once: int  # about how many of them a method is given

    def repays(self, program: Hashable, scenarios: int) -> bool:
        """Whether the program has now been wanted for enough scenarios, with these."""
        _launched[program] += scenarios
        return _launched[program] >= min(COMPILED_SHARE * self.scenarios, ALWAYS_COMPILED)


@lru_cache(maxsize=64)
def _times_seen(likeness: Hashable) -> Iterator[int]:
    return count()


def compiled_job(
    scenarios: int, at_once: int, seconds: float, likeness: Hashable = None, backend: Backend | None = None
) -> CompiledJob | None:
    """None if NumPy is to do it all. Jobs of the same `likeness` are expected to need the same programs."""
    if backend is not None:
        return CompiledJob(scenarios=0, at_once=at_once) if backend == "jax" else None
    is_repeated = likeness is not None and next(_times_seen(likeness)) > 0
    if scenarios < FEWEST_SCENARIOS or seconds < (WORTH_COMPILING_AGAIN if is_repeated else WORTH_COMPILING):
        return None
    return CompiledJob(scenarios, at_once)
