"""In every format that we can write or have, our slices are the samples of the file read whole."""

import struct
import sys
from itertools import pairwise

import mne
import numpy as np
import pybv
import pytest

import rtdecode as rd
from helpers import NAMES, SFREQ, command, refusal, speech, toy_raw
from rtdecode.io.reading import read_recording
from rtdecode.options.reading import FileOptions

RAW = toy_raw([("a", speech(9, 0)), ("b", speech(9, 1))]).pick("eeg")


def assert_slices_are_those_of_the_whole(path, **options):
    whole = mne.io.read_raw(path, preload=True, verbose="error", **options).get_data().T
    samples = read_recording(path, FileOptions(reader_options=options)).signal.samples
    assert samples.shape == whole.shape
    edges = np.sort(np.random.default_rng(0).integers(0, len(whole), 30))
    edges = [0, 1, *edges, len(whole) - 1, len(whole) + 5]
    for start, stop in pairwise(edges):
        np.testing.assert_array_equal(samples[start:stop], whole[start:stop])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a_raw.fif", {"fmt": "short"}),
        ("a_raw.fif", {"fmt": "int", "buffer_size_sec": 0.37}),
        ("a_raw.fif", {"fmt": "single", "tmin": 1.3}),
        ("a_raw.fif", {"fmt": "double", "split_size": "1.2MB"}),
        ("a_raw.fif.gz", {}),
    ],
)
def test_fif(name, options, tmp_path):
    scaled = RAW.copy().apply_function(lambda volts: 1e7 * volts)  # to survive as whole numbers
    paths = scaled.save(tmp_path / name, verbose="error", **options)
    assert (len(paths) > 1) == ("split_size" in options)
    assert_slices_are_those_of_the_whole(paths[0])


@pytest.mark.parametrize("suffix", ["edf", "bdf", "set", "vhdr"])
def test_what_mne_exports(suffix, tmp_path):
    RAW.export(tmp_path / f"a.{suffix}", verbose="error")
    assert_slices_are_those_of_the_whole(tmp_path / f"a.{suffix}")


@pytest.mark.parametrize("kind", ["binary_int16", "binary_float32", "vectorized"])
def test_brainvision(kind, tmp_path):
    number_format = "binary_float32" if kind == "vectorized" else kind
    data = RAW.get_data()
    pybv.write_brainvision(
        data=data, sfreq=SFREQ, ch_names=NAMES, fname_base="a", folder_out=tmp_path,
        fmt=number_format,
    )  # fmt: skip
    header = tmp_path / "a.vhdr"
    if kind == "vectorized":
        header.write_bytes(header.read_bytes().replace(b"=MULTIPLEXED", b"=VECTORIZED"))
        (1e7 * data).astype("<f4").tofile(tmp_path / "a.eeg")
    assert_slices_are_those_of_the_whole(header)


@pytest.mark.parametrize(
    "name", ["sample_audvis_raw.fif", "test.bdf", "test.sqd", "test.vhdr", "test_raw.set"]
)
def test_real_files(name, public_data):
    assert_slices_are_those_of_the_whole(public_data / "formats" / name)


def save_neuroscan(path, values, n_stated):
    """Write samples × channels of whole numbers at 250 Hz, by the layout of sethead.h."""
    n_channels = values.shape[1]
    header = bytearray(900 + 75 * n_channels)
    header[:11], header[225:233], header[235:243] = b"Version 3.0", b"01/01/20", b"00:00:00"
    struct.pack_into("<H4xH", header, 370, n_channels, 250)
    struct.pack_into("<I", header, 864, n_stated)
    struct.pack_into("<i4xi", header, 886, len(header) + values.nbytes, 1)  # the events' place
    for channel, at in enumerate(range(900, len(header), 75)):
        header[at : at + 2] = f"E{channel}".encode()
        struct.pack_into("<ff", header, at + 19, 1 + channel, 1 + channel**2)  # its position
        struct.pack_into("<f8xf", header, at + 59, 204.8, 1)  # a unit is a microvolt
    path.write_bytes(header + values.tobytes() + struct.pack("<Bll", 2, 0, 0))
    return path


@pytest.mark.parametrize("kind", ["int16", "int32"])
def test_a_neuroscan_file_that_does_not_state_its_length_takes_an_option(kind, tmp_path):
    values = np.random.default_rng(0).integers(-999, 999, (2500, 4)).astype(kind)
    path = save_neuroscan(tmp_path / "a.cnt", values, n_stated=0)
    assert "--reader-option" in refusal("inspect", path)
    assert "10.0 s" in command("inspect", path, "--reader-option", f"data_format={kind}")
    assert_slices_are_those_of_the_whole(path, data_format=kind)
    (trial,) = rd.read_trials(path, unlabelled=True, reader_options={"data_format": kind})
    np.testing.assert_allclose(trial.brain[:], 1e-6 * values, rtol=1e-5)


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("preload=precious.fif", "set by rtdecode itself"),
        ("int16", "NAME=VALUE"),
        ("colour=red", "unexpected keyword argument 'colour'"),
    ],
)
def test_a_wrong_option_is_named(option, cause, take_path):
    assert cause in refusal("inspect", take_path, "--reader-option", option)


def test_the_package_that_a_reader_lacks_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "antio", None)
    (tmp_path / "a.cnt").write_bytes(b"RIFF" + bytes(100))
    assert "pip install antio" in refusal("inspect", tmp_path / "a.cnt")


@pytest.mark.parametrize(
    "key", [np.s_[:, 0], 3, np.s_[-1, 2:4], np.s_[::-7], np.s_[5:9, [1, 0]], [4, 2], np.s_[..., 1]]
)
def test_a_trials_signal_on_disk_is_indexed_like_an_array(take_path, speech, key):
    brain = rd.read_trials(take_path, speech)[0].brain
    np.testing.assert_array_equal(brain[key], np.asarray(brain)[key])


def test_a_trials_signal_on_disk_has_an_arrays_length_methods_and_arithmetic(take_path, speech):
    brain = rd.read_trials(take_path, speech)[0].brain
    whole = np.asarray(brain)
    assert (len(brain), brain.ndim) == (len(whole), 2)
    np.testing.assert_array_equal(brain.T, whole.T)
    np.testing.assert_array_equal(
        1e6 * brain - brain.mean(axis=0), 1e6 * whole - whole.mean(axis=0)
    )


def test_a_trials_signal_on_disk_refuses_to_be_changed_in_place(take_path, speech):
    brain = rd.read_trials(take_path, speech)[0].brain
    with pytest.raises(rd.InputError, match="in place"):
        brain *= 2
    with pytest.raises(ValueError, match="read-only"):
        brain.fill(0)
