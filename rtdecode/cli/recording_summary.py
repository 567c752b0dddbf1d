"""What `inspect` shows of a recording."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from rtdecode.io.event_extraction import EventExtraction
from rtdecode.options.reading import OnsetOptions
from rtdecode.signals import picking
from rtdecode.signals.recording import Recording
from rtdecode.speech.stimuli import Stimuli
from rtdecode.support.errors import first_few
from rtdecode.support.notices import warn

NEXT_LINE = "\n          "

N_CODES = 256  # that are listed, since a stimulus table needs them all


class RecordingSummary:
    """Summarise a recording and its trigger channel, and warn of what looks wrong."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        ch_info = recording.signal.ch_info
        usual = ch_info.trigger_channel()
        self._trigger_channel = None
        if usual is not None and ch_info.labels.count(ch_info.labels[usual]) == 1:
            self._trigger_channel = ch_info.labels[usual]
        options = OnsetOptions(trigger_channel=self._trigger_channel)
        extraction = EventExtraction(
            replace(recording, audio=None), options, Stimuli({}), {}, counts_nan=True
        )
        for message in extraction.warnings:
            warn(message)
        self._codes = extraction.codes
        self._input_summary = extraction.input_summary(
            picking.left_out(recording, {}, may_be_all=True), None
        )
        self._bads = [ch_info.labels[index] for index in recording.bads]
        self._n_projections = 0 if recording.projections is None else len(recording.projections)
        self._audio_stream = recording.audio.ch_info.name if recording.audio else None

    def to_dict(self) -> dict[str, Any]:
        """Return the fields that --json prints."""
        recording = self._recording
        input_summary = self._input_summary
        ch_info = recording.signal.ch_info
        first_stamp = float(recording.signal.stamps_of(0, 1)[0])
        markers = [
            {"time": round(marker.stamp - first_stamp, 6), "text": marker.text}
            for marker in recording.markers
        ]
        return {
            "kind": "recording",
            "name": ch_info.name,
            "sfreq": ch_info.sfreq,
            "ch_names": ch_info.labels,
            "ch_types": ch_info.ch_types,
            "n_samples": recording.signal.n_samples,
            "bads": self._bads,
            "n_projections": self._n_projections,
            "markers": markers,
            "audio_stream": self._audio_stream,
            "other_streams": recording.others,
            "trigger_channel": self._trigger_channel,
            "trigger_codes": self._codes,
            "left_out": input_summary.left_out,
            "lost": input_summary.to_dict()["lost"],
            "account": {
                "channels": input_summary.channels_text(),
                "signal": input_summary.signal_text(),
            },
            "notes": input_summary.notes,
        }

    def lines(self) -> list[str]:
        """Return the summary as labelled lines."""
        recording = self._recording
        ch_info = recording.signal.ch_info
        n_samples = recording.signal.n_samples
        seconds = n_samples / ch_info.sfreq
        triggers = None
        if self._trigger_channel is not None:
            codes = _counted(self._codes, N_CODES) or "no codes"
            triggers = f"{self._trigger_channel}: {codes}"
        rows = {
            "Signal": f"{ch_info.name}: {n_samples:,} samples at {ch_info.sfreq:g} Hz "
            f"({seconds:.1f} s)",
            "Channels": f"{ch_info.n_channels}: {first_few(ch_info.labels, 6)}",
            "Types": _counted(filter(None, ch_info.ch_types)),
            "Brain": self._input_summary.channels_text(),
            "Time": self._input_summary.signal_text(),
            "Bad": first_few(self._bads, 10),
            "Projected": f"{self._n_projections} vectors" if self._n_projections else None,
            "Markers": _counted(marker.text for marker in recording.markers) or "none",
            "Triggers": triggers,
            "Audio": self._audio_stream,
            "Also": NEXT_LINE.join(recording.others),
            "Note": NEXT_LINE.join(self._input_summary.notes),
        }
        return [f"{label:<10}{text}" for label, text in rows.items() if text]


def _counted(texts: Iterable[str], most: int = 10) -> str:
    return first_few([f"{text} ({count})" for text, count in Counter(texts).most_common()], most)
