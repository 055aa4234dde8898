"""Solves every combination of the values on some axes, in pieces that can be saved or sent to other machines."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr

from jaxwf.analysis.axes import RESULTS, Axes
from jaxwf.analysis.job import Job, plan_job
from jaxwf.analysis.kept import DIMENSIONS, Kept
from jaxwf.analysis.older_pieces import migrated
from jaxwf.analysis.other_world import OtherWorld
from jaxwf.analysis.scenario_list import ScenarioList
from jaxwf.model.errors import FieldError, ScenarioWarning
from jaxwf.model.scenario import FORMAT, Scenario, as_scenario
from jaxwf.plan.cautions import grid_cautions
from jaxwf.plan.plan import Plan
from jaxwf.runtime import checkpoint as checkpoints
from jaxwf.runtime.checkpoint import Checkpoint
from jaxwf.runtime.cluster import scatter, thread_count
from jaxwf.runtime.process import may_use_jax
from jaxwf.runtime.watch import watching
from jaxwf.runtime.worth import Backend
from jaxwf.solver import ARRAYS, Options, Precision, Problem, Status, record_names

PLANS_OWN = {"permanent", "contracted", "first_period", "regimes", "regimes.names"}  # fields that a policy fixes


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
    answered = table[RESULTS.index("status")] == Status.OK
    if job.kept and (lacking := (answered & job.kept.lacking(table[len(job.names) :])).sum()):
        cautions.append(
            f"keep: {lacking:,} scenarios have a cost, but their arrays are NaN. They could not be brought within the "
            "tolerance on any grid within the limits; name stocks nearer to 0"
        )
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
    for name, row in zip(job.names, table, strict=False):
        if name == "status":
            statuses, place = np.unique(row, return_inverse=True)
            row = np.array([Status(status).reason for status in statuses], object)[place]
        elif name == "proved":
            row = row.astype(bool)
        elif name in ("permanent", "contracted", "crew") and not np.isnan(row).any():
            row = row.astype(int)
        # An axis that leaves a capacity out still needs somewhere to report it.
        shown = f"best_{name}" if name in axes.structures else name
        if name == "staff" and job.kept:  # the arrays have a dimension of that name
            shown = "mean_staff"
        if shown not in axes.order:
            variables[shown] = (axes.dimensions, axes.arranged(row))
    coordinates = axes.coordinates()
    if job.kept:
        for name, array in job.kept.split(table[len(job.names) :]).items():
            if name == "best_position" and not np.isnan(array).any():
                array = array.astype(int)
            labels = job.kept.coordinates(name)
            variables[name] = ([*axes.dimensions, *labels], axes.arranged(np.moveaxis(array, -1, 0)))
            coordinates |= labels
    answered = table[job.names.index("status")] == Status.OK
    all_proved = table[job.names.index("proved"), answered].all()
    about = {"jaxwf_format": FORMAT, "error_bounds": "proved" if all_proved else "estimated"}
    return xr.Dataset(variables, coordinates, about)


def _check_backend(backend: Any) -> None:
    if backend not in (None, *get_args(Backend)):
        raise FieldError({"backend": f'must be "numpy" or "jax", or left out, not {backend!r}'})
    if backend == "jax" and not may_use_jax():
        cause = "JAX cannot run in a process that was forked after it was imported"
        raise FieldError({"backend": f'{cause}; start processes with "spawn", or leave backend out'})


def scenarios(
    scenario: Scenario, axes: Mapping[Any, Iterable[Any]] | pd.DataFrame | Axes, statistics: bool, keeps: bool = False
) -> Axes:
    if isinstance(axes, Axes):
        return axes
    if not isinstance(axes, pd.DataFrame):
        return Axes.of(scenario, axes)
    rows = ScenarioList.from_frame(scenario, axes)
    return replace(rows, reported=record_names(rows.paths()) * statistics + (ARRAYS + DIMENSIONS) * keeps)


def _check_policy(axes: Axes, settings: dict[str, Any]) -> None:
    """`settings` are the keywords that are for solving, and so have no meaning beside a policy."""
    for name, setting in settings.items():
        if setting:
            raise FieldError(
                {name: "cannot be given with policy: the plan is only followed, in NumPy and in its own crews"}
            )
    for path in PLANS_OWN & {*axes.columns, *axes.structures}:
        raise FieldError({path: "cannot be an axis with policy, as the plan brings its own"})


def sweep(
    scenario: Scenario,
    axes: Mapping[Any, Iterable[Any]] | pd.DataFrame | Axes,
    *,
    statistics: bool = False,
    keep: Iterable[str] | str | None = None,
    stock: Iterable[float] | None = None,
    position: Iterable[int] | None = None,
    staff: Iterable[int] | None = None,
    policy: Plan | None = None,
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
    statistics and cost split. `prove`, `tolerance` and `crew` are as for `solve`. A tuple of paths is one axis, named
    after the first, whose values are tuples too.

    In place of axes, a DataFrame lists the scenarios: a row for each, and a dotted path over each column. An empty cell
    keeps the scenario's value. The result then has one dimension, labelled as the rows were.

    `keep` names the arrays to add for each scenario: "value" is f, "best_position" is w*, and "decision_cost" is H.
    They are by period and `stock`, and H also by `position`; with staffing, also by `staff`. With a `policy`, nothing
    is solved: the cost is that of following this plan in each scenario, as `evaluate` gives it.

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
        scenario = as_scenario(scenario)
        world = None if policy is None else OtherWorld.of(policy)
        listed = scenarios(world.with_plan(scenario) if world else scenario, axes, options.statistics, keep is not None)
        if world:
            _check_policy(listed, {"keep": keep is not None, "prove": prove, "crew": crew, "backend": backend == "jax"})
        job = Job(listed, options, kept=Kept.of(listed, keep, stock, position, staff), policy=world)
        for caution in listed.cautions():
            warnings.warn(caution, ScenarioWarning, stacklevel=2)
        watch.total = len(listed)
        job = plan_job(job, bool(checkpoint), None if client is None else thread_count(client), backend)
        store = Checkpoint(checkpoint, job.description(), job.piece) if checkpoint else None
        if store:
            job = replace(job, piece=store.piece)
        table = np.empty((job.rows, len(job.axes)))
        for count in _fill(table, job, store, client):
            watch.advance(count)
    estimated = store is not None and 1 in store.formats_read
    for caution in _cautions(job, table, estimated):
        warnings.warn(caution, ScenarioWarning, stacklevel=2)
    return _dataset(job, table)
