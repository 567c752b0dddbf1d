import numpy as np
import pytest
from scipy import signal

from helpers import toy_ch_info
from rtdecode.speech.marker_names import SpeechNames
from rtdecode.stream.description import MarkerReader
from rtdecode.stream.triggers import TriggerReader
from rtdecode.sync.marker_parser import is_onset

CODES = [(300, 5), (900, 130), (1500, 1)]


def pulses(width=60):
    values = np.zeros(2000)
    for at, code in CODES:
        values[at : at + width] = code
    return values


def read(values, mask=None, size=13):
    reader = TriggerReader(1000, mask)
    triggers = []
    for start in range(0, len(values), size):
        triggers += reader.read(values[start : start + size])
    return [(trigger.sample, trigger.code) for trigger in triggers]


@pytest.mark.parametrize("size", [1, 13, 2000])
@pytest.mark.parametrize(
    "values",
    [
        pulses(),
        pulses(1),
        pulses() + 0x1C0000,
        pulses() + 0xFF00,
        pulses() - 256,
        -pulses(),
        pulses() - 32768,
        pulses() - 6815744.0,
    ],
    ids=[
        "plain",
        "one sample",
        "status",
        "upper byte",
        "upper byte signed",
        "inverted",
        "sign bit",
        "negative status",
    ],
)
def test_the_right_code_at_the_right_sample(values, size):
    assert read(values.astype(np.float32), size=size) == CODES


@pytest.mark.parametrize("width", [60, 300])
@pytest.mark.parametrize("rounded", [False, True])
def test_a_low_pass_filtered_channel(width, rounded):
    values = np.convolve(pulses(width), signal.firwin(41, 100, fs=1000), "same")
    assert read(np.round(values) if rounded else values) == CODES


def test_the_mask_can_be_set():
    assert read(pulses(), mask=0x7E) == [(300, 4), (900, 2)]
    assert read(pulses() * 65536, mask=0xFF0000) == [(at, code << 16) for at, code in CODES]


def test_lines_that_rise_a_sample_apart_are_one_code():
    assert read(np.r_[np.zeros(50), 4, np.full(9, 5), np.zeros(50)]) == [(50, 5)]


def test_a_code_at_the_very_first_sample_is_not_taken_for_status():
    assert read(pulses()[300:]) == [(at - 300, code) for at, code in CODES]


def test_markers_of_any_kind_become_text():
    def texts(rows, stamps, sfreq=0.0):
        return [m.text for m in MarkerReader(toy_ch_info([""], sfreq=sfreq)).read(rows, stamps)]

    assert texts([["Tür".encode()], ["Tür".encode("cp1252")], [b""]], [1, 2, 3]) == ["Tür", "Tür"]
    assert texts(np.array([[7], [7]], np.int32), [1, 5], sfreq=100) == ["7", "7"]
    assert texts(np.array([[0.0], [3], [3], [0]]), np.arange(4) / 100, sfreq=100) == ["3"]


def test_onsets_and_names_are_recognised_in_their_usual_spellings():
    assert all(is_onset(text, "12") for text in ("12", "12.0", "Stimulus/S 12"))
    assert is_onset("GO", "go")
    assert is_onset("go/a", "go")
    assert not is_onset("gone", "go")
    assert not is_onset("no/go", "go")
    names = SpeechNames(["story", "07", "a.b"])
    assert names.find("C:\\stim\\Story.wav") == "story"
    assert names.find("go/story") == "story"
    assert names.find("7") == "07"
    assert names.find("a.b") == "a.b"
    assert names.find("other") is None


def held(*steps, rest=0):
    """Return a channel that takes each value for so many samples, after a rest."""
    return np.concatenate([np.full(n, float(value)) for value, n in [(rest, 100), *steps]])


@pytest.mark.parametrize("size", [1, 13, 2000])
@pytest.mark.parametrize("ends_with_zero", [True, False])
def test_a_channel_that_rests_at_minus_one(size, ends_with_zero):
    values = np.full(2000, -1.0)
    codes = [(0, 12), (300, 1), (900, 1), (1500, 130)]
    for at, code in codes:
        values[at] = code
        values[at + 25] = 0 if ends_with_zero else -1
    assert read(values, size=size) == codes
    assert read(values[5:], size=size) == [(at - 5, code) for at, code in codes[1:]]


@pytest.mark.parametrize("first", [0, 5])
def test_codes_that_are_held_with_no_zero_between(first):
    codes = [2, 3, 1, 7, 6, 4, 5, 1]
    found = read(held(*((code, 3000) for code in codes), rest=first))
    expected = list(zip(range(100, 24_000, 3000), codes, strict=True))
    assert [(sample, code) for sample, code in found if sample != 0] == expected


def test_a_button_in_the_upper_byte_is_told_from_the_code_that_it_overlaps():
    over = held((5, 2000), (5 + 256, 1500), (5, 2000), (0, 100))
    assert read(over) == [(100, 5), (2100, 256)]
    under = held((512, 50), (512 + 7, 10), (512, 200), (0, 100))
    assert read(under) == [(100, 512), (150, 7)]
    outlasting = held((3, 30), (3 + 256, 30), (256, 200), (0, 100))
    assert read(outlasting) == [(100, 3), (130, 256)]


def test_a_button_in_the_same_byte_leaves_both_readings_and_its_release_is_no_code():
    found = list(TriggerReader(1000).read(held((32, 80), (33, 40), (32, 100), (0, 100))))
    assert found == [(100, 32, None), (180, 33, 1)]


def test_a_code_survives_a_hole_just_after_it_and_nan_within_it():
    reader = TriggerReader(1000)
    found = [*reader.read(held((9, 3))), *reader.skip(40), *reader.read(held((4, 60), (0, 50)))]
    assert [(trigger.sample, trigger.code) for trigger in found] == [(100, 9), (243, 4)]
    assert read(held((9, 50), (np.nan, 40), (9, 50), (0, 50))) == [(100, 9)]
