"""Makes Ctrl-C dependable around JAX, which would otherwise lose it or crash on it."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from inspect import currentframe
from traceback import walk_stack
from types import FrameType


def _open_imports(frame: FrameType | None) -> int:
    return sum(caller.f_code.co_filename.startswith("<frozen importlib") for caller, _ in walk_stack(frame))


@contextmanager
def noting_ctrl_c(pressed: threading.Event) -> Iterator[None]:
    """Sets `pressed` on Ctrl-C, so that the work can raise it again. A program's own handler is left alone.

    Python drops an exception raised in a garbage collector's callback, and JAX has one. An exception raised
    while JAX loads its native code aborts the process, so a first Ctrl-C during an import is only noted.
    """
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    callers_imports = _open_imports(currentframe())

    def handle(_: int, frame: FrameType | None) -> None:
        again = pressed.is_set()
        if not again:
            pressed.set()
        if again or _open_imports(frame) <= callers_imports:
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed.is_set():
        raise KeyboardInterrupt
