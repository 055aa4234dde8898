"""Finds the least backorder cost at which the optimum reaches a fill rate. All scenarios advance together.

Prices lie on a ladder. The fill rate need not rise with the price, since U and V move in jumps, so some steps below the
answer can be tried as well.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from jaxwf.runtime.watch import report
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.solution import Solution
from jaxwf.solver.status import Status

RUNG = 0.98 ** (-1 / 3)  # three steps down are 2% less
DIGITS = 5  # of a price
REACH = 2000  # steps either way from the guess, a factor of 700,000. The lowest stands for a price of 0.
LONGEST_GUESS = 100  # steps outward that one fill rate is trusted for
LONGER = 2  # until the target lies between two prices, each stride is so many times as bold as the last
NEAREST_END = 0.1  # of the bracket, so that it shrinks however poor the estimate
ROUNDING = 1e-9  # of a fill rate
SHORT_PER_STOCKOUT = 0.2  # of a period's demand, for a first guess from the newsvendor's ratio


def at_price(problem: Problem, price: np.ndarray) -> Problem:
    """With this backorder cost for each unit of product, if the problem has a target."""
    if "service" not in problem.kind.levers:
        return problem
    return problem.changed({"costs.backorder": np.nan_to_num(price) * problem.unit})


def misses_target(problem: Problem, solution: Solution) -> np.ndarray:
    return solution.fill_rate < problem["service.fill_rate"][0] - ROUNDING


def _step_of(price: np.ndarray) -> np.ndarray:
    return np.rint(np.log(np.maximum(price, np.finfo(float).tiny)) / math.log(RUNG))


def _guess(problem: Problem) -> np.ndarray:
    making = (problem["costs.production"] + problem["costs.permanent"] / problem.kind.worker).mean(0)
    waiting = 1 if problem.kind.lost_sales else 1 - problem.discount
    unmet = np.maximum(1 - problem["service.fill_rate"][0], 1e-4)
    price = problem["costs.holding"].mean(0) * SHORT_PER_STOCKOUT / unmet + waiting * making
    return _step_of(np.where(price > 0, price, problem.prices.max((0, 1)).clip(1)) / problem.unit)


class _Bracket:
    """By scenario: the highest step that is known to miss the target, and the lowest that reaches it."""

    def __init__(self, problem: Problem) -> None:
        self.target = problem["service.fill_rate"][0]
        self.lowest = _guess(problem) - REACH
        self.highest = self.lowest + 2 * REACH
        self.low, self.high = np.outer([-np.inf, np.inf], np.ones(len(problem)))
        self.low_rate, self.high_rate = np.full((2, len(problem)), np.nan)
        self.boldness = 1.0

    def price(self, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return np.array([float(f"{RUNG**step:.{DIGITS}g}") for step in steps]) * (steps > self.lowest[rows])

    def record(self, rows: np.ndarray, steps: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Marks those that reach the target."""
        reaches = rates >= self.target[rows] - ROUNDING
        self.high[rows[reaches]] = steps[reaches]
        self.high_rate[rows[reaches]] = rates[reaches]
        self.low[self.low >= self.high] = -np.inf
        higher = ~reaches & (steps > self.low[rows])
        self.low[rows[higher]] = steps[higher]
        self.low_rate[rows[higher]] = rates[higher]
        return reaches

    @property
    def is_closed(self) -> np.ndarray:
        return (self.high - self.low == 1) | (self.low == self.highest) | (self.high == self.lowest)

    def next_steps(self) -> np.ndarray:
        """The share of demand that is not met falls about as a power of the price."""
        with np.errstate(invalid="ignore", divide="ignore"):
            low, target, high = np.log(1 + ROUNDING - np.array([self.low_rate, self.target, self.high_rate]))
            share = np.nan_to_num((low - target) / (low - high), nan=0.5).clip(NEAREST_END, 1 - NEAREST_END)
            between = np.rint(self.low + (self.high - self.low) * share).clip(self.low + 1, self.high - 1)
        gap = np.where(np.isinf(self.high), low - target, target - high) / math.log(RUNG)
        stride = np.ceil(self.boldness * np.nan_to_num(gap, nan=LONGEST_GUESS).clip(0.5, LONGEST_GUESS))
        self.boldness *= LONGER
        steps = np.select([np.isinf(self.high), np.isinf(self.low)], [self.low + stride, self.high - stride], between)
        return steps.clip(self.lowest, self.highest)


def least_price(
    problem: Problem, start: Solution, solve: Callable[[Problem, Solution], Solution], checked: Sequence[int] = ()
) -> Solution:
    """solve(priced problem, last solution) gives the fill rate. `checked` are further steps below the answer to try.

    A price that the solution already has is tried first.
    """
    is_near = np.isfinite(start.price)
    bracket = _Bracket(problem)
    steps = np.where(is_near, _step_of(start.price).clip(bracket.lowest, bracket.highest), bracket.lowest + REACH)
    latest = start
    answer = start.failed(start.ok * Status.OUT_OF_REACH)._replace(fill_rate=np.zeros(len(problem)))
    checks = np.zeros(len(problem), int)
    below = np.append(checked, np.inf)
    rows = np.flatnonzero(start.ok)
    while len(rows):
        price = bracket.price(rows, steps[rows])
        report(f"trying a penalty of {price[0]:.3g} for each unit short")
        found = solve(at_price(problem.take(rows), price), latest.take(rows))._replace(price=price)
        reaches = bracket.record(rows, steps[rows], np.where(found.ok, found.fill_rate, np.nan))
        latest = latest.put(rows[found.ok], found.take(found.ok))
        answer = answer.put(rows[reaches], found.take(reaches))
        missed = found.ok & ~answer.ok[rows]
        answer.fill_rate[rows[missed]] = np.maximum(answer.fill_rate[rows[missed]], found.fill_rate[missed])
        # An infinite cost only misses the target. Any other failure hides whether this price would have done.
        hidden = ~found.ok & (found.status != Status.INFINITE)
        answer.status[rows[hidden]] = found.status[hidden]

        checks[rows[reaches]] = 0
        check = np.where(np.isfinite(bracket.high), bracket.high, -np.inf) - below[checks]
        is_checking = bracket.is_closed & (check >= bracket.lowest) & np.isfinite(check)
        steps = np.where(is_checking, check, bracket.next_steps())
        checks += is_checking
        rows = rows[(is_checking | ~bracket.is_closed)[rows] & ~hidden]
    return answer
