"""Has the best pair found and proved. The device searches in the lower model, and the pair it ends at is then proved.

One round is usually all. Another follows if the box was too small, if the grid was too cramped for that pair, or if the
search was stuck at a pair that needs policy iteration. Each such round settles a cell for good, or doubles the box.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from jaxwf.engine.backend import UNLIMITED
from jaxwf.engine.bounds.pairs import Box, salvage_planes
from jaxwf.engine.methods.search import Findings, PairSearch, State, Task
from jaxwf.runtime.batch import distinct_columns
from jaxwf.runtime.launch import SHORTEST_RUN
from jaxwf.runtime.watch import report
from jaxwf.solver.find import search
from jaxwf.solver.find.growth import PEAK_TAIL, batch, for_ruling_out
from jaxwf.solver.find.iteration import first_value, negligible_cost, patience_of
from jaxwf.solver.find.settle import in_batches
from jaxwf.solver.neighbours import among_neighbours
from jaxwf.solver.options import Options
from jaxwf.solver.problem.gaps import lower_tables
from jaxwf.solver.problem.layout import laws_of
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.sizes import TooLarge, rung
from jaxwf.solver.proving import check_order, prove_costs, show_plan
from jaxwf.solver.solution import Solution
from jaxwf.solver.status import Status

GAP_SHARE = 0.5  # of the tolerance, that the search leaves between its bounds; the rest is for the upper bound
CUTOFF_SHARE = 0.98  # of the tolerance: how far below the best cost every other must be shown not to lie
HEADROOM = 1.25  # the first box holds this many times the workers that the busiest period needs
MOST_CELLS = 2e7  # in the box, times scenarios
MOST_PROBES = 16  # for one scenario: more would often be at the same cells
PROBED_NUMBERS = 8192  # in an array of all the probes: with fewer, NumPy spends much of a step on starting it
QUICK_ROUNDS = 3  # that screen, on the first grid; later ones, and any that need a table, use the best pair's grid
MOST_TIED = 64  # cells that are solved closely to settle a tie; the local search goes on from the best of them
MOST_FAILURES = 2  # cells that may still be best, but whose proof failed: the search then gives up
UNSETTLED = -1  # in place of a status


class Cells(NamedTuple):
    """What is known of the cells of a box. Both tables are [scenario, cell]."""

    box: Box
    operating: np.ndarray  # lower bounds on the operating cost
    status: np.ndarray  # of the proof at that cell, or `UNSETTLED` if none was tried

    @classmethod
    def unknown(cls, problem: Problem, box: Box) -> Self:
        """No cost is below 0, unless there is a salvage."""
        shape = len(problem), box.rows * box.columns
        operating = np.zeros(shape)
        if problem.has_salvage.any():
            planes = salvage_planes(problem, problem.searched)
            under = [start[:, None] - box.by_cell(problem, falls) for start, falls in planes]
            operating = np.where(problem.has_salvage[:, None], np.max(under, axis=0).clip(-UNLIMITED), operating)
        return cls(box=box, operating=operating, status=np.full(shape, UNSETTLED, np.int8))

    def take(self, rows: np.ndarray) -> Self:
        return self._replace(operating=self.operating[rows], status=self.status[rows])

    def in_box(self, problem: Problem, box: Box) -> Self:
        """In a larger box. The bounds of the old outer cells were for many pairs together, and are not kept."""
        wider = self.unknown(problem, box)
        old = np.arange(self.operating.shape[1])
        old = old[~self.box.is_outer(old)]
        new = old // self.box.columns * box.columns + old % self.box.columns
        wider.operating[:, new] = self.operating[:, old]
        wider.status[:, new] = self.status[:, old]
        return wider


def _first_box(problem: Problem, start: Solution) -> Box:
    permanent = HEADROOM * problem.demand.mean.max()
    contracted = max(permanent, (problem.demand_quantile(PEAK_TAIL).max(0) + batch(problem)).max())
    sides = np.maximum([permanent, contracted], start.pair.max(1)) + 3
    return Box(*(rung(side) if is_open else 1 for side, is_open in zip(sides, problem.searched[:, 0], strict=True)))


def _first_cells(problem: Problem, start: Solution, box: Box) -> np.ndarray:
    """Those of the pairs that are known, or else of permanent workers for the mean demand."""
    permanent = np.where(start.permanent >= 0, start.permanent, problem.demand.mean.mean(0).astype(int))
    row = permanent.clip(0, max(box.rows - 2, 0))
    return row * box.columns + start.contracted.clip(0, max(box.columns - 2, 0))


class _Progress(NamedTuple):
    """Of some scenarios that share a box and a grid."""

    rows: np.ndarray  # their places in the whole problem
    problem: Problem
    best: Solution  # at the cheapest pair that is `proved` or, until there is one, at the last that was tried
    start: Solution  # with the grid of the search, and an f on it
    cells: Cells
    tolerance: float
    rounds: int = 0

    def take(self, which: np.ndarray) -> Self:
        if np.array_equal(self.rows[which], self.rows):  # the tables over cells are too large to copy for nothing
            return self
        return self._replace(
            rows=self.rows[which],
            problem=self.problem.take(which),
            best=self.best.take(which),
            start=self.start.take(which),
            cells=self.cells.take(which),
        )

    @property
    def allowed(self) -> np.ndarray:
        return self.tolerance * abs(self.best.cost) + negligible_cost(self.problem)

    @property
    def cutoff(self) -> np.ndarray:
        """A pair that costs this much or more is ruled out."""
        return np.where(self.best.proved, self.best.cost - CUTOFF_SHARE * self.allowed, UNLIMITED / 2)

    @property
    def bounds(self) -> np.ndarray:
        """[scenario, cell]: lower bounds on the cost."""
        bounds = self.cells.box.wages(self.problem)
        bounds += self.cells.operating
        return bounds


def _show_search(problem: Problem, box: Box, state: State) -> None:
    """For one scenario: the best pair so far, and the bound on all of them."""
    cell = state.best.cell[0, :, 0]
    if state.screening.any() or box.is_outer(cell)[0] or state.best.high.item() >= UNLIMITED:
        return
    show_plan(problem.staffed(*box.pair(problem, cell)), state.best.high.item())
    lowest = (box.wages(problem) + state.operating[0]).min()
    report(bounds=lambda: f"the best cost is at least {lowest:,.9g}")


def _probes(task: Task, scenarios: int) -> int:
    """For each of so many scenarios. A compiled job counts all of its own, so that one program serves it."""
    lanes = math.ceil(scenarios / SHORTEST_RUN)
    most = min(MOST_PROBES, PROBED_NUMBERS // (lanes * task.numbers))
    return max(min(most, len(task.box.cells) // 4), 1)


def _searched(progress: _Progress, options: Options) -> Findings:
    problem, start, cells = progress.problem, progress.start, progress.cells
    count = len(problem)
    grid = start.grid[0]
    if progress.rounds < QUICK_ROUNDS:
        grid = for_ruling_out(problem, grid)
    is_unsettled = cells.status == UNSETTLED
    family = distinct_columns(problem.all_but_prices)[1]
    family = 1 + np.where(problem.has_salvage | (progress.rounds > 0), count + np.arange(count), family)
    cell = _first_cells(problem, progress.best, cells.box)
    task = Task(
        laws=laws_of(problem, grid, tried=cells.box),
        tables=lower_tables(problem, grid),
        kind=problem.kind,
        table=problem.table.reshape(-1, count),
        box=cells.box,
        probes=1,
        value=first_value(problem.staffed(*cells.box.pair(problem, cell)), grid, start.start_value),
        operating=np.where(is_unsettled, cells.operating, UNLIMITED)[None],
        cell=cell[None],
        may_screen=np.full((1, count), progress.rounds < QUICK_ROUNDS),
        tolerance=np.full((1, count), GAP_SHARE * progress.tolerance),
        negligible=GAP_SHARE * negligible_cost(problem)[None],
        cutoff=progress.cutoff[None],
        patience=patience_of(problem, grid),
        family=family[None],
        prices=problem.without_wages().prices.reshape(-1, count),
    )
    shows_search = options.announces and not progress.best.proved[0]
    on_step = partial(_show_search, problem, cells.box) if shows_search else lambda _: None

    def launch(part: Task) -> Findings:
        probes = _probes(part, scenarios=count if options.compiled else part.value.shape[1])
        return options.launcher(PairSearch(), part._replace(probes=probes), on_step)

    found = among_neighbours(task, launch)
    np.copyto(found.operating[0], cells.operating, where=~is_unsettled)
    return found


def _settled(progress: _Progress, cell: np.ndarray, options: Options) -> _Progress:
    """With the stand-in of each one's cell proved, or ruled out."""
    problem, best = progress.problem, progress.best
    box, operating, status = progress.cells
    every = np.arange(len(problem))
    as_it_is = np.zeros(len(problem), bool)
    stand_in = box.stand_in(problem, cell, screened=as_it_is)
    is_pair = ~box.is_outer(cell)
    known = np.where(is_pair, operating[every, cell] + stand_in.wages, -np.inf)
    other_wages = problem.staffed(*box.pair(problem, cell)).wages - stand_in.wages
    cutoff = np.where(best.proved, progress.cutoff - other_wages, np.inf)
    start = progress.start.put(best.proved, best.take(best.proved))
    start = start._replace(permanent=stand_in.permanent, contracted=stand_in.contracted)
    proved = prove_costs(stand_in, start, progress.tolerance, options, cutoff, known)

    low = np.where(proved.status == Status.INFINITE, UNLIMITED, proved.low)
    if (rows := np.flatnonzero(low > known)).size:
        bound = (low - stand_in.wages)[rows]
        operating[rows] = np.maximum(
            operating[rows], box.carried(problem.take(rows), cell[rows], as_it_is[rows], bound)
        )
    status[every, cell] = proved.status
    is_better = is_pair & proved.proved & ~(best.proved & (best.cost <= proved.cost))
    failed = is_pair & ~best.proved & ~proved.ok
    best = best.put(failed, proved._replace(status=best.status, grid=best.grid, value=best.value).take(failed))
    return progress._replace(best=best.put(is_better, proved.take(is_better)))


def _next_to_settle(progress: _Progress, found: Findings) -> tuple[np.ndarray, np.ndarray]:
    """A cell for each scenario, and whether the search is stuck at it.

    Such a cell is slow to prove and far quicker to rule out. So it waits until some other pair has been proved.
    """
    best, stuck_at = found.cell[0], found.stuck_at[0]
    is_unsettled = progress.cells.status[np.arange(len(best)), best] == UNSETTLED
    best_goes_first = ~progress.best.proved & is_unsettled & ~progress.cells.box.is_outer(best)
    is_stuck = (stuck_at >= 0) & ~best_goes_first
    return np.where(is_stuck, stuck_at, best), is_stuck


def _after_a_round(progress: _Progress, options: Options) -> _Progress:
    """Searches, and settles the cell that the search ends at. An outer cell that is best settles its whole side."""
    found = _searched(progress, options)
    box = progress.cells.box
    cell, is_stuck = _next_to_settle(progress, found)
    status = progress.cells.status
    progress = progress._replace(
        start=progress.start.solved_on(progress.start.grid[0], found.value),
        cells=Cells(box=box, operating=found.operating[0], status=status),
        rounds=progress.rounds + 1,
    )
    is_open = ((progress.bounds < progress.cutoff[:, None]) & (status == UNSETTLED)).any(1)
    if (rows := np.flatnonzero(is_open & (is_stuck | ~box.is_outer(cell)))).size:
        part = _settled(progress.take(rows), cell[rows], options)
        progress.cells.operating[rows] = part.cells.operating
        status[rows] = part.cells.status
        progress = progress._replace(best=progress.best.put(rows, part.best))
    every_cell = box.cells
    is_proved = status[np.arange(len(cell)), cell] == Status.OK
    status[np.ix_(is_open & box.in_last_row(cell), box.in_last_row(every_cell))] = Status.TOO_LARGE
    status[np.ix_(is_open & box.in_last_column(cell) & ~is_proved, box.in_last_column(every_cell))] = Status.TOO_LARGE
    return progress


def _with_ties_settled(progress: _Progress, bounds: np.ndarray, options: Options) -> Solution:
    """Where another pair may cost the same within the bounds, the finder tells them apart as closely as it can."""
    problem, best, cells = progress.problem, progress.best, progress.cells
    may_tie = (bounds <= best.high[:, None]) & best.ok[:, None]
    if not (rows := np.flatnonzero(may_tie.sum(1) > 1)).size:
        return best
    may_tie = may_tie[rows] & ~cells.box.is_outer(cells.box.cells)
    scenario, cell = np.nonzero(may_tie & (may_tie.cumsum(1) <= MOST_TIED))
    permanent, contracted = cells.box.pair(problem.take(rows[scenario]), cell)
    tried = best.take(rows[scenario])._replace(permanent=permanent.astype(int), contracted=contracted.astype(int))
    tied = search.settle_ties(problem.take(rows), tried, scenario, options)
    best = best.put(rows, best.take(rows).failed(tied.status))
    has_moved = tied.ok & (tied.pair != best.pair[:, rows]).any(0)
    if not has_moved.any():
        return best
    moved = prove_costs(problem.take(rows[has_moved]), tied.take(has_moved), GAP_SHARE * progress.tolerance, options)
    return best.put(rows[has_moved][moved.ok], moved.take(moved.ok))


def _verdict(progress: _Progress, options: Options) -> Solution:
    """The least cost of any pair is within `error` of `cost`, unless a cell that was not ruled out says why not."""
    bounds = progress.bounds
    is_rival = bounds < progress.cutoff[:, None]
    causes = np.where(progress.cells.box.is_outer(progress.cells.box.cells), Status.TOO_LARGE, progress.cells.status)
    status = (is_rival * causes.clip(0)).max(1)
    best = progress.best.failed(np.where(progress.best.proved | (status > 0), status, Status.INFINITE))
    low = bounds.min(1)
    check_order(low, best.high, negligible_cost(progress.problem))
    best = _with_ties_settled(progress._replace(best=best), bounds, options)
    cost = np.fmin(best.cost, low + CUTOFF_SHARE * progress.allowed)
    return best._replace(cost=np.where(best.ok, cost, best.cost), error=np.maximum(best.high - cost, cost - low))


def _next_rounds(progress: _Progress, is_rival: np.ndarray) -> Iterator[_Progress]:
    """By grid. Where only outer cells are left, each side of the box that has some is doubled."""
    box = progress.cells.box
    every_cell = box.cells
    is_outgrown = ~(is_rival & (progress.cells.status == UNSETTLED)).any(1)
    needed_table = np.array([grid.tabulated for grid in progress.best.grid])
    moves = progress.best.proved & (needed_table | (progress.rounds >= QUICK_ROUNDS))
    progress = progress._replace(start=progress.start.put(moves, progress.best.take(moves)))
    for outgrown in False, True:
        for rows, _ in progress.start.by_grid(is_outgrown == outgrown):
            part = progress.take(rows)
            if outgrown:
                rivals = every_cell[is_rival[rows].any(0)]
                more_rows, more_columns = box.in_last_row(rivals).any(), box.in_last_column(rivals).any()
                wider = Box(rows=box.rows << int(more_rows), columns=box.columns << int(more_columns))
                part = part._replace(cells=part.cells.in_box(part.problem, wider))
            yield part


def _show_bounds(progress: _Progress) -> None:
    low, high = progress.bounds[0].min(), progress.best.high[0]
    if progress.best.proved[0]:
        report(bounds=lambda: f"the best cost is at least {low:,.9g} and at most {high:,.9g}")


def prove_best_pairs(problem: Problem, start: Solution, tolerance: float, options: Options) -> Solution:
    """For scenarios that leave the same capacities open. They start on the solution's grids, at any pairs it has."""
    answer = start
    start = start.unbounded()._replace(proved=np.zeros(len(problem), bool))
    box = _first_box(problem, start)
    waiting = []
    for rows, _ in in_batches(problem, start, start.ok):
        part = problem.take(rows)
        waiting.append(_Progress(rows, part, start.take(rows), start.take(rows), Cells.unknown(part, box), tolerance))
    while waiting:
        progress = waiting.pop()
        report("searching for the best workforce")
        try:
            progress = _after_a_round(progress, options)
        except TooLarge as error:
            answer = answer.put(progress.rows, progress.best.failed(error.status))
            continue
        if options.announces:
            _show_bounds(progress)
        status = progress.cells.status
        is_rival = progress.bounds < progress.cutoff[:, None]
        is_outer = progress.cells.box.is_outer(progress.cells.box.cells)
        may_grow = 4 * status.shape[1] <= MOST_CELLS / len(status)
        goes_on = (is_rival & ((status == UNSETTLED) | is_outer & may_grow)).any(1)
        goes_on &= (is_rival & ~is_outer & (status > 0)).sum(1) < MOST_FAILURES
        if not goes_on.all():
            answer = answer.put(progress.rows[~goes_on], _verdict(progress.take(~goes_on), options))
        if goes_on.any():
            waiting.extend(_next_rounds(progress.take(goes_on), is_rival[goes_on]))
    return answer
