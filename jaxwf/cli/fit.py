"""fit demand and fit supply. The table to paste goes to standard output, with what was read as comments above it."""

from collections.abc import Callable
from pathlib import Path
from textwrap import wrap
from typing import Annotated, Any

import typer

import jaxwf
from jaxwf.cli.common import Json, Plot, drawing, print_json, say, show

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Fit a scenario's laws to your own records.")

SHOWN_YEARS = 8  # which is as many as are fitted

Records = Annotated[Path, typer.Argument(metavar="FILE", help="Text such as CSV, a workbook, or Parquet.")]


def _text(about: str) -> Any:
    return typer.Option(help=about, metavar="TEXT", show_default=False)


Sheet = Annotated[str | None, _text("The workbook's sheet.")]
Decimal = Annotated[str | None, _text("The decimal mark: point or comma.")]
Encoding = Annotated[str | None, _text("The code page of text that is not Unicode, such as cp1250.")]
Where = Annotated[list[str] | None, _text("Keep only some rows, as in Status=Shipped,Invoiced or Status!=Void.")]
Ignore = Annotated[list[str] | None, _text("A column that does not change what the rows mean.")]
Hidden = Annotated[str | None, _text("Rows that a workbook hides: keep or skip.")]
Repeats = Annotated[str | None, _text("Rows that repeat an earlier one: drop or keep.")]
Kind = Annotated[str | None, _text("Insist on this law.")]


def _fitted(fit: Callable, file: Path, plot: Path | None, options: dict[str, Any]) -> Any:
    from jaxwf.runtime.watch import watching

    with drawing(plot) as ax:
        with watching("Reading and fitting the records"):
            result = fit(file, **options)
        if ax:
            from jaxwf.views.fit_plots import any_fit

            any_fit(result, ax)
    return result


def _as_read(fit: Any) -> list[str]:
    """A small table to check against the file: the totals of each year, and the last periods."""
    years, last = fit.account["years"], fit.account["last"]
    columns = [name for name in ("units", "requested", "received") if name in last[0]]
    rows = [["As read", *(name.capitalize() for name in columns)]]
    for row in *years[-SHOWN_YEARS:], *last:
        label = row.get("period") or f"{row['year']}" + (f", {row['periods']} periods" if "periods" in row else "")
        rows.append([label, *(f"{row[name]:,.10g}" for name in columns)])
    return ["", *(f"{label:22}{''.join(cell.rjust(16) for cell in cells)}" for label, *cells in rows), ""]


def _print(fit: Any, json: bool, more: list[str]) -> None:
    if json:
        say("\n".join(fit.notes))
        return print_json(fit.to_dict())
    notes = [line for note in fit.notes for line in wrap(note, 98)]
    comments = [f"# {line}".rstrip() for line in (*notes, *_as_read(fit), *more)]
    show([*comments, str(fit)])


@app.command()
def demand(
    file: Records,
    column: Annotated[str | None, _text("The column that holds demand.")] = None,
    item: Annotated[list[str] | None, _text("Keep the rows of this item; repeat it to add several up.")] = None,
    where: Where = None,
    weight: Annotated[
        list[str] | None, _text("Multiply an item or a unit, as in Chair=1.5; or name a column of weights.")
    ] = None,
    ignore: Ignore = None,
    sign: Annotated[str | None, _text("The sign of a sale: positive or negative.")] = None,
    cumulative: Annotated[str | None, _text("Whether the figures are running totals: yes or no.")] = None,
    since: Annotated[str | None, _text("The first date to read.")] = None,
    until: Annotated[str | None, _text("The last date to read.")] = None,
    calendar: Annotated[str | None, _text("weekly, monthly or quarterly: what to sum daily rows to.")] = None,
    forecast: Annotated[
        bool, typer.Option("--forecast", help="The rows are future means: use them as they are.")
    ] = False,
    cov: Annotated[float | None, typer.Option(help="The forecast's relative error, such as 0.2.")] = None,
    kind: Kind = None,
    regimes: Annotated[str | None, _text("auto, or a number: also fit good and bad spells.")] = None,
    sheet: Sheet = None,
    date_column: Annotated[str | None, _text("The column that holds the dates.")] = None,
    date_order: Annotated[str | None, _text("dmy, mdy or ymd.")] = None,
    decimal: Decimal = None,
    duplicates: Annotated[str | None, _text("Rows or items for the same period: sum or last.")] = None,
    negatives: Annotated[str | None, _text("Negative demand: zero or skip.")] = None,
    missing: Annotated[str | None, _text("A period without a figure: zero, or skip it as unknown.")] = None,
    placeholder: Annotated[str | None, _text("A number that means not recorded, such as 9999; or none.")] = None,
    fiscal_year: Annotated[str | None, _text("A fiscal year is named for its start or its end.")] = None,
    repeats: Repeats = None,
    hidden: Hidden = None,
    encoding: Encoding = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Fit a sales history, and print the [demand] table for the year that follows it."""
    options = {name: value for name, value in locals().items() if name not in ("file", "plot", "json")}
    _print(_fitted(jaxwf.fit_demand, file, plot, options), json, [])


@app.command()
def supply(
    file: Records,
    requested: Annotated[str | None, _text("The column of temps requested.")] = None,
    received: Annotated[str | None, _text("The column of temps received.")] = None,
    absent: Annotated[str | None, _text("In its place, a column of temps who did not come.")] = None,
    came: Annotated[list[str] | None, _text("With a row for each worker: a word that means the worker came.")] = None,
    hours: Annotated[float | None, typer.Option(help="If the log counts hours: those of one temp.")] = None,
    where: Where = None,
    ignore: Ignore = None,
    duplicates: Annotated[str | None, _text("Requests in rows with one date: sum, same or separate.")] = None,
    missing: Annotated[str | None, _text("An empty cell for who came: zero, or skip it as unknown.")] = None,
    pending: Annotated[str | None, _text("Last requests for which nobody has come: skip or keep.")] = None,
    excess: Annotated[str | None, _text("More received than requested: cap or skip.")] = None,
    kind: Kind = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    repeats: Repeats = None,
    hidden: Hidden = None,
    encoding: Encoding = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Fit every supply law to a log of requests, and print the [supply] table of the best."""
    options = {name: value for name, value in locals().items() if name not in ("file", "plot", "json")}
    fit = _fitted(jaxwf.fit_supply, file, plot, options)
    lines = [f"{'Law':16}{'Worse by (BIC)':>14}  Parameters"]
    for law in fit.ranking:
        values = ", ".join(f"{name} = {value:g}" for name, value in law["parameters"].items() if name != "table")
        lines.append(f"{law['kind']:16}{law['bic'] - fit.ranking[0]['bic']:14,.1f}  {values}".rstrip())
    _print(fit, json, lines)
