"""How often each regime is visited. No policy changes that."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

SQUARINGS = 80  # 2⁸⁰ cycles are enough to leave a regime that float64 can tell from an absorbing one
FOR_EVER = 2**62  # cycles: by then any discount below 1 has left nothing


def _squared(matrix: np.ndarray) -> np.ndarray:
    square = matrix @ matrix
    return square / square.sum(-1, keepdims=True)


@dataclass(frozen=True)
class RegimeChain:
    transition: tuple[tuple[float, ...], ...]
    first: int  # the regime of period 1
    periods: int  # in a cycle

    def __len__(self) -> int:
        return len(self.transition)

    @cached_property
    def powers(self) -> np.ndarray:
        """[t, from, to]: Pᵗ, for t from 0 to a whole cycle."""
        powers = [np.eye(len(self))]
        for _ in range(self.periods):
            powers.append(powers[-1] @ self.transition)
        return np.array(powers)

    @cached_property
    def limit(self) -> np.ndarray:
        """[from, to]: the long-run share of cycles that start in each regime. Half-steps take out any periodicity."""
        matrix = (self.powers[0] + self.powers[-1]) / 2
        for _ in range(SQUARINGS if len(self) > 1 else 0):
            matrix = _squared(matrix)
        return matrix

    @cached_property
    def long_run(self) -> np.ndarray:
        """[first regime, stage]: the long-run share of periods."""
        return (self.limit @ self.powers[:-1]).swapaxes(0, 1).reshape(len(self), -1) / self.periods

    @cached_property
    def lasting(self) -> np.ndarray:
        """Marks the regimes that cycles may go on starting in for ever."""
        return self.limit[self.first] > 0

    @cached_property
    def bias(self) -> np.ndarray:
        """[stage, stage]: turns amounts by stage into their expected excess, for ever, over the long-run mean."""
        count = len(self)
        stages = self.periods * count
        means = np.concatenate(self.powers[:0:-1] @ self.long_run)
        excess = (np.eye(stages) - means).reshape(self.periods, count, stages)
        over_cycle = (self.powers[:-1] @ excess).sum(0)
        rows = [np.linalg.solve(self.powers[0] - self.powers[-1] + self.limit, over_cycle)]
        for period in reversed(range(self.periods)):
            rows.append(excess[period] + self.transition @ rows[-1])
        return np.concatenate(rows[:0:-1])


@lru_cache(maxsize=1024)
def regime_chain(transition: tuple, first: int, periods: int) -> RegimeChain:
    return RegimeChain(transition, first, periods)


def _cycles_started(cycle: np.ndarray, shrinking: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """[scenario, from, to]: Σ βᵏ Mᵏ over k < count, and the next term, from log β. By the count's binary digits."""
    shrinking = shrinking[:, None, None]
    total = 0 * shrinking * cycle
    term = total + np.eye(len(cycle))
    block = term
    for digit in range(count.bit_length()):
        chosen = (count >> digit) & 1
        step = np.exp(shrinking * 2.0**digit) * cycle
        total = total + chosen * term @ block
        term = np.where(chosen, term @ step, term)
        block = block + step @ block
        cycle = _squared(cycle)
    return total, term


@lru_cache(maxsize=16)
def discounted_weights(chain: RegimeChain, discounts: tuple[float, ...], horizon: int) -> np.ndarray:
    """[first regime, stage, discount]: what a payment in that stage of every cycle sums to."""
    period = np.arange(chain.periods)
    whole, rest = divmod(horizon, chain.periods)
    shrinking = chain.periods * np.log(discounts)
    cycles, last = _cycles_started(chain.powers[-1], shrinking, whole if horizon else FOR_EVER)
    weights = (cycles + (period < rest)[:, None, None, None] * last) @ chain.powers[:-1, None]
    weights = np.array(discounts) ** period[:, None, None] * weights.transpose(2, 0, 3, 1)
    return weights.reshape(len(chain), -1, len(discounts))
