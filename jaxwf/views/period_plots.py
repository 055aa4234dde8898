"""Pictures of the periods ahead. Those under a plan's own dates show the figures of its schedule."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxwf.analysis.simulate import Simulation
from jaxwf.model.errors import ScenarioError
from jaxwf.plan.making import LIKELY
from jaxwf.plan.plan import Plan
from jaxwf.views.ahead import overridden, period_labels
from jaxwf.views.plots import BLUE, GREEN, GREY, ORANGE, RED, SKY, new_axes, put_legend, put_ticks, with_commas

MOST_MARKERS = 30  # along a line
SOURCES = {
    "permanent": ("Permanent", BLUE),
    "overtime": ("Overtime", GREEN),
    "contracted": ("Contracted", ORANGE),
    "temporary": ("Temps", SKY),
}


def put_periods(ax: Axes, labels: list[str]) -> None:
    slanted: dict[str, Any] = {"rotation": 45, "ha": "right"} if max(map(len, labels)) > 3 else {}
    put_ticks(ax.xaxis, labels, **slanted)


def production(plan: Plan, ax: Axes | None = None, *, long_run: bool = False) -> Axes:
    """The expected production of each kind of worker against demand, in the plan's schedule or in the `long_run`."""
    ax = new_axes(ax, "Period", "Units per period")
    if long_run:
        amounts = {name: column.to_numpy() for name, column in plan.by_period.items()}
    else:
        amounts = plan.first_cycle.amounts
    demand = amounts["demand"]
    places = np.arange(len(demand))
    made = np.zeros(len(demand))
    for source, (label, colour) in SOURCES.items():
        if (units := amounts.get(f"production_{source}", 0 * made)).round(1).any():
            ax.bar(places, units, bottom=made, color=colour, label=label)
            made = made + units
    ax.plot(places, demand, color="black", marker="o" if len(places) < MOST_MARKERS else "", label="Demand")
    if (own := overridden(plan.scenario)).any():
        ax.plot(places[own], demand[own], "D", color=RED, label="Your own figure")
    put_periods(ax, period_labels(plan.scenario))
    ax.set_ylim(0, 1.05 * max(made.max(), demand.max()) or 1)
    with_commas(ax.yaxis)
    put_legend(ax)
    return ax


def _expected_with_range(ax: Axes, plan: Plan, column: str, paths: xr.DataArray) -> Axes:
    """For the periods that the paths cover."""
    low, _, high = np.quantile(paths, LIKELY, axis=0)
    places = np.arange(len(low))
    ax.fill_between(places, low, high, color=BLUE, alpha=0.25, linewidth=0, label="8 times in 10")
    marker = "o" if len(places) < MOST_MARKERS else ""
    ax.plot(places, plan.schedule[column].iloc[places], color="black", marker=marker, label="Expected")
    put_periods(ax, period_labels(plan.scenario)[: len(places)])
    with_commas(ax.yaxis)
    put_legend(ax)
    return ax


def stock_ahead(plan: Plan, ax: Axes, runs: Simulation) -> Axes:
    ax = new_axes(ax, "Period", "Closing stock" + " (below 0: owed)" * (plan.scenario.shortage != "lost"))
    ax.axhline(0, color=GREY, linewidth=0.8)
    return _expected_with_range(ax, plan, "closing", runs.paths["stock"])


def staff_ahead(plan: Plan, ax: Axes, runs: Simulation) -> Axes:
    return _expected_with_range(new_axes(ax, "Period", "Permanent workers"), plan, "permanent", runs.paths["staff"])


def _fan(ax: Axes, paths: xr.DataArray) -> Axes:
    for tail, shade in (0.05, 0.2), (0.25, 0.45):
        low, high = paths.quantile([tail, 1 - tail], "path")
        ax.fill_between(
            paths["period"], low, high, color=BLUE, alpha=shade, linewidth=0, label=f"{1 - 2 * tail:.0%} of runs"
        )
    ax.plot(paths["period"], paths.median("path"), color="black", marker=".", label="Middle run")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.margins(x=0.01)
    with_commas(ax.yaxis)
    put_legend(ax)
    return ax


def stock_fan(simulation: Simulation, ax: Axes | None = None, *, periods: int = 24) -> Axes:
    """The spread of simulated stock over the first periods."""
    ax = new_axes(ax, "Periods from today", "Stock at the end (below 0: owed)")
    ax.axhline(0, color=GREY, linewidth=0.8)
    return _fan(ax, simulation.paths["stock"].isel(period=slice(periods)))


def staff_fan(simulation: Simulation, ax: Axes | None = None, *, periods: int = 24) -> Axes:
    """The spread of the simulated permanent staff over the first periods."""
    if "staff" not in simulation.paths:
        raise ScenarioError("staff_fan: the scenario has no [staffing], so its staff never changes")
    ax = new_axes(ax, "Periods from today", "Permanent workers")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return _fan(ax, simulation.paths["staff"].isel(period=slice(periods)))
