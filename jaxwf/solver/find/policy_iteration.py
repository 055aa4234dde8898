"""Howard's (1960) policy iteration, for one scenario that value iteration is slow on.

The Bellman step still makes every choice, and its bracket still decides. Between cycles, the policy's own f is found
by a linear solve.
"""

import numpy as np

from jaxwf.engine.bounds.bracket import Bracket, after_a_cycle, bracket_of, next_value, with_rounding
from jaxwf.engine.forward import BestDecisions, Policy
from jaxwf.engine.grid import Grid
from jaxwf.engine.methods.iteration import Task
from jaxwf.engine.plant.capacity import possible_stocks, stock_is_stuck
from jaxwf.solver.find.chain import Chain
from jaxwf.solver.problem.problem import Problem

HALF_STEPS = 200  # they narrow a circle of ten cycles 20,000 times, in less time than one round takes on a fine grid
MOST_ROUNDS = 200  # ten are usual, but under a constant demand a round may mend a single stock
SETTLED_ROUNDS = 3  # in which the policy is the best for its own f, so that only rounding is left
STEP_ACCURACY = 1e-3  # of an iterative solve: the next round mends its error
LEAST_LEAK = 1e-9  # keeps a system regular when the long run depends on the starting stock
# A policy that keeps any of several staffs for good has a cost per period for each. So with staffing a policy is at
# first followed only so far, and ten times as far whenever the bracket fails to halve.
FIRST_LEAK = 1e-3


def _by_half_steps(task: Task) -> Bracket:
    """Whole workers under a steady demand make the stock go round in a circle. Half-steps of iteration damp that."""
    value = task.value
    for _ in range(HALF_STEPS):
        found = after_a_cycle(task.model, value)
        if task.goal.is_met(found):
            break
        value = (value + found.value) / 2
    return found


def finish(problem: Problem, grid: Grid, task: Task) -> Bracket:
    stuck = stock_is_stuck(problem)[0]
    if problem.kind.uneven_output and not stuck and task.goal.is_met(found := _by_half_steps(task)):
        return found
    model = with_rounding(task.model)
    value = task.value
    goal = task.goal
    start = model.objective.first_state(value)
    each = value[0].size
    origin = np.arange(value.size) // each * each + start.argmax() % each
    possible = possible_stocks(problem, grid.step * grid.stock)[:, None] if stuck else None
    least_leak = FIRST_LEAK if problem.staffing else LEAST_LEAK
    narrowest = np.inf
    foreseen = np.inf
    settled = 0
    for _ in range(MOST_ROUNDS):
        decisions = BestDecisions(model, value, tie=np.zeros(1))
        policy = Policy(model, decisions)
        after = decisions.tables.value[: len(value)]
        change = next_value(model, value, after) - value
        found = bracket_of(model, value, after, possible, reached=policy.reached(start) if stuck else None)
        width = found.width.item()
        improved = (foreseen - change).max() * model.objective.scale.item() > goal.width(found).item()
        if width < narrowest / 2:
            narrowest = width
        elif least_leak > max(problem.leak[0], LEAST_LEAK):
            least_leak /= 10
        elif not improved:
            settled += 1
        if goal.is_met(found) or settled >= SETTLED_ROUNDS:
            break
        chain = Chain(policy, value.shape)
        payments = change.ravel() - change.ravel()[origin]
        move = chain.bias(payments, max(problem.leak[0], least_leak), origin, STEP_ACCURACY)
        foreseen = change + ((1 - problem.leak[0]) * chain.pull(move) - move).reshape(value.shape)
        value = value + move.reshape(value.shape)
        value = value - value.ravel()[origin].reshape(value.shape)
    return found
