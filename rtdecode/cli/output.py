"""How commands warn, and how they are stopped."""

import re
import signal
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rtdecode.support.terminal import tell


class WarningLines:
    """Print each warning as a line, but of many that differ only in names or numbers just a few."""

    N_ALIKE = 5

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def __call__(self, message: Warning | str, *_: object, **__: object) -> None:
        kind = re.sub(r'"[^"]*"|[-+\d.,]+', "", str(message))
        self._counts[kind] += 1
        if self._counts[kind] <= self.N_ALIKE:
            tell(f"Warning: {message}")
        elif self._counts[kind] == self.N_ALIKE + 1:
            tell("Warning: there are more like this.")


@contextmanager
def stopped_by_signals(stop: Callable[[], object]) -> Iterator[None]:
    """Let Ctrl-C, a kill or a hang-up end a run in order. A second Ctrl-C breaks off."""
    numbers = [
        getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
    ]
    earlier = {number: signal.getsignal(number) for number in numbers}

    def handle(number: int, frame: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        stop()

    for number, handler in earlier.items():
        if handler != signal.SIG_IGN or number == signal.SIGINT:  # nohup is respected
            signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
