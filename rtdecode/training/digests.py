"""Hashes that recognise signal that a model was trained on, without keeping that signal.

A *digest* is a hash of a few consecutive samples. Each trial has one of its middle, which
identifies the same trial again. It also has one at each *landmark*: a sample that is picked by its
values alone, as in content-defined chunking, and so is picked again wherever the recording is cut.
Neither survives filtering or resampling.
"""

import hashlib
from collections.abc import Set
from typing import Any, NamedTuple

import numpy as np

from rtdecode.support.arrays import Array

N_DIGESTED = 16  # samples
LANDMARK_SPACING = 2.0  # seconds, on average
# Neighbouring trials may share a second of signal, which holds this many once in 70,000 times.
MIN_SHARED_LANDMARKS = 6
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ / the golden ratio, as in Fibonacci hashing


class Digests(NamedTuple):
    """What identifies a trial's signal. `middle` is empty if the signal is flat there."""

    middle: str
    landmarks: frozenset[str]

    @property
    def all(self) -> frozenset[str]:
        return (self.landmarks | {self.middle}) - {""}

    def are_among(self, seen: Set[str]) -> bool:
        """Return whether this trial, or some 12 s of it, is in the signal that gave `seen`."""
        return self.middle in seen or len(self.landmarks & seen) >= MIN_SHARED_LANDMARKS


class LandmarkFinder:
    """Digest the landmarks of a signal that comes in pieces, in any order of its channels."""

    def __init__(self, n_channels: int, sfreq: float) -> None:
        self._sfreq = sfreq
        self._tail = np.zeros((0, n_channels), np.float32)  # too short to be digested yet

    def take(self, piece: Array) -> set[str]:
        """Return the digests that these next samples × channels complete."""
        n_overlap = N_DIGESTED - 1
        seam = np.concatenate([self._tail, piece[:n_overlap]])
        self._tail = np.concatenate([self._tail, piece[-n_overlap:]])[-n_overlap:]
        digests = {
            _digest(samples, start)
            for samples in (seam, piece)
            for start in _landmarks(samples, self._sfreq)
        }
        return digests - {""}


class DigestingReader:
    """Read a signal in slices and hash them on the way, so that a file is read only once.

    `brain` is samples × channels. It must be sliced from its start to its end, with each slice
    beginning where the last one stopped.
    """

    def __init__(self, brain: Any, sfreq: float) -> None:
        self.shape = brain.shape
        self._brain = brain
        self._finder = LandmarkFinder(brain.shape[1], sfreq)
        self._landmarks: set[str] = set()

    def __getitem__(self, wanted: slice) -> Array:
        piece = self._brain[wanted]
        self._landmarks |= self._finder.take(np.asarray(piece))
        return piece

    def digests(self) -> Digests:
        """Return the signal's digests, once all of it has been read."""
        middle = _digest(self._brain, self.shape[0] // 2)
        return Digests(middle, frozenset(self._landmarks))


def _landmarks(brain: Array, sfreq: float) -> Array:
    """Return the samples where a hash of three successive maxima is a multiple of the spacing."""
    maxima = np.fmax.reduce(brain, axis=1).astype(np.float32)
    bits = maxima.view(np.uint32).astype(np.uint64)
    n_starts = max(len(bits) - N_DIGESTED + 1, 0)
    hashes = np.zeros(n_starts, np.uint64)
    for offset in range(3):
        hashes = (hashes + bits[offset : offset + n_starts]) * _SCRAMBLE
    spacing = np.uint64(max(round(LANDMARK_SPACING * sfreq), 1))
    starts = np.flatnonzero((hashes >> np.uint64(32)) % spacing == 0)
    _, firsts = np.unique(hashes[starts], return_index=True)  # a flat stretch counts once
    return starts[firsts]


def _digest(brain: Any, start: int) -> str:
    samples = np.asarray(brain[start : start + N_DIGESTED], np.float32)
    samples = np.sort(samples, axis=1)
    if not np.ptp(np.nan_to_num(samples), axis=0).any():
        return ""
    return hashlib.sha256(samples.tobytes()).hexdigest()[:16]
