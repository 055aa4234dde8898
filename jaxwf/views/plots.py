"""The pictures, in the Okabe-Ito and cividis palettes, which colour-blind readers can tell apart."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxwf.analysis.simulate import Simulation
from jaxwf.model.errors import ScenarioError
from jaxwf.plan.plan import Plan
from jaxwf.views import words

BLUE, ORANGE, GREEN, RED, SKY, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#555555"
STOCK = "Stock at the start of the period (below 0: backlog)"


def new_axes(ax: Axes | None, across: str, up: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.4, 4), layout="constrained")[1]
    ax.set(xlabel=across, ylabel=up)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def put_title(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium", parse_math=False)


def _ticks(axis: Any, labels: list, **style: Any) -> None:
    every = -(-len(labels) // 14)
    axis.set_ticks(
        range(0, len(labels), every), [words.plain(text) for text in labels[::every]], parse_math=False, **style
    )


def cost_surface(plan: Plan, ax: Axes | None = None, *, permanent: Any = None, contracted: Any = None) -> Axes:
    """How much more than the plan each pair of capacities costs. Ranges are as in `Plan.cost_surface`."""
    surface = plan.cost_surface(permanent, contracted).sortby(["permanent", "contracted"])
    extra = np.ma.masked_invalid(100 * (surface.values.T - plan.cost) / (plan.cost or 1))
    ax = new_axes(ax, "Permanent workers", "Contracted workers")
    top = max(min(extra.max(), 25), 1e-3)
    norm = PowerNorm(0.5, min(extra.min(), 0), top)
    colours = colormaps["cividis_r"].with_extremes(bad="#dddddd")
    mesh = ax.pcolormesh(surface["permanent"], surface["contracted"], extra, cmap=colours, norm=norm, shading="nearest")
    label = "Cost above the plan (%)" + ("; grey: no finite cost" if np.ma.is_masked(extra) else "")
    ax.figure.colorbar(mesh, ax=ax, label=label, extend="max" if extra.max() > top else "neither")
    ax.plot(plan.permanent, plan.contracted, "*", color="white", markeredgecolor="black", markersize=17)
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_locator(MaxNLocator(integer=True))
    put_title(ax, f"★ The plan: {plan.permanent:,} permanent, {plan.contracted:,} contracted")
    return ax


def decision_cost(plan: Plan, ax: Axes | None = None, *, period: int = 1, stock: float = 0) -> Axes:
    """H(w|x): the expected cost of each capacity position."""
    best, level = plan.decide(period, stock).position, round(stock / plan.unit)
    curve = plan.decision_cost(period, stock=stock)
    ensured = plan.permanent + plan.contracted
    curve = curve.sel(position=slice(0, max(1.5 * best, ensured + 2.5 * abs(level) * plan.crew, 3 * ensured, 10)))
    ax = new_axes(
        ax, "Capacity position w: workers scheduled, called and requested", "Expected cost from here on, H(w|x)"
    )
    ax.plot(curve["position"], curve, color=BLUE, marker=".")
    ax.plot(best, curve.sel(position=best), "*", color=RED, markersize=14, label=f"Best: {best:,}")
    ax.axvline(ensured, color=GREY, linestyle=":", label="Temps beyond here")
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend(frameon=False)
    put_title(ax, f"{words.period_name(plan.scenario, period)}, stock {words.amount(stock)}")
    return ax


def policy(plan: Plan, ax: Axes | None = None, *, period: int = 1) -> Axes:
    """Who to schedule, call and request at each stock, in heads."""
    table, rates = plan.policy.isel(period=plan.period_index(period)), plan.scenario.productivity
    layers = {
        "Permanent workers scheduled": table["position"] - table["contracted"] - table["request"],
        "Contracted workers called": table["contracted"] / rates.contracted,
        "Temps requested": table["request"] / rates.temporary,
    }
    ax = new_axes(ax, STOCK, "Workers")
    ax.stackplot(table["stock"], *layers.values(), labels=layers, colors=[BLUE, ORANGE, SKY], step="mid")
    ax.plot(
        table["stock"],
        table["production"] / rates.output,
        color="black",
        label="Expected production, in workers' output",
    )
    ax.margins(x=0)
    ax.legend(frameon=False)
    put_title(ax, words.period_name(plan.scenario, period))
    return ax


def production(plan: Plan, ax: Axes | None = None) -> Axes:
    """Mean production by kind of worker in each period, against demand."""
    table, ax = plan.by_period, new_axes(ax, "Period", "Units per period")
    places, base = np.arange(len(table)), np.zeros(len(table))
    for source, label, colour in (
        ("permanent", "Permanent", BLUE),
        ("contracted", "Contracted", ORANGE),
        ("temporary", "Temps", SKY),
    ):
        ax.bar(places, table[f"production_{source}"], bottom=base, color=colour, label=label)
        base = base + table[f"production_{source}"].to_numpy()
    ax.plot(places, table["demand"], color="black", marker="o" if len(table) < 30 else "", label="Mean demand")
    named = plan.scenario.demand.names
    names = [words.period_name(plan.scenario, period) if named else period for period in table.index]
    _ticks(ax.xaxis, names, **({"rotation": 45, "ha": "right"} if named else {}))
    ax.set_ylim(0, 1.2 * max(base.max(), table["demand"].max()) or 1)
    ax.legend(frameon=False, ncols=4, loc="upper center", columnspacing=0.8, handlelength=1.2, fontsize="small")
    return ax


def stock_fan(simulation: Simulation, ax: Axes | None = None, *, periods: int = 24) -> Axes:
    """The spread of simulated stock over the first periods."""
    stock = simulation.paths["stock"].isel(period=slice(periods))
    ax = new_axes(ax, "Period", "Stock at the end (below 0: backlog)")
    for tail, shade in (0.05, 0.2), (0.25, 0.45):
        low, high = stock.quantile([tail, 1 - tail], "path")
        ax.fill_between(
            stock["period"], low, high, color=BLUE, alpha=shade, linewidth=0, label=f"{1 - 2 * tail:.0%} of runs"
        )
    ax.plot(stock["period"], stock.median("path"), color="black", marker=".", label="Median")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.margins(x=0.01, y=0.18)
    ax.legend(frameon=False, ncols=3, loc="upper center")
    return ax


def tornado(sensitivities: pd.DataFrame, ax: Axes | None = None, *, change: float = 0.1) -> Axes:
    """The change in cost if each field falls or rises by `change`, to first order, from `jaxwf.sensitivity`."""
    effect = (change * sensitivities["elasticity"]).dropna().sort_values(key=abs)
    ax, names = new_axes(ax, "Change in cost", ""), [words.field_name(path) for path in effect.index]
    ax.barh(names, -effect, color=BLUE, label=f"{change:.0%} lower")
    ax.barh(names, effect, color=ORANGE, label=f"{change:.0%} higher")
    ax.axvline(0, color="black", linewidth=0.8)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(frameon=False, loc="lower right")
    return ax


def capacity_map(grid: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The best (U, V) over the two axes of a sweep. Use `grid.sel` to fix any others."""
    grid = grid.squeeze() if len(grid.sizes) > 2 else grid
    if grid["cost"].ndim != 2:
        raise ScenarioError(
            f"capacity_map needs a sweep with two axes, not {grid['cost'].dims}; fix the rest with .sel"
        )
    across, up = map(str, grid["cost"].dims)
    permanent, contracted = (
        grid[name].broadcast_like(grid["cost"]).transpose(up, across).values for name in ("permanent", "contracted")
    )
    ax = new_axes(ax, words.field_name(across), words.field_name(up))
    image = ax.imshow(permanent, origin="lower", aspect="auto", cmap="cividis")
    ax.figure.colorbar(image, ax=ax, label="Best number of permanent workers", ticks=MaxNLocator(integer=True))
    every = [-(-size // 12) for size in permanent.shape]
    for row, column in np.argwhere(np.isfinite(permanent + contracted)):
        if row % every[0] == 0 and column % every[1] == 0:
            colour = "black" if np.asarray(image.norm(permanent[row, column])) > 0.55 else "white"
            text = f"{permanent[row, column]:.0f}, {contracted[row, column]:.0f}"
            ax.text(column, row, text, ha="center", va="center", color=colour, fontsize="small")
    _ticks(
        ax.xaxis,
        grid[across].values.tolist(),
        **({"rotation": 30, "ha": "right"} if grid[across].dtype.kind in "OU" else {}),
    )
    _ticks(ax.yaxis, grid[up].values.tolist())
    put_title(ax, "Best permanent, contracted workers")
    return ax
