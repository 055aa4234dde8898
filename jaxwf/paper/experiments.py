"""The paper's tables, figures and claims."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxwf.loading import example
from jaxwf.paper.printed import LAWS, TABLES, Cell, supply
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import solve, solve_all
from jaxwf.solver import Options
from jaxwf.views import period_plots, plots

TOLERANCE = 1e-5  # regrets are shown to 0.01%; the search settles near-ties more finely by itself
PARTIAL = ("Uniform", "Normal[0.15]", "Decreasing", "Moderate", "Increasing", "High-Low")


def _plans(changes: list[dict], tolerance: float | None = None) -> list[Plan]:
    """All of a table's cells are solved together."""
    seasonal = example("seasonal")
    plans = solve_all([seasonal.replace(own) for own in changes], Options.checked(tolerance))
    return [plan for plan in plans if isinstance(plan, Plan)]


def _statistics(cells: list[Cell]) -> Iterator[dict]:
    for cell, plan in zip(cells, _plans([cell.changes for cell in cells]), strict=True):
        means = plan.statistics
        computed = {"inventory": means["net_inventory"], "percent_temporary": 100 * means["temporary_share"]}
        sides = {"printed": cell.printed, "computed": computed}
        yield {f"{side}_{name}": values[name] for name in computed for side, values in sides.items()}


def _capacities(cells: list[Cell]) -> Iterator[dict]:
    best = _plans([cell.changes for cell in cells], TOLERANCE)
    as_printed = _plans([cell.changes | cell.printed for cell in cells], TOLERANCE)
    for cell, plan, rival in zip(cells, best, as_printed, strict=True):
        computed = {name: getattr(plan, name) for name in cell.printed}
        equal = computed == cell.printed
        printed, found = (",".join(map(str, pair.values())) for pair in (cell.printed, computed))
        regret = 0.0 if equal else rival.cost / plan.cost - 1
        yield {"printed": printed, "computed": found, "equal": equal, "regret": regret, "cost": plan.cost}


def table(number: int, done: Callable[[int], None] = lambda count: None) -> pd.DataFrame:
    """One row per printed cell. `regret` is how much more the printed choice costs than the computed one."""
    cells, rows = list(TABLES[number]()), []
    for cell, results in zip(cells, (_statistics if number == 2 else _capacities)(cells), strict=True):
        rows.append({"row": cell.row, "column": cell.column} | results)
        done(1)
    return pd.DataFrame(rows)


@cache
def _steady(law: str) -> Plan:
    """Section 5.1's plant: a mean demand of 10 in every period. The paper does not state V; we take 0."""
    changes = {"demand.mean": [10] * 4, "costs.backorder": 5, "permanent": 10, "contracted": 0, "supply": supply(law)}
    return solve(example("seasonal").replace(changes))


def figure(number: int) -> Figure:
    panels = {
        1: ["High-Low"],
        2: ["Uniform", "Increasing"],
        3: ["Normal[0.15]", "Uniform", "Increasing", "High-Low"],
        4: ["Deterministic", "Uniform"],
    }[number]
    rows, columns = -(-len(panels) // 2), min(len(panels), 2)
    drawing = Figure((5.6 * columns, 3.8 * rows), layout="constrained")
    for law, ax in zip(
        panels, drawing.subplots(rows, columns, squeeze=False, sharey=number in (2, 4)).flat, strict=True
    ):
        if number == 1:
            lowest = _steady(law).decision_cost(1, stock=0).min().item()
            plots.decision_cost(_steady(law), ax).set(xlim=(7.5, 26.5), ylim=(lowest - 1, lowest + 12))
        elif number == 2:
            made = _steady(law).policy["production"].sel(period=1)
            ax.plot(made["stock"], made["stock"] + made, color="#0072B2", marker=".")
            ax.set(xlabel="Stock at the start of the period", ylabel="Expected stock after production")
        elif number == 3:
            plots.policy(_steady(law), ax)
        else:
            changes = {"permanent": 10, "contracted": 0, "supply": supply(law)}
            period_plots.production(solve(example("seasonal").replace(changes)), ax, long_run=True)
        ax.set_title(f"Figure {number}: {law} supply" + ", stock 0" * (number == 1), loc="left", fontsize="medium")
    return drawing


def claims(table_3: pd.DataFrame) -> pd.DataFrame:
    """The paper's qualitative claims, each with what was measured."""
    curve = _steady("High-Low").decision_cost(1).sel(stock=0, position=slice(0, 40)).to_numpy()
    rises = np.diff(curve) > 0
    minima = int((~rises[:-1] & rises[1:]).sum())
    idle = {law: _steady(law).statistics["temporary_surplus"] for law in PARTIAL}
    best = table_3.pivot(index="row", columns="column", values="computed")[list(LAWS)].astype(int)
    rising = int((best.diff(axis=1).iloc[:, 1:] >= 0).all(axis=1).sum())
    rows = [
        ("H(w|x) is not convex under High-Low supply", minima > 1, f"{minima} local minima at stock 0"),
        (
            "Uniform supply leaves the largest share of temps idle",
            max(idle, key=idle.__getitem__) == "Uniform",
            ", ".join(f"{law} {share:.2%}" for law, share in idle.items()),
        ),
        ("V* rises with supply uncertainty", rising == len(best), f"in {rising} of {len(best)} rows of Table 3"),
    ]
    return pd.DataFrame(rows, columns=["claim", "holds", "evidence"])
