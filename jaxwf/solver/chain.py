"""A fixed policy as a Markov chain on the host, for the linear solves that finish slow scenarios."""

import math
from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, gmres, splu

from jaxwf.engine.arrays import row_of
from jaxwf.engine.forward import Moves
from jaxwf.engine.memory import States
from jaxwf.runtime.watch import check_time
from jaxwf.solver.laws import Laws

Matrix = Any  # dense or sparse

DENSE = 512  # stock levels up to which dense matrices are faster
FULL = 0.05  # or the share of entries from which they are
LARGEST_DENSE = 4096  # stock levels: solving takes a second here, and cannot be interrupted
LARGEST_MULTIPLIED = 1024  # states, with memory: past this, the chain is kept as its factors
DIRECTIONS, KRYLOV_NUMBERS, RESTARTS = (30, 300), 3e7, 3  # that GMRES keeps; the numbers in them; its fresh starts
STEP_ACCURACY, FLOW_ACCURACY = 1e-7, 1e-12  # the next round mends a step's error, but nothing mends a distribution's
# A discount that keeps the long run's linear system regular. A smaller one would let rounding shift weight between
# classes of states that never meet. Each pass from the last one's answer multiplies the error by leak × mixing time.
LONG_RUN_LEAK, LONG_RUN_PASSES = 1e-8, 3


@lru_cache(maxsize=2)
def demand_matrices(laws: Laws, size: int) -> list[Matrix]:
    """By stage: P(y − Z | y), where a stock below the grid counts as the lowest one."""
    matrices = []
    for pmf in laws.summary.pmfs:
        demands = np.flatnonzero(pmf)
        inside = demands[demands < size]
        spill = np.cumsum(pmf[::-1])[::-1][1 : size + 1]
        matrix = sparse.csr_array((spill, (np.arange(len(spill)), np.zeros(len(spill), int))), shape=(size, size))
        if len(inside):
            matrix = matrix + sparse.diags_array(pmf[inside], offsets=-inside, shape=(size, size))
        matrices.append(matrix.toarray() if size <= DENSE else sparse.csr_array(matrix))
    return matrices


def transitions(chance: np.ndarray, source: Any, target: np.ndarray, size: int) -> Matrix:
    chance, source, target = np.broadcast_arrays(chance, source, target)
    chance, source, target = (column[chance != 0] for column in (chance, source, target))
    if size <= DENSE:
        return np.bincount(source * size + target, chance, size**2).reshape(size, size)
    return sparse.csr_array((chance, (source, target)), shape=(size, size))


def production_matrix(moves: Moves, size: int, columns: Any = 0, levels: int = 1) -> Matrix:
    """P(y | x) for one scenario. With staffing it is over stock and staff, and has the rows of these levels."""
    source = np.arange(moves.level.shape[1])[:, None] * levels + columns
    return transitions(moves.chance, source, moves.level * levels + columns, size * levels)


def hiring_matrix(staff: np.ndarray) -> Matrix:
    """Over stock and staff, from the staff[stock, staff] that is changed to."""
    states = np.arange(staff.size).reshape(staff.shape)
    return transitions(np.ones(staff.shape), states, states[:, :1] + staff, staff.size)


class Blocks(NamedTuple):
    """A matrix over the states that has these blocks down its diagonal, each for all of the axes after its own.

    A single block is in all the `places`.
    """

    blocks: list[Matrix]
    places: int

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        parts = values.reshape(self.places, self.blocks[0].shape[1], -1)
        if len(self.blocks) < self.places:
            return np.tensordot(self.blocks[0], parts, (1, 1)).swapaxes(0, 1).reshape(values.shape)
        return np.array([block @ part for block, part in zip(self.blocks, parts, strict=True)]).reshape(values.shape)

    @property
    def T(self) -> "Blocks":
        return Blocks([block.T for block in self.blocks], self.places)


class Product(NamedTuple):
    """A product of factors over the states that is too large to multiply out."""

    factors: list[Blocks]

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        check_time()
        return reduce(lambda result, factor: factor @ result, reversed(self.factors), values)

    @property
    def T(self) -> "Product":
        return Product([factor.T for factor in reversed(self.factors)])


def between_periods(states: States, period: int) -> list[Blocks]:
    """The move to the next regime, and attrition."""
    factors = [] if states.plant.regimes is None else [Blocks([states.plant.regimes.transition[..., 0]], 1)]
    if states.market.retention is not None:
        factors.append(Blocks([row_of(states.market.retention, period)], states.regimes * states.shape[1]))
    return factors


def with_rows(matrix: Matrix, chosen: np.ndarray, others: Matrix) -> Matrix:
    """The matrix, with the chosen rows taken from the other."""
    if not sparse.issparse(matrix):
        return np.where(chosen[:, None], others, matrix)
    return sparse.diags_array(1.0 * chosen) @ others + sparse.diags_array(1.0 * ~chosen) @ matrix


def composed(factors: list[Blocks], states: States) -> Matrix | Product:
    def times(left: Matrix, right: Matrix) -> Matrix:
        check_time()
        size = left.shape[0]
        full = sparse.issparse(left) and size <= LARGEST_DENSE and left.nnz > FULL * size**2
        return (left.toarray() if full else left) @ right

    if (count := math.prod(states.shape)) == states.shape[1]:
        return reduce(times, [factor.blocks[0] for factor in factors])
    return Product(factors) @ np.eye(count) if count <= LARGEST_MULTIPLIED else Product(factors)


def _iteratively(system: Callable, payments: np.ndarray, accuracy: float) -> np.ndarray:
    """By GMRES, which needs about one product for each mode that fades slowly."""
    size = len(payments)
    operator = LinearOperator((size, size), lambda vector: system(vector.reshape(-1, 1)), dtype=float)
    directions = int(np.clip(KRYLOV_NUMBERS // size, *DIRECTIONS))
    return gmres(operator, payments[:, 0], rtol=accuracy, restart=directions, maxiter=RESTARTS)[0][:, None]


def _solver(system: Any) -> Callable[[np.ndarray], np.ndarray]:
    if sparse.issparse(system):
        return splu(sparse.csc_matrix(system), permc_spec="NATURAL").solve
    return partial(np.linalg.solve, system)


def _discounting(matrix: Matrix, leak: float) -> Any:
    size = matrix.shape[0]
    return (sparse.eye_array(size) if sparse.issparse(matrix) else np.eye(size)) - (1 - leak) * matrix


def settled(matrix: Matrix | Product, leak: float, first: np.ndarray) -> np.ndarray:
    """The distribution q = (1 − β) p₁ + β q M, with β = 1 − leak."""
    onward = matrix.T
    if isinstance(matrix, Product):
        kept = 1 - (leak or LONG_RUN_LEAK)
        found = first + _iteratively(lambda q: q - kept * (onward @ q), kept * (onward @ first - first), FLOW_ACCURACY)
    else:
        found, solve = first, _solver(_discounting(onward, leak or LONG_RUN_LEAK))
        for _ in range(1 if leak else LONG_RUN_PASSES):
            found = solve(found)
    return np.maximum(found, 0) / np.maximum(found, 0).sum()


def bias(matrix: Matrix | Product, leak: float, payments: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """h in g + h = payments + β M h. Unlike the sum of the payments over time, it stays small.

    g is one number in each regime, and h is 0 at the state in each that is `origin` to all its states.
    """
    size = len(payments)
    others = 1.0 * (np.arange(size) != origin)[:, None]
    if isinstance(matrix, Product):
        solved = _iteratively(
            lambda both: both[origin] + others * both - (1 - leak) * (matrix @ (others * both)), payments, STEP_ACCURACY
        )
    else:
        gain = transitions(np.ones(size), np.arange(size), origin, size)
        solved = _solver(_discounting(matrix, leak) * others[:, 0] + gain)(payments)
    return others * solved


def reached(matrix: Matrix | Product, starts: np.ndarray) -> np.ndarray:
    """Which states the chain can come to from those that are marked."""
    if not isinstance(matrix, Product) and starts.sum() == 1:
        found = csgraph.breadth_first_order(sparse.csr_matrix(matrix > 0), starts.argmax(), return_predecessors=False)
        return np.isin(np.arange(len(starts)), found)[:, None]
    onward, found = matrix.T, starts
    while ((further := found | (onward @ (1.0 * found) > 0)) != found).any():
        found = further
    return found
