from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, stats
from sklearn.decomposition import FastICA

import rtdecode as rd
from rtdecode.signals.mne_objects import from_raw
from rtdecode.signals.recording import Marker, Signal
from rtdecode_sim import Faults, Listener, babble, sentences, word_stream
from rtdecode_sim.endless import EndlessListener
from rtdecode_sim.responses import Heard
from rtdecode_sim.script import Script
from rtdecode_sim.sources import drive_of


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "n_channels", "low", "high"), [("eeg", 64, 0.09, 0.16), ("meg", 306, 0.25, 0.35)]
)
def test_the_default_strength_is_realistic(kind, n_channels, low, high):
    listener = Listener(kind, 64.0)
    model = rd.train([listener.trial(babble(480, 64.0))], "trf")
    assert model.n_channels == n_channels
    assert low < model.quality["correlation"] < high


def test_the_response_peaks_near_50_100_and_180_ms():
    click = np.zeros(256)
    click[128] = 1
    loud = Listener("meg", 128.0, strength=1e3).hear(click)
    silent = Listener("meg", 128.0, strength=0).hear(click)
    power = np.linalg.norm(loud - silent, axis=1)
    peaks = signal.find_peaks(power, height=0.1 * power.max())[0] / 128 - 1
    assert peaks == pytest.approx([0.05, 0.1, 0.18], abs=0.017)


def test_the_noise_is_one_over_f_with_alpha_and_mains_and_is_shared_by_neighbours():
    listener = Listener("eeg", 250.0, strength=0)
    brain = listener.hear(babble(120, 250.0))
    power = signal.welch(brain[:, listener.ch_names.index("Oz")], 250, nperseg=250)[1]
    hum = signal.welch(brain, 250, nperseg=250, axis=0)[1].mean(axis=1)
    assert power[2] > 2 * power[20]
    assert power[10] > 2 * power[6]
    assert hum[50] > 3 * hum[45]
    neighbours = [listener.ch_names.index(name) for name in ("C1", "C3")]
    assert np.corrcoef(brain[:, neighbours].T)[0, 1] > 0.5


def test_the_sentences_are_small():
    assert sum(path.stat().st_size for path in sentences().values()) < 2e6


def test_faults_follow_from_the_seed(take):
    def stamps(seed):
        faults = Faults(jitter=0.001, drops=5, seed=seed)
        script = Script(from_raw(take, Path("take")), faults, chunk_seconds=0.1, marker_lead=0)
        return np.concatenate(
            [cue.packet.stamps for cue in script.cues() if hasattr(cue.packet, "stamps")]
        )

    np.testing.assert_array_equal(stamps(1), stamps(1))
    assert len(stamps(1)) == take.n_times - 3 * 125
    assert not np.array_equal(stamps(1), stamps(2))


def test_a_marker_after_a_reset_of_the_clock_is_sent_beside_its_sample(take):
    recording = from_raw(take, Path("take"))
    ten_seconds = np.arange(10 * take.info["sfreq"]) / take.info["sfreq"]
    stamps = np.concatenate([100 + ten_seconds, ten_seconds])
    recording = replace(
        recording,
        signal=Signal(recording.signal.ch_info, recording.signal.samples[: len(stamps)], stamps),
        markers=(Marker("before", 103.0), Marker("after", 5.0)),
    )
    cues = list(Script(recording, Faults(), chunk_seconds=0.1, marker_lead=0).cues())
    due = [cue.time for cue in cues if isinstance(cue.packet, Marker)]
    assert due == pytest.approx([3, 15], abs=0.01)
    assert cues[-1].time == pytest.approx(20, abs=0.02)


@pytest.mark.filterwarnings("ignore:FastICA did not converge")  # it cannot, on normal noise
def test_ica_finds_the_separable_background_and_not_the_dense_one():
    def bursty_components(background):
        brain = Listener("eeg", 64.0, 0, background=background).hear(np.ones(64 * 240))
        components = FastICA(18, random_state=0, tol=0.01).fit_transform(1e6 * brain.astype(float))
        return np.count_nonzero(stats.kurtosis(components) > 1), brain.std()

    n_dense, dense_size = bursty_components("dense")
    n_separable, separable_size = bursty_components("separable")
    assert n_dense <= 1  # the blinks
    assert n_separable >= 12
    assert separable_size == pytest.approx(dense_size, rel=0.2)


@pytest.mark.parametrize(("response", "when"), [("onset", [1, 4]), ("offset", [3, 5.5])])
def test_a_null_response_is_the_same_at_each_start_or_end(response, when):
    playlist = [("a", babble(2, 128.0, 1)), ("b", babble(1.5, 128.0, 2))]
    loud, silent = (
        Listener("eeg", 128.0, strength, response=response).record(playlist).get_data("eeg")
        for strength in (100, 0)
    )
    power = np.linalg.norm(loud - silent, axis=0)
    first, second = (power[round(128 * at) :][:50] for at in when)
    assert first == pytest.approx(second, abs=1e-3 * power.max())
    assert first.sum() + second.sum() == pytest.approx(power.sum(), rel=0.01)


@pytest.mark.parametrize("response", ["speech", "onset", "offset", "mixture", "electrical"])
def test_the_live_participant_responds_as_the_recorded_listener_does(response):
    envelope = np.r_[np.zeros(64), babble(2, 128.0), np.zeros(64)]
    playlist = [("a", envelope[64:-64])]
    recorded = []
    live = []
    for strength in (100, 0):
        listener = EndlessListener("eeg", 128.0, strength, response=response)
        recorded.append(listener.record(playlist, pause=0.5).get_data("eeg").T)
        listener.begin()
        is_playing = np.r_[np.zeros(64), np.ones(256), np.zeros(64)] > 0
        chunks = np.array_split(np.arange(len(envelope)), 37)
        whole = Heard(envelope, drive_of(envelope, 128.0), is_playing)
        parts = [listener.next_samples(Heard(*(of[rows] for of in whole))) for rows in chunks]
        live.append(np.concatenate(parts))
    assert np.corrcoef(np.subtract(*live).ravel(), np.subtract(*recorded).ravel())[0, 1] > 0.99


def response_pattern(**person):
    """Return a listener's response to a click, as samples × channels."""
    click = np.zeros(64)
    click[16] = 1
    loud, silent = (Listener("eeg", 64.0, strength, **person).hear(click) for strength in (1e3, 0))
    return loud - silent


def likeness(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


def test_individuals_differ_more_than_one_person_does_between_days():
    alike = [response_pattern(seed=seed) for seed in range(4)]
    individuals = [response_pattern(seed=seed, individual=True) for seed in range(4)]
    next_day = [response_pattern(seed=seed, individual=True, day=2) for seed in range(4)]
    between_alike = np.mean([likeness(*pair) for pair in combinations(alike, 2)])
    between_individuals = np.mean([likeness(*pair) for pair in combinations(individuals, 2)])
    between_days = np.mean(list(map(likeness, individuals, next_day)))
    assert between_individuals < between_alike - 0.15
    assert between_individuals + 0.15 < between_days < 0.999


def test_a_seed_keeps_the_signal_that_it_always_gave():
    heard = Listener("eeg", 64.0, seed=3).hear(babble(2, 64.0), ignoring=[babble(2, 64.0, 1)])
    assert 1e6 * heard[100, :3] == pytest.approx([-2.5592, -7.1863, -4.3541], abs=1e-3)


def test_a_listener_at_rest_follows_each_talker_as_an_ignored_one():
    talker = babble(3, 64.0)

    def response(**what):
        loud, silent = (Listener("eeg", 64.0, strength).hear(**what) for strength in (1e3, 0))
        return loud - silent

    at_rest = response(speech=None, ignoring=[talker])
    assert at_rest == pytest.approx(0.3 * response(speech=talker), abs=0.01 * float(at_rest.max()))


def test_streams_of_the_same_word_differ_only_in_their_timing():
    (one, rate), (other, _) = (word_stream("yes", 30, seed) for seed in (0, 1))
    assert (len(one), rate) == (30 * 16_000, 16_000)
    assert np.array_equal(one, word_stream("yes", 30, 0)[0])
    envelopes = [np.abs(sound).reshape(-1, 160).mean(axis=1) for sound in (one, other)]
    assert abs(likeness(*envelopes)) < 0.25
    assert one.max() == other.max()
    with pytest.raises(rd.InputError, match='no word "maybe"'):
        word_stream("maybe", 1)
