"""Writing a file so that a failure leaves the old one whole."""

import csv
import io
import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

from rtdecode.support.errors import InputError

FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet runs a cell that begins with one of these


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a new file that takes the place of `path` once it is complete and on disk."""
    draft = path.parent / f".{uuid.uuid4().hex}.part"
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f'Cannot write "{path}": {error.strerror}.') from error
    finally:
        with suppress(OSError):
            draft.unlink()


def check_possible(path: Path) -> None:
    """Refuse a path that the system cannot even look up, such as one whose name is too long."""
    try:
        with suppress(FileNotFoundError, NotADirectoryError):
            path.lstat()
    except OSError as error:
        raise InputError(f'Cannot write "{path}": {error.strerror}.') from error


def check_writable(path: Path) -> None:
    """Refuse now, rather than after a long job, a path that cannot be written."""
    check_possible(path)
    if path.is_dir():
        raise InputError(f'Cannot write "{path}": it is a folder.')
    if not path.parent.is_dir():
        raise InputError(f'Cannot write "{path}": there is no folder "{path.parent}".')
    if not os.access(path.parent, os.W_OK):
        raise InputError(f'Cannot write "{path}": its folder is read-only.')


def free_numbered_path(path: Path) -> Path:
    """Return the first of NAME.1.EXT, NAME.2.EXT and so on that is free."""
    names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def make_folder(folder: Path) -> None:
    """Make a folder and its parents, unless it is there already. It must be writable."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f'Cannot make the folder "{folder}": {error.strerror}.') from error
    if not os.access(folder, os.W_OK):
        raise InputError(f'Cannot write in the folder "{folder}": it is read-only.')


def save_table(rows: Sequence[Mapping[str, Any]], path: Path, n_digits: int = 6) -> None:
    """Write rows that all have the same columns as CSV, with so many significant digits."""
    text = io.StringIO()
    writer = csv.writer(text)
    for cells in [list(rows[0]), *(list(row.values()) for row in rows)]:
        writer.writerow(_cell(cell, n_digits) for cell in cells)
    with replacing(path) as file:
        file.write(text.getvalue().encode(errors="replace"))


def _cell(value: object, n_digits: int) -> object:
    """Round a number, and keep a spreadsheet from taking text for a formula."""
    if isinstance(value, str) and value.lstrip().startswith(FORMULA_STARTS):
        return f"'{value}"
    return f"{value:.{n_digits}g}" if isinstance(value, float) else value
