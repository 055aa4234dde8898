"""A fixed policy as a Markov chain on the host, for the linear solves that finish slow scenarios."""

from functools import reduce
from operator import matmul
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from jaxwf.engine.arrays import Demand

LEAST_LEAK = 1e-9  # keeps a system regular when the long run depends on the starting stock
DENSE = 1024
NEGLIGIBLE = 1e-18


def _demand_matrix(pmf: np.ndarray, spill: Any) -> sparse.csr_array:
    size = len(spill)
    demands = np.flatnonzero(pmf[:size] > NEGLIGIBLE)
    below = sparse.csr_array((spill, (np.arange(size), np.zeros(size, int))), shape=(size, size))
    below.eliminate_zeros()
    return below + sparse.diags_array(pmf[demands], offsets=-demands, shape=(size, size)) if len(demands) else below


class Chain:
    def __init__(self, pmfs: list[np.ndarray], demand: Demand) -> None:
        self.demands = [_demand_matrix(*period) for period in zip(pmfs, demand.spill, strict=True)]
        self.overshoot = np.asarray(demand.overshoot)

    def cycle(self, laws: np.ndarray, levels: np.ndarray, edges: np.ndarray | None = None) -> Any:
        """P(stock after a cycle | stock before). With `edges`, also how f's slope carries on below the grid."""
        size, factors = self.overshoot.shape[1], []
        for period, (law, level) in enumerate(zip(laws, levels, strict=True)):
            moves, season = np.nonzero(law > NEGLIGIBLE), period % len(self.demands)
            demand = self.demands[season]
            if edges is not None and edges[period] >= 0:
                slope = sparse.csr_array(([1.0, -1.0], ([0, 0], edges[period] + np.arange(2))), shape=(1, size))
                demand = demand + sparse.csr_array(self.overshoot[season, :, None]) @ slope
            factors += [sparse.csr_array((law[moves], (moves[0], level[moves])), shape=(size, size)), demand]
        return reduce(matmul, (factor.toarray() if size <= DENSE else factor for factor in factors))


def accumulate(matrix: Any, leak: float, payments: np.ndarray) -> np.ndarray:
    """Σ βⁿ Mⁿ payments, with β = 1 − leak."""
    if sparse.issparse(matrix):
        system = sparse.eye_array(matrix.shape[0]) - (1 - leak) * matrix
        return splu(sparse.csc_matrix(system), permc_spec="NATURAL").solve(payments)
    return linalg.lu_solve(linalg.lu_factor(np.eye(len(matrix)) - (1 - leak) * matrix), payments)


def reached(matrix: Any, sources: np.ndarray) -> np.ndarray:
    steps = csgraph.dijkstra(sparse.csr_matrix(matrix > 0), indices=sources, unweighted=True, min_only=True)
    return np.flatnonzero(np.isfinite(steps))
