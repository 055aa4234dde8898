"""Whether a job repays compiling. That follows from its size and from the jobs before it, never from the clock."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import count

# In seconds that NumPy is expected to take. Importing JAX and compiling take about as long as the first.
WORTH_COMPILING = 6.0
WORTH_COMPILING_AGAIN = 0.15  # for a job like an earlier one: it is then likely to come a third time
FEWEST_SCENARIOS = 64  # a few large plants are no quicker compiled, as NumPy's arrays are then large too
# A shape of grid gets a program once it has come up for this share of a job's scenarios, or for so many.
COMPILED_SHARE = 1 / 8
ALWAYS_COMPILED = 2048


@dataclass
class CompiledJob:
    scenarios: int
    at_once: int  # about how many of them, or of their pairs, a kernel is given
    launched: Counter = field(default_factory=Counter)  # scenarios so far, by program

    def repays(self, program: Hashable, scenarios: int) -> bool:
        self.launched[program] += scenarios
        return self.launched[program] >= min(COMPILED_SHARE * self.scenarios, ALWAYS_COMPILED)

    def __reduce__(self) -> tuple:
        """Each machine of a cluster keeps its own count."""
        return CompiledJob, (self.scenarios, self.at_once)


@lru_cache(maxsize=64)
def _times_seen(likeness: Hashable) -> Iterator[int]:
    return count()


def compiled_job(scenarios: int, at_once: int, seconds: float, likeness: Hashable = None) -> CompiledJob | None:
    """None if NumPy is to do it all. Jobs of the same `likeness` are expected to need the same programs."""
    is_repeated = likeness is not None and next(_times_seen(likeness)) > 0
    if scenarios < FEWEST_SCENARIOS or seconds < (WORTH_COMPILING_AGAIN if is_repeated else WORTH_COMPILING):
        return None
    return CompiledJob(scenarios, at_once)
