"""A backtest in words, tables and a picture."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxwf.model.errors import ScenarioError
from jaxwf.plan.schedule import fill_rate
from jaxwf.views.period_plots import put_periods
from jaxwf.views.plots import BLUE, GREEN, GREY, ORANGE, RED, new_axes, put_legend, put_title, with_commas
from jaxwf.views.words import Section, amount, count, decimals_for, in_currency, percent, quoted, signed

WAYS = {
    "plan": ("The plan", BLUE),
    "chase": ("A chase plan", ORANGE),
    "level": ("A level plan", GREEN),
    "actual": ("What the plant did", RED),
}


def _column(table: pd.DataFrame, way: str, name: str) -> pd.Series:
    return table[name if way == "plan" else f"{way}_{name}"]


def totals(table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """By way of working. `net_cost` is the cost less the worth of the stock that was added."""
    found = {}
    for way, (permanent, contracted) in table.attrs["workers"].items():
        cost = _column(table, way, "cost").sum()
        closing = _column(table, way, "closing").iloc[-1]
        stock_added = table.attrs["stock_value"] * (closing - table["opening"].iloc[0])
        found[way] = {
            "permanent": permanent,
            "contracted": contracted,
            "cost": float(cost),
            "fill_rate": fill_rate(_column(table, way, "served").sum(), table["demand"].sum()).item(),
            "closing": float(closing),
            "stock_added": float(stock_added),
            "net_cost": float(cost - stock_added),
        }
    return found


def _cost_heading(table: pd.DataFrame) -> str:
    return in_currency(table.attrs["currency"], "Cost")


def _decimals(table: pd.DataFrame) -> int:
    return decimals_for(table["cost"].abs().max())


def _comparison(table: pd.DataFrame) -> Section:
    decimals = _decimals(table)
    rows = []
    nets = {}
    for way, own in totals(table).items():
        cost = _column(table, way, "cost").round(decimals).sum()
        added = round(own["stock_added"], decimals)
        nets[way] = cost - added
        against = signed(amount(round(nets[way] - nets["plan"], decimals))) if way != "plan" else ""
        workers = amount(own["permanent"]), amount(own["contracted"])
        service = percent(own["fill_rate"]), amount(own["closing"])
        rows.append([WAYS[way][0], *workers, *service, *map(amount, (cost, added, nets[way])), against])
    header = ["Way of working", "Permanent", "Contracted", "Fill rate", "Closing stock", _cost_heading(table)]
    header += ["Stock added", "Net cost", "Against the plan"]
    note = (
        "The net cost is the cost less the stock added, which is valued for all at "
        f"{quoted(table.attrs['stock_value'])} a unit: its material and its permanent wages. Read it beside the "
        "fill rate, as worse service is cheaper."
    )
    if "actual" in nets:
        note += " What the plant made is priced with the plan's staff and contract, and the cheapest other workers."
    return Section("Against other ways of working", header, rows, note)


def _periods(table: pd.DataFrame) -> Section:
    shown = table.assign(forecast=table["forecast"].round(), cost=table["cost"].round(_decimals(table)))
    titles = {"opening": "Opening stock", "production": "Made", "forecast": "Forecast", "demand": "Demand"}
    titles |= {"lost": "Sales lost"} if table["lost"].any() else {}
    titles |= {"closing": "Closing stock", "requested": "Temps requested", "cost": _cost_heading(table)}
    rows = [[row["name"], *(amount(row[name]) for name in titles)] for _, row in shown.iterrows()]
    return Section("What the plan would have done", ["Period", *titles.values()], rows)


def sections(table: pd.DataFrame) -> list[Section]:
    return [_periods(table), _comparison(table)]


def opening_lines(table: pd.DataFrame) -> list[str]:
    names = table["name"].tolist()
    return [
        f"From {names[0]} to {names[-1]}, each period was planned from only the records before it. Absences and "
        "arrivals were taken at their means.",
    ]


def closing_lines(table: pd.DataFrame) -> list[str]:
    return [
        f"A test of {count(len(table), 'period')} is a small sample. In one year, luck with demand can outweigh the "
        "difference between two ways of working, so this neither proves nor refutes the plan."
    ]


def backtest(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The closing stock of each way of working in a `jaxwf.backtest`, with its net cost and its fill rate."""
    if not isinstance(table, pd.DataFrame) or "workers" not in table.attrs:
        raise ScenarioError("backtest: give it the result of jaxwf.backtest")
    ax = new_axes(ax, "Period", "Closing stock (below 0: owed)")
    ax.axhline(0, color=GREY, linewidth=0.8)
    places = np.arange(len(table))
    for way, own in totals(table).items():
        name, colour = WAYS[way]
        label = f"{name}: net cost {quoted(own['net_cost'], 4)}, fill rate {percent(own['fill_rate'])}"
        width = 2.6 if way == "plan" else 1.3
        ax.plot(places, _column(table, way, "closing"), color=colour, marker=".", linewidth=width, label=label)
    put_periods(ax, table["name"].tolist())
    with_commas(ax.yaxis)
    put_title(ax, f"A backtest of {count(len(table), 'period')}, which is a small sample")
    put_legend(ax, columns=1)
    return ax
