"""sensitivity, simulate, report and paper."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxwf
from jaxwf.cli.common import (
    Contracted,
    Crew,
    Example,
    FileOrPlan,
    Json,
    Period,
    Permanent,
    Precision,
    Prove,
    Regime,
    Save,
    Staff,
    Stock,
    Subject,
    TimeLimit,
    Tolerance,
    check_saving,
    print_json,
    say,
    show,
)
from jaxwf.model.errors import ScenarioError


def sensitivity(
    file: FileOrPlan = None,
    example: Example = None,
    field: Annotated[list[str] | None, typer.Option(help="A field such as costs.backorder; may be repeated.")] = None,
    ranges: Annotated[
        bool, typer.Option("--ranges", help="Also find where the capacities stay best (slower).")
    ] = False,
    json: Json = False,
    tolerance: Tolerance = None,
    prove: Prove = None,
    crew: Crew = None,
) -> None:
    """Show how the cost moves with each input, and what one more worker is worth."""
    from jaxwf.analysis.effects import effects
    from jaxwf.model.scenario import FORMAT
    from jaxwf.plan.strict_json import finite
    from jaxwf.views import findings, summary

    plan = Subject.of(file, example).plan(prove=prove, tolerance=tolerance, crew=crew)
    tables = {"workers": jaxwf.worker_values(plan)}
    tables |= {"ranges": jaxwf.stable_ranges(plan, field)} if ranges else {}
    if json:
        tables = {"sensitivity": jaxwf.sensitivity(plan, field)} | tables
        tree: dict[str, Any] = {"format": FORMAT, "count": plan.scenario.productivity.counted}
        tree |= {name: getattr(plan, name) for name in ("permanent", "contracted", "cost")}
        print_json(finite(tree | {name: table.to_dict("index") for name, table in tables.items()}))
    else:
        sections = [findings.sensitivities(effects(plan, plan, field), plan), findings.workers(tables["workers"], plan)]
        show(summary.recommendation(plan), [*sections, findings.ranges(tables["ranges"], plan)] if ranges else sections)


def simulate(
    file: FileOrPlan = None,
    example: Example = None,
    paths: Annotated[int, typer.Option(help="How many runs.")] = 1000,
    periods: Annotated[int | None, typer.Option(help="Periods per run.")] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same runs.")] = 0,
    demand: Annotated[str | None, typer.Option(help="Replay this demand, such as 12,18,9,4.", metavar="SERIES")] = None,
    json: Json = False,
    tolerance: Tolerance = None,
    prove: Prove = None,
    crew: Crew = None,
) -> None:
    """Run the plan on random demand and deliveries, and show the spread of its cost."""
    from jaxwf.views import runs as wording
    from jaxwf.views import summary

    try:
        series = None if demand is None else [float(entry) for entry in demand.split(",")]
    except ValueError:
        raise ScenarioError(f"--demand: must be numbers with commas between, such as 12,18,9; not {demand!r}") from None
    plan = Subject.of(file, example).plan(prove=prove, tolerance=tolerance, crew=crew)
    runs = jaxwf.simulate(plan, paths=paths, periods=periods, seed=seed, demand=series)
    if json:
        tree = runs.to_dict() | {name: getattr(plan, name) for name in ("permanent", "contracted", "cost")}
        return print_json(tree | ({"spent": float(wording.spent(runs, plan).mean())} if series else {}))
    lines, spread = wording.replay(runs, plan) if series else wording.random_runs(runs, plan)
    show([summary.workforce(plan), *lines], [spread])


def report(
    file: FileOrPlan = None,
    example: Example = None,
    out: Annotated[Path, typer.Option(help="The page to write.")] = Path("report.html"),
    since: Annotated[
        Path | None,
        typer.Option(help="The last plan: keep its staff and contract, and say what has changed.", metavar="PLAN.nc"),
    ] = None,
    save: Save = None,
    period: Period = None,
    stock: Stock = None,
    regime: Regime = None,
    staff: Staff = None,
    permanent: Permanent = None,
    contracted: Contracted = None,
    tolerance: Tolerance = None,
    precision: Precision = None,
    prove: Prove = None,
    crew: Crew = None,
    time_limit: TimeLimit = None,
) -> None:
    """Write the plan, its budget and the case for it as one HTML page."""
    from jaxwf.runtime.watch import watching
    from jaxwf.views.export import check_target
    from jaxwf.views.since import kept_workforce

    check_target(out, kinds=(".html", ".htm"))
    check_saving(save)
    last = jaxwf.load_plan(since) if since else None
    with watching("Solving", time_limit=time_limit):
        subject = Subject.of(file, example).starting(period, stock, regime)
        workforce = subject.workforce(permanent, contracted, staff)
        if last and not subject.saved:
            workforce = kept_workforce(subject.scenario, last) | workforce
        plan = subject.changed(workforce).plan(prove=prove, tolerance=tolerance, precision=precision, crew=crew)
        notes, fits = subject.records
        jaxwf.report(
            plan,
            out,
            notes=notes,
            fits=fits,
            permanent=workforce.get("permanent"),
            contracted=workforce.get("contracted"),
            since=last,
        )
    if save:
        plan.save(save, notes=notes, fits=fits)
        say(f"Saved the plan in {save}")
    print(f"Wrote {out}")


def paper(
    out: Annotated[Path, typer.Option(help="The folder for tables and figures.")] = Path("paper-results"),
) -> None:
    """Recompute Tables 2 to 6 and Figures 1 to 4 of Pac, Alp and Tan (2009)."""
    from jaxwf.paper.output import reproduce

    show(*reproduce(out))
