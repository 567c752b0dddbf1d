"""Whatever a link and a stimulus program do, the result holds or the cause is named."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import firwin

import helpers
import rtdecode as rd
from helpers import (
    NAMES,
    SFREQ,
    chunked,
    heard,
    in_time_order,
    of,
    speech,
    through_session,
    toy_brain,
    toy_ch_info,
    toy_trials,
    troubles,
)
from rtdecode.signals.recording import Marker

N_ITEMS = 10
SECONDS = 7  # of each item
STRENGTH = 0.7  # of the brain's response
UNDERSTOOD = ["{}", "{}.wav", "listen/{}", "Stimulus/S  {}", "C:\\sounds\\{}.WAV", "{}.0"]
NOT_UNDERSTOOD = ["stim_{}", '{{"item": {}}}']
UNITS = [("V", 1), ("microvolts", 1e6), ("-6", 1e6), ("", 1e6), ("mV", 1e6), ("µV", 1)]


@cache
def experiment(sfreq):
    """Return a model, the candidates, the signal of hearing each twice, and the onsets."""
    model = rd.train(toy_trials(4, 60, STRENGTH, sfreq))
    items = {str(n): speech(SECONDS, 200 + n, sfreq) for n in range(1, N_ITEMS + 1)}
    silence = np.zeros(round(sfreq))
    played = np.concatenate([part for item in 2 * [*items.values()] for part in (silence, item)])
    onsets = [(name, 1 + (SECONDS + 1) * n) for n, name in enumerate(2 * [*items])]
    return model, items, toy_brain(np.r_[played, silence], 5, STRENGTH, sfreq), onsets


def decoded(sfreq, kept=slice(None), delays=0.0, spelling="{}", unit=("V", 1), as_nan=False):
    """Return the percentage of right decisions on full windows, and all the events."""
    model, items, brain, onsets = experiment(sfreq)
    values = unit[1] * brain
    stamps = 500 + np.arange(len(brain)) / sfreq + delays
    if as_nan:
        values[~kept] = np.nan
        kept = slice(None)
    markers = [Marker(spelling.format(name), 500 + at) for name, at in onsets]
    packets = in_time_order(chunked(values[kept], stamps[kept], round(sfreq / 4)), markers=markers)
    ch_info = toy_ch_info(unit=unit[0], sfreq=sfreq)
    events = through_session(model, items, packets, ch_info, window=3)
    truth = {onset.trial: onset.heard for onset in of("onset", events)}
    right = [made.best == truth[made.trial] for made in of("decision", events) if made.time >= 3]
    n_per_trial = 4 * (SECONDS - 3) + 1  # four a second, once the window is full
    return 100 * np.sum(right) / (len(onsets) * n_per_trial), events


@cache
def clean_accuracy(sfreq):
    accuracy, events = decoded(sfreq)
    assert troubles(events) == []
    assert accuracy > 90  # chance is 10
    return accuracy


def kept_samples(sfreq, share, packet, seed):
    """Return which samples arrive, if a `share` of the packets of `packet` samples is lost."""
    n_samples = len(experiment(sfreq)[2])
    is_packet_kept = np.random.default_rng(seed).random(n_samples) >= share
    kept = is_packet_kept[np.arange(n_samples) // packet]
    kept[0] = True
    return kept


RATES = st.sampled_from([125.0, 250.0, 500.0, 2000.0])
PACKETS = st.sampled_from([1, 2, 5, 12])
SEEDS = st.integers(0, 1000)


@pytest.mark.slow
@settings(max_examples=20)
@given(
    RATES,
    st.sampled_from([0.01, 0.02, 0.05]),
    PACKETS,
    st.booleans(),
    st.sampled_from(UNDERSTOOD),
    st.sampled_from(UNITS),
    SEEDS,
)
def test_with_exact_stamps_a_loss_of_5_percent_costs_under_3_points(
    sfreq, share, packet, as_nan, spelling, unit, seed
):
    kept = kept_samples(sfreq, share, packet, seed)
    accuracy, events = decoded(sfreq, kept, 0.0, spelling, unit, as_nan)
    assert accuracy > clean_accuracy(sfreq) - 3
    lost = sum(of("account", events)[0].lost.values())
    assert lost == pytest.approx(np.count_nonzero(~kept) / sfreq, abs=0.2)


@pytest.mark.slow
@settings(max_examples=40)
@given(
    RATES,
    st.sampled_from([0, 0.002, 0.01, 0.05, 0.1]),
    PACKETS,
    st.sampled_from(["gaussian", "on arrival", "sawtooth"]),
    st.sampled_from([0.001, 0.003, 0.01]),
    st.sampled_from(UNDERSTOOD + NOT_UNDERSTOOD),
    st.sampled_from(UNITS),
    SEEDS,
)
def test_the_result_is_that_of_a_clean_run_or_the_cause_is_named(
    sfreq, share, packet, kind, size, spelling, unit, seed
):
    kept = kept_samples(sfreq, share, packet, seed)
    rng = np.random.default_rng(seed)
    samples = np.arange(len(kept))
    delays = {
        "gaussian": rng.normal(0, size, len(samples)),
        "on arrival": rng.exponential(size, len(samples))[samples // 12],
        "sawtooth": 15 * size * (samples / sfreq / rng.uniform(2, 12) % 1 - 0.5),
    }[kind]
    accuracy, events = decoded(sfreq, kept, delays, spelling, unit)
    if spelling in NOT_UNDERSTOOD:
        causes = ["name no speech"]
    elif share > 0:
        causes = ["lost", "wobble"]
    else:
        causes = ["wobble"]
    is_told = any(cause in message for cause in causes for message in troubles(events))
    assert is_told or accuracy > clean_accuracy(sfreq) - 3


def test_biosemis_resampled_triggers_are_read_by_their_height_and_warned_of(model, speech):
    """Its connector filters Trig1, status bits and all, by 45 taps with a gain of 0.9953."""
    codes = [1, 2, 30, 4]
    port = np.full(1000 * 12, -float(0x680000))  # at four times the signal's rate
    for second, code in zip(range(2, 10, 2), codes, strict=True):
        port[1000 * second :][:60] += code
    triggers = np.convolve(port, 0.99534635 * firwin(45, 0.25), "valid")[::4].astype(np.float32)
    brain = toy_brain(np.zeros(len(triggers)))
    packets = chunked(np.column_stack([triggers, brain]), np.arange(len(brain)) / SFREQ)
    candidates = dict(zip(map(str, codes), speech.values(), strict=True))
    ch_info = toy_ch_info(["Trig1", *NAMES])
    events = through_session(model, candidates, packets, ch_info, trigger_channel="Trig1")
    assert heard(events) == list(candidates)
    assert "filtered together with its status bits" in troubles(events)[0]


def test_one_marker_from_another_clock_costs_no_later_trial(model, speech, take, tmp_path):
    brain = ("EEG", "EEG", take.info["sfreq"], take.get_data("eeg").T, 1000 + take.times)
    stamps = [1001, 1.8e9, 1010, 1019, 1028]
    path = helpers.save_xdf(tmp_path / "a.xdf", brain, ("m", "Markers", 0, list("badac"), stamps))
    events = rd.decode(model, path, speech, by_position=True)
    assert helpers.heard(events) == list("bdac")
    assert helpers.troubles(events)
