"""The pictures, in the Okabe-Ito and cividis palettes, which colour-blind readers can tell apart."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter
from matplotlib.transforms import ScaledTranslation

from jaxwf.analysis.fill_rate_curve import fill_rate_curve
from jaxwf.analysis.knobs import is_share
from jaxwf.analysis.simulate import Simulation
from jaxwf.model.errors import ScenarioError
from jaxwf.plan import budget
from jaxwf.plan.period_names import period_name
from jaxwf.plan.plan import Plan
from jaxwf.views import words

BLUE, ORANGE, GREEN, RED, SKY, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#555555"
REGIME_COLOURS = (BLUE, RED, GREEN, ORANGE, "#CC79A7", SKY, GREY)


def new_axes(ax: Axes | None, across: str, up: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.4, 4), layout="constrained")[1]
    ax.set(xlabel=across, ylabel=up)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def put_title(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium", parse_math=False)


def put_legend(ax: Axes, *entries: Any, columns: int = 3) -> None:
    """Below the axis and its label, where it hides no data."""
    renderer = getattr(ax.figure.canvas, "get_renderer", lambda: None)()
    axis = ax.xaxis.get_tightbbox(renderer)
    drop = (ax.bbox.y0 - axis.y0) / ax.figure.dpi if axis else 0
    below = ax.transAxes + ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans)
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 1, "handlelength": 1.4}
    legend = ax.legend(
        *entries, loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, ncols=columns, **style
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _with_commas(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))


def _ticks(axis: Any, labels: list, **style: Any) -> None:
    every = -(-len(labels) // 14)
    axis.set_ticks(
        range(0, len(labels), every), [words.plain(text) for text in labels[::every]], parse_math=False, **style
    )


def cost_surface(plan: Plan, ax: Axes | None = None, *, permanent: Any = None, contracted: Any = None) -> Axes:
    """How much more than the plan each pair of capacities costs. Ranges are as in `Plan.cost_surface`."""
    rough = plan.rough
    surface = rough.cost_surface(permanent, contracted).sortby(["permanent", "contracted"])
    extra = np.ma.masked_invalid(100 * (surface.values.T - rough.cost) / (abs(rough.cost) or 1))
    contracted_name = words.in_equivalents(plan.scenario, "Contracted workers")
    ax = new_axes(ax, "Permanent workers" + " today" * bool(plan.scenario.staffing), contracted_name)
    top = max(min(extra.max(), 25), 1e-3)
    norm = PowerNorm(0.5, min(extra.min(), 0), top)
    colours = colormaps["cividis_r"].with_extremes(bad="#dddddd")
    mesh = ax.pcolormesh(surface["permanent"], surface["contracted"], extra, cmap=colours, norm=norm, shading="nearest")
    label = "Cost above the plan (%)" + ("; grey: no finite cost" if np.ma.is_masked(extra) else "")
    ax.figure.colorbar(mesh, ax=ax, label=label, extend="max" if extra.max() > top else "neither")
    ax.plot(plan.permanent, plan.contracted, "*", color="white", markeredgecolor="black", markersize=17)
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_locator(MaxNLocator(integer=True))
    contract = words.in_equivalents(plan.scenario, f"{plan.contracted:,} contracted")
    put_title(ax, f"★ The plan: {plan.permanent:,} permanent, {contract}")
    return ax


def decision_cost(
    plan: Plan, ax: Axes | None = None, *, period: int = 1, stock: float = 0, regime: str | None = None
) -> Axes:
    """H(w|x): the expected cost of each capacity position. With staffing, at the staff that the plan changes to."""
    costs = plan.decision_cost(period, stock=stock)
    owed = max(-stock, 0) * plan.scenario.demand_known  # the stock is then the one after demand
    decision = plan.decide(period, stock + owed, regime, demand=owed if plan.scenario.demand_known else None)
    short = abs(stock) / plan.scenario.productivity.usual_output
    state = {"regime": plan.stage(1, regime), "staff": (decision.staff or 0) // plan.crew}
    curve = costs.isel(state, missing_dims="ignore").dropna("position")
    best, ensured = decision.position, (plan.permanent if decision.staff is None else decision.staff) + plan.contracted
    curve = curve.sel(position=slice(0, max(1.5 * best, ensured + 2.5 * short, 3 * ensured, 10)))
    ax = new_axes(
        ax, "Capacity position w: workers scheduled, called and requested", "Expected cost from here on, H(w|x)"
    )
    ax.plot(curve["position"], curve, color=BLUE, marker=".")
    ax.plot(best, curve.sel(position=best, method="nearest"), "*", color=RED, markersize=14, label=f"Best: {best:,}")
    ax.axvline(ensured, color=GREY, linestyle=":", label="Temps beyond here")
    ax.ticklabel_format(axis="y", useOffset=False)
    put_legend(ax)
    put_title(ax, f"{period_name(plan.scenario, period)}, stock {words.amount(stock)}")
    return ax


def _heads(plan: Plan, period: int, regime: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stocks, the heads of each kind, and the expected production in workers' output. At the usual staff."""
    tables = plan.tables
    rates = plan.scenario.productivity
    stage = plan.stage(period, regime)
    staff = tables.usual_staff[stage]
    workers = tables.workers(stage, staff) / [[1], [rates.counts_as("contracted")], [rates.counts_as("temporary")]]
    made = plan.step * tables.output(stage, staff).made / (plan.problem.entry("output.permanent", stage) or 1)
    shown = tables.may_open_with if plan.scenario.books_ahead else tables.is_whole
    return plan.unit * tables.stock[shown], workers[:, shown], made[shown]


def _stock_label(plan: Plan) -> str:
    return f"Stock {words.stock_at_request(plan.scenario)} (below 0: owed)"


def policy(plan: Plan, ax: Axes | None = None, *, period: int = 1, regime: str | None = None) -> Axes:
    """Who to schedule, call and request at each stock, in heads. With staffing, for that period's usual staff."""
    (stock, workers, made), regimes = _heads(plan, period, regime), plan.scenario.regimes
    called = "Contracted workers called" + ", on average" * plan.scenario.books_ahead
    labels = "Permanent workers scheduled", called, "Temps requested"
    ax = new_axes(ax, _stock_label(plan), "Workers")
    ax.stackplot(stock, *workers, labels=labels, colors=[BLUE, ORANGE, SKY], step="mid")
    ax.plot(stock, made, color="black", label="Workers who are kept busy")
    ax.margins(x=0)
    ax.locator_params("x", nbins=5)
    _with_commas(ax.xaxis, ax.yaxis)
    put_legend(ax, columns=2)
    put_title(ax, period_name(plan.scenario, period) + (f", {regimes.names[regimes.place(regime)]}" if regimes else ""))
    return ax


def policy_by_regime(plan: Plan, ax: Axes | None = None, *, period: int = 1) -> Axes:
    """The contracted workers and temps to ask for at each stock, in each regime."""
    if not plan.scenario.regimes:
        raise ScenarioError("policy_by_regime: the scenario has no [regimes]; use plot.policy")
    ax, lines = new_axes(ax, _stock_label(plan), "Heads"), {}
    for name, colour in zip(plan.scenario.regimes.names, cycle(REGIME_COLOURS)):
        stock, (_, called, request), _ = _heads(plan, period, name)
        (lines[f"{name}: temps requested"],) = ax.plot(stock, request, color=colour, drawstyle="steps-mid")
        if plan.contracted:
            (lines[f"{name}: contracted called"],) = ax.plot(stock, called, "--", color=colour, drawstyle="steps-mid")
    ax.margins(x=0)
    _with_commas(ax.xaxis)
    put_legend(ax, lines.values(), lines, columns=2)
    put_title(ax, period_name(plan.scenario, period))
    return ax


def cost_against_fill_rate(plan: Plan, ax: Axes | None = None) -> Axes:
    """What the best plan costs, without any penalty for shortage, at each fill rate. This plan is marked."""
    span = words.each_span(plan.scenario)
    curve, ax = (
        fill_rate_curve(plan),
        new_axes(ax, "Demand met without delay (fill rate)", words.in_currency(plan.scenario, f"Cost {span}")),
    )
    curve["cost"] *= budget.per_span(plan, 1)
    own = curve[curve["own"]]
    ax.plot(curve["fill_rate"], curve["cost"], color=BLUE, marker="o", label="The best plan for each fill rate")
    ax.plot(own["fill_rate"], own["cost"], "*", color=RED, markersize=16, label="This plan")
    if plan.scenario.service:
        ax.axvline(plan.scenario.service.fill_rate, color=GREY, linestyle=":", label="Target")
    ax.margins(0.08, 0.15)
    if curve["fill_rate"].max() - curve["fill_rate"].min() < 1e-4:
        ax.set_xlim(curve["fill_rate"].max() - 0.02, curve["fill_rate"].max() + 0.002)
    ax.locator_params("x", nbins=5)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.6g}" if curve["cost"].abs().max() < 1e5 else "{x:,.0f}"))
    put_legend(ax)
    return ax


def production(plan: Plan, ax: Axes | None = None) -> Axes:
    """Mean production by kind of worker in each period, against demand."""
    table, ax = plan.by_period, new_axes(ax, "Period", "Units per period")
    places, base = np.arange(len(table)), np.zeros(len(table))
    sources = {"permanent": BLUE, "overtime": GREEN, "contracted": ORANGE, "temporary": SKY}
    for source, colour in (own for own in sources.items() if f"production_{own[0]}" in table):
        label = "Temps" if source == "temporary" else source.capitalize()
        ax.bar(places, table[f"production_{source}"], bottom=base, color=colour, label=label)
        base = base + table[f"production_{source}"].to_numpy()
    ax.plot(places, table["demand"], color="black", marker="o" if len(table) < 30 else "", label="Demand")
    named = plan.scenario.demand.names
    names = [period_name(plan.scenario, period).removeprefix("Period ") for period in table.index]
    _ticks(ax.xaxis, names, **({"rotation": 45, "ha": "right"} if named else {}))
    ax.set_ylim(0, 1.05 * max(base.max(), table["demand"].max()) or 1)
    _with_commas(ax.yaxis)
    put_legend(ax, columns=5)
    return ax


def _fan(ax: Axes, paths: xr.DataArray) -> Axes:
    for tail, shade in (0.05, 0.2), (0.25, 0.45):
        low, high = paths.quantile([tail, 1 - tail], "path")
        ax.fill_between(
            paths["period"], low, high, color=BLUE, alpha=shade, linewidth=0, label=f"{1 - 2 * tail:.0%} of runs"
        )
    ax.plot(paths["period"], paths.median("path"), color="black", marker=".", label="Middle run")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.margins(x=0.01)
    _with_commas(ax.yaxis)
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


def tornado(sensitivities: pd.DataFrame, ax: Axes | None = None, *, change: float = 0.1) -> Axes:
    """The change in cost if each field falls or rises by `change`, to first order, from `jaxwf.sensitivity`.

    A probability moves by a tenth of that in points: one point by default.
    """
    shares = sensitivities.index.map(is_share).to_numpy(bool)
    relative = np.where(shares, change / 10 / sensitivities["value"].clip(lower=1e-12), change)
    effect = (relative * sensitivities["elasticity"]).dropna().sort_values(key=abs)
    points = f" (± {10 * change:g} point{'s' * (change != 0.1)})"
    ax, places = new_axes(ax, "Change in cost", ""), np.arange(len(effect))
    ax.barh(places, -effect, color=BLUE, label=f"{change:.0%} lower")
    ax.barh(places, effect, color=ORANGE, label=f"{change:.0%} higher")
    names = [words.field_name(path) + points * is_share(path) for path in effect.index]
    ax.set_yticks(places, names, parse_math=False, fontsize="small")
    ax.axvline(0, color="black", linewidth=0.8)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    put_legend(ax)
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
