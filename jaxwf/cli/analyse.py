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
    Staff,
    Stock,
    Subject,
    TimeLimit,
    Tolerance,
    print_json,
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
    prove: Prove = None,
) -> None:
    """Show how the cost moves with each input, and what one more worker is worth."""
    from jaxwf.model.scenario import FORMAT
    from jaxwf.plan.strict_json import finite
    from jaxwf.views import findings, summary

    plan = Subject.of(file, example).plan(prove=prove)
    tables = {"sensitivity": jaxwf.sensitivity(plan, field), "workers": jaxwf.worker_values(plan)}
    tables |= {"ranges": jaxwf.stable_ranges(plan, field)} if ranges else {}
    if json:
        tree: dict[str, Any] = {"format": FORMAT, "count": plan.scenario.productivity.counted}
        tree |= {name: getattr(plan, name) for name in ("permanent", "contracted", "cost")}
        print_json(finite(tree | {name: table.to_dict("index") for name, table in tables.items()}))
    else:
        sections = [findings.sensitivities(tables["sensitivity"], plan), findings.workers(tables["workers"], plan)]
        show(summary.recommendation(plan), [*sections, findings.ranges(tables["ranges"], plan)] if ranges else sections)


def simulate(
    file: FileOrPlan = None,
    example: Example = None,
    paths: Annotated[int, typer.Option(help="How many runs.")] = 1000,
    periods: Annotated[int | None, typer.Option(help="Periods per run.")] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same runs.")] = 0,
    demand: Annotated[str | None, typer.Option(help="Replay this demand, such as 12,18,9,4.", metavar="SERIES")] = None,
    json: Json = False,
    prove: Prove = None,
) -> None:
    """Run the plan on random demand and deliveries, and show the spread of its cost."""
    from jaxwf.views import summary
    from jaxwf.views.words import Section, amount

    try:
        series = None if demand is None else [float(entry) for entry in demand.split(",")]
    except ValueError:
        raise ScenarioError(f"--demand: must be numbers with commas between, such as 12,18,9; not {demand!r}") from None
    plan = Subject.of(file, example).plan(prove=prove)
    runs = jaxwf.simulate(plan, paths=paths, periods=periods, seed=seed, demand=series)
    if json:
        return print_json(runs.to_dict() | {name: getattr(plan, name) for name in ("permanent", "contracted", "cost")})
    line = (
        f"{paths:,} runs of {runs.paths.sizes['period']:,} periods{' on the given demand' if series else ''} cost "
        f"{amount(runs.mean)} on average (95% confidence: {' to '.join(map(amount, runs.interval))})."
    )
    rows = [[f"{share:.0%}", amount(cost)] for share, cost in runs.quantiles().items()]
    show(
        [summary.workforce(plan), *summary.accuracy(plan), line],
        [Section("The spread", ["Share of runs", "Cost at most"], rows)],
    )


def report(
    file: FileOrPlan = None,
    example: Example = None,
    out: Annotated[Path, typer.Option(help="The page to write.")] = Path("report.html"),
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

    check_target(out, kinds=(".html", ".htm"))
    with watching("Solving", time_limit=time_limit):
        subject = Subject.of(file, example).starting(period, stock, regime)
        workforce = subject.workforce(permanent, contracted, staff)
        plan = subject.changed(workforce).plan(prove=prove, tolerance=tolerance, precision=precision, crew=crew)
        notes, fits = subject.records
        jaxwf.report(
            plan,
            out,
            notes=notes,
            fits=fits,
            permanent=workforce.get("permanent"),
            contracted=workforce.get("contracted"),
        )
    print(f"Wrote {out}")


def paper(
    out: Annotated[Path, typer.Option(help="The folder for tables and figures.")] = Path("paper-results"),
) -> None:
    """Recompute Tables 2 to 6 and Figures 1 to 4 of Pac, Alp and Tan (2009)."""
    from jaxwf.paper.output import reproduce

    show(*reproduce(out))
