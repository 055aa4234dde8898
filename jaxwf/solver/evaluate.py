"""The cost of each case at its own capacities, between a proved lower and a proved upper bound.

A grid makes the model finite by some cuts. With every cut in the plant's favour, the finite model is a relaxation and
its cost a lower bound. With every cut against the plant, its policy can be run in the real one, and its cost is an
upper bound. While the two are too far apart, the cuts that are to blame are moved out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxwf.engine import bellman
from jaxwf.engine.arrays import Relaxed
from jaxwf.runtime.chunks import scenarios_of
from jaxwf.runtime.launch import WORTH_COMPILING
from jaxwf.runtime.watch import report
from jaxwf.solver import value_iteration
from jaxwf.solver.batch import LOWER, UPPER, Batch
from jaxwf.solver.cases import Cases
from jaxwf.solver.grid import Grid, build_up, first_grids
from jaxwf.solver.options import Options
from jaxwf.solver.status import Status
from jaxwf.solver.value_iteration import Solution, Wanted

GAP_SHARE = 1.8  # of the tolerance, between the bounds: the cost is their middle, so 2 would just do
BRACKET_SHARE = 0.7  # of the tolerance, for each model's own bracket, which leaves some of the gap for the cuts
POLICY_SHARE, TIGHTEST_BRACKET = 1e-3, 1e-12  # a policy is read from differences of f, so it is iterated further
ROUGHLY = 0.05  # a bracket need be no narrower than this share of a difference that it is to show
RULING_OUT = 0.25  # or this share of the margin by which a case is ruled out, as its bound rules out others too
BLAMED = 0.2  # the share of the gap from which a cut is moved out
SHALLOW = 0.03  # the tolerance whose grid is deep enough for a lower bound, which does not fear the floor
SETTLED = 1e-8  # of the cost: a bracket that stalls below this has met rounding
NEGLIGIBLE = 1e-13  # of the largest price: a cost of 0 has no relative error, and this is 0 to its last digits
TABLE_CYCLES = 100  # f in a plan's tables is held to the tolerance of at most this many cycles' cost
FREE_STOCK_LEVELS = 4096  # a plant that wants more stock than this because it is free has no optimum
# What two cuts gain only together falls to the later. A relaxed ceiling bends G, which the others then exploit.
BLAME_ORDER = ("floor", "arrivals", "requests", "shape", "ceiling")
# An error falls about exponentially as a cut moves out. So by how many times the bound misses, it is moved this far.
MISSES, GROWTH = (100, 10_000), (1.3, 2, 3)
SMALL_STAFF = 64  # larger capacities are batched apart, by powers of 4, as their tables grow with them


@dataclass(frozen=True)
class Aim:
    tolerance: float
    cutoff: np.ndarray | None = None  # per case: stop as soon as the cost is known to be above this
    lower_only: bool = False  # take the lower bound of a first, shallow grid, and go no further
    policy: bool = False  # iterate far enough to read a policy, and keep f in `Bounds.solved`
    stocks: tuple[int, int] | None = None  # at which f must be right too, in every period
    grid: Grid | None = None  # to start from


class Solved(NamedTuple):
    rows: np.ndarray
    batch: Batch
    lower: np.ndarray  # f
    upper: np.ndarray


@dataclass
class Bounds:
    """They hold whatever the status. They are within the tolerance if that is OK."""

    lower: np.ndarray
    upper: np.ndarray
    status: np.ndarray
    solved: list[Solved] = field(default_factory=list)

    @classmethod
    def unknown(cls, count: int) -> "Bounds":
        return cls(np.zeros(count), np.full(count, np.inf), np.zeros(count, np.int8))

    @property
    def cost(self) -> np.ndarray:
        return np.where(self.status == Status.OK, (self.lower + self.upper) / 2, np.nan)


class _Attempt:
    """One batch on one grid."""

    def __init__(self, batch: Batch, rows: np.ndarray, aim: Aim, bounds: Bounds) -> None:
        self.batch, self.rows, self.aim, self.bounds = batch, rows, aim, bounds
        self.negligible = (aim.tolerance * POLICY_SHARE if aim.policy else NEGLIGIBLE) * batch.cases.prices.max((0, 1))
        self.cutoff = np.full(len(rows), np.inf) if aim.cutoff is None else aim.cutoff[rows]

    def only(self, which: np.ndarray) -> "_Attempt":
        return _Attempt(self.batch[which], self.rows[which], self.aim, self.bounds)

    def solve(self, relaxed: Relaxed, near: Solution | None, wanted: Wanted) -> Solution:
        batch, aim = self.batch, self.aim
        precision = "float64" if aim.policy else batch.options.precision
        if batch.cases.horizon[0]:
            solution = value_iteration.over_horizon(batch, relaxed, precision)
            every = np.arange(len(batch))
            if precision == "float32" and (solution.high - solution.low > wanted(every, *solution[:2], False)).any():
                solution = value_iteration.over_horizon(batch, relaxed, "float64")
            wanted(every, *solution[:2], True)
            return solution
        highest = np.maximum(batch.start, aim.stocks[1] + batch.grid.below) if aim.stocks else batch.start
        solution = value_iteration.for_ever(batch, relaxed, near, highest, wanted, precision)
        for place in np.argwhere(solution.slow):
            from jaxwf.solver import policy_iteration  # SciPy's sparse solvers are slow to import

            if alone := Batch.of(batch.cases[place], batch.grid.for_cases(place), batch.options, policies=1):
                own = scenarios_of(solution, place)
                own = policy_iteration.finish(alone, relaxed, own, lambda *ends: wanted(place, *ends, True), aim.policy)
                for column, entry in zip(solution, own, strict=True):
                    column[..., place] = entry
            else:
                self.bounds.status[self.rows[place]] = Status.TOO_LARGE
        return solution

    def bracket_width(self, places: np.ndarray, cost: np.ndarray, for_tables: bool) -> np.ndarray:
        tolerance = self.aim.tolerance
        share = max(tolerance * POLICY_SHARE, TIGHTEST_BRACKET) if for_tables else tolerance * BRACKET_SHARE
        return share * cost + self.negligible[places] * ROUGHLY * for_tables

    def allowed_gap(self, places: np.ndarray | slice, lower: np.ndarray) -> np.ndarray:
        return GAP_SHARE * self.aim.tolerance * lower + self.negligible[places]

    def bound_below(self) -> Solution:
        def wanted(places: np.ndarray, low: np.ndarray, high: np.ndarray, proved: bool) -> np.ndarray:
            if proved:
                np.maximum.at(self.bounds.lower, self.rows[places], low)
            return np.maximum(self.bracket_width(places, low, bool(self.aim.stocks)), RULING_OUT * (low - self.cutoff[places]))

        return self.solve(LOWER, None, wanted)

    def bound_above(self, lower: Solution) -> Solution:
        def wanted(places: np.ndarray, low: np.ndarray, high: np.ndarray, proved: bool) -> np.ndarray:
            if proved:
                np.minimum.at(self.bounds.upper, self.rows[places], high)
            known = self.bounds.lower[self.rows[places]]
            met = (high - known <= GAP_SHARE * self.aim.tolerance * known) & (not self.aim.policy)
            width = np.maximum(self.bracket_width(places, low, self.aim.policy), ROUGHLY * (low - lower.high[places]) * (low - known > self.allowed_gap(places, known)))
            return np.where(met, np.inf, width)

        return self.solve(UPPER, lower, wanted)

    def tables(self, relaxed: Relaxed, solution: Solution) -> np.ndarray:
        """f[period, stock, case] at the aim's stocks."""
        assert self.aim.stocks
        batch, (lowest, highest) = self.batch, np.add(self.aim.stocks, self.batch.grid.below)
        settings = int(batch.cases.horizon[0]) or batch.cases.periods, batch.grid.fast
        unrolled = batch.launch.in_numpy(bellman.unroll, batch.inputs(relaxed, solution.value), settings)
        return unrolled.value[:, lowest : highest + 1]

    def table_gap(self, upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
        """How far two models' tables differ in shape, on the scale of the cost."""
        cases, noise = self.batch.cases, POLICY_SHARE * self.aim.tolerance * np.ptp(lower, axis=1)
        share = np.where(cases.horizon > 0, 1, cases.cost_per_rate * np.maximum(cases.leak, 1 / TABLE_CYCLES))
        # A cost per period has no relative values where it depends on the starting stock.
        share *= ~cases.average | cases.stock_moves
        return share * (np.ptp(upper - lower, axis=1) - noise).max(0)

    def suspects(self) -> list[str]:
        """The cuts that this batch has."""
        market, grid, laws = self.batch.market, self.batch.grid, self.batch.cases.first_laws
        made = Relaxed(not laws.lost_sales, True, bool(market.bands), bool(market.bands) and laws.supply.open_ended, grid.fast)
        return [cut for cut in BLAME_ORDER if getattr(made, cut)]

    def blame(self, lower: Solution, upper: Solution, gap: np.ndarray) -> Relaxed:
        """Relaxes the cuts one after another, which leads from the upper bound to the lower, and sees what each takes."""
        suspects, models = self.suspects(), [(UPPER, upper)]
        for cut in suspects[:-1]:
            relaxed, before = models[-1][0]._replace(**{cut: True}), models[-1][1]
            if self.aim.stocks or (before.middle - lower.middle > BLAMED * gap).any():
                before = self.solve(relaxed, lower, lambda places, low, *_: np.maximum(self.bracket_width(places, low, True), ROUGHLY * gap[places] * (not self.aim.stocks)))
            models.append((relaxed, before))
        models.append((LOWER, lower))
        shares = -np.diff(np.minimum([solution.middle for _, solution in models], np.finfo(float).max), axis=0)
        if self.aim.stocks:
            tables = [self.tables(*model) for model in models]
            shares = np.maximum(shares, list(map(self.table_gap, tables, tables[1:])))
        blamed = dict(zip(suspects, shares >= BLAMED * np.minimum(gap, shares.max(0)), strict=True))
        return Relaxed(*(blamed.get(cut, np.zeros(len(gap), bool)) for cut in Relaxed._fields))

    def hopeless(self, blamed: Relaxed, iterating: np.ndarray) -> np.ndarray:
        """The status of the cases that no wider grid would help, and 0 for the rest."""
        costs, grid, status = self.batch.cases.costs, self.batch.grid, np.zeros(len(self.rows), np.int8)
        status[iterating] = Status.IMPRECISE
        status[blamed.requests & ~costs.temporary.all(0) & (grid.stretch > 4)] = Status.FREE_TEMPS
        free_stock = ~costs.holding.any(0) & (self.batch.cases.horizon == 0)
        status[blamed.ceiling & free_stock & (grid.top >= FREE_STOCK_LEVELS)] = Status.FREE_STOCK
        return status

    def run(self, retries: int) -> tuple[np.ndarray, Grid] | None:
        """Tightens the bounds. Returns the cases that need another try, and their grids."""
        bounds, lower = self.bounds, self.bound_below()
        ruled_out = (bounds.lower[self.rows] > self.cutoff) | self.aim.lower_only
        bounds.status[self.rows[ruled_out]] = Status.RULED_OUT
        if ruled_out.all():
            return None
        rest, lower = self.only(~ruled_out), scenarios_of(lower, ~ruled_out)
        upper = rest.bound_above(lower)
        gap = bounds.upper[rest.rows] - bounds.lower[rest.rows]
        if self.aim.policy:  # the tables must come from this grid, whatever earlier ones have shown
            gap = upper.high - lower.low
        if self.aim.stocks:
            gap = np.maximum(gap, rest.table_gap(rest.tables(UPPER, upper), rest.tables(LOWER, lower)))
        if (bounds.upper < bounds.lower * (1 - self.aim.tolerance))[rest.rows].any():
            raise ArithmeticError("an upper bound is below the lower one; please report this scenario")
        met = gap <= rest.allowed_gap(slice(None), bounds.lower[rest.rows])
        bounds.status[rest.rows[met]] = Status.OK
        if self.aim.policy and met.any():
            bounds.solved.append(Solved(rest.rows[met], rest.batch[met], lower.value[:, met], upper.value[:, met]))
        return None if met.all() else rest.only(~met).retry(*scenarios_of((lower, upper, gap), ~met), retries)

    def retry(self, lower: Solution, upper: Solution, gap: np.ndarray, retries: int) -> tuple[np.ndarray, Grid]:
        grid, brackets = self.batch.grid, abs(lower.high - lower.low) + upper.high - upper.low
        unsettled = np.isfinite(gap) & (brackets > (1 - BLAMED) * gap)
        # Above rounding, what stalls policy iteration is a plant that gains from temps beyond the margin.
        cramped = unsettled & (brackets > SETTLED * upper.high) & ("arrivals" in self.suspects()) & (grid.margin < grid.size)
        blamed = UPPER if unsettled.all() else self.blame(lower, upper, gap)
        blamed = Relaxed(*(cut & ~unsettled for cut in blamed))
        blamed = blamed._replace(arrivals=blamed.arrivals | cramped)
        status = self.hopeless(blamed, unsettled & ~cramped)
        status = self.bounds.status[self.rows] = np.where(self.bounds.status[self.rows] > 0, Status.TOO_LARGE, status)
        if DEBUG: print("   retry", len(gap), {k: int(v.sum()) for k, v in blamed._asdict().items()}, status[:3], lower.low[0], lower.high[0], upper.low[0], upper.high[0], gap[0], lower.hiring[0], upper.hiring[0])
        missed = (gap > np.multiply.outer(MISSES, self.allowed_gap(slice(None), lower.low))).sum(0)
        growth = np.take(GROWTH, np.maximum(missed, min(retries, 1)))
        grids = self.batch.grid.widened(blamed, growth, lower.hiring, build_up(self.batch.cases))
        return self.rows[status == 0], scenarios_of(Grid(*np.broadcast_arrays(*grids)), status == 0)

import os
DEBUG = os.environ.get("DBG")

def _groups(cases: Cases, grids: Grid, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Grid]]:
    """The cases that can share a batch."""
    staff = np.log2(np.maximum((cases.permanent + cases.contracted) / SMALL_STAFF, 0.5)) // 2
    staff *= cases.by_law(lambda laws: laws.absences) | ~grids.fast
    keys = np.array([cases.law, cases.horizon > 0, staff, grids.size, grids.below, grids.depth, grids.margin, grids.stretch, grids.fast], int)[:, rows]
    order = np.lexsort(keys)
    for group in np.split(rows[order], np.flatnonzero(np.diff(keys[:, order]).any(0)) + 1):
        yield group, grids.for_cases(group).shared()


def evaluate(cases: Cases, options: Options, aim: Aim | None = None, bounds: Bounds | None = None) -> Bounds:
    """`bounds`, if given, is tightened as the work goes on."""
    aim, bounds = aim or Aim(options.tolerance), bounds or Bounds.unknown(len(cases))
    infinite = cases.average & cases.overloaded & cases.costs.backorder.any(0)
    bounds.status[infinite], bounds.lower[infinite] = Status.INFINITE, np.inf
    grids = first_grids(cases, SHALLOW if aim.lower_only else options.tolerance, alike=aim.lower_only or options.solves >= WORTH_COMPILING)
    grids = grids.holding(*aim.stocks) if aim.stocks else grids
    grids = aim.grid.spanning(grids.below, grids.above) if aim.grid else grids
    grids = Grid(*map(np.array, np.broadcast_arrays(*grids)))
    waiting, retries = np.flatnonzero(~infinite), 0
    while len(waiting):
        again = [waiting[:0]]
        for rows, grid in _groups(cases, grids, waiting):
            report(f"{grid.size:,} stock levels")
            if DEBUG: print(len(rows), tuple(grid))
            batch = Batch.of(cases[rows], grid, options, max(options.solves / len(cases), 1) * len(rows))
            if batch is None:
                bounds.status[rows] = Status.TOO_LARGE
            elif retry := _Attempt(batch, rows, aim, bounds).run(retries):
                again.append(retry[0])
                for column, wider in zip(grids, retry[1], strict=True):
                    column[retry[0]] = wider
        waiting, retries = np.concatenate(again), retries + 1
    return bounds
