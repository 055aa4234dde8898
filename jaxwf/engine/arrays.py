"""The engine's inputs. A batch shares one `Market`; `vmap` runs over the `Plant`.

Stock is an index into `Market.stock`. An axis named `period` has length 1 if nothing varies, and otherwise holds the
cycle, perhaps with padding after it.
"""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

Tree = TypeVar("Tree")


class Demand(NamedTuple):
    blocks: Float[Array, "period lag block block"]  # P(Z = z) as the blocks of a banded Toeplitz matrix
    spill: Float[Array, "period stock"]  # P(y − Z falls below the grid)
    overshoot: Float[Array, "period stock"]  # E(how far below)
    on_hand: Float[Array, "period stock"]  # E(y − Z)⁺
    short: Float[Array, "period stock"]  # E(Z − y)⁺


class Supply(NamedTuple):
    """A row is a request. It also stands for the unlisted requests between it and the row before.

    The last row stands for all larger requests, and is never chosen.
    """

    arrivals: Float[Array, "period request arrival"]  # P(m, N)
    expected: Float[Array, "period request"]  # E(m | N)
    least: Float[Array, "period request"]  # the least E(m) among the requests that the row stands for


class Band(NamedTuple):
    """A `Supply` for a band of shortfalls, arranged so that one matrix product gives wages and arrivals together.

    A row is `least`, then P(m, N) for the m that leave a shortfall. On a small grid each row is stored once per
    shortfall, shifted into place, which spares the step from shifting G.
    """

    matrix: Float[Array, "period request *shortfall column"]
    surcharge: Float[Array, "period request"]  # `expected` − `least`


class Whole(NamedTuple):
    """From some size on, a request is met in full or not at all. The fast step needs no table for those."""

    first: Int[Array, " period"]
    chance: Float[Array, " period"]


class Market(NamedTuple):
    stock: Float[Array, " stock"]
    core: Float[Array, " core"]  # the lower part of `stock` that production aims for; the rest can only be inherited
    periods: Int[Array, ""]  # in the cycle
    backlog: Float[Array, ""]  # 1 with backorders, 0 with lost sales
    most_temps: Float[Array, ""]  # that can arrive in any period; may be infinite
    demand: Demand
    supply: Any  # a `Supply` for the general step, a tuple of `Band` for the fast one, or () without temps
    whole: Whole | None = None


class Costs(NamedTuple):
    permanent: Float[Array, " period"]
    reservation: Float[Array, " period"]
    utilization: Float[Array, " period"]
    temporary: Float[Array, " period"]
    holding: Float[Array, " period"]
    backorder: Float[Array, " period"]
    production: Float[Array, " period"]
    setup: Float[Array, " period"]
    request: Float[Array, " period"]


class Attendance(NamedTuple):
    permanent: Float[Array, "period position present"]  # P(so many come | so many are scheduled)
    contracted: Float[Array, "period position present"]
    rate: Float[Array, " period"]  # the share of called contracted workers who come


class Plant(NamedTuple):
    permanent: Int[Array, ""]  # U
    contracted: Int[Array, ""]  # V
    discount: Float[Array, ""]  # α
    costs: Costs
    positions: Float[Array, " position"]  # 0, 1, ...: the capacity positions without temps that the step lists
    attendance: Attendance | None
    sinking: Bool[Array, ""]  # capacity cannot keep up, so backlog below the grid is never cleared


def in_period(market: Market, plant: Plant, period: Int[Array, ""] | int) -> tuple[Market, Plant]:
    """Both with the period axis taken out. Periods count from 0 and wrap around."""

    def pick(tree: Tree) -> Tree:
        return jax.tree.map(lambda a: a[0] if len(a) == 1 else jnp.asarray(a)[period % market.periods], tree)

    return (
        market._replace(demand=pick(market.demand), supply=pick(market.supply), whole=pick(market.whole)),
        plant._replace(costs=pick(plant.costs), attendance=pick(plant.attendance)),
    )


def single(tree: Tree) -> Tree:
    """The same arrays in float32."""
    return jax.tree.map(lambda a: a.astype(jnp.float32) if jnp.issubdtype(a.dtype, jnp.floating) else a, tree)


def product(left: Array, right: Array) -> Array:
    """A matrix product at full precision: by default a GPU would use TF32 and a TPU bfloat16."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def windows(values: Float[Array, " n"], count: int, width: int) -> Float[Array, "count width"]:
    """The Hankel matrix values[i + j], cut as slices, which is faster than gathering entries."""
    return jax.vmap(lambda start: lax.dynamic_slice(values, (start,), (width,)))(jnp.arange(count, dtype=jnp.int32))


def take(values: Array, index: Array) -> Array:
    """values[index] along the first axis, with indices held inside the array."""
    return jnp.take(values, index, axis=0, mode="clip")


def first_true(mask: Bool[Array, "..."], axis: int = -1) -> Int[Array, "..."]:
    """The first index that is true. On a CPU this is several times faster than `argmin`."""
    places = lax.broadcasted_iota(jnp.float32, mask.shape, axis % mask.ndim)
    return jnp.where(mask, places, mask.shape[axis] - 1).min(axis).astype(jnp.int32)
