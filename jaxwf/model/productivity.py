"""What a worker makes, and whether workers are counted as people."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from jaxwf.model.errors import FieldError
from jaxwf.model.table import LARGEST, Table, by_period, number, one_of

LEAST_RATE = 1e-6
ROUNDING = 1e-9  # of a worker: 21 / 0.7 is a little more than 30

Rate = Annotated[float, PlainValidator(number(LEAST_RATE, LARGEST))]


class Productivity(Table):
    contracted: Rate = 1.0  # λ_cw, against a permanent worker
    temporary: Rate = 1.0  # λ_tw
    output: Annotated[Any, by_period(number(0, LARGEST))] = 1.0  # units that one permanent worker makes in a period
    count: Annotated[str | None, one_of("equivalents", "heads")] = None  # left out: equivalents

    @model_validator(mode="after")
    def _makes_something(self) -> Self:
        outputs = self.output if isinstance(self.output, tuple) else (self.output,)
        if not any(outputs):
            raise FieldError({"output": "must be above 0 in some period, or nothing can ever be made"})
        if any(0 < output < LEAST_RATE for output in outputs):
            raise FieldError({"output": f"must be 0 or at least {LEAST_RATE:g}; count the product in smaller units"})
        return self

    @property
    def counted(self) -> str:
        """`count`, or its default."""
        return self.count or "equivalents"

    @property
    def in_heads(self) -> bool:
        return self.count == "heads"

    @property
    def in_whole_units(self) -> bool:
        """Whether stock is counted in units of product. Otherwise it is counted in one worker's output."""
        return self.in_heads or isinstance(self.output, tuple)

    @property
    def unit(self) -> float:
        """The units of product that stock and production are whole multiples of."""
        return 1.0 if self.in_whole_units else self.output

    @property
    def usual_output(self) -> float:
        """What one permanent worker makes, on average over the periods in which anything is made."""
        outputs = [own for own in self.output if own] if isinstance(self.output, tuple) else [self.output]
        return sum(outputs) / len(outputs)

    @property
    def differs_from_people(self) -> bool:
        """Whether some numbers of workers are not numbers of people."""
        return self.counts_as("contracted") != 1 or self.counts_as("temporary") != 1

    def counts_as(self, kind: str) -> float:
        """The workers that one "contracted" or "temporary" person counts as: 1 in heads, and λ in equivalents."""
        return 1.0 if self.in_heads else getattr(self, kind)

    def people(self, kind: str, workers: Any) -> Any:
        """The fewest people of a kind who count as so many workers, for a number or an array. NaN stays NaN."""
        people = np.ceil(workers / self.counts_as(kind) - ROUNDING) + 0.0
        if np.ndim(people):
            return people.astype(int)
        return workers if math.isnan(people) else int(people)

    def workers(self, kind: str, people: int) -> int:
        """The whole workers that so many people of a kind count as."""
        return math.floor(people * self.counts_as(kind) + ROUNDING)
