"""Puts names and the user's units on the policy's tables. xarray and pandas are imported on use: they load slowly."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.solver.policy import Tables

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

MOST_ENTRIES = 1e8


def units(steps: Any, unit: float) -> np.ndarray:
    """Steps of the grid as units of product, in whole numbers where the unit is whole."""
    return np.asarray(steps) * (int(unit) if unit == int(unit) else unit)


def frame(rows: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows).set_index("period")


def _array(tables: Tables, name: str, data: Any, periods: Any = None, **inner: np.ndarray) -> "xr.DataArray":
    import xarray as xr

    periods = tables.trace.periods if periods is None else np.asarray(periods)
    coords = {"period": periods + 1, "stock": units(tables.stock, tables.trace.problem.unit)} | inner
    return xr.DataArray(np.asarray(data), coords, list(coords), name)


def value(tables: Tables) -> "xr.DataArray":
    return _array(tables, "value", tables.value)


def policy_columns(tables: Tables) -> dict[str, np.ndarray]:
    trace, crew = tables.trace, tables.trace.problem.crew
    columns = {
        "position": crew * trace.position,
        "contracted": crew * trace.called,
        "request": crew * trace.request,
        "production": trace.problem.unit * np.asarray(trace.flow.conduct.made)[:, -1],
    }
    return {name: column[:, tables.rows] for name, column in columns.items()}


def policy(tables: Tables) -> "xr.Dataset":
    import xarray as xr

    return xr.Dataset({name: _array(tables, name, column) for name, column in policy_columns(tables).items()})


def _one_or_all(tables: Tables, period: int | None, build: Callable[[int], "xr.DataArray"]) -> "xr.DataArray":
    import xarray as xr

    first = build(period or 0)
    if period is not None:
        return first.squeeze("period")
    if first.size * len(tables.trace.periods) > MOST_ENTRIES:
        raise ScenarioError(f"period: all periods together are past {MOST_ENTRIES:,.0f} numbers; ask for one period")
    return xr.concat([first, *map(build, tables.trace.periods[1:])], "period", join="outer")


def decision_cost(tables: Tables, period: int | None) -> "xr.DataArray":
    trace = tables.trace
    ensured = int(trace.case.permanent[0] + trace.case.contracted[0])

    def build(period: int) -> "xr.DataArray":
        table = np.asarray(tables.step(period).decision_cost)
        requests = trace.requests[period % len(trace.requests), : table.shape[1] - trace.positions]
        listed = np.isfinite(table[0])
        positions, first = np.unique(
            np.append(np.arange(trace.positions), ensured + requests)[listed], return_index=True
        )
        data = table[:, listed][None, :, first]
        return _array(tables, "decision_cost", data, [period], position=trace.problem.crew * positions)

    return _one_or_all(tables, period, build)


def production(tables: Tables, period: int | None) -> "xr.DataArray":
    trace = tables.trace
    arrived = np.arange(min(trace.request[:, tables.rows].max(), trace.grid.core) + 1)

    def build(period: int) -> "xr.DataArray":
        made = np.asarray(tables.step(period).production)
        present = (trace.position - trace.request)[period, tables.rows, None] + arrived
        data = units(np.take_along_axis(made, np.minimum(present, made.shape[1] - 1), axis=1), trace.problem.unit)
        return _array(tables, "production", data[None], [period], arrived=trace.problem.crew * arrived)

    return _one_or_all(tables, period, build)


def rules(tables: Tables) -> list[dict[str, Any]]:
    def scaled(entry: Any) -> Any:
        return units(entry, tables.trace.problem.unit).item() if isinstance(entry, int) else entry

    shapes = [tables.shape(period) for period in tables.trace.periods]
    return [{"period": period} | {name: scaled(row[name]) for name in row} for period, row in enumerate(shapes, 1)]
