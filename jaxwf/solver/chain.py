"""A fixed policy as a Markov chain on the host, for the linear solves that finish slow scenarios."""

from functools import lru_cache, reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from jaxwf.engine.forward import Moves
from jaxwf.runtime.watch import check_time
from jaxwf.solver.laws import Laws

Matrix = Any  # dense or sparse

DENSE = 512  # stock levels up to which dense matrices are faster
FULL = 0.05  # or the share of entries from which they are
LARGEST_DENSE = 4096  # stock levels: solving takes a second here, and cannot be interrupted


@lru_cache(maxsize=2)
def demand_matrices(laws: Laws, size: int) -> list[Matrix]:
    """By period: P(y − Z | y), where a stock below the grid counts as the lowest one."""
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


def production_matrix(moves: Moves, size: int) -> Matrix:
    """P(y | x) for one scenario."""
    return transitions(moves.chance[..., 0], np.arange(moves.level.shape[1]), moves.level[..., 0], size)


def with_rows(matrix: Matrix, chosen: np.ndarray, others: Matrix) -> Matrix:
    """The matrix, with the chosen rows taken from the other."""
    if not sparse.issparse(matrix):
        return np.where(chosen[:, None], others, matrix)
    return sparse.diags_array(1.0 * chosen) @ others + sparse.diags_array(1.0 * ~chosen) @ matrix


def composed(factors: list[Matrix]) -> Matrix:
    def times(left: Matrix, right: Matrix) -> Matrix:
        check_time()
        size = left.shape[0]
        full = sparse.issparse(left) and size <= LARGEST_DENSE and left.nnz > FULL * size**2
        return (left.toarray() if full else left) @ right

    return reduce(times, factors)


def _solve(system: Any, payments: np.ndarray) -> np.ndarray:
    if sparse.issparse(system):
        return splu(sparse.csc_matrix(system), permc_spec="NATURAL").solve(payments)
    return np.linalg.solve(system, payments)


def _discounting(matrix: Matrix, leak: float) -> Any:
    size = matrix.shape[0]
    return (sparse.eye_array(size) if sparse.issparse(matrix) else np.eye(size)) - (1 - leak) * matrix


def accumulate(matrix: Matrix, leak: float, payments: np.ndarray) -> np.ndarray:
    """Σ βⁿ Mⁿ payments, with β = 1 − leak."""
    return _solve(_discounting(matrix, leak), payments)


def gain_and_bias(matrix: Matrix, leak: float, payments: np.ndarray, start: int) -> tuple[np.ndarray, np.ndarray]:
    """g and h with g + h = payments + β M h and h(start) = 0. Unlike their sum over time, both stay small."""
    size = matrix.shape[0]
    others, gain = 1.0 * (np.arange(size) != start), transitions(np.ones(size), np.arange(size), np.array(start), size)
    solved = _solve(_discounting(matrix, leak) * others + gain, payments)
    return solved[start], others[:, None] * solved


def reached(matrix: Matrix, start: int) -> np.ndarray:
    """Which stocks the chain can come to."""
    found = csgraph.breadth_first_order(sparse.csr_matrix(matrix > 0), start, return_predecessors=False)
    return np.isin(np.arange(matrix.shape[0]), found)
