"""Sweeps and policies as CSV, netCDF or xlsx. Text stays text: no cell becomes a formula."""

import json
import re
import sys
from collections.abc import Callable
from numbers import Number
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np
import pandas as pd

from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import FORMAT, Scenario
from jaxwf.plan.period_names import period_name
from jaxwf.plan.plan import Plan
from jaxwf.runtime.files import check_writable, netcdf_bytes, replacing
from jaxwf.version import __version__
from jaxwf.views.ahead import overridden

if TYPE_CHECKING:
    import xarray as xr

SHEET_ROWS = 1_048_575
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # in XML, and some of them in HDF5
CSV_ROWS = 100_000  # written at a time


def check_target(path: Path, rows: int = 0, kinds: tuple[str, ...] = (".csv", ".nc", ".xlsx")) -> None:
    if path.suffix.lower() not in kinds:
        raise ScenarioError(f"--out: {path.name} must end in {' or '.join(kinds)}")
    if path.suffix.lower() == ".xlsx" and rows > SHEET_ROWS:
        raise ScenarioError(f"--out: {rows:,} rows do not fit a sheet of {SHEET_ROWS:,}; write .csv or .nc")
    check_writable(path)


def _defused(text: Any) -> Any:
    return "'" + text if isinstance(text, str) and text.lstrip().startswith(("=", "+", "-", "@")) else text


def _legal(text: str) -> str:
    return _ILLEGAL.sub(" ", text)


def _write_csv(table: pd.DataFrame, stream: TextIO) -> None:
    for first in range(0, len(table), CSV_ROWS):
        part = table.iloc[first : first + CSV_ROWS].assign(jaxwf_format=FORMAT)
        part = part.rename(columns=_defused)
        for name in part.select_dtypes(exclude="number"):
            part[name] = part[name].map(_defused)
        part.to_csv(stream, index=False, header=not first, lineterminator="\n")


def _csv_encoding(table: pd.DataFrame) -> str:
    """Excel reads UTF-8 only after a byte order mark, which some other readers stumble on. ASCII needs none."""
    texts = [table.columns, *(column.unique() for _, column in table.select_dtypes(exclude="number").items())]
    return "utf-8" if all(str(own).isascii() for column in texts for own in column) else "utf-8-sig"


def _write_xlsx(sheets: dict[str, pd.DataFrame], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    about = pd.DataFrame({"jaxwf_format": [FORMAT], "jaxwf_version": [__version__]})
    for name, table in (sheets | {"About": about}).items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for place, header in enumerate(table.columns[:26]):
            sheet.column_dimensions[chr(ord("A") + place)].width = max(len(str(header)) + 3, 13)

        def cell(value: Any, sheet: Any = sheet) -> Any:
            if value is pd.NA or value is pd.NaT:
                return None
            if isinstance(value, float) and not np.isfinite(value):
                return None if np.isnan(value) else str(value)
            if not isinstance(value, Number | np.bool_ | None) and getattr(value, "tzinfo", "") is not None:
                value = WriteOnlyCell(sheet, _legal(str(value))[:32_000])
                value.data_type = "s"
            return value

        sheet.append(list(map(cell, table.columns)))
        for row in table.itertuples(index=False):
            sheet.append(list(map(cell, row)))
    book.save(path)


def write_tables(sheets: dict[str, pd.DataFrame], path: Path) -> None:
    first = next(iter(sheets.values()))
    check_target(path, len(first), (".csv", ".xlsx"))
    with replacing(path) as scratch:
        if path.suffix.lower() == ".xlsx":
            _write_xlsx(sheets, scratch)
        else:
            with scratch.open("w", encoding=_csv_encoding(first), errors="replace") as stream:
                _write_csv(first, stream)


def _sweep_table(grid: "xr.Dataset", scenario: Scenario) -> pd.DataFrame:
    table = grid.to_dataframe(list(grid["cost"].dims)).reset_index()[[*grid.coords, *grid.data_vars]]
    if scenario.productivity.differs_from_people and "productivity.count" not in table:
        table["count"] = scenario.productivity.counted
    counts = [name for name in ("permanent", "contracted", "best_permanent", "best_contracted", "crew") if name in grid]
    return table.astype({name: "Int64" for name in counts if table[name].dtype == float})


def warn_of_failures(grid: "xr.Dataset", say: Callable[[str], None]) -> None:
    statuses = grid["status"].to_series().value_counts()
    for status, number in statuses.drop("ok", errors="ignore").items():
        say(f"Warning: {number:,} of {grid['status'].size:,} scenarios have no answer: {status}")


def print_sweep(grid: "xr.Dataset", scenario: Scenario) -> None:
    _write_csv(_sweep_table(grid, scenario), sys.stdout)


def _for_netcdf(grid: "xr.Dataset") -> "xr.Dataset":
    """A label that NetCDF cannot hold becomes text. A name that it cannot hold is changed, and kept as `long_name`."""
    for name in map(str, list(grid.coords)):
        labels = grid[name]
        if labels.dtype.kind not in "iufbM":
            texts = ["" if own is None or own != own else _legal(str(own)) for own in labels.values.tolist()]
            grid = grid.assign_coords({name: (labels.dims, np.array(texts, object))})
        safe = re.sub(r"^\W|/| $", "_", _legal(name))
        if safe != name:
            while safe in grid.variables:
                safe += "_"
            grid = grid.rename({name: safe})
            grid[safe].attrs["long_name"] = _legal(name)
    return grid


def check_sweep(coordinates: dict[str, Any], rows: int, path: Path) -> None:
    """Before a sweep is solved: whether a result with these labels can be written."""
    import xarray as xr

    check_target(path, rows)
    if path.suffix.lower() == ".nc":
        try:
            netcdf_bytes(_for_netcdf(xr.Dataset(coords=coordinates)))
        except (ValueError, TypeError, OSError) as error:
            raise ScenarioError(f"--out: NetCDF cannot hold these labels ({error}); write .csv or .xlsx") from None


def write_sweep(grid: "xr.Dataset", scenario: Scenario, path: Path) -> None:
    if path.suffix.lower() != ".nc":
        return write_tables({"Sweep": _sweep_table(grid, scenario)}, path)
    encoding = {"status": {"dtype": "S1", "zlib": True}}  # as characters, the statuses compress to almost nothing
    grid = _for_netcdf(grid).assign_attrs(scenario=json.dumps(scenario.to_dict()))
    with replacing(path) as scratch:
        scratch.write_bytes(netcdf_bytes(grid, encoding))


def write_policy(plan: Plan, path: Path) -> None:
    """The decision for every period and stock, in heads and units. A workbook has the schedule first, and more."""
    keys, rates = list(map(str, plan.policy["position"].dims)), plan.scenario.productivity
    check_target(path, plan.policy["position"].size, (".csv", ".xlsx"))
    table = plan.policy.to_dataframe(keys).reset_index()
    change = table["new_staff"] - table["staff"] if "staff" in keys else None
    policy = table[keys].assign(
        **({} if change is None else {"to_hire": change.clip(lower=0), "to_dismiss": (-change).clip(lower=0)}),
        permanent_to_schedule=table["position"] - table["contracted"] - table["request"],
        contracted_to_call=rates.people("contracted", table["contracted"]),
        temps_to_request=rates.people("temporary", table["request"]),
        expected_production=table["production"],
        **({"expected_overtime": table["overtime"]} if "overtime" in table else {}),
    )
    budget = plan.budget.rename(columns={"backorder": "implied_penalty"} if plan.scenario.service else {}).reset_index()
    schedule = plan.schedule.reset_index()
    if plan.scenario.demand.overridden:
        schedule["overridden"] = overridden(plan.scenario)
    if plan.scenario.demand.names or plan.scenario.first_entry:
        for own in schedule, policy, budget:
            named = {period: period_name(plan.scenario, period) for period in own["period"].unique().tolist()}
            own.insert(1, "name", own["period"].map(named))
    names = "permanent", "contracted", "cost", "error_bound", "crew", "error_estimate", "proved"
    answer = {name: getattr(plan, name) for name in names}
    answer |= {
        name: getattr(plan, name) for name in ("implied_backorder", "cost_without_penalty") if plan.scenario.service
    }
    sheets = {"Schedule": schedule, "Policy": policy, "Plan": pd.DataFrame([{"name": plan.scenario.name} | answer])}
    if plan.scenario.currency:
        sheets["Plan"]["currency"] = plan.scenario.currency
    sheets |= {"Rules": plan.rules.reset_index(), "Statistics": plan.by_period.reset_index(), "Budget": budget}
    if rates.differs_from_people:
        sheets["Plan"]["contracted_people"] = rates.people("contracted", plan.contracted)
        for name in "Schedule", "Policy":
            sheets[name]["count"] = "heads"
        for name in "Plan", "Statistics":
            sheets[name]["count"] = "equivalents"
    write_tables(sheets if path.suffix.lower() == ".xlsx" else {"Policy": policy}, path)
