"""Sweeps and policies as CSV, netCDF or xlsx. Text stays text: no cell becomes a formula."""

import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import FORMAT, Scenario
from jaxwf.runtime.files import check_writable, replacing
from jaxwf.version import __version__

if TYPE_CHECKING:
    import xarray as xr

    from jaxwf.plan.plan import Plan

SHEET_ROWS = 1_048_575
CSV_ROWS = 100_000  # written at a time


def check_target(path: Path, rows: int = 0, kinds: tuple[str, ...] = (".csv", ".nc", ".xlsx")) -> None:
    if path.suffix.lower() not in kinds:
        raise ScenarioError(f"--out: {path.name} must end in {' or '.join(kinds)}")
    if path.suffix.lower() == ".xlsx" and rows > SHEET_ROWS:
        raise ScenarioError(f"--out: {rows:,} rows do not fit a sheet of {SHEET_ROWS:,}; write .csv or .nc")
    check_writable(path)


def _defused(text: Any) -> Any:
    return "'" + text if isinstance(text, str) and text.lstrip().startswith(("=", "+", "-", "@")) else text


def _write_csv(table: pd.DataFrame, path: Any) -> None:
    ending = os.linesep if isinstance(path, Path) else "\n"  # a text stream turns that into the system's own
    for first in range(0, len(table), CSV_ROWS):
        part = table.iloc[first : first + CSV_ROWS].assign(jaxwf_format=FORMAT)
        part = part.rename(columns=_defused)
        part = part.assign(**{name: part[name].map(_defused) for name in part.select_dtypes(exclude="number")})
        part.to_csv(path, index=False, header=not first, mode="a", lineterminator=ending)


def _write_xlsx(sheets: dict[str, pd.DataFrame], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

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
            if isinstance(value, str):
                value = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value)[:32_000])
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
        _write_csv(first, scratch) if path.suffix.lower() == ".csv" else _write_xlsx(sheets, scratch)


def _sweep_table(grid: "xr.Dataset") -> pd.DataFrame:
    table = grid.to_dataframe(list(grid["cost"].dims)).reset_index()[[*grid.coords, *grid.data_vars]]
    counts = [name for name in ("permanent", "contracted", "best_permanent", "best_contracted", "crew") if name in grid]
    return table.astype({name: "Int64" for name in counts if table[name].dtype == float})


def warn_of_failures(grid: "xr.Dataset", say: Callable[[str], None]) -> None:
    statuses = grid["status"].to_series().value_counts()
    for status, number in statuses.drop("ok", errors="ignore").items():
        say(f"Warning: {number:,} of {grid['status'].size:,} scenarios have no answer: {status}")


def print_sweep(grid: "xr.Dataset") -> None:
    _write_csv(_sweep_table(grid), sys.stdout)


def write_sweep(grid: "xr.Dataset", scenario: Scenario, path: Path) -> None:
    if path.suffix.lower() != ".nc":
        return write_tables({"Sweep": _sweep_table(grid)}, path)
    # As characters, the statuses compress to almost nothing.
    encoding = {"status": {"dtype": "S1", "zlib": True}}
    with replacing(path) as scratch:
        grid.assign_attrs(scenario=json.dumps(scenario.to_dict())).to_netcdf(
            scratch, engine="h5netcdf", encoding=encoding
        )


def write_policy(plan: "Plan", path: Path) -> None:
    """The decision for every period and stock, in heads and units. A workbook also has the rules and statistics."""
    keys, rates = list(map(str, plan.policy["position"].dims)), plan.scenario.productivity
    check_target(path, plan.policy["position"].size, (".csv", ".xlsx"))
    table = plan.policy.to_dataframe(keys).reset_index()
    change = table["new_staff"] - table["staff"] if "staff" in keys else None
    policy = table[keys].assign(
        **({} if change is None else {"to_hire": change.clip(lower=0), "to_dismiss": (-change).clip(lower=0)}),
        permanent_to_schedule=table["position"] - table["contracted"] - table["request"],
        contracted_to_call=np.ceil(table["contracted"] / rates.contracted - 1e-9).astype(int),
        temps_to_request=np.ceil(table["request"] / rates.temporary - 1e-9).astype(int),
        expected_production=table["production"],
        **({"expected_overtime": table["overtime"]} if "overtime" in table else {}),
    )
    if names := plan.scenario.demand.names:
        policy.insert(1, "name", [names[(period - 1) % len(names)] for period in policy["period"]])
    names = "permanent", "contracted", "cost", "error_bound", "crew", "error_estimate", "proved"
    answer = {name: getattr(plan, name) for name in names}
    answer |= {
        name: getattr(plan, name) for name in ("implied_backorder", "cost_without_penalty") if plan.scenario.service
    }
    sheets = {"Policy": policy, "Plan": pd.DataFrame([{"name": plan.scenario.name} | answer])}
    write_tables(sheets | {"Rules": plan.rules.reset_index(), "Statistics": plan.by_period.reset_index()}, path)
