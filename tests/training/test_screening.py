"""Training data that would give a false result: sound among the channels, and mixed units."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile

import rtdecode as rd
from helpers import (
    NAMES,
    SFREQ,
    decisions,
    save_raw,
    scores,
    speech,
    toy_brain,
    toy_trials,
    waveform,
)
from rtdecode.speech.audio import read_mono
from rtdecode.speech.envelope import envelope_of
from rtdecode_sim import sentences

# A leak at lag 0 also looks like a sound that came before its marker.
pytestmark = pytest.mark.filterwarnings("ignore:By the brain's response, the sound came")


def with_sound(trials, size, delay=0.0, channels=(4,)):
    for trial in trials:
        sound = np.roll(trial.speech, round(delay * SFREQ))
        trial.brain[:, channels] += size * trial.brain[:, 4].std() * (sound / sound.std())[:, None]
    return trials


@pytest.mark.parametrize(
    ("size", "delay", "how"),
    [(20, 0.0, "too early"), (0.2, 0.0, "too early"), (2, 0.06, "too well")],
)
def test_a_channel_that_carries_the_sound_is_named(size, delay, how):
    with pytest.warns(UserWarning, match=f"^Channel C3 follows the speech {how} to be brain"):
        rd.train(with_sound(toy_trials(strength=0), size, delay))


def test_a_leak_into_every_channel_is_told_by_evaluate_too():
    trials = with_sound(toy_trials(), 0.5, channels=list(range(12)))
    with pytest.warns(UserWarning, match="^Channels .* follow the speech too early"):
        rd.evaluate(trials, windows=[2], candidates=[2])


@pytest.mark.slow
@pytest.mark.parametrize("listener", [1, 5, 13])
def test_real_eeg_is_not_suspected_and_a_faint_leak_into_it_is_found(public_data, listener):
    files = [np.load(path) for path in sorted(public_data.glob(f"dtu/DTU_S{listener}_*"))]
    envelope = files[0]["envelope"][:, 0]
    trials = [rd.Trial(file["eeg"], envelope, 64.0) for file in files]
    rd.train(trials, "trf")
    for trial in trials:
        trial.brain[:, 20] += 0.15 * trial.brain[:, 20].std() * envelope / envelope.std()
    with pytest.warns(UserWarning, match="^Channel 21 follows the speech too early"):
        rd.train(trials, "trf")


def test_known_auxiliary_inputs_are_left_out_unless_they_are_picked(tmp_path):
    envelope = speech(20, 0)
    others = ["Erg1", "StimTrak", "AUD", "ACC_X", "EEG AUX 2", "EXG1", "A1", "AUX_1"]
    values = np.column_stack([toy_brain(envelope), np.tile(envelope[:, None], len(others))])
    path = save_raw(tmp_path / "a_raw.fif", values, [(0, 0, "a")], [*NAMES, *others])

    def used(**options):
        return list(rd.read_trials(path, {"a": envelope}, **options)[0].ch_names)

    assert used() == used(picks=["eeg"]) == [*NAMES, "EXG1", "A1"]
    assert used(exclude=["EXG1", "a1"]) == NAMES
    assert used(picks=["Fp1", "Erg1"]) == ["Fp1", "Erg1"]


@pytest.mark.parametrize("factor", [1e6, 1e-3, 1 / 4, np.repeat([1, 1e15], 6)])
def test_each_run_is_scaled_on_its_own(speech, factor):
    # A change of unit is undone exactly. Any other gain is estimated from the signal's size.
    is_unit = np.all(np.log10(factor) % 1 == 0)
    trials = toy_trials(ch_types=["eeg"] * 6 + ["mag"] * 6)
    brain = toy_brain(speech["a"])
    expected = scores(decisions(rd.train(trials), speech, brain))
    trials[1] = replace(trials[1], brain=trials[1].brain * factor)
    with pytest.warns(UserWarning, match="^Trial 2 had another unit or gain"):
        model = rd.train(trials)
    tolerance = 2e-3 if is_unit else 0.02 * np.abs(expected).max()
    np.testing.assert_allclose(scores(decisions(model, speech, brain)), expected, atol=tolerance)


def test_a_talker_in_each_ear_is_told_and_one_talker_in_both_is_not(tmp_path):
    one, other = (waveform(speech(8, seed), SFREQ, 8000) / 3 for seed in (1, 2))
    for name, right in [("later", 0.2 * np.roll(one, 6)), ("silent", 0 * one), ("two", other)]:
        soundfile.write(tmp_path / f"{name}.wav", np.column_stack([one, right]), 8000)
    for name in ("later", "silent"):
        envelope = envelope_of(tmp_path / f"{name}.wav", SFREQ, SFREQ, name)
        assert np.corrcoef(envelope, speech(8, 1))[0, 1] > 0.99
    with pytest.warns(UserWarning, match=r'two\.wav" carry different sounds'):
        envelope_of(tmp_path / "two.wav", SFREQ, SFREQ, "two")


def test_several_talkers_given_to_training_are_told(tmp_path):
    left, right = speech(20, 1), speech(20, 2)
    values = np.column_stack([toy_brain(right), left, right, 2 * left])
    path = save_raw(tmp_path / "a_raw.fif", values, (), [*NAMES, "L", "R", "L2"])
    rd.read_trials(path, audio_channels=["L", "L2"])
    with pytest.warns(UserWarning, match='L, R carry different sounds, and training uses "L"'):
        rd.read_trials(path, audio_channels=["L", "R"])


@pytest.mark.parametrize("rate", [250, 1000, 16_000, 44_100])
def test_a_waveform_that_is_given_as_an_envelope_is_told(model, rate):
    sound = read_mono(next(iter(sentences().values())), rate)
    with pytest.warns(UserWarning, match='candidate "a" swings about zero like a waveform'):
        rd.Decoder(model, {"a": sound})


@pytest.mark.parametrize("band", [None, (1, 8), (0.5, 30)])
@pytest.mark.parametrize("seconds", [10, 300])
def test_a_centred_or_filtered_envelope_is_no_waveform(band, seconds):
    from scipy import signal

    envelope = speech(seconds, 3)
    if band:
        envelope = signal.sosfiltfilt(
            signal.butter(2, band, "band", fs=SFREQ, output="sos"), envelope
        )
    read = envelope_of(envelope - envelope.mean(), SFREQ, SFREQ, "It")
    assert np.corrcoef(read, envelope)[0, 1] > 0.98
