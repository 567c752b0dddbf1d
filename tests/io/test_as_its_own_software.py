"""Files that MNE, read in slices, or libsndfile would give wrongly and in silence."""

import struct

import mne
import numpy as np
import pytest
import soundfile
from praatio import textgrid

import rtdecode as rd
from helpers import IS_WINE, NAMES, SFREQ, speech, toy_raw, toy_trials
from rtdecode.io.event_tables import read_events
from rtdecode.io.reading import read_recording
from rtdecode.models.channel_selection import ChannelSelection
from rtdecode.signals.info import ChannelInfo
from rtdecode.speech import annotations
from rtdecode.speech.annotations import interval_tiers
from rtdecode.speech.audio import audio_envelope

RNG = np.random.default_rng(0)


def save_edf(path, signals, notes=(), starts=None, encoding="utf8"):
    """Write {label: records × samples in µV} as EDF+, with records of a second."""

    def fields(width, values):
        return b"".join(str(value).ljust(width).encode() for value in values)

    n_records = len(next(iter(signals.values()))) if signals else 1
    labels = [*signals, "EDF Annotations"]
    counts = [*(values.shape[1] for values in signals.values()), 60]
    parts = [
        fields(8, [0]),
        fields(80, ["X X X X", "Startdate 01-JAN-2020 X X X"]),
        fields(8, ["01.01.20", "00.00.00", 256 * (len(labels) + 1)]),
        fields(44, ["EDF+C" if starts is None else "EDF+D"]),
        fields(8, [n_records, 1 if signals else 0]),
        fields(4, [len(labels)]),
        fields(16, labels),
    ]
    for width, value in [(80, ""), (8, "uV"), (8, -3000), (8, 3000), (8, -30000), (8, 30000)]:
        parts.append(fields(width, [value] * len(labels)))
    parts += [fields(80, [""] * len(labels)), fields(8, counts), fields(32, [""] * len(labels))]
    for record, start in enumerate(range(n_records) if starts is None else starts):
        parts += [
            (10 * values[record]).round().astype("<i2").tobytes() for values in signals.values()
        ]
        within = [f"+{at}\x14{text}\x14\0" for at, text in notes if start <= at < start + 1]
        parts.append("".join([f"+{start}\x14\x14\0", *within]).encode(encoding).ljust(120, b"\0"))
    path.write_bytes(b"".join(parts))
    return path


def noise(n_records, rate):
    return RNG.normal(0, 20, (n_records, rate))


@pytest.mark.parametrize("seconds", [1, 20, 21])
@pytest.mark.parametrize("other_rate", [1, 32, 128, 512])
def test_slices_of_an_edf_with_several_rates_are_those_of_the_whole(other_rate, seconds, tmp_path):
    signals = {"Cz": noise(seconds, 128), "ECG": noise(seconds, other_rate)}
    path = save_edf(tmp_path / "a.edf", signals)
    whole = mne.io.read_raw(path, preload=True, verbose="error").get_data().T
    samples = read_recording(path).signal.samples
    slices = [samples[start : start + 333] for start in range(0, len(whole), 333)]
    np.testing.assert_allclose(np.concatenate(slices), whole, atol=1e-12)


def test_trials_after_the_pauses_of_an_edf_have_their_own_samples(tmp_path):
    values = noise(20, 128)
    starts = [*range(8), *range(38, 50)]
    path = save_edf(tmp_path / "a.edf", {"Cz": values}, [(1, "a"), (44, "b")], starts)
    first, second = rd.read_trials(path, {"a": speech(3, 1, 128), "b": speech(3, 2, 128)})
    np.testing.assert_allclose(1e6 * first.brain[:384].ravel(), values[1:4].ravel(), atol=0.06)
    np.testing.assert_allclose(1e6 * second.brain[:384].ravel(), values[14:17].ravel(), atol=0.06)


@pytest.mark.parametrize("starts", [None, [0, 1, 5]], ids=["continuous", "with a pause"])
@pytest.mark.parametrize("encoding", ["utf8", "latin1"])
def test_an_edfs_notes_are_read_in_either_encoding(encoding, starts, tmp_path):
    path = save_edf(
        tmp_path / "a.edf", {"Cz": noise(3, 128)}, [(1, "Tür, voilà")], starts, encoding
    )
    assert [marker[:2] for marker in read_recording(path).markers] == [("Tür, voilà", 1.0)]


def test_an_edf_of_annotations_alone_is_refused(tmp_path):
    with pytest.raises(rd.InputError, match="annotations, but no signal"):
        read_recording(save_edf(tmp_path / "a.edf", {}, [(0.5, "a")]))


@pytest.mark.parametrize(
    ("name", "kind", "is_brain"),
    [
        ("EEG Fp1-Ref", "eeg", True),
        ("EOG LOC-A2", "eeg", False),
        ("SaO2 X9", "eeg", False),
        ("Trig1", "eeg", False),
        ("ACC1", "eeg", False),
        ("ACC1", "seeg", True),
        ("TEMP2", "ecog", True),
    ],
)
def test_a_name_tells_of_a_channel_only_where_its_type_may_be_a_guess(name, kind, is_brain):
    ch_info = ChannelInfo("", "", 100.0, ("Cz", name), ("eeg", kind), ("V", "V"))
    assert (1 in ch_info.brain_channels()) == is_brain


def test_by_position_never_counts_a_trigger_channel():
    model = rd.train(toy_trials(), "trf")

    def picks(n_electrodes):
        names = ("Trig1", *(f"A{number}" for number in range(n_electrodes)))
        ch_info = ChannelInfo("", "It", SFREQ, names, ("",) * len(names), ("",) * len(names))
        return ChannelSelection(model, ch_info, {}, by_position=True).picks.tolist()

    assert picks(12) == picks(15) == list(range(1, 13))
    with pytest.raises(rd.InputError, match="11 channels beside its triggers"):
        picks(11)


def save_ctf(folder, clock):
    """Write a data set of two EEG channels and the clock, which is epochs × samples."""
    n_epochs, n_samples = clock.shape
    folder.mkdir()
    counts = np.concatenate([RNG.integers(-99, 99, (n_epochs, 2, n_samples)), clock[:, None]], 1)
    (folder / "a.meg4").write_bytes(b"MEG41CP\0" + counts.astype(">i4").tobytes())
    header = bytearray(b"MEG42RS".ljust(1846, b"\0"))
    header[778:786] = b"00:00:00"
    header[1033:1043] = b"01/01/2020"
    struct.pack_into(">ih2xddh", header, 1288, n_samples, 3, 100.0, clock.size / 100, n_epochs)
    header += b"".join(name.ljust(32, b"\0") for name in (b"EEG001", b"EEG002", b"SCLK01-177"))
    for kind, gain in [(9, 1e9), (9, 1e9), (17, 100)]:
        header += struct.pack(">hhidddd", kind, 0, 0, 1, gain, 1, 0).ljust(1328, b"\0")
    (folder / "a.res4").write_bytes(header + bytes(2))
    return folder


def test_ctf_epochs_are_cut_only_where_the_clock_jumps(tmp_path):
    clock = np.array([1, 201, 450, 650])[:, None] + np.arange(200)
    markers = read_recording(save_ctf(tmp_path / "a.ds", clock)).markers
    assert [marker[:2] for marker in markers] == [("EDGE", 4.0)]


def test_a_renamed_brainvision_header_is_told(tmp_path):
    for stem in ("old", "new"):
        np.zeros(500, "<f4").tofile(tmp_path / f"{stem}.eeg")
        (tmp_path / f"{stem}.vmrk").write_text("[Common Infos]\n[Marker Infos]\n")
        (tmp_path / f"{stem}.vhdr").write_text(
            "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\n"
            "DataFile=old.eeg\nMarkerFile=old.vmrk\nDataFormat=BINARY\n"
            "DataOrientation=MULTIPLEXED\nNumberOfChannels=1\nSamplingInterval=10000\n"
            "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=Cz,,1,uV\n"
        )
    assert read_recording(tmp_path / "old.vhdr").signal.n_samples == 500
    with pytest.warns(UserWarning, match='names "old.(eeg|vmrk)", which is read'):
        read_recording(tmp_path / "new.vhdr")


def test_markers_in_any_script_come_back_from_a_fif_file(tmp_path):
    names = ["łąka", "故事", "this &amp; that"]
    toy_raw([(name, speech(1, 0)) for name in names]).save(tmp_path / "a_raw.fif", verbose="error")
    assert [marker.text for marker in read_recording(tmp_path / "a_raw.fif").markers] == names


def test_an_annotation_of_one_channel_blanks_only_that_in_epochs():
    raw = toy_raw([("a", speech(5, 0))]).pick("eeg")
    raw.annotations.append(2, 1, "BAD_pop", ch_names=[["F3"]])
    events = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, *events, -0.5, 5, baseline=None, reject_by_annotation=False)
    (trial,) = rd.read_trials(epochs, {"a": speech(5, 0)})
    rows, columns = np.isnan(trial.brain[:]).nonzero()
    assert set(columns) == {NAMES.index("F3")}
    assert rows.tolist() == list(range(250, 500))
    assert epochs.annotations.description[1] == "BAD_pop"


@pytest.mark.parametrize("preload", [True, False])
@pytest.mark.parametrize(
    "change",
    [
        lambda raw: raw.crop(3),
        lambda raw: raw.reorder_channels(raw.ch_names[::-1]),
        lambda raw: raw.drop_channels(["Fp1"]),
    ],
    ids=["crop", "reorder", "drop"],
)
def test_trials_do_not_change_with_their_raw(change, preload, tmp_path):
    toy_raw([("a", speech(5, 0))]).save(tmp_path / "a_raw.fif", verbose="error")
    raw = mne.io.read_raw(tmp_path / "a_raw.fif", preload=preload, verbose="error")
    (trial,) = rd.read_trials(raw, {"a": speech(5, 0)})
    before = trial.brain[:].copy()
    change(raw)
    np.testing.assert_array_equal(trial.brain[:], before)


@pytest.mark.parametrize(("latencies", "duration"), [((0, 10, 20), 2), ((1, 2501, 5001), 500)])
def test_a_latency_is_in_seconds_or_else_in_eeglabs_samples(latencies, duration, tmp_path):
    rows = [f"{latency},{duration},a" for latency in latencies]
    (tmp_path / "e.csv").write_text("\n".join(["latency,duration,type", *rows]))
    events = read_events(tmp_path / "e.csv", 250, length=30)
    assert [row[:2] for row in events] == [(0, 2), (10, 2), (20, 2)]


@pytest.mark.skipif(IS_WINE, reason="Wine crashes when libsndfile's MP3 decoder prints a warning")
@pytest.mark.parametrize("rate", [44100, 22050, 8000])
def test_joined_mp3_files_are_told(rate, tmp_path):
    soundfile.write(tmp_path / "one.mp3", 0.1 * RNG.standard_normal(3 * rate), rate)
    assert len(audio_envelope(tmp_path / "one.mp3", 100)) == 300
    (tmp_path / "two.mp3").write_bytes(2 * (tmp_path / "one.mp3").read_bytes())
    with pytest.warns(UserWarning, match=r"first 3.0 s of the 6.\d s in .*two.mp3"):
        audio_envelope(tmp_path / "two.mp3", 100)


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
def test_textgrids_are_read_as_praatio_reads_them(form, tmp_path):
    end = 2.5
    grid = textgrid.Textgrid()
    grid.addTier(textgrid.IntervalTier("words", [(0, 1.25, "größer"), (1.25, end, "12")], 0, end))
    grid.addTier(textgrid.PointTier("tones", [(0.5, "H*")], 0, end), tierIndex=0)
    grid.addTier(textgrid.IntervalTier("notes", [(0, end, 'say "1 2"! x = 3')], 0, end))
    grid.save(str(tmp_path / "a.TextGrid"), form, True)
    expected = [(tier.name, list(map(tuple, tier.entries))) for tier in grid.tiers[1:]]
    assert interval_tiers(tmp_path / "a.TextGrid") == expected


def test_pauses_exponents_and_negative_times_in_a_textgrid(tmp_path):
    (tmp_path / "a.TextGrid").write_text(
        '"ooTextFile" "TextGrid" -1 3 <exists> 1 "IntervalTier" "words" -1 3 7\n'
        '-1 -0.5 "before" -0.5 4.5e-05 "early" 4.5e-05 1 "one" 1 1.5 "[SIL]"\n'
        '1.5 2 "{SL}" 2 2.5 "pau" 2.5 3 "<unk>"'
    )
    words = [word[:3] for word in annotations.words(tmp_path / "a.wav")]
    assert words == [(0, 4.5e-05, "early"), (4.5e-05, 1, "one"), (2.5, 3, "unk")]
