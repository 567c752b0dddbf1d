"""Appending to a new file from a thread, through a slow or full disk."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from rtdecode.support.errors import InputError

WRITE_EVERY = 0.2  # seconds
SYNC_EVERY = 5.0  # seconds between demands that the system put the file on the disk


class Appender:
    """Write each chunk of bytes whole or not at all, so that a killed run leaves a sound file.

    If the disk fills, what cannot be written waits in memory and follows once there is room.

    Parameters
    ----------
    path : Path
        The file, which must not exist.
    warn : callable
        Takes a message. It is called from the writing thread.
    """

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._path = path
        self._warn = warn
        self._waiting: deque[bytes] = deque()
        # Bytes so far. Each count is changed by only one thread, so neither locks.
        self._n_appended = 0
        self._n_written = 0
        self._is_failing = False
        try:
            self._file = path.open("xb", buffering=0)
        except OSError as error:
            raise InputError(f'Cannot create "{path}": {error.strerror}.') from error
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="rtdecode-recorder", daemon=True)
        self._thread.start()

    @property
    def n_waiting(self) -> int:
        """The bytes that are not written yet."""
        return self._n_appended - self._n_written

    def append(self, chunk: bytes) -> None:
        """Queue a chunk. This never waits for the disk."""
        self._n_appended += len(chunk)
        self._waiting.append(chunk)

    def close(self) -> list[bytes]:
        """Try once more to write what waits, and close. Return the chunks that the file lacks."""
        self._closing.set()
        self._thread.join()
        return list(self._waiting)

    def _run(self) -> None:
        next_sync = 0.0
        is_last = False
        with self._file:
            while not is_last:
                is_last = self._closing.wait(WRITE_EVERY)
                self._write_waiting()
                if is_last or time.monotonic() >= next_sync:
                    next_sync = time.monotonic() + SYNC_EVERY
                    with suppress(OSError):
                        os.fsync(self._file.fileno())

    def _write_waiting(self) -> None:
        try:
            while self._waiting:
                self._write_whole(self._waiting[0])
                self._n_written += len(self._waiting.popleft())
        except OSError as error:
            with suppress(OSError):  # back to the last whole chunk
                self._file.seek(self._n_written)
                self._file.truncate(self._n_written)
            if not self._is_failing:
                self._is_failing = True
                self._warn(
                    f'Cannot write "{self._path}": {error.strerror}. Decoding goes on. Make room '
                    "before the run ends, and the recording catches up."
                )
        else:
            if self._is_failing:
                self._is_failing = False
                self._warn(f'"{self._path}" is being written again.')

    def _write_whole(self, chunk: bytes) -> None:
        rest = memoryview(chunk)
        while len(rest):
            n_taken = self._file.write(rest)
            rest = rest[n_taken:]
