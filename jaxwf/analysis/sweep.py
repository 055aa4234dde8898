"""Solves every combination of the values on some axes, in pieces that can be saved or sent to other machines."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from jaxwf.analysis.axes import Axes
from jaxwf.model.errors import ScenarioError, ScenarioWarning
from jaxwf.model.scenario import FORMAT, Scenario, as_scenario, stock_fault
from jaxwf.plan import batch_statistics
from jaxwf.plan.cautions import grid_cautions
from jaxwf.runtime.checkpoint import LARGEST_PIECE, Checkpoint
from jaxwf.runtime.cluster import scatter
from jaxwf.runtime.watch import watching
from jaxwf.solver.cases import Cases
from jaxwf.solver.crews import choose_crew, in_workers
from jaxwf.solver.edges import has_fixed_costs
from jaxwf.solver.first_grid import extent
from jaxwf.solver.options import SOLVES, Options, Precision
from jaxwf.solver.search import optimise
from jaxwf.solver.status import Status

RESULTS = ("cost", "error_bound", "permanent", "contracted", "crew", "status")
USUAL_SIZE, USUAL_PERIODS = 96, 4  # of the grid and the cycle on which `LARGEST_PIECE` solves take a few seconds
GENERAL_STEP = 4  # its time over the fast step's; statistics cost about as much
FEWEST_PIECES, SMALLEST_PIECE = 16, 64  # for a sweep that is saved or spread, unless a piece would have fewer solves


@dataclass(frozen=True)
class Job:
    axes: Axes
    options: Options
    statistics: bool
    piece: int = LARGEST_PIECE

    @property
    def names(self) -> tuple[str, ...]:
        return RESULTS + batch_statistics.NAMES * self.statistics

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
        return choose_crew(Cases.of(scenario, 1, extremes), self.options)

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
        cases, options = Cases.of(scenario, crew, columns), self.options
        found = optimise(cases, options)
        best = in_workers(found, cases if crew == 1 else Cases.of(scenario, 1, columns), crew)
        workers = [np.where(count < 0, np.nan, count) for count in (best.permanent, best.contracted)]
        table = np.full((len(self.names), len(cases)), np.nan)
        table[: len(RESULTS)] = best.cost, best.bound, *workers, np.full(len(cases), crew), best.status
        if self.statistics and (solved := best.status == Status.OK).any():
            staffed = cases.staffed(found.permanent, found.contracted)[solved]
            options = replace(options, solves=options.solves / SOLVES[cases.left_open[0]])
            extra, status = batch_statistics.batch_statistics(staffed, options)
            table[len(RESULTS) :, solved], table[RESULTS.index("status"), solved] = extra, status
        return table


def plan_job(axes: Axes, options: Options, statistics: bool, shared_out: bool) -> Job:
    """Sizes the pieces to a few seconds each, or smaller if they are to be saved or spread."""
    scenario, last = axes.scenario, axes.rows(axes.per_structure - 1, axes.per_structure)
    case = Cases.of(scenario, Job(axes, options, statistics).crew(scenario), last)
    solves, laws = SOLVES[case.left_open[0]], case.first_laws
    size = sum(extent(laws.demand, laws.unit, options.tolerance)[:2]) / USUAL_SIZE
    work = max(size, 1) ** 2 * max(
        (scenario.horizon or scenario.periods) / USUAL_PERIODS / (1 + 4 * bool(scenario.horizon)), 1
    )
    work *= solves * (GENERAL_STEP if case.costs.setup.any() else 1) + GENERAL_STEP * statistics
    piece = min(LARGEST_PIECE / work, SMALLEST_PIECE * axes.per_structure)
    if shared_out:
        piece = min(piece, max(len(axes) / FEWEST_PIECES, SMALLEST_PIECE / solves))
    return Job(axes, replace(options, solves=solves * axes.per_structure), statistics, max(int(piece), 1))


def _fill(table: np.ndarray, job: Job, store: Checkpoint | None, client: Any) -> Iterator[int]:
    """Puts each piece in its place, from the checkpoint or else by solving it, and yields its size."""
    missing = []
    for index in range(-(-len(job.axes) // job.piece)):
        place = table[:, job.span(index)]
        if store and (saved := store.read(index, place.shape)) is not None:
            place[:] = saved
            yield place.shape[1]
        else:
            missing.append(index)
    for index, piece in scatter(client, job, missing) if client else ((index, job.run(index)) for index in missing):
        table[:, job.span(index)] = piece
        if store:
            store.write(index, piece)
        yield piece.shape[1]


def _cautions(job: Job, table: np.ndarray, estimated: bool) -> list[str]:
    axes, cautions = job.axes, grid_cautions(job.axes.scenario)
    if job.options.crew is None and (table[RESULTS.index("crew")] > 1).any():
        cautions.append(
            "some plants are too large for the exact grid: where `crew` is above 1 the answer is approximate"
        )
    if estimated and (
        has_fixed_costs(Cases.of(axes.scenario))[0] or {"costs.setup", "costs.request", "costs"} & {*axes.order}
    ):
        cautions.append(
            "checkpoint: some pieces are of format 1, whose error bounds are estimates and can be far too small with "
            "a fixed cost; remove the checkpoint to solve them again"
        )
    return cautions


def _dataset(job: Job, table: np.ndarray, estimated: bool) -> xr.Dataset:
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
    about = {"jaxwf_format": FORMAT, "error_bounds": "estimated" if estimated else "proved"}
    return xr.Dataset(variables, {path: axes.coordinate(path) for path in axes.order}, about)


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
    time_limit: float | None = None,
) -> xr.Dataset:
    """Solves the scenario for every combination of the axes' values, finding the capacities that are left out.

    An axis is a dotted path and its values. The result has a dimension per axis and holds `cost`, `error_bound`,
    `permanent`, `contracted`, `crew` and `status`; with `statistics`, also each plan's statistics and cost split.

    `batch_size` is the number of scenarios per launch; lower it to save memory. `progress` is shown by default once
    a run takes two seconds. `checkpoint` is a folder where finished pieces are kept, so that the same call resumes.
    `client` is a Dask client to run on. After `time_limit` seconds, an error says how far the sweep got.

    >>> import jaxwf
    >>> grid = jaxwf.sweep(jaxwf.example("seasonal"), {"costs.temporary": [3.5], "permanent": [6, 10]})
    >>> grid["contracted"].values
    array([[3, 0]])
    """
    options = Options.checked(tolerance, precision, crew, batch_size, progress=False)
    job = plan_job(Axes.of(as_scenario(scenario), axes), options, statistics, bool(checkpoint) or client is not None)
    settings = [options.tolerance, options.precision, options.crew, job.names]
    store = Checkpoint(checkpoint, [*job.axes.description(), settings], job.piece) if checkpoint else None
    job, table = replace(job, piece=store.piece) if store else job, np.empty((len(job.names), len(job.axes)))
    with watching("Solving", len(job.axes), progress, time_limit) as watch:
        for count in _fill(table, job, store, client):
            watch.advance(count)
    estimated = store is not None and 1 in store.formats_read
    for caution in _cautions(job, table, estimated):
        warnings.warn(caution, ScenarioWarning, stacklevel=2)
    return _dataset(job, table, estimated)
