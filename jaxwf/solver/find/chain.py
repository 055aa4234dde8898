"""Linear solves over one scenario's states under a fixed policy, for the chains that mix too slowly to iterate."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from jaxwf.engine.forward import Policy

LARGEST_DENSE = 500  # states: past this, the matrix takes longer to work out than GMRES does to solve
LARGEST_DENSE_STOCK = 6000  # but a long cycle of batches needs a product for each stock, so GMRES is no help
SLOW_DENSE = 1000  # states: from here on, GMRES is tried first for a distribution, as a short circle needs few products
AS_GOOD_AS_DENSE = 1e-10  # its accuracy then: a slow drift leaves a small residual long before it is found
AT_ONCE = 200_000  # numbers in the rows that are worked out together
DIRECTIONS = 60  # that GMRES keeps: it needs about one for each mode that fades slowly
RESTARTS = 5
# A discount that keeps the long run's linear system regular. A smaller one would let rounding shift weight between
# classes of states that never meet. Each pass from the last one's answer multiplies the error by leak × mixing time.
LONG_RUN_LEAK = 1e-8
LONG_RUN_PASSES = 3


def _iteratively(system: Callable, payments: np.ndarray, accuracy: float) -> tuple[np.ndarray, bool]:
    """Also says whether that accuracy was reached."""
    from scipy.sparse.linalg import LinearOperator, gmres  # slow to import

    operator = LinearOperator((len(payments),) * 2, system, dtype=float)
    found, failure = gmres(operator, payments, rtol=accuracy, restart=DIRECTIONS, maxiter=RESTARTS)
    return found, not failure


class Chain:
    """M, the transition over one cycle. Its vectors are flat."""

    def __init__(self, policy: Policy, shape: tuple[int, ...]) -> None:
        self.policy = policy
        self.shape = shape
        self.size = math.prod(shape)
        self.may_be_dense = self.size <= (LARGEST_DENSE if policy.levels > 1 else LARGEST_DENSE_STOCK)

    @cached_property
    def matrix(self) -> np.ndarray:
        rows = max(AT_ONCE // self.size, 1)
        units = (np.eye(min(rows, self.size - first), self.size, first) for first in range(0, self.size, rows))
        pulled = np.concatenate([self.policy.pull_cycle(own.reshape(-1, *self.shape)) for own in units])
        return pulled.reshape(self.size, self.size).T

    def pull(self, values: np.ndarray) -> np.ndarray:
        if self.may_be_dense:
            return self.matrix @ values
        return self.policy.pull_cycle(values.reshape(self.shape)).ravel()

    def settled(self, first: np.ndarray, leak: float, accuracy: float) -> np.ndarray:
        """The distribution q = (1 − β) p₁ + β q M, with β = 1 − leak."""
        kept = 1 - (leak or LONG_RUN_LEAK)

        def push(mass: np.ndarray) -> np.ndarray:
            return self.policy.push_cycle(mass.reshape(self.shape)).ravel()

        is_found = False
        if not self.may_be_dense or self.size > SLOW_DENSE:
            accuracy = AS_GOOD_AS_DENSE if self.may_be_dense else accuracy
            move, is_found = _iteratively(lambda mass: mass - kept * push(mass), kept * (push(first) - first), accuracy)
            found = first + move
        if self.may_be_dense and not is_found:
            found = first
            for _ in range(1 if leak else LONG_RUN_PASSES):
                found = np.linalg.solve(np.eye(self.size) - kept * self.matrix.T, found)
        return np.maximum(found, 0) / np.maximum(found, 0).sum()

    def bias(self, payments: np.ndarray, leak: float, origin: np.ndarray, accuracy: float) -> np.ndarray:
        """h in g + h = payments + β M h. Unlike the sum of the payments over time, it stays small.

        g is one number in each regime, and h is 0 at the state in each that is `origin` to all its states.
        """
        states = np.arange(self.size)
        others = states != origin

        def system(both: np.ndarray) -> np.ndarray:
            return both[origin] + others * both - (1 - leak) * self.pull(others * both)

        if not self.may_be_dense:
            return others * _iteratively(system, payments, accuracy)[0]
        matrix = (np.eye(self.size) - (1 - leak) * self.matrix) * others
        matrix[states, origin] = 1
        return others * np.linalg.solve(matrix, payments)
