"""Cases that share laws and a grid, as the engine's arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxwf.engine.arrays import Cuts, Future, Market, Plant, Relaxed
from jaxwf.runtime.launch import WORTH_COMPILING, Launcher
from jaxwf.solver import edges
from jaxwf.solver.cases import Cases
from jaxwf.solver.first_grid import likely_backlog
from jaxwf.solver.grid import Grid, rung
from jaxwf.solver.layout import Layout
from jaxwf.solver.options import Options

LOWER = Relaxed(*[True] * len(Relaxed._fields))
UPPER = Relaxed(*[False] * len(Relaxed._fields))
LIFT = 3  # times f at a rare stock, which covers what the floor's cap and a poor request add to it
FEWEST_COMPILED_ROWS = 16  # of calls and positions: one kernel then serves all small capacities


def layout_for(cases: Cases, grid: Grid, solves: float = 1, policy: bool = False) -> Layout:
    """A policy is read with the general step."""
    laws, grid = cases.first_laws, grid._replace(fast=grid.fast and not policy)

    def rows(workers: np.ndarray) -> int:
        count = int(workers.max() if laws.absences else min(workers.max(), grid.size)) + 1
        return int(rung(count, FEWEST_COMPILED_ROWS)) if solves >= WORTH_COMPILING else count

    positions = rows(cases.permanent + cases.contracted) if laws.absences or not grid.fast else 1
    # The general step has no short way to whole requests when it is not known who else will come.
    return Layout(
        laws, grid, positions, rows(cases.contracted), whole=grid.fast or not laws.absences, banded=not policy
    )


@dataclass(frozen=True)
class Batch:
    cases: Cases
    grid: Grid
    launch: Launcher
    options: Options

    @classmethod
    def of(cls, cases: Cases, grid: Grid, options: Options, solves: float = 1, policies: int = 0) -> Self | None:
        """None if it is past the limits. `policies` is the number of periods whose policy is to be held at once."""
        layout = layout_for(cases, grid, solves, policy=policies > 0)
        size = layout.size(policies)
        return size and cls(cases, layout.grid, Launcher(layout.market(), size, solves, options.batch_size), options)

    def __len__(self) -> int:
        return len(self.cases)

    def __getitem__(self, which: Any) -> Self:
        return replace(self, cases=self.cases[which], grid=self.grid.for_cases(which))

    @property
    def market(self) -> Market:
        return self.launch.market

    @cached_property
    def start(self) -> np.ndarray:
        return self.cases.start + self.grid.below

    @cached_property
    def first_listed(self) -> np.ndarray:
        grid = self.grid
        return np.maximum(grid.below - likely_backlog(self.cases, grid.rare), 0) * ~np.asarray(grid.priced_floor)

    def inputs(self, relaxed: Relaxed, value: np.ndarray) -> tuple[Plant, Cuts, Future]:
        """For the model with these cuts relaxed, at the start of a cycle or after the horizon."""
        cases, grid = self.cases, self.grid
        if relaxed.floor:
            prices = edges.backlog_price(cases, grid.size, grid.priced_floor)
        else:
            prices = edges.backlog_cap(cases, grid.below)
        flags = Relaxed(*np.repeat(np.array(relaxed)[:, None], len(cases), axis=1))
        cuts = Cuts(flags, prices, edges.stock_price(cases, grid.size, grid.priced_ceiling), self.first_listed)
        return cases.plant, cuts, Future(value * (cases.horizon == 0), edges.cycle_slope(cases, prices))

    def lifted(self, value: np.ndarray) -> np.ndarray:
        """A start for the upper model from the lower one's f, which is too low in deep backlog.

        An f that is too high there spoils no upper bound, and costs only as much as those stocks are likely.
        """
        depth = -self.market.stock[:, None] / np.maximum(self.grid.below - self.first_listed[0], 1)
        return value * (1 + LIFT * self.grid.rare ** (1 - depth.clip(0, 1) ** 2)) if self.grid.rare else value

    def first_guess(self) -> np.ndarray:
        """An f to start from: each unit short of a period's demand costs a temp, or is never made up."""
        cases, kept = self.cases, edges.never_cleared(self.cases)
        slope = np.where(cases.overloaded, kept, np.minimum(cases.costs.temporary[0], kept))
        return slope * np.maximum(cases.mean_demand[0] - self.market.stock[:, None], 0)
