"""A fixed policy as a Markov chain on the host, for the linear solves that finish slow scenarios."""

from functools import lru_cache, reduce
from operator import matmul
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from jaxwf.engine.forward import Moves
from jaxwf.runtime.watch import check_time
from jaxwf.solver.laws import Laws

DENSE = 512  # stock levels up to which dense matrices are faster
FULL = 0.05  # or the share of entries from which they are
LARGEST_DENSE = 4096  # stock levels: solving takes a second here, and cannot be interrupted


@lru_cache(maxsize=2)
def demand_matrices(laws: Laws, size: int) -> list[sparse.csr_array]:
    """By period: P(y − Z | y), where a stock below the grid counts as the lowest one."""
    matrices = []
    for pmf in laws.summary.pmfs:
        demands = np.flatnonzero(pmf)
        inside = demands[demands < size]
        spill = np.cumsum(pmf[::-1])[::-1][1 : size + 1]
        matrix = sparse.csr_array((spill, (np.arange(len(spill)), np.zeros(len(spill), int))), shape=(size, size))
        if len(inside):
            matrix = matrix + sparse.diags_array(pmf[inside], offsets=-inside, shape=(size, size))
        matrices.append(sparse.csr_array(matrix))
    return matrices


def production_matrix(moves: Moves) -> sparse.csr_array:
    """P(y | x) for one scenario."""
    chance, level = moves.chance[..., 0], moves.level[..., 0]
    possible, size = np.nonzero(chance), chance.shape[1]
    return sparse.csr_array((chance[possible], (possible[1], level[possible])), shape=(size, size))


def composed(factors: list[Any]) -> Any:
    def times(left: Any, right: Any) -> Any:
        check_time()
        size = left.shape[0]
        full = sparse.issparse(left) and (size <= DENSE or (size <= LARGEST_DENSE and left.nnz > FULL * size**2))
        left = left.toarray() if full else left
        return matmul(left, right.toarray() if size <= DENSE else right)

    return reduce(times, factors)


def accumulate(matrix: Any, leak: float, payments: np.ndarray) -> np.ndarray:
    """Σ βⁿ Mⁿ payments, with β = 1 − leak."""
    if sparse.issparse(matrix):
        system = sparse.eye_array(matrix.shape[0]) - (1 - leak) * matrix
        return splu(sparse.csc_matrix(system), permc_spec="NATURAL").solve(payments)
    return np.linalg.solve(np.eye(len(matrix)) - (1 - leak) * matrix, payments)


def reached(matrix: Any, start: int) -> np.ndarray:
    """Which stocks the chain can come to."""
    found = csgraph.breadth_first_order(sparse.csr_matrix(matrix > 0), start, return_predecessors=False)
    return np.isin(np.arange(matrix.shape[0]), found)
