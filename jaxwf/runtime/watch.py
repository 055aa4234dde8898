"""Watches long work: says what it is doing once it has taken a while, and ends it at its time limit."""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from jaxwf.model.clock import between_steps
from jaxwf.model.errors import ScenarioError
from jaxwf.model.table import LARGEST, checked, number
from jaxwf.runtime.interrupt import noting_ctrl_c

PATIENCE = 1.5  # seconds of work before anything is shown; with the imports, a person has then waited about two
POLL = 0.1  # seconds between looks at the clock, while waiting for other threads or machines
LOG_INTERVAL = 5.0  # seconds between lines in a log or a notebook
BAR_INTERVAL = 0.1  # and between redraws in a terminal


class _OutOfTime(BaseException):
    """Like Ctrl-C, it passes through the handlers that let a job go on without one of its scenarios."""


@dataclass
class Watch:
    title: str
    deadline: float
    total: int | None
    interrupted: threading.Event
    done: int = 0
    activity: str = ""
    findings: str = ""  # the plan that is being proved, in words
    remark: str = ""  # that follows any findings, and says how to read them
    bounds: Callable[[], str] = field(default=lambda: "")  # the best so far, in words
    inner: "Watch | None" = None  # a part of the work that is watched too

    def advance(self, count: int = 1) -> None:
        self.done += count

    @property
    def count(self) -> str:
        return f"{self.done:,} of {self.total:,} ({self.done / self.total:.0%})" if self.total else ""

    @property
    def innermost(self) -> "Watch":
        return self.inner.innermost if self.inner else self

    @property
    def counting(self) -> "Watch":
        """The outermost that counts its parts, or else the innermost."""
        return self.inner.counting if self.inner and not self.total else self

    def line(self) -> str:
        outer = self.counting
        inner = self.innermost
        detail = "" if inner is outer and outer.count else inner.count or inner.findings
        return f"{outer.title}: {'; '.join(filter(None, [outer.count, detail, inner.activity]))}".removesuffix(": ")


_current: ContextVar[Watch | None] = ContextVar("watch", default=None)


def check_time() -> None:
    """Ends the work after Ctrl-C or at its time limit."""
    watch = _current.get()
    if watch and watch.interrupted.is_set():
        raise KeyboardInterrupt
    if watch and monotonic() > watch.deadline:
        raise _OutOfTime


def report(
    activity: str | None = None, findings: str = "", bounds: Callable[[], str] | None = None, remark: str = ""
) -> None:
    """Says what the work is doing now, what it has found, how to word its bounds, or how to read its findings."""
    if watch := _current.get():
        watch.activity = watch.activity if activity is None else activity
        watch.remark = remark or watch.remark
        watch.findings = findings + watch.remark if findings else watch.findings
        watch.bounds = bounds or watch.bounds


@contextmanager
def doing(activity: str) -> Iterator[None]:
    """Reports an activity for as long as it lasts."""
    before = getattr(_current.get(), "activity", None)
    report(activity)
    try:
        yield
    finally:
        report(before)


def _draw_bar(watch: Watch, finished: threading.Event) -> None:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeRemainingColumn
    from rich.table import Column

    text = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=False))
    columns = [SpinnerColumn(), text, *([BarColumn(20), TimeRemainingColumn()] if watch.counting.total else [])]
    quiet: dict[str, Any] = {"auto_refresh": False, "transient": True, "redirect_stdout": False}
    with Progress(*columns, console=Console(file=sys.stderr), **quiet) as bar:
        task = bar.add_task(watch.line(), total=watch.total)
        while not finished.wait(BAR_INTERVAL):
            bar.update(
                task, description=watch.line(), completed=watch.counting.done, total=watch.counting.total, refresh=True
            )


def _show(watch: Watch, finished: threading.Event, always: bool) -> None:
    """A terminal gets a live line. A log or a notebook gets a line now and then, and the final count."""
    in_terminal = sys.stderr.isatty() and "ipykernel" not in sys.modules
    quick = finished.wait(0 if always and in_terminal else PATIENCE)
    if in_terminal and not quick:
        _draw_bar(watch, finished)
    while not finished.is_set():
        print(watch.line(), file=sys.stderr, flush=True)
        finished.wait(LOG_INTERVAL)
    if watch.done == watch.total and (always or not quick):
        print(f"{watch.title}: {watch.count}", file=sys.stderr, flush=True)


@contextmanager
def watching(
    title: str,
    total: int | None = None,
    show: bool | None = None,
    time_limit: float | None = None,
    interrupted: threading.Event | None = None,
) -> Iterator[Watch]:
    """Watches the work inside, of `total` parts if it can be counted. Only the outermost watch is shown.

    Another thread ends the work by setting `interrupted`, as Ctrl-C does.
    """
    if time_limit is not None:
        time_limit = checked("time_limit", number(0, LARGEST, above=True), time_limit)
    outer, own_deadline = _current.get(), monotonic() + (time_limit or math.inf)
    interrupted = outer.interrupted if outer else interrupted or threading.Event()
    watch = Watch(title, min(own_deadline, outer.deadline if outer else math.inf), total, interrupted)
    if outer:
        outer.inner = watch
    finished, tokens = threading.Event(), (_current.set(watch), between_steps.set(check_time))
    display = threading.Thread(target=_show, args=(watch, finished, bool(show)), daemon=True)
    if outer is None and show is not False:
        display.start()
    try:
        with noting_ctrl_c(interrupted):
            yield watch
    except _OutOfTime:
        if watch.deadline < own_deadline:
            raise
        found = "; ".join(filter(None, [watch.findings, watch.bounds()])) or "no plan was found yet"
        if watch.total:
            found = f"{watch.count} were done"
        raise ScenarioError(
            f"time_limit: no answer in {time_limit:g} s; {found}. Allow more time, loosen the tolerance, or do without "
            "the proof (prove=False, --no-prove)"
        ) from None
    finally:
        finished.set()
        if outer:
            outer.inner = None
            outer.findings = f"{watch.count} were done" if watch.total else watch.findings or outer.findings
            outer.bounds = watch.bounds if watch.bounds() else outer.bounds
        if display.is_alive():
            display.join()
        _current.reset(tokens[0])
        between_steps.reset(tokens[1])
