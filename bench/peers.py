"""The base model for three general MDP solvers. All maximise, so costs are negated.

Production is chosen after the temps arrive, so a period is split into stages, which also keeps the transitions sparse.
To be fair to the solvers, only production levels near the best ones are offered, and backlog below the grid is cut
off. Each `prepare` builds its inputs untimed and returns a function that solves.
"""

from itertools import combinations, pairwise

import numpy as np
from scipy import sparse
from workloads import DISCOUNT, HOLDING, PERMANENT, RESERVATION, UTILIZATION

LEVELS = np.arange(19, 29)
HALF, THIRD = DISCOUNT ** (1 / 2), DISCOUNT ** (1 / 3)  # the discount per stage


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
    """For each pair of a state and an action, in order: the state, the reward, and the law of the next state.

    The stages: a stock chooses w, which gives a range of stocks to produce up to; the range chooses one; demand falls.
    """
    (present, wages), (on_hand, short) = labour(workload, row), workload.loss()
    size, (least, most) = workload.high - workload.low + 1, LEVELS[[0, -1]] - workload.low
    ranges = [(y, y) for y in range(size)] + list(combinations(range(least, most + 1), 2))
    stock, reach = np.eye(size), np.eye(len(ranges))
    staffing = []
    for x in range(size):
        tops = np.maximum(x, np.minimum(x + np.arange(len(present)), most))
        useful = slice(None) if x + row[2] + row[3] < most else slice(max(most - x, 0) + 1)
        outcomes = reach[[ranges.index((min(top, max(x, least)), top)) for top in tops]]
        staffing.append((-wages[useful], present[useful] @ outcomes))
    producing = [(np.zeros(top + 1 - bottom), stock[bottom : top + 1]) for bottom, top in ranges]
    stages = []
    for t, pmf in enumerate(workload.demand()):
        fall = sum(p * stock[np.maximum(np.arange(size) - z, 0)] for z, p in enumerate(pmf))
        loss = (HOLDING * on_hand[t] + row[0] * short[t]) / THIRD**2
        stages += [staffing, producing, list(zip(-loss[:, None], fall[:, None], strict=True))]
    rewards = [reward for stage in stages for reward, _ in stage]
    laws = [np.concatenate([law for _, law in stage]) for stage in stages]
    moves = sparse.block_diag([sparse.csr_matrix(law * (law > 1e-13)) for law in laws], format="csr")
    states = np.repeat(np.arange(len(rewards)), list(map(len, rewards)))
    return states, np.concatenate(rewards), sparse.hstack([moves[:, -size:], moves[:, :-size]], "csr")


def prepare_quantecon(workload):
    from quantecon.markov import DiscreteDP

    problems = []
    for row in workload.rows:
        states, rewards, moves = state_action_form(workload, row)
        actions = np.arange(len(states)) - np.searchsorted(states, states)
        problems.append(DiscreteDP(rewards, moves, THIRD, states, actions))
    return lambda: np.array([-problem.solve("policy_iteration").v[-workload.low] for problem in problems])


def prepare_mdpsolver(workload):
    import mdpsolver

    def load(row):
        states, rewards, moves = state_action_form(workload, row)
        ends = list(pairwise(np.searchsorted(states, np.arange(moves.shape[1] + 1))))

        def by_state(pairs):
            return [[entry.tolist() for entry in pairs[first:last]] for first, last in ends]

        chances, columns = (by_state(np.split(flat, moves.indptr[1:-1])) for flat in (moves.data, moves.indices))
        return {"rewards": by_state(rewards), "tranMatProbs": chances, "tranMatColumns": columns}

    def solve(given):
        model = mdpsolver.model()  # a model that has solved once would start from its answer
        model.mdp(discount=THIRD, **given)
        model.solve(algorithm="mpi", tolerance=1e-3)
        return -model.getValue(-workload.low)

    inputs = list(map(load, workload.rows))
    return lambda: np.array([solve(given) for given in inputs])


def prepare_mdpax(workload):
    """mdpax wants a transition function and a list of random events, and compiles for each problem. Its states all
    have the same actions, so it gets two stages: a position and a level to produce up to, then demand."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import jax.numpy as jnp
    from mdpax.core.problem import Problem
    from mdpax.solvers.policy_iteration import PolicyIteration

    size = workload.high - workload.low + 1

    class Plant(Problem):
        name = "plant"

        def __init__(self, row):
            present, wages = labour(workload, row)
            demand, (on_hand, short) = workload.demand(), workload.loss()
            self.present, self.wages = jnp.array(present), jnp.array(wages)
            self.demand = jnp.array(np.pad(demand, ((0, 0), (0, len(present) - demand.shape[1]))))
            self.loss = jnp.array((HOLDING * on_hand + row[0] * short) / HALF)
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
            Plant(row), gamma=HALF, epsilon=5e-3, max_eval_iter=5000, convergence_test="max_diff", verbose=0
        )
        return -float(solver.solve(max_iterations=50).values[-workload.low])

    return lambda: np.array([solve(row) for row in workload.rows])
