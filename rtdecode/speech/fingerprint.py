"""Telling whether a stimulus is still the file that was heard."""

import hashlib
import zlib
from pathlib import Path

from rtdecode.speech.audio import split_channel

PREFIX = "sha256:"
OPENING = 1 << 20  # bytes, which are all that the fingerprints without that prefix cover


def fingerprint(path: Path, like: str = PREFIX) -> str | None:
    """Return a hash of a whole file, or None if it cannot be read.

    Recordings up to version 2 have the file's size and a checksum of its opening instead. To
    compare with a stored fingerprint, give that as `like`.
    """
    file, _ = split_channel(path)
    try:
        with file.open("rb") as opened:
            if like.startswith(PREFIX):
                return PREFIX + hashlib.file_digest(opened, "sha256").hexdigest()
            return f"{file.stat().st_size}-{zlib.crc32(opened.read(OPENING)):08x}"
    except OSError:
        return None
