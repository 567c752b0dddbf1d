"""scikit-learn's conventions."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score, cross_validate

import rtdecode as rd
from helpers import may_be_at_chance, speech, toy_brain, toy_trials

RATE = 64.0


def trial(envelope, seed=0, strength=1.0):
    return rd.Trial(toy_brain(envelope, seed, strength, RATE), envelope, RATE)


def test_it_clones_with_its_options_and_fits():
    estimator = clone(rd.Estimator("trf", window=1, lags=(0, 0.2)).set_params(ridge=0.1, window=3))
    expected = {"method": "trf", "window": 3, "candidates": 2, "lags": (0, 0.2), "ridge": 0.1}
    assert estimator.get_params() == expected
    *trials, new = toy_trials(3, sfreq=RATE)
    with pytest.raises(NotFittedError):
        estimator.predict([new])
    restored = pickle.loads(pickle.dumps(estimator.fit(trials)))
    assert restored.model_.settings["ridge"] == 0.1
    assert np.corrcoef(restored.predict([new])[0], new.speech)[0, 1] > 0.3
    with pytest.raises(rd.InputError, match="lgas"):
        rd.Estimator(lgas=(0, 1)).fit(trials)


@may_be_at_chance
def test_a_grid_search_finds_the_lags_that_hold_the_response():
    grid = {"lags": [(0.6, 0.8), (0.0, 0.2)]}
    search = GridSearchCV(rd.Estimator("trf"), grid, cv=rd.SpeechKFold(3), error_score="raise")
    search.fit(toy_trials(3, sfreq=RATE))
    assert search.best_params_ == {"lags": (0.0, 0.2)}
    assert search.best_score_ > 0.9


@may_be_at_chance
@pytest.mark.slow
def test_no_response_scores_chance():
    trials = toy_trials(3, 120, strength=0, sfreq=RATE)
    scores = cross_val_score(rd.Estimator(candidates=4), trials, cv=rd.SpeechKFold(3))
    assert scores.mean() == pytest.approx(0.25, abs=0.08)


def test_speech_that_repeats_wholly_or_in_part_stays_in_one_fold():
    a, b, c, d = (speech(20, seed, RATE) for seed in range(4))
    trials = [trial(each) for each in (a, b, 3 * a, c, b[300:1000], d, c)]
    folds = [test.tolist() for _, test in rd.SpeechKFold(4).split(trials)]
    assert sorted(folds) == [[0, 2], [1, 4], [3, 6], [5]]
    folds = [
        test.tolist()
        for _, test in rd.SpeechKFold(3).split(trials, groups=pd.Series(list("aabcdef")))
    ]
    assert [0, 1, 2, 4] in folds
    with pytest.raises(rd.InputError, match="4 sets that share no speech"):
        rd.SpeechKFold(5).split(trials)


def test_a_score_that_is_flattered_says_so():
    trained = trial(speech(30, 0, RATE))
    estimator = rd.Estimator().fit([trained])
    with pytest.warns(UserWarning, match="were trained on"):
        estimator.score([trained])
    with pytest.warns(UserWarning, match="SpeechKFold"):
        estimator.score([replace(trained, brain=toy_brain(trained.speech, 1, 1, RATE))])


def test_groups_reach_the_splitter_under_metadata_routing():
    trials = [trial(speech(10, seed, RATE)) for seed in range(4)]
    with config_context(enable_metadata_routing=True):
        result = cross_validate(
            DummyRegressor(),
            trials,
            np.arange(4),
            params={"groups": [0, 0, 1, 1]},
            cv=rd.SpeechKFold(2),
            return_indices=True,
        )
    assert sorted(fold.tolist() for fold in result["indices"]["test"]) == [[0, 1], [2, 3]]


def test_labels_are_said_to_be_unused_so_that_nobody_permutes_them():
    with pytest.warns(UserWarning, match="permutation_test_score"):
        rd.Estimator("trf").fit(toy_trials(2, sfreq=RATE), [0, 1])
