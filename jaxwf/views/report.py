"""One self-contained page for someone who has to decide."""

import base64
import io
from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxwf.analysis.alternative import with_best_staff
from jaxwf.analysis.compare import against
from jaxwf.analysis.effects import effects
from jaxwf.analysis.fit_range import over_fits
from jaxwf.analysis.flatness import allowance, nearly_best_staffs
from jaxwf.analysis.knobs import WORKERS
from jaxwf.analysis.sensitivity import worker_values
from jaxwf.analysis.simulate import simulate
from jaxwf.fitting.results import DemandFit, Records, SupplyFit
from jaxwf.model.scenario import FORMAT, Scenario, as_scenario
from jaxwf.plan.cautions import cautions
from jaxwf.plan.plan import Plan, load_plan
from jaxwf.plan.solve import as_plan, solve_all
from jaxwf.runtime.files import check_writable, replacing
from jaxwf.runtime.watch import watching
from jaxwf.version import __version__
from jaxwf.views import ahead, findings, period_plots, plots, summary
from jaxwf.views.fit_plots import any_fit
from jaxwf.views.pages import render
from jaxwf.views.since import changes, kept_workforce
from jaxwf.views.today import Today

MOST_PERIODS = 104  # in a picture of the range of stock
STEP_IN_STAFF = 0.07  # between the staffs whose cost is drawn
BEST_STAFF = "the best staff"


def _picture(text: str, draw: Callable, subject: Any, **options: Any) -> dict[str, str]:
    figure, png = Figure((5.4, 3.7), layout="constrained"), io.BytesIO()
    draw(subject, figure.subplots(), **options)
    figure.savefig(png, format="png", dpi=150, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return {"text": text, "data": base64.b64encode(png.getvalue()).decode()}


def _pictures(plan: Plan) -> dict[str, dict[str, str]]:
    scenario = plan.scenario
    busiest = int(plan.schedule["demand"].idxmax())
    policy = plots.policy_by_regime if scenario.regimes else plots.policy
    pictures = {
        "service": _picture("The extra cost of other fill rates", plots.cost_against_fill_rate, plan),
        "surface": _picture("The extra cost of other staffs", plots.cost_surface, plan, **_surface_range(plan)),
        "policy": _picture("Workers by stock in the busiest period", policy, plan, period=busiest),
    }
    if len(plan.schedule) == 1:
        return pictures
    runs = simulate(plan, periods=min(len(plan.schedule), MOST_PERIODS))
    pictures["production"] = _picture("Production by kind of worker in each period", period_plots.production, plan)
    pictures["stock"] = _picture("The closing stock of each period", period_plots.stock_ahead, plan, runs=runs)
    if scenario.staffing:
        pictures["staff"] = _picture("The permanent staff in each period", period_plots.staff_ahead, plan, runs=runs)
    return pictures


def _surface_range(plan: Plan) -> dict[str, list[int]]:
    """With staffing, each pair is many solves' work."""
    either_side = 1 if plan.scenario.staffing else 2
    step = plan.rough.crew * max(round(STEP_IN_STAFF * (plan.permanent + plan.contracted) / plan.rough.crew), 1)
    steps = np.arange(2 * either_side + 1)
    chosen = WORKERS if plan.scenario.has_contract_prices else WORKERS[:1]
    firsts = {name: getattr(plan, name) - step * min(getattr(plan, name) // step, either_side) for name in chosen}
    return {name: (first + step * steps).tolist() for name, first in firsts.items()}


def _best(plan: Plan, today: Iterable[str]) -> Plan:
    """With today's capacities left open, and solved as a report for that scenario would be."""
    scenario = plan.scenario
    free = [name for name in today if name == "permanent" or scenario.has_contract_prices]
    if not free or scenario.staffing:
        return plan
    (best,) = solve_all([scenario.replace(dict.fromkeys(free))], plan.options)
    return best if isinstance(best, Plan) else plan


def _case(plan: Plan, today: Iterable[str], fits: list[Any]) -> dict[str, Any]:
    """The sentences and the tables that set the plan against others."""
    best = _best(plan, today)
    others = findings.other_ways(against(best, best.rough, today={}), best)
    lines = []
    if best is not plan:
        to_best = with_best_staff(plan, best)
        lines.append(findings.best_staff(to_best, plan))
        others = {name: other if isinstance(other, str) else other.after(to_best) for name, other in others.items()}
        if (best.permanent, best.contracted) != (plan.permanent, plan.contracted):
            others = {BEST_STAFF: to_best} | others
    lines += findings.savings(others, plan)
    variants = over_fits(plan.rough, fits)
    lines += findings.fit_range_lines(variants, plan)
    if best.scenario.permanent is None and not best.scenario.staffing:
        allowed = allowance(plan)
        lines.append(findings.flatness(*nearly_best_staffs(best.rough, allowed), allowed, plan))
    return {
        "case": lines,
        "comparison": findings.comparison(others, plan),
        "fit_range": findings.fit_range(variants, plan) if variants else None,
    }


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
    since: Plan | str | PathLike | None = None,
) -> None:
    """Writes the plan and the case for it as one HTML page.

    `notes` are added under the assumptions. `fits`, from `fit_demand` and `fit_supply`, are drawn with their cautions,
    and the plan is solved again at the ends of their intervals. `prove` is for a scenario, as in `solve`; the analyses
    beside the plan are never proved. With `permanent` or `contracted`, the page is for that staff, and says what the
    best one would save. `since` is the last plan, or its file. The page then says what has changed, and a scenario
    keeps that plan's capacities unless others are given.
    """
    saved = plan.records if isinstance(plan, Plan) else Records()
    fits = list(fits) or list(saved.fits)
    notes = list(notes) or saved.notes
    staff = {name: own for name, own in zip(WORKERS, (permanent, contracted), strict=True) if own is not None}
    check_writable(Path(path))
    with watching("Writing the report", 5, progress) as watch:

        def done(result: Any) -> Any:
            watch.advance()
            return result

        given = plan.scenario if isinstance(plan, Plan) else as_scenario(plan)
        last = since if isinstance(since, Plan | None) else load_plan(since)
        if last and not isinstance(plan, Plan):
            staff = kept_workforce(given, last) | staff
        if any(given.get(name) != own for name, own in staff.items()):
            plan = given.replace(staff)
        plan = done(as_plan(plan, prove))
        scenario = plan.scenario
        case = done(_case(plan, staff, fits))
        moves = done(effects(plan, plan.rough))
        pictures = done(_pictures(plan))
        today = Today.of(plan)
        drawn = {f"fit {n}": _picture("The records against the fitted law", any_fit, fit) for n, fit in enumerate(fits)}
        page = render(
            "report.html",
            title=f"Workforce plan: {scenario.name}" if scenario.name else "Workforce plan",
            version=__version__,
            format=FORMAT,
            scenario=scenario,
            today=today,
            to_make=today.to_make(),
            recommendation=summary.recommendation(plan),
            **case,
            cautions=[*(text for fit in fits for text in fit.cautions), *cautions(plan)],
            changes=changes(last, plan) if last else None,
            schedule=ahead.schedule(plan),
            budget=ahead.budget_by_period(plan),
            staffing=summary.staffing(plan) if scenario.staffing else None,
            rules=summary.rules(plan),
            lookup=summary.lookup(plan, width=10) if summary.has_lookup(plan) else None,
            workers=findings.workers(worker_values(plan.rough), plan),
            sensitivities=findings.sensitivities(moves, plan),
            assumptions=summary.assumptions(scenario),
            pictures=pictures | drawn,
            fits=list(drawn),
            notes=[*notes, *summary.exactness(plan), "The figures for other plans and other inputs are estimates."],
        )
        with replacing(Path(path)) as scratch:
            done(scratch.write_text(page, "utf-8", errors="replace"))
