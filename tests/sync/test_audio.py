"""The audio marker channel."""

import numpy as np
import pytest

import rtdecode as rd
from helpers import (
    NAMES,
    answers,
    assert_same_decisions,
    chunked,
    in_time_order,
    of,
    speech,
    through_session,
    toy_brain,
    toy_ch_info,
    toy_trials,
    troubles,
    waveform,
)
from rtdecode.signals.recording import Marker
from rtdecode.speech.audio import open_audio, read_mono
from rtdecode.speech.envelope import envelope_of
from rtdecode.sync.sound_onsets import BeepFinder
from rtdecode_sim import sentences

SFREQ = 1000.0
AUDIO_RATE = 4000.0
OFFERED = {name: speech(8, seed, SFREQ) for seed, name in enumerate("abcd", 100)}
ONSETS = 2.0 + 9.513 * np.arange(4)
WITH_AUX = toy_ch_info([*NAMES, "AUX"], sfreq=SFREQ)


@pytest.fixture(scope="module")
def model():
    return rd.train(toy_trials(sfreq=SFREQ))


def heard(delays=0.0):
    """Return 40 s of envelope, with the speech "bdac" at ONSETS plus `delays`."""
    envelope = np.zeros(40_000)
    for name, onset in zip("bdac", ONSETS + delays, strict=True):
        envelope[round(onset * SFREQ) :][:8000] = OFFERED[name]
    return envelope


def on_spare_channel(model, envelope, channel, offered=OFFERED, markers=(), size=40, **options):
    """Decode a brain that hears `envelope`, with `channel` beside it as "AUX"."""
    values = np.column_stack([toy_brain(envelope, sfreq=SFREQ), channel])
    packets = in_time_order(chunked(values, np.arange(len(values)) / SFREQ, size), markers=markers)
    return through_session(
        model, offered, packets, WITH_AUX, None, bool(markers), audio_channels="AUX", **options
    )


def noisy(channel):
    return 0.02 + 1e-3 * (channel + 0.003 * np.random.default_rng(0).standard_normal(len(channel)))


@pytest.mark.parametrize("form", ["waveform", "envelope"])
def test_onsets_are_found_with_no_trigger(model, form):
    channel = noisy(waveform(heard(), SFREQ, SFREQ) if form == "waveform" else heard())
    events = on_spare_channel(model, heard(), channel, onset_from="audio")
    assert [onset.signal_time for onset in of("onset", events)] == pytest.approx(ONSETS, abs=0.003)
    assert answers(events) == "bdac"
    assert "".join(onset.heard for onset in of("onset", events)) == "bdac"
    assert_same_decisions(
        on_spare_channel(model, heard(), channel, size=999, onset_from="audio"), events, 1e-9
    )


def test_an_unknown_delay_after_the_marker_is_taken_out(model):
    delays = np.array([0.08, 0.08, 0.11, 0.08])
    markers = [Marker("go", onset) for onset in ONSETS]
    events = on_spare_channel(
        model,
        heard(delays),
        noisy(waveform(heard(delays), SFREQ, SFREQ)),
        markers=markers,
        onset="go",
    )
    ends = [d.signal_time - d.time for d in of("decision", events) if d.time == 6]
    assert ends == pytest.approx(ONSETS + delays, abs=0.003)
    assert of("onset", events)[1].signal_time == pytest.approx(ONSETS[1] + 0.08, abs=0.003)
    assert [(e.heard, round(e.delay, 2)) for e in of("alignment", events)] == list(
        zip("bdac", delays, strict=True)
    )


def test_a_silent_audio_channel_is_told_of_and_decoding_goes_on(model):
    markers = [Marker("go", onset) for onset in ONSETS]
    events = on_spare_channel(model, heard(), np.zeros(40_000), markers=markers, onset="go")
    assert answers(events) == "bdac"
    assert "None of the speech was found" in of("warning", events)[0].message


def as_stream(model, offered, envelopes, brain, markers=(), ahead=0.0, **options):
    """Decode with a waveform for each envelope in an audio stream, sent `ahead` seconds early."""
    sound = np.column_stack([waveform(envelope, SFREQ, AUDIO_RATE) for envelope in envelopes])
    audio = chunked(sound, 50 + np.arange(len(sound)) / AUDIO_RATE, 400, "audio")
    timed = [(p.stamps[-1] - ahead, p) for p in audio]
    timed += [(p.stamps[-1], p) for p in chunked(brain, 50 + np.arange(len(brain)) / SFREQ, 100)]
    packets = [*markers, *(packet for _, packet in sorted(timed, key=lambda pair: pair[0]))]
    ch_info = toy_ch_info(sfreq=SFREQ)
    audio_info = toy_ch_info(["left", "right"][: len(envelopes)], "", AUDIO_RATE)
    return through_session(model, offered, packets, ch_info, audio_info, bool(markers), **options)


def test_drift_and_a_dropout_are_followed_through_an_audio_stream(model):
    story = speech(200, 5, SFREQ)
    times = np.arange(200_000) / SFREQ
    dropout = np.where(times > 100, 0.15, 0.0)
    speech_times = (times - 1.08 - dropout) / 1.0002
    played = np.interp(speech_times, times, story, left=0)
    events = as_stream(
        model,
        {"story": story},
        [played],
        toy_brain(played, sfreq=SFREQ),
        [Marker("story", 51.0)],
        hop=1,
    )
    errors = [
        np.interp(d.signal_time, times, speech_times) - d.time
        for d in of("decision", events)
        if not 98 < d.time < 106
    ]
    assert np.abs(errors).max() < 0.005
    assert of("alignment", events)[-1].drift_ppm == pytest.approx(200, abs=30)


def test_talkers_that_are_not_known_beforehand_whichever_stream_comes_first(model):
    talkers = [speech(40, 1, SFREQ), 0.05 * speech(40, 2, SFREQ)]
    brain = toy_brain(np.r_[talkers[0][:20_000], 20 * talkers[1][20_000:]], sfreq=SFREQ)
    early = as_stream(model, None, talkers, brain, ahead=3, attention=True)
    late = as_stream(model, None, talkers, brain, ahead=-3, attention=True)
    assert [switch.best for switch in of("switch", early)] == ["left", "right"]
    assert_same_decisions(late, early, 1e-9)


def beep(kind, sfreq):
    times = np.arange(round(0.1 * sfreq)) / sfreq
    if kind == "pulse":
        return np.where(times < 0.01, -1.0, 0.0)
    ramp = np.minimum(np.minimum(times, times[::-1]) / 0.004, 1)
    return ramp * np.sin(2 * np.pi * 310 * times)


@pytest.mark.parametrize("kind", ["tone", "pulse"])
def test_a_beep_is_a_marker(model, kind):
    channel = np.zeros(40_000)
    for onset in ONSETS:
        channel[round(onset * SFREQ) :][:100] = beep(kind, SFREQ)
    events = on_spare_channel(model, heard(), noisy(channel), onset_from="beep")
    assert [onset.signal_time for onset in of("onset", events)] == pytest.approx(ONSETS, abs=0.003)
    assert answers(events) == "bdac"


def test_speech_on_the_same_channel_is_no_beep():
    parts = [np.zeros(8000)]
    starts = []
    for path in sentences().values():
        with open_audio(path) as sound:
            starts.append(sum(map(len, parts)))
            parts += [
                0.7 * beep("tone", 16_000),
                np.zeros(5000),
                sound.read()[:, 0],
                np.zeros(6000),
            ]
    finder = BeepFinder(16_000)
    found = [
        at for chunk in np.array_split(np.concatenate(parts), 999) for at in finder.read(chunk)
    ]
    assert found == pytest.approx(starts, abs=48)


@pytest.mark.parametrize("carried", ["the low pitches", "hiss"])
def test_a_real_voice_is_found_on_a_channel_that_carries(model, carried):
    files = dict(zip("abcd", sentences().values(), strict=False))
    channel = np.zeros(40_000)
    rng = np.random.default_rng(0)
    for name, onset in zip("bdac", ONSETS, strict=True):
        sound = read_mono(files[name], 1000)
        if carried == "hiss":
            envelope = envelope_of(files[name], SFREQ, SFREQ, name)
            sound = envelope * rng.standard_normal(len(envelope))
        channel[round(onset * SFREQ) :][: len(sound)] = sound
    events = on_spare_channel(model, heard(), noisy(channel), files, onset_from="audio")
    assert [onset.signal_time for onset in of("onset", events)] == pytest.approx(ONSETS, abs=0.005)
    assert "".join(onset.heard for onset in of("onset", events)) == "bdac"


@pytest.mark.parametrize("pause", [0.2, 0.8, 2.5])
def test_an_underrun_that_only_the_audio_channel_shows_is_followed(model, pause):
    story = speech(40, 5, SFREQ)
    n_paused = round(pause * SFREQ)
    played = np.r_[
        np.zeros(1000), story[:15_000], np.zeros(n_paused), story[15_000:], np.zeros(999)
    ]
    channel = noisy(waveform(played, SFREQ, SFREQ))
    events = on_spare_channel(model, played, channel, {"story": story}, [Marker("story", 1.0)])
    delays = [d.signal_time - d.time for d in of("decision", events) if d.time > 24]
    assert delays == pytest.approx([1 + pause] * 64, abs=0.005)
    assert [event.duration for event in of("underrun", events)] == [pytest.approx(pause, abs=0.01)]


@pytest.mark.parametrize("error", [0.0006, 0.005, -0.02])
def test_an_audio_stream_with_a_wrong_rate_does_not_overrule_steady_markers(model, error):
    order = 3 * "bdac"
    onsets = 1 + 9 * np.arange(len(order))
    played = np.concatenate([np.r_[np.zeros(1000), OFFERED[name]] for name in order])
    times = np.arange(len(played))
    as_stamped = np.interp(times / (1 + error), times, played)
    markers = [Marker(name, 50 + at) for name, at in zip(order, onsets, strict=True)]
    events = as_stream(model, OFFERED, [as_stamped], toy_brain(played, sfreq=SFREQ), markers)
    assert any("declared rate of 4000 Hz seems wrong" in text for text in troubles(events))
    found = [onset.signal_time for onset in of("onset", events)]
    assert found[-5:] == pytest.approx(onsets[-5:], abs=1e-3)


def test_the_sound_is_found_on_a_channel_that_loses_samples(model):
    markers = [Marker("go", onset) for onset in ONSETS]
    channel = noisy(waveform(heard(0.08), SFREQ, SFREQ))
    channel[np.random.default_rng(0).random(len(channel)) < 0.03] = np.nan
    events = on_spare_channel(model, heard(0.08), channel, markers=markers, onset="go")
    assert [event.delay for event in of("alignment", events)] == pytest.approx(
        [0.08] * 4, abs=0.003
    )
