"""The result of `contracts`, in words and as a map."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario
from jaxwf.views.words import Section, amount, cost_meaning, count, quoted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS = 20


def _best(offers: xr.Dataset) -> xr.Dataset | None:
    if math.isnan(offers["best_reservation"].item()):
        return None
    return offers.sel(reservation=offers["best_reservation"].item(), utilization=offers["best_utilization"].item())


def offer_lines(offers: xr.Dataset, scenario: Scenario) -> list[str]:
    if (best := _best(offers)) is None:
        return ["The plant has no best plan under any of these offers."]

    def money(name: str) -> str:
        return quoted(best[name].item(), 4)

    reserved = scenario.productivity.people("contracted", best["contracted"].item())
    lines = [f"Money is counted {cost_meaning(scenario)}."]
    if math.isfinite(offers["no_contract_cost"].item()):
        lines.append(
            f"With no contract, the plant pays {money('no_contract_cost')}, and the agency earns "
            f"{money('no_contract_profit')} on temps."
        )
    lines.append(
        f"The agency's best offer is a fee of {best['reservation'].item():g} and a call-in wage of "
        f"{best['utilization'].item():g}. The plant then reserves {count(reserved or 'no', 'worker')} and saves "
        f"{money('saving')}, and the agency earns {money('agency_profit')}."
    )
    if math.isfinite(offers["joint_cost"].item()):
        lines.append(
            f"As one firm, the two would pay {money('joint_cost')}. That offer costs them {money('joint_loss')} more."
        )
    better = int(offers["both_better"].sum())
    return [*lines, f"Offers that leave both better off than no contract: {better:,} of {offers['cost'].size:,}."]


def offer_table(offers: xr.Dataset, scenario: Scenario) -> Section:
    table = offers.to_dataframe().reset_index().dropna(subset="agency_profit")
    table = table.sort_values(["both_better", "agency_profit"], ascending=False, kind="stable").head(MOST_ROWS)
    rows = [
        [
            f"{row.reservation:g}",
            f"{row.utilization:g}",
            amount(row.permanent),
            amount(scenario.productivity.people("contracted", row.contracted)),
            *(quoted(money, 4) for money in (row.saving, row.agency_profit, row.joint_loss)),
            "yes" if row.both_better else "no",
        ]
        for row in table.itertuples()
    ]
    header = [
        "Fee",
        "Call-in wage",
        "Permanent",
        "Contracted",
        "Plant saves",
        "Agency earns",
        "Joint loss",
        "Both gain",
    ]
    note = "Those that both gain from come first, by what the agency earns."
    return Section("The offers", header, rows, note + " --out writes all of them." * (offers["cost"].size > len(rows)))


def contract_map(offers: xr.Dataset, ax: "Axes | None" = None) -> "Axes":
    """The agency's profit from each offer, with its best offer and those that leave both better off marked."""
    from matplotlib import colormaps  # a command that draws nothing does not wait for these

    from jaxwf.views.plots import RED, new_axes, put_legend, put_title

    if not isinstance(offers, xr.Dataset) or "agency_profit" not in offers or offers["cost"].ndim != 2:
        raise ScenarioError("contract_map: give it the result of jaxwf.contracts")
    offers = offers.sortby(["reservation", "utilization"])
    fees, wages = np.meshgrid(offers["reservation"], offers["utilization"], indexing="ij")
    ax = new_axes(ax, "Reservation fee", "Call-in wage")
    colours = colormaps["cividis"].with_extremes(bad="#dddddd")
    mesh = ax.pcolormesh(fees, wages, offers["agency_profit"].values, cmap=colours, shading="nearest")
    ax.figure.colorbar(mesh, ax=ax, label="The agency's profit")
    better = offers["both_better"].values
    refused = offers["contracted"].values == 0
    size = min(130 / max(fees.shape), 7)
    marked: dict[str, Any] = {"markeredgecolor": "black", "markeredgewidth": 0.6, "markersize": size}
    ax.plot(fees[better], wages[better], "o", color="white", label="Both better off", **marked)
    ax.plot(fees[refused], wages[refused], "X", color="#999999", label="Nobody reserved", **marked)
    if (best := _best(offers)) is not None:
        star: dict[str, Any] = {"color": RED, "markeredgecolor": "black", "markersize": 16}
        ax.plot(best["reservation"], best["utilization"], "*", label="The agency's best", **star)
    put_legend(ax)
    put_title(ax, "What each offer earns the agency")
    return ax
