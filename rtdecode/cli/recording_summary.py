"""What `inspect` tells of a recording."""

import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from rtdecode.files import picking
from rtdecode.files.recording import Recording
from rtdecode.files.survey import Survey
from rtdecode.options.reading import OnsetOptions
from rtdecode.speech.stimuli import Stimuli
from rtdecode.support.errors import first_few

NEXT_LINE = "\n          "

N_CODES = 256  # that are listed, since a stimulus table needs them all


class RecordingSummary:
    """Go through a recording and its trigger channel, and warn of what looks wrong."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        layout = recording.signal.layout
        usual = layout.trigger_channel()
        self._trigger_channel = None
        if usual is not None and layout.labels.count(layout.labels[usual]) == 1:
            self._trigger_channel = layout.labels[usual]
        options = OnsetOptions(trigger_channel=self._trigger_channel)
        survey = Survey(replace(recording, audio=None), options, Stimuli({}), {}, counts_nan=True)
        for message in survey.warnings:
            warnings.warn(message, stacklevel=1)
        self._codes = survey.codes
        self._account = survey.account(picking.left_out(recording, {}, may_be_all=True), None)
        self._bads = [layout.labels[index] for index in recording.bads]
        self._n_projections = 0 if recording.projections is None else len(recording.projections)
        self._audio_stream = recording.audio.layout.name if recording.audio else None

    def to_dict(self) -> dict[str, Any]:
        recording = self._recording
        account = self._account
        layout = recording.signal.layout
        first_stamp = float(recording.signal.stamps_of(0, 1)[0])
        markers = [
            {"time": round(marker.stamp - first_stamp, 6), "text": marker.text}
            for marker in recording.markers
        ]
        return {
            "kind": "recording",
            "name": layout.name,
            "sfreq": layout.sfreq,
            "ch_names": layout.labels,
            "ch_types": layout.ch_types,
            "n_samples": recording.signal.n_samples,
            "bads": self._bads,
            "n_projections": self._n_projections,
            "markers": markers,
            "audio_stream": self._audio_stream,
            "other_streams": recording.others,
            "trigger_channel": self._trigger_channel,
            "trigger_codes": self._codes,
            "left_out": account.left_out,
            "lost": account.to_dict()["lost"],
            "account": {"channels": account.channels_text(), "signal": account.signal_text()},
            "notes": account.notes,
        }

    def lines(self) -> list[str]:
        recording = self._recording
        layout = recording.signal.layout
        n_samples = recording.signal.n_samples
        seconds = n_samples / layout.sfreq
        triggers = None
        if self._trigger_channel is not None:
            codes = _counted(self._codes, N_CODES) or "no codes"
            triggers = f"{self._trigger_channel}: {codes}"
        rows = {
            "Signal": f"{layout.name}: {n_samples:,} samples at {layout.sfreq:g} Hz "
            f"({seconds:.1f} s)",
            "Channels": f"{layout.n_channels}: {first_few(layout.labels, 6)}",
            "Types": _counted(filter(None, layout.ch_types)),
            "Brain": self._account.channels_text(),
            "Time": self._account.signal_text(),
            "Bad": first_few(self._bads, 10),
            "Projected": f"{self._n_projections} vectors" if self._n_projections else None,
            "Markers": _counted(marker.text for marker in recording.markers) or "none",
            "Triggers": triggers,
            "Audio": self._audio_stream,
            "Also": NEXT_LINE.join(recording.others),
            "Note": NEXT_LINE.join(self._account.notes),
        }
        return [f"{label:<10}{text}" for label, text in rows.items() if text]


def _counted(texts: Iterable[str], most: int = 10) -> str:
    return first_few([f"{text} ({count})" for text, count in Counter(texts).most_common()], most)
