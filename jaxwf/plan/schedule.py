"""The expected amounts of each period ahead, in whole units that add up, and in people."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from jaxwf.model.scenario import Scenario
from jaxwf.solver import FirstCycle

DEMAND_WEIGHT = 4  # of its squared rounding error: a reader checks demand against the forecast
WHOLE_UNIT_OFF = 0.99  # a figure that is off by this much was whole already, and is changed only if nothing else fits
LAST_RESORT = 1e6


class _Rounding(NamedTuple):
    """Of the periods so far."""

    error: float
    last: tuple[int, ...]  # the period's production, demand and lost sales
    earlier: "_Rounding | None"


def _either_way(amount: float) -> set[int]:
    return {math.floor(amount), math.ceil(amount)}


def _error(whole: int, amount: float) -> float:
    return (whole - amount) ** 2 + LAST_RESORT * (abs(whole - amount) > WHOLE_UNIT_OFF)


def in_whole_units(opening: float, flows: np.ndarray) -> np.ndarray:
    """flows[period, production or demand or lost sales], each rounded up or down so that the stock is rounded too.

    Rounding each to the nearest would let the stock drift. Of the roundings that do not, this is the nearest.
    """
    stock = opening
    best = {round(opening): _Rounding(error=0, last=(), earlier=None)}  # by the whole stock that it ends with
    for made, demand, lost in flows.tolist():
        stock += made - demand + lost
        ends: dict[int, _Rounding] = {}
        for start, end, whole_demand, whole_lost in product(best, *map(_either_way, (stock, demand, lost))):
            whole_made = end - start + whole_demand - whole_lost
            error = _error(end, stock) + _error(whole_made, made) + _error(whole_lost, lost)
            error += DEMAND_WEIGHT * _error(whole_demand, demand) + best[start].error
            if end not in ends or error < ends[end].error:
                ends[end] = _Rounding(error=error, last=(whole_made, whole_demand, whole_lost), earlier=best[start])
        best = ends
    rounding = min(best.values(), key=lambda own: own.error)
    rows = []
    while rounding.earlier is not None:
        rows.append(rounding.last)
        rounding = rounding.earlier
    return np.array(rows[::-1])


def fill_rate(served: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """It is 1 where there is no demand."""
    return np.divide(served, demand, out=np.ones(np.shape(demand)), where=demand > 0)


def schedule_columns(staffed: Scenario, cycle: FirstCycle) -> dict[str, np.ndarray]:
    """The columns of `Plan.schedule`, for a scenario with both capacities."""
    amounts = cycle.amounts
    productivity = staffed.productivity
    opening = productivity.unit * round(staffed.initial_inventory / productivity.unit)
    flows = np.column_stack([amounts[name] for name in ("production", "demand", "lost_sales")])
    production, demand, lost = in_whole_units(opening, flows).T
    closing = round(opening) + np.cumsum(production - demand + lost)
    columns = {
        "opening": np.append(round(opening), closing[:-1]),
        "production": production,
        "demand": demand,
        "lost": lost,
        "closing": closing,
    }
    if staffed.get("limits.overtime") is not None:
        columns["overtime"] = np.minimum(np.rint(amounts["production_overtime"]).astype(int), production)
    return columns | {
        "permanent": amounts["staff"] if staffed.staffing else np.full(len(demand), staffed.permanent),
        "contracted": amounts["contracted_called"] / productivity.counts_as("contracted"),
        "requested": amounts["temporary_requested"] / productivity.counts_as("temporary"),
        "received": amounts["temporary_received"] / productivity.counts_as("temporary"),
        "fill_rate": fill_rate(amounts["served"], amounts["demand"]),
    }
