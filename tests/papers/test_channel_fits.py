"""What the channel-wise CCAs show of themselves, and the paper's own ways to score."""

import numpy as np
import pytest

import rtdecode as rd
from helpers import decisions, speech
from rtdecode.models.rules import Median

SFREQ = 50.0
DELAYS = [0.08, 0.2, 0.32]  # of the first channels; the other three do not respond


def brain_of(envelope, seed):
    brain = np.random.default_rng(seed).standard_normal((len(envelope), 6))
    for channel, delay in enumerate(DELAYS):
        brain[:, channel] += 3 * np.roll(np.log1p(envelope), round(delay * SFREQ))
    return brain


@pytest.fixture(scope="module")
def trials():
    envelope = speech(200, 0, SFREQ)
    return [rd.Trial(brain_of(envelope, 0), envelope, SFREQ)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*too well to be brain")
@pytest.mark.parametrize(
    ("method", "option"), [("channel-cca", "first_pair"), ("mixture-cca", "majority")]
)
def test_the_fits_show_what_was_planted_and_the_papers_score_works(
    trials, method, option, tmp_path
):
    rd.train(trials, method, **{option: True}).save(tmp_path / "m.rtd")
    model = rd.load_model(tmp_path / "m.rtd")
    fits = rd.channel_fits(model)
    assert sorted(fits.chosen) == [0, 1, 2]
    assert fits.delays[:3] == pytest.approx(DELAYS, abs=0.041)
    assert fits.r[:3].min() > 0.5
    assert np.abs(fits.r[3:]).max() < 0.1

    offered = {str(seed): speech(30, seed, SFREQ) for seed in range(1, 6)}
    assert decisions(model, offered, brain_of(offered["3"], 1), window=30)[-1].best == "3"
    pairs = model.record.significant_pairs
    assert set(pairs.channels) == {0, 1, 2}
    (spectra,) = rd.plots.channel_fits(model).axes[2].images
    assert len(spectra.get_array()) == len(pairs.r) > 3
    assert np.all(np.diff(spectra.get_array().argmax(axis=1)) >= 0)
    if method == "channel-cca":
        assert model.n_variates == 3
    else:
        assert model.rule.needs_majority
        (image,) = rd.plots.channel_fits(model, offered["3"]).axes[4].images
        assert image.get_array().shape == (3, 750)


def test_a_channel_with_no_cluster_over_half_the_window_is_left_out():
    rng = np.random.default_rng(0)
    u = rng.standard_normal((90, 2, 3, 2)).astype(np.float32)  # channels × clusters × (latent + 1)
    u[..., 1] = 0
    v = u * np.float32([1, -1])[:, None, None]  # r is 1 in the first channel, and −1 in the second
    v[:, 0, :, 1] = np.eye(3)[np.repeat([0, 1, 2], [60, 20, 10])]
    v[:, 1, :, 1] = np.eye(3)[np.repeat([0, 1, 2], [40, 30, 20])]

    def score(needs_majority):
        rule = Median(np.full(12, 1 / 12), 2, 3, needs_majority)
        sums = rule.new_sums(1)
        rule.add(sums, u.reshape(90, 12), np.ones(90, np.float32), v.reshape(90, 12, 1))
        scores = np.empty(1)
        rule.score(sums, rule.new_sums(1), scores, np.empty(1))
        return scores[0]

    assert score(needs_majority=False) == pytest.approx(0, abs=1e-4)
    assert score(needs_majority=True) == pytest.approx(1, abs=1e-4)


def test_other_methods_have_no_channel_fits(model):
    with pytest.raises(rd.InputError, match="channel-cca"):
        rd.channel_fits(model)
