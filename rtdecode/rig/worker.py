"""The process that trains interim models, which so leave the sound alone.

It shares nothing with us but two pipes. So it does not run the user's script again, it ends when
we do, however that is, and its own death cannot hold us up. The pools of multiprocessing and joblib
each fail at one of these.
"""

import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from rtdecode.models.train import train
from rtdecode.models.trial import Trial
from rtdecode.support.errors import InputError, message_of
from rtdecode.support.terminal import STOP_SIGNALS

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class Worker:
    """Call functions in another process, one at a time."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # so that a signal to our whole job does not reach it
        )
        self._asking = ThreadPoolExecutor(1, "rtdecode-worker")

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Begin a call. The function, its arguments and its result must suit pickle."""
        return self._asking.submit(self._ask, function, arguments)

    def close(self) -> None:
        """End the process at once."""
        self._process.kill()
        self._asking.shutdown()
        with suppress(OSError), self._process:  # which closes the pipes, and waits
            pass

    def _ask(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        calls = self._process.stdin
        answers = self._process.stdout
        assert calls is not None and answers is not None
        try:
            pickle.dump((function, arguments), calls)
            calls.flush()
            result, problem = pickle.load(answers)
        except (OSError, EOFError):
            problem = "The process that trains meanwhile has ended, perhaps for lack of memory."
        if problem is not None:
            raise InputError(problem)
        return result


def serve() -> None:
    """Be the worker: answer each call on standard input, until that closes."""
    for number in STOP_SIGNALS:  # Windows has no sessions
        signal.signal(number, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(10)
    answers = sys.stdout.buffer
    sys.stdout = sys.stderr
    _compile()
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        function, arguments = pickle.load(sys.stdin.buffer)
        answer: tuple[Any, str | None]
        try:
            answer = function(*arguments), None
        except Exception as error:
            answer = None, message_of(error)
        pickle.dump(answer, answers)
        answers.flush()


def _compile() -> None:
    rng = np.random.default_rng(0)
    noise = Trial(rng.standard_normal((2000, 4), np.float32), rng.random(2000), sfreq=100.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        train([noise], progress=False)
