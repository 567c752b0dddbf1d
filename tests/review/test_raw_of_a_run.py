"""`read_raw` on what a colleague is sent, and its way to BIDS and back."""

import shutil
from datetime import datetime

import mne
import mne_bids
import numpy as np
import pytest

import helpers
import rtdecode as rd
from helpers import save_xdf

SFREQ = 128.0
EEG = 20 * np.random.default_rng(0).standard_normal((20 * 128, 4))
STAMPS = 100 + np.arange(len(EEG)) / SFREQ


def save(path, markers=(), values=EEG, channels=(("EEG", "microvolts"),) * 4):
    """Write XDF whose channels have these types and units."""
    described = "".join(
        f"<channel><label>A{number}</label><type>{kind}</type><unit>{unit}</unit></channel>"
        for number, (kind, unit) in enumerate(channels, 1)
    )
    kind = f"EEG</type><desc><channels>{described}</channels></desc><type>EEG"
    texts, stamps = [text for _, text in markers], [100 + onset for onset, _ in markers]
    return save_xdf(path, ("EEG", kind, SFREQ, values, STAMPS), ("m", "Markers", 0, texts, stamps))


def through_bids(raw, folder):
    path = mne_bids.BIDSPath(subject="01", task="listen", datatype="eeg", root=folder / "bids")
    with mne.use_log_level("error"):
        return mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True)


def test_it_needs_no_stimuli_and_has_the_date(recorded, speech_folder, tmp_path, monkeypatch):
    path, events = recorded
    with_speech = rd.read_raw(path)
    monkeypatch.setattr("os.path.isfile", lambda path: False)
    alone = rd.read_raw(shutil.copy(path, tmp_path))
    assert list(alone.annotations.description) == list(with_speech.annotations.description)
    assert alone.annotations.onset == pytest.approx(with_speech.annotations.onset, abs=1e-3)
    assert (
        abs((alone.info["meas_date"] - datetime.fromisoformat(events[0].clock)).total_seconds())
        <= 2
    )


def test_trigger_codes_are_not_scaled_by_their_declared_unit(tmp_path):
    values = EEG.copy()
    values[:, 0] = 0
    values[256:260, 0] = 21
    channels = [("Trigger", "microvolts"), *[("EEG", "microvolts")] * 3]
    raw = rd.read_raw(save(tmp_path / "a.xdf", values=values, channels=channels))
    assert mne.find_events(raw, verbose="error").tolist() == [[256, 0, 21]]
    assert raw.get_data("eeg").std() == pytest.approx(20e-6, rel=0.05)


@pytest.mark.parametrize(("unit", "said"), [("", "no unit"), ("counts", 'unknown unit "counts"')])
def test_an_unknown_unit_is_warned_of(tmp_path, unit, said):
    with pytest.warns(UserWarning, match=said):
        rd.read_raw(save(tmp_path / "a.xdf", channels=[("EEG", unit)] * 4))


@pytest.fixture
def numbered(tmp_path):
    (tmp_path / "speech").mkdir()
    for name in "12":
        np.save(tmp_path / "speech" / f"{name}.npy", helpers.speech(4, int(name), SFREQ))
    return tmp_path / "speech"


@pytest.mark.filterwarnings("ignore")
def test_columns_that_bids_has_too_and_tabs_survive_the_way_there(numbered, tmp_path):
    table = tmp_path / "table.csv"
    table.write_text("marker,speech,trial_type,value\na,1,story,3\nb,2,news,4\n")
    path = save(tmp_path / "a.xdf", [(2, "a"), (10, "b"), (17, "answer\tyes")])
    written = through_bids(rd.read_raw(path, numbered, stimulus_table=table), tmp_path)
    annotations = mne_bids.read_raw_bids(written, verbose="error").annotations
    assert list(annotations.description) == ["a", "b", "answer yes"]
    assert "story" in annotations.extras[0].values()


@pytest.mark.parametrize("markers", [("21", "22"), ("first", "second")])
def test_the_numbers_of_mne_bids_do_not_silently_name_the_speech(numbered, tmp_path, markers):
    path = save(tmp_path / "a.xdf", list(zip((2, 10), markers, strict=True)))
    written = through_bids(rd.read_raw(path), tmp_path)
    if markers[0].isdecimal():
        told = pytest.raises(rd.InputError, match='"21"')
    else:
        told = pytest.warns(UserWarning, match="just count the kinds")
    with told:
        rd.read_trials(written.fpath, numbered)
