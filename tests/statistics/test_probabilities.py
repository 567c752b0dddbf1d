"""From scores to probabilities, against Bayes' rule, SciPy and known likelihood ratios."""

import numpy as np
import pytest
from scipy import linalg, special

from rtdecode.decoding.attention import Attention
from rtdecode.models.probabilities import Calibration, leader, posterior
from rtdecode.models.rules import Likelihood
from rtdecode.training.probability_calibration import fit_calibration, shrunk_slope

RATE = 64.0


def test_the_posterior_is_bayes_rule_with_none_at_even_odds():
    scores = np.array([0.3, -1.0, 2.0, 1.2])
    probabilities = np.empty(4)
    best, none = posterior(scores, 1.5, -2.0, probabilities)

    likelihood_ratios = np.exp(1.5 * scores - 2.0)
    joint = np.r_[likelihood_ratios / 8, 1 / 2]  # each candidate's prior, and that of none
    assert best == 2
    assert probabilities == pytest.approx(special.softmax(1.5 * scores))
    assert none == pytest.approx(joint[-1] / joint.sum())
    assert leader(1.5 * scores - 2.0) == (2, pytest.approx(joint[2] / joint.sum()))


def test_evidence_follows_its_equation():
    calibration = Calibration(slope=2.0, cost=0.25, tempering=0.5, bias=0.5)
    # 16 samples at 2 Hz are 8 s, and (1 + 8) ** 0.5 is 3.
    assert calibration.evidence(np.array([9.0]), 16, 2.0) == pytest.approx([(18 - 4 - 2) / 3])


def test_the_evidence_of_single_samples_adds_up_to_that_of_a_typical_window():
    rng = np.random.default_rng(0)
    n_samples = round(5 * RATE)
    u, v = rng.normal(size=(n_samples, 2)), rng.normal(size=(n_samples, 2, 3))
    calibration = Calibration(slope=0.7, cost=0.02, tempering=0.3)
    linear = calibration.linear(Likelihood(np.ones(2)))
    totals = np.einsum("tk,tkn->n", u, v) - (v**2).sum(axis=(0, 1)) / 2
    summed = linear.of(u, np.ones(n_samples), v) - linear.cost * n_samples
    assert summed == pytest.approx(calibration.evidence(totals, n_samples, RATE))


@pytest.mark.parametrize("share_onset", [False, True])
def test_calibration_recovers_a_known_likelihood_ratio(share_onset):
    """Totals are N(m n, s² n) if heard, else N(0, s² n). So evidence = m (total − m n / 2) / s²."""
    rng = np.random.default_rng(0)
    mean, spread = 0.4, 3.0
    counts = rng.choice([32, 128, 320], 12_000)
    totals = spread * np.sqrt(counts)[:, None] * rng.normal(size=(12_000, 10))
    totals[:, 0] += mean * counts
    # Windows without weight must not count, however wrong they are.
    weights = np.r_[np.zeros(2000), np.ones(10_000)]
    totals[:2000, 0] *= -1

    fitted = fit_calibration(totals, counts, weights, RATE, False, share_onset)
    for count in (32, 320):
        slope, offset = fitted.line(count, RATE)
        assert slope == pytest.approx(mean / spread**2, rel=0.06)
        assert offset == pytest.approx(-(mean**2) * count / spread**2 / 2, rel=0.12)
    assert fitted.bias == 0


def test_calibration_takes_off_what_a_biased_rule_scores_by_chance():
    rng = np.random.default_rng(1)
    counts = rng.choice([32, 128, 320], 3000)
    totals = np.sqrt(counts)[:, None] * (rng.normal(size=(3000, 10)) + 2.0)
    totals[:, 0] += 0.12 * counts
    fitted = fit_calibration(totals, counts, np.ones(3000), RATE, is_biased=True)
    for count in (32, 128, 320):
        break_even = 2.0 * np.sqrt(count) + 0.06 * count
        assert fitted.evidence(break_even, count, RATE) == pytest.approx(0, abs=0.15)


@pytest.mark.parametrize("n_talkers", [2, 3, 5])
def test_attention_is_the_forward_filter_of_a_markov_chain(n_talkers):
    dwell = 4.0
    prior = np.r_[np.full(n_talkers, 0.9 / n_talkers), 0.1]  # the last state is nobody
    generator = np.tile(prior, (n_talkers + 1, 1)) - np.eye(n_talkers + 1)
    generator /= -generator[0, 0] * dwell  # a talker is left at the rate 1 / dwell
    attention = Attention(n_talkers, dwell, RATE)
    expected = prior
    rng = np.random.default_rng(0)
    for n_samples in (16, 48, 5, 64):
        evidence = rng.normal(0, 2, n_talkers)
        attention.update(evidence, n_samples)
        expected = expected @ linalg.expm(generator * n_samples / RATE) * np.exp([*evidence, 0])
        expected /= expected.sum()
        assert attention.nobody == pytest.approx(expected[-1])
        assert attention.probabilities == pytest.approx(expected[:-1] + expected[-1] / n_talkers)


def attention_through(*steps):
    """Return who is attended after each step: (samples, the probabilities that it leads to)."""
    attention = Attention(2, dwell=1e9, rate=RATE)
    before = np.array([0.45, 0.45, 0.1])
    attended = []
    for n_samples, after in steps:
        evidence = np.log(after / before)
        attention.update(evidence[:2] - evidence[2], n_samples)
        attended.append(attention.attended)
        before = np.array(after)
    return attended


def test_a_talker_is_announced_at_90_percent_and_not_in_the_first_two_seconds():
    sure, nearly, other = [0.04, 0.76, 0.2], [0.712, 0.088, 0.2], [0.728, 0.072, 0.2]
    assert attention_through((127, sure), (1, sure), (16, nearly), (16, other)) == [None, 1, 1, 0]


def test_nobody_is_announced_at_90_percent_and_left_below_a_half():
    of_nobody = [0.01, 0.89, 0.91, 0.51, 0.49]
    steps = [(128, [0.99 * (1 - p), 0.01 * (1 - p), p]) for p in of_nobody]
    assert attention_through(*steps) == [0, 0, None, None, 0]


@pytest.mark.parametrize("share_onset", [False, True])
def test_few_mismatched_candidates_give_the_same_slope_as_many(share_onset):
    rng = np.random.default_rng(0)
    energy = 3.0
    totals = rng.normal(-energy / 2, energy**0.5, (3000, 20)) + energy * np.eye(20)[0]
    totals[:, 4:] = np.nan
    fitted = fit_calibration(totals, np.full(3000, 320.0), np.ones(3000), 64.0, False, share_onset)
    slope, offset = fitted.line(320, 64.0)
    assert slope == pytest.approx(1, abs=0.06)  # repeating the three to make 19 would give 1.4
    assert offset == pytest.approx(0, abs=0.1)


def test_shrinking_brings_responders_nearer_the_truth_and_leaves_most_others_alone():
    rng = np.random.default_rng(0)
    error = 0.24  # as after 76 s of EEG
    true = rng.normal(1, 0.2, 2000)
    measured = true + rng.normal(0, error, 2000)
    shrunk = np.array([shrunk_slope(each, error) for each in measured])
    assert np.mean((shrunk - true) ** 2) < 0.6 * np.mean((measured - true) ** 2)
    of_noise = rng.normal(0, error, 2000).clip(min=0)
    assert np.mean([shrunk_slope(each, error) for each in of_noise]) < 0.2
    assert shrunk_slope(0.5, error=0.01) == pytest.approx(0.5, abs=0.005)


def test_only_a_likelihoods_slope_is_shrunk():
    rng = np.random.default_rng(0)
    totals = rng.normal(-1, 2**0.5, (15, 20)) + 3.2 * np.eye(20)[0]
    arguments = totals, np.full(15, 320.0), np.ones(15), 64.0, False
    as_measured, _ = fit_calibration(*arguments).line(320, 64.0)
    shrunk, _ = fit_calibration(*arguments, is_likelihood=True).line(320, 64.0)
    error = (2 / totals[:, 1:].var(axis=1).sum()) ** 0.5
    assert as_measured > 1.3
    assert shrunk == pytest.approx(shrunk_slope(as_measured, error))
