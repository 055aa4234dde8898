"""The best policy for an f, run forward. A device can do all of it. Amounts are in steps of the grid."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxwf.engine.backend import Array, counting, first_least, namespace, pick, running_min
from jaxwf.engine.bellman import Model, over_stages
from jaxwf.engine.bounds.bracket import Bracket, bracket_of
from jaxwf.engine.choices import least_tie
from jaxwf.engine.forward import BestDecisions, Flow, Policy
from jaxwf.engine.methods.method import Method
from jaxwf.engine.policy import CurvePolicy
from jaxwf.engine.trees import in_stage
from jaxwf.runtime.batch import scenarios_of
from jaxwf.solver.find.long_run import settled_openings
from jaxwf.solver.find.means import Counting, Means, mean, means_of, stages_last

NEARLY_HALF = 0.499  # of a level, so that the best whole one is still the nearest


class Settings(NamedTuple):
    reads_floor: bool  # whether what is made at the lowest stock is wanted
    tie: Array  # [1]: decisions that are this close cost the same
    accuracy: Array  # [1]: of the long-run distribution
    near_the_top: int  # so many of the highest stocks
    floor_slope: Array  # [stage, 1, 1]: what the model charges for a step below the grid
    counting: Counting


class AtCuts(NamedTuple):
    """[weighting, stage]: how the policy's mass meets the cuts of the grid."""

    near_ceiling: Array
    highest_staff: Array
    fallen: Array  # steps below the grid
    mispriced: Array  # how far f's slope at the floor is from what the model charges, times the mass there
    outermost: Array  # the chance of a request next to those that are left out
    rare: Array  # and of one where only a few are listed
    misshapen: Array  # what producing toward one target loses


class Readings(NamedTuple):
    """All that a run tells of a scenario. The arrays that are not described are [1]."""

    found: Bracket  # from the cycle that gave the policy
    cost: Array  # of the policy, which is far nearer the least cost than the ends of the bracket are
    at_end: Array  # the mean of f after a horizon
    starting_staff: Array  # in levels; it lies between two where the cost's parabola is lowest there
    made_at_floor: Array  # [stage]
    means: Means
    at_cuts: AtCuts
    unsettled: Array  # whether the long run was left to the host
    going: Array


def _lost_to_shape(policy: CurvePolicy, cost: Array, setup: Array, before: Array, after: Array) -> Array:
    """By not producing toward a later valley of G, or by producing past an earlier one."""
    xp = namespace(cost)
    past = counting(cost.shape[-1]) >= first_least(cost)
    forgone = past * xp.maximum(cost - running_min(cost, reverse=True) - setup, 0) + policy.gain_off_the_curve()
    produced = xp.maximum(after - before * policy.idle, 0)
    return mean(before, forgone) + mean(produced, ~past * (cost - running_min(cost)))


class Run:
    def __init__(self, model: Model, settings: Settings, value: Array) -> None:
        self.xp = xp = namespace(value)
        self.model = model
        self.settings = settings
        self.value = value
        self.decisions = BestDecisions(model, value, xp.maximum(settings.tie[0], least_tie(value)))
        self.policy = Policy(model, self.decisions)

    @property
    def first_value(self) -> Array:
        """f in period 1: working out the policy takes one more cycle."""
        return self.decisions.tables.value[: self.model.regimes.size]

    @cached_property
    def bracket(self) -> Bracket:
        """From that cycle."""
        return bracket_of(self.model, self.value, self.first_value)

    def _cost(self) -> Array:
        if self.model.has_horizon:
            return self.bracket.cost
        objective = self.model.objective
        opening = self.flow.opening[0, : self.model.regimes.size]
        change = mean(opening, self.first_value - self.value).sum(0)
        return objective.scale[0] * (objective.start_weight[0] * mean(self.first, self.value).sum(0) + change)

    @cached_property
    def _cost_by_staff(self) -> Array:
        return self.model.objective.by_staff(self.decisions.tables.kept[: self.model.regimes.size])

    @cached_property
    def _first_level(self) -> Array:
        """[1]: the least level of staff from which the cost is least without a change."""
        return first_least(self._cost_by_staff, self.decisions.tie[..., 0])

    def _starting_staff(self) -> Array:
        xp = self.xp
        level = self._first_level[..., 0]
        costs = pick(self._cost_by_staff, self._first_level + np.arange(-1, 2, dtype=np.int32))
        below, at_level, above = xp.moveaxis(costs, -1, 0)
        curvature = below + above - 2 * at_level
        is_inside = (curvature > 0) & (level > 0)
        offset = (below - above) / xp.where(is_inside, 2 * curvature, 1)
        return level + is_inside * xp.clip(offset, -NEARLY_HALF, NEARLY_HALF)

    @cached_property
    def first(self) -> Array:
        return self.model.objective.first_state(self.value, self._first_level[..., 0])

    @cached_property
    def _followed(self) -> tuple[Flow, Array]:
        def alone(row: np.ndarray) -> Policy:
            model, value = scenarios_of((self.model, self.value), row)
            return Policy(model, BestDecisions(model, value, self.decisions.tie[row, 0, 0]))

        if self.model.has_horizon:
            return self.policy.follow(self.first[None]), self.xp.zeros(self.value.shape[1:-2], bool)
        openings, unsettled = settled_openings(self.policy, self.first, self.settings.accuracy.max(), alone)
        return self.policy.follow(openings), unsettled

    @property
    def flow(self) -> Flow:
        """With a first axis for the weighting: as in the cost and then, without a horizon, the long run."""
        return self._followed[0]

    def at_cuts(self, flow: Flow) -> AtCuts:
        tables = self.decisions.tables

        def in_one(stage: int) -> AtCuts:
            opening, before, after = (mass[:, stage] for mass in flow[:3])
            value = tables.value[stage]
            slope, setup = in_stage((self.settings.floor_slope, self.model.stages.stock.setup), stage)
            outermost = rare = misshapen = 0 * mean(before)
            for block, policy in self.policy.employed(stage, before):
                mass = before[..., block, :]
                outermost = outermost + mean(mass, policy.orders.outermost)
                rare = rare + mean(mass, policy.orders.rare)
                if isinstance(policy, CurvePolicy):
                    cost = tables.cost[stage][..., block, :]
                    misshapen = misshapen + _lost_to_shape(policy, cost, setup, mass, after[..., block, :])
            return AtCuts(
                near_ceiling=mean(after[..., -self.settings.near_the_top :]),
                highest_staff=mean(before[..., -1:, :]),
                fallen=self.policy.fallen(stage, opening, after),
                mispriced=mean(opening[..., :1], abs(value[..., :1] - value[..., 1:2] - slope)),
                outermost=outermost,
                rare=rare,
                misshapen=misshapen,
            )

        return stages_last(over_stages(self.model, in_one, self.value))  # type: ignore[return-value]

    @cached_property
    def made_at_floor(self) -> Array:
        """By stage, with the lowest staff. It is 0 unless the settings ask for it."""
        if not self.settings.reads_floor:
            return self.xp.zeros_like(self.decisions.tables.value[..., 0, 0])
        lowest = self.policy.blocks[0]
        return over_stages(
            self.model, lambda stage: self.policy.at_staffs(stage, lowest).output.made[..., 0, 0], self.value
        )

    @cached_property
    def readings(self) -> Readings:
        flow, unsettled = self._followed
        cost = self._cost()[None]
        return Readings(
            found=self.bracket,
            cost=cost,
            at_end=mean(flow.closing[0], self.value).sum(0)[None] * self.model.has_horizon,
            starting_staff=self._starting_staff()[None],
            made_at_floor=self.made_at_floor,
            means=means_of(self.policy, flow, self.settings.counting),
            at_cuts=self.at_cuts(flow),
            unsettled=unsettled[None],
            going=self.xp.zeros(cost.shape, bool),
        )


class Task(NamedTuple):
    model: Model
    value: Array
    settings: Settings

    @property
    def numbers(self) -> int:
        return self.model.numbers


class ForwardPass(Method[Task, Readings]):
    def init(self, task: Task) -> Readings:
        return Run(task.model, task.settings, task.value).readings
