"""backtest."""

from pathlib import Path
from typing import Annotated

import typer

import jaxwf
from jaxwf.cli.common import Crew, Example, File, Json, Plot, Prove, Tolerance, drawing, print_json, say, show, source


def backtest(
    file: File = None,
    example: Example = None,
    periods: Annotated[int | None, typer.Option(help="How far to go back. By default a year.", metavar="N")] = None,
    actual: Annotated[
        Path | None, typer.Option(help="A table of the units that the plant really made.", metavar="RECORDS")
    ] = None,
    stock: Annotated[
        float | None, typer.Option(help="Units in stock at the start. By default the scenario's.", metavar="X")
    ] = None,
    permanent: Annotated[int | None, typer.Option(help="The permanent workers at the start.", metavar="N")] = None,
    contracted: Annotated[int | None, typer.Option(help="The contracted workers reserved then.", metavar="N")] = None,
    out: Annotated[Path | None, typer.Option(help="Also write every period to this .csv or .xlsx file.")] = None,
    plot: Plot = None,
    json: Json = False,
    tolerance: Tolerance = None,
    prove: Prove = None,
    crew: Crew = None,
) -> None:
    """Show how the plan would have done in the last periods of its sales history."""
    from jaxwf.model.scenario import FORMAT
    from jaxwf.views import backtest as shown
    from jaxwf.views import export

    if out:
        export.check_target(out, kinds=(".csv", ".xlsx"))
    with drawing(plot) as ax:
        table = jaxwf.backtest(
            source(file, example),
            periods,
            actual=actual,
            stock=stock,
            permanent=permanent,
            contracted=contracted,
            prove=prove,
            tolerance=tolerance,
            crew=crew,
        )
        if ax:
            shown.backtest(table, ax)
    if out:
        export.write_tables({"Backtest": table.reset_index()}, out)
        say(f"Wrote the periods to {out}")
    if json:
        say("\n".join(shown.closing_lines(table)))
        tree = {"format": FORMAT, "stock_value": table.attrs["stock_value"], "totals": shown.totals(table)}
        return print_json(tree | {"periods": table.reset_index().to_dict("records")})
    show(shown.opening_lines(table), shown.sections(table))
    show(["", *shown.closing_lines(table)])
