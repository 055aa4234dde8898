"""contracts."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxwf
from jaxwf.cli.common import (
    Crew,
    Example,
    File,
    Json,
    Plot,
    Prove,
    TimeLimit,
    Tolerance,
    drawing,
    print_json,
    read,
    say,
    show,
    source,
)
from jaxwf.model.errors import FieldError, ScenarioError, suggest

KEYS = ("reservation", "utilization", "agency")


def _table(file: Path) -> dict[str, Any]:
    from jaxwf.model.table import folded
    from jaxwf.reading.trees import read_tree

    table = read_tree(file).get("contracts")
    if not isinstance(table, dict):
        raise ScenarioError("contracts: the file has no [contracts] table; `jaxwf example offers` shows one")
    table = folded(table)
    for key in table.keys() ^ set(KEYS):
        fault = f"unknown key; {suggest(key, KEYS)}" if key in table else "is missing; add it"
        raise FieldError({f"contracts.{key}": fault})
    return table


def contracts(
    file: File = None,
    example: Example = None,
    out: Annotated[Path | None, typer.Option(help="Also write every offer to this .csv, .nc or .xlsx file.")] = None,
    plot: Plot = None,
    json: Json = False,
    tolerance: Tolerance = None,
    prove: Prove = None,
    crew: Crew = None,
    time_limit: TimeLimit = None,
) -> None:
    """Price the offers in [contracts]: what each saves the plant, and what it earns the agency."""
    from jaxwf.model.scenario import FORMAT
    from jaxwf.plan.strict_json import finite
    from jaxwf.runtime.watch import watching
    from jaxwf.views import export
    from jaxwf.views.offers import contract_map, offer_lines, offer_table

    table = _table(source(file, example))
    if out:
        export.check_target(out)
    with drawing(plot) as ax:
        with watching("Pricing the offers", time_limit=time_limit):
            scenario = read(file, example).scenario
            offers = jaxwf.contracts(scenario, **table, prove=prove, tolerance=tolerance, crew=crew)
        if ax:
            contract_map(offers, ax)
    if out:
        export.write_sweep(offers, scenario, out)
        say(f"Wrote the offers to {out}")
    if json:
        singles = {str(name): own.item() for name, own in offers.items() if not own.ndim}
        rows = offers.drop_vars(singles).to_dataframe().reset_index().to_dict("records")
        print_json(finite({"format": FORMAT, "count": scenario.productivity.counted} | singles | {"offers": rows}))
    else:
        show(offer_lines(offers, scenario), [offer_table(offers, scenario)])
    export.warn_of_failures(offers, say)
