"""Only real onsets start trials, and what is not understood is told."""

import mne
import numpy as np
import pytest

import rtdecode as rd
from helpers import NAMES, SFREQ, heard, of, save_raw, save_xdf, troubles

ONSETS = [1.0, 10.0, 19.0, 28.0]
ORDER = ["2", "4", "1", "3"]


@pytest.fixture(scope="module")
def numbered(speech):
    return dict(zip("1234", speech.values(), strict=True))


@pytest.fixture(scope="module")
def brain(take):
    return take.get_data("eeg").T


@pytest.fixture
def marked(tmp_path, brain):
    """Save the take with markers made from (seconds after each onset, pattern of its name)."""

    def save(*patterns):
        marks = [
            (onset + after, 0, pattern.replace("#", name))
            for onset, name in zip(ONSETS, ORDER, strict=True)
            for after, pattern in patterns
        ]
        return save_raw(tmp_path / "a_raw.fif", brain, marks)

    return save


@pytest.fixture
def with_stim(tmp_path, brain):
    def save(*pulses):
        line = np.zeros(len(brain))
        for start, seconds, code in pulses:
            line[round(start * SFREQ) : round((start + seconds) * SFREQ)] += code
        values = np.column_stack([brain, line])
        types = ["eeg"] * 12 + ["stim"]
        return save_raw(tmp_path / "a_raw.fif", values, (), [*NAMES, "STI101"], types)

    return save


def xdf_with(tmp_path, brain, *streams):
    signal = "amp", "EEG", SFREQ, brain, 1000 + np.arange(len(brain)) / SFREQ
    return save_xdf(tmp_path / "a.xdf", signal, *streams)


CODES = [(onset, 0.1, int(name)) for onset, name in zip(ONSETS, ORDER, strict=True)]
STAMPS = 1000 + np.array(ONSETS)


@pytest.mark.parametrize(
    "other",
    ["end/#", "Response/1", "stim_offset/#", "keyPress/2", "#/end", "end/#.wav", "fixation",
     "block 1", "Response/R  1", "SyncStatus/Sync On", "Optic/O  1"],
)  # fmt: skip
def test_ends_responses_and_the_like_start_nothing_and_are_no_trouble(
    model, numbered, marked, other
):
    path = marked((0, "Stimulus/S  #"), (4, other))
    events = rd.decode(model, path, numbered)
    assert heard(events) == ORDER
    assert troubles(events) == []
    n_samples = 1125 if other.startswith("end/") else 2125  # which ends its trial after 4 s
    assert [trial.brain.shape[0] for trial in rd.read_trials(path, numbered)] == [n_samples] * 4
    (input_summary,) = of("account", events)
    assert input_summary.markers == 8
    assert input_summary.onsets == 4


def test_speech_may_be_named_like_an_end_marker(model, speech, marked):
    names = dict(zip(["1", "2", "3", "4"], speech.values(), strict=True)) | {"stop": speech["a"]}
    assert heard(rd.decode(model, marked((0, "play/stop")), names)) == ["stop"] * 4


@pytest.mark.parametrize(
    "form", ['{"file": "#.wav"}', "<ecode>#</ecode>", "start_#", "Stimulus/S10#", "answer/#"]
)
def test_markers_that_are_not_understood_are_told(model, numbered, marked, form):
    path = marked((0, form))
    assert form.replace("#", "2") in troubles(rd.decode(model, path, numbered))[-1]
    with pytest.raises(rd.InputError, match=r"No onset .* names any of the speech"):
        rd.read_trials(path, numbered)


def test_markers_whose_speech_is_missing_are_counted(model, numbered, marked):
    some = {name: numbered[name] for name in "12"}
    with pytest.warns(UserWarning, match='2 of the 4 markers .* name no speech, such as "4", "3"'):
        trials = rd.read_trials(marked((0, "#")), some)
    assert trials.input_summary.lines()[1] == (
        'Markers   2 of 4 started trials. The others: 2 naming no speech ("4", "3")'
    )
    events = rd.decode(model, marked((0, "go/#")), some, onset="go")
    assert "2 of the 4 onsets" in troubles(events)[0]


def test_two_prefixes_that_name_the_same_speech_are_told_and_one_can_be_chosen(
    model, numbered, marked
):
    path = marked((-0.5, "cue/#"), (0, "sound/#"))
    assert '"cue/2" and "sound/2"' in troubles(rd.decode(model, path, numbered))[0]
    for choice in ({"onset": "sound"}, {"event_type": "sound"}):
        events = rd.decode(model, path, numbered, **choice)
        assert [onset.signal_time for onset in of("onset", events)] == ONSETS
        assert troubles(events) == []


def test_two_streams_that_name_the_same_speech_are_told(model, numbered, brain, tmp_path):
    cues = ("cues", "Markers", 0, ORDER, STAMPS - 0.3)
    path = xdf_with(tmp_path, brain, cues, ("sound", "Markers", 0, ORDER, STAMPS))
    assert '"cues" and "sound" both name' in troubles(rd.decode(model, path, numbered))[0]
    events = rd.decode(model, path, numbered, event_type="sound")
    assert [onset.signal_time for onset in of("onset", events)] == ONSETS


def test_irregular_streams_that_are_not_markers_start_nothing(model, numbered, brain, tmp_path):
    path = xdf_with(
        tmp_path,
        brain,
        ("cues", "Markers", 0, ORDER, STAMPS),
        ("MousePosition", "Position", 0, np.array([[1, 2], [3, 4]]), STAMPS[:2] + 2),
        ("Keyboard", "Markers", 0, ["1", "2"], STAMPS[:2] + 3),
        ("Polar", "RR", 0, np.array([[3], [4]]), STAMPS[:2] + 4),
    )
    events = rd.decode(model, path, numbered)
    assert heard(events) == ORDER
    assert troubles(events) == []
    assert '"MousePosition", "Polar"' in of("account", events)[0].lines[3]


@pytest.mark.parametrize("clock", [1.7e9 + 0.123, 0.0, -999.5], ids=["Unix", "LSL", "since start"])
def test_a_code_is_told_from_the_times_beside_it(model, numbered, brain, tmp_path, clock):
    rows = np.column_stack([STAMPS + clock, list(map(int, ORDER)), STAMPS + clock])
    events = rd.decode(
        model, xdf_with(tmp_path, brain, ("m", "Markers", 0, rows, STAMPS)), numbered
    )
    assert [marker.text for marker in of("marker", events)] == ORDER


def test_markers_outside_the_signal_are_the_cause_that_is_named(model, numbered, brain, tmp_path):
    path = xdf_with(tmp_path, brain, ("m", "Markers", 0, ORDER, STAMPS + 600))
    for read in (lambda: rd.decode(model, path, numbered), lambda: rd.read_trials(path, numbered)):
        with pytest.raises(rd.InputError, match=r"4 onset markers lie outside .* 591\.0 s after"):
            read()
    path = xdf_with(
        tmp_path, brain, ("m", "Markers", 0, [*ORDER, "1", "end"], [*STAMPS, 1050, 1060])
    )
    (message,) = troubles(rd.decode(model, path, numbered))
    assert message.startswith("1 onset markers lie outside")


def test_codes_that_nobody_named_are_used_in_training_and_pointed_out(model, numbered, with_stim):
    path = with_stim(*CODES)
    (message,) = troubles(rd.decode(model, path, numbered))
    assert '--trigger-channel "STI101"' in message
    with pytest.warns(UserWarning, match='codes on "STI101" were used'):
        assert len(rd.read_trials(path, numbered)) == 4


def test_a_code_under_a_button_is_found_by_what_it_names(model, numbered, with_stim):
    path = with_stim(*CODES, (9.8, 0.5, 32), (19.05, 0.3, 256))
    events = rd.decode(model, path, numbered, trigger_channel="STI101")
    assert heard(events) == ORDER
    assert [onset.signal_time for onset in of("onset", events)] == ONSETS


def test_a_code_that_could_be_either_of_two_is_told(model, numbered, with_stim):
    path = with_stim(*CODES[:2], (18.8, 0.5, 2), *CODES[2:])
    events = rd.decode(model, path, numbered, trigger_channel="STI101")
    assert "could be 3 or 1" in troubles(events)[0]


def test_kits_codes_are_those_that_mne_finds(public_data):
    from rtdecode.io.event_extraction import EventExtraction
    from rtdecode.io.reading import read_recording
    from rtdecode.options.reading import OnsetOptions
    from rtdecode.speech.stimuli import Stimuli

    path = public_data / "formats" / "test.sqd"
    expected = mne.find_events(mne.io.read_raw(path, verbose="error"), verbose="error")
    extraction = EventExtraction(read_recording(path), OnsetOptions(onset="255"), Stimuli({}), {})
    assert list(map(int, extraction.codes)) == expected[:, 2].tolist()
    assert [round(1000 * onset.times[0]) for onset in extraction.onsets] == expected[:, 0].tolist()
