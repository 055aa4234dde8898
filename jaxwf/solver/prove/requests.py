"""The requests that are not listed. For the upper bound they are barred, which needs no code.

Let B(p) be the cost at position p with a temp's wage paid for each step, so that a request costs E B(x + m). Let
`falling` be its running minimum from the left and `rising` that from the right, each less the least B. Then
B ≥ min B + falling + rising. A larger request brings stochastically more, so any in a range of them costs at least

    min B + E falling(x + m) for the largest + E rising(x + m) for the smallest

No request costs less than min B + rising(x), which is the cost with an agency that sends just what is wanted.

On one curve, a plant that has made a request always produces. The real one may skip the setup if few temps come, which
saves at most the regret of producing when none do.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import UNLIMITED, Array, counting, namespace, running_min
from jaxwf.engine.curve import Curve
from jaxwf.engine.labour import Labour, Options
from jaxwf.engine.menus import Menu, by_position, by_row, by_shortfall
from jaxwf.engine.production import Production
from jaxwf.engine.trees import Stack
from jaxwf.solver.problem import salvage
from jaxwf.solver.problem.grid import Grid
from jaxwf.solver.problem.kept import kept
from jaxwf.solver.problem.laws import Agency
from jaxwf.solver.problem.layout import agencies_of, per_scenario
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.requests import Listing, Shortfalls, has_a_need, menu_of, menu_shortfalls, request_menus

# Where the ranges past a menu's last request begin, in widths of its list. A narrow range has a tight bound.
FURTHER = (0, 0.04, 0.15, 0.5)


class Gaps(NamedTuple):
    """The ranges of requests that a menu leaves out. Each is a row of these two menus."""

    larger: Menu  # its largest request, with no chances if it has no end
    smaller: Menu  # its smallest
    barred: Array  # [row, band]: `UNLIMITED` if the range is empty, and otherwise 0


class RelaxedRequests(NamedTuple):
    gaps: tuple[Gaps, ...]  # by menu; there are none if every request is listed
    wage: Array  # a temp's, or G's fall above the grid if that is more
    refund: Array  # of the difference, for all who can come

    def least_cost(self, labour: Labour, production: Production, found: Options) -> Array:
        """By stock: a lower bound on the cost of any request."""
        assert found.listed is not None
        xp = namespace(found.staffed.values)
        paid = found.staffed.paying(self.wage)
        perfect = Curve(running_min(paid.values, reverse=True), paid.fall)
        least = perfect.values[..., :1]
        positions = counting(production.starts)
        excess = self._excess(labour.menus, paid, perfect, found.level, production.starts) if self.gaps else UNLIMITED
        unlisted = least + xp.where(positions < found.level, excess, 0)
        unlisted = xp.maximum(unlisted, perfect.values[..., : production.starts])
        cost = xp.minimum(unlisted - self.wage * positions - self.refund, found.listed.cost)
        return labour.request_fee + production.settle(cost - production.regret(found.staffed.values))

    def _excess(self, menus: tuple[Menu, ...], paid: Curve, perfect: Curve, level: Array, starts: int) -> Array:
        """By position below the level: how much more than min B a request in any gap costs, at the least."""
        least = perfect.values[..., :1]
        falling = Curve(running_min(paid.values) - least)
        rising = Curve(perfect.values - least, paid.fall)
        gaps_of = {menu.shallowest: gaps for menu, gaps in zip(menus, self.gaps, strict=True)}

        def in_menu(menu: Menu) -> Array:
            gaps = gaps_of[menu.shallowest]
            costs = gaps.larger.expected(falling, level) + gaps.smaller.expected(rising, level)
            return by_shortfall((costs + by_row(gaps.barred)).min(-2))

        return by_position(menus, level, starts, in_menu, blank=least)


def _ranges(listed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smallest and the largest request of ranges that cover all which listed[law, row, band] leaves out.

    Past the last listed request they grow ever wider, and the last has no end. A range may be empty.
    """
    first = listed[:, :1]
    last = listed[:, -1:]
    if (np.diff(listed, axis=1) > 1).any():
        smallest = np.concatenate([1 + 0 * first, listed + 1], axis=1)
        return smallest, np.concatenate([listed - 1, np.inf + last], axis=1)
    further = last + 1 + np.round(np.array(FURTHER)[:, None] * (last - first))
    smallest = np.concatenate([1 + 0 * first, further], axis=1)
    return smallest, np.concatenate([first - 1, further[:, 1:] - 1, np.inf + last], axis=1)


def _gaps(agencies: tuple[Agency, ...], grid: Grid, shortfalls: Shortfalls, menu: Menu) -> Gaps:
    leaves_out = np.array(list(map(has_a_need, agencies)))[:, None, None]
    limits = np.array([agency.limit for agency in agencies])[:, None, None]
    smallest, largest = _ranges(np.where(leaves_out, menu.asked, 1))
    largest = np.minimum(largest, limits)
    is_gap = leaves_out & (smallest <= largest)
    has_an_end = is_gap & np.isfinite(largest)

    def menu_for(requests: np.ndarray, counts: np.ndarray) -> Menu:
        """The others get no chances."""
        requests = np.where(counts, requests, menu.asked[:, :1]).astype(int)
        found = menu_of(agencies, [Listing(table, table < 0) for table in requests], shortfalls, grid)
        return found._replace(chances=found.chances * counts.reshape(len(agencies), 1, -1))

    larger = menu_for(largest, has_an_end)
    smaller = menu_for(smallest, is_gap)
    if not grid.tabulated:  # `falling` is then 0 from the level on, and `rising` up to it
        larger = _within(larger, larger.first, 0)
        smaller = _within(smaller, 1 - menu.band_width, smaller.first + smaller.window)
    return Gaps(larger=larger, smaller=smaller, barred=np.where(is_gap, 0, UNLIMITED))


def _within(menu: Menu, first: int, stop: int) -> Menu:
    """The menu with only this part of its window, and at least one place of it."""
    start = min(max(first - menu.first, 0), menu.window - 1)
    end = max(stop - menu.first, start + 1)
    return menu._replace(first=menu.first + start, chances=np.ascontiguousarray(menu.chances[:, start:end]))


@kept
def _all_gaps(agencies: tuple[Agency, ...], grid: Grid) -> tuple[Gaps, ...]:
    if not any(map(has_a_need, agencies)):
        return ()
    menus = request_menus(agencies, grid)
    return tuple(map(partial(_gaps, agencies, grid), menu_shortfalls(agencies, grid), menus))


def relaxed_requests(problem: Problem, grid: Grid, fall: np.ndarray) -> RelaxedRequests | None:
    agencies, place = agencies_of(problem)
    if not request_menus(agencies, grid):
        return None
    temps = problem.labour()["temporary"]
    return RelaxedRequests(
        gaps=Stack(_all_gaps(agencies, grid), place),  # type: ignore[arg-type]
        wage=per_scenario(np.maximum(problem.over_time(temps.wage), fall)),
        refund=per_scenario(salvage.gain(problem, temps, fall)),
    )
