"""Scenarios that differ only in the permanent wage and the reservation fee are one *plant*, and share their solves.

cost(U, V) = c_p U + c_r V + O(U, V),   and the operating cost O depends on neither price.
"""

from typing import NamedTuple, Self

import numpy as np

from jaxwf.runtime.batch import distinct_columns
from jaxwf.solver.problem.problem import Problem

WAGES = ("costs.permanent", "costs.reservation")


class Plants(NamedTuple):
    problem: Problem  # each at the least wages of its scenarios, where a relative tolerance is strictest
    first: np.ndarray  # each plant's first scenario
    plant: np.ndarray  # each scenario's plant

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """A salvage can bring a cost near 0, so such scenarios share nothing."""
        same_wages = all((problem[path] == problem[path][:, :1]).all() for path in WAGES)
        if same_wages or problem.has_salvage.any():
            return cls(problem, np.arange(len(problem)), np.arange(len(problem)))
        first, plant = distinct_columns(problem.without_wages().table)
        plants = cls(problem.take(first), first, plant)
        least = {path: -plants.most(-problem[path].T).T for path in WAGES}
        return plants._replace(problem=plants.problem.changed(least))

    def most(self, table: np.ndarray) -> np.ndarray:
        """The largest of table[scenario, ...] among each plant's scenarios."""
        if len(self.first) == len(self.plant):
            return table[self.first]
        order = np.argsort(self.plant, kind="stable")
        return np.maximum.reduceat(table[order], np.flatnonzero(np.diff(self.plant[order], prepend=-1)))

    def extra_wages(self, problem: Problem) -> np.ndarray:
        """What each scenario costs beyond its plant."""
        return problem.wages - self.problem.wages[self.plant]
