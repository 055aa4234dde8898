"""A plan as a NetCDF file. It holds numbers and JSON, and never a pickle.

The variables `value`, `position` and the like are the plan's tables, for any reader. jaxwf itself reads `solver_value`,
which is f on the solver's grid: one cycle of Bellman steps from it gives the same decisions again.

After the NetCDF comes a line with the format and a SHA-256 of all before it. Other readers pass over that line. It is
checked before anything is parsed, because HDF5 can loop for ever on a damaged file.

Format 1 had a bare NaN or Infinity in its JSON. Format 2 has null, and the attribute `not_finite` says what for.
Up to format 2, a grid's `step` was called `crew`, and it had no `worker`.
"""

import hashlib
import io
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxwf.fitting.results import Records
from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario
from jaxwf.plan import strict_json
from jaxwf.plan.tables import Tables
from jaxwf.runtime.files import netcdf_bytes, replacing
from jaxwf.solver import Grid, Options, Problem, Solution, States, Statistics, WholeRun, with_run
from jaxwf.version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 3
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
MOST_BYTES = 2**30  # several times the largest plan
MEND = "solve the scenario and save its plan again"
TEXTS = ("scenario", "answer", "solver", "records")  # the attributes that hold JSON
ANSWER = ("permanent", "contracted", "cost", "error", "proved", "price", "fill_rate")  # fields of a `Solution`
OPTIONS = ("tolerance", "precision", "crew", "prove")


class Saved(NamedTuple):
    scenario: Scenario
    answer: Solution  # of which only the fields in `ANSWER` are kept
    options: Options
    records: Records
    grid: Grid
    value: np.ndarray
    tie: float
    accuracy: float
    states: States
    checked: bool
    statistics: Statistics

    def tables(self, problem: Problem, options: Options) -> Tables:
        run = WholeRun(problem, self.grid, self.value, self.tie, self.accuracy, self.statistics)
        return Tables(problem, with_run(self.answer, run), options, self.states, self.checked)


def _as_arrays(tree: Any) -> Any:
    return {name: np.array(entry) for name, entry in tree.items()} if isinstance(tree, dict) else np.array(tree)


def _texts(saved: Saved) -> dict[str, str]:
    solver = {
        "options": {name: getattr(saved.options, name) for name in OPTIONS},
        "grid": saved.grid._asdict(),
        "tie": saved.tie,
        "accuracy": saved.accuracy,
        "states": saved.states._asdict(),
        "checked": saved.checked,
        "statistics": saved.statistics._asdict(),
    }
    trees = {
        "scenario": saved.scenario.to_dict(),
        "answer": {name: getattr(saved.answer, name)[0] for name in ANSWER},
        "solver": solver,
        "records": saved.records.to_tree(),
    }
    written = {name: strict_json.dumps(tree) for name, tree in trees.items()}
    not_finite = json.dumps({name: places for name, (_, places) in written.items()})
    return {name: text for name, (text, _) in written.items()} | {"not_finite": not_finite}


def _from_texts(texts: Mapping[str, str], value: np.ndarray) -> Saved:
    not_finite = json.loads(texts.get("not_finite", "{}"))
    scenario, answer, solver, records = (strict_json.loads(texts[name], not_finite.get(name, [])) for name in TEXTS)
    columns = {name: np.array([answer[name]]) for name in ANSWER}
    cuts = {"step" if name == "crew" else name: entry for name, entry in solver["grid"].items()}
    grid = Grid(**{name: cuts[name] for name in Grid._fields if name in cuts})
    return Saved(
        scenario=Scenario.from_dict(scenario),
        answer=Solution.unsolved(columns["permanent"], columns["contracted"], grid)._replace(**columns),
        options=Options.checked(**solver["options"]),
        records=Records.from_tree(records),
        grid=grid,
        value=value[:, None],
        tie=solver["tie"],
        accuracy=solver["accuracy"],
        states=States(**solver["states"]),
        checked=solver["checked"],
        statistics=Statistics(**{name: _as_arrays(table) for name, table in solver["statistics"].items()}),
    )


def _seal(body: bytes, version: int = FORMAT) -> bytes:
    return b"\njaxwf-plan %4d %s\n" % (version, hashlib.sha256(body).hexdigest().encode())


def write(saved: Saved, tables: "xr.Dataset", path: Path) -> None:
    dataset = tables.assign(solver_value=(("solver_regime", "solver_staff", "solver_stock"), saved.value[:, 0]))
    dataset.attrs = {"jaxwf_format": FORMAT, "jaxwf_version": __version__} | _texts(saved)
    encoding = {name: {"zlib": True, "complevel": 1} for name in dataset.data_vars}
    body = netcdf_bytes(dataset, encoding)
    with replacing(path) as scratch:
        scratch.write_bytes(body + _seal(body))


def is_netcdf(path: Path) -> bool:
    """By its name or, unless it is a pipe that could be read only once, by its first bytes."""
    if path.suffix.lower() == ".nc":
        return True
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE
    return False


def _checked_body(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            whole = file.read(MOST_BYTES)
    except OSError as error:
        raise ScenarioError(f"{path}: cannot be read ({error.strerror}); check the name") from None
    size = len(_seal(b""))
    body = whole[:-size]
    if not (seal := re.fullmatch(rb"\njaxwf-plan +(\d+) \w+\n", whole[-size:])):
        raise ScenarioError(
            f"{path}: is not a saved plan. It is another kind of file, is damaged, was edited, or "
            f"needs a newer version of jaxwf; {MEND}"
        )
    if (version := int(seal[1])) > FORMAT:
        raise ScenarioError(
            f"{path}: is of the newer format {version}, and this jaxwf reads up to {FORMAT}; upgrade jaxwf"
        )
    if seal[0] != _seal(body, version):
        raise ScenarioError(f"{path}: is damaged, or was edited to another format or version; {MEND}")
    return body


def read(path: Path) -> Saved:
    import h5py  # xarray would take several times as long to import

    with h5py.File(io.BytesIO(_checked_body(path)), "r") as file:
        return _from_texts(file.attrs, file["solver_value"][...])
