"""Scenarios as the arrays of `jaxwf.engine`, on a grid of the user's choosing."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from operator import itemgetter
from os import PathLike
from typing import Any

import numpy as np

from jaxwf.engine.backend import Array, map_arrays
from jaxwf.engine.bounds.models import LowerTables
from jaxwf.engine.grid import Grid
from jaxwf.engine.plant.charges import Charge
from jaxwf.engine.plant.parameters import OPEN
from jaxwf.engine.public import Attendance, Costs, Market, Plant, Requests
from jaxwf.engine.trees import Stack, map_inputs
from jaxwf.engine.whole import SolverInputs
from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario, as_scenario
from jaxwf.model.table import checked, number
from jaxwf.runtime.memory import memory_bytes
from jaxwf.solver.problem.flat_out import flat_out_request
from jaxwf.solver.problem.gaps import all_gaps, charge_lines
from jaxwf.solver.problem.laws import Agency, Scale, thinned
from jaxwf.solver.problem.layout import agencies_of, by_stage, demand_tables, expected_units, laws_of
from jaxwf.solver.problem.positions import shown_requests, temps_who_come
from jaxwf.solver.problem.problem import Problem
from jaxwf.solver.problem.requests import request_menus
from jaxwf.solver.problem.sizes import MOST_STOCK_LEVELS, MOST_TABULATED, TooLarge

FEWEST_LEVELS = 16  # the line below the grid is drawn from the lowest nine
FEWEST_POSITIONS = 64  # with absences, so that a user can try other capacities
REACH = 4.0  # deviations between the need and the mean of the furthest request that `engine.solve` tries
MOST_REACH = 100
MEMORY_SHARE = 0.25  # that a stack of scenarios may take: it is held twice, and a program needs room to run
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


def _stack(laws: np.ndarray, build: Callable[[Any], Any]) -> Stack:
    """Of build(law) for each that is among laws[period, scenario]. Periods that never differ are given once."""
    laws = by_stage(laws)
    distinct, place = np.unique(laws, return_inverse=True)
    tables = map_arrays(lambda *own: np.array(own), *map(build, distinct.tolist()))
    return Stack(tables, place.reshape(laws.shape))


def _requests(problem: Problem, size: int) -> Stack:
    agencies = problem.laws.agencies
    asked = np.unique(np.concatenate([shown_requests(agency, size) for agency in agencies]))

    def tables(law: int) -> Requests:
        chances, mean = temps_who_come(agencies[law], asked, 1, size)
        return Requests(
            chances=chances, mean=mean, allowed=1.0 * (asked <= agencies[law].most), asked=asked.astype(np.int32)
        )

    return _stack(problem.law("supply"), tables)


def _charged_units(problem: Problem, grid: Grid, charge: Charge) -> Stack:
    tables, law = expected_units(problem, grid, charge.level, charge.line)
    return Stack(tables, np.zeros((1, 1), int)) if law is None else Stack(tables[:, 0], law)


def _attendance(problem: Problem, positions: int) -> Attendance:
    def tables(rate: float) -> np.ndarray:
        return thinned(range(positions), rate, Scale(), positions)

    return Attendance(*(_stack(problem[f"attendance.{kind}"], tables) for kind in Attendance._fields))


def _plants(problem: Problem, positions: int) -> Plant:
    """With a first axis for the scenario."""
    levers = problem.kind.levers
    paths = [f"costs.{name}" for name in Costs._fields[: Costs._fields.index("overtime")]]
    paths += [path for path, lever in LEVER_OF.items() if lever in levers]
    prices = {path.partition(".")[2]: problem[path].T for path in paths}
    prices |= {charge.name: charge.price.T for charge in problem.charges}
    return Plant(
        permanent=problem.permanent.astype(np.int32),
        contracted=problem.contracted.astype(np.int32),
        discount=problem.discount,
        costs=Costs(**prices),
        positions=np.broadcast_to(np.arange(positions, dtype=float), (len(problem), positions)),
        overtime_share=problem["limits.overtime"].T if "limits.overtime" in levers else None,
    )


@dataclass(frozen=True)
class _AgencyTables:
    """Makes the tables of a `Stack` when `engine.solve` first needs them, as `step` and `scan` never do."""

    build: Callable[[tuple[Agency, ...], Grid], Any]
    agencies: tuple[Agency, ...]
    grid: Grid

    def __call__(self) -> Any:
        try:
            tables = self.build(self.agencies, self.grid)
        except TooLarge:
            raise ScenarioError(
                "engine.solve: the tables of the supply laws are past the limit; narrow the grid, lower `reach`, or "
                "stack fewer laws"
            ) from None
        return tables if len(self.agencies) > 1 else map_arrays(itemgetter(0), tables)


def _solver_inputs(problem: Problem, grid: Grid, positions: int) -> SolverInputs | None:
    """As a batch. None if they are past the limits."""
    agencies, place = agencies_of(problem)
    menus, gaps = (Stack(_AgencyTables(build, agencies, grid), place) for build in (request_menus, all_gaps))
    try:
        laws = laws_of(problem, grid, tried=(positions, positions), menus=menus)
    except TooLarge:
        return None
    return SolverInputs(
        kind=problem.kind,
        table=None,
        laws=laws._replace(has_whole=bool(problem.agency.whole_chance.any())),
        lower=LowerTables(gaps=gaps, lines=charge_lines(problem, grid)),
        flat_out=flat_out_request(problem),
    )


def _market(problem: Problem, grid: Grid, positions: int, has_absences: bool) -> Market:
    """As a batch, with a `Stack` for each law."""
    return Market(
        stock=grid.stock[:, None].astype(float),
        backlog=None,
        demand=Stack(demand_tables(problem.laws.demands, 1, grid.size), problem.law("demand")),  # type: ignore[arg-type]
        charged=tuple(_charged_units(problem, grid, charge) for charge in problem.charges),  # type: ignore[arg-type]
        requests=_requests(problem, grid.size),  # type: ignore[arg-type]
        attendance=_attendance(problem, positions) if has_absences else None,
    )


def _stacked(problem: Problem, market: Market, inputs: SolverInputs | None, rows: np.ndarray) -> Market:
    """Those scenarios of a batch along a first axis, each with its own copy of its smaller tables."""
    from jaxwf.engine.sealed import Sealed

    def own(table: Array) -> np.ndarray:
        return table.take(rows, axis=1, mode="clip").swapaxes(0, 1)

    def by_period(stack: Stack) -> Any:
        return map_arrays(itemgetter(own(stack.law)), stack.tables)

    def in_stack(stack: Stack) -> Stack:
        if callable(stack.tables):
            return stack if stack.law is None else stack._replace(law=own(stack.law.astype(np.int32)))
        if stack.law is None:
            return Stack(
                map_arrays(lambda table: np.broadcast_to(table, (len(rows), *table.shape)), stack.tables), None
            )
        return Stack(by_period(stack), law=own(np.arange(len(stack.law), dtype=np.int32)[:, None]))

    market = map_inputs(own, by_period, market)
    if inputs is not None:
        inputs = map_inputs(own, in_stack, inputs)._replace(table=np.moveaxis(problem.table[..., rows], -1, 0))
    return market._replace(
        backlog=np.full(len(rows), 1.0 - problem.kind.lost_sales),
        charged={charge.name: units for charge, units in zip(problem.charges, market.charged, strict=True)},
        solver=inputs and Sealed.of(inputs),
    )


def _joined(scenarios: list[Scenario]) -> Problem:
    """One that has no lists is given the cycle of the others."""
    if not scenarios:
        raise ScenarioError("to_arrays: give a scenario, or a list of at least one")
    periods = max(scenario.periods for scenario in scenarios)
    problems = [given_problem(scenario.with_cycle(periods), "the engine") for scenario in scenarios]
    for place, (scenario, problem) in enumerate(zip(scenarios, problems, strict=True), 1):
        if scenario.regimes or scenario.staffing:
            raise ScenarioError("regimes, staffing: `jaxwf.engine` takes an f over stock alone; use sweep(keep=...)")
        if problem.kind.is_tabulated or problem.kind.demand_known or problem.kind.uneven_output:
            raise ScenarioError(
                "`jaxwf.engine` has the paper's order of events and workers who each make one step of stock, so it "
                'takes no [timing], limits.production, output by period or productivity.count = "heads"; use `sweep`'
            )
        if problem.kind != problems[0].kind:
            raise ScenarioError(
                f"to_arrays: scenario {place} cannot be stacked with the first. They may differ in laws, prices and "
                "capacities, but must agree in the length of the cycle, horizon, shortage, [stock_cost], and in which "
                "of [end], limits.overtime and limits.storage they have"
            )
    return Problem.join(problems)


def _check_memory(scenarios: int, bytes_each: float) -> None:
    if scenarios * bytes_each > (allowed := MEMORY_SHARE * memory_bytes()):
        raise ScenarioError(
            f"to_arrays: {scenarios:,} scenarios would take at least {scenarios * bytes_each / 1e9:,.1f} GB, and "
            f"{allowed / 1e9:,.1f} GB may be used. Stack fewer at a time, or narrow the grid"
        )


def to_arrays(
    scenario: Scenario | Iterable[Scenario], low: int, high: int, *, reach: float = REACH
) -> tuple[Market, Plant]:
    """Lays a scenario out for `jaxwf.engine` on the stocks `low` to `high`, counted in one worker's output.

    Given a list of scenarios, it stacks them along a first axis, for `jax.vmap`. `engine.solve` tries the requests
    whose mean is within `reach` deviations of the temps who are needed.
    """
    import jax

    is_one = isinstance(scenario, Scenario | Mapping | str | PathLike) or not isinstance(scenario, Iterable)
    problem = _joined(list(map(as_scenario, [scenario] if is_one else scenario)))
    low = checked("low", number(-MOST_STOCK_LEVELS, 0, whole=True), low)
    high = checked("high", number(max(low + FEWEST_LEVELS - 1, 1), MOST_STOCK_LEVELS, whole=True), high)
    if problem.kind.lost_sales and low:
        raise ScenarioError('low: must be 0 when shortage = "lost"')
    grid = Grid(
        step=1,
        below=-low,
        above=high,
        staff=0,
        depth=high - low if problem["costs.setup"].any() else high // 2 + 1 - low,  # a plant seldom aims higher
        reach=checked("reach", number(1, MOST_REACH), reach),
        fineness=0,
        tabulated=bool(problem["costs.setup"].any()),
    )
    has_absences = any(problem[f"attendance.{kind}"].min() < 1 for kind in Attendance._fields)
    workers = int((problem.permanent + problem.contracted).max())
    positions = max(1 << workers.bit_length(), FEWEST_POSITIONS) if has_absences else grid.size
    if (grid.size + positions) ** 2 > 4 * MOST_TABULATED:
        raise ScenarioError(f"low, high: {grid.size:,} stock levels are past the limit for this scenario; narrow them")
    _check_memory(len(problem), 8 * grid.size**2)
    batch = problem, _market(problem, grid, positions, has_absences), _solver_inputs(problem, grid, positions)
    _check_memory(len(problem), sum(leaf.nbytes for leaf in jax.tree.leaves(_stacked(*batch, np.arange(1)))))
    arrays = _stacked(*batch, np.arange(len(problem))), _plants(problem, positions)
    with jax.enable_x64(True):
        return jax.device_put(jax.tree.map(itemgetter(0), arrays) if is_one else arrays)
