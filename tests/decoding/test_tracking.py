"""The tracking index, and a model at another rate than its training's."""

import numpy as np
import pytest
from scipy.signal import resample_poly

import rtdecode as rd
from helpers import NAMES, SFREQ, decisions, scores, speech, toy_brain, toy_trials


@pytest.mark.parametrize("strength", [0.0, 0.5, 1.0])
def test_the_index_is_the_responses_strength_with_one_candidate(model, strength):
    story = speech(120, 5)
    made = decisions(model, {"story": story}, toy_brain(story, 3, strength), smoothing=10)
    index = np.array([decision.tracking for decision in made])
    assert index[160:].mean() == pytest.approx(strength, abs=0.15)
    assert np.abs(np.diff(index[160:])).max() < 0.1


def test_unknown_speech_does_not_raise_the_index_by_the_choice_among_many(model):
    candidates = {str(seed): speech(120, seed) for seed in range(200, 230)}
    made = decisions(model, candidates, toy_brain(speech(120, 5), 3, 0.0), smoothing=10)
    assert abs(np.mean([decision.tracking for decision in made])) < 0.1


def doubled(samples):
    return resample_poly(samples, 2, 1, padtype="line")


def test_a_model_decodes_at_twice_its_rate(model):
    candidates = {str(seed): speech(10, seed) for seed in range(4)}
    brain = toy_brain(candidates["2"])
    usual = scores(decisions(model, candidates, brain))
    faster = {name: doubled(envelope).clip(0) for name, envelope in candidates.items()}
    ours = scores(decisions(model, faster, doubled(brain), sfreq=2 * SFREQ))
    assert np.abs(ours - usual).max() < 0.05 * np.ptp(usual)
    with pytest.raises(rd.InputError, match="needs 64 Hz or more"):
        rd.Decoder(model, candidates, sfreq=50)


def test_trials_at_two_rates_train_one_model(model):
    trials = toy_trials()
    trials[2:] = [
        rd.Trial(doubled(trial.brain), doubled(trial.speech).clip(0), 2 * SFREQ, NAMES)
        for trial in trials[2:]
    ]
    mixed = rd.train(trials).quality["correlation"]
    assert mixed == pytest.approx(model.quality["correlation"], abs=0.02)
