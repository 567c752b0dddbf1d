"""A recording as an MNE Raw, and from there as BIDS."""

import mne
import mne_bids
import numpy as np
import pytest

import rtdecode as rd
from helpers import SFREQ, toy_raw, until
from rtdecode_sim import Faults, Replay


@pytest.fixture
def recorded(model, speech, speech_folder, name, tmp_path):
    """Return a run's recording with lost samples and a note, and the Raw that was sent."""
    sent = toy_raw(list(speech.items())).apply_function(lambda x: 1e-5 * x)
    sent.annotations.append(5.0, 0, "button")
    options = {"record": tmp_path / "r.xdf", "onset_delay": 0.04}
    with (
        Replay(sent, name, speed=12, faults=Faults(drops=6)),
        rd.Live(model, speech_folder, name, f"{name}-markers", **options) as live,
    ):
        until(lambda: (tmp_path / "r.xdf").exists())
        live.note("She coughed")
        live.wait()
    return tmp_path / "r.xdf", sent


def test_samples_keep_their_times_and_all_is_annotated(recorded):
    path, sent = recorded
    raw = rd.read_raw(path)
    assert raw.get_channel_types() == sent.get_channel_types()
    times = dict(zip(raw.annotations.description, raw.annotations.onset, strict=True))
    assert times.keys() == {*"abcd", "button", "BAD_ACQ_SKIP", "Note: She coughed"}
    assert [times[name] for name in "abcd"] == pytest.approx([1.04, 10.04, 19.04, 28.04], abs=2e-3)
    assert times["button"] == pytest.approx(5, abs=2e-3)
    values = raw.get_data("eeg", reject_by_annotation="NaN", verbose="error")
    is_there = np.isfinite(values[0])
    assert 0.5 * SFREQ <= np.count_nonzero(~is_there) < 6 * SFREQ
    expected = sent.get_data("eeg", stop=raw.n_times)
    np.testing.assert_allclose(values[:, is_there], expected[:, is_there], atol=1e-10)
    assert not raw.get_data()[:, ~is_there].any()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # mne-bids tells of each conversion
@pytest.mark.filterwarnings("ignore:Encountered unsupported non-voltage")  # the speech's channel
def test_bids_reads_back_to_the_same_trials(recorded, speech_folder, tmp_path):
    path, _ = recorded
    table = tmp_path / "table.csv"
    table.write_text("marker,speech,snr,aid\na,a,-5,on\nb,b,0,off\nc,c,2.5,\nd,d,10,on\n")
    bids = mne_bids.BIDSPath("01", task="listen", datatype="eeg", root=tmp_path / "bids")
    raw = rd.read_raw(path, speech_folder, stimulus_table=table)
    written = mne_bids.write_raw_bids(
        raw, bids, format="BrainVision", allow_preload=True, verbose="error"
    )
    ours = rd.read_trials(path, speech_folder, onset_delay=0.04, stimulus_table=table)
    again = rd.read_trials(written.fpath, speech_folder)
    assert [trial.metadata["snr"] for trial in again] == [-5, 0, 2.5, 10]
    assert [trial.metadata.get("aid") for trial in again] == ["on", "off", None, "on"]
    for trial, other in zip(ours, again, strict=True):
        assert trial.marker == other.marker
        np.testing.assert_allclose(trial.speech, other.speech, atol=1e-6)  # of float32
        np.testing.assert_allclose(trial.brain[:], other.brain[:], atol=1e-10)


def test_other_formats_are_left_to_mne(take_path):
    with pytest.raises(rd.InputError, match=r"mne\.io\.read_raw"):
        rd.read_raw(take_path)


def test_a_marker_that_would_name_other_speech_without_its_table_is_told(
    recorded, speech_folder, tmp_path
):
    table = tmp_path / "table.csv"
    table.write_text("marker,speech\na,a\nb,c\nc,b\nd,d\n")
    with pytest.warns(UserWarning, match='"b" would name the speech "b", and not "c"'):
        rd.read_raw(recorded[0], speech_folder, stimulus_table=table)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_meg_goes_to_bids_with_the_manuals_arguments(take, model, speech_folder, name, tmp_path):
    samples = 1e-13 * take.get_data("eeg")
    meg = mne.io.RawArray(samples, mne.create_info(take.ch_names[:12], SFREQ, "mag"))
    meg.set_annotations(take.annotations)
    with (
        Replay(meg, name, speed=12),
        rd.Live(model, speech_folder, name, f"{name}-markers", record=tmp_path / "r.xdf") as live,
    ):
        live.wait()
    raw = rd.read_raw(tmp_path / "r.xdf")
    bids = mne_bids.BIDSPath("01", task="listen", datatype="meg", root=tmp_path / "bids")
    mne_bids.write_raw_bids(raw, bids, format="FIF", allow_preload=True, verbose="error")
    trials = rd.read_bids(tmp_path / "bids", speech_folder)["sub-01"]
    assert [trial.names[0] for trial in trials] == list("bdac")
