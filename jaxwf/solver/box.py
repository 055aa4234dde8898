"""What is known about the operating cost O at every pair (U, V), where cost(U, V) = c_p U + c_r V + O(U, V).

A plant can copy the policy of a weaker one, so a lower bound on O at one pair is one at others:

    O(U, V) ≥ O(U + 1, V)             one more permanent worker may stay idle, and lowers no limit on overtime
    O(U, V) ≥ O(U + 1, V − 1)         or stand in for a contracted one, if at least as reliable
    O(U, V) ≥ O(U, V + 1) − c_u       one more contracted worker costs at most a call per period

Let O' be the cost with a *perfect agency*, which sends whoever is asked for and takes no fee, and with contracted
workers who always come. It is quick to solve, and its bounds reach further:

    O(U, V) ≥ O'(U, V) ≥ O'(U, V + 1) − (c_u − c_tw)⁺       one more contracted worker replaces a temp

The pairs lie in a box, whose last column and row stand for all that are further out. Let O'' be the cost with a
perfect agency that asks the lower of c_u and c_tw:

    O(U, V) ≥ O''(U, V₀) for V ≥ V₀   further contracted workers and temps could all come from it
    O(U, V) ≥ O''(∞, 0)

With staffing, U is only today's staff. Its wages are then part of O, and the box has one row.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxwf.model.supply import Deterministic
from jaxwf.solver import salvage
from jaxwf.solver.aim import Aim, Earlier
from jaxwf.solver.anchors import Shares
from jaxwf.solver.cases import Cases
from jaxwf.solver.evaluate import evaluate
from jaxwf.solver.first_grid import LEAST_TURNOUT
from jaxwf.solver.laws import Laws, LawTable, numbered
from jaxwf.solver.options import Options
from jaxwf.solver.status import Status

# Before it is solved to a tolerance, a pair is asked for a lower bound on O', and then for one on O. Most are ruled
# out by those. The stages are numbered like tolerances, so that a later one is a smaller number.
RELAXING, SCREENING = 2.0, 1.0
ROUGH = 2e-4  # the tolerance of those lower bounds
HEADROOM = 1.25  # the first box holds this many times the workers that the busiest period needs
ROUNDING = 1e-14  # of a bound, for the sums that carry it to another plant
PERFECT_AGENCY = Deterministic(kind="deterministic")


def _perfect(laws: Laws, *reliable: str) -> Laws:
    attendance = laws.attendance.model_copy(update=dict.fromkeys(reliable, 1.0))
    return replace(laws, supply=PERFECT_AGENCY, attendance=attendance)


def _with_perfect_laws(plants: Cases) -> tuple[Cases, np.ndarray]:
    """The plants with a longer table of laws, and each plant's laws of O', O'' and O''(∞, 0)."""
    members, kinds = plants.laws.members, (("contracted",), (), ("permanent", "contracted"))
    distinct, law = numbered([*members, *(_perfect(laws, *kind) for kind in kinds for laws in members)])
    own, *perfect = law.reshape(len(kinds) + 1, -1)[:, plants.law]
    return replace(plants, laws=LawTable(distinct), law=own), np.array(perfect)


def _from_above(values: np.ndarray, axis: int) -> np.ndarray:
    return np.flip(np.maximum.accumulate(np.flip(values, axis), axis), axis)


def _spread(lower: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The bounds that follow for fewer workers, if one contracted worker less saves at most `step`."""
    lower, steps = _from_above(lower, 1), step[:, None, None] * np.arange(lower.shape[2])
    rounding = 4 * np.finfo(float).eps * steps[..., -1:]
    return np.maximum(lower, _from_above(lower - steps, 2) + steps - rounding)


class Box:
    """For some *plants*, which leave the same capacities open. Its tables have the axes [plant, U, V]."""

    def __init__(self, plants: Cases, is_open: np.ndarray) -> None:
        (self.plants, self.perfect_laws), self.is_open = _with_perfect_laws(plants), is_open
        self.first = np.where(is_open[:, None], 0, [plants.permanent, plants.contracted])
        shape = len(plants), 1, 1
        self.lower, self.upper = plants.least_cost.reshape(shape).copy(), np.full(shape, np.inf)
        self.perfect = self.lower.copy()
        self.stage, self.status = np.full(shape, np.inf), np.zeros(shape, np.int8)  # the last that was tried
        self.latest: dict[bool, Earlier | None] = {}  # with staffing: by whether the agency was perfect
        needed = plants.mean_demand.max(0) / np.maximum(plants.turnout.mean(1), LEAST_TURNOUT)
        self.grow(np.where(is_open, np.ceil(HEADROOM * needed.max(1)) + 3, 1))

    @property
    def shape(self) -> np.ndarray:
        return np.array(self.lower.shape[1:])

    def grow(self, shape: np.ndarray) -> None:
        """The old last row and column become pairs. Their lower bounds still hold, and hold for the new cells."""
        extra = [(0, 0), *((0, int(more)) for more in shape - self.shape)]
        for name, unknown in ("upper", np.inf), ("stage", np.inf), ("status", 0), ("perfect", -np.inf):
            table = getattr(self, name)
            table[:, -1] = unknown if extra[1][1] else table[:, -1]
            table[:, :, -1] = unknown if extra[2][1] else table[:, :, -1]
            setattr(self, name, np.pad(table, extra, constant_values=unknown))
        self.lower = np.pad(self.lower, extra, mode="edge")
        u, v = np.ogrid[: self.shape[0], : self.shape[1]]
        self.last_row, last_column = self.is_open[0] & (u == u.max()), self.is_open[1] & (v == v.max())
        self.outer, self.last_column = self.last_row | last_column, last_column & ~self.last_row
        self.solvable = ~self.last_row | (v == 0)
        self.crude: Any = -np.inf  # a salvage may leave the relaxed plants with no optimum, and so with no bound
        if self.plants.least_cost.any():
            first = self.first[..., None, None]
            self.crude = salvage.least_operating_cost(self.plants, first[0] + u, first[1] + v)

    def start_from(self, anchors: "Box", shares: Shares) -> None:
        """Takes the bounds that follow from some plants that were searched."""
        self.grow(np.maximum(self.shape, anchors.shape))
        anchors.grow(self.shape)
        for anchor, share in zip(shares.anchor, shares.share[..., None, None] * (1 - ROUNDING), strict=True):
            self.lower += share * np.where(share > 0, anchors.lower[anchor], 0)

    def guessed_pairs(self, likely: tuple[int, int] | None) -> np.ndarray:
        """Unless a pair is known to be likely, permanent workers meet the mean, and contracted ones half the peak."""
        plants, cells = self.plants, np.zeros(self.lower.shape, bool)
        turnout = np.maximum(plants.turnout.mean(1), LEAST_TURNOUT)
        permanent = np.where(self.is_open[0], np.ceil(plants.mean_demand.mean(0) / turnout[0]), self.first[0])
        contracted = np.ceil((plants.mean_demand.max(0) - permanent * turnout[0]) / turnout[1] / 2) + 1
        pair = np.array([permanent, contracted]) if likely is None else np.array(likely)[:, None]
        u, v = np.clip(pair, 0, np.maximum(self.shape - 2, 0)[:, None]).astype(int)
        cells[np.arange(len(plants)), u, v] = True
        return cells

    def solve(self, cells: np.ndarray, cutoff: np.ndarray, stage: float, options: Options) -> None:
        """`cutoff` is the O past which a cell is of no interest."""
        plant, u, v = at = np.nonzero(cells)
        endless, outer = self.last_row[u, 0], self.outer[u, v]
        permanent, relaxed = (
            np.where(endless, salvage.ENDLESS_STAFF, self.first[0, plant] + u),
            outer | (stage == RELAXING),
        )
        cases = self.plants[plant].staffed(permanent, np.where(endless, 0, self.first[1, plant] + v))
        costs, law = cases.costs, np.where(relaxed, self.perfect_laws[1 * outer + endless, plant], cases.law)
        wage = np.where(outer, np.minimum(costs.utilization, costs.temporary), costs.temporary)
        prices = {"permanent": costs.permanent * ~endless, "temporary": wage, "request": costs.request * ~relaxed}
        cases = replace(cases, law=law).priced(**prices)
        wages, lower_only = (cases.wage_rates * [cases.permanent, cases.contracted]).sum(0), stage >= SCREENING
        aim = Aim(max(ROUGH, options.tolerance) if lower_only else stage, cutoff[at] + wages, lower_only)
        aim = replace(aim, earlier=self.latest.get(stage == RELAXING) or self.latest.get(False))
        found = evaluate(cases, replace(options, solves=1) if stage < options.tolerance else options, aim)
        self.latest[stage == RELAXING] = found.latest if cases.staffing else None
        self.lower[at] = np.maximum(self.lower[at], found.lower - wages)
        self.upper[at] = np.minimum(self.upper[at], found.upper - wages)
        self.perfect[at] = np.where(~outer & relaxed, found.lower - wages, self.perfect[at])
        answered = (self.status[at] == Status.OK) & (self.stage[at] <= options.tolerance)
        self.status[at] = np.where(answered, Status.OK, Status.RULED_OUT if lower_only else found.status)
        self.stage[at] = np.where(outer, min(stage, SCREENING), stage)
        self._spread_bounds()

    def _spread_bounds(self) -> None:
        costs, weights, turnout = self.plants.costs, self.plants.weights, self.plants.turnout
        if self.is_open[0]:
            self.lower[:, -1] = np.maximum(self.lower[:, -1], self.lower[:, -1, :1])
        self.perfect = _spread(self.perfect, (weights * np.maximum(costs.utilization - costs.temporary, 0)).sum(0))
        lower = _spread(np.maximum(self.lower, self.perfect), (weights * costs.utilization * turnout[1]).sum(0))
        inner, swappable = self.shape[1] - self.is_open[1], (turnout[0] >= turnout[1]).all(0)[:, None]
        for u in range(self.shape[0] - 2, -1, -1) if inner > 1 else ():
            swapped = np.where(swappable, lower[:, u + 1, : inner - 1], -np.inf)
            lower[:, u, 1:inner] = np.maximum(lower[:, u, 1:inner], swapped)
        self.lower = lower
