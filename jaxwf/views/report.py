"""One self-contained page for someone who has to decide."""

import base64
import io
from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from jaxwf.analysis.compare import compare
from jaxwf.analysis.sensitivity import sensitivity, worker_values
from jaxwf.analysis.simulate import simulate
from jaxwf.fitting.results import DemandFit, SupplyFit
from jaxwf.model.scenario import FORMAT, Scenario
from jaxwf.plan.cautions import cautions
from jaxwf.plan.plan import Plan
from jaxwf.plan.solve import as_plan
from jaxwf.runtime.files import check_writable, replacing
from jaxwf.runtime.watch import watching
from jaxwf.version import __version__
from jaxwf.views import plots, summary, words
from jaxwf.views.fit_plots import any_fit
from jaxwf.views.pages import render


def _picture(text: str, draw: Callable, subject: Any, **options: Any) -> dict[str, str]:
    figure, png = Figure((5.4, 3.7), layout="constrained"), io.BytesIO()
    draw(subject, figure.subplots(), **options)
    figure.savefig(png, format="png", dpi=150, metadata={"Software": None})
    return {"text": text, "data": base64.b64encode(png.getvalue()).decode()}


def _saving(table: Any) -> list[str]:
    others = table.iloc[1:].query("status == 'ok'")
    phrases = {"no contract": "having no contract", "no temps": "using no temps"}
    parts = [
        f"{words.percent(row['saving_share'])} over {phrases.get(name, 'trusting the agency to deliver in full')}"
        for name, row in others.iterrows()
        if row["saving_share"] >= 0.0005
    ]
    return [f"It saves {', '.join(parts[:-1])}{' and ' * (len(parts) > 1)}{parts[-1]}."] if parts else []


def report(
    plan: Plan | Scenario,
    path: str | PathLike,
    *,
    notes: Iterable[str] = (),
    fits: Iterable[DemandFit | SupplyFit] = (),
    progress: bool | None = None,
) -> None:
    """Writes the plan and the case for it as one HTML page.

    `notes` are added under the assumptions. `fits`, from `fit_demand` and `fit_supply`, are drawn with their cautions.
    """
    fits = list(fits)
    check_writable(Path(path))
    with watching("Writing the report", 5, progress) as watch:

        def done(result: Any) -> Any:
            watch.advance()
            return result

        plan = done(as_plan(plan))
        scenario, busiest = plan.scenario, int(plan.by_period["demand"].idxmax())
        alternatives, effects = done(compare(plan)), done(sensitivity(plan))
        runs = done(simulate(plan, periods=min(max(2 * scenario.periods, 24), scenario.horizon or 104, 104)))
        pictures = {
            "production": _picture("Production by kind of worker in each period", plots.production, plan),
            "stock": _picture("The range of stock in simulated runs", plots.stock_fan, runs, periods=104),
            "surface": _picture("The cost of other staffing levels", plots.cost_surface, plan),
            "policy": _picture("Staffing by stock in the busiest period", plots.policy, plan, period=busiest),
            "tornado": _picture("The inputs that move the cost most", plots.tornado, effects),
        }
        drawn = {f"fit {n}": _picture("The records against the fitted law", any_fit, fit) for n, fit in enumerate(fits)}
        page = render(
            "report.html",
            title=f"Workforce plan: {scenario.name}" if scenario.name else "Workforce plan",
            version=__version__,
            format=FORMAT,
            recommendation=summary.recommendation(plan) + _saving(alternatives),
            cautions=[*(text for fit in fits for text in fit.cautions), *cautions(plan)],
            comparison=summary.comparison(alternatives),
            cost_split=summary.cost_split(plan),
            service=summary.service(plan),
            rules=summary.rules(plan),
            lookup=summary.lookup(plan, width=10),
            workers=summary.workers(worker_values(plan)),
            sensitivities=summary.sensitivities(effects),
            assumptions=summary.assumptions(scenario),
            pictures=pictures | drawn,
            fits=list(drawn),
            notes=list(notes),
        )
        with replacing(Path(path)) as scratch:
            done(scratch.write_text(page, "utf-8"))
