"""The step and the scan for one scenario, to use inside your own JAX program.

The solver's step keeps only the least H. This one shows all of H, from the same G and φ.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxwf.engine import backend
from jaxwf.engine.axes import Demand, FixedStaff, Stock, StockCharge
from jaxwf.engine.backend import Array, counting, first_least, matmul, padded, whole_part
from jaxwf.engine.bellman import Stages, stock_cost
from jaxwf.engine.choices import LEAST_TIE
from jaxwf.engine.curve import Offer, Turnout
from jaxwf.engine.positions import LabourPrices, Positions
from jaxwf.engine.production import Tabulated
from jaxwf.engine.trees import in_stage
from jaxwf.model.errors import ScenarioError

if TYPE_CHECKING:
    from jaxtyping import Float, Int

EDGE = 8  # f goes on below the grid at the least of so many of its lowest slopes, so the edge frightens no policy away


class Requests(NamedTuple):
    chances: Float[Array, "period request arrived"]
    mean: Float[Array, "period request"]
    allowed: Float[Array, "period request"]
    asked: Int[Array, "period request"]


class Attendance(NamedTuple):
    permanent: Float[Array, "period asked present"]
    contracted: Float[Array, "period asked present"]


class Market(NamedTuple):
    """The laws. Only `stock` is public."""

    stock: Float[Array, " stock"]
    backlog: Float[Array, ""]  # 1 with backorders, 0 with lost sales
    demand: Demand
    charged: dict[str, Array]  # by the name of a cost: the expected units that it is paid on, [period, stock]
    requests: Requests
    attendance: Attendance | None  # None if everyone comes
    solver: Any = None  # the sealed `SolverInputs` of `engine.solve`


class Costs(NamedTuple):
    """By period. Those after `request` are None unless the scenario has their lever."""

    permanent: Array
    reservation: Array
    utilization: Array
    temporary: Array
    holding: Array
    backorder: Array
    production: Array
    setup: Array
    request: Array
    overtime: Array = None
    overflow: Array = None
    hire: Array = None
    dismiss: Array = None
    short: Array = None
    salvage: Array = None
    stock_cost: Array = None  # a factor on `[stock_cost]`


class Plant(NamedTuple):
    permanent: Int[Array, ""]  # U
    contracted: Int[Array, ""]  # V
    discount: Float[Array, ""]  # α
    costs: Costs
    positions: Float[Array, " position"]  # 0, 1, ...
    overtime_share: Float[Array, " period"] | None = None  # of U


class _StepTuple(NamedTuple):
    value: Float[Array, " stock"]  # f_t(x)
    decision_cost: Float[Array, "stock choice"]  # H_t(w|x): `plant.positions`, then the requests; inf if not allowed
    production: Int[Array, "stock capacity"]  # the units to make when so many workers are present


class Step(_StepTuple):
    """It unpacks into three, as it always has. The other two are only attributes."""

    position: Int[Array, " choice"] = None  # the w of each column of `decision_cost`
    best_position: Int[Array, " stock"] = None  # w*_t(x): the least w at which H is least


def _step_of(_: None, parts: Sequence[Array]) -> Step:
    found = Step(*parts[:3])
    found.position, found.best_position = parts[3:]
    return found


@cache
def _register_step() -> None:
    """So that the attributes pass through `jit` and `vmap`. It waits for the first use, as JAX is slow to import."""
    import jax

    jax.tree_util.register_pytree_node(Step, lambda own: ((*own, own.position, own.best_position), None), _step_of)


@contextmanager
def usual_promotion() -> Iterator[None]:
    """The engine broadcasts and mixes types as NumPy does, whatever the user has asked of JAX."""
    import jax

    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def are_whole(market: Market, plant: Plant) -> Array:
    """Whether U and V are whole numbers that the market has tables for. Where JAX is not tracing them, it raises."""
    import jax

    most = np.inf if market.attendance is None else len(plant.positions) - 1
    counts = plant.permanent, plant.contracted
    is_traced = any(isinstance(count, jax.core.Tracer) for count in counts)
    permanent, contracted = counts if is_traced else map(np.asarray, counts)
    whole = (permanent >= 0) & (contracted >= 0) & (permanent % 1 == 0) & (contracted % 1 == 0)
    whole = whole & (permanent + contracted <= most)
    if not is_traced and not whole:
        limit = "" if market.attendance is None else f", and at most {most} together with these absences"
        raise ScenarioError(
            f"permanent, contracted: must be whole numbers from 0 up{limit}, not {permanent} and {contracted}"
        )
    return whole


def _production(market: Market, plant: Plant, value: Array) -> Tabulated:
    """φ, from one period's arrays."""
    costs = plant.costs
    xp = backend.namespace(value)
    stock = Stock(
        levels=market.stock,
        demand=market.demand,
        charges=tuple(StockCharge(getattr(costs, name), units) for name, units in market.charged.items()),
        unit_cost=costs.production,
        setup=costs.setup,
        floor_price=market.backlog * xp.maximum((value[:EDGE] - value[1 : EDGE + 1]).min(), 0),
    )
    stage = Stages(plant.discount, stock, FixedStaff(), labour=None, table_width=None)  # type: ignore[arg-type]
    size = len(market.stock)
    overtime = None
    if plant.overtime_share is not None:
        hours = whole_part(plant.overtime_share * plant.permanent).astype("int32")
        overtime = Offer(costs.overtime, limit=hours.reshape(1, 1), most=size)
    cost = stock_cost(stage, value[None])
    return Tabulated.of(cost, costs.setup, overtime, width=len(plant.positions) + size, tie=0.0)


def _turnout(workers: Array, laws: Array | None) -> tuple[Turnout, Array]:
    """Who comes of each number of workers, and their mean."""
    if laws is None:
        return Turnout(workers[:, None], None), workers
    return Turnout(0 * workers[:, None], laws[workers]), matmul(laws[workers], 1.0 * counting(laws.shape[-1]))


def _decision_cost(market: Market, plant: Plant, phi: Array) -> Array:
    """H[stock, choice] from φ[stock, η], before the cost of what is made is taken back to the opening stock."""
    xp = backend.namespace(phi)
    requests = market.requests
    count = len(plant.positions)
    choice = counting(count + len(requests.mean))
    is_request = choice >= count
    everyone = plant.permanent + plant.contracted
    own_workers = xp.where(is_request, everyone, xp.minimum(choice, everyone))
    scheduled = xp.minimum(own_workers, plant.permanent)
    attendance = market.attendance or Attendance(permanent=None, contracted=None)
    permanent, _ = _turnout(scheduled, attendance.permanent)
    contracted, coming = _turnout(own_workers - scheduled, attendance.contracted)

    nobody = xp.zeros((count, len(market.stock)), phi.dtype).at[:, 0].set(1)
    temps = padded(xp.concatenate([nobody, requests.chances]), 0, phi.shape[-1] - len(market.stock), zeros=True)
    received = padded(requests.mean, count, 0, zeros=True)
    prices = LabourPrices(call=plant.costs.utilization, request=plant.costs.request, temp=plant.costs.temporary)
    positions = Positions(permanent, contracted, temps, received, wages=prices.wages(coming, is_request, received))
    is_allowed = xp.concatenate([counting(count) <= everyone, requests.allowed > 0])
    return xp.where(is_allowed, positions.costs(phi), xp.inf)


def step(market: Market, plant: Plant, value: Float[Array, " stock"], period: Int[Array, ""] | int = 0) -> Step:
    """From f_{t+1} to f_t(x) = U c_p + V c_r + min_w H_t(w|x). `period` is t − 1, an index into the cycle.

    A U or V that is not a whole number is an error or, where JAX is tracing it, gives NaN.

    >>> import jax, jaxwf
    >>> with jax.enable_x64(True):
    ...     market, plant = jaxwf.to_arrays(jaxwf.example("newsvendor"), low=-20, high=20)
    ...     last = jax.jit(step)(market, plant, jax.numpy.zeros_like(market.stock))
    ...     print(last.value[market.stock == 0])
    [3.57010695]
    """
    import jax.numpy as jnp

    _register_step()
    with usual_promotion():
        is_sound = are_whole(market, plant)
        market = market._replace(
            demand=in_stage(market.demand, period),
            charged={name: in_stage(table, period) for name, table in market.charged.items()},
            requests=in_stage(market.requests, period),
            attendance=in_stage(market.attendance, period),
        )
        costs = Costs(*(None if price is None else jnp.asarray(price) for price in plant.costs))
        plant = plant._replace(
            permanent=jnp.asarray(plant.permanent).astype("int32"),
            contracted=jnp.asarray(plant.contracted).astype("int32"),
            costs=in_stage(costs, period),
            overtime_share=in_stage(plant.overtime_share, period),
        )
        production = _production(market, plant, jnp.asarray(value))
        phi = production.curve.values[:, 0]
        table = _decision_cost(market, plant, phi) - plant.costs.production * market.stock[:, None]
        payroll = plant.permanent * plant.costs.permanent + plant.contracted * plant.costs.reservation
        least = table.min(1, keepdims=True)
        own = counting(len(plant.positions))
        position = jnp.concatenate([own, plant.permanent + plant.contracted + market.requests.asked])
        best = position[first_least(table, LEAST_TIE * jnp.finfo(table.dtype).eps * abs(least))[:, 0]]
        value, table = (jnp.where(is_sound, costs, jnp.nan) for costs in (payroll + least[:, 0], table))
        made = production.made_table(0.0)[:, 0]
        return _step_of(None, (value, table, made, position, jnp.where(is_sound, best, -1)))


def scan(market: Market, plant: Plant, terminal: Float[Array, " stock"], periods: int) -> Float[Array, "period stock"]:
    """f_1 ... f_T for T = `periods` (static under `jit`), working back from f_{T+1} = `terminal`."""
    import jax.numpy as jnp

    def back(value: Array, period: Array) -> tuple[Array, Array]:
        return (step(market, plant, value, period).value,) * 2

    terminal = jnp.asarray(terminal)
    return backend.scan(back, terminal, periods, terminal, reverse=True)[1]
