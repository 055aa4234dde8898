"""The `jaxwf` command. Each command imports its own libraries, so that the others do not wait for them."""

import gc
import os
import sys
import warnings

import typer

from jaxwf import __version__
from jaxwf.cli import analyse, backtest, contracts, doctor, fit, plan
from jaxwf.cli.common import say, with_flags_named
from jaxwf.model.errors import ScenarioError, ScenarioWarning

INTERRUPTED = 130  # Typer's exit code after Ctrl-C

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    plan.solve,
    plan.decide,
    plan.example,
    plan.sweep,
    analyse.sensitivity,
    analyse.simulate,
    analyse.report,
    backtest.backtest,
    contracts.contracts,
    analyse.paper,
    doctor.doctor,
):
    app.command()(command)
app.add_typer(fit.app, name="fit")


def _version(asked: bool) -> None:
    if asked:
        print(f"jaxwf {__version__}")
        raise typer.Exit


@app.callback()
def _about(version: bool = typer.Option(False, "--version", callback=_version, help="Show the version.")) -> None:
    """How many workers to employ and reserve, and what to request and make each period.

    Start with: jaxwf solve --example seasonal
    """


def main() -> None:
    gc.set_threshold(200_000)  # imports and tracing make many objects that live on; scanning them is wasted time
    for stream in sys.stdout, sys.stderr:
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    warnings.simplefilter("default", ScenarioWarning)
    warnings.simplefilter("ignore", RuntimeWarning)  # NumPy's name no input; a cost that is no number is refused anyway
    warnings.showwarning = lambda message, *_, **__: say(f"Warning: {with_flags_named(str(message))}")
    try:
        app()
    except ScenarioError as error:
        say(f"Error: {with_flags_named(str(error))}")
        sys.exit(2)
    except SystemExit as stop:
        if stop.code == INTERRUPTED:  # leave at once, rather than wait for a thread that is compiling
            sys.stdout.flush()
            os._exit(INTERRUPTED)
        raise
    finally:
        gc.freeze()
