"""One self-contained page for someone who has to decide."""

import base64
import io
from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxwf.analysis.compare import against
from jaxwf.analysis.fit_range import over_fits
from jaxwf.analysis.sensitivity import sensitivity, worker_values
from jaxwf.analysis.simulate import Simulation, simulate
from jaxwf.fitting.results import DemandFit, Records, SupplyFit
from jaxwf.model.scenario import FORMAT, Scenario
from jaxwf.plan.cautions import cautions
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import as_plan
from jaxwf.runtime.files import check_writable, replacing
from jaxwf.runtime.watch import watching
from jaxwf.version import __version__
from jaxwf.views import findings, plots, summary, today, words
from jaxwf.views.fit_plots import any_fit
from jaxwf.views.pages import render

FEWEST_PERIODS, MOST_PERIODS = 24, 104  # in a fan
FEWEST_AHEAD = 4  # periods that are listed, if the cycle is shorter
ROWS_TO_MAKE = 24


def _picture(text: str, draw: Callable, subject: Any, **options: Any) -> dict[str, str]:
    figure, png = Figure((5.4, 3.7), layout="constrained"), io.BytesIO()
    draw(subject, figure.subplots(), **options)
    figure.savefig(png, format="png", dpi=150, metadata={"Software": None})
    return {"text": text, "data": base64.b64encode(png.getvalue()).decode()}


def _pictures(plan: Plan, runs: Simulation, effects: Any) -> dict[str, dict[str, str]]:
    scenario, busiest = plan.scenario, int(plan.by_period["demand"].idxmax())
    policy = plots.policy_by_regime if scenario.regimes else plots.policy
    pictures = {
        "production": _picture("Production by kind of worker in each period", plots.production, plan),
        "stock": _picture("The range of stock in simulated runs", plots.stock_fan, runs, periods=MOST_PERIODS),
        "service": _picture("The cost of other fill rates, with this plan marked", plots.cost_against_fill_rate, plan),
        "surface": _picture("The cost of other staffing levels", plots.cost_surface, plan, **_surface_range(plan)),
        "policy": _picture("Staffing by stock in the busiest period", policy, plan, period=busiest),
        "tornado": _picture("The inputs that move the cost most", plots.tornado, effects),
    }
    if scenario.staffing:
        pictures["staff"] = _picture(
            "The range of staff in simulated runs", plots.staff_fan, runs, periods=MOST_PERIODS
        )
    return pictures


def _surface_range(plan: Plan) -> dict[str, list[int]]:
    """With staffing, each pair is many solves' work."""
    sides = {name: getattr(plan, name) + plan.rough.crew * np.arange(-1, 2) for name in ("permanent", "contracted")}
    return {name: own[own >= 0].tolist() for name, own in sides.items() if plan.scenario.staffing}


def _accuracy(plan: Plan) -> str:
    if not plan.proved:
        figures = f"about {words.amount(plan.cost)}, with an estimated error of {words.quoted(plan.error_estimate, 2)}"
        return f"Under these assumptions the cost is {figures}. It is not proved."
    return f"Under these assumptions the solver's cost is {plan.cost:,.8g}, proved to within {plan.error_bound:.2g}."


def report(
    plan: Plan | Scenario,
    path: str | PathLike,
    *,
    notes: Iterable[str] = (),
    fits: Iterable[DemandFit | SupplyFit] = (),
    prove: bool | None = None,
    progress: bool | None = None,
) -> None:
    """Writes the plan and the case for it as one HTML page.

    `notes` are added under the assumptions. `fits`, from `fit_demand` and `fit_supply`, are drawn with their cautions,
    and the plan is solved again at the ends of their intervals. `prove` is for a scenario, as in `solve`; the analyses
    beside the plan are never proved.
    """
    saved = plan.records if isinstance(plan, Plan) else Records()
    fits = list(fits) or list(saved.fits)
    notes = list(notes) or saved.notes
    check_writable(Path(path))
    with watching("Writing the report", 6, progress) as watch:

        def done(result: Any) -> Any:
            watch.advance()
            return result

        plan = done(as_plan(plan, prove))
        scenario, stock = plan.scenario, plan.scenario.initial_inventory
        rough = plan.rough
        alternatives = done(against(plan, rough))
        effects = done(sensitivity(rough))
        variants = done(over_fits(rough, fits))
        periods = min(max(2 * scenario.periods, FEWEST_PERIODS), scenario.horizon or MOST_PERIODS, MOST_PERIODS)
        runs, decision = done(simulate(plan, periods=periods)), plan.decide(1, stock)
        drawn = {f"fit {n}": _picture("The records against the fitted law", any_fit, fit) for n, fit in enumerate(fits)}
        page = render(
            "report.html",
            title=f"Workforce plan: {scenario.name}" if scenario.name else "Workforce plan",
            version=__version__,
            format=FORMAT,
            scenario=scenario,
            situation=today.situation(scenario, 1, stock, None, plan.permanent),
            orders=today.orders(scenario, decision),
            to_make=today.to_make(scenario, decision, ROWS_TO_MAKE),
            ahead=today.next_cycle(scenario, runs, min(max(scenario.periods, FEWEST_AHEAD), summary.MOST_ROWS)),
            recommendation=summary.recommendation(plan, rounded=True)
            + findings.fit_range_lines(rough, variants)
            + findings.savings(alternatives),
            cautions=[*(text for fit in fits for text in fit.cautions), *cautions(plan)],
            fit_range=findings.fit_range(rough, variants) if variants else None,
            comparison=findings.comparison(alternatives, plan),
            cost_split=summary.cost_split(plan, rounded=True),
            service=summary.service(plan),
            staffing=summary.staffing(plan) if scenario.staffing else None,
            rules=summary.rules(plan),
            lookup=summary.lookup(plan, width=10) if plan.tables.usual_workers[1:].any() else None,
            workers=findings.workers(worker_values(rough)),
            sensitivities=findings.sensitivities(effects, plan.cost),
            assumptions=summary.assumptions(scenario),
            pictures=_pictures(plan, runs, effects) | drawn,
            fits=list(drawn),
            notes=[*notes, _accuracy(plan), "The costs of the alternatives, curves and sensitivities are not proved."],
        )
        with replacing(Path(path)) as scratch:
            done(scratch.write_text(page, "utf-8", errors="replace"))
