"""The options that commands share, and how they print."""

import json
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxwf.model.errors import ScenarioError

if TYPE_CHECKING:
    from jaxwf.loading import Loaded

File = Annotated[Path | None, typer.Argument(metavar="FILE", help="A scenario file, TOML or JSON.", show_default=False)]
Example = Annotated[str | None, typer.Option(help="Use a shipped scenario instead of a file.", metavar="NAME")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Tolerance = Annotated[float | None, typer.Option(help="The largest error bound, as a share of the cost (1e-6).")]
Precision = Annotated[str, typer.Option(help="float64, or float32 for accelerators.")]
TimeLimit = Annotated[
    float | None, typer.Option(help="Give up after so long, with what was found so far.", metavar="SECONDS")
]
Prove = Annotated[
    bool | None,
    typer.Option("--prove/--no-prove", help="Prove a bound on the error. By default, unless the plant is large."),
]
Crew = Annotated[int | None, typer.Option(help="Workers planned as one; 1 insists on the exact answer.")]


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def say(text: str) -> None:
    print(_printable(text), file=sys.stderr)


def source(file: Path | None, example: str | None) -> Path:
    from jaxwf.loading import example_path

    if (file is None) == (example is None):
        raise ScenarioError("give a scenario FILE or --example NAME, but not both; `jaxwf example` lists the names")
    return file or example_path(example or "")


def read(file: Path | None, example: str | None) -> "Loaded":
    from jaxwf.loading import load_with_notes
    from jaxwf.runtime.watch import watching

    with watching("Reading and fitting the records"):
        loaded = load_with_notes(source(file, example))
    for note in loaded.notes:
        say(note)
    return loaded


def print_json(tree: Any) -> None:
    print(json.dumps(tree, indent=2, allow_nan=False))


def show(lines: Iterable[str], sections: Iterable[Any] = ()) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 140)
    for line in lines:
        console.print(_printable(line), soft_wrap=True)
    for title, header, rows, note in sections:
        columns = [
            Column(name, justify="right" if place else "left", overflow="fold") for place, name in enumerate(header)
        ]
        table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for row in rows:
            table.add_row(*map(_printable, row))
        console.print(f"\n{title}", style="bold")
        console.print(table)
        if note:
            console.print(note, style="dim")
