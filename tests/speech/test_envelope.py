import numpy as np
import pytest
import soundfile

import rtdecode as rd
from helpers import speech, waveform
from rtdecode.dsp.stage import run_stages
from rtdecode.speech.envelope import EnvelopeFeatures, envelope_of
from rtdecode.speech.folders import speech_files


@pytest.mark.parametrize(
    ("suffix", "rate"), [("wav", 8000), ("flac", 44100), ("ogg", 22050), ("WAV", 96000)]
)
def test_audio_at_any_rate_gives_the_envelope_that_it_was_made_from(tmp_path, suffix, rate):
    envelope = speech(4, 0, 500.0)
    sound = waveform(envelope, 500.0, rate)
    path = tmp_path / f"é a.{suffix}"
    soundfile.write(path, np.column_stack([sound, -sound]), rate)
    heard = envelope_of(path, 500.0, 64.0, "")
    given = envelope_of(envelope, 500.0, 64.0, "")
    assert np.std(heard - given) < 0.02


def test_level_offset_and_trailing_silence_make_no_difference():
    envelope = np.r_[np.zeros(20), speech(5, 0, 64.0)]
    plain = envelope_of(envelope, 64.0, 64.0, "")
    for other in (
        1e-9 * envelope,
        (envelope - envelope.mean()) / envelope.std(),
        np.pad(envelope, (0, 999)),
    ):
        np.testing.assert_allclose(
            envelope_of(other, 64.0, 64.0, "")[: len(plain)], plain, atol=1e-5
        )


def test_features_follow_their_definitions():
    e = speech(3, 0, 64.0)
    out = run_stages(
        [EnvelopeFeatures(("compressed", "onsets", "envelope", "adapted 150"), 64.0)], e[:, None]
    )
    mean = [e[0]]
    for value in e[1:]:
        mean.append(value + (mean[-1] - value) * np.exp(-1 / 9.6))
    rises = np.maximum(np.diff(np.sqrt(e), prepend=np.sqrt(e[0])), 0)
    np.testing.assert_allclose(
        out, np.column_stack([np.sqrt(e), rises, e, e / (np.array(mean) + 0.15)]), atol=1e-9
    )


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ([], "shape"),
        (np.ones((9, 2, 2)), "shape"),
        ([1.0, np.nan], "nan at sample 1"),
        (None, "real numbers"),
        ("no.wav", "No such file|not found"),
    ],
)
def test_what_is_no_speech_is_named(bad, cause):
    with pytest.raises(rd.InputError, match=cause):
        envelope_of(bad, 64.0, 64.0, "The speech")


def test_a_folder_skips_hidden_files_and_refuses_twins(tmp_path):
    for name in ("a.wav", "._a.wav", "notes.txt", "b.npy"):
        (tmp_path / name).touch()
    assert list(speech_files(tmp_path)) == ["a", "b"]
    (tmp_path / "a.flac").touch()
    with pytest.raises(rd.InputError, match='both be named "a"'):
        speech_files(tmp_path)
