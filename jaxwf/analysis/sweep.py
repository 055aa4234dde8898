"""Solves every combination of the values on some axes, in pieces that can be saved or sent to other machines."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from jaxwf.analysis.axes import Axes
from jaxwf.analysis.progress import progress_bar
from jaxwf.data.checkpoint import Checkpoint
from jaxwf.engine.arrays import Costs
from jaxwf.model.errors import ScenarioError, ScenarioWarning
from jaxwf.model.scenario import FORMAT, Scenario, stock_fault
from jaxwf.solver import statistics as measures
from jaxwf.solver import trace
from jaxwf.solver.cases import Cases, Problem
from jaxwf.solver.cautions import grid_cautions
from jaxwf.solver.evaluate import BULK
from jaxwf.solver.grid import first_grid
from jaxwf.solver.options import SOLVES, Options, Precision
from jaxwf.solver.search import optimise
from jaxwf.solver.solve import as_scenario, crew_for, in_workers
from jaxwf.solver.status import Status

RESULTS = ("cost", "error_bound", "permanent", "contracted", "crew", "status")
STATISTICS = (*measures.NAMES, *(f"cost_{name}" for name in Costs._fields))
LARGEST_PIECE = 16_384  # scenarios; a few seconds' work on the smallest grids


@dataclass(frozen=True)
class Job:
    axes: Axes
    options: Options
    statistics: bool
    piece: int = LARGEST_PIECE

    @property
    def names(self) -> tuple[str, ...]:
        return RESULTS + STATISTICS * self.statistics

    def span(self, index: int) -> slice:
        return slice(index * self.piece, min((index + 1) * self.piece, len(self.axes)))

    def run(self, index: int) -> np.ndarray:
        """One piece, as [name, scenario]."""
        span, size = self.span(index), self.axes.per_structure
        parts = [
            self._structure(structure, max(span.start - structure * size, 0), min(span.stop - structure * size, size))
            for structure in range(span.start // size, -(-span.stop // size))
        ]
        return np.concatenate(parts, axis=1)

    def crew(self, scenario: Scenario) -> int:
        """One crew size for a whole structure, however it is cut into pieces."""
        extremes = {path: np.array([values.min(), values.max()]) for path, values in self.axes.columns.items()}
        return crew_for(scenario, Cases.of(scenario, 1, extremes), self.options)

    def _structure(self, structure: int, start: int, stop: int) -> np.ndarray:
        table = np.full((len(self.names), stop - start), np.nan)
        table[RESULTS.index("status")] = Status.INVALID
        try:
            scenario = self.axes.structure(structure)
        except ScenarioError:
            return table
        columns, valid = self.axes.rows(start, stop), np.ones(stop - start, bool)
        for stock in np.unique(columns.get("initial_inventory", [])):
            if stock_fault(stock, scenario.shortage, scenario.productivity.output):
                valid &= columns["initial_inventory"] != stock
        if valid.any():
            table[:, valid] = self._solve(scenario, {path: values[valid] for path, values in columns.items()})
        return table

    def _solve(self, scenario: Scenario, columns: dict[str, np.ndarray]) -> np.ndarray:
        crew = self.crew(scenario)
        problem, cases, stated = (
            Problem.of(scenario, crew),
            Cases.of(scenario, crew, columns),
            Cases.of(scenario, 1, columns),
        )
        found = optimise(problem, cases, self.options)
        best = in_workers(found, stated, crew)
        workers = [np.where(count < 0, np.nan, count) for count in (best.permanent, best.contracted)]
        table = np.stack([best.cost, best.bound, *workers, np.full(len(cases), crew), best.status])
        if not self.statistics:
            return table
        extra, solved = np.full((len(STATISTICS), len(cases)), np.nan), np.flatnonzero(best.status == Status.OK)
        for first in range(0, len(solved), 256):
            rows = solved[first : first + 256]
            staffed = cases[rows].staffed(found.permanent[rows], found.contracted[rows])
            for row, traced in zip(rows, trace.optimal(problem, staffed, self.options), strict=True):
                if isinstance(traced, Status):
                    table[RESULTS.index("status"), row] = traced
                else:
                    extra[:, row] = [*measures.overall(traced).values(), *measures.cost_split(traced).values()]
        return np.concatenate([table, extra])


def plan_job(axes: Axes, options: Options, statistics: bool, shared_out: bool) -> Job:
    """Sizes the pieces to a few seconds each, or smaller if they are to be saved or spread."""
    scenario, job = axes.scenario, Job(axes, options, statistics)
    crew, case = job.crew(scenario), Cases.of(scenario, 1, axes.rows(axes.per_structure - 1, axes.per_structure))
    solves = SOLVES[case.left_open[0]]
    size = first_grid(Problem.of(scenario, crew), options.tolerance).core / 96
    work = (
        solves
        * max(size, 1) ** 2
        * max(scenario.periods / 4, 1)
        * (16 if case.needs_general_step[0] or statistics else 1)
    )
    piece = min(
        LARGEST_PIECE / work, 64 * axes.per_structure, max(len(axes) / 16, 64 / solves) if shared_out else math.inf
    )
    options = replace(options, solves=solves * max(axes.per_structure, len(axes) / 8))
    if options.solves >= BULK and solves * axes.per_structure <= 4:
        options = replace(options, batch_size=options.batch_size or axes.per_structure)
    return Job(axes, options, statistics, max(int(piece), 4))


def _pieces(job: Job, indices: list[int], client: Any) -> Iterator[tuple[int, np.ndarray]]:
    if client is None:
        return ((index, job.run(index)) for index in indices)
    from jaxwf.analysis.cluster import scatter

    return scatter(client, job, indices)


def _dataset(job: Job, table: np.ndarray) -> xr.Dataset:
    axes, variables = job.axes, {}
    for name, row in zip(job.names, table, strict=True):
        if name == "status":
            row = np.array([status.reason for status in Status], object)[row.astype(np.int8)]
        elif name in ("permanent", "contracted", "crew") and not np.isnan(row).any():
            row = row.astype(int)
        # An axis that leaves a capacity out still needs somewhere to report it.
        shown = f"best_{name}" if name in axes.structures else name
        if shown not in axes.order:
            variables[shown] = (axes.order, axes.arranged(row))
    return xr.Dataset(variables, {path: axes.coordinate(path) for path in axes.order}, {"jaxwf_format": FORMAT})


def sweep(
    scenario: Scenario,
    axes: Mapping[str, Iterable[Any]],
    *,
    statistics: bool = False,
    tolerance: float | None = None,
    precision: Precision = "float64",
    crew: int | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
    checkpoint: str | PathLike | None = None,
    client: Any = None,
) -> xr.Dataset:
    """Solves the scenario for every combination of the axes' values, finding the capacities that are left out.

    An axis is a dotted path and its values. The result has a dimension per axis and holds `cost`, `error_bound`,
    `permanent`, `contracted`, `crew` and `status`; with `statistics`, also each plan's statistics and cost split.

    `batch_size` is the number of scenarios per launch; lower it to save memory. `progress` is shown by default once
    a run takes two seconds. `checkpoint` is a folder where finished pieces are kept, so that the same call resumes.
    `client` is a Dask client to run on.

    >>> import jaxwf
    >>> grid = jaxwf.sweep(jaxwf.example("seasonal"), {"costs.temporary": [3.5], "permanent": [6, 10]})
    >>> grid["contracted"].values
    array([[3, 0]])
    """
    options = Options.checked(tolerance, precision, crew, batch_size)
    job = plan_job(Axes.of(as_scenario(scenario), axes), options, statistics, bool(checkpoint) or client is not None)
    identity = job.axes.identity(options.tolerance, options.precision, options.crew, job.names, job.piece)
    store = Checkpoint(checkpoint, identity) if checkpoint else None
    table, missing = np.empty((len(job.names), len(job.axes))), []
    with progress_bar("Solving", len(job.axes), progress) as advance:
        for index in range(-(-len(job.axes) // job.piece)):
            place = table[:, job.span(index)]
            if store and (saved := store.read(index, place.shape)) is not None:
                place[:] = saved
                advance(place.shape[1])
            else:
                missing.append(index)
        for index, piece in _pieces(job, missing, client):
            table[:, job.span(index)] = piece
            if store:
                store.write(index, piece)
            advance(piece.shape[1])
    cautions = grid_cautions(scenario)
    if crew is None and (table[RESULTS.index("crew")] > 1).any():
        cautions.append(
            "some plants are too large for the exact grid: where `crew` is above 1 the answer is approximate"
        )
    for caution in cautions:
        warnings.warn(caution, ScenarioWarning, stacklevel=2)
    return _dataset(job, table)
