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
from jaxwf.model.errors import ScenarioError
from jaxwf.plan import budget
from jaxwf.plan.period_names import period_name
from jaxwf.plan.plan import Plan
from jaxwf.views import words

BLUE, ORANGE, GREEN, RED, SKY, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#555555"
REGIME_COLOURS = (BLUE, RED, GREEN, ORANGE, "#CC79A7", SKY, GREY)
COLOURED_SHARES = (1e-5, 0.25)  # of the cost that a plan can change: the least and the most that the colours span


def new_axes(ax: Axes | None, across: str, up: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.4, 4), layout="constrained")[1]
    ax.set_xlabel(across, parse_math=False)
    ax.set_ylabel(up, parse_math=False)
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


def with_commas(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))


def put_ticks(axis: Any, labels: list, **style: Any) -> None:
    every = -(-len(labels) // 14)
    axis.set_ticks(
        range(0, len(labels), every), [words.plain(text) for text in labels[::every]], parse_math=False, **style
    )


def _extra_cost(plan: Plan) -> str:
    return words.in_currency(plan.scenario.currency, f"Extra cost {words.each_span(plan.scenario)}")


def cost_surface(plan: Plan, ax: Axes | None = None, *, permanent: Any = None, contracted: Any = None) -> Axes:
    """How much more than the plan each pair of capacities costs. Ranges are as in `Plan.cost_surface`."""
    rough = plan.rough
    surface = rough.cost_surface(permanent, contracted).sortby(["permanent", "contracted"])
    extra = np.ma.masked_invalid(budget.per_span(rough, surface.values.T - rough.cost))
    contracted_name = words.in_equivalents(plan.scenario, "Contracted workers")
    ax = new_axes(ax, "Permanent workers" + " today" * bool(plan.scenario.staffing), contracted_name)
    top = np.clip(extra.max(), *np.multiply(COLOURED_SHARES, abs(budget.changeable(plan)) or 1))
    norm = PowerNorm(0.5, min(extra.min(), 0), top)
    colours = colormaps["cividis_r"].with_extremes(bad="#dddddd")
    mesh = ax.pcolormesh(surface["permanent"], surface["contracted"], extra, cmap=colours, norm=norm, shading="nearest")
    label = _extra_cost(plan) + ("; grey: no finite cost" if np.ma.is_masked(extra) else "")
    bar = ax.figure.colorbar(mesh, ax=ax, extend="max" if extra.max() > top else "neither")
    bar.set_label(label, parse_math=False)
    with_commas(bar.ax.yaxis)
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
    with_commas(ax.xaxis, ax.yaxis)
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
    with_commas(ax.xaxis)
    put_legend(ax, lines.values(), lines, columns=2)
    put_title(ax, period_name(plan.scenario, period))
    return ax


def cost_against_fill_rate(plan: Plan, ax: Axes | None = None) -> Axes:
    """How much more than this plan the best one for each other fill rate spends, and costs in all."""
    curve = fill_rate_curve(plan)
    ax = new_axes(ax, "Fill rate" + " in the long run" * (not plan.scenario.horizon), _extra_cost(plan))
    own = curve[curve["own"]]
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(curve["fill_rate"], curve["spent"], color=ORANGE, marker="o", linestyle="--", label="Money spent")
    ax.plot(curve["fill_rate"], curve["total"], color=BLUE, marker="o", label="With the worth of stock and service")
    ax.plot(own["fill_rate"], own["total"], "*", color=RED, markersize=16, label="This plan")
    if plan.scenario.service:
        ax.axvline(plan.scenario.service.fill_rate, color=GREY, linestyle=":", label="Target")
    ax.margins(0.08, 0.15)
    if curve["fill_rate"].max() - curve["fill_rate"].min() < 1e-4:
        ax.set_xlim(curve["fill_rate"].max() - 0.02, curve["fill_rate"].max() + 0.002)
    ax.locator_params("x", nbins=5)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    with_commas(ax.yaxis)
    put_legend(ax, columns=2)
    return ax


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
    put_ticks(
        ax.xaxis,
        grid[across].values.tolist(),
        **({"rotation": 30, "ha": "right"} if grid[across].dtype.kind in "OU" else {}),
    )
    put_ticks(ax.yaxis, grid[up].values.tolist())
    put_title(ax, "Best permanent, contracted workers")
    return ax
