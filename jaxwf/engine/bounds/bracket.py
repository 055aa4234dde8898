"""Where a finite model's cost lies, from one cycle of Bellman steps.

Let T be a cycle of P steps, β = αᴾ and Δ = Tf − f. For any f at all (MacQueen 1966, Odoni 1969)

    (1 − β) f*(x)  lies in  (1 − β) Tf(x) + β [min Δ, max Δ]

The left side is the cost per cycle when β = 1, so one bracket serves both criteria. No policy moves the regime, so the
minimum and the maximum are taken within each regime, and averaged as the regimes are visited.

The lower model's lower end, and any other model's upper end, allow for rounding. Those two are the proved bounds.
"""

from typing import NamedTuple

from jaxwf.engine.backend import UNLIMITED, Array, namespace
from jaxwf.engine.bellman import Model, cycle

LOWER, UPPER = 1, -1  # the sides: multiplied by that, a bound is a lower one
# Allowed for rounding in one step, in units of the last place of its largest term. A step takes means and minima,
# which do not magnify an error.
ROUNDING = 4


class Bracket(NamedTuple):
    value: Array  # f for the next cycle, less its minimum in each regime; with a horizon, f after it
    low: Array  # [1]
    high: Array
    width: Array  # as if the widest regime came for good: the cost may give a regime no weight, but its policy counts

    @property
    def cost(self) -> Array:
        return (self.low[0] + self.high[0]) / 2


def side_of(model: Model) -> int:
    """Which end of the model's bracket is a bound on the true cost."""
    return UPPER if model.stages.relaxed.ceiling is None else LOWER


def with_rounding(model: Model) -> Model:
    """The model with each option that adds a price for every position, and takes it away again, moved by its rounding.

    That rounding leaves no trace in the size of f. Charged to the option, it costs nothing where that is not chosen.
    """
    stages = model.stages
    labour = stages.labour
    relaxed = stages.relaxed
    xp = namespace(labour.temp_wage)
    share = ROUNDING * float(xp.finfo(labour.temp_wage.dtype).eps) * model.states[1]
    wage = labour.temp_wage.max(0)
    if relaxed.requests is not None:  # its wage may be raised to a curve's fall
        has_own_fall = relaxed.floor is not None and stages.table_width is not None
        wage = xp.maximum(wage, (relaxed.floor.price if has_own_fall else relaxed.ceiling.fall).max(0))
    labour = labour._replace(request_fee=labour.request_fee - side_of(model) * share * wage)
    if (ceiling := relaxed.ceiling) is not None:
        ceiling = ceiling._replace(rounding=share)
    if (staff := relaxed.staff) is not None:
        staff = staff._replace(sales=staff.sales + share * staff.further.wage.max(0))
    relaxed = relaxed._replace(ceiling=ceiling, staff=staff)
    return model._replace(stages=stages._replace(labour=labour, relaxed=relaxed))


def allowance(model: Model, value: Array, after: Array) -> Array:
    """By state: the allowance for all other rounding, in the cycle from `value` to `after`."""
    xp = namespace(value)
    stock = model.stages.stock
    if model.has_horizon:  # a salvage may cancel the costs, and leave their rounding
        size = abs(after) + xp.maximum(-value, 0).max(-1, keepdims=True)
    else:
        size = xp.maximum(abs(value), abs(after))
    size = size + stock.unit_cost.max(0) * abs(stock.levels[0])
    return ROUNDING * model.periods * xp.finfo(size.dtype).eps * size


def next_value(model: Model, value: Array, after: Array) -> Array:
    """Tf, moved outward by twice its allowance. Rounding at a state where f is huge then cannot widen the bracket."""
    return after - 2 * side_of(model) * allowance(model, value, after)


def _least_in_regime(table: Array, among: Array | None = None) -> Array:
    if among is not None:
        table = namespace(table).where(among, table, UNLIMITED)
    return table.min((-2, -1))


def bracket_of(
    model: Model, value: Array, after: Array, possible: Array | None = None, reached: Array | None = None
) -> Bracket:
    """The bracket from f and Tf.

    The lower end needs only the states that are `possible` under some policy, and the upper end only those that are
    `reached` under the best one. By default both take all states.
    """
    xp = namespace(value)
    objective = model.objective
    margin = allowance(model, value, after)
    if model.has_horizon:
        low = objective.at_start(after - margin)[None]
        high = objective.at_start(after + margin)[None]
        return Bracket(value=value, low=low, high=high, width=0 * low)
    moved = next_value(model, value, after)
    least = _least_in_regime(moved - value + margin, possible)
    most = -_least_in_regime(value - moved + margin, reached)
    if side_of(model) == LOWER:
        most = xp.maximum(most, least)
    else:
        least = xp.minimum(least, most)
    return Bracket(
        value=moved - _least_in_regime(moved)[..., None, None],
        low=objective.cost(after - margin, least)[None],
        high=objective.cost(after + margin, most)[None],
        width=objective.scale * objective.later_weights.sum(0) * (most - least).max(0),
    )


def after_a_cycle(model: Model, value: Array, possible: Array | None = None) -> Bracket:
    """Runs one cycle, or the horizon, from this f."""
    return bracket_of(model, value, cycle(with_rounding(model), value), possible)
