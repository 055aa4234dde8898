"""A table as *lines*: each has one amount, and labels that say what it is for. Histories and logs both become these."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from jaxwf.reading.account import Account
from jaxwf.reading.cells import key, text


def objects(items: Iterable[Any]) -> np.ndarray:
    return np.fromiter(items, object)


class Label(NamedTuple):
    """A column beside the amounts."""

    name: str
    texts: np.ndarray  # the distinct ones, in the order of the file
    codes: np.ndarray  # each line's place among them

    @classmethod
    def of(cls, name: str, cells: Iterable[Any]) -> Self:
        codes, distinct = pd.factorize(objects(cells))
        return cls(name=name, texts=objects(map(text, distinct)), codes=codes)

    def take(self, lines: np.ndarray) -> Self:
        codes, used = pd.factorize(self.codes[lines])
        return self._replace(texts=self.texts[used], codes=codes)

    def among(self, keys: Container[str]) -> np.ndarray:
        """Marks the lines that have one of these, as `key` spells them."""
        return np.array([key(own) in keys for own in self.texts], bool)[self.codes]

    @property
    def by_line(self) -> np.ndarray:
        return self.texts[self.codes]

    @property
    def shown(self) -> list[str]:
        return [own or "(empty)" for own in self.texts]


def alike(labels: Sequence[Label]) -> np.ndarray:
    """Numbers from 0 that are equal for the lines that agree in all these labels. There is at least one."""
    numbers = 0 * labels[0].codes
    for label in labels:
        numbers = pd.factorize(numbers * len(label.texts) + label.codes)[0]
    return numbers


@dataclass(frozen=True)
class Lines:
    labels: Sequence[Label]
    places: np.ndarray
    cells: np.ndarray  # of the amounts
    amounts: np.ndarray  # NaN where the cell holds none
    when: np.ndarray  # the cells of the dates; empty texts if the table has none
    rows: np.ndarray  # of the table; several lines share one if its items stand side by side

    def __len__(self) -> int:
        return len(self.places)

    def take(self, lines: np.ndarray) -> Self:
        return replace(
            self,
            labels=[label.take(lines) for label in self.labels],
            places=self.places[lines],
            cells=self.cells[lines],
            amounts=self.amounts[lines],
            when=self.when[lines],
            rows=self.rows[lines],
        )

    def without(self, marked: np.ndarray, reason: str, account: Account, mend: str = "") -> Self:
        if not marked.any():
            return self
        account.leave_out(reason, self.places[marked], self.amounts[marked], mend)
        return self.take(~marked)

    @property
    def names(self) -> list[str]:
        return [label.name for label in self.labels]
