"""Where one case goes under a policy: by the engine's forward pass or, with memory, through the host's matrices."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from jaxwf.engine import forward
from jaxwf.engine.arrays import row_of
from jaxwf.engine.backend import map_arrays
from jaxwf.engine.forward import Conduct, Flow, Hiring, Moves
from jaxwf.engine.memory import States, blocks_of
from jaxwf.solver.cases import Cases


class Behaviour(NamedTuple):
    """A policy, by stage."""

    act: Callable[[int, np.ndarray], tuple[Conduct, Moves]]  # at some levels of staff, which are [0] without staffing
    staff: np.ndarray | None = None  # [stage, stock, staff]: the staff to change to


class _Factors:
    """A behaviour as matrices. It is worked out only for the levels of staff that are employed."""

    def __init__(self, states: States, case: Cases, behaviour: Behaviour) -> None:
        from jaxwf.solver import chain  # SciPy's sparse solvers are slow to import

        self.chain, self.states, self.behaviour = chain, states, behaviour
        self.demands = chain.demand_matrices(case.first_laws, states.shape[1])
        self.stages = (int(case.horizon[0]) or case.periods) * case.regimes
        self.conduct: Any = None

    def _by_regime(self, period: int, block: Callable[[int], Any]) -> Any:
        regimes = self.states.regimes
        return self.chain.Blocks([block(period * regimes + regime) for regime in range(regimes)], regimes)

    def hiring(self, period: int) -> list:
        staff = self.behaviour.staff
        return [] if staff is None else [self._by_regime(period, lambda stage: self.chain.hiring_matrix(staff[stage]))]

    def production(self, period: int, employed: Any) -> Any:
        """`employed` marks levels of staff."""
        _, size, levels = self.states.shape

        def matrix(stage: int, columns: np.ndarray) -> Any:
            done, moves = self.behaviour.act(stage, columns)
            self.conduct = self.conduct or map_arrays(lambda a: np.zeros((self.stages, size, levels), a.dtype), done)
            map_arrays(lambda table, part: table[stage].__setitem__((..., columns), part), self.conduct, done)
            return self.chain.production_matrix(moves, size, columns, levels)

        blocks = blocks_of(np.flatnonzero(employed), size)
        return self._by_regime(period, lambda stage: reduce(add, (matrix(stage, columns) for columns in blocks)))

    def chance(self, period: int) -> list:
        demand = self._by_regime(period, lambda stage: self.demands[stage % len(self.demands)])
        return [demand, *self.chain.between_periods(self.states, period)]

    def through(self, period: int, opening: np.ndarray, made: Any = None) -> tuple[np.ndarray, ...]:
        """The distribution after hiring, after production, and at the start of the next period."""
        before = self.chain.Product(self.hiring(period)).T @ opening
        after = (made or self.production(period, before.reshape(-1, self.states.levels).any(0))).T @ before
        return before, after, self.chain.Product(self.chance(period)).T @ after

    def employed(self, first: np.ndarray) -> np.ndarray:
        """[period, staff]: marks all that the plant can come to employ."""
        states, staff = self.states, self.behaviour.staff
        if staff is None:
            return np.ones((states.periods, 1), bool)
        held, levels = first.reshape(-1, states.levels).any(0), np.arange(states.levels)
        while True:
            chosen = np.array([np.isin(levels, own[:, held]) for own in staff.reshape(states.periods, -1, len(levels))])
            if ((more := held | states.market.retention[:, chosen.any(0)].any((0, 1))) == held).all():
                return chosen
            held = more


def _by_matrices(states: States, case: Cases, behaviour: Behaviour, first: np.ndarray) -> Flow:
    factors, periods = _Factors(states, case, behaviour), range(int(case.horizon[0]) or case.periods)
    made, openings = [None] * len(periods), [first]
    if not case.horizon[0]:
        made = [factors.production(period, employed) for period, employed in enumerate(factors.employed(first))]
        cycle = [part for t in periods for part in (*factors.hiring(t), made[t], *factors.chance(t))]
        matrix, leaks = factors.chain.composed(cycle, states), (case.leak[0], 0)
        settled = {leak: factors.chain.settled(matrix, leak, first) for leak in set(leaks)}
        openings = [settled[leak] for leak in leaks]
    seen = np.empty((3, len(openings), len(periods), len(first)))
    for weighting, opening in enumerate(openings):
        for period in periods:
            before, after, following = factors.through(period, opening, made[period])
            seen[:, weighting, period], opening = np.hstack([opening, before, after]).T, following
    opening, before, after = seen.reshape(3, len(openings), -1, *states.shape[1:])
    hiring = None if behaviour.staff is None else Hiring(behaviour.staff, opening)
    return Flow(factors.conduct, before, after, np.zeros(1), hiring)


def flow_of(states: States, case: Cases, behaviour: Behaviour, first: np.ndarray) -> Flow:
    """`first` is the distribution over the states in period 1. A chain that mixes slowly takes a linear solve."""
    if case.has_memory:
        return _by_matrices(states, case, behaviour, first)

    def rule(period: int) -> tuple[Conduct, Moves]:
        return behaviour.act(period, np.zeros(1, int))

    if horizon := int(case.horizon[0]):
        return forward.over_horizon(states.market, rule, first, horizon)
    cycle = forward.whole_cycle(rule, case.periods, case.leak)
    flow = forward.for_ever(states.market, cycle, first, case.leak, np.array([first, first]))
    if flow.unsettled[0] <= forward.SETTLED:
        return flow
    return _by_matrices(states, case, Behaviour(lambda period, _: row_of(cycle, period)), first)
