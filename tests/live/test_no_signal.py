"""A trial in which the amplifier sent nothing usable."""

import numpy as np
import pytest

import rtdecode as rd
from helpers import SFREQ, of, speech, toy_raw, toy_trials
from rtdecode.lab.console.board import Board


@pytest.mark.parametrize("options", [{}, {"error_rate": 0.05}, {"track_delay": 0.1}])
def test_it_has_no_answer_and_is_not_scored(options):
    offered = {name: speech(6, seed) for seed, name in enumerate("abc", 70)}
    raw = toy_raw([(name, offered[name]) for name in "bac"], pause=2)
    onset = raw.annotations.onset[1]
    raw[:, round((onset - 1) * SFREQ) : round((onset + 7.5) * SFREQ)] = np.nan
    events = rd.decode(rd.train(toy_trials()), raw, offered, **options)
    ends = [(end.best, end.no_signal) for end in of("end", events)]
    assert ends == [("b", False), (None, True), ("c", False)]

    board = Board()
    for event in events:
        board(event)
    assert (board.snapshot().score.right, board.snapshot().score.known) == (2, 2)
