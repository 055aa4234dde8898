"""Lower bounds on the operating cost O at every pair (U, V), where cost(U, V) = c_p U + c_r V + O(U, V).

A plant that can copy another's stock and overtime costs no more than that one, plus any extra wages that the copying
takes. So a lower bound for one plant, less those wages, holds for all that it can copy.

The pairs lie in a `Box`, whose last column and last row stand for all that are further out. Each cell has a *stand-in*:
the plant whose bound is worked out for it. A *perfect agency* sends whoever is asked for, and takes no fee.

    an inner cell       the plant itself
    one that is         with a perfect agency under the same limit, and contracted workers who cost no more than temps;
      only screened     it is quicker to solve, and can copy more pairs
    the last column     with a perfect agency without limit, at the lower of the two wages; with a lead time, free
    the last row        any amount of labour is free

With staffing, U is only today's staff. Its wages are then part of O, and the box has one row.
"""

from functools import partial
from operator import add
from typing import NamedTuple, TypeVar

import numpy as np

from jaxwf.engine.backend import UNLIMITED, Array, counting, map_arrays, matmul, whole_part
from jaxwf.engine.plant import salvage
from jaxwf.engine.plant.charges import Charge
from jaxwf.engine.plant.parameters import Parameters

Plant = TypeVar("Plant", bound=Parameters)

CANNOT = 4 * UNLIMITED  # the price of copying where that cannot be done: it leaves nothing even of an infinite cost


def _cheaper_wage(plant: Parameters) -> Array:
    """Of a contracted worker and, if any can come, a temp."""
    temps = plant.xp.where(plant.agency.most > 0, plant["costs.temporary"], UNLIMITED)
    return plant.xp.minimum(plant["costs.utilization"], temps)


def _always_come(plant: Parameters, kind: str) -> Array:
    return (plant[f"attendance.{kind}"] == 1).all(0)


def may_be_screened(plant: Parameters) -> Array:
    """Absent contracted workers would leave the stand-in short, and temps who are booked ahead cannot replace any."""
    return _always_come(plant, "contracted") & (not plant.kind.books_ahead)


def is_as_if_screened(plant: Parameters) -> Array:
    """Whether screening would change nothing."""
    agency = plant.agency
    is_perfect = (agency.whole_chance == 1) & (agency.whole_least == 1) & (plant["costs.request"] == 0)
    is_same = (agency.most == 0) | is_perfect & (plant["costs.utilization"] <= plant["costs.temporary"])
    return may_be_screened(plant) & is_same.all(0)


class Pair(NamedTuple):
    permanent: Array
    contracted: Array


class Copying(NamedTuple):
    """The most extra wages with which one plant copies another that has u permanent and v contracted workers:

    by_permanent(u) + by_contracted(v) + temp_wages · (permanent_short(u) + contracted_short(v))⁺
    """

    by_permanent: Array  # [row]
    by_contracted: Array  # [column]
    temp_wages: Array  # [1]
    permanent_short: Array  # [row]
    contracted_short: Array  # [column]


def _as_it_is(plant: Parameters, more: Pair) -> Copying:
    """For copying a plant with so many `more` workers. One kind stands in for the other only if it always comes.

    The copier needs as many workers in all. It pays for contracted workers in place of permanent ones, and a request
    without a lead time makes it call all of its own, which is no less.
    """
    xp = plant.xp
    replaces_permanent = _always_come(plant, "contracted") & (plant["limits.overtime"] == 0).all(0)
    replaces_contracted = _always_come(plant, "permanent")
    call_wage = plant["costs.utilization"] * plant["attendance.contracted"]
    may_call_all = (plant.agency.most > 0) & (not plant.kind.books_ahead)
    without_temps = xp.where(replaces_permanent, plant.total(call_wage * ~may_call_all), CANNOT)
    with_temps = plant.total(call_wage * may_call_all)
    cannot_replace = CANNOT * ((more.contracted > 0) & ~replaces_contracted[..., None])
    return Copying(
        by_permanent=without_temps[..., None] * xp.maximum(more.permanent, 0),
        by_contracted=with_temps[..., None] * xp.maximum(-more.contracted, 0) + cannot_replace,
        temp_wages=CANNOT + 0 * with_temps[..., None],
        permanent_short=more.permanent,
        contracted_short=more.contracted,
    )


def _when_screened(plant: Parameters, permanent: Array, more: Pair) -> Copying:
    """The copier calls its spare contracted workers in place of permanent ones and their overtime, and then temps."""
    xp = plant.xp
    short = xp.where(_always_come(plant, "permanent")[..., None], more.permanent, xp.maximum(more.permanent, 0))
    if "limits.overtime" in plant.kind.levers:
        share = plant["limits.overtime"][..., None]
        overtime = whole_part(share * (permanent + more.permanent)) - whole_part(share * permanent)
        short = short + xp.maximum(overtime.max(0), 0)
    cheaper = _cheaper_wage(plant)
    is_endless = (plant.agency.most >= UNLIMITED).all(0)
    return Copying(
        by_permanent=plant.total(cheaper)[..., None] * xp.maximum(short, 0),
        by_contracted=0.0 * more.contracted,
        temp_wages=xp.where(is_endless, plant.total(plant["costs.temporary"] - cheaper), CANNOT)[..., None],
        permanent_short=short,
        contracted_short=more.contracted,
    )


class Box(NamedTuple):
    """The pairs that are searched. Its cells are numbered row by row, and a table over them has one axis."""

    rows: int  # U from 0 up; there is one row if U is not searched
    columns: int  # and likewise for V

    @property
    def cells(self) -> np.ndarray:
        return counting(self.rows * self.columns)

    def in_last_row(self, cell: Array) -> Array:
        return (self.rows > 1) & (cell // self.columns == self.rows - 1)

    def in_last_column(self, cell: Array) -> Array:
        return (self.columns > 1) & (cell % self.columns == self.columns - 1) & ~self.in_last_row(cell)

    @property
    def is_distinct(self) -> np.ndarray:
        """By cell: False in the last row, but for its first cell, as they all stand for the same pairs."""
        return ~self.in_last_row(self.cells) | (self.cells % self.columns == 0)

    def is_outer(self, cell: Array) -> Array:
        return self.in_last_row(cell) | self.in_last_column(cell)

    def _searched(self, cell: Array) -> Pair:
        """The least workers of a cell, of the capacities that are searched."""
        row, column = divmod(cell, self.columns)
        return Pair(permanent=row, contracted=column * ~self.in_last_row(cell))

    def _given(self, plant: Parameters) -> Pair:
        """The workers of the other capacities."""
        return Pair(permanent=plant.permanent * (self.rows == 1), contracted=plant.contracted * (self.columns == 1))

    def pair(self, plant: Parameters, cell: Array) -> Pair:
        """The least U and V of the pairs that a cell stands for."""
        return map_arrays(add, self._given(plant), self._searched(cell))

    def by_cell(self, plant: Parameters, rates: Array) -> Array:
        """By cell: rates[U or V] times the workers of its least pair."""
        given = self._given(plant)
        for_given = rates[0] * given.permanent + rates[1] * given.contracted
        searched = np.array(self._searched(self.cells), rates.dtype)
        return for_given[..., None] + matmul(plant.xp.moveaxis(rates, 0, -1), searched)

    def wages(self, plant: Parameters) -> Array:
        """By cell: the wages of its least pair."""
        return self.by_cell(plant, plant.wage_rates)

    def stand_in(self, plant: Plant, cell: Array, screened: Array) -> Plant:
        """The plant whose bound is worked out for a cell, as the table above has it."""
        xp = plant.xp
        agency = plant.agency
        is_free = self.in_last_row(cell)
        is_outer = self.is_outer(cell)
        is_perfect = screened | is_outer
        cheaper = _cheaper_wage(plant)
        is_paid = ~is_free & (not plant.kind.books_ahead)
        most = xp.where(is_outer, UNLIMITED, agency.most)
        changes = {
            "costs.utilization": xp.where(screened & ~is_outer, cheaper, plant["costs.utilization"]),
            "costs.temporary": xp.where(is_outer, cheaper * is_paid, plant["costs.temporary"]),
            "costs.request": plant["costs.request"] * ~is_perfect,
            "agency.most": most,
            "agency.expected": xp.where(is_perfect, most, agency.expected),
            "agency.has_menus": agency.has_menus * ~is_perfect,
            "agency.is_booked": agency.is_booked * ~is_perfect,
            "agency.whole_chance": xp.where(is_perfect, most > 0, agency.whole_chance),
            "agency.whole_least": xp.where(is_perfect, 1, agency.whole_least),
        }
        permanent, contracted = self.pair(plant, cell)
        return plant.changed(changes).staffed(permanent * ~is_free, contracted * ~is_free)

    def _copying(self, plant: Parameters, cell: Array, screened: Array) -> Copying:
        """How this cell's stand-in copies the plants of all the cells."""
        xp = plant.xp
        row, column = divmod(cell[..., None], self.columns)
        rows, columns = counting(self.rows), counting(self.columns)
        more = Pair(permanent=rows - row, contracted=columns - column)
        permanent = self.pair(plant, cell).permanent[..., None]
        is_screened = (screened | is_as_if_screened(plant))[..., None]
        inner = map_arrays(
            partial(xp.where, is_screened), _when_screened(plant, permanent, more), _as_it_is(plant, more)
        )

        in_last_row = self.in_last_row(cell)[..., None]
        is_outer = self.is_outer(cell)[..., None]
        last_row = (rows == self.rows - 1) & (self.rows > 1)
        last_column = (columns == self.columns - 1) & (self.columns > 1)
        return inner._replace(
            by_permanent=xp.where(is_outer, CANNOT * (rows > row), inner.by_permanent + CANNOT * last_row),
            by_contracted=xp.where(
                is_outer, CANNOT * ~(last_column | in_last_row), inner.by_contracted + CANNOT * last_column
            ),
            temp_wages=inner.temp_wages * ~is_outer,
        )

    def carried(self, plant: Parameters, cell: Array, screened: Array, bound: Array) -> Array:
        """By cell: the bound on O that follows from this one on the operating cost of one cell's stand-in."""
        copying = self._copying(plant, cell, screened)
        temps = plant.xp.maximum(copying.permanent_short[..., None] + copying.contracted_short[..., None, :], 0)
        by_row = bound[..., None] - copying.by_permanent
        table = by_row[..., None] - copying.by_contracted[..., None, :] - copying.temp_wages[..., None] * temps
        return table.reshape(*table.shape[:-2], -1)


def _hinge_below(charge: Charge) -> tuple[Array, Array]:
    """A price and a level from 0 up, such that price × (stock − level)⁺ is below a charge that rises in the end."""
    line = charge.line
    slope = line.beyond(1)
    level = max(np.max(line.stock - np.divide(line.height, slope)), 0)
    return charge.price * slope, charge.level + level


def salvage_planes(plant: Parameters, is_open: Array) -> list[tuple[Array, Array]]:
    """For a batch in NumPy: planes under O, as O(0, 0) and the fall [U or V] for each worker.

    With the wages, none falls as an open capacity grows. They count every gain from a salvage, and no cost but
    holding. Each charge is left out or taken as a line.
    """
    weights = salvage.horizon_weights(plant)
    hinges = [_hinge_below(charge) for charge in plant.charges if charge.line.beyond(1) > 0]
    planes = []
    for lines in False, True:
        counted = [(price, level) for price, level in hinges if lines or not level.any()]
        prices = [np.minimum(price, plant["end.salvage"]) for price, _ in counted]
        price, worth = salvage.selling_price(plant, sum(prices))
        allowed = sum(plant.weights * own * level for own, (_, level) in zip(prices, counted, strict=True))
        temps = weights * salvage.gain(plant, plant.labour()["temporary"], price)
        gains = worth * np.maximum(plant.start, 0) + np.sum(allowed, axis=0) + temps.sum(0)
        by_stage = salvage.gain_by_worker(plant, price)
        outpaid = plant.staffing & (by_stage[0] > plant.over_time(plant["costs.permanent"])).any(0)
        by_worker = (weights * by_stage).sum(1) * [[not plant.staffing], [1]]
        falls = outpaid | (is_open & (by_worker > plant.wage_rates)).any(0)
        planes.append((np.where(falls, -np.inf, -gains), by_worker))
    return planes
