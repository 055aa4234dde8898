"""Decides at any state: from the plan's tables, from wider ones where they can soon be had, or else by an estimate."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxwf.engine.plant.parameters import KINDS
from jaxwf.model.errors import ScenarioError
from jaxwf.plan.between_steps import SLOPE_STOCKS, BetweenSteps, best_staff
from jaxwf.plan.decision import Decision, Shift
from jaxwf.plan.labels import units
from jaxwf.plan.tables import Tables
from jaxwf.plan.usual_tables import usual_tables
from jaxwf.solver import Scale, arrivals, solve

# Up to here a decision is solved for, which then takes some seconds.
QUICK_STATES = 200_000
QUICK_STOCKS = {True: 800, False: 20_000}  # by whether φ or the agency's requests need tables
QUICK_BOOKING_STOCKS = 200  # with a lead time, whose work grows as the cube of the stocks
FURTHER = 3  # times the usual stocks: the tables from which a decision is estimated at a stock that is too far out
STEPS_TO_FAR = 64  # of the size in which it is made if the backlog calls for a staff beyond those tables


def _looked_up(table: np.ndarray, present: float) -> int:
    return int(table[min(int(present), len(table) - 1)])


class _AtWork(NamedTuple):
    """What is decided at the stock that production starts with. The two rules are as a `Shift` has them."""

    workers: tuple[int, ...]  # to schedule, call and request; with a lead time only the first counts
    made: Callable[[float], int]
    calls: Callable[[float], int] | None
    is_far: bool = False  # whether that stock is beyond the tables


def _from_tables(tables: Tables, stage: int, stock: int, staff: int) -> _AtWork:
    """For a plan in single workers who each make one step."""
    column = np.array(stock - tables.low)
    level = staff * tables.problem.staffing
    present = np.arange(tables.grid.size)
    calls = None
    if tables.problem.kind.books_ahead:
        calls = partial(_looked_up, tables.calls(stage, level, column, present))
    return _AtWork(
        workers=tuple(tables.workers(stage, level)[:, column].tolist()),
        made=partial(_looked_up, tables.made(stage, level, column, present)),
        calls=calls,
    )


class Decider:
    """Keeps the widest tables so far. Stocks are in amounts and staffs in workers, unless they are said to be steps."""

    def __init__(self, usual: Tables) -> None:
        self.usual = usual
        self.widest = usual

    def covering(self, stock: int, staff: int = 0) -> Tables:
        self.widest = self.widest.covering(stock, stock, staff)
        return self.widest

    def _is_quick(self, stock: int) -> bool:
        problem = self.usual.problem
        grid = self.usual.grid
        clearing = -stock * grid.step / (grid.worker * grid.crew)  # hiring may clear the backlog at once
        levels = max(grid.staff, clearing) * problem.staffing + 1
        listed = grid.tabulated or any(agency.largest_listed for agency in problem.laws.agencies)
        furthest = QUICK_BOOKING_STOCKS if problem.kind.books_ahead else QUICK_STOCKS[listed]
        return abs(stock) <= furthest and (grid.size + abs(stock)) * levels * problem.regimes <= QUICK_STATES

    def _tables_near(self, stock: int, staff: int) -> Tables:
        """In steps. They hold that stock unless it is too far out."""
        usual = self.usual
        if usual.low <= stock <= usual.high:
            return self.covering(stock, staff)
        if self._is_quick(stock):
            with suppress(ScenarioError):  # the grid may still outgrow its limit
                return self.covering(stock, staff)
        edge = max(FURTHER * usual.low, stock) if stock < 0 else min(FURTHER * usual.high, stock)
        return self.covering(edge if self._is_quick(edge) else 0, staff + usual.problem.staffing)

    def tables_over(self, low: int, high: int) -> Tables:
        """In steps. They hold those stocks, as far as they can soon be had and anything is made there."""
        self._tables_near(low, 0)
        return self.widest if self.usual.idle_above else self._tables_near(high, 0)

    @property
    def _is_exact(self) -> bool:
        """Whether the tables hold every stock and every number of workers."""
        return self.usual.grid.step == 1 and not self.usual.problem.kind.uneven_output

    def _near(self, stock: int, staff: int) -> tuple[Tables, int]:
        """Tables for this state, and the stock itself unless it is above them."""
        grid = self.usual.grid
        tables = self._tables_near(int(stock // grid.step), -(-staff // grid.crew) * self.usual.problem.staffing)
        return tables, min(stock, int(grid.step * (tables.high + 1) - min(grid.step, 1)))

    def _new_staff(self, stage: int, stock: int, staff: int) -> int | None:
        """None if a backlog calls for more staff than the tables hold."""
        if not self.usual.problem.staffing:
            return staff
        tables, stock = self._near(stock, staff)
        if tables.problem.kind.demand_is_early:  # below the tables, only the paper's order of events can be worked out
            stock = max(stock, int(np.ceil(tables.grid.step * tables.low)))
        if self._is_exact and stock >= tables.low:
            return int(tables.new_staff(stage)[staff, stock - tables.low])
        return best_staff(tables, stage, stock, staff)

    def _at_work(self, stage: int, stock: int, staff: int) -> _AtWork:
        usual = self.usual
        if stock > usual.grid.step * usual.high and usual.idle_above:
            return _AtWork(workers=(0, 0, 0), made=partial(_looked_up, np.zeros(1)), calls=None)
        tables, nearest = self._near(stock, staff)
        is_far = nearest != stock or stock < tables.grid.step * tables.low
        if self._is_exact and stock >= tables.low:
            return _from_tables(tables, stage, nearest, staff)._replace(is_far=is_far)
        state = BetweenSteps(tables, stage, nearest, staff)
        if tables.problem.kind.books_ahead:
            return _AtWork(workers=(staff, 0, 0), made=state.made, calls=state.calls, is_far=is_far)
        return _AtWork(workers=state.workers, made=state.made, calls=None, is_far=is_far)

    def _request(self, stage: int, staff: int, stock: int, more: int = 0) -> int:
        """With a lead time: the one that is made at this stock, once so much more has been produced."""
        if stage >= len(self.usual.all_stages):
            return 0
        tables, stock = self._near(stock + more, staff)
        grid = tables.grid
        level = round(staff / grid.crew) * tables.problem.staffing
        requests = tables.workers(stage, level)[2][tables.may_open_with]
        stocks = grid.step * tables.stock[tables.may_open_with]
        further = min(max(SLOPE_STOCKS, np.count_nonzero(stocks < 0) // 2), len(stocks) - 1)  # requests rise in jumps
        slope = max(requests[0] - requests[further], 0) / (stocks[further] - stocks[0])
        request = np.interp(stock, stocks, requests) + slope * max(stocks[0] - stock, 0)
        return int(min(np.rint(request), tables.problem.agency_in(stage).most))

    def _booking(self, stage: int, stock: int, decision: Decision, booked: int | None) -> Decision:
        """The decision with its request and its calls, if there is a lead time."""
        problem = self.usual.problem
        staff = decision.permanent
        shift = decision.shift
        request = 0
        if problem.kind.demand_known and booked is None:
            request = booked = self._request(stage, staff, stock)
        elif not problem.kind.demand_known:
            if booked is None:  # the opening regime has no demand between the request and the temps' coming
                booked = self._request(stage + 1, staff, stock)
            following = stage + problem.regimes
            following = following if problem.horizon else following % len(self.usual.all_stages)
            shift = shift._replace(next_request=partial(self._request, following, staff, stock))
        assert booked is not None
        law = arrivals(problem.agency_in(stage).law, (booked,), Scale())
        usual = law.fewest + int(np.searchsorted(np.cumsum(law.chances[0]), 0.5))
        is_far = stock < self.widest.grid.step * self.widest.lowest_opening
        decision = replace(decision, shift=shift, booked=booked, approximate=decision.approximate or is_far)
        called = decision.calls(usual)
        request = request if shift.next_request is None else decision.next_request(usual)
        return replace(decision, position=staff + called + booked, contracted=called, request=request)

    def _coarser(self, stock: int) -> "Decider":
        usual = self.usual
        step = usual.grid.step
        options = replace(usual.options, step=int(max(step, 1) * max(-stock / step // STEPS_TO_FAR, 2)), prove=False)
        return Decider(usual_tables(usual.problem, solve(usual.problem, options), options))

    def decide(self, stage: int, stock: int, staff: int, demand: int | None, booked: int | None) -> Decision:
        """`demand` is for a plan that knows it. With a lead time, the best request is taken unless one is `booked`."""
        problem = self.usual.problem
        after = self._new_staff(stage, stock, staff)
        if after is None:
            return self._coarser(stock).decide(stage, stock, staff, demand, booked)
        at_work = self._at_work(stage, stock - (demand or 0), after)
        scheduled, called, request = map(int, at_work.workers)
        unit = float(problem.unit[0])
        outputs = tuple(float(problem.entry(f"output.{kind}", stage)) for kind in KINDS)
        decision = Decision(
            position=scheduled + called + request,
            permanent=scheduled,
            contracted=called,
            request=request,
            shift=Shift(unit=unit, outputs=outputs, made=at_work.made, calls=at_work.calls),
            approximate=at_work.is_far or self.usual.grid.crew > 1,
            demand=None if demand is None else units(demand, unit).item(),
        )
        if problem.staffing:
            decision = replace(decision, staff=after, hire=max(after - staff, 0), dismiss=max(staff - after, 0))
        return self._booking(stage, stock, decision, booked) if problem.kind.books_ahead else decision
