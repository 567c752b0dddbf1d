"""The demo's listener, model and sentences."""

from pathlib import Path

import numpy as np

from rtdecode.decoding.decoder import Decoder
from rtdecode.decoding.events import AnyEvent
from rtdecode.signals.mne_objects import from_raw
from rtdecode.speech.envelope import envelope_of
from rtdecode.support.arrays import Array
from rtdecode.training.train import train
from rtdecode_sim.listener import Listener
from rtdecode_sim.speech import sentences

SFREQ = 200.0  # Hz
N_CANDIDATES = 16  # the first sentences; the model is trained on the rest
PAUSE = 0.6  # seconds between sentences
NAME_WORDS = 6  # a candidate is named by so many of its first words


class Demo:
    """A model trained on some sentences, and `duration` seconds of hearing the rest.

    Attributes
    ----------
    model : Model
    candidates : dict
        {name: audio file}
    recording : Recording
        Of simulated MEG, with a marker that names each sentence at its onset.
    """

    def __init__(self, duration: float) -> None:
        listener = Listener("meg", SFREQ)
        files = sentences()
        envelopes = [envelope_of(path, SFREQ, SFREQ, text) for text, path in files.items()]
        training_speech = np.concatenate(envelopes[N_CANDIDATES:])
        self.model = train([listener.trial(training_speech)], progress=False)

        self.candidates = {_short_name(text): files[text] for text in list(files)[:N_CANDIDATES]}
        self._envelopes = dict(zip(self.candidates, envelopes, strict=False))
        raw = listener.record(self._playlist(duration + 1), PAUSE)
        self.recording = from_raw(raw.drop_channels("speech"), Path("demo"))

    def control(self, n_trials: int) -> int:
        """Return how many of the first trials come out right when every candidate is reversed."""
        events: list[AnyEvent] = []
        backwards = {name: envelope[::-1] for name, envelope in self._envelopes.items()}
        decoder = Decoder(self.model, backwards, error_rate=0.05, on_event=events.append)
        for marker in self.recording.markers:
            decoder.start_trial(marker.stamp, heard=marker.text)
        decoder.push(self.recording.signal.samples[:])
        decoder.flush()
        ends = [event.to_dict() for event in events if event.event == "end"]
        n_right = 0
        for end in ends[:n_trials]:
            answer = end["identified"] or end["best"]
            if answer == end["heard"]:
                n_right += 1
        return n_right

    def _playlist(self, seconds: float) -> list[tuple[str, Array]]:
        """Return names and envelopes that fill `seconds`, in rounds of random order."""
        rng = np.random.default_rng(0)
        playlist = []
        seconds_left = seconds
        while seconds_left > 0:
            for name in rng.permutation(list(self.candidates)).tolist():
                if seconds_left <= 0:
                    break
                envelope = self._envelopes[name]
                playlist.append((name, envelope))
                seconds_left -= len(envelope) / SFREQ + PAUSE
        return playlist


def _short_name(text: str) -> str:
    beginning = " ".join(text.split()[:NAME_WORDS])
    return beginning.rstrip(",") + "..."
