"""Each format of recording, as public files have it and as it may be damaged."""

import json
import struct

import hdf5storage
import mne
import numpy as np
import pylsl
import pytest
import pyxdf
from scipy.io import savemat

import rtdecode as rd
from helpers import NAMES, SFREQ, answers, command, run, speech, toy_brain
from rtdecode.io.reading import read_recording
from rtdecode.options.reading import FileOptions
from rtdecode.stream import xdf
from rtdecode_sim import Replay

BY_MNE = ["sample_audvis_raw.fif", "test.bdf", "test.vhdr", "test.sqd", "test_raw.set"]
BY_PYXDF = {
    "minimal.xdf": "SendDataC",
    "empty_streams.xdf": "Data stream: test stream 0 counter",
    "clock_resets.xdf": "BioSemi",
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The clock of")
@pytest.mark.parametrize("file", [*BY_MNE, *BY_PYXDF])
def test_public_files_are_read_with_the_right_values_and_replay(public_data, file, name):
    path = public_data / "formats" / file
    if file in BY_MNE:
        raw = mne.io.read_raw(path, verbose="error")
        values = raw.get_data().T
        sfreq = raw.info["sfreq"]
        texts = list(raw.annotations.description)
    else:
        streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
        (stream,) = [s for s in streams if s["info"]["name"] == [BY_PYXDF[file]]]
        values = stream["time_series"]
        sfreq = float(stream["info"]["nominal_srate"][0])
        text_streams = [s for s in streams if isinstance(s["time_series"], list)]
        texts = [row[0].strip() for s in text_streams for row in s["time_series"]]
    recording = read_recording(path)
    np.testing.assert_array_equal(recording.signal.samples[:], values)
    assert recording.signal.ch_info.sfreq == sfreq
    assert [marker.text for marker in recording.markers] == texts
    with Replay(path, name, speed=300):
        info = pylsl.resolve_byprop("name", name, timeout=20)[0]
        inlet = pylsl.StreamInlet(info, 3600, recover=False)
        received, stamps = inlet.pull_chunk(60, len(values), as_numpy=True)
    np.testing.assert_allclose(received, values, rtol=1e-6)
    np.testing.assert_allclose(
        np.diff(stamps), np.diff(recording.signal.stamps_of(0, len(values))), atol=1e-6
    )


def test_inspect_and_a_clock_reset(public_data):
    report = json.loads(command("inspect", public_data / "formats" / "test.bdf", "--json"))
    assert report["sfreq"] == 2048
    assert report["n_samples"] == 2048
    assert report["ch_names"][-1] == "Status"
    with pytest.warns(UserWarning, match="was reset"):
        read_recording(public_data / "formats" / "clock_resets.xdf")


def write_xdf(path, *streams):
    parts = [xdf.MAGIC, xdf.xml_chunk(xdf.FILE_HEADER, xdf.element(version="1.0"))]
    for number, (name, values, stamps) in enumerate(streams, 1):
        is_text = isinstance(values, list)
        info = xdf.element(
            name=name,
            type="signal",
            channel_format="string" if is_text else "double64",
            channel_count=1 if is_text else values.shape[1],
            nominal_srate=SFREQ,
        )
        parts.append(xdf.xml_chunk(xdf.STREAM_HEADER, info, number))
        if is_text:
            for text, stamp in zip(values, stamps, strict=True):
                parts.append(xdf.text_chunk(number, text, stamp))
        else:
            for start in range(0, len(stamps), 100):
                rows = slice(start, start + 100)
                parts.append(xdf.numbers_chunk(number, values[rows], stamps[rows]))
    path.write_bytes(b"".join(parts))
    return path


BRAIN = toy_brain(speech(8, 100))
STAMPS = 7 + np.arange(2000) / SFREQ


@pytest.mark.parametrize("cut", [1, 30, 5000])
def test_an_xdf_file_that_is_cut_short_gives_all_that_is_whole(tmp_path, cut):
    path = write_xdf(tmp_path / "a.xdf", ("amp", BRAIN, STAMPS))
    path.write_bytes(path.read_bytes()[:-cut])
    with pytest.warns(UserWarning, match="cut short"):
        np.testing.assert_array_equal(read_recording(path).signal.samples, BRAIN[:1900])


def test_an_empty_twin_is_ignored_and_a_full_one_is_asked_about(tmp_path, model, speech):
    streams = ("amp", BRAIN[:0], STAMPS[:0]), ("amp", BRAIN, STAMPS), ("cues", ["go"], [7.0])
    path = write_xdf(tmp_path / "a.xdf", *streams)
    assert answers(rd.decode(model, path, speech, onset="go")) == "a"
    path = write_xdf(tmp_path / "b.xdf", *streams, ("amp", BRAIN[:9], STAMPS[:9]))
    with pytest.raises(rd.InputError, match=r'"amp@2"(.|\n)*"amp@4"'):
        read_recording(path)
    assert read_recording(path, FileOptions(stream="amp@4")).signal.n_samples == 9


def test_unix_time_beside_the_lsl_clock_is_named(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", ("amp", BRAIN, STAMPS + 1.7e9), ("cues", ["go"], [7.0]))
    with pytest.warns(UserWarning, match="Unix time"):
        read_recording(path)


def cells(rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for index in np.ndindex(array.shape):
        array[index] = rows[index[0]][index[1]]
    return array


@pytest.mark.parametrize("n_trials", [1, 2, 3])
@pytest.mark.parametrize("version", ["5", "7.3"])
def test_cnd(tmp_path, model, version, n_trials):
    def save(file, contents):
        if version == "5":
            savemat(tmp_path / file, contents)
        else:
            hdf5storage.savemat(str(tmp_path / file), contents, store_python_metadata=False)

    heard = [speech(20 + n, n) for n in range(n_trials)]
    brains = [toy_brain(np.r_[np.zeros(250), envelope], n) for n, envelope in enumerate(heard)]
    locations = np.array([[(name,) for name in NAMES]], [("labels", object)])
    neural = {
        "data": cells([brains]),
        "fs": SFREQ,
        "chanlocs": locations,
        "paddingStartSample": 250.0,
    }
    save("dataSub4.mat", {"neural": neural})
    word_onsets = [np.zeros((9, 1))] * n_trials
    envelopes = [envelope[:-20:2, None] for envelope in heard]
    stim = {
        "data": cells([word_onsets, envelopes]),
        "fs": SFREQ / 2,
        "names": cells([["word onsets", "Envelope"]]),
    }
    save("dataStim.mat", {"stim": stim})
    trials = rd.read_trials(tmp_path / "dataSub4.mat")
    for trial, brain, envelope in zip(trials, brains, heard, strict=True):
        np.testing.assert_array_equal(trial.brain, brain[250:-20])
        assert trial.ch_names == tuple(NAMES)
        assert np.corrcoef(trial.speech, envelope[:-20])[0, 1] > 0.999
    offered = {str(n): envelope for n, envelope in enumerate(heard, 1)}
    assert answers(rd.decode(model, tmp_path / "dataSub4.mat", offered)) == "".join(offered)


def test_numpy_arrays(tmp_path, model, speech):
    np.save(tmp_path / "a.npy", BRAIN)
    np.savez(tmp_path / "a.npz", eeg=BRAIN, envelope=speech["a"], sfreq=SFREQ, ch_names=NAMES)
    assert answers(rd.decode(model, tmp_path / "a.npy", speech, sfreq=SFREQ)) == "a"
    (trial,) = rd.read_trials(tmp_path / "a.npz")
    np.testing.assert_allclose(trial.speech, speech["a"], atol=1e-6)
    with pytest.raises(rd.InputError, match="--sfreq"):
        read_recording(tmp_path / "a.npy")


@pytest.mark.parametrize("suffix", ["fif", "xdf", "mat", "npy", "npz", "edf", "vhdr", "docx"])
@pytest.mark.parametrize("content", [b"", b"XDF:\x01\xffnothing of the kind" * 9])
@pytest.mark.filterwarnings("ignore:.* is cut short")
def test_a_file_that_is_no_recording_is_named(tmp_path, suffix, content):
    path = tmp_path / f"odd.{suffix}"
    path.write_bytes(content)
    with pytest.raises(rd.InputError, match="odd"):
        read_recording(path, FileOptions(sfreq=100.0))


def test_training_takes_gaps_delay_and_drift_out_of_a_recording(tmp_path):
    story = speech(300, 1)
    times = np.arange(75_600) / SFREQ
    played = np.interp((times - 1.08) / 1.0002, times[:75_000], story, left=0, right=0)
    kept = np.ones(len(times), bool)
    kept[20_000:20_125] = False
    values = np.column_stack([toy_brain(played), played])
    path = write_xdf(
        tmp_path / "a.xdf", ("amp", values[kept], times[kept]), ("cues", ["story"], [1.0])
    )
    (trial,) = rd.read_trials(path, {"story": story}, audio_channels=["13"])
    brain = np.asarray(trial.brain)
    assert brain.shape[1] == 12
    assert np.flatnonzero(np.isnan(brain[:, 0])).tolist() == list(range(19_730, 19_855))
    for part in (slice(0, 2500), slice(72_000, 74_500)):
        assert np.corrcoef(trial.speech[part], played[270:][part])[0, 1] > 0.995


@pytest.mark.parametrize("file", [*BY_MNE, "minimal.xdf", "empty_streams.xdf"])
def test_a_clean_public_file_gives_no_warning(public_data, file):
    out, err = run("inspect", public_data / "formats" / file)
    assert "nothing lost" in out
    assert err == ""


@pytest.mark.parametrize("file", BY_MNE)
def test_a_clean_public_file_is_read_as_a_trial_without_a_warning(public_data, file):
    raw = mne.io.read_raw(public_data / "formats" / file, verbose="error")
    (trial,) = rd.read_trials(public_data / "formats" / file, unlabelled=True)
    np.testing.assert_array_equal(np.asarray(trial.brain), raw.get_data(trial.ch_names).T)


def test_a_recording_with_active_shielding_is_read(tmp_path):
    raw = mne.io.RawArray(BRAIN.T, mne.create_info(12, SFREQ, "mag"), verbose="error")
    with raw.info._unlock():
        raw.info["maxshield"] = True
    raw.save(tmp_path / "a_raw.fif", fmt="double", verbose="error")
    trials = rd.read_trials(tmp_path / "a_raw.fif", unlabelled=True)
    np.testing.assert_array_equal(np.asarray(trials[0].brain), BRAIN)
    assert "active shielding" in trials.input_summary.notes[0]


def test_egis_simple_binary_is_read_with_its_events(tmp_path):
    # Version 4 is unsegmented float32 in microvolts, with a column for each event code.
    date = (2020, 1, 2, 3, 4, 5, 0)
    header = struct.pack(">i6hi5hih", 4, *date, int(SFREQ), 12, 1, 0, 0, len(BRAIN), 1)
    frames = np.column_stack([1e6 * BRAIN, np.arange(len(BRAIN)) == 500])
    (tmp_path / "a.raw").write_bytes(header + b"DIN1" + frames.astype(">f4").tobytes())
    recording = read_recording(tmp_path / "a.raw")
    np.testing.assert_allclose(recording.signal.samples[:][:, :12], BRAIN, rtol=1e-5)
    assert [(marker.text, marker.stamp) for marker in recording.markers] == [("DIN1", 2.0)]
