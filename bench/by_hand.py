"""The base model as one would write it for speed in Numba: float64, a scenario per core, inner loops over stock,
zero probabilities skipped, and value iteration stopped by MacQueen's bounds at 1e-6."""

import numba
import numpy as np
from workloads import DISCOUNT, HOLDING, PERMANENT, RESERVATION, UTILIZATION

TINY = 1e-13
kernel = numba.njit(fastmath=True)


@kernel
def add_scaled(total, weight, values):
    for i in range(len(total)):
        total[i] += weight * values[i]


@kernel
def lower_to(best, values, extra):
    for i in range(len(best)):
        best[i] = min(best[i], values[i] + extra)


@kernel
def expected_cost(cost, value, pmf, continued):
    """Adds α E f(y − Z), with f continued in a straight line below the grid."""
    depth = len(pmf) - 1
    for i in range(depth):
        continued[i] = value[0] + (depth - i) * (value[0] - value[1])
    for i in range(len(value)):
        continued[depth + i] = value[i]
    for z in range(depth + 1):
        if pmf[z] > TINY:
            add_scaled(cost, DISCOUNT * pmf[z], continued[depth - z :])


@kernel
def best_staffing(value, cost, u, v, wage, arrivals, support, expected, reachable, trial):
    """Writes min H(w|x) into `value`. `cost` is J, held level past the grid."""
    running = cost[: len(value)].copy()
    value[:] = np.inf
    lower_to(value, running, 0.0)
    for workers in range(1, u + v + 1):
        lower_to(running, cost[workers:], 0.0)
        lower_to(value, running, UTILIZATION * max(workers - u, 0))
    for m in range(len(arrivals)):
        shifted, row = cost[u + v + m :], reachable[m]
        for i in range(len(running)):
            row[i] = running[i] = min(running[i], shifted[i])
    for n in range(1, len(arrivals)):
        trial[:] = 0
        for m in range(support[n, 0], support[n, 1]):
            add_scaled(trial, arrivals[n, m], reachable[m])
        lower_to(value, trial, UTILIZATION * v + wage * expected[n])


@numba.njit(fastmath=True, parallel=True)
def solve_rows(rows, demand, on_hand, short, arrivals, support, expected, start):
    periods, size = on_hand.shape
    onward = 1 / (DISCOUNT**-periods - 1)
    answers = np.empty(len(rows))
    for row in numba.prange(len(rows)):
        backorder, wage, u, v = rows[row, 0], rows[row, 1], int(rows[row, 2]), int(rows[row, 3])
        value, cost = np.zeros(size), np.empty(size + u + v + len(arrivals))
        continued, reachable, trial = (
            np.empty(size + demand.shape[1] - 1),
            np.empty((len(arrivals), size)),
            np.empty(size),
        )
        for _ in range(10_000):
            last = value.copy()
            for t in range(periods - 1, -1, -1):
                for i in range(size):
                    cost[i] = PERMANENT * u + RESERVATION * v + HOLDING * on_hand[t, i] + backorder * short[t, i]
                expected_cost(cost[:size], value, demand[t], continued)
                cost[size:] = cost[size - 1]
                best_staffing(value, cost, u, v, wage, arrivals, support, expected, reachable, trial)
            add_scaled(last, -1.0, value)
            low, high = -last.max(), -last.min()
            answers[row] = value[start] + onward * (low + high) / 2
            if onward * (high - low) <= 2e-6 * answers[row]:
                break
    return answers


def prepare(workload):
    arrivals, rows = workload.arrivals(), workload.rows
    support = np.array([np.flatnonzero(row > TINY)[[0, -1]] + [0, 1] for row in arrivals])
    tables = workload.demand(), *workload.loss(), arrivals, support, arrivals @ np.arange(len(arrivals)), -workload.low
    shuffle = np.random.default_rng(0).permutation(len(rows))  # so that the cores get equal shares
    return lambda: solve_rows(rows[shuffle], *tables)[np.argsort(shuffle)]
