"""How commands warn, how they are stopped, and how they outlive their terminal."""

import os
import re
import signal
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

from rtdecode.support.display import inform
from rtdecode.support.stopping import KEYS, STOP_SIGNALS, TIME_TO_CLOSE, when_the_window_closes


class WarningLines:
    """Print each warning as a line, but of many that differ only in names or numbers just a few."""

    N_ALIKE = 5

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def __call__(self, message: Warning | str, *_: object, **__: object) -> None:
        kind = re.sub(r'"[^"]*"|[-+\d.,]+', "", str(message))
        self._counts[kind] += 1
        if self._counts[kind] <= self.N_ALIKE:
            inform(f"Warning: {message}")
        elif self._counts[kind] == self.N_ALIKE + 1:
            inform("Warning: there are more like this.")


@contextmanager
def stopped_by_signals(
    stop: Callable[[], object], hand_over: Callable[[], object] | None = None
) -> Iterator[None]:
    """Let Ctrl-C, a kill or a closed terminal end a run cleanly, by `stop`. A second Ctrl-C aborts.

    On Windows, a command whose window is closed has only a few seconds left. If its work may take
    longer, `hand_over` is then called to leave that to another process.
    """
    is_over = threading.Event()
    earlier = {number: signal.getsignal(number) for number in STOP_SIGNALS}

    def handle(number: int, frame: object) -> None:
        for key in KEYS:
            signal.signal(key, signal.default_int_handler)
        stop()

    def close() -> None:
        stop()
        if hand_over is None:
            is_over.wait(TIME_TO_CLOSE)
        else:
            hand_over()

    for number, handler in earlier.items():
        if handler != signal.SIG_IGN or number == signal.SIGINT:  # nohup is respected
            signal.signal(number, handle)
    try:
        with when_the_window_closes(close):
            try:
                yield
            finally:
                is_over.set()
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


@contextmanager
def outliving_the_terminal(prints_data: bool = False) -> Iterator[None]:
    """Ignore errors in writing to a terminal or a pipe that has closed.

    With `prints_data`, standard output carries data, and errors in writing to it are still raised.
    """
    with ExitStack() as stack:
        stack.enter_context(redirect_stderr(cast(TextIO, _Dispensable(sys.stderr))))
        if not prints_data:
            stack.enter_context(redirect_stdout(cast(TextIO, _Dispensable(sys.stdout))))
        yield


class _Dispensable:
    """A text stream that is redirected to the null device once a write to it fails."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with self._given_up_on_failure():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._given_up_on_failure():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _given_up_on_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError:  # Python's own last flush must not fail either
            with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
