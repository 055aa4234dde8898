"""Solves every combination of the values on some axes, in pieces that can be saved or sent to other machines."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxwf.analysis.axes import RESULTS, Axes
from jaxwf.analysis.batches import Part, batches
from jaxwf.analysis.scenario_list import ScenarioList
from jaxwf.model.errors import ScenarioWarning
from jaxwf.model.scenario import FORMAT, Scenario, as_scenario
from jaxwf.plan import batch_statistics
from jaxwf.plan.cautions import grid_cautions
from jaxwf.plan.service import at_price, best_plans
from jaxwf.runtime.checkpoint import LARGEST_PIECE, Checkpoint
from jaxwf.runtime.cluster import scatter
from jaxwf.runtime.watch import watching
from jaxwf.solver.anchors import FEWEST_PLANTS
from jaxwf.solver.cases import Cases
from jaxwf.solver.crews import in_workers
from jaxwf.solver.edges import has_fixed_costs
from jaxwf.solver.first_grid import extent
from jaxwf.solver.options import SOLVES, Options, Precision
from jaxwf.solver.status import Status

USUAL_SIZE, USUAL_PERIODS, USUAL_CYCLES = 96, 4, 5  # with these, `LARGEST_PIECE` solves take a few seconds
STATISTICS = 3  # solves that take as long
STAFF_LEVELS, PRICES_TRIED = 4, 20  # likewise: staffing, for each unit of peak demand, and a target
SOLVES_AMONG_NEIGHBOURS = (1, 4, 8)  # as `SOLVES`, for scenarios that differ only in prices
SOLVES_AT_ONCE = (1, 2, 4)  # likewise, in a usual round
MOST_VARIETY = 512  # combinations of structures in a piece
SAMPLE = 5  # scenarios from which the work is judged
FEWEST_PIECES, SMALLEST_PIECE = 16, 64  # for a sweep that is saved or spread, unless a piece would have fewer solves


@dataclass(frozen=True)
class Job:
    axes: Axes
    options: Options
    statistics: bool
    piece: int = LARGEST_PIECE

    @cached_property
    def names(self) -> tuple[str, ...]:
        paths = self.axes.paths()
        return RESULTS + ("implied_backorder",) * ("service" in paths) + batch_statistics.names(paths) * self.statistics

    def span(self, index: int) -> slice:
        return slice(index * self.piece, min((index + 1) * self.piece, len(self.axes)))

    def run(self, index: int) -> np.ndarray:
        """One piece, as [name, scenario]."""
        span = self.span(index)
        table = np.full((len(self.names), span.stop - span.start), np.nan)
        table[RESULTS.index("status")] = Status.INVALID
        for part in batches(self.axes, np.arange(span.start, span.stop), self.options):
            share = len(part.rows) / table.shape[1]
            table[:, part.rows] = self._solve(part, replace(self.options, solves=self.options.solves * share))
        return table

    def _solve(self, part: Part, options: Options) -> list[np.ndarray]:
        cases, crew, extra = part.cases, part.cases.first_laws.crew, dict[str, np.ndarray]()
        if self.statistics and "service.fill_rate" not in cases.levers:
            (found, extra), price = batch_statistics.with_statistics(cases, options), np.full(len(cases), np.nan)
        else:
            found, price, _ = best_plans(cases, options)
            extra = batch_statistics.statistics_at(at_price(cases, price), found, options) if self.statistics else {}
        best = in_workers(found, part.stated, crew)
        workers = [np.where(count < 0, np.nan, count) for count in (best.permanent, best.contracted)]
        extra, unused = dict(extra) | {"implied_backorder": price}, np.where(best.status, np.nan, 0)
        more = (extra.get(name, unused) for name in self.names[len(RESULTS) :])
        return [best.cost, best.bound, *workers, np.full(len(cases), crew), best.status, *more]


def plan_job(axes: Axes, options: Options, statistics: bool, shared_out: bool) -> Job:
    """Sizes the pieces to some seconds each, or smaller if they are to be saved or spread."""
    sample = np.unique(np.linspace(0, len(axes) - 1, SAMPLE).astype(int))
    cases = [part.cases for part in batches(axes, sample, options)] or [Cases.of(axes.scenario)]
    left_open = max(part.searched.sum(0).max() for part in cases)
    solves, work = SOLVES[left_open], max(_work(part, options).max() for part in cases)
    per_structure = len(axes) / axes.variety
    work *= (SOLVES_AMONG_NEIGHBOURS[left_open] if per_structure >= FEWEST_PLANTS else solves) + STATISTICS * statistics
    piece = min(LARGEST_PIECE / work, MOST_VARIETY * per_structure, len(axes))
    if shared_out:
        piece = min(piece, max(len(axes) / FEWEST_PIECES, SMALLEST_PIECE / solves))
    piece = -(-len(axes) // math.ceil(len(axes) / max(int(piece), 1)))  # evened out
    options = replace(options, solves=solves * max(piece, per_structure), at_once=piece * SOLVES_AT_ONCE[left_open])
    return Job(axes, options, statistics, piece)


def _work(cases: Cases, options: Options) -> np.ndarray:
    """Of one solve, against the seasonal plant's."""
    size = cases.by_law(lambda laws, tolerance: sum(extent(laws.demand, laws.unit, tolerance)[:2]), options.tolerance)
    steps = np.where(cases.horizon > 0, cases.horizon / USUAL_CYCLES, cases.periods) / USUAL_PERIODS
    levels = cases.mean_demand.max(0) * STAFF_LEVELS if cases.staffing else 1
    steps = (
        np.maximum(steps, 1)
        * cases.regimes
        * np.maximum(levels, 1)
        * (PRICES_TRIED if "service.fill_rate" in cases.levers else 1)
    )
    return np.maximum(size / USUAL_SIZE, 1) ** 2 * steps * (1 + cases.costs.setup.any(0))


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
    invalid = np.flatnonzero(table[RESULTS.index("status")] == Status.INVALID)
    if len(invalid) and (fault := axes.fault(invalid[0])):
        cautions.append(f"invalid scenarios: {len(invalid):,}. The first is {fault}")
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
            variables[shown] = (axes.dimensions, axes.arranged(row))
    about = {"jaxwf_format": FORMAT, "error_bounds": "estimated" if estimated else "proved"}
    return xr.Dataset(variables, axes.coordinates(), about)


def scenarios(scenario: Scenario, axes: Mapping[str, Iterable[Any]] | pd.DataFrame) -> Axes:
    return ScenarioList.from_frame(scenario, axes) if isinstance(axes, pd.DataFrame) else Axes.of(scenario, axes)


def sweep(
    scenario: Scenario,
    axes: Mapping[str, Iterable[Any]] | pd.DataFrame,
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

    In place of axes, a DataFrame lists the scenarios: a row for each, and a dotted path over each column. An empty cell
    keeps the scenario's value. The result then has one dimension, labelled as the rows were.

    `batch_size` is the number of scenarios per launch; lower it to save memory. `progress` is shown by default once
    a run takes two seconds. `checkpoint` is a folder where finished pieces are kept, so that the same call resumes.
    `client` is a Dask client to run on. After `time_limit` seconds, an error says how far the sweep got.

    >>> import jaxwf
    >>> grid = jaxwf.sweep(jaxwf.example("seasonal"), {"costs.temporary": [3.5], "permanent": [6, 10]})
    >>> grid["contracted"].values
    array([[3, 0]])
    """
    options = Options.checked(tolerance, precision, crew, batch_size, progress=False)
    job = plan_job(scenarios(as_scenario(scenario), axes), options, statistics, bool(checkpoint) or client is not None)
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
