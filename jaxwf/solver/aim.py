"""What is asked of an evaluation, and how close two numbers must be to meet it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxwf.solver.cases import Cases
from jaxwf.solver.grid import Grid

GAP_SHARE = 1.8  # of the tolerance, between the bounds: the cost is their middle, so 2 would just do
# Of the tolerance, for each model's own bracket. A gap that they leave open is then more than a fifth the cuts' doing,
# which is when `blame.py` moves one. The upper model seldom needs so narrow a bracket, as it stops once the gap is met.
LOWER_SHARE, UPPER_SHARE = 1.0, 0.4
POLICY_SHARE = 1e-3  # a policy is read from differences of f, so it is iterated to this share of the tolerance
TIGHTEST_BRACKET = 1e-12  # of the cost: rounding allows no less
ROUGHLY = 0.05  # a bracket need be no narrower than this share of a difference that it is to show
NEGLIGIBLE = 1e-13  # of the largest price: a cost of 0 has no relative error, and this is 0 to its last digits
CANCELLING = 1e3  # times that, where a salvage can cancel the costs and leave their rounding


def size(cost: np.ndarray) -> np.ndarray:
    """What a relative tolerance is a share of."""
    return np.where(cost > -np.inf, abs(cost), 0)


class Earlier(NamedTuple):
    """The lower model's f for one case, on the grid that it was found on."""

    grid: Grid
    value: np.ndarray

    def on(self, grid: Grid) -> np.ndarray:
        """As a guess for another grid. It goes on in a line below the old stocks, and flat elsewhere."""
        old = self.value.reshape(-1, self.grid.size, self.grid.staff + 1)
        if grid.staff > self.grid.staff:  # the highest was relaxed
            old = old[..., np.minimum(np.arange(grid.staff + 1), self.grid.staff - 1)]
        rows = grid.stock + self.grid.below
        value = old[:, rows.clip(0, self.grid.size - 1)] + np.minimum(rows, 0)[:, None] * (old[:, 2:3] - old[:, 1:2])
        return value[..., : grid.staff + 1].reshape(-1, 1)


@dataclass(frozen=True)
class Aim:
    tolerance: float
    cutoff: np.ndarray | None = None  # per case: stop as soon as the cost is known to be above this
    lower_only: bool = False  # take the lower bound of a first, shallow grid, and go no further
    policy: bool = False  # iterate far enough to read a policy, and keep f
    stocks: tuple[int, int] | None = None  # at which f must be right too, in every period
    staff: int = 0  # and up to which staff
    earlier: Earlier | None = None  # of the one case, to start from
    same_cuts: bool = False  # whether its grid was good enough to start from too

    def negligible(self, cases: Cases) -> np.ndarray:
        """A plant that costs nothing from its starting stock still costs something from others."""
        share = self.tolerance * POLICY_SHARE if self.policy else NEGLIGIBLE
        return share * cases.prices.max((0, 1)) * np.where(cases.least_cost < 0, CANCELLING, 1)

    def allowed_gap(self, cost: np.ndarray) -> np.ndarray:
        return GAP_SHARE * self.tolerance * size(cost)

    def cost_bracket(self, cost: np.ndarray, share: float) -> np.ndarray:
        return share * self.tolerance * size(cost)

    def policy_bracket(self, cost: np.ndarray, negligible: np.ndarray) -> np.ndarray:
        return max(self.tolerance * POLICY_SHARE, TIGHTEST_BRACKET) * size(cost) + ROUGHLY * negligible
