"""How the plan moves over what the records leave uncertain."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxwf.analysis.alternative import Alternative, alternative
from jaxwf.fitting.results import DemandFit, SupplyFit
from jaxwf.model.errors import ScenarioError
from jaxwf.model.scenario import Scenario
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import solve_all
from jaxwf.solver import Status

DEVIATIONS = special.ndtri(0.975)  # for 95%, as the supply fit's intervals are
TOLERANCE = 1e-4  # far finer than the fit


class Variant(NamedTuple):
    path: str
    value: float  # for demand, the factor
    best: Alternative | Status


def _scaled(scenario: Scenario, factor: float) -> dict[str, Any]:
    """The changes that scale demand in every regime. A negative binomial's variance must stay above its mean."""
    names, changes = scenario.regimes.names if scenario.regimes else (), {}
    for prefix, own in [
        ("", scenario),
        *((f"regimes.changes.{n}.", s) for n, s in zip(names, scenario.by_regime, strict=False)),
    ]:
        mean = np.multiply(own.get("demand.mean"), factor)
        changes[f"{prefix}demand.mean"] = mean.tolist()
        if own.demand.kind == "negative-binomial":
            changes[f"{prefix}demand.cov"] = np.multiply(own.get("demand.cov"), max(factor**-0.5, 1)).tolist()
    return changes


def _ends(scenario: Scenario, fit: DemandFit | SupplyFit) -> Iterator[tuple[str, float, dict[str, Any]]]:
    if isinstance(fit, SupplyFit):
        for name, ends in fit.intervals.items() if fit.supply["kind"] == scenario.supply.kind else ():
            heads = scenario.productivity.counts_as("temporary")
            yield from (
                (f"supply.{name}", end, {f"supply.{name}": np.ceil(end * heads) if name == "pool" else end})
                for end in ends
            )
    elif fit.level_error and "demand.mean" in scenario.paths():
        factors = np.exp(DEVIATIONS * fit.level_error * np.array([-1, 1])).tolist()
        yield from (("demand.mean", factor, _scaled(scenario, factor)) for factor in factors)


def over_fits(plan: Plan, fits: Iterable[DemandFit | SupplyFit]) -> list[Variant]:
    """The best plan at each end of each fitted number's 95% interval, at this plan's backorder cost."""
    ends, scenarios = [], []
    for path, value, changes in (end for fit in fits for end in _ends(plan.priced, fit)):
        try:
            scenarios.append(plan.priced.replace(changes))
        except ScenarioError:  # the scenario was changed after the fit, and this end does not suit it
            continue
        ends.append((path, value))
    others = solve_all(scenarios, replace(plan.options_nearby(TOLERANCE), statistics=True), plan)
    found = (alternative(plan, other) if isinstance(other, Plan) else other for other in others)
    return [Variant(*end, best) for end, best in zip(ends, found, strict=True)]
