"""Identifying input files, by their names and SHA-256 hashes and never by their folders."""

import hashlib
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import TypedDict

# Formats whose named file is only a header, with the suffixes of the files that hold the rest.
COMPANIONS = {".vhdr": (".vmrk", ".eeg", ".dat"), ".set": (".fdt",)}


class InputFile(TypedDict):
    """A file that something was made from."""

    name: str
    sha256: str


def input_files(paths: Iterable[Path | None]) -> list[InputFile]:
    """Identify each of some files once. A recording that is a folder counts by its files."""
    # A link keeps its own name, which may well be there to hide that of its target.
    names = {file.resolve(): file.name for path in paths if path for file in _files_of(path)}
    return [InputFile(name=name, sha256=sha256_of(file)) for file, name in names.items()]


def sha256_of(file: Path) -> str:
    """Return a file's hash, as `sha256sum` prints it."""
    status = file.stat()
    return _hashed(file, status.st_size, status.st_mtime_ns)


@lru_cache(maxsize=4096)
def _hashed(file: Path, size: int, changed_at: int) -> str:
    """Hash a file. The other arguments make the cache miss once it has changed."""
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def _files_of(path: Path) -> Iterator[Path]:
    beside = [path.with_suffix(suffix) for suffix in COMPANIONS.get(path.suffix.lower(), ())]
    files = sorted(path.iterdir()) if path.is_dir() else [path, *beside]
    return (file for file in files if file.is_file())
