"""Finds the least backorder cost at which the optimum reaches a fill rate.

Prices lie on a ladder. A search for U and V is slow, so between searches the optimum is taken to be the best of the
pairs met so far. The step at which that reaches the target is then searched in full, with some steps below it, until
those searches agree. The fill rate need not rise with the price, so one of them is a tenth lower.
"""

import math
from collections.abc import Generator, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxwf.plan.batch_statistics import with_statistics
from jaxwf.runtime.watch import report
from jaxwf.solver.cases import Cases
from jaxwf.solver.options import SOLVES, Options
from jaxwf.solver.search import Best, optimise
from jaxwf.solver.status import Status

RUNG = 0.98 ** (-1 / 3)  # three steps down are 2% less
DIGITS = 5  # of a price
CHECKED = (0, 1, 3, 15)  # steps below the answer that are searched in full
REACH = 2000  # steps either way from the guess, a factor of 700,000. The lowest stands for a price of 0.
FIRST_STRIDE, LONGER = 60, 3  # steps outward, until the target lies between two prices
FEW_CASES, PROBES = 16, 3  # for so few, several prices in a round take less time than more rounds
ROUNDING = 1e-9  # of a fill rate
SHORT_PER_STOCKOUT = 0.3  # of a period's demand, for a first guess from the newsvendor's ratio

Pair = tuple[int, int]
Question = tuple[int, Pair | None]  # a step, and the pair to run or None for the best


class Reply(NamedTuple):
    best: Best  # of one case
    rate: float  # NaN if it was not asked for, or is unknown


class Priced(NamedTuple):
    best: Best
    price: np.ndarray  # per unit of product; NaN without an answer
    rate: np.ndarray  # the best that was met


class _Ladder:
    """One case's search, as a generator that asks its questions a round at a time."""

    def __init__(self, target: float, guess: int, given: Pair | None, probes: int) -> None:
        self.target, self.ends, self.given, self.probes = target, (guess - REACH, guess + REACH), given, probes
        self.replies: dict[Question, Reply] = {}
        self.searched: dict[int, Pair | None] = {}  # None where the search failed

    def price(self, step: int) -> float:
        return 0.0 if step <= self.ends[0] else float(f"{RUNG**step:.{DIGITS}g}")

    def _ask(self, questions: Iterable[Question]) -> Generator:
        if new := [question for question in dict.fromkeys(questions) if question not in self.replies]:
            self.replies |= zip(new, (yield new), strict=True)

    def _pairs(self, step: int) -> list[Pair]:
        known = [self.searched[step]] if step in self.searched else self.searched.values()
        return [self.given] if self.given else sorted({pair for pair in known if pair})

    def _optimum(self, step: int) -> Reply | None:
        replies = [self.replies[step, pair] for pair in self._pairs(step)]
        return min(replies, key=lambda reply: np.nan_to_num(reply.best.cost, nan=np.inf), default=None)

    def _rates(self, steps: list[int]) -> Generator:
        yield from self._ask((step, pair) for step in steps for pair in self._pairs(step))
        return {step: reply.rate if (reply := self._optimum(step)) else math.nan for step in steps}

    def _crossing(self, steps: list[int]) -> Generator:
        """The least step that reaches the target, or the highest if none does."""
        rates, stride = {}, FIRST_STRIDE
        while True:
            rates |= yield from self._rates(steps)
            high = min((step for step in rates if rates[step] >= self.target - ROUNDING), default=math.inf)
            low = max((step for step in rates if step < high), default=-math.inf)
            if high - low == 1 or low == self.ends[1] or high == self.ends[0]:
                return min(high, self.ends[1])
            ends = (high - stride, high) if low < self.ends[0] else (low, low + stride if high > self.ends[1] else high)
            inside, stride = high - low < math.inf, stride * LONGER
            probes = np.linspace(*ends, self.probes + 1 + inside).round().clip(*self.ends).astype(int)
            steps = [step for step in probes.tolist() if low < step < high]

    def _search(self, steps: list[int]) -> Generator:
        yield from self._ask((step, self.given) for step in steps)
        for step in steps:
            best = self.replies[step, self.given].best
            self.searched[step] = None if best.status else (best.permanent, best.contracted)

    def run(self) -> Generator:
        wanted = [step := sum(self.ends) // 2]
        while wanted:
            yield from self._search(wanted)
            step = yield from self._crossing(list(self.searched))
            reaches = (yield from self._rates([step]))[step] >= self.target - ROUNDING
            checked = [step - below for below in CHECKED] if reaches and step in self.searched else [step]
            wanted = [own for own in checked if own not in self.searched and own >= self.ends[0]]
        return self._verdict(step)

    def _verdict(self, step: int) -> tuple:
        best, rates = self.replies[step, self.given].best, [reply.rate for reply in self.replies.values()]
        found, below = self._optimum(step), self._optimum(step - 1) if step > self.ends[0] else None
        statuses = {reply.best.status for reply in self.replies.values()}
        if not (found and found.rate >= self.target - ROUNDING):
            status = Status.OUT_OF_REACH if statuses & {Status.OK, Status.INFINITE} else max(statuses)
        elif step > self.ends[0] and (below is None or math.isnan(below.rate)):  # so a lower price may do as well
            status = self.replies[step - 1, self.given].best.status or Status.TOO_LARGE
        else:
            return *best, self.price(step), found.rate
        return *(self.given or (-1, -1)), math.nan, math.nan, status, math.nan, np.nanmax([0, *rates])


def at_price(cases: Cases, price: np.ndarray) -> Cases:
    return cases.priced(backorder=price * cases.by_law(lambda laws: laws.unit))


def _replies(cases: Cases, prices: np.ndarray, pairs: list[Pair | None], options: Options) -> list[Reply]:
    cases, searching, replies = at_price(cases, prices), np.array([pair is None for pair in pairs]), {}
    if (rows := np.flatnonzero(searching)).size:
        found = zip(*(column.tolist() for column in optimise(cases[rows], options)), strict=True)
        replies |= {row: Reply(Best(*own), math.nan) for row, own in zip(rows, found, strict=True)}
    if (rows := np.flatnonzero(~searching)).size:
        staffed = cases[rows].staffed(*np.array([pairs[row] for row in rows]).T)
        best, table = with_statistics(staffed, replace(options, solves=options.solves / SOLVES[cases.left_open.max()]))
        found = zip(*(column.tolist() for column in best), strict=True)
        replies |= {
            row: Reply(Best(*own), rate) for row, own, rate in zip(rows, found, table["fill_rate"], strict=True)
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
    given, probes = [None if min(pair) < 0 else pair for pair in pairs], PROBES if len(cases) <= FEW_CASES else 1
    ladders = [
        _Ladder(*own, probes) for own in zip(cases.limit("fill_rate")[0], _guess(cases).tolist(), given, strict=True)
    ]
    runs, verdicts = [ladder.run() for ladder in ladders], [()] * len(cases)
    replies: dict = dict.fromkeys(range(len(cases)))
    while replies:
        asked = {}
        for row, reply in replies.items():
            try:
                asked[row] = runs[row].send(reply)
            except StopIteration as stop:
                verdicts[row] = stop.value
        flat = [(row, ladders[row].price(step), pair) for row, own in asked.items() for step, pair in own]
        rows, prices, pairs = zip(*flat, strict=True) if flat else ((), (), ())  # type: ignore[assignment]
        report(f"trying a backorder cost of {prices[0]:.3g}" if flat else "")
        answers = iter(_replies(cases[list(rows)], np.array(prices), list(pairs), options) if flat else [])
        replies = {row: [next(answers) for _ in own] for row, own in asked.items()}
    *best, price, rate = map(np.array, zip(*verdicts, strict=True))
    return Priced(Best(*best), price, rate)


def best_plans(cases: Cases, options: Options) -> Priced:
    """As `optimise`, for cases with or without a target."""
    if "service.fill_rate" in cases.levers:
        return _meeting_target(cases, options)
    return Priced(optimise(cases, options), *np.full((2, len(cases)), np.nan))
