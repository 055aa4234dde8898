"""How to solve, as opposed to what."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from jaxwf.model.errors import FieldError
from jaxwf.model.table import checked, number

Precision = Literal["float64", "float32"]
DEFAULT_TOLERANCE = {"float64": 1e-6, "float32": 1e-3}
TIGHTEST_TOLERANCE = {"float64": 1e-11, "float32": 1e-5}

SOLVES = (1, 15, 80)  # per scenario, roughly, when none, one or both capacities are left to the search


@dataclass(frozen=True)
class Options:
    tolerance: float = DEFAULT_TOLERANCE["float64"]
    precision: str = "float64"
    crew: int | None = None
    batch_size: int | None = None
    progress: bool | None = None
    solves: float = 1  # in the whole job, roughly: it decides whether a kernel is worth compiling
    at_once: float = np.inf  # of those, in a usual batch: it decides the size of an accelerator's launches
    likely_pair: tuple[int, int] | None = None  # U and V in crews, for a search to try first

    @classmethod
    def checked(
        cls,
        tolerance: Any = None,
        precision: Any = "float64",
        crew: Any = None,
        batch_size: Any = None,
        progress: Any = None,
    ) -> Self:
        if precision not in DEFAULT_TOLERANCE:
            raise FieldError({"precision": f'must be "float64" or "float32", not {precision!r}'})

        def check(name: str, value: Any, least: float, most: float) -> Any:
            return None if value is None else checked(name, number(least, most, whole=least == 1), value)

        tolerance = check("tolerance", tolerance, TIGHTEST_TOLERANCE[precision], 0.1) or DEFAULT_TOLERANCE[precision]
        return cls(
            tolerance, precision, check("crew", crew, 1, 1e6), check("batch_size", batch_size, 1, 2**20), progress
        )
