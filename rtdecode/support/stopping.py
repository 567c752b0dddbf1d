"""The ways in which a user ends a command: signals, and on Windows a console window that closes."""

import ctypes
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def _signals(*names: str) -> list[signal.Signals]:
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


KEYS = _signals("SIGINT", "SIGBREAK")  # Ctrl-C, and Windows's Ctrl-Break
STOP_SIGNALS = [*KEYS, *_signals("SIGTERM", "SIGHUP")]  # also a kill, and a terminal that hangs up
CLOSING_EVENTS = (2, 5, 6)  # the window is closed, the user logs off, or Windows shuts down
TIME_TO_CLOSE = 4.5  # seconds; after 5, Windows ends a process whose window was closed


@contextmanager
def when_the_window_closes(last_act: Callable[[], object]) -> Iterator[None]:
    """On Windows, call `last_act` on another thread if the console window closes.

    The process is ended as soon as that returns, so it must wait for whatever is to be finished.
    """
    if sys.platform != "win32":
        yield
        return

    def handle(event: int) -> bool:
        if event in CLOSING_EVENTS:
            last_act()
        return event in CLOSING_EVENTS  # the keys are left to Python's signals

    handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle)
    ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)
