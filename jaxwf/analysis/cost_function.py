"""The cost as a JAX function. The solver runs on the host, in a callback."""

from collections.abc import Callable, Iterable
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from jaxwf.analysis.slopes import Slopes
from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario, as_scenario
from jaxwf.runtime.watch import watching
from jaxwf.solver import Options


def _as_written(values: np.ndarray) -> np.ndarray:
    """In float64. The float32 nearest to 0.1 is read as 0.1, so that a tenth of ten workers is one."""
    return values if values.dtype == float else values.astype(str).astype(float)


def _on_host(function: Callable[[np.ndarray], np.ndarray], values: jax.Array, results: int) -> jax.Array:
    """function(points[point, field]) for the whole batch of any `vmap`.

    The numbers travel as their bits: a callback's thread does not see `jax.enable_x64`, and would round them.
    """
    dtype = values.dtype

    def callback(bits: np.ndarray) -> np.ndarray:
        points = _as_written(np.ascontiguousarray(bits).view(dtype))
        with watching("Solving", show=False):
            found = function(points.reshape(-1, points.shape[-1]))
        return found.reshape(*points.shape[:-1], results).astype(dtype).view(np.uint32)

    shape = jax.ShapeDtypeStruct((results * dtype.itemsize // 4,), np.uint32)
    return jax.pure_callback(callback, shape, values.view(np.uint32), vmap_method="expand_dims").view(dtype)


def cost_function(
    scenario: Scenario,
    fields: Iterable[str],
    *,
    prove: bool | None = None,
    tolerance: float | None = None,
    crew: int | None = None,
) -> Callable[[jax.typing.ArrayLike], jax.Array]:
    """The function from a vector of these fields' values to the scenario's cost, for `jit`, `vmap` and `grad`.

    Each value is set as `Scenario.replace` sets it, and the keywords are as for `solve`. A slope in a price is the
    expected amount that the best policy buys. Any other slope is a finite difference. Capacities that the scenario
    leaves out are chosen at each point, and held there for its slopes. A second derivative is an error.

    >>> import jax, jaxwf
    >>> cost = jaxwf.cost_function(jaxwf.example("seasonal"), ["costs.permanent"])
    >>> round(float(jax.grad(cost)(jax.numpy.array([2.5]))[0]))  # 8 workers, for 1 / (1 - 0.99) periods
    800
    """
    options = Options.checked(tolerance=tolerance, crew=crew, prove=prove, progress=False)
    slopes = Slopes.of(as_scenario(scenario), fields, options)
    count = len(slopes.paths)

    @jax.custom_jvp
    def solved(values: jax.Array) -> jax.Array:
        return _on_host(slopes.costs, values, results=1)[0]

    @jax.custom_jvp
    def with_slopes(values: jax.Array) -> jax.Array:
        return _on_host(slopes.costs_and_slopes, values, results=1 + count)

    @with_slopes.defjvp
    def _(*_: object) -> NoReturn:
        """Left to itself, JAX would take the slopes to be constant."""
        raise ScenarioError(
            "cost_function has no second derivatives: its slopes are the amounts that a policy in whole workers buys, "
            "and those move in jumps. Take differences of jax.grad(cost) over steps of your own choosing"
        )

    @solved.defjvp
    def _(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
        found = with_slopes(primals[0])
        return found[0], (found[1:] * tangents[0]).sum()

    def cost(values: jax.typing.ArrayLike) -> jax.Array:
        vector = jnp.atleast_1d(jnp.asarray(values))
        if vector.shape != (count,):
            raise ScenarioError(
                f"values: give one for each of {', '.join(slopes.paths)}, not an array of shape {vector.shape}. "
                "For a batch, use jax.vmap"
            )
        if vector.dtype not in (np.float32, np.float64):
            vector = vector.astype(float)
        if not isinstance(vector, jax.core.Tracer):  # bad input can then raise, which it cannot inside a program
            slopes.at(_as_written(np.asarray(vector)))
        return solved(vector)

    return cost
