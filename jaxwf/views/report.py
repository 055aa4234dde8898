"""One self-contained page for someone who has to decide."""

import base64
import io
from collections.abc import Callable, Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxwf.analysis.compare import against
from jaxwf.analysis.fit_range import over_fits
from jaxwf.analysis.flatness import nearly_best_staffs
from jaxwf.analysis.knobs import WORKERS
from jaxwf.analysis.sensitivity import sensitivity, worker_values
from jaxwf.analysis.simulate import Simulation, simulate
from jaxwf.fitting.results import DemandFit, Records, SupplyFit
from jaxwf.model.scenario import FORMAT, Scenario, as_scenario
from jaxwf.plan.cautions import cautions
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import as_plan, solve_all
from jaxwf.runtime.files import check_writable, replacing
from jaxwf.runtime.watch import watching
from jaxwf.version import __version__
from jaxwf.views import findings, plots, summary
from jaxwf.views.fit_plots import any_fit
from jaxwf.views.pages import render
from jaxwf.views.today import Today, next_cycle

FEWEST_PERIODS, MOST_PERIODS = 24, 104  # in a fan
STEP_IN_STAFF = 0.05  # between the staffs whose cost is drawn
FEWEST_AHEAD = 4  # periods that are listed, if the cycle is shorter


def _picture(text: str, draw: Callable, subject: Any, **options: Any) -> dict[str, str]:
    figure, png = Figure((5.4, 3.7), layout="constrained"), io.BytesIO()
    draw(subject, figure.subplots(), **options)
    figure.savefig(png, format="png", dpi=150, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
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
    either_side = 1 if plan.scenario.staffing else 3
    step = plan.rough.crew * max(round(STEP_IN_STAFF * (plan.permanent + plan.contracted) / plan.rough.crew), 1)
    steps = np.arange(2 * either_side + 1)
    chosen = WORKERS if plan.scenario.has_contract_prices else WORKERS[:1]
    firsts = {name: getattr(plan, name) - step * min(getattr(plan, name) // step, either_side) for name in chosen}
    return {name: (first + step * steps).tolist() for name, first in firsts.items()}


def _best(plan: Plan, given: Scenario, today: dict[str, int]) -> tuple[Plan, Plan]:
    """The plan that the others are measured against, and the same made roughly."""
    if not today or given.staffing:
        return plan, plan.rough
    free = plan.priced.replace(
        dict.fromkeys(name for name in today if name == "permanent" or given.has_contract_prices)
    )
    (best,) = solve_all([free], plan.rough.options, plan.rough)
    if not isinstance(best, Plan):
        return plan, plan.rough
    return replace(best, cost=best.cost + plan.cost - plan.rough.cost, error_estimate=plan.error_estimate), best


def report(
    plan: Plan | Scenario,
    path: str | PathLike,
    *,
    notes: Iterable[str] = (),
    fits: Iterable[DemandFit | SupplyFit] = (),
    prove: bool | None = None,
    progress: bool | None = None,
    permanent: int | None = None,
    contracted: int | None = None,
) -> None:
    """Writes the plan and the case for it as one HTML page.

    `notes` are added under the assumptions. `fits`, from `fit_demand` and `fit_supply`, are drawn with their cautions,
    and the plan is solved again at the ends of their intervals. `prove` is for a scenario, as in `solve`; the analyses
    beside the plan are never proved. With `permanent` or `contracted`, the page is for that staff, and says what the
    best one would save.
    """
    saved = plan.records if isinstance(plan, Plan) else Records()
    fits = list(fits) or list(saved.fits)
    notes = list(notes) or saved.notes
    staff = {name: own for name, own in zip(WORKERS, (permanent, contracted), strict=True) if own is not None}
    check_writable(Path(path))
    with watching("Writing the report", 6, progress) as watch:

        def done(result: Any) -> Any:
            watch.advance()
            return result

        given = plan.scenario if isinstance(plan, Plan) else as_scenario(plan)
        if any(given.get(name) != own for name, own in staff.items()):
            plan = given.replace(staff)
        plan = done(as_plan(plan, prove))
        scenario = plan.scenario
        rough = plan.rough
        best, roughly_best = _best(plan, given, staff)
        alternatives = done(against(best, roughly_best, staff if best is not plan else {}))
        effects = done(sensitivity(rough))
        variants = done(over_fits(rough, fits))
        periods = min(max(2 * scenario.periods, FEWEST_PERIODS), scenario.horizon or MOST_PERIODS, MOST_PERIODS)
        runs = done(simulate(plan, periods=periods))
        today = Today.of(plan)
        case = [*findings.savings(alternatives, best), *findings.fit_range_lines(rough, variants)]
        if best.scenario.permanent is None and not scenario.staffing:
            case.append(findings.flatness(*nearly_best_staffs(roughly_best)))
        drawn = {f"fit {n}": _picture("The records against the fitted law", any_fit, fit) for n, fit in enumerate(fits)}
        page = render(
            "report.html",
            title=f"Workforce plan: {scenario.name}" if scenario.name else "Workforce plan",
            version=__version__,
            format=FORMAT,
            scenario=scenario,
            today=today,
            to_make=today.to_make(),
            ahead=next_cycle(today, runs, min(max(scenario.periods, FEWEST_AHEAD), summary.MOST_ROWS)),
            recommendation=summary.recommendation(plan),
            case=case,
            cautions=[*(text for fit in fits for text in fit.cautions), *cautions(plan)],
            fit_range=findings.fit_range(rough, variants) if variants else None,
            comparison=findings.comparison(alternatives, best),
            budget=summary.budget_by_period(plan),
            cost_split=summary.cost_split(plan),
            service=summary.service(plan),
            staffing=summary.staffing(plan) if scenario.staffing else None,
            rules=summary.rules(plan),
            lookup=summary.lookup(plan, width=10) if summary.has_lookup(plan) else None,
            workers=findings.workers(worker_values(rough), plan),
            sensitivities=findings.sensitivities(effects, plan),
            assumptions=summary.assumptions(scenario),
            pictures=_pictures(plan, runs, effects) | drawn,
            fits=list(drawn),
            notes=[*notes, *summary.accuracy(plan), "The figures for other plans and other inputs are estimates."],
        )
        with replacing(Path(path)) as scratch:
            done(scratch.write_text(page, "utf-8", errors="replace"))
