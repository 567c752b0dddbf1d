"""Writing a file so that a failure leaves the old one whole."""

import csv
import io
import os
import time
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

from rtdecode.support.errors import InputError
from rtdecode.support.metadata import QUANTITY

N_TRIES = 10  # to replace a file, which a virus scanner may hold for a moment
BETWEEN_TRIES = 0.1  # seconds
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
        _put_in_place(draft, path)
    except OSError as error:
        raise InputError(f'Cannot write "{path}": {error.strerror}.') from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _put_in_place(draft: Path, path: Path) -> None:
    """Rename a file to `path`. Windows refuses that while another program has `path` open."""
    for _ in range(N_TRIES):
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(BETWEEN_TRIES)
    instead = draft.rename(free_numbered_path(path))
    raise InputError(
        f'Cannot replace "{path}", perhaps as another program has it open. The new file was saved '
        f'as "{instead}".'
    )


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


def save_table(
    rows: Sequence[Mapping[str, Any]], path: Path, rounded: Collection[str] = ()
) -> None:
    """Write rows that all have the same columns as CSV, or with tabs if the path ends in .tsv.

    The columns that are to be `rounded` get six significant digits, and the others all of theirs.
    """
    text = io.StringIO()
    is_tsv = path.suffix.lower() == ".tsv"
    writer = csv.writer(text, delimiter="\t" if is_tsv else ",")
    writer.writerow(map(_as_text, rows[0]))
    for row in rows:
        cells = [_cell(value, column in rounded) for column, value in row.items()]
        writer.writerow("n/a" if cell is None and is_tsv else cell for cell in cells)  # as in BIDS
    with replacing(path) as file:
        file.write(text.getvalue().encode(errors="replace"))


def _cell(value: object, is_rounded: bool) -> object:
    if isinstance(value, str):
        return _as_text(value)
    if not isinstance(value, float):
        return value
    return f"{value:.6g}" if is_rounded else str(value).removesuffix(".0")


def _as_text(text: str) -> str:
    """Keep a spreadsheet from taking text for a formula. A number such as "-5 dB" is none."""
    may_be_run = text.lstrip().startswith(FORMULA_STARTS) and not QUANTITY.fullmatch(text)
    return f"'{text}" if may_be_run else text
