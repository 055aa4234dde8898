"""Lets long work in any layer be stopped by Ctrl-C or a time limit, which `runtime/watch.py` keeps."""

from collections.abc import Callable
from contextvars import ContextVar

between_steps: ContextVar[Callable[[], None]] = ContextVar("between_steps", default=lambda: None)


def give_way() -> None:
    """To be called in each turn of a long loop. It raises if the work is to stop."""
    between_steps.get()()
