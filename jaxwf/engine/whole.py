"""The whole solve of one scenario as a pure function, for your own `jit` and `vmap`.

It runs the methods that a sweep runs, on the one grid that `to_arrays` laid out: value iteration in the upper model,
then in the lower model, and then one more cycle for the tables.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxwf.engine.backend import UNLIMITED, Array, Tree, while_loop
from jaxwf.engine.bellman import Model
from jaxwf.engine.bounds.bracket import Bracket
from jaxwf.engine.bounds.catching_up import FlatOutRequest
from jaxwf.engine.bounds.floor import upper_floor_price
from jaxwf.engine.bounds.models import LowerTables, lower_model
from jaxwf.engine.choices import TIE
from jaxwf.engine.layout import Laws, model_of, permanent_of
from jaxwf.engine.levels import levels
from jaxwf.engine.methods import iteration, tabulation
from jaxwf.engine.methods.edges import edge_wages, first_guess, floor_slopes
from jaxwf.engine.plant.capacity import costs_infinitely
from jaxwf.engine.plant.parameters import ROWS, Kind, Parameters
from jaxwf.engine.public import Market, Plant, are_whole, usual_promotion
from jaxwf.model.errors import ScenarioError

if TYPE_CHECKING:
    from jaxtyping import Float, Int

TOLERANCE = {"float64": 1e-6, "float32": 1e-3}  # as for `jaxwf.solve`
BRACKET_SHARE = 0.45  # of the tolerance, for each of the two models
MOST_CYCLES = 1000  # that may still be needed: a slower plant is given up, and its bounds stay apart


class SolverInputs(NamedTuple):
    """What `solve` needs of a scenario beyond its `Plant`. The laws' tables serve any prices and capacities."""

    kind: Kind
    table: Array  # of its `Parameters`
    laws: Laws
    lower: LowerTables
    flat_out: FlatOutRequest


class Answer(NamedTuple):
    cost: Float[Array, ""]  # on this grid; it is the plant's cost only as far as the two bounds agree
    low: Float[Array, ""]  # the true cost of the unbounded model is proved to lie between these two
    high: Float[Array, ""]
    value: Float[Array, "period stock"]  # f_t(x)
    best_position: Int[Array, "period stock"]  # w*_t(x)


def _in_working_precision(tree: Tree) -> Tree:
    """Outside `jax.enable_x64`, float64 is worked with as float32. The bounds must allow for the rounding of that."""
    import jax

    return jax.tree.map(lambda leaf: jax.numpy.asarray(leaf, jax.dtypes.canonicalize_dtype(np.result_type(leaf))), tree)


def _discounted(plant: Parameters) -> Parameters:
    """With the rows that follow from the discount, for a plant without regimes."""
    xp = plant.xp
    leak = -xp.expm1(plant.periods * xp.log(plant["discount"]))
    times = np.arange(plant.horizon or plant.periods)
    weights = xp.where(times % plant.periods == np.arange(plant.periods)[:, None], plant.discount**times, 0).sum(1)
    if not plant.horizon:
        weights = weights / xp.where(plant.average, plant.periods, leak)
    return Parameters(plant.kind, xp.concatenate([plant.table[: ROWS["leak"]], leak[None], weights[None]]))


def _parameters(inputs: SolverInputs, plant: Plant) -> Parameters:
    """The scenario's, with whatever the user has changed in the plant."""
    given = {"permanent": plant.permanent, "contracted": plant.contracted, "discount": plant.discount}
    given["limits.overtime"] = plant.overtime_share
    for name, price in plant.costs._asdict().items():
        given[f"end.{name}" if f"end.{name}" in ROWS else f"costs.{name}"] = price
    stated = Parameters(inputs.kind, inputs.table)
    rows = {path: own for path, own in given.items() if own is not None and path in ROWS}
    return _discounted(stated.changed({path: stated.xp.asarray(own, inputs.table.dtype) for path, own in rows.items()}))


def _is_sound(market: Market, plant: Plant, parameters: Parameters) -> Array:
    """Whether the numbers are those of a scenario, and the grid holds its opening stock."""
    xp = parameters.xp
    holds_start = (market.stock[0] <= parameters.start) & (parameters.start <= market.stock[-1])
    discounts = (parameters.discount > 0) & (parameters.discount <= 1)
    is_sound = holds_start & discounts & (parameters.prices >= 0).all()
    return is_sound if plant.costs.stock_cost is None else is_sound & xp.all(plant.costs.stock_cost == 1)


def _iterated(model: Model, value: Array, plant: Parameters, tolerance: float) -> Bracket:
    one = plant.xp.ones(1, value.dtype)
    passing = value.shape[-1] / plant.xp.maximum(plant.demand.mean.sum(), 1)
    goal = iteration.Goal(tolerance=tolerance * one, negligible=0 * one, cutoff=np.inf * one, threshold=np.nan * one)
    task = iteration.Task(
        model, value, goal, iteration.Patience(transient=2 + passing * one, worthwhile=MOST_CYCLES * one)
    )
    method = iteration.Iteration()
    last = while_loop(lambda state: state.going[0], lambda state: method.step(task, state), method.init(task), value)
    return method.result(last)


def _solved(inputs: SolverInputs, plant: Parameters, tolerance: float) -> Answer:
    xp = plant.xp
    laws = inputs.laws
    grid = laws.grid
    floor_price = upper_floor_price(plant, grid, inputs.flat_out)
    has_price = (floor_price < UNLIMITED / 2).all()
    upper = model_of(laws, plant, xp.where(has_price, floor_price, floor_slopes(plant)[1]))
    found = _iterated(upper, first_guess(plant, grid), plant, BRACKET_SHARE * tolerance)
    lower, holds = lower_model(laws, inputs.lower, plant, edge_wages(plant))
    relaxed = _iterated(lower, found.value, plant, BRACKET_SHARE * tolerance)

    task = tabulation.Task(
        model=upper,
        value=found.value,
        window=tabulation.Window(staffs=1, first=0, stop=grid.size),
        keeps_cost=False,
        permanent=permanent_of(plant, grid),
        tie=TIE * abs(found.cost / plant.weights.sum())[None],
    )
    tables = tabulation.Tabulation().init(task)
    assert tables.best is not None
    least = xp.where(plant.has_salvage, -xp.inf, 0)
    low = xp.where(holds, xp.fmax(relaxed.low[0], least), least)
    high = xp.where(has_price, found.high[0], xp.inf)
    is_infinite = costs_infinitely(plant)
    return Answer(
        cost=xp.where(is_infinite, xp.inf, xp.minimum(xp.maximum(found.cost, low), high)),
        low=xp.where(is_infinite, xp.inf, low),
        high=xp.where(is_infinite, xp.inf, high),
        value=tables.value[:, 0] + levels(plant, tables.at_start, tables.change)[:, None],
        best_position=tables.best.position[:, 0],
    )


def solve(market: Market, plant: Plant, tolerance: float | None = None) -> Answer:
    """The cost at the plant's U and V, with both of its bounds, and f and w* on the market's stocks.

    If the grid is wide enough, `high` − `low` is at most `tolerance` of the cost. That is 1e-6 by default, and 1e-3
    outside `jax.enable_x64`. Numbers that no scenario could have give NaN, and a `best_position` of −1.

    >>> import jax, jaxwf
    >>> with jax.enable_x64(True):
    ...     market, plant = jaxwf.to_arrays(jaxwf.example("newsvendor"), low=-20, high=20)
    ...     print(round(float(jax.jit(solve)(market, plant).cost), 4))
    3.5701
    """
    if market.solver is None:
        raise ScenarioError(
            "engine.solve: its tables are past the limit for so many stocks or workers; narrow the grid"
        )
    if market.stock.ndim > 1:
        raise ScenarioError("engine.solve: takes one scenario; for a stack of them, use jax.vmap(jaxwf.engine.solve)")
    with usual_promotion():
        is_whole = are_whole(market, plant)
        market, plant = _in_working_precision((market, plant))
        inputs = market.solver.opened()
        parameters = _parameters(inputs, plant)
        xp = parameters.xp
        answer = _solved(inputs, parameters, TOLERANCE[inputs.table.dtype.name] if tolerance is None else tolerance)
        is_sound = is_whole & _is_sound(market, plant, parameters)
        return Answer(*(xp.where(is_sound, part, xp.nan if part.dtype.kind == "f" else -1) for part in answer))
