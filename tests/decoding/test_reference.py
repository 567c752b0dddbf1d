"""A live signal that is referenced to one of the model's own electrodes."""

import numpy as np
import pytest

import rtdecode as rd
from helpers import NAMES, SFREQ, decisions, of, scores, toy_brain, toy_trials


def averaged(brain):
    return brain - brain.mean(axis=1, keepdims=True)


@pytest.fixture(scope="module", params=["applied", "projector"])
def average_model(request):
    if request.param == "projector":
        return rd.train(toy_trials(projections=np.ones((1, 12))))
    return rd.train([rd.Trial(averaged(t.brain), t.speech, SFREQ, NAMES) for t in toy_trials()])


@pytest.mark.parametrize("missing", [[], [7]])
def test_it_scores_as_the_average_reference_does(average_model, speech, missing):
    brain = toy_brain(speech["b"], 5)
    referenced = brain - brain[:, [2]]
    referenced[:, missing] = np.nan
    events = []
    ours = scores(decisions(average_model, speech, referenced, on_event=events.append))
    expected = scores(decisions(average_model, speech, averaged(brain)))
    assert np.corrcoef(ours.ravel(), expected.ravel())[0, 1] > (0.97 if missing else 0.995)
    assert [event.name for event in of("channel", events)] == [NAMES[index] for index in missing]


def test_the_account_says_so(average_model, take, speech):
    raw = take.copy().set_eeg_reference(["C3"], verbose="error")
    (input_summary,) = of("account", rd.decode(average_model, raw, speech))
    assert "C3 is all zeros, and was taken for the reference" in input_summary.lines[-1]


@pytest.mark.parametrize("case", ["two channels", "later", "another reference"])
def test_other_zeros_are_dead_channels(average_model, model, speech, case):
    brain = averaged(toy_brain(speech["b"], 5))
    brain[500 if case == "later" else 0 :, [2, 3] if case == "two channels" else [2]] = 0
    events = []
    chosen = model if case == "another reference" else average_model
    decisions(chosen, speech, brain, on_event=events.append)
    assert ("F3", "flat") in [(event.name, event.state) for event in of("channel", events)]
