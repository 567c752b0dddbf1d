"""The input summary: which of an input's channels, markers and seconds were used, and why not."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rtdecode.support.display import labelled
from rtdecode.support.errors import first_few, quoted


@dataclass
class InputSummary:
    """Which channels, markers and seconds of one recording or run were used.

    Each mapping goes from a reason to what it applies to.

    Attributes
    ----------
    n_channels, n_markers, seconds
        How much the input had.
    left_out : mapping of str to list of str
        The channels that were not used.
    n_onsets : int or None
        How many markers started trials; None if they were only recorded.
    unused_markers : mapping of str to Counter
        The texts of the other markers.
    seconds_used : float or None
        How much of the signal lay in trials; None if that was not asked.
    losses : mapping of str to float
        The seconds that were not there, or gave no evidence.
    notes : list of str
        Choices that were made in reading the input.
    speech : str or None
        Which speech the trials got, if that was asked.
    """

    n_channels: int
    left_out: Mapping[str, list[str]]
    n_markers: int = 0
    n_onsets: int | None = 0
    unused_markers: Mapping[str, Counter[str]] = field(default_factory=dict)
    seconds: float = 0.0
    seconds_used: float | None = None
    losses: Mapping[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    speech: str | None = None

    def lines(self) -> list[str]:
        """Return the input summary as a few labelled lines."""
        rows = [
            ("Channels", self.channels_text()),
            ("Markers", self.markers_text()),
            ("Speech", self.speech),
            ("Signal", self.signal_text()),
            *(("Note", note) for note in self.notes),
        ]
        return [labelled(label, text) for label, text in rows if text]

    def to_dict(self) -> dict[str, Any]:
        """Return the fields of the `account` event."""
        seconds_in_trials = None if self.seconds_used is None else round(self.seconds_used, 6)
        return {
            "channels": self.n_channels,
            "left_out": dict(self.left_out),
            "markers": self.n_markers,
            "onsets": self.n_onsets,
            "unused_markers": {why: texts.total() for why, texts in self.unused_markers.items()},
            "seconds": round(self.seconds, 6),
            "seconds_in_trials": seconds_in_trials,
            "lost": {why: round(seconds, 6) for why, seconds in self.losses.items() if seconds > 0},
            "lines": self.lines(),
        }

    def channels_text(self) -> str:
        """Return a line such as "62 of 64 used. Left out: Fp1, Fp2 (marked bad)"."""
        n_used = self.n_channels - sum(map(len, self.left_out.values()))
        reasons = [f"{first_few(names, 4)} ({reason})" for reason, names in self.left_out.items()]
        return _with_reasons(f"{n_used} of {self.n_channels} used", "Left out", reasons)

    def markers_text(self) -> str:
        """Return a line on how many markers started trials, and what the others were."""
        if not self.n_markers:
            return "none"
        if self.n_onsets is None:
            return str(self.n_markers)
        reasons = [
            f"{texts.total()} {reason} ({first_few(quoted(texts), 2)})"
            for reason, texts in self.unused_markers.items()
        ]
        total = f"{self.n_onsets} of {self.n_markers} started trials"
        return _with_reasons(total, "The others", reasons)

    def signal_text(self) -> str:
        """Return a line on how many seconds lay in trials, and how many were lost."""
        total = f"{self.seconds:.1f} s"
        if self.seconds_used is not None:
            total = f"{self.seconds_used:.1f} of {total} in trials"
        reasons = [f"{seconds:.2f} s {why}" for why, seconds in self.losses.items() if seconds > 0]
        return _with_reasons(total, "Lost", reasons) if reasons else f"{total}; nothing lost"


def _with_reasons(total: str, heading: str, reasons: list[str]) -> str:
    return f"{total}. {heading}: {'; '.join(reasons)}" if reasons else total
