"""Faults of the live talkers' microphones."""

import numpy as np
import pytest

import rtdecode as rd
from helpers import NAMES, SFREQ, save_raw, speech, toy_brain, troubles, waveform
from rtdecode.sync.microphones import MicrophoneWatch

A, B = speech(40, 1), speech(40, 2)


@pytest.mark.parametrize(
    ("second", "said"),
    [
        (np.where(np.arange(len(B)) < 20 * SFREQ, B, 0), '"micB" is silent'),
        (np.minimum(B, np.percentile(B, 55)), '"micB" clips'),
        (0.5 * A, '"micA" and "micB" carry the same sound'),
    ],
    ids=["silent", "clipped", "duplicated"],
)
def test_a_fault_is_named(model, tmp_path, second, said):
    names, types = [*NAMES, "micA", "micB"], ["eeg"] * 12 + ["misc"] * 2
    path = save_raw(tmp_path / "a_raw.fif", np.c_[toy_brain(A), A, second], (), names, types)
    events = rd.decode(model, path, audio_channels=["micA", "micB"], attention=True)
    assert troubles(events)
    assert all(said in message for message in troubles(events))


def test_overhearing_pauses_and_16_bits_are_no_fault():
    sounds = np.column_stack([waveform(each, SFREQ, 16_000, n) for n, each in enumerate((A, B))])
    sounds[160_000:480_000] = 0
    overheard = sounds @ [[1, 0.3], [0.3, 1]]
    said = []
    watch = MicrophoneWatch("ab", 16_000, said.append)
    for chunk in np.array_split(np.round(overheard / abs(overheard).max() * 3000), 77):
        watch.take(chunk)
    assert said == []
