"""What real streams do, played packet by packet to the code that runs live."""

import numpy as np
import pytest

import rtdecode as rd
from helpers import (
    NAMES,
    SFREQ,
    answers,
    assert_same_decisions,
    chunked,
    in_time_order,
    of,
    through_session,
    toy_brain,
    toy_ch_info,
)
from helpers import speech as make_speech
from rtdecode.live.session import Session
from rtdecode.live.setup import Setup
from rtdecode.options.running import DecodingOptions
from rtdecode.signals.info import ChannelInfo
from rtdecode.signals.recording import Marker


@pytest.fixture(scope="module")
def stream(take):
    markers = [Marker(a["description"], 500 + a["onset"]) for a in take.annotations]
    return take.get_data("eeg").T.copy(), 500 + take.times, markers


@pytest.fixture(scope="module")
def clean(model, speech, stream):
    return play(model, speech, *stream)


def play(model, speech, values, stamps, markers, lateness=0.0, **options):
    packets = in_time_order(chunked(values, stamps), markers=markers, lateness=lateness)
    return through_session(model, speech, packets, **options)


def test_markers_that_name_candidates_start_trials_with_a_known_truth(clean):
    assert answers(clean) == "".join(event.heard for event in of("end", clean)) == "bdac"


@pytest.mark.parametrize("lateness", [-30, 0.5, 2.0])
def test_a_late_marker_gives_the_same_decisions(model, speech, stream, clean, lateness):
    assert_same_decisions(play(model, speech, *stream, lateness), clean, 1e-9)


def test_after_a_gap_the_windows_are_still_aligned(model, speech, stream, clean):
    values, stamps = (np.delete(x, slice(500, 625), axis=0) for x in stream[:2])
    events = play(model, speech, values, stamps, stream[2])
    assert [(gap.signal_time, gap.duration) for gap in of("gap", events)] == [(2.0, 0.5)]
    assert of("decision", events)[7].coverage < 0.7
    assert_same_decisions(of("decision", events)[32:], of("decision", clean)[32:], 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("true_rate", [249.915, 250.3])
def test_speech_stays_aligned_for_an_hour_when_the_declared_rate_is_wrong(model, true_rate):
    story = make_speech(3600, 8, 64.0)
    stamps = np.arange(int(3600 * true_rate)) / true_rate
    brain = toy_brain(np.interp(stamps, np.arange(len(story)) / 64, story))
    reported = np.interp(np.arange(3600 * 250) / 250, np.arange(len(story)) / 64, story)
    packets = [Marker("story", 0.0), *chunked(brain, stamps, 250)]
    made = of("decision", through_session(model, {"story": reported}, packets, window=60, hop=2))
    assert made[-2].signal_time == pytest.approx(made[-2].time * true_rate / SFREQ, abs=1e-3)
    assert made[-2].scores[0] > 0.6 * made[29].scores[0] > 0


def test_a_clock_that_jumps_back_is_named_and_later_markers_still_fit(model, speech, stream, clean):
    values, stamps, markers = stream
    packets = [
        p._replace(stamp=p.stamp - 100 * (p.stamp >= 505))
        if isinstance(p, Marker)
        else p._replace(stamps=p.stamps - 100 * (p.stamps >= 505))
        for p in in_time_order(chunked(values, stamps), markers=markers)
    ]
    events = through_session(model, speech, packets)
    assert "jumped back by 100.000 s" in of("clock", events)[0].message
    assert_same_decisions(events, clean)


def test_markers_on_another_clock_are_named_and_start_nothing(model, speech, stream):
    events = through_session(model, speech, [*stream[2], *chunked(stream[0], stream[1] + 1.7e9)])
    assert ["different clocks" in event.message for event in of("clock", events)] == [True] * 4
    assert not of("decision", events)


def test_a_trigger_channel_gives_the_same_decisions_as_markers(model, speech, stream, clean):
    values, stamps, markers = stream
    status = np.full(len(stamps), 0x1CFF00, float)
    status[np.searchsorted(stamps, [marker.stamp - 1e-6 for marker in markers])] += 7
    status[40] += 3
    ch_info = toy_ch_info([*NAMES, "Status"])
    events = play(
        model,
        speech,
        np.column_stack([values, status]),
        stamps,
        [],
        ch_info=ch_info,
        has_markers=False,
        onset=7,
    )
    assert_same_decisions(events, clean)


def test_an_underrun_moves_the_rest_of_the_trial(model, speech):
    brain = toy_brain(np.r_[speech["a"][:250], np.zeros(50), speech["a"][250:]])
    stamps, onset = np.arange(len(brain)) / SFREQ, Marker("a", 0.0)
    reported, untold = (
        play(model, speech, brain, stamps, m)
        for m in ([onset, Marker("rtdecode/underrun/0.2", 1.0)], [onset])
    )
    assert of("underrun", reported)[0].duration == 0.2
    assert of("decision", reported)[-2].scores[0] > 0 > of("decision", untold)[-2].scores[0]


@pytest.mark.parametrize(
    "names",
    [
        [f"EEG {n}-REF" for n in NAMES],
        [n.upper() for n in NAMES],
        [f"{n[0]} {n[1:]}" for n in NAMES],
    ],
)
def test_channels_are_matched_in_any_order_and_spelling(model, speech, stream, clean, names):
    values = np.column_stack([stream[0], np.ones((len(stream[0]), 2))])[:, ::-1]
    ch_info = toy_ch_info([*names, "AUX", "AUX"][::-1], kind="signal")
    assert_same_decisions(play(model, speech, values, *stream[1:], ch_info=ch_info), clean, 1e-9)


def test_channels_go_by_position_only_without_names_or_when_told(model, speech, stream, clean):
    assert_same_decisions(
        play(model, speech, *stream, ch_info=ChannelInfo.unlabelled("", "", SFREQ, 12)), clean
    )
    numbered = toy_ch_info([f"E{n}" for n in range(12)])
    assert_same_decisions(play(model, speech, *stream, ch_info=numbered, by_position=True), clean)
    for ch_info, cause in [
        (numbered, "lacks 12 of the model's 12 channels.*\n.*--by-position"),
        (ChannelInfo.unlabelled("", "it", SFREQ, 13), "has 13 channels and the model 12"),
        (toy_ch_info([*NAMES, "Fp1"]), '2 channels that could be "Fp1": numbers 1, 13'),
        (toy_ch_info(sfreq=50), "at 50 Hz, and the model needs 64 Hz or more"),
    ]:
        with pytest.raises(rd.InputError, match=cause):
            play(model, speech, *stream, ch_info=ch_info)


def test_missing_channels_can_be_done_without(model, speech, stream):
    arguments = model, speech, stream[0][:, 2:], *stream[1:]
    with pytest.raises(rd.InputError, match=r"lacks 2 .*: Fp1, Fp2.\n.*--drop-missing"):
        play(*arguments, ch_info=toy_ch_info(NAMES[2:]))
    assert answers(play(*arguments, ch_info=toy_ch_info(NAMES[2:]), drop_missing=True)) == "bdac"


@pytest.mark.parametrize("unit", ["microvolts", "µV", "μV", "uV", "-6", "", "mV"])
def test_units_are_converted_and_a_wrong_one_is_corrected(model, speech, stream, clean, unit):
    events = play(model, speech, 1e6 * stream[0], *stream[1:], ch_info=toy_ch_info(unit=unit))
    assert len(of("scale", events)) == (unit in ("", "mV"))
    assert_same_decisions(events, clean)


def test_duration_counts_seconds_of_signal_and_cuts_no_decision_short(model, speech, stream, clean):
    events = play(model, speech, *stream, duration=14)
    assert_same_decisions(
        events, [d for d in of("decision", clean) if d.signal_time < 14.001], 1e-9
    )


def test_a_marker_after_the_last_samples_is_decoded_without_waiting_for_more(model, speech):
    events, brain = [], toy_brain(speech["b"])
    setup = Setup.of(model, speech, DecodingOptions())
    session = Session(setup, toy_ch_info(), None, True, events.append)
    for packet in [*chunked(brain, np.arange(len(brain)) / SFREQ), Marker("b", 0.0)]:
        session.take(packet)
    assert answers(events) == "b"


def test_a_condition_may_have_any_name(model, speech, take, tmp_path):
    table = tmp_path / "stimuli.csv"
    table.write_text("marker,speech,self\n" + "".join(f"{name},{name},me\n" for name in speech))
    ends = of("end", rd.decode(model, take, speech, stimulus_table=table))
    assert [end.to_dict()["self"] for end in ends] == ["me"] * 4
