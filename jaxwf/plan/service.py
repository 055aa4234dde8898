"""Finds the least backorder cost at which the optimum reaches a fill rate.

Prices lie on a ladder. A search for U and V is slow, so between searches the optimum is taken to be the best of the
pairs met so far. The step at which that reaches the target is then searched in full, with some steps below it, until
those searches agree. The fill rate need not rise with the price, so one of them is a tenth lower.
"""

import math
from collections.abc import Generator, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxwf.plan.batch_statistics import with_statistics
from jaxwf.runtime.rounds import in_rounds
from jaxwf.runtime.watch import report
from jaxwf.solver.cases import Cases
from jaxwf.solver.options import SOLVES, Options
from jaxwf.solver.search import Best, optimise
from jaxwf.solver.status import Status

RUNG = 0.98 ** (-1 / 3)  # three steps down are 2% less
DIGITS = 5  # of a price
CHECKED = (0, 1, 3, 15)  # steps below the answer that are searched in full
REACH = 2000  # steps either way from the guess, a factor of 700,000. The lowest stands for a price of 0.
FIRST_STRIDE, LONGER = 100, 3  # steps outward, until the target lies between two prices
FEW_CASES = 16  # for so few, several prices in a round take less time than more rounds
SPREAD, BRACKET_SHARE = np.array([-1, -1 / 3, 0, 1 / 3, 1]), 8  # of those, around the likeliest: the bracket over this
NEAREST_END = 0.1  # of the bracket, so that it shrinks however poor the estimate
ROUNDING = 1e-9  # of a fill rate
SHORT_PER_STOCKOUT = 0.2  # of a period's demand, for a first guess from the newsvendor's ratio

Pair = tuple[int, int]
Question = tuple[int, Pair | None]  # a step, and the pair to run or None for the best
Rounds = Generator[list[Question], list["Reply"], Any]


class Reply(NamedTuple):
    best: Best  # of one case
    rate: float  # NaN if it was not asked for, or is unknown


class Priced(NamedTuple):
    best: Best
    price: np.ndarray  # per unit of product; NaN without an answer
    rate: np.ndarray  # the best that was met


class _Ladder:
    """One case's search, as a generator that asks its questions a round at a time."""

    def __init__(self, target: float, guess: int, given: Pair | None, spread: np.ndarray) -> None:
        self.target, self.ends, self.given, self.spread = target, (guess - REACH, guess + REACH), given, spread
        self.replies: dict[Question, Reply] = {}
        self.searched: dict[int, Pair | None] = {}  # None where the search failed

    def price(self, step: int) -> float:
        return 0.0 if step <= self.ends[0] else float(f"{RUNG**step:.{DIGITS}g}")

    def _ask(self, questions: Iterable[Question]) -> Rounds:
        if new := [question for question in dict.fromkeys(questions) if question not in self.replies]:
            self.replies |= zip(new, (yield new), strict=True)

    def _pairs(self, step: int) -> list[Pair]:
        known = [self.searched[step]] if step in self.searched else self.searched.values()
        return [self.given] if self.given else sorted({pair for pair in known if pair})

    def _optimum(self, step: int) -> Reply | None:
        replies = [self.replies[step, pair] for pair in self._pairs(step)]
        return min(replies, key=lambda reply: np.nan_to_num(reply.best.cost, nan=np.inf), default=None)

    def _rates(self, steps: list[int]) -> Rounds:
        yield from self._ask((step, pair) for step in steps for pair in self._pairs(step))
        return {step: reply.rate if (reply := self._optimum(step)) else math.nan for step in steps}

    def _between(self, low: int, high: int, rates: dict[int, float]) -> np.ndarray:
        """Steps to try next. The share of demand that is not met falls about as a power of the price."""
        unmet = np.log(1 + ROUNDING - np.array([rates[low], self.target, rates[high]]))
        share = np.nan_to_num((unmet[0] - unmet[1]) / (unmet[0] - unmet[2]), nan=0.5).clip(NEAREST_END, 1 - NEAREST_END)
        return low + (high - low) * share + self.spread * max((high - low) / BRACKET_SHARE, SPREAD[-1] / SPREAD[-2])

    def _crossing(self, steps: list[int]) -> Rounds:
        """The least step that reaches the target, or the highest if none does."""
        rates, stride = dict[int, float](), FIRST_STRIDE
        while True:
            rates |= yield from self._rates(steps)
            high: Any = min((step for step in rates if rates[step] >= self.target - ROUNDING), default=math.inf)
            low: Any = max((step for step in rates if step < high), default=-math.inf)
            if high - low == 1 or low == self.ends[1] or high == self.ends[0]:
                return min(high, self.ends[1])
            if high - low < math.inf:
                probes = self._between(low, high, rates).clip(low + 1, high - 1)
            else:
                outward, stride = stride * (2 + self.spread) / 2, stride * LONGER
                probes = (low + outward if high == math.inf else high - outward).clip(*self.ends)
            steps = probes.round().astype(int).tolist()

    def _search(self, steps: list[int]) -> Rounds:
        yield from self._ask((step, self.given) for step in steps)
        for step in steps:
            best = self.replies[step, self.given].best
            self.searched[step] = None if best.status else (int(best.permanent), int(best.contracted))

    def run(self) -> Rounds:
        wanted = [step := sum(self.ends) // 2]
        first = (step + FIRST_STRIDE * (self.spread - self.spread.max() / 2)).astype(int).tolist()
        while wanted:
            yield from self._search(wanted)
            known = [own for own, _ in self.replies if all((own, pair) in self.replies for pair in self._pairs(own))]
            step, first = (yield from self._crossing([*self.searched, *known, *first])), []
            reaches = (yield from self._rates([step]))[step] >= self.target - ROUNDING
            checked = [step - below for below in CHECKED] if reaches else [step]
            wanted = [own for own in checked if own not in self.searched and own >= self.ends[0]]
        return self._verdict(step)

    def _verdict(self, step: int) -> tuple:
        best, rates = self.replies[step, self.given].best, [reply.rate for reply in self.replies.values()]
        found, statuses = self._optimum(step), {reply.best.status for reply in self.replies.values()}
        if not (found and found.rate >= self.target - ROUNDING):
            status = Status.OUT_OF_REACH if statuses & {Status.OK, Status.INFINITE} else max(statuses)
        elif step > self.ends[0] and (not (below := self._optimum(step - 1)) or math.isnan(below.rate)):
            # A lower price may do as well.
            status = self.replies[step - 1, self.given].best.status or Status.TOO_LARGE
        else:
            return *best, self.price(step), found.rate
        return *(self.given or (-1, -1)), math.nan, math.nan, status, math.nan, np.nanmax([0, *rates])


def at_price(cases: Cases, price: np.ndarray) -> Cases:
    return cases.priced(backorder=price * cases.by_law(lambda laws: laws.unit))


def _replies(cases: Cases, prices: np.ndarray, pairs: list[Pair | None], options: Options) -> list[Reply]:
    cases, searching, replies = at_price(cases, prices), np.array([pair is None for pair in pairs]), dict[int, Reply]()
    if (rows := np.flatnonzero(searching)).size:
        found = zip(*(column.tolist() for column in optimise(cases[rows], options)), strict=True)
        replies |= {int(row): Reply(Best(*own), math.nan) for row, own in zip(rows, found, strict=True)}
    if (rows := np.flatnonzero(~searching)).size:
        staffed = cases[rows].staffed(*np.array([pairs[row] for row in rows]).T)
        best, table = with_statistics(staffed, replace(options, solves=options.solves / SOLVES[cases.left_open.max()]))
        found = zip(*(column.tolist() for column in best), strict=True)
        replies |= {
            int(row): Reply(Best(*own), rate) for row, own, rate in zip(rows, found, table["fill_rate"], strict=True)
        }
    return [replies[row] for row in range(len(cases))]


def _guess(cases: Cases) -> np.ndarray:
    costs, target = cases.costs, cases.limit("fill_rate")[0]
    making = (costs.production + costs.permanent).mean(0)
    waiting = np.where(cases.by_law(lambda laws: laws.lost_sales), 1, 1 - cases.discount)
    price = costs.holding.mean(0) * SHORT_PER_STOCKOUT / np.maximum(1 - target, 1e-4) + waiting * making
    price = np.where(price > 0, price, cases.prices.max((0, 1)).clip(1))
    return np.rint(np.log(price / cases.by_law(lambda laws: laws.unit)) / math.log(RUNG)).astype(int)


def _meeting_target(cases: Cases, options: Options) -> Priced:
    """Each case's optimum at the least price that reaches its `service.fill_rate`."""
    pairs = zip(cases.permanent.tolist(), cases.contracted.tolist(), strict=True)
    given = [None if min(pair) < 0 else pair for pair in pairs]
    spread = SPREAD if len(cases) <= FEW_CASES else np.zeros(1)
    ladders = [
        _Ladder(*own, spread) for own in zip(cases.limit("fill_rate")[0], _guess(cases).tolist(), given, strict=True)
    ]

    def answer(asked: list[tuple]) -> list[Reply]:
        rows, prices, pairs = zip(*((row, ladders[row].price(step), pair) for row, (step, pair) in asked), strict=True)
        report(f"trying a backorder cost of {prices[0]:.3g}")
        latest = next(reversed(ladders[0].searched.values()), options.likely_pair) if len(cases) == 1 else None
        return _replies(cases[list(rows)], np.array(prices), list(pairs), replace(options, likely_pair=latest))

    verdicts = dict(in_rounds({row: ladder.run() for row, ladder in enumerate(ladders)}, answer))
    *best, price, rate = map(np.array, zip(*(verdicts[row] for row in range(len(cases))), strict=True))
    return Priced(Best(*best), price, rate)


def best_plans(cases: Cases, options: Options) -> Priced:
    """As `optimise`, for cases with or without a target."""
    if "service.fill_rate" in cases.levers:
        return _meeting_target(cases, options)
    return Priced(optimise(cases, options), *np.full((2, len(cases)), np.nan))
