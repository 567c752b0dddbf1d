"""The evidence against rest, the stopping rule and a block's figures, against worked cases."""

import numpy as np
import pytest
from scipy import stats

import rtdecode as rd
from rtdecode.decoding.selections import SelectionTally, bits_per_selection, block_lines
from rtdecode.decoding.stopping import StoppingRule, forced_choice, prior_evidence
from rtdecode.evaluation.selections import stopped
from rtdecode.models.talkers import against_rest, hypotheses_of


@pytest.mark.parametrize(("accuracy", "n_options"), [(0.8, 2), (0.9, 4), (0.5, 6), (1.0, 4)])
def test_wolpaws_bits_are_the_mutual_information_of_a_symmetric_channel(accuracy, n_options):
    given_target = [accuracy, *[(1 - accuracy) / (n_options - 1)] * (n_options - 1)]
    expected = np.log2(n_options) - stats.entropy(given_target, base=2)
    assert bits_per_selection(accuracy, n_options) == pytest.approx(expected)


def test_selections_below_chance_hold_no_bits():
    assert bits_per_selection(0.1, 4) == 0


def test_each_hypothesis_has_one_talker_attended_and_the_last_has_none():
    attended = np.array([[[10.0, 20.0, 40.0]]])
    ignored = np.array([[[1.0, 2.0, 4.0]]])
    assert hypotheses_of(attended, ignored).ravel().tolist() == [16, 25, 43, 7]
    assert hypotheses_of(attended, None).ravel().tolist() == [40, 45, 55, 35]
    assert against_rest(np.array([5.0, 1.0, 2.0])).tolist() == [3, -1]


def test_the_rule_selects_by_the_posterior_with_its_priors():
    evidence = np.log([40.0, 5.0]) + prior_evidence([0.75, 0.25])
    posterior = 30 / (1 + 30 + 1.25)  # 0.93
    assert StoppingRule(0.1).sure_choice(evidence, 1.0) == (0, pytest.approx(posterior))
    assert StoppingRule(0.05).sure_choice(evidence, 1.0) is None
    assert StoppingRule(0.1, min_time=1.25).sure_choice(evidence, 1.0) is None
    assert forced_choice(evidence) == (0, pytest.approx(30 / 31.25))


@pytest.mark.parametrize(
    ("rule", "time", "correct"),
    [
        (StoppingRule(0.05), 0.5, 0),
        (StoppingRule(0.05, min_time=0.75), 1.0, 1),
        (StoppingRule(0.05, min_time=0.75, max_time=0.75), np.nan, 0),
        (StoppingRule(0.05, min_time=0.75, max_time=0.75, forced=True), 0.75, 1),
    ],
)
def test_an_evaluation_stops_a_trial_by_the_same_rule(rule, time, correct):
    evidence = np.array([[0.0, 0.0], [0.0, 9.0], [1.0, 0.0], [9.0, 0.0]])  # every 0.25 s
    answer = stopped(evidence, rule)
    assert (answer["time"], answer["correct"]) == pytest.approx((time, correct), nan_ok=True)


def trial_events(number, onset, block, seconds, heard=None, choice=None, **more):
    about = {"trial": number, "metadata": {"block": block}}
    when = {"time": seconds, "signal_time": onset + seconds}
    ending = {"best": choice or "a", "candidates": 4, "marker": "m", "cut_short": False} | more
    return [
        rd.Event("onset", signal_time=onset, **about),
        rd.Event("undecided" if choice is None else "identified", **when),
        rd.Event("end", identified=choice, heard=heard, **about, **when, **ending),
    ]


def test_a_blocks_figures_in_a_worked_case():
    trials = [
        (0, "cued", 4, "a", "a"),
        (6, "cued", 2, "b", "b"),
        (12, "cued", 12, "c", None),
        (27, "cued", 6, "d", "a"),
        (36, "cued", 4, "d", "d"),
        (100, "free", 3, None, "b"),  # the break before another block is no pause
        (110, "free", 12),
    ]
    events = [e for number, trial in enumerate(trials, 1) for e in trial_events(number, *trial)]
    events += trial_events(8, 130, "rest", 12, at_rest=True)
    events += trial_events(9, 145, "rest", 8, None, "c", at_rest=True)
    events += trial_events(10, 160, "rest", 1, at_rest=True, cut_short=True)
    tally = SelectionTally()
    for event in events:
        tally.take(event)
    cued, free, rest = tally.figures()

    assert (cued["cued"], cued["right"], cued["wrong"]) == (5, 3, 1)
    assert (cued["accuracy"], cued["chance"], cued["undecided"]) == (0.75, 0.25, 0.2)
    assert (cued["time"], cued["pause"]) == (4, 3)
    bits = 2 + 0.75 * np.log2(0.75) + 0.25 * np.log2(0.25 / 3)
    assert cued["bits_per_minute"] == pytest.approx(4 * bits / ((28 + 5 * 3) / 60), abs=1e-4)
    assert (free["free"], free["free_selections"], free["time"]) == (2, 1, 3)
    assert (rest["rest"], rest["rest_seconds"], rest["false_per_minute"]) == (2, 20, 3)
    assert block_lines([cued, rest]) == [
        "Block cued. 5 cued: 3 of 4 selections right (75%; chance 25%), 20% undecided. "
        "A selection takes 4.0 s. ITR 4.4 bit/min, with pauses of 3.0 s.",
        "Block rest. 2 at rest: 1 false selection in 20 s (3.00 a minute).",
    ]
