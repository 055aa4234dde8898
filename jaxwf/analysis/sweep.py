"""Solves every combination of the values on some axes, in pieces that can be saved or sent to other machines."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr

from jaxwf.analysis.axes import ASSURANCE, RESULTS, Axes
from jaxwf.analysis.batches import batches
from jaxwf.analysis.older_pieces import migrated
from jaxwf.analysis.scenario_list import ScenarioList
from jaxwf.model.errors import FieldError, ScenarioWarning
from jaxwf.model.scenario import FORMAT, Scenario, as_scenario
from jaxwf.plan.cautions import grid_cautions
from jaxwf.runtime import checkpoint as checkpoints
from jaxwf.runtime.checkpoint import LARGEST_PIECE, Checkpoint
from jaxwf.runtime.cluster import scatter, thread_count
from jaxwf.runtime.process import may_use_jax
from jaxwf.runtime.watch import watching
from jaxwf.runtime.worth import Backend, compiled_job
from jaxwf.solver import WAGES, Options, Precision, Problem, Solution, Status, numpy_seconds, record_names, solve

PIECE_SECONDS = 25  # as NumPy's are estimated
COMPILED_SPEED = 3  # times as many scenarios go into a compiled piece, unless a kill could lose it from a checkpoint
SEARCH_COMPILING = 2  # a job with a search takes so many times as long to compile
SOLVES = (1, 10, 60)  # for a scenario, by how many capacities it leaves open
MOST_VARIETY = 512  # combinations of structures in a piece
SAMPLE = 5  # scenarios from which the work is judged
FEWEST_PIECES = 16  # for a sweep that is saved or spread,
SMALLEST_PIECE = 64  # unless a piece would have fewer solves than this
PIECES_PER_THREAD = 4  # of a cluster, so that none is idle for long at the end
# Workers may join a cluster later, so its pieces are in any case no larger than this, unless they would be too many.
CLUSTER_PIECE = 512
MOST_CLUSTER_PIECES = 4096


@dataclass(frozen=True)
class Job:
    axes: Axes
    options: Options
    piece: int = LARGEST_PIECE

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of a piece's rows."""
        paths = self.axes.paths()
        implied = ("implied_backorder",) * ("service" in paths)
        return RESULTS + implied + record_names(paths) * self.options.statistics + ASSURANCE

    def description(self) -> list[Any]:
        """What a checkpoint must agree in. It is as older formats had it, unless `prove` is given."""
        options = self.options
        settings = [options.proof_tolerance, options.precision, options.crew, self.names[: -len(ASSURANCE)]]
        return [*self.axes.description(), settings + [options.prove] * (options.prove is not None)]

    def span(self, index: int) -> slice:
        return slice(index * self.piece, min((index + 1) * self.piece, len(self.axes)))

    def run(self, index: int) -> np.ndarray:
        """One piece, as [name, scenario]."""
        span = self.span(index)
        table = np.full((len(self.names), span.stop - span.start), np.nan)
        table[self.names.index("status")] = Status.INVALID
        table[self.names.index("proved")] = False
        for rows, problem in batches(self.axes, np.arange(span.start, span.stop)):
            for name, column in self._results(solve(problem, self.options)).items():
                table[self.names.index(name), rows] = column
        return table

    def _results(self, solution: Solution) -> dict[str, np.ndarray]:
        results = {name: getattr(solution, name) for name in (*RESULTS, "proved")} | {"error_estimate": solution.error}
        results |= {name: np.where(results[name] < 0, np.nan, results[name]) for name in ("permanent", "contracted")}
        if "implied_backorder" in self.names:
            results["implied_backorder"] = solution.price
        if self.options.statistics and solution.ok.any():
            # A lever that only some scenarios have counts as unused in the others.
            results |= dict.fromkeys(record_names(self.axes.paths()), np.where(solution.ok, 0, np.nan))
            results |= solution.records()
        return results


def _fewest_pieces(count: int, saved: bool, threads: int | None) -> float:
    if threads is None:
        return FEWEST_PIECES if saved else 1
    return max(FEWEST_PIECES, PIECES_PER_THREAD * threads, min(count / CLUSTER_PIECE, MOST_CLUSTER_PIECES))


def plan_job(
    axes: Axes, options: Options, saved: bool = False, threads: int | None = None, backend: Backend | None = None
) -> Job:
    """Sizes the pieces to some seconds each, or smaller if they are to be saved or spread over a cluster's threads."""
    count = len(axes)
    sample = np.unique(np.linspace(0, count - 1, SAMPLE).astype(int))
    problems = [problem.take([row]) for _, problem in batches(axes, sample) for row in range(len(problem))]
    problems = problems or [Problem.of(axes.scenario)]
    solves = SOLVES[max(one.searched.sum() for one in problems)]
    seconds = max(numpy_seconds(one, options) for one in problems)
    sharing = math.prod(len(axes.columns[path]) for path in WAGES if path in axes.columns and path in axes.dimensions)
    first = problems[0]
    likeness = first.kind, first.laws.demands, first.laws.agencies, frozenset(axes.order), options
    in_all = seconds * min(count, count / sharing * solves)
    compiled = compiled_job(count, in_all / (SEARCH_COMPILING if solves > 1 else 1), likeness, backend)
    piece = PIECE_SECONDS / seconds * (COMPILED_SPEED if compiled and not saved else 1)
    piece = min(piece, LARGEST_PIECE, MOST_VARIETY * count / axes.variety, count)
    piece = min(piece, max(count / _fewest_pieces(count, saved, threads), SMALLEST_PIECE / solves))
    piece = -(-count // math.ceil(count / max(int(piece), 1)))  # evened out
    return Job(axes, replace(options, compiled=compiled and replace(compiled, at_once=piece)), piece)


def _saved(job: Job, store: Checkpoint, index: int) -> np.ndarray | None:
    span = job.span(index)
    if (found := store.read(index)) is None:
        return None
    version, numbers = found
    piece = numbers.reshape(-1, span.stop - span.start)
    return piece if version == checkpoints.FORMAT else migrated(job.axes, span, piece, version)


def _fill(table: np.ndarray, job: Job, store: Checkpoint | None, client: Any) -> Iterator[int]:
    """Puts each piece in its place, from the checkpoint or else by solving it, and yields its size."""
    missing = []
    for index in range(-(-len(job.axes) // job.piece)):
        if store and (saved := _saved(job, store, index)) is not None:
            table[:, job.span(index)] = saved
            yield saved.shape[1]
        else:
            missing.append(index)
    if store and missing:
        store.check_writable()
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
    fixed_costs = {"costs.setup", "costs.request"}
    may_vary = {*fixed_costs, "costs"} & {*axes.order}
    if estimated and (may_vary or any(Problem.of(axes.scenario)[path].any() for path in fixed_costs)):
        cautions.append(
            "checkpoint: some pieces are of format 1, whose error bounds are estimates and can be far too small with "
            "a fixed cost; remove the checkpoint to solve them again"
        )
    return cautions


def _dataset(job: Job, table: np.ndarray) -> xr.Dataset:
    axes, variables = job.axes, {}
    for name, row in zip(job.names, table, strict=True):
        if name == "status":
            statuses, place = np.unique(row, return_inverse=True)
            row = np.array([Status(status).reason for status in statuses], object)[place]
        elif name == "proved":
            row = row.astype(bool)
        elif name in ("permanent", "contracted", "crew") and not np.isnan(row).any():
            row = row.astype(int)
        # An axis that leaves a capacity out still needs somewhere to report it.
        shown = f"best_{name}" if name in axes.structures else name
        if shown not in axes.order:
            variables[shown] = (axes.dimensions, axes.arranged(row))
    answered = table[job.names.index("status")] == Status.OK
    all_proved = table[job.names.index("proved"), answered].all()
    about = {"jaxwf_format": FORMAT, "error_bounds": "proved" if all_proved else "estimated"}
    return xr.Dataset(variables, axes.coordinates(), about)


def _check_backend(backend: Any) -> None:
    if backend not in (None, *get_args(Backend)):
        raise FieldError({"backend": f'must be "numpy" or "jax", or left out, not {backend!r}'})
    if backend == "jax" and not may_use_jax():
        cause = "JAX cannot run in a process that was forked after it was imported"
        raise FieldError({"backend": f'{cause}; start processes with "spawn", or leave backend out'})


def scenarios(scenario: Scenario, axes: Mapping[str, Iterable[Any]] | pd.DataFrame | Axes, statistics: bool) -> Axes:
    if isinstance(axes, Axes):
        return axes
    if not isinstance(axes, pd.DataFrame):
        return Axes.of(scenario, axes)
    rows = ScenarioList.from_frame(scenario, axes)
    return replace(rows, reported=record_names(rows.paths())) if statistics else rows


def sweep(
    scenario: Scenario,
    axes: Mapping[str, Iterable[Any]] | pd.DataFrame | Axes,
    *,
    statistics: bool = False,
    prove: bool | None = None,
    tolerance: float | None = None,
    precision: Precision = "float64",
    crew: int | None = None,
    backend: Backend | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
    checkpoint: str | PathLike | None = None,
    client: Any = None,
    time_limit: float | None = None,
) -> xr.Dataset:
    """Solves the scenario for every combination of the axes' values, finding the capacities that are left out.

    An axis is a dotted path and its values. The result has a dimension per axis and holds `cost`, `error_bound`,
    `error_estimate`, `proved`, `permanent`, `contracted`, `crew` and `status`; with `statistics`, also each plan's
    statistics and cost split. `prove`, `tolerance` and `crew` are as for `solve`.

    In place of axes, a DataFrame lists the scenarios: a row for each, and a dotted path over each column. An empty cell
    keeps the scenario's value. The result then has one dimension, labelled as the rows were.

    `backend` is "numpy" or "jax"; left out, it is whichever should be done sooner.
    `batch_size` is the most scenarios in a launch; lower it to save memory. `progress` is shown by default once
    a run takes two seconds. `checkpoint` is a folder where finished pieces are kept, so that the same call resumes.
    `client` is a Dask client to run on. After `time_limit` seconds, an error says how far the sweep got.

    >>> import jaxwf
    >>> grid = jaxwf.sweep(jaxwf.example("seasonal"), {"costs.temporary": [3.5], "permanent": [6, 10]})
    >>> grid["contracted"].values
    array([[3, 0]])
    """
    options = Options.checked(tolerance, precision, crew, prove, batch_size, progress=False)
    options = replace(options, statistics=bool(statistics))
    _check_backend(backend)
    with watching("Solving", show=progress, time_limit=time_limit) as watch:
        listed = scenarios(as_scenario(scenario), axes, options.statistics)
        for caution in listed.cautions():
            warnings.warn(caution, ScenarioWarning, stacklevel=2)
        watch.total = len(listed)
        job = plan_job(listed, options, bool(checkpoint), None if client is None else thread_count(client), backend)
        store = Checkpoint(checkpoint, job.description(), job.piece) if checkpoint else None
        if store:
            job = replace(job, piece=store.piece)
        table = np.empty((len(job.names), len(job.axes)))
        for count in _fill(table, job, store, client):
            watch.advance(count)
    estimated = store is not None and 1 in store.formats_read
    for caution in _cautions(job, table, estimated):
        warnings.warn(caution, ScenarioWarning, stacklevel=2)
    return _dataset(job, table)
