"""A policy run forward: where it leads, and which cuts of the grid it feels."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from jaxwf.engine.backend import counting, first_least, running_min
from jaxwf.engine.bellman import Model, least_in_regime, most_in_regime
from jaxwf.engine.forward import BestDecisions, Flow, Policy
from jaxwf.engine.trees import in_stage, scenarios_of
from jaxwf.solver.find.chain import Chain
from jaxwf.solver.find.edges import floor_slopes, lets_backlog_grow
from jaxwf.solver.find.goal import Estimate, estimate
from jaxwf.solver.find.iteration import passing_cycles
from jaxwf.solver.problem.capacity import BALANCED, in_the_long_run
from jaxwf.solver.problem.grid import CUTS, Grid, TooLarge
from jaxwf.solver.problem.layout import lay_out, with_usual_shortfall
from jaxwf.solver.problem.problem import Problem

TIE = 1e-9  # of the cost per period: decisions that are this close cost the same
MOST_ENTRIES = 2.5e7  # stages times states, of which a run holds a dozen tables
WORTHWHILE_CYCLES = 100  # past this, a linear solve is quicker
SLOWEST_SHRINKING = 0.9  # of the change in a distribution, from cycle to cycle: rounding does not shrink at all
NEAR_THE_TOP = 0.08  # of the stocks above 0: a batch that the ceiling cuts short may end anywhere in them
TABLE_PERIODS = 100  # f at another stock is held to the tolerance of at most this many periods' cost


def settled_openings(policy: Policy, first: np.ndarray, leak: np.ndarray, accuracy: float) -> tuple[np.ndarray, ...]:
    """The distribution at the start of a cycle as the cost weighs it, and in the long run; and which are unsettled."""
    leak = leak[:, None, None]
    mass = first
    weighted = 0 * first
    left = 1.0
    change = remaining = np.full(first.shape[1], np.nan)
    for cycles in range(WORTHWHILE_CYCLES):
        weighted += leak * left * mass
        left = left * (1 - leak)
        before = mass
        mass = policy.push_cycle(before)
        last_change = change
        change = abs(mass - before).sum((0, 2, 3)) + np.finfo(float).tiny
        shrinking = np.fmin(change / last_change, SLOWEST_SHRINKING)
        remaining = change * shrinking / (1 - shrinking)
        if (remaining <= accuracy).all() or (cycles > WORTHWHILE_CYCLES / 4 and change.min() > 0.01):
            break
    return np.array([weighted + left * mass, mass]), remaining > accuracy


def flow_of(
    problem: Problem, policy: Policy, first: np.ndarray, accuracy: float, alone: Callable[[np.ndarray], Policy]
) -> Flow:
    """With a first axis for the weighting: as in the cost and then, without a horizon, the long run.

    A distribution has settled once it has about `accuracy` left to move. alone(row) is one scenario's policy.
    """
    if problem.horizon:
        return policy.follow(first[None])
    openings, unsettled = settled_openings(policy, first, problem.leak, accuracy)
    for row in np.argwhere(unsettled):
        own = first[:, row]
        chain = Chain(policy if len(problem) == 1 else alone(row), own.shape)
        for opening, leak in zip(openings, (problem.leak[row].item(), 0), strict=True):
            opening[:, row] = chain.settled(own.ravel(), leak, accuracy).reshape(own.shape)
    return policy.follow(openings)


def check_entries(problem: Problem, grid: Grid) -> None:
    if (problem.horizon or problem.periods) * problem.regimes * grid.size * (grid.staff + 1) > MOST_ENTRIES:
        raise TooLarge


class Run:
    """The best policy for an f of the finder's model. Amounts are in steps of the grid."""

    def __init__(self, problem: Problem, grid: Grid, value: np.ndarray, cost: np.ndarray, accuracy: float) -> None:
        check_entries(problem, grid)
        self.problem = problem
        self.grid = grid
        self.value = value
        self.accuracy = accuracy
        self.floor_slope, self.floor_price = floor_slopes(problem)
        self.model: Model = with_usual_shortfall(lay_out(problem, grid, self.floor_price), grid.size)
        self.per_period = abs(cost) / problem.weights.sum(0)
        self.decisions = BestDecisions(self.model, value, TIE * self.per_period)
        self.policy = Policy(self.model, self.decisions, value.shape)

    @property
    def first_value(self) -> np.ndarray:
        """f in period 1: working out the policy takes one more cycle."""
        return self.decisions.tables.value[: self.problem.regimes]

    @cached_property
    def estimate(self) -> Estimate:
        """From that cycle."""
        change = self.first_value - self.value
        return estimate(self.model, self.first_value, least_in_regime(change), most_in_regime(change))

    @cached_property
    def cost(self) -> np.ndarray:
        """Of this policy. It is far nearer the least cost than the ends of the bracket are."""
        objective = self.model.objective
        if self.problem.horizon:
            return objective.at_start(self.first_value)
        opening = self.flow.opening[0, : self.problem.regimes]
        change = (opening * (self.first_value - self.value)).sum((0, 2, 3))
        return objective.scale[0] * (objective.start_weight[0] * (self.first * self.value).sum((0, 2, 3)) + change)

    @cached_property
    def starting_staff(self) -> np.ndarray:
        """The least level from which the cost is least without a change."""
        kept = self.decisions.tables.kept[: self.problem.regimes]
        return first_least(self.model.objective.by_staff(kept), self.decisions.tie[:, 0])[:, 0]

    @cached_property
    def first(self) -> np.ndarray:
        return self.model.objective.first_state(self.value, self.starting_staff)

    @cached_property
    def flow(self) -> Flow:
        def alone(row: np.ndarray) -> Policy:
            model, value = scenarios_of((self.model, self.value), row)
            return Policy(model, BestDecisions(model, value, self.decisions.tie[row]), value.shape)

        return flow_of(self.problem, self.policy, self.first, self.accuracy, alone)

    def _falls_behind(self) -> np.ndarray:
        """[regime, scenario]: whether the plant should let backlog grow, and this policy does at the floor."""
        problem = self.problem
        expected = lets_backlog_grow(problem)
        if not expected.any():
            return expected
        stages = range(len(problem.demand.mean))
        made = np.array([self.policy.at_staffs(stage, self.policy.blocks[0]).output.made[:, 0, 0] for stage in stages])
        return expected & (in_the_long_run(problem, self.grid.crew * made - problem.demand.mean) <= BALANCED)

    @cached_property
    def never_clears(self) -> np.ndarray:
        """[stage, scenario]: whether a unit that falls below the grid stays there for good."""
        problem = self.problem
        if not problem.horizon:
            return np.tile(self._falls_behind(), (problem.periods, 1))
        carried = problem.over_time(problem.charged_beyond(-1)) + problem.discount * self.floor_price
        cleared = (self.floor_slope < carried).reshape(problem.horizon, problem.regimes, -1).any(1)
        later = np.cumsum(cleared[::-1], axis=0)[::-1] - cleared
        return (later == 0).repeat(problem.regimes, axis=0)

    def _harms_in(self, stage: int, flow: Flow) -> dict[str, np.ndarray]:
        """[weighting, scenario]: about what each cut costs in this stage, as a share of a period's cost."""
        problem, grid, tables = self.problem, self.grid, self.decisions.tables
        opening, before, after = (mass[:, stage] for mass in flow[:3])
        money = 1 / np.maximum(self.per_period, np.finfo(float).tiny ** 0.5)

        def mean(mass: np.ndarray, amounts: np.ndarray | float = 1.0) -> np.ndarray:
            return (mass * amounts).sum((-2, -1))

        harms = dict.fromkeys(CUTS, 0 * mean(before))
        harms["ceiling"] = mean(after[..., -1 - int(NEAR_THE_TOP * grid.above) :])
        if problem.staffing:
            harms["staff"] = mean(before[..., -1:, :])
        if not problem.kind.lost_sales:
            fallen = mean(after, self.policy.overshoot(stage))
            value = tables.value[stage]
            mispriced = abs(value[..., :1] - value[..., 1:2] - grid.crew * self.floor_slope[stage, :, None, None])
            demand = np.maximum(problem.demand.mean.mean(0) / grid.crew, 1)
            uncounted = fallen / demand * ~self.never_clears[stage]
            # Where backlog grows for ever, the long run is all at the floor, and only the cost is asked for.
            counts = (np.arange(len(opening))[:, None] == 0) | ~self.never_clears[stage]
            harms["floor"] = uncounted + counts * money * demand * mean(opening[..., :1], mispriced)
        for block, policy in self.policy.employed(stage, before):
            mass = before[..., block, :]
            harms["reach"] = harms["reach"] + mean(mass, policy.orders.outermost * (1 - policy.orders.sparse))
            harms["depth"] = harms["depth"] + mean(mass, policy.orders.sparse)
            if not grid.tabulated:
                cost = tables.cost[stage][:, block]
                past = counting(grid.size) >= first_least(cost)
                setup = in_stage(self.model.stages.stock.setup, stage)
                forgone = past * np.maximum(cost - running_min(cost, reverse=True) - setup, 0)
                forgone = forgone + policy.gain_off_the_curve()  # type: ignore[union-attr]
                produced = np.maximum(after[..., block, :] - mass * policy.idle, 0)  # type: ignore[union-attr]
                overdone = ~past * (cost - running_min(cost))
                harms["shape"] = harms["shape"] + money * (mean(mass, forgone) + mean(produced, overdone))
        return harms

    def harms(self, flow: Flow) -> dict[str, np.ndarray]:
        """[weighting, scenario]: the same per period."""
        by_stage = [self._harms_in(stage, flow) for stage in range(flow.before.shape[1])]
        return {cut: np.sum([own[cut] for own in by_stage], axis=0) / self.model.periods for cut in CUTS}

    def harms_from(self, seeds: np.ndarray) -> dict[str, np.ndarray]:
        """The same for f at the states with this mass, in every period, until the plant has had time to leave them."""
        flow = self.policy.follow(0 * seeds[None], entering=seeds)
        total = self.harms(flow)
        for _ in range(0 if self.problem.horizon else passing_cycles(self.problem, self.grid) - 1):
            flow = self.policy.follow(flow.closing)
            total = {cut: total[cut] + harm for cut, harm in self.harms(flow).items()}
        periods = np.where(self.problem.average, TABLE_PERIODS, self.problem.weights.sum(0)).clip(1, TABLE_PERIODS)
        return {cut: harm / periods for cut, harm in total.items()}
