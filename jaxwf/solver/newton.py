"""Finishes the scenarios that value iteration is slow on: periodic cycles, slow mixing, stock that never moves.

The engine still takes every Bellman step and its bracket still decides. Between steps the host evaluates the current
policy by a linear solve (policy iteration), which has no batched form that works on every device.
"""

import jax
import numpy as np

from jaxwf.engine import iterate
from jaxwf.engine.arrays import Market, Plant
from jaxwf.engine.doubt import OTHER
from jaxwf.solver.batch import cast, double_precision
from jaxwf.solver.cases import Problem
from jaxwf.solver.chain import LEAST_LEAK, Chain, accumulate, reached
from jaxwf.solver.programs import jitted

MOST_ROUNDS = 80


def finish(problem: Problem, market: Market, plant: Plant, goal: iterate.Goal, value: np.ndarray) -> iterate.Result:
    """The result for one scenario, starting from `value`."""
    start, leak = int(goal.start), max(float(goal.leak), LEAST_LEAK)
    chain = Chain(problem.pmfs, market.demand)
    # The lower bound needs only the stocks that some policy can reach; the upper, those that this one does.
    can_rise = plant.permanent + plant.contracted + problem.most_temps > problem.least_demand
    possible = slice(0 if problem.mean_demand.any() else start, None if can_rise else start + 1)
    with double_precision():
        inputs = jax.device_put(cast((market, plant, goal)))
    value, rows, width = value.astype(float), np.zeros(0), np.inf
    for _ in range(MOST_ROUNDS):
        value = value - value[start]
        with double_precision():
            audit, records = jax.tree.map(np.asarray, jitted(iterate.inspect)(*inputs, value))
        after, moves = audit.future.value, (records.policy.law, records.policy.level)
        matrix = chain.cycle(*moves)
        change = after - value
        ends = np.array([change[possible].min(), change[reached(matrix, np.array([start]))].max()])
        low, high = np.maximum(goal.leak * after[start] + (1 - goal.leak) * ends, 0)
        aim = 2 * goal.precision * high
        settled = np.array_equal(rows, records.policy.row) and (high - low <= aim or high - low >= 0.9 * width)
        if settled or np.ptp(change) <= aim:
            break
        rows, width = records.policy.row, high - low
        tangent = chain.cycle(*moves, records.edge) if records.edge.max() >= 0 else matrix
        value = value + accumulate(tangent, leak, change - change[start])

    watched = np.arange(goal.watch[0], goal.watch[1] + 1)
    states = reached(matrix, np.append(watched, start))
    totals = np.zeros_like(audit.doubts.T)
    totals[states] = accumulate(matrix[states][:, states], leak, audit.doubts.T[states])
    extra = np.maximum(audit.watched, (totals[watched] - totals[start]).max(0, initial=0))
    extra[OTHER] *= audit.suspects.any()  # else it is only rounding, at stocks whose long run differs
    doubts = np.abs(leak * totals[start]) + max(leak, iterate.WATCH_WEIGHT) * extra
    rate, error = (high + low) / 2, abs(high - low) / 2
    return iterate.Result(rate, error, audit.misshape, doubts, doubts, audit.suspects, after - after.min(), None)  # type: ignore[arg-type]
