"""The user's own features, in training and as candidates."""

import numpy as np
import pytest
from scipy.io import savemat

import rtdecode as rd
from helpers import NAMES, SFREQ, answers, command, decisions, save_raw, speech, toy_brain


def features(seed, seconds=30):
    """Three signed columns, of which the brain follows only the last."""
    columns = np.column_stack([speech(seconds, 3 * seed + n) for n in range(3)])
    return np.sqrt(columns) - 0.7


def brain_for(own, seed=0):
    return toy_brain((own[:, 2] + 0.7) ** 2, seed)


TRIALS = [rd.Trial(brain_for(features(seed), seed), features(seed), SFREQ) for seed in range(4)]
OFFERED = {name: features(10 + seed, 8) for seed, name in enumerate("abcd")}


@pytest.mark.parametrize("method", ["matched", "cca", "trf", "forward-ridge"])
def test_a_model_learns_them_and_takes_them_as_candidates(method, tmp_path):
    rd.train(TRIALS, method).save(tmp_path / "model.rtd")
    model = rd.load_model(tmp_path / "model.rtd")
    assert model.settings["features"] == ("own",)
    only_the_last_differs = np.column_stack([OFFERED["b"][:, :2], OFFERED["a"][:, 2]])
    offered = OFFERED | {"decoy": only_the_last_differs}
    assert decisions(model, offered, brain_for(OFFERED["b"]), window=8)[-1].best == "b"


def test_each_column_has_its_own_kernel_and_reconstruction():
    kernels = rd.train(TRIALS, "forward-ridge", lags=(0, 0.2)).kernels()
    sizes = {name: np.abs(evoked.data).max() for name, evoked in kernels.items()}
    assert sizes["own 3"] > 2 * max(sizes["own 1"], sizes["own 2"])
    assert rd.train(TRIALS, "trf").predict(TRIALS[0]).shape == (7500, 3)


def test_repeats_of_one_hot_features_are_held_out_together():
    labels = np.random.default_rng(0).integers(8, size=300).repeat(25)
    trials = [
        rd.Trial(toy_brain(speech(30, 0), n, 0.0), np.eye(8)[labels], SFREQ) for n in range(3)
    ]
    (result,) = rd.evaluate(trials, "trf", windows=[2], folds=2, progress=False).results
    assert result["repeated_speech"] == pytest.approx(2 / 3, abs=0.02)


def test_files_of_them_serve_the_commands(tmp_path):
    for name, features in OFFERED.items():
        np.save(tmp_path / f"{name}.npy", features)
    order = "bdacbdac"
    brain = np.vstack([brain_for(OFFERED[name], seed) for seed, name in enumerate(order)])
    marks = [(8 * number, 0, name) for number, name in enumerate(order)]
    path = save_raw(tmp_path / "take_raw.fif", brain, marks)
    command("train", path, "--speech", tmp_path, "-o", tmp_path / "model.rtd")
    assert answers(rd.decode(rd.load_model(tmp_path / "model.rtd"), path, tmp_path)) == order


def test_a_cnd_files_further_features(tmp_path):
    cells = np.empty((3, 4), object)
    brains = np.empty((1, 4), object)
    for number, trial in enumerate(TRIALS):
        own = trial.speech[::2]
        for row, columns in enumerate([own[:, :1] + 0.7, own[:, :2], own[:, 2:]]):
            cells[row, number] = columns
        brains[0, number] = trial.brain
    names = np.array([["envelope", "bands", "surprisal"]], object)
    savemat(tmp_path / "dataStim.mat", {"stim": {"data": cells, "names": names, "fs": SFREQ / 2}})
    path = tmp_path / "dataSub1.mat"
    savemat(path, {"eeg": {"data": brains, "fs": SFREQ}})
    chosen = ["bands", "surprisal"]
    trials = rd.read_trials(path, own_features=chosen)
    assert np.abs(trials[1].speech - TRIALS[1].speech).mean() < 0.01  # resampled twice
    assert answers(rd.decode(rd.train(trials), path, own_features=chosen)) == "1234"


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda own, plain: rd.Decoder(own, {"a": OFFERED["a"][:, :2]}), "samples × 3 features"),
        (lambda own, plain: rd.Decoder(own, {"a": OFFERED["a"].T}), r"shape \(3, 2000\)"),
        (lambda own, plain: rd.Decoder(plain, OFFERED), 'Only a model with the feature "own"'),
        (lambda own, plain: rd.train(TRIALS, features="onsets"), 'the feature "own"'),
        (
            lambda own, plain: rd.Trial(TRIALS[0].brain, TRIALS[0].speech.T, SFREQ, NAMES),
            "transposed",
        ),
    ],
)
def test_features_that_do_not_fit_are_refused(model, use, cause):
    with pytest.raises(rd.InputError, match=cause):
        use(rd.train(TRIALS[:1], "trf"), model)
