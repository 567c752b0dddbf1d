"""Speech that has changed since it was heard."""

from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

import rtdecode as rd
from helpers import SFREQ, chunked, speech, toy_ch_info, toy_raw, troubles, waveform
from rtdecode.io.run_settings import describe_run
from rtdecode.options.running import DecodingOptions
from rtdecode.signals.recording import Marker
from rtdecode.speech.stimuli import read_stimuli
from rtdecode.stream.recorder import Recorder

RATE = 48_000  # so that 14 s are well over 1 MiB


@pytest.fixture
def recorded(tmp_path):
    heard = {name: speech(14, seed) for seed, name in enumerate("abc")}
    for name, envelope in heard.items():
        soundfile.write(tmp_path / f"{name}.wav", waveform(envelope, SFREQ, RATE) / 4, RATE)
    raw = toy_raw(list(heard.items())).pick("eeg")
    path = tmp_path / "run.xdf"
    feed = SimpleNamespace(ch_info=toy_ch_info(), info=None, role="brain", dtype=np.float64)
    settings = describe_run(DecodingOptions(), read_stimuli(tmp_path), path)
    recorder = Recorder(path, {"brain": feed}, print, settings=settings)
    markers = [Marker(note["description"], note["onset"]) for note in raw.annotations]
    for packet in chunked(raw.get_data().T, raw.times) + markers:
        recorder.write(packet)
    recorder.close()
    return path


def change_the_last_second(path):
    sound, _ = soundfile.read(path, dtype="int16")
    sound[-RATE:] = sound[-RATE:][::-1].copy()
    soundfile.write(path, sound, RATE)


def test_unchanged_speech_gives_no_warning(recorded, model):
    assert len(rd.read_trials(recorded, recorded.parent)) == 3
    assert troubles(rd.decode(model, recorded)) == []


def test_a_change_at_its_very_end_is_told_and_not_trained_on(recorded, model):
    change_the_last_second(recorded.parent / "b.wav")
    with pytest.warns(UserWarning, match='"b" has changed .* left out'):
        trials = rd.read_trials(recorded, recorded.parent)
    assert [trial.speech.stem for trial in trials] == ["a", "c"]
    for candidates in (None, recorded.parent):
        (warning,) = troubles(rd.decode(model, recorded, candidates))
        assert warning == 'The speech "b" has changed since the run.'


def test_speech_that_was_all_converted_is_told_and_used(recorded):
    for name in "abc":
        change_the_last_second(recorded.parent / f"{name}.wav")
    with pytest.warns(UserWarning, match="That is all of it"):
        assert len(rd.read_trials(recorded, recorded.parent)) == 3
