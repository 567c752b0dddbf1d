"""Group analysis, on simulated MEG in a sphere."""

import mne
import numpy as np
import pytest
import soundfile

import rtdecode as rd
from helpers import speech, waveform
from rtdecode.group import Effect
from rtdecode.papers.brodbeck.permutation import PermutationOptions, tfce_test
from rtdecode_sim import Listener

SFREQ = 32.0
TEST = {"permutations": 64}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("story") / "story.wav"
    rng = np.random.default_rng(0)
    soundfile.write(path, waveform(speech(150, 1), 250, 2000) / 2, 2000)
    edges = np.cumsum(rng.uniform(0.15, 0.4, 501))
    rarity, random = rng.random((2, 500))
    table = ["word,onset,offset,rarity,random"]
    for index in range(500):
        table.append(f"w,{edges[index]},{edges[index + 1]},{rarity[index]},{random[index]}")
    path.with_name("story_words.csv").write_text("\n".join(table))
    word_of_sample = np.searchsorted(edges, np.arange(4800) / SFREQ)
    words = np.r_[0, rarity, 0][word_of_sample]
    group = []
    options = {"features": ["compressed", "word:rarity", "word:random"], "lags": (0, 0.55)}
    for seed in range(10):
        listener = Listener("meg", SFREQ, 1.5, seed, right=2.5)
        inverse, mirror = listener.inverse_operator()
        trial = listener.trial(path, words=words)
        group.append(rd.group.response_functions([trial], inverse=inverse, **options))
    return group, mirror


def peak(effect):
    source, lag = np.unravel_index(np.abs(effect.masked).argmax(), effect.masked.shape)
    return effect.times[lag], effect.positions[source, 0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feature", "latency", "side"), [("compressed", 0.1, 1), ("word:rarity", 0.4, -1)]
)
def test_planted_responses_are_found_at_their_latency_and_side(study, feature, latency, side):
    group, mirror = study
    fit = rd.group.contribution(group, feature, **TEST)
    effect = rd.group.response_effect(group, feature, **TEST)
    assert side * fit.positions[fit.masked.argmax(), 0] > 0.03
    assert peak(effect) == pytest.approx((latency, 0.05 * side), abs=0.032)
    sides = rd.group.lateralisation(group, feature, mirror, effect, **TEST)
    assert -side * sides.masked.sum() > 0
    on_the_right = sides.masked[fit.positions[:, 0] > 0]
    assert np.count_nonzero(on_the_right) == 0
    drawn = rd.plots.source_map(fit).axes[0].collections[1]
    assert len(drawn.get_offsets()) == np.sum(fit.p < 0.05)
    assert len(rd.plots.source_responses(effect).axes) == 3


@pytest.mark.slow
def test_a_predictor_with_no_effect_is_not_found(study):
    group, _ = study
    effect = rd.group.contribution(group, "word:random", **TEST)
    assert np.count_nonzero(effect.masked) == 0


@pytest.mark.slow
def test_noise_is_significant_no_more_often_than_the_level_allows():
    rng = np.random.default_rng(0)
    positions = np.outer(np.arange(12), [0.01, 0, 0])
    found = 0
    for _ in range(60):
        noise = 0.01 * rng.standard_normal((8, 2, 12)).cumsum(axis=2)
        group = [rd.group.Responses(np.zeros(1), {}, a, {"x": b}, positions) for a, b in noise]
        found += rd.group.contribution(group, "x", permutations=40).masked.any()
    assert found <= 7  # 3 are expected, and more than 7 have a chance of 1%


@pytest.fixture
def two_patches():
    x = np.arange(60) * 0.005
    times = np.arange(50) / 100
    maps = np.array([np.exp(-(((x - centre) / 0.02) ** 2)) for centre in (0.07, 0.22)])
    courses = np.array(
        [height * np.exp(-(((times - at) / 0.03) ** 2)) for at, height in [(0.1, 1), (0.3, -0.7)]]
    )
    mean = maps.T @ courses
    p = np.where(np.abs(mean) < 0.02, 1.0, 0.0)
    effect = Effect(mean, t=mean, p=p, positions=np.outer(x, [1, 0, 0]), times=times)
    return effect, maps, courses


def test_ward_finds_both_patches_and_flags_their_rims(two_patches):
    found = rd.group.ward_clusters(two_patches[0])
    assert found.maps[~found.halos][:, [14, 44]].tolist() == [[1, 0], [0, 1]]
    assert found.times[found.courses[~found.halos].argmax(axis=1)].tolist() == [0.1, 0.3]
    assert found.halos.any()
    assert found.maps.sum(axis=0).max() == 1
    assert "halo" in "".join(axes.get_title() for axes in rd.plots.components(found).axes)


def test_sparse_pca_finds_both_patches_with_their_signs(two_patches):
    effect, maps, courses = two_patches
    found = rd.group.sparse_components(effect)
    assert found.maps == pytest.approx(maps, abs=0.05)
    assert found.courses == pytest.approx(courses, abs=0.05)


def test_the_point_spread_is_the_estimate_of_a_simulated_source():
    info = mne.create_info(mne.channels.make_standard_montage("biosemi32").ch_names, 100, "eeg")
    evoked = mne.EvokedArray(np.zeros((32, 1)), info.set_montage("biosemi32"))
    evoked.set_eeg_reference(projection=True)
    sphere = mne.make_sphere_model((0.0, 0.0, 0.04), 0.095)
    normals = np.random.default_rng(0).standard_normal((60, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    points = {"rr": 0.06 * normals + [0, 0, 0.04], "nn": normals}
    forward = mne.make_forward_solution(
        info, None, mne.setup_volume_source_space(pos=points), sphere
    )
    inverse = mne.minimum_norm.make_inverse_operator(
        evoked.info, forward, mne.make_ad_hoc_cov(info), fixed=True, depth=None
    )
    fields = mne.convert_forward_solution(forward, force_fixed=True)["sol"]["data"]
    evoked.data[:, 0] = fields[:, [3, 7]].mean(axis=1)
    expected = mne.minimum_norm.apply_inverse(evoked, inverse, 1 / 9, "MNE").data[:, 0]
    assert rd.group.point_spread(forward, inverse, [3, 7]) == pytest.approx(expected, abs=1e-6)
    assert expected.max() > 0.01
    with pytest.raises(rd.InputError, match="from 0 to 59"):
        rd.group.point_spread(forward, inverse, 60)


@pytest.mark.parametrize("tail", [0, 1])
def test_too_few_listeners_are_told_how_many_it_takes(tail):
    positions = 0.01 * np.eye(3)
    values = 10 + np.random.default_rng(0).standard_normal((6, 3, 1))
    _, p = tfce_test(values, positions, tail, PermutationOptions())
    assert p.max() < 0.05
    with pytest.warns(UserWarning, match="it takes 6 listeners"):
        _, p = tfce_test(values[1:], positions, tail, PermutationOptions())
    assert p.min() >= 0.05
