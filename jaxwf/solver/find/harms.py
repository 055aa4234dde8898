"""Sets a run up for a problem, and judges from its readings what each cut of the grid costs."""

from functools import cached_property, partial

import numpy as np

from jaxwf.engine.choices import TIE
from jaxwf.engine.grid import Grid
from jaxwf.engine.layout import per_stage
from jaxwf.engine.methods.edges import floor_slopes, lets_backlog_grow
from jaxwf.engine.plant.capacity import BALANCED, in_the_long_run
from jaxwf.engine.plant.parameters import KINDS
from jaxwf.solver.find.iteration import passing_cycles
from jaxwf.solver.find.run import AtCuts, Readings, Run, Settings
from jaxwf.solver.find.statistics import Statistics, counting_of
from jaxwf.solver.problem.layout import lay_out
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.sizes import TooLarge

MOST_ENTRIES = 2.5e7  # stages times states, of which a run holds a dozen tables
NEAR_THE_TOP = 0.08  # of the stocks above 0: a batch that the ceiling cuts short may end anywhere in them
TABLE_PERIODS = 100  # f at another stock is held to the tolerance of at most this many periods' cost

Harms = dict[str, np.ndarray]  # by cut, [weighting, scenario]: about what it costs, as a share of a period's cost


class Setup:
    """The finder's model of a problem on one grid."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        if (problem.horizon or problem.periods) * problem.regimes * grid.size * (grid.staff + 1) > MOST_ENTRIES:
            raise TooLarge
        self.problem = problem
        self.grid = grid
        self.floor_slope, self.floor_price = floor_slopes(problem)
        self.model = lay_out(problem, grid, self.floor_price)

    @cached_property
    def _may_fall_behind(self) -> np.ndarray:
        return lets_backlog_grow(self.problem) & (not self.problem.horizon)

    @cached_property
    def _unseen_charge(self) -> np.ndarray:
        """The most that a step below the grid can cost beyond its price, where a stock cost bends down there."""
        problem = self.problem
        line = problem.kind.stock_cost
        if line is None:
            return np.zeros(len(problem))
        bends_below = np.count_nonzero(np.less(line.stock[1:-1], -self.grid.step * self.grid.below))
        unseen_slope = abs(line.slopes[: 1 + bends_below] - line.slopes[0]).max()
        periods = np.where(problem.average, self.grid.size, problem.weights.sum(0))
        return self.grid.step * unseen_slope * periods

    @property
    def _largest_worker(self) -> float:
        """The steps beyond the first that a worker makes. One who would pass the ceiling is not asked for at all."""
        return max(self.problem.output(kind).max() for kind in KINDS) / self.grid.step - 1

    def _per_period(self, cost: np.ndarray) -> np.ndarray:
        return abs(cost) / self.problem.weights.sum(0)

    def settings(self, cost: np.ndarray, accuracy: float) -> Settings:
        """For about this cost."""
        return Settings(
            reads_floor=bool(self._may_fall_behind.any()),
            tie=TIE * self._per_period(cost)[None],
            accuracy=np.full((1, 1), accuracy),
            near_the_top=1 + int(max(NEAR_THE_TOP * self.grid.above, self._largest_worker)),
            floor_slope=per_stage(self.grid.step * self.floor_slope),
            counting=counting_of(self.problem, self.grid),
        )

    def never_clears(self, made_at_floor: np.ndarray) -> np.ndarray:
        """[stage, scenario]: whether a unit that falls below the grid stays there for good."""
        problem = self.problem
        if not problem.horizon:  # the plant should let backlog grow, and this policy does at the floor
            spare = in_the_long_run(problem, self.grid.step * made_at_floor - problem.demand.mean)
            return np.tile(self._may_fall_behind & (spare <= BALANCED), (problem.periods, 1))
        carried = problem.over_time(problem.charged_beyond(-1)) + problem.discount * self.floor_price
        cleared = (self.floor_slope < carried).reshape(problem.horizon, problem.regimes, -1).any(1)
        later = np.cumsum(cleared[::-1], axis=0)[::-1] - cleared
        return (later == 0).repeat(problem.regimes, axis=0)

    def harms(self, met: AtCuts, cost: np.ndarray, made_at_floor: np.ndarray) -> Harms:
        """Per period, of a flow under a policy that has this cost and makes so much at the lowest stock."""
        problem = self.problem
        money = 1 / np.maximum(self._per_period(cost), np.finfo(float).tiny ** 0.5)[:, None]
        demand = np.maximum(problem.demand.mean.mean(0) / self.grid.step, 1)[:, None]
        clears = ~self.never_clears(made_at_floor).T
        # Where backlog grows for ever, the long run is all at the floor, and only the cost is asked for.
        counts = (np.arange(len(met.fallen))[:, None, None] == 0) | clears
        floor = met.fallen / demand * clears + counts * money * demand * met.mispriced
        in_the_cost = np.arange(len(met.fallen))[:, None, None] == 0
        floor = floor + in_the_cost * money * met.fallen * self._unseen_charge[:, None]
        by_stage = {
            "floor": floor * problem.kind.stock_may_be_negative,
            "ceiling": met.near_ceiling,
            "staff": met.highest_staff * problem.staffing,
            "depth": met.rare,
            "reach": met.outermost,
            "shape": money * met.misshapen,
        }
        return {cut: np.einsum("wns->wn", harm) / self.model.periods for cut, harm in by_stage.items()}

    def harms_from(self, run: Run, seeds: np.ndarray) -> Harms:
        """The same for f at the states with this mass, in every period, until the plant has had time to leave them."""
        problem = self.problem
        in_flow = partial(self.harms, cost=run.bracket.cost, made_at_floor=run.made_at_floor)
        flow = run.policy.follow(0 * seeds[None], entering=seeds)
        total = in_flow(run.at_cuts(flow))
        for _ in range(0 if problem.horizon else passing_cycles(problem, self.grid) - 1):
            flow = run.policy.follow(flow.closing)
            total = {cut: total[cut] + harm for cut, harm in in_flow(run.at_cuts(flow)).items()}
        periods = np.where(problem.average, TABLE_PERIODS, problem.weights.sum(0)).clip(1, TABLE_PERIODS)
        return {cut: harm / periods for cut, harm in total.items()}

    def statistics(self, readings: Readings) -> Statistics:
        never_clears = self.never_clears(readings.made_at_floor)
        return Statistics.of(
            self.problem, self.grid, readings.means, readings.at_end[0], self.floor_price, never_clears
        )
