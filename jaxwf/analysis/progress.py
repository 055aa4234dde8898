"""Progress on standard error, which appears only once a run has proved to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

PATIENCE = 2.0  # seconds
LOG_INTERVAL = 5.0


@contextmanager
def progress_bar(title: str, total: int, show: bool | None = None) -> Iterator[Callable[[int], None]]:
    """Yields `advance(count)`. A terminal gets a bar; a log file or a notebook gets a line now and then."""
    console = Console(file=sys.stderr, force_jupyter=False)
    bar = Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console, redirect_stdout=False)
    task, done, shown = bar.add_task(title, total=total), 0, bool(show)
    due = time.monotonic() + (0 if show else PATIENCE)

    def advance(count: int) -> None:
        nonlocal done, due, shown
        done += count
        bar.advance(task, count)
        finished = done >= total
        if show is False or not (shown if finished else time.monotonic() >= due):
            return
        if console.is_interactive and "ipykernel" not in sys.modules:
            bar.start()
        else:
            print(f"{title}: {done:,} of {total:,} ({done / total:.0%})", file=sys.stderr, flush=True)
        due, shown = time.monotonic() + LOG_INTERVAL, True

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
