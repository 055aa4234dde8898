"""A scenario as the arrays of `jaxwf.engine`, on a grid of the user's choosing."""

import numpy as np

from jaxwf.engine.grid import Grid
from jaxwf.engine.plant.charges import Charge
from jaxwf.engine.plant.parameters import OPEN
from jaxwf.engine.public import Attendance, Costs, Market, Plant, Requests
from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario, as_scenario
from jaxwf.model.table import checked, number
from jaxwf.solver.problem.laws import thinned
from jaxwf.solver.problem.layout import by_stage, demand_tables, expected_units
from jaxwf.solver.problem.positions import shown_requests, temps_who_come
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.sizes import MOST_STOCK_LEVELS, MOST_TABULATED

FEWEST_LEVELS = 16  # the line below the grid is drawn from the lowest nine
FEWEST_POSITIONS = 64  # with absences, so that a user can try other capacities
LEVER_OF = {
    "costs.overtime": "limits.overtime",
    "costs.overflow": "limits.storage",
    "end.short": "end",
    "end.salvage": "end",
}


def given_problem(scenario: Scenario, user: str) -> Problem:
    """For a scenario that must leave nothing to the solver."""
    problem = Problem.of(as_scenario(scenario))
    if OPEN in (problem.permanent[0], problem.contracted[0]):
        raise ScenarioError(f"permanent, contracted: {user} needs both; set them, or use solve(scenario).staffed")
    if scenario.service:
        raise ScenarioError(f"service: {user} needs costs.backorder in its place; use solve(scenario).staffed")
    return problem


def _requests(problem: Problem, size: int) -> Requests:
    agencies = [problem.laws.agencies[law] for law in by_stage(problem.law("supply"))[:, 0]]
    requests = np.unique(np.concatenate([shown_requests(agency, size) for agency in agencies]))
    chances, mean = zip(*(temps_who_come(agency, requests, 1, size) for agency in agencies), strict=True)
    allowed = [requests <= agency.most for agency in agencies]
    return Requests(chances=np.array(chances), mean=np.array(mean), allowed=np.array(allowed, float))


def _charged_units(problem: Problem, grid: Grid, charge: Charge) -> np.ndarray:
    """[period, stock]."""
    tables, law = expected_units(problem, grid, charge.level, charge.line)
    return tables if law is None else tables[law[:, 0], 0]


def _market(problem: Problem, grid: Grid, attendance: Attendance | None) -> Market:
    demands = tuple(problem.laws.demands[law] for law in problem.law("demand")[:, 0])
    return Market(
        stock=grid.stock.astype(float),
        backlog=np.array(1.0 - problem.kind.lost_sales),
        demand=demand_tables(demands, 1, grid.size),
        charged={charge.name: _charged_units(problem, grid, charge) for charge in problem.charges},
        requests=_requests(problem, grid.size),
        attendance=attendance,
    )


def _plant(problem: Problem, positions: int) -> Plant:
    levers = problem.kind.levers
    paths = [f"costs.{name}" for name in Costs._fields[: Costs._fields.index("overtime")]]
    paths += [path for path, lever in LEVER_OF.items() if lever in levers]
    prices = {path.partition(".")[2]: problem[path][:, 0] for path in paths}
    prices |= {charge.name: charge.price[:, 0] for charge in problem.charges}
    return Plant(
        permanent=problem.permanent[0].astype(np.int32),
        contracted=problem.contracted[0].astype(np.int32),
        discount=problem.discount[0],
        costs=Costs(**prices),
        positions=np.arange(positions, dtype=float),
        overtime_share=problem["limits.overtime"][:, 0] if "limits.overtime" in levers else None,
    )


def to_arrays(scenario: Scenario, low: int, high: int) -> tuple[Market, Plant]:
    """Lays a scenario out for `jaxwf.engine` on the stocks `low` to `high`, counted in one worker's output."""
    import jax

    problem = given_problem(scenario, "the engine")
    if scenario.regimes or scenario.staffing:
        raise ScenarioError("regimes, staffing: `jaxwf.engine` takes an f over stock alone; use solve(scenario).value")
    low = checked("low", number(-MOST_STOCK_LEVELS, 0, whole=True), low)
    high = checked("high", number(max(low + FEWEST_LEVELS - 1, 1), MOST_STOCK_LEVELS, whole=True), high)
    if scenario.shortage == "lost" and low:
        raise ScenarioError('low: must be 0 when shortage = "lost"')
    grid = Grid(crew=1, below=-low, above=high, staff=0, depth=0, reach=0, fineness=0, tabulated=True)
    rates = [by_stage(problem[f"attendance.{kind}"])[:, 0] for kind in Attendance._fields]
    absences = min(map(min, rates)) < 1
    workers = int(problem.permanent[0] + problem.contracted[0])
    positions = max(1 << workers.bit_length(), FEWEST_POSITIONS) if absences else grid.size
    if (grid.size + positions) ** 2 > 4 * MOST_TABULATED:
        raise ScenarioError(f"low, high: {grid.size:,} stock levels are past the limit for this scenario; narrow them")
    attendance = None
    if absences:
        laws = (np.array([thinned(range(positions), rate, 1, positions) for rate in own]) for own in rates)
        attendance = Attendance(*laws)
    with jax.enable_x64(True):
        return jax.device_put((_market(problem, grid, attendance), _plant(problem, positions)))
