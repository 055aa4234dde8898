"""How to solve, as opposed to what."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from jaxwf.model.errors import FieldError
from jaxwf.model.table import checked, number
from jaxwf.runtime.launch import Launcher
from jaxwf.runtime.worth import CompiledJob

Precision = Literal["float64", "float32"]
DEFAULT_TOLERANCE = {"float64": 1e-6, "float32": 1e-3}
TIGHTEST_TOLERANCE = {"float64": 1e-11, "float32": 1e-5}


@dataclass(frozen=True)
class Options:
    tolerance: float | None = None  # as a share of the cost; None for the default
    precision: str = "float64"
    crew: int | None = None
    step: float | None = None  # in place of that: the grid's step itself
    prove: bool | None = None  # None: if the plant is small enough
    statistics: bool = False
    batch_size: int | None = None
    progress: bool | None = None
    announces: bool = False  # whether the progress line shows the plan that is being proved
    compiled: CompiledJob | None = None

    @property
    def proof_tolerance(self) -> float:
        return self.tolerance or DEFAULT_TOLERANCE[self.precision]

    @property
    def launcher(self) -> Launcher:
        return Launcher(compiled=self.compiled, precision=self.precision, batch_size=self.batch_size)

    def in_float64(self) -> Self:
        """A device that was asked for float32 may have nothing else, so this work stays on the host."""
        return self if self.precision == "float64" else replace(self, compiled=None)

    @classmethod
    def checked(
        cls,
        tolerance: Any = None,
        precision: Any = "float64",
        crew: Any = None,
        prove: Any = None,
        batch_size: Any = None,
        progress: Any = None,
    ) -> Self:
        if precision not in DEFAULT_TOLERANCE:
            raise FieldError({"precision": f'must be "float64" or "float32", not {precision!r}'})
        if prove not in (None, True, False):
            raise FieldError({"prove": f"must be True or False, or left out, not {prove!r}"})

        def check(name: str, value: Any, least: float, most: float) -> Any:
            return None if value is None else checked(name, number(least, most, whole=least == 1), value)

        crew = check("crew", crew, 1, 1e6)
        if prove and (crew or 1) > 1:
            raise FieldError({"prove, crew": "only a plan in single workers can be proved; leave out one of the two"})
        return cls(
            tolerance=check("tolerance", tolerance, TIGHTEST_TOLERANCE[precision], 0.1),
            precision=precision,
            crew=crew,
            prove=None if prove is None else bool(prove),
            batch_size=check("batch_size", batch_size, 1, 2**20),
            progress=progress,
        )
