"""A planner's own means, such as a promotion or a known order, in place of some fitted ones."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxwf.fitting.demand_law import Outlook
from jaxwf.fitting.results import DemandFit
from jaxwf.model.errors import FieldError
from jaxwf.model.periods import by_place
from jaxwf.model.table import LARGEST, checked, number


def _with_means(table: dict[str, Any], means: dict[int, float]) -> tuple[dict[str, Any], Outlook]:
    """The relative spread stays, as far as the law allows it. Also gives the law, to be drawn."""
    mean = [means.get(place, fitted) for place, fitted in enumerate(table["mean"])]
    law = Outlook(table["kind"], np.array(mean), np.resize(table.get("cov", 0), len(mean)), [])
    spread = {"cov": law.table()["cov"]} if law.kind == "negative-binomial" else {}
    return table | spread | {"mean": mean}, law


def overridden(fit: DemandFit, by_name: Any) -> DemandFit:
    if not isinstance(by_name, Mapping):
        raise FieldError({"override": f"must give means by period's name, as in {{ Mar = 760 }}, not {by_name!r}"})
    wanted = {name: checked(f"override.{name}", number(0, LARGEST), mean) for name, mean in by_name.items()}
    names = fit.demand["names"]
    means = dict(sorted(by_place("override", wanted, names, len(names)).items()))
    if not means:
        return fit
    table, law = _with_means(fit.demand, means)
    regimes = fit.regimes
    if regimes:
        changes = {name: {"demand": _with_means(own["demand"], means)[0]} for name, own in regimes["changes"].items()}
        regimes = regimes | {"changes": changes}
    assert fit.picture is not None
    changed = (f"{names[place]}, {mean:,.10g} for {fit.demand['mean'][place]:,.10g}" for place, mean in means.items())
    return replace(
        fit,
        demand=table | {"overridden": [place in means for place in range(len(names))]},
        regimes=regimes,
        notes=[*fit.notes, f"Took your own mean in place of the forecast: {'; '.join(changed)}."],
        picture=fit.picture._replace(intervals={level: law.interval(level) for level in fit.picture.intervals}),
    )
