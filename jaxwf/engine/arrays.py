"""The engine's inputs. A batch shares one `Market`; `vmap` runs over the `Plant`.

Stock is an index into `Market.stock`. An axis named `period` has length 1 if nothing varies, and otherwise holds the
cycle, perhaps with padding after it.
"""

from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

Tree = TypeVar("Tree")

# The engine's records hold NumPy arrays on the host and JAX arrays in a kernel.
if TYPE_CHECKING:
    Data = Any
else:
    Data = Array


class Demand(NamedTuple):
    blocks: Float[Data, "period lag block block"]  # P(Z = z) as the blocks of a banded Toeplitz matrix
    spill: Float[Data, "period stock"]  # P(y − Z falls below the grid)
    overshoot: Float[Data, "period stock"]  # E(how far below)
    on_hand: Float[Data, "period stock"]  # E(y − Z)⁺
    short: Float[Data, "period stock"]  # E(Z − y)⁺


class Supply(NamedTuple):
    """A row is a request. It also stands for the unlisted requests between it and the row before.

    The last row stands for all larger requests, and is never chosen.
    """

    arrivals: Float[Data, "period request arrival"]  # P(m, N)
    expected: Float[Data, "period request"]  # E(m | N)
    least: Float[Data, "period request"]  # the least E(m) among the requests that the row stands for


class Band(NamedTuple):
    """A `Supply` for a band of shortfalls, arranged so that one matrix product gives wages and arrivals together.

    A row is `least`, then P(m, N) for the m that leave a shortfall. On a small grid each row is stored once per
    shortfall, shifted into place, which spares the step from shifting G.
    """

    matrix: Float[Data, "period request *shortfall column"]
    rough: Float[Data, "period request *shortfall column"]  # in float32, so that no launch has to convert it
    surcharge: Float[Data, "period request"] | None  # `expected` − `least`, unless every request is listed


class Whole(NamedTuple):
    """From some size on, a request is met in full or not at all. The fast step needs no table for those."""

    first: Int[Data, " period"]
    chance: Float[Data, " period"]


class Market(NamedTuple):
    stock: Float[Data, " stock"]
    core: Float[Data, " core"]  # the lower part of `stock` that production aims for; the rest can only be inherited
    periods: Int[Data, ""]  # in the cycle
    backlog: Float[Data, ""]  # 1 with backorders, 0 with lost sales
    most_temps: Float[Data, ""]  # that can arrive in any period; may be infinite
    demand: Demand
    supply: Any  # a `Supply` for the general step, a tuple of `Band` for the fast one, or () without temps
    whole: Whole | None = None


class Costs(NamedTuple):
    permanent: Float[Data, " period"]
    reservation: Float[Data, " period"]
    utilization: Float[Data, " period"]
    temporary: Float[Data, " period"]
    holding: Float[Data, " period"]
    backorder: Float[Data, " period"]
    production: Float[Data, " period"]
    setup: Float[Data, " period"]
    request: Float[Data, " period"]


class Attendance(NamedTuple):
    permanent: Float[Data, "period position present"]  # P(so many come | so many are scheduled)
    contracted: Float[Data, "period position present"]
    rate: Float[Data, " period"]  # the share of called contracted workers who come


class Plant(NamedTuple):
    permanent: Int[Data, ""]  # U
    contracted: Int[Data, ""]  # V
    discount: Float[Data, ""]  # α
    costs: Costs
    positions: Float[Data, " position"]  # 0, 1, ...: the capacity positions without temps that the step lists
    attendance: Attendance | None
    sinking: Bool[Data, ""]  # capacity cannot keep up, so backlog below the grid is never cleared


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
    size = mask.shape[axis]
    places = lax.broadcast_in_dim(np.arange(-size, 0, dtype=np.float32), mask.shape, (axis % mask.ndim,))
    return jnp.where(mask, places, -1).min(axis).astype(jnp.int32) + size
