"""Appending to a new file from a thread, through a slow or full disk."""

import os
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rtdecode.support.errors import InputError

WRITE_EVERY = 0.2  # seconds
SYNC_EVERY = 5.0  # seconds between demands that the system put the file on the disk


class _Chunk(NamedTuple):
    data: bytes
    seconds: float  # of the brain signal that it holds


class Appender:
    """Write each chunk of bytes whole or not at all, so that a killed run leaves a sound file.

    If the disk fills, what cannot be written waits in memory and follows once there is room.

    Parameters
    ----------
    path : Path
        The file, which must not exist.
    warn : callable
        Takes a message. It is called from the writing thread.

    Attributes
    ----------
    path : Path
        The file that is being written, which `move_to` changes.
    """

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path = path
        self._warn = warn
        self._waiting: deque[_Chunk] = deque()
        self._writing = threading.Lock()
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

    @property
    def seconds_waiting(self) -> float:
        """The seconds of signal that are not written yet."""
        with self._writing:
            return sum(chunk.seconds for chunk in self._waiting)

    def append(self, data: bytes, seconds: float = 0.0) -> None:
        """Queue a chunk that holds so many seconds of signal. This never waits for the disk."""
        self._n_appended += len(data)
        self._waiting.append(_Chunk(data, seconds))

    def flush(self) -> bool:
        """Write what waits, and put it on the disk. Tell whether the file now has everything."""
        with self._writing:
            self._write_waiting()
            with suppress(OSError):  # not every file system can
                os.fsync(self._file.fileno())
            return not self._waiting

    def move_to(self, path: Path) -> bool:
        """Go on in a new file, if that takes all so far; tell whether it did. The old one stays."""
        with self._writing:
            try:
                with self.path.open("rb") as written, path.open("xb") as whole:
                    shutil.copyfileobj(written, whole)
                    whole.writelines(chunk.data for chunk in self._waiting)
                reopened = path.open("ab", buffering=0)
            except OSError:
                with suppress(OSError):
                    path.unlink()
                return False
            self._file.close()
            self._file = reopened
            self.path = path
            self._waiting.clear()
            self._n_written = self._n_appended
            self._is_failing = False
            return True

    def close(self) -> None:
        """Try once more to write what waits, and close."""
        self._closing.set()
        self._thread.join()
        self.flush()
        self._file.close()

    def _run(self) -> None:
        next_sync = 0.0
        while not self._closing.wait(WRITE_EVERY):
            if time.monotonic() >= next_sync:
                next_sync = time.monotonic() + SYNC_EVERY
                self.flush()
            else:
                with self._writing:
                    self._write_waiting()

    def _write_waiting(self) -> None:
        try:
            while self._waiting:
                self._write_whole(self._waiting[0].data)
                self._n_written += len(self._waiting.popleft().data)
        except OSError as error:
            with suppress(OSError):  # back to the last whole chunk
                self._file.seek(self._n_written)
                self._file.truncate(self._n_written)
            if not self._is_failing:
                self._is_failing = True
                self._warn(
                    f'Cannot write "{self.path}": {error.strerror}. The run goes on. Make room '
                    "before the run ends, and the recording catches up."
                )
        else:
            if self._is_failing:
                self._is_failing = False
                self._warn(f'"{self.path}" is being written again.')

    def _write_whole(self, chunk: bytes) -> None:
        rest = memoryview(chunk)
        while len(rest):
            n_taken = self._file.write(rest)
            rest = rest[n_taken:]
