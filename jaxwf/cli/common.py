"""The options that commands share, and how they print."""

import json
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

import jaxwf
from jaxwf.model.errors import ScenarioError

if TYPE_CHECKING:
    from jaxwf.fitting.results import Records
    from jaxwf.loading import Loaded
    from jaxwf.model.scenario import Scenario
    from jaxwf.plan.plan import Plan

File = Annotated[Path | None, typer.Argument(metavar="FILE", help="A scenario file, TOML or JSON.", show_default=False)]
FileOrPlan = Annotated[
    Path | None, typer.Argument(metavar="FILE", help="A scenario file, or a saved plan.", show_default=False)
]
Example = Annotated[str | None, typer.Option(help="Use a shipped scenario instead of a file.", metavar="NAME")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Tolerance = Annotated[float | None, typer.Option(help="The largest error bound, as a share of the cost (1e-6).")]
Precision = Annotated[str | None, typer.Option(help="float64 by default, or float32 for accelerators.")]
TimeLimit = Annotated[
    float | None, typer.Option(help="Give up after so long, with what was found so far.", metavar="SECONDS")
]
Prove = Annotated[
    bool | None,
    typer.Option("--prove/--no-prove", help="Prove a bound on the error. By default, unless the plant is large."),
]
Crew = Annotated[int | None, typer.Option(help="Workers planned as one; 1 insists on the exact answer.")]
Plot = Annotated[Path | None, typer.Option(help="Draw it in this .png, .svg or .pdf file.", metavar="FILE")]
Save = Annotated[Path | None, typer.Option(help="Keep the plan in this .nc file, to be used again.")]
Period = Annotated[str | None, typer.Option(help="The period to start at, by its name or number.", metavar="P")]
Stock = Annotated[
    float | None, typer.Option(help="Units in stock, or below 0 if owed. By default the scenario's.", metavar="X")
]
Regime = Annotated[str | None, typer.Option(help="With [regimes]: today's.", metavar="NAME")]
Staff = Annotated[int | None, typer.Option(help="With [staffing]: today's permanent workers.", metavar="N")]
Permanent = Annotated[int | None, typer.Option(help="The permanent workers that you have.", metavar="N")]
Contracted = Annotated[int | None, typer.Option(help="The contracted workers that you have reserved.", metavar="N")]
PICTURES = (".png", ".svg", ".pdf")
FLAGS = {
    "first_period": "--period",
    "initial_inventory": "--stock",
    "regimes.start": "--regime",
    "permanent": "--staff",
}


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def say(text: str) -> None:
    print(_printable(text), file=sys.stderr)


def with_flags_named(message: str) -> str:
    """Each line that begins with a field names the flag in its place, if the user gave that flag."""
    given = {argument.partition("=")[0] for argument in sys.argv[1:]}

    def flag_for(found: re.Match) -> str:
        flags = FLAGS.get(found[0]), "--" + found[0].replace("_", "-")
        return next((flag for flag in flags if flag in given), None) or found[0]

    return re.sub(r"^[a-z_.]+(?=: )", flag_for, message, flags=re.MULTILINE)


def check_saving(path: Path | None) -> None:
    from jaxwf.runtime.files import check_writable

    if path is None:
        return
    if path.suffix.lower() != ".nc":
        raise ScenarioError(f"--save: {path.name} must end in .nc")
    check_writable(path)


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


class Subject(NamedTuple):
    """What a command was given: a scenario to solve, or a saved plan."""

    scenario: "Scenario"
    records: "Records"
    saved: "Plan | None"

    @classmethod
    def of(cls, file: Path | None, example: str | None) -> "Subject":
        from jaxwf.fitting.results import Records
        from jaxwf.plan.saved import is_netcdf

        if is_netcdf(path := source(file, example)):
            plan = jaxwf.load_plan(path)
            return cls(scenario=plan.scenario, records=plan.records, saved=plan)
        scenario, notes, fits = read(file, example)
        return cls(scenario=scenario, records=Records(notes=tuple(notes), fits=tuple(fits)), saved=None)

    def starting(self, period: str | None, stock: float | None, regime: str | None) -> "Subject":
        """From another state. A saved plan then keeps its staff and contract, and the rest is solved again."""
        if regime is not None and not self.scenario.regimes:
            raise ScenarioError("--regime: is for a scenario with [regimes]")
        return self.changed({"first_period": period, "initial_inventory": stock, "regimes.start": regime})

    def workforce(self, permanent: int | None, contracted: int | None, staff: int | None = None) -> dict[str, int]:
        """As the scenario's fields. `contracted` is in people, as the reports give it."""
        if None not in (permanent, staff) and permanent != staff:
            raise ScenarioError("--staff, --permanent: both give today's permanent workers; leave one out")
        if contracted is not None and contracted > 0:
            contracted = self.scenario.productivity.workers("contracted", contracted)
        given = {"permanent": staff if permanent is None else permanent, "contracted": contracted}
        return {name: own for name, own in given.items() if own is not None}

    def changed(self, changes: dict[str, Any]) -> "Subject":
        changes = {path: value for path, value in changes.items() if value is not None}
        if not changes:
            return self
        kept = {}
        if self.saved:
            say("The saved plan is for another start, so it is solved again with the same contract and staff.")
            kept = {"permanent": self.saved.permanent, "contracted": self.saved.contracted}
        return self._replace(scenario=self.scenario.replace(kept | changes), saved=None)

    def plan(self, **flags: Any) -> "Plan":
        """`flags` are the keywords of `solve`, with None for those that were not given."""
        flags = {name: value for name, value in flags.items() if value is not None}
        if self.saved is None:
            return jaxwf.solve(self.scenario, **flags)
        if flags:
            name = next(iter(flags))
            raise ScenarioError(f"--{name}: a saved plan is not solved again; leave this out, or give the scenario")
        return self.saved


@contextmanager
def drawing(plot: Path | None) -> Iterator[Any]:
    """Axes that are then saved in this file, or None if there is no file. A bad name is refused first."""
    if plot is None:
        yield None
        return
    from matplotlib.figure import Figure

    from jaxwf.runtime.files import check_writable, replacing

    if plot.suffix.lower() not in PICTURES:
        raise ScenarioError(f"--plot: {plot.name} must end in {' or '.join(PICTURES)}")
    check_writable(plot)
    figure = Figure((8, 4.4), layout="constrained")
    yield figure.subplots()
    with replacing(plot) as scratch:
        figure.savefig(scratch, dpi=130)
    say(f"Drew it in {plot}")


def print_json(tree: Any) -> None:
    print(json.dumps(tree, indent=2, allow_nan=False))


def show(lines: Iterable[str], sections: Iterable[Any] = ()) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 140)
    for line in lines:
        console.print(_printable(line), soft_wrap=True)
    for title, header, rows, note, _ in sections:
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
