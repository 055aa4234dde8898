"""The policy of a scenario that was solved alone, in a form that can be copied and saved."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxwf.engine.grid import Grid
from jaxwf.runtime.threads import one_blas_thread
from jaxwf.solver.find.harms import Harms, Setup
from jaxwf.solver.find.run import Run
from jaxwf.solver.find.statistics import Statistics
from jaxwf.solver.problem.problem import Problem


@dataclass(eq=False)
class WholeRun:
    """One cycle of Bellman steps from these fields gives the same decisions again."""

    problem: Problem
    grid: Grid
    value: np.ndarray  # f after a cycle
    tie: float  # decisions that are this close cost the same
    accuracy: float  # of the long-run distribution
    statistics: Statistics

    @classmethod
    def of(cls, setup: Setup, run: Run, statistics: Statistics) -> Self:
        whole = cls(
            problem=setup.problem,
            grid=setup.grid,
            value=run.value,
            tie=run.settings.tie.item(),
            accuracy=run.settings.accuracy.item(),
            statistics=statistics,
        )
        whole.setup = setup
        whole.run = run
        return whole

    def __getstate__(self) -> dict[str, Any]:
        return {own.name: getattr(self, own.name) for own in fields(self)}

    @cached_property
    def setup(self) -> Setup:
        return Setup(self.problem, self.grid)

    @cached_property
    def run(self) -> Run:
        settings = self.setup.settings(np.zeros(1), self.accuracy)._replace(tie=np.full((1, 1), self.tie))
        with one_blas_thread():
            return Run(self.setup.model, settings, self.value)

    def harms_from(self, seeds: np.ndarray) -> Harms:
        return self.setup.harms_from(self.run, seeds)
