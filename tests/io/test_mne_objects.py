"""MNE's Raw and Epochs, wherever a recording or a trial goes."""

import mne
import numpy as np
import pytest
from mne.utils import object_hash

import rtdecode as rd
from helpers import NAMES, SFREQ, answers, assert_same_decisions, command, heard, troubles


def state(signal):
    annotations = signal.annotations
    parts = [annotations.onset, annotations.description.tolist()] if annotations else []
    return object_hash([signal.get_data(), dict(signal.info)["bads"], *parts, str(signal.info)])


@pytest.fixture
def raw(take):
    raw = take.copy().set_montage("spherical_1005", on_missing="ignore")
    raw.info["bads"] = ["T7"]
    raw.set_eeg_reference(projection=True, verbose="error")
    raw.annotations.append(3.0, 0.5, "BAD_cough")
    return raw


@pytest.fixture
def epochs(take):
    events, names = mne.events_from_annotations(take, verbose="error")
    return mne.Epochs(take, events, names, -0.5, 8.5, baseline=None, verbose="error")


def test_a_trial_takes_all_that_a_raw_knows_and_changes_nothing(raw):
    before = state(raw)
    trial = rd.Trial(raw, raw.get_data("speech")[0])
    good = [name for name in NAMES if name != "T7"]
    assert (trial.sfreq, list(trial.ch_names), set(trial.ch_types)) == (SFREQ, good, {"eeg"})
    assert trial.positions[0] == pytest.approx(raw.info["chs"][0]["loc"][:3])
    assert trial.projections == pytest.approx(np.full((1, 11), 11**-0.5))
    expected = raw.get_data(good, reject_by_annotation="NaN", verbose="error").T
    assert np.array_equal(np.asarray(trial.brain), expected, equal_nan=True)
    assert rd.train([trial]).quality["accuracy"] > 0.5
    assert state(raw) == before


def test_a_cropped_raw_decodes_as_its_file_does(model, raw, speech, tmp_path):
    raw.crop(0.5).save(tmp_path / "cropped_raw.fif", fmt="double", verbose="error")
    before = state(raw)
    events = rd.decode(model, raw, speech)
    assert answers(events) == "bdac"
    assert_same_decisions(events, rd.decode(model, tmp_path / "cropped_raw.fif", speech))
    assert state(raw) == before


def test_lists_of_raws(model, raw, take, speech):
    assert len(rd.read_trials([raw, take], speech)) == 8
    events = rd.decode(model, [raw, take], speech)
    assert answers(events) == "bdac" * 2
    assert troubles(events) == []


@pytest.mark.parametrize("form", ["object", "file", "list of speech"])
def test_epochs_give_the_trials_of_their_raw(epochs, take, speech, form, tmp_path):
    given = speech if form != "list of speech" else [speech[name] for name in "bdac"]
    source = epochs
    if form == "file":
        source = tmp_path / "take-epo.fif"
        epochs.copy().save(source, fmt="double", verbose="error")
    trials = rd.read_trials(source, given)
    for ours, theirs in zip(trials, rd.read_trials(take, speech), strict=True):
        assert np.array_equal(ours.brain[:2000], theirs.brain[:2000])
        assert np.corrcoef(ours.speech[:2000], theirs.speech[:2000])[0, 1] > 0.99
    assert not epochs.preload and not epochs._bad_dropped


@pytest.mark.parametrize("tmin", [-0.5, 0.0, 0.4])
def test_epochs_decode_from_their_time_0(model, epochs, speech, tmin):
    events = rd.decode(model, epochs.load_data().crop(tmin, 6), speech)
    assert heard(events) == list("bdac")
    assert answers(events) == "bdac"
    assert troubles(events) == []


def test_the_commands_read_epochs(model_path, epochs, speech_folder, tmp_path):
    epochs.save(tmp_path / "take-epo.fif", verbose="error")
    said = command("decode", model_path, tmp_path / "take-epo.fif", "--candidates", speech_folder)
    assert "4 of 4 trials right" in said


def test_one_epoch_is_a_trial(epochs, take, speech):
    trial = rd.Trial(epochs[1], speech["d"])
    assert np.array_equal(trial.brain[:100], take.get_data("eeg")[:, 2500:2600].T)


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda raw, epochs, model: rd.train(raw), "does not say what was heard"),
        (lambda raw, epochs, model: rd.evaluate([raw, raw]), "does not say what was heard"),
        (lambda raw, epochs, model: rd.Trial(raw, None, 500), "at 250 Hz, not 500"),
        (lambda raw, epochs, model: rd.Trial(epochs, None), "holds one epoch, and these are 4"),
        (lambda raw, epochs, model: rd.Trial(raw.get_data().T, None), "needs its sampling rate"),
        (lambda raw, epochs, model: rd.read_trials(epochs, ["a.wav"]), "4 Raws or epochs"),
        (lambda raw, epochs, model: rd.read_trials(raw.get_data()), "not ndarray"),
        (
            lambda raw, epochs, model: rd.Decoder(model, {"a": [0, 1.0]}).push(raw),
            "rtdecode.decode",
        ),
    ],
)
def test_a_mistake_names_the_remedy(raw, epochs, model, use, cause):
    with pytest.raises(rd.InputError, match=cause):
        use(raw, epochs, model)
