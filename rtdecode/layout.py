"""What streams and files have in common: a description of the channels, and markers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtdecode.dsp.stage import Array

BRAIN_TYPES = ("eeg", "mag", "grad", "meg", "ecog", "seeg", "dbs", "csd")
_TRIGGER_TYPES = ("stim", "trigger", "trig", "trg", "status", "marker", "markers")
_TRIGGER_NAMES = ("sti101", "sti014", "status", "trigger", "triggers", "trg", "stim", "uppt001")
_PREFIXES = {
    "": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "μ": 1e-6, "micro": 1e-6, "n": 1e-9,
    "nano": 1e-9, "p": 1e-12, "pico": 1e-12, "f": 1e-15, "femto": 1e-15,
}  # fmt: skip
_UNIT = re.compile(rf"({'|'.join(_PREFIXES)})(?:v|volts?|t|teslas?)(?:/(m|cm|mm))?")


class Marker(NamedTuple):
    text: str
    stamp: float  # on the clock of the signal's timestamps


@dataclass(frozen=True, eq=False)
class Layout:
    """A signal's channels. What is not known is an empty text, or NaN for a position."""

    name: str
    what: str  # for messages, such as 'stream "EEG"'
    sfreq: float
    ch_names: tuple[str, ...]
    ch_types: tuple[str, ...]
    units: tuple[str, ...]
    positions: Array | None = None  # channels × 3, in metres: right, forward, up

    @classmethod
    def unlabelled(cls, name: str, what: str, sfreq: float, n_channels: int) -> "Layout":
        blank = ("",) * n_channels
        return cls(name, what, sfreq, blank, blank, blank)

    @property
    def n_channels(self) -> int:
        return len(self.ch_names)

    @property
    def is_named(self) -> bool:
        return any(self.ch_names)

    @property
    def labels(self) -> tuple[str, ...]:
        """The channels' names, with numbers from 1 for those that have none."""
        return tuple(name or str(number) for number, name in enumerate(self.ch_names, 1))

    def factors(self) -> Array:
        """Return what turns each channel into volts, tesla or tesla per metre."""
        return np.array([unit_factor(unit) for unit in self.units])

    def trigger_channel(self) -> int | None:
        """Return the channel that holds trigger codes, preferring the usual combined ones."""
        names = [name.replace(" ", "").casefold() for name in self.ch_names]
        named = [names.index(name) for name in _TRIGGER_NAMES if name in names]
        typed = [index for index, kind in enumerate(self.ch_types) if kind in _TRIGGER_TYPES]
        return next(iter(named + typed), None)

    def brain_channels(self, without: Sequence[int] = ()) -> list[int]:
        """Return the channels typed as brain signals or, if none is, all but the triggers."""
        skipped = {*without, self.trigger_channel()}
        rest = [i for i, kind in enumerate(self.ch_types) if kind not in _TRIGGER_TYPES]
        rest = [index for index in rest if index not in skipped]
        return [index for index in rest if self.ch_types[index] in BRAIN_TYPES] or rest


def unit_factor(unit: str) -> float:
    """Return the size of a unit such as "µV", "microvolts", "fT/cm" or "-6"; 1 if unknown."""
    unit = unit.replace(" ", "").casefold()
    if re.fullmatch(r"-\d\d?", unit):  # mne-lsl gives the power of ten
        return 10.0 ** int(unit)
    if match := _UNIT.fullmatch(unit):
        return _PREFIXES[match[1]] * {"cm": 100, "mm": 1000}.get(match[2], 1)
    return 1.0
