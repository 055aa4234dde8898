"""Puts names and the user's units on the policy's tables. xarray and pandas are imported on use: they load slowly."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxwf.model.errors import ScenarioError
from jaxwf.plan.tables import Tables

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

    periods = tables.periods if periods is None else np.asarray(periods)
    coords = {"period": periods + 1, "stock": units(tables.stock, tables.case.first_laws.unit)} | inner
    return xr.DataArray(np.asarray(data), coords, list(coords), name)


def value(tables: Tables) -> "xr.DataArray":
    return _array(tables, "value", tables.value)


def policy_columns(tables: Tables) -> dict[str, np.ndarray]:
    laws = tables.case.first_laws
    staffing = laws.crew * tables.staffing
    columns = {"position": staffing.sum(0), "contracted": staffing[1], "request": staffing[2]}
    return columns | {"production": laws.unit * tables.expected_production}


def policy(tables: Tables) -> "xr.Dataset":
    import xarray as xr

    return xr.Dataset({name: _array(tables, name, column) for name, column in policy_columns(tables).items()})


def _one_or_all(tables: Tables, period: int | None, build: Callable[[int], "xr.DataArray"]) -> "xr.DataArray":
    import xarray as xr

    first = build(period or 0)
    if period is not None:
        return first.squeeze("period")
    if first.size * len(tables.periods) > MOST_ENTRIES:
        raise ScenarioError(f"period: all periods together are past {MOST_ENTRIES:,.0f} numbers; ask for one period")
    return xr.concat([first, *map(build, tables.periods[1:])], "period", join="outer")


def decision_cost(tables: Tables, period: int | None) -> "xr.DataArray":
    def build(period: int) -> "xr.DataArray":
        positions, table = tables.decision_cost(period)
        return _array(tables, "decision_cost", table[None], [period], position=tables.case.first_laws.crew * positions)

    return _one_or_all(tables, period, build)


def production(tables: Tables, period: int | None) -> "xr.DataArray":
    laws, arrived = tables.case.first_laws, np.arange(min(tables.staffing[2].max(), tables.grid.size) + 1)

    def build(period: int) -> "xr.DataArray":
        present = tables.staffing[:2, period].sum(0)[:, None] + arrived
        made = tables.made(period, present.max())
        data = units(np.take_along_axis(made, np.minimum(present, made.shape[1] - 1), axis=1), laws.unit)
        return _array(tables, "production", data[None], [period], arrived=laws.crew * arrived)

    return _one_or_all(tables, period, build)


def rules(tables: Tables) -> list[dict[str, Any]]:
    def scaled(entry: Any) -> Any:
        return units(entry, tables.case.first_laws.unit).item() if isinstance(entry, int) else entry

    shapes = [tables.shape(period) for period in tables.periods]
    return [{"period": period} | {name: scaled(row[name]) for name in row} for period, row in enumerate(shapes, 1)]
