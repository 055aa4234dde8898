"""Finds out why a case's two bounds are too far apart, and so which grid to try next."""

from itertools import pairwise

import numpy as np

from jaxwf.engine import bellman
from jaxwf.engine.arrays import Relaxed
from jaxwf.runtime.chunks import scenarios_of
from jaxwf.solver.aim import POLICY_SHARE, ROUGHLY, Aim
from jaxwf.solver.batch import LOWER, UPPER, Batch, layout_for
from jaxwf.solver.cases import UNLIMITED
from jaxwf.solver.finite import solve_finite
from jaxwf.solver.first_grid import build_up
from jaxwf.solver.grid import Grid
from jaxwf.solver.laws import each_period
from jaxwf.solver.solution import Goal, Solution
from jaxwf.solver.status import Status

BLAMED = 0.2  # the share of the gap from which a cut is moved out
# What two cuts gain only together falls to the later. A relaxed ceiling bends G, which the others then exploit.
ORDER = ("floor", "arrivals", "requests", "shape", "staff", "ceiling")
# An error falls about exponentially as a cut moves out. So by how many times the bound misses, it is moved this far.
MISSES, GROWTH = (100, 10_000), (1.3, 2, 3)
SETTLED = 1e-8  # of the cost: a bracket that stalls below this has met rounding
WIDEST_GUESS = 1024  # stock levels up to which a grid is widened without knowing which edge is to blame
TABLE_CYCLES = 100  # f in a plan's tables is held to the tolerance of at most this many cycles' cost
FREE_STOCK_LEVELS = 4096  # a plant that wants more stock than this because it is free has no optimum
FREE_TEMPS_STRETCH = 8  # and likewise one that wants this many times the usual request

Model = tuple[Relaxed, Solution]


def table_gaps(batch: Batch, aim: Aim, models: list[Model]) -> np.ndarray:
    """[pair of neighbours, case]: how far the models' f differ in shape at the aim's stocks, on the cost's scale."""
    cases = batch.cases
    if not aim.stocks:
        return np.zeros((len(models) - 1, len(cases)))
    lowest, highest = np.add(aim.stocks, batch.grid.below)
    settings = int(cases.horizon[0]) or cases.periods, batch.grid.fast
    inputs = (batch.inputs(relaxed, solution.value) for relaxed, solution in models)
    tables = [bellman.unroll(batch.market, *own, *settings).value[:, lowest : highest + 1] for own in inputs]
    tables = [table[..., : (aim.staff + 1) * len(cases)].reshape(len(table), -1, len(cases)) for table in tables]
    scale = np.where(cases.horizon > 0, 1, cases.cost_per_rate * np.maximum(cases.leak, 1 / TABLE_CYCLES))
    scale *= ~cases.average | cases.stock_moves  # a cost per period has no relative values if it depends on the start
    noise = POLICY_SHARE * aim.tolerance * np.ptp(tables[-1], axis=1)
    return scale * np.array([(np.ptp(one - other, axis=1) - noise).max(0) for one, other in pairwise(tables)])


def _cuts_made(batch: Batch) -> list[str]:
    laws, listed = batch.cases.first_laws, bool(batch.market.bands)
    ranges = any(law.open_ended for law in each_period(laws.supply))
    made = Relaxed(not laws.lost_sales, True, listed, listed and ranges, batch.grid.fast, batch.cases.staffing)
    return [cut for cut in ORDER if getattr(made, cut)]


def _blame(batch: Batch, aim: Aim, lower: Solution, upper: Solution, gap: np.ndarray) -> Relaxed:
    """Relaxes the cuts one after another, which leads from the upper bound to the lower, and sees what each takes."""
    cuts, models, negligible = _cuts_made(batch), [(UPPER, upper)], aim.negligible(batch.cases)

    def width(places: np.ndarray, low: np.ndarray, _: np.ndarray) -> np.ndarray:
        return np.maximum(aim.policy_bracket(low, negligible[places]), 0 if aim.stocks else ROUGHLY * gap[places])

    for cut in cuts[:-1]:
        relaxed, solution = models[-1][0]._replace(**{cut: True}), models[-1][1]
        if aim.stocks or (solution.middle - lower.middle > BLAMED * gap).any():
            solution = solve_finite(batch, relaxed, aim, Goal(width), lower)
        models.append((relaxed, solution))
    models.append((LOWER, lower))
    costs = np.clip([solution.middle for _, solution in models], -UNLIMITED, UNLIMITED)
    shares = np.maximum(-np.diff(costs, axis=0), table_gaps(batch, aim, models))
    blamed = dict(zip(cuts, shares >= BLAMED * np.minimum(gap, shares.max(0)), strict=True))
    return Relaxed(*(blamed.get(cut, np.zeros(len(gap), bool)) for cut in Relaxed._fields))


def _without_optimum(batch: Batch, blamed: Relaxed) -> np.ndarray:
    """The status of the cases that want ever more of something free, and 0 for the rest."""
    cases, grid = batch.cases, batch.grid
    temps = blamed.requests & ~cases.costs.temporary.all(0) & (grid.stretch >= FREE_TEMPS_STRETCH)
    stock = blamed.ceiling & ~cases.costs.holding.any(0) & (cases.horizon == 0) & (grid.top >= FREE_STOCK_LEVELS)
    return np.select([stock, temps], [Status.FREE_STOCK, Status.FREE_TEMPS])


def next_grids(
    batch: Batch, aim: Aim, lower: Solution, upper: Solution, gap: np.ndarray, retried: bool
) -> tuple[np.ndarray, Grid]:
    """Each case's status, which is 0 if a wider grid may help, and the grids of those."""
    grid, brackets = batch.grid, lower.width + upper.width
    gap = np.maximum(gap, upper.high - lower.low)  # an earlier grid's bound says nothing of this one's cuts
    cuts_too_close = upper.low - lower.high > aim.allowed_gap(upper.low) + aim.negligible(batch.cases)
    stalled = np.isfinite(gap) & (brackets > (1 - BLAMED) * gap) & ~cuts_too_close
    finishable = layout_for(batch.cases, grid, policy=True).size(policies=1) is not None
    # Above rounding, what stalls policy iteration is a plant that gains from temps beyond the margin.
    cramped = stalled & (brackets > SETTLED * abs(upper.high)) & (finishable and "arrivals" in _cuts_made(batch))
    cramped &= grid.margin < grid.size
    blamed = Relaxed(*(cut & ~stalled for cut in (UPPER if stalled.all() else _blame(batch, aim, lower, upper, gap))))
    # Or one that would live at an edge: its chain then falls apart, and the bracket does not close at all.
    at_edge = stalled & (lower.width > ROUGHLY * abs(upper.high)) & finishable & (grid.size <= WIDEST_GUESS)
    blamed = blamed._replace(
        arrivals=blamed.arrivals | cramped,
        floor=blamed.floor | at_edge,
        ceiling=blamed.ceiling | at_edge,
        staff=blamed.staff | (at_edge & batch.cases.staffing),
    )
    given_up = Status.IMPRECISE if finishable else Status.TOO_LARGE
    status = np.where(stalled & ~cramped & ~at_edge, given_up, _without_optimum(batch, blamed))
    missed = (gap > np.multiply.outer(MISSES, aim.allowed_gap(lower.low))).sum(0)
    wider = grid.widened(blamed, np.take(GROWTH, np.maximum(missed, retried)), lower.hiring, build_up(batch.cases))
    return status, scenarios_of(Grid(*np.broadcast_arrays(*wider)), status == 0)
