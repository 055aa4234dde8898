"""A scenario as the arrays of `jaxwf.engine`, on a grid of the user's choosing."""

from jaxwf.engine.arrays import Market, Plant
from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario, as_scenario
from jaxwf.model.table import checked, number
from jaxwf.runtime.chunks import cast, scenarios_of
from jaxwf.solver.cases import Cases
from jaxwf.solver.grid import ExactGrid, rung
from jaxwf.solver.layout import MOST_STOCK_LEVELS, Layout

FEWEST_LEVELS = 16  # the line below the grid is drawn from the lowest nine
FEWEST_POSITIONS = 64  # with absences, so that a user can try other capacities


def given_case(scenario: Scenario, user: str) -> Cases:
    """For a scenario that must leave nothing to the solver."""
    case = Cases.of(as_scenario(scenario))
    if case.left_open[0]:
        raise ScenarioError(f"permanent, contracted: {user} needs both; set them, or use solve(scenario).staffed")
    if scenario.service:
        raise ScenarioError(f"service: {user} needs costs.backorder in its place; use solve(scenario).staffed")
    return case


def to_arrays(scenario: Scenario, low: int, high: int) -> tuple[Market, Plant]:
    """Lays a scenario out for `jaxwf.engine` on the stocks `low` to `high`, counted in one worker's output."""
    import jax

    case = given_case(scenario, "the engine")
    if case.has_memory:
        raise ScenarioError("regimes, staffing: `jaxwf.engine` takes an f over stock alone; use solve(scenario).value")
    low = checked("low", number(-MOST_STOCK_LEVELS, 0, whole=True), low)
    high = checked("high", number(max(low + FEWEST_LEVELS - 1, 1), MOST_STOCK_LEVELS, whole=True), high)
    if scenario.shortage == "lost" and low:
        raise ScenarioError('low: must be 0 when shortage = "lost"')
    laws, size = case.first_laws, high - low + 1
    positions = int(rung(case.permanent[0] + case.contracted[0] + 1, FEWEST_POSITIONS)) if laws.absences else size
    grid = ExactGrid(
        -low, high, size, margin=0, stretch=1, rare=0, fast=False, priced_floor=False, priced_ceiling=False
    )
    layout = Layout(
        laws, grid, positions, positions, whole=False, banded=False, overtime=size * ("limits.overtime" in case.levers)
    )
    if layout.size(policies=1) is None:
        raise ScenarioError(f"low, high: {size:,} stock levels are past the limit for this scenario; narrow them")
    market, plant = layout.market(), case.plant()
    plant = scenarios_of(plant._replace(limits=plant.limits._replace(overtime=case.limit("overtime"))), 0)
    with jax.enable_x64(True):
        return jax.device_put(cast((market, plant._replace(positions=market.positions)), "float64"))
