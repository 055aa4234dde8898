"""The laws of one stage: what is known of them, and their chances on the steps of a grid."""

import math
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxwf.engine.backend import UNLIMITED, deposit, whole_part
from jaxwf.engine.plant.parameters import AgencyFacts, DemandFacts
from jaxwf.model.clock import give_way
from jaxwf.model.demand import NEGLIGIBLE, Constant, Demand, on_grid
from jaxwf.model.supply import Binomial, Supply
from jaxwf.solver.problem.kept import kept

SKETCH_STEPS = 2000  # to a mean demand: a larger one is measured in coarser steps, which keeps its mean
LARGE_REQUEST = 10_000  # at which the share who come no longer shows any rounding
PROBES = 256  # counts at which a law is looked at, to find the range that holds its mass
FEWEST_CELLS = 400  # over that range: in large steps, neighbouring counts are taken together down to this many


class DemandLaw(NamedTuple):
    law: Demand
    unit: float  # of product, in an amount

    def pmf(self, step: float) -> np.ndarray:
        give_way()
        if step >= 1:
            return on_grid(self.law, self.unit * step)
        parts = round(1 / step)
        return np.kron(on_grid(self.law, self.unit), np.eye(parts)[0])[: 1 - parts]


NO_DEMAND = DemandLaw(Constant.model_construct(kind="constant", mean=0.0), unit=1.0)


def _sketch(demand: DemandLaw) -> tuple[int, np.ndarray]:
    step = max(math.ceil(demand.law.level() / demand.unit / SKETCH_STEPS), 1)
    return step, demand.pmf(step)


@lru_cache(maxsize=4096)
def demand_facts(demand: DemandLaw) -> DemandFacts:
    step, pmf = _sketch(demand)
    amounts = step * np.arange(len(pmf))
    mean = pmf @ amounts
    possible = amounts[pmf > 0]
    return DemandFacts(mean=mean, variance=pmf @ (amounts - mean) ** 2, least=possible[0], largest=possible[-1])


@lru_cache(maxsize=16_384)
def demand_quantile(demand: DemandLaw, tail: float) -> int:
    """The demand that is exceeded with no more than this chance."""
    step, pmf = _sketch(demand)
    return step * (int(np.count_nonzero(np.cumsum(pmf[::-1]) > tail)) - 1)


@lru_cache(maxsize=4096)
def _share(law: Supply) -> float:
    return max(law.mean(np.array([1.0 * LARGE_REQUEST]))[0], 1) / LARGE_REQUEST


class Agency(NamedTuple):
    law: Supply
    limit: float  # the largest request; may be infinite
    output: float = 1.0  # the amounts that a temp makes
    is_booked: bool = False  # whether a request of just `limit` has been made

    @property
    def most(self) -> float:
        """The largest request that is of use, which is the most temps that can come."""
        return self.limit if self.is_booked else min(self.law.most(), self.limit)

    @property
    def whole(self) -> tuple[int, float] | None:
        """As `Supply.whole`, if a request of that size may be chosen and met."""
        whole = self.law.whole()
        return whole if whole and whole[0] <= self.most and not self.is_booked else None

    @property
    def share(self) -> float:
        """Of a large request, that comes. For an open-ended law, whose mean is about in proportion to the request."""
        return _share(self.law)

    def deviation(self, wanted: float) -> float:
        """Of what the temps make, if so many amounts are to be expected. It is 0 unless the law is open-ended."""
        if not self.law.open_ended:
            return 0.0
        return self.output * self.law.deviation(min(wanted / self.output / self.share, self.limit))

    @property
    def largest_listed(self) -> float:
        """The largest request that needs a table."""
        return self.whole[0] - 1 if self.whole else self.most


@lru_cache(maxsize=4096)
def best_request(agency: Agency, wanted: float) -> tuple[float, float]:
    """A request that is expected to bring `wanted` temps, or else as many as can be had; and that expectation."""
    if math.isinf(agency.most):
        requests = 2.0 ** np.arange(60)
    elif agency.law.open_ended or agency.is_booked:
        requests = np.array([1.0 * agency.most])
    else:
        requests = np.append(np.arange(agency.largest_listed + 1.0), agency.most)
    means = agency.law.mean(requests)
    best = np.argmax(means >= min(wanted, means.max()))
    return requests[best], means[best]


def agency_facts(agency: Agency) -> AgencyFacts:
    is_endless = math.isinf(agency.most)
    least, chance = agency.whole or (1, 0)
    return AgencyFacts(
        most=UNLIMITED if is_endless else agency.output * agency.most,
        expected=UNLIMITED if is_endless else agency.output * best_request(agency, math.inf)[1],
        has_menus=agency.largest_listed > 0,
        whole_chance=chance,
        whole_least=agency.output * least,
        is_booked=agency.is_booked,
    )


class LawTable:
    """The distinct laws of some scenarios. Its facts are arrays by law."""

    def __init__(self, demands: Iterable[DemandLaw], agencies: Iterable[Agency]) -> None:
        self.demands = tuple(demands)
        self.agencies = tuple(agencies)
        self._quantiles: dict[float, np.ndarray] = {}

    @cached_property
    def demand(self) -> DemandFacts:
        return DemandFacts(*np.array(list(map(demand_facts, self.demands)), float).T)

    @cached_property
    def agency(self) -> AgencyFacts:
        return AgencyFacts(*np.array(list(map(agency_facts, self.agencies)), float).T)

    def quantiles(self, tail: float) -> np.ndarray:
        if tail not in self._quantiles:
            self._quantiles[tail] = np.array([demand_quantile(demand, tail) for demand in self.demands])
        return self._quantiles[tail]


def numbered(items: Iterable[Any]) -> tuple[list, np.ndarray]:
    """The distinct items, and each item's place among them."""
    places: dict[Any, int] = {}
    index = np.array([places.setdefault(item, len(places)) for item in items])
    return list(places), index


class Arrivals(NamedTuple):
    """Who comes for each of some numbers asked for, as the steps of a grid that they make."""

    fewest: int
    chances: np.ndarray  # [row, k] that `fewest` + k come; the last k stands for all more
    mean: np.ndarray


@lru_cache(maxsize=16_384)
def arrival_range(law: Supply, least: int, most: int) -> tuple[int, int]:
    """The fewest and the most workers who come, but for a negligible chance, for any request from least to most."""
    if not law.open_ended:
        return 0, most
    low = np.floor(np.linspace(0, least, PROBES))
    high = np.ceil(np.linspace(0, most, PROBES))
    too_few = low[law.cdf(low, least) < NEGLIGIBLE]
    return int(too_few.max(initial=-1)) + 1, int(high[law.cdf(high, most) == 1].min())


class Scale(NamedTuple):
    """From workers to steps."""

    step: float = 1  # in amounts
    output: float = 1.0  # the amounts that one worker makes
    rounds_down: bool = False  # whether what they make together is a whole number of amounts

    def steps(self, workers: np.ndarray) -> np.ndarray:
        amounts = workers * self.output
        return (whole_part(amounts) if self.rounds_down else amounts) / self.step

    @property
    def workers(self) -> float:
        """To a step."""
        return self.step / self.output if self.output else UNLIMITED


@kept
def arrivals(law: Supply, asked: tuple[int, ...], scale: Scale, last: float = math.inf) -> Arrivals:
    """Up to step `last`. A count between two steps is shared between them in proportion, which keeps the mean."""
    give_way()
    requests = np.array(asked, float)
    fewest, most = arrival_range(law, min(asked), max(asked))
    is_cut = most > last * scale.workers
    most = math.ceil(min(most, last * scale.workers))
    fewest = min(fewest, most)
    cell = int(max(min(scale.workers // 4, (most - fewest) // FEWEST_CELLS), 1))
    ends = np.arange(fewest + cell - 1, most, cell, dtype=float)
    chances = np.diff(law.cdf(ends, requests[:, None]), prepend=0, append=1)
    chances = np.where(chances > NEGLIGIBLE, chances, 0)  # subnormal numbers would slow every product down
    first = fewest
    if scale.step != 1 or scale.output != 1:
        steps = scale.steps(np.append(ends - (cell - 1) / 2, most))
        first = math.floor(steps[0])
        chances = deposit(chances, steps - first, math.ceil(steps[-1]) - first + 1)
    mean = first + chances @ np.arange(chances.shape[1])
    if is_cut and (may_pass := chances[:, -1] > 0).any():
        mean[may_pass] = law.mean(requests[may_pass]) / scale.workers
    return Arrivals(fewest=first, chances=chances, mean=mean)


def attending(rate: float) -> Supply:
    """The law of who comes, or stays, if each does with this chance."""
    return _attending(float(rate))


@lru_cache(maxsize=4096)
def _attending(rate: float) -> Supply:
    return Binomial(kind="binomial", p=rate)


def thinned(counts: Iterable[int], rate: float, scale: Scale, size: int) -> np.ndarray:
    """[count, step]: the law of those of so many workers who come. The last step stands for all more."""
    counts = tuple(counts)
    if rate == 1:
        return deposit(np.ones((len(counts), 1)), scale.steps(np.array(counts, float))[:, None], size)
    fewest, chances, _ = arrivals(attending(rate), counts, scale)
    return deposit(chances, fewest + np.arange(chances.shape[1]), size)
