"""The base model for three general MDP solvers. All maximise, so costs are negated.

A state is (period, stock). Production is chosen after the temps arrive, so an action is a position w and a level to
produce up to. To be fair to them, only levels near the best ones are offered, and backlog below the grid is cut off.
Each `prepare` builds its inputs untimed and returns a function that solves.
"""

import numpy as np
from scipy import sparse
from workloads import DISCOUNT, HOLDING, PERMANENT, RESERVATION, UTILIZATION

LEVELS = np.arange(19, 29)


def labour(workload, row):
    """P[w, workers present], and the wages of each w."""
    wage, u, v = row[1], int(row[2]), int(row[3])
    arrivals = workload.arrivals()
    present = sparse.block_diag([sparse.eye(u + v), arrivals]).toarray()
    calls = UTILIZATION * np.clip(np.arange(len(present)) - u, 0, v)
    return present, PERMANENT * u + RESERVATION * v + calls + wage * np.append(
        np.zeros(u + v), arrivals @ np.arange(len(arrivals))
    )


def state_action_form(workload, row):
    """For each state and action, in order: the reward, and the law of the next state."""
    (present, wages), stock = labour(workload, row), np.arange(workload.low, workload.high + 1)
    (on_hand, short), demand, size = workload.loss(), workload.demand(), len(stock)
    after = np.zeros((size, len(LEVELS), len(present), size))
    for x, level in np.ndindex(size, len(LEVELS)):
        reached = np.maximum(x, np.minimum(x + np.arange(len(present)), LEVELS[level] - workload.low))
        after[x, level] = present @ np.eye(size)[reached]
    after, rewards, moves = after.reshape(-1, size), [], []
    for t, pmf in enumerate(demand):
        fall = sum(p * np.eye(size)[np.maximum(np.arange(size) - z, 0)] for z, p in enumerate(pmf))
        rewards.append(-np.tile(wages, size * len(LEVELS)) - after @ (HOLDING * on_hand[t] + row[0] * short[t]))
        law = after @ fall
        law = sparse.csr_matrix(np.where(law > 1e-13, law, 0))
        moves.append(sparse.hstack([law * (column == (t + 1) % len(demand)) for column in range(len(demand))]))
    moves = sparse.vstack(moves).tocsr()
    moves.eliminate_zeros()
    return np.concatenate(rewards), moves


def prepare_quantecon(workload):
    from quantecon.markov import DiscreteDP

    problems = []
    for row in workload.rows:
        rewards, moves = state_action_form(workload, row)
        states, actions = np.divmod(np.arange(len(rewards)), len(rewards) // moves.shape[1])
        problems.append(DiscreteDP(rewards, moves, DISCOUNT, states, actions))
    return lambda: np.array([-problem.solve("policy_iteration").v[-workload.low] for problem in problems])


def prepare_mdpsolver(workload):
    import mdpsolver

    inputs = []
    for row in workload.rows:
        rewards, moves = state_action_form(workload, row)
        count = len(rewards) // moves.shape[1]

        def nested(flat, moves=moves, count=count):
            rows = [part.tolist() for part in np.split(flat, moves.indptr[1:-1])]
            return [rows[first : first + count] for first in range(0, len(rows), count)]

        inputs.append(
            {
                "rewards": rewards.reshape(-1, count).tolist(),
                "tranMatProbs": nested(moves.data),
                "tranMatColumns": nested(moves.indices),
            }
        )

    def solve(given):
        model = mdpsolver.model()
        model.mdp(discount=DISCOUNT, **given)
        model.solve(algorithm="mpi", tolerance=1e-3)
        return -model.getValue(-workload.low)

    return lambda: np.array([solve(given) for given in inputs])


def prepare_mdpax(workload):
    """mdpax wants a transition function and a list of random events. A period is two half-steps, labour and then
    demand, which keeps the events to one count at a time."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import jax.numpy as jnp
    from mdpax.core.problem import Problem
    from mdpax.solvers.policy_iteration import PolicyIteration

    size, half = workload.high - workload.low + 1, DISCOUNT**0.5

    class Plant(Problem):
        name = "plant"

        def __init__(self, row):
            present, wages = labour(workload, row)
            demand, (on_hand, short) = workload.demand(), workload.loss()
            self.present, self.wages = jnp.array(present), jnp.array(wages)
            self.demand = jnp.array(np.pad(demand, ((0, 0), (0, len(present) - demand.shape[1]))))
            self.loss = jnp.array((HOLDING * on_hand + row[0] * short) / half)
            super().__init__()

        def _construct_state_space(self):
            return jnp.array(list(np.ndindex(2 * len(self.demand), size)))

        def _construct_action_space(self):
            return jnp.array([(w, level - workload.low) for w in range(len(self.wages)) for level in LEVELS])

        def _construct_random_event_space(self):
            return jnp.arange(len(self.wages))[:, None]

        def state_to_index(self, state):
            return state[0] * size + state[1]

        def random_event_probability(self, state, action, event):
            return jnp.where(state[0] % 2, self.demand[state[0] // 2, event[0]], self.present[action[0], event[0]])

        def transition(self, state, action, event):
            phase, x, count = state[0], state[1], event[0]
            stock = jnp.where(phase % 2, jnp.maximum(x - count, 0), jnp.maximum(x, jnp.minimum(x + count, action[1])))
            cost = jnp.where(phase % 2, self.loss[phase // 2, x], self.wages[action[0]])
            return jnp.array([(phase + 1) % (2 * len(self.demand)), stock]), -cost

    def solve(row):
        solver = PolicyIteration(
            Plant(row), gamma=half, epsilon=5e-3, max_eval_iter=5000, convergence_test="max_diff", verbose=0
        )
        return -float(solver.solve(max_iterations=50).values[-workload.low])

    return lambda: np.array([solve(row) for row in workload.rows])
