"""The tables that only the lower model needs. Most are for the requests that the menus leave out."""

from functools import partial

import numpy as np

from jaxwf.engine.backend import UNLIMITED, map_arrays
from jaxwf.engine.bounds.ceiling import ChargeLine, line_below
from jaxwf.engine.bounds.models import LowerTables
from jaxwf.engine.bounds.requests import Gaps
from jaxwf.engine.grid import Grid
from jaxwf.engine.menus import Menu
from jaxwf.engine.trees import Stack
from jaxwf.solver.problem.kept import kept
from jaxwf.solver.problem.laws import Agency
from jaxwf.solver.problem.layout import agencies_of
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.requests import Listing, Shortfalls, has_a_need, menu_of, menu_shortfalls, request_menus
from jaxwf.solver.problem.sizes import rung

# Where the ranges past a menu's last request begin, in widths of its list, and less if that is narrow beside its
# requests. A narrow range has a tight bound.
FURTHER = (0, 0.02, 0.06, 0.14, 0.3, 0.6, 1.2)


def _ranges(listed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smallest and the largest request of ranges that cover all which listed[law, row, band] leaves out.

    Past the last listed request they grow ever wider, and the last has no end. A range may be empty.
    """
    first = listed[:, :1]
    last = listed[:, -1:]
    if (np.diff(listed, axis=1) > 1).any():
        smallest = np.concatenate([1 + 0 * first, listed + 1], axis=1)
        return smallest, np.concatenate([listed - 1, np.inf + last], axis=1)
    further = last + 1 + np.round(np.array(FURTHER)[:, None] * (last - first) ** 2 / last)
    further = further[:, np.append(True, np.diff(further, axis=1).any((0, 2)))]
    smallest = np.concatenate([1 + 0 * first, further], axis=1)
    return smallest, np.concatenate([first - 1, further[:, 1:] - 1, np.inf + last], axis=1)


def _gaps(agencies: tuple[Agency, ...], grid: Grid, shortfalls: Shortfalls, menu: Menu) -> Gaps:
    leaves_out = np.array(list(map(has_a_need, agencies)))[:, None, None]
    limits = np.array([agency.limit for agency in agencies])[:, None, None]
    ranges = _ranges(np.where(leaves_out, menu.asked, 1))
    smallest, largest = (table.take(range(rung(table.shape[1])), axis=1, mode="clip") for table in ranges)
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
def all_gaps(agencies: tuple[Agency, ...], grid: Grid) -> tuple[Gaps, ...]:
    if not any(map(has_a_need, agencies)):
        return ()
    menus = request_menus(agencies, grid)
    return tuple(map(partial(_gaps, agencies, grid), menu_shortfalls(agencies, grid), menus))


def charge_lines(problem: Problem, grid: Grid) -> tuple[ChargeLine, ...]:
    to_come = map_arrays(lambda fact: fact * (not problem.kind.demand_known), problem.demand)
    return tuple(line_below(charge, to_come, grid) for charge in problem.charges)


def lower_tables(problem: Problem, grid: Grid) -> LowerTables:
    agencies, place = agencies_of(problem)
    return LowerTables(gaps=Stack.of(all_gaps(agencies, grid), place), lines=charge_lines(problem, grid))
