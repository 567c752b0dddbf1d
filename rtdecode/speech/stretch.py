"""A stretch of a long file. It is written as a path such as "book.wav@40-50", in seconds."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from rtdecode.support.errors import InputError

OVERRUN = 0.5  # seconds by which a stretch may end after its file, as a rounded duration does
_WITH_STRETCH = re.compile(r"(.+\.[a-z0-9]+(?::\w+)?)@(\d+\.?\d*)-(\d+\.?\d*)?", re.IGNORECASE)


class Stretch(NamedTuple):
    """Seconds `start` to `stop` of some speech; by default all of it."""

    start: float = 0.0
    stop: float = math.inf

    @property
    def label(self) -> str:
        """What follows the speech's name or path."""
        if self == Stretch():
            return ""
        start, stop = (f"{seconds:.6f}".rstrip("0").rstrip(".") for seconds in self)
        return f"@{start}-{'' if self.stop == math.inf else stop}"

    def samples(self, n_samples: int, sfreq: float, what: str) -> slice:
        """Return its part of speech that has `n_samples`, which `what` names in a message."""
        seconds = n_samples / sfreq
        start = round(self.start * sfreq)
        stop = round(min(self.stop, seconds) * sfreq)
        if start >= stop or seconds + OVERRUN < self.stop < math.inf:
            raise InputError(
                f"{what} lasts {seconds:.1f} s, and has no stretch {self.label}. Its start and its "
                "duration are in seconds."
            )
        return slice(start, stop)


def split_stretch(path: Path) -> tuple[Path, Stretch]:
    """Return the path without any stretch, and the stretch that is meant."""
    match = _WITH_STRETCH.fullmatch(path.name)
    if match is None:
        return path, Stretch()
    return path.with_name(match[1]), Stretch(float(match[2]), float(match[3] or math.inf))


def name_of(path: Path) -> str:
    """Return a file's stem, with any stretch."""
    whole, stretch = split_stretch(path)
    return whole.stem + stretch.label
