"""solve, decide, example and sweep."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxwf
from jaxwf.cli.common import (
    Contracted,
    Crew,
    Example,
    File,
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
    read,
    say,
    show,
    source,
)
from jaxwf.model.errors import ScenarioError

SPAN = "FROM:TO[:STEP]"  # both ends are included


def solve(
    file: FileOrPlan = None,
    example: Example = None,
    json: Json = False,
    out: Annotated[
        Path | None,
        typer.Option(
            help="Also write what to do at every stock to this .csv file, or with the schedule to this .xlsx."
        ),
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
    """Find the best workforce, its cost, and what to do each period."""
    from jaxwf.runtime.watch import watching

    check_saving(save)
    if out:
        from jaxwf.views import export

        export.check_target(out, kinds=(".xlsx", ".csv"))
    with watching("Solving", time_limit=time_limit):
        subject = Subject.of(file, example).starting(period, stock, regime)
        subject = subject.changed(subject.workforce(permanent, contracted, staff))
        notes, fits = subject.records
        plan = subject.plan(prove=prove, tolerance=tolerance, precision=precision, crew=crew)
        tree = plan.to_dict()
    if save:
        plan.save(save, notes=notes, fits=fits)
        say(f"Saved the plan in {save}")
    if out:
        export.write_policy(plan, out)
        say(f"Wrote the policy to {out}")
    if json:
        print_json(tree)
    else:
        from jaxwf.views import summary
        from jaxwf.views.today import Today

        with watching("Working out the budget"):
            today = Today.of(plan)
            lines = [*summary.recommendation(plan), "", f"{today.situation}:", *today.orders(), *today.expectation()]
            sections = summary.sections(plan)
        show(lines, sections)
        show(["", *summary.accuracy(plan)])


def decide(
    file: FileOrPlan = None,
    example: Example = None,
    period: Annotated[str, typer.Option(help="The period's number from 1, or its name.", metavar="P")] = "1",
    stock: Stock = None,
    regime: Regime = None,
    staff: Staff = None,
    permanent: Permanent = None,
    contracted: Contracted = None,
    demand: Annotated[
        float | None, typer.Option(help="With timing.demand_known: the period's demand, in units.", metavar="X")
    ] = None,
    booked: Annotated[
        int | None, typer.Option(help="With a lead time: the temps already requested for the period.", metavar="N")
    ] = None,
    json: Json = False,
    tolerance: Tolerance = None,
    prove: Prove = None,
    crew: Crew = None,
    time_limit: TimeLimit = None,
) -> None:
    """Say whom to call, how many temps to request, and what to make."""
    from jaxwf.model.scenario import FORMAT
    from jaxwf.plan.asked import check_demand
    from jaxwf.plan.period_names import period_name, period_number
    from jaxwf.runtime.watch import watching
    from jaxwf.views.today import Today

    with watching("Solving", time_limit=time_limit):
        subject = Subject.of(file, example)
        subject = subject.changed(subject.workforce(permanent, contracted))
        number = period_number(subject.scenario, period)
        scenario = subject.scenario
        check_demand(scenario, demand)
        if booked is not None and booked > 0:
            booked = scenario.productivity.workers("temporary", booked)
        plan = subject.plan(prove=prove, tolerance=tolerance, crew=crew)
        today = Today.of(plan, number, stock, regime, staff, demand, booked)
    if plan.scenario.first_entry and period.strip().isdecimal() and number > 1:
        say(f"Periods are counted from the plan's first, so period {number} is '{period_name(plan.scenario, number)}'.")
    if today.decision.approximate:
        why = (
            "the plan was worked out in crews" if plan.approximate else "the stock is too far out to solve for exactly"
        )
        say(f"Warning: this decision is approximate, as {why}")
    if json:
        asked = {"format": FORMAT, "period": number, "stock": scenario.initial_inventory if stock is None else stock}
        counted = {"count": scenario.productivity.counted, "heads": today.heads}
        return print_json(asked | today.decision.to_dict() | counted)
    show([f"{today.situation}:", *today.orders(), *today.expectation()], filter(None, [today.to_make()]))


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", show_default=False)] = None,
    out: Annotated[Path | None, typer.Option(help="Copy it, with any data files, into this folder.")] = None,
) -> None:
    """List the shipped scenarios, or print one to start from."""
    from jaxwf.loading import copy_example, example_path, examples

    if name is None:
        print("\n".join(f"{key:21}{about}" for key, about in examples().items()))
    elif out:
        print("\n".join(map(str, copy_example(name, out))))
    else:
        print(example_path(name).read_text("utf-8"), end="")


def _span(name: str, text: str | None) -> Any:
    from jaxwf.analysis.axes import span

    if text is None:
        return None
    try:
        ends = dict(zip(("from", "to", "step"), map(float, text.split(":", 2)), strict=False))
    except ValueError:
        raise ScenarioError(f"--{name}: must be {SPAN}, such as 0:40, not {text!r}") from None
    return span(f"--{name}", {"to": ends["from"]} | ends)


def _axes(file: Path) -> Any:
    from jaxwf.reading.trees import read_tree

    if axes := read_tree(file).get("sweep"):
        return axes
    raise ScenarioError(
        'sweep: the file has no [sweep] table; add one, with lines like "costs.backorder" = [5, 50], or use --scenarios'
    )


def _listed(file: Path, **options: str | None) -> Any:
    from jaxwf.reading.scenario_table import read_scenarios
    from jaxwf.reading.sheets import SheetOptions

    frame, notes = read_scenarios(file, SheetOptions(**options))
    for note in notes:
        say(note)
    return frame


def sweep(
    file: File = None,
    example: Example = None,
    out: Annotated[Path | None, typer.Option(help="A .csv, .nc or .xlsx file. An interrupted run resumes.")] = None,
    scenarios: Annotated[
        Path | None, typer.Option(help="A table with a row for each scenario, in place of [sweep].")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of --scenarios.", metavar="NAME")] = None,
    decimal: Annotated[str | None, typer.Option(help="point or comma: the decimal mark in --scenarios.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The code page of --scenarios, such as cp1250.")] = None,
    hidden: Annotated[str | None, typer.Option(help="keep or skip: the rows that --scenarios hides.")] = None,
    statistics: Annotated[
        bool, typer.Option("--statistics", help="Add each plan's statistics and cost split.")
    ] = False,
    keep: Annotated[
        list[str] | None,
        typer.Option(help="An array to add to a .nc file: value, best_position or decision_cost.", metavar="NAME"),
    ] = None,
    stock: Annotated[str | None, typer.Option(help="The stocks of those arrays.", metavar=SPAN)] = None,
    position: Annotated[str | None, typer.Option(help="The positions of decision_cost.", metavar=SPAN)] = None,
    staff: Annotated[str | None, typer.Option(help="Their levels of staff, with staffing.", metavar=SPAN)] = None,
    policy: Annotated[Path | None, typer.Option(help="A saved plan, to be followed in every scenario.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="Run on this Dask scheduler.", metavar="ADDRESS")] = None,
    backend: Annotated[str | None, typer.Option(help="numpy or jax. By default, the one that is done sooner.")] = None,
    batch_size: Annotated[int | None, typer.Option(help="Scenarios per launch; lower it to save memory.")] = None,
    tolerance: Tolerance = None,
    precision: Precision = "float64",
    prove: Prove = None,
    crew: Crew = None,
    time_limit: TimeLimit = None,
) -> None:
    """Solve every combination of the values in [sweep], or a list of scenarios. Without --out, print CSV."""
    from jaxwf.analysis import sweep as sweeping
    from jaxwf.analysis.other_world import OtherWorld
    from jaxwf.runtime import checkpoint
    from jaxwf.runtime.cluster import connect
    from jaxwf.runtime.watch import watching
    from jaxwf.views import export

    folder = out.with_name(out.name + ".checkpoint") if out and out.name else None
    options: dict[str, Any] = {"tolerance": tolerance, "precision": precision, "crew": crew, "batch_size": batch_size}
    options |= {"prove": prove, "statistics": statistics, "checkpoint": folder, "backend": backend}
    options |= {name: _span(name, text) for name, text in (("stock", stock), ("position", position), ("staff", staff))}
    if keep and not (out and out.suffix.lower() == ".nc"):
        raise ScenarioError("--keep: only NetCDF holds such arrays; add --out RESULT.nc")
    with watching("Solving", time_limit=time_limit):
        scenario = read(file, example).scenario
        if policy:
            options["policy"] = jaxwf.load_plan(policy)
            scenario = OtherWorld(options["policy"]).with_plan(scenario)
        if scenarios:
            given = _listed(scenarios, sheet=sheet, decimal=decimal, encoding=encoding, hidden=hidden)
        else:
            given = _axes(source(file, example))
        axes = sweeping.scenarios(scenario, given, statistics, keeps=bool(keep))
        if out:
            export.check_sweep(axes.coordinates(), len(axes), out)
        with connect(scheduler) if scheduler else nullcontext() as client:
            grid = jaxwf.sweep(scenario, axes, keep=keep or None, client=client, **options)
    if out and folder:
        export.write_sweep(grid, scenario, out)
        checkpoint.discard(folder)
        print(f"Wrote {len(axes):,} scenarios to {out}")
    else:
        export.print_sweep(grid, scenario)
    export.warn_of_failures(grid, say)
