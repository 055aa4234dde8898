"""The result of `regret` as a picture."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import PercentFormatter

from jaxwf.model.errors import ScenarioError
from jaxwf.views import words
from jaxwf.views.plots import new_axes, put_title

MOST_WRITTEN = 10  # values along a side: with more, the figures would not fit their cells
LABEL_WIDTH = 26  # letters in a line
DARK = 0.55  # of the colour scale: white letters are easier to read below it


def _written(share: float) -> str:
    if not np.isfinite(share):
        return "?" if np.isnan(share) else "∞"
    if 0 < share < 0.001:
        return "<0.1%"
    return f"{share:.1%}" if 0 < abs(share) < 0.1 else f"{share:,.0%}"


def regret_map(table: xr.Dataset, ax: Axes | None = None) -> Axes:
    """How much more than the best each plan costs, by the value that it assumed and the value that is true."""
    if not isinstance(table, xr.Dataset) or "regret" not in table or table["regret"].ndim != 2:
        raise ScenarioError("regret_map: give it the result of jaxwf.regret")
    shares = table["regret"].transpose("assumed", "true").values
    field = words.field_name(table.attrs.get("field", "value"))
    ax = new_axes(ax, f"{field}: what is true", f"{field}: what the plan assumed")
    finite = np.ma.masked_invalid(shares)
    # A few ruinous plans would otherwise leave all the others one colour.
    norm = PowerNorm(0.5, 0, np.clip(finite.filled(0).max(), 1e-3, 1))
    colours = colormaps["cividis"].with_extremes(bad="#dddddd")
    image = ax.imshow(finite, cmap=colours, norm=norm, aspect="auto")
    extend = "max" if finite.filled(0).max() > 1 else "neither"
    ax.figure.colorbar(image, ax=ax, label="Cost above the best plan's", format=PercentFormatter(1), extend=extend)
    for (row, column), share in np.ndenumerate(shares) if max(shares.shape) <= MOST_WRITTEN else ():
        colour = "white" if np.isfinite(share) and np.asarray(norm(max(share, 0))) < DARK else "black"
        ax.text(column, row, _written(share), ha="center", va="center", color=colour, fontsize="small")
    for axis, name in (ax.xaxis, "true"), (ax.yaxis, "assumed"):
        labels = [textwrap.fill(words.plain(label), LABEL_WIDTH) for label in table[name].values.tolist()]
        every = -(-len(labels) // MOST_WRITTEN)
        axis.set_ticks(range(0, len(labels), every), labels[::every], parse_math=False, fontsize="small")
    for label in ax.get_xticklabels():
        label.set(rotation=30, ha="right", rotation_mode="anchor")
    put_title(ax, "The regret of a wrong assumption")
    return ax
