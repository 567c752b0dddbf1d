"""The event log, in JSON Lines."""

import json
import sys
from contextlib import suppress
from itertools import count
from pathlib import Path

from rtdecode.errors import InputError
from rtdecode.events import AnyEvent


def to_json(event: AnyEvent) -> str:
    return json.dumps(event.to_dict(), allow_nan=False)


class Log:
    """Write each event as it comes. The file is opened at the first, so a refused run spares it."""

    def __init__(self, path: str, keep_old: bool) -> None:
        self._path, self._keep_old = Path(path), keep_old
        self._file = sys.stdout if path == "-" else None

    def __call__(self, event: AnyEvent) -> None:
        try:
            if self._file is None:
                self._set_aside_old()
                self._file = self._path.open("w", encoding="utf-8")
            self._file.write(to_json(event) + "\n")
            self._file.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise InputError(f'Cannot write "{self._path}": {error.strerror}.') from error

    def close(self) -> None:
        if self._file is not None and self._file is not sys.stdout:
            with suppress(OSError):  # every write was flushed, and any failure told, at once
                self._file.close()

    def _set_aside_old(self) -> None:
        path = self._path
        if self._keep_old and path.is_file() and path.stat().st_size:
            names = (path.with_suffix(f".{number}{path.suffix}") for number in count(1))
            path.rename(next(name for name in names if not name.exists()))
