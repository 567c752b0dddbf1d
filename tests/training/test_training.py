from dataclasses import replace

import numpy as np
import pytest

import rtdecode as rd
from helpers import (
    MIXING,
    NAMES,
    PATTERN,
    SFREQ,
    decisions,
    may_be_at_chance,
    scores,
    speech,
    toy_brain,
    toy_trials,
)
from rtdecode.support import display
from rtdecode.training import repeats
from rtdecode.training.repeats import sliding_correlation, speech_indices
from rtdecode_sim import babble


def test_sliding_correlation_is_pearsons_r_and_nothing_in_silence():
    signal, template = np.r_[speech(20, 1, 64.0), np.zeros(200)], speech(1, 2, 64.0)
    r = sliding_correlation(signal.astype(float), template.astype(float))
    expected = [np.corrcoef(signal[at : at + 64], template)[0, 1] for at in range(1200)]
    np.testing.assert_allclose(r[:1200], expected, atol=1e-4)
    np.testing.assert_allclose(r[1280:], 0, atol=0.01)


def test_repeated_speech_gets_the_same_places_wherever_it_stands():
    a, b = speech(20, 1, 64.0), speech(12, 2, 64.0)
    noisy = 3 * a[256:] + 0.05 * np.random.default_rng(0).random(1024)
    first, second, third = speech_indices([a, b, np.r_[b, noisy]], 64.0)
    assert not set(first) & set(second)
    np.testing.assert_array_equal(third, np.r_[second, first[256:]])


@may_be_at_chance
def test_quality_does_not_profit_from_repeats():
    # The same noise each time is what any leak between folds would learn.
    trial = toy_trials(1, 30, strength=0)[0]
    assert rd.train([trial] * 6, "trf").quality["correlation"] < 0.15


def test_trials_are_matched_by_name_and_may_lack_a_channel(model, speech):
    trials = toy_trials()
    trials[1] = replace(trials[1], brain=trials[1].brain[:, ::-1], ch_names=NAMES[::-1])
    brain = toy_brain(speech["a"])
    np.testing.assert_array_equal(
        scores(decisions(rd.train(trials), speech, brain)), scores(decisions(model, speech, brain))
    )
    trials[0] = replace(trials[0], brain=trials[0].brain[:, :-1], ch_names=NAMES[:-1])
    assert rd.train(trials).ch_names == tuple(NAMES)


def test_what_is_projected_out_in_training_is_projected_out_live(speech):
    model, brain = rd.train(toy_trials(projections=MIXING[:1])), toy_brain(speech["a"])
    hum = 1e-6 * np.outer(np.sin(np.arange(len(brain)) / 9), MIXING[0])
    np.testing.assert_allclose(
        *(scores(decisions(model, speech, x)) for x in (brain, brain + hum)), atol=1e-3
    )


def test_long_fits_show_progress_unless_told_not_to(monkeypatch, capsys):
    monkeypatch.setattr(display, "QUIET_FOR", 0)
    rd.train(toy_trials(1), progress=False)
    assert capsys.readouterr().err == ""
    rd.train(toy_trials(1))
    assert "Training: reading trials, 1 of 1" in capsys.readouterr().err


def person(seed, seconds, labelled=True):
    heard = speech(seconds, seed)
    pattern = PATTERN + 0.4 * np.random.default_rng(seed).standard_normal(PATTERN.shape)
    brain = seed * toy_brain(heard, seed, 0.3, pattern=pattern)
    return rd.Trial(brain, heard if labelled else None, SFREQ, NAMES, f"person {seed}")


@pytest.mark.slow
def test_a_group_serves_a_new_listener_and_blends_with_their_data(tmp_path):
    rd.train([person(seed, 200) for seed in (1, 2, 3, 4)]).save(tmp_path / "group.rtd")
    group, new = rd.load_model(tmp_path / "group.rtd"), person(5, 600)
    few, rest = (
        replace(new, brain=new.brain[part], speech=new.speech[part])
        for part in (slice(7500), slice(7500, None))
    )
    offered = {str(shift): np.roll(rest.speech, 2000 * shift) for shift in range(5)}

    def accuracy(model):
        return np.mean(
            [d.best == "0" for d in decisions(model, offered, rest.brain, window=3, hop=3)]
        )

    unlabelled = rd.train([replace(few, speech=None)], prior=group)
    assert unlabelled.quality == {}
    assert accuracy(unlabelled) > 0.4
    assert accuracy(rd.train([few], prior=group)) > accuracy(rd.train([few])) + 0.1


BRAIN, HEARD = toy_trials(1)[0].brain, speech(30, 0)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: rd.train([]), "one or more"),
        (lambda: rd.train(toy_trials(1), "best"), "Choose from matched"),
        (lambda: rd.train(toy_trials(1), alpha=1), 'no option "alpha"'),
        (lambda: rd.train(toy_trials(1), band=(9, 1)), "lower one first"),
        (lambda: rd.train(toy_trials(1), "trf", lags=(0, 400)), "within 1 s"),
        (lambda: rd.train(toy_trials(1), "ica", lags=(-0.4, -0.2)), "no lags before the sound"),
        (lambda: rd.train(toy_trials(1, 4)), "needs 10 s"),
        (lambda: rd.train([rd.Trial(0 * BRAIN, HEARD, SFREQ)]), "flat or missing"),
        (lambda: rd.train([rd.Trial(BRAIN, 0 * HEARD, SFREQ)]), "silent"),
        (lambda: rd.train([rd.Trial(BRAIN, None, SFREQ)]), "standard electrode names"),
        (lambda: rd.Trial(BRAIN.T, HEARD, SFREQ), "transposed"),
        (lambda: rd.Trial(BRAIN, HEARD[::4], SFREQ), "brain signal's rate"),
        (lambda: rd.Trial(BRAIN, HEARD, SFREQ, ["Cz"] * 12), "several channels named Cz"),
        (lambda: rd.Trial(BRAIN, HEARD, 1e9), "rtdecode takes 16 to 100000 Hz"),
        (lambda: rd.Trial(np.broadcast_to(0.0, (9999, 5000)), None, SFREQ), "1 to 4096"),
    ],
)
def test_what_cannot_be_trained_on_is_named(make, cause):
    with pytest.raises(rd.InputError, match=cause):
        make()


def test_items_in_shuffled_order_are_found_within_one_long_envelope():
    rng, items = np.random.default_rng(0), [0.1 + speech(1.2, seed, 64.0) for seed in range(12)]
    order = rng.permutation(60) % 12
    parts = [part for n in order for part in (np.zeros(rng.integers(45, 90)), items[n])]
    (places,) = speech_indices([np.concatenate(parts)], 64.0)
    middles = places[np.cumsum([len(part) for part in parts])[1::2] - 40]
    assert len(set(zip(order, middles, strict=True))) == len(set(middles)) == 12


def test_known_speech_is_found_again_with_no_search_through_all_of_it(monkeypatch):
    items = [babble(4, 64.0, seed) for seed in range(200)]
    known = repeats.KnownSpeech(np.concatenate(items), 64.0)
    searched = []

    def counted(signal, template):
        searched.append(len(signal))
        return sliding_correlation(signal, template)

    monkeypatch.setattr(repeats, "sliding_correlation", counted)
    starts = [known.indices_of([3 * item])[0][0] for item in items]
    assert starts == list(range(0, 200 * 256, 256))
    assert max(searched) == 256
    noisy = items[77] + 0.02 * np.random.default_rng(0).random(256)
    assert known.indices_of([noisy])[0][0] == 77 * 256
    assert known.indices_of([babble(4, 64.0, 999)])[0][0] == 200 * 256
