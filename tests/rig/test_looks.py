"""Stopping a calibration at its best look does not inflate the accuracy that is reported."""

import numpy as np
import pytest

import rtdecode as rd
from helpers import NAMES, SFREQ, toy_trials
from rtdecode.align.options import OnsetOptions
from rtdecode.files.options import TrialOptions
from rtdecode.models.methods import method_options
from rtdecode.rig.looks import Trainer

TRAINER = Trainer(TrialOptions(), OnsetOptions(), "trf", method_options("trf", {}))


def test_no_look_depends_on_the_reserved_signal_and_the_report_rests_on_it():
    (trial,) = toy_trials(1, 120)
    is_reserved = np.abs(np.arange(len(trial.brain)) / SFREQ % 24 - 12) < 3
    (deaf,) = toy_trials(1, 120, strength=0)
    changed = rd.Trial(
        np.where(is_reserved[:, None], deaf.brain, trial.brain), trial.speech, SFREQ, NAMES
    )
    look = TRAINER._look([trial])
    of_changed = TRAINER._look([changed])
    assert of_changed.model.quality == pytest.approx(look.model.quality, abs=0.01)
    assert look.model.quality["accuracy"] > 0.8

    assert TRAINER.final_model([trial], look).quality["accuracy"] > 0.8
    assert TRAINER.final_model([changed], of_changed).quality["accuracy"] < 0.4
