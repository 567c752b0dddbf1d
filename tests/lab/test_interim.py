"""Stopping a calibration when it seems best does not inflate the accuracy that is reported."""

import numpy as np
import pytest

import rtdecode as rd
from helpers import NAMES, SFREQ, may_be_at_chance, toy_trials
from rtdecode.lab.interim import Trainer
from rtdecode.options.reading import OnsetOptions, TrialOptions
from rtdecode.training.registry import method_options

TRAINER = Trainer(None, TrialOptions(), OnsetOptions(), "trf", method_options("trf", {}))


@may_be_at_chance
def test_no_interim_model_depends_on_the_reserved_signal_and_the_report_rests_on_it():
    (trial,) = toy_trials(1, 120)
    is_reserved = np.abs(np.arange(len(trial.brain)) / SFREQ % 24 - 12) < 3
    (deaf,) = toy_trials(1, 120, strength=0)
    changed = rd.Trial(
        np.where(is_reserved[:, None], deaf.brain, trial.brain), trial.speech, SFREQ, NAMES
    )
    interim = TRAINER._interim([trial])
    of_changed = TRAINER._interim([changed])
    assert of_changed.model.quality == pytest.approx(interim.model.quality, abs=0.01)
    assert interim.model.quality["accuracy"] > 0.8

    assert TRAINER.final_model([trial], interim).quality["accuracy"] > 0.8
    assert TRAINER.final_model([changed], of_changed).quality["accuracy"] < 0.4
