"""The best policy for an f, run forward. A device can do all of it. Amounts are in steps of the grid."""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from jaxwf.engine.backend import Array, counting, first_least, namespace, pick, running_min
from jaxwf.engine.bellman import Model, least_in_regime, most_in_regime, over_stages
from jaxwf.engine.forward import BestDecisions, Flow, Policy
from jaxwf.engine.policy import CurvePolicy
from jaxwf.engine.trees import Stack, in_stage, scenarios_of
from jaxwf.solver.find.goal import Estimate, estimate
from jaxwf.solver.find.long_run import settled_flow
from jaxwf.solver.find.means import Means, mean, means_of, stages_last

NEARLY_HALF = 0.499  # of a level, so that the best whole one is still the nearest
LEAST_TIE = 8  # in units of the last place of f: rounding alone must not make a decision better


class Settings(NamedTuple):
    has_horizon: bool
    reads_floor: bool  # whether what is made at the lowest stock is wanted
    tie: Array  # [1, scenario]: decisions that are this close cost the same
    accuracy: Array  # [1, 1]: of the long-run distribution
    near_the_top: int  # so many of the highest stocks
    floor_slope: Array  # [stage, scenario, 1, 1]: what the model charges for a step below the grid
    a_step_short: Stack  # as `means_of` takes it


class AtCuts(NamedTuple):
    """[weighting, scenario, stage]: how the policy's mass meets the cuts of the grid."""

    near_ceiling: Array
    highest_staff: Array
    fallen: Array  # steps below the grid
    mispriced: Array  # how far f's slope at the floor is from what the model charges, times the mass there
    outermost: Array  # the chance of a request next to those that are left out
    sparse: Array  # and of one where only a few are listed
    misshapen: Array  # what producing toward one target loses


class Readings(NamedTuple):
    """All that a run tells of each scenario. The arrays that are not described are [1, scenario]."""

    found: Estimate  # from the cycle that gave the policy
    cost: Array  # of the policy, which is far nearer the least cost than the ends of the bracket are
    at_end: Array  # the mean of f after a horizon
    starting_staff: Array  # in levels; it lies between two where the cost's parabola is lowest there
    made_at_floor: Array  # [stage, scenario]
    means: Means
    at_cuts: AtCuts
    unsettled: Array  # whether the long run was left to the host
    going: Array

    @classmethod
    def blank(cls, model: Model, settings: Settings, value: np.ndarray) -> Self:
        zeros = np.zeros((1, model.scenarios))
        stages = model.periods * model.regimes.size
        by_stage = np.zeros((1 if settings.has_horizon else 2, model.scenarios, stages))
        return cls(
            found=Estimate.unknown(value, model.regimes.size),
            cost=zeros,
            at_end=zeros,
            starting_staff=zeros,
            made_at_floor=zeros.repeat(stages, axis=0),
            means=Means.blank(by_stage, len(model.stages.stock.charges)),
            at_cuts=AtCuts(*[by_stage] * len(AtCuts._fields)),
            unsettled=zeros > 0,
            going=zeros == 0,
        )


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
        rounding = LEAST_TIE * xp.finfo(value.dtype).eps * abs(value).max((0, 2, 3))
        self.decisions = BestDecisions(model, value, xp.maximum(settings.tie[0], rounding))
        self.policy = Policy(model, self.decisions)

    @property
    def first_value(self) -> Array:
        """f in period 1: working out the policy takes one more cycle."""
        return self.decisions.tables.value[: self.model.regimes.size]

    @cached_property
    def estimate(self) -> Estimate:
        """From that cycle."""
        change = self.first_value - self.value
        found = estimate(self.model, self.first_value, least_in_regime(change), most_in_regime(change))
        if not self.settings.has_horizon:
            return found
        cost = self.model.objective.at_start(self.first_value)[None]
        return found._replace(value=self.value, low=cost, high=cost, width=0 * cost)

    def _cost(self) -> Array:
        if self.settings.has_horizon:
            return self.estimate.cost
        objective = self.model.objective
        opening = self.flow.opening[0, : self.model.regimes.size]
        change = mean(opening, self.first_value - self.value).sum(0)
        return objective.scale[0] * (objective.start_weight[0] * mean(self.first, self.value).sum(0) + change)

    @cached_property
    def _cost_by_staff(self) -> Array:
        return self.model.objective.by_staff(self.decisions.tables.kept[: self.model.regimes.size])

    @cached_property
    def _first_level(self) -> Array:
        """[scenario, 1]: the least level of staff from which the cost is least without a change."""
        return first_least(self._cost_by_staff, self.decisions.tie[:, 0])

    def _starting_staff(self) -> Array:
        xp = self.xp
        level = self._first_level
        below, own, above = pick(self._cost_by_staff, level + np.arange(-1, 2, dtype=np.int32)).T
        curvature = below + above - 2 * own
        is_inside = (curvature > 0) & (level[:, 0] > 0)
        return level[:, 0] + is_inside * xp.clip(
            (below - above) / xp.where(is_inside, 2 * curvature, 1), -NEARLY_HALF, NEARLY_HALF
        )

    @cached_property
    def first(self) -> Array:
        return self.model.objective.first_state(self.value, self._first_level[:, 0])

    @cached_property
    def _followed(self) -> tuple[Flow, Array]:
        def alone(row: np.ndarray) -> Policy:
            model, value = scenarios_of((self.model, self.value), row)
            return Policy(model, BestDecisions(model, value, self.decisions.tie[row]))

        if self.settings.has_horizon:
            return self.policy.follow(self.first[None]), self.xp.zeros(self.model.scenarios, bool)
        return settled_flow(self.policy, self.first, self.settings.accuracy[0, 0], alone)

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
            outermost = sparse = misshapen = 0 * mean(before)
            for block, policy in self.policy.employed(stage, before):
                mass = before[..., block, :]
                outermost = outermost + mean(mass, policy.orders.outermost * (1 - policy.orders.sparse))
                sparse = sparse + mean(mass, policy.orders.sparse)
                if isinstance(policy, CurvePolicy):
                    cost = tables.cost[stage][:, block]
                    misshapen = misshapen + _lost_to_shape(policy, cost, setup, mass, after[..., block, :])
            return AtCuts(
                near_ceiling=mean(after[..., -self.settings.near_the_top :]),
                highest_staff=mean(before[..., -1:, :]),
                fallen=mean(after, self.policy.overshoot(stage)),
                mispriced=mean(opening[..., :1], abs(value[..., :1] - value[..., 1:2] - slope)),
                outermost=outermost,
                sparse=sparse,
                misshapen=misshapen,
            )

        return stages_last(over_stages(self.model, in_one, self.value))  # type: ignore[return-value]

    def made_at_floor(self) -> Array:
        """[stage, scenario], with the lowest staff."""
        lowest = self.policy.blocks[0]
        return over_stages(
            self.model, lambda stage: self.policy.at_staffs(stage, lowest).output.made[:, 0, 0], self.value
        )

    @cached_property
    def readings(self) -> Readings:
        flow, unsettled = self._followed
        cost = self._cost()[None]
        stages = len(self.decisions.tables.value)
        return Readings(
            found=self.estimate,
            cost=cost,
            at_end=mean(flow.closing[0], self.value).sum(0)[None] * self.settings.has_horizon,
            starting_staff=self._starting_staff()[None],
            made_at_floor=self.made_at_floor() if self.settings.reads_floor else self.xp.repeat(0 * cost, stages, 0),
            means=means_of(self.policy, flow, self.settings.a_step_short),
            at_cuts=self.at_cuts(flow),
            unsettled=unsettled[None],
            going=self.xp.zeros(cost.shape, bool),
        )


def run_forward(model: Model, settings: Settings, state: Readings) -> Readings:
    """The kernel."""
    return Run(model, settings, state.found.value).readings
