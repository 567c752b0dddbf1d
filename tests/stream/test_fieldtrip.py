"""Real MEG systems over a FieldTrip buffer."""

import struct
import time
from contextlib import contextmanager, suppress

import mne
import numpy as np
import pytest
import pyxdf
from hypothesis import given, settings
from hypothesis import strategies as st

import rtdecode as rd
from fieldtrip_buffer import Buffer, header_bytes, names_chunk, neuromag_chunk, res4_file
from helpers import (
    NAMES,
    NO_SIGN,
    SFREQ,
    answers,
    assert_same_decisions,
    free_port,
    heard,
    of,
    toy_brain,
    troubles,
    until,
)
from helpers import speech as make_speech
from rtdecode.io.reading import read_recording
from rtdecode.stream.fieldtrip.feed import FieldTripFeed
from rtdecode_sim import Replay

CTF_NAMES = [f"MLC{number}" for number in range(11, 23)]
# Name, sensor type, properGain, qGain and ioGain.
CTF_CHANNELS = [
    ("UPPT001", 11, 1.0, 1.0, 1.0),
    *((f"{name}-177", 5, (-1) ** n * 3e9, 2.0**20, 1.0) for n, name in enumerate(CTF_NAMES)),
    ("BG1-177", 0, 2e7, 2.0**20, 2.0),
    ("UPPT002", 11, 1.0, 1.0, 1.0),
]
CTF_GAINS = np.array([1 / (proper * q) for _, _, proper, q, _ in CTF_CHANNELS])
ONSETS = [250, 2500, 4750, 7000]


@pytest.fixture(scope="module")
def brain(take):
    return take.get_data("eeg").T.astype(np.float32)


@pytest.fixture(scope="module")
def numbered(speech):
    return dict(zip("1234", speech.values(), strict=True))


CODES = [("UPPT001", code, at) for code, at in zip([2, 4, 1, 3], ONSETS, strict=True)]


@contextmanager
def listening(buffer, model, candidates, **options):
    """Run live on a buffer, and end once all its samples are in. Yields the list of events."""
    events = []
    seconds = len(buffer.data) / buffer.sfreq - model.delay - 0.1
    options = {"duration": seconds, "on_event": events.append} | options
    with buffer, rd.Live(model, candidates, buffer.url, **options) as live:
        yield events
        live.wait()


def served(buffer, model, candidates, events=(), **options):
    with listening(buffer, model, candidates, **options) as announced:
        buffer.put(len(buffer.data), events)
    return announced


def recorded(buffer, tmp_path, n_channels):
    """Return what a run records of a buffer's samples."""
    envelope = make_speech(12, 0, buffer.sfreq)
    noise = np.random.default_rng(0).normal(size=(len(envelope), n_channels))
    with pytest.warns(UserWarning, match=NO_SIGN):  # only the recording matters
        model = rd.train([rd.Trial(noise, envelope, buffer.sfreq)], "trf")
    options = {"record": tmp_path / "r.xdf", "by_position": True}
    served(buffer, model, {"a": envelope}, **options)
    return read_recording(tmp_path / "r.xdf").signal


@pytest.mark.parametrize("order", "<>")
def test_a_neuromag_stream_is_what_mne_reads_from_its_file(public_data, tmp_path, order):
    raw = mne.io.read_raw(public_data / "formats" / "sample_audvis_raw.fif", verbose="error")
    values = raw.get_data().T
    names = [name.replace(" ", "") for name in raw.ch_names]
    chunks = {1: names_chunk(names), 8: neuromag_chunk(raw.info, order)}
    signal = recorded(Buffer(values.astype(np.float32), raw.info["sfreq"], chunks), tmp_path, 2)
    np.testing.assert_allclose(signal.samples, values[: signal.n_samples], rtol=1e-6)
    assert signal.n_samples > 500
    assert list(signal.ch_info.ch_types) == raw.get_channel_types()
    np.testing.assert_allclose(
        signal.ch_info.positions[0], raw.info["chs"][0]["loc"][:3], atol=1e-5
    )


def ctf_counts(envelope, seed):
    tesla = 1e-7 * toy_brain(envelope, seed)
    columns = np.column_stack([np.zeros(len(tesla)), tesla, tesla[:, 0], np.zeros(len(tesla))])
    return np.round(columns / CTF_GAINS).astype(np.int32)


def save_ds(folder, counts):
    folder.mkdir()
    res4 = res4_file(CTF_CHANNELS, SFREQ, len(counts))
    (folder / f"{folder.stem}.res4").write_bytes(res4)
    (folder / f"{folder.stem}.meg4").write_bytes(b"MEG41CP\0" + counts.T.astype(">i4").tobytes())
    (folder.parent / f"{folder.stem}_events.tsv").write_text("onset\tvalue\n0\tb\n")
    return folder


@pytest.mark.parametrize("form", ["counts", "no names", "gains applied", "some channels"])
def test_a_model_from_a_ctf_file_decodes_the_same_signal_live(tmp_path, speech, form):
    story = make_speech(90, 1)
    model = rd.train(rd.read_trials(save_ds(tmp_path / "a.ds", ctf_counts(story, 1)), {"b": story}))
    assert model.ch_names[0] == "MLC11-177"
    counts = ctf_counts(speech["b"], 2)
    expected = rd.decode(model, save_ds(tmp_path / "b.ds", counts), speech, duration=7)

    names = np.array([channel[0].partition("-")[0] for channel in CTF_CHANNELS])
    picks = list(range(12, 0, -1)) if form == "some channels" else list(range(len(names)))
    chunks = {1: names_chunk(names[picks]), 7: res4_file(CTF_CHANNELS, SFREQ, 1)}
    data = counts[:, picks]
    if form == "no names":
        del chunks[1]
    elif form == "gains applied":
        data = (data * CTF_GAINS * [channel[4] for channel in CTF_CHANNELS]).astype(np.float32)
    events = served(Buffer(np.ascontiguousarray(data), SFREQ, chunks), model, speech, duration=7)
    assert answers(events) == "b"
    assert_same_decisions(events, expected)
    assert troubles(events) + of("scale", events) == []


def test_ctfs_counts_without_their_gains_are_told(model, speech):
    buffer = Buffer(ctf_counts(speech["a"], 0)[:, 1:13].copy(), SFREQ, {1: names_chunk(CTF_NAMES)})
    assert "flag R or G" in troubles(served(buffer, model, speech, by_position=True))[0]


@pytest.mark.parametrize(
    "choice", [{"event_type": "UPPT001"}, {"onset": "UPPT001"}, {"trigger_channel": "UPPT001"}]
)
def test_one_type_of_event_can_be_chosen_live_and_from_the_recording(
    model, numbered, brain, tmp_path, choice
):
    data = np.column_stack([brain, np.zeros((len(brain), 2), np.float32)])
    buffer = Buffer(data, SFREQ, {1: names_chunk([*NAMES, "UPPT001", "UPPT002"])})
    others = [("UPPT002", 1, 1000), ("CMS_IN_RANGE", 1, 3000)]
    sent = sorted(CODES + others, key=lambda event: event[2])
    events = served(buffer, model, numbered, sent, record=tmp_path / "r.xdf", **choice)
    assert "".join(heard(events)) == answers(events) == "2413"
    assert troubles(events) == []
    again = rd.decode(model, tmp_path / "r.xdf", numbered, duration=36, **choice)
    assert_same_decisions(again, events)
    names = [stream["info"]["name"][0] for stream in pyxdf.load_xdf(tmp_path / "r.xdf")[0]]
    assert names[-3:] == ["UPPT001", "UPPT002", "CMS_IN_RANGE"]


def test_types_that_name_the_same_speech_are_told_and_the_recording_decodes_alike(
    model, numbered, brain, tmp_path
):
    buffer = Buffer(brain, SFREQ, {1: names_chunk(NAMES)})
    sent = [*CODES, ("UPPT002", 1, 8000)]
    events = served(buffer, model, numbered, sent, record=tmp_path / "r.xdf", duration=36)
    assert '"UPPT001" and "UPPT002" both name' in troubles(events)[0]
    assert_same_decisions(rd.decode(model, tmp_path / "r.xdf", numbered, duration=36), events)


@pytest.mark.parametrize("n_kept", [600_000, 4000])
def test_nothing_that_the_buffer_still_holds_is_lost_to_an_outage(model, numbered, brain, n_kept):
    buffer = Buffer(brain, SFREQ, {1: names_chunk(NAMES)}, n_kept)
    with listening(buffer, model, numbered, event_type="UPPT001") as events:
        buffer.put(2000, CODES[:1])
        until(lambda: len(of("decision", events)) > 20)
        buffer.cut_off()
        until(lambda: of("lost", events))
        buffer.put(len(brain), CODES[1:])
        buffer.is_down = False
    assert [onset.signal_time for onset in of("onset", events)] == [1, 10, 19, 28]
    missing = [gap.duration for gap in of("gap", events)]
    assert missing == ([] if n_kept > len(brain) else [(len(brain) - 2000 - n_kept) / SFREQ])


def test_events_that_overflow_are_counted_and_the_rest_are_read(model, numbered, brain):
    sent = [CODES[0], *(("response", 9, 300 + n) for n in range(110)), *CODES[1:]]
    buffer = Buffer(brain, SFREQ, {1: names_chunk(NAMES)})
    events = served(buffer, model, numbered, sent, event_type="UPPT001")
    assert troubles(events)[0].startswith("14 events of the buffer")
    assert heard(events) == ["4", "1", "3"]


@pytest.mark.slow
@pytest.mark.parametrize(("block", "began"), [(10, 1.5), (250, -0.6), (250, -20.4), (750, 0.2)])
def test_start_trial_is_on_time_whatever_the_blocks_and_whenever_they_began(
    model, speech, brain, block, began
):
    with Buffer(brain, SFREQ, {1: names_chunk(NAMES)}) as buffer:
        events = []
        live = rd.Live(model, speech, buffer.url, wait_for_onset=True, on_event=events.append)
        began += time.monotonic()
        buffer.acquire(block, began)
        time.sleep(0.05)
        n_before = buffer.n_put if buffer.n_put > 2 * SFREQ else 0  # an older signal is not read
        with live:
            time.sleep(max(began - time.monotonic(), 0) + 2.2)
            expected = time.monotonic() - began - n_before / SFREQ
            live.start_trial()
            onset = live.wait_for("onset", timeout=20)
            assert onset.signal_time == pytest.approx(expected, abs=0.04)
    assert troubles(events) + of("gap", events) == []


@pytest.mark.slow
@pytest.mark.parametrize("program", ["neuromag2ft", "ctf2ft"])
def test_a_replay_that_imitates_a_system_decodes_as_the_file_does(
    model, speech, take_path, program
):
    url = f"fieldtrip://127.0.0.1:{free_port()}"
    events = []
    with (
        Replay(take_path, url, speed=20, imitate=program),
        rd.Live(model, speech, url, wait_for_onset=True, on_event=events.append) as live,
    ):
        live.wait()
    assert_same_decisions(events, rd.decode(model, take_path, speech), 1e-3)
    assert of("scale", events) == []


def _sound_headers():
    info = mne.create_info(["MEG 0111", "STI 101"], 1000.0, ["mag", "stim"])
    neuromag = {1: names_chunk(["MEG0111", "STI101"]), 8: neuromag_chunk(info, "<")}
    ctf = {7: res4_file([CTF_CHANNELS[1], CTF_CHANNELS[-2]], 1200.0, 1)}
    plain = {1: names_chunk(["a", "µ"]), 3: np.ones(2).tobytes()}
    return [
        header_bytes(2, 1000.0, kind, chunks)
        for kind, chunks in [(9, neuromag), (7, ctf), (7, plain)]
    ]


EXTREMES = [struct.pack(order + "i", n) for order in "<>" for n in (-1, 0, 2**31 - 1, 2**20)]


@settings(max_examples=150)
@given(
    st.sampled_from(_sound_headers()),
    st.lists(
        st.tuples(st.floats(0, 1), st.sampled_from(EXTREMES) | st.binary(min_size=1, max_size=8)),
        max_size=4,
    ),
    st.none() | st.floats(0, 1),
)
def test_a_damaged_header_is_read_or_gives_a_clear_error(header, damages, cut):
    damaged = bytearray(header)
    for share, data in damages:
        at = int(share**3 * (len(header) - 8))  # most often among the counts and sizes
        damaged[at : at + len(data)] = data
    with Buffer(np.zeros((1, 2), np.float32), 1000.0, {}) as buffer, suppress(rd.InputError):
        buffer.header = bytes(damaged if cut is None else damaged[: int(cut * len(header))])
        feed = FieldTripFeed(buffer.url, beside_lsl=False)
        feed.close()
        assert feed.ch_info.n_channels == struct.unpack_from("I", damaged)[0]
        assert np.isfinite(feed._gains).all()


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (header_bytes(2**31, 1000.0, 9, {}), "2147483648 channels"),
        (header_bytes(2, np.nan, 9, {}), "sampling rate"),
        (header_bytes(2, 1000.0, 0, {}), "data type 0"),
        (header_bytes(2, 1000.0, 9, {1: bytes(40 << 20)}), "claims 41,943,072 bytes"),
        (header_bytes(2, 1000.0, 7, {7: b"MEG42RS\0" + bytes(99)}), "CTF header .* cut short"),
        (header_bytes(2, 1000.0, 9, {8: bytes(99)}), "Neuromag header .* does not begin as FIF"),
    ],
    ids=["channels", "rate", "type", "oversized", "CTF", "Neuromag"],
)
def test_the_error_names_what_is_wrong_with_a_header(model, speech, header, cause):
    with Buffer(np.zeros((1, 2), np.float32), 1000.0, {}) as buffer:
        buffer.header = header
        with pytest.raises(rd.InputError, match=cause):
            rd.Live(model, speech, buffer.url, wait=600)


@pytest.mark.parametrize("has_events", [True, False])
def test_a_buffers_events_start_the_trials_and_only_without_any_its_first_sample(
    model, speech, take, has_events, tmp_path
):
    raw = take.copy() if has_events else take.copy().crop(1).set_annotations(None)
    url, path, events = f"fieldtrip://127.0.0.1:{free_port()}", tmp_path / "run.xdf", []
    with (
        Replay(raw, url, speed=30),
        rd.Live(model, speech, url, on_event=events.append, record=path) as live,
    ):
        live.wait()
    assert heard(events) == (list("bdac") if has_events else [None])
    assert answers(events) == ("bdac" if has_events else "b")
    assert_same_decisions(rd.decode(model, path, speech), events)
