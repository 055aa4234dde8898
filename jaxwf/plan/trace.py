"""Follows the best policy forward and keeps what it does and where it leads, in the grid's units."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxwf.engine import forward, means
from jaxwf.engine.arrays import row_of
from jaxwf.engine.backend import map_arrays
from jaxwf.engine.bellman import Unrolled, unroll
from jaxwf.engine.forward import Conduct, Moves
from jaxwf.engine.means import Outcome
from jaxwf.engine.memory import States, best_staff, blocks_of, columns_of
from jaxwf.plan.flow import Behaviour, flow_of
from jaxwf.solver import edges
from jaxwf.solver.aim import Aim, Earlier
from jaxwf.solver.batch import UPPER, Batch
from jaxwf.solver.cases import Cases
from jaxwf.solver.evaluate import Bounds, evaluate
from jaxwf.solver.grid import Grid
from jaxwf.solver.options import Options
from jaxwf.solver.starting_staff import TIE
from jaxwf.solver.status import Status

CREW_TOLERANCE = 1e-4  # crews are coarser than this anyway
SKETCH, SKETCHED_CYCLES = 1e-2, 12  # the tolerance of a first look at the policy, and how much of a horizon it takes in
LEAKED = 1e-6  # the share of demand that may fall off the grid in the long run
KEEPS_UP = 1e-9  # production above demand by less than this is rounding
MOST_ENTRIES = 1e7  # periods times states


def leaks(cases: Cases, outcome: Outcome) -> np.ndarray:
    """Whether the grid is too shallow for the undiscounted statistics."""
    return outcome.means.overshoot[-1].mean(0) * cases.regimes > LEAKED * cases.mean_demand.mean(0)


def falls_behind(cases: Cases, outcome: Outcome) -> np.ndarray:
    """Whether the policy makes no more than is demanded when deep in backlog, and so for ever."""
    if cases.horizon[0]:
        return np.zeros(len(cases), bool)
    behind = cases.in_the_long_run(outcome.made_in_backlog - cases.mean_demand) <= KEEPS_UP
    return behind & ~cases.by_law(lambda laws: laws.lost_sales)


def backlog_grows(batch: Batch, outcome: Outcome) -> np.ndarray:
    """Whether the best policy lets backlog grow for ever: capacity is short, or no batch would ever repay its cost."""
    cases = batch.cases
    if cases.horizon[0]:
        return np.zeros(len(cases), bool)
    saved = cases.costs.backorder + cases.discount * outcome.slope
    pays_deeper = (saved > edges.backlog_price(cases, batch.grid.size, with_labour=True)).any(0)
    return leaks(cases, outcome) & falls_behind(cases, outcome) & ~(pays_deeper & edges.has_fixed_costs(cases))


def solve_for_policy(cases: Cases, options: Options, **aim: Any) -> Bounds:
    tolerance = min(options.tolerance, Options.tolerance) if cases.first_laws.crew == 1 else CREW_TOLERANCE
    options = replace(options, precision="float64", tolerance=tolerance)
    return evaluate(cases, options, Aim(tolerance, policy=True, **aim))


def policy_batch(cases: Cases, grid: Grid, options: Options, solves: float = 1) -> Batch | None:
    horizon = int(cases.horizon[0])
    fits = horizon * cases.regimes * grid.size * (grid.staff + 1) <= MOST_ENTRIES
    return Batch.of(cases, grid, options, solves, policies=1 if horizon else cases.periods) if fits else None


def ties(cases: Cases, cost: np.ndarray) -> np.ndarray:
    """Costs that are this close are equal."""
    return TIE * abs(cost) / cases.weights.sum(0)


@dataclass(frozen=True)
class Trace:
    """One case under its best policy. Its tables are by stage, stock and staff, which is 0 without staffing."""

    batch: Batch
    states: States
    terminal: np.ndarray  # f at the start of a cycle
    tie: float
    unrolled: Unrolled
    _blocks: dict[tuple[int, int], Conduct] = field(default_factory=dict, repr=False)

    @property
    def case(self) -> Cases:
        return self.batch.cases

    @property
    def stages(self) -> np.ndarray:
        return np.arange(len(self.unrolled.value))

    def _act(self, stage: int, columns: np.ndarray) -> tuple[Conduct, Moves]:
        market, *inputs = self.states.stage(stage)
        plant, cuts, cost = columns_of((*inputs, self.unrolled.cost[stage]), columns)
        return forward.best_conduct(market, plant, cuts, cost, np.array([self.tie]))[1]

    @cached_property
    def staff_after(self) -> np.ndarray:
        """[stage, stock, staff]: the staff to change to."""
        if not self.case.staffing:
            return np.zeros(self.unrolled.kept.shape, int)
        costs = (row_of(self.case.costs, stage) for stage in self.stages.tolist())
        return np.array([best_staff(own, kept, self.tie) for own, kept in zip(costs, self.unrolled.kept, strict=True)])

    @cached_property
    def flow(self) -> forward.Flow:
        behaviour = Behaviour(self._act, self.staff_after if self.case.staffing else None)
        return flow_of(self.states, self.case, behaviour, 1.0 * self.batch.first_states)

    def conduct(self, stage: int, staff: int) -> Conduct:
        """By stock, for a staff that has been changed to."""
        if not self.case.staffing:
            return map_arrays(lambda table: table[stage, :, 0], self.flow.conduct)
        columns = next(
            own for own in blocks_of(np.arange(self.states.levels), self.batch.grid.size) if staff <= own[-1]
        )
        if (stage, columns[0]) not in self._blocks:
            self._blocks[stage, columns[0]] = self._act(int(stage), columns)[0]
        return columns_of(self._blocks[stage, columns[0]], staff - columns[0])

    def permanent(self, staff: int) -> int:
        return int(staff if self.case.staffing else self.case.permanent[0])

    def workers(self, stage: int, staff: int) -> np.ndarray:
        """[part, stock]: permanent workers scheduled, contracted ones called, and temps requested."""
        done = self.conduct(stage, staff)
        scheduled = np.minimum(done.own, self.permanent(staff))
        return np.stack([scheduled, done.own - scheduled, done.request])

    @cached_property
    def outcome(self) -> Outcome:
        return means.outcome(self.batch.market, self.states.plant, self.flow, self.unrolled.slope)

    @cached_property
    def grows(self) -> bool:
        return bool(backlog_grows(self.batch, self.outcome)[0])

    def usual(self, distribution: np.ndarray) -> np.ndarray:
        """[stage, ...] as the cost weighs it. A regime that a period cannot be in takes that period's others'."""
        by_period = distribution[0].reshape(-1, self.case.regimes, *distribution.shape[2:])
        return (by_period + np.finfo(float).eps * by_period.sum(1, keepdims=True)).reshape(distribution.shape[1:])

    @cached_property
    def usual_staff(self) -> np.ndarray:
        """By stage: the likeliest."""
        return self.usual(self.flow.before.sum(2)).argmax(1)

    @cached_property
    def targets(self) -> np.ndarray:
        """By stage, at the usual staff: the least stock that minimises G."""
        cost = self.unrolled.cost[self.stages, :, self.usual_staff]
        return self.batch.grid.stock[(cost <= cost.min(1, keepdims=True) + self.tie).argmax(1)]

    def visited(self, chance: float, weighting: int | slice = slice(None)) -> np.ndarray:
        """[stage, stock]: whether a stage starts there with more than this chance."""
        before = self.flow.before[weighting].sum(-1)
        return before.reshape(-1, *before.shape[-2:]).max(0) > chance

    def largest_staff(self, chance: float) -> int:
        return int(np.flatnonzero(self.flow.before.sum(2).max((0, 1)) > chance).max())


def sketch(case: Cases, options: Options) -> tuple[int, Earlier | None]:
    """About the highest stock that is produced up to, or 0 if that is hard to say; and a first f."""
    bounds = evaluate(case, replace(options, tolerance=SKETCH), Aim(SKETCH, policy=True))
    for solved in bounds.solved:
        batch, periods = solved.batch, min(int(case.horizon[0]) or case.periods, SKETCHED_CYCLES * case.periods)
        unrolled = unroll(batch.market, *batch.inputs(UPPER, solved.upper), periods, batch.grid.fast)
        return int(
            batch.grid.stock[unrolled.cost[..., case.permanent[0] * case.staffing].argmin(1).max()]
        ), bounds.latest
    return 0, None


def trace_from(case: Cases, grid: Grid, options: Options, value: np.ndarray, cost: np.ndarray) -> Trace | Status:
    """From the upper bound's f."""
    batch = policy_batch(case, grid, options)
    if batch is None:
        return Status.TOO_LARGE
    plant, cuts, future = batch.inputs(UPPER, value)
    unrolled = unroll(batch.market, plant, cuts, future, int(case.horizon[0]) or case.periods, fast=False)
    return Trace(batch, States(batch.market, plant, cuts), value[:, 0], ties(case, cost)[0], unrolled)
