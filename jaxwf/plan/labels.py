"""Puts names and the user's units on the policy's tables. xarray and pandas are imported on use: they load slowly."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxwf.engine.plant.parameters import KINDS
from jaxwf.model.errors import FieldError, ScenarioError
from jaxwf.model.scenario import Scenario
from jaxwf.model.table import checked, each, is_list, number
from jaxwf.plan import values
from jaxwf.plan.tables import Tables

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

MOST_ENTRIES = 1e8
MOST_LABELS = 65_536  # along one dimension, which is as many stocks as a grid may have


def distinct_numbers(name: str, given: Any, least: float, most: float, whole: bool) -> np.ndarray:
    """The labels that a user gives for a dimension. One number is a list of one."""
    values = given if is_list(given) else [given]
    found = checked(name, lambda own: each(number(least, most, whole=whole), own, MOST_LABELS), values)
    if len(set(found)) < len(found):
        raise FieldError({name: "has a value twice; give each once"})
    return np.array(found, int if all(value % 1 == 0 for value in found) else float)


def units(steps: Any, unit: float) -> np.ndarray:
    """Steps of the grid as units of product, in whole numbers where the unit is whole."""
    return np.asarray(steps) * (int(unit) if unit == int(unit) else unit)


def whole_amounts(present: Any) -> Any:
    """What workers can make together, whose outputs may add up to a whole number only as nearly as floats do."""
    return np.floor(np.multiply(present, 1 + 1e-12)).astype(int)


def stock_units(steps: Any, tables: Tables) -> np.ndarray:
    """Steps of these tables as units of product. Part of an amount is rounded down."""
    grid = tables.grid
    amounts = np.floor_divide(steps, grid.parts) if grid.parts > 1 else np.multiply(steps, grid.step)
    return units(amounts, float(tables.problem.unit[0]))


def single(table: dict[str, np.ndarray]) -> dict[str, float]:
    """One scenario's columns as numbers."""
    return {name: float(column[0]) for name, column in table.items()}


def rows(table: dict[str, np.ndarray]) -> list[dict[str, float]]:
    """One scenario's columns [period, 1] as a row for each period."""
    periods = range(len(table["demand"]))
    return [{"period": period + 1} | {name: float(table[name][period, 0]) for name in table} for period in periods]


def frame(rows: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows).set_index(["period", "regime"] if "regime" in rows[0] else "period")


def period_frame(columns: dict[str, np.ndarray]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns, pd.RangeIndex(1, len(columns["permanent"]) + 1, name="period"))


class Labelled(NamedTuple):
    """Its arrays have the dimensions `regime` and `staff` only if the scenario has those."""

    tables: Tables
    scenario: Scenario

    @property
    def crew(self) -> int:
        return self.tables.grid.crew

    @property
    def unit(self) -> float:
        return self.tables.grid.step * self.scenario.productivity.unit

    @property
    def _regimes(self) -> int:
        return len(self.scenario.by_regime)

    def _array(
        self, name: str, data: np.ndarray, stocks: np.ndarray, periods: Any = None, **inner: np.ndarray
    ) -> "xr.DataArray":
        """From data[stage that is shown, stock, staff, ...], at the marked stocks."""
        import xarray as xr

        regimes, staffing = self.scenario.regimes, self.scenario.staffing
        data = data[:, stocks]
        periods = np.arange(len(data) // self._regimes) if periods is None else np.asarray(periods)
        coords: dict[str, Any] = {"period": periods + 1} | ({"regime": list(regimes.names)} if regimes else {})
        coords |= {"stock": stock_units(self.tables.stock[stocks], self.tables)}
        coords |= ({"staff": self.crew * np.arange(data.shape[2])} if staffing else {}) | inner
        return xr.DataArray(data.reshape([len(labels) for labels in coords.values()]), coords, list(coords), name)

    def value(self) -> "xr.DataArray":
        stages = self.tables.stages_with_opening(self.tables.all_stages)
        return self._array("value", values.value(self.tables)[stages].swapaxes(1, 2), self.tables.may_open_with)

    def _new_staff(self, stage: int) -> np.ndarray:
        """[stock, staff before]."""
        return self.tables.new_staff(stage)[: self.tables.most_staff + 1].T

    def _after_hiring(self, stage: int, table: Callable[[int], np.ndarray]) -> np.ndarray:
        """[stock, staff before, ...] from table(staff)[stock, ...].

        A known demand comes between the change of staff and that stock, so the staff is then the one after the change.
        """
        after = self._new_staff(stage)
        if self.scenario.demand_known:
            after = np.arange(after.shape[1]) + 0 * after
        levels, place = np.unique(after, return_inverse=True)
        return np.array(list(map(table, levels.tolist())))[place.reshape(after.shape), np.arange(len(after))[:, None]]

    def policy(self) -> "xr.Dataset":
        import xarray as xr

        tables = self.tables

        def columns(stage: int) -> np.ndarray:
            def at(staff: int) -> np.ndarray:
                output = tables.output(stage, staff)
                return np.column_stack([*tables.workers(stage, staff), output.made, output.overtime])

            return self._after_hiring(stage, at)

        *workers, made, overtime = np.moveaxis(np.array(list(map(columns, tables.stages))), -1, 0)
        scheduled, called, request = np.array(workers, int)
        found = {"position": scheduled + called + request, "contracted": called, "request": request}
        found |= {"production": self.unit * made}
        found |= {"overtime": self.unit * overtime} if "limits.overtime" in tables.problem.kind.levers else {}
        stocks = tables.may_open_with if self.scenario.books_ahead else tables.is_whole
        policy = xr.Dataset({name: self._array(name, column, stocks) for name, column in found.items()})
        return policy.assign(new_staff=self.new_staff()) if self.scenario.staffing else policy

    def new_staff(self) -> "xr.DataArray":
        levels = np.array(list(map(self._new_staff, self.tables.stages)))
        return self._array("new_staff", self.crew * levels, self.tables.may_open_with)

    def to_save(self) -> "xr.Dataset":
        """With staffing, the orders at every staff would take several times as long as the plan did."""
        decisions = self.new_staff().to_dataset() if self.scenario.staffing else self.policy()
        return decisions.assign(value=self.value())

    def _one_or_all(self, period: int | None, build: Callable[[int, list[int]], "xr.DataArray"]) -> "xr.DataArray":
        import xarray as xr

        def built(period: int) -> "xr.DataArray":
            return build(period, self.tables.stages[period * regimes : (period + 1) * regimes])

        regimes = self._regimes
        first, periods = built(period or 0), len(self.tables.stages) // regimes
        if period is not None:
            return first.squeeze("period")
        if first.size * periods > MOST_ENTRIES:
            raise ScenarioError(
                f"period: all periods together are past {MOST_ENTRIES:,.0f} numbers; ask for one period"
            )
        return xr.concat([first, *map(built, range(1, periods))], "period", join="outer")

    def decision_cost(self, period: int | None, wanted: np.ndarray | None) -> "xr.DataArray":
        tables = self.tables
        if self.scenario.books_ahead:
            raise ScenarioError(
                "decision_cost: with a lead time, temps and contracted workers are chosen at different moments, so "
                "there is no one capacity position to price; see `policy` and `decide`"
            )
        costs = values.DecisionCosts(tables)

        def build(period: int, stages: list[int]) -> "xr.DataArray":
            found = [[costs.at(stage, staff, wanted) for staff in range(tables.most_staff + 1)] for stage in stages]
            positions = np.unique(np.concatenate([own for row in found for own, _ in row]))
            data = np.full((len(stages), len(tables.stock), tables.most_staff + 1, len(positions)), np.nan)
            for regime, staff in np.ndindex(data.shape[::2]):
                own, table = found[regime][staff]
                data[regime, :, staff][:, np.searchsorted(positions, own)] = table
            return self._array("decision_cost", data, tables.is_whole, [period], position=positions)

        table = self._one_or_all(period, build)
        return table if wanted is None else table.sel(position=wanted)

    def production(self, period: int | None) -> "xr.DataArray":
        tables = self.tables
        employed = ((stage, staff) for stage in tables.stages for staff in np.unique(self._new_staff(stage)).tolist())
        most = max(tables.workers(*own)[2].max() for own in employed)
        step = tables.grid.step
        filling = math.ceil(tables.grid.size * step / min(own.output for own in tables.problem.laws.agencies))
        arrived = self.crew * np.arange(-(-min(most, filling) // self.crew) + 1)
        column = np.arange(len(tables.stock))[:, None]

        def by_arrivals(stage: int) -> np.ndarray:
            permanent, contracted, temp = (tables.problem.entry(f"output.{kind}", stage) for kind in KINDS)

            def at(staff: int) -> np.ndarray:
                scheduled, called, _ = tables.workers(stage, staff)[..., None]
                present = permanent * scheduled + temp * arrived
                if self.scenario.books_ahead:
                    called = tables.calls(stage, staff, column, present / step)
                made = tables.made(stage, staff, column, (present + contracted * called) / step)
                return np.floor(step * made + 1e-6).astype(int)

            return self._after_hiring(stage, at)

        def build(period: int, stages: list[int]) -> "xr.DataArray":
            data = units(list(map(by_arrivals, stages)), self.scenario.productivity.unit)
            return self._array("production", data, tables.is_whole, [period], arrived=arrived)

        return self._one_or_all(period, build)
