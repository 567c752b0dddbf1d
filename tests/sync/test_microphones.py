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
    watch = MicrophoneWatch("ab", 16_000, said.append, are_all_the_speech=True)
    for chunk in np.array_split(np.round(overheard / abs(overheard).max() * 3000), 77):
        watch.take(chunk)
    assert said == []


def watched(*microphones, are_all_the_speech=True):
    """Return each event's kind and cause, with the second at which it came."""
    events = []
    watch = MicrophoneWatch("ab", SFREQ, events.append, are_all_the_speech)
    said = []
    for second, chunk in enumerate(np.split(np.column_stack(microphones), 80), 1):
        watch.take(chunk)
        said += [(event.event, event.cause, second) for event in events[len(said) :]]
    return said


LONG_A, LONG_B = speech(80, 1), speech(80, 2)
IS_DEAD = np.abs(np.arange(len(LONG_A)) / SFREQ - 40 + 1e-6) < 20  # from 20 to 60 s
HISS = LONG_B.max() * 10 ** (-50 / 20) * np.random.default_rng(0).standard_normal(len(LONG_B)) / 4


@pytest.mark.parametrize(
    ("dead", "cause"),
    [(0, "microphone b silent"), (HISS, "microphone b silent"), (np.nan, "microphone b missing")],
    ids=["zero", "hiss", "NaN"],
)
def test_a_fault_is_warned_of_once_and_resolved_when_it_ends(dead, cause):
    said = watched(LONG_A, np.where(IS_DEAD, dead, LONG_B))
    assert said == [("warning", cause, 30), ("resolved", cause, 62)]


def test_silence_on_all_is_a_fault_after_half_a_minute_unless_there_is_other_speech():
    dead = [np.where(IS_DEAD, 0, each) for each in (LONG_A, LONG_B)]
    cause = "all microphones silent"
    assert watched(*dead) == [("warning", cause, 50), ("resolved", cause, 62)]
    assert watched(*dead, are_all_the_speech=False) == []


def test_a_talker_who_is_45_db_fainter_is_no_fault():
    assert watched(LONG_A, LONG_B * 10 ** (-45 / 20)) == []


@pytest.mark.parametrize("at", [100, 5000])
def test_a_knock_on_a_microphone_is_no_fault(at):
    knocked = LONG_B.copy()
    knocked[at] = 2000 * LONG_B.max()
    assert watched(LONG_A, knocked) == []


def test_microphones_that_never_had_more_than_hiss_are_silent():
    assert watched(HISS, HISS[::-1]) == [("warning", "all microphones silent", 30)]


def test_speech_in_loud_noise_is_not_taken_for_hiss():
    sound = waveform(A, SFREQ, 16_000)
    noisy = sound + sound.std() * np.random.default_rng(0).standard_normal(len(sound))
    said = []
    MicrophoneWatch("a", 16_000, said.append, are_all_the_speech=True).take(noisy[:, None])
    assert said == []
