"""The speech's side of decoding: candidates and their variates."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np

from rtdecode import limits
from rtdecode.dsp.lagged import Lagged
from rtdecode.dsp.stage import Array, run
from rtdecode.errors import InputError
from rtdecode.models.model import Model
from rtdecode.speech.envelope import Speech, envelope_of
from rtdecode.speech.folder import speech_files

SHORT = 5.0  # seconds; a shorter trial runs on through the response to its last sound
Offered: TypeAlias = Mapping[str, Speech] | str | os.PathLike[str]


class SpeechSource(ABC):
    """Where a trial gets its speech variates."""

    names: tuple[str, ...]
    duration: float  # seconds that a trial lasts

    @abstractmethod
    def rows(self, start: int, stop: int, position: float, pace: float) -> Array:
        """Return samples × variates × candidates, for a trial's samples `start` to `stop`.

        They are heard at `position` + `pace` × i, in samples of the signal at the model's rate.
        """


def named(offered: Offered) -> Mapping[str, Speech]:
    """Return candidates by name, whether they came so or as a folder."""
    if isinstance(offered, str | os.PathLike):
        offered = speech_files(Path(offered))
    if not isinstance(offered, Mapping) or not offered:
        raise InputError("Give the candidates as a folder, or as a dictionary of name: speech.")
    if len(offered) > limits.CANDIDATES:
        raise InputError(
            f"There are {len(offered):,} candidates; the limit is {limits.CANDIDATES:,}."
        )
    return offered


def _tail(model: Model) -> int:
    return sum(len(stage.taps) - 1 for stage in model.speech if isinstance(stage, Lagged))


def envelopes(model: Model, offered: Mapping[str, Speech]) -> Iterator[Array]:
    for name, speech in offered.items():
        envelope = envelope_of(speech, model.sfreq, model.rate, f'The candidate "{name}"')
        # A constant has no sound in it, nor an end to respond to.
        yield envelope if np.ptp(envelope) > 1e-4 else np.zeros_like(envelope)


def speech_variates(model: Model, envelope: Array) -> Array:
    """Return an envelope's variates, until the response to its last sound is over."""
    return run(model.speech, np.pad(envelope, (0, _tail(model)))[:, None])


class Candidates(SpeechSource):
    """Variates of known speech, laid out with the candidates along the vector axis."""

    def __init__(self, model: Model, offered: Offered) -> None:
        offered = named(offered)
        self.names, self.envelopes = tuple(offered), []
        longest, n_variates, tail = 0, model.n_variates, _tail(model)
        for envelope in envelopes(model, offered):
            longest = max(longest, len(envelope))
            limits.check_memory(
                f"{len(offered):,} candidates of up to {longest / model.rate:.0f} s",
                4 * longest * (n_variates + 1) * len(offered),
                "Use fewer or shorter ones, or search long recordings instead.",
            )
            self.envelopes.append(envelope)
        self.duration = max(longest / model.rate, min((longest + tail) / model.rate, SHORT))
        self._variates = np.zeros((longest + tail, n_variates, len(offered)), np.float32)
        for index, envelope in enumerate(self.envelopes):
            self._variates[: len(envelope) + tail, :, index] = speech_variates(model, envelope)

    def rows(self, start: int, stop: int, position: float, pace: float) -> Array:
        rows = self._variates[start:stop]
        if len(rows) < stop - start:
            return np.pad(rows, [(0, stop - start - len(rows)), (0, 0), (0, 0)])
        return rows
