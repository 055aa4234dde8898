"""Lower bounds on the operating cost O at some prices, from bounds at others.

A policy's cost is a sum of prices times amounts, and without a salvage no amount is negative. So

    O(p) ≥ r O(q)                               if p ≥ r q, for r ≤ 1
    O(w q + (1 − w) q′) ≥ w O(q) + (1 − w) O(q′)   for w from 0 to 1

The first axis of the prices is the kind of price.
"""

from jaxwf.engine.backend import Array, namespace
from jaxwf.engine.bounds.bracket import ROUNDING


def least_ratio(prices: Array, others: Array) -> Array:
    """[1]: the share of a bound at the other prices that holds at these."""
    xp = namespace(prices, others)
    is_lower = prices < others
    ratio = xp.where(is_lower, prices / xp.where(is_lower, others, 1), 1).min(0, keepdims=True)
    return ratio * (1 - ROUNDING * xp.finfo(ratio.dtype).eps * (ratio < 1))


def weights_between(prices: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """[1] each: the shares of bounds at the first and the second prices that together hold at these.

    They sum to 1 if the prices lie on the line between those two.
    """
    xp = namespace(prices)
    step = second - first
    length = (step * step).sum(0, keepdims=True)
    along = xp.clip(((prices - first) * step).sum(0, keepdims=True) / xp.where(length > 0, length, 1), 0, 1)
    ratio = least_ratio(prices, first + along * step)
    return ratio * (1 - along), ratio * along
