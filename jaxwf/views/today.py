"""A decision, and the periods that follow it, in heads and units."""

import math
from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np

from jaxwf.model.scenario import Scenario
from jaxwf.plan.decision import Decision
from jaxwf.plan.making import Making, Outlook
from jaxwf.plan.period_names import period_name
from jaxwf.plan.plan import Plan
from jaxwf.views.words import Section, amount, count

MOST_ROWS = 16  # of what to make: more are no easier to follow than the rule


class Today(NamedTuple):
    scenario: Scenario
    situation: str
    stock: float  # that production starts with
    outlook: Outlook
    making: Making | None
    is_booked: bool  # whether the period's request is given, and not the plan's own

    @classmethod
    def of(
        cls,
        plan: Plan,
        period: int = 1,
        stock: float | None = None,
        regime: str | None = None,
        staff: int | None = None,
        demand: float | None = None,
        booked: int | None = None,
    ) -> Self:
        """A demand that the plan needs, and that is not given, is taken to be the expected one."""
        scenario = plan.scenario
        stock = scenario.initial_inventory if stock is None else stock
        stage = plan.stage(period, regime)
        is_assumed = scenario.demand_known and demand is None
        if is_assumed:
            demand = scenario.productivity.unit * round(plan.problem.entry("demand.mean", stage))
        outlook = Outlook.of(plan, stage, plan.decide(period, stock, regime, staff, demand=demand, booked=booked))
        held = f"{count(abs(stock), 'unit')} {'owed' if stock < 0 else 'in stock'}"
        situation = f"{period_name(scenario, period)}, with {held}"
        if scenario.staffing:
            situation += f" and a staff of {plan.permanent if staff is None else staff:,}"
        if regimes := scenario.regimes:
            situation += f", in the regime {regimes.names[regimes.place(regime)]}"
        if demand is not None:
            situation += f", {'if demand is the expected' if is_assumed else 'for a demand of'} {count(demand, 'unit')}"
        is_booked = booked is not None or (period == 1 and scenario.get("timing.booked") is not None)
        return cls(scenario, situation, stock - (demand or 0), outlook, Making.of(outlook), is_booked)

    @property
    def decision(self) -> Decision:
        return self.outlook.decision

    @property
    def heads(self) -> dict[str, int]:
        rates = self.scenario.productivity
        return {
            "contracted": rates.people("contracted", self.decision.contracted),
            "request": rates.people("temporary", self.decision.request),
        }

    def _staffing(self) -> list[str]:
        decision = self.decision
        if decision.staff is None:
            return []
        workers = count(decision.staff, "permanent worker")
        if decision.hire:
            return [f"Hire {decision.hire:,}, to have {workers}."]
        return [f"Let {decision.dismiss:,} go, to have {workers}." if decision.dismiss else f"Keep {workers}."]

    def _up_to(self, units: float) -> str:
        after = self.stock + units
        reached = f"a stock of {amount(after)}" if after >= 0 else f"{amount(-after)} still owed"
        when = "after" if self.scenario.demand_known else "before"
        return f"{count(units, 'unit')}, which gives {reached} {when} this period's demand"

    def _rule(self) -> list[str]:
        making = self.making
        if making is None:
            return ["What to make depends on who comes, as the table says."]
        if not making.most:
            return ["Make nothing."]
        if math.isinf(making.most):
            lines = ["Work flat out: make all that those who come can make."]
        else:
            lines = [f"Make up to {self._up_to(making.most)}."]
        least_able = self.outlook.rarely * self.scenario.productivity.unit
        if math.isinf(making.with_overtime):
            lines.append(f"Add all the overtime that pays, which is {count(making.overtime, 'unit')}.")
        elif making.overtime and least_able < making.with_overtime:
            lines.append(
                f"If those who come can't make {count(making.with_overtime, 'unit')}, fill the gap with overtime, "
                f"for at most {count(making.overtime, 'unit')}."
            )
        if least_able < making.least:
            lines.append(f"If fewer than {count(making.least, 'unit')} can be made, make none.")
        return lines

    def likely(self) -> list[tuple[float, float]]:
        """The units made, and those in overtime, with few, the usual number and many present."""
        return list(map(self.outlook.made, self.outlook.likely))

    def _people(self, workers: int, kind: str) -> int:
        return self.scenario.productivity.people(kind, workers)

    def _booking(self) -> list[str]:
        """The orders if temps have a lead time."""
        decision = self.decision
        temps = count(self._people(decision.temps, "temporary") or "no", "temp")
        if self.is_booked:
            request = f"You have requested {temps} for this period."
        elif self.scenario.demand_known:
            request = f"Request {temps} now, before the demand is known."
        else:
            request = (
                f"The plan takes it that you have requested {temps} for this period, which is best for this stock."
            )
        usual = self.outlook.likely[1]
        made, overtime = self.outlook.made(usual)
        assert decision.shift.calls is not None
        called = count(self._people(decision.shift.calls(usual), "contracted") or "no", "contracted worker")
        work = f"call {called} and make {count(made, 'unit')}" + f", {amount(overtime)} of them in overtime" * bool(
            overtime
        )
        lines = [request, f"Schedule {count(decision.permanent, 'permanent worker')}."]
        lines.append(f"Then {work}." if self.outlook.is_certain else f"If as many come as usual, {work}.")
        if decision.shift.next_request is not None:
            following = self._people(decision.shift.next_request(round(made / decision.shift.unit)), "temporary")
            lines.append(f"Once that is made, request {count(following or 'no', 'temp')} for the next period.")
        return lines

    def orders(self) -> list[str]:
        """Whom to hire, call and request, and what to make."""
        if self.scenario.books_ahead:
            return [*self._staffing(), *self._booking()]
        people = self.heads
        lines = [
            *self._staffing(),
            f"Schedule {count(self.decision.permanent, 'permanent worker')}, "
            f"call {count(people['contracted'] or 'no', 'contracted worker')} "
            f"and request {count(people['request'] or 'no', 'temp')}.",
        ]
        made, overtime = self.outlook.made(self.outlook.everyone)
        if made and self.outlook.is_certain:  # nothing is left to chance
            return [
                *lines,
                f"Make {count(made, 'unit')}" + f", {amount(overtime)} of them in overtime" * bool(overtime) + ".",
            ]
        return lines + self._rule()

    def expectation(self) -> list[str]:
        if self.outlook.is_certain or (self.making and not self.making.most):
            return []
        low, middle, high = (amount(made) for made, _ in self.likely())
        if low == high and self.scenario.books_ahead:  # the orders give that figure
            return []
        spread = f", and 8 times in 10 to between {low} and {high}" if low != high else ""
        return [f"That is likely to come to {middle} units{spread}."]

    def to_make(self) -> Section | None:
        """For each number of temps who come. None if there are none, or if the rule says it better."""
        decision = self.decision
        rate = self.scenario.productivity.counts_as("temporary")
        request = self._people(decision.temps, "temporary")
        columns: dict[str, Callable[[int], float]] = {}
        if self.scenario.books_ahead:
            columns["Contracted to call"] = lambda arrived: self._people(decision.calls(arrived), "contracted")
        columns |= {"Units to make": decision.production, "Of those in overtime": decision.overtime}
        if decision.shift.next_request is not None:
            columns["Temps for the next period"] = lambda came: self._people(decision.next_request(came), "temporary")

        def made(came: int) -> tuple[float, ...]:
            arrived = decision.temps if came == request else math.floor(came * rate * (1 + 1e-12))
            return tuple(column(arrived) for column in columns.values())

        if not request and (self.making or self.scenario.books_ahead):
            return None
        shown = np.unique(np.linspace(0, request, min(request + 1, 20 * MOST_ROWS)).round()).astype(int).tolist()
        groups = [(own, list(same)) for own, same in groupby(shown, key=made)]
        if len(groups) > MOST_ROWS:
            if self.making:
                return None
            groups = [(made(came), [came]) for came in shown[:: -(-len(shown) // MOST_ROWS)]]
        came = [f"{same[0]:,}" + f" to {same[-1]:,}" * (len(same) > 1) for _, same in groups]
        figures = dict(zip(columns, zip(*(own for own, _ in groups), strict=True), strict=True))
        figures = {title: own for title, own in figures.items() if any(own) or title == "Units to make"}
        rows = [[first, *map(amount, rest)] for first, *rest in zip(came, *figures.values(), strict=True)]
        note = ""
        if any(np.min(rate) < 1 for _, rate in self.scenario.attendance):
            note = "This table is for a period in which none of your own workers is absent."
        return Section("What to make", ["Temps who come", *figures], rows, note)
