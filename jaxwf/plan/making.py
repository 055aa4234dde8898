"""A decision's production as a rule that a foreman can follow, and what it is likely to come to."""

from typing import NamedTuple, Self

import numpy as np

from jaxwf.plan.decision import Decision
from jaxwf.plan.plan import Plan
from jaxwf.solver import arrivals, attending

MOST_CHECKED = 300  # numbers of workers at which a rule is checked: in a larger plant, they are spread evenly
LIKELY = (0.1, 0.5, 0.9)
RARE = 1e-5  # the chance below which a case is not worth a sentence


class Outlook(NamedTuple):
    """A decision, in whole permanent-worker equivalents."""

    decision: Decision
    fewest: int  # who can be present
    rarely: int  # fewer than this are present only with the chance `RARE`
    likely: tuple[int, ...]  # the quantiles `LIKELY` of those who are

    @classmethod
    def of(cls, plan: Plan, stage: int, decision: Decision) -> Self:
        problem = plan.problem
        row = stage % len(problem["supply"])
        parts = [(problem.laws.agencies[problem.law("supply")[row, 0]].law, decision.request)]
        certain = 0
        for kind in "permanent", "contracted":
            rate = problem[f"attendance.{kind}"][row, 0]
            parts.append((attending(rate), getattr(decision, kind)))
            certain += getattr(decision, kind) * (rate == 1)
        step = max(decision.position // (10 * MOST_CHECKED), 1)
        first, chances = 0, np.ones(1)
        for law, asked in parts:
            own = arrivals(law, (asked,), step)
            first += own.fewest
            chances = np.convolve(chances, own.chances[0])
        quantiles = step * (first + np.searchsorted(np.cumsum(chances), [RARE, *LIKELY]))
        rarely, *likely = quantiles.clip(certain, decision.position).tolist()
        return cls(decision, fewest=int(certain), rarely=rarely, likely=tuple(likely))

    def made(self, present: int) -> tuple[float, float]:
        """The units, and those of them in overtime."""
        more = present - self.decision.permanent - self.decision.contracted
        who = max(more, 0), max(-more, 0)
        return self.decision.production(*who), self.decision.overtime(*who)


class Making(NamedTuple):
    """In units. With P as what those who come can make, make max(min(P, most), min(P + overtime, with_overtime))."""

    most: float  # infinite if nobody is ever idle
    overtime: float  # the most of it
    with_overtime: float  # infinite if it is always used in full
    least: float  # if less than this can be made, nothing is: a setup would not pay

    @classmethod
    def of(cls, outlook: Outlook, output: float) -> Self | None:
        """None if the decision follows no such rule."""
        present = np.unique(np.linspace(outlook.fewest, outlook.decision.position, MOST_CHECKED).round()).astype(int)
        present = np.union1d(present, _first_producing(outlook))
        made, overtime = np.array([outlook.made(own) for own in present.tolist()], float).T
        able = output * present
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
        return rule if np.allclose(rule.units(able), made) else None

    def units(self, able: np.ndarray) -> np.ndarray:
        made = np.maximum(np.minimum(able, self.most), np.minimum(able + self.overtime, self.with_overtime))
        return np.where(made >= self.least * (1 - 1e-9), made, 0)


def _first_producing(outlook: Outlook) -> int:
    """The fewest present with whom anything is made, by halving."""
    low, high = outlook.fewest, outlook.decision.position
    while low < high:
        middle = (low + high) // 2
        if outlook.made(middle)[0]:
            high = middle
        else:
            low = middle + 1
    return low
