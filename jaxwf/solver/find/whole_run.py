"""The policy of a scenario that was solved alone, in a form that can be copied and saved."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxwf.engine.grid import Grid
from jaxwf.runtime.threads import one_blas_thread
from jaxwf.solver.find.harms import Harms, Setup
from jaxwf.solver.find.means import means_of
from jaxwf.solver.find.run import Run
from jaxwf.solver.find.statistics import Statistics, budget_of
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

    def budget(self) -> dict[str, np.ndarray]:
        """By kind of cost: the expected money in each period of the first cycle, or of the horizon."""
        run = self.run
        with one_blas_thread():
            flow = run.flow if self.problem.horizon else run.policy.follow(run.first[None])
            means = means_of(run.policy, flow, run.settings.counting)
        at_end = (flow.closing[0] * self.value).sum((0, 2, 3))
        return {kind: own[:, 0] for kind, own in budget_of(self.problem, self.grid, means, at_end).items()}

    def harms_from(self, seeds: np.ndarray) -> Harms:
        return self.setup.harms_from(self.run, seeds)
