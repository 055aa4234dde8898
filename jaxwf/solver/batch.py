"""Cases that share a grid and a family of laws, as the engine's arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxwf.engine.arrays import Cuts, Future, Market, OwnLaws, Plant, Relaxed
from jaxwf.runtime.chunks import scenarios_of
from jaxwf.runtime.launch import WORTH_COMPILING, Launcher, Size
from jaxwf.solver import edges
from jaxwf.solver.cases import UNLIMITED, Cases
from jaxwf.solver.catching_up import backlog_cap
from jaxwf.solver.first_grid import likely_backlog
from jaxwf.solver.grid import Grid
from jaxwf.solver.laws import each_period
from jaxwf.solver.layout import Layout
from jaxwf.solver.options import Options

LOWER = Relaxed(*[True] * len(Relaxed._fields))
UPPER = Relaxed(*[False] * len(Relaxed._fields))
LIFT = 3  # times f at a rare stock, which covers what the floor's cap and a poor request add to it
FEWEST_COMPILED_ROWS = {False: 32, True: 16}  # of calls and positions: one kernel then serves all small capacities


def layout_for(cases: Cases, grid: Grid, solves: float = 1, policy: bool = False) -> Layout:
    """A policy is read with the general step."""
    laws, grid = cases.first_laws, grid._replace(fast=grid.fast and not policy)
    tabled = laws.absences or not grid.fast  # otherwise the work grows only with the logarithm of the rows

    def rows(workers: np.ndarray, absences: bool = False) -> int:
        count = int(workers.max() if absences else min(workers.max(), grid.size)) + 1
        return max(1 << (count - 1).bit_length(), FEWEST_COMPILED_ROWS[tabled]) if solves >= WORTH_COMPILING else count

    staff = grid.staff if cases.staffing else cases.permanent
    positions = rows(staff + cases.contracted, laws.absences) if tabled else 1
    overtime = rows(cases.overtime(grid.staff)) if "limits.overtime" in cases.levers else 0
    # The general step has no short way to whole requests when it is not known who else will come.
    whole = grid.fast or not laws.absences
    return Layout(laws, grid, positions, rows(cases.contracted, laws.absences), whole, not policy, overtime)


def _stacks(cases: Cases, members: np.ndarray) -> tuple[tuple[list, list, list], OwnLaws]:
    """The distinct parts of these members of the table of laws, and the rows in their stacks of any member."""
    stacks, rows = [], []
    for distinct, index in cases.laws.parts:
        used = np.unique(index[members])
        stacks.append([distinct[place] for place in used])
        lengths = np.array([len(each_period(law[0] if isinstance(law, tuple) else law)) for law in stacks[-1]])
        own = np.cumsum(lengths) - lengths + np.arange(cases.first_laws.stages)[:, None] % lengths
        rows.append(own.take(np.searchsorted(used, index), axis=1, mode="clip") if len(used) > 1 else None)
    return (stacks[0], stacks[1], stacks[2]), OwnLaws(*rows)


@dataclass(frozen=True)
class Batch:
    cases: Cases
    grid: Grid
    launch: Launcher
    options: Options
    rows: OwnLaws  # by member of the table of laws, and not by case

    @classmethod
    def of(cls, cases: Cases, grid: Grid, options: Options, solves: float = 1, policies: int = 0) -> Self | None:
        """None if it is past the limits. `policies` is the number of periods whose policy is to be held at once."""
        members, compiling = np.unique(cases.law), solves >= WORTH_COMPILING
        if compiling and len(members) > 1:  # with all that might have been here, so that the shapes stay the same
            members = np.flatnonzero(cases.laws.family == cases.laws.family[members[0]])
        stacks, rows = _stacks(cases, members)
        layout = layout_for(cases, grid, solves, policy=policies > 0)._replace(stacks=stacks)
        if (size := layout.size(policies)) is None:
            return None
        launch = Launcher(layout.market(compiling), size, solves, options.at_once, len(stacks[1]), options.batch_size)
        return cls(cases, layout.grid, launch, options, rows)

    @classmethod
    def laid_out(cls, case: Cases, grid: Grid, market: Market) -> Self:
        """One case on a market of the caller's own making."""
        return cls(case, grid, Launcher(market, Size(1, 1), 1, 1, 1), Options(), OwnLaws())

    def __len__(self) -> int:
        return len(self.cases)

    def __getitem__(self, which: Any) -> Self:
        return replace(self, cases=self.cases[which], grid=self.grid.for_cases(which))

    @property
    def market(self) -> Market:
        return self.launch.market

    @cached_property
    def start(self) -> np.ndarray:
        """The state with the first regime, x₁ and no staff."""
        return (self.cases.first_regime * self.grid.size + self.cases.start + self.grid.below) * (self.grid.staff + 1)

    @property
    def first_states(self) -> np.ndarray:
        """[state, case]: marks where period 1 starts. An open U starts at any staff."""
        cases, levels = self.cases, self.grid.staff + 1
        staff = np.arange(cases.regimes * self.grid.size * levels)[:, None] - self.start
        own = (staff == cases.permanent * cases.staffing) | (cases.permanent < 0)
        return own & (staff >= 0) & (staff < levels)

    def by_state(self, table: np.ndarray) -> np.ndarray:
        """From [stock, case], for every regime and staff."""
        return np.tile(table.repeat(self.grid.staff + 1, axis=0), (self.cases.regimes, 1))

    @cached_property
    def first_listed(self) -> np.ndarray:
        grid = self.grid
        return np.maximum(grid.below - likely_backlog(self.cases, grid.rare), 0) * ~np.asarray(grid.priced_floor)

    def inputs(self, relaxed: Relaxed, value: Any = None) -> tuple[Plant, Cuts, Future]:
        """For the model with these cuts relaxed, with this f at the start of a cycle, or else after the horizon."""
        cases, grid = self.cases, self.grid
        prices = edges.backlog_price(cases, grid.size, grid.priced_floor) if relaxed.floor else backlog_cap(cases, grid)
        flags = Relaxed(*np.repeat(np.array(relaxed)[:, None], len(cases), axis=1))
        cuts = Cuts(flags, prices, edges.stock_price(cases, grid.size, grid.priced_ceiling), self.first_listed)
        if cases.costs.salvage is not None:  # endless temps that would gain are `salvage.ceiling_holds`'s to find
            temps = cases.by_law(lambda laws: laws.expected_temps)
            cuts = cuts._replace(most_temps=np.where(temps < UNLIMITED, temps, 0))
        plant = cases.plant(grid.staff)._replace(laws=scenarios_of(self.rows, cases.law))
        value = self.by_state(edges.last_value(cases, self.market.stock)) if cases.horizon[0] else value.copy()
        slope = edges.cycle_slope(cases, prices, relaxed.floor)
        return (
            plant,
            cuts,
            Future(value, slope, 0 * slope + np.maximum(cuts.stock_price, edges.last_worth(cases, grid))),
        )

    def lifted(self, value: np.ndarray) -> np.ndarray:
        """A start for the upper model from the lower one's f, which is too low in deep backlog.

        An f that is too high there spoils no upper bound, and costs only as much as those stocks are likely.
        """
        if not self.grid.rare:
            return value
        likely, case = np.unique(np.maximum(self.grid.below - self.first_listed[0], 1), return_inverse=True)
        depth = (-self.market.stock[:, None] / likely).clip(0, 1)
        return value * (1 + LIFT * self.grid.rare ** (1 - depth**2)).take(case, axis=1)

    def first_guess(self) -> np.ndarray:
        """An f to start from: each unit short of a period's demand costs a temp, or is never made up."""
        cases, kept = self.cases, edges.never_cleared(self.cases)[0]
        slope = np.where(cases.overloaded, kept, np.minimum(cases.costs.temporary[0], kept))
        return self.by_state(slope * np.maximum(cases.mean_demand[0] - self.market.stock[:, None], 0))
