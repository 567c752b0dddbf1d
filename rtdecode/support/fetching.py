"""Recognising the stand-ins that git-annex and Git LFS leave for files that are not yet fetched."""

import os
from contextlib import suppress
from pathlib import Path

from rtdecode.support.errors import InputError

LFS_POINTER = b"version https://git-lfs"
LONGEST_POINTER = 1024  # bytes


def check_fetched(path: Path) -> None:
    """Raise an InputError if there is only a stand-in for a file."""
    # The methods of Path would raise for a long name.
    if os.path.islink(path) and not os.path.exists(path):  # noqa: PTH110, PTH114
        raise InputError(
            f'"{path}" is a link to a file that is not there. If it is in a DataLad or git-annex '
            "data set, fetch it with `datalad get` or `git annex get`."
        )
    with suppress(OSError):  # which the file's reader explains
        is_small = path.is_file() and path.stat().st_size < LONGEST_POINTER
        if is_small and path.read_bytes().startswith(LFS_POINTER):
            raise InputError(f'"{path}" is only a Git LFS pointer. Fetch it with `git lfs pull`.')
