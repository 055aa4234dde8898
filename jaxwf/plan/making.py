"""A decision's production as a rule that a foreman can follow, and what it is likely to come to."""

from typing import NamedTuple, Self

import numpy as np

from jaxwf.plan.decision import Decision
from jaxwf.plan.labels import whole_amounts
from jaxwf.plan.plan import Plan
from jaxwf.solver import Scale, arrivals, attending

MOST_CHECKED = 300  # numbers of workers at which a rule is checked: in a larger plant, they are spread evenly
LIKELY = (0.1, 0.5, 0.9)
RARE = 1e-5  # the chance below which a case is not worth a sentence


def _common_step(outputs: np.ndarray) -> int:
    """The most amounts that all these outputs are multiples of, or else 1."""
    return int(np.gcd.reduce(outputs.astype(int)) * (outputs % 1 == 0).all()) or 1


class Outlook(NamedTuple):
    """A decision, and who is likely to be present, in the amounts that they can make.

    With a lead time, that is before any contracted workers are called.
    """

    decision: Decision
    fewest: float  # who can be present
    everyone: float
    rarely: float  # fewer than this are present only with the chance `RARE`
    likely: tuple[float, ...]  # the quantiles `LIKELY` of those who are

    @classmethod
    def of(cls, plan: Plan, stage: int, decision: Decision) -> Self:
        problem = plan.problem
        rates = [problem.entry(f"attendance.{kind}", stage) for kind in ("permanent", "contracted")]
        laws = *map(attending, rates), problem.agency_in(stage).law
        asked = decision.permanent, decision.contracted * (not problem.kind.books_ahead), decision.temps
        amounts = np.multiply(asked, decision.shift.outputs)
        everyone = amounts.sum()
        certain = float(amounts[:2] @ np.equal(rates, 1))
        step = _common_step(np.array(decision.shift.outputs)[amounts > 0])
        step *= max(everyone // (10 * MOST_CHECKED * step), 1)
        first, chances = 0, np.ones(1)
        for law, count, output in zip(laws, asked, decision.shift.outputs, strict=True):
            own = arrivals(law, (count,), Scale(step=step, output=output))
            first += own.fewest
            chances = np.convolve(chances, own.chances[0])
        quantiles = step * (first + np.searchsorted(np.cumsum(chances), [RARE, *LIKELY]))
        rarely, *likely = quantiles.clip(certain, everyone).tolist()
        return cls(decision, fewest=certain, everyone=everyone, rarely=rarely, likely=tuple(likely))

    @property
    def is_certain(self) -> bool:
        return self.fewest == self.everyone

    def made(self, present: float) -> tuple[float, float]:
        """The units, and those of them in overtime. Any who are then called are taken to come."""
        shift = self.decision.shift
        return shift.units(present if shift.calls is None else present + shift.outputs[1] * shift.calls(present))


class Making(NamedTuple):
    """In units. With P as what those who come can make, make max(min(P, most), min(P + overtime, with_overtime))."""

    most: float  # infinite if nobody is ever idle
    overtime: float  # the most of it
    with_overtime: float  # infinite if it is always used in full
    least: float  # if less than this can be made, nothing is: a setup would not pay

    @classmethod
    def of(cls, outlook: Outlook) -> Self | None:
        """None if the decision follows no such rule. Overtime in whole workers may miss its aim by one's output."""
        shift = outlook.decision.shift
        if shift.calls is not None:
            return None
        fewest, everyone = whole_amounts([outlook.fewest, outlook.everyone])
        present = np.unique(np.linspace(fewest, everyone, MOST_CHECKED).round()).astype(int)
        present = np.union1d(present, _first_producing(outlook, fewest, everyone))
        made, overtime = np.array([outlook.made(own) for own in present.tolist()], float).T
        able = shift.unit * present
        producing = made > 0
        if not producing.any():
            return cls(most=0, overtime=0, with_overtime=0, least=0)
        is_limited = made[-1] < able[-1] or (
            np.isclose(made[-1], outlook.made(present[-1] + 1)[0]) and not overtime[-1]
        )
        rule = cls(
            most=made[-1] if is_limited else np.inf,
            overtime=overtime.max(),
            with_overtime=np.inf if overtime[-1] == overtime.max() > 0 else made[overtime > 0].max(initial=0),
            least=made[producing][0] if (~producing & (able > 0)).any() else 0,
        )
        missed = shift.unit * (np.ceil(shift.outputs[0]) - 1) * bool(rule.overtime)
        return rule if np.allclose(rule.units(able), made, atol=missed + 1e-8) else None

    def units(self, able: np.ndarray) -> np.ndarray:
        made = np.maximum(np.minimum(able, self.most), np.minimum(able + self.overtime, self.with_overtime))
        return np.where(made >= self.least * (1 - 1e-9), made, 0)


def _first_producing(outlook: Outlook, low: int, high: int) -> int:
    """The fewest present with whom anything is made, by halving."""
    while low < high:
        middle = (low + high) // 2
        if outlook.made(middle)[0]:
            high = middle
        else:
            low = middle + 1
    return low
