"""The search for U and V, by branch and bound in the lower model. It equals exhaustive search, with no convexity.

It keeps a lower bound on the cost of every cell of a `Box`. In each step, each of its *probes* takes one cycle at one
cell, and raises the bounds of all the cells that this one can copy. It ends when no bound is below the cost of the best
cell that it has met. One probe does the least work, and several take fewer steps.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxwf.engine.backend import UNLIMITED, Array, counting, first_least, map_arrays, namespace, pick
from jaxwf.engine.bounds.bracket import after_a_cycle
from jaxwf.engine.bounds.models import LowerTables, lower_model
from jaxwf.engine.bounds.pairs import Box, is_as_if_screened, may_be_screened
from jaxwf.engine.bounds.prices import least_ratio
from jaxwf.engine.layout import Laws
from jaxwf.engine.methods.edges import edge_wages
from jaxwf.engine.methods.iteration import Patience
from jaxwf.engine.methods.method import Method
from jaxwf.engine.plant.capacity import costs_infinitely
from jaxwf.engine.plant.parameters import Kind, Parameters
from jaxwf.engine.trees import Stack, map_inputs

# The *gap* runs from the lowest bound up to the best cost. A cell wants work if its bound is in this lower share of it.
WANTED_SHARE = 0.9
LEAVE_SHARE = 0.4  # a cell is left once its bracket is this share of its own distance from the lowest bound
SCREENED_GAP = 0.5  # of the lesser wage: at this gap a bound is hardly carried to the next cell, and screening ends
NEAR_PRICES = 0.9  # bounds that are inherited at this share or more need no screening
CELLS_PER_STATE = 16  # that take about as much memory: a step holds few tables over cells, and many over states
MOST_CYCLES = 1000  # in a row at one cell: only rounding can keep it for so long


class Task(NamedTuple):
    """The arrays that are not described are [1]."""

    laws: Laws
    tables: LowerTables
    kind: Kind
    table: Array  # of the scenario's `Parameters`, with its rows joined end to end
    box: Box
    probes: int
    value: Array
    operating: Array  # [1, cell]: the known bounds on the operating cost; `UNLIMITED` leaves a cell out
    cell: Array  # to start at
    may_screen: Array
    tolerance: Array  # of the gap, as a share of the cost
    negligible: Array  # a gap that is always small enough
    cutoff: Array  # a cell that costs this much or more is of no interest
    patience: Patience
    family: Array  # scenarios with the same number, from 1 up, differ only in prices that are paid and never received
    prices: Array  # those that the operating cost depends on

    @property
    def plant(self) -> Parameters:
        stages = self.kind.chain.periods * len(self.kind.chain)
        return Parameters(self.kind, self.table.reshape(-1, stages, *self.table.shape[1:]))

    @property
    def numbers(self) -> int:
        grid = self.laws.grid
        in_a_step = grid.size * (grid.staff + 1) * (self.laws.table_width or 1)
        return self.probes * max(in_a_step, self.operating.shape[-1] // CELLS_PER_STATE)


class Visits(NamedTuple):
    """The work of each probe at its cell. The arrays are [1, probe], but for f."""

    cell: Array
    value: Array  # [regime, probe, staff, stock]: f of its stand-in
    high: Array  # the most that the stand-in can cost, with the cell's wages
    width: Array  # of its bracket
    cycles: Array

    @classmethod
    def arriving(cls, cell: Array, value: Array) -> "Visits":
        xp = namespace(cell, value)
        unknown = xp.full(cell.shape, UNLIMITED, value.dtype)
        value = xp.broadcast_to(value, (len(value), *cell.shape[1:], *value.shape[-2:]))
        return cls(cell=cell, value=value, high=unknown, width=unknown, cycles=0 * cell)

    def unless(self, condition: Array, others: "Visits") -> "Visits":
        """These visits, but the others where the condition holds."""
        xp = namespace(condition)
        chosen = map_arrays(partial(xp.where, condition), others._replace(value=None), self._replace(value=None))
        return chosen._replace(value=xp.where(condition[..., None, None], others.value, self.value))

    @property
    def is_spare(self) -> Array:
        """Whether another probe has been at the same cell for longer. Of those that came together, the first stays."""
        probes = self.cell.shape[-1]
        seniority = self.cycles * probes - counting(probes)
        is_same = self.cell[..., None] == self.cell[..., None, :]
        return (is_same & (seniority[..., None] < seniority[..., None, :])).any(-1)

    def cheapest(self) -> "Visits":
        """With only the probe whose cell may cost least."""
        probe = first_least(self.high)
        chosen = map_arrays(lambda table: pick(table, probe), self._replace(value=None))
        value = namespace(probe).take_along_axis(self.value, probe[..., None, None], axis=-3)
        return chosen._replace(value=value)


class Findings(NamedTuple):
    cell: Array  # the best that was met
    value: Array  # f there
    stuck_at: Array  # a cell whose bracket narrows too slowly, or for which the lower model gives no bound; or −1
    operating: Array


class State(NamedTuple):
    visits: Visits
    best: Visits  # with one probe
    operating: Array
    screening: Array
    family: Array
    prices: Array
    stuck_at: Array  # a cell, or −1
    going: Array


def _for_probes(tree: Any) -> Any:
    """With an axis of length 1 for the probes, which the engine then takes as a batch."""

    def in_stack(stack: Stack) -> Stack:
        return stack if stack.law is None else stack._replace(law=stack.law[..., None])

    return map_inputs(lambda table: table[..., None], in_stack, tree)


def _enough(task: Task, cost: Array) -> Array:
    """The gap at which the search may end, for each of these costs."""
    return task.tolerance[..., None] * abs(cost) + task.negligible[..., None]


def _lesser_wage(task: Task) -> Array:
    """[1, 1]: the least that one more worker of an open capacity adds to the cost."""
    rates = task.plant.wage_rates
    return rates[np.flatnonzero(np.array(task.box) > 1)].min(0)[None, ..., None]


def _one_cycle(task: Task, state: State, wages: Array) -> tuple[Visits, Array, Array]:
    """At each probe's cell. Also gives the new bounds on O, and whether the lower model gave one to each probe."""
    xp = namespace(task.table)
    visits = state.visits
    cell = visits.cell[0]
    screening = state.screening[0][..., None]
    plant = Parameters(task.kind, xp.repeat(task.plant.table[..., None], task.probes, axis=-1))
    stand_in = task.box.stand_in(plant, cell, screening)
    laws, tables = _for_probes((task.laws, task.tables))
    model, holds = lower_model(laws, tables, stand_in, edge_wages(stand_in))
    found = after_a_cycle(model, visits.value)
    holds = holds & xp.isfinite(found.width)
    low = xp.where(holds, found.low - stand_in.wages, -UNLIMITED)
    low = xp.where(costs_infinitely(stand_in), UNLIMITED, low)
    operating = xp.maximum(state.operating, task.box.carried(plant, cell, screening, low[0]).max(-2))

    high = found.high - stand_in.wages + pick(wages, visits.cell)
    high = high + task.box.is_outer(cell) * _enough(task, high) * (1 - WANTED_SHARE)  # so that a pair wins a tie
    may_be_best = holds & (pick(operating, visits.cell) < UNLIMITED / 2)
    visits = Visits(
        cell=visits.cell,
        value=xp.where(may_be_best[..., None, None], found.value, visits.value),
        high=xp.where(may_be_best, high, UNLIMITED),
        width=xp.where(may_be_best, found.high - found.low, 0),
        cycles=visits.cycles + 1,
    )
    return visits, operating, holds


def _spread_over(wanted: Array, probes: int) -> Array:
    """A wanted cell for each probe. The first takes the last, as a bound is carried mainly toward fewer workers."""
    xp = namespace(wanted)
    cells = counting(wanted.shape[-1])
    last = xp.where(wanted, cells, 0).max(-1, keepdims=True)
    if probes == 1:
        return last
    place = wanted.cumsum(-1)
    count = place[..., -1:]
    return (place[..., None, :] < (count - count * counting(probes) // probes)[..., None]).sum(-1, dtype=np.int32)


class PairSearch(Method[Task, State]):
    inherits = True

    def init(self, task: Task) -> State:
        plant = task.plant
        xp = plant.xp
        best = Visits.arriving(task.cell[..., None], task.value[..., None, :, :])
        others = counting(task.probes) * (len(task.box.cells) // task.probes)
        return State(
            visits=Visits.arriving((best.cell + others) % len(task.box.cells), best.value),
            best=best,
            operating=task.operating,
            screening=task.may_screen & may_be_screened(plant) & ~is_as_if_screened(plant),
            family=task.family,
            prices=task.prices,
            stuck_at=xp.full_like(task.cell, -1),
            going=xp.ones_like(task.may_screen),
        )

    def inherit(self, fresh: State, last: State) -> State:
        """A scenario that differs only in its prices leaves its bounds, scaled by the least ratio of those."""
        xp = namespace(fresh.prices)
        ratio = least_ratio(fresh.prices, last.prices)
        is_kin = (fresh.family == last.family)[..., None]
        inherited = xp.maximum(fresh.operating, ratio[..., None] * last.operating)
        best = fresh.best.unless(is_kin, Visits.arriving(last.best.cell, last.best.value))
        return fresh._replace(
            visits=fresh.visits.unless(is_kin, best),
            best=best,
            operating=xp.where(is_kin, inherited, fresh.operating),
            screening=fresh.screening & ~(is_kin[..., 0] & (ratio >= NEAR_PRICES)),
        )

    def step(self, task: Task, state: State) -> State:
        xp = namespace(task.table)
        wages = task.box.wages(task.plant)[None]
        visits, operating, holds = _one_cycle(task, state, wages)
        cheapest = visits.cheapest()
        best = state.best.unless((cheapest.high < state.best.high) | (cheapest.cell == state.best.cell), cheapest)

        bounds = wages + operating
        lowest = bounds.min(-1, keepdims=True)
        gap = best.high - lowest
        cutoff = task.cutoff[..., None]
        is_alone = (bounds <= best.high).sum(-1, keepdims=True) == 1
        is_done = (gap <= _enough(task, best.high)) | (lowest >= cutoff)
        if task.probes > 1:  # they would all do the same work, which the proof of that cell can do once
            is_done = is_done | is_alone
        wanted = (bounds <= xp.minimum(lowest + WANTED_SHARE * gap, cutoff)) & task.box.is_distinct

        narrow = LEAVE_SHARE * (visits.high - lowest)
        needed = xp.where(is_alone & (visits.cell == best.cell), _enough(task, best.high), narrow)
        is_slow = _for_probes(task.patience).is_spent(visits.cycles, state.visits.width, visits.width, needed)
        is_hopeless = is_slow | ~holds | (visits.cycles > MOST_CYCLES)
        is_wanted = pick(wanted, visits.cell)
        stuck_at = xp.where(is_wanted & is_hopeless & ~is_done, visits.cell, -1).max(-1, keepdims=True)
        stays = is_wanted | (visits.width > narrow) & ~is_hopeless & (pick(bounds, visits.cell) < cutoff)
        following = Visits.arriving(_spread_over(wanted, task.probes), visits.value)
        following = following.unless(following.cell == best.cell, Visits.arriving(best.cell, best.value))
        visits = following.unless(stays & ~visits.is_spare, visits)

        # Screening ends with a fresh look at the best cell as it is.
        is_over = is_done | (stuck_at >= 0)
        is_screened = state.screening[..., None] & (is_over | (gap <= SCREENED_GAP * _lesser_wage(task)))
        afresh = Visits.arriving(best.cell, best.value)
        return state._replace(
            visits=visits.unless(is_screened, afresh),
            best=best.unless(is_screened, afresh),
            operating=operating,
            screening=state.screening & ~is_screened[..., 0],
            stuck_at=stuck_at[..., 0],
            going=state.screening | ~is_over[..., 0],
        )

    def result(self, state: State) -> Findings:
        return Findings(
            cell=state.best.cell[..., 0],
            value=state.best.value[..., 0, :, :],
            stuck_at=state.stuck_at,
            operating=state.operating,
        )
