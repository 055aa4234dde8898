"""One more cycle from an f that has converged, which keeps f, G and w* of every stage."""

from typing import NamedTuple

from jaxwf.engine.backend import Array, namespace
from jaxwf.engine.bellman import Model, Tables, over_stages, unroll
from jaxwf.engine.bounds.bracket import side_of
from jaxwf.engine.choices import Permanent, best_choices, best_position, least_tie
from jaxwf.engine.methods.method import Method
from jaxwf.engine.trees import in_stage


class Window(NamedTuple):
    """The states that are kept, as places in the grid."""

    staffs: int  # from 0 up
    first: int  # stock
    stop: int

    def of(self, table: Array) -> Array:
        return table[..., : self.staffs, self.first : self.stop]


class Task(NamedTuple):
    model: Model
    value: Array
    window: Window
    keeps_cost: bool  # whether G is wanted
    permanent: Permanent | None  # None unless w* is wanted
    tie: Array  # [1]: decisions that are this close cost the same

    @property
    def numbers(self) -> int:
        return self.model.numbers


class Best(NamedTuple):
    """By [stage, staff, stock] in the window."""

    position: Array
    is_doubtful: Array  # whether a better request may have been left out of the menus


class CycleTables(NamedTuple):
    value: Array  # [stage, staff, stock] in the window, but for the constants of `levels`
    cost: Array | None  # G likewise, from the window's first stock to the ceiling
    best: Best | None
    at_start: Array  # [regime], as `levels` takes it
    change: Array
    slack: Array  # [1]: how far those constants may be from the ones that make f a bound, on the model's own side
    going: Array


def _best(task: Task, tables: Tables) -> Best:
    xp = namespace(task.value)
    tie = xp.maximum(task.tie[0], least_tie(task.value))[..., None, None]

    def in_one(stage: Array | int) -> Best:
        inputs, permanent = in_stage((task.model.stages, task.permanent), stage)
        assert permanent is not None
        choices = best_choices(inputs, tables.cost[stage], tie)
        position = best_position(inputs.labour, choices, permanent, tie)
        is_doubtful = (choices.orders.outermost + choices.orders.rare + 0 * position) > 0
        new_staff = inputs.staff.choose(tables.kept[stage], tie)
        return Best(*(task.window.of(xp.take_along_axis(own, new_staff, axis=-2)) for own in (position, is_doubtful)))

    return over_stages(task.model, in_one, task.value)


class Tabulation(Method[Task, CycleTables]):
    def init(self, task: Task) -> CycleTables:
        model, window = task.model, task.window
        objective = model.objective
        tables = unroll(model, task.value)
        after = tables.value[: model.regimes.size]
        start = objective.first_state(task.value).sum(0)
        moved = after - task.value
        change = (moved * start).sum((-2, -1))
        furthest = (side_of(model) * (change[..., None, None] - moved)).max((0, -2, -1))
        slack = objective.scale * objective.later_weights.sum(0) * furthest
        return CycleTables(
            value=window.of(tables.value),
            cost=tables.cost[..., : window.staffs, window.first :] if task.keeps_cost else None,
            best=None if task.permanent is None else _best(task, tables),
            at_start=(after * start).sum((-2, -1)),
            change=change,
            slack=slack,
            going=namespace(slack).zeros(slack.shape, bool),
        )
