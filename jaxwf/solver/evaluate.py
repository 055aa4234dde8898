"""The cost of each case at its own capacities, between a proved lower and a proved upper bound.

A grid makes the model finite by some cuts. With every cut in the plant's favour, the finite model is a relaxation and
its cost a lower bound. With every cut against the plant, its policy can be run in the real one, and its cost is an
upper bound. While the two are too far apart, the cuts that are to blame are moved out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from jaxwf.runtime.chunks import groups, scenarios_of
from jaxwf.runtime.launch import FULL_LAUNCH, WORTH_COMPILING
from jaxwf.runtime.watch import report
from jaxwf.solver import salvage
from jaxwf.solver.aim import LOWER_SHARE, ROUGHLY, UPPER_SHARE, Aim, Earlier
from jaxwf.solver.batch import LOWER, UPPER, Batch
from jaxwf.solver.blame import next_grids, table_gaps
from jaxwf.solver.cases import Cases
from jaxwf.solver.finite import solve_finite
from jaxwf.solver.first_grid import first_grids
from jaxwf.solver.grid import Grid
from jaxwf.solver.layout import MOST_STAFF_LEVELS
from jaxwf.solver.options import Options
from jaxwf.solver.solution import Goal, Solution
from jaxwf.solver.status import Status

RULING_OUT = 0.25  # a case above its cutoff is solved to this share of the excess, as its bound rules out others too
SHALLOW = 0.03  # the tolerance whose grid is deep enough for a lower bound, which does not fear the floor
OWN_LAWS = 2  # in NumPy, a solve among other laws takes at least as long as so many usual ones
STACKED_SIZE = 256  # stock levels: on a wider grid, each law's tables are large enough for a batch of their own
SMALL_STAFF = 64  # larger capacities are batched apart, by powers of 4, where their tables grow with them


class Solved(NamedTuple):
    """For `Aim.policy`: some cases that met the aim on one grid, and the two models' f."""

    rows: np.ndarray
    batch: Batch
    lower: np.ndarray
    upper: np.ndarray


@dataclass
class Bounds:
    """They hold whatever the status. They are within the tolerance if that is OK."""

    lower: np.ndarray
    upper: np.ndarray
    status: np.ndarray
    solved: list[Solved] = field(default_factory=list)
    latest: Earlier | None = None  # for a single case or, with staffing, the first of the last batch

    @classmethod
    def unknown(cls, cases: Cases) -> Self:
        return cls(cases.least_cost.copy(), np.full(len(cases), np.inf), np.zeros(len(cases), np.int8))

    @property
    def cost(self) -> np.ndarray:
        return (np.where(self.status == Status.OK, self.lower, np.nan) + self.upper) / 2


def without_answer(cases: Cases) -> np.ndarray:
    """The status of the cases that need no solving to tell, and 0 for the rest."""
    infinite = cases.average & cases.overloaded & cases.costs.backorder.any(0)
    causes = [infinite, salvage.is_endless(cases), salvage.outpays_staff(cases)]
    return np.select(causes, [Status.INFINITE, Status.ENDLESS_SALVAGE, Status.SALVAGE_OUTPAYS_STAFF])


def evaluate(cases: Cases, options: Options, aim: Aim | None = None, bounds: Bounds | None = None) -> Bounds:
    """`bounds`, if given, is tightened as the work goes on."""
    aim, bounds = aim or Aim(options.tolerance), bounds or Bounds.unknown(cases)
    bounds.status[:] = without_answer(cases)
    bounds.lower[bounds.status == Status.INFINITE] = np.inf
    grids, waiting, retried = _starting_grids(cases, options, aim), bounds.status == Status.OK, False
    while waiting.any():
        for rows, grid in _batches(cases, grids, np.flatnonzero(waiting)):
            report(f"{grid.size:,} stock levels")
            waiting[rows] = False
            batch = Batch.of(cases[rows], grid, options, solves=len(rows) if retried else _solves(cases, rows, options))
            if batch is None:
                bounds.status[rows] = Status.TOO_LARGE if grid.staff < MOST_STAFF_LEVELS else Status.TOO_MANY_STAFF
            elif again := _attempt(batch, rows, aim, bounds, retried):
                waiting[again[0]] = True
                for column, wider in zip(grids, again[1], strict=True):
                    column[again[0]] = wider
        retried = True
    return bounds


def _attempt(
    batch: Batch, rows: np.ndarray, aim: Aim, bounds: Bounds, retried: bool, near: Solution | None = None
) -> tuple[np.ndarray, Grid] | None:
    """Tightens the bounds of these rows on one grid. Returns those that need another, and their grids."""
    cutoff = np.full(len(rows), np.inf) if aim.cutoff is None else aim.cutoff[rows]
    if not batch.cases.horizon[0] and not near and (earlier := bounds.latest or aim.earlier):
        near = Solution.guessed(earlier.on(batch.grid).repeat(len(rows), axis=1))
    lower = _bound_below(batch, rows, aim, bounds, cutoff, near)
    if len(bounds.lower) == 1 or batch.cases.staffing:  # what a staff is worth takes long to find, and differs little
        bounds.latest = Earlier(batch.grid.for_cases([0]), lower.value[:, :1].copy())
    kept = (bounds.lower[rows] <= cutoff) & (not aim.lower_only)
    bounds.status[rows[~kept]] = Status.RULED_OUT
    if not kept.any():
        return None

    batch, rows, lower = batch[kept], rows[kept], scenarios_of(lower, kept)
    upper = _bound_above(batch, rows, aim, bounds, lower)
    gap = _gap(batch, rows, aim, bounds, lower, upper)
    met = gap <= aim.allowed_gap(bounds.lower[rows]) + aim.negligible(batch.cases)
    if aim.policy and met.any():
        bounds.solved.append(Solved(rows[met], batch[met], lower.value[:, met], upper.value[:, met]))
    if met.all():
        return None

    lower, upper, gap = scenarios_of((lower, upper, gap), ~met)
    if batch.grid.rare:  # the quickest cut to move, as the tables stay the same
        return _attempt(replace(batch, grid=batch.grid._replace(rare=0))[~met], rows[~met], aim, bounds, retried, lower)
    status, grids = next_grids(batch[~met], aim, lower, upper, gap, retried)
    bounds.status[rows[~met]] = status
    return rows[~met][status == 0], grids


def _bound_below(
    batch: Batch, rows: np.ndarray, aim: Aim, bounds: Bounds, cutoff: np.ndarray, near: Solution | None
) -> Solution:
    negligible = aim.negligible(batch.cases)

    def width(places: np.ndarray, low: np.ndarray, _: np.ndarray) -> np.ndarray:
        narrow = aim.policy_bracket(low, negligible[places]) if aim.stocks else aim.cost_bracket(low, LOWER_SHARE)
        return np.maximum(narrow, RULING_OUT * (low - cutoff[places]))

    goal = Goal(width, lambda places, low, _: np.fmax.at(bounds.lower, rows[places], low))
    return solve_finite(batch, LOWER, aim, goal, near)


def _bound_above(batch: Batch, rows: np.ndarray, aim: Aim, bounds: Bounds, lower: Solution) -> Solution:
    negligible, known = aim.negligible(batch.cases), bounds.lower[rows]
    enough = known + aim.allowed_gap(known)

    def width(places: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        narrow = aim.policy_bracket(low, negligible[places]) if aim.policy else aim.cost_bracket(low, UPPER_SHARE)
        narrow = np.maximum(narrow, ROUGHLY * (low - lower.high[places]) * (low > enough[places]))
        return np.where((high <= enough[places]) & (not aim.policy), np.inf, narrow)

    goal = Goal(width, lambda places, _, high: np.fmin.at(bounds.upper, rows[places], high))
    return solve_finite(batch, UPPER, aim, goal, near=lower._replace(value=batch.lifted(lower.value)))


def _gap(batch: Batch, rows: np.ndarray, aim: Aim, bounds: Bounds, lower: Solution, upper: Solution) -> np.ndarray:
    """Between the best bounds so far. A policy must come from this grid, so for that only its own count."""
    gap = bounds.upper[rows] - bounds.lower[rows]
    if (gap < -aim.allowed_gap(bounds.lower[rows]) - aim.negligible(batch.cases)).any():
        raise ArithmeticError("an upper bound is below the lower one; please report this scenario")
    if not aim.policy:
        return gap
    return np.maximum(upper.high - lower.low, table_gaps(batch, aim, [(UPPER, upper), (LOWER, lower)])[0])


def _solves(cases: Cases, rows: np.ndarray, options: Options) -> float:
    """These rows' share of the job. One round of a small job is no reason to compile, except for an accelerator."""
    share = options.solves * len(rows) / len(cases) * (OWN_LAWS if np.ptp(cases.law[rows]) else 1)
    return max(share, min(len(rows), FULL_LAUNCH - 1))


def _starting_grids(cases: Cases, options: Options, aim: Aim) -> Grid:
    alike = aim.lower_only or options.solves >= FULL_LAUNCH or np.ptp(cases.law) > 0
    steady = aim.cutoff is not None and options.solves >= WORTH_COMPILING
    grids = first_grids(cases, SHALLOW if aim.lower_only and not steady else options.tolerance, alike, steady)
    grids = grids.holding(*aim.stocks) if aim.stocks else grids
    if aim.earlier and aim.same_cuts:
        grids = aim.earlier.grid.spanning(grids.below, grids.above)
    grids = grids.employing(aim.staff) if cases.staffing else grids
    return Grid(*map(np.array, np.broadcast_arrays(*grids)))


def _batches(cases: Cases, grids: Grid, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Grid]]:
    """These rows, in groups that can share a batch."""
    staff = np.log2(np.maximum((cases.permanent * (not cases.staffing) + cases.contracted) / SMALL_STAFF, 0.5)) // 2
    staff *= cases.by_law(lambda laws: laws.absences) | ~grids.fast
    shapes = grids.size, grids.below, grids.depth, grids.margin, grids.stretch, grids.rare > 0, grids.fast, grids.staff
    laws = np.where(grids.size <= STACKED_SIZE, cases.laws.family[cases.law], -1 - cases.law)
    keys = np.array([laws, cases.horizon > 0, staff, *shapes], int)[:, rows]
    for group in (rows[places] for places in groups(*keys)):
        yield group, grids.for_cases(group).shared()
